"""The format `text`: one item per line, whose key is its line number. Tables use `from_lines` too."""

import re

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.graphs import Graphs, arc_counts, chains, take
from rationalkernels.automata.symbols import EPSILON, Symbols
from rationalkernels.formats.cuts import LINES
from rationalkernels.formats.document import Document
from rationalkernels.formats.format import Format
from rationalkernels.formats.scanning.spans import Text
from rationalkernels.formats.sniffing import HEAD_BYTES
from rationalkernels.formats.strings import from_strings
from rationalkernels.support.errors import warn

# The scanner splits at every ASCII control and space. `str.split` keeps these controls, and knows more spaces.
_CONTROLS = bytes([*range(9), *range(14, 28)])
_OTHER_SPACES = re.compile(r"[\x85\xa0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000]")
_HEADER = re.compile(rb"(?i) *(texts?|sentences?|transcripts?) *\n\S+ \S")
_NUMBERED = re.compile(
    rb"(?: *0 .*\n)?" + b"".join(rb" *%d +[^\d\s].*(?:\n|$)" % number for number in (1, 2, 3, 4))
)


def from_lines(document: Document, data: bytes) -> tuple[Graphs, Symbols]:
    """An item for each line of `data`, even an empty one."""
    tokens = document.options.tokens or "words"
    if tokens == "chars" or len(data.translate(None, _CONTROLS)) < len(data):
        lines = data.decode().removesuffix("\n").split("\n")
        is_whole = document.as_written and document.format == "text"
        return from_strings([line if is_whole and line.strip() else line.strip() for line in lines], tokens)
    text = Text(document, data if data.isascii() else _OTHER_SPACES.sub(" ", data.decode()).encode())
    fields = text.fields()
    words, index = text.distinct(fields.span)
    return chains(index + 1, np.diff(fields.first)), Symbols([EPSILON, *words])


def read(document: Document) -> Corpus:
    """One item per line. Empty lines are skipped unless `keep_empty` is set."""
    graphs, symbols = from_lines(document, document.utf8)
    sizes = arc_counts(graphs)
    kept = np.flatnonzero(sizes + document.options.keep_empty)
    if not document.options.format and _HEADER.match(document.utf8, 0, 200):
        warn(f"{document.name}, line 1: is read as an item. If it is a header, give --format tsv.")
    if len(kept) and (skipped := kept[-1] + 1 - len(kept)):
        warn(
            f"{document.name}, line {np.argmin(sizes) + 1}: is empty, so it is not an item. "
            f"In all, {skipped:,} {'is' if skipped == 1 else 'are'} skipped. Keys stay line numbers; "
            "--keep-empty makes items of empty lines, and --documents one item of the whole file."
        )
    if not document.options.format and _NUMBERED.match(document.utf8, 0, HEAD_BYTES):
        warn(
            f"{document.name}: its lines begin with numbers in a row, which are read as words. "
            "If they are keys, give --key-column 1; if not, --format text."
        )
    graphs = graphs if len(kept) == len(sizes) else take(graphs, kept)
    return Corpus(document.numbered_keys((kept + 1).tolist()), graphs, symbols, document.name)


FORMATS = [
    Format(
        name="text",
        title="plain text",
        read=read,
        guess=lambda _: True,
        options=("keep_empty",),
        cuts=lambda _: LINES,
    )
]
