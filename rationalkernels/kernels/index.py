"""`ColumnIndex`: a kernel's values against fixed items, the columns, with the work on those done only once.

A kernel with features keeps an `InvertedIndex`. An operation with none, such as a product, makes its index from those
of its operands: see `Operation.column_index`. All the large arrays are so in the inverted indexes, which an `Inverter`
supplies.

An index also explains a score, Σ coefficient(s) K(x, s) over the columns s. Each operation passes weights w(x, s) on
its values down to its operands. At an inverted index, a feature f then gets φ_f(x) Σ w(x, s) φ_f(s). So a part of a
product is explained as a linear kernel is, with other weights on the columns, and no pair of features is ever listed.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rationalkernels.automata.corpus import Corpus, compacted
from rationalkernels.automata.graphs import offsets
from rationalkernels.engines.gram import EngineOptions, Layout, Problem, fill
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.feature_matrix import FeatureNames, SparseRows
from rationalkernels.kernels.rows import KnownFeatures
from rationalkernels.support.jit import hot
from rationalkernels.support.prefetch import prefetch

if TYPE_CHECKING:
    from scipy import sparse

_AHEAD = 4  # features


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
    recomputes = True
    """Whether each call of `values` may repeat some work on the columns, so that few large calls are best."""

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


class ChangedIndex(ColumnIndex):
    """The index of change(K(x, s), term(x) + term(s)). `terms` takes items and their values with themselves.

    What the change gives for the rest of K is its own rest, and K's parts share the remainder in proportion.
    """

    def __init__(
        self,
        inner: ColumnIndex,
        columns: Corpus,
        terms: Callable[[Corpus, np.ndarray], np.ndarray],
        change: Callable[[np.ndarray, np.ndarray], np.ndarray],
    ) -> None:
        self._inner = inner
        self._terms = terms
        self._change = change
        self._column_terms = terms(columns, inner.diagonal)
        self.diagonal = change(inner.diagonal, 2 * self._column_terms)
        self.has_features = inner.has_features

    def values(self, items: Corpus) -> tuple[np.ndarray, np.ndarray]:
        return self.split(items)[:2]

    def split(self, items: Corpus) -> Split:
        inner = self._inner.split(items)
        own = self._terms(items, inner.squares)
        values, rest = (
            self._change(each, own[:, None] + self._column_terms) for each in (inner.values, inner.rest)
        )
        width = inner.values - inner.rest
        slope = np.divide(values - rest, width, out=np.zeros(width.shape), where=width != 0)
        return Split(values, self._change(inner.squares, 2 * own), rest, lambda w: inner.parts(w * slope))


class InvertedIndex(ColumnIndex):
    """The columns' features. `postings` has a row for each of `names`, with its count in each column."""

    has_features = True
    recomputes = False

    def __init__(
        self, kernel: Kernel, names: FeatureNames, postings: SparseRows, diagonal: np.ndarray
    ) -> None:
        self.kernel = kernel
        self.names = names
        self.postings = postings
        self.diagonal = diagonal

    @staticmethod
    def of(kernel: Kernel, columns: Corpus) -> "InvertedIndex":
        """Count the columns' features. Nothing is said of the columns, which were checked when they were chosen."""
        layout = Layout(len(columns), 0, square=False)
        counts = kernel.counts(Problem(compacted(columns), layout, EngineOptions()))
        sizes = np.concatenate([np.diff(part.first) for part in counts.parts])
        nodes = np.flatnonzero(sizes)
        first = offsets(sizes[nodes])
        narrow = (
            np.uint16 if len(columns) <= 2**16 else np.uint32
        )  # One item's time is that of reading these.
        postings = SparseRows(
            first.astype(np.uint32 if first[-1] < 2**31 else np.uint64),
            np.concatenate(
                [part.item[part.first[0] : part.first[-1]] for part in counts.parts], dtype=narrow
            ),
            np.concatenate([part.value[part.first[0] : part.first[-1]] for part in counts.parts]),
        )
        return InvertedIndex(kernel, FeatureNames(counts.tries, nodes), postings, counts.squared_norms())

    def to_state(self) -> tuple[list[list[str]], dict[str, np.ndarray]]:
        """Each term's symbols, and the index's own arrays."""
        symbols, arrays = self.names.as_arrays()
        return symbols, arrays | self.postings._asdict() | {"diagonal": self.diagonal}

    @staticmethod
    def from_state(
        kernel: Kernel, columns: int, symbols: list[list[str]], arrays: Mapping[str, np.ndarray]
    ) -> "InvertedIndex":
        """Rebuild the index over this many columns, with no copy. Raises ValueError if an array is out of range."""
        names = FeatureNames.from_arrays(symbols, arrays)
        postings = SparseRows(*(arrays[name] for name in SparseRows._fields))
        if not postings.has_shape(len(names), columns) or arrays["diagonal"].shape != (columns,):
            raise ValueError("the index is out of range")
        return InvertedIndex(kernel, names, postings, arrays["diagonal"])

    @cached_property
    def by_feature(self) -> "sparse.csr_matrix":
        """`postings` as a matrix, which shares their values."""
        return self.postings.matrix(len(self.diagonal))

    @cached_property
    def known(self) -> KnownFeatures:
        """Counts other items' features, in the columns of `names`."""
        return KnownFeatures(self.kernel, self.names)

    def values(self, items: Corpus) -> tuple[np.ndarray, np.ndarray]:
        rows = self.known.rows(items)
        squares = np.zeros(len(items))
        _add_squares(rows, squares)
        return dense_product(rows, self.postings, len(self.diagonal)), squares

    def split(self, items: Corpus) -> Split:
        values, squares = self.values(items)
        return Split(values, squares, 0 * values, lambda w: [WeightedPart(self.kernel, self, items, w)])


Inverter = Callable[[Kernel, Corpus], InvertedIndex | None]
"""Supplies the inverted index of a kernel on some columns, or None if it has no features, or too many."""


def dense_product(rows: SparseRows, postings: SparseRows, columns: int) -> np.ndarray:
    """The items' features `rows`, times an inverted index over this many columns. One that it lacks adds nothing."""
    values = np.zeros((len(rows.first) - 1, columns))
    _add_products(rows, postings, values)
    return values


@hot
def _add_products(rows: SparseRows, postings: SparseRows, values: np.ndarray) -> None:
    """values[x, s] += φ_f(x) φ_f(s), for each feature f of each row x and each column s in that feature's postings."""
    known = np.int64(len(postings.first) - 1)
    for row in range(len(values)):
        sums = values[row]
        for k in range(rows.first[row], rows.first[row + 1]):
            feature = rows.column[k]
            count = rows.value[k]
            if k + 2 * _AHEAD < rows.first[row + 1]:  # Most postings are few, and far from the last.
                prefetch(postings.first, min(np.int64(rows.column[k + 2 * _AHEAD]), known))
                soon = postings.first[min(np.int64(rows.column[k + _AHEAD]), known)]
                prefetch(postings.column, soon)
                prefetch(postings.value, soon)
            if feature < known:
                for j in range(postings.first[feature], postings.first[np.int64(feature) + 1]):
                    sums[postings.column[j]] += count * postings.value[j]


@hot
def _add_squares(rows: SparseRows, squares: np.ndarray) -> None:
    for row in range(len(squares)):
        for k in range(rows.first[row], rows.first[row + 1]):
            squares[row] += rows.value[k] * rows.value[k]
