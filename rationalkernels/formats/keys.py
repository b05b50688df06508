"""Matches values to items by key, wherever the values have keys: `own_keys` finds them, and `by_own_keys` uses them."""

from collections.abc import Mapping, Sequence
from typing import Any

from rationalkernels.support.errors import InputError, first_few


def own_keys(values: Any) -> list[str] | None:
    """A dict's keys, or the index of a Series or DataFrame if it is of distinct strings."""
    if isinstance(values, Mapping):
        return list(map(str, values))
    index = _index(values)
    return index if index and all(isinstance(key, str) for key in index) else None


def _index(values: Any) -> list[Any] | None:
    """The labels of pandas's rows, unless they only count them, or repeat."""
    index = getattr(values, "index", None)
    is_named = getattr(index, "is_unique", False) and not hasattr(index, "step")
    return list(index) if index is not None and is_named else None


def by_own_keys(values: Any, keys: Sequence[str]) -> list[int | None] | None:
    """The position of each key among the values, or None for one that they lack.

    The result is None if the values go by position: they have no keys, or an index that has nothing to do with
    these. An index of integers counts only if it has every key, since it may just number the rows of a larger table.
    """
    names = own_keys(values)
    index = names if names is not None else list(map(str, _index(values) or ()))
    found = {key: position for position, key in enumerate(index)}
    positions = [found.get(key) for key in keys]
    missing = [key for key in keys if key not in found]
    if isinstance(values, Mapping) or (index and not missing):
        return positions
    if names is None or len(missing) == len(keys):
        return None
    if len(names) == len(keys):
        raise InputError(
            f"its index has some of the items' keys, but not {first_few(missing)}. Give it the items' keys, or "
            "pass .to_numpy() to match it by position."
        )
    return positions


def taken(values: Any, positions: Sequence[int]) -> Any:
    """The values of a dict, or the rows of a Series or DataFrame, at these positions."""
    if not isinstance(values, Mapping):
        return values.iloc[list(positions)]
    listed = list(values.values())
    return [listed[position] for position in positions]
