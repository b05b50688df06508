"""The forward and the backward pass of one string x against a batch of strings side by side, in SIMD lanes.

A row α[i, q] has the place j × LANES + lane for position j of each string of the batch. Every move is then one
operation on whole rows, α[i, target] ⊕= α[i − 1 or i, source] ⊗ profile, shifted by one position if it reads the batch.
The *profile* holds the move's weight at each place, and serves all x (Rognes 2011). So does its gradient.

A sum is passed back row by row. In the tropical semiring it is cheaper to trace each lane's best path.

`string_moves` lays out the transducer, and `swept_batch` runs a batch.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.graphs import Graphs, arc_counts, offsets, owners
from rationalkernels.engines.gradients.cells import DIFFERENT, NEITHER, SAME, Cells, X, Y, ranks_of
from rationalkernels.engines.pairwise.grid import REAL, TROPICAL, plus, times
from rationalkernels.engines.pairwise.scratch import reserved
from rationalkernels.support.jit import hot, inline
from rationalkernels.support.threads import run_stoppable
from rationalkernels.support.vectors import BYTES, add, is_set, load, minimum, multiply, store

LANES = 16
_WIDTH = BYTES // 8  # lanes of one vector
_MAX_BYTES = 300_000_000
_RANGE = 1e200
_SECONDS_PER_PLACE = 3e-10


class StringMoves(NamedTuple):
    """The moves in the order of their targets, which is such that a row is complete before it is read."""

    source: np.ndarray
    target: np.ndarray
    on_x: np.ndarray  # 1 if it reads x, and otherwise 0
    shift: np.ndarray  # LANES if it reads the batch, and otherwise 0
    into: np.ndarray  # for each state, the range of the moves that lead to it
    move: np.ndarray  # its number in the `Cells`
    twin: np.ndarray  # for a move on different symbols, the one on equal symbols that it includes, or −1
    reads: np.ndarray


class _StringBatch(NamedTuple):
    row: np.ndarray  # [label of x, move]: its row of the profile, or −1 if it takes no such symbol
    profile: np.ndarray
    by_profile: np.ndarray
    ends: np.ndarray  # for each lane, the place of its string's end
    final: np.ndarray
    by_final: np.ndarray
    alpha: np.ndarray  # [i, q, place]
    flow: np.ndarray  # [i mod 2, q, place]
    is_live: np.ndarray  # [i, q]
    total: np.ndarray  # for each lane
    vectors: tuple[np.ndarray, ...] = ()  # `alpha`, `flow`, `profile` and `by_profile`, as rows of one vector


def string_moves(cells: Cells) -> StringMoves | None:
    """Return the moves, or None if those that leave x alone form a cycle through several states."""
    states = len(cells.first) // 5
    reads = owners(cells.first) % 5
    on_x = reads < Y
    is_loop = ~on_x & (cells.source == cells.target)
    rank = ranks_of(cells.source[~on_x & ~is_loop], cells.target[~on_x & ~is_loop], states)
    if rank is None or np.bincount(cells.source[is_loop]).max(initial=0) > 1:
        return None
    ends = cells.source * states + cells.target
    same, different = (np.flatnonzero(reads == each) for each in (SAME, DIFFERENT))
    _, first, second = np.intersect1d(ends[same], ends[different], return_indices=True)
    twin = np.full(len(ends), -1)
    twin[different[second]] = same[first]
    move = np.setdiff1d(np.arange(len(ends)), twin)
    move = move[np.lexsort((is_loop[move], rank[cells.target[move]]))]
    first_into = offsets(np.bincount(rank[cells.target[move]], minlength=states))
    into = np.column_stack([first_into[rank], first_into[rank + 1]])
    shift = LANES * ~np.isin(reads[move], (X, NEITHER))
    return StringMoves(
        cells.source[move], cells.target[move], 1 * on_x[move], shift, into, move, twin[move], reads[move]
    )


def _profile_cells(
    moves: StringMoves, cells: Cells, kind: np.ndarray, labels: np.ndarray, room: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """`row` of a batch with these labels at its places, and the cell at each place of the profile or −1, if it fits."""
    # Symbols of one kind that the batch lacks share a row.
    every = np.arange(len(kind))
    _, example, group = np.unique(np.where(np.isin(every, labels), every, -1 - kind), True, True)
    takes = cells.takes[:, kind[example]]
    is_taken = takes[moves.move] | (takes[moves.twin] & (moves.twin >= 0)[:, None])
    is_taken[moves.on_x == 0] = np.arange(len(example)) == 0
    move, own = np.nonzero(is_taken)
    if 40 * len(move) * len(labels) > room:
        return None
    row = np.full(is_taken.shape, -1)
    row[move, own] = np.arange(len(move))
    row[moves.on_x == 0] = row[moves.on_x == 0, :1]

    reads = moves.reads[move, None]
    x = example[own, None]
    on_x = np.select([reads == DIFFERENT, reads < Y], [kind[x] * cells.takes.shape[1], kind[x]])
    cell = cells.offset[moves.move[move], None] + on_x + np.isin(reads, (DIFFERENT, Y)) * kind[labels]
    twin = moves.twin[move, None]
    cell = np.where(
        (reads == DIFFERENT) & (x == labels), np.where(twin < 0, -1, cells.offset[twin] + kind[x]), cell
    )
    cell[((reads == SAME) & (x != labels)) | ((moves.shift[move, None] > 0) & (labels == 0))] = -1
    return np.ascontiguousarray(row.T[group]), cell


def swept_batch(
    moves: StringMoves,
    cells: Cells,
    mode: int,
    strings: tuple[Graphs, np.ndarray],
    pairs: tuple[np.ndarray, np.ndarray],
    seeds: np.ndarray,
    memory: int | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return Σ seed × expected count for each cell, and the seeds of the pairs that are left for another loop.

    `strings` are the items and the kind of each label. `pairs` are the rows' items and up to LANES columns' items.
    """
    graphs, kind = strings
    xs, ys = pairs
    first = graphs.first_arc[graphs.first_state]
    lengths = arc_counts(graphs)
    labels = np.zeros((lengths[ys].max() + 1, LANES), np.int32)
    for lane, y in enumerate(ys):
        labels[1 : 1 + lengths[y], lane] = graphs.label[first[y] : first[y + 1]]
    shape = lengths[xs[seeds.any(axis=1)]].max(initial=0) + 1, len(moves.into), labels.size
    size = 8 * (shape[0] + 2) * shape[1] * shape[2]
    found = _profile_cells(moves, cells, kind, labels.ravel(), min(memory or _MAX_BYTES, _MAX_BYTES) - size)
    counts = np.zeros(len(cells.weight))
    if found is None:
        return counts, seeds
    row, cell = found
    left = np.zeros((len(xs), LANES))
    left[:, : len(ys)] = seeds
    with reserved(size + 3 * cell.nbytes, memory):
        batch = _StringBatch(
            row,
            profile=np.where(cell < 0, 0 if mode == REAL else np.inf, cells.weight[cell]),
            by_profile=np.zeros(cell.shape),
            ends=np.append(lengths[ys], np.zeros(LANES - len(ys), int)) * LANES + np.arange(LANES),
            final=cells.weight[: shape[1]],
            by_final=counts[: shape[1]],
            alpha=np.empty(shape),
            flow=np.empty((2, *shape[1:])),
            is_live=np.empty(shape[:2], bool),
            total=np.empty(LANES),
        )
        tables = batch.alpha, batch.flow, batch.profile, batch.by_profile
        batch = batch._replace(vectors=tuple(each.reshape(-1, _WIDTH) for each in tables))
        loop = partial(_sweep_strings, moves, batch, mode, (graphs.label, first), xs, left)
        is_exact = run_stoppable(loop, _SECONDS_PER_PLACE * size * len(xs))
    if not (is_exact and np.isfinite(batch.by_profile).all()):
        return 0 * counts, seeds
    flows = batch.by_profile * batch.profile if mode == REAL else batch.by_profile
    return counts + np.bincount(cell[cell >= 0], flows[cell >= 0], len(counts)), left[:, : len(ys)]


