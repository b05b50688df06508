"""Label files: `read_labels` reads one, and `labels_for` matches it to a Corpus by key."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from decimal import Decimal
from typing import NamedTuple

from rationalkernels.automata.corpus import Corpus
from rationalkernels.formats.document import Document
from rationalkernels.formats.options import Options
from rationalkernels.formats.tables import rows, sheets
from rationalkernels.formats.tables.rows import Row, Table
from rationalkernels.support.errors import InputError, first_few, warn
from rationalkernels.support.files import PathLike
from rationalkernels.support.source import name_of, read_bytes

Column = str | int | None

_MISSING = frozenset(
    {"NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None", "\\N", "#REF!", "#VALUE!"}
)
# Text that was pasted from a page. The joiners U+200C and U+200D are a part of some words, but not at an end.
_INVISIBLE = re.compile(
    "[\xad\u200b\u200e\u200f\u202a-\u202e\u2060\u2066-\u2069]|^[\u200c\u200d]+|[\u200c\u200d]+$"
)
_NUMBER = re.compile(r"[-+]?[0-9]{1,40}(\.[0-9]{0,40}|,0{1,2})?([eE]\+[0-9]{1,3})?")
_MULTILABEL = "If items may have several labels or none, give --multilabel."


class _Labels(NamedTuple):
    by_key: dict[str, str]
    has_keys: bool
    """If not, the keys are line numbers."""
    has_header: bool
    lines: int


def read_labels(
    path: PathLike,
    *,
    key_column: Column = None,
    label_column: Column = None,
    encoding: str | None = None,
    multilabel: bool = False,
) -> dict[str, str]:
    """Read a file of keys and labels.

    Parameters
    ----------
    path : path
        A table in any format of `read`, Kaldi's ``key label`` lines, or one label per line.
    key_column, label_column : str or int, optional
        Columns by name, or by number from 1. By default they are found from the header.
    encoding : str, optional
        The encoding of text that is not UTF-8, UTF-16 or Windows-1252.
    multilabel : bool, default False
        Whether a cell holds labels separated by ``;``, or none. It is returned as one string.

    Returns
    -------
    dict of str to str
        Each key's label, in file order. In a file of labels alone, the keys are the line numbers.

    Raises
    ------
    RationalKernelsError
        If a row lacks its key or its label, or if a key has two different labels.

    Examples
    --------
    >>> from pathlib import Path
    >>> import rationalkernels as rk
    >>> _ = Path("labels.csv").write_text("id,intent\\nc1,card\\nc2,pin\\n")
    >>> rk.read_labels("labels.csv")
    {'c1': 'card', 'c2': 'pin'}
    """
    return _read(path, key_column, label_column, encoding, (), multilabel).by_key


def labels_for(
    corpus: Corpus, path: PathLike | None, *, encoding: str | None = None, multilabel: bool = False
) -> list[str]:
    """The label of each item: from the file `path`, or with None from the items' own file.

    With `multilabel`, a label may be empty, or several labels separated by `;`.
    """
    labels = _matched(corpus, path, encoding, multilabel)
    visible = {label: _visible(label) for label in dict.fromkeys(labels)}
    labels = list(map(visible.__getitem__, labels))
    name = corpus.source if path is None else name_of(path)
    spellings: dict[str, list[str]] = {}
    for label in dict.fromkeys(labels):
        spellings.setdefault(_loosely(label), []).append(label)
    if alike := [label for group in spellings.values() if len(group) > 1 for label in group]:
        warn(
            f"{name}: the labels {first_few(alike, 6)} differ only in case, spacing, a full stop or a .0, "
            "and count as different classes. If they are one, spell them alike."
        )
    for mark in sorted(_MISSING.intersection(visible.values())):
        keys = [key for key, label in zip(corpus.keys, labels, strict=True) if label == mark]
        warn(
            f"{name}: the label {mark!r} of {_count_and_examples(keys, 'item')} looks like a missing value, "
            "but counts as a class. Fill it in, or drop the item."
        )
    return labels


def spelled_like(labels: Sequence[str], classes: Collection[str]) -> list[str]:
    """The labels, each as the class that it is: a spreadsheet may have made `1.0` of `1`, or `TRUE` of `True`."""
    respelled = _respelled(set(labels), classes)
    return [respelled.get(label, label) for label in labels]


def _visible(text: str) -> str:
    return text if text.isascii() else _INVISIBLE.sub("", text).strip()


def _loosely(label: str) -> str:
    letters = (char for char in unicodedata.normalize("NFKC", label) if unicodedata.category(char) != "Cf")
    return re.sub(r"\.+$|(?<=\d)\.0+$", "", " ".join("".join(letters).casefold().split()))


def _value(text: str) -> Decimal | str:
    """What a spreadsheet keeps of a key or a label."""
    text = _visible(text).removeprefix("'")
    if _NUMBER.fullmatch(text):
        return Decimal(text.replace(",", "."))
    return text.upper() if text.upper() in ("TRUE", "FALSE") else text


def _respelled(names: Collection[str], known: Collection[str]) -> dict[str, str]:
    """For each name that is not known, the one known name with the same `_value`, if there is just one."""
    if not (unknown := [name for name in names if name not in known]):
        return {}
    by_value: dict[Decimal | str, list[str]] = {}
    for name in known:
        by_value.setdefault(_value(name), []).append(name)
    matches = ((name, by_value.get(_value(name), [])) for name in unknown)
    return {name: same[0] for name, same in matches if len(same) == 1}


def _with_items_keys(by_key: dict[str, str], keys: Collection[str], name: str) -> dict[str, str]:
    """The labels under the items' keys, where the file spells those otherwise and each has one match."""
    respelled = {} if all(key in by_key for key in keys) else _respelled(by_key, keys)
    matched = {respelled.get(key, key): label for key, label in by_key.items()}
    if not respelled or len(matched) < len(by_key):
        return by_key
    theirs, ours = next(iter(respelled.items()))
    warn(
        f"{name}: {len(respelled):,} of its keys are matched though spelled otherwise, as after a spreadsheet: "
        f"its {theirs!r} and the item's {ours!r} are one {'name' if isinstance(_value(ours), str) else 'number'}."
    )
    return matched


