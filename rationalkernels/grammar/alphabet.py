"""`Alphabet` is the `sigma` that a grammar receives, and from which it builds its FSTs."""

import itertools
import math
import os
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pynini

from rationalkernels.automata.fst import FstArrays, from_arrays
from rationalkernels.automata.graphs import unique
from rationalkernels.automata.symbols import normalized
from rationalkernels.grammar.machine import ANOTHER, FIRST_NAMED, MARKER, OTHER
from rationalkernels.grammar.semirings import Semiring
from rationalkernels.grammar.simplify import check_size, select
from rationalkernels.grammar.substitutions import with_default_substitution
from rationalkernels.grammar.tables import read_string_map
from rationalkernels.support.errors import GrammarError
from rationalkernels.support.files import PathLike

OFFSET = 0x200000
"""Added to a machine's labels while its grammar runs. It lies beyond Unicode and pynini's generated labels,
so the bytes of a Python string are never mistaken for symbols."""
MAX_DENSE_SYMBOLS = 300
"""Up to this many symbols, every substitution has an arc of its own."""
_MAX_DENSE_FACTOR = 8
"""So it has where that makes no more than this many arcs for each listed pair."""


def one_step(ilabels: np.ndarray, olabels: np.ndarray, costs: np.ndarray | float = 0.0) -> pynini.Fst:
    """Return an FST of two states, with an arc between them for each pair of labels."""
    return from_arrays(_parallel_arcs(ilabels, olabels, costs))


def _parallel_arcs(ilabels: np.ndarray, olabels: np.ndarray, costs: np.ndarray | float) -> FstArrays:
    zeros = np.zeros(len(ilabels), int)
    return FstArrays(0, zeros, ilabels, olabels, zeros + costs, zeros + 1, np.array([np.inf, 0]))


def _listed(symbols: Iterable[str]) -> Iterable[str]:
    """Refuse a string that could mean either its words or its characters."""
    if isinstance(symbols, str) and " " in symbols.strip():
        raise GrammarError(
            f"{symbols!r} may be words or characters. Give a list, such as {symbols.split()[:3]}."
        )
    return symbols


