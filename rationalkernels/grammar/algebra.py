"""Operations on `FstArrays`: `composed`, `united`, `concatenated`, `closed` and `scaled`.

They give what OpenFst's do, before trimming. A saved model builds its transducers with them, and so needs no pynini.
"""

import math

import numpy as np

from rationalkernels.automata.fst import FstArrays
from rationalkernels.automata.graphs import spans
from rationalkernels.grammar.simplify import check_size, select, with_arcs

_UNTRIMMED = 8
"""A composition may be this many times larger than a transducer, since trimming can drop much of it."""


def scaled(fst: FstArrays, factor: float) -> FstArrays:
    """Return the transducer with the weight of every path multiplied by `factor`, which is 0 or more."""
    return with_cost(fst, -math.log(factor) if factor else math.inf)


def with_cost(fst: FstArrays, cost: float) -> FstArrays:
    """Return the transducer with this cost added to every path."""
    if fst.start < 0 or (fst.target == fst.start).any():
        return fst._replace(final=fst.final + cost)
    final = (
        fst.final.copy()
    )  # The cost goes on the first arcs, where a drawing shows it beside what it weighs.
    final[fst.start] += cost
    return fst._replace(cost=fst.cost + np.where(fst.source == fst.start, cost, 0), final=final)


def _epsilons(fst: FstArrays, source: np.ndarray, cost: np.ndarray, target: int) -> FstArrays:
    """The states of `fst`, with only ε:ε arcs from some of them to one."""
    nothing = np.zeros(len(source), int)
    return FstArrays(fst.start, source, nothing, nothing, cost, nothing + target, fst.final)


def _from_finals(fst: FstArrays, target: int) -> FstArrays:
    ends = np.flatnonzero(fst.final < np.inf)
    return _epsilons(fst, ends, fst.final[ends], target)


def _side_by_side(one: FstArrays, other: FstArrays) -> tuple[FstArrays, int]:
    """Both transducers as one, with the first one's start, and the new number of the second one's."""
    shift = len(one.final)
    moved = other._replace(source=other.source + shift, target=other.target + shift)
    both = with_arcs(one._replace(final=np.concatenate([one.final, other.final])), [one, moved])
    return both, other.start + shift


def _with_new_start(fst: FstArrays, starts: list[int], final: float) -> FstArrays:
    start = len(fst.final)
    fst = fst._replace(start=start, final=np.append(fst.final, final))
    return with_arcs(fst, [fst, *(_epsilons(fst, np.array([start]), np.zeros(1), each) for each in starts)])


def united(one: FstArrays, other: FstArrays) -> FstArrays:
    """Return the transducer with the paths of both."""
    both, second = _side_by_side(one, other)
    return _with_new_start(both, [one.start, second], np.inf)


def concatenated(one: FstArrays, other: FstArrays) -> FstArrays:
    """Return the transducer whose paths are one of the first followed by one of the second."""
    both, second = _side_by_side(one._replace(final=np.full(len(one.final), np.inf)), other)
    return with_arcs(both, [both, _from_finals(one, second)])


def closed(fst: FstArrays) -> FstArrays:
    """Return the transducer whose paths are any number of this one's in a row."""
    return _with_new_start(with_arcs(fst, [fst, _from_finals(fst, fst.start)]), [fst.start], 0.0)


def _matches(keys: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every pair of a place in `wanted` and a place in the sorted `keys` that hold the same number."""
    begin = np.searchsorted(keys, wanted)
    sizes = np.searchsorted(keys, wanted, "right") - begin
    check_size(sizes.sum() // _UNTRIMMED)
    return np.repeat(np.arange(len(wanted)), sizes), spans(begin, sizes)


def composed(left: FstArrays, right: FstArrays) -> FstArrays:
    """Return left ∘ right, built breadth first from its start state.

    A state is a state of each and a flag, which is OpenFst's sequence filter: between two symbols, the left side takes
    all its steps that write ε before the right takes any that read ε. So each pair of paths counts once.
    """
    labels = int(max(left.olabel.max(initial=0), right.ilabel.max(initial=0))) + 1
    left = select(left, np.lexsort((left.olabel, left.source)))
    right = select(right, np.lexsort((right.ilabel, right.source)))
    right_keys = right.source.astype(np.int64) * labels + right.ilabel
    is_silent = left.olabel == 0
    has_silent = np.bincount(left.source[is_silent], minlength=len(left.final)) > 0
    may_wait = (np.bincount(left.source[~is_silent], minlength=len(left.final)) > 0) | (left.final < np.inf)

    def code(p: np.ndarray, q: np.ndarray, flag: np.ndarray | bool) -> np.ndarray:
        return 2 * (p.astype(np.int64) * len(right.final) + q) + flag

    def leaving(states: np.ndarray) -> list[np.ndarray]:
        """The columns of these states' arcs, with codes for their sources and targets."""
        p, q = np.divmod(states // 2, len(right.final))
        state, a = _matches(left.source, p)
        is_alone = is_silent[a] & (states[state] % 2 == 0)
        own, step = state[is_alone], a[is_alone]
        on_left = own, left.ilabel[step], 0 * step, left.cost[step], code(left.target[step], q[own], False)

        waiting = np.flatnonzero(may_wait[p])
        place, b = _matches(right_keys, q[waiting] * labels)
        own = waiting[place]
        on_right = (
            own,
            0 * b,
            right.olabel[b],
            right.cost[b],
            code(p[own], right.target[b], has_silent[p[own]]),
        )

        state, a = state[~is_silent[a]], a[~is_silent[a]]
        place, b = _matches(right_keys, q[state] * labels + left.olabel[a])
        a = a[place]
        cost = left.cost[a] + right.cost[b]
        on_both = (
            state[place],
            left.ilabel[a],
            right.olabel[b],
            cost,
            code(left.target[a], right.target[b], False),
        )

        source, *others = map(np.concatenate, zip(on_left, on_right, on_both, strict=True))
        order = np.argsort(source, kind="stable")
        return [column[order] for column in (states[source], *others)]

    frontier = code(np.array([left.start]), np.array([right.start]), False)
    number = dict.fromkeys(frontier.tolist())
    levels = []
    arcs = 0
    while len(frontier):
        levels.append(leaving(frontier))
        arcs += len(levels[-1][0])
        new = [state for state in dict.fromkeys(levels[-1][-1].tolist()) if state not in number]
        number |= dict.fromkeys(new)
        check_size(arcs // _UNTRIMMED, len(number) // _UNTRIMMED)
        frontier = np.array(new, np.int64)
    codes = np.array(list(number))
    order = np.argsort(codes)
    source, ilabel, olabel, cost, target = map(np.concatenate, zip(*levels, strict=True))
    source, target = (order[np.searchsorted(codes[order], each)] for each in (source, target))
    p, q = np.divmod(codes // 2, len(right.final))
    return FstArrays(0, source, ilabel, olabel, cost, target, left.final[p] + right.final[q])
