"""Tables, from `csv` to `parquet`: one item per row, with columns for text, key and label."""

from collections import Counter
from dataclasses import replace
from difflib import get_close_matches
from functools import partial
from typing import Any, NamedTuple

from rationalkernels.automata.corpus import Corpus
from rationalkernels.formats import items
from rationalkernels.formats.document import Document
from rationalkernels.formats.format import Format
from rationalkernels.formats.recognizers import nbest
from rationalkernels.formats.sniffing import first_lines, starts_as_json
from rationalkernels.formats.strings import is_token
from rationalkernels.formats.tables import columns, kinds, rows, sheets
from rationalkernels.formats.tables.rows import Table
from rationalkernels.formats.text.plain import from_lines
from rationalkernels.support.errors import InputError, first_few, suggest, warn


class _Positions(NamedTuple):
    text: int
    key: int | None
    label: int | None


def read(document: Document) -> Corpus:
    """One item per row. A table that turns out to be an n-best list is read as one."""
    mark = None if document.format == "jsonl" else kinds.separator_of(document)
    corpus = _read_regular(document, mark) if mark or document.format == "jsonl" else None
    if corpus is None:
        corpus = _read_rows(document, _table(document, mark))
    if len(set(corpus.keys)) == len(corpus):
        return corpus
    # The format was found from the first rows, and the first key with several may come later.
    if not document.options.format and kinds.is_nbest(document, _table(document, mark), mark):
        document.format = "nbest"
        document.skipped = []
        return nbest.read(document)
    repeated = [key for key, count in Counter(corpus.keys).items() if count > 1]
    warn(
        f"{document.name}: several rows have the key {first_few(repeated, 3)}; each is an item of its own. "
        "If that column is not the key, name another with --key-column."
    )
    return corpus


def _read_sheet(document: Document) -> Corpus:
    text = sheets.SHEETS[document.format].convert(document)
    corpus = read(text)
    if text.format == "nbest":
        document.format = text.format
    return corpus


def _table(document: Document, mark: str | None) -> Table:
    if document.format == "jsonl":
        return rows.json_table(document)
    return rows.table(document, mark, _named(document))


def _named(document: Document) -> tuple[str | int | None, ...]:
    return document.options.text_column, document.options.key_column, document.options.label_column


def _read_rows(document: Document, table: Table) -> Corpus:
    """Row by row, for any table."""
    at = _columns(document, table) if table.rows else _Positions(0, None, None)
    if table.rows:
        _warn_of_absent(document, at, table)
    needed = max(column or 0 for column in at)
    keys = []
    texts = []
    labels = []
    for number, row in enumerate(table.rows, 1):
        has_key = at.key is not None and at.key < len(row.cells)
        key = rows.scalar(row.cells[at.key or 0]) if has_key else document.numbered_key(number)
        place = f"{document.name}, line {row.line}"
        if problem := rows.width_problem(document, row, table.width, needed):
            document.reject_item(key or f"line {row.line}", problem)
        elif key is None:
            document.reject_item(f"line {row.line}", f"{place}: has no key. Fill it in, or drop the row.")
        elif (text := _item(row.cells[at.text])) is None:
            document.reject_item(key, f"{place}: has no text. Give a string or a list of tokens.")
        else:
            keys.append(key)
            texts.append(text)
            labels.append("" if at.label is None else rows.label_text(row.cells[at.label]))
    corpus = items.corpus(texts, tokens=document.options.tokens or "words", keys=keys)
    return replace(corpus, source=document.name, labels=None if at.label is None else tuple(labels))


def _read_regular(document: Document, mark: str | None) -> Corpus | None:
    """Column by column; `mark` is None for JSON Lines. None unless every row is plain and full."""
    start = rows.sample(document, mark)
    has_header = bool(mark and start.header)
    if not start.rows or start.rows[0].line != 1 + has_header:
        return None
    try:
        at = _columns(document, start)
    except InputError:  # A later row may have the column.
        return None
    wanted = sorted({column for column in at if column is not None})
    if wanted[-1] >= start.width:
        return None
    if mark:
        chosen = columns.of_delimited(document.utf8, mark, start.width, wanted, has_header)
    else:
        values = columns.of_json_lines(document.utf8, document.limits.nesting, start.width, wanted)
        are_texts = values and set(map(type, values[wanted.index(at.text)])) == {str}
        has_list_keys = values and at.key is not None and list in map(type, values[wanted.index(at.key)])
        chosen = list(map(columns.of_values, values)) if values and are_texts and not has_list_keys else None
    if chosen is None:
        return None
    keys, labels = (
        None if column is None else tuple(chosen[wanted.index(column)].cells())
        for column in (at.key, at.label)
    )
    lines = chosen[wanted.index(at.text)].lines(joins=document.options.tokens != "chars")
    if not lines or (keys and not all(keys)):
        return None
    if keys and not start.header and len(set(keys)) < len(keys):
        return None
    if mark and start.header:
        if b"\n%b\n" % start.header[at.text].encode() in b"\n%b\n" % lines:  # The header may be repeated.
            return None
        if rows.is_doubtful_header(start.header, _named(document)):
            rows.note_header(document, rows.Row(1, start.header))
    _warn_of_absent(document, at, start)
    graphs, symbols = from_lines(document, lines)
    keys = keys or document.numbered_keys(range(1, len(graphs.cyclic) + 1))
    return Corpus(keys, graphs, symbols, document.name, labels)


