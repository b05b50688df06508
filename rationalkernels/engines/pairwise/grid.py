"""The pairwise engine's loop for lattices: the shortest distance of A × T × B, with no machine built.

V[i, q, j] is the weight of all ways to reach state i of A, q of T and j of B. Neither item has ε and T has no
ε:ε, so each triple of paths is one path here, and no composition filter is needed. A's states are taken in
order. A move on A alone adds a whole row over B's states, in SIMD lanes; the other moves follow B's arcs.
The time is O(|T| (arcs(A) states(B) + states(A) arcs(B))), and arcs × arcs for a move with a table of weights.
"""

import math
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.graphs import Graphs
from rationalkernels.engines.pairwise.moves import Moves
from rationalkernels.support.jit import inline, jit

REAL, LOG, TROPICAL = range(3)
"""The semiring: in REAL the `cost` and `final` of the graphs hold weights, as the moves do."""


class _Second(NamedTuple):
    """The item B. Its moves on y alone are written out: V[into] ⊕= V[out_of] ⊗ weight, within a row."""

    source: np.ndarray
    target: np.ndarray
    label: np.ndarray
    weight: np.ndarray
    final: np.ndarray
    latest: np.ndarray  # for each label, 1 + the last arc that has it
    earlier: np.ndarray  # for each arc, 1 + the one before it with the same label
    out_of: np.ndarray
    into: np.ndarray
    by: np.ndarray


@inline
def _times(a: float, b: float, mode: int) -> float:
    return a * b if mode == REAL else a + b


@inline
def _plus(a: float, b: float, mode: int) -> float:
    if mode == REAL:
        return a + b
    least, most = (a, b) if a < b else (b, a)
    return least if mode == TROPICAL or most - 40 >= least else least - math.log1p(math.exp(least - most))


@inline
def _add_row(into: np.ndarray, row: np.ndarray, weight: float, mode: int) -> None:
    for j in range(len(row)):
        into[j] = _plus(into[j], _times(row[j], weight, mode), mode)


@inline
def _read_second(row: np.ndarray, b: _Second, mode: int) -> None:
    for k in range(len(b.by)):
        row[b.into[k]] = _plus(row[b.into[k]], _times(row[b.out_of[k]], b.by[k], mode), mode)


@inline
def _read_first(
    row: np.ndarray, into: np.ndarray, label: int, weight: float, b: _Second, moves: Moves, mode: int
) -> None:
    """Takes one arc of A, with every move that reads it."""
    width, kind, zero = len(b.final), moves.kind[label], 0.0 if mode == REAL else np.inf
    for e in range(len(moves.x.source)):
        if moves.x.weight[e, kind] != zero:
            source, target = moves.x.source[e] * width, moves.x.target[e] * width
            by = _times(weight, moves.x.weight[e, kind], mode)
            _add_row(into[target : target + width], row[source : source + width], by, mode)
    f = b.latest[label]
    while f:
        for e in range(len(moves.same.source)):
            source, target = (
                moves.same.source[e] * width + b.source[f - 1],
                moves.same.target[e] * width + b.target[f - 1],
            )
            by = _times(_times(weight, b.weight[f - 1], mode), moves.same.weight[e, kind], mode)
            into[target] = _plus(into[target], _times(row[source], by, mode), mode)
        f = b.earlier[f - 1]
    for e in range(len(moves.different.source)):
        table = moves.different.weight[e, kind]
        before, after = row[moves.different.source[e] * width :], into[moves.different.target[e] * width :]
        for f in range(len(b.label)):
            if b.label[f] != label:
                by = _times(_times(weight, b.weight[f], mode), table[moves.kind[b.label[f]]], mode)
                after[b.target[f]] = _plus(after[b.target[f]], _times(before[b.source[f]], by, mode), mode)


@inline
def _sweep(graphs: Graphs, x: int, b: _Second, moves: Moves, rows: np.ndarray, mode: int) -> float:
    """`rows` is a ring, long enough for A's longest arc. It comes and is left full of zeros."""
    zero, one = (0.0, 1.0) if mode == REAL else (np.inf, 0.0)
    begin, width, total = graphs.first_state[x], len(b.final), zero
    rows[0, 0] = one
    for state in range(begin, graphs.first_state[x + 1]):
        row = rows[(state - begin) % len(rows)]
        _read_second(row, b, mode)
        for arc in range(graphs.first_arc[state], graphs.first_arc[state + 1]):
            _read_first(
                row, rows[graphs.target[arc] % len(rows)], graphs.label[arc], graphs.cost[arc], b, moves, mode
            )
        if graphs.final[state] != zero:
            for j in range(width):
                for q in range(len(moves.final) if b.final[j] != zero else 0):
                    by = _times(_times(graphs.final[state], b.final[j], mode), moves.final[q], mode)
                    total = _plus(total, _times(row[q * width + j], by, mode), mode)
        for k in range(len(row)):
            row[k] = zero
    return total


@inline
def _distance(graphs: Graphs, x: int, b: _Second, moves: Moves, rows: np.ndarray, mode: int) -> float:
    """With the mode a constant in each call, the compiler makes a loop for each semiring."""
    if mode == REAL:
        return _sweep(graphs, x, b, moves, rows, REAL)
    if mode == TROPICAL:
        return _sweep(graphs, x, b, moves, rows, TROPICAL)
    return _sweep(graphs, x, b, moves, rows, LOG)


@jit
def _second(graphs: Graphs, y: int, moves: Moves, latest: np.ndarray, mode: int) -> _Second:
    begin, end = graphs.first_state[y], graphs.first_state[y + 1]
    first, last, steps = graphs.first_arc[begin], graphs.first_arc[end], len(moves.y.source)
    source, earlier = np.empty(last - first, np.uint32), np.empty(last - first, np.uint32)
    out_of, into = np.empty(len(source) * steps, np.uint32), np.empty(len(source) * steps, np.uint32)
    by = np.empty(len(source) * steps)
    label, target, weight = graphs.label[first:last], graphs.target[first:last], graphs.cost[first:last]
    for j in range(end - begin):
        for f in range(graphs.first_arc[begin + j] - first, graphs.first_arc[begin + j + 1] - first):
            source[f], earlier[f], latest[label[f]] = j, latest[label[f]], f + 1
            for e in range(steps):
                out_of[f * steps + e] = moves.y.source[e] * (end - begin) + j
                into[f * steps + e] = moves.y.target[e] * (end - begin) + target[f]
                by[f * steps + e] = _times(weight[f], moves.y.weight[e, moves.kind[label[f]]], mode)
    return _Second(source, target, label, weight, graphs.final[begin:end], latest, earlier, out_of, into, by)


@jit
def longest_arcs(graphs: Graphs) -> np.ndarray:
    """For each item, the most states that one of its arcs passes."""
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
    """The value of each pair (xs[k], ys[k]). `reach` comes from `longest_arcs`."""
    zero = 0.0 if mode == REAL else np.inf
    values, latest = np.full(len(xs), zero), np.zeros(len(moves.kind), np.uint32)
    for k in range(len(xs)):
        b = _second(graphs, ys[k], moves, latest, mode)
        if len(b.final) and graphs.first_state[xs[k]] < graphs.first_state[xs[k] + 1]:
            rows = np.full((reach[xs[k]] + 1, len(moves.final) * len(b.final)), zero)
            values[k] = _distance(graphs, xs[k], b, moves, rows, mode)
        for label in b.label:
            latest[label] = 0
    return values
