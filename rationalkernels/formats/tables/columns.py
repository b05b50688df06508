"""Whole columns of a regular table at once, which is several times faster than row by row.

`of_delimited` and `of_json_lines` return None for anything unusual or wrong. The caller then uses `rows`, which
reads the file or names the fault.
"""

import json
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from rationalkernels.formats.tables import rows
from rationalkernels.support.jit import hot, inline, jit
from rationalkernels.support.text import unescape_formula

_END, _TAB, _LINE_END, _SPACE, _QUOTE, _COMMA, _COLON, _BACKSLASH = b'\0\t\n ",:\\'
_OPEN_LIST, _CLOSE_LIST, _OPEN, _CLOSE = b"[]{}"
_IS_PLAIN_EDGE = np.array([_SPACE < byte < 127 and byte != ord("'") for byte in range(256)])
"""A cell that begins and ends with such bytes has no space to strip, and no apostrophe that guards a formula."""


class Column(NamedTuple):
    """Cells as `rows` would clean them."""

    content: list[str] | bytes
    """Cells that need no cleaning stay as lines of UTF-8, since making strings of them takes longer than the scan."""

    def cells(self) -> list[str]:
        """The cells as strings."""
        return self.content.decode().split("\n") if isinstance(self.content, bytes) else self.content

    def lines(self, joins: bool) -> bytes | None:
        """A line for each cell. None if one is empty, or has several lines and `joins` is false."""
        if isinstance(cells := self.content, bytes):
            return cells
        lines = "\n".join(cells)
        if lines.count("\n") >= len(cells):
            if not joins:
                return None
            lines = "\n".join(cell.replace("\n", " ") for cell in cells)
        return lines.encode() if all(cells) else None


def _cut(scan: Callable[..., bool], data: bytes, setting: int, slot: np.ndarray) -> list[np.ndarray] | None:
    """The bytes of each slot, with a separator after each cell. Column k goes to `slot[k]`."""
    if data.endswith(b"\n\n") or not data.endswith(b"\n"):
        data = data.rstrip(b"\n") + b"\n"
    out = np.empty((slot.max() + 1, len(data)), np.uint8)
    used = np.zeros(slot.max() + 1, np.int64)
    if not scan(np.frombuffer(data, np.uint8), setting, slot, out, used):
        return None
    return [row[:size] for row, size in zip(out, used.tolist(), strict=True)]


def _text(row: np.ndarray) -> str:
    return str(row[:-1].data, "utf-8")


def _slots(width: int, wanted: Sequence[int]) -> np.ndarray:
    """The columns that are not wanted share the first."""
    slot = np.zeros(width, np.int64)
    slot[list(wanted)] = np.arange(len(wanted)) + 1
    return slot


def of_delimited(
    data: bytes, mark: str, width: int, wanted: Sequence[int], has_header: bool
) -> list[Column] | None:
    """Some distinct columns, if every row has `width` cells, each bare or wholly in quotes."""
    if b"\0" in data or not mark.isascii():
        return None
    slots = _cut(_scan_delimited, data, ord(mark), _slots(width, wanted))
    return None if slots is None else [_column(row, has_header) for row in slots[1:]]


def _column(row: np.ndarray, has_header: bool) -> Column:
    ends = np.flatnonzero(row == _END)
    if has_header:
        row = row[ends[0] + 1 :]
        ends = ends[1:] - ends[0] - 1
    if not len(ends):
        return Column([])
    edges = row[np.concatenate([[0], ends[:-1] + 1, ends - 1])]
    if _IS_PLAIN_EDGE[edges].all() and not (row == _LINE_END).any():
        row[ends] = _LINE_END
        return Column(row[:-1].tobytes())
    cells = list(map(str.strip, _text(row).split("\0")))
    return Column(list(map(unescape_formula, cells)) if "\0'" in "\0".join(["", *cells]) else cells)


def of_json_lines(data: bytes, nesting: int, width: int, wanted: Sequence[int]) -> list[list[Any]] | None:
    """The values of some distinct fields, if every line is an object with the same `width` names in one order."""
    slots = _cut(_scan_json_lines, data, nesting, _slots(width, wanted))
    try:  # The scanner only finds the values. All are parsed, so that a fault in any is noticed.
        return None if slots is None else [json.loads(f"[{_text(row)}]") for row in slots][1:]
    except (ValueError, RecursionError):
        return None


