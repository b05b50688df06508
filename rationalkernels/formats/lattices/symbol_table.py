"""Symbol tables: `read_table` reads a file, and `as_table` takes whatever the user gave as `symbols`."""

import os
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from rationalkernels.formats.document import excerpt
from rationalkernels.formats.lattices.binary import TABLE_MAGIC, Cursor, DamagedError
from rationalkernels.formats.lattices.vocabularies import (
    json_vocabulary,
    listed_vocabulary,
    starts_as_vocabulary,
    table_of,
)
from rationalkernels.support.errors import InputError
from rationalkernels.support.files import PathLike
from rationalkernels.support.source import name_of, read_bytes
from rationalkernels.support.text import decode

# The name is all that stands before the last separator, so it may itself be a comma or hold a space.
_ENTRY = {
    " ": re.compile(r'\s*(\S.*?|\s)[ \t\xa0]+"?([0-9]{1,18})"?\s*'),
    ",": re.compile(r'\s*(\S.*?|\s)\s*,\s*"?([0-9]{1,18})"?[\s,]*'),
    ";": re.compile(r'\s*(\S.*?|\s)\s*;\s*"?([0-9]{1,18})"?[\s;]*'),
    "|": re.compile(r'\s*(\S.*?|\s)\s*\|\s*"?([0-9]{1,18})"?[\s|]*'),
}
_LONGEST_LINE = 1000
_MOST_TITLE_LINES = 4


def read_table(path: PathLike, encoding: str | None = None) -> dict[int, str]:
    """The name of each label, from `name number` lines, OpenFst's binary form, or a neural model's vocabulary."""
    name = name_of(path)
    data = read_bytes(path)
    if data.startswith(TABLE_MAGIC):
        try:
            return Cursor(data).table()
        except DamagedError as damage:
            raise InputError(f"{name}: {damage}") from None
    text = decode(data, name, encoding)
    if starts_as_vocabulary(text):
        return json_vocabulary(text, name)
    return listed_vocabulary(text) or _numbered_names(text, name)


def _numbered_names(text: str, name: str) -> dict[int, str]:
    """The table of `name number` lines. `name` is the file's."""
    # In a tokens.txt, the line of the space may be just that space and its number.
    text = re.sub(r"(?m)^ (?=[0-9]+$)", "  ", text)
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;"')]
    for number, line in lines:
        if len(line) > _LONGEST_LINE:
            raise InputError(
                f"{name}, line {number}: is too long for a symbol table. Is this the right file?"
            )
    fits = Counter(
        {mark: sum(bool(form.fullmatch(line)) for _, line in lines[:50]) for mark, form in _ENTRY.items()}
    )
    # `a, 1` fits a space too, but a table's names do not all end in a comma.
    separator = max(reversed(fits), key=fits.__getitem__)
    entries = [(number, line, _ENTRY[separator].fullmatch(line)) for number, line in lines]
    begin = next((k for k, (_, _, entry) in enumerate(entries[: _MOST_TITLE_LINES + 1]) if entry), 0)
    # A title that ends in a number looks like an entry, but nothing stands above ε with a space in its name.
    for k, (_, _, entry) in enumerate(entries[: _MOST_TITLE_LINES + 1]):
        if entry and int(entry[2]) == 0 and all(not e or " " in e[1].strip() for _, _, e in entries[:k]):
            begin = k
            break
    all_quoted = all(entry and entry[1].startswith('"') for _, _, entry in entries[begin:])
    table: dict[int, str] = {}
    for number, line, entry in entries[begin:]:
        if not entry:
            raise InputError(
                f"{name}, line {number}: {excerpt(line)} is not a symbol and its number. "
                "A symbol table has lines such as `card 17`."
            )
        symbol = entry[1]
        label = int(entry[2])
        if (separator != " " or all_quoted) and re.fullmatch(r'"([^"]|"")+"', symbol):
            symbol = symbol[1:-1].replace('""', '"')
        if table.setdefault(label, symbol) != symbol:
            raise InputError(
                f"{name}, line {number}: the number {label} is given to both {table[label]!r} and "
                f"{symbol!r}. Keep one."
            )
    if not table:
        raise InputError(f"{name}: holds no symbols. A symbol table has lines such as `card 17`.")
    return table


def as_table(symbols: Any, encoding: str | None = None) -> Mapping[int, str] | None:
    """The argument `symbols`: a path, a `pynini.SymbolTable`, a list of names, or a dict in either direction."""
    if symbols is None:
        return None
    if isinstance(symbols, str | os.PathLike):
        return read_table(symbols, encoding)
    if hasattr(symbols, "num_symbols"):
        return dict(iter(symbols))
    if isinstance(symbols, list | tuple | np.ndarray):
        return table_of([str(name) if isinstance(name, str) else None for name in symbols], "symbols")
    if isinstance(symbols, Mapping):
        pairs = [pair[::-1] if isinstance(pair[0], str) else pair for pair in symbols.items()]
        if all(isinstance(label, int | np.integer) and isinstance(name, str) for label, name in pairs):
            return {int(label): name for label, name in pairs}
    raise InputError(
        f"symbols cannot be {excerpt(repr(symbols))}. "
        "Give a file of `name number` lines, a pynini.SymbolTable, a list of names, or a dict of names and numbers."
    )
