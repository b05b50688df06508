"""`find`: which columns of a table hold the text, the key and the label."""

import logging
from collections import Counter
from collections.abc import Sequence
from difflib import get_close_matches
from typing import NamedTuple

from rationalkernels.formats.document import Document
from rationalkernels.formats.tables import rows
from rationalkernels.formats.tables.rows import Table
from rationalkernels.support.errors import InputError, first_few, suggest, warn

log = logging.getLogger("rationalkernels")


class Roles(NamedTuple):
    """The indices of the columns."""

    text: int
    key: int | None
    label: int | None


def find(document: Document, table: Table) -> Roles:
    """The columns that the options name, or else those with the usual names, or else those that are left."""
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
            if at["label"] is None and _is_text_then_label(table):
                at["text"], at["label"] = free
            else:
                at["key"], at["text"] = free
                _require_keys(document, table, free[0])
        elif len(free) == 1:
            at["text"] = free[0]
        elif header is None and table.width == 1:
            at["text"] = 0
    if at["text"] is None:
        raise rows.missing_column_error(document, "text", wanted["text"], table)
    return Roles(at["text"], at["key"], at["label"])


def warn_of_absent(document: Document, at: Roles, table: Table) -> None:
    """Warns of a column of keys or labels that was asked for, and is not there."""
    if table.header is None and at.label is not None and document.options.label_column is None:
        log.info("%s: has no header; its columns are taken for a text and a label", document.name)
    key = document.options.asked("key_column")
    label = document.options.label_column
    if at.key is None and key is not None:
        warn(f"{document.name}: has no column {key!r}, so its keys are the numbers of its rows.")
    # A model's label column is normally absent from new data, so only a near miss is worth a word.
    if at.label is None and isinstance(label, str) and get_close_matches(label, table.header or []):
        warn(f"{document.name}: has no column {label!r}, so no labels. {suggest(label, table.header or [])}")


def _has_sentences_first(table: Table) -> bool:
    """Whether the first of two columns has several words in a cell, and far more than the second."""
    first, second = (
        sum(len(cell.split()) for row in table.rows for cell in row.cells[at : at + 1]) for at in (0, 1)
    )
    return first > max(2 * len(table.rows), 1.5 * second)


def _is_text_then_label(table: Table) -> bool:
    labels = [row.cells[1] for row in table.rows if len(row.cells) > 1]
    return 0 < 3 * len(set(labels)) <= 2 * len(labels) and _has_sentences_first(table)


def _require_keys(document: Document, table: Table, column: int) -> None:
    """Two columns with no header are a key and a text, unless the first cannot be keys."""
    firsts = [row.cells[column] for row in table.rows if column < len(row.cells)]
    repeated = [first for first, count in Counter(firsts).items() if count > 1]
    spaced = sum(" " in first for first in firsts)
    is_swapped = 2 * spaced > len(firsts) and not any(" " in row.cells[-1] for row in table.rows)
    is_swapped = (is_swapped and len(firsts) > 2) or (
        2 * spaced > len(firsts) and _has_sentences_first(table)
    )
    if repeated or (spaced and (document.format == "csv" or is_swapped)):
        cause = f"repeats {first_few(repeated, 3)}" if repeated else "holds spaces"
        raise InputError(
            f"{document.name}: has no known header, and its first column {cause}, so it may not be keys. "
            "Give --text-column, and --key-column or --label-column, by name or by number from 1; "
            "or --format text to take each line whole."
        )


def warn_of_repeated_keys(document: Document, keys: Sequence[str]) -> None:
    """Rows are not merged by their key."""
    if len(set(keys)) == len(keys):
        return
    repeated = [key for key, count in Counter(keys).items() if count > 1]
    warn(
        f"{document.name}: several rows have the key {first_few(repeated, 3)}; each is an item of its own. "
        "If that column is not the key, name another with --key-column."
    )
