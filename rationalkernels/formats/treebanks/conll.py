"""CoNLL columns: one token per line, an empty line after each sentence. The entry point is `parse`.

Cells are separated by tabs where the file's rows have them, else by spaces, else by the commas or
semicolons of a spreadsheet. The widths of the rows and the labels in them are checked, since nothing
declares either. A header row, if there is one, names the columns.
"""

import csv
import logging
import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

from rationalkernels.formats.treebanks.header import (
    ADDED_HEADINGS,
    Columns,
    declared_columns,
    is_header,
    label_headings,
)
from rationalkernels.formats.treebanks.structure import (
    Cells,
    LabeledFile,
    Line,
    Structure,
    features_by_rank,
    strip_cell,
)
from rationalkernels.support.errors import InputError, warn
from rationalkernels.support.text import unescape_formula

log = logging.getLogger("rationalkernels")

_ENTITY_TAG = re.compile(r"O|[BIESMLU](-.+)?|.+-[BIESMLU]")
_TYPED_TAG = re.compile(r"[BI]-.*|.+-[BI]")
_OTHER_TAG = re.compile(r"[A-Z]-.+|.+-[A-Z]")
_COMMENT = re.compile(r"#+ *[\w. -]*\w *[=:] ")
_JSON_OBJECT = re.compile(r'[\s\[]*\{\s*"[^"]*"\s*:')
_NO_WORD = re.compile(r"[0-9]+[-.][0-9]+")
_SPACES = re.compile(r"[ \t]+")


def parse(
    text: str,
    name: str,
    *,
    word_column: int | str | None = None,
    label_column: int | str | None = None,
    feature_columns: Sequence[int | str] = (),
    labeled: bool = True,
    known_headers: Sequence[Sequence[str]] = (),
) -> LabeledFile:
    """A column is given by its heading, or counted from 1, or from −1 at the end.

    By default the word and the label are where the header says, or else first and last. A file without a header is
    read by the one of `known_headers` that has its width, if any.
    """
    lines = text.split("\n")
    separator = _separator(lines)
    sentences = _sentences(lines, _splitter(separator))
    declared = declared_columns(text)
    passed_over: list[Line] = []
    if declared[:1] == ["ID"]:
        sentences, passed_over = _only_words(sentences)
    widths = Counter(len(row.cells) for rows in sentences for row in rows)
    if not widths:
        raise InputError(
            f"{name}: has no tokens. Give one token per line, and an empty line after each sentence."
        )
    width = max(widths, key=lambda cells: (widths[cells], cells))
    _check_one_token_per_line(sentences, lines, separator, name, labeled)
    sentences = _without_comments(sentences, lines, width)
    asked = [word_column, label_column if labeled else None, *feature_columns]
    header = _header(sentences, width, [column for column in asked if isinstance(column, str)], known_headers)
    remembered = next((known for known in known_headers if len(known) == width), ())
    headings = declared or remembered
    if len(declared) not in (0, width):
        raise InputError(
            f"{name}: global.columns names {len(declared)} columns, but most rows have {width}. Name each one."
        )
    if header:
        log.info("%s: skipped the header, down to line %d", name, header.at + 1)
        sentences = [kept for rows in sentences if (kept := [row for row in rows if row.at > header.at])]
        headings = header.cells
    columns = Columns(name, width, headings)
    word = columns.of_words() if word_column is None else columns.find(word_column)
    features = list(map(columns.find, feature_columns))
    label = None
    if labeled:
        label = columns.of_labels([word, *features]) if label_column is None else columns.find(label_column)
    if label in (word, *features):
        raise InputError(
            f"{name}: column {label + 1} of {width} would be both input and label. "
            "Give a file with a column of labels, or name the columns."
        )
    if not sentences:
        raise InputError(f"{name}: has a header but no tokens. Is the file cut short?")
    structures = []
    for number, rows in enumerate(sentences, start=1):
        _check(rows, width, [word] if label is None else [word, label], name, number)
        structures.append(
            Structure(
                [row.cells[word] for row in rows],
                labels=None if label is None else [row.cells[label] for row in rows],
                attributes=[features_by_rank(row.cells[f] for f in features) for row in rows]
                if features
                else None,
                source=f"{name}, line {rows[0].at + 1}, sentence {number}",
            )
        )
    if label is not None:
        _check_labels(sentences, label, name)
        _note_split_entities(sentences, label, name)
    if word_column is None and label_column is None and label is not None:
        _check_default_columns(sentences, word, label, name)
    if len(sentences) >= 10 and sum(len(rows) == 1 for rows in sentences) > 0.95 * len(sentences):
        warn(f"{name}: nearly all sentences have one token. Delete any empty lines within sentences.")

    layout = _Layout(lines, separator, header, sentences, passed_over)
    headers = [list(headings), [cell for at, cell in enumerate(headings) if at != label]] if headings else []
    return LabeledFile(structures, layout.with_predictions, width, headers)


