"""Held-out scores from a prepared solver, so that the kernel is computed once for all folds and every C.

`assess` tries each C on folds or on a development set, and `power_for` corrects small classes where neither is.
"""

import math
from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from rationalkernels.learn import corrections, folds, label_counts
from rationalkernels.learn.corrections import Correction
from rationalkernels.learn.folds import Fold
from rationalkernels.learn.inputs import Examples
from rationalkernels.learn.scope import Scope
from rationalkernels.learn.solvers import Solution, Solver
from rationalkernels.learn.targets import Judgement, Truth
from rationalkernels.support.errors import RationalKernelsError

HeldOut = list[Fold] | Examples
"""Folds of the training items, or a development set."""
SEARCHED_COSTS = (0.125, 0.5, 2.0, 8.0, 32.0)
_QUICK_FOLDS = 3


def candidates(C: Any, default: float = 1.0, unit: float = 1.0) -> list[float]:
    """The values of C to try, in ascending order. None and "search" are counted in `unit`."""
    if C is None:
        return [default * unit]
    if isinstance(C, str) and C == "search":
        return [each * unit for each in SEARCHED_COSTS]
    values = list(C) if isinstance(C, Iterable) and not isinstance(C, str) else [C]
    if not values or not all(isinstance(value, Real) and 0 < float(value) < math.inf for value in values):
        raise RationalKernelsError(f"C cannot be {C!r}. Give a number above 0, or a list of them to search.")
    return sorted(set(map(float, values)))


class Assessment(NamedTuple):
    """How each C did on held-out items, and the details of the best."""

    C: float
    judgement: Judgement
    """Its `loss[0]` is what a search should minimize, and its `threshold` the best for several labels."""
    table: dict[str, np.ndarray]
    """A row for each C, as `cv_results_` has it."""
    scores: np.ndarray
    """The scores of `examples`, each by a model that was not trained on it. The threshold is not taken off."""
    examples: Examples
    solution: Solution | None
    """With a development set, the solution on all training items."""
    correction: Correction
    """What `scores` have had, and `solution` has not."""


class OpenChoices(NamedTuple):
    """What held-out items decide besides C."""

    threshold: float | None = None
    """For several labels. None is tuned."""
    scope: Scope | None = None
    rebalance: bool = False
    """Whether there are small classes to correct."""


def assess(
    solver: Solver,
    examples: Examples,
    held_out: HeldOut,
    Cs: list[float],
    choices: OpenChoices,
    tick: Callable[[], None] = lambda: None,
) -> Assessment:
    """Train with each C, make the other choices for it, and judge it on held-out items."""
    target = examples.target
    threshold, scope, rebalance = choices
    judged = held_out if isinstance(held_out, Examples) else _part(examples, folds.tested(held_out))
    wanted = target.posed(examples.truth, judged.truth, threshold)
    costs = [C * examples.weights for C in Cs]
    solutions: list[Solution | None] = [None] * len(Cs)
    if isinstance(held_out, Examples):
        rows = solver.rows(held_out.items)
        scores = np.empty((len(Cs), len(judged.items), wanted.shape[1]))
        for number, cost in enumerate(costs):
            solutions[number] = solution = solver.solve(wanted, cost, tick)
            scores[number] = _scores(rows, solution)
    else:
        scores = _by_folds(solver, wanted, costs, held_out, tick)

    found = []
    for C, each in zip(Cs, scores, strict=True):
        power = 0.0
        if rebalance and isinstance(held_out, Examples):  # It may well lack the small classes.
            power = power_for(solver, examples, C, scope)
        elif rebalance and isinstance(held_out, list):
            power = corrections.best_power(each, folds.tested(held_out), examples, scope)
        correction = Correction(power, scope)
        if scope is not None:
            correction = correction._replace(
                threshold=scope.threshold(correction.applied(each, examples), judged)
            )
        each[:] = correction.applied(each, examples)
        found.append(correction)

    judgements = [target.judge(each, judged.truth, judged.weights, threshold) for each in scores]
    best = min(range(len(Cs)), key=lambda number: judgements[number].loss)
    table = {name: np.array([each.figures[name] for each in judgements]) for name in judgements[0].figures}
    final = label_counts.combined(scores[best], target.problems, judgements[best].count_weight)
    return Assessment(
        Cs[best], judgements[best], {"C": np.array(Cs), **table}, final, judged, solutions[best], found[best]
    )


def power_for(solver: Solver, examples: Examples, C: float, scope: Scope | None) -> float:
    """Choose the correction of small classes on a few folds of a sample."""
    sample = folds.quick_folds(examples, _QUICK_FOLDS)
    (scores,) = _by_folds(solver, examples.truth.wanted, [C * examples.weights], sample, lambda: None)
    return corrections.best_power(scores, folds.tested(sample), examples, scope)


def _by_folds(
    solver: Solver, wanted: np.ndarray, costs: list[np.ndarray], splits: list[Fold], tick: Callable[[], None]
) -> np.ndarray:
    """For each of the costs, the scores of the items that the folds hold out."""
    tested = folds.tested(splits)
    scores = np.empty((len(costs), len(tested), wanted.shape[1]))
    for train, test in splits:
        part, rows = solver.split(train, test)
        places = np.searchsorted(tested, test)
        for number, cost in enumerate(costs):
            scores[number, places] = _scores(rows, part.solve(wanted[train], cost[train], tick))
        del part, rows  # Free them before the next fold copies the matrix.
    return scores


def _part(examples: Examples, items: np.ndarray) -> Examples:
    if len(items) == len(examples.items):
        return examples
    return Examples(
        examples.items[items],
        examples.target,
        Truth(*(each[items] for each in examples.truth)),
        examples.sample_weights[items],
        examples.weights[items],
    )


def _scores(rows: Any, solution: Solution) -> np.ndarray:
    sums = rows @ solution.coefficients
    return (sums if isinstance(sums, np.ndarray) else sums.toarray()) + solution.bias
