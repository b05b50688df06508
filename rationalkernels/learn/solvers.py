"""Solvers of the SVM: `OnMatrix` on the Gram matrix, `OnFeatures` on sparse features, and `OnLandmarks`.

Each is prepared once, and then serves every problem, every C and every fold. LIBSVM leaves the bias free; LIBLINEAR
and `descent` regularize it, so their models differ a little.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.engines.gram import SMALLEST_FLOAT
from rationalkernels.kernels.base import Kernel
from rationalkernels.learn import descent, similarity
from rationalkernels.learn.descent import Loss
from rationalkernels.learn.landmarks import Nystroem
from rationalkernels.learn.scorers import BySupport, ByWeights, FeatureWeights, Scorer
from rationalkernels.support.errors import RationalKernelsError
from rationalkernels.support.threads import Progress, in_threads, thread_count

if TYPE_CHECKING:
    from scipy import sparse

_WORTH_PROCESSES = 5e7  # Counts times problems.


class Solution(NamedTuple):
    """The coefficients and the bias of each problem."""

    coefficients: Any
    """Dense or sparse, with a column for each problem."""
    bias: np.ndarray


class Solver(ABC):
    """Training items, prepared for solving with any labels and costs."""

    progress: Progress | None = None
    """For a solver whose time goes into kernel values, and which reports those in place of problems."""

    @abstractmethod
    def solve(self, wanted: np.ndarray, costs: np.ndarray, tick: Callable[[], None]) -> Solution:
        """`wanted` has a column for each problem, and `costs` C times each item's weight. `tick` counts problems."""

    @abstractmethod
    def split(self, train: np.ndarray, test: np.ndarray) -> tuple[Self, Any]:
        """A solver of the items `train`, and the rows by which its coefficients score the items `test`."""

    @abstractmethod
    def rows(self, items: Corpus) -> Any:
        """The rows by which the coefficients score other items."""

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
    return columns, np.array(biases, float)


def _is_constant(wanted: np.ndarray) -> bool:
    """Whether the bias alone solves a problem, as for a label that a fold lacks. The libraries refuse those."""
    return bool((wanted == wanted[0]).all())


def _by_libsvm(
    matrix: np.ndarray, wanted: np.ndarray, costs: np.ndarray, loss: Loss
) -> tuple[np.ndarray, float]:
    from sklearn import config_context
    from sklearn.svm import SVC, SVR

    column = np.zeros(len(matrix))
    if _is_constant(wanted):
        return column, wanted[0]
    most_steps = max(10**7, 100 * len(matrix))
    if loss.is_regression:
        tolerance = max(1e-3 * min(wanted.std(), 1), SMALLEST_FLOAT)  # The squares of tiny labels are 0.
        machine = SVR(kernel="precomputed", epsilon=loss.epsilon, tol=tolerance, max_iter=most_steps)
    else:
        machine = SVC(kernel="precomputed", max_iter=most_steps, random_state=0)
    with config_context(assume_finite=True):  # Otherwise it scans the whole matrix for each class.
        machine.fit(matrix, wanted, sample_weight=costs)
    column[machine.support_] = machine.dual_coef_[0]
    return column, machine.intercept_[0]


class OnMatrix(Solver):
    """The `method` "libsvm" or "descent" on the Gram matrix. The coefficients belong to the training items."""

    def __init__(
        self,
        kernel: Kernel,
        items: Corpus,
        matrix: np.ndarray,
        loss: Loss,
        method: str,
        repair: str | None = None,
        jobs: int | None = None,
    ) -> None:
        checked = matrix.diagonal() if kernel.is_positive_definite else matrix
        similarity.require_moderate(kernel, checked, is_squared=repair == "square")
        self.kernel = kernel
        self.items = items
        self.matrix = matrix
        self.loss = loss
        self.method = method
        self.jobs = jobs
        self.repair = similarity.needed(repair, kernel)
        self.repaired: tuple[np.ndarray, np.ndarray] | None = None
        if repair is None:
            similarity.warn_if_indefinite(kernel, matrix)

    def solve(self, wanted: np.ndarray, costs: np.ndarray, tick: Callable[[], None]) -> Solution:
        if self.repair and self.repaired is None:
            self.repaired = similarity.repaired(self.matrix, self.repair)
        matrix, projection = self.repaired or (self.matrix, None)
        if self.method == "descent":
            coefficients, bias = descent.on_matrix(matrix, wanted, costs, self.loss, self.jobs, tick)
        else:
            solved = in_threads(
                lambda column: _by_libsvm(matrix, column, costs, self.loss), wanted.T, self.jobs
            )
            columns, bias = _gathered(solved, tick)
            coefficients = np.column_stack(columns)
        # (k P) a = k (P a): the repair of test rows folds into the coefficients.
        return Solution(coefficients if projection is None else projection @ coefficients, bias)

    def split(self, train: np.ndarray, test: np.ndarray) -> tuple[Self, np.ndarray]:
        part = copy.copy(self)
        part.matrix = self.matrix[np.ix_(train, train)]
        part.repaired = None
        return part, self.matrix[np.ix_(test, train)]

    def rows(self, items: Corpus) -> np.ndarray:
        return similarity.values(self.kernel, items, self.items, self.jobs)

    def scorer(self, solution: Solution) -> Scorer:
        return by_support(self.kernel, self.items, solution)


