"""Gives items their fields: `with_fields` from Python objects, and `split_table` from a DataFrame.

`text_column` and `columns_named` find a later DataFrame's columns. `by_key` puts a field in the order of the items.
`field_files` reads fields from files.
"""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from rationalkernels.automata.corpus import Corpus, from_vectors
from rationalkernels.formats.keys import by_own_keys, own_keys, taken
from rationalkernels.formats.tables.rows import position, scalar, usual_column
from rationalkernels.support.errors import InputError, RationalKernelsError, first_few

NUMBERS = "numbers"
"""The field that the numeric columns of a DataFrame make together."""


def is_table(value: Any) -> bool:
    """Whether the value is a DataFrame, of pandas or polars."""
    return hasattr(value, "columns") and hasattr(value, "shape")


def with_fields(items: Corpus, fields: Any, convert: Callable[[Any], Corpus]) -> Corpus:
    """Add the `fields` of `rk.corpus` to the items. `convert` makes a Corpus of strings or lattices."""
    if is_table(fields):
        fields = _fields_of_table(fields, list(fields.columns))
    if not isinstance(fields, Mapping) or not all(isinstance(name, str) and name for name in fields):
        raise InputError('fields must be a DataFrame, or a dict by name such as {"context": [...]}.')
    added = {}
    for name, values in fields.items():
        try:
            added[name] = _field(items, values, convert)
        except RationalKernelsError as error:
            raise InputError(f"the field {name!r}: {error}") from None
    return replace(items, fields={**items.fields, **added})


def split_table(table: Any, main: Any = None) -> tuple[Any, dict[str, Any]]:
    """Split a DataFrame into the column of the items, which is `main` if that is given, and the fields."""
    main = text_column(table) if main is None else main
    return table[main], _fields_of_table(table, [name for name in table.columns if name != main])


def text_column(table: Any, wanted: str | int | None = None, taken: Collection[str] = ()) -> Any:
    """The column of a DataFrame that has the items: the one `wanted`, or with a usual name, or the first of texts.

    `taken` are the columns of a model's fields.
    """
    if isinstance(wanted, str) and not wanted.isdecimal():
        return columns_named(table, [wanted])[0]
    columns = list(table.columns)
    candidates = [name for name in columns if str(name) not in taken and _as_numbers(table[name]) is None]
    if not candidates:
        raise InputError(f"the table has no column of items among {first_few(columns)}. Add one of strings.")
    return candidates[usual_column("text", list(map(str, candidates))) or 0]


def columns_named(table: Any, names: Sequence[str]) -> list[Any]:
    """The columns of a DataFrame that training had under these names."""
    header = list(map(str, table.columns))
    found = [position(name, header) for name in names]
    if missing := [name for name, at in zip(names, found, strict=True) if at is None or at >= len(header)]:
        raise InputError(
            f"the table lacks the column {first_few(missing)}, which training had. It has {first_few(header)}. "
            "Add or rename it."
        )
    return [table.columns[at] for at in found]


def _fields_of_table(table: Any, columns: list[Any]) -> dict[str, Any]:
    """Each column is a field, but those of plain numbers make one vector, in the order of their names."""
    if len(set(map(str, columns))) < len(columns):
        raise InputError(f"the table's columns {first_few(columns)} repeat a name. Give each its own.")
    numbers = {column: _as_numbers(table[column]) for column in columns}
    scalars = [column for column, values in numbers.items() if values is not None and values.ndim == 1]
    fields = {str(column): table[[column]] for column in columns if column not in scalars}
    if scalars:
        if NUMBERS in fields:
            raise InputError(f"the table's numeric columns make the field {NUMBERS!r}. Rename that column.")
        fields[NUMBERS] = table[sorted(scalars, key=str)]
    return fields


def _field(items: Corpus, values: Any, convert: Callable[[Any], Corpus]) -> Corpus:
    if isinstance(values, Corpus):
        field = convert(values)
        return (
            by_key(items, field) if _has_own_keys(field) and _has_own_keys(items) else _in_order(items, field)
        )
    if (positions := by_own_keys(values, items.keys)) is not None:
        if None in positions:
            _require_keys(items, own_keys(values) or ())
        values = taken(values, [at for at in positions if at is not None])
    if is_table(values):
        return _from_columns(items, values, convert)
    if (numbers := _as_numbers(values)) is None:
        return _in_order(items, convert(values))
    _require_count(items, len(numbers))
    return from_vectors(items.keys, numbers[:, None] if numbers.ndim == 1 else numbers)


def _from_columns(items: Corpus, table: Any, convert: Callable[[Any], Corpus]) -> Corpus:
    """Columns of numbers make one vector, and columns of texts one text, as they do in a file."""
    columns = [table[name].to_list() for name in table.columns]
    blocks = list(map(_as_numbers, columns))
    values: Any = columns[0]
    if all(block is not None for block in blocks):
        values = np.column_stack([block for block in blocks if block is not None])
    elif len(columns) > 1:
        values = [" ".join(filter(None, map(scalar, row))) for row in zip(*columns, strict=True)]
    return replace(_field(items, values, convert), column_names=tuple(map(str, table.columns)))


def _has_own_keys(items: Corpus) -> bool:
    """Whether the keys are more than the positions that `rk.corpus` gives to a list."""
    return any(key != str(position) for position, key in enumerate(items.keys))


def _as_numbers(values: Any) -> np.ndarray | None:
    """An array with a number or a row of numbers for each item, or None if the values are something else."""
    if hasattr(values, "toarray"):
        values = values.toarray()
    if not isinstance(values, list | tuple) and not hasattr(values, "__array__"):
        return None
    values = values if isinstance(values, list | tuple) else np.asarray(values)
    if not len(values):
        return values if getattr(values, "ndim", 1) == 2 else None
    first = values[0]
    is_row = isinstance(first, list | tuple | np.ndarray) and len(first)
    if not isinstance(first[0] if is_row else first, Real | np.bool_):
        return None
    try:
        return np.array(list(values), float)
    except (TypeError, ValueError):
        if is_row:
            raise InputError(
                "its vectors differ in length, or hold more than numbers. Give all one length."
            ) from None
        return None


def _require_count(items: Corpus, count: int) -> None:
    if count != len(items):
        raise InputError(f"has {count:,} values for {len(items):,} items. Give one for each.")


def _in_order(items: Corpus, field: Corpus) -> Corpus:
    _require_count(items, len(field))
    return replace(field, keys=items.keys, labels=None, fields={})


def _require_keys(items: Corpus, keys: Collection[str]) -> None:
    if missing := [key for key in items.keys if key not in keys]:
        raise InputError(
            f"has no value for {len(missing):,} of the {len(items):,} keys: {first_few(missing)}. "
            f"Its own keys are {first_few(list(keys), 3)}. Give a value for each item's key."
        )


def by_key(items: Corpus, field: Corpus) -> Corpus:
    """The field's values for the items' keys, in their order. Raise InputError for a missing or repeated key."""
    if field.keys == items.keys:
        return _in_order(items, field)
    positions = {key: position for position, key in enumerate(field.keys)}
    _require_keys(items, positions)
    counts = Counter(field.keys)
    if repeated := [key for key in dict.fromkeys(items.keys) if counts[key] > 1]:
        raise InputError(f"has several values for the key {first_few(repeated)}. Keep one for each key.")
    return _in_order(items, field[[positions[key] for key in items.keys]])
