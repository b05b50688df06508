"""`Alphabet`: the `sigma` that a grammar is given, from which it builds its FSTs."""

import itertools
import math
import os
import unicodedata
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pynini

from rationalkernels.automata.fst import FstArrays, from_arrays
from rationalkernels.grammar.machine import ANOTHER, FIRST_NAMED, MARKER, OTHER
from rationalkernels.grammar.simplify import check_size
from rationalkernels.grammar.tables import read_string_map
from rationalkernels.support.errors import GrammarError
from rationalkernels.support.files import PathLike

OFFSET = 0x200000
"""Added to a machine's labels while its grammar runs. It lies beyond Unicode and pynini's generated labels,
so a Python string that pynini has turned into bytes unasked is never taken for a symbol."""


def normalized(name: str) -> str:
    """With composed accents, as the readers give symbols."""
    return unicodedata.normalize("NFC", name)


def one_step(ilabels: np.ndarray, olabels: np.ndarray, costs: np.ndarray | float = 0.0) -> pynini.Fst:
    """Two states, with an arc between them for each pair of labels."""
    zeros = np.zeros(len(ilabels), int)
    return from_arrays(FstArrays(0, zeros, ilabels, olabels, zeros + costs, zeros + 1, np.array([np.inf, 0])))


def _listed(symbols: Iterable[str]) -> Iterable[str]:
    if isinstance(symbols, str) and " " in symbols.strip():
        raise GrammarError(
            f"{symbols!r} may be words or characters. Give a list, such as {symbols.split()[:3]}."
        )
    return symbols


def _entry(entry: Any) -> tuple[str, str, float]:
    """An entry of a string map in any of pynini's forms, as its two sides and its cost."""
    match [entry] if isinstance(entry, str) else entry:
        case [str(left)]:
            return left, left, 0.0
        case [str(left), str(right)]:
            return left, right, 0.0
        case [str(left), str(right), Real() as cost] if float(cost) > -math.inf:
            return left, right, float(cost)
    raise GrammarError(
        f"{entry!r} is no entry of a string map. Write ('cards', 'card') or ('cards', 'card', 0.5)."
    )


class Usage(NamedTuple):
    """What a grammar has told its Alphabet."""

    names: tuple[str, ...]
    """The symbols and markers that it has named, in the order of their labels."""
    declared: tuple[str, ...] | None
    """The symbols given to `declare`, if it was called."""
    expected: tuple[str, ...]
    """The symbols given to `expect`."""
    is_complete: bool
    """False if a symbol was first named after `any` was used, so that `any` lacked it."""