def _matched(corpus: Corpus, path: PathLike | None, encoding: str | None, multilabel: bool) -> list[str]:
    source = corpus.source or "the items"
    if path is None:
        if corpus.labels is None:
            column = corpus.options.get("label_column")
            raise InputError(
                f"{source}: has no labels{f' in a column {column!r}' if column else ''}. "
                "Give --labels FILE, with a `key<TAB>label` line for each item, or name a --label-column."
            )
        missing = [key for key, label in zip(corpus.keys, corpus.labels, strict=True) if not _visible(label)]
        if missing and not multilabel:
            raise InputError(
                f"{source}: no label for {_count_and_examples(missing, 'item')}. Give each one string or number. "
                + _MULTILABEL
            )
        return list(corpus.labels)
    name = name_of(path)
    keys = set(corpus.keys)
    options = corpus.options
    labels = _read(path, options.get("key_column"), options.get("label_column"), encoding, keys, multilabel)
    if not labels.has_keys:
        lines = range(1 + labels.has_header, 1 + labels.lines)
        if multilabel and len(lines) == len(corpus):
            return [labels.by_key.get(str(line), "") for line in lines]
        return _in_order(corpus, labels, name)
    if len(keys) < len(corpus):
        doubled = [key for key, count in Counter(corpus.keys).items() if count > 1]
        raise InputError(
            f"{source}: several items share {_count_and_examples(doubled, 'key')}, so labels cannot be matched. "
            "Give each item its own key."
        )
    labels = labels._replace(by_key=_with_items_keys(labels.by_key, keys, name))
    unknown = [key for key in labels.by_key if key not in keys]
    if missing := [key for key in corpus.keys if key not in labels.by_key]:
        others = f" It has {_count_and_examples(unknown, 'unknown key')}." if unknown else ""
        if any(re.fullmatch(r"\d([.,]\d+)?E\+\d+", key) for key in unknown):
            others += " A spreadsheet rounds long numbers to this form: save the keys as text."
        raise InputError(
            f"{name}: has no label for {_count_and_examples(missing, 'item')} of {source}.{others} "
            "Each item needs a `key<TAB>label` line; `rk info` shows the keys."
        )
    first, label = next(iter(labels.by_key.items()), ("", ""))
    if unknown[:1] == [first] and not labels.has_header and list(labels.by_key.values()).count(label) == 1:
        # A header in other words than the usual ones, unless a number shows it to be a key.
        unknown = unknown if re.search(r"\d", first) else unknown[1:]
    if unknown:
        warn(
            f"{name}: has {_count_and_examples(unknown, 'unknown key')}, with no item in {source}; they are not used."
        )
    return [labels.by_key[key] for key in corpus.keys]


def _count_and_examples(names: Sequence[str], noun: str) -> str:
    return f"{len(names):,} {noun}{'s' * (len(names) != 1)} ({first_few(names)})"


