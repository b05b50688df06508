"""Converts and checks what the estimators are given.

`training_items` and `later_items` convert X, `examples` joins X and y for training, and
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
    in_columns,
    vector_width,
)
from rationalkernels.automata.symbols import Symbols
from rationalkernels.formats.checks import warn_if_unfolded
from rationalkernels.formats.fields import columns_named, is_table, split_table, text_column, with_fields
from rationalkernels.formats.keys import by_own_keys
from rationalkernels.formats.reading import items_like
from rationalkernels.formats.steps import Reading, settled
from rationalkernels.formats.tables.rows import usual_column
from rationalkernels.formats.texts import few_texts_like
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.expression import parse
from rationalkernels.learn.labels import indicator_names, labeled_part, per_item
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
    """The columns of the table that it came from, if it did."""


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
    """Check the labels, the weights and the groups of training items, and drop the items of no label or weight 0."""
    if class_weight is not None and kind is not Multiclass:
        raise RationalKernelsError("class_weight needs one class for each item. Give sample_weight instead.")
    labels, is_labeled = labeled_part(y, items, kind)
    given = sample_weights(sample_weight, items)[is_labeled]
    numbers = None if groups is None else _group_numbers(groups, items)[is_labeled]
    items = items if is_labeled.all() else items[is_labeled]
    weights = given if class_weight is None else given * _class_weights(class_weight, labels, given)
    kept = weights > 0
    labels = list(itertools.compress(labels, kept))
    names = indicator_names(y) if issubclass(kind, LabelSets) else None
    target = kind.of(labels) if names is None else Indicators(label_array(names))
    numbers = None if numbers is None else numbers[kept]
    items = compacted(items if kept.all() else items[kept])
    return Examples(items, target, target.truth(labels), given[kept], weights[kept], numbers, labels)


def held_out_examples(items: Corpus, y: Any, training: Examples) -> Examples:
    """Check a development set. An item weighs what the training items of its class do, on average."""
    if not len(items):
        raise InputError("it has no items. Give at least one.")
    target = training.target
    labels, is_labeled = labeled_part(y, items, type(target))
    items = items if is_labeled.all() else items[is_labeled]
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


def given_items(X: Any, tokens: str | None) -> Corpus:
    """Convert items whose reading is not set by earlier ones. A DataFrame's other columns are fields."""
    convert = partial(_as_given, tokens=tokens)
    if is_table(X):
        texts, fields = split_table(X)
        items = with_fields(convert(texts), fields, convert)
        if usual_column("text", [str(texts.name)]) is None:  # Only its name can find it in a later table.
            items = replace(items, options={**items.options, "text_column": str(texts.name)})
        return items
    return convert(X)


def training_items(X: Any, tokens: str | None) -> Corpus:
    """Convert the items given to `fit`, of which there must be at least one."""
    items = given_items(X, tokens)
    if not len(items):
        raise InputError("There are no items to fit. Give at least one.")
    if not items.fields and not items.graphs.label.any():
        raise InputError(
            f"{items.source or 'X'}: every text is empty, so nothing can be learned. "
            "Check --text-column; `rk info` shows what is read."
        )
    return settled(items)


def _as_given(X: Any, tokens: str | None) -> Corpus:
    return X if isinstance(X, Corpus) else items_like(X, {"tokens": tokens})


def reading_of(items: Corpus, tokens: str | None) -> dict[str, Any]:
    """What a model keeps of how its training items were read. `tokens` is its estimator's parameter."""
    return {"tokens": tokens or "words", **items.options}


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
    return {
        name: FieldKind(vector_width(each), dict(each.options), each.column_names)
        for name, each in items.fields.items()
    }


def with_only(items: Corpus, fields: Iterable[str]) -> Corpus:
    """The items with just these fields. Raises InputError for one that they lack."""
    return replace(items, fields={name: field_of(items, name) for name in fields})


def later_items(
    X: Any,
    reading: Reading,
    known: Symbols,
    fields: Mapping[str, FieldKind],
    other: str = "the training data",
) -> Corpus:
    """Convert the items given to a fitted estimator, whose training items had the symbols `known` and these fields.

    Messages call those items `other`.
    """
    if (items := few_texts_like(X, reading)) is None:
        items = _from_table(X, reading, fields) if is_table(X) else items_like(X, reading)
    if items.symbols.numbered != known.numbered and min(len(items.symbols), len(known)) > 1:
        source = items.source or "The input"
        if known.numbered:
            raise bare_integers_error(other, source)
        raise bare_integers_error(source, other)
    warn_if_unfolded(items, known, other)
    if not fields and not items.fields:
        return items
    return replace(items, fields={name: _as_in_training(items, name, kind) for name, kind in fields.items()})


def _from_table(table: Any, reading: Reading, fields: Mapping[str, FieldKind]) -> Corpus:
    """The items of a DataFrame, with each field from the columns that it had in training."""
    taken = {column for name, kind in fields.items() for column in (name, *kind.columns)}
    main = text_column(table, reading.get("text_column"), taken)
    items = items_like(table[main], reading)
    for name, kind in fields.items():
        if name in table.columns and name not in kind.columns:
            values = table[name]
        elif kind.columns:
            try:
                values = table[columns_named(table, kind.columns)]
            except InputError as error:
                raise InputError(f"the items lack the field {name!r}, since {error}") from None
        elif (values := split_table(table, main)[1].get(name)) is None:
            continue
        items = with_fields(items, {name: values}, partial(items_like, reading=kind.reading))
    return items


def _as_in_training(items: Corpus, name: str, kind: FieldKind) -> Corpus:
    field = field_of(items, name)
    if field.vectors is None:
        field = items_like(field, kind.reading)
    elif len(kind.columns) == kind.width:
        try:
            field = in_columns(field, kind.columns)
        except InputError as error:
            raise InputError(f"the field {name!r} {error}") from None
    if len(items) and (width := vector_width(field)) != kind.width:
        raise InputError(
            f"the field {name!r} holds {contents_text(width)}, and in training it held "
            f"{contents_text(kind.width)}. Give the same kind."
        )
    return field


def _group_numbers(groups: Any, items: Corpus) -> np.ndarray:
    names = map(str, per_item("groups", "group", groups, items))
    return np.unique(list(names), return_inverse=True)[1]


def sample_weights(given: Any, items: Corpus) -> np.ndarray:
    """One weight for each item, from None, a number, a list, or a dict or Series by key."""
    count = len(items)
    if by_own_keys(given, items.keys) is not None:
        given = per_item("sample_weight", "weight", given, items)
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
