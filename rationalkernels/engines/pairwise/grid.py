"""The pairwise engine's loop for lattices: the shortest distance of A × T × B, with no machine built.

V[i, q, j] is the weight of all ways to reach state i of A, q of T and j of B. Neither item has ε and T has no
ε:ε, so each triple of paths is one path here, and no composition filter is needed. A's states are taken in
order. A move on A alone adds a whole row over B's states, in SIMD lanes; the other moves follow B's arcs.

A move on two different symbols at its usual weight is split into one on B and then one on A, through a new state. So
the time is O(|T| (arcs(A) states(B) + states(A) arcs(B))), and a term for each pair of arcs that is an exception.

`distances` is the entry point. `split` and `longest_arcs` prepare its arguments.
"""

import math
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.graphs import Graphs, owners
from rationalkernels.engines.pairwise.moves import Moves, MoveTable
from rationalkernels.grammar.substitutions import excess
from rationalkernels.support.jit import hot, inline, jit
from rationalkernels.support.vectors import is_set

REAL, LOG, TROPICAL = range(3)
"""The semiring: in REAL the `cost` and `final` of the graphs hold weights, as the moves do."""


_FEW_LABELS = 32
"""With no more labels than this, B nearly always holds the label of an arc of A."""


class Splits(NamedTuple):
    """How the moves of `different` are split.

    Going through the new state also takes equal symbols, and the exceptions. One of those that is at least as good as
    the usual weight keeps only what it has in excess. A worse one *bars* that way, for each B that holds it.
    """

    remaining: np.ndarray
    """The moves that have not wholly become moves on one item."""
    through: np.ndarray
    """For each move, the state that holds its source's row moved along each arc of B, or −1."""
    bars_same: np.ndarray
    """For each move and kind."""
    bars_exception: np.ndarray
    """For each exception."""


