"""The pairwise engine's loop for lattices: the shortest distance of A × T × B, with no machine built.

V[i, q, j] is the weight of all ways to reach state i of A, q of T and j of B. Neither item has ε and T has no
ε:ε, so each triple of paths is one path here, and no composition filter is needed. A's states are taken in
order. A move on A alone adds a whole row over B's states, in SIMD lanes; the other moves follow B's arcs.
The time is O(|T| (arcs(A) states(B) + states(A) arcs(B))), and arcs × arcs for a move with a table of weights.

`distances` is the entry point, and `longest_arcs` prepares one of its arguments.
"""

import math
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.graphs import Graphs
from rationalkernels.engines.pairwise.moves import Moves
from rationalkernels.support.jit import inline, jit

REAL, LOG, TROPICAL = range(3)
"""The semiring: in REAL the `cost` and `final` of the graphs hold weights, as the moves do."""


class _SecondItem(NamedTuple):
    """The arcs of item B, and its moves on y alone, listed as V[into] ⊕= V[out_of] ⊗ factor within one row."""

    source: np.ndarray
    target: np.ndarray
    label: np.ndarray
    weight: np.ndarray
    final: np.ndarray
    latest: np.ndarray  # for each label, 1 + the last arc that has it
    earlier: np.ndarray  # for each arc, 1 + the one before it with the same label
    out_of: np.ndarray
    into: np.ndarray
    factor: np.ndarray


@inline
def _times(a: float, b: float, mode: int) -> float:
    """a ⊗ b."""
    return a * b if mode == REAL else a + b


@inline
def _plus(a: float, b: float, mode: int) -> float:
    """a ⊕ b. In the log semiring, a term that costs 40 more than the other is below the rounding error."""
    if mode == REAL:
        return a + b
    least, most = (a, b) if a < b else (b, a)
    return least if mode == TROPICAL or most - 40 >= least else least - math.log1p(math.exp(least - most))


@inline
def _add_row(into: np.ndarray, row: np.ndarray, weight: float, mode: int) -> None:
    for j in range(len(row)):
        into[j] = _plus(into[j], _times(row[j], weight, mode), mode)


@inline
def _read_second(row: np.ndarray, b: _SecondItem, mode: int) -> None:
    """Apply, within one row, every move that reads only an arc of B."""
    for k in range(len(b.factor)):
        row[b.into[k]] = _plus(row[b.into[k]], _times(row[b.out_of[k]], b.factor[k], mode), mode)


@inline
def _read_first(
    row: np.ndarray, into: np.ndarray, label: int, weight: float, b: _SecondItem, moves: Moves, mode: int
) -> None:
    """Take one arc of A, from `row` to `into`, with every move that reads it."""
    width = len(b.final)
    kind = moves.kind[label]
    zero = 0.0 if mode == REAL else np.inf
    for e in range(len(moves.x.source)):
        if moves.x.weight[e, kind] != zero:
            source = moves.x.source[e] * width
            target = moves.x.target[e] * width
            factor = _times(weight, moves.x.weight[e, kind], mode)
            _add_row(into[target : target + width], row[source : source + width], factor, mode)
    f = b.latest[label]
    while f:
        for e in range(len(moves.same.source)):
            source = moves.same.source[e] * width + b.source[f - 1]
            target = moves.same.target[e] * width + b.target[f - 1]
            factor = _times(_times(weight, b.weight[f - 1], mode), moves.same.weight[e, kind], mode)
            into[target] = _plus(into[target], _times(row[source], factor, mode), mode)
        f = b.earlier[f - 1]
    for e in range(len(moves.different.source)):
        table = moves.different.weight[e, kind]
        before = row[moves.different.source[e] * width :]
        after = into[moves.different.target[e] * width :]
        for f in range(len(b.label)):
            if b.label[f] != label:
                factor = _times(_times(weight, b.weight[f], mode), table[moves.kind[b.label[f]]], mode)
                after[b.target[f]] = _plus(
                    after[b.target[f]], _times(before[b.source[f]], factor, mode), mode
                )


