"""The forward and the backward pass over A × T × B, which give a pair's cost and each cell's expected count.

α[i, q, j] is the weight of all ways to reach state i of A, q of T and j of B, as in `pairwise.grid`. The backward pass
takes the same steps in reverse, so one function serves both. It sends a *flow* from the end to the start, which each
node divides among the steps into it by their share of its α. In the tropical semiring, one best step takes all.

A *row* is the nodes of one i and q, and only rows that some move reaches are touched. `sweep` is the entry point.
"""

import math
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.graphs import Graphs
from rationalkernels.engines.gradients.cells import DIFFERENT, NEITHER, SAME, Cells, X, Y
from rationalkernels.engines.pairwise.grid import LOG, REAL, TROPICAL, add_row, plus, times
from rationalkernels.support.jit import hot, inline
from rationalkernels.support.vectors import is_set

MAX_COST = 100
"""Of an arc in REAL. Three such arcs take no α within the `_RANGE` beyond a float."""
_RANGE = 1e150
_DEAD, _REACHED, _FLOWING = range(3)


class ItemArcs(NamedTuple):
    """Acyclic items with no ε, and for each arc its source, numbered within the item, and its kind."""

    graphs: Graphs
    source: np.ndarray
    kind: np.ndarray


class SweepSpace(NamedTuple):
    """Working memory for the largest pair. Node 0 is the end, and node (i, q, j) is 1 + (i × |T| + q) × |B| + j."""

    alpha: np.ndarray
    flow: np.ndarray  # In REAL it is divided by α, so that no step divides.
    status: np.ndarray  # for each row
    live: np.ndarray  # the states q that are reached at one i
    on_y: np.ndarray  # their moves on y alone
    latest: np.ndarray  # for each label, 1 + the last arc of B that has it; zeros between pairs
    earlier: np.ndarray  # for each arc of B, 1 + the one before it with the same label
    counts: np.ndarray  # for each cell, the flow through it


class _Pass(NamedTuple):
    """One pair: where each item's states begin, and B's numbers of states and of arcs."""

    a: int
    b: int
    height: int
    width: int
    first_arc: int
    arcs: int
    states: int


@inline
def _step(space: SweepSpace, start: int, end: int, weight: float, cell: int, mode: int, back: bool) -> None:
    """α[end] ⊕= α[start] ⊗ weight, or the reverse of that."""
    before = np.uint64(start)
    after = np.uint64(end)
    term = times(space.alpha[before], weight, mode)
    if not back:
        space.alpha[after] = plus(space.alpha[after], term, mode)
    elif mode == REAL:
        if term != 0:
            space.counts[np.uint64(cell)] += term * space.flow[after]
            space.flow[before] += weight * space.flow[after]
    elif space.flow[after] != 0 and (mode == LOG or term == space.alpha[after]):
        passed = space.flow[after] * (math.exp(space.alpha[after] - term) if mode == LOG else 1.0)
        space.counts[np.uint64(cell)] += passed
        space.flow[before] += passed
        if mode == TROPICAL:
            space.flow[after] = 0


@inline
def _step_row(
    space: SweepSpace, start: int, end: int, width: int, weight: float, cell: int, mode: int, back: bool
) -> None:
    """The same for a whole row."""
    if not back:
        add_row(space.alpha[end : end + width], space.alpha[start : start + width], weight, mode)
    elif mode == REAL:
        after = space.flow[end : end + width]
        space.counts[cell] += weight * _dot(space.alpha[start : start + width], after)
        add_row(space.flow[start : start + width], after, weight, REAL)
    else:
        for j in range(width):
            _step(space, start + j, end + j, weight, cell, mode, back)


