"""A trained SVM as a function from items to scores, a column for each binary problem.

Dense weights, a row for each feature, would not fit. `BySupport` keeps the support items and their dual
coefficients, and `ByWeights` keeps sparse weights. Both hold the weights as a product of two sparse factors,
the `Linear` form, wherever the kernel has features.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.graphs import state_counts
from rationalkernels.engines.budget import TooManyFeatures
from rationalkernels.engines.gram import Options
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.feature_matrix import FeatureNames, assemble
from rationalkernels.learn import similarity
from rationalkernels.learn.planning import worth_indexing
from rationalkernels.support.jit import hot
from rationalkernels.support.threads import Progress, in_threads

_BATCH = 1024
_BLOCK = 16


class Linear(NamedTuple):
    """The weights of the features `names` are `basis @ coefficients`."""

    names: FeatureNames
    basis: sparse.csr_matrix
    coefficients: Any  # dense or sparse

    def weights(self, problem: int, features: np.ndarray | None = None) -> np.ndarray:
        """The weights in one binary problem, of the given features or of all."""
        column = self.coefficients[:, [problem]]
        column = column.toarray() if sparse.issparse(column) else column
        return (self.basis if features is None else self.basis[features]) @ column[:, 0]


class Scorer(ABC):
    """A trained SVM. `linear` is None if its kernel has no features, or too many."""

    kernel: Kernel
    bias: np.ndarray
    linear: Linear | None

    def scores(self, items: Corpus, jobs: int | None, progress: Progress | None = None) -> np.ndarray:
        """Score the items in batches, so that memory does not grow with their number."""
        result = np.empty((len(items), len(self.bias)))
        for start in range(0, len(items), _BATCH):
            batch = items if len(items) <= _BATCH else items[start : start + _BATCH]
            result[start : start + _BATCH] = self._sums(batch, jobs) + self.bias
            if progress:
                progress(start + len(batch), len(items))
        return result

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
    def linear(self) -> Linear | None:  # type: ignore[override]
        """An inverted index of the support items, so that no call has to count their features again."""
        if not worth_indexing(self.kernel, self.support):
            return None
        live = state_counts(self.support.graphs) > 0
        problem = self.kernel.row_problem(
            self.support if live.all() else self.support[live], Options(), False
        )
        try:
            matrix, names = assemble(self.kernel.counts(problem), None)
        except TooManyFeatures:
            return None
        basis = matrix.T.tocsr()
        coefficients = self.coefficients[live]
        if len(self.bias) == 1:  # One weight per feature is then smaller than the index.
            return Linear(names, sparse.csr_matrix(basis @ coefficients), np.ones((1, 1)))
        return Linear(names, basis, coefficients)

    def _sums(self, items: Corpus, jobs: int | None) -> np.ndarray:
        if (linear := self.linear) is None:
            return similarity.values(self.kernel, items, self.support, jobs) @ self.coefficients
        counts = _Rows.of(self.kernel.features(items, like=linear.names, jobs=jobs).matrix)
        basis = _Rows.of(linear.basis)
        by_item = self._by_item
        sums = np.zeros((len(items), len(self.bias)))

        def block(start: int) -> None:
            _through_index(
                counts, basis, by_item, start, np.zeros(linear.basis.shape[1]), sums[start:][:_BLOCK]
            )

        list(in_threads(block, range(0, len(items), _BLOCK), jobs))
        return sums

    @cached_property
    def _by_item(self) -> "_Rows":
        assert self.linear is not None
        return _Rows.of(sparse.csr_matrix(self.linear.coefficients))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("linear", "_by_item")}


class ByWeights(Scorer):
    """score(x) = Σ weight(f) count(f, x) + bias. Each row of the basis has one entry: see `solvers.merged`."""

    linear: Linear

    def __init__(self, kernel: Kernel, linear: Linear, bias: np.ndarray) -> None:
        self.kernel = kernel
        self.linear = linear
        self.bias = bias

    def _sums(self, items: Corpus, jobs: int | None) -> np.ndarray:
        names, basis, coefficients = self.linear
        counts = self.kernel.features(items, like=names, jobs=jobs).matrix
        values = counts.data * basis.data[counts.indices]
        entries = values, basis.indices[counts.indices], counts.indptr
        return (sparse.csr_matrix(entries, (len(items), basis.shape[1])) @ coefficients).toarray()


class _Rows(NamedTuple):
    first: np.ndarray
    column: np.ndarray
    value: np.ndarray

    @staticmethod
    def of(matrix: sparse.csr_matrix) -> "_Rows":
        """Unsigned indices spare the compiled loop a test for negative ones."""
        first, column = (part.view(f"u{part.itemsize}") for part in (matrix.indptr, matrix.indices))
        return _Rows(first, column, matrix.data)


@hot
def _through_index(
    counts: _Rows, basis: _Rows, coefficients: _Rows, start: int, values: np.ndarray, sums: np.ndarray
) -> None:
    """For the items from `start` on: values = counts[x] @ basis, then sums[x] = values @ coefficients."""
    for row in range(len(sums)):
        for k in range(counts.first[start + row], counts.first[start + row + 1]):
            feature = counts.column[k]
            count = counts.value[k]
            for j in range(basis.first[feature], basis.first[np.int64(feature) + 1]):
                values[basis.column[j]] += count * basis.value[j]
        for item in range(len(values)):
            value = values[item]
            values[item] = 0.0
            for j in range(coefficients.first[item], coefficients.first[item + 1]):
                sums[row, coefficients.column[j]] += value * coefficients.value[j]