@inline
def _row_of(moves: StringMoves, batch: _StringBatch, x: np.ndarray, i: int, e: int) -> int:
    """The profile's row with which move e leads to position i of x, or −1 if nothing comes that way."""
    if i < moves.on_x[e] or not batch.is_live[i - moves.on_x[e], moves.source[e]]:
        return -1
    return batch.row[x[i - 1] if i else 0, e]


@inline
def _fill(row: np.ndarray, value: float) -> None:
    for k in range(len(row)):
        row[k] = value


@inline
def _spans(
    moves: StringMoves, batch: _StringBatch, e: int, row: int, before: int, after: int
) -> tuple[int, ...]:
    """The first vectors of a move's source in layer `before`, its target in `after` and its weights; and how many."""
    _, states, places = batch.alpha.shape
    size = places // _WIDTH
    shift = moves.shift[e] // _WIDTH
    source = (before * states + moves.source[e]) * size
    return source, (after * states + moves.target[e]) * size + shift, row * size + shift, size - shift


@inline
def _forward_rows(moves: StringMoves, batch: _StringBatch, x: np.ndarray, mode: int) -> None:
    """Fill `alpha`, `is_live` and `total`."""
    zero = 0.0 if mode == REAL else np.inf
    alpha, _, profile, _ = batch.vectors
    for i in range(len(x) + 1):
        _fill(batch.is_live[i], False)
        if i == 0:
            batch.is_live[0, 0] = True
            _fill(batch.alpha[0, 0], zero)
            _fill(batch.alpha[0, 0, :LANES], 1.0 if mode == REAL else 0.0)
        for e in range(len(moves.source)):
            row = _row_of(moves, batch, x, i, e)
            if row < 0:
                continue
            source, target, weights, count = _spans(moves, batch, e, row, i - moves.on_x[e], i)
            if not batch.is_live[i, moves.target[e]]:
                batch.is_live[i, moves.target[e]] = True
                _fill(batch.alpha[i, moves.target[e]], zero)
            for k in range(count):
                before = load(alpha, source + k)
                weight = load(profile, weights + k)
                if mode == REAL:
                    store(alpha, target + k, add(load(alpha, target + k), multiply(before, weight)))
                else:
                    store(alpha, target + k, minimum(load(alpha, target + k), add(before, weight)))
    _fill(batch.total, zero)
    for q in range(len(batch.final)):
        for lane in range(LANES if batch.is_live[len(x), q] else 0):
            ending = times(batch.alpha[len(x), q, batch.ends[lane]], batch.final[q], mode)
            batch.total[lane] = plus(batch.total[lane], ending, mode)


