"""The pairwise engine's loop for the kernels of `windows`, where all possible windows are few enough to list.

The *spectrum* of a string x has, for each possible window u, the sum of f(agreements of u and v) over the windows v of
x. The kernel's value for x and y is the sum of x's spectrum over the windows of y. So a pair takes O(|y|), and a
spectrum O(length × mismatches) for each possible window. `codes_of` numbers the windows, and `values` computes a block.
"""

import math
from functools import partial

import numpy as np

from rationalkernels.automata.graphs import owners
from rationalkernels.engines.pairwise.windows import Profile, Strands
from rationalkernels.support.jit import inline, jit
from rationalkernels.support.threads import run_stoppable
from rationalkernels.support.vectors import BYTES, add, is_set, load, spread, store

_SECONDS_PER_COUNT = 2e-10
_SECONDS_PER_WINDOW = 2e-9  # to look it up in the spectra of a batch
_CACHED_BYTES = 500_000


def _mismatches(profile: Profile) -> int:
    """The most places in which two windows that count may differ."""
    return profile.length - int(profile.agreements.min())


def weights_of(profile: Profile, strands: Strands) -> np.ndarray:
    """Return f by the number of mismatches: in float32 if it is whole, but for rounding, and all sums are exact."""
    weights = np.zeros(_mismatches(profile) + 1)
    weights[profile.length - profile.agreements.astype(int)] = profile.weight
    is_whole = np.allclose(weights, weights.round(), rtol=1e-13, atol=0)
    largest_sum = weights.max() * float(np.diff(strands.first).max(initial=0)) ** 2
    return weights.round().astype(np.float32) if is_whole and largest_sum < 2**24 else weights


def lanes_for(weights: np.ndarray) -> int:
    """Return the number of strands whose spectra lie side by side, in two vectors."""
    return 2 * BYTES // weights.itemsize


def bytes_per_batch(weights: np.ndarray, length: int, symbols: int) -> int:
    """Return the working memory, for windows of this length over so many symbols."""
    return symbols**length * lanes_for(weights) * (weights.itemsize + 4 * (len(weights) + 1))


def seconds(weights: np.ndarray, length: int, symbols: int, strands: float, windows: float) -> float:
    """Return the estimated time for so many strands x, each of which meets so many windows of y."""
    lanes = lanes_for(weights)
    passes = length * (len(weights) - 1) + len(weights) + 1
    per_batch = _SECONDS_PER_COUNT * passes * lanes * symbols**length + _SECONDS_PER_WINDOW * windows
    slowdown = 1 if bytes_per_batch(weights, length, symbols) < _CACHED_BYTES else 1.5
    return slowdown * per_batch * math.ceil(strands / lanes)


def codes_of(strands: Strands, length: int, symbols: int) -> np.ndarray:
    """Return the number of the window that begins at each position, with its symbols as digits.

    It is arbitrary where the strand ends before the window does.
    """
    digits = np.append(strands.symbol - 1, np.zeros(length, np.uint8))
    codes = np.zeros(len(strands.symbol), np.uint32)
    for place in range(length):
        codes *= symbols
        codes += digits[place : place + len(codes)]
    return codes


def values(
    strands: Strands,
    codes: np.ndarray,
    weights: np.ndarray,
    length: int,
    symbols: int,
    rows: slice,
    columns: slice,
) -> np.ndarray:
    """Return the matrix of kernel values between two ranges of items."""
    row_first, column_first = (strands.first_strand[side.start : side.stop + 1] for side in (rows, columns))
    result = np.zeros((len(column_first) - 1, len(row_first) - 1))
    xs = row_first[0], owners(row_first)
    ys = column_first[0], owners(column_first)
    windows = strands.first[column_first[-1]] - strands.first[column_first[0]]
    loop = partial(_add_values, strands, codes, length, symbols, weights, xs, ys, result)
    run_stoppable(loop, seconds(weights, length, symbols, len(xs[1]), windows))
    return np.ascontiguousarray(result.T)


@inline
def _change_one_place(fewer: np.ndarray, more: np.ndarray, run: int, symbols: int, total: np.ndarray) -> None:
    """more[u] += fewer[v], for each window v that differs from u in just the place whose digit has the stride `run`."""
    for group in range(0, len(fewer), run * symbols):
        for k in range(run):
            total[k] = 0
        for symbol in range(symbols):
            own = fewer[group + symbol * run :]
            for k in range(run):
                total[k] += own[k]
        for symbol in range(symbols):
            own = fewer[group + symbol * run :]
            into = more[group + symbol * run :]
            for k in range(run):
                into[k] += total[k] - own[k]


@jit
def _add_values(
    strands: Strands,
    codes: np.ndarray,
    length: int,
    symbols: int,
    weights: np.ndarray,
    xs: tuple,
    ys: tuple,
    result: np.ndarray,
    stop: np.ndarray,
) -> None:
    """Add the value of each pair of strands to `result`. `weights` is f by the number of mismatches.

    `xs` holds a first strand and the column of each from there on, and `ys` the same for the rows. After p places,
    `counts[d]` has for each u the windows of x that differ from it in d of those places, and in no other.
    """
    first = strands.first
    width = 2 * BYTES // weights.itemsize
    size = symbols**length * width
    counts = np.empty((len(weights), size), np.int32)
    total = np.empty(size // symbols, np.int32)
    spectra = np.empty(size, weights.dtype)
    table = spectra.reshape((size // (width // 2), width // 2))
    sums = np.empty(width, weights.dtype)
    halves = sums.reshape((2, width // 2))
    zero = spread(np.zeros(1, weights.dtype), 0)
    for batch in range(0, len(xs[1]), width):
        lanes = min(width, len(xs[1]) - batch)
        begin = xs[0] + batch
        own_columns = xs[1][batch:]
        own_weights = strands.weight[begin:]
        counts.fill(0)
        for lane in range(lanes):
            for at in range(first[begin + lane], first[begin + lane + 1] - length + 1):
                counts[0, codes[at] * width + lane] += 1
        run = width
        for place in range(length):
            if is_set(stop):
                return
            for d in range(min(place + 1, len(weights) - 1), 0, -1):
                _change_one_place(counts[d - 1], counts[d], run, symbols, total)
            run *= symbols
        spectra.fill(0)
        for d in range(len(weights)):
            weight = weights[d]
            level = counts[d]
            for k in range(size):
                spectra[k] += weight * weights.dtype.type(level[k])
        for k in range(len(ys[1])):
            if is_set(stop):
                return
            y = ys[0] + k
            low = high = zero
            for at in range(np.uint64(first[y]), np.uint64(max(first[y], first[y + 1] - length + 1))):
                low = add(low, load(table, 2 * codes[at]))
                high = add(high, load(table, 2 * codes[at] + 1))
            store(halves, 0, low)
            store(halves, 1, high)
            row = result[ys[1][k]]
            for lane in range(lanes):
                row[np.uint64(own_columns[lane])] += sums[lane] * (own_weights[lane] * strands.weight[y])
