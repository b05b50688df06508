"""The inner loops of a tile: the kernel between some training nodes (rows) and a query's nodes (columns).

`polynomial_rows` makes the tile's rows from a table of single tokens' inner products, which it fills as it goes. A tile
is seldom needed whole. So each row goes to a `Sink` while it is in the processor's cache: it is added to the sums
of the few labels for which its node has a coefficient, and is kept only on request. `drain` does the same with a
tile that is already computed.

A query's tokens are cut into as many stretches as a SIMD vector has lanes, and vector p holds the p-th token of each.
The tokens at one offset from those are then simply another vector.
"""

from typing import NamedTuple

import numpy as np

from rationalkernels.support.jit import inline, jit, jit_with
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


class TableLayout(NamedTuple):
    """The table's row `places[i]` holds `tokens[i]`. The window of node n needs the first `ends[n]` to be filled."""

    tokens: np.ndarray
    places: np.ndarray
    ends: np.ndarray
    windows: np.ndarray
    """Each node's window, as rows of the table."""


class WindowTerms(NamedTuple):
    """The inner product of row τ's window and the window that begins in the query's vector p is

    Σ_k weights[k] · table[layout.windows[τ, k], p + shifts[k]].

    The rows that the `layout` lists are yet to be filled, from the `features` and the query's `postings`.
    """

    table: np.ndarray
    flat_table: np.ndarray
    """The same memory, with a number for each of the query's tokens."""
    layout: TableLayout
    weights: np.ndarray
    shifts: np.ndarray
    features: TokenFeatures
    postings: TokenPostings


class TokenPolynomial(NamedTuple):
    """k_x(τ, t) = ((constant + the windows' inner product) · row_scale[τ] · column_scale[t])^degree."""

    constant: np.ndarray
    row_scale: np.ndarray
    column_scale: np.ndarray
    degree: int


@jit
def lay_out(
    padded: np.ndarray, begins: np.ndarray, width: int, token_count: int, reuses: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The `TableLayout` for the windows at `padded[begins[n]:]`, with the tokens in the order of their first use.

    If it `reuses` rows, a token gives its row up after its last use. Most words are rare, so that the table is then
    several times smaller, and their rows never leave the processor's cache.
    """
    last_use = np.full(token_count, -1, np.int32)
    for node in range(len(begins) if reuses else 0):
        for offset in range(width):
            last_use[padded[begins[node] + offset]] = node
    place_of = np.full(token_count, -1, np.int32)
    free = np.arange(token_count - 1, -1, -1)
    free_count = token_count
    tokens = np.empty(token_count, np.uint32)
    places = np.empty(token_count, np.uint32)
    ends = np.empty(len(begins), np.uint32)
    windows = np.empty((len(begins), width), np.uint32)
    found = 0
    for node in range(len(begins)):
        for offset in range(width):
            token = padded[begins[node] + offset]
            if place_of[token] < 0:
                free_count -= 1
                place_of[token] = free[free_count]
                tokens[found] = token
                places[found] = place_of[token]
                found += 1
            windows[node, offset] = place_of[token]
        ends[node] = found
        for offset in range(width):
            token = padded[begins[node] + offset]
            if last_use[token] == node:
                last_use[token] = -1
                free[free_count] = place_of[token]
                free_count += 1
    return tokens[:found], places[:found], ends, windows


@inline
def _plus_scaled(total: np.ndarray, factor: np.ndarray, vectors: np.ndarray, at: int) -> np.ndarray:
    return add(total, multiply(factor, load(vectors, at)))


@inline
def _token_products(
    rows: TokenFeatures, token: int, index: TokenPostings, out: np.ndarray, vectors: np.ndarray
) -> None:
    """out[t] = ⟨x[token], x[t]⟩ for each token t of the index. `vectors` is `out`, with a row per vector."""
    slots, dense, starts, tokens, values = index
    for t in range(len(out)):
        out[t] = 0
    for entry in range(rows.starts[token], rows.starts[token + 1]):
        slot = slots[min(int(rows.features[entry]), len(slots) - 1)]
        if slot >= len(dense):
            value = rows.values[entry]
            for at in range(starts[slot], starts[slot + 1]):
                out[tokens[at]] += value * values[at]
        elif slot >= 0:
            factor = spread(rows.values, entry)
            common = dense[slot]
            for p in range(len(vectors)):
                store(vectors, p, _plus_scaled(load(vectors, p), factor, common, p))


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
def _power(total: np.ndarray, kernel: TokenPolynomial, tau: int, p: int) -> np.ndarray:
    base = multiply(total, multiply(spread(kernel.row_scale, tau), load(kernel.column_scale, p)))
    value = base
    for _ in range(kernel.degree - 1):
        value = multiply(value, base)
    return value


@inline
def _polynomial_row(terms: WindowTerms, kernel: TokenPolynomial, tau: int, out: np.ndarray) -> None:
    for p in range(0, len(out), STEP):
        a = b = c = d = spread(kernel.constant, 0)
        for k in range(len(terms.weights)):
            products = terms.table[terms.layout.windows[tau, k]]
            weight = spread(terms.weights, k)
            at = p + terms.shifts[k]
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
    kernel: TokenPolynomial,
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
    tokens, places, ends, _ = terms.layout
    filled = 0
    for tau in range(len(ends)):
        while filled < ends[tau]:
            place = places[filled]
            _token_products(
                terms.features, tokens[filled], terms.postings, terms.flat_table[place], terms.table[place]
            )
            filled += 1
        _polynomial_row(terms, kernel, tau, vectors)
        _pass_on(row, tau, columns, sink, sums)


@_loop
def drain(tile: np.ndarray, columns: np.ndarray, sink: Sink, sums: np.ndarray) -> None:
    """Add the rows of a tile to `sums[label, column]` for the sink, which keeps only the `columns`."""
    for i in range(len(tile)):
        _pass_on(tile[i], i, columns, sink, sums)
