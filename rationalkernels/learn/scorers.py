"""A trained SVM as a function from items to scores, a column for each binary problem.

Dense weights, a row for each feature, would not fit. `BySupport` keeps the support items and their dual
coefficients, and `ByWeights` keeps sparse weights. Both hold the weights as a product of two sparse factors,
the `FeatureWeights`, wherever the kernel has features.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.graphs import MIN_ARCS_FOR_THREADS
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.feature_matrix import FeatureNames, SparseRows
from rationalkernels.kernels.index import ColumnIndex, dense_product
from rationalkernels.kernels.operation import index_of
from rationalkernels.learn import similarity
from rationalkernels.learn.planning import inverted
from rationalkernels.support.threads import Progress, in_threads

_BATCH = 1024
_BLOCK = 16
_VALUES_AT_ONCE = 4e7
_SUPPORT_PER_INDEXED_ITEM = 8
"""A batch this many times smaller than the support is scored faster through an index than as a Gram matrix."""


class FeatureWeights(NamedTuple):
    """The weights of the features `names` are `basis @ coefficients`."""

    names: FeatureNames
    basis: sparse.csr_matrix
    coefficients: Any  # dense or sparse

    def weights(self, problems: list[int], features: np.ndarray | None = None) -> np.ndarray:
        """The weights, summed over these binary problems, of the given features or of all."""
        column = self.coefficients[:, problems]
        column = column.toarray() if sparse.issparse(column) else column
        return (self.basis if features is None else self.basis[features]) @ column.sum(axis=1)


class Scorer(ABC):
    """A trained SVM. `linear` is None if its kernel has no features, or too many."""

    kernel: Kernel
    bias: np.ndarray
    linear: FeatureWeights | None

    def scores(self, items: Corpus, jobs: int | None, progress: Progress | None = None) -> np.ndarray:
        """Score the items in batches, so that memory does not grow with their number."""
        result = np.empty((len(items), len(self.bias)))
        size = self._batch_size()
        starts = range(0, len(items), size)
        # Batches of short items are too small to share among threads, so each thread takes whole ones.
        is_light = self.linear is not None and len(items.graphs.label) < MIN_ARCS_FOR_THREADS * len(starts)
        outer, inner = (jobs, 1) if is_light and len(starts) > 1 else (1, jobs)

        def sums(start: int) -> np.ndarray:
            return self._sums(items if len(items) <= size else items[start : start + size], inner)

        for start, found in zip(starts, in_threads(sums, starts, outer), strict=True):
            result[start : start + size] = found + self.bias
            if progress:
                progress(start + len(found), len(items))
        return result

    def _batch_size(self) -> int:
        return _BATCH

    @abstractmethod
    def _sums(self, items: Corpus, jobs: int | None) -> np.ndarray: ...


class BySupport(Scorer):
    """score(x) = Σ coefficient(s) K(x, s) + bias, over the support items s."""

    def __init__(self, kernel: Kernel, support: Corpus, coefficients: np.ndarray, bias: np.ndarray) -> None:
        self.kernel = kernel
        self.support = support
        self.coefficients = coefficients
        self.bias = bias

    @cached_property
    def linear(self) -> FeatureWeights | None:  # type: ignore[override]
        """An inverted index of the support items, so that no call has to count their features again."""
        if (index := inverted(self.kernel, self.support)) is None:
            return None
        if len(self.bias) == 1:  # One weight per feature is then smaller than the index.
            weights = sparse.csr_matrix(index.by_feature @ self.coefficients)
            return FeatureWeights(index.names, weights, np.ones((1, 1)))
        return FeatureWeights(index.names, index.by_feature, self.coefficients)

    @cached_property
    def index(self) -> ColumnIndex | None:
        """Where `linear` is None, an index of those parts of the kernel that have features."""
        return index_of(self.kernel, self.support, inverted)

    def _batch_size(self) -> int:
        """Without an index, each batch prepares the support items again, so batches are larger."""
        if self.linear is not None:
            return _BATCH
        return int(np.clip(_VALUES_AT_ONCE / max(len(self.support), 1), _BATCH, 8 * _BATCH))

    def _sums(self, items: Corpus, jobs: int | None) -> np.ndarray:
        if (linear := self.linear) is None:
            if len(items) * _SUPPORT_PER_INDEXED_ITEM < len(self.support) and self.index:
                return self.index.values(items)[0] @ self.coefficients
            return similarity.values(self.kernel, items, self.support, jobs) @ self.coefficients
        counts = SparseRows.of(self.kernel.features(items, like=linear.names, jobs=jobs).matrix)
        postings = SparseRows.of(linear.basis)
        by_problem = self._by_problem

        def block(start: int) -> np.ndarray:
            rows = counts._replace(first=counts.first[start : start + _BLOCK + 1])
            return by_problem @ dense_product(rows, postings, linear.basis.shape[1]).T

        return np.hstack(list(in_threads(block, range(0, len(items), _BLOCK), jobs))).T

    @cached_property
    def _by_problem(self) -> sparse.csr_matrix:
        assert self.linear is not None
        return sparse.csr_matrix(self.linear.coefficients.T)

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("kernel", "support", "coefficients", "bias")}


class ByWeights(Scorer):
    """score(x) = Σ weight(f) count(f, x) + bias. Each row of the basis has one entry: see `solvers.merged`."""

    linear: FeatureWeights

    def __init__(self, kernel: Kernel, linear: FeatureWeights, bias: np.ndarray) -> None:
        self.kernel = kernel
        self.linear = linear
        self.bias = bias

    def _sums(self, items: Corpus, jobs: int | None) -> np.ndarray:
        names, basis, coefficients = self.linear
        counts = self.kernel.features(items, like=names, jobs=jobs).matrix
        values = counts.data * basis.data[counts.indices]
        entries = values, basis.indices[counts.indices], counts.indptr
        return (sparse.csr_matrix(entries, (len(items), basis.shape[1])) @ coefficients).toarray()
