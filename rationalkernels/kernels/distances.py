"""Matrices of squared distances, d² = K(x, x) + K(y, y) − 2 K(x, y): `InducedDistances` and two that keep more digits.

That difference cancels where two items lie close together and far from the origin. Its error is the rounding of
K(x, x) + K(y, y), and matters once that is large beside both d² and the `unit`, the squared distance that the caller
takes for 1. With a unit of 0, the smallest distances matter too. `operation.squared_distances` chooses the class.
"""

import numpy as np

from rationalkernels.engines.gram import MAX_BLOCK, Gram, Layout
from rationalkernels.kernels.feature_matrix import SparseRows
from rationalkernels.support.errors import LimitError, warn
from rationalkernels.support.jit import hot, jit_with

CANCELLED = 1e-3
"""A squared distance below this share of K(x, x) + K(y, y) has lost three digits, and is taken feature by feature."""
_NOISE = 1e-14
"""One below this share is no more than the rounding of its terms."""
_MOST_CANCELLED = 64
"""A difference of vectors' inner products may be this many times smaller than its terms, which costs two digits."""
_LARGEST_SILENT_ERROR = 1e-6  # In units.
_CENTER_SAMPLE = 64


class InducedDistances(Gram):
    """The distances of any kernel, from its values. Those of one that `is_definite` are never negative."""

    def __init__(self, inner: Gram, is_definite: bool) -> None:
        self.layout = inner.layout
        self.grain = inner.grain
        self._inner = inner
        self._least = 0 if is_definite else -np.inf
        self._squares = inner.diagonal()
        self._is_bounded = is_definite and (self._squares < 1e300).all()

    def warn_if_coarse(self, name: str, unit: float) -> None:
        """Warn if rounding can change a squared distance by a noticeable part of the unit."""
        largest = np.abs(self._squares[np.isfinite(self._squares)]).max(initial=0)
        if (error := largest * np.finfo(float).eps) > _LARGEST_SILENT_ERROR * unit:
            warn(
                f"{name} has values of {largest:.3g}, so rounding may blur distances below about {error**0.5:.2g}. "
                "Use a larger sigma, or give each part of the kernel its own .gaussian(...)."
            )

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        with np.errstate(all="ignore"):
            squares = self._squares[self.layout.row_items(rows), None] + self._squares[columns]
            values = self._inner.block(rows, columns)
            squares -= np.multiply(values, 2, out=values)
        if not self._is_bounded:
            squares[np.isnan(squares)] = np.inf
        squares[self.layout.on_diagonal(rows, columns)[1]] = 0
        return np.maximum(squares, self._least, out=squares)

    def diagonal(self) -> np.ndarray:
        return np.zeros(self.layout.items)


class SmallDistances(InducedDistances):
    """The same for a unit of 0. `features`, if the kernel has any, has a row for each item.

    Without features, a distance that is only rounding becomes 0.
    """

    def __init__(self, inner: Gram, is_definite: bool, features: SparseRows | None) -> None:
        super().__init__(inner, is_definite)
        self._features = features

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        squares = super().block(rows, columns)
        items = self.layout.row_items(rows)
        both = np.abs(self._squares[items, None]) + np.abs(self._squares[columns])
        both *= _NOISE if self._features is None else CANCELLED
        xs, ys = np.nonzero(np.abs(squares) < np.where(both < np.inf, both, 0))
        if self._features is None:
            squares[xs, ys] = 0
        else:
            squares[xs, ys] = between_rows(self._features, xs + items.start, ys + columns.start)
        return squares


def between_rows(rows: SparseRows, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
    """The squared distance between the rows xs[k] and ys[k] of a matrix with sorted columns, for each k."""
    squares = np.zeros(len(xs))
    _add_differences(rows, xs, ys, squares)
    return squares


@hot
def _add_differences(rows: SparseRows, xs: np.ndarray, ys: np.ndarray, squares: np.ndarray) -> None:
    for k in range(len(squares)):
        i = np.int64(rows.first[xs[k]])
        j = np.int64(rows.first[ys[k]])
        x_end = np.int64(rows.first[xs[k] + 1])
        y_end = np.int64(rows.first[ys[k] + 1])
        while i < x_end or j < y_end:
            takes_x = j == y_end or (i < x_end and rows.column[i] <= rows.column[j])
            takes_y = i == x_end or (j < y_end and rows.column[j] <= rows.column[i])
            squares[k] += ((rows.value[i] if takes_x else 0) - (rows.value[j] if takes_y else 0)) ** 2
            i += takes_x
            j += takes_y


class VectorDistances(Gram):
    """The distances between vectors whose coordinates are divided by `scales`, to 13 digits at any offset.

    Vectors with an offset are centered, so that one matrix product serves most pairs. The pairs that still cancel, as
    those of a distant cluster do, are taken coordinate by coordinate.
    """

    def __init__(self, vectors: np.ndarray, scales: np.ndarray, layout: Layout, unit: float) -> None:
        self.layout = layout
        self.grain = MAX_BLOCK
        self._vectors = vectors
        self._factors = 1 / scales
        self._unit = unit
        with np.errstate(over="ignore"):
            self._centered = _centered(vectors, scales, unit)
            self._squares = np.einsum("ij,ij->i", self._centered, self._centered)
            if not np.isfinite(4 * self._squares).all():
                raise LimitError("a distance of linear() overflows a float. Scale the vectors down.")

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        items = self.layout.row_items(rows)
        values = self._centered[items] @ self._centered[columns].T
        _to_distances(
            values, (items.start, columns.start), self._squares, self._vectors, self._factors, self._unit
        )
        values[self.layout.on_diagonal(rows, columns)[1]] = 0
        return values

    def diagonal(self) -> np.ndarray:
        return np.zeros(self.layout.items)


def _centered(vectors: np.ndarray, scales: np.ndarray, unit: float) -> np.ndarray:
    """The scaled vectors, less the median of a sample if that lies far out. Most vectors so need no copy."""
    sample = vectors[:: 1 + len(vectors) // _CENTER_SAMPLE]
    center = np.median(sample, axis=0) if len(sample) else np.zeros(len(scales))
    spread = np.square((sample - center) / scales).sum() / max(len(sample), 1)
    if np.square(center / scales).sum() > max(unit, spread):
        vectors = vectors - center
    return vectors if (scales == 1).all() else vectors / scales


@jit_with(fastmath={"reassoc"})
def _to_distances(
    values: np.ndarray,
    corner: tuple[int, int],
    squares: np.ndarray,
    vectors: np.ndarray,
    factors: np.ndarray,
    unit: float,
) -> None:
    """Turn inner products into d² = ‖x‖² + ‖y‖² − 2 x·y or, where that cancels, Σ ((xₖ − yₖ) factorₖ)²."""
    top, left = corner
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            both = squares[top + i] + squares[np.uint64(left + j)]
            square = max(both - 2 * values[i, j], 0.0)
            if both > _MOST_CANCELLED * max(square, unit):
                square = 0.0
                for k in range(len(factors)):
                    square += ((vectors[top + i, k] - vectors[left + j, k]) * factors[k]) ** 2
            values[i, j] = square
