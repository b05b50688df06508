"""Label files: `read_labels` reads one, and `labels_for` and `some_labels_for` match them to a Corpus by key."""

import logging
import os
import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from rationalkernels.automata.corpus import Corpus
from rationalkernels.formats.text.label_files import (
    MULTILABEL_ADVICE,
    Column,
    LabelFile,
    count_and_examples,
    read_label_file,
)
from rationalkernels.formats.text.respelling import loosely, respellings, spreadsheet_value, without_invisible
from rationalkernels.support.errors import InputError, first_few, warn
from rationalkernels.support.files import PathLike
from rationalkernels.support.source import name_of

log = logging.getLogger("rationalkernels")

_MISSING = frozenset(
    {"NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None", "\\N", "#REF!", "#VALUE!"}
)


class _Request(NamedTuple):
    """The items that want labels, and where those are."""

    corpus: Corpus
    paths: Sequence[PathLike]
    encoding: str | None
    multilabel: bool
    is_partial: bool
    may_share_keys: bool

    @property
    def name(self) -> str:
        return " and ".join(map(name_of, self.paths)) or self.corpus.source or "the items"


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
    return read_label_file(path, (key_column, label_column), encoding, (), multilabel).by_key


def labels_for(
    corpus: Corpus,
    paths: PathLike | Sequence[PathLike] | None,
    *,
    encoding: str | None = None,
    multilabel: bool = False,
    may_share_keys: bool = False,
) -> list[str]:
    """The label of each item: from label files, or with none from the items' own file.

    With `multilabel`, a label may be empty, or several labels separated by `;`. `may_share_keys` is for items of
    several files, such as lattices and their transcripts.
    """
    listed = [paths] if isinstance(paths, str | os.PathLike) else paths or []
    request = _Request(corpus, listed, encoding, multilabel, False, may_share_keys)
    return [label or "" for label in _checked(request)]


def some_labels_for(
    corpus: Corpus,
    paths: Sequence[PathLike],
    *,
    encoding: str | None = None,
    multilabel: bool = False,
    may_share_keys: bool = False,
) -> list[str | None]:
    """As `labels_for`, but an item with no label gets None, and a warning counts those."""
    return _checked(_Request(corpus, paths, encoding, multilabel, True, may_share_keys))


def _checked(request: _Request) -> list[str | None]:
    matched = _from_files(request) if request.paths else _own_labels(request)
    visible = {label: without_invisible(label) for label in dict.fromkeys(matched) if label is not None}
    labels = [None if label is None else visible[label] for label in matched]
    spellings: dict[str, list[str]] = {}
    for label in dict.fromkeys(visible.values()):
        spellings.setdefault(loosely(label), []).append(label)
    if alike := [label for group in spellings.values() if len(group) > 1 for label in group]:
        warn(
            f"{request.name}: the labels {first_few(alike, 6)} differ only in case, spacing, a full stop or a .0, "
            "and count as different classes. If they are one, spell them alike."
        )
    for mark in sorted(_MISSING.intersection(visible.values())):
        keys = [key for key, label in zip(request.corpus.keys, labels, strict=True) if label == mark]
        warn(
            f"{request.name}: the label {mark!r} of {count_and_examples(keys, 'item')} looks like a missing "
            "value, but counts as a class. Fill it in, or drop the item."
        )
    return labels


def spelled_like(labels: Sequence[str], classes: Collection[str]) -> list[str]:
    """The labels, each as the class that it is: a spreadsheet may have made `1.0` of `1`, or `TRUE` of `True`."""
    respelled = respellings(set(labels), classes)
    return [respelled.get(label, label) for label in labels]


def _with_items_keys(by_key: dict[str, str], keys: Collection[str], name: str) -> dict[str, str]:
    """The labels under the items' keys, where the file spells those otherwise and each has one match."""
    respelled = {} if all(key in by_key for key in keys) else respellings(by_key, keys)
    matched = {respelled.get(key, key): label for key, label in by_key.items()}
    if not respelled or len(matched) < len(by_key):
        return by_key
    theirs, ours = next(iter(respelled.items()))
    noun = "name" if isinstance(spreadsheet_value(ours), str) else "number"
    warn(
        f"{name}: {len(respelled):,} of its keys are matched though spelled otherwise, as after a spreadsheet: "
        f"its {theirs!r} and the item's {ours!r} are one {noun}."
    )
    return matched


def _own_labels(request: _Request) -> list[str | None]:
    corpus = request.corpus
    if corpus.labels is None:
        column = corpus.options.get("label_column")
        raise InputError(
            f"{request.name}: has no labels{f' in a column {column!r}' if column else ''}. "
            "Give --labels FILE, with a `key<TAB>label` line for each item, or name a --label-column."
        )
    labels = [label if request.multilabel or without_invisible(label) else None for label in corpus.labels]
    if missing := [key for key, label in zip(corpus.keys, labels, strict=True) if label is None]:
        problem = f"{request.name}: no label for {count_and_examples(missing, 'item')}."
        if not request.is_partial or len(missing) == len(corpus):
            raise InputError(f"{problem} Give each one string or number. {MULTILABEL_ADVICE}")
        warn(f"{problem} Those are left out. {MULTILABEL_ADVICE}")
    return labels


