"""The inner loops of a tile: the kernel between some training nodes (rows) and a query's nodes (columns).

`token_products` makes a table of single tokens' inner products, and `polynomial_rows` the tile's rows from it. A tile
is seldom needed whole. So each row goes to a `Sink` while it is in the processor's cache: it is added to the sums
of the few labels for which its node has a coefficient, and is kept only on request. `drain` does the same with a
tile that is already computed.

A query's tokens are cut into as many stretches as a SIMD vector has lanes, and vector p holds the p-th token of each.
The tokens at one offset from those are then simply another vector.
"""

from typing import NamedTuple

import numpy as np

from rationalkernels.support.jit import inline, jit_with
from rationalkernels.support.vectors import add, load, multiply, spread, store

_loop = jit_with(_nrt=False, fastmath={"contract"})
"""As `jit.hot`. Reference counts on the slices would cost as much as the sums."""
STEP = 4
"""How many vectors a loop keeps in registers. A tile's row has a multiple of this many."""


class Coefficients(NamedTuple):
    """Node n has the coefficient `values[n, i]` for the label `labels[n, i]`, for each i below `counts[n]`."""

    counts: np.ndarray
    labels: np.ndarray
    values: np.ndarray

    @classmethod
    def zeros(cls, nodes: int) -> "Coefficients":
        """No coefficients for this many nodes."""
        return cls(np.zeros(nodes, np.int32), np.zeros((nodes, 0), np.int32), np.zeros((nodes, 0)))

    def with_rows(self, nodes: np.ndarray, matrix: np.ndarray) -> "Coefficients":
        """These nodes get the rows of a matrix over the labels. The arrays are reused if they are wide enough."""
        rows, columns = np.nonzero(matrix != 0)
        sizes = np.bincount(rows, minlength=len(nodes))
        counts, labels, values = self
        if (lacking := sizes.max(initial=0) - labels.shape[1]) > 0:
            labels = np.pad(labels, ((0, 0), (0, lacking)))
            values = np.pad(values, ((0, 0), (0, lacking)))
        places = nodes[rows], np.arange(len(rows)) - (np.cumsum(sizes) - sizes)[rows]
        counts[nodes] = sizes
        labels[places] = columns
        values[places] = matrix[rows, columns]
        return Coefficients(counts, labels, values)


class Sink(NamedTuple):
    """Row i of a tile has the `coefficients` of `nodes[i]`, and is copied to `kept[places[i]]` unless that is -1."""

    nodes: np.ndarray
    coefficients: Coefficients
    label_count: int
    places: np.ndarray
    kept: np.ndarray

    @classmethod
    def keeping_all(cls, kept: np.ndarray) -> "Sink":
        """The sink that sums nothing, and makes `kept` the tile."""
        return cls(np.zeros(len(kept), np.int64), Coefficients.zeros(1), 0, np.arange(len(kept)), kept)


class TokenFeatures(NamedTuple):
    """A CSR matrix with a row for each distinct type."""

    starts: np.ndarray
    features: np.ndarray
    values: np.ndarray


class TokenPostings(NamedTuple):
    """A query's tokens by feature. Slot s is `dense[s]` if there is one, else a list of tokens and values."""

    slots: np.ndarray
    """Each feature's slot, or -1; the last entry stands for all further features."""
    dense: np.ndarray
    starts: np.ndarray
    tokens: np.ndarray
    values: np.ndarray


class WindowTerms(NamedTuple):
    """The inner product of row τ's window and the window that begins in the query's vector p is

    Σ_k weights[k] · table[windows[τ, k], p + shifts[k]].
    """

    table: np.ndarray
    windows: np.ndarray
    weights: np.ndarray
    shifts: np.ndarray


class Polynomial(NamedTuple):
    """k_x(τ, t) = ((constant + the windows' inner product) · row_scale[τ] · column_scale[t])^degree."""

    constant: np.ndarray
    row_scale: np.ndarray
    column_scale: np.ndarray
    degree: int


@_loop
def renumber(
    padded: np.ndarray, begins: np.ndarray, numbers: np.ndarray, needed: np.ndarray, windows: np.ndarray
) -> int:
    """List the distinct tokens of some windows in `needed`, and return their count.

    `windows[n]` becomes the window at `padded[begins[n]:]`, as indices into them. `numbers` has a zero for each token.
    """
    found = 0
    for node in range(len(begins)):
        for offset in range(windows.shape[1]):
            token = padded[begins[node] + offset]
            if not numbers[token]:
                needed[found] = token
                found += 1
                numbers[token] = found
            windows[node, offset] = numbers[token] - 1
    return found


