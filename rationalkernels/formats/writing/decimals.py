"""Many numbers as text: `dense_lines` and `sparse_lines` write decimals that read back to the same bits.

orjson finds the shortest digits of real numbers. A compiled loop puts them, and counts, into the lines.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.graphs import offsets
from rationalkernels.support.jit import hot

LONGEST_NUMBER = 25
_ZERO, _POINT, _MINUS, _COMMA, _CLOSE, _NEWLINE = b"0.-,]\n"
_INF = tuple(b"inf")
_NAN = tuple(b"nan")


class Texts(NamedTuple):
    """Text i is the UTF-8 in `data[first[i]:first[i+1]]`."""

    first: np.ndarray
    data: np.ndarray

    @staticmethod
    def of(texts: Iterable[str]) -> "Texts":
        """Packs strings for the compiled loop."""
        encoded = [text.encode(errors="replace") for text in texts]
        return Texts(offsets(list(map(len, encoded))), np.frombuffer(b"".join(encoded), np.uint8))


@hot
def _is_count(value: float) -> bool:
    return 0 <= value < 1e15 and value == int(value)


@hot
def _pick_others(values: np.ndarray, others: np.ndarray) -> int:
    """Copies the finite values that are not counts, and returns how many there are."""
    size = 0
    for value in values:
        if np.isfinite(value) and not _is_count(value):
            others[size] = value
            size += 1
    return size


def _json_list(values: np.ndarray) -> np.ndarray:
    """The bytes of a JSON list of the values, but for counts, which are faster to print here, and NaN and ±inf."""
    import orjson

    others = np.empty(len(values))
    others = others[: _pick_others(values, others)]
    return np.frombuffer(orjson.dumps(others, option=orjson.OPT_SERIALIZE_NUMPY), np.uint8)


@hot
def _put_count(count: int, out: np.ndarray, at: int) -> int:
    """Writes the digits at `out[at]`, and returns where they end."""
    end = at + 1
    limit = 10
    while count >= limit:
        end += 1
        limit *= 10
    rest = np.uint64(count)
    for place in range(end - 1, at - 1, -1):
        out[np.uint64(place)] = np.uint64(_ZERO) + rest % np.uint64(10)
        rest //= np.uint64(10)
    return end


@hot
def _put_number(value: float, json: np.ndarray, source: int, out: np.ndarray, at: int) -> tuple[int, int]:
    """Writes `value` at `out[at]`; from `json[source]` if it is listed there. Returns both positions after it."""
    if _is_count(value):
        return source, _put_count(int(value), out, at)
    if not np.isfinite(value):
        if value < 0:
            out[at] = _MINUS
            at += 1
        out[at], out[at + 1], out[at + 2] = _NAN if np.isnan(value) else _INF
        return source, at + 3
    while json[np.uint64(source)] != _COMMA and json[np.uint64(source)] != _CLOSE:
        out[np.uint64(at)] = json[np.uint64(source)]
        source += 1
        at += 1
    if json[np.uint64(source - 1)] == _ZERO and json[np.uint64(source - 2)] == _POINT:
        at -= 2
    return source + 1, at


@hot
def _put_text(texts: Texts, number: int, out: np.ndarray, at: int) -> int:
    """Copies one of the texts to `out[at]`, and returns where it ends."""
    for k in range(texts.first[number], texts.first[number + 1]):
        out[at] = texts.data[k]
        at += 1
    return at


class _Cells(NamedTuple):
    """A sparse matrix's rows, as SciPy holds them. With no `column`, every cell is there."""

    first: np.ndarray
    column: np.ndarray
    value: np.ndarray


@hot
def _put_rows(
    cells: _Cells, texts: tuple[Texts, Texts], line_per_cell: bool, json: np.ndarray, out: np.ndarray
) -> int:
    heads, columns = texts
    at = 0
    source = 1
    for row in range(len(cells.first) - 1):
        begin = cells.first[row]
        end = cells.first[row + 1]
        if not line_per_cell:
            at = _put_text(heads, row, out, at)
        for k in range(begin, end):
            if line_per_cell:
                at = _put_text(heads, row, out, at)
            at = _put_text(columns, cells.column[k] if len(cells.column) else k - begin, out, at)
            source, at = _put_number(cells.value[k], json, source, out, at)
            if line_per_cell:
                out[at] = _NEWLINE
                at = at + 1
        if not line_per_cell:
            out[at] = _NEWLINE
            at = at + 1
    return at


def _lines(cells: _Cells, heads: Texts, columns: Texts, line_per_cell: bool, room: int) -> memoryview:
    """`room` is the number of bytes that the heads and the columns' texts need."""
    out = np.empty(room + len(cells.first) + (LONGEST_NUMBER + 1) * len(cells.value), np.uint8)
    return out[: _put_rows(cells, (heads, columns), line_per_cell, _json_list(cells.value), out)].data


def dense_lines(values: np.ndarray, heads: Texts, columns: Texts) -> memoryview:
    """A line for each row: its head, and then each column's text and number."""
    cells = _Cells(np.arange(len(values) + 1) * values.shape[1], np.zeros(0, np.int64), values.ravel())
    return _lines(cells, heads, columns, False, len(heads.data) + len(values) * len(columns.data))


def sparse_lines(
    rows: tuple[np.ndarray, np.ndarray, np.ndarray], heads: Texts, columns: Texts, line_per_cell: bool
) -> memoryview:
    """The same for a CSR matrix's `indptr`, `indices` and `data`; or a line for each cell, with its row's head."""
    cells = _Cells(rows[0].astype(np.int64), rows[1].astype(np.int64), rows[2])
    room = np.diff(heads.first) @ (np.diff(cells.first) + 1)
    room += (columns.first[cells.column + 1] - columns.first[cells.column]).sum()
    return _lines(cells, heads, columns, line_per_cell, int(room))