def by_support(kernel: Kernel, items: Corpus, solution: Solution) -> Scorer:
    """The scorer that keeps those of the items that have a coefficient."""
    support = solution.coefficients.any(axis=1)
    support[0] |= not support.any()  # A model of a constant still has to keep the fields' shapes.
    return BySupport(kernel, items[support], solution.coefficients[support], solution.bias)


class OnLandmarks(Solver):
    """`descent` on the items' Nyström features. The coefficients belong to those, and fold into the landmarks'."""

    def __init__(
        self,
        nystroem: Nystroem,
        items: Corpus,
        loss: Loss,
        jobs: int | None,
        progress: Progress | None = None,
    ) -> None:
        self.nystroem = nystroem
        self.loss = loss
        self.jobs = jobs
        self.features = nystroem.features(items, jobs, progress, np.float32)
        self.subset = np.arange(len(items))

    def solve(self, wanted: np.ndarray, costs: np.ndarray, tick: Callable[[], None]) -> Solution:
        return Solution(
            *descent.on_features(self.features, self.subset, wanted, costs, self.loss, self.jobs, tick)
        )

    def split(self, train: np.ndarray, test: np.ndarray) -> tuple[Self, np.ndarray]:
        part = copy.copy(self)
        part.subset = train
        return part, self.features[test]

    def rows(self, items: Corpus) -> np.ndarray:
        return self.nystroem.features(items, self.jobs)

    def scorer(self, solution: Solution) -> Scorer:
        kernel, landmarks, projection = self.nystroem
        return BySupport(kernel, landmarks, projection @ solution.coefficients, solution.bias)


def merged(counts: "sparse.csr_matrix") -> "sparse.csr_matrix":
    """A basis B with orthonormal columns such that (F B)(F B)ᵀ = F Fᵀ, and one entry in each row.

    Most features of lattices occur in one item alone. All such features of an item become one column, which
    leaves the problem as it is, and makes it and the model several times smaller.
    """
    from scipy import sparse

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


def _by_liblinear(
    counts: "sparse.csr_matrix", wanted: np.ndarray, costs: np.ndarray, loss: Loss, length: float
) -> tuple["sparse.csc_matrix", float]:
    from scipy import sparse
    from sklearn.svm import LinearSVC, LinearSVR

    if _is_constant(wanted):
        return sparse.csc_matrix((counts.shape[1], 1), dtype=np.float32), wanted[0]
    shared = {
        "loss": loss.name,
        "tol": 0.001 if loss.is_regression else 0.01,
        "max_iter": 100_000,
        "intercept_scaling": length,
        "random_state": 0,
    }
    center = (
        wanted.mean() if loss.is_regression else 0
    )  # The bias is regularized, so it must not have far to go.
    machine = LinearSVR(epsilon=loss.epsilon, **shared) if loss.is_regression else LinearSVC(**shared)
    machine.fit(counts, wanted - center, sample_weight=costs)
    # Single precision halves the model, and rounds far less than the solver's tolerance does.
    weights = machine.coef_.reshape(-1, 1).astype(np.float32)
    weights[np.abs(weights) < 1e-9 * np.abs(weights).max()] = 0  # Residue of updates that were undone.
    return sparse.csc_matrix(weights), machine.intercept_[0] + center


class OnFeatures(Solver):
    """LIBLINEAR on the features. The coefficients belong to the columns of `merged`."""

    def __init__(self, kernel: Kernel, items: Corpus, loss: Loss, jobs: int | None) -> None:
        if not kernel.has_features:
            raise RationalKernelsError(f"{kernel!r} has no features for LIBLINEAR. Use --solver auto.")
        counts, self.names = kernel.features(items, jobs=jobs)
        self.kernel = kernel
        self.loss = loss
        self.jobs = jobs
        self.basis = merged(counts)
        self.counts = counts @ self.basis
        self.counts.sort_indices()

    def solve(self, wanted: np.ndarray, costs: np.ndarray, tick: Callable[[], None]) -> Solution:
        from scipy import sparse
        from sklearn.utils.parallel import Parallel, delayed

        items, problems = wanted.shape
        # The bias is the weight of a constant feature, which must be about as long as an item.
        length = float(np.sqrt(self.counts.data @ self.counts.data / items)) or 1.0
        # Processes, since threads would share LIBLINEAR's one random generator, and no run would repeat.
        is_long = self.counts.nnz * problems > _WORTH_PROCESSES
        pool = Parallel(min(thread_count(self.jobs), problems) if is_long else 1, return_as="generator")
        tasks = (delayed(_by_liblinear)(self.counts, column, costs, self.loss, length) for column in wanted.T)
        columns, bias = _gathered(pool(tasks), tick)
        return Solution(sparse.hstack(columns, format="csc").tocsr().astype(float), bias)

    def split(self, train: np.ndarray, test: np.ndarray) -> tuple[Self, "sparse.csr_matrix"]:
        part = copy.copy(self)
        part.counts = self.counts[train]
        return part, self.counts[test]

    def rows(self, items: Corpus) -> "sparse.csr_matrix":
        return self.kernel.features(items, like=self.names, jobs=self.jobs).matrix @ self.basis

    def scorer(self, solution: Solution) -> Scorer:
        used = np.diff(solution.coefficients.indptr)[self.basis.indices] > 0
        linear = FeatureWeights(self.names[used], self.basis[used], solution.coefficients)
        return ByWeights(self.kernel, linear, solution.bias)