def _item(value: Any) -> str | list[str] | None:
    if isinstance(value, str):
        return rows.normalized(value.strip())
    if isinstance(value, list) and all(map(is_token, value)):
        return [rows.normalized(str(token)) for token in value]
    return None


def _columns(document: Document, table: Table) -> _Positions:
    """Which columns hold the text, the key and the label."""
    options = document.options
    header = table.header
    wanted = {"text": options.text_column, "key": options.key_column, "label": options.label_column}
    at = {role: rows.position(name, header) for role, name in wanted.items()}
    for role in wanted:
        if (at[role] or 0) >= table.width:
            at[role] = None
        if wanted[role] is None:
            at[role] = rows.usual_column(role, header, list(at.values()))
    if at["text"] is None and (wanted["text"] is None or (header is None and table.width <= 2)):
        free = [
            index
            for index in range(max(table.width, min(len(table.rows[0].cells), 2)))
            if index not in at.values()
        ]
        if header is None and len(free) == 2 and at["key"] is None:
            at["key"], at["text"] = free
            _require_keys(document, table, free[0])
        elif len(free) == 1:
            at["text"] = free[0]
        elif header is None and table.width == 1:
            at["text"] = 0
    if at["text"] is None:
        raise rows.missing_column_error(document, "text", wanted["text"], table)
    return _Positions(at["text"], at["key"], at["label"])


def _warn_of_absent(document: Document, at: _Positions, table: Table) -> None:
    key = document.options.asked("key_column")
    label = document.options.label_column
    if at.key is None and key is not None:
        warn(f"{document.name}: has no column {key!r}, so its keys are the numbers of its rows.")
    # A model's label column is normally absent from new data, so only a near miss is worth a word.
    if at.label is None and isinstance(label, str) and get_close_matches(label, table.header or []):
        warn(f"{document.name}: has no column {label!r}, so no labels. {suggest(label, table.header or [])}")


def _require_keys(document: Document, table: Table, column: int) -> None:
    """Two columns with no header are a key and a text, unless the first cannot be keys."""
    firsts = [row.cells[column] for row in table.rows if column < len(row.cells)]
    repeated = [first for first, count in Counter(firsts).items() if count > 1]
    spaced = sum(" " in first for first in firsts)
    is_swapped = 2 * spaced > len(firsts) and not any(" " in row.cells[-1] for row in table.rows)
    if repeated or (spaced and (document.format == "csv" or (is_swapped and len(firsts) > 2))):
        cause = f"repeats {first_few(repeated, 3)}" if repeated else "holds spaces"
        raise InputError(
            f"{document.name}: has no known header, and its first column {cause}, so it may not be keys. "
            "Give --text-column, and --key-column or --label-column, by name or by number from 1; "
            "or --format text to take each line whole."
        )


def _is_tsv(document: Document) -> bool:
    if mark := kinds.table_separator(document):
        return mark == "\t"
    return document.ending == ".tsv" and rows.is_header(first_lines(document)[:1], ())


def _is_csv(document: Document) -> bool:
    return kinds.table_separator(document) is not None or document.ending == ".csv"


_format = partial(Format, options=kinds.COLUMN_OPTIONS)
# The endings .csv and .tsv only count within a guess, since either file may hold any separator, or an n-best list.
FORMATS = [
    _format(
        name="jsonl",
        title="JSON Lines",
        read=read,
        content=starts_as_json,
        endings=(".jsonl", ".ndjson", ".json"),
    ),
    _format(name="xlsx", title="Excel workbook", read=_read_sheet, signature=sheets.SHEETS["xlsx"].is_one),
    _format(name="parquet", title="Parquet", read=_read_sheet, signature=sheets.SHEETS["parquet"].is_one),
    _format(
        name="markdown", title="Markdown table", read=_read_sheet, content=sheets.SHEETS["markdown"].is_one
    ),
    _format(name="tsv", title="TSV", read=read, guess=_is_tsv),
    _format(name="csv", title="CSV", read=read, guess=_is_csv),
]
