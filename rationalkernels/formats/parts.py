"""The parts of a large input, each read behind the input's head: `PartsOfAFile` and `GroupsOfFiles`. See `batches`."""

import bisect
import mmap
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import accumulate
from typing import NamedTuple, Protocol

from rationalkernels.automata.corpus import Corpus
from rationalkernels.formats.cuts import Cuts
from rationalkernels.formats.detection import detect
from rationalkernels.formats.document import Document
from rationalkernels.formats.loading import LoadReport, gather
from rationalkernels.formats.options import Options
from rationalkernels.formats.registry import format_named
from rationalkernels.formats.sources import Source
from rationalkernels.support.errors import RationalKernelsError, held_warnings
from rationalkernels.support.text import marked_encoding

_BARE_RETURN = re.compile(rb"\r(?!\r?\n)")


class ReadWhole(Exception):
    """Batches would not give what the whole input gives. The message says why."""


class Extent(NamedTuple):
    """How much of the input lies before some point."""

    bytes: int = 0
    lines: int = 0
    numbers: int = 0
    """What its keys count, if they are numbers: lines or items."""
    items: int = 0


class Part(NamedTuple):
    """The head and one part, as read."""

    items: Corpus
    report: LoadReport
    sources: list[Source]
    extent: Extent
    """Where the part ends, in bytes, and otherwise how much it and the head hold."""
    choices: tuple[object, ...] = ()
    """What the reader decided, where the head's items may not show it."""


class Parts(Protocol):
    """An input that can be read a part at a time."""

    size: int
    needs_distinct_keys: bool

    def read(self, head: Extent, done: Extent, size: int) -> Part:
        """The head, and about `size` bytes that follow what is `done`."""


class PartsOfAFile:
    """One file, which is cut where its format allows. The format is found from its first `sniffed` bytes."""

    def __init__(self, path: str, data: mmap.mmap, options: Options, sniffed: int) -> None:
        self._path = path
        self._data = data
        self._options = options
        self._cuts = self._found_cuts(data[:sniffed])
        self.size = len(data)
        self.needs_distinct_keys = self._cuts.needs_distinct_keys

    def _found_cuts(self, start: bytes) -> Cuts:
        document = Document(self._path, start[: start.rfind(b"\n") + 1] or start, self._options.for_readers())
        try:
            with held_warnings():
                document.format = document.format or detect(document).name
                cuts = format_named(document.format).cuts(document)
        except RationalKernelsError:
            raise ReadWhole("its beginning cannot be read alone") from None
        if cuts is None:
            raise ReadWhole(f"this kind of file ({document.format}) cannot be cut")
        if cuts.is_text and not _has_plain_line_ends(marked_encoding(start) or self._options.encoding):
            raise ReadWhole("its encoding has no plain line ends")
        return cuts

    def read(self, head: Extent, done: Extent, size: int) -> Part:
        """An error may be due to a cut, as within a quoted cell. It is believed if a later cut gives it too."""
        end = done.bytes
        doubted = None
        while True:
            end = self._cuts.find(self._data, end + size) or self.size
            try:
                return self._up_to(end, head, done)
            except RationalKernelsError as error:
                if end == self.size or str(error) == doubted:
                    raise
                doubted = str(error)
                size += size // 7  # In a very regular file, equal steps would each end within a cell.

    def _up_to(self, end: int, head: Extent, done: Extent) -> Part:
        parts = [slice(0, head.bytes), slice(done.bytes, end)]
        data = self._cuts.join(self._data, parts if head.bytes else parts[1:])
        self._data.madvise(mmap.MADV_DONTNEED)  # The pages that were read would count as ours.
        if self._cuts.is_text and not self._options.encoding and not _is_utf8(data):
            raise ReadWhole("its encoding must be guessed. --encoding would name it")
        sources = [Source(self._path, data, gap=(head.numbers, done.numbers - head.numbers))]
        items, report = gather(sources, self._options)
        lines = data.count(b"\n") + len(_BARE_RETURN.findall(data)) if self._cuts.is_text else 0
        count = report.last_number or len(items) + len(report.skipped)
        extent = Extent(end, lines, lines if self._cuts.numbers_lines else count, len(items))
        choices = *report.formats, report.has_two_scores, report.last_number > 0
        return Part(items, report, sources, extent, choices)


class GroupsOfFiles:
    """Many files, which are cut between one and the next. The head has two, since a lone file's keys lack its name."""

    def __init__(self, sources: Sequence[Source], options: Options) -> None:
        if not all(os.path.isfile(each.path) for each in sources):
            raise ReadWhole("not all are plain files")
        if len({os.path.basename(each.path) for each in sources}) < len(sources):
            raise ReadWhole("some files have the same name")
        self._sources = list(sources)
        self._options = options
        # With a byte more for each, even empty files begin at different places.
        self._starts = [0, *accumulate(os.path.getsize(each.path) + 1 for each in sources)]
        self.size = self._starts[-1]
        self.needs_distinct_keys = False

    def read(self, head: Extent, done: Extent, size: int) -> Part:
        in_head, begin, end = (
            bisect.bisect_left(self._starts, at) for at in (head.bytes, done.bytes, done.bytes + size)
        )
        end = min(max(end, 2), len(self._sources))
        sources = self._sources[:in_head] + self._sources[begin:end]
        items, report = gather(sources, self._options)
        self.needs_distinct_keys |= any(format_named(name).file_names_as_keys for name in report.formats)
        return Part(items, report, sources, Extent(self._starts[end], items=len(items)))


def _has_plain_line_ends(encoding: str | None) -> bool:
    with suppress(LookupError, UnicodeError):
        return "\n".encode(encoding or "utf-8") == b"\n"
    return False


def _is_utf8(data: bytes) -> bool:
    return data.isascii() or data.decode(errors="ignore").encode() == data