@inline
def _plus_scaled(total: np.ndarray, factor: np.ndarray, vectors: np.ndarray, at: int) -> np.ndarray:
    return add(total, multiply(factor, load(vectors, at)))


@_loop
def token_products(
    rows: TokenFeatures, needed: np.ndarray, index: TokenPostings, out: np.ndarray, vectors: np.ndarray
) -> None:
    """out[i, t] = ⟨x[needed[i]], x[t]⟩ for each token t of the index. `vectors` is `out`, with a row per vector."""
    slots, dense, starts, tokens, values = index
    length = out.shape[1] // vectors.shape[1]
    for i in range(len(needed)):
        products = out[i]
        for t in range(len(products)):
            products[t] = 0
        for entry in range(rows.starts[needed[i]], rows.starts[needed[i] + 1]):
            slot = slots[min(int(rows.features[entry]), len(slots) - 1)]
            if slot >= len(dense):
                value = rows.values[entry]
                for at in range(starts[slot], starts[slot + 1]):
                    products[tokens[at]] += value * values[at]
            elif slot >= 0:
                factor = spread(rows.values, entry)
                for p in range(length):
                    at = i * length + p
                    store(vectors, at, _plus_scaled(load(vectors, at), factor, dense[slot], p))


@inline
def _add_scaled(values: np.ndarray, factor: float, total: np.ndarray) -> None:
    for t in range(len(total)):
        total[t] += factor * values[t]


@inline
def _pass_on(row: np.ndarray, i: int, columns: np.ndarray, sink: Sink, sums: np.ndarray) -> None:
    counts, labels, values = sink.coefficients
    node = sink.nodes[i]
    for at in range(counts[node]):
        _add_scaled(row, sums.dtype.type(values[node, at]), sums[labels[node, at]])
    if sink.places[i] >= 0:
        kept = sink.kept[sink.places[i]]
        for t in range(len(columns)):
            kept[t] = row[columns[t]]


@inline
def _power(total: np.ndarray, kernel: Polynomial, tau: int, p: int) -> np.ndarray:
    base = multiply(total, multiply(spread(kernel.row_scale, tau), load(kernel.column_scale, p)))
    value = base
    for _ in range(kernel.degree - 1):
        value = multiply(value, base)
    return value


@inline
def _polynomial_row(terms: WindowTerms, kernel: Polynomial, tau: int, out: np.ndarray) -> None:
    table, windows, weights, shifts = terms
    for p in range(0, len(out), STEP):
        a = b = c = d = spread(kernel.constant, 0)
        for k in range(len(weights)):
            products = table[windows[tau, k]]
            weight = spread(weights, k)
            at = p + shifts[k]
            a = _plus_scaled(a, weight, products, at)
            b = _plus_scaled(b, weight, products, at + 1)
            c = _plus_scaled(c, weight, products, at + 2)
            d = _plus_scaled(d, weight, products, at + 3)
        store(out, p, _power(a, kernel, tau, p))
        store(out, p + 1, _power(b, kernel, tau, p + 1))
        store(out, p + 2, _power(c, kernel, tau, p + 2))
        store(out, p + 3, _power(d, kernel, tau, p + 3))


@_loop
def polynomial_rows(
    terms: WindowTerms,
    kernel: Polynomial,
    columns: np.ndarray,
    sink: Sink,
    sums: np.ndarray,
    row: np.ndarray,
    vectors: np.ndarray,
) -> None:
    """Compute k_x for a window at each of the query's tokens, and add it to `sums[label, token]` for the sink.

    The sink keeps only the `columns`. The other windows are computed because skipping them would cost more.
    `row` is room for one row, and `vectors` is the same memory with a row per vector.
    """
    for tau in range(len(terms.windows)):
        _polynomial_row(terms, kernel, tau, vectors)
        _pass_on(row, tau, columns, sink, sums)


@_loop
def drain(tile: np.ndarray, columns: np.ndarray, sink: Sink, sums: np.ndarray) -> None:
    """Add the rows of a tile to `sums[label, column]` for the sink, which keeps only the `columns`."""
    for i in range(len(tile)):
        _pass_on(tile[i], i, columns, sink, sums)