@inline
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    """In two sums, so that neither waits for the other."""
    even = 0.0
    odd = a[len(a) - 1] * b[len(a) - 1] if len(a) % 2 else 0.0
    for j in range(len(a) // 2):
        even += a[2 * j] * b[2 * j]
        odd += a[2 * j + 1] * b[2 * j + 1]
    return even + odd


@inline
def _enter(space: SweepSpace, row: int, width: int, mode: int, back: bool) -> bool:
    """Clear a row that is reached for the first time. Return whether steps into it are worth taking."""
    if back:
        return space.status[row] == _FLOWING
    if space.status[row] == _DEAD:
        space.status[row] = _REACHED
        alpha = space.alpha[1 + row * width :]
        for j in range(width):
            alpha[j] = 0.0 if mode == REAL else np.inf
    return True


@inline
def _list_live(space: SweepSpace, cells: Cells, at: _Pass, i: int, mode: int) -> tuple[int, int]:
    """Fill `live` and `on_y` for state i of A, with all that moves on y can reach, and return their lengths."""
    count = moves = done = 0
    for q in range(at.states):
        if space.status[i * at.states + q] != _DEAD:
            space.live[count] = q
            count += 1
    while done < count:
        first = cells.first[5 * space.live[done] :]
        done += 1
        for e in range(first[Y], first[NEITHER + 1]):
            if e < first[NEITHER]:
                space.on_y[moves] = e
                moves += 1
            if space.status[i * at.states + cells.target[e]] == _DEAD:
                _enter(space, i * at.states + cells.target[e], at.width, mode, False)
                space.live[count] = cells.target[e]
                count += 1
    return count, moves


@inline
def _read_neither(space: SweepSpace, cells: Cells, at: _Pass, i: int, j: int, mode: int, back: bool) -> None:
    for k in range(len(cells.silent)):
        e = cells.silent[len(cells.silent) - 1 - k if back else k]
        row = i * at.states + cells.source[e]
        if space.status[row] != _DEAD:
            end = 1 + (i * at.states + cells.target[e]) * at.width + j
            _step(
                space, 1 + row * at.width + j, end, cells.weight[cells.offset[e]], cells.offset[e], mode, back
            )


@inline
def _read_second(
    space: SweepSpace, cells: Cells, items: ItemArcs, at: _Pass, i: int, moves: int, mode: int, back: bool
) -> None:
    """Take every move that leaves A at state i."""
    graphs = items.graphs
    base = 1 + i * at.states * at.width
    for place in range(at.width):
        j = at.width - 1 - place if back else place
        if not back:
            _read_neither(space, cells, at, i, j, mode, back)
        for k in range(moves):
            e = np.uint64(space.on_y[k])
            start = base + cells.source[e] * at.width + j
            end = base + cells.target[e] * at.width
            offset = cells.offset[e]
            for f in range(np.uint64(graphs.first_arc[at.b + j]), np.uint64(graphs.first_arc[at.b + j + 1])):
                cell = offset + items.kind[f]
                weight = times(graphs.cost[f], cells.weight[np.uint64(cell)], mode)
                _step(space, start, end + graphs.target[f], weight, cell, mode, back)
        if back:
            _read_neither(space, cells, at, i, j, mode, back)


@inline
def _read_first(
    space: SweepSpace,
    cells: Cells,
    items: ItemArcs,
    at: _Pass,
    i: int,
    q: int,
    arc: int,
    mode: int,
    back: bool,
) -> None:
    """Take one arc of A with every move from state q that reads it."""
    graphs = items.graphs
    kind = items.kind[arc]
    start = 1 + (i * at.states + q) * at.width
    first = cells.first[5 * q :]
    for e in range(first[X], first[Y]):
        f = space.latest[graphs.label[arc]]
        if not cells.takes[e, kind] or (first[SAME] <= e < first[DIFFERENT] and not f):
            continue
        row = graphs.target[arc] * at.states + cells.target[e]
        if not _enter(space, row, at.width, mode, back):
            continue
        end = 1 + row * at.width
        cell = cells.offset[e] + kind
        weight = times(graphs.cost[arc], cells.weight[cell], mode)
        if e < first[SAME]:
            _step_row(space, start, end, at.width, weight, cell, mode, back)
        elif e < first[DIFFERENT]:
            while f:
                own = at.first_arc + f - 1
                both = times(weight, graphs.cost[own], mode)
                _step(space, start + items.source[own], end + graphs.target[own], both, cell, mode, back)
                f = space.earlier[f - 1]
        else:
            offset = cells.offset[e] + kind * cells.takes.shape[1]
            for g in range(np.uint64(at.first_arc), np.uint64(at.first_arc + at.arcs)):
                if graphs.label[g] != graphs.label[arc]:
                    cell = offset + items.kind[g]
                    both = times(
                        times(graphs.cost[arc], graphs.cost[g], mode), cells.weight[np.uint64(cell)], mode
                    )
                    _step(space, start + items.source[g], end + graphs.target[g], both, cell, mode, back)


@inline
def _leave(
    space: SweepSpace, cells: Cells, items: ItemArcs, at: _Pass, i: int, q: int, mode: int, back: bool
) -> None:
    """Take every step from a row to a later state of A, or to the end."""
    graphs = items.graphs
    for arc in range(graphs.first_arc[at.a + i], graphs.first_arc[at.a + i + 1]):
        _read_first(space, cells, items, at, i, q, arc, mode, back)
    final = times(graphs.final[at.a + i], cells.weight[q], mode)
    for j in range(at.width if final != (0.0 if mode == REAL else np.inf) else 0):
        weight = times(final, graphs.final[at.b + j], mode)
        _step(space, 1 + (i * at.states + q) * at.width + j, 0, weight, q, mode, back)


@inline
def _forward(
    space: SweepSpace, cells: Cells, items: ItemArcs, at: _Pass, stop: np.ndarray, mode: int
) -> float:
    """Return the pair's cost, or in REAL perhaps NaN, if an α is out of range."""
    for row in range(at.height * at.states):
        space.status[row] = _DEAD
    _enter(space, 0, at.width, mode, False)
    space.alpha[0] = 0.0 if mode == REAL else np.inf
    space.alpha[1] = 1.0 if mode == REAL else 0.0
    for i in range(at.height):
        count, moves = _list_live(space, cells, at, i, mode)
        _read_second(space, cells, items, at, i, moves, mode, False)
        is_lost = False
        for q in space.live[:count]:
            alpha = space.alpha[1 + (i * at.states + q) * at.width :]
            for j in range(at.width if mode == REAL else 0):
                is_lost |= (alpha[j] != 0) & ~((alpha[j] > 1 / _RANGE) & (alpha[j] < _RANGE))
            _leave(space, cells, items, at, i, q, mode, False)
        if is_lost or is_set(stop):
            return np.nan
    if mode != REAL:
        return space.alpha[0]
    return -math.log(space.alpha[0]) if space.alpha[0] else np.inf


@inline
def _has_flow(space: SweepSpace, row: int, width: int, mode: int) -> bool:
    """Whether a row has any. In REAL, what has come to nodes that no path reaches is dropped, lest it overflow."""
    alpha = space.alpha[1 + row * width :]
    flow = space.flow[1 + row * width :]
    found = False
    for j in range(width):
        if mode == REAL:
            flow[j] = flow[j] if alpha[j] != 0 else 0.0
        found |= flow[j] != 0
    return found


@inline
def _backward(space: SweepSpace, cells: Cells, items: ItemArcs, at: _Pass, seed: float, mode: int) -> None:
    """Add `seed` times each cell's expected count to `counts`."""
    space.flow[0] = seed / space.alpha[0] if mode == REAL else seed
    for i in range(at.height - 1, -1, -1):
        count, moves = _list_live(space, cells, at, i, mode)
        is_used = False
        for q in space.live[:count]:
            flow = space.flow[1 + (i * at.states + q) * at.width :]
            for j in range(at.width):
                flow[j] = 0
            _leave(space, cells, items, at, i, q, mode, True)
            is_used |= _has_flow(space, i * at.states + q, at.width, mode)
        if is_used:
            _read_second(space, cells, items, at, i, moves, mode, True)
            for q in space.live[:count]:
                if _has_flow(space, i * at.states + q, at.width, mode):
                    space.status[i * at.states + q] = _FLOWING


@inline
def _both(
    space: SweepSpace, cells: Cells, items: ItemArcs, at: _Pass, seed: float, stop: np.ndarray, mode: int
) -> float:
    cost = _forward(space, cells, items, at, stop, mode)
    if seed != 0 and cost < np.inf:
        _backward(space, cells, items, at, seed, mode)
    return cost


@hot
def sweep(
    space: SweepSpace,
    cells: Cells,
    items: ItemArcs,
    mode: int,
    pairs: tuple[np.ndarray, np.ndarray],
    seeds: np.ndarray,
    costs: np.ndarray,
    stop: np.ndarray,
) -> None:
    """Fill `costs` with each pair's shortest distance, and add its seed times the expected counts to `space.counts`.

    In REAL, the items and the cells hold weights. A pair that leaves their range gets the cost NaN, and adds nothing.
    """
    graphs = items.graphs
    xs, ys = pairs
    for k in range(len(xs)):
        a = graphs.first_state[xs[k]]
        b = graphs.first_state[ys[k]]
        height = graphs.first_state[xs[k] + 1] - a
        width = graphs.first_state[ys[k] + 1] - b
        first = graphs.first_arc[b]
        at = _Pass(a, b, height, width, first, graphs.first_arc[b + width] - first, len(cells.first) // 5)
        labels = graphs.label[first : first + at.arcs]
        for f in range(at.arcs):
            space.earlier[f] = space.latest[labels[f]]
            space.latest[labels[f]] = f + 1
        # With a constant mode, the compiler makes one loop for each semiring.
        if not (height and width):
            costs[k] = np.inf
        elif mode == REAL:
            costs[k] = _both(space, cells, items, at, seeds[k], stop, REAL)
        elif mode == TROPICAL:
            costs[k] = _both(space, cells, items, at, seeds[k], stop, TROPICAL)
        else:
            costs[k] = _both(space, cells, items, at, seeds[k], stop, LOG)
        for label in labels:
            space.latest[label] = 0
