"""Tables, from `csv` to `parquet`: one item per row, with columns for text, key and label."""

from dataclasses import replace
from functools import partial

from rationalkernels.automata.corpus import Corpus
from rationalkernels.formats.converting import converted
from rationalkernels.formats.document import Document
from rationalkernels.formats.format import Format
from rationalkernels.formats.recognizers import nbest
from rationalkernels.formats.sniffing import first_lines, starts_as_json
from rationalkernels.formats.tables import columns, kinds, roles, rows, sheets, totals
from rationalkernels.formats.tables.rows import Table
from rationalkernels.formats.text.plain import from_lines
from rationalkernels.formats.transcripts.columns import note_other_texts
from rationalkernels.support.errors import InputError


def read(document: Document) -> Corpus:
    """One item per row. A table that turns out to be an n-best list is read as one."""
    mark = None if document.format == "jsonl" else kinds.separator_of(document)
    may_be_regular = mark or (document.format == "jsonl" and not document.as_written)
    corpus = _read_regular(document, mark) if may_be_regular else None
    if corpus is None:
        corpus = _read_rows(document, _table(document, mark))
    if mark:
        totals.warn_of_totals(document, mark, corpus.labels or ())
    if len(set(corpus.keys)) == len(corpus):
        return corpus
    # The format was found from the first rows, and the first key with several may come later.
    if not document.options.format and kinds.is_nbest(document, _table(document, mark), mark):
        document.format = "nbest"
        document.skipped = []
        return nbest.read(document)
    roles.warn_of_repeated_keys(document, corpus.keys)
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


def _report_columns(document: Document, at: roles.Roles, table: Table) -> None:
    roles.warn_of_absent(document, at, table)
    if table.header and at.text < len(table.header):
        first_row = dict(zip(table.header, table.rows[0].cells, strict=False))
        note_other_texts(document, table.header[at.text], first_row)


def _read_rows(document: Document, table: Table) -> Corpus:
    """Row by row, for any table."""
    at = roles.find(document, table) if table.rows else roles.Roles(0, None, None)
    if table.rows:
        _report_columns(document, at, table)
    needed = max(column or 0 for column in at)
    as_written = document.as_written and document.format == "jsonl"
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
        elif (text := rows.item_text(row.cells[at.text], as_written)) is None:
            document.reject_item(key, f"{place}: has no text. Give a string or a list of tokens.")
        else:
            keys.append(key)
            texts.append(text)
            labels.append("" if at.label is None else rows.label_text(row.cells[at.label]))
    corpus = converted(texts, {"tokens": document.options.tokens or "words"})
    return replace(
        corpus, keys=tuple(keys), source=document.name, labels=None if at.label is None else tuple(labels)
    )


def _read_regular(document: Document, mark: str | None) -> Corpus | None:
    """Column by column; `mark` is None for JSON Lines. None unless every row is plain and full."""
    start = rows.sample(document, mark)
    has_header = bool(mark and start.header)
    if not start.rows or start.rows[0].line != 1 + has_header:
        return None
    try:
        at = roles.find(document, start)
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
    _report_columns(document, at, start)
    graphs, symbols = from_lines(document, lines)
    keys = keys or document.numbered_keys(range(1, len(graphs.cyclic) + 1))
    return Corpus(keys, graphs, symbols, document.name, labels)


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
        cuts=kinds.cuts_between_rows,
    ),
    _format(name="xlsx", title="Excel workbook", read=_read_sheet, signature=sheets.SHEETS["xlsx"].is_one),
    _format(name="parquet", title="Parquet", read=_read_sheet, signature=sheets.SHEETS["parquet"].is_one),
    _format(
        name="markdown", title="Markdown table", read=_read_sheet, content=sheets.SHEETS["markdown"].is_one
    ),
    _format(name="tsv", title="TSV", read=read, guess=_is_tsv, cuts=kinds.cuts_between_rows),
    _format(name="csv", title="CSV", read=read, guess=_is_csv, cuts=kinds.cuts_between_rows),
]
