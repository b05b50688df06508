"""What a file with separators is: plain text, one column, a table of items, or a table of scored hypotheses."""

import math
import re

from rationalkernels.formats.document import Document, once
from rationalkernels.formats.tables import rows
from rationalkernels.formats.tables.rows import Table, position, scalar, usual

COLUMN_OPTIONS = ("text_column", "key_column", "label_column")


@once
def separator_of(document: Document) -> str | None:
    """Under a header that names the text alone, marks other than tabs are the texts' own punctuation."""
    mark = rows.separator(document.text) or ("," if document.format == "csv" else None)
    first = [document.text[:1000].lstrip().partition("\n")[0].strip(' "')]
    wanted = document.options.text_column
    is_named = isinstance(wanted, str) and not wanted.isdecimal() and position(wanted, first) == 0
    if mark in (None, "\t") or not (is_named or usual("text", first) == 0):
        return mark
    return mark if rows.known_names(rows.sample(document, mark).header or []) > 1 else None


@once
def table_separator(document: Document) -> str | None:
    """The mark between the cells, or None if the file is not a table of several columns."""
    mark = separator_of(document)
    return mark if mark and _is_table(document, mark) else None


def _is_table(document: Document, mark: str) -> bool:
    """Whether `mark` separates cells here, and is not just the punctuation of plain text."""
    found, wanted = rows.sample(document, mark), document.options.text_column
    if mark == "\t" or document.ending in (".csv", ".tsv") or position(wanted, found.header) is not None:
        return True
    if found.header:
        return rows.known_names(found.header) > 1 or (
            usual("text", found.header) is not None and all(" " not in name for name in found.header)
        )
    # With no header, only a first column that is plainly keys.
    firsts = [row.cells[0] for row in found.rows]
    are_keys = all(re.fullmatch(r"\S*\d\S*", first) for first in firsts) and len(set(firsts)) == len(firsts)
    return are_keys and len(firsts) > 1 and found.width == 2


def column_for(role: str, wanted: str | int | None, found: Table) -> int | None:
    return usual(role, found.header) if wanted is None else position(wanted, found.header)


def is_nbest(document: Document, found: Table, mark: str | None) -> bool:
    """Whether a key has several rows, these have scores, and they do not differ in their label."""
    options, label = document.options, None
    if found.header is None:
        has_scores = found.width == 3 and all(
            math.isfinite(rows.number(r.cells[-1], mark)) for r in found.rows
        )
        is_weighted = has_scores and any("." in row.cells[-1] for row in found.rows)
        key = 0 if is_weighted and options.text_column is None and options.label_column is None else None
    else:
        score, label = rows.score_column(found.header), column_for("label", options.label_column, found)
        key = position(options.key_column, found.header)
        key = (usual("key", found.header) if key is None else key) if score and score[1] != label else None
    if key is None:
        return False
    wide = [row.cells for row in found.rows if max(key, label or 0) < len(row.cells)]
    pairs = [(scalar(cells[key]), None if label is None else scalar(cells[label])) for cells in wide]
    return len(set(pairs)) == len(dict(pairs)) < len(pairs)
