"""A trained SVM as a function from items to scores, a column for each binary problem.

Dense weights, a row for each feature, would not fit. `BySupport` keeps the support items and their dual
coefficients, and `ByWeights` keeps sparse weights. Both hold the weights as a product of two sparse factors,
the `FeatureWeights`, wherever the kernel has features.

Wherever an index or weights serve the whole kernel, one item takes the same path as a batch, and gets the same bits.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from rationalkernels.automata.corpus import Corpus, compacted
from rationalkernels.automata.graphs import offsets
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.feature_matrix import FeatureNames, SparseRows
from rationalkernels.kernels.index import ColumnIndex, InvertedIndex, Inverter
from rationalkernels.kernels.operation import index_of
from rationalkernels.kernels.rows import KnownFeatures
from rationalkernels.learn import similarity
from rationalkernels.learn.planning import inverted
from rationalkernels.learn.prepared import PreparedFile
from rationalkernels.support.jit import hot
from rationalkernels.support.threads import Progress, in_threads

if TYPE_CHECKING:
    from scipy import sparse

_BATCH = 1024
_ARCS_IN_CACHE = 8192
_VALUES_IN_CACHE = 1 << 18
_VALUES_AT_ONCE = 4e7
_SUPPORT_PER_INDEXED_ITEM = 8
"""Where an index recomputes some part, it still beats the Gram matrix on a batch this much smaller than the support."""

Sums = Callable[[Corpus], np.ndarray]
"""From a batch of items to their scores, without the bias."""
WeightRows = tuple[FeatureNames, SparseRows, SparseRows]
"""`FeatureWeights` as a compiled loop reads them."""


class FeatureWeights(NamedTuple):
    """The weights of the features `names` are `basis @ coefficients`."""

    names: FeatureNames
    basis: "sparse.csr_matrix"
    coefficients: Any  # dense or sparse

    def weights(self, problems: list[int], features: np.ndarray | None = None) -> np.ndarray:
        """The weights, summed over these binary problems, of the given features or of all."""
        column = self.coefficients[:, problems]
        column = column if isinstance(column, np.ndarray) else column.toarray()
        return (self.basis if features is None else self.basis[features]) @ column.sum(axis=1)


class Scorer(ABC):
    """A trained SVM. `linear` is None if its kernel has no features, or too many."""

    kernel: Kernel
    bias: np.ndarray
    linear: FeatureWeights | None

    @abstractmethod
    def scores(self, items: Corpus, jobs: int | None, progress: Progress | None = None) -> np.ndarray:
        """Score the items in batches, so that memory does not grow with their number."""

    def _in_small_batches(
        self, sums: Sums, width: int, items: Corpus, jobs: int | None, progress: Progress | None
    ) -> np.ndarray:
        """Give each thread batches that stay in its cache, with `width` values for each item."""
        count = len(items)
        if count == 1 and not progress:
            return sums(items) + self.bias
        size = min(_BATCH, _VALUES_IN_CACHE // width, _ARCS_IN_CACHE * count // (len(items.graphs.label) + 1))
        return self._in_batches(sums, max(size, 1), items, jobs, progress)

    def _in_batches(
        self, sums: Sums, size: int, items: Corpus, jobs: int | None, progress: Progress | None
    ) -> np.ndarray:
        result = np.empty((len(items), len(self.bias)))
        starts = range(0, len(items), size)
        batches = in_threads(lambda start: sums(items[start : start + size]), starts, jobs)
        for start, found in zip(starts, batches, strict=True):
            result[start : start + size] = found + self.bias
            if progress:
                progress(start + len(found), len(items))
        return result


class BySupport(Scorer):
    """score(x) = Σ coefficient(s) K(x, s) + bias, over the support items s."""

    prepared: PreparedFile | None = None
    """Where a model that was read from a file keeps its index."""
    weights: "ByWeights | None" = None
    """The same scores from the features' weights, if a model file has them."""

    def __init__(self, kernel: Kernel, support: Corpus, coefficients: np.ndarray, bias: np.ndarray) -> None:
        self.kernel = kernel
        self.support = support
        self.coefficients = coefficients
        self.bias = bias

    def _new_index(self) -> ColumnIndex | None:
        def build(invert: Inverter) -> ColumnIndex | None:
            return invert(self.kernel, self.support) or index_of(self.kernel, self.support, invert)

        return self.prepared.built(self.kernel, build, inverted) if self.prepared else build(inverted)

    @cached_property
    def _ready(self) -> "ByWeights | ColumnIndex | None":
        """The support items' features, so that no call has to count them again."""
        index = self.weights or self._new_index()
        if len(self.bias) > 1 or not isinstance(index, InvertedIndex):
            return index
        from scipy import sparse

        weights = sparse.csr_matrix(index.by_feature @ self.coefficients)  # They are smaller than the index.
        return ByWeights(
            self.kernel, FeatureWeights(index.names, weights, sparse.csr_matrix([[1.0]])), self.bias
        )

    @property
    def linear(self) -> FeatureWeights | None:  # type: ignore[override]
        if isinstance(ready := self._ready, InvertedIndex):
            return FeatureWeights(ready.names, ready.by_feature, self.coefficients)
        return ready.linear if isinstance(ready, ByWeights) else None

    @property
    def index(self) -> ColumnIndex | None:
        """Where `linear` is None, an index of those parts of the kernel that have features."""
        return None if isinstance(self._ready, ByWeights) else self._ready

    @cached_property
    def _by_problem(self) -> SparseRows:
        problem, item = np.nonzero(self.coefficients.T)
        first = offsets(np.bincount(problem, minlength=len(self.bias)))
        return SparseRows(first.view(np.uint64), item.astype(np.uint32), self.coefficients[item, problem])

    def scores(self, items: Corpus, jobs: int | None, progress: Progress | None = None) -> np.ndarray:
        ready = self._ready
        if isinstance(ready, ByWeights):
            return ready.scores(items, jobs, progress)
        support = max(len(self.support), 1)
        if ready and not ready.recomputes:
            return self._in_small_batches(self._by_index, support, items, jobs, progress)
        size = int(np.clip(_VALUES_AT_ONCE / support, _BATCH, 8 * _BATCH))  # Each prepares the support again.
        if ready and len(items) * _SUPPORT_PER_INDEXED_ITEM < support:
            return self._in_batches(self._by_index, size, items, 1, progress)
        return self._in_batches(lambda batch: self._by_matrix(batch, jobs), size, items, 1, progress)

    def _by_index(self, items: Corpus) -> np.ndarray:
        """Only the Gram matrix can take logarithms, or say why a value is out of range."""
        assert self.index is not None
        with suppress(FloatingPointError), np.errstate(over="raise", under="raise"):
            sums = np.zeros((len(items), len(self.bias)))
            _add_sums(
                np.ascontiguousarray(self.index.values(compacted(items))[0], float), self._by_problem, sums
            )
            return sums
        return self._by_matrix(items, 1)

    def _by_matrix(self, items: Corpus, jobs: int | None) -> np.ndarray:
        return similarity.values(self.kernel, items, self.support, jobs) @ self.coefficients

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("kernel", "support", "coefficients", "bias")}


