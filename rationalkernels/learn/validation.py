"""Cross-validation on a prepared solver, so that the kernel is computed once for all folds and every C.

`folds_of` splits the items, `held_out_scores` scores them, and `compared` picks the best C.
"""

import math
from collections.abc import Callable, Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.model_selection import StratifiedKFold

from rationalkernels.learn import decisions
from rationalkernels.learn.solvers import Solver, positives
from rationalkernels.support.errors import InputError, RationalKernelsError, first_few

Fold = tuple[np.ndarray, np.ndarray]


def candidates(C: Any) -> list[float]:
    """The values of C to try, in ascending order, from a number or a list."""
    values = list(C) if isinstance(C, Iterable) and not isinstance(C, str) else [C]
    if not values or not all(isinstance(value, Real) and 0 < float(value) < math.inf for value in values):
        raise RationalKernelsError(f"C cannot be {C!r}. Give a number above 0, or a list of them to search.")
    return sorted(set(map(float, values)))


def folds_of(targets: np.ndarray, classes: np.ndarray, count: Any) -> list[Fold]:
    """Split the items into `count` stratified and shuffled folds, the same on every run."""
    if not isinstance(count, Integral) or int(count) < 2:
        raise RationalKernelsError(f"cv cannot be {count!r}. Give a number of folds, 2 or more.")
    sizes = np.bincount(targets)
    if len(small := classes[sizes < int(count)]):
        cure = f"Give --cv {sizes.min()} (in Python, cv=), or add" if sizes.min() > 1 else "Drop it, or add"
        raise InputError(
            f"{count} folds need {count} items of each class, and {len(small):,} "
            f"{'class has' if len(small) == 1 else 'classes have'} fewer ({first_few(small.tolist())}); "
            f"the smallest has {sizes.min()}. {cure} items."
        )
    return list(StratifiedKFold(count, shuffle=True, random_state=0).split(targets, targets))


def held_out_scores(
    solver: Solver, targets: np.ndarray, costs: list[np.ndarray], folds: list[Fold], tick: Callable[[], None]
) -> np.ndarray:
    """For each of `costs`, each item's scores from the fold that did not train on it."""
    scores = np.empty((len(costs), len(targets), len(positives(targets.max() + 1))))
    for train, test in folds:
        part, rows = solver.split(train, test)
        for number, cost in enumerate(costs):
            coefficients, bias = part.solve(targets[train], cost[train], tick)
            sums = rows @ coefficients
            scores[number, test] = (sums.toarray() if sparse.issparse(sums) else sums) + bias
        del part, rows  # Free them before the next fold copies the matrix.
    return scores


def compared(
    Cs: list[float], scores: np.ndarray, targets: np.ndarray, weights: np.ndarray
) -> tuple[int, dict[str, np.ndarray]]:
    """The best C's index, and a table of errors. The least weighted error wins, then the lowest rejection curve."""
    wrong = [decisions.winners(each) != targets for each in scores]
    curves = np.array(
        [decisions.rejection_curve(*pair) for pair in zip(wrong, map(decisions.margins, scores), strict=True)]
    )
    errors = np.average(wrong, axis=1, weights=weights)
    at_30 = curves[:, decisions.rejected_count(0.3, len(targets))]
    best = int(np.lexsort((curves.mean(axis=1), errors.round(12)))[0])
    return best, {"C": np.array(Cs), "error": errors, "error_at_30": at_30}
