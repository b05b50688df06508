"""The soft-margin SVM, one class against the rest: `OnMatrix` by LIBSVM, and `OnFeatures` by LIBLINEAR.

Each is prepared once, and then serves every class, every C and every fold. Both minimize the hinge loss;
LIBLINEAR also regularizes the bias, so their models differ a little.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse
from sklearn import config_context
from sklearn.svm import SVC, LinearSVC
from sklearn.utils.parallel import Parallel, delayed

from rationalkernels.automata.corpus import Corpus
from rationalkernels.kernels.base import Kernel
from rationalkernels.learn import similarity
from rationalkernels.learn.scorers import BySupport, ByWeights, Linear, Scorer
from rationalkernels.support.errors import RationalKernelsError
from rationalkernels.support.threads import in_threads, thread_count

_LARGEST_VALUE = 1e30  # LIBSVM caches the matrix in single precision.
_WORTH_PROCESSES = 5e7  # Counts times binary problems.


class Solution(NamedTuple):
    """The coefficients and the bias of each binary problem."""

    coefficients: Any
    """Dense or sparse, with a column for each binary problem."""
    bias: np.ndarray


def positives(classes: int) -> range:
    """The class that each binary problem sets against the rest. Two classes need one problem."""
    return range(1, 2) if classes == 2 else range(classes)


class Solver(ABC):
    """Training items, prepared for solving with any labels and costs."""

    @abstractmethod
    def solve(self, targets: np.ndarray, costs: np.ndarray, tick: Callable[[], None]) -> Solution:
        """`costs` is C times each item's weight. `tick` is called after each binary problem."""

    @abstractmethod
    def split(self, train: np.ndarray, test: np.ndarray) -> tuple[Self, Any]:
        """A solver of the items `train`, and the rows by which its coefficients score the items `test`."""

    @abstractmethod
    def scorer(self, solution: Solution) -> Scorer:
        """The function that scores new items by a solution."""


def _gathered(results: Iterable[tuple[Any, float]], tick: Callable[[], None]) -> tuple[list[Any], np.ndarray]:
    columns = []
    biases = []
    for column, bias in results:
        columns.append(column)
        biases.append(bias)
        tick()
    return columns, np.array(biases)


class OnMatrix(Solver):
    """LIBSVM on the Gram matrix. The coefficients belong to the training items."""

    def __init__(
        self, kernel: Kernel, items: Corpus, matrix: np.ndarray, repair: str | None, jobs: int | None
    ) -> None:
        checked = matrix.diagonal() if kernel.is_positive_definite else matrix
        limit = (_LARGEST_VALUE / len(matrix)) ** 0.5 if repair == "square" else _LARGEST_VALUE
        if not max(checked.max(), -checked.min()) < limit:
            raise RationalKernelsError(
                f"{kernel!r} has values that are infinite or too large to learn from. Normalize it."
            )
        self.kernel = kernel
        self.items = items
        self.matrix = matrix
        self.jobs = jobs
        self.repair = similarity.needed(repair, kernel)
        self.repaired: tuple[np.ndarray, np.ndarray] | None = None
        if repair is None:
            similarity.warn_if_indefinite(kernel, matrix)

    def solve(self, targets: np.ndarray, costs: np.ndarray, tick: Callable[[], None]) -> Solution:
        if self.repair and self.repaired is None:
            self.repaired = similarity.repaired(self.matrix, self.repair)
        matrix, projection = self.repaired or (self.matrix, None)

        def against_rest(positive: int) -> tuple[np.ndarray, float]:
            machine = SVC(kernel="precomputed", max_iter=max(10**7, 100 * len(matrix)), random_state=0)
            with config_context(assume_finite=True):  # Otherwise it scans the whole matrix for each class.
                machine.fit(matrix, targets == positive, sample_weight=costs)
            column = np.zeros(len(matrix))
            column[machine.support_] = machine.dual_coef_[0]
            return column, machine.intercept_[0]

        columns, bias = _gathered(in_threads(against_rest, positives(targets.max() + 1), self.jobs), tick)
        coefficients = np.column_stack(columns)
        # (k P) a = k (P a): the repair of test rows folds into the coefficients.
        return Solution(coefficients if projection is None else projection @ coefficients, bias)

    def split(self, train: np.ndarray, test: np.ndarray) -> tuple[Self, np.ndarray]:
        part = copy.copy(self)
        part.matrix = self.matrix[np.ix_(train, train)]
        part.repaired = None
        return part, self.matrix[np.ix_(test, train)]

    def scorer(self, solution: Solution) -> Scorer:
        support = solution.coefficients.any(axis=1)
        return BySupport(self.kernel, self.items[support], solution.coefficients[support], solution.bias)


