"""Dual coordinate descent for many SVMs at once: `on_matrix` for a Gram matrix, and `on_features` for dense vectors.

Each problem minimizes ½ βᵀ(K + b + R)β − tᵀβ + ε‖β‖₁ within a box, where t holds the wanted scores, the constant b
stands for the bias, and R is diagonal (Hsieh, Chang, Lin, Keerthi and Sundararajan 2008, A Dual Coordinate Descent
Method for Large-scale Linear SVM).

    loss                  R         the box of β      ε
    hinge                 0         0 to t C          0
    squared_hinge         1 / 2C    0 to t ∞          0
    epsilon_insensitive   0         −C to C           the tube's half width

A pass visits the items in random order, and updates every problem from an item's row while that is in the cache.
So hundreds of labels read the matrix no more often than one does. A problem's result does not depend on the others,
nor on the number of threads. K must be positive definite.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rationalkernels.support.errors import warn
from rationalkernels.support.jit import hot, inline, jit_with
from rationalkernels.support.threads import in_threads, thread_count

BIAS_SHARE = 0.1
"""The usual constant b, as a share of the mean diagonal. More slows the descent, and does not change the error."""
_SMALL = 100_000  # Items times problems.
_TOLERANCE = 0.01
_TOLERANCE_ON_LANDMARKS = 0.03  # They are an approximation already.
_MAX_PASSES = 2000
_PASSES_BETWEEN_FULL = 8
_NEAR_MARGIN = 0.1
_vectorized = jit_with(fastmath={"reassoc", "contract"})


class Loss(NamedTuple):
    """A loss of the table above."""

    name: str
    epsilon: float = 0.0

    @property
    def is_regression(self) -> bool:
        """Whether the wanted scores are numbers, and not signs."""
        return self.name == "epsilon_insensitive"


class DualState(NamedTuple):
    """The problems and their present solution, in units in which the mean diagonal and the scores are about 1."""

    wanted: np.ndarray  # float32, items × problems
    beta: np.ndarray  # float64, items × problems
    ridge: np.ndarray
    bound: np.ndarray
    curvature: np.ndarray
    """The diagonal of K + b + R."""
    scale: float
    """What K is multiplied by."""
    bias_share: float
    epsilon: float
    is_signed: bool
    tolerance: float
    worst: np.ndarray
    """For each problem, the largest gradient that the last pass acted on."""


class Descent:
    """Scales the problems, runs the passes, and scales the solution back."""

    def __init__(
        self,
        diagonal: np.ndarray,
        wanted: np.ndarray,
        costs: np.ndarray,
        loss: Loss,
        bias_share: float = BIAS_SHARE,
        tolerance: float = _TOLERANCE,
    ) -> None:
        scale = 1 / (float(diagonal.mean()) or 1.0)
        self.center = float(wanted.mean()) if loss.is_regression else 0.0
        self.unit = (float(wanted.std()) or 1.0) if loss.is_regression else 1.0
        costs = costs / scale / self.unit
        is_squared = loss.name == "squared_hinge"
        ridge = 0.5 / costs if is_squared else np.zeros(len(costs))
        self.dual = DualState(
            wanted=np.ascontiguousarray((wanted - np.float64(self.center)) / self.unit, np.float32),
            beta=np.zeros(wanted.shape),
            ridge=ridge,
            bound=np.full(len(costs), np.inf) if is_squared else costs,
            curvature=scale * diagonal + bias_share + ridge,
            scale=scale,
            bias_share=bias_share,
            epsilon=loss.epsilon / self.unit,
            is_signed=not loss.is_regression,
            tolerance=1e-3 if wanted.size < _SMALL and len(wanted) < 5000 else tolerance,
            worst=np.zeros(wanted.shape[1]),
        )

    def run(
        self,
        one_pass: Callable[[np.ndarray, np.ndarray, np.ndarray], None],
        jobs: int | None,
        tick: Callable[[], None],
    ) -> None:
        """Call `one_pass(order, problems, is_full)` until a full pass changes nothing. Other passes may skip items."""
        worst = self.dual.worst
        items = len(self.dual.beta)
        live = np.arange(len(worst))
        is_full = np.ones(len(worst), bool)
        random = np.random.default_rng(0)
        threads = thread_count(jobs) if items > 500 else 1
        for passes in range(1, _MAX_PASSES + 1):
            order = random.permutation(items)
            worst[live] = 0
            shares = [live[start::threads].copy() for start in range(min(threads, len(live)))]
            list(in_threads(lambda share: one_pass(order, share, is_full), shares, threads))  # noqa: B023
            is_done = is_full[live] & (worst[live] == 0)
            for _ in range(is_done.sum()):
                tick()
            live = live[~is_done]
            if not len(live):
                return
            is_full[:] = (worst == 0) | (passes % _PASSES_BETWEEN_FULL == 0)
        if worst.max() > 0.1:
            warn(
                f"the solver stopped after {_MAX_PASSES:,} passes, with scores still {worst.max():.2g} from where "
                "they belong. Use a smaller C."
            )

    @property
    def factor(self) -> float:
        """What turns β into the coefficients of the unscaled problem."""
        return self.unit * self.dual.scale

    @property
    def bias(self) -> np.ndarray:
        """Each problem's bias."""
        return self.center + self.unit * self.dual.bias_share * self.dual.beta.sum(axis=0)