def _from_files(request: _Request) -> list[str | None]:
    corpus = request.corpus
    keys = set(corpus.keys)
    columns = corpus.options.get("key_column"), corpus.options.get("label_column")
    by_key: dict[str, str] = {}
    sources: dict[str, str] = {}
    for path in request.paths:
        name = name_of(path)
        file = read_label_file(path, columns, request.encoding, keys, request.multilabel, request.is_partial)
        if not file.has_keys and len(request.paths) > 1:
            raise InputError(
                f"{name}: has no keys, so it cannot be joined to others. Write `key<TAB>label` lines."
            )
        if not file.has_keys:
            return list(_in_order(request, file))
        labels = _with_items_keys(_without_header(file, keys), keys, name)
        if clashes := [key for key, label in labels.items() if by_key.get(key, label) != label]:
            first = clashes[0]
            raise InputError(
                f"{name}: differs from {sources[first]} on {count_and_examples(clashes, 'key')}: it has "
                f"{labels[first]!r} for {first!r}, not {by_key[first]!r}. Keep one label for each key."
            )
        by_key |= labels
        sources |= dict.fromkeys(labels, name)
    return _by_key(request, by_key)


def _without_header(file: LabelFile, keys: Collection[str]) -> dict[str, str]:
    """A first row of no item is a header in other words than the usual ones, unless a number shows it to be a key."""
    first, label = next(iter(file.by_key.items()))
    is_data = file.has_header or first in keys or re.search(r"\d", first) or len(file.by_key) == 1
    if is_data or list(file.by_key.values()).count(label) > 1:
        return file.by_key
    return {key: label for key, label in file.by_key.items() if key != first}


def _by_key(request: _Request, by_key: dict[str, str]) -> list[str | None]:
    """The files' label for each item or, where they have none, the label that the item came with."""
    corpus = request.corpus
    source = corpus.source or "the items"
    keys = set(corpus.keys)
    if len(keys) < len(corpus):
        _check_shared_keys(request)
    labels = [by_key.get(key) for key in corpus.keys]
    own = corpus.labels or [""] * len(corpus)
    agreements = [ours == theirs for ours, theirs in zip(own, labels, strict=True) if ours and theirs]
    if 2 * sum(agreements) >= len(agreements):  # Otherwise the items' own labels are of another kind.
        labels = [
            theirs if theirs is not None else ours or None for ours, theirs in zip(own, labels, strict=True)
        ]
    unknown = [key for key in by_key if key not in keys]
    missing = [key for key, label in zip(corpus.keys, labels, strict=True) if label is None]
    if not missing:
        if unknown:
            found = count_and_examples(unknown, "unknown key")
            warn(f"{request.name}: has {found}, with no item in {source}; they are not used.")
        return labels
    problem = f"{request.name}: has no label for {count_and_examples(missing, 'item')} of {source}."
    problem += f" It has {count_and_examples(unknown, 'unknown key')}." if unknown else ""
    is_rounded = any(re.fullmatch(r"\d([.,]\d+)?E\+\d+", key) for key in unknown)
    is_misspelt = not set(map(loosely, unknown)).isdisjoint(map(loosely, missing))
    if request.is_partial and len(unknown) < len(by_key) and not (is_rounded or is_misspelt):
        warn(f"{problem} The items with no label are left out.")
        return labels
    problem += " A spreadsheet rounds long numbers to this form: save the keys as text." * is_rounded
    raise InputError(f"{problem} Each item needs a `key<TAB>label` line; `rk info` shows the keys.")


def _check_shared_keys(request: _Request) -> None:
    """A key may name a lattice and its transcript. Within one file, a repeated key is a fault."""
    corpus = request.corpus
    doubled = [key for key, count in Counter(corpus.keys).items() if count > 1]
    shared = f"{corpus.source or 'the items'}: several items share {count_and_examples(doubled, 'key')}"
    if not request.may_share_keys:
        raise InputError(f"{shared}, so labels cannot be matched. Give each item its own key.")
    log.info("%s, and each gets its key's label", shared)


def _in_order(request: _Request, labels: LabelFile) -> list[str]:
    """Labels without keys are matched by position, so there must be exactly one per item."""
    corpus = request.corpus
    rows = range(1 + labels.has_header, 1 + labels.lines)
    if request.multilabel and len(rows) == len(corpus):
        return [labels.by_key.get(str(row), "") for row in rows]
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
        f"{request.name}: {problem}, so they cannot be matched. Write `key<TAB>label` lines. "
        "In plain text a title is an item, and an empty line is skipped unless you give --keep-empty."
    )
