"""`indexed`: a kernel's values against fixed items, with the work on those items done only once.

A product or a square has no features, so scoring by it would count the support items' features again on every call.
Its parts have features, though. Each of them keeps an inverted index, and the operations above combine their values.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.graphs import state_counts
from rationalkernels.automata.weights import unit_weight
from rationalkernels.engines.gram import Options
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.feature_matrix import assemble
from rationalkernels.kernels.operation import Elementwise, OnConverted
from rationalkernels.kernels.operations.fields import On
from rationalkernels.kernels.operations.geometry import Normalized
from rationalkernels.learn import similarity
from rationalkernels.learn.planning import worth_indexing
from rationalkernels.support.jit import hot


class Index(ABC):
    """A kernel whose columns are fixed."""

    diagonal: np.ndarray
    """Each column's value with itself."""

    @abstractmethod
    def values(self, items: Corpus) -> tuple[np.ndarray, np.ndarray]:
        """The items' rows, and each item's value with itself."""


def indexed(kernel: Kernel, columns: Corpus) -> Index | None:
    """Index the parts of a symmetric kernel that have features. The result is None if no part has."""
    if not kernel.is_symmetric:
        return None
    if not isinstance(kernel, On) and worth_indexing(kernel, columns):
        return Inverted(kernel, columns)
    if isinstance(kernel, OnConverted):
        converted = kernel.converted(columns)
        return Converted(kernel, indexed(kernel.kernel, converted) or Computed(kernel.kernel, converted))
    if isinstance(kernel, Normalized):
        inner = indexed(kernel.kernel, _rescaled(kernel, columns))
        return inner and Scaling(kernel, inner, columns)
    if isinstance(kernel, Elementwise) and type(kernel).gram is Elementwise.gram:
        operands = list(kernel.operands.values())
        parts = [indexed(operand, columns) for operand in operands]
        if any(parts):
            return Combined(kernel, [p or Computed(k, columns) for p, k in zip(parts, operands, strict=True)])
    return None


class Computed(Index):
    """A part without features, whose values are computed afresh."""

    def __init__(self, kernel: Kernel, columns: Corpus) -> None:
        self.kernel = kernel
        self.columns = columns
        self.diagonal = self._diagonal_of(columns)

    def _diagonal_of(self, items: Corpus) -> np.ndarray:
        return self.kernel.gram(self.kernel.row_problem(items, Options(), expect=False)).diagonal()

    def values(self, items: Corpus) -> tuple[np.ndarray, np.ndarray]:
        return similarity.values(self.kernel, items, self.columns, None), self._diagonal_of(items)


class Inverted(Index):
    """A part with features. `by_feature` has a row for each of `names`, with its count in each column."""

    def __init__(self, kernel: Kernel, columns: Corpus) -> None:
        self.kernel = kernel
        counts = kernel.counts(kernel.row_problem(columns, Options(), expect=False))
        self.diagonal = counts.squared_norms()
        matrix, self.names = assemble(counts, None)
        self.by_feature = matrix.T.tocsr()

    def values(self, items: Corpus) -> tuple[np.ndarray, np.ndarray]:
        counts = self.kernel.counts(self.kernel.row_problem(items, Options(), expect=False))
        values = np.zeros((len(items), len(self.diagonal)))
        _multiply(_arrays(assemble(counts, self.names).matrix), self._postings, values)
        return values, counts.squared_norms()

    @cached_property
    def _postings(self) -> tuple[np.ndarray, ...]:
        return _arrays(self.by_feature)


def _arrays(matrix: sparse.csr_matrix) -> tuple[np.ndarray, ...]:
    return matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32), matrix.data


@hot
def _multiply(rows: tuple[np.ndarray, ...], postings: tuple[np.ndarray, ...], values: np.ndarray) -> None:
    """values = rows @ postings, where both are sparse: where each row begins, the columns, and the entries."""
    row_first, feature, count = rows
    first, item, value = postings
    for row in range(len(values)):
        sums = values[row]
        for k in range(row_first[row], row_first[row + 1]):
            own = count[k]
            for j in range(first[feature[k]], first[np.int64(feature[k]) + 1]):
                sums[item[j]] += own * value[j]


class Converted(Index):
    """A part on a field, or on rewritten items."""

    def __init__(self, kernel: OnConverted, inner: Index) -> None:
        self.kernel = kernel
        self.inner = inner
        self.diagonal = inner.diagonal

    def values(self, items: Corpus) -> tuple[np.ndarray, np.ndarray]:
        return self.inner.values(self.kernel.converted(items))


class Combined(Index):
    """A sum, a product or another function of the values of `parts`."""

    def __init__(self, kernel: Elementwise, parts: list[Index]) -> None:
        self.kernel = kernel
        self.parts = parts
        self.diagonal = kernel.combine(*(part.diagonal.copy() for part in parts))

    def values(self, items: Corpus) -> tuple[np.ndarray, np.ndarray]:
        rows, diagonals = zip(*(part.values(items) for part in self.parts), strict=True)
        return self.kernel.combine(*rows), self.kernel.combine(*diagonals)


def _rescaled(kernel: Normalized, items: Corpus) -> Corpus:
    """Divide out each item's total weight where it cancels, as `Normalized` does, so that it cannot underflow."""
    return items if kernel.homogeneity is None else replace(items, graphs=unit_weight(items.graphs)[0])


def inverse_norms(squares: np.ndarray, items: Corpus) -> np.ndarray:
    """1 / √square for each item, or 0 if it has no path or its norm is 0."""
    has_norm = (squares > 0) & (state_counts(items.graphs) > 0)
    return has_norm / np.sqrt(np.where(has_norm, squares, 1))


class Scaling(Index):
    """A normalized kernel. `factors` has each column's inverse norm."""

    def __init__(self, kernel: Normalized, inner: Index, columns: Corpus) -> None:
        self.kernel = kernel
        self.inner = inner
        self.factors = inverse_norms(inner.diagonal, columns)
        self.diagonal = (self.factors > 0).astype(float)

    def rescaled(self, items: Corpus) -> Corpus:
        """The items as `inner` is to see them."""
        return _rescaled(self.kernel, items)

    def values(self, items: Corpus) -> tuple[np.ndarray, np.ndarray]:
        values, squares = self.inner.values(self.rescaled(items))
        factors = inverse_norms(squares, items)
        return values * factors[:, None] * self.factors, (factors > 0).astype(float)