def _entry(entry: Any) -> tuple[Any, Any, float]:
    """Return the two sides and the cost of a string map's entry, given in any of pynini's forms."""
    match [entry] if isinstance(entry, str) else entry:
        case [str(left)]:
            return left, left, 0.0
        case [str() | list() as left, str() | list() as right]:
            return left, right, 0.0
        case [str() | list() as left, str() | list() as right, Real() as cost] if float(cost) > -math.inf:
            return left, right, float(cost)
    raise GrammarError(
        f"{entry!r} is not an entry of a string map. Write ('cards', 'card') or ('cards', 'card', 0.5)."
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

    A grammar receives one as `sigma`. Each FST that it returns is new, and has log64 arcs. A grammar may name a
    symbol after it has used `any`; the loader then runs it again with all its names known.
    A symbol is a string that is not empty, and anything else raises `GrammarError`.

    Parameters
    ----------
    names : iterable of str, optional
        The symbols that are known from the start.
    semiring : Semiring, optional
        The grammar's semiring. Knowing it makes a large table of `pairs` take fewer arcs.

    Examples
    --------
    >>> sigma = Alphabet()
    >>> sigma.declare("ACGT")
    >>> [fst.num_arcs(0) for fst in (sigma.any, sigma.other_than("A"), sigma.change)]
    [4, 3, 12]
    >>> sigma.pairs({("A", "G"): 0.5}, same=0).num_arcs(0)
    5
    >>> (sigma("A", "C") + sigma.skip).arc_type()
    'log64'
    """

    def __init__(self, names: Iterable[str] = (), semiring: Semiring | None = None) -> None:
        self._semiring = semiring
        self._labels = {name: label for label, name in enumerate(names, OFFSET + FIRST_NAMED)}
        self._declared: tuple[str, ...] | None = None
        self._expected: dict[str, None] = {}
        # The number of named symbols when `any` or the like was first used.
        self._named_at_first_use: int | None = None

    def __call__(self, *symbols: str) -> pynini.Fst:
        """Accept these symbols in a row, or with none the empty string."""
        labels = self._find(symbols)
        states = np.arange(len(symbols))
        self.expect(name for name in symbols if " " in name.strip())  # Probably meant as two words.
        final = np.append(np.full(len(symbols), np.inf), 0)
        return from_arrays(FstArrays(0, states, labels, labels, 0.0 * states, states + 1, final))

    @property
    def any(self) -> pynini.Fst:
        """Any one symbol, kept."""
        labels = self._all()
        return one_step(labels, labels)

    @property
    def skip(self) -> pynini.Fst:
        """Any one symbol, deleted."""
        labels = self._all()
        return one_step(labels, 0 * labels)

    @property
    def star(self) -> pynini.Fst:
        """Any string, kept."""
        return self.any.closure()

    @property
    def change(self) -> pynini.Fst:
        """Any one symbol, replaced by any different one.

        It has one path per pair of symbols, and raises `LimitError` if those are too many.
        """
        return self.pairs({}, different=0.0)

    def one_of(self, symbols: Iterable[str]) -> pynini.Fst:
        """Accept one of these symbols.

        A single string stands for its characters, and is refused if it has several words.
        """
        labels = unique(self._find(_listed(symbols)))
        return one_step(labels, labels)

    def other_than(self, symbols: Iterable[str]) -> pynini.Fst:
        """Accept any one symbol except these, which are given as to `one_of`."""
        excluded = self._find(_listed(symbols))
        labels = np.setdiff1d(self._all(), excluded)
        return one_step(labels, labels)

    def marker(self, name: str) -> pynini.Fst:
        """Write a symbol that no item holds and `any` does not read.

        `name` stands for it in features and drawings, and differs from a word of the same name.
        """
        return one_step(np.zeros(1, int), self._find([MARKER + name]))

    def string_map(self, entries: Mapping[str, str] | Iterable[Any]) -> pynini.Fst:
        """Replace the left side of an entry by its right side.

        As in pynini, an entry is `(left, right)`, `(left, right, cost)`, or one side that stays as it is. A side is
        symbols separated by spaces, or a list of symbols, and may be empty. Each entry has one path, but of entries
        with the same sides, only the cheapest counts.
        """
        costs: dict[tuple[tuple[int, int], ...], float] = {}
        for entry in entries.items() if isinstance(entries, Mapping) else _listed(entries):
            left, right, cost = _entry(entry)
            sides = (
                self._find(side.split() if isinstance(side, str) else side).tolist() for side in (left, right)
            )
            steps = tuple(itertools.zip_longest(*sides, fillvalue=0)) or ((0, 0),)
            costs[steps] = min(cost, costs.get(steps, math.inf))
        arcs = []
        states = 2  # 0 is the start and 1 the end. Each entry is a path between them.
        for steps, cost in costs.items():
            path = [0, *range(states, states + len(steps) - 1), 1]
            states += len(steps) - 1
            for k, (read, written) in enumerate(steps):
                arcs.append((path[k], read, written, path[k + 1], cost if k == 0 else 0))
        columns = np.array(arcs, float).reshape(-1, 5).T
        source, ilabel, olabel, target = columns[:4].astype(int)
        final = np.where(np.arange(states) == 1, 0, np.inf)
        return from_arrays(FstArrays(0, source, ilabel, olabel, columns[4], target, final))

    def string_file(self, path: PathLike) -> pynini.Fst:
        """Read a string map from a file.

        It has one entry per line, as in `string_map`, with tabs between its fields. `#` begins a comment line.
        """
        return self.string_map(read_string_map(os.fspath(path)))

    def pairs(
        self,
        costs: Mapping[tuple[str, str], float],
        same: float = np.inf,
        different: float = np.inf,
        delete: float = np.inf,
        insert: float = np.inf,
    ) -> pynini.Fst:
        """Make one edit: keep, replace, delete or insert a symbol.

        `costs` has the costs of single edits, where "" stands for no symbol. The other arguments give the cost of
        each kind of edit where `costs` does not list it. An infinite cost forbids the edit.

        There is one arc per allowed edit, and `LimitError` is raised if those are too many. Beyond 300 symbols, a
        substitution at the cost `different` takes two arcs that many pairs share. A cheaper pair may then have two
        paths, whose weights add up to its own.
        """
        if self._declared:  # The table may go beyond the alphabet.
            known = {"", *self._declared}
            costs = {pair: cost for pair, cost in costs.items() if known.issuperset(map(normalized, pair))}
        names = [name for name in dict.fromkeys(itertools.chain.from_iterable(costs)) if name]
        listed = {"": 0, **dict(zip(names, self._find(names).tolist(), strict=True))}
        symbols = self._all()
        is_sparse = different < np.inf and len(symbols) ** 2 > max(
            MAX_DENSE_SYMBOLS**2, _MAX_DENSE_FACTOR * len(costs)
        )
        replaceable = symbols[:0] if different == np.inf or is_sparse else symbols
        check_size(max(len(costs), len(replaceable) ** 2))
        left, right = np.meshgrid(replaceable, replaceable)
        table = np.array([[listed[name] for name in pair] for pair in costs], int).reshape(-1, 2)
        groups: list[tuple[Any, Any, Any]] = [
            (table[:, 0], table[:, 1], list(costs.values())),
            (symbols, symbols, same),
            (symbols, 0, delete),
            (0, symbols, insert),
            (left.ravel(), right.ravel(), different),
        ]
        columns = zip(*(np.broadcast_arrays(*group) for group in groups), strict=True)
        ilabel, olabel, cost = map(np.concatenate, columns)
        first = np.unique(ilabel << 32 | olabel, return_index=True)[1]  # The earlier group wins.
        edits = _parallel_arcs(ilabel[first], olabel[first], cost[first])
        if not is_sparse:
            return from_arrays(select(edits, edits.cost != np.inf))
        stand_ins = 0 if self._declared else 2
        return from_arrays(with_default_substitution(edits, symbols, stand_ins, different, self._semiring))

    def declare(self, symbols: Iterable[str]) -> None:
        """Close the alphabet, so that items may hold only these symbols. Call it first.

        A single string stands for its characters, or for its words if it has spaces.
        """
        if self._named_at_first_use is not None:
            raise GrammarError("sigma.declare(...) comes after sigma was used. Call it first.")
        if not isinstance(symbols, Iterable):
            raise GrammarError(f"{symbols!r} is not an alphabet. List its symbols, as in 'ACGT'.")
        if isinstance(symbols, str) and " " in symbols:
            symbols = symbols.split()
        symbols = list(symbols)
        self._find(symbols)
        self._declared = tuple(dict.fromkeys(map(normalized, symbols)))
        if not self._declared:
            raise GrammarError("the alphabet is empty. List its symbols, as in 'ACGT'.")

    def expect(self, symbols: Iterable[str]) -> None:
        """Ask for a warning about each of these symbols that no item holds."""
        self._expected.update(dict.fromkeys(map(normalized, symbols)))

    def usage(self) -> Usage:
        """Report what the grammar has named so far. The loader calls this; a grammar has no need to."""
        is_complete = bool(self._declared) or self._named_at_first_use in (None, len(self._named()))
        return Usage(tuple(self._labels), self._declared, tuple(self._expected), is_complete)

    def _find(self, symbols: Iterable[str]) -> np.ndarray:
        """Return the labels of these symbols, and give each new symbol the next label."""
        labels = []
        for name in symbols:
            if not isinstance(name, str) or not name:
                raise GrammarError(f"{name!r} is not a symbol. A symbol is a string that is not empty.")
            labels.append(self._labels.setdefault(normalized(name), OFFSET + FIRST_NAMED + len(self._labels)))
        return np.array(labels, int)

    def _named(self) -> list[int]:
        """Return the labels of the named symbols, without the markers."""
        return [label for name, label in self._labels.items() if not name.startswith(MARKER)]

    def _all(self) -> np.ndarray:
        """Return the labels that `any` reads."""
        named = self._named()
        if self._named_at_first_use is None:
            self._named_at_first_use = len(named)
        if self._declared:
            return self._find(self._declared)
        return np.array([OFFSET + OTHER, OFFSET + ANOTHER, *named])