def merged(counts: sparse.csr_matrix) -> sparse.csr_matrix:
    """A basis B with orthonormal columns such that (F B)(F B)ᵀ = F Fᵀ, and one entry in each row.

    Most features of lattices occur in one item alone. All such features of an item become one column, which
    leaves the problem as it is, and makes it and the model several times smaller.
    """
    items, features = counts.shape
    is_shared = np.bincount(counts.indices, minlength=features) > 1
    column = items + np.cumsum(is_shared) - 1
    share = np.ones(features)
    entries = np.flatnonzero(~is_shared[counts.indices])
    owner = np.searchsorted(counts.indptr, entries, "right") - 1
    value = counts.data[entries]
    length = np.sqrt(np.bincount(owner, value**2, items))[owner]
    column[counts.indices[entries]] = owner
    share[counts.indices[entries]] = np.divide(value, length, out=np.zeros_like(value), where=length > 0)
    return sparse.csr_matrix((share, column, np.arange(features + 1)), (features, items + is_shared.sum()))


def _linear_against_rest(
    counts: sparse.csr_matrix, is_positive: np.ndarray, costs: np.ndarray, length: float
) -> tuple[sparse.csc_matrix, float]:
    machine = LinearSVC(loss="hinge", tol=0.01, max_iter=100_000, intercept_scaling=length, random_state=0)
    # Single precision halves the model, and rounds far less than the solver's tolerance does.
    weights = machine.fit(counts, is_positive, sample_weight=costs).coef_.T.astype(np.float32)
    weights[np.abs(weights) < 1e-9 * np.abs(weights).max()] = 0  # Residue of updates that were undone.
    return sparse.csc_matrix(weights), machine.intercept_[0]


class OnFeatures(Solver):
    """LIBLINEAR on the features. The coefficients belong to the columns of `merged`."""

    def __init__(self, kernel: Kernel, items: Corpus, jobs: int | None) -> None:
        if not kernel.has_features:
            raise RationalKernelsError(f"{kernel!r} has no features for LIBLINEAR. Use the solver auto.")
        counts, self.names = kernel.features(items, jobs=jobs)
        self.kernel = kernel
        self.jobs = jobs
        self.basis = merged(counts)
        self.counts = counts @ self.basis
        self.counts.sort_indices()

    def solve(self, targets: np.ndarray, costs: np.ndarray, tick: Callable[[], None]) -> Solution:
        problems = positives(targets.max() + 1)
        # The bias is the weight of a constant feature, which must be about as long as an item.
        length = float(np.sqrt(self.counts.data @ self.counts.data / len(targets))) or 1.0
        # Processes, since threads would share LIBLINEAR's one random generator, and no run would repeat.
        is_long = self.counts.nnz * len(problems) > _WORTH_PROCESSES
        pool = Parallel(min(thread_count(self.jobs), len(problems)) if is_long else 1, return_as="generator")
        tasks = (
            delayed(_linear_against_rest)(self.counts, targets == each, costs, length) for each in problems
        )
        columns, bias = _gathered(pool(tasks), tick)
        return Solution(sparse.hstack(columns, format="csc").tocsr().astype(float), bias)

    def split(self, train: np.ndarray, test: np.ndarray) -> tuple[Self, sparse.csr_matrix]:
        part = copy.copy(self)
        part.counts = self.counts[train]
        return part, self.counts[test]

    def scorer(self, solution: Solution) -> Scorer:
        used = np.diff(solution.coefficients.indptr)[self.basis.indices] > 0
        linear = Linear(self.names[used], self.basis[used], solution.coefficients)
        return ByWeights(self.kernel, linear, solution.bias)
