"""The formats `far` and `fst`: OpenFst archives (sttable, stlist) and single FSTs.

`FstCollector` also reads the FSTs of Kaldi's archives.
"""

import itertools
from collections.abc import Sequence
from contextlib import suppress
from mmap import mmap

import numpy as np

from rationalkernels.automata.corpus import Corpus, concatenate
from rationalkernels.automata.graphs import chains
from rationalkernels.automata.symbols import EPSILON, Symbols
from rationalkernels.formats.cuts import Cuts, joined
from rationalkernels.formats.document import Document
from rationalkernels.formats.format import Format
from rationalkernels.formats.lattices.assembly import sound_items, to_graphs
from rationalkernels.formats.lattices.binary import (
    FST_MAGIC,
    LIST_ARCHIVE,
    TABLE_ARCHIVE,
    Cursor,
    DamagedError,
    StoredFst,
)
from rationalkernels.formats.naming import distinct, look_up_names, symbols_of
from rationalkernels.support.errors import InputError, LimitError
from rationalkernels.support.text import composed, decode_name

_WINDOW = 1 << 22


class FstCollector:
    """Gathers the FSTs of one file, and turns them into a Corpus."""

    def __init__(self, document: Document, shared: dict[int, str] | None = None, side: str = "") -> None:
        """`shared` is the table of the FSTs that have none; by default, the first FST's."""
        self.shared = shared
        self.document = document
        self.cursor = Cursor(document.data, document.limits, document.options.score_scales(), side)
        self.entries: list[tuple[str, StoredFst]] = []

    def add(self, key: str, end: int | None = None) -> bool:
        """Adds the FST at the cursor, which must stop at `end`. False if it is broken and is skipped."""
        try:
            fst = self.cursor.fst()
            if end is not None and self.cursor.at != end:
                raise DamagedError("it does not end where it should. Is the file damaged?")
        except (DamagedError, LimitError) as error:
            self._broken(key, error)
            return False
        self.entries.append((key, fst))
        return True

    def _broken(self, key: str, error: Exception) -> None:
        place = f"{self.document.name}, item {key!r}"
        is_limit = isinstance(error, LimitError)  # Its message lacks only the place.
        self.document.reject_item(key, LimitError(f"{place}{error}") if is_limit else f"{place}: {error}")

    def corpus(self) -> Corpus:
        """The FSTs that were added, in order."""
        if not self.entries:
            return Corpus((), chains(np.zeros(0), []), Symbols([EPSILON]), self.document.name)
        self.document.has_two_scores = any(fst.layout[1].scores > 1 for _, fst in self.entries)
        runs = itertools.groupby(self.entries, lambda entry: entry[1].layout)
        return concatenate(part for _, run in runs for part in self._decoded(list(run)))

    def _decoded(self, run: list[tuple[str, StoredFst]]) -> list[Corpus]:
        keys = [key for key, _ in run]
        try:
            arcs = self.cursor.decoded([fst for _, fst in run])
        except DamagedError as damage:
            if len(run) > 1:  # Halving finds the item to blame.
                return self._decoded(run[: len(run) // 2]) + self._decoded(run[len(run) // 2 :])
            self._broken(keys[0], damage)
            return []
        items, arcs = sound_items(self.document, keys, arcs)
        keys = [keys[item] for item in items]
        shared = self.shared or self.entries[0][1].table
        tables = [shared if run[item][1].table is None else run[item][1].table for item in items]
        label, symbols = self._named(keys, tables, arcs.label, arcs.first_arc)
        return [Corpus(tuple(keys), to_graphs(arcs._replace(label=label)), symbols, self.document.name)]

    def _named(
        self, keys: list[str], tables: list[dict[int, str] | None], label: np.ndarray, first_arc: np.ndarray
    ) -> tuple[np.ndarray, Symbols]:
        """Labels over one table of names, from integers that each item's own table explains."""
        name = self.document.name
        given = self.document.options.symbols
        if all(table is None for table in tables):
            numbers, label = distinct(label)
            symbols, relabeling = symbols_of((str(n) if n else None for n in numbers.tolist()), numbered=True)
            return relabeling[label], symbols
        names: list[str | None] = []
        index = np.empty(len(label), np.int32)
        item = 0
        for _, group in itertools.groupby(tables, id):
            table = tables[item]
            after = item + len(list(group))
            place = f"{name}, item {keys[item]!r}" if after == item + 1 else name
            span = slice(first_arc[item], first_arc[after])
            numbers, index[span] = distinct(label[span])
            if table is None and given is None and numbers.any():
                raise InputError(
                    f"{name}, item {keys[item]!r}: has no symbol table, though later items do. "
                    "Give its table with --symbols."
                )
            index[span] += len(names)
            names += look_up_names(numbers.tolist(), (given or {}) if table is None else table, place)
            item = after
        symbols, relabeling = symbols_of(names)
        return relabeling.take(index), symbols


def key_of(stored: bytes) -> str:
    """A stored key as text."""
    return composed(decode_name(stored))


def read(document: Document) -> Corpus:
    """All the FSTs of an archive, or a file's one FST."""
    return collect_all(FstCollector(document)).corpus()


def collect_all(collector: FstCollector) -> FstCollector:
    """Adds all the FSTs of the collector's document, and returns the collector."""
    document = collector.document
    magic = collector.document.data[:4]
    try:
        if magic == FST_MAGIC:
            collector.add(document.stem, len(document.data))
        elif magic in (TABLE_ARCHIVE, LIST_ARCHIVE):
            collector.cursor.skip(4)
            if (version := collector.cursor.number()) != 1:
                raise DamagedError(f"is an archive of version {version}, and only 1 is known. Is it damaged?")
            (_read_table if magic == TABLE_ARCHIVE else _read_list)(collector)
        elif len(magic) < 4:
            raise DamagedError("is too short for an OpenFst file. Is it cut short?")
        else:
            raise DamagedError(
                "does not begin as an OpenFst archive or a binary FST does. Is --format right?"
            )
    except DamagedError as damage:
        raise InputError(f"{document.name}: {damage}") from None
    return collector


def _entry_bounds(data: bytes | mmap) -> np.ndarray:
    """Where an sttable's entries begin, and then its index: their number, where each begins, and their number again."""
    count = int.from_bytes(data[-8:], "little")
    index = len(data) - 8 * (count + 2)
    if index < 8 or data[index : index + 8] != data[-8:] or (count == 0 and index > 8):
        raise DamagedError("the archive's index, which comes last, is missing. Is the file cut short?")
    bounds = np.append(np.frombuffer(data[index + 8 : -8], "<i8"), index)
    if bounds[0] != 8 or (bounds[:-1] >= bounds[1:]).any():
        raise DamagedError("the archive's index is damaged. Is the file cut short?")
    return bounds


def _read_table(collector: FstCollector) -> None:
    cursor = collector.cursor
    bounds = _entry_bounds(collector.document.data).tolist()
    for number, (cursor.at, end) in enumerate(itertools.pairwise(bounds), 1):
        try:
            key = cursor.string()
        except DamagedError:
            key = b""
        if key and cursor.at < end:
            collector.add(key_of(key), end)
        else:
            collector.document.reject_item(
                f"entry {number}", f"{collector.document.name}: entry {number} has a damaged key."
            )


def _read_list(collector: FstCollector) -> None:
    """Entries, then an empty key. With no index, nothing after a broken entry can be found."""
    while key := collector.cursor.string():
        if not collector.add(key_of(key)):
            raise DamagedError(
                f"nothing after the broken item {key_of(key)!r} can be found, since an stlist archive has "
                "no index. Is the file cut short?"
            )
    if collector.cursor.at != len(collector.document.data):
        raise DamagedError("more bytes follow the end of the archive. Is it damaged, or two archives joined?")


def after_an_fst(data: mmap, least: int) -> int | None:
    """The end of the first sound FST that begins at `least` or later, among those that fit in a window."""
    while (least := data.find(FST_MAGIC, least)) >= 0:
        with suppress(DamagedError, LimitError):
            cursor = Cursor(data[least : least + _WINDOW])
            cursor.fst()
            return least + cursor.at
        least += 1
    return None


def _as_list(data: mmap, parts: Sequence[slice]) -> bytes:
    return joined(data, parts) + (bytes(4) if parts[-1].stop < len(data) else b"")


def _before_an_entry(data: mmap, least: int) -> int | None:
    with suppress(DamagedError, IndexError):
        starts = _entry_bounds(data)[:-1]
        return int(starts[np.searchsorted(starts, least)])
    return None


def _as_table(data: mmap, parts: Sequence[slice]) -> bytes:
    """The parts, with an index of their own."""
    if parts[0].stop == len(data):
        return data[:]
    bounds = _entry_bounds(data)
    entries = b""
    starts = []
    for part in parts:
        stop = min(part.stop, bounds[-1])
        starts += (bounds[(bounds >= part.start) & (bounds < stop)] - part.start + len(entries)).tolist()
        entries += data[part.start : stop]
    return entries + np.array([len(starts), *starts, len(starts)], "<i8").tobytes()


def _cuts(document: Document) -> Cuts | None:
    return {
        TABLE_ARCHIVE: Cuts(_before_an_entry, _as_table, is_text=False),
        LIST_ARCHIVE: Cuts(after_an_fst, _as_list, is_text=False),
    }.get(document.data[:4])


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
        cuts=_cuts,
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