class Alphabet:
    """All symbols: those that the grammar names, and every other one that an item may hold.

    Each FST is new, and has log64 arcs. A grammar may name a symbol after it has used `any`; the loader then
    runs it again with all its names known.
    """

    def __init__(self, names: Iterable[str] = ()) -> None:
        self._labels = {name: label for label, name in enumerate(names, OFFSET + FIRST_NAMED)}
        self._declared: tuple[str, ...] | None = None
        self._expected: dict[str, None] = {}
        self._first_seen: int | None = None  # how many symbols there were when all were first asked for

    def __call__(self, *symbols: str) -> pynini.Fst:
        """Accepts these symbols in a row: `sigma("credit", "card")`. With none, the empty string."""
        labels, states = self._find(symbols), np.arange(len(symbols))
        self.expect(name for name in symbols if " " in name.strip())  # Two words, most likely.
        final = np.append(np.full(len(symbols), np.inf), 0)
        return from_arrays(FstArrays(0, states, labels, labels, 0.0 * states, states + 1, final))

    @property
    def any(self) -> pynini.Fst:
        """Any one symbol, kept."""
        return one_step(labels := self._all(), labels)

    @property
    def skip(self) -> pynini.Fst:
        """Any one symbol, deleted."""
        return one_step(labels := self._all(), 0 * labels)

    @property
    def star(self) -> pynini.Fst:
        """Any string, kept."""
        return self.any.closure()

    @property
    def change(self) -> pynini.Fst:
        """Any one symbol, replaced by any different one."""
        return self.pairs({}, different=0.0)

    def one_of(self, symbols: Iterable[str]) -> pynini.Fst:
        """One of these symbols, kept. A string stands for its characters."""
        return one_step(labels := np.unique(self._find(_listed(symbols))), labels)

    def other_than(self, symbols: Iterable[str]) -> pynini.Fst:
        """Any one symbol but these, kept."""
        excluded = self._find(_listed(symbols))
        return one_step(labels := np.setdiff1d(self._all(), excluded), labels)

    def marker(self, name: str) -> pynini.Fst:
        """Writes a symbol of the grammar's own, which differs from all that items hold, and reads nothing."""
        return one_step(np.zeros(1, int), self._find([MARKER + name]))

    def string_map(self, entries: Mapping[str, str] | Iterable[Any]) -> pynini.Fst:
        """Replaces each left side by its right side. A side is symbols separated by spaces, or empty.

        As in pynini, an entry is `(left, right)`, `(left, right, cost)`, or one side that stays as it is. Of
        entries with the same sides, the cheapest counts, once.
        """
        costs: dict[tuple[tuple[int, int], ...], float] = {}
        for entry in entries.items() if isinstance(entries, Mapping) else _listed(entries):
            left, right, cost = _entry(entry)
            sides = (self._find(side.split()).tolist() for side in (left, right))
            steps = tuple(itertools.zip_longest(*sides, fillvalue=0)) or ((0, 0),)
            costs[steps] = min(cost, costs.get(steps, math.inf))
        arcs, states = [], 2
        for steps, cost in costs.items():
            path = [0, *range(states, states + len(steps) - 1), 1]
            states += len(steps) - 1
            arcs += [(path[k], *step, path[k + 1], 0 if k else cost) for k, step in enumerate(steps)]
        columns = np.array(arcs, float).reshape(-1, 5).T
        source, ilabel, olabel, target = columns[:4].astype(int)
        final = np.where(np.arange(states) == 1, 0, np.inf)
        return from_arrays(FstArrays(0, source, ilabel, olabel, columns[4], target, final))

    def string_file(self, path: PathLike) -> pynini.Fst:
        """The string map of a file with an entry on each line, its fields separated by tabs."""
        return self.string_map(read_string_map(os.fspath(path)))

    def pairs(
        self,
        costs: Mapping[tuple[str, str], float],
        same: float = np.inf,
        different: float = np.inf,
        delete: float = np.inf,
        insert: float = np.inf,
    ) -> pynini.Fst:
        """One edit, with its cost from the table, where "" stands for ε, and otherwise from the default for
        its kind. An infinite cost forbids it."""
        if self._declared:  # The table may go beyond the alphabet.
            known = {"", *self._declared}
            costs = {pair: cost for pair, cost in costs.items() if known.issuperset(map(normalized, pair))}
        listed = {name: int(self._find([name])[0]) if name else 0 for pair in costs for name in pair}
        symbols = self._all()
        check_size(len(costs) if different == np.inf else len(symbols) ** 2)
        left, right = np.meshgrid(*[symbols[: 0 if different == np.inf else None]] * 2)
        groups = [
            (
                *np.array([[listed[name] for name in pair] for pair in costs], int).reshape(-1, 2).T,
                [*costs.values()],
            ),
            (symbols, symbols, same),
            (symbols, 0, delete),
            (0, symbols, insert),
            (left.ravel(), right.ravel(), different),
        ]
        columns = zip(*(np.broadcast_arrays(*group) for group in groups), strict=True)
        ilabel, olabel, cost = map(np.concatenate, columns)
        first = np.unique(ilabel << 32 | olabel, return_index=True)[1]  # The earlier group prevails.
        first = first[cost[first] != np.inf]
        return one_step(ilabel[first], olabel[first], cost[first])

    def declare(self, symbols: Iterable[str]) -> None:
        """Closes the alphabet: items may hold only these symbols. A string stands for its characters, or for
        its words if it has spaces. Call it first."""
        if self._first_seen is not None:
            raise GrammarError("sigma.declare(...) comes after sigma was used. Call it first.")
        if not isinstance(symbols, Iterable):
            raise GrammarError(f"{symbols!r} is no alphabet. List its symbols, as in 'ACGT'.")
        if isinstance(symbols, str) and " " in symbols:
            symbols = symbols.split()
        symbols = list(symbols)
        self._find(symbols)
        self._declared = tuple(dict.fromkeys(map(normalized, symbols)))
        if not self._declared:
            raise GrammarError("the alphabet is empty. List its symbols, as in 'ACGT'.")

    def expect(self, symbols: Iterable[str]) -> None:
        """Asks for a warning about each of these symbols that no item holds."""
        self._expected.update(dict.fromkeys(map(normalized, symbols)))

    def usage(self) -> Usage:
        """Report what the grammar has named so far. The loader calls this; a grammar has no need to.

        Returns
        -------
        Usage
            The named, declared and expected symbols, and whether `any` has always included them all.

        Examples
        --------
        >>> Alphabet(["card"]).usage().names
        ('card',)
        """
        is_complete = bool(self._declared) or self._first_seen in (None, len(self._named()))
        return Usage(tuple(self._labels), self._declared, tuple(self._expected), is_complete)

    def _find(self, symbols: Iterable[str]) -> np.ndarray:
        labels = []
        for name in symbols:
            if not isinstance(name, str) or not name:
                raise GrammarError(f"{name!r} is no symbol. A symbol is a string that is not empty.")
            labels.append(self._labels.setdefault(normalized(name), OFFSET + FIRST_NAMED + len(self._labels)))
        return np.array(labels, int)

    def _named(self) -> list[int]:
        return [label for name, label in self._labels.items() if not name.startswith(MARKER)]

    def _all(self) -> np.ndarray:
        named = self._named()
        if self._first_seen is None:
            self._first_seen = len(named)
        return (
            self._find(self._declared)
            if self._declared
            else np.array([OFFSET + OTHER, OFFSET + ANOTHER, *named])
        )
