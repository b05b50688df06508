"""`table`: the rows of a CSV, TSV or JSON Lines file, as people and spreadsheets save them.

It finds the separator, steps over a title and empty rows, and tells a header by the names of its columns.
"""

import contextlib
import csv
import io
import itertools
import json
import logging
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from rationalkernels.formats.document import Document, excerpt, json_error, per_document
from rationalkernels.support.errors import InputError, suggest
from rationalkernels.support.text import composed, unescape_formula

log = logging.getLogger("rationalkernels")

NAMES = {
    "text": "text sentence transcript transcription sequence seq tokens words utterance query content "
    "message document review body string hypothesis",
    "key": "key id uttid utt utteranceid callid itemid docid sentenceid name file filename utterance "
    "item call",
    "label": "label class category intent target y tag topic sentiment labels",
}
"""The names by which each column is found unasked, the likeliest first."""

_SCORES = {
    "cost": "cost neglogprob nll",
    "logprob": "logprob logp loglikelihood loglik logprobability",
    "probability": "probability prob p posterior confidence",
    "score": "score",
}
_KNOWN = {name for names in NAMES.values() for name in names.split()}
_SEPARATORS = "\t;,|"
_MOST_TITLE_ROWS = 5
_HEAD = 50_000
_MOST_COPIED_FIELDS = 30
_QUOTED = re.compile(r'"[^"]*(?:""[^"]*)*"')
_JSON_STRING = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"?')


class Row(NamedTuple):
    """The cells of one row, and the line on which it begins, from 1."""

    line: int
    cells: Any
    """A list, or a sequence that reads like one."""


class Table(NamedTuple):
    """The header if there is one, the rows below it, and the number of columns."""

    header: list[str] | None
    rows: list[Row]
    width: int


def _plain(name: object) -> str:
    return re.sub(r"[\W_]", "", str(name)).casefold()


def position(wanted: str | int | None, header: Sequence[str] | None) -> int | None:
    """The index of a column that the user gave by name, or by its number from 1."""
    if wanted is None:
        return None
    for same in (str, str.casefold):
        names = [same(name) for name in header or ()]
        if isinstance(wanted, str) and same(wanted.strip()) in names:
            return names.index(same(wanted.strip()))
    return int(wanted) - 1 if re.fullmatch(r"[1-9][0-9]{0,5}", str(wanted)) else None


def usual_column(role: str, header: Sequence[str] | None, taken: Sequence[int | None] = ()) -> int | None:
    """The index of the column that has one of the usual names for `role`."""
    names = ["" if index in taken else _plain(name) for index, name in enumerate(header or ())]
    return next((names.index(name) for name in NAMES[role].split() if name in names), None)


def missing_column_error(document: Document, role: str, wanted: str | int | None, found: Table) -> InputError:
    """The error for a text, key or label column that cannot be found."""
    if found.header and isinstance(wanted, str) and not wanted.isdecimal():
        return InputError(f"{document.name}: has no column {wanted!r}. {suggest(wanted, found.header)}")
    first = found.header or (found.rows[0].cells if found.rows else [])
    problem = (
        f"it is not clear which column holds the {role}" if wanted is None else f"has no column {wanted!r}"
    )
    return InputError(
        f"{document.name}: {problem}. The first row has {', '.join(excerpt(str(c), 20) for c in first[:8])}. "
        f"Give --{role}-column a name from the header or, if there is no header, a number from 1."
    )


def separator(text: str, marks: str = _SEPARATORS) -> str | None:
    """The one of `marks` that cuts most of the first lines into the same number of cells, if there is one."""
    if declared := re.match(r'"?sep=(.)"?\n', text):
        return declared[1]
    head = text[:_HEAD]
    lines = [line for line in head.split("\n")[:200] if line.strip()]
    unquoted = [line for line in _QUOTED.sub("q", head).split("\n")[:200] if line.strip()]
    shares = dict.fromkeys(_SEPARATORS, 0.0)
    for mark, some in itertools.product(marks, (lines, unquoted)):
        counts = Counter(line.count(mark) for line in some if mark in line)
        # A header is better evidence than any number of commas within the texts.
        named = any(known_names(line.split(mark)) > 1 for line in some[:_MOST_TITLE_ROWS])
        if counts:
            # Tabs hardly occur within a text, so they need not be as regular as commas.
            fitting = counts.total() if mark == "\t" else max(counts.values())
            shares[mark] = max(shares[mark], fitting / len(some) + named)
    best = max(shares, key=shares.__getitem__)
    if shares["\t"] > 0.5 and shares[best] <= 1:
        return "\t"
    return best if shares[best] >= 0.5 else None


