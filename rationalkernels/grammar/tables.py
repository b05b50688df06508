"""A grammar's tables: `pair_table` reads edit costs or substitution scores, and `read_string_map` rewrites."""

import csv
import math
import os
import re
from collections import Counter
from collections.abc import Mapping
from numbers import Real
from typing import Any

from rationalkernels.support.errors import GrammarError, InputError, first_few, warn
from rationalkernels.support.source import read_bytes
from rationalkernels.support.text import decode

PairTable = Mapping[Any, Any] | str | os.PathLike[str] | None
"""The annotation for a grammar's parameter that `pair_table` reads."""

_NUMBER_TITLES = {"cost", "score", "weight", "distance", "penalty", "value"}
"""A first line that ends in one of these words is the header of a list of pairs."""
_SAMPLE_LINES = 100


def pair_table(table: PairTable) -> dict[tuple[str, str], float]:
    """Read a table with a number for each pair of symbols, such as edit costs or substitution scores.

    Parameters
    ----------
    table : mapping, str, path or None
        `{("a", "b"): 0.5}`, `{"a": {"b": 0.5}}`, None for an empty table, the name of a standard
        matrix such as "BLOSUM62" (Henikoff and Henikoff 1992) or "PAM250", or the path of a file. A file
        has one line `a b 0.5` per pair, or is a matrix as NCBI writes them: a line of column symbols, then
        each row's symbol and numbers. A line that begins with `#` is a comment. No symbol is written as
        "" in a mapping, and as `<eps>` in a file. Where tabs, commas or semicolons separate the
        three cells of a line, a cell may be empty or hold spaces.

    Returns
    -------
    dict from (str, str) to float
        The number of each pair.

    Raises
    ------
    GrammarError
        If `table` or one of its entries has another form.
    InputError
        If the file cannot be read, or has a malformed line.

    Examples
    --------
    >>> pair_table({"a": {"b": 0.5, "": 2}})
    {('a', 'b'): 0.5, ('a', ''): 2.0}
    >>> pair_table("BLOSUM62")["W", "W"]
    11.0
    """
    if isinstance(table, str | os.PathLike):
        path = os.fspath(table)
        return _standard_matrix(path) or _read_table(path)
    if table is not None and not hasattr(table, "items"):
        raise GrammarError(f"{table!r} is not a table. Give {{('a', 'b'): 0.5, ...}} or the path of a file.")
    pairs = {}
    entries = () if table is None else table.items()
    for key, value in entries:
        if isinstance(value, Mapping):
            pairs.update({(key, column): number for column, number in value.items()})
        else:
            pairs[key] = value
    for pair, value in pairs.items():
        is_pair = isinstance(pair, tuple) and len(pair) == 2 and all(isinstance(name, str) for name in pair)
        if not (is_pair and any(pair) and isinstance(value, Real) and not math.isnan(value)):
            raise GrammarError(f"the table has the entry {pair!r}: {value!r}. Write each as ('a', 'b'): 0.5.")
    return {pair: float(value) for pair, value in pairs.items()}


