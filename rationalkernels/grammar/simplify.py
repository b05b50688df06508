"""Exact simplification of a transducer, and the limits on its size.

`simplified` returns a small equivalent with no ε:ε arc, and `check_size` enforces the limits. `select`, `trimmed`,
`with_arcs`, `same_arcs`, `without_weights`, `reached`, `relay_states` and `hashed` are helpers for work on arcs.

Every step is exact in both semirings. pynini's `optimize` is not: it quantizes weights, and on tropical arcs
it drops paths that a counter must add. Labels stay paired as the author paired them, which the stand-ins need.
"""

import heapq
import math
from collections import defaultdict
from contextlib import suppress

import numpy as np

from rationalkernels.automata.fst import FstArrays
from rationalkernels.automata.graphs import offsets, spans, unique
from rationalkernels.grammar.semirings import plus
from rationalkernels.support.errors import DivergenceError, LimitError

MAX_ARCS = 2_000_000
MAX_STATES = 200_000
_MERGE_EFFORT = 20_000_000  # arcs times rounds
_COLUMNS = ("source", "ilabel", "olabel", "cost", "target")


def simplified(fst: FstArrays, tropical: bool) -> FstArrays:
    """Return a small equivalent transducer: trimmed, sorted, with no ε:ε arc, and starting at state 0.

    An ε:ε arc can be folded into the arc after it or the one before it. Both are tried, and the smaller result wins.

    Raises `DivergenceError` if the sum over a loop of ε:ε arcs is infinite, and `LimitError` if the transducer is,
    or would become, too large.
    """
    check_size(len(fst.cost), len(fst.final))
    fst = trimmed(fst)
    epsilons = (fst.ilabel == 0) & (fst.olabel == 0)
    candidates = [fst]
    if epsilons.any():
        labeled = select(fst, ~epsilons)
        useful = np.isfinite(fst.final) | (np.bincount(labeled.source, minlength=len(fst.final)) > 0)
        closure = _closure(select(fst, epsilons), useful, tropical)
        candidates = []
        with suppress(LimitError):
            candidates.append(_fold_forward(labeled, closure, tropical))
        try:
            candidates.append(_fold_backward(labeled, closure, tropical))
        except LimitError:
            if not candidates:
                raise
    reduced = [_reduced(candidate, tropical) for candidate in candidates]
    return min(reduced, key=lambda each: (len(each.final), len(each.cost)))


def select(fst: FstArrays, arcs: np.ndarray) -> FstArrays:
    """Return the same states with only these arcs, given as a mask or as indices."""
    return fst._replace(**{name: getattr(fst, name)[arcs] for name in _COLUMNS})


def with_arcs(fst: FstArrays, parts: list[FstArrays]) -> FstArrays:
    """Return the states of `fst` with the arcs of all `parts`."""
    source, ilabel, olabel, cost, target = (
        np.concatenate([getattr(part, name) for part in parts]) for name in _COLUMNS
    )
    return FstArrays(fst.start, source, ilabel, olabel, cost, target, fst.final)


def _sorted(arcs: FstArrays) -> FstArrays:
    return select(arcs, np.lexsort((arcs.target, arcs.olabel, arcs.ilabel, arcs.source)))


def same_arcs(one: FstArrays, other: FstArrays) -> bool:
    """Return whether two transducers have the same arcs, in any order, but for the rounding of their costs."""
    a = _sorted(one)
    b = _sorted(other)
    same_places = np.array_equal(
        [a.source, a.ilabel, a.olabel, a.target], [b.source, b.ilabel, b.olabel, b.target]
    )
    return same_places and np.allclose(a.cost, b.cost, rtol=1e-14, atol=1e-14)


def without_weights(fst: FstArrays) -> FstArrays:
    """Return the same transducer with every finite cost set to 0."""
    cost = np.where(fst.cost < np.inf, 0, np.inf)
    final = np.where(fst.final < np.inf, 0, np.inf)
    return fst._replace(cost=cost, final=final)


def check_size(arcs: float, states: float = 0) -> None:
    """Refuse a transducer that would be too large, before it is built.

    Parameters
    ----------
    arcs : float
        The expected number of arcs. The limit is 2,000,000.
    states : float, default=0
        The expected number of states. The limit is 200,000.

    Raises
    ------
    LimitError
        If either is above its limit.

    Examples
    --------
    >>> check_size(arcs=1000 * 1000)
    >>> check_size(arcs=2000 * 2000)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    rationalkernels.support.errors.LimitError: the transducer would have 4,000,000 arcs, ...
    """
    for size, limit, unit in ((arcs, MAX_ARCS, "arcs"), (states, MAX_STATES, "states")):
        if size > limit:
            raise LimitError(
                f"the transducer would have {size:,.0f} {unit}, and the limit is {limit:,}. Make the grammar smaller."
            )


