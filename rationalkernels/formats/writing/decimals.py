"""Many numbers as text: `dense_lines` and `sparse_lines` write decimals that read back to the same bits.

The digits are those of Python's `repr`, at a tenth of its cost, but for a digit or two more in rare cases.
"""

import math
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.graphs import offsets
from rationalkernels.support.jit import hot

LONGEST_NUMBER = 25
_LEAST_EXPONENT = -1073
_ZERO, _POINT, _MINUS, _E, _NEWLINE = b"0.-e\n"
_INF, _NAN = tuple(b"inf"), tuple(b"nan")


class Texts(NamedTuple):
    """Text i is the UTF-8 in `data[first[i]:first[i+1]]`."""

    first: np.ndarray
    data: np.ndarray

    @staticmethod
    def of(texts: Iterable[str]) -> "Texts":
        encoded = [text.encode(errors="replace") for text in texts]
        return Texts(offsets(list(map(len, encoded))), np.frombuffer(b"".join(encoded), np.uint8))


class _Scales(NamedTuple):
    """For each binary exponent e, `high + low` is 2ᵉ / 10ᵖ to 106 bits, with `power` p putting it in [2e16, 2e17)."""

    high: np.ndarray
    low: np.ndarray
    power: np.ndarray


@cache
def _scales() -> _Scales:
    rows = []
    for exponent in range(_LEAST_EXPONENT, 1025):
        power = math.floor((exponent - 1) * math.log10(2)) - 16
        above = 10 ** max(-power, 0) << max(exponent, 0)
        below = 10 ** max(power, 0) << max(-exponent, 0)
        high = above / below
        rows.append((high, (above - int(high) * below) / below, power))
    return _Scales(*map(np.array, zip(*rows, strict=True)))


@hot
def _digits(value: float, scales: _Scales) -> tuple[int, int]:
    """Whole numbers d and p such that d × 10ᵖ reads as `value`, which is positive and finite.

    Scaled to 17 digits by Dekker's exact product, the value is `whole + rest`, and all within `reach` of that
    reads back alike. The reach is between 0.5 and 12, so there is a whole number in it, and at most one hundred.
    """
    fraction, exponent = math.frexp(value)
    row = exponent - _LEAST_EXPONENT
    scale = scales.high[row]
    a, b = fraction * 134217729.0, scale * 134217729.0
    a, b = a - (a - fraction), b - (b - scale)
    product = fraction * scale
    rest = ((a * b - product) + a * (scale - b) + (fraction - a) * b) + (fraction - a) * (scale - b)
    rest += fraction * scales.low[row]
    whole = int(product) + math.floor(rest)
    rest -= math.floor(rest)
    # Floats lie twice as close below a power of two. The margin leaves out ties.
    reach = scale * (2.0**-55 if fraction == 0.5 else 2.0**-54) - 1e-9
    digits, power = (whole + 50) // 100, scales.power[row]
    if abs(digits * 100 - whole - rest) < reach:
        power += 2
        while digits % 10 == 0:
            digits, power = digits // 10, power + 1
        return digits, power
    digits = (whole + 5) // 10
    if abs(digits * 10 - whole - rest) < reach:
        return digits, power + 1
    return whole + (1 if rest >= 0.5 else 0), power


@hot
def _length(digits: int) -> int:
    length, limit = (16, 10**16) if digits >= 10**15 else (1, 10)
    while digits >= limit:
        length, limit = length + 1, limit * 10
    return length


@hot
def _put_digits(digits: int, length: int, out: np.ndarray, at: int) -> int:
    """Like each `_put` function, it writes at `out[at]` and returns where it ends."""
    rest, ten = np.uint64(digits), np.uint64(10)
    for place in range(at + length - 1, at - 1, -1):
        out[np.uint64(place)] = np.uint64(_ZERO) + rest % ten
        rest //= ten
    return at + length


@hot
def _put_number(value: float, scales: _Scales, out: np.ndarray, at: int) -> int:
    if value < 0:
        out[at], at, value = _MINUS, at + 1, -value
    if not value < np.inf:
        out[at], out[at + 1], out[at + 2] = _INF if value == np.inf else _NAN
        return at + 3
    if value < 1e15 and value == int(value):
        return _put_digits(int(value), _length(int(value)), out, at)
    digits, power = _digits(value, scales)
    length = _length(digits)
    exponent = power + length - 1
    before = 1  # digits before the point
    if -4 <= exponent < 0:
        length, exponent = length - exponent, 0
    elif exponent > 0 > power:
        before, exponent = exponent + 1, 0
    end = _put_digits(digits, length, out, at + 1)
    for place in range(at, at + before):
        out[place] = out[place + 1]
    out[at + before] = _POINT
    end -= 1 if length == before else 0
    if exponent:
        out[end], out[end + 1] = _E, _MINUS
        end = _put_digits(abs(exponent), _length(abs(exponent)), out, end + (2 if exponent < 0 else 1))
    return end


@hot
def _put_text(texts: Texts, number: int, out: np.ndarray, at: int) -> int:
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
    cells: _Cells, texts: tuple[Texts, Texts], line_a_cell: bool, scales: _Scales, out: np.ndarray
) -> int:
    (heads, columns), at = texts, 0
    for row in range(len(cells.first) - 1):
        begin, end = cells.first[row], cells.first[row + 1]
        if not line_a_cell:
            at = _put_text(heads, row, out, at)
        for k in range(begin, end):
            if line_a_cell:
                at = _put_text(heads, row, out, at)
            at = _put_text(columns, cells.column[k] if len(cells.column) else k - begin, out, at)
            at = _put_number(cells.value[k], scales, out, at)
            if line_a_cell:
                out[at], at = _NEWLINE, at + 1
        if not line_a_cell:
            out[at], at = _NEWLINE, at + 1
    return at


def _lines(cells: _Cells, heads: Texts, columns: Texts, line_a_cell: bool, room: int) -> memoryview:
    """`room` is for the texts."""
    out = np.empty(room + len(cells.first) + (LONGEST_NUMBER + 1) * len(cells.value), np.uint8)
    return out[: _put_rows(cells, (heads, columns), line_a_cell, _scales(), out)].data


def dense_lines(values: np.ndarray, heads: Texts, columns: Texts) -> memoryview:
    """A line for each row: its head, and then each column's text and number."""
    cells = _Cells(np.arange(len(values) + 1) * values.shape[1], np.zeros(0, np.int64), values.ravel())
    return _lines(cells, heads, columns, False, len(heads.data) + len(values) * len(columns.data))


def sparse_lines(
    rows: tuple[np.ndarray, np.ndarray, np.ndarray], heads: Texts, columns: Texts, line_a_cell: bool
) -> memoryview:
    """The same for a CSR matrix's `indptr`, `indices` and `data`; or a line for each cell, with its row's head."""
    cells = _Cells(rows[0].astype(np.int64), rows[1].astype(np.int64), rows[2])
    room = np.diff(heads.first) @ (np.diff(cells.first) + 1)
    room += (columns.first[cells.column + 1] - columns.first[cells.column]).sum()
    return _lines(cells, heads, columns, line_a_cell, int(room))
