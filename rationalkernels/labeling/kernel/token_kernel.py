"""The kernel k_x between tokens: `PolynomialTokens` by default, `CustomTokens` around a user's function.

A token kernel has three methods. `prepare(nodes)` readies nodes as the rows of a tile, and `transposed(rows)` readies
the same nodes as its columns. `tile(rows, columns, which)` returns k_x between the rows `which` and all columns.

A window's inner product is a weighted sum of single tokens' inner products. So `PolynomialTokens` first makes a
table of those, between each distinct token that the rows' windows hold and each token of the columns: through an
inverted index for sparse features, and as a matrix product for vectors. A row of the tile is then a sum of a few
shifted rows of the table, whatever the number of features.
"""

from collections import namedtuple
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rationalkernels.labeling.kernel.settings import KernelSettings
from rationalkernels.labeling.nodes import Nodes
from rationalkernels.support.errors import LimitError, RationalKernelsError
from rationalkernels.support.jit import jit, jit_with

_DENSE_SHARE = 1 / 12
"""A feature that this share of the columns have is added as a whole row, which SIMD does faster than a scatter."""


_Rows = namedtuple("_Rows", "starts features values begins scale")
"""Released pickles of a labeler that has predicted hold these, in a cache that is dropped."""


class _Windows(NamedTuple):
    """Node n's window is `padded[begins[n]:]`, as indices into the `distinct` types or vectors."""

    distinct: np.ndarray
    padded: np.ndarray
    begins: np.ndarray

    @classmethod
    def of(cls, nodes: Nodes, types: np.ndarray, width: int) -> "_Windows":
        padded, begins = nodes.padded(width // 2, types)
        distinct, inverse = np.unique(padded, return_inverse=True)
        return cls(distinct, inverse.astype(np.uint32), begins.astype(np.uint32))

    def sums(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The weighted sum over each node's window, of a value for each distinct token."""
        return np.correlate(values[self.padded], weights)[self.begins] if len(self.begins) else np.empty(0)


class _Features(NamedTuple):
    """A CSR matrix with a row for each distinct type."""

    starts: np.ndarray
    features: np.ndarray
    values: np.ndarray


class _Prepared(NamedTuple):
    """Nodes as the rows of a tile."""

    windows: _Windows
    features: _Features
    vector_windows: _Windows | None
    matrix: np.ndarray
    """All the vectors of the data set."""
    scale: np.ndarray
    """The factor that normalizes each node, before the power is taken."""


class _Postings(NamedTuple):
    """The padded tokens by feature. Slot s is a row of `dense` if there is one, else a list of tokens and values."""

    slots: np.ndarray
    """Each feature's slot, or -1; the last entry stands for all further features."""
    dense: np.ndarray
    starts: np.ndarray
    tokens: np.ndarray
    values: np.ndarray


class _Query(NamedTuple):
    """Nodes as the columns of a tile, with the vector of each padded token."""

    prepared: _Prepared
    inverted: _Postings
    vectors: np.ndarray


class PolynomialTokens:
    """k_x(τ, t) = (constant + Σ_o weights[o] ⟨x[τ+o], x[t+o]⟩)^degree over the offsets o of a window.

    The tokens' vectors add a like sum, with `vector_weights`. Values are computed in `dtype`.
    """

    def __init__(self, settings: KernelSettings, dtype: type) -> None:
        self.degree = int(settings.degree)
        self.constant = float(settings.constant)
        self.normalize = bool(settings.normalize)
        self.dtype = dtype
        self.weights: np.ndarray = np.array(settings.window, dtype)
        self.vector_weights: np.ndarray = np.array(settings.vector_window, dtype)

    def prepare(self, nodes: Nodes) -> _Prepared:
        """The nodes' windows, the features of the distinct tokens in them, and the normalizing factors."""
        windows = _Windows.of(nodes, nodes.types, len(self.weights))
        rows = nodes.vectors[windows.distinct]
        vector_windows = None
        matrix = np.empty((0, 0))
        with np.errstate(all="ignore"):
            squares = windows.sums(rows.power(2).sum(axis=1), self.weights)
            if nodes.dense is not None:
                vector_windows = _Windows.of(nodes, nodes.dense.rows, len(self.vector_weights))
                matrix = nodes.dense.matrix
                squares += vector_windows.sums(_squares(matrix, vector_windows.distinct), self.vector_weights)
        if not (squares < np.finfo(self.dtype).max / 4).all():
            raise LimitError("the kernel's values exceed the range of a float. Scale the features.")
        scale = (self.constant + squares) ** -0.5 if self.normalize else np.ones(len(nodes))
        features = _Features(
            rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), rows.data.astype(self.dtype)
        )
        return _Prepared(windows, features, vector_windows, matrix, scale.astype(self.dtype))

    def transposed(self, rows: _Prepared) -> _Query:
        """The rows with an inverted index of their tokens' features."""
        vectors = rows.matrix
        if (windows := rows.vector_windows) is not None:
            vectors = rows.matrix[windows.distinct[windows.padded]].astype(self.dtype, copy=False)
        return _Query(rows, _inverted(rows.features, rows.windows.padded), vectors)

    def tile(self, rows: _Prepared, columns: _Query, which: Any = slice(None)) -> np.ndarray:
        """k_x between the nodes `which` of the rows and each node of the columns."""
        query = columns.prepared
        needed, windows = _needed(rows.windows, which, len(self.weights))
        table = _products(rows.features, needed, columns.inverted)
        sums = _window_sums(table, windows, self.weights, query.windows.begins)
        if rows.vector_windows is not None and query.vector_windows is not None:
            needed, windows = _needed(rows.vector_windows, which, len(self.vector_weights))
            table = rows.matrix[rows.vector_windows.distinct[needed]] @ columns.vectors.T
            sums += _window_sums(table, windows, self.vector_weights, query.vector_windows.begins)
        _raise_to_power(sums, self.constant, rows.scale[which], query.scale, self.degree)
        return sums


def _squares(matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The squared length of each of these rows, a few at a time so that a large matrix is not copied."""
    parts = (matrix[some] for some in np.array_split(rows, len(rows) // 4096 + 1))
    return np.concatenate([np.einsum("ij,ij->i", part, part, dtype=float) for part in parts])


def _inverted(rows: _Features, padded: np.ndarray) -> _Postings:
    """An inverted index of the padded tokens, with the most frequent features first."""
    starts = rows.starts.astype(np.int64)
    sizes = np.diff(starts)[padded]
    tokens = np.repeat(np.arange(len(padded), dtype=np.uint32), sizes)
    entries = np.arange(len(tokens)) + (starts[padded] - np.cumsum(sizes) + sizes)[tokens]
    values = rows.values[entries]
    features, inverse, counts = np.unique(rows.features[entries], return_inverse=True, return_counts=True)
    by_count = np.argsort(-counts, kind="stable")
    slots = np.full(int(features.max(initial=0)) + 2, -1, dtype=np.int32)
    slots[features[by_count]] = np.arange(len(features))
    entry_slots = slots[features][inverse]
    dense = np.zeros((np.count_nonzero(counts > _DENSE_SHARE * len(padded)), len(padded)), values.dtype)
    common = entry_slots < len(dense)
    dense[entry_slots[common], tokens[common]] = values[common]
    order = np.argsort(entry_slots, kind="stable")
    list_starts = np.cumsum([0, *counts[by_count]]).astype(np.uint32)
    return _Postings(slots, dense, list_starts, tokens[order], values[order])


def _needed(windows: _Windows, which: Any, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct tokens in the windows of the nodes `which`, and those windows as indices into them."""
    return _renumbered(windows.padded, windows.begins[which], width, len(windows.distinct))


@jit
def _renumbered(
    padded: np.ndarray, begins: np.ndarray, width: int, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """`_needed` for tokens below `count`, in the order in which the windows first hold them."""
    numbers = np.zeros(count, np.uint32)  # One more than a token's index, once it is met.
    needed = np.empty(count, np.uint32)
    windows = np.empty((len(begins), width), np.uint32)
    found = 0
    for node in range(len(begins)):
        for offset in range(width):
            token = padded[begins[node] + offset]
            if not numbers[token]:
                needed[found] = token
                found += 1
                numbers[token] = found
            windows[node, offset] = numbers[token] - 1
    return needed[:found], windows


@jit_with(fastmath={"contract"})
def _products(rows: _Features, needed: np.ndarray, index: _Postings) -> np.ndarray:
    """⟨x[τ], x[t]⟩ for the `needed` rows τ and all padded tokens t of the index."""
    slots, dense, starts, tokens, values = index
    out = np.empty((len(needed), dense.shape[1]), dense.dtype)
    for tau in range(len(out)):
        for t in range(dense.shape[1]):
            out[tau, t] = 0
        for entry in range(rows.starts[needed[tau]], rows.starts[needed[tau] + 1]):
            slot = slots[min(int(rows.features[entry]), len(slots) - 1)]
            value = rows.values[entry]
            if slot >= len(dense):
                for at in range(starts[slot], starts[slot + 1]):
                    out[tau, tokens[at]] += value * values[at]
            elif slot >= 0:
                for t in range(dense.shape[1]):
                    out[tau, t] += value * dense[slot, t]
    return out


@jit_with(fastmath={"contract"})
def _window_sums(
    table: np.ndarray, windows: np.ndarray, weights: np.ndarray, begins: np.ndarray
) -> np.ndarray:
    """out[τ, t] = Σ_o weights[o] · table[windows[τ, o], begins[t] + o].

    Offsets are taken three at a time, which saves two thirds of the loads and stores of the running total.
    """
    out = np.empty((len(windows), len(begins)), table.dtype)
    total = np.empty(table.shape[1] - len(weights) + 1, table.dtype)
    in_threes = len(weights) - len(weights) % 3
    for tau in range(len(out)):
        for t in range(len(total)):
            total[t] = 0
        for offset in range(0, in_threes, 3):
            first = table[windows[tau, offset], offset:]
            second = table[windows[tau, offset + 1], offset + 1 :]
            third = table[windows[tau, offset + 2], offset + 2 :]
            a = weights[offset]
            b = weights[offset + 1]
            c = weights[offset + 2]
            for t in range(len(total)):
                total[t] += a * first[t] + b * second[t] + c * third[t]
        for offset in range(in_threes, len(weights)):
            first = table[windows[tau, offset], offset:]
            a = weights[offset]
            for t in range(len(total)):
                total[t] += a * first[t]
        for t in range(len(begins)):
            out[tau, t] = total[begins[t]]
    return out


@jit
def _raise_to_power(
    sums: np.ndarray, constant: float, row_scale: np.ndarray, column_scale: np.ndarray, degree: int
) -> None:
    """sums[τ, t] = ((constant + sums[τ, t]) · row_scale[τ] · column_scale[t])^degree."""
    base = np.empty(len(column_scale), sums.dtype)
    shift = sums.dtype.type(constant)
    for tau in range(len(sums)):
        factor = row_scale[tau]
        for t in range(len(base)):
            base[t] = (shift + sums[tau, t]) * factor * column_scale[t]
            sums[tau, t] = base[t]
        for _ in range(degree - 1):
            for t in range(len(base)):
                sums[tau, t] *= base[t]


class _Distinct(NamedTuple):
    """A block's distinct tokens, the index of each node's token, and each token's normalizing factor."""

    tokens: list[Any]
    inverse: np.ndarray
    scale: np.ndarray


class CustomTokens:
    """k_x(τ, t) = function(token τ, token t), called once for each pair of distinct tokens in a tile."""

    def __init__(self, function: Callable[[Any, Any], float], normalize: bool) -> None:
        self.function = function
        self.normalize = normalize

    def prepare(self, nodes: Nodes) -> _Distinct:
        """The distinct tokens of the nodes."""
        types, inverse = np.unique(nodes.types, return_inverse=True)
        tokens = [nodes.tokens[number] for number in types]
        scale = np.ones(len(tokens))
        if self.normalize:
            squares = np.array([self.function(token, token) for token in tokens], dtype=float)
            scale = np.where(squares > 0, squares, np.inf) ** -0.5
        return _Distinct(tokens, inverse, scale)

    def transposed(self, rows: _Distinct) -> _Distinct:
        """The rows, which serve as columns unchanged."""
        return rows

    def tile(self, rows: _Distinct, columns: _Distinct, which: Any = slice(None)) -> np.ndarray:
        """k_x between the nodes `which` of the rows and each node of the columns."""
        needed, inverse = np.unique(rows.inverse[which], return_inverse=True)
        values = np.array(
            [[self.function(rows.tokens[a], b) for b in columns.tokens] for a in needed], dtype=float
        )
        if not np.isfinite(values).all():
            raise RationalKernelsError("token_kernel gave NaN or infinity. It must return finite numbers.")
        values *= np.outer(rows.scale[needed], columns.scale)
        return np.ascontiguousarray(values[np.ix_(inverse, columns.inverse)])
