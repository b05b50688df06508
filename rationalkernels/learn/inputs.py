"""Converts and checks what the estimators are given: `training_items`, `later_items`, `examples` and `kernel_for`."""

import copy
import itertools
import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import Tags

from rationalkernels.automata.corpus import Corpus, bare_integers_error, compacted
from rationalkernels.automata.symbols import Symbols
from rationalkernels.formats.items import corpus
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.expression import parse
from rationalkernels.support.errors import InputError, RationalKernelsError, first_few

DEFAULT_KERNELS = {
    "words": "gappy(n=2, min_n=1, decay=0.3, max_gap=5).damped(power=0.3)",
    "chars": "ngram(n=8, min_n=1).damped(power=0.3)",
    "character lattices": "ngram(n=3, min_n=1).damped(power=0.3)",
    "pieces": "ngram(n=2, min_n=1).damped(power=0.3)",
}
"""Chosen by cross-validation on training data; docs/benchmarks.md has the candidates."""


class Examples(NamedTuple):
    """The training items that have any weight, with their classes."""

    items: Corpus
    classes: np.ndarray
    targets: np.ndarray
    """Each item's index in `classes`."""
    sample_weights: np.ndarray
    weights: np.ndarray
    """Each item's sample weight times the weight of its class."""


def examples(items: Corpus, y: Any, sample_weight: Any, class_weight: Any) -> Examples:
    """Check the labels and the weights, and drop the items of weight 0."""
    labels = label_list(y, items)
    given = sample_weights(sample_weight, len(items))
    weights = given * _class_weights(class_weight, labels, given)
    kept = weights > 0
    classes, targets = _encoded(list(itertools.compress(labels, kept)))
    return Examples(
        compacted(items if kept.all() else items[kept]), classes, targets, given[kept], weights[kept]
    )


def taking_items(tags: Tags) -> Tags:
    """Tell scikit-learn that an estimator takes strings rather than a numeric array."""
    tags.input_tags.two_d_array = False
    tags.input_tags.string = True
    return tags


def kernel_for(kernel: Kernel | str | None, items: Corpus) -> Kernel:
    """The kernel that an estimator's parameter stands for. It is a copy, which `set_params` will not change."""
    if kernel is None:
        tokens = items.options.get("tokens", "words")
        is_ctc = tokens == "chars" and "token_floor" in items.options
        kernel = DEFAULT_KERNELS["character lattices" if is_ctc else tokens]
    if isinstance(kernel, str):
        return parse(kernel)
    if not isinstance(kernel, Kernel):
        raise RationalKernelsError(f"kernel cannot be {kernel!r}. Give a kernel, such as rk.ngram(n=2).")
    return copy.copy(kernel)


def training_items(X: Any, tokens: str) -> Corpus:
    """Convert the items given to `fit`, of which there must be at least one."""
    items = corpus(X, tokens=tokens)
    if not len(items):
        raise InputError("There are no items to fit. Give at least one.")
    return items


def later_items(X: Any, tokens: str, known: Symbols) -> Corpus:
    """Convert the items given to a fitted estimator, whose training items had the symbols `known`."""
    items = corpus(X, tokens=tokens)
    if items.symbols.numbered != known.numbered and min(len(items.symbols), len(known)) > 1:
        source = items.source or "The input"
        if known.numbered:
            raise bare_integers_error("the training data", source)
        raise bare_integers_error(source, "the training data")
    return items


def label_array(values: Iterable[Any]) -> np.ndarray:
    """An array of the values, of one type where they all are. NumPy alone would turn [1, "a"] into text."""
    values = [value.item() if isinstance(value, np.generic) else value for value in values]
    if set(map(type, values)) in ({str}, {int}, {bool}, {float}, {int, float}):
        return np.array(values)
    return np.fromiter(values, object, len(values))


def label_list(y: Any, items: Corpus) -> list[Any]:
    """One label per item, from a list or a dict by key. Without `y`, the labels that came with the items."""
    if y is None and items.labels is None:
        raise InputError("This estimator requires y to be passed, but the target y is None. Give the labels.")
    if isinstance(y, Mapping):
        if missing := [key for key in items.keys if key not in y]:
            raise InputError(
                f"y has no label for {len(missing):,} of the keys: {first_few(missing)}. Add them."
            )
        y = [y[key] for key in items.keys]
    y = items.labels if y is None else y
    if getattr(y, "ndim", 1) == 2 and y.shape[1] == 1:
        y = np.asarray(y)[:, 0]
    if isinstance(y, str) or not isinstance(y, Iterable) or getattr(y, "ndim", 1) != 1:
        raise InputError("y must be a list with one label for each item.")
    labels = y.tolist() if hasattr(y, "tolist") else list(y)
    if len(labels) != len(items):
        raise InputError(f"There are {len(labels):,} labels for {len(items):,} items. Give one for each.")
    for key, label in zip(items.keys, labels, strict=True):
        if label is None or type(label).__name__ in ("NAType", "NaTType") or _is_nan(label):
            raise InputError(f"The label of item {key!r} is missing ({label}). Give one, or drop the item.")
        if type(label).__hash__ is None:
            raise InputError(f"Item {key!r} has {label!r} for a label. Give one class for each item.")
    return labels


def _is_nan(label: Any) -> bool:
    return isinstance(label, Real) and math.isnan(label)


def _encoded(labels: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    """The classes in order, and each label's index among them."""
    distinct = list(dict.fromkeys(labels))
    if any(isinstance(label, float | np.floating) and not float(label).is_integer() for label in distinct):
        raise InputError(
            "Unknown label type: continuous. For regression, give a KernelTransformer's output to SVR."
        )
    if len(distinct) < 2:
        found = f"only one class, {distinct[0]!r}" if distinct else "no item with a weight above 0"
        raise InputError(f"The training data has {found}. A classifier needs items of two classes or more.")
    try:
        distinct.sort()
    except TypeError:
        distinct.sort(key=repr)
    index = {label: number for number, label in enumerate(distinct)}
    return label_array(distinct), np.array([index[label] for label in labels])


def sample_weights(given: Any, count: int) -> np.ndarray:
    """One weight for each of `count` items, from None, a number or a list."""
    try:
        weights = np.array(np.ones(count) if given is None else given, float)
    except (TypeError, ValueError):
        weights = np.zeros(0)
    weights = np.full(count, weights) if weights.ndim == 0 else weights
    if weights.shape != (count,) or not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError(f"sample_weight must hold a number, 0 or more, for each of the {count:,} items.")
    return weights


def _class_weights(given: Any, labels: list[Any], weights: np.ndarray) -> np.ndarray:
    """For each item, the weight of its class. `balanced` gives each class the same total."""
    totals: dict[Any, float] = {}
    for label, weight in zip(labels, weights.tolist(), strict=True):
        totals[label] = totals.get(label, 0) + weight
    if given == "balanced":
        share = weights.sum() / max(np.count_nonzero(list(totals.values())), 1)
        given = {label: share / total for label, total in totals.items() if total}
    given = {} if given is None else given
    if not isinstance(given, Mapping) or not all(
        isinstance(weight, Real) and 0 <= float(weight) < math.inf for weight in given.values()
    ):
        raise RationalKernelsError(
            f'class_weight cannot be {given!r}. Give "balanced", or a dict of classes and weights.'
        )
    # A fold may lack a class, so an unknown one is an error only if a known one is left without a weight.
    if (unknown := [label for label in given if label not in totals]) and totals.keys() - given.keys():
        raise InputError(f"class_weight names {first_few(unknown)}, which no item has. Check the spelling.")
    return np.array([given.get(label, 1) for label in labels], float)
