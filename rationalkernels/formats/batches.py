"""`map_batches` applies a function to the items of a large file, and holds only one batch of them in memory.

A format says where its bytes may be cut (`cuts`). Each part is read behind the file's *head*, its first 64 kB, which
brings a header, a symbol table and all that detection looks at. The head is also the witness. A reader decides some
things from the whole file, such as whether its scores are logarithms; if a part changes how the head's items come
out, the batches are given up and the file is read whole. So is a file that cannot be cut.
"""

import logging
import mmap
import pickle
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import IO, Any, Generic, NamedTuple, TypeVar

import numpy as np

from rationalkernels.automata.corpus import Corpus, compacted
from rationalkernels.formats import loading
from rationalkernels.formats.cuts import Cuts
from rationalkernels.formats.detection import detect
from rationalkernels.formats.document import Document
from rationalkernels.formats.options import Options
from rationalkernels.formats.registry import format_named
from rationalkernels.formats.sources import Source, sources_of
from rationalkernels.support.errors import RationalKernelsError, held_warnings, warn
from rationalkernels.support.source import name_of, rewindable, unpacked_file
from rationalkernels.support.text import marked_encoding
from rationalkernels.support.threads import Progress

log = logging.getLogger("rationalkernels")

T = TypeVar("T")
HEAD_BYTES = 1 << 16
SMALL_BYTES = 1 << 21
"""A file of up to this size is read whole."""
BATCH_STATES = 200_000
"""What a batch should hold, whatever bytes its format spends on a state."""
_MOST_BATCH_BYTES = 1 << 23
_BARE_RETURN = re.compile(rb"\r(?!\r?\n)")
_MORE = " That is of one part of the file, and later parts have more."


class BatchWork(NamedTuple, Generic[T]):
    """What is done with the items."""

    function: Callable[[Corpus, Progress], T]
    with_fields: Callable[[Corpus, Sequence[Source]], Corpus]
    """Adds the fields, given the sources that the items were read from."""
    progress: Progress
    may_cut: bool = True


class _ReadWhole(Exception):
    """Batches would not give what the whole file gives. The message says why."""


@contextmanager
def map_batches(paths: Sequence[str], options: Options, work: BatchWork[T]) -> Iterator[Iterable[T]]:
    """Yield the result for each batch, in order. They wait in a temporary file, and may be gone through again.

    Nothing is yielded before all is read, so an error leaves no partial output.
    """
    sources = sources_of(paths, options)
    with ExitStack() as stack:
        if len(sources) == 1 and not sources[0].folder_format:
            stream = stack.enter_context(rewindable(sources[0].path, options.limits.bytes, SMALL_BYTES))
            sources = [sources[0]._replace(stream=stream)]
        results: Iterable[T] | None = None
        if work.may_cut and not options.documents and sources[0].stream:
            try:
                results = _in_batches(sources[0], options, work, stack)
            except _ReadWhole as reason:
                log.debug("%s: is read whole, since %s", name_of(sources[0].path), reason)
        if results is None:
            items = loading.apply_options(*loading.load(sources, options), options)
            results = [work.function(work.with_fields(items, sources), work.progress)]
        yield results


def _in_batches(source: Source, options: Options, work: BatchWork[T], stack: ExitStack) -> Iterable[T]:
    assert source.stream
    with unpacked_file(source.stream, options.limits.bytes, SMALL_BYTES) as file:
        if file is None or file.seek(0, 2) <= SMALL_BYTES:
            raise _ReadWhole("it is small, or cannot be unpacked")
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            results: _Spool[T] = _Spool(stack.enter_context(tempfile.TemporaryFile()))  # noqa: SIM115
            _BatchReader(source.path, data, options, work).run(results.append)
    return results


