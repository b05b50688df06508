"""`StringForm`: how a transducer reads strings. A `Coding` lays strings out in that way, as a `CodedText`."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.corpus import Corpus, place
from rationalkernels.automata.graphs import Graphs, are_chains, offsets, owners, spans, view
from rationalkernels.automata.strands import COMPLEMENT
from rationalkernels.automata.symbols import EPSILON, Symbols
from rationalkernels.grammar.machine import Machine
from rationalkernels.support.errors import InputError

OWN = -1
"""The column of credits for the symbol that stands at a place."""


class StringForm(NamedTuple):
    """One term of a kernel, as a transducer on the items' own symbols."""

    machine: Machine
    both_strands: bool = False
    unknown: tuple[str, ...] = ()
    """Symbols at which a string is cut into pieces."""
    power: float = 1.0
    """To which its counts are raised."""
    is_scaled: bool = False
    """Whether each item's counts or values then have some factor."""


class CodedText(NamedTuple):
    """Item i is `code[first[i]:first[i+1]]`: its symbols and a 0, and then the same for its other strand, if any.

    An unknown symbol is 0 too. `origin` has each symbol's place among those of all items.
    """

    code: np.ndarray
    first: np.ndarray
    origin: np.ndarray
    is_mirrored: np.ndarray

    def pieces(self) -> Iterator[slice]:
        """The runs between zeros."""
        ends = np.flatnonzero(self.code == 0).tolist()
        return map(slice, [0, *(end + 1 for end in ends)], ends)


def string_lengths(graphs: Graphs) -> np.ndarray:
    """Return the number of each item's arcs that have a symbol."""
    return np.diff(offsets(graphs.label > 0)[graphs.first_arc[graphs.first_state]])


def require_strings(items: Corpus, need: str) -> None:
    """Raise InputError for an item that is not a single path. `need` says what needs strings."""
    if not are_chains(items.graphs):
        item = next(k for k in range(len(items)) if not are_chains(view(items.graphs, k, k + 1)))
        raise InputError(f"{place(items, item)} is not one string, which {need}. Use --best-path.")


class Coding:
    """One table for the symbols of some corpora, for substitutes, and for the complements of both."""

    def __init__(self, form: StringForm, tables: Sequence[Symbols], substitutes: Sequence[str]) -> None:
        names = {name for table in tables for name in table.names[1:]}.union(substitutes)
        if form.both_strands:
            names |= {COMPLEMENT.get(name, name) for name in names}
        self.form = form
        self.strands = 1 + form.both_strands
        self.symbols = Symbols([EPSILON, *sorted(names - set(form.unknown))])
        self.machine = form.machine.facing(tables[0])
        self.substitutes = self.codes(substitutes)
        self.partner = self.codes([COMPLEMENT.get(name, name) for name in self.symbols.names])

    def codes(self, names: Sequence[str]) -> np.ndarray:
        """The code of each name, which is 0 for an unknown symbol."""
        kind = np.uint8 if len(self.symbols) <= 256 else np.int32
        return np.array([self.symbols.labels.get(name, 0) for name in names], kind)

    def text(self, strings: Corpus) -> CodedText:
        """Lay out items that are single paths."""
        label = strings.graphs.label
        return self.laid_out(
            self.codes(strings.symbols.names)[label[label > 0]], string_lengths(strings.graphs)
        )

    def laid_out(self, codes: np.ndarray, lengths: np.ndarray) -> CodedText:
        """Lay out strings, given all their codes in a row."""
        first = offsets(self.strands * (lengths + 1))
        text = CodedText(
            np.zeros(first[-1], codes.dtype), first, np.zeros(first[-1], int), np.zeros(first[-1], bool)
        )
        forward = spans(first[:-1], lengths)
        text.code[forward] = codes
        text.origin[forward] = np.arange(len(codes))
        if self.form.both_strands:
            backward = (first[:-1] + first[1:] - 2)[owners(offsets(lengths))] - forward
            text.code[backward] = self.partner[codes]
            text.origin[backward] = np.arange(len(codes))
            text.is_mirrored[backward] = True
        return text