def split(document: Document, text: str, mark: str) -> Iterator[Row]:
    """The rows that are not empty, their cells trimmed."""
    rows = _tabbed(text) if mark == "\t" else _quoted(document, text, mark)
    for line, cells in rows:
        cells = list(map(unescape_formula, map(str.strip, cells)))
        if any(cells) and not (line == 1 and cells[0].startswith("sep=")):
            yield Row(line, cells)


_TAB_CELL = re.compile(r' *"([^"]*(?:""[^"]*)*)" *(?=[\t\n]|\Z)|[^\t\n]*')


def _tabbed(text: str) -> Iterator[tuple[int, list[str]]]:
    """TSV is written with and without quoting. So quotes count only around a whole cell, and never take
    in a line that has a tab: a stray quote cannot swallow the rows below it."""
    if '"' not in text:
        yield from enumerate((line.split("\t") for line in text.split("\n")), 1)
        return
    at = 0
    line = 1
    while at < len(text):
        begin = at
        cells = []
        while at == begin or text[at - 1 : at] == "\t":
            match = _TAB_CELL.match(text, at)
            assert match
            if match[1] is None or ("\n" in match[1] and "\t" in match[1]):
                cells.append(match[0].partition("\n")[0].partition("\t")[0])
                at += len(cells[-1]) + 1
            else:
                cells.append(match[1].replace('""', '"'))
                at = match.end() + 1
        yield line, cells
        line += text.count("\n", begin, at)


def _quoted(document: Document, text: str, mark: str) -> Iterator[tuple[int, list[str]]]:
    csv.field_size_limit(max(csv.field_size_limit(), min(document.limits.line, 2**31 - 1)))
    if '" ' in text:  # Spaces after a closing quote, which the csv module would refuse.
        m = re.escape(mark)
        text = re.sub(rf"(?<![^{m}\n]) *({_QUOTED.pattern}) *(?=[{m}\n]|\Z)", r"\1", text)
    reader = csv.reader(io.StringIO(text), delimiter=mark, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{document.name}, line {line}: a quote is not closed at the end of its cell ({error}). "
            'Is the file cut short? Within quotes, write a quote as "".'
        ) from None


def known_names(cells: Sequence[str]) -> int:
    """How many of the cells are usual names of columns."""
    return sum(_plain(cell) in _KNOWN for cell in cells)


def is_doubtful_header(header: Sequence[str], wanted: Sequence[str | int | None]) -> bool:
    """Whether only one known name among several cells says that they are a header."""
    return len(header) > 1 and known_names(header) == 1 and not any(wanted)


def _is_data(row: Row, below: list[Row]) -> bool:
    """A row's one known name, such as the label `y`, is not a header if other rows have it in that place too."""
    known = [index for index, cell in enumerate(row.cells) if _plain(cell) in _KNOWN]
    return len(known) == 1 and any(
        other.cells != row.cells and other.cells[known[0] :][:1] == [row.cells[known[0]]] for other in below
    )


def _is_name(cell: str, below: str) -> bool:
    """Whether a cell looks like a name. With a digit, as in `x1`, it must differ in kind from the cell below."""
    if not re.search(r"\d", cell):
        return len(cell.split()) <= 2
    if not (numbered := re.fullmatch(r"([^\W\d]+)[ ._-]?\d{1,4}", cell)):
        return False
    is_above_words = _plain(numbered[1]) in _KNOWN and bool(below) and not re.search(r"\d", below)
    return is_above_words or math.isfinite(number(below, ";"))


