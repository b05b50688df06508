"""The kernel k_x between tokens: `PolynomialTokens` by default, `CustomTokens` around a user's function.

A token kernel has three methods. `prepare(nodes)` readies a block's nodes as the rows of a tile, `transposed(rows)`
readies the same nodes as its columns, and `tile(rows, columns)` returns the matrix of k_x between the two.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from rationalkernels.labeling.nodes import Nodes
from rationalkernels.support.errors import RationalKernelsError
from rationalkernels.support.jit import jit_with

_DENSE_SHARE = 1 / 12
"""A feature that this share of the columns have is added as a whole row, which SIMD does faster than a scatter."""


class _Rows(NamedTuple):
    """The padded tokens' feature vectors, as a CSR matrix."""

    starts: np.ndarray
    features: np.ndarray
    values: np.ndarray
    begins: np.ndarray
    """Where each node's window begins among the padded tokens."""
    scale: np.ndarray
    """The factor that normalizes each node."""


class _Columns(NamedTuple):
    """The same vectors, by feature. Slot s is a row of `dense` if there is one, else a list of tokens and values."""

    slots: np.ndarray
    """Each feature's slot, or -1; the last entry stands for all further features."""
    dense: np.ndarray
    starts: np.ndarray
    tokens: np.ndarray
    values: np.ndarray
    begins: np.ndarray
    scale: np.ndarray


class PolynomialTokens:
    """k_x(τ, t) = (1 + Σ_o weights[o] ⟨x[τ+o], x[t+o]⟩)^degree over the offsets o of a window."""

    def __init__(self, degree: int, weights: Sequence[float], normalize: bool) -> None:
        self.degree = int(degree)
        self.normalize = normalize
        self.weights = np.array(weights, dtype=float)
        self.window = len(weights) // 2

    def prepare(self, nodes: Nodes) -> _Rows:
        """The nodes' feature vectors, padded for the window."""
        types, begins = nodes.padded(self.window)
        vectors = nodes.vectors[types]
        scale = np.ones(len(nodes))
        if self.normalize:
            squares = np.correlate(vectors.power(2).sum(axis=1), self.weights)[begins]
            scale = (1 + squares) ** (-self.degree / 2)
        starts = vectors.indptr.astype(np.uint32)
        features = vectors.indices.astype(np.uint32)
        return _Rows(starts, features, vectors.data, begins.astype(np.uint32), scale)

    def transposed(self, rows: _Rows) -> _Columns:
        """An inverted index of the rows, with the most frequent features first."""
        width = len(rows.starts) - 1
        features, inverse, counts = np.unique(rows.features, return_inverse=True, return_counts=True)
        by_count = np.argsort(-counts, kind="stable")
        slots = np.full(int(features.max(initial=0)) + 2, -1, dtype=np.int32)
        slots[features[by_count]] = np.arange(len(features))
        entry_slots = slots[features][inverse]
        tokens = np.repeat(np.arange(width, dtype=np.uint32), np.diff(rows.starts))
        dense = np.zeros((np.count_nonzero(counts > _DENSE_SHARE * width), width))
        common = entry_slots < len(dense)
        dense[entry_slots[common], tokens[common]] = rows.values[common]
        order = np.argsort(entry_slots, kind="stable")
        starts = np.cumsum([0, *counts[by_count]]).astype(np.uint32)
        return _Columns(slots, dense, starts, tokens[order], rows.values[order], rows.begins, rows.scale)

    def tile(self, rows: _Rows, columns: _Columns) -> np.ndarray:
        """k_x between each node of the rows and each node of the columns."""
        return _polynomial(_products(rows, columns), rows, columns, self.weights, self.degree)


@jit_with(fastmath={"contract"})
def _products(rows: _Rows, columns: _Columns) -> np.ndarray:
    """⟨x[τ], x[t]⟩ for all padded tokens τ of the rows and t of the columns."""
    slots, dense, starts, tokens, values = columns[:5]
    out = np.zeros((len(rows.starts) - 1, dense.shape[1]))
    for tau in range(len(out)):
        for entry in range(rows.starts[tau], rows.starts[tau + 1]):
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
def _polynomial(
    products: np.ndarray, rows: _Rows, columns: _Columns, weights: np.ndarray, degree: int
) -> np.ndarray:
    """A window's inner product is a weighted sum along a diagonal of the single tokens' products.

    The result overwrites `products`, whose rows are used up faster than its own are written.
    """
    begins = columns.begins
    scale = columns.scale
    out = products.reshape(-1)[: len(rows.begins) * len(begins)].reshape(len(rows.begins), len(begins))
    total = np.empty(products.shape[1] - len(weights) + 1)
    base = np.empty(len(begins))
    for tau in range(len(out)):
        for t in range(len(total)):
            total[t] = 1.0
        for offset in range(len(weights)):
            diagonal = products[rows.begins[tau] + offset, offset:]
            weight = weights[offset]
            for t in range(len(total)):
                total[t] += weight * diagonal[t]
        factor = rows.scale[tau]
        for t in range(len(base)):
            base[t] = total[begins[t]]
        for t in range(len(base)):
            out[tau, t] = base[t] * factor * scale[t]
        for _ in range(degree - 1):
            for t in range(len(base)):
                out[tau, t] *= base[t]
    return out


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

    def tile(self, rows: _Distinct, columns: _Distinct) -> np.ndarray:
        """k_x between each node of the rows and each node of the columns."""
        values = np.array([[self.function(a, b) for b in columns.tokens] for a in rows.tokens], dtype=float)
        if not np.isfinite(values).all():
            raise RationalKernelsError("token_kernel gave NaN or infinity. It must return finite numbers.")
        values *= np.outer(rows.scale, columns.scale)
        return np.ascontiguousarray(values[np.ix_(rows.inverse, columns.inverse)])