class _Spool(Generic[T]):
    """A list in a file."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._count = 0

    def append(self, value: T) -> None:
        pickle.dump(value, self._file, pickle.HIGHEST_PROTOCOL)
        self._count += 1

    def __iter__(self) -> Iterator[T]:
        self._file.seek(0)
        return (pickle.load(self._file) for _ in range(self._count))


class _Place(NamedTuple):
    """How much of a file lies before some point."""

    bytes: int = 0
    lines: int = 0
    numbers: int = 0
    """What its keys count, if they are numbers: lines or items."""
    items: int = 0


class _Part(NamedTuple):
    """The head and one part, as read."""

    items: Corpus
    report: loading.LoadReport
    source: Source
    size: _Place
    traits: tuple[Any, ...]
    """What the reader made of the head."""


class _BatchReader:
    """One pass over a file."""

    def __init__(self, path: str, data: mmap.mmap, options: Options, work: BatchWork[Any]) -> None:
        self._path = path
        self._data = data
        self._options = options
        self._work = work
        self._cuts = self._found_cuts()
        self._head = _Place()
        self._done = _Place()
        self._report = loading.LoadReport()
        self._key_hashes: list[np.ndarray] = []
        self._warnings: dict[object, list[str]] = {}

    def _found_cuts(self) -> Cuts:
        start = self._data[: SMALL_BYTES // 2]
        document = Document(self._path, start[: start.rfind(b"\n") + 1] or start, self._options.for_readers())
        try:
            with held_warnings():
                document.format = document.format or detect(document).name
                cuts = format_named(document.format).cuts(document)
        except RationalKernelsError:
            raise _ReadWhole("its beginning cannot be read alone") from None
        if cuts is None:
            raise _ReadWhole(f"this kind of file ({document.format}) cannot be cut")
        if cuts.is_text and not _has_plain_line_ends(marked_encoding(start) or self._options.encoding):
            raise _ReadWhole("its encoding has no plain line ends")
        return cuts

    def run(self, keep: Callable[[Any], None]) -> None:
        """Gives `keep` the result for each batch, and then issues the warnings."""
        try:
            head = self._next_part(HEAD_BYTES)
        except RationalKernelsError:
            raise _ReadWhole("its beginning cannot be read alone") from None
        self._use(head, keep)
        self._head = head.size
        states = max(len(head.items.graphs.final), 1)
        size = min(max(head.size.bytes * BATCH_STATES // states, 2 * HEAD_BYTES), _MOST_BATCH_BYTES)
        while self._done.bytes < len(self._data):
            self._use(self._behind(head, self._next_part(size)), keep)
        self._check_keys()
        for messages in self._warnings.values():
            for message in messages:
                warn(message)
        self._report.warn_of_skipped()

    def _behind(self, head: _Part, part: _Part) -> _Part:
        """The part, once its head proves to be read as it was alone."""
        if part.traits != head.traits:
            raise _ReadWhole(f"what follows byte {self._done.bytes:,} changes how its beginning is read")
        known = set(head.report.skipped)
        part.report.skipped = [each for each in part.report.skipped if each not in known]
        return part

    def _next_part(self, size: int) -> _Part:
        """An error may be due to a cut, as within a quoted cell. It is believed if a later cut gives it too."""
        end = self._done.bytes
        doubted = None
        while True:
            end = self._cuts.find(self._data, end + size) or len(self._data)
            try:
                with self._holding_warnings():
                    return self._read(end)
            except RationalKernelsError as error:
                if end == len(self._data) or str(error) == doubted:
                    raise self._renumbered_error(error) from None
                doubted = str(error)

    def _read(self, end: int) -> _Part:
        parts = [slice(0, self._head.bytes), slice(self._done.bytes, end)]
        data = self._cuts.join(self._data, parts if self._head.bytes else parts[1:])
        self._data.madvise(mmap.MADV_DONTNEED)  # The pages that were read would count as ours.
        if self._cuts.is_text and not self._options.encoding and not _is_utf8(data):
            raise _ReadWhole("its encoding must be guessed. --encoding would name it")
        source = Source(self._path, data, gap=(self._head.numbers, self._done.numbers - self._head.numbers))
        items, report = loading.gather([source], self._options)
        lines = data.count(b"\n") + len(_BARE_RETURN.findall(data)) if self._cuts.is_text else 0
        count = report.last_number or len(items) + len(report.skipped)
        size = _Place(end, lines, lines if self._cuts.numbers_lines else count, len(items))
        witness = compacted(items[: self._head.items or len(items)])
        arrays = [array.tobytes() for array in witness.graphs]
        kind = *report.formats, report.has_two_scores, report.last_number > 0, items.symbols.numbered
        traits = (*kind, witness.keys, witness.symbols.names, *arrays)
        return _Part(items, report, source, size, traits)

    def _use(self, part: _Part, keep: Callable[[Any], None]) -> None:
        """Works on the items behind the head, and moves on."""
        new = slice(self._head.items, None)
        begin = self._done.bytes

        def progress(done: int, total: int) -> None:
            self._work.progress(begin + (part.size.bytes - begin) * done // max(total, 1), len(self._data))

        self._note_keys(part.items.keys[new])
        if part.size.items > self._head.items:
            with self._holding_warnings():
                try:
                    fields = self._work.with_fields(part.items, [part.source])[new].fields
                except RationalKernelsError as error:
                    raise self._renumbered_error(error) from None
                items = loading.apply_options(part.items[new], part.report, self._options)
                keep(self._work.function(replace(items, fields=fields), progress))
        for key, fault in part.report.skipped:
            self._report.skipped.append((self._renumbered(key, "^"), self._renumbered(fault)))
        counts = zip(self._done[1:], part.size[1:], self._head[1:], strict=True)
        self._done = _Place(part.size.bytes, *(done + size - head for done, size, head in counts))
        progress(1, 1)

    def _note_keys(self, keys: Sequence[str]) -> None:
        if self._cuts.needs_distinct_keys:
            self._key_hashes.append(np.fromiter(map(hash, keys), np.int64, len(keys)))
            if len(self._key_hashes).bit_count() == 1:
                self._check_keys()

    def _check_keys(self) -> None:
        if self._key_hashes:
            hashes = np.concatenate(self._key_hashes)
            hashes.sort()
            if (hashes[1:] == hashes[:-1]).any():
                raise _ReadWhole("some of its keys come again")

    @contextmanager
    def _holding_warnings(self) -> Iterator[None]:
        """Keeps each kind of warning as the first batch that has it gives it."""
        with held_warnings() as held:
            yield
        for kind, messages in held.items():
            renumbered = list(map(self._renumbered, messages))
            kept = self._warnings.setdefault(kind, renumbered)
            if kept != renumbered and not kept[-1].endswith(_MORE):
                kept[-1] += _MORE

    def _renumbered(self, message: str, before: str | None = None) -> str:
        """The message with its place counted in the whole file. The place follows the file's name, or `before`."""

        def in_file(place: re.Match[str]) -> str:
            unit = "lines" if place[2] == "line" else "numbers"
            head, done, number = getattr(self._head, unit), getattr(self._done, unit), int(place[3])
            return f"{place[1]}{place[2]} {number + done - head if number > head else number}"

        before = before or re.escape(name_of(self._path)) + "[,:] "
        return re.sub(rf"({before})(line|record|entry) (\d+)", in_file, message, count=1)

    def _renumbered_error(self, error: RationalKernelsError) -> RationalKernelsError:
        return type(error)(self._renumbered(str(error)))


def _has_plain_line_ends(encoding: str | None) -> bool:
    with suppress(LookupError, UnicodeError):
        return "\n".encode(encoding or "utf-8") == b"\n"
    return False


def _is_utf8(data: bytes) -> bool:
    return data.isascii() or data.decode(errors="ignore").encode() == data
