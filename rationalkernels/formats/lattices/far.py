"""OpenFst archives of both types (sttable, stlist) and single FSTs. `Shelf` serves Kaldi's archives too."""

import itertools
import unicodedata

import numpy as np

from rationalkernels.automata.corpus import Corpus, concatenate
from rationalkernels.automata.graphs import chains
from rationalkernels.automata.symbols import EPSILON, Symbols
from rationalkernels.formats.document import Document
from rationalkernels.formats.format import Format
from rationalkernels.formats.lattices.assembly import built, sound
from rationalkernels.formats.lattices.binary import (
    FST_MAGIC,
    LIST_ARCHIVE,
    TABLE_ARCHIVE,
    Cursor,
    Damage,
    Stored,
)
from rationalkernels.formats.naming import distinct, looked_up, symbols_of
from rationalkernels.support.errors import InputError, LimitError
from rationalkernels.support.text import text_of


class Shelf:
    """Gathers the FSTs of one file, and turns them into a Corpus."""

    def __init__(self, document: Document, shared: dict[int, str] | None = None, side: str = "") -> None:
        """`shared` is the table of the FSTs that have none; by default, the first FST's."""
        self.shared = shared
        self.document = document
        self.cursor = Cursor(document.data, document.limits, document.options.score_scales(), side)
        self.entries: list[tuple[str, Stored]] = []

    def take(self, key: str, end: int | None = None) -> bool:
        """Adds the FST at the cursor, which must stop at `end`. False if it is broken and is skipped."""
        try:
            fst = self.cursor.fst()
            if end is not None and self.cursor.at != end:
                raise Damage("it does not end where it should. Is the file damaged?")
        except (Damage, LimitError) as error:
            self._broken(key, error)
            return False
        self.entries.append((key, fst))
        return True

    def _broken(self, key: str, error: Exception) -> None:
        place = f"{self.document.name}, item {key!r}"
        is_limit = isinstance(error, LimitError)  # Its message lacks only the place.
        self.document.broken(key, LimitError(f"{place}{error}") if is_limit else f"{place}: {error}")

    def corpus(self) -> Corpus:
        if not self.entries:
            return Corpus((), chains(np.zeros(0), []), Symbols([EPSILON]), self.document.name)
        self.document.has_two_scores = any(fst.layout[1].scores > 1 for _, fst in self.entries)
        runs = itertools.groupby(self.entries, lambda entry: entry[1].layout)
        return concatenate(part for _, run in runs for part in self._decoded(list(run)))

    def _decoded(self, run: list[tuple[str, Stored]]) -> list[Corpus]:
        keys = [key for key, _ in run]
        try:
            arcs = self.cursor.decoded([fst for _, fst in run])
        except Damage as damage:
            if len(run) > 1:  # Halving finds the item to blame.
                return self._decoded(run[: len(run) // 2]) + self._decoded(run[len(run) // 2 :])
            self._broken(keys[0], damage)
            return []
        items, arcs = sound(self.document, keys, arcs)
        keys, shared = [keys[item] for item in items], self.shared or self.entries[0][1].table
        tables = [shared if run[item][1].table is None else run[item][1].table for item in items]
        label, symbols = self._named(keys, tables, arcs.label, arcs.first_arc)
        return [Corpus(tuple(keys), built(arcs._replace(label=label)), symbols, self.document.name)]

    def _named(
        self, keys: list[str], tables: list[dict[int, str] | None], label: np.ndarray, first_arc: np.ndarray
    ) -> tuple[np.ndarray, Symbols]:
        """Labels over one table of names, from integers that each item's own table explains."""
        name, given = self.document.name, self.document.options.symbols
        if all(table is None for table in tables):
            numbers, label = distinct(label)
            symbols, relabeling = symbols_of((str(n) if n else None for n in numbers.tolist()), numbered=True)
            return relabeling[label], symbols
        names: list[str | None] = []
        index, item = np.empty(len(label), np.int32), 0
        for _, group in itertools.groupby(tables, id):
            table, after = tables[item], item + len(list(group))
            place = f"{name}, item {keys[item]!r}" if after == item + 1 else name
            span = slice(first_arc[item], first_arc[after])
            numbers, index[span] = distinct(label[span])
            if table is None and given is None and numbers.any():
                raise InputError(
                    f"{name}, item {keys[item]!r}: has no symbol table, though later items do. "
                    "Give its table with --symbols."
                )
            index[span] += len(names)
            names += looked_up(numbers.tolist(), (given or {}) if table is None else table, place)
            item = after
        symbols, relabeling = symbols_of(names)
        return relabeling.take(index), symbols


def key_of(stored: bytes) -> str:
    return unicodedata.normalize("NFC", text_of(stored))


def read(document: Document) -> Corpus:
    return shelved(Shelf(document)).corpus()


def shelved(shelf: Shelf) -> Shelf:
    """Puts all the FSTs of its document on the shelf."""
    document, magic = shelf.document, shelf.document.data[:4]
    try:
        if magic == FST_MAGIC:
            shelf.take(document.stem, len(document.data))
        elif magic in (TABLE_ARCHIVE, LIST_ARCHIVE):
            shelf.cursor.skip(4)
            if (version := shelf.cursor.number()) != 1:
                raise Damage(f"is an archive of version {version}, and only 1 is known. Is it damaged?")
            (_read_table if magic == TABLE_ARCHIVE else _read_list)(shelf)
        elif len(magic) < 4:
            raise Damage("is too short for an OpenFst file. Is it cut short?")
        else:
            raise Damage("does not begin as an OpenFst archive or a binary FST does. Is --format right?")
    except Damage as damage:
        raise InputError(f"{document.name}: {damage}") from None
    return shelf


def _read_table(shelf: Shelf) -> None:
    """Entries, then an index: their number, where each begins, and their number again."""
    cursor, data = shelf.cursor, shelf.document.data
    count = int.from_bytes(data[-8:], "little")
    index = len(data) - 8 * (count + 2)
    if index < 8 or data[index : index + 8] != data[-8:] or (count == 0 and index > 8):
        raise Damage("the archive's index, which comes last, is missing. Is the file cut short?")
    bounds = [*np.frombuffer(data, "<i8", count, index + 8).tolist(), index]
    if bounds[0] != 8 or any(begin >= end for begin, end in itertools.pairwise(bounds)):
        raise Damage("the archive's index is damaged. Is the file cut short?")
    for number, (cursor.at, end) in enumerate(itertools.pairwise(bounds), 1):
        try:
            key = cursor.string()
        except Damage:
            key = b""
        if key and cursor.at < end:
            shelf.take(key_of(key), end)
        else:
            shelf.document.broken(
                f"entry {number}", f"{shelf.document.name}: entry {number} has a damaged key."
            )


def _read_list(shelf: Shelf) -> None:
    """Entries, then an empty key. With no index, nothing after a broken entry can be found."""
    while key := shelf.cursor.string():
        if not shelf.take(key_of(key)):
            raise Damage(
                f"nothing after the broken item {key_of(key)!r} can be found, since an stlist archive has "
                "no index. Is the file cut short?"
            )
    if shelf.cursor.at != len(shelf.document.data):
        raise Damage("more bytes follow the end of the archive. Is it damaged, or two archives joined?")


def _begins_with(document: Document, *magics: bytes) -> bool:
    """A file that is cut short within its magic number counts too."""
    return len(document.data) > 1 and any(magic.startswith(document.data[:4]) for magic in magics)


FORMATS = [
    Format(
        name="far",
        title="OpenFst archive",
        read=read,
        signature=lambda document: _begins_with(document, TABLE_ARCHIVE, LIST_ARCHIVE),
        endings=(".far",),
        options=("symbols", "acoustic_scale", "lm_scale"),
        has_lattices=True,
    ),
    Format(
        name="fst",
        title="OpenFst binary",
        read=read,
        signature=lambda document: _begins_with(document, FST_MAGIC),
        endings=(".fst",),
        options=("symbols", "acoustic_scale", "lm_scale"),
        has_lattices=True,
    ),
]
