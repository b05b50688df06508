"""k_x, the kernel between tokens: `PolynomialTokens` by default, `CustomTokens` around a user's function.

Each prepares a run of nodes once (`prepare`), and then compares two prepared runs (`tile`).
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from rationalkernels.labeling.nodes import Nodes
from rationalkernels.support.errors import RationalKernelsError
from rationalkernels.support.jit import jit_with

_DENSE_SHARE = 1 / 12
"""A feature of this share of the columns is added as a whole row, which SIMD does faster than a scatter."""


class _Rows(NamedTuple):
    """The padded tokens' feature vectors, as a CSR matrix."""

    starts: np.ndarray
    features: np.ndarray
    values: np.ndarray
    begins: np.ndarray
    """Where each node's window begins among the padded tokens."""
    scale: np.ndarray


class _Columns(NamedTuple):
    """The same by feature. Slot s is a row of `dense` if there is one, else a list of tokens and values."""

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
        self.degree, self.normalize = int(degree), normalize
        self.weights, self.window = np.array(weights, dtype=float), len(weights) // 2

    def prepare(self, nodes: Nodes) -> _Rows:
        types, begins = nodes.padded(self.window)
        vectors = nodes.vectors[types]
        scale = np.ones(len(nodes))
        if self.normalize:
            squares = np.correlate(vectors.power(2).sum(axis=1), self.weights)[begins]
            scale = (1 + squares) ** (-self.degree / 2)
        starts, features = vectors.indptr.astype(np.uint32), vectors.indices.astype(np.uint32)
        return _Rows(starts, features, vectors.data, begins.astype(np.uint32), scale)

    def transposed(self, rows: _Rows) -> _Columns:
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
    begins, scale = columns.begins, columns.scale
    out = products.reshape(-1)[: len(rows.begins) * len(begins)].reshape(len(rows.begins), len(begins))
    total, base = np.empty(products.shape[1] - len(weights) + 1), np.empty(len(begins))
    for tau in range(len(out)):
        for t in range(len(total)):
            total[t] = 1.0
        for offset in range(len(weights)):
            diagonal, weight = products[rows.begins[tau] + offset, offset:], weights[offset]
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
    tokens: list[Any]
    inverse: np.ndarray
    scale: np.ndarray


class CustomTokens:
    """k_x(τ, t) = function(token τ, token t), called once for each pair of distinct tokens in a tile."""

    def __init__(self, function: Callable[[Any, Any], float], normalize: bool) -> None:
        self.function, self.normalize = function, normalize

    def prepare(self, nodes: Nodes) -> _Distinct:
        types, inverse = np.unique(nodes.types, return_inverse=True)
        tokens = [nodes.tokens[number] for number in types]
        scale = np.ones(len(tokens))
        if self.normalize:
            squares = np.array([self.function(token, token) for token in tokens], dtype=float)
            scale = np.where(squares > 0, squares, np.inf) ** -0.5
        return _Distinct(tokens, inverse, scale)

    def transposed(self, rows: _Distinct) -> _Distinct:
        return rows

    def tile(self, rows: _Distinct, columns: _Distinct) -> np.ndarray:
        values = np.array([[self.function(a, b) for b in columns.tokens] for a in rows.tokens], dtype=float)
        if not np.isfinite(values).all():
            raise RationalKernelsError("token_kernel gave NaN or infinity. It must return finite numbers.")
        values *= np.outer(rows.scale, columns.scale)
        return np.ascontiguousarray(values[np.ix_(rows.inverse, columns.inverse)])