@hot
def _add_sums(values: np.ndarray, by_problem: SparseRows, sums: np.ndarray) -> None:
    """sums[x, p] = Σ coefficient(s, p) K(x, s), in an order that does not depend on the batch, as BLAS's does."""
    for item in range(len(sums)):
        row = values[item]
        for problem in range(sums.shape[1]):
            total = 0.0
            for k in range(by_problem.first[problem], by_problem.first[problem + 1]):
                total += by_problem.value[k] * row[by_problem.column[k]]
            sums[item, problem] = total


class ByWeights(Scorer):
    """score(x) = Σ weight(f) count(f, x) + bias. Each row of the basis has one entry at most: see `solvers.merged`."""

    def __init__(self, kernel: Kernel, linear: FeatureWeights, bias: np.ndarray) -> None:
        self.kernel = kernel
        self.linear = linear
        self.bias = bias

    @classmethod
    def of_rows(cls, kernel: Kernel, rows: WeightRows, bias: np.ndarray) -> Self:
        """The same from plain arrays. Scoring then imports no SciPy, which would be a quarter of a short command."""
        self = object.__new__(cls)
        vars(self).update(kernel=kernel, _rows=rows, bias=bias)
        return self

    @cached_property
    def linear(self) -> FeatureWeights:  # type: ignore[override]
        names, basis, coefficients = self._rows
        return FeatureWeights(
            names, basis.matrix(len(coefficients.first) - 1), coefficients.matrix(len(self.bias))
        )

    @cached_property
    def _rows(self) -> WeightRows:
        names, basis, coefficients = self.linear
        return names, SparseRows.of(basis.tocsr()), SparseRows.of(coefficients.tocsr())

    @cached_property
    def _known(self) -> KnownFeatures:
        return KnownFeatures(self.kernel, self._rows[0])

    def scores(self, items: Corpus, jobs: int | None, progress: Progress | None = None) -> np.ndarray:
        return self._in_small_batches(self._sums, len(self.bias), items, jobs, progress)

    def _sums(self, items: Corpus) -> np.ndarray:
        _, basis, coefficients = self._rows
        sums = np.zeros((len(items.keys), len(self.bias)))
        _add_weights(self._known.rows(items), basis, coefficients, sums)
        return sums

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("kernel", "linear", "bias")}


@hot
def _add_weights(rows: SparseRows, basis: SparseRows, coefficients: SparseRows, sums: np.ndarray) -> None:
    """sums += rows × basis × coefficients. A feature beyond the basis adds nothing."""
    for row in range(len(sums)):
        for k in range(rows.first[row], rows.first[row + 1]):
            feature = np.int64(rows.column[k])
            if feature < len(basis.first) - 1:
                for b in range(basis.first[feature], basis.first[feature + 1]):
                    column = np.int64(basis.column[b])
                    count = rows.value[k] * basis.value[b]
                    for c in range(coefficients.first[column], coefficients.first[column + 1]):
                        sums[row, coefficients.column[c]] += count * coefficients.value[c]
