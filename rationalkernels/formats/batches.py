"""`map_batches` applies a function to the items of a large input, and holds only one batch of them in memory.

A format says where its bytes may be cut (`cuts`), and several files are cut between them (`parts`). Each part is read
behind the input's *head*, its first 64 kB, which brings a header, a symbol table and all that detection looks at.
The head is also the witness. A reader decides some things from the whole input, such as whether its scores are
logarithms; if a part changes how the head's items come out, the batches are given up and the input is read whole.
"""

import logging
import mmap
import pickle
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import IO, Any, Generic, NamedTuple, TypeVar

import numpy as np

from rationalkernels.automata.corpus import Corpus, compacted
from rationalkernels.formats import loading
from rationalkernels.formats.options import Options
from rationalkernels.formats.parts import Extent, GroupsOfFiles, Part, Parts, PartsOfAFile, ReadWhole
from rationalkernels.formats.sources import Source, sources_of
from rationalkernels.support.errors import RationalKernelsError, held_warnings, warn
from rationalkernels.support.source import name_of, rewindable, unpacked_file
from rationalkernels.support.threads import Progress

log = logging.getLogger("rationalkernels")

T = TypeVar("T")
HEAD_BYTES = 1 << 16
SMALL_BYTES = 1 << 21
"""An input of up to this size is read whole."""
BATCH_STATES = 200_000
"""What a batch should hold, whatever bytes its format spends on a state."""
_MOST_BATCH_BYTES = 1 << 23
_MORE = " That is of one part of the input, and later parts have more."


class BatchWork(NamedTuple, Generic[T]):
    """What is done with the items."""

    function: Callable[[Corpus, Progress], T]
    with_fields: Callable[[Corpus, Sequence[Source]], Corpus]
    """Adds the fields, given the sources that the items were read from."""
    progress: Progress
    may_cut: bool = True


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
        try:
            if work.may_cut and not options.documents:
                results = _in_batches(sources, options, work, stack)
        except ReadWhole as reason:
            log.debug("the input is read whole, since %s", reason)
        if results is None:
            items = loading.apply_options(*loading.load(sources, options), options)
            results = [work.function(work.with_fields(items, sources), work.progress)]
        yield results


def _in_batches(
    sources: list[Source], options: Options, work: BatchWork[T], stack: ExitStack
) -> Iterable[T] | None:
    """None if the input is small. The results' file is closed with `stack`."""
    with _parts_of(sources, options) as parts:
        if parts is None or parts.size <= SMALL_BYTES:
            return None
        results: _Spool[T] = _Spool(stack.enter_context(tempfile.TemporaryFile()))  # noqa: SIM115
        _BatchedPass(parts, name_of(sources[0].path), options, work).run(results.append)
        return results


