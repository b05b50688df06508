"""`read_label_file` finds the keys and the labels in a table of any shape. `labels` matches them to items."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from rationalkernels.formats.document import Document, excerpt
from rationalkernels.formats.options import Options
from rationalkernels.formats.tables import rows, sheets
from rationalkernels.formats.tables.rows import Row, Table
from rationalkernels.formats.text.respelling import NUMBER, respellings, without_invisible
from rationalkernels.support.errors import InputError, first_few, warn
from rationalkernels.support.files import PathLike
from rationalkernels.support.source import read_bytes

Column = str | int | None

MULTILABEL_ADVICE = "If items may have several labels or none, give --multilabel."


class LabelFile(NamedTuple):
    """What a label file holds."""

    by_key: dict[str, str]
    has_keys: bool
    """If not, the keys are line numbers."""
    has_header: bool
    lines: int


def count_and_examples(names: Sequence[str], noun: str) -> str:
    """Such as `2 keys ('a', 'b')`."""
    return f"{len(names):,} {noun}{'s' * (len(names) != 1)} ({first_few(names)})"


def read_label_file(
    path: PathLike,
    columns: tuple[Column, Column],
    encoding: str | None,
    keys: Collection[str],
    multilabel: bool,
    is_partial: bool = False,
) -> LabelFile:
    """`columns` are the user's for keys and labels, and `keys` the items'. `is_partial` lets a key lack its label."""
    document = sheets.as_text(Document(str(path), read_bytes(path), Options(encoding=encoding)))
    table = _table(document, columns, keys, multilabel)
    key_at, label_at = _columns(document, table, *columns, keys)
    by_key: dict[str, str] = {}
    repeated: dict[bool, list[str]] = {True: [], False: []}
    for row in table.rows:
        if multilabel or is_partial:  # An editor may have trimmed the separator before an empty cell.
            row = row._replace(cells=row.cells + [""] * (label_at + 1 - len(row.cells)))
        if problem := rows.width_problem(document, row, table.width, max(label_at, key_at or 0)):
            raise InputError(problem)
        name = str(row.line) if key_at is None else rows.scalar(row.cells[key_at])
        value = without_invisible(rows.label_text(row.cells[label_at]))
        if is_partial and key_at is not None and not (value or multilabel):
            continue
        if name is None or not (value or multilabel):
            lacking = "key" if name is None else f"label for {name!r}"
            raise InputError(
                f"{document.name}, line {row.line}: has no {lacking}. Fill it in, or drop the line."
                + f" {MULTILABEL_ADVICE}" * (name is not None)
            )
        if name in by_key:
            repeated[by_key[name] == value].append(name)
        by_key[name] = value
    if not by_key:
        raise InputError(f"{document.name}: holds no labels. Write a `key<TAB>label` line for each item.")
    if conflicts := list(dict.fromkeys(repeated[False])):
        raise InputError(
            f"{document.name}: has {count_and_examples(conflicts, 'repeated key')} with different labels. "
            "Keep one line for each key, and put the key before the label."
        )
    if harmless := list(dict.fromkeys(repeated[True])):
        warn(f"{document.name}: has {count_and_examples(harmless, 'repeated key')}, each with one label.")
    lines = document.text.removesuffix("\n").count("\n") + 1
    return LabelFile(by_key, key_at is not None, table.header is not None, lines)


def _separator(text: str, keys: Collection[str], multilabel: bool) -> str | None:
    """With `multilabel`, a semicolon separates columns only if no other mark does, and keys come before it."""
    mark = rows.separator(text)
    if not multilabel or mark not in (";", None):
        return mark
    lines = text.split("\n", 200)[:200]
    if any("\t" in line for line in lines):
        return "\t"
    has_header = any(rows.known_names(line.split(";")) > 1 for line in lines[:5])
    firsts = [line.partition(";")[0].strip('" ') for line in lines if ";" in line]
    if has_header or 2 * sum(first in keys for first in firsts) > len(firsts):
        return ";"
    return rows.separator(text, ",|")


def _table(document: Document, wanted: Sequence[Column], keys: Collection[str], multilabel: bool) -> Table:
    text = document.text
    if re.match(r'\s*(\[\s*)?\{\s*"', text):
        return rows.json_table(document)
    if mark := "\t" if document.is_converted else _separator(text, keys, multilabel):
        return rows.table(document, mark, wanted)
    lines = [
        Row(number, line.split(None, 1)) for number, line in enumerate(text.split("\n"), 1) if line.strip()
    ]
    firsts = [row.cells[0] for row in lines if len(row.cells) == 2]
    lasts = {row.cells[-1].split()[-1] for row in lines if len(row.cells) == 2}
    if (
        2 * len(lasts.intersection(keys)) > len(lines) > 2 * len(set(firsts).intersection(keys))
    ):  # `label key`
        return _tabbed(document, [line.rsplit(None, 1) for line in text.split("\n")], wanted)
    known = sum(first in keys for first in firsts)
    if 2 * known <= len(firsts) and all(NUMBER.fullmatch(first) for first in firsts):
        known = len(set(firsts).intersection(keys)) + len(respellings(set(firsts), keys))
    # Kaldi's `key label`, unless the spaces are within labels: these repeat, and are not keys.
    if 2 * known > min(len(firsts if multilabel else lines), len(keys)) > 0 or (
        not keys and 2 * len(set(firsts)) > len(lines) + 1
    ):
        return _tabbed(document, [line.split(None, 1) for line in text.split("\n")], wanted)
    return rows.table(document, None, wanted)


def _tabbed(document: Document, lines: list[list[str]], wanted: Sequence[Column]) -> Table:
    text = "\n".join(map("\t".join, lines))
    return rows.table(Document(document.path, text.encode(), Options()), "\t", wanted)


def _columns(
    document: Document, table: Table, key: Column, label: Column, keys: Collection[str]
) -> tuple[int | None, int]:
    """The columns of keys and labels. Those named for the items' file count only if this one has them too."""
    if table.width == 1:
        return None, 0
    if table.width == 2 and table.header is None:
        return (1, 0) if _column_of_keys(table, keys) == 1 else (0, 1)
    key_at = rows.position(key, table.header)
    label_at = rows.position(label, table.header)
    if label_at is None and not (label and table.width > 2):
        label_at = rows.usual_column("label", table.header, [key_at])
    if key_at is None:
        key_at = rows.usual_column("key", table.header, [label_at])
    has_texts = rows.usual_column("text", table.header) is not None
    if key_at is None and not has_texts:
        key_at = _column_of_keys(table, keys, label_at)
    if table.width == 2 and label_at is None:
        label_at = 0 if key_at == 1 else 1
    if label_at is None and not label and key_at is not None and table.header is None:
        label_at = _column_of_labels(document, table, key_at)
    if label_at is None or label_at >= table.width:
        raise rows.missing_column_error(document, "label", label, table)
    if key_at is None and table.width == 2 and not has_texts:
        key_at = 1 - label_at
    if (key_at is None and not has_texts) or (key_at or 0) >= table.width:
        raise rows.missing_column_error(document, "key", key, table)
    return key_at, label_at


def _cells(table: Table, at: int) -> list[str]:
    return [cell for row in table.rows if at < len(row.cells) and (cell := rows.scalar(row.cells[at]))]


def _column_of_keys(table: Table, keys: Collection[str], taken: int | None = None) -> int | None:
    """The first of the columns that hold the most of the items' keys."""
    counts = [
        0 if at == taken else len(set(_cells(table, at)).intersection(keys)) for at in range(table.width)
    ]
    return counts.index(max(counts)) if 2 * max(counts) > min(len(table.rows), len(keys)) else None


def _column_of_labels(document: Document, table: Table, key_at: int) -> int | None:
    """With no header: the first column beside the keys that has several values, some of which repeat."""
    for at in range(table.width):
        cells = _cells(table, at)
        if at != key_at and 1 < len(set(cells)) < len(cells) and not all(" " in cell for cell in cells):
            warn(
                f"{document.name}: has {table.width} columns and no header. The labels are taken from column "
                f"{at + 1}, which begins with {excerpt(cells[0])}; --label-column names it or another."
            )
            return at
    return None
