"""`folds_of`: the training items split for cross-validation, the same on every run.

The only item of a class is in the training part of every fold, and gets no held-out score. `tested` lists the rest.
"""

from numbers import Integral
from typing import Any

import numpy as np

from rationalkernels.learn import decisions
from rationalkernels.learn.inputs import Examples
from rationalkernels.learn.targets import Multiclass
from rationalkernels.support.errors import InputError, RationalKernelsError, first_few, warn

Fold = tuple[np.ndarray, np.ndarray]
_SAMPLE = 3000
_LEAST_SAMPLE_OF_CLASS = 40


def folds_of(examples: Examples, count: Any) -> list[Fold]:
    """Split the items into `count` folds. Classes are spread evenly, and groups stay whole."""
    if not isinstance(count, Integral) or int(count) < 2:
        raise RationalKernelsError(f"cv cannot be {count!r}. Give a number of folds, 2 or more.")
    items = np.arange(len(examples.items))
    groups = _groups(examples)
    if type(examples.target) is not Multiclass:
        return _folds(items, _parts(len(items), None, groups, int(count)))
    strata = decisions.winners(examples.truth.wanted)
    sizes = np.bincount(strata, minlength=len(examples.target.classes))
    if sizes.max() < (int(count) if groups is None else 2):
        small = examples.target.classes[sizes > 0].tolist()
        cure = f"Give --cv {sizes.max()} (in Python, cv=), or add" if sizes.max() > 1 else "Add"
        raise InputError(
            f"{count} folds need {count} items of each class, or at least of one, but {len(small):,} classes "
            f"have fewer ({first_few(small)}); the largest has {sizes.max()}. {cure} items."
        )
    if single := examples.target.classes[sizes == 1].tolist():
        warn(
            f"{len(single):,} {'class has' if len(single) == 1 else 'classes have'} one item ({first_few(single)}). "
            "Such an item stays in every training fold, so held-out figures leave it out."
        )
    free = items[sizes[strata] > 1]
    parts = _parts(len(free), strata[free], None if groups is None else groups[free], int(count))
    return _folds(items, [free[part] for part in parts])


def folds_of_all(examples: Examples, count: int) -> list[Fold]:
    """Folds that hold out every item, even the only one of its class."""
    strata = decisions.winners(examples.truth.wanted) if type(examples.target) is Multiclass else None
    items = len(examples.items)
    return _folds(np.arange(items), _parts(items, strata, _groups(examples), count))


def quick_folds(examples: Examples, count: int) -> list[Fold]:
    """Folds of a sample in which large classes are thinned, so that their cost hardly grows with the items."""
    strata = decisions.winners(examples.truth.wanted)
    sizes = np.bincount(strata)
    limits = range(_LEAST_SAMPLE_OF_CLASS, _SAMPLE)
    most = next((limit for limit in limits if np.minimum(sizes, limit).sum() >= _SAMPLE), _SAMPLE)
    order = _by_class(strata)
    sample = np.sort(order[np.arange(len(order)) - (np.cumsum(sizes) - sizes)[strata[order]] < most])
    free = sample[sizes[strata[sample]] > 1]
    groups = _groups(examples)
    if groups is None or len(set(groups[free].tolist())) < 2:
        parts = _dealt(strata[free], count)
    else:
        parts = _parts(len(free), strata[free], groups[free], count)
    return _folds(sample, [free[part] for part in parts])


def tested(folds: list[Fold]) -> np.ndarray:
    """The items that some fold holds out, in order."""
    return np.sort(np.concatenate([test for _, test in folds]))


def _folds(items: np.ndarray, parts: list[np.ndarray]) -> list[Fold]:
    return [(np.setdiff1d(items, part), part) for part in parts if len(part)]


def _parts(items: int, strata: np.ndarray | None, groups: np.ndarray | None, count: int) -> list[np.ndarray]:
    """The items that each fold holds out."""
    from sklearn.model_selection import GroupKFold, KFold, StratifiedGroupKFold, StratifiedKFold

    is_even = strata is not None and np.unique(strata, return_counts=True)[1].min() >= count
    if groups is not None:
        if (found := len(set(groups.tolist()))) < 2:
            raise InputError("All items are in one group, so none can be held out. Give two groups or more.")
        splitter = StratifiedGroupKFold(count) if is_even and count < found else GroupKFold(min(count, found))
    elif strata is None:
        if items < 2:
            raise InputError("There is one item, so none can be held out. Add items.")
        splitter = KFold(min(count, items), shuffle=True, random_state=0)
    elif is_even:
        splitter = StratifiedKFold(count, shuffle=True, random_state=0)
    else:
        return _dealt(strata, count)
    return [test for _, test in splitter.split(np.zeros(items), strata, groups)]


def _dealt(strata: np.ndarray, count: int) -> list[np.ndarray]:
    """Deal the items like cards, class after class, which suits classes of any size."""
    order = _by_class(strata)
    return [np.sort(order[start::count]) for start in range(count)]


def _by_class(strata: np.ndarray) -> np.ndarray:
    """The items in the order of their classes, and shuffled within each."""
    shuffled = np.random.default_rng(0).permutation(len(strata))
    return shuffled[np.argsort(strata[shuffled], kind="stable")]


def _groups(examples: Examples) -> np.ndarray | None:
    """Those given; or a group for each key, if some key names one example twice, as a lattice and as its transcript."""
    keys = examples.items.keys
    if examples.groups is not None or len(set(keys)) == len(keys):
        return examples.groups
    _, first, groups = np.unique(keys, return_index=True, return_inverse=True)
    wanted = examples.truth.wanted
    return groups if len(first) > 1 and np.array_equal(wanted, wanted[first[groups]]) else None
