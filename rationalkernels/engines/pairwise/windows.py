"""The pairwise engine's loop for transducers that compare windows by the number of places in which they agree.

Such a kernel is Σ f(agreements) over all windows of one string and all of the other: gapped k-mers, mismatches
and wildcards are of this kind. `profile_of` proves that a transducer has this form and finds f, `strands_of` lists
the items' paths, and `values` computes a block.

The count of agreements slides along each diagonal and fits in a byte. A pair takes O(|x| |y|) for each count at which
f is not zero, whatever the number of features.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.graphs import Graphs, offsets, owners, state_counts
from rationalkernels.engines.pairwise.moves import Moves, MoveTable
from rationalkernels.support.jit import hot, inline, jit
from rationalkernels.support.threads import run_stoppable
from rationalkernels.support.vectors import is_set

LANES = 32
MAX_SYMBOLS = 255
"""The most symbols that the items may have, including ε."""
_NOTHING = 255
"""A byte that is neither a symbol nor a count. It pads a row's string, as 0 pads a column's."""
_MAX_LENGTH = 254
_MAX_STATES = 1000
_MAX_ORBIT = 4
_MAX_TALLY = 252  # rows that can be tallied in a byte; a multiple of four


class Profile(NamedTuple):
    """Two windows of `length` symbols that agree in `agreements[k]` places weigh `weight[k]`; others, nothing."""

    length: int
    agreements: np.ndarray
    weight: np.ndarray


class Strands(NamedTuple):
    """The items' paths, here called strands. Item i has the strands `first_strand[i]:first_strand[i+1]`.

    Strand s spells `symbol[first[s]:first[s+1]]`, with `weight[s]`.
    """

    first_strand: np.ndarray
    first: np.ndarray
    symbol: np.ndarray
    weight: np.ndarray


def _matrix(table: MoveTable, states: int) -> np.ndarray | None:
    """The moves from state to state, if no weight depends on the symbol."""
    if (table.weight != table.weight[:, :1]).any():
        return None
    matrix = np.zeros((states, states))
    matrix[table.source, table.target] = table.weight[:, 0]
    return matrix


def _equal(a: np.ndarray, b: np.ndarray) -> bool:
    return bool((np.abs(a - b) <= 1e-13 * np.abs(b)).all())


def _orbit(at: np.ndarray, step: np.ndarray) -> list[np.ndarray] | None:
    """The weights after 0, 1, 2, ... steps, if they soon stop changing."""
    orbit = [at]
    for _ in range(_MAX_ORBIT):
        if _equal(orbit[-1] @ step, orbit[-1]):
            return orbit
        orbit.append(orbit[-1] @ step)
    return None


def _skips_freely(at: np.ndarray, first: np.ndarray, second: np.ndarray, onward: np.ndarray) -> bool:
    """Whether any steps of `first` and then of `second` change nothing that follows, and no other order is possible."""
    orbits = [_orbit(each, second) for each in _orbit(at, first) or ()]
    for orbit in orbits:
        if orbit is None or any((each @ second @ first).any() for each in orbit):
            return False
        if not all(_equal(each @ onward, at @ onward) for each in orbit):
            return False
    return bool(orbits)


def profile_of(moves: Moves) -> Profile | None:
    """Return the profile of a transducer that skips any prefixes, reads a window of both, and skips any suffixes.

    For any other transducer, return None. `moves` holds weights.

    Row k of `reached` is the weight at each state after k agreements. It must be the
    same whether the last pair of symbols agreed or an earlier one did, so that their order cannot matter.
    """
    states = len(moves.final)
    if not 0 < states <= _MAX_STATES or len(moves.exceptions.kind):
        return None
    x, y, same, different = (_matrix(table, states) for table in moves.tables)
    if x is None or y is None or same is None or different is None:
        return None
    onward = np.column_stack([same, different, moves.final])

    def skips_freely(at: np.ndarray) -> bool:
        return _skips_freely(at, x, y, onward) or _skips_freely(at, y, x, onward)

    reached = np.eye(1, states)
    if moves.final[0] or not skips_freely(reached):
        return None
    with np.errstate(over="ignore", invalid="ignore"):
        for length in range(1, _MAX_LENGTH + 1):
            agreed = reached @ same
            differed = reached @ different
            if not (np.isfinite(agreed + differed).all() and _equal(agreed[:-1], differed[1:])):
                return None
            reached = np.vstack([differed[:1], agreed])
            weight = reached @ moves.final
            if weight.any():
                ends = skips_freely(reached) and not (reached @ (same + different)).any()
                agreements = np.flatnonzero(weight)
                return Profile(length, agreements.astype(np.uint8), weight[agreements]) if ends else None
            if not reached.any() or (reached @ (x + y)).any():
                return None
    return None


def strands_of(graphs: Graphs) -> Strands | None:
    """Return the items' paths, or None if an item branches after its start state.

    This accepts strings, both strands of DNA, and weighted lists of strings.
    """
    ways = np.diff(graphs.first_arc) + np.isfinite(graphs.final)
    live = np.flatnonzero(state_counts(graphs))
    starts = graphs.first_state[live]
    ways[starts] = 1
    if (ways != 1).any():
        return None
    counts = np.zeros(len(graphs.cyclic), np.int64)
    counts[live] = graphs.first_arc[starts + 1] - graphs.first_arc[starts]
    first_strand = offsets(counts)
    lengths = np.zeros(first_strand[-1], np.int64)
    costs = np.zeros(first_strand[-1])
    _trace_strands(graphs, first_strand, lengths, costs, np.zeros(0, np.uint8))
    if lengths.sum() > 2 * len(graphs.label):  # They share long endings, which a grid would read once.
        return None
    symbol = np.empty(lengths.sum(), np.uint8)
    _trace_strands(graphs, first_strand, lengths, costs, symbol)
    return Strands(first_strand, offsets(lengths), symbol, np.exp(-costs))


@hot
def _trace_strands(
    graphs: Graphs, first_strand: np.ndarray, lengths: np.ndarray, costs: np.ndarray, symbol: np.ndarray
) -> None:
    """Find each strand's length and cost, and write its symbols unless `symbol` is empty."""
    done = 0
    for item in range(len(graphs.cyclic)):
        begin = graphs.first_state[item]
        for strand in range(first_strand[item], first_strand[item + 1]):
            arc = graphs.first_arc[begin] + strand - first_strand[item]
            length = 0
            cost = 0.0
            while True:
                if len(symbol):
                    symbol[done + length] = graphs.label[arc]
                state = begin + graphs.target[arc]
                length += 1
                cost += graphs.cost[arc]
                if graphs.final[state] < np.inf:
                    break
                arc = graphs.first_arc[state]
            lengths[strand] = length
            costs[strand] = cost + graphs.final[state]
            done += length