@inline
def _sweep(graphs: Graphs, x: int, b: _SecondItem, moves: Moves, rows: np.ndarray, mode: int) -> float:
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
            into = rows[graphs.target[arc] % len(rows)]
            _read_first(row, into, graphs.label[arc], graphs.cost[arc], b, moves, mode)
        if graphs.final[state] != zero:
            for j in range(width):
                for q in range(len(moves.final) if b.final[j] != zero else 0):
                    factor = _times(_times(graphs.final[state], b.final[j], mode), moves.final[q], mode)
                    total = _plus(total, _times(row[q * width + j], factor, mode), mode)
        for k in range(len(row)):
            row[k] = zero
    return total


@inline
def _distance(graphs: Graphs, x: int, b: _SecondItem, moves: Moves, rows: np.ndarray, mode: int) -> float:
    """Call `_sweep` with a constant mode, so that the compiler makes one loop for each semiring."""
    if mode == REAL:
        return _sweep(graphs, x, b, moves, rows, REAL)
    if mode == TROPICAL:
        return _sweep(graphs, x, b, moves, rows, TROPICAL)
    return _sweep(graphs, x, b, moves, rows, LOG)


@jit
def _second_item(graphs: Graphs, y: int, moves: Moves, latest: np.ndarray, mode: int) -> _SecondItem:
    """Lay out item `y` as B. `latest` must hold zeros, and becomes part of the result."""
    begin = graphs.first_state[y]
    end = graphs.first_state[y + 1]
    first = graphs.first_arc[begin]
    last = graphs.first_arc[end]
    steps = len(moves.y.source)
    source = np.empty(last - first, np.uint32)
    earlier = np.empty(last - first, np.uint32)
    out_of = np.empty(len(source) * steps, np.uint32)
    into = np.empty(len(source) * steps, np.uint32)
    factor = np.empty(len(source) * steps)
    label = graphs.label[first:last]
    target = graphs.target[first:last]
    weight = graphs.cost[first:last]
    for j in range(end - begin):
        for f in range(graphs.first_arc[begin + j] - first, graphs.first_arc[begin + j + 1] - first):
            source[f] = j
            earlier[f] = latest[label[f]]
            latest[label[f]] = f + 1
            for e in range(steps):
                out_of[f * steps + e] = moves.y.source[e] * (end - begin) + j
                into[f * steps + e] = moves.y.target[e] * (end - begin) + target[f]
                factor[f * steps + e] = _times(weight[f], moves.y.weight[e, moves.kind[label[f]]], mode)
    return _SecondItem(
        source, target, label, weight, graphs.final[begin:end], latest, earlier, out_of, into, factor
    )


@jit
def longest_arcs(graphs: Graphs) -> np.ndarray:
    """Return, for each item, the largest difference between an arc's target state and its source state."""
    reach = np.zeros(len(graphs.cyclic), np.int64)
    for item in range(len(reach)):
        begin = graphs.first_state[item]
        for state in range(begin, graphs.first_state[item + 1]):
            for arc in range(graphs.first_arc[state], graphs.first_arc[state + 1]):
                reach[item] = max(reach[item], begin + graphs.target[arc] - state)
    return reach


@jit
def distances(
    graphs: Graphs, reach: np.ndarray, moves: Moves, mode: int, xs: np.ndarray, ys: np.ndarray
) -> np.ndarray:
    """Return the shortest distance of each pair of items (xs[k], ys[k]) in the semiring `mode`.

    `reach` comes from `longest_arcs`.
    """
    zero = 0.0 if mode == REAL else np.inf
    values = np.full(len(xs), zero)
    latest = np.zeros(len(moves.kind), np.uint32)
    for k in range(len(xs)):
        b = _second_item(graphs, ys[k], moves, latest, mode)
        if len(b.final) and graphs.first_state[xs[k]] < graphs.first_state[xs[k] + 1]:
            rows = np.full((reach[xs[k]] + 1, len(moves.final) * len(b.final)), zero)
            values[k] = _distance(graphs, xs[k], b, moves, rows, mode)
        for label in b.label:
            latest[label] = 0
    return values