@inline
def _trace_lane(moves: StringMoves, batch: _StringBatch, x: np.ndarray, lane: int, seed: float) -> None:
    """Add the seed along one best path, from its end."""
    i = len(x)
    place = batch.ends[lane]
    q = 0
    while not (batch.is_live[i, q] and batch.alpha[i, q, place] + batch.final[q] == batch.total[lane]):
        q += 1
    batch.by_final[q] += seed
    while i or q or place >= LANES:
        for e in range(moves.into[q, 0], moves.into[q, 1]):
            row = _row_of(moves, batch, x, i, e)
            if row < 0 or place < moves.shift[e]:
                continue
            before = batch.alpha[i - moves.on_x[e], moves.source[e], place - moves.shift[e]]
            if before + batch.profile[row, place] == batch.alpha[i, q, place]:
                batch.by_profile[row, place] += seed
                i -= moves.on_x[e]
                q = moves.source[e]
                place -= moves.shift[e]
                break


@inline
def _backward_rows(moves: StringMoves, batch: _StringBatch, x: np.ndarray, factors: np.ndarray) -> None:
    """Add α[source] × flow[target] to `by_profile`, where the flow is β times each lane's factor."""
    alpha, flows, profile, by_profile = batch.vectors
    for q in range(len(batch.final)):
        _fill(batch.flow[len(x) % 2, q], 0.0)
        for lane in range(LANES if batch.is_live[len(x), q] else 0):
            flow = factors[lane] * batch.final[q]
            batch.flow[len(x) % 2, q, batch.ends[lane]] = flow
            batch.by_final[q] += flow * batch.alpha[len(x), q, batch.ends[lane]]
    for i in range(len(x), -1, -1):
        for q in range(len(batch.final)):
            if i and batch.is_live[i - 1, q]:
                _fill(batch.flow[(i - 1) % 2, q], 0.0)
        for e in range(len(moves.source) - 1, -1, -1):
            row = _row_of(moves, batch, x, i, e)
            if row < 0:
                continue
            source, target, weights, count = _spans(moves, batch, e, row, (i - moves.on_x[e]) % 2, i % 2)
            reached = _spans(moves, batch, e, row, i - moves.on_x[e], i)[0]
            for k in range(count - 1, -1, -1):
                after = load(flows, target + k)
                store(
                    flows,
                    source + k,
                    add(load(flows, source + k), multiply(load(profile, weights + k), after)),
                )
                term = multiply(load(alpha, reached + k), after)
                store(by_profile, weights + k, add(load(by_profile, weights + k), term))