class _Layout(NamedTuple):
    """Where a file's rows stand among its lines."""

    lines: list[str]
    separator: str
    header: Line | None
    sentences: list[list[Line]]
    passed_over: list[Line]

    def with_predictions(self, predicted: Cells, confidences: Cells | None = None) -> str:
        """The text with a column of predicted labels, and one of confidences if these are given."""
        new_columns = [predicted] if confidences is None else [predicted, confidences]
        written = list(self.lines)
        # Scorers want the same number of columns on every line, -DOCSTART- included.
        for at, line in enumerate(self.lines):
            if _starts_document(line):
                written[at] = self._extended(Line(at, []), ["O", "1"][: len(new_columns)])
            elif line.startswith("#") and declared_columns(line):
                written[at] = " ".join([line.rstrip(), *map(str.upper, ADDED_HEADINGS[: len(new_columns)])])
        for row in self.passed_over:
            written[row.at] = self._extended(row, ["_"] * len(new_columns))
        if self.header:
            written[self.header.at] = self._extended(self.header, ADDED_HEADINGS[: len(new_columns)])
        for rows, *new_cells in zip(self.sentences, *new_columns, strict=True):
            for row, *cells in zip(rows, *new_cells, strict=True):
                written[row.at] = self._extended(row, cells)
        return "\n".join(written)

    def _extended(self, row: Line, cells: Sequence[str]) -> str:
        """The row's line with more cells. It is kept as it was, unless a spreadsheet would run a part of it."""
        separator = self.separator
        start = [_trimmed(self.lines[row.at], separator)]
        if separator in ",;" and any(map(_is_formula, row.cells)):
            start = [_quoted(cell, separator) for cell in row.cells]
        return separator.join([*start, *(_quoted(cell, separator) for cell in cells)])


def _is_formula(cell: str) -> bool:
    return unescape_formula("'" + cell) == cell


