"""Operations that also need each item's value with itself: `Normalized`, `Gaussian` and `Distance`."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rationalkernels.automata.corpus import Corpus, place
from rationalkernels.automata.graphs import state_counts
from rationalkernels.automata.weights import unit_weight
from rationalkernels.engines.counts import Counts
from rationalkernels.engines.gradients.tape import CountsTape, Pairs, Slopes, Tape
from rationalkernels.engines.gram import Gram, Problem
from rationalkernels.engines.importance.text import StringForm
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.gradients import counts_tape_of, tape_of, times
from rationalkernels.kernels.index import ChangedIndex, ColumnIndex, Inverter, Split
from rationalkernels.kernels.operation import (
    Elementwise,
    Operation,
    checked_kernel,
    checked_number,
    index_of,
    squared_distances,
)
from rationalkernels.kernels.rows import KnownTerm, RowCounter, row_counter
from rationalkernels.kernels.rows import normalized as normalized_rows
from rationalkernels.support.errors import GrammarError, LimitError, RationalKernelsError


class _NormalizedGram(Gram):
    def __init__(self, inner: Gram, factors: np.ndarray) -> None:
        self.layout = inner.layout
        self.grain = inner.grain
        self._inner = inner
        self._factors = factors

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        values = self._inner.block(rows, columns)
        row_factors = self._factors[self.layout.row_items(rows)]
        column_factors = self._factors[columns]
        values[row_factors == 0] = 0
        values[:, column_factors == 0] = 0
        values *= np.outer(
            row_factors, column_factors
        )  # So K(x, y) and K(y, x) round alike, and ties stay ties.
        items, places = self.layout.on_diagonal(rows, columns)
        values[places] = self._factors[items] > 0
        return values

    def diagonal(self) -> np.ndarray:
        return (self._factors > 0).astype(float)


class _NormalizedLogarithms(Gram):
    """The same from the logarithms of the values. `halves` are those of the norms."""

    def __init__(self, logarithms: Gram, halves: np.ndarray, items: Corpus) -> None:
        self.layout = logarithms.layout
        self.grain = logarithms.grain
        self._logarithms = logarithms
        self._halves = halves
        self._keys = items.keys

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        xs, ys = np.ogrid[self.layout.row_items(rows), columns]
        has_norm = self._halves > -np.inf
        is_wanted = has_norm[xs] & has_norm[ys] & ((ys <= xs) | (not self.layout.triangle))
        logarithms = self._logarithms.block(rows, columns)
        with np.errstate(all="ignore"):
            values = np.where(is_wanted, np.exp(logarithms - self._halves[xs] - self._halves[ys]), 0)
        for row, column in np.argwhere(~np.isfinite(values)):
            fault = (
                "overflows a float"
                if values[row, column] > 0
                else "has a negative term, which has no logarithm"
            )
            raise LimitError(
                f"some values are beyond the range of a float before they are normalized, and the one for item "
                f"{self._keys[xs[row, 0]]!r} with item {self._keys[ys[0, column]]!r} {fault}. Normalize each part "
                'of the kernel by itself, or take logarithms with psi="log".'
            )
        items, places = self.layout.on_diagonal(rows, columns)
        values[places] = has_norm[items]
        return values

    def diagonal(self) -> np.ndarray:
        return (self._halves > -np.inf).astype(float)


class _NormalizedIndex(ColumnIndex):
    """`inner` is the operand's index, which sees the items that `rescaled` gives."""

    def __init__(self, inner: ColumnIndex, columns: Corpus, rescaled: Callable[[Corpus], Corpus]) -> None:
        self._inner = inner
        self._rescaled = rescaled
        self._factors = _inverse_norms(inner.diagonal, columns)
        self.diagonal = (self._factors > 0).astype(float)
        self.has_features = inner.has_features
        self.recomputes = inner.recomputes

    def values(self, items: Corpus) -> tuple[np.ndarray, np.ndarray]:
        values, squares = self._inner.values(self._rescaled(items))
        for item in np.flatnonzero(squares < 0):
            raise _no_norm(items, item, f"the value {squares[item]:g}")
        own = _inverse_norms(squares, items)
        return values * np.outer(own, self._factors), (own > 0).astype(float)

    def split(self, items: Corpus) -> Split:
        values, squares, rest, parts = self._inner.split(self._rescaled(items))
        own = _inverse_norms(squares, items)
        factors = np.outer(own, self._factors)
        return Split(values * factors, (own > 0).astype(float), rest * factors, lambda w: parts(w * factors))


def _inverse_norms(squares: np.ndarray, items: Corpus) -> np.ndarray:
    """1 / √square for each item, or 0 if it has no path or its norm is 0."""
    has_norm = (squares > 0) & (state_counts(items.graphs) > 0)
    return has_norm / np.sqrt(np.where(has_norm, squares, 1))


