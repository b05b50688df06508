"""Converts and checks what the estimators are given.

`training_items` and `later_items` convert X, `labels_of` converts y, `examples` joins them for training, and
`given_kernel` interprets the parameter `kernel`.
"""

import copy
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rationalkernels.automata.corpus import (
    Corpus,
    bare_integers_error,
    compacted,
    concatenate,
    contents_text,
    field_of,
    vector_width,
)
from rationalkernels.automata.symbols import Symbols
from rationalkernels.formats.checks import like_training
from rationalkernels.formats.fields import is_table, split_table, with_fields
from rationalkernels.formats.items import corpus, corpus_like
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.expression import parse
from rationalkernels.learn.targets import Indicators, LabelSets, Multiclass, Target, Truth, label_array
from rationalkernels.support.errors import InputError, RationalKernelsError, first_few, warn

if TYPE_CHECKING:
    from sklearn.utils import Tags


class FieldKind(NamedTuple):
    """What a model remembers of a field."""

    width: int | None
    """The length of its vectors, or None if it holds strings or lattices."""
    reading: dict[str, Any]
    """The arguments of `read` that shaped it."""
    columns: tuple[str, ...] = ()
    """The columns of the items' table that it came from, if it did."""


class Examples(NamedTuple):
    """Items that have any weight, with what is to be learned of them."""

    items: Corpus
    target: Target
    truth: Truth
    sample_weights: np.ndarray
    weights: np.ndarray
    """Each item's sample weight times the weight of its class."""
    groups: np.ndarray | None = None
    """A number for each item. Folds keep the items of one number together."""
    labels: Sequence[Any] = ()
    """Each item's checked label, which `truth` may not be able to encode."""


def examples(
    items: Corpus,
    y: Any,
    kind: type[Target],
    sample_weight: Any = None,
    class_weight: Any = None,
    groups: Any = None,
) -> Examples:
    """Check the labels, the weights and the groups of training items, and drop the items of weight 0."""
    if class_weight is not None and kind is not Multiclass:
        raise RationalKernelsError("class_weight needs one class for each item. Give sample_weight instead.")
    labels = labels_of(y, items, kind)
    given = sample_weights(sample_weight, len(items))
    weights = given if class_weight is None else given * _class_weights(class_weight, labels, given)
    kept = weights > 0
    labels = list(itertools.compress(labels, kept))
    matrix = _indicator_matrix(y) if issubclass(kind, LabelSets) else None
    target = kind.of(labels) if matrix is None else Indicators(label_array(_column_names(y, matrix)))
    numbers = None if groups is None else _group_numbers(groups, items)[kept]
    items = compacted(items if kept.all() else items[kept])
    return Examples(items, target, target.truth(labels), given[kept], weights[kept], numbers, labels)


def held_out_examples(items: Corpus, y: Any, training: Examples) -> Examples:
    """Check a development set. An item weighs what the training items of its class do, on average."""
    if not len(items):
        raise InputError("it has no items. Give at least one.")
    target = training.target
    labels = labels_of(y, items, type(target))
    truth = target.truth(labels)
    if type(target) is Multiclass and truth.unseen.all():
        raise InputError(
            f"none of its labels is a class of the training data, such as {first_few(target.classes.tolist(), 2)}."
        )
    weights = np.ones(len(items))
    factors = training.weights / training.sample_weights
    if (factors != 1).any():
        by_class = dict(zip(map(bytes, training.truth.wanted.copy()), factors.tolist(), strict=True))
        weights = np.array([by_class.get(bytes(row), 1) for row in truth.wanted.copy()])
    return Examples(items, target, truth, np.ones(len(items)), weights, labels=labels)


def joined(training: Examples, dev: Examples) -> Examples:
    """The training examples and the development set as one. Labels that only the latter has are learned too."""
    labels = [*training.labels, *dev.labels]
    target = training.target if isinstance(training.target, Indicators) else training.target.of(labels)
    return Examples(
        items=compacted(concatenate([training.items, dev.items])),
        target=target,
        truth=target.truth(labels),
        sample_weights=np.append(training.sample_weights, dev.sample_weights),
        weights=np.append(training.weights, dev.weights),
        labels=labels,
    )


def taking_items(tags: "Tags") -> "Tags":
    """Tell scikit-learn that an estimator takes strings rather than a numeric array."""
    tags.input_tags.two_d_array = False
    tags.input_tags.string = True
    return tags


def given_kernel(kernel: Any) -> Kernel:
    """The kernel that an estimator's parameter stands for. It is a copy, which `set_params` will not change."""
    if isinstance(kernel, str):
        return parse(kernel)
    if not isinstance(kernel, Kernel):
        raise RationalKernelsError(f"kernel cannot be {kernel!r}. Give a kernel, such as rk.ngram(n=2).")
    return copy.copy(kernel)


def training_items(X: Any, tokens: str) -> Corpus:
    """Convert the items given to `fit`, of which there must be at least one. A DataFrame's other columns are fields."""
    X, fields = split_table(X) if is_table(X) else (X, {})
    items = corpus(X, tokens=tokens)
    if not len(items):
        raise InputError("There are no items to fit. Give at least one.")
    items = with_fields(items, fields, partial(corpus, tokens=tokens))
    if not items.fields and not items.graphs.label.any():
        raise InputError(
            f"{items.source or 'X'}: every text is empty, so nothing can be learned. "
            "Check --text-column; `rk info` shows what is read."
        )
    return items