def reached(starts: np.ndarray, source: np.ndarray, target: np.ndarray, states: int) -> list[int]:
    """Return the states that can be reached from `starts`, including those, in breadth-first order."""
    following = defaultdict(list)
    for edge in unique(source.astype(np.int64) * states + target).tolist():
        following[edge // states].append(edge % states)
    order = starts.tolist()
    seen = set(order)
    for state in order:
        fresh = [after for after in following[state] if after not in seen]
        seen.update(fresh)
        order.extend(fresh)
    return order


def relay_states(fst: FstArrays) -> tuple[np.ndarray, np.ndarray]:
    """Return masks of the states that lie in the middle of a substitution, between its two symbols.

    In the first mask, all arcs into a state only read and all arcs out of it only write. In the second it is the
    other way round. The start and the final states are in neither, and no arc joins two states of the masks.
    """
    states = len(fst.final)

    def relays(silent_before: np.ndarray, silent_after: np.ndarray) -> np.ndarray:
        others = np.append(fst.target[silent_before > 0], fst.source[silent_after > 0])
        is_relay = (np.bincount(others, minlength=states) == 0) & (fst.final == np.inf)
        is_relay[fst.start] = False
        return is_relay

    reading_first = relays(fst.olabel, fst.ilabel)
    writing_first = relays(fst.ilabel, fst.olabel)
    is_relay = reading_first | writing_first
    is_relay[fst.target[is_relay[fst.source]]] = False
    return reading_first & is_relay, writing_first & is_relay


def trimmed(fst: FstArrays) -> FstArrays:
    """Keep only the states on accepting paths. If there are none, one state remains as the start."""
    fst = select(fst, fst.cost < np.inf)
    states = len(fst.final)
    alive = np.zeros(states, bool)
    alive[reached(np.flatnonzero(fst.final < np.inf), fst.target, fst.source, states)] = True
    fst = select(fst, alive[fst.target])
    if fst.start < 0 or not alive[fst.start]:
        return select(fst, np.zeros(0, int))._replace(start=0, final=np.array([np.inf]))
    order = reached(np.array([fst.start]), fst.source, fst.target, states)
    number = np.full(states, -1)
    number[order] = np.arange(len(order))
    fst = select(fst, number[fst.source] >= 0)
    return fst._replace(start=0, source=number[fst.source], target=number[fst.target], final=fst.final[order])


def _closure(epsilons: FstArrays, useful: np.ndarray, tropical: bool) -> FstArrays:
    """An ε:ε arc from each state to each useful one that such arcs lead to, itself included.

    This is Gaussian elimination on X[s] = e[s] ⊕ ⨁ w ⊗ X[t]. In a row, key t stands for X[t] and ~t for e[t].
    Taking successors first makes it plain substitution wherever there is no cycle.
    """
    rows: list[dict[int, float]] = [{~state: 0.0} if keep else {} for state, keep in enumerate(useful)]

    def add(row: dict[int, float], key: int, cost: float) -> None:
        row[key] = plus(row[key], cost, tropical) if key in row else cost

    columns = epsilons.source.tolist(), epsilons.target.tolist(), epsilons.cost.tolist()
    for source, target, cost in zip(*columns, strict=True):
        add(rows[source], target, cost)
    order = _successors_first(rows)
    rank = {state: position for position, state in enumerate(order)}

    def substitute(state: int, ranks: range) -> None:
        row = rows[state]
        pending = sorted((rank[key], key) for key in row if key >= 0 and rank[key] in ranks)
        while pending:
            _, solved = heapq.heappop(pending)
            factor = row.pop(solved)
            for key, cost in rows[solved].items():
                if key >= 0 and key not in row and rank[key] in ranks:
                    heapq.heappush(pending, (rank[key], key))
                add(row, key, factor + cost)

    size = 0
    for state in order:
        substitute(state, range(rank[state]))
        if state in rows[state]:
            star = _star(rows[state].pop(state), tropical)
            rows[state] = {key: cost + star for key, cost in rows[state].items()}
        size += len(rows[state])
        check_size(size)
    for state in reversed(order):
        substitute(state, range(len(order)))
    source = np.repeat(np.arange(len(rows)), [len(row) for row in rows])
    target = np.array([~key for row in rows for key in row], int)
    cost = np.array([cost for row in rows for cost in row.values()])
    return epsilons._replace(source=source, ilabel=0 * source, olabel=0 * source, cost=cost, target=target)


def _successors_first(rows: list[dict[int, float]]) -> list[int]:
    """Return the states in depth-first postorder."""
    order = []
    seen = set()
    stack = [(state, False) for state in range(len(rows))]
    while stack:
        state, finished = stack.pop()
        if finished:
            order.append(state)
        elif state not in seen:
            seen.add(state)
            stack.append((state, True))
            stack.extend((key, False) for key in rows[state] if key >= 0)
    return order


def _star(loop: float, tropical: bool) -> float:
    """The cost of going round a loop any number of times."""
    if tropical and loop > -1e-12:
        return 0.0
    if not tropical and loop > 1e-9:
        return math.log(-math.expm1(-loop))
    fault = "has a negative cost" if tropical else "weighs 1 or more"
    raise DivergenceError(
        f"the sum diverges, because a loop that reads nothing {fault}. "
        "Make what is repeated read a symbol, or give it a smaller weight."
    )


def _matches(ends: np.ndarray, sources: np.ndarray, states: int) -> tuple[np.ndarray, np.ndarray]:
    """All pairs (i, j) with `ends[i] == sources[j]`."""
    degree = np.bincount(sources, minlength=states)
    check_size(degree[ends].sum())
    left = np.repeat(np.arange(len(ends)), degree[ends])
    return left, np.argsort(sources, kind="stable")[spans(offsets(degree)[ends], degree[ends])]


def _fold_forward(labeled: FstArrays, closure: FstArrays, tropical: bool) -> FstArrays:
    """Merge each ε:ε arc of `closure` into the labeled arcs that follow it."""
    epsilons, arcs = _matches(closure.target, labeled.source, len(labeled.final))
    final = _sum_by(
        closure.source, closure.cost + labeled.final[closure.target], len(labeled.final), tropical
    )
    folded = select(labeled, arcs)
    return folded._replace(
        source=closure.source[epsilons], cost=folded.cost + closure.cost[epsilons], final=final
    )


def _fold_backward(labeled: FstArrays, closure: FstArrays, tropical: bool) -> FstArrays:
    """Merge each ε:ε arc of `closure` into the labeled arcs that precede it.

    No arc precedes the start, so a new start takes over what the old one's ε-arcs lead to.
    """
    start = len(labeled.final)
    entry = _fold_forward(labeled, select(closure, closure.source == labeled.start), tropical)
    labeled = with_arcs(labeled, [labeled, entry._replace(source=entry.source * 0 + start)])
    arcs, epsilons = _matches(labeled.target, closure.source, start)
    folded = select(labeled, arcs)
    final = np.append(labeled.final, entry.final[labeled.start])
    return folded._replace(
        start=start, target=closure.target[epsilons], cost=folded.cost + closure.cost[epsilons], final=final
    )


def _sum_by(group: np.ndarray, cost: np.ndarray, groups: int, tropical: bool) -> np.ndarray:
    """Return the semiring's sum of the costs in each group."""
    total = np.full(groups, -np.inf)
    add = np.maximum if tropical else np.logaddexp
    add.at(total, group, -cost)
    return 0 - total


def _summed(fst: FstArrays, tropical: bool) -> FstArrays:
    """Sort the arcs, and add up those that differ only in weight."""
    fst = select(fst, np.lexsort((fst.target, fst.olabel, fst.ilabel, fst.source)))
    fresh = np.ones(len(fst.cost), bool)
    fresh[1:] = np.diff([fst.source, fst.ilabel, fst.olabel, fst.target]).any(axis=0)
    cost = _sum_by(np.cumsum(fresh) - 1, fst.cost, fresh.sum(), tropical)
    return select(fst, fresh)._replace(cost=cost)


def _reduced(fst: FstArrays, tropical: bool) -> FstArrays:
    """Merges states with the same future, and states with the same past, until there are none."""
    fst = _summed(trimmed(fst), tropical)
    while True:
        states = len(fst.final)
        merged = _representatives(fst, fst.source, fst.target, fst.final)
        if (merged != np.arange(states)).any():
            fst = select(fst, merged[fst.source] == fst.source)
            fst = _summed(trimmed(fst._replace(target=merged[fst.target])), tropical)
        merged = _representatives(fst, fst.target, fst.source, np.arange(len(fst.final)) == 0)
        if (merged != np.arange(len(merged))).any():
            fst = select(fst, merged[fst.target] == fst.target)
            final = _sum_by(merged, fst.final, len(merged), tropical)
            fst = _summed(trimmed(fst._replace(source=merged[fst.source], final=final)), tropical)
        if len(fst.final) == states:
            return fst


def hashed(values: np.ndarray) -> np.ndarray:
    """A 64-bit hash of each 64-bit value, with the constants of SplitMix64."""
    values = values.view(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    values = (values ^ (values >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return values ^ (values >> np.uint64(31))


def are_bisimilar(one: FstArrays, other: FstArrays) -> bool:
    """Return whether two transducers are shown to have the same paths, however their states are numbered."""
    shift = len(one.final)
    both = with_arcs(one, [one, other._replace(source=other.source + shift, target=other.target + shift)])
    merged = _representatives(both, both.source, both.target, np.append(one.final, other.final))
    return bool(merged[one.start] == merged[shift + other.start])


def _representatives(fst: FstArrays, near: np.ndarray, far: np.ndarray, mark: np.ndarray) -> np.ndarray:
    """For each state, return the first one bisimilar to it: the same mark, and equal arcs to bisimilar states.

    `near` and `far` are the arcs' sources and targets to compare futures, and the reverse to compare pasts.
    """
    arc = hashed(hashed(fst.ilabel.astype(np.int64) << 32 | fst.olabel) ^ (fst.cost + 0.0).view(np.uint64))
    colour = hashed(mark + 0.0)
    colours = 0
    for _ in range(max(3, _MERGE_EFFORT // (len(arc) + 10 * len(mark)))):
        _, first, inverse = np.unique(colour, return_index=True, return_inverse=True)
        if len(first) == colours:
            return first[inverse]
        colours = len(first)
        refined = hashed(colour)
        np.add.at(refined, near, hashed(arc ^ colour[far]))
        colour = refined
    return np.arange(len(mark))
