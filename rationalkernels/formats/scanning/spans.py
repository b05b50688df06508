"""`Text`: a document prepared for the scanners. It turns their spans into words, numbers and line numbers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.symbols import Symbols
from rationalkernels.formats.document import Document, excerpt
from rationalkernels.formats.naming import EPSILONS, symbols_of
from rationalkernels.formats.scanning import matching
from rationalkernels.formats.scanning import scanners as scanning
from rationalkernels.formats.scanning.scanners import LENGTH_BITS, LONGEST_WORD, ItemBounds
from rationalkernels.support.jit import hot

_PIECE = 1 << 18
_NO_WORDS = frozenset({"", *(name.lower() for name in EPSILONS)})


def is_epsilon(word: str) -> bool:
    """Whether this stands for no word at all, in either case, since tools such as SRILM lower all words."""
    return word.lower() in _NO_WORDS


class Fields(NamedTuple):
    """Line k, from 0, has the spans `span[first[k]:first[k+1]]`."""

    span: np.ndarray
    first: np.ndarray


class Text:
    """A document's UTF-8, ending in a line end. `is_ended` says whether the file itself had one."""

    def __init__(self, document: Document, data: bytes | None = None) -> None:
        """`data` stands in for the document's text, and has the same lines."""
        data = document.utf8 if data is None else data
        self.name = document.name
        self.is_ended = data.rstrip(b" \t").endswith(b"\n") if data[-1:] in b" \t" else data.endswith(b"\n")
        self.data = data if data.endswith(b"\n") else data + b"\n"
        self.bytes = np.frombuffer(self.data, np.uint8)
        self._eights = matching.eights_of(self.data)
        self._counted = (0, 1)

    def count(self, mark: str) -> int:
        """How often an ASCII character occurs; several times faster than `bytes.count`."""
        pieces = (self.bytes[at : at + _PIECE] for at in range(0, len(self.bytes), _PIECE))
        return sum(int(np.count_nonzero(piece == ord(mark))) for piece in pieces)

    def line_at(self, offset: int) -> str:
        """The line that holds this byte, trimmed."""
        begin = self.data.rfind(b"\n", 0, offset) + 1
        return self.data[begin : self.data.find(b"\n", offset)].decode().strip()

    def place(self, offset: int) -> str:
        """The line that holds a byte, as messages name it. Counts on from the last one asked for."""
        begin, line = self._counted if self._counted[0] <= offset else (0, 1)
        self._counted = offset, line + self.data.count(b"\n", begin, offset)
        return f"{self.name}, line {self._counted[1]}"

    def quote(self, offset: int) -> str:
        """The place and the text of the line that holds this byte, for a message."""
        return f"{self.place(offset)}: {excerpt(self.line_at(offset), 60)}"

    def word(self, span: int) -> str:
        """The text of one span."""
        begin = span >> LENGTH_BITS
        return self.data[begin : begin + (span & LONGEST_WORD)].decode(errors="replace")

    def fields(self) -> Fields:
        """All lines, split at white space."""
        span = np.empty(len(self.data) // 2, np.int64)
        first = np.empty(self.count("\n") + 1, np.int64)
        scanning.scan_fields(self.bytes, span, first)
        return Fields(span[: first[-1]], first)

    def reals(self, spans: np.ndarray) -> np.ndarray:
        """NaN where a span is not a number."""
        values = np.empty(len(spans))
        scanning.scan_reals(self.bytes, np.ascontiguousarray(spans), values)
        return values

    def equals(self, spans: np.ndarray, word: bytes) -> np.ndarray:
        """Which spans spell `word`."""
        marks = np.empty(len(spans), bool)
        wanted = matching.eights_of(word)
        matching.mark_equal(self._eights, np.ascontiguousarray(spans), wanted, len(word), marks)
        return marks

    def distinct(self, spans: np.ndarray) -> tuple[list[str], np.ndarray]:
        """The distinct words in order of appearance, and the index of each span among them."""
        index = np.empty(len(spans), np.int32)
        spans = np.ascontiguousarray(spans)
        room = 1 << min(len(spans).bit_length(), 15)
        count = -1
        while count < 0:
            seen = np.empty((room, 2), np.int64)
            slots = np.zeros(4 * room, np.int32)
            count = matching.number_distinct(self._eights, spans, slots, seen, index)
            room *= 8
        begins = seen[:count, 0] >> LENGTH_BITS
        lengths = seen[:count, 0] & LONGEST_WORD
        places = zip(begins.tolist(), (begins + lengths).tolist(), strict=True)
        return [self.data[begin:end].decode(errors="replace") for begin, end in places], index

    def labels(
        self, spans: np.ndarray, spelling: Callable[[str], str] | None = None, may_be_integers: bool = False
    ) -> tuple[Symbols, np.ndarray]:
        """Words on arcs as labels. If they may be integers and all are, they are bare, and 0 is ε."""
        words, index = self.distinct(spans)
        words = list(map(spelling, words)) if spelling else words
        if may_be_integers and all(word.isascii() and word.isdecimal() and len(word) < 10 for word in words):
            symbols, relabeling = symbols_of((word.lstrip("0") or None for word in words), numbered=True)
        else:
            symbols, relabeling = symbols_of(None if is_epsilon(word) else word for word in words)
        _relabel(index, relabeling)
        return symbols, index


@hot
def _relabel(label: np.ndarray, relabeling: np.ndarray) -> None:
    for k in range(len(label)):
        label[k] = relabeling[np.uint32(label[k])]


def pick_spans(span: np.ndarray, begin: np.ndarray, sizes: np.ndarray, step: int = 1) -> np.ndarray:
    """`sizes[k]` spans from `begin[k]` on, for each k in turn."""
    out = np.empty(sizes.sum(), np.int64)
    _pick(span, begin, sizes, step, out)
    return out


@hot
def _pick(span: np.ndarray, begin: np.ndarray, sizes: np.ndarray, step: int, out: np.ndarray) -> None:
    done = 0
    for run in range(len(begin)):
        for k in range(sizes[run]):
            out[np.uint64(done + k)] = span[np.uint64(begin[run] + k * step)]
        done += sizes[run]


def offset(span: int) -> int:
    """The byte at which a span begins."""
    return int(span) >> LENGTH_BITS


def new_bounds(most: int) -> ItemBounds:
    """Room for a scanner to record up to `most` lattices."""
    return ItemBounds(*(np.empty(most + 2, np.int64) for _ in ItemBounds._fields))


def filled_rows(bounds: ItemBounds, items: int) -> ItemBounds:
    """The rows that a scanner filled. The offsets keep their extra row."""
    at, fault, first_arc, first_node, start, states = (column[: items + 1] for column in bounds)
    return ItemBounds(at, fault[:-1], first_arc, first_node, start[:-1], states[:-1])