def of_values(values: list[Any]) -> Column:
    """A column of JSON values as text. Strings and integers take a fast path."""
    kinds = set(map(type, values))
    if kinds != {str}:
        return Column(list(map(str if kinds == {int} else rows.label_text, values)))
    cells = list(map(str.strip, values))
    joined = "\n".join(cells)
    return Column(cells if rows.normalized(joined) == joined else list(map(rows.normalized, cells)))


@inline
def _byte(text: np.ndarray, at: int) -> int:
    return int(text[np.uint64(at)])


@inline
def _blank(text: np.ndarray, at: int) -> int:
    while _byte(text, at) == _SPACE:
        at += 1
    return at


@hot
def _scan_delimited(text: np.ndarray, mark: int, slot: np.ndarray, out: np.ndarray, used: np.ndarray) -> bool:
    at = 0
    while at < len(text):
        for column in range(len(slot)):
            into = out[slot[column]]
            size = used[slot[column]]
            if _byte(text, at) == _QUOTE:
                at += 1
                while _byte(text, at) != _QUOTE or _byte(text, at + 1) == _QUOTE:
                    if _byte(text, at) == _LINE_END and (mark == _TAB or at + 1 == len(text)):
                        return False
                    into[np.uint64(size)] = _byte(text, at)
                    at = at + 1 + (_byte(text, at) == _QUOTE)
                    size = size + 1
                at += 1
            elif _byte(text, _blank(text, at)) == _QUOTE:
                return False
            else:
                while _byte(text, at) != mark and _byte(text, at) != _LINE_END:
                    into[np.uint64(size)] = _byte(text, at)
                    at = at + 1
                    size = size + 1
            if _byte(text, at) != (mark if column + 1 < len(slot) else _LINE_END):
                return False
            into[size] = _END
            used[slot[column]] = size + 1
            at = at + 1
    return True


@inline
def _closing(text: np.ndarray, at: int) -> int:
    """Where the string that opens at `at` closes; the line's end if it does not."""
    at += 1
    while _byte(text, at) != _QUOTE and _byte(text, at) != _LINE_END:
        at += 2 if _byte(text, at) == _BACKSLASH and _byte(text, at + 1) != _LINE_END else 1
    return at


@inline
def _value_end(text: np.ndarray, at: int, nesting: int) -> int:
    """The comma or brace after a field's value; or the line's end; or a bracket that is nested too deeply."""
    depth = 1
    while True:
        if _byte(text, at) == _QUOTE:
            at = _closing(text, at)
        byte = _byte(text, at)
        depth += int(byte in (_OPEN, _OPEN_LIST)) - int(byte in (_CLOSE, _CLOSE_LIST))
        if byte == _LINE_END or not 0 < depth <= nesting or (byte == _COMMA and depth == 1):
            return at
        at += 1


@jit
def _scan_json_lines(
    text: np.ndarray, nesting: int, slot: np.ndarray, out: np.ndarray, used: np.ndarray
) -> bool:
    """What stands before each value, from the brace or comma to the colon, must be as in the first line."""
    at = 0
    names = np.empty((len(slot), 2), np.int64)
    while at < len(text):
        is_first = at == 0
        for column in range(len(slot)):
            if is_first:
                if _byte(text, at) != (_COMMA if column else _OPEN):
                    return False
                name = _blank(text, at + 1)
                if _byte(text, name) != _QUOTE:
                    return False
                closing = _closing(text, name)
                colon = _blank(text, closing + 1) if _byte(text, closing) == _QUOTE else closing
                if _byte(text, colon) != _COLON:
                    return False
                names[column, 0] = at
                names[column, 1] = colon + 1
            for k in range(names[column, 0], names[column, 1]):
                if _byte(text, at) != _byte(text, k):
                    return False
                at += 1
            begin = _blank(text, at)
            at = _value_end(text, begin, nesting)
            if at == begin:
                return False
            into = out[slot[column], used[slot[column]] :]
            value = text[begin:at]
            for k in range(len(value)):
                into[k] = value[k]
            into[len(value)] = _COMMA
            used[slot[column]] += len(value) + 1
        if _byte(text, at) != _CLOSE or _byte(text, at + 1) != _LINE_END:
            return False
        at += 2
    return True