def _uncommented(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    return [(number, line) for number, line in lines if not line.lstrip().startswith("#")]


def _all_lines(path: str) -> list[tuple[int, str]]:
    """Return the lines that are not empty, each with its number."""
    lines = enumerate(decode(read_bytes(path), path).split("\n"), 1)
    return [(number, line) for number, line in lines if line.strip()]


def _unquoted(cell: str) -> str:
    """Remove the quotes that a spreadsheet may put around a whole cell."""
    return cell[1:-1].replace('""', '"') if re.fullmatch(r'"([^"]|"")*"', cell) else cell


def read_string_map(path: str) -> list[tuple[str, str, float]]:
    """Read lines of `left`, `left<TAB>right` or `left<TAB>right<TAB>cost` as (left, right, cost)."""
    entries = []
    lines = _uncommented(_all_lines(path))
    for number, line in lines:
        left, *others = (_unquoted(cell.strip()) for cell in line.split("\t"))
        right, *more = others or [left]
        try:
            [cost] = [float(cell) for cell in more if cell.strip()] or [0.0]
        except ValueError:
            cost = math.nan
        if not cost > -math.inf:
            raise InputError(
                f"{path}, line {number}: expected a left side, a right side and perhaps a cost. Separate them by one "
                "tab each, and begin a comment with #."
            )
        entries.append((left, right, cost))
    if lines and all("\t" not in line and re.search(r"\S[ ,;]+\S", line) for _, line in lines):
        warn(
            f"{path}: has no tab, so each line is a phrase that stays as it is. Put a tab between two sides."
        )
    return entries


def _cells(line: str, separator: str | None) -> list[str]:
    cells = next(csv.reader([line], delimiter=separator)) if separator else line.split()
    return ["" if cell == "<eps>" else cell for cell in map(str.strip, cells) if cell]


def _separator(row: str) -> str | None:
    """Return the separator of a matrix, judged by one row. None stands for white space."""
    if "\t" in row:
        return None
    for sign in ";,":
        # Only a spreadsheet's file has no white space between a row's numbers.
        if sign in row[1:] and len(row.split()) <= row.count(sign) + 1:
            return sign
    return None


def _number(cell: str) -> float:
    """Return the number in a cell, or NaN."""
    try:
        return float(cell.replace("−", "-"))
    except ValueError:
        return math.nan


def _standard_matrix(name: str) -> dict[tuple[str, str], float] | None:
    """Return the substitution matrix of this name, or None if there is none or a file has the name."""
    if os.path.lexists(name):
        return None
    from scoring_matrices import ScoringMatrix

    names = ScoringMatrix.BUILTIN_MATRICES  # type: ignore[attr-defined]  # Its stubs lack the name.
    known = {each.upper(): each for each in names}
    if name.upper() not in known:
        return None
    matrix = ScoringMatrix.from_name(known[name.upper()])
    return {(a, b): matrix[a, b] for a in matrix.alphabet for b in matrix.alphabet}


def _read_table(path: str) -> dict[tuple[str, str], float]:
    """Read a file that is a list of pairs or a matrix, as its first lines show."""
    everything = _all_lines(path)
    lines = _uncommented(everything)
    sample = [line for _, line in lines[:_SAMPLE_LINES]]
    votes = Counter(_separator(line) for line in sample)
    separator = max(votes, key=votes.__getitem__, default=None)
    is_list = _is_list([cells for line in sample if (cells := _cells(line, separator))])
    for sign in "\t;,":
        entries = [entry for line in sample if (entry := _entry_cells(line, sign))]
        is_matrix = not is_list and not any(math.isnan(_number(cells[1])) for cells in entries)
        if 2 * len(entries) > len(sample) and not is_matrix:
            _warn_of_comments(path, everything, sign)
            rows = [(number, _entry_cells(line, sign) or _cells(line, separator)) for number, line in lines]
            return _read_list(path, rows)
    if is_list:
        return _read_list(path, [(number, _cells(line, separator)) for number, line in lines])
    return _read_matrix(path, lines)


def _entry_cells(line: str, sign: str) -> list[str] | None:
    """The two sides and the number of a line that `sign` cuts into just those. A side may be empty or a space."""
    line = line.rstrip().rstrip(sign)
    if sign == "\t":
        cells = [_unquoted(cell.strip() or cell[:1]) for cell in line.split(sign)]
    else:
        cells = [
            cell.strip() or cell for cell in next(csv.reader([line], delimiter=sign, skipinitialspace=True))
        ]
    if len(cells) != 3 or not any(cells[:2]) or (math.isnan(_number(cells[2])) and not _is_header(cells)):
        return None
    return ["" if cell == "<eps>" else cell for cell in cells]


def _warn_of_comments(path: str, lines: list[tuple[int, str]], sign: str) -> None:
    for number, line in lines:
        if line.startswith("#" + sign) and (cells := _entry_cells(line, sign)) and not _is_header(cells):
            warn(
                f'{path}, line {number}: begins with #, so it is a comment. For that symbol, write "#" in quotes.'
            )


def _is_header(cells: list[str]) -> bool:
    return len(cells) == 3 and cells[2].lower() in _NUMBER_TITLES


def _is_list(rows: list[list[str]]) -> bool:
    """Whether these first rows of a file are lines of `a b number`, and not those of a matrix."""
    if not rows:
        return False
    first, *others = rows
    is_matrix_of_two = first[1:] == [cells[0] for cells in others]  # Its corner has a title.
    is_matrix_of_three = 2 * sum(len(cells) == 4 for cells in others) > len(others)
    if len(first) == 3 and (is_matrix_of_two or is_matrix_of_three):
        return False
    if _is_header(first) or (len(first) == 3 and not math.isnan(_number(first[2]))):
        return True
    # The first line is broken, or holds a matrix's columns.
    return sum(len(cells) == 3 and math.isnan(_number(cells[1])) for cells in others) >= 2


def _read_list(path: str, rows: list[tuple[int, list[str]]]) -> dict[tuple[str, str], float]:
    rows = [(number, cells) for number, cells in rows if cells]
    if _is_header(rows[0][1]):
        del rows[0]
    pairs: dict[tuple[str, str], float] = {}
    for number, cells in rows:
        value = _number(cells[2]) if len(cells) == 3 else math.nan
        if math.isnan(value) or not any(cells[:2]):
            raise InputError(
                f"{path}, line {number}: expected two symbols and a number, but found {first_few(cells)}. Write "
                "a line like `card cards 0.25`, with <eps> for no symbol, and begin a title or a comment with #."
            )
        earlier = pairs.setdefault((cells[0], cells[1]), value)
        if earlier != value:
            raise InputError(
                f"{path}, line {number}: gives {value:g} for {cells[0]!r} and {cells[1]!r}, but an earlier line "
                f"gave {earlier:g}. Keep one of them."
            )
    return pairs


def _read_matrix(path: str, lines: list[tuple[int, str]]) -> dict[tuple[str, str], float]:
    separator = _separator(lines[-1][1]) if lines else None
    rows = [(number, cells) for number, line in lines if (cells := _cells(line, separator))]
    columns = rows.pop(0)[1] if rows else []
    if rows and len(columns) == len(rows[0][1]) and columns[1:] == [cells[0] for _, cells in rows]:
        columns = columns[1:]  # The corner has a title.
    pairs: dict[tuple[str, str], float] = {}
    for number, cells in rows:
        try:
            row = {(cells[0], column): _number(cell) for column, cell in zip(columns, cells[1:], strict=True)}
        except ValueError:
            row = {}
        if len(row) < len(columns) or row.keys() & pairs.keys() or any(map(math.isnan, row.values())):
            raise InputError(
                f"{path}, line {number}: expected a new row's symbol and a number for each of the columns "
                f"{first_few(columns)}, but found {first_few(cells)}. Write numbers like -1.5, and begin a title "
                "or a comment with #."
            )
        pairs |= row
    if not pairs:
        raise InputError(
            f"{path}: has no rows. Give lines like `card cards 0.25`, or a line of symbols and then a row of "
            "numbers for each."
        )
    pairs.pop(("", ""), None)
    return pairs