@inline
def _pass_back_sums(moves: StringMoves, batch: _StringBatch, x: np.ndarray, seeds: np.ndarray) -> bool:
    """Take the lanes whose sums are in range, and clear their seeds. Return False if a path was lost to underflow.

    Such a path is missing from the sum, but not from the flow that comes back to the start.
    """
    factors = batch.total
    for lane in range(LANES):
        if 1 / _RANGE < batch.total[lane] < _RANGE:
            factors[lane] = seeds[lane] / batch.total[lane]
            continue
        if batch.total[lane] != 0:  # It may hold infinities, which no factor of 0 would cancel.
            for i in range(len(x) + 1):
                for q in range(len(batch.final)):
                    for place in range(lane, batch.alpha.shape[2] if batch.is_live[i, q] else 0, LANES):
                        batch.alpha[i, q, place] = 0
        factors[lane] = 0
    _backward_rows(moves, batch, x, factors)
    for lane in range(LANES):
        if factors[lane]:
            if not abs(batch.flow[0, 0, lane] - seeds[lane]) <= 1e-9 * abs(seeds[lane]):
                return False
            seeds[lane] = 0
    return True


@hot
def _sweep_strings(
    moves: StringMoves,
    batch: _StringBatch,
    mode: int,
    strings: tuple[np.ndarray, np.ndarray],
    xs: np.ndarray,
    seeds: np.ndarray,
    stop: np.ndarray,
) -> bool:
    """Sweep each string of `xs` with its row of seeds, and clear those that are done. Return whether all is exact."""
    label, first = strings
    for k in range(len(xs)):
        x = label[first[xs[k]] : first[xs[k] + 1]]
        is_wanted = False
        for seed in seeds[k]:
            is_wanted |= seed != 0
        if not is_wanted or is_set(stop):
            continue
        if mode == REAL:
            _forward_rows(moves, batch, x, REAL)
            if not _pass_back_sums(moves, batch, x, seeds[k]):
                return False
            continue
        _forward_rows(moves, batch, x, TROPICAL)
        for lane in range(LANES):
            if seeds[k, lane] and batch.total[lane] < np.inf:
                _trace_lane(moves, batch, x, lane, seeds[k, lane])
            seeds[k, lane] = 0
    return True
