"""The kernel k_x between tokens: `PolynomialTokens` by default, `CustomTokens` around a user's function.

A token kernel has three methods. `prepare(nodes)` readies nodes as the rows of a tile, and `transposed(rows)` readies
the same nodes as its columns. `tile(rows, columns, which)` returns k_x between the rows `which` and all columns.

A window's inner product is a weighted sum of single tokens' inner products. So `PolynomialTokens` first makes a
table of those, between each distinct token that the rows' windows hold and each token of the columns: through an
inverted index for sparse features, and as a matrix product for vectors. A row of the tile is then a sum of a few
shifted rows of the table, whatever the number of features. `tiles` has those loops.
"""

from collections import namedtuple
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rationalkernels.labeling.alignment import aligned_empty, aligned_zeros
from rationalkernels.labeling.kernel import tiles
from rationalkernels.labeling.kernel.settings import KernelSettings
from rationalkernels.labeling.kernel.tiles import (
    Sink,
    TableLayout,
    TokenFeatures,
    TokenPolynomial,
    TokenPostings,
    WindowTerms,
)
from rationalkernels.labeling.nodes import Nodes
from rationalkernels.support.errors import LimitError, RationalKernelsError
from rationalkernels.support.vectors import BYTES

_DENSE_SHARE = 1 / 12
"""A feature that this share of the columns have is added as a whole row, which SIMD does faster than a scatter."""
_COLUMNS_PER_PART = 2048
"""In labeling. A wider table spreads the cost of looking up a token's features; a narrower one stays in the cache."""


_Rows = namedtuple("_Rows", "starts features values begins scale")
"""Released pickles of a labeler that has predicted hold these, in a cache that is dropped."""


class _Tokens(NamedTuple):
    """The structures end to end with padding around each, as indices into the `distinct` types or vectors."""

    distinct: np.ndarray
    padded: np.ndarray

    @classmethod
    def of(cls, padded: np.ndarray) -> "_Tokens":
        distinct, inverse = np.unique(padded, return_inverse=True)
        return cls(distinct, inverse.astype(np.uint32))

    def layout(self, begins: np.ndarray, shifts: np.ndarray, reuses: bool) -> TableLayout:
        """The rows of a table for the tokens at these consecutive shifts from `begins`."""
        return TableLayout(
            *tiles.lay_out(self.padded, begins + shifts[0], len(shifts), len(self.distinct), reuses)
        )


class _Prepared(NamedTuple):
    """Nodes as the rows of a tile."""

    begins: np.ndarray
    """Where each node's window begins among the padded tokens. It is as wide as the wider of the two windows."""
    width: int
    types: _Tokens
    features: TokenFeatures
    vectors: _Tokens | None
    matrix: np.ndarray
    """All the vectors of the data set."""
    scale: np.ndarray
    """The factor that normalizes each node, before the power is taken."""

    def packed(self, which: Any) -> np.ndarray:
        """Where the windows of the nodes `which`, in rising order, begin if all other tokens are left out."""
        begins = self.begins[which]
        return np.cumsum(np.minimum(np.diff(begins, prepend=begins[0]), self.width))


class _Query(NamedTuple):
    """Nodes as the columns of a tile: the tokens of their windows, and where each window begins."""

    begins: np.ndarray
    postings: TokenPostings
    vectors: np.ndarray
    """The distinct ones."""
    vector_rows: np.ndarray
    scale: np.ndarray
    """The factor that normalizes the window at each token, or 0 if it is no node's."""