def _in_order(corpus: Corpus, labels: _Labels, name: str) -> list[str]:
    """Labels without keys are matched by position, so there must be exactly one per item."""
    if tuple(labels.by_key.values()) == corpus.keys and not all(map(str.isdecimal, corpus.keys)):
        problem = "has the items' keys and no labels"
    elif len(labels.by_key) == len(corpus):
        lines = list(map(int, labels.by_key))
        has_gaps = bool(lines) and lines[-1] - lines[0] >= len(lines)
        numbers = [int(key) for key in corpus.keys if key.isdecimal()]
        items_have_gaps = len(numbers) == len(corpus) > 0 and numbers[-1] - numbers[0] >= len(numbers)
        if (
            not (has_gaps and items_have_gaps)
            or len({a - b for a, b in zip(lines, numbers, strict=True)}) == 1
        ):
            return list(labels.by_key.values())
        problem = "has no keys, and its empty lines are not where the items' are"
    else:
        problem = f"has {len(labels.by_key):,} labels and no keys, for {len(corpus):,} items"
    raise InputError(
        f"{name}: {problem}, so they cannot be matched. Write `key<TAB>label` lines. "
        "In plain text a title is an item, and an empty line is skipped unless you give --keep-empty."
    )


def _read(
    path: PathLike, key: Column, label: Column, encoding: str | None, keys: Collection[str], multilabel: bool
) -> _Labels:
    document = sheets.as_text(Document(str(path), read_bytes(path), Options(encoding=encoding)))
    table = _table(document, (key, label), keys, multilabel)
    key_at, label_at = _columns(document, table, key, label)
    by_key: dict[str, str] = {}
    repeated: dict[bool, list[str]] = {True: [], False: []}
    for row in table.rows:
        if multilabel:  # An editor may have trimmed the separator before an empty cell.
            row = row._replace(cells=row.cells + [""] * (label_at + 1 - len(row.cells)))
        if problem := rows.width_problem(document, row, table.width, max(label_at, key_at or 0)):
            raise InputError(problem)
        name = str(row.line) if key_at is None else rows.scalar(row.cells[key_at])
        value = _visible(rows.label_text(row.cells[label_at]))
        if name is None or not (value or multilabel):
            lacking = "key" if name is None else f"label for {name!r}"
            raise InputError(
                f"{document.name}, line {row.line}: has no {lacking}. Fill it in, or drop the line."
                + f" {_MULTILABEL}" * (name is not None)
            )
        if name in by_key:
            repeated[by_key[name] == value].append(name)
        by_key[name] = value
    if not by_key:
        raise InputError(f"{document.name}: holds no labels. Write a `key<TAB>label` line for each item.")
    if conflicts := list(dict.fromkeys(repeated[False])):
        raise InputError(
            f"{document.name}: has {_count_and_examples(conflicts, 'repeated key')} with different labels. "
            "Keep one line for each key, and put the key before the label."
        )
    if harmless := list(dict.fromkeys(repeated[True])):
        warn(f"{document.name}: has {_count_and_examples(harmless, 'repeated key')}, each with one label.")
    lines = document.text.removesuffix("\n").count("\n") + 1
    return _Labels(by_key, key_at is not None, table.header is not None, lines)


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
    known = sum(first in keys for first in firsts)
    if 2 * known <= len(firsts) and all(_NUMBER.fullmatch(first) for first in firsts):
        known = len(set(firsts).intersection(keys)) + len(_respelled(set(firsts), keys))
    # Kaldi's `key label`, unless the spaces are within labels: these repeat, and are not keys.
    if 2 * known > min(len(firsts if multilabel else lines), len(keys)) > 0 or (
        not keys and 2 * len(set(firsts)) > len(lines) + 1
    ):
        tabbed = "\n".join("\t".join(line.split(None, 1)) for line in text.split("\n"))
        return rows.table(Document(document.path, tabbed.encode(), Options()), "\t", wanted)
    return rows.table(document, None, wanted)


def _columns(document: Document, table: Table, key: Column, label: Column) -> tuple[int | None, int]:
    """The columns of keys and labels. Those named for the items' file count only if this one has them too."""
    if table.width == 1:
        return None, 0
    if table.width == 2 and table.header is None:
        return 0, 1
    key_at = rows.position(key, table.header)
    label_at = rows.position(label, table.header)
    if label_at is None and not (label and table.width > 2):
        label_at = rows.usual_column("label", table.header, [key_at])
    if key_at is None:
        key_at = rows.usual_column("key", table.header, [label_at])
    if table.width == 2 and label_at is None:
        label_at = 0 if key_at == 1 else 1
    if label_at is None or label_at >= table.width:
        raise rows.missing_column_error(document, "label", label, table)
    if key_at is None and table.width == 2 and rows.usual_column("text", table.header) is None:
        key_at = 1 - label_at
    if (key_at is None and rows.usual_column("text", table.header) is None) or (key_at or 0) >= table.width:
        raise rows.missing_column_error(document, "key", key, table)
    return key_at, label_at