class Normalized(Operation):
    """Make the kernel K(x, y) / √(K(x, x) K(y, y)), which is 0 where an item has norm 0.

    K itself may be too small or too large for a float, as a pair HMM's is on long strings. It must not be a distance.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> rk.ngram(n=1).normalized()(["a b c d"], ["a"]).tolist()
    [[0.5]]
    """

    name = "normalized"
    preserves_definiteness = True

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = checked_kernel(kernel)
        if kernel.is_distance:
            raise GrammarError(
                f"{kernel!r} is a distance, which is 0 from a string to itself and so cannot be normalized. "
                "Make it a similarity with .gaussian(sigma=...)."
            )

    def normalized(self) -> Kernel:
        return self

    @property
    def has_features(self) -> bool:
        return self.kernel.has_features

    @property
    def homogeneity(self) -> float | None:
        return None if self.kernel.homogeneity is None else 0

    @property
    def only_combines(self) -> bool:
        return self.kernel.only_combines  # It has no numbers, so it may as well be cached with its operand.

    @property
    def unnormalized(self) -> Kernel:
        return self.kernel

    def _rescaled(self, items: Corpus) -> Corpus:
        """Divide out each item's total weight if it would cancel anyway, so that it cannot underflow."""
        return replace(items, graphs=unit_weight(items.graphs)[0]) if self.kernel.homogeneity else items

    def gram(self, problem: Problem) -> Gram:
        problem = problem._replace(items=self._rescaled(problem.items))
        inner = self.kernel.gram(problem)
        has_path = state_counts(problem.items.graphs) > 0
        if logarithms := inner.logarithms():
            halves = np.where(has_path, logarithms.diagonal() / 2, -np.inf)
            for item in np.flatnonzero(~(halves < np.inf)):
                raise _no_norm(problem.items, item, "a negative or infinite term")
            return _NormalizedLogarithms(logarithms, halves, problem.items)
        squares = np.where(has_path, inner.diagonal(), 0)
        for item in np.flatnonzero(~((squares >= 0) & (squares < np.inf))):
            raise _no_norm(problem.items, item, f"the value {squares[item]:g}")
        return _NormalizedGram(inner, _inverse_norms(squares, problem.items))

    def counts(self, problem: Problem) -> Counts:
        return self.kernel.counts(problem._replace(items=self._rescaled(problem.items))).normalized()

    def string_forms(self) -> list[StringForm | None]:
        return [form and form._replace(is_scaled=True) for form in self.kernel.string_forms()]

    def row_counter(self, terms: Iterator[KnownTerm]) -> RowCounter:
        return normalized_rows(row_counter(self.kernel, terms))

    def tape(self, problem: Problem, pairs: Pairs) -> Tape:
        problem = problem._replace(items=self._rescaled(problem.items))
        inner = tape_of(self.kernel, problem, pairs)
        squares = tape_of(self.kernel, problem, Pairs.diagonal(problem.layout))
        for item in np.flatnonzero((squares.values < 0) & (state_counts(problem.items.graphs) > 0)):
            raise _no_norm(problem.items, item, f"the value {squares.values[item]:g}")
        own = _inverse_norms(squares.values, problem.items)
        factors = own[pairs.xs] * own[pairs.ys]
        values = np.where(factors > 0, inner.values, 0) * factors

        def backward(weights: np.ndarray, slopes: Slopes) -> None:
            inner.backward(weights * factors, slopes)
            squares.backward(-pairs.by_item(times(weights, values), len(own)) * own**2 / 2, slopes)

        return Tape(values, backward)

    def counts_tape(self, problem: Problem) -> CountsTape:
        """The logarithm of an item's norm has the derivative f² by that of each normalized count f."""
        from rationalkernels.engines.gradients.by_features import matrix_of

        inner = counts_tape_of(self.kernel, problem._replace(items=self._rescaled(problem.items)))
        counts = inner.counts.normalized()
        squares = matrix_of(counts).power(2)

        def backward(by_logs: Any, slopes: Slopes) -> None:
            by_norm = squares.copy()
            by_norm.data *= np.repeat(by_logs.sum(axis=1), np.diff(squares.indptr))
            inner.backward(by_logs - by_norm, slopes)

        return CountsTape(counts, backward)

    def column_index(self, columns: Corpus, invert: Inverter) -> ColumnIndex | None:
        if whole := invert(self, columns):
            return whole
        inner = index_of(self.kernel, self._rescaled(columns), invert)
        return inner and _NormalizedIndex(inner, columns, self._rescaled)


def _no_norm(items: Corpus, item: int | np.integer, value: str) -> RationalKernelsError:
    return RationalKernelsError(
        f"{place(items, int(item))} has {value} with itself, so it has no norm. Do not normalize this kernel."
    )