@contextmanager
def _parts_of(sources: list[Source], options: Options) -> Iterator[Parts | None]:
    if not (stream := sources[0].stream):
        yield GroupsOfFiles(sources, options)
        return
    with unpacked_file(stream, options.limits.bytes, SMALL_BYTES) as file:
        if file is None or file.seek(0, 2) <= SMALL_BYTES:
            yield None
            return
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            yield PartsOfAFile(sources[0].path, data, options, SMALL_BYTES // 2)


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


class _BatchedPass:
    """One pass over an input. Messages give places within a batch after `name`, and those are counted anew."""

    def __init__(self, parts: Parts, name: str, options: Options, work: BatchWork[Any]) -> None:
        self._parts = parts
        self._name = name
        self._options = options
        self._work = work
        self._head = Extent()
        self._done = Extent()
        self._report = loading.LoadReport()
        self._key_hashes: list[np.ndarray] = []
        self._warnings: dict[object, list[str]] = {}

    def run(self, keep: Callable[[Any], None]) -> None:
        """Gives `keep` the result for each batch, and then issues the warnings."""
        try:
            head = self._read(HEAD_BYTES)
        except RationalKernelsError:
            raise ReadWhole("its beginning cannot be read alone") from None
        self._use(head, keep)
        self._head = head.extent
        witness = self._witness(head)
        size = min(
            head.extent.bytes * BATCH_STATES // max(len(head.items.graphs.final), 1), _MOST_BATCH_BYTES
        )
        while self._done.bytes < self._parts.size:
            part = self._read(max(size, 2 * head.extent.bytes))
            if self._witness(part) != witness:
                raise ReadWhole(f"what follows byte {self._done.bytes:,} changes how its beginning is read")
            known = set(head.report.skipped)
            part.report.skipped = [each for each in part.report.skipped if each not in known]
            self._use(part, keep)
            del part  # Before the next is read.
        self._check_keys()
        for messages in self._warnings.values():
            for message in messages:
                warn(message)
        self._report.warn_of_skipped()

    def _read(self, size: int) -> Part:
        with self._in_whole_input():
            return self._parts.read(self._head, self._done, size)

    def _witness(self, part: Part) -> tuple[object, ...]:
        """What the reader made of the head."""
        items = compacted(part.items[: self._head.items])
        arrays = [array.tobytes() for array in items.graphs]
        return part.choices, items.keys, items.symbols.names, items.symbols.numbered, arrays

    def _use(self, part: Part, keep: Callable[[Any], None]) -> None:
        """Works on the items behind the head, and moves on."""
        new = slice(self._head.items, None)
        begin = self._done.bytes

        def progress(done: int, total: int) -> None:
            self._work.progress(begin + (part.extent.bytes - begin) * done // max(total, 1), self._parts.size)

        self._note_keys(part.items.keys[new])
        if part.extent.items > self._head.items:
            with self._in_whole_input():
                fields = self._work.with_fields(part.items, part.sources)[new].fields
                items = loading.apply_options(part.items[new], part.report, self._options)
                keep(self._work.function(replace(items, fields=fields), progress))
        for key, fault in part.report.skipped:
            self._report.skipped.append((self._renumbered(key, "^"), self._renumbered(fault)))
        counts = zip(self._done[1:], part.extent[1:], self._head[1:], strict=True)
        self._done = Extent(part.extent.bytes, *(done + read - head for done, read, head in counts))
        progress(1, 1)

    def _note_keys(self, keys: Sequence[str]) -> None:
        if self._parts.needs_distinct_keys:
            self._key_hashes.append(np.fromiter(map(hash, keys), np.int64, len(keys)))
            if len(self._key_hashes).bit_count() == 1:
                self._check_keys()

    def _check_keys(self) -> None:
        if self._key_hashes:
            hashes = np.concatenate(self._key_hashes)
            hashes.sort()
            if (hashes[1:] == hashes[:-1]).any():
                raise ReadWhole("some of its keys come again")

    @contextmanager
    def _in_whole_input(self) -> Iterator[None]:
        """Renumbers an error, and keeps each kind of warning as the first batch that has it gives it."""
        with held_warnings() as held:
            try:
                yield
            except RationalKernelsError as error:
                error.args = (self._renumbered(str(error)),)
                raise
        for kind, messages in held.items():
            renumbered = list(dict.fromkeys(map(self._renumbered, messages)))
            kept = self._warnings.setdefault(kind, renumbered)
            if kept != renumbered and not kept[-1].endswith(_MORE):
                kept[-1] += _MORE

    def _renumbered(self, message: str, before: str | None = None) -> str:
        """The message with its place counted in the whole file. The place follows the file's name, or `before`."""

        def in_file(place: re.Match[str]) -> str:
            unit = "lines" if place[2] == "line" else "numbers"
            head, done, number = getattr(self._head, unit), getattr(self._done, unit), int(place[3])
            return f"{place[1]}{place[2]} {number + done - head if number > head else number}"

        before = before or re.escape(self._name) + "[,:] "
        return re.sub(rf"({before})(line|record|entry) (\d+)", in_file, message, count=1)