def warn_if_labels_are_a_column(X: Any, y: Any) -> None:
    """Every column of a DataFrame is learned from, so one that holds the labels would give the answer away."""
    if not is_table(X) or len(getattr(y, "shape", (0,))) != 1 or not isinstance(y, Iterable):
        return
    labels = list(map(str, y))
    for column in X.columns:
        if len(X.columns) > 1 and list(map(str, X[column])) == labels:
            warn(f"the column {column!r} of X holds the labels, and would be learned from. Drop it from X.")


def field_kinds(items: Corpus) -> dict[str, FieldKind]:
    """What a model must remember of the training items' fields."""
    return {name: FieldKind(vector_width(each), dict(each.options)) for name, each in items.fields.items()}


def with_only(items: Corpus, fields: Iterable[str]) -> Corpus:
    """The items with just these fields. Raises InputError for one that they lack."""
    return replace(items, fields={name: field_of(items, name) for name in fields})


def later_items(
    X: Any, reading: Mapping[str, Any], known: Symbols, fields: Mapping[str, FieldKind]
) -> Corpus:
    """Convert the items given to a fitted estimator, whose training items had the symbols `known` and these fields."""
    X, columns = split_table(X, fields) if is_table(X) else (X, {})
    items = corpus_like(X, reading)
    if items.symbols.numbered != known.numbered and min(len(items.symbols), len(known)) > 1:
        source = items.source or "The input"
        if known.numbered:
            raise bare_integers_error("the training data", source)
        raise bare_integers_error(source, "the training data")
    for name in fields.keys() & columns.keys():
        items = with_fields(items, {name: columns[name]}, partial(corpus_like, options=fields[name].reading))
    items = with_only(like_training(items, reading, known), fields)
    for name, kind in fields.items():
        if len(items) and (width := vector_width(items.fields[name])) != kind.width:
            raise InputError(
                f"the field {name!r} holds {contents_text(width)}, and in training it held "
                f"{contents_text(kind.width)}. Give the same kind."
            )
    return items


def labels_of(y: Any, items: Corpus, kind: type[Target]) -> list[Any]:
    """One checked label per item, from a list or a dict by key. Without `y`, the labels that came with the items."""
    if y is None and items.labels is None:
        raise InputError("This estimator requires y to be passed, but the target y is None. Give the labels.")
    if issubclass(kind, LabelSets) and (matrix := _indicator_matrix(y)) is not None:
        names = _column_names(y, matrix)
        y = [[names[column] for column in np.flatnonzero(row)] for row in matrix]
    labels = _per_item("y", "label", items.labels if y is None else y, items)
    return [kind.checked(label, key) for key, label in zip(items.keys, labels, strict=True)]


def _per_item(name: str, noun: str, values: Any, items: Corpus) -> list[Any]:
    if isinstance(values, Mapping):
        if missing := [key for key in items.keys if key not in values]:
            raise InputError(
                f"{name} has no {noun} for {len(missing):,} of the keys: {first_few(missing)}. Add them."
            )
        return [values[key] for key in items.keys]
    if len(getattr(values, "shape", ())) == 2 and values.shape[1] == 1:
        values = np.asarray(values)[:, 0]
    if (
        isinstance(values, str)
        or not isinstance(values, Iterable)
        or len(getattr(values, "shape", (0,))) != 1
    ):
        several = " For several labels, give RationalSVC multilabel=True." if name == "y" else ""
        raise InputError(f"{name} must be a list with one {noun} for each item.{several}")
    listed = values.tolist() if hasattr(values, "tolist") else list(values)
    if len(listed) != len(items):
        raise InputError(f"There are {len(listed):,} {noun}s for {len(items):,} items. Give one for each.")
    return listed


def _indicator_matrix(y: Any) -> np.ndarray | None:
    """The labels as a matrix of 0 and 1, if they are one. Plain lists count only if they cannot be sets."""
    if isinstance(y, list) and y and all(isinstance(row, list) and len(row) == len(y[0]) for row in y):
        is_binary = all(cell in (0, 1) for row in y for cell in row)
        return np.array(y) if is_binary and any(len(set(row)) < len(row) for row in y) else None
    if len(getattr(y, "shape", ())) != 2:
        return None
    matrix = np.asarray(y.toarray() if hasattr(y, "toarray") else y)
    if matrix.dtype.kind in "biuf" and np.isin(matrix, (0, 1)).all():
        return matrix
    if matrix.shape[1] == 1:
        return None
    raise InputError(
        "A matrix of labels must hold only 0 and 1. Otherwise give a set of labels for each item."
    )


def _column_names(y: Any, matrix: np.ndarray) -> list[Any]:
    return list(y.columns if is_table(y) else range(matrix.shape[1]))


def _group_numbers(groups: Any, items: Corpus) -> np.ndarray:
    names = map(str, _per_item("groups", "group", groups, items))
    return np.unique(list(names), return_inverse=True)[1]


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