class _GaussianGram(Gram):
    def __init__(self, squares: Gram, sigma: float) -> None:
        self.layout = squares.layout
        self.grain = squares.grain
        self._squares = squares
        self._sigma = sigma

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        values = self._squares.block(rows, columns)
        with np.errstate(all="ignore"):
            values /= -self._sigma  # Its square may be beyond a float.
            values /= self._sigma
            return np.exp(values, out=values)

    def diagonal(self) -> np.ndarray:
        return np.ones(self.layout.items)


class Gaussian(Elementwise):
    """Make the kernel exp(−d² / σ²).

    If K is a distance, d is K. Otherwise d² = K(x, x) + K(y, y) − 2 K(x, y).

    Parameters
    ----------
    sigma : float, default=1
        The width σ, above 0.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> rk.edit_distance().gaussian(sigma=1)(["a b"], ["a c"]).round(3).tolist()
    [[0.368]]
    """

    name = "gaussian"

    def __init__(self, kernel: Kernel, sigma: float = 1) -> None:
        self.kernel = checked_kernel(kernel)
        self.sigma = checked_number("sigma", sigma, "above 0", lambda x: x > 0)

    @property
    def is_positive_definite(self) -> bool:
        return (self.kernel.distance_of or self.kernel).is_positive_definite

    def combine(self, distances: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.exp(-((distances / self.sigma) ** 2))

    def slopes(self, distances: np.ndarray) -> list[np.ndarray | float]:
        return [-2 * distances / self.sigma / self.sigma * self.combine(distances)]

    def tape(self, problem: Problem, pairs: Pairs) -> Tape:
        if self.kernel.is_distance:
            return super().tape(problem, pairs)
        inner = tape_of(self.kernel, problem, pairs)
        own = tape_of(self.kernel, problem, Pairs.diagonal(problem.layout))
        with np.errstate(all="ignore"):
            squares = own.values[pairs.xs] + own.values[pairs.ys] - 2 * inner.values
            squares = np.where(pairs.xs == pairs.ys, 0, np.where(np.isnan(squares), np.inf, squares))
            values = np.exp(-squares / self.sigma / self.sigma)

        def backward(weights: np.ndarray, slopes: Slopes) -> None:
            by_squares = times(weights, -values / self.sigma / self.sigma)
            inner.backward(-2 * by_squares, slopes)
            own.backward(pairs.by_item(by_squares, problem.layout.items), slopes)

        return Tape(values, backward)

    def explaining_index(self, columns: Corpus, invert: Inverter) -> ColumnIndex | None:
        def change(values: np.ndarray, squares: np.ndarray) -> np.ndarray:
            if self.kernel.is_distance:
                return self.combine(values)
            return np.exp((2 * values - squares) / self.sigma / self.sigma)

        inner = index_of(self.kernel, columns, invert)
        return inner and ChangedIndex(inner, columns, lambda _, squares: squares, change)

    def gram(self, problem: Problem) -> Gram:
        if self.kernel.is_distance:
            return super().gram(problem)
        return _GaussianGram(
            squared_distances(self.kernel, problem, float(self.sigma) * self.sigma), self.sigma
        )


class _DistanceGram(Gram):
    def __init__(self, squares: Gram, kernel: Kernel, items: Corpus) -> None:
        self.layout = squares.layout
        self.grain = squares.grain
        self._squares = squares
        self._name = repr(kernel)
        self._keys = items.keys

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        squares = self._squares.block(rows, columns)
        if self.layout.triangle:
            squares = np.tril(squares, rows.start - columns.start)
        for row, column in np.argwhere(squares < 0):
            x = self._keys[self.layout.first_row + rows.start + row]
            y = self._keys[columns.start + column]
            raise RationalKernelsError(
                f"{self._name} is not positive definite, and gives item {x!r} and item {y!r} the squared distance "
                f"{squares[row, column]:.3g}. Use the kernel itself, a counter or an edit distance."
            )
        return np.sqrt(squares, out=squares)

    def diagonal(self) -> np.ndarray:
        return np.zeros(self.layout.items)


class Distance(Operation):
    """Make the distance √(K(x, x) + K(y, y) − 2 K(x, y)). A kernel that is a distance already stays as it is.

    Where K has features, the distance between items that are nearly the same keeps its digits. A pair whose square is
    negative, as it can be if K is not positive definite, is refused.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> rk.ngram(n=1).distance()(["a b c"], ["a d e", "c b a"]).tolist()
    [[2.0, 0.0]]
    """

    name = "distance"

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = checked_kernel(kernel)
        if kernel.is_distance:
            raise GrammarError(f"{kernel!r} is a distance already. Drop .distance().")

    @classmethod
    def apply(cls, kernel: Kernel) -> Kernel:  # type: ignore[override]
        return kernel if kernel.is_distance else cls(kernel)

    @property
    def is_distance(self) -> bool:
        return True

    @property
    def distance_of(self) -> Kernel:
        return self.kernel

    def gram(self, problem: Problem) -> Gram:
        return _DistanceGram(squared_distances(self.kernel, problem, 0), self.kernel, problem.items)