def is_header(cells: Sequence[str], wanted: Sequence[str | int | None], below: Sequence[str] = ()) -> bool:
    """Whether the cells are names of columns. `wanted` are the user's columns, and `below` is the next row."""
    names = {name.strip().casefold() for name in wanted if isinstance(name, str) and not name.isdecimal()}
    if any(cell.casefold() in names for cell in cells):
        return True
    known = [_plain(cell) in _KNOWN for cell in cells if cell]
    # One known name is enough only if no cell looks like data.
    are_names = map(_is_name, cells, itertools.chain(below, itertools.repeat("")))
    return sum(known) > 1 or (any(known) and all(are_names))


def table(document: Document, mark: str | None, wanted: Sequence[str | int | None]) -> Table:
    """The rows of a file. `mark` is the separator, or None for one column; `wanted` are the user's columns."""
    rows = list(split(document, document.text, mark or "\t"))
    widths = Counter(_filled(row.cells) for row in rows)
    width = max(widths, key=lambda size: (size > 1, widths[size]), default=1)
    for index, row in enumerate(rows[: _MOST_TITLE_ROWS + 1]):
        is_titled = all(_filled(above.cells) < width or index < 3 for above in rows[:index])
        # Below a row as wide as the table, only a row with two known names is surely the header.
        is_sure = all(_filled(above.cells) < width for above in rows[:index]) or known_names(row.cells) > 1
        next_cells = rows[index + 1].cells if index + 1 < len(rows) else []
        if _filled(row.cells) >= width and is_titled and is_sure and is_header(row.cells, wanted, next_cells):
            header = row.cells[: _filled(row.cells)]
            if is_doubtful_header(header, wanted):
                if _is_data(row, rows[index + 1 :]):
                    break
                note_header(document, row)
            _note_title(document, rows[:index])
            # Joining files repeats their header.
            return Table(
                header, [below for below in rows[index + 1 :] if below.cells != row.cells], len(header)
            )
    title = 0
    while width > 1 and title < min(_MOST_TITLE_ROWS, len(rows) - 1) and _is_title(rows[title].cells):
        title += 1
    _note_title(document, rows[:title])
    return Table(None, rows[title:], width)


def note_header(document: Document, row: Row) -> None:
    """Logs that this row is taken for the header."""
    if document.path:
        cells = ", ".join(excerpt(cell, 20) for cell in row.cells[:4])
        log.info("%s, line %d: %s is taken for a header", document.name, row.line, cells)


def _note_title(document: Document, title: list[Row]) -> None:
    if title and document.path:
        log.info(
            "%s, line %d: %s is taken for a title", document.name, title[0].line, excerpt(title[0].cells[0])
        )


def _filled(cells: list[str]) -> int:
    """The number of cells, not counting empty ones at the end."""
    size = len(cells)
    while not cells[size - 1]:
        size -= 1
    return size


def _is_title(cells: list[str]) -> bool:
    """A lone cell that does not look like the key of an empty item."""
    return _filled(cells) == 1 and (" " in cells[0] or (len(cells) == 1 and not re.search(r"\d", cells[0])))


def width_problem(document: Document, row: Row, width: int, needed: int) -> str | None:
    """The message for a row with too many cells, or too few to reach column `needed`."""
    if len(row.cells) > needed and not any(row.cells[width:]):
        return None
    cure = (
        "Put quotes around a cell that holds the separator." if len(row.cells) > width else "Is it cut short?"
    )
    cells = f"{len(row.cells)} cell{'s' * (len(row.cells) != 1)}"
    return f"{document.name}, line {row.line}: has {cells}, but the table has {width}. {cure}"


def json_table(document: Document) -> Table:
    """The objects of `json_records` as rows. A missing field is None."""
    records = json_records(document)
    header = list(dict.fromkeys(name for _, record in records for name in record))[:1000]
    if len(header) > _MOST_COPIED_FIELDS:
        return Table(header, [Row(line, _Fields(record, header)) for line, record in records], len(header))
    return Table(header, [Row(line, list(map(record.get, header))) for line, record in records], len(header))


class _Fields(Sequence[Any]):
    """An object's values in the order of a header. Rows that each lack most fields take no room for them."""

    def __init__(self, record: dict[str, Any], header: list[str]) -> None:
        self._record = record
        self._header = header

    def __len__(self) -> int:
        return len(self._header)

    def __getitem__(self, at: Any) -> Any:
        names = self._header[at]
        return list(map(self._record.get, names)) if isinstance(at, slice) else self._record.get(names)


