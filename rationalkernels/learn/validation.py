"""Held-out scores from a prepared solver, so that the kernel is computed once for all folds and every C.

`folds_of` splits the items, and `assess` tries each C on the folds or on a development set.
"""

import math
from collections.abc import Callable, Iterable
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from rationalkernels.learn import decisions, label_counts
from rationalkernels.learn.inputs import Examples
from rationalkernels.learn.solvers import Solution, Solver
from rationalkernels.learn.targets import Judgement, Multiclass
from rationalkernels.support.errors import InputError, RationalKernelsError, first_few

Fold = tuple[np.ndarray, np.ndarray]
HeldOut = list[Fold] | Examples
"""Folds of the training items, or a development set."""
SEARCHED_COSTS = (0.125, 0.5, 2.0, 8.0, 32.0)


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


def folds_of(examples: Examples, count: Any) -> list[Fold]:
    """Split the items into `count` folds, the same on every run. Classes are spread evenly, and groups stay whole."""
    from sklearn.model_selection import GroupKFold, KFold, StratifiedGroupKFold, StratifiedKFold

    if not isinstance(count, Integral) or int(count) < 2:
        raise RationalKernelsError(f"cv cannot be {count!r}. Give a number of folds, 2 or more.")
    wanted = examples.truth.wanted
    strata = decisions.winners(wanted) if type(examples.target) is Multiclass else None
    groups = _shared_keys(examples) if examples.groups is None else examples.groups
    if groups is not None:
        if (found := len(set(groups.tolist()))) < 2:
            raise InputError("All items are in one group, so none can be held out. Give two groups or more.")
        count = min(int(count), found)
        if strata is None or count == found or np.bincount(strata).min() < count:
            return list(GroupKFold(count).split(wanted, groups=groups))
        folds = StratifiedGroupKFold(count).split(wanted, strata, groups)
        return [(train, test) for train, test in folds if len(test)]
    if strata is None:
        if len(wanted) < 2:
            raise InputError("There is one item, so none can be held out. Add items.")
        return list(KFold(min(int(count), len(wanted)), shuffle=True, random_state=0).split(wanted))
    sizes = np.bincount(strata)
    if len(small := examples.target.classes[sizes < int(count)]):
        cure = f"Give --cv {sizes.min()} (in Python, cv=), or add" if sizes.min() > 1 else "Drop it, or add"
        raise InputError(
            f"{count} folds need {count} items of each class, and {len(small):,} "
            f"{'class has' if len(small) == 1 else 'classes have'} fewer ({first_few(small.tolist())}); "
            f"the smallest has {sizes.min()}. {cure} items."
        )
    return list(StratifiedKFold(count, shuffle=True, random_state=0).split(strata, strata))


def _shared_keys(examples: Examples) -> np.ndarray | None:
    """A group for each key, if some key names one example twice, as a lattice and as its transcript."""
    keys = examples.items.keys
    if len(set(keys)) == len(keys):
        return None
    _, first, groups = np.unique(keys, return_index=True, return_inverse=True)
    wanted = examples.truth.wanted
    return groups if len(first) > 1 and np.array_equal(wanted, wanted[first[groups]]) else None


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


def assess(
    solver: Solver,
    examples: Examples,
    held_out: HeldOut,
    Cs: list[float],
    threshold: float | None = None,
    tick: Callable[[], None] = lambda: None,
) -> Assessment:
    """Train with each C, and judge it on held-out items. For several labels, a threshold of None is tuned too."""
    target = examples.target
    judged = held_out if isinstance(held_out, Examples) else examples
    wanted = target.posed(examples.truth, judged.truth, threshold)
    costs = [C * examples.weights for C in Cs]
    solutions: list[Solution | None] = [None] * len(Cs)
    scores = np.empty((len(Cs), len(judged.items), wanted.shape[1]))
    if isinstance(held_out, Examples):
        rows = solver.rows(held_out.items)
        for number, cost in enumerate(costs):
            solutions[number] = solution = solver.solve(wanted, cost, tick)
            scores[number] = _scores(rows, solution)
    else:
        for train, test in held_out:
            part, rows = solver.split(train, test)
            for number, cost in enumerate(costs):
                scores[number, test] = _scores(rows, part.solve(wanted[train], cost[train], tick))
            del part, rows  # Free them before the next fold copies the matrix.
    judgements = [target.judge(each, judged.truth, judged.weights, threshold) for each in scores]
    best = min(range(len(Cs)), key=lambda number: judgements[number].loss)
    table = {name: np.array([each.figures[name] for each in judgements]) for name in judgements[0].figures}
    final = label_counts.combined(scores[best], target.problems, judgements[best].count_weight)
    return Assessment(
        Cs[best], judgements[best], {"C": np.array(Cs), **table}, final, judged, solutions[best]
    )


def _scores(rows: Any, solution: Solution) -> np.ndarray:
    sums = rows @ solution.coefficients
    return (sums.toarray() if sparse.issparse(sums) else sums) + solution.bias
