"""`ColumnIndex`: a kernel's values against fixed items, the columns, with the work on those done only once.

A kernel with features keeps an `InvertedIndex`. An operation with none, such as a product, makes its index from those
of its operands: see `Operation.column_index`. All the large arrays are so in the inverted indexes, which an `Inverter`
supplies.

An index also explains a score, Σ coefficient(s) K(x, s) over the columns s. Each operation passes weights w(x, s) on
its values down to its operands. At an inverted index, a feature f then gets φ_f(x) Σ w(x, s) φ_f(s). So a part of a
product is explained as a linear kernel is, with other weights on the columns, and no pair of features is ever listed.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rationalkernels.automata.corpus import Corpus, compacted
from rationalkernels.engines.gram import EngineOptions, Layout, Problem, fill
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.feature_matrix import FeatureNames, SparseRows, assemble
from rationalkernels.support.jit import hot

if TYPE_CHECKING:
    from scipy import sparse


class WeightedPart(NamedTuple):
    """A part of a kernel that has features. For item x, they have the weights `inverted.by_feature @ weights[x]`."""

    kernel: Kernel
    """The part, as a kernel on the items that are explained."""
    inverted: "InvertedIndex"
    items: Corpus
    """The items as `inverted` sees them."""
    weights: np.ndarray
    """A row for each item, and a column for each of the index's columns."""


class Split(NamedTuple):
    """A kernel between some items and the columns, ready to be split among features."""

    values: np.ndarray
    squares: np.ndarray
    """Each item's value with itself."""
    rest: np.ndarray
    """The part of `values` that belongs to no feature, as a polynomial's offset does."""
    parts: Callable[[np.ndarray], list[WeightedPart]]
    """Passes weights on the values down to the parts that have features."""


class ColumnIndex(ABC):
    """A symmetric kernel whose columns are fixed."""

    diagonal: np.ndarray
    """Each column's value with itself."""
    has_features = False
    """Whether `split` has enough features to explain the values by."""

    @abstractmethod
    def values(self, items: Corpus) -> tuple[np.ndarray, np.ndarray]:
        """The items' rows, and each item's value with itself."""

    def split(self, items: Corpus) -> Split:
        """The items' rows, for an explanation. By default nothing in them belongs to a feature."""
        values, squares = self.values(items)
        return Split(values, squares, values, lambda _: [])


class Recomputed(ColumnIndex):
    """Stands in for an operand that has no index: its values are computed on each call."""

    def __init__(self, kernel: Kernel, columns: Corpus) -> None:
        self.kernel = kernel
        self.columns = columns
        self.diagonal = self._diagonal_of(columns)

    def _diagonal_of(self, items: Corpus) -> np.ndarray:
        return self.kernel.gram(self.kernel.row_problem(items, EngineOptions(), expect=False)).diagonal()

    def values(self, items: Corpus) -> tuple[np.ndarray, np.ndarray]:
        problem = self.kernel.problem(items, self.columns, EngineOptions(), expect=False)
        return fill(self.kernel.gram(problem)), self._diagonal_of(items)


class InvertedIndex(ColumnIndex):
    """The columns' features. `by_feature` has a row for each of `names`, with its count in each column."""

    has_features = True

    def __init__(
        self, kernel: Kernel, names: FeatureNames, by_feature: "sparse.csr_matrix", diagonal: np.ndarray
    ) -> None:
        self.kernel = kernel
        self.names = names
        self.by_feature = by_feature
        self.diagonal = diagonal

    @staticmethod
    def of(kernel: Kernel, columns: Corpus) -> "InvertedIndex":
        """Count the columns' features. Nothing is said of the columns, which were checked when they were chosen."""
        layout = Layout(len(columns), 0, square=False)
        counts = kernel.counts(Problem(compacted(columns), layout, EngineOptions()))
        diagonal = counts.squared_norms()
        matrix, names = assemble(counts, None)
        del counts  # Free them before the transposed copy is made.
        return InvertedIndex(kernel, names, matrix.T.tocsr(), diagonal)

    def values(self, items: Corpus) -> tuple[np.ndarray, np.ndarray]:
        counts = self.kernel.counts(self.kernel.row_problem(items, EngineOptions(), expect=False))
        rows = SparseRows.of(assemble(counts, self.names).matrix)
        return dense_product(rows, SparseRows.of(self.by_feature), len(self.diagonal)), counts.squared_norms()

    def split(self, items: Corpus) -> Split:
        values, squares = self.values(items)
        return Split(values, squares, 0 * values, lambda w: [WeightedPart(self.kernel, self, items, w)])


Inverter = Callable[[Kernel, Corpus], InvertedIndex | None]
"""Supplies the inverted index of a kernel on some columns, or None if it has no features, or too many."""


def dense_product(rows: SparseRows, postings: SparseRows, columns: int) -> np.ndarray:
    """The items' features `rows`, times an inverted index over this many columns."""
    values = np.zeros((len(rows.first) - 1, columns))
    _add_products(rows, postings, values)
    return values


@hot
def _add_products(rows: SparseRows, postings: SparseRows, values: np.ndarray) -> None:
    """values[x, s] += φ_f(x) φ_f(s), for each feature f of each row x and each column s in that feature's postings."""
    for row in range(len(values)):
        sums = values[row]
        for k in range(rows.first[row], rows.first[row + 1]):
            feature = rows.column[k]
            count = rows.value[k]
            for j in range(postings.first[feature], postings.first[np.int64(feature) + 1]):
                sums[postings.column[j]] += count * postings.value[j]