def split(moves: Moves, tropical: bool) -> tuple[Moves, Splits]:
    """Return the moves with the new states, and how they were split. Weights are costs."""
    same, different, exceptions = moves.same, moves.different, moves.exceptions
    states = len(moves.final)
    usual = different.weight
    _, twin, own = np.intersect1d(
        same.source * states + same.target, different.source * states + different.target, return_indices=True
    )
    has_usual = usual < np.inf
    bars_same = has_usual.copy()
    bars_same[own] &= same.weight[twin] > usual[own]
    same_costs = same.weight.copy()
    same_costs[twin] = _excess_where(has_usual[own] & ~bars_same[own], same_costs[twin], usual[own], tropical)
    row_usual = usual.ravel()[owners(exceptions.first)]
    bars_exception = exceptions.weight > row_usual
    listed = _excess_where(~bars_exception & (row_usual < np.inf), exceptions.weight, row_usual, tropical)

    may_pass = has_usual & ~bars_same if len(moves.kind) <= _FEW_LABELS else has_usual
    is_split = may_pass.any(axis=1)
    through = np.where(is_split, states + np.cumsum(is_split) - 1, -1)
    y = MoveTable(
        source=np.append(moves.y.source, different.source[is_split]),
        target=np.append(moves.y.target, through[is_split]),
        weight=np.vstack([moves.y.weight, np.zeros_like(usual[is_split])]),
    )
    # Where nothing is ever barred, the second half is a plain move on A.
    has_bars = bars_same.sum(axis=1) > 0
    has_bars[owners(exceptions.first)[bars_exception] // moves.kinds] = True
    is_plain = is_split & ~has_bars
    x = MoveTable(
        source=np.append(moves.x.source, through[is_plain]),
        target=np.append(moves.x.target, different.target[is_plain]),
        weight=np.vstack([moves.x.weight, usual[is_plain]]),
    )
    has_exceptions = np.diff(exceptions.first[:: moves.kinds]) > 0
    moves = moves._replace(
        x=x,
        y=y,
        different=different._replace(weight=np.where(is_plain[:, None], np.inf, usual)),
        same=same._replace(weight=same_costs),
        exceptions=exceptions._replace(weight=listed),
        final=np.append(moves.final, np.full(is_split.sum(), np.inf)),
    )
    return moves, Splits(np.flatnonzero(~is_plain | has_exceptions), through, bars_same, bars_exception)


def _excess_where(chosen: np.ndarray, costs: np.ndarray, usual: np.ndarray, tropical: bool) -> np.ndarray:
    result = costs.copy()
    result[chosen] = excess(costs[chosen], usual[chosen], tropical)
    return result


class _Scratch(NamedTuple):
    """Arrays that hold zeros before and after each pair."""

    latest: np.ndarray  # for each label, 1 + the last arc of B that has it
    latest_of_kind: np.ndarray  # the same for each kind
    is_barred: np.ndarray  # for each kind


class _SecondItem(NamedTuple):
    """The arcs of item B, and its moves on y alone, listed as V[into] ⊕= V[out_of] ⊗ factor within one row."""

    source: np.ndarray
    target: np.ndarray
    label: np.ndarray
    weight: np.ndarray
    final: np.ndarray
    earlier: np.ndarray  # for each arc, 1 + the one before it with the same label
    earlier_of_kind: np.ndarray  # the same for its kind
    scratch: _Scratch
    out_of: np.ndarray
    into: np.ndarray
    factor: np.ndarray


@inline
def times(a: float, b: float, mode: int) -> float:
    """a ⊗ b."""
    return a * b if mode == REAL else a + b


@inline
def plus(a: float, b: float, mode: int) -> float:
    """a ⊕ b. In the log semiring, a term that costs 40 more than the other is below the rounding error."""
    if mode == REAL:
        return a + b
    least, most = (a, b) if a < b else (b, a)
    return least if mode == TROPICAL or most - 40 >= least else least - math.log1p(math.exp(least - most))


@inline
def add_row(into: np.ndarray, row: np.ndarray, weight: float, mode: int) -> None:
    """into ⊕= row ⊗ weight."""
    for j in range(len(row)):
        into[j] = plus(into[j], times(row[j], weight, mode), mode)


@inline
def _read_second(row: np.ndarray, b: _SecondItem, mode: int) -> None:
    """Apply, within one row, every move that reads only an arc of B."""
    for k in range(len(b.factor)):
        row[b.into[k]] = plus(row[b.into[k]], times(row[b.out_of[k]], b.factor[k], mode), mode)


@inline
def _read_different(
    row: np.ndarray,
    into: np.ndarray,
    label: int,
    weight: float,
    e: int,
    b: _SecondItem,
    moves: Moves,
    splits: Splits,
    mode: int,
) -> None:
    """Take one arc of A, from `row` to `into`, with move e of `different` and each arc of B."""
    width = len(b.final)
    kind = moves.kind[label]
    before = row[moves.different.source[e] * width :]
    after = into[moves.different.target[e] * width :][:width]
    exceptions = moves.exceptions
    is_barred = b.scratch.is_barred
    own = e * moves.different.weight.shape[1] + kind
    bars_same = splits.bars_same[e, kind]
    any_barred = False
    for k in range(exceptions.first[own], exceptions.first[own + 1]):
        f = b.scratch.latest_of_kind[exceptions.kind[k]]
        if f and splits.bars_exception[k]:
            is_barred[exceptions.kind[k]] = True
            any_barred = True
        while f:
            if b.label[f - 1] != label:
                factor = times(times(weight, b.weight[f - 1], mode), exceptions.weight[k], mode)
                term = times(before[b.source[f - 1]], factor, mode)
                after[b.target[f - 1]] = plus(after[b.target[f - 1]], term, mode)
            f = b.earlier_of_kind[f - 1]
    if moves.different.weight[e, kind] == (0.0 if mode == REAL else np.inf):
        pass
    elif splits.through[e] >= 0 and not (any_barred or (bars_same and b.scratch.latest[label])):
        usual = times(weight, moves.different.weight[e, kind], mode)
        add_row(after, row[splits.through[e] * width :][:width], usual, mode)
    else:
        usual = times(weight, moves.different.weight[e, kind], mode)
        for f in range(len(b.label)):
            if not (bars_same if b.label[f] == label else is_barred[moves.kind[b.label[f]]]):
                term = times(before[b.source[f]], times(usual, b.weight[f], mode), mode)
                after[b.target[f]] = plus(after[b.target[f]], term, mode)
    if any_barred:
        for k in range(exceptions.first[own], exceptions.first[own + 1]):
            is_barred[exceptions.kind[k]] = False


@inline
def _read_first(
    row: np.ndarray,
    into: np.ndarray,
    label: int,
    weight: float,
    b: _SecondItem,
    moves: Moves,
    splits: Splits,
    mode: int,
) -> None:
    """Take one arc of A, from `row` to `into`, with every move that reads it."""
    width = len(b.final)
    kind = moves.kind[label]
    zero = 0.0 if mode == REAL else np.inf
    for e in range(len(moves.x.source)):
        if moves.x.weight[e, kind] != zero:
            source = moves.x.source[e] * width
            target = moves.x.target[e] * width
            factor = times(weight, moves.x.weight[e, kind], mode)
            add_row(into[target : target + width], row[source : source + width], factor, mode)
    f = b.scratch.latest[label]
    while f:
        for e in range(len(moves.same.source)):
            source = moves.same.source[e] * width + b.source[f - 1]
            target = moves.same.target[e] * width + b.target[f - 1]
            factor = times(times(weight, b.weight[f - 1], mode), moves.same.weight[e, kind], mode)
            into[target] = plus(into[target], times(row[source], factor, mode), mode)
        f = b.earlier[f - 1]
    for e in splits.remaining:
        _read_different(row, into, label, weight, e, b, moves, splits, mode)


@inline
def _sweep(
    graphs: Graphs,
    x: int,
    b: _SecondItem,
    moves: Moves,
    splits: Splits,
    rows: np.ndarray,
    stop: np.ndarray,
    mode: int,
) -> float:
    """Return the distance of item `x` and B.

    `rows` is a ring buffer that spans A's longest arc. It holds the semiring's zero before and after.
    """
    zero = 0.0 if mode == REAL else np.inf
    one = 1.0 if mode == REAL else 0.0
    begin = graphs.first_state[x]
    width = len(b.final)
    total = zero
    rows[0, 0] = one
    for state in range(begin, graphs.first_state[x + 1]):
        row = rows[(state - begin) % len(rows)]
        _read_second(row, b, mode)
        for arc in range(graphs.first_arc[state], graphs.first_arc[state + 1]):
            if is_set(stop):
                return total
            into = rows[graphs.target[arc] % len(rows)]
            _read_first(row, into, graphs.label[arc], graphs.cost[arc], b, moves, splits, mode)
        if graphs.final[state] != zero:
            for j in range(width):
                for q in range(len(moves.final) if b.final[j] != zero else 0):
                    factor = times(times(graphs.final[state], b.final[j], mode), moves.final[q], mode)
                    total = plus(total, times(row[q * width + j], factor, mode), mode)
        for k in range(len(row)):
            row[k] = zero
    return total


@jit
def _second_item(graphs: Graphs, y: int, moves: Moves, scratch: _Scratch, mode: int) -> _SecondItem:
    """Lay out item `y` as B. `scratch` is filled, and becomes part of the result."""
    begin = graphs.first_state[y]
    end = graphs.first_state[y + 1]
    first = graphs.first_arc[begin]
    last = graphs.first_arc[end]
    steps = len(moves.y.source)
    source = np.empty(last - first, np.uint32)
    earlier = np.empty(last - first, np.uint32)
    earlier_of_kind = np.empty(last - first, np.uint32)
    out_of = np.empty(len(source) * steps, np.uint32)
    into = np.empty(len(source) * steps, np.uint32)
    factor = np.empty(len(source) * steps)
    label = graphs.label[first:last]
    target = graphs.target[first:last]
    weight = graphs.cost[first:last]
    for j in range(end - begin):
        for f in range(graphs.first_arc[begin + j] - first, graphs.first_arc[begin + j + 1] - first):
            source[f] = j
            kind = moves.kind[label[f]]
            earlier[f] = scratch.latest[label[f]]
            scratch.latest[label[f]] = f + 1
            earlier_of_kind[f] = scratch.latest_of_kind[kind]
            scratch.latest_of_kind[kind] = f + 1
            for e in range(steps):
                out_of[f * steps + e] = moves.y.source[e] * (end - begin) + j
                into[f * steps + e] = moves.y.target[e] * (end - begin) + target[f]
                factor[f * steps + e] = times(weight[f], moves.y.weight[e, kind], mode)
    final = graphs.final[begin:end]
    return _SecondItem(
        source, target, label, weight, final, earlier, earlier_of_kind, scratch, out_of, into, factor
    )


def longest_arcs(graphs: Graphs) -> np.ndarray:
    """Return, for each item, the largest difference between an arc's target state and its source state."""
    reach = np.zeros(len(graphs.cyclic), np.int64)
    _find_longest_arcs(graphs, reach)
    return reach


@hot
def _find_longest_arcs(graphs: Graphs, reach: np.ndarray) -> None:
    for item in range(len(reach)):
        begin = graphs.first_state[item]
        for state in range(begin, graphs.first_state[item + 1]):
            for arc in range(graphs.first_arc[state], graphs.first_arc[state + 1]):
                reach[item] = max(reach[item], begin + graphs.target[arc] - state)


@jit
def distances(
    graphs: Graphs,
    reach: np.ndarray,
    moves: Moves,
    splits: Splits,
    mode: int,
    xs: np.ndarray,
    ys: np.ndarray,
    values: np.ndarray,
    stop: np.ndarray,
) -> None:
    """Fill `values` with the shortest distance of each pair of items (xs[k], ys[k]) in the semiring `mode`.

    `reach` comes from `longest_arcs`, `moves` and `splits` from `split`, and `stop` from `run_stoppable`.
    """
    zero = 0.0 if mode == REAL else np.inf
    labels = len(moves.kind)
    scratch = _Scratch(np.zeros(labels, np.uint32), np.zeros(labels, np.uint32), np.zeros(labels, np.bool_))
    for k in range(len(xs)):
        if is_set(stop):
            break
        values[k] = zero
        b = _second_item(graphs, ys[k], moves, scratch, mode)
        if len(b.final) and graphs.first_state[xs[k]] < graphs.first_state[xs[k] + 1]:
            rows = np.full((reach[xs[k]] + 1, len(moves.final) * len(b.final)), zero)
            # With a constant mode, the compiler makes one loop for each semiring.
            if mode == REAL:
                values[k] = _sweep(graphs, xs[k], b, moves, splits, rows, stop, REAL)
            elif mode == TROPICAL:
                values[k] = _sweep(graphs, xs[k], b, moves, splits, rows, stop, TROPICAL)
            else:
                values[k] = _sweep(graphs, xs[k], b, moves, splits, rows, stop, LOG)
        for label in b.label:
            scratch.latest[label] = 0
            scratch.latest_of_kind[moves.kind[label]] = 0
