"""What a file with separators holds: `table_separator` tells a table from plain text, and `is_nbest` tells
hypotheses from items.
"""

import math
import re

from rationalkernels.formats.cuts import Cuts, between_lines
from rationalkernels.formats.document import Document, per_document
from rationalkernels.formats.tables import rows
from rationalkernels.formats.tables.rows import Table, position, scalar, usual_column

COLUMN_OPTIONS = ("text_column", "key_column", "label_column")


@per_document
def separator_of(document: Document) -> str | None:
    """The likeliest separator. If the header names only the text, any mark but a tab is punctuation, giving
    None.
    """
    if document.is_converted:
        return "\t"
    mark = rows.separator(document.text) or ("," if document.format == "csv" else None)
    first = [document.text[:1000].lstrip().partition("\n")[0].strip(' "')]
    wanted = document.options.text_column
    is_named = isinstance(wanted, str) and not wanted.isdecimal() and position(wanted, first) == 0
    if mark in (None, "\t") or not (is_named or usual_column("text", first) == 0):
        return mark
    return mark if rows.known_names(rows.sample(document, mark).header or []) > 1 else None


@per_document
def table_separator(document: Document) -> str | None:
    """The mark between the cells, or None if the file is not a table of several columns."""
    mark = separator_of(document)
    return mark if mark and _is_table(document, mark) else None


def _is_table(document: Document, mark: str) -> bool:
    """Whether `mark` separates cells here, and is not just the punctuation of plain text."""
    table = rows.sample(document, mark)
    wanted = document.options.text_column
    if mark == "\t" or document.ending in (".csv", ".tsv") or position(wanted, table.header) is not None:
        return True
    if table.header:
        return rows.known_names(table.header) > 1 or (
            usual_column("text", table.header) is not None and all(" " not in name for name in table.header)
        )
    # With no header, only a first column that is plainly keys.
    firsts = [row.cells[0] for row in table.rows]
    are_keys = all(re.fullmatch(r"\S*\d\S*", first) for first in firsts) and len(set(firsts)) == len(firsts)
    return are_keys and len(firsts) > 1 and table.width == 2


def column_for(role: str, wanted: str | int | None, table: Table) -> int | None:
    """The index of the column that the user named, or else of the usual one for `role`."""
    return usual_column(role, table.header) if wanted is None else position(wanted, table.header)


def is_nbest(document: Document, table: Table, mark: str | None) -> bool:
    """Whether a key has several rows, these have scores, and they do not differ in their label."""
    options = document.options
    label = None
    if table.header is None:
        has_scores = table.width == 3 and all(
            math.isfinite(rows.number(r.cells[-1], mark)) for r in table.rows
        )
        is_weighted = has_scores and any("." in row.cells[-1] for row in table.rows)
        key = 0 if is_weighted and options.text_column is None and options.label_column is None else None
    else:
        score = rows.score_column(table.header)
        label = column_for("label", options.label_column, table)
        key = position(options.key_column, table.header)
        if not score or score[1] == label:
            return False
        if key is None:
            key = usual_column("key", table.header)
    if key is None:
        return False
    wide = [row.cells for row in table.rows if max(key, label or 0) < len(row.cells)]
    pairs = [(scalar(cells[key]), None if label is None else scalar(cells[label])) for cells in wide]
    return len(set(pairs)) == len(dict(pairs)) < len(pairs)


def cuts_between_rows(document: Document) -> Cuts | None:
    """Below a line that is a whole row, and so is unlikely to lie within quotes. A JSON array has no cuts."""
    is_json = document.format == "jsonl"
    if is_json and document.text.lstrip().startswith("["):
        return None
    mark = None if is_json else separator_of(document)
    header = rows.sample(document, mark).header if mark or is_json else None
    # If keys repeat, rows with scores are an n-best list, and a first column with no name is not keys.
    needs_distinct_keys = header is None or rows.score_column(header) is not None
    if is_json:
        return between_lines(needs_distinct_keys=needs_distinct_keys)
    between = re.escape(mark or "\t")
    cell = rf'(?: *"(?:[^"\n]|"")*+" *|(?! *")[^{between}\r\n]*+)'
    row = rf"{cell}(?:{between}{cell}){'+' if mark else '*'}\r?\n"
    return between_lines(above=row.encode(), needs_distinct_keys=needs_distinct_keys)