def _quoted(text: str, separator: str) -> str:
    """The text as one cell, even where it holds the separator. In a spreadsheet's file it cannot be a formula."""
    if separator in " \t":
        return text.replace(separator, "_").replace("\n", "_")
    if _is_formula(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if separator in text or '"' in text else text


def _trimmed(line: str, separator: str) -> str:
    """The line without the spaces and empty cells at its end."""
    return line.rstrip().rstrip(separator) if separator in ",;" else line.rstrip()


def _starts_document(line: str) -> bool:
    return line.lstrip(' \t"').startswith("-DOCSTART-")


def _separator(lines: Sequence[str]) -> str:
    """The separator that most rows have."""
    rows = [row for line in lines[:5000] if (row := line.strip()) and not _COMMENT.match(row)]

    def common(mark: str) -> bool:
        return 2 * sum(mark in row for row in rows) > len(rows)

    if common("\t"):
        return "\t"
    # A comma may be a word or part of a tag. It separates only if most rows have one, and no other spaces.
    for mark in ";,":
        split = [[cell.strip() for cell in row.split(mark)] for row in rows if mark in row[1:]]
        if 2 * sum(not any(" " in cell for cell in cells) for cells in split) > len(rows) > 2:
            return mark
    return " " if common(" ") else "\t"


def _splitter(separator: str) -> Callable[[str], list[str]]:
    def split(line: str) -> list[str]:
        # A row typed with spaces may stand among rows with tabs.
        bare = line.rstrip().lstrip(" \t")
        if separator == " " or (separator == "\t" and "\t" not in bare):
            return list(map(strip_cell, _SPACES.split(bare)))
        if separator == "\t":
            cells = [_unquoted(strip_cell(cell)) for cell in line.split("\t")]
        else:
            try:
                cells = [
                    unescape_formula(cell.strip())
                    for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
                ]
            except csv.Error:
                cells = [line]
        while cells and not cells[-1].strip():
            cells.pop()
        return cells

    return split


def _unquoted(cell: str) -> str:
    """Spreadsheets quote a cell that holds a quote, which they double; some quote every cell."""
    inner = cell[1:-1]
    if len(cell) > 2 and cell[0] == cell[-1] == '"' and '"' not in inner.replace('""', ""):
        return inner.replace('""', '"')
    return cell


def _sentences(lines: Sequence[str], split: Callable[[str], list[str]]) -> list[list[Line]]:
    sentences: list[list[Line]] = [[]]
    for at, line in enumerate(lines):
        if line.strip() and not _starts_document(line) and (cells := split(line)):
            sentences[-1].append(Line(at, cells))
        elif sentences[-1]:
            sentences.append([])
    return [rows for rows in sentences if rows]


def _only_words(sentences: list[list[Line]]) -> tuple[list[list[Line]], list[Line]]:
    """The words of CoNLL-U Plus without its comments; and apart, its multiword ranges and empty nodes."""
    others = [row for rows in sentences for row in rows if _NO_WORD.fullmatch(row.cells[0])]
    words = (
        [row for row in rows if not (row.cells[0].startswith("#") or _NO_WORD.fullmatch(row.cells[0]))]
        for rows in sentences
    )
    return list(filter(None, words)), others


def _without_comments(sentences: list[list[Line]], lines: Sequence[str], width: int) -> list[list[Line]]:
    """`#` is also a word. A comment is above a sentence: `# key = value`, of another width, or above numbered rows."""

    def is_comment(row: Line, rows: list[Line]) -> bool:
        line = lines[row.at].lstrip()
        if not line.startswith("#"):
            return False
        numbers = [other.cells[0] for other in rows if other.cells[0] != "#"][:2]
        return bool(_COMMENT.match(line)) or (
            row.cells[0] == "#" and (len(row.cells) != width or numbers == ["1", "2"])
        )

    starts = [
        next((at for at, row in enumerate(rows) if not is_comment(row, rows)), len(rows))
        for rows in sentences
    ]
    return [rows[start:] for rows, start in zip(sentences, starts, strict=True) if rows[start:]]


def _header(
    sentences: Sequence[Sequence[Line]], width: int, names: Sequence[str], known: Sequence[Sequence[str]]
) -> Line | None:
    """The header, which may stand below a title. A title with no header is refused later, as a ragged row."""
    top = [row for rows in sentences[:3] for row in rows][:4]
    for row in top:
        if len(row.cells) != width:
            continue
        if row is top[0] and row.cells in known:
            return row
        if not is_header(row.cells, names if row is top[0] else ()):
            continue
        # A heading does not come again in its column, as the tag POS would.
        others = [other.cells for rows in sentences for other in rows if other is not row]
        for column in label_headings(row.cells) or range(width):
            if all(cells[column:][:1] != [row.cells[column]] for cells in others):
                return row
    return None


def _check_one_token_per_line(
    sentences: Sequence[Sequence[Line]], lines: Sequence[str], separator: str, name: str, labeled: bool
) -> None:
    """Running text and JSON also split into columns, and only each line's first word would be labeled."""
    rows = [row for rows in sentences[:200] for row in rows if not lines[row.at].lstrip().startswith("#")]
    if not rows:
        return
    place = f"{name}, line {rows[0].at + 1}"
    cure = "Give one token per line, and an empty line after each sentence."
    if all(_JSON_OBJECT.match(lines[row.at]) for row in rows):
        raise InputError(f"{place}: holds JSON, not columns. {cure}")
    if separator != " ":
        return
    width, count = Counter(len(row.cells) for row in rows).most_common(1)[0]
    if len(rows) > 3 and 2 * count < len(rows):
        raise InputError(f"{place}: the lines vary in length, as in running text. {cure}")
    # A line or two could be either, but a file of columns is seldom wider than it is long.
    if not labeled and width > len(rows) + 1:
        warn(f"{place}: is read as one token with {width} columns, but looks like running text. {cure}")


def _check(rows: Sequence[Line], width: int, needed: Sequence[int], name: str, sentence: int) -> None:
    for row in rows:
        if len(row.cells) != width:
            cure = "Delete it if it is a title; else give" if sentence == 1 and row is rows[0] else "Give"
            cause = (
                f"has {len(row.cells)} column{'s' * (len(row.cells) != 1)}, but most rows have {width}. "
                f"{cure} every row the same columns, separated by tabs where a word holds a space."
            )
        elif not all(row.cells[column] for column in needed):
            cause = f"column {row.cells.index('') + 1} is empty. Fill it in, or delete the row."
        else:
            continue
        raise InputError(f"{name}, line {row.at + 1}, sentence {sentence}: {cause}")


def _check_default_columns(sentences: Sequence[Sequence[Line]], word: int, label: int, name: str) -> None:
    """Refuses files whose first column is plainly not words, and points to entity tags that would go unused."""
    columns = list(zip(*(row.cells for rows in sentences[:200] for row in rows), strict=True))
    tagged = [
        number
        for number, cells in enumerate(columns, start=1)
        if all(map(_ENTITY_TAG.fullmatch, cells)) and any(map(_TYPED_TAG.fullmatch, cells))
    ]
    numbers = [int(cell) for cell in columns[0] if cell.isdecimal() and len(cell) < 10]
    # A token's number goes up by one; a sentence's number mostly stays.
    steps = Counter(after - before for before, after in pairwise(numbers))
    counting = steps[1] > 0 and steps[0] + steps[1] > max(2, len(columns[0]) / 2)
    if word == 0 and (1 in tagged or (counting and len(columns) > 2)):
        raise InputError(
            f"{name}: the first column holds {'entity tags' if 1 in tagged else 'running numbers'}, not words. "
            "Name the columns with --text-column and --label-column, "
            "and save CoNLL-U with tabs and no quotes."
        )
    if tagged and label + 1 not in tagged:
        warn(
            f"{name}: the labels come from column {label + 1}, but column {tagged[-1]} has entity tags. "
            "Give --label-column."
        )


def _note_split_entities(sentences: Sequence[Sequence[Line]], label: int, name: str) -> None:
    """A stray empty line reads as a sentence's end. It shows only where it cuts an entity in two."""
    for before, after in pairwise(sentences):
        last = before[-1].cells[label]
        first = after[0].cells[label]
        if first.startswith("I-") and last == f"B-{first[2:]}":
            log.info("%s, line %d: an empty line ends the sentence inside an entity", name, after[0].at)
            return


def _check_labels(sentences: Sequence[Sequence[Line]], label: int, name: str) -> None:
    """Refuses a few other labels among entity tags: they are a header, a title or typing errors."""
    counts = Counter(row.cells[label] for rows in sentences for row in rows)
    odd = {tag for tag in counts if not _ENTITY_TAG.fullmatch(tag)}
    odd_count = sum(counts[tag] for tag in odd)
    if not any(map(_TYPED_TAG.fullmatch, counts)) or not 0 < odd_count <= max(2, counts.total() // 5000):
        return
    # In a small file, a tag or two with other letters may well be a scheme of its own, which the labeler warns of.
    if all(map(_OTHER_TAG.fullmatch, odd)) and 20 * odd_count > counts.total() - counts["O"]:
        return
    number, row = next((n, r) for n, rows in enumerate(sentences, 1) for r in rows if r.cells[label] in odd)
    raise InputError(
        f"{name}, line {row.at + 1}, sentence {number}: the label {row.cells[label]!r} is not an entity tag, "
        "unlike the others (O, B-TYPE, I-TYPE). Correct it, or delete the line if it is a header or a title."
    )