def on_matrix(
    matrix: np.ndarray,
    wanted: np.ndarray,
    costs: np.ndarray,
    loss: Loss,
    jobs: int | None,
    tick: Callable[[], None],
) -> tuple[np.ndarray, np.ndarray]:
    """Return the items' coefficients, with a column per problem, and the biases. `costs` has each item's C."""
    descent = Descent(matrix.diagonal(), wanted, costs, loss)
    scores = np.zeros(wanted.shape[::-1], np.float32)
    matrix = np.ascontiguousarray(matrix)
    slots = np.arange(len(matrix))

    def one_pass(order: np.ndarray, problems: np.ndarray, _is_full: np.ndarray) -> None:
        pass_on_rows(descent.dual, matrix, slots, order, problems, scores)

    descent.run(one_pass, jobs, tick)
    return descent.factor * descent.dual.beta, descent.bias


def on_features(
    features: np.ndarray,
    rows: np.ndarray,
    wanted: np.ndarray,
    costs: np.ndarray,
    loss: Loss,
    jobs: int | None,
    tick: Callable[[], None],
) -> tuple[np.ndarray, np.ndarray]:
    """Return the features' weights, with a column per problem, and the biases. The items are `features[rows]`."""
    diagonal = np.einsum("ij,ij->i", features, features)[rows].astype(float)
    descent = Descent(diagonal, wanted, costs, loss, tolerance=_TOLERANCE_ON_LANDMARKS)
    primal = _Primal(
        weights=np.zeros((wanted.shape[1], features.shape[1]), np.float32),
        bias=np.zeros(wanted.shape[1]),
        is_active=np.ones(wanted.shape, bool),
    )

    def one_pass(order: np.ndarray, problems: np.ndarray, is_full: np.ndarray) -> None:
        _pass_on_features(descent.dual, features, rows, order, problems, is_full, primal)

    descent.run(one_pass, jobs, tick)
    return descent.unit * primal.weights.T.astype(float), descent.bias


@inline
def _optimum(dual: DualState, item: int, problem: int, score: float) -> tuple[float, float]:
    """One coefficient's optimum, given the item's present score, and its gradient in units of the tolerance."""
    wanted = dual.wanted[item, problem]
    beta = dual.beta[item, problem]
    if dual.is_signed and beta == 0 and wanted * score >= 1:
        return 0.0, 0.0
    curvature = dual.curvature[item]
    free = beta - (score - wanted + dual.ridge[item] * beta) / curvature
    size = min(max(abs(free) - dual.epsilon / curvature, 0.0), dual.bound[item])
    if dual.is_signed and wanted * free < 0:
        size = 0.0
    moved = size if free > 0 else -size
    # A small C keeps all coefficients small, so the tolerance is also relative to the largest step there can be.
    return moved, abs(moved - beta) * curvature / (dual.tolerance * min(1.0, dual.bound[item] * curvature))


@inline
def _step(dual: DualState, item: int, problem: int, score: float) -> float:
    """Move one coefficient to its optimum, unless it is within the tolerance, and return how far it moved."""
    moved, excess = _optimum(dual, item, problem, score)
    if excess <= 1:
        return 0.0
    step = moved - dual.beta[item, problem]
    dual.worst[problem] = max(dual.worst[problem], abs(step) * dual.curvature[item])
    dual.beta[item, problem] = moved
    return step


@hot
def violations(dual: DualState, scores: np.ndarray, found: np.ndarray) -> None:
    """Write each item's largest gradient over all problems, in units of the tolerance."""
    found[:] = 0
    for problem in range(len(scores)):
        for item in range(len(found)):
            found[item] = max(found[item], _optimum(dual, item, problem, scores[problem, item])[1])


@_vectorized
def pass_on_rows(
    dual: DualState,
    matrix: np.ndarray,
    slots: np.ndarray,
    order: np.ndarray,
    problems: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Keep scores[p] = (K + b) β[:, p] up to date, where item i's row is matrix[slots[i]].

    Single precision halves what a step reads and writes.
    """
    row = np.empty(matrix.shape[1], np.float32)
    for item in order:
        has_row = False
        for problem in problems:
            own = scores[problem]
            step = np.float32(_step(dual, item, problem, own[item]))
            if step == 0:
                continue
            if not has_row:
                values = matrix[slots[item]]
                for other in range(len(row)):
                    row[other] = dual.scale * values[other] + dual.bias_share
                has_row = True
            for other in range(len(row)):
                own[other] += step * row[other]


class _Primal(NamedTuple):
    weights: np.ndarray  # float32, problems × features
    bias: np.ndarray
    is_active: np.ndarray
    """Whether an item was on or near a problem's margin when last seen. Only a full pass looks at the others."""


@_vectorized
def _pass_on_features(
    dual: DualState,
    features: np.ndarray,
    rows: np.ndarray,
    order: np.ndarray,
    problems: np.ndarray,
    is_full: np.ndarray,
    primal: _Primal,
) -> None:
    """Keep weights[p] = Σ β[item, p] features[item] up to date, from which a score is one inner product."""
    for item in order:
        vector = features[rows[item]]
        for problem in problems:
            if not (is_full[problem] or primal.is_active[item, problem]):
                continue
            weights = primal.weights[problem]
            total = np.float32(0)
            for k in range(len(vector)):
                total += weights[k] * vector[k]
            score = total + primal.bias[problem]
            step = _step(dual, item, problem, score)
            if dual.is_signed and dual.beta[item, problem] == 0:
                primal.is_active[item, problem] = dual.wanted[item, problem] * score < 1 + _NEAR_MARGIN
            else:
                primal.is_active[item, problem] = True
            if step:
                primal.bias[problem] += dual.bias_share * step
                factor = np.float32(dual.scale * step)
                for k in range(len(vector)):
                    weights[k] += factor * vector[k]