def seconds_per_cell(profile: Profile) -> float:
    """Return the estimated time for one position of x and one of a whole batch of y."""
    return 4e-10 * (2 + len(profile.agreements))


def bytes_for(strands: Strands, profile: Profile, columns: slice) -> int:
    """Return the working memory of `values` for these columns."""
    first = strands.first[strands.first_strand[columns.start] : strands.first_strand[columns.stop] + 1]
    return int(np.diff(first).max(initial=0)) * LANES * (6 + len(profile.agreements))


def values(strands: Strands, profile: Profile, rows: slice, columns: slice) -> np.ndarray:
    """Return the matrix of kernel values between two ranges of items."""
    row_first, column_first = (strands.first_strand[side.start : side.stop + 1] for side in (rows, columns))
    # Strands of like length share a batch, so that few lanes run idle.
    lengths = np.diff(strands.first[column_first[0] : column_first[-1] + 1])
    order = np.argsort(lengths, kind="stable")
    order = order[lengths[order] >= profile.length]
    result = np.zeros((len(row_first) - 1, len(column_first) - 1))
    xs = np.arange(row_first[0], row_first[-1]), owners(row_first)
    ys = order + column_first[0], owners(column_first)[order]
    cells = float(strands.first[row_first[-1]] - strands.first[row_first[0]]) * lengths[order[::-LANES]].sum()
    run_stoppable(partial(_add_values, strands, profile, xs, ys, result), seconds_per_cell(profile) * cells)
    return result