class PolynomialTokens:
    """k_x(τ, t) = (constant + Σ_o weights[o] ⟨x[τ+o], x[t+o]⟩)^degree over the offsets o of a window.

    The tokens' vectors add a like sum, with `vector_weights`. Values are computed in `dtype`.
    """

    def __init__(self, settings: KernelSettings, dtype: type) -> None:
        self.degree = int(settings.degree)
        self.constant = float(settings.constant)
        self.normalize = bool(settings.normalize)
        self.dtype = dtype
        self.lanes = BYTES // np.dtype(dtype).itemsize
        self.weights: np.ndarray = np.array(settings.window, dtype)
        self.vector_weights: np.ndarray = np.array(settings.vector_window, dtype)

    def prepare(self, nodes: Nodes) -> _Prepared:
        """The nodes' windows, the features of the distinct tokens in them, and the normalizing factors."""
        width = max(len(self.weights), 1 if nodes.dense is None else len(self.vector_weights))
        padded, begins = nodes.padded(width // 2)
        types = _Tokens.of(padded)
        rows = nodes.vectors[types.distinct]
        vectors = None
        matrix = np.empty((0, 0))
        with np.errstate(all="ignore"):
            squares = _window_sums(rows.power(2).sum(axis=1)[types.padded], self.weights, begins, width)
            if nodes.dense is not None:
                vectors = _Tokens.of(nodes.padded(width // 2, nodes.dense.rows)[0])
                matrix = nodes.dense.matrix
                own = _squares(matrix, vectors.distinct)[vectors.padded]
                squares += _window_sums(own, self.vector_weights, begins, width)
        if not (squares < np.finfo(self.dtype).max / 4).all():
            raise LimitError("the kernel's values exceed the range of a float. Scale the features.")
        scale = (self.constant + squares) ** -0.5 if self.normalize else np.ones(len(nodes))
        features = TokenFeatures(
            rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), rows.data.astype(self.dtype)
        )
        return _Prepared(begins, width, types, features, vectors, matrix, scale.astype(self.dtype))

    def distinct(self, rows: _Prepared) -> tuple[list[np.ndarray], np.ndarray]:
        """The first node with each distinct window, in parts that suit a tile; and each node's index among them."""
        places = rows.begins[:, None] + np.arange(rows.width)
        windows = np.hstack([each.padded[places] for each in (rows.types, rows.vectors) if each is not None])
        keys = windows.view(f"V{windows[0].nbytes}").ravel()
        _, firsts, inverse = np.unique(keys, return_index=True, return_inverse=True)
        nodes = np.sort(firsts)
        parts = np.split(nodes, np.flatnonzero(np.diff(rows.packed(nodes) // _COLUMNS_PER_PART)) + 1)
        return parts, np.searchsorted(nodes, firsts)[inverse]

    def transposed(self, rows: _Prepared, which: Any = slice(None)) -> _Query:
        """The nodes `which`, in rising order, with an inverted index of their tokens' features."""
        packed = rows.packed(which)
        stretch = (int(packed[-1]) // (tiles.STEP * self.lanes) + 1) * tiles.STEP
        lane, vector = np.divmod(packed, stretch)
        begins = (vector * self.lanes + lane).astype(np.uint32)
        scale = aligned_zeros((stretch, self.lanes), self.dtype)
        scale.flat[begins] = rows.scale[which]
        offsets = np.arange(rows.width)
        places = np.zeros((stretch + rows.width - 1) * self.lanes, np.int64)
        places[begins[:, None] + offsets * self.lanes] = rows.begins[which, None] + offsets
        postings = _inverted(rows.features, rows.types.padded[places], self.lanes)
        if rows.vectors is None:
            return _Query(begins, postings, rows.matrix, places[:0], scale)
        needed, vector_rows = np.unique(rows.vectors.padded[places], return_inverse=True)
        vectors = rows.matrix[rows.vectors.distinct[needed]].astype(self.dtype, copy=False)
        return _Query(begins, postings, vectors, vector_rows, scale)

    def tile(self, rows: _Prepared, columns: _Query, which: Any = slice(None)) -> np.ndarray:
        """k_x between the nodes `which` of the rows and each node of the columns."""
        values: np.ndarray = np.empty((len(rows.begins[which]), len(columns.begins)), self.dtype)
        self.sums(rows, columns, which, Sink.keeping_all(values))
        return values

    def sums(self, rows: _Prepared, columns: _Query, which: Any, sink: Sink) -> np.ndarray:
        """Pass the rows of `tile` to the sink. Returns their sums, with a row per label and a column per node."""
        constant: np.ndarray = np.array([self.constant], self.dtype)
        kernel = TokenPolynomial(constant, rows.scale[which], columns.scale, self.degree)
        sums = aligned_zeros((sink.label_count, columns.scale.size), self.dtype)
        row = aligned_empty(columns.scale.shape, self.dtype)
        terms = self._terms(rows, columns, which)
        tiles.polynomial_rows(terms, kernel, columns.begins, sink, sums, row.ravel(), row)
        return sums[:, columns.begins]

    def _terms(self, rows: _Prepared, columns: _Query, which: Any) -> WindowTerms:
        """One table for the tokens in the windows of the nodes `which`: first their types, then their vectors."""
        weights = self.weights
        shifts = _shifts(weights, rows.width)
        layout = rows.types.layout(rows.begins[which], shifts, reuses=True)
        height = int(layout.places.max(initial=0)) + 1
        length = columns.postings.dense.shape[1] * self.lanes
        if rows.vectors is None:
            table = aligned_empty((height, length), self.dtype)
        else:
            more_shifts = _shifts(self.vector_weights, rows.width)
            more = rows.vectors.layout(rows.begins[which], more_shifts, reuses=False)
            table = aligned_empty((height + len(more.tokens), length), self.dtype)
            products = rows.matrix[rows.vectors.distinct[more.tokens]] @ columns.vectors.T
            products.take(columns.vector_rows, axis=1, out=table[height:], mode="clip")
            weights = np.concatenate([weights, self.vector_weights])
            shifts = np.concatenate([shifts, more_shifts])
            layout = layout._replace(windows=np.hstack([layout.windows, more.windows + np.uint32(height)]))
        vectors = table.reshape(len(table), -1, self.lanes)
        return WindowTerms(vectors, table, layout, weights, shifts, rows.features, columns.postings)


def _shifts(weights: np.ndarray, width: int) -> np.ndarray:
    """The place of each weight in the middle of a window of this width."""
    return np.arange(len(weights)) + (width - len(weights)) // 2


def _window_sums(values: np.ndarray, weights: np.ndarray, begins: np.ndarray, width: int) -> np.ndarray:
    """The weighted sum of the padded tokens' values in the middle of each window."""
    return np.correlate(values, weights)[begins + _shifts(weights, width)[0]] if len(begins) else np.empty(0)


def _squares(matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The squared length of each of these rows, a few at a time so that a large matrix is not copied."""
    parts = (matrix[some] for some in np.array_split(rows, len(rows) // 4096 + 1))
    return np.concatenate([np.einsum("ij,ij->i", part, part, dtype=float) for part in parts])


def _inverted(rows: TokenFeatures, padded: np.ndarray, lanes: int) -> TokenPostings:
    """An inverted index of the padded tokens, with the most frequent features first."""
    starts = rows.starts[padded].astype(np.int64)
    sizes = rows.starts[padded + 1] - starts
    tokens = np.repeat(np.arange(len(padded), dtype=np.uint32), sizes)
    entries = np.arange(len(tokens)) + (starts - np.cumsum(sizes) + sizes)[tokens]
    values = rows.values[entries]
    features, inverse, counts = np.unique(rows.features[entries], return_inverse=True, return_counts=True)
    by_count = np.argsort(-counts, kind="stable")
    slots = np.full(int(features.max(initial=0)) + 2, -1, dtype=np.int32)
    slots[features[by_count]] = np.arange(len(features))
    entry_slots = slots[features][inverse]
    dense_count = int(np.count_nonzero(counts > _DENSE_SHARE * len(padded)))
    dense = aligned_zeros((dense_count, len(padded)), values.dtype)
    common = entry_slots < len(dense)
    dense[entry_slots[common], tokens[common]] = values[common]
    order = np.argsort(entry_slots, kind="stable")
    list_starts = np.cumsum([0, *counts[by_count]]).astype(np.uint32)
    return TokenPostings(
        slots,
        dense.reshape(len(dense), len(padded) // lanes, lanes),
        list_starts,
        tokens[order],
        values[order],
    )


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
