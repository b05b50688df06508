"""Matrices as text: `is_text_matrix` recognizes rows of numbers, and `text_arrays` reads them."""

import csv
import re
from collections.abc import Iterator

import numpy as np

from rationalkernels.formats.document import Document, excerpt
from rationalkernels.formats.sniffing import REAL, first_lines
from rationalkernels.support.errors import InputError, warn

_NUMBER = re.compile(REAL)
_KALDI_KEY = re.compile(r"(\S+)\s+\[")
_MOST_TITLE_LINES = 5
_WIDE = 200


def _cells(line: str) -> list[str]:
    """The cells of a row, whatever separates them. Beside a semicolon, a tab or a bar, a comma is a decimal point."""
    line = line.replace("\u2212", "-")
    if "," in line and re.search(r"[;\t|]", line) and not re.search(r",[\s\"]|,-", line):
        line = line.replace(",", ".")
    for mark in ',;|"[]':
        line = line.replace(mark, " ")
    return line.split()


def _is_row(cells: list[str]) -> bool:
    return len(cells) > 1 and all(map(_NUMBER.fullmatch, cells[:50]))


def _is_damaged_row(cells: list[str]) -> bool:
    """Whether a line that is not a row ends in scores, as no title or header does."""
    return (
        len(cells) > 1 and all(_NUMBER.fullmatch(cell) for cell in cells[-2:]) and not cells[-1].isdecimal()
    )


def _is_counting(values: np.ndarray) -> bool:
    """Whether these are 0, 1, 2, ... or 1, 2, 3, ..., as a table numbers its rows and columns."""
    return bool(len(values) > 2 and values[0] in (0, 1) and (np.diff(values) == 1).all())


def is_text_matrix(document: Document) -> bool:
    """Whether the text is rows of scores. Rows of token numbers, arcs and n-best lists are mostly whole numbers."""
    lines = [line for line in first_lines(document) if line[0] != "#"][: 2 * _MOST_TITLE_LINES + 10]
    options = document.options
    if options.text_column is not None or not lines:
        return False
    # Perhaps only a header is in view.
    if len(lines) == 1 and options.symbols and len(options.symbols) > _WIDE:
        width = len(_header_cells(lines[0]))
        if abs(width - len(options.symbols)) <= 2:
            return True
    if re.search(r"[^\W\d]{4}", lines[-1].replace("Infinity", "")):
        return False
    rows = [cells for cells in map(_cells, lines) if _is_row(cells)]
    others = len(lines) - len(rows)
    if sum(_is_row(_cells(line)[:2]) for line in lines) > len(rows):  # Scores and then words.
        return False
    if not rows or others > max(min(len(rows), _MOST_TITLE_LINES), len(lines) // 3):
        return False
    widths = [len(row) for row in rows]
    if 3 * widths.count(max(widths)) < 2 * len(rows) - 1:
        return False
    cells = [cell for row in rows[-3:] for cell in row[:50]]
    if 2 * sum(not cell.isdecimal() for cell in cells) > len(cells):
        return True
    # Probabilities that are rounded are mostly 0.
    is_one = all(abs(sum(map(float, filter(_NUMBER.fullmatch, row))) - 1) < 0.1 for row in rows)
    return is_one and not others and options.symbols is not None


def header_names(document: Document) -> list[str]:
    """The cells of the line above the first row, which may be the names of the columns."""
    lines = [line for line in document.text.split("\n", 2 * _MOST_TITLE_LINES)[:-1] if line.strip()]
    above = next((k - 1 for k, line in enumerate(lines) if _is_row(_cells(line))), -1)
    return _header_cells(lines[above].removeprefix("# ")) if above >= 0 else []


def _header_cells(line: str) -> list[str]:
    mark = max(",;\t ", key=line.count)
    try:
        return [cell.strip() or cell for cell in next(csv.reader([line.removesuffix(mark)], delimiter=mark))]
    except csv.Error:
        return []


def text_arrays(document: Document) -> Iterator[tuple[str | None, np.ndarray]]:
    """The file's one matrix with the key None, or those of a Kaldi archive, each after a line `key [`."""
    key = None
    rows: list[np.ndarray] = []
    titles = 0
    is_open = False
    for number, line in enumerate(document.text.split("\n"), 1):
        place = f"{document.name}, line {number}"
        cells = _cells(line)
        if opening := _KALDI_KEY.fullmatch(line.strip()):
            if rows:
                yield key, _stacked(rows)
            key = opening[1]
            rows = []
            is_open = True
        elif cells and not (line.lstrip().startswith("#") and not _is_damaged_row(cells)):
            try:
                row = np.array(cells, np.float64)
            except ValueError:
                titles += 1
                if rows or key or titles > _MOST_TITLE_LINES or _is_damaged_row(cells):
                    raise InputError(f"{place}: {excerpt(line)} is not a row of numbers.") from None
                continue
            if not rows and _is_counting(row):
                continue
            if rows and len(row) != len(rows[0]):
                raise InputError(
                    f"{place}: has {len(row):,} numbers, where the first row has {len(rows[0]):,}. Is it cut short?"
                )
            rows.append(row)
        is_open = is_open and "]" not in line
    if is_open:
        raise InputError(f"{document.name}, item {key!r}: has no closing bracket. Is the file cut short?")
    if rows:
        if not document.text.rstrip(" ").endswith(("\n", "]")):
            warn(f"{document.name}: its last row has no line end. If the file is cut short, frames are lost.")
        yield key, _stacked(rows)


def _stacked(rows: list[np.ndarray]) -> np.ndarray:
    """The rows as a matrix, without a first column that numbers the frames."""
    matrix = np.array(rows)
    return matrix[:, 1:] if _is_counting(matrix[:, 0]) else matrix