def json_records(document: Document) -> list[tuple[int, dict[str, Any]]]:
    """One object per line, or one array of objects; each after the number of its line."""
    text = document.text
    is_array = text.lstrip().startswith("[")
    records = []
    for line, piece in [(1, text)] if is_array else enumerate(text.split("\n"), 1):
        if piece.strip():
            try:
                value = _parsed(document, piece, line)
            except InputError as error:
                document.reject_item(f"line {line}", error)
                continue
            for record in value if is_array else [value]:
                if isinstance(record, dict):
                    records.append((line, record))
                else:
                    cure = 'Each item is an object such as {"text": "my card"}.'
                    document.reject_item(
                        f"line {line}", f"{document.name}, line {line}: is not a JSON object. {cure}"
                    )
    return records


def _parsed(document: Document, piece: str, line: int) -> Any:
    place = f"{document.name}, line {line}"
    limits = document.limits
    if piece.count("[") + piece.count("{") > limits.nesting:
        brackets = re.findall(r"[][{}]", _JSON_STRING.sub("", piece))
        depth = max(itertools.accumulate(1 if mark in "[{" else -1 for mark in brackets), default=0)
        if depth > limits.nesting:
            document.reject_item(f"line {line}", limits.exceeded("nesting", place, depth))
            return []
    try:
        return json.loads(piece)
    except json.JSONDecodeError as error:
        raise json_error(document.name, error, line) from None
    except (ValueError, RecursionError):
        raise InputError(f"{place}: holds a number too long, or brackets too deep, to be read.") from None


def scalar(value: Any) -> str | None:
    """A cell or a JSON value as a key or a label; None if it is empty, NaN, a list or an object."""
    if isinstance(value, float):  # pandas writes a column of integers with gaps as 1.0 and NaN.
        return None if math.isnan(value) else json.dumps(int(value) if value.is_integer() else value)
    if isinstance(value, int):
        return json.dumps(value)
    return (normalized(value.strip()) or None) if isinstance(value, str) else None


def item_text(value: Any, as_written: bool = False) -> str | list[str] | None:
    """A cell or a JSON value as a text or a list of tokens; None if it is neither."""
    if isinstance(value, str):
        return normalized(value if as_written else value.strip())
    if isinstance(value, list) and {str, int}.issuperset(map(type, value)):
        return [normalized(str(token)) for token in value]
    return None


def label_text(value: Any) -> str:
    """A cell or a JSON value as a label, which is empty if it is missing. A list's labels are joined by `;`.

    Of an object with a score for each class, as spaCy's `cats`, the labels are those that score at least a half.
    """
    if isinstance(value, dict):
        value = [name for name, score in value.items() if isinstance(score, int | float) and score >= 0.5]
    return ";".join(filter(None, map(scalar, value if isinstance(value, list) else [value])))


def normalized(text: str) -> str:
    """The text in NFC. JSON's escapes can spell decomposed accents and halves of surrogate pairs."""
    return text if text.isascii() else composed(text.encode(errors="replace").decode())


def number(value: Any, mark: str | None) -> float:
    """A cell as a number, or NaN. Spreadsheets that separate by semicolons write a decimal comma."""
    try:
        return float(value.replace(",", ".") if mark == ";" else value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def score_column(header: Sequence[str] | None) -> tuple[str, int] | None:
    """What kind of score a column holds, by its name, and which column that is."""
    names = list(map(_plain, header or ()))
    found = ((kind, names.index(n)) for kind, known in _SCORES.items() for n in known.split() if n in names)
    return next(found, None)


@per_document
def sample(document: Document, mark: str | None) -> Table:
    """The start of a table, or of JSON Lines if `mark` is None. Faults are left for the reader to find."""
    data = document.utf8
    options = document.options
    head = data if len(data) < _HEAD else data[: data.rfind(b"\n", 0, _HEAD) + 1]
    wanted = (options.text_column, options.key_column, options.label_column)
    for piece in (head, head.replace(b'"', b"")):
        start = Document("", piece, replace(options, skip_bad=True, encoding=None))
        with contextlib.suppress(InputError):
            return table(start, mark, wanted) if mark else json_table(start)
    return Table(None, [], 0)
