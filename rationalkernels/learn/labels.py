"""Matches y, and whatever else is given for each item, to the items: `labels_of` and `per_item`.

Values go by key wherever they have keys, and otherwise by position. `indicator_names` tells a matrix of 0 and 1.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.formats.fields import is_table
from rationalkernels.formats.keys import by_own_keys, taken
from rationalkernels.learn.targets import LabelSets, Target
from rationalkernels.support.errors import InputError, first_few, warn


def labels_of(y: Any, items: Corpus, kind: type[Target]) -> list[Any]:
    """One checked label per item. Without `y`, the labels that came with the items."""
    labels = some_labels_of(y, items, kind)
    _require_all("y", "label", items, [label is not None for label in labels])
    return labels


def labeled_part(y: Any, items: Corpus, kind: type[Target]) -> tuple[list[Any], np.ndarray]:
    """The checked labels of the items that have one, and which items those are. A warning counts the others."""
    labels = some_labels_of(y, items, kind)
    is_labeled = np.array([label is not None for label in labels], bool)
    if is_labeled.sum() < 2:
        _require_all("y", "label", items, is_labeled)
    if missing := [key for key, has in zip(items.keys, is_labeled, strict=True) if not has]:
        warn(
            f"there is no label for {len(missing):,} of the items, so they are left out: {first_few(missing)}."
        )
    return [label for label in labels if label is not None], is_labeled


def some_labels_of(y: Any, items: Corpus, kind: type[Target]) -> list[Any]:
    """`labels_of`, with None for an item whose key y lacks, or whose own label is empty."""
    if y is None and items.labels is None:
        raise InputError("This estimator requires y to be passed, but the target y is None. Give the labels.")
    if y is None:
        has_label = [bool(label) or issubclass(kind, LabelSets) for label in items.labels or ()]
        y = [label for label, has in zip(items.labels or (), has_label, strict=True) if has]
    else:
        y, has_label = _in_order("y", y, items)
    if issubclass(kind, LabelSets) and (names := indicator_names(y)) is not None:
        y = [[names[column] for column in np.flatnonzero(row)] for row in _dense(y)]
    labels = iter(_listed("y", "label", y, sum(has_label)))
    return [
        kind.checked(next(labels), key) if has else None
        for key, has in zip(items.keys, has_label, strict=True)
    ]


def per_item(name: str, noun: str, values: Any, items: Corpus) -> list[Any]:
    """The argument `name` as a list with a `noun` for each item."""
    values, has_value = _in_order(name, values, items)
    _require_all(name, noun, items, has_value)
    return _listed(name, noun, values, len(items))


def _in_order(name: str, values: Any, items: Corpus) -> tuple[Any, list[bool]]:
    """The values in the order of the items, and whether each item has one."""
    try:
        positions = by_own_keys(values, items.keys)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if positions is None:
        return values, [True] * len(items)
    return taken(values, [at for at in positions if at is not None]), [at is not None for at in positions]


def _require_all(name: str, noun: str, items: Corpus, has_value: Iterable[bool]) -> None:
    if missing := [key for key, has in zip(items.keys, has_value, strict=True) if not has]:
        raise InputError(
            f"{name} has no {noun} for {len(missing):,} of the keys: {first_few(missing)}. Add them."
        )


def _listed(name: str, noun: str, values: Any, count: int) -> list[Any]:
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
    if len(listed) != count:
        raise InputError(f"There are {len(listed):,} {noun}s for {count:,} items. Give one for each.")
    return listed


def indicator_names(y: Any) -> list[Any] | None:
    """The names or numbers of the columns, if the labels are a matrix of 0 and 1.

    Plain rows of two or more such numbers are one: as sets, they would repeat a label or all be the same.
    """
    rows = list(y.values()) if isinstance(y, Mapping) else y
    if (
        isinstance(rows, list | tuple)
        and rows
        and all(isinstance(row, list | tuple | np.ndarray) for row in rows)
    ):
        widths = set(map(len, rows))
        is_binary = all(not isinstance(cell, Iterable) and cell in (0, 1) for row in rows for cell in row)
        return list(range(max(widths))) if is_binary and len(widths) == 1 and max(widths) > 1 else None
    if len(getattr(y, "shape", ())) != 2:
        return None
    matrix = _dense(y)
    if matrix.dtype.kind in "biuf" and np.isin(matrix, (0, 1)).all():
        return list(y.columns if is_table(y) else range(matrix.shape[1]))
    if matrix.shape[1] == 1:
        return None
    raise InputError(
        "A matrix of labels must hold only 0 and 1. Otherwise give a set of labels for each item."
    )


def _dense(y: Any) -> np.ndarray:
    return np.asarray(y.toarray() if hasattr(y, "toarray") else y)
