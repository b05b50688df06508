"""The format `scp`: Kaldi's lists of `key archive:offset` or `key file`. A command in a line is never run."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.corpus import Corpus, concatenate
from rationalkernels.formats.document import Document, excerpt
from rationalkernels.formats.format import Format
from rationalkernels.formats.lattices.att import read_lines
from rationalkernels.formats.lattices.binary import FST_MAGIC
from rationalkernels.formats.lattices.far import FstCollector
from rationalkernels.formats.naming import with_table
from rationalkernels.formats.sniffing import first_lines, mostly
from rationalkernels.support.errors import InputError, RationalKernelsError
from rationalkernels.support.source import read_bytes

_SCRIPT = re.compile(r"\S+\s+(?:(?=\S*[/.])(?=\S*[A-Za-z])\S+:\d+|(?=.*(?:[/.]\w|ark:)).*\|)")
# The rest of the key's line, any lines of the lattice, and the empty line that ends it.
_TEXT_LATTICE = re.compile(rb"[ \t\r]*\n(?:[ \t]*\d[^\n]*\n)*+(?:[ \t\r]*\n|\Z)")


class _Entry(NamedTuple):
    line: int
    key: str
    offset: int


def read(document: Document) -> Corpus:
    """The lattices that the list points to, in its order. Each archive is loaded once."""
    document.require_on_disk("a Kaldi script")
    archives: dict[str, list[_Entry]] = {}
    for number, line in enumerate(document.text.split("\n"), 1):
        if not line.strip():
            continue
        key, location = [*line.strip().split(None, 1), ""][:2]
        place = f"{document.name}, line {number}"
        path, offset = (
            match.groups() if (match := re.fullmatch(r"(.+):([0-9]{1,18})", location)) else (location, 0)
        )
        if location.endswith("|") or location.startswith("|"):
            cure = "Run it yourself, and read its output: lattice-copy scp:FILE ark:- | rk ... -"
            document.reject_item(
                key, f"{place}: {excerpt(location)} is a command, which is never run. {cure}"
            )
        elif found := _found(path, document):
            archives.setdefault(found, []).append(_Entry(number, key, int(offset)))
        else:
            cure = "Paths count from the current folder, or else from that of the list."
            document.reject_item(key, f"{place}: there is no file {excerpt(path, 200)} for {key!r}. {cure}")
    parts = []
    lines = []
    for path, entries in archives.items():
        for corpus, kept in _read_archive(document, path, entries):
            parts.append(with_table(corpus, document.options.symbols))
            lines += [entry.line for entry in kept]
    return replace(concatenate(parts)[np.argsort(lines).astype(int)], source=document.name)


def _found(path: str, document: Document) -> str | None:
    """Where the listed file is. Only a regular file counts, since a pipe or a device could block for ever."""
    places = (path, os.path.join(os.path.dirname(document.path), path))
    return next((os.path.join(".", place) for place in places if os.path.isfile(place)), None)


def _read_archive(
    document: Document, path: str, entries: Sequence[_Entry]
) -> list[tuple[Corpus, list[_Entry]]]:
    """The binary and the text lattices that these entries point to, each with the entries that it holds."""
    try:
        data = read_bytes(path, document.limits.bytes)
    except RationalKernelsError as error:
        for entry in entries:
            document.reject_item(entry.key, error)
        return []
    archive = document.referenced_file(os.path.normpath(path), data)
    collector = FstCollector(archive)
    binary = []
    texts = []
    for entry in entries:
        at = entry.offset + 2 * data.startswith(b"\0B", entry.offset)
        if data.startswith(FST_MAGIC, at):
            collector.cursor.at = at
            collector.add(entry.key)
            binary.append(entry)
        elif lattice := _TEXT_LATTICE.match(data, at):
            texts.append((entry, entry.key.encode() + lattice[0]))
        else:
            document.reject_item(
                entry.key,
                f"{document.name}, line {entry.line}: no lattice begins at byte {entry.offset:,} of "
                f"{archive.name}. Is the archive cut short, or newer than the list?",
            )
    results = [(collector.corpus(), binary)]
    document.has_two_scores |= archive.has_two_scores
    if texts:
        joined = b"\n".join(text for _, text in texts)
        archive = document.referenced_file(f"{archive.name} (the entries that {document.name} lists)", joined)
        results.append((read_lines(archive, has_keys=True), [entry for entry, _ in texts]))
        document.has_two_scores |= archive.has_two_scores
    return [(corpus, _matched(document, corpus, asked)) for corpus, asked in results]


def _matched(document: Document, corpus: Corpus, entries: Sequence[_Entry]) -> list[_Entry]:
    """The entries that were not skipped, which come in the same order."""
    remaining = iter(entries)
    kept = [next((entry for entry in remaining if entry.key == key), None) for key in corpus.keys]
    if None in kept:
        raise InputError(f"{document.name}: does not agree with {corpus.source}. Is either damaged?")
    return [entry for entry in kept if entry]


FORMATS = [
    Format(
        name="scp",
        title="Kaldi script",
        read=read,
        content=lambda document: mostly(first_lines(document), _SCRIPT.fullmatch),
        endings=(".scp",),
        options=("symbols", "acoustic_scale", "lm_scale"),
        has_lattices=True,
        drops_fillers=True,
    )
]