@inline
def _slide(
    above: np.ndarray,
    entering: np.ndarray,
    new: np.uint8,
    leaving: np.ndarray,
    old: np.uint8,
    row: np.ndarray,
) -> None:
    """Compute a row of agreements from the one above: add the pair that enters a window, drop the one that leaves."""
    for k in range(len(row)):
        row[k] = np.uint8(above[k] + (entering[k] == new) - (leaving[k] == old))


@inline
def _count(rows: np.ndarray, begin: int, agreements: int, tally: np.ndarray) -> None:
    """Tally the windows with this many agreements. It takes four rows at once, since storing the tally is slow."""
    a = rows[0, begin:]
    b = rows[1, begin:]
    c = rows[2, begin:]
    d = rows[3, begin:]
    for k in range(len(tally)):
        found = (a[k] == agreements) + (b[k] == agreements) + (c[k] == agreements) + (d[k] == agreements)
        tally[k] = np.uint8(tally[k] + found)


@inline
def _collect(tally: np.ndarray, is_whole: np.ndarray, total: np.ndarray) -> None:
    """Add up each lane's tallies, for the windows that lie wholly in its strand, and clear them."""
    for j in range(0, len(tally), LANES):
        here = tally[j:]
        whole = is_whole[j:]
        for lane in range(LANES):
            total[lane] += np.uint8(here[lane] & whole[lane])
    for k in range(len(tally)):
        tally[k] = 0


@inline
def _fill_row(row: np.ndarray, value: int) -> None:
    for k in range(len(row)):
        row[k] = value


@jit
def _add_values(
    strands: Strands, profile: Profile, xs: tuple, ys: tuple, result: np.ndarray, stop: np.ndarray
) -> None:
    """Add the value of each pair of strands to `result`.

    `xs` holds strands and the row of each, and `ys` holds strands, in order of length, and the column of each.

    The windows that end at i of x and at j of y have these agreements:

        A(i, j) = A(i−1, j−1) + [x_i = y_j] − [x_{i−length} = y_{j−length}]

    `rows` keeps the last four i. Arrays have LANES bytes for each j.
    """
    first = strands.first
    length = profile.length
    levels = len(profile.agreements)
    totals = np.empty((levels, LANES), np.int64)
    for batch in range(0, len(ys[0]), LANES):
        lanes = ys[0][batch : batch + LANES]
        # Loops over a multiple of four positions leave no remainder, which would run a few bytes at a time.
        windows = (first[lanes[-1] + 1] - first[lanes[-1]] - length + 4) // 4 * 4
        width = (windows + length + 2) // 4 * 4 * LANES
        text = np.zeros(length * LANES + width, np.uint8)
        is_whole = np.zeros(windows * LANES, np.uint8)
        rows = np.zeros((4, LANES + width), np.uint8)
        tallies = np.zeros((levels, windows * LANES), np.uint8)
        for lane, y in enumerate(lanes):
            for j in range(first[y + 1] - first[y]):
                text[(length + j) * LANES + lane] = strands.symbol[first[y] + j]
                is_whole[max(j - length + 1, 0) * LANES + lane] = 255
        for row, x in enumerate(xs[0]):
            word = strands.symbol[first[x] : first[x + 1]]
            if len(word) < length:
                continue
            totals[:] = 0
            _fill_row(rows[-length % 4], 0)
            for i in range(len(word)):
                if is_set(stop):
                    return
                done = i - length + 1
                old = word[i - length] if i >= length else np.uint8(_NOTHING)
                _slide(
                    rows[(done - 1) % 4], text[length * LANES :], word[i], text, old, rows[done % 4, LANES:]
                )
                is_last = i == len(word) - 1
                if done < 0 or not (is_last or done % 4 == 3):
                    continue
                for spare in range(done % 4 + 1, 4):
                    _fill_row(rows[spare, LANES:], _NOTHING)
                for level in range(levels):
                    _count(rows, length * LANES, profile.agreements[level], tallies[level])
                    if is_last or (done + 1) % _MAX_TALLY == 0:
                        _collect(tallies[level], is_whole, totals[level])
            for lane, y in enumerate(lanes):
                value = 0.0
                for level in range(levels):
                    value += totals[level, lane] * profile.weight[level]
                result[xs[1][row], ys[1][batch + lane]] += value * (strands.weight[x] * strands.weight[y])
