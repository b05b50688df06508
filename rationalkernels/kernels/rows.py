"""`KnownFeatures`: a few items' features, in the columns of a model or an index, with little work for each call.

`Kernel.counts` finds the features of a corpus, however large or extreme. For one item, its precautions take a hundred
times as long as the counting. So a class that defines `counts` may also define `row_counter(terms)`, which prepares all
that does not depend on the items, and returns a `RowCounter`. The other functions here are the steps that those take.

A `RowCounter` serves the usual items only, and raises `Unusual` for the rest. `counts` then takes over, with its
logarithms, its other engines and its messages.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rationalkernels.automata.corpus import Corpus, compacted
from rationalkernels.automata.utf8 import check_one_encoding
from rationalkernels.engines.counts import Trie
from rationalkernels.engines.features import counting, rules
from rationalkernels.engines.features.lookup import FULL, Lookup, counted_rows, is_moderate
from rationalkernels.engines.gram import EngineOptions
from rationalkernels.engines.rewriting import word_counter
from rationalkernels.grammar.machine import Machine
from rationalkernels.kernels.feature_matrix import FeatureNames, SparseRows, by_rows
from rationalkernels.support.jit import hot

if TYPE_CHECKING:
    from rationalkernels.kernels.base import Kernel

_ROOM_PER_ARC = 64  # Pages that are never written take no memory.
_MOST_ROOM = 1 << 23

RowCounter = Callable[[Corpus], SparseRows]
"""From `compacted` items to new rows of their features. An unknown one has a column beyond the known, of its own."""


class Unusual(Exception):
    """Only `Kernel.counts` can count these features."""


class KnownTerm(NamedTuple):
    """The known features of one term of a kernel."""

    trie: Trie
    lookup: Lookup

    @staticmethod
    def of(trie: Trie, columns: np.ndarray, unknown: int, terms: int = 1) -> "KnownTerm":
        """See `Lookup` for the last three."""
        return KnownTerm(trie, Lookup(trie.children, trie.symbol, columns, unknown, terms))


class KnownFeatures:
    """The features `names` of a kernel. Any number of threads may ask for `rows` at once."""

    def __init__(self, kernel: "Kernel", names: FeatureNames) -> None:
        self._kernel = kernel
        self._names = names
        self._counter: RowCounter | None = None
        count = len(names.tries)
        terms = [
            KnownTerm.of(trie, names.columns_in(term), len(names) + term, count)
            for term, trie in enumerate(names.tries)
        ]
        if count == len(kernel.feature_terms()):
            with suppress(Unusual):
                self._counter = row_counter(kernel, iter(terms))

    def __reduce__(self) -> tuple[type, tuple["Kernel", FeatureNames]]:
        return KnownFeatures, (self._kernel, self._names)

    def rows(self, items: Corpus) -> SparseRows:
        """All of each item's features. Those that are not among the names have columns beyond theirs."""
        if self._counter:
            try:
                own = compacted(items)
                rows = self._counter(own)
                check_one_encoding(own)
                return rows
            except Unusual:
                pass
        problem = self._kernel.row_problem(items, EngineOptions(jobs=1), expect=False)
        counts = self._kernel.counts(problem)
        counts.warn_of_lost_values(problem.items)
        columns = self._names.columns_of(counts.tries)
        first, column, value = by_rows(counts, np.where(columns < 0, np.int32(len(self._names)), columns))
        return SparseRows(first, column.view(np.uint32), value)


def row_counter(kernel: "Kernel", terms: Iterator[KnownTerm]) -> RowCounter:
    """The kernel's own, which takes its terms from the front of `terms`. One that another `counts` outdates is not."""
    owner = next(kind for kind in type(kernel).__mro__ if "counts" in vars(kind))
    if "row_counter" not in vars(owner):
        raise Unusual
    counter: RowCounter = vars(owner)["row_counter"](kernel, terms)
    return counter


def of_machine(machine: Machine) -> Callable[[Corpus, KnownTerm], SparseRows]:
    """The function that counts a compiled counter's features, and looks them up in a term."""
    if rules.obstacle(machine) or rules.too_large(machine) or not counting.has_moderate_weights(machine):
        raise Unusual
    tables = rules.rules_of(machine)
    states = machine.states
    allowed = None if machine.alphabet is None else frozenset(machine.alphabet)
    needs_no_epsilons = not machine.arcs.ilabel.all()

    def count(items: Corpus, term: KnownTerm) -> SparseRows:
        symbols = items.symbols
        if machine.facing(symbols) is not machine or not (
            allowed is None or allowed.issuperset(symbols.labels)
        ):
            raise Unusual
        if needs_no_epsilons and not items.graphs.label.all():
            raise Unusual
        *alphabet, names = counting.alphabet_of(machine, symbols)
        known = term.trie.symbols
        own = np.array([known.get(name, -1) for name in names], np.int32)
        room = _ROOM_PER_ARC * (len(items.graphs.label) + len(items.keys))
        while room <= _MOST_ROOM:
            first, column, value = rows = _empty_rows(len(items.keys) + 1, room)
            size = counted_rows(items.graphs, (*alphabet, own), tables, states, term.lookup, rows)
            if size >= 0:
                return SparseRows(first[:-1], column[:size], value[:size])
            room = 4 * room if size == FULL and room else _MOST_ROOM + 1
        raise Unusual

    return count


def _empty_rows(count: int, room: int) -> SparseRows:
    """Compiled code that returned new arrays would import Numba, so it fills these."""
    return SparseRows(np.zeros(count + 1, np.int64), np.empty(room, np.uint32), np.empty(room))


def flat_trie(names: Sequence[str]) -> Trie:
    """The trie whose features are these symbols, which are sorted. Node k + 1 is the k-th."""
    return Trie(np.zeros(len(names) + 1, np.int32), np.arange(len(names) + 1), ["", *names])


def columns_of(term: KnownTerm, features: Trie) -> np.ndarray:
    """The column of each node of a trie, but for its root."""
    nodes = term.trie.find(features)[1:]
    known = np.where(nodes < 0, -1, term.lookup.column[nodes])
    unknown = term.lookup.unknown + term.lookup.terms * np.arange(len(nodes))
    return np.where(known < 0, unknown, known).astype(np.uint32)


def of_words() -> RowCounter:
    """Counts each word, in the column of its place in the items' table, counted from 0."""
    count = of_machine(word_counter())

    def counted(items: Corpus) -> SparseRows:
        words = items.symbols.names[1:]
        return count(
            items, KnownTerm.of(flat_trie(words), np.arange(-1, len(words), dtype=np.int32), len(words))
        )

    return counted


def moderate(rows: SparseRows) -> SparseRows:
    """The same rows, if their counts are all moderate."""
    if not _raise(rows.value, 1.0, 1.0):
        raise Unusual
    return rows


def changed(counter: RowCounter, power: float = 1.0, factor: float = 1.0) -> RowCounter:
    """Each count raised to a power, with its sign kept, and then multiplied by a factor."""
    power = float(power)

    def count(items: Corpus) -> SparseRows:
        rows = counter(items)
        if not _raise(rows.value, power, factor):
            raise Unusual
        return rows

    return count


@hot
def _raise(value: np.ndarray, power: float, factor: float) -> bool:
    """Change the values in place, and return whether they stay moderate. Most counts of a string are 1."""
    for k in range(len(value)):
        if power != 1 and value[k] != 1:
            value[k] = math.copysign(abs(value[k]) ** power, value[k])
        value[k] *= factor
        if not is_moderate(value[k]):
            return False
    return True


def normalized(counter: RowCounter) -> RowCounter:
    """Each row scaled to a length of 1, unless it is empty."""

    def count(items: Corpus) -> SparseRows:
        rows = counter(items)
        if not _normalize(rows.first, rows.value):
            raise Unusual
        return rows

    return count


@hot
def _normalize(first: np.ndarray, value: np.ndarray) -> bool:
    """Change the values in place, and return whether they stay moderate."""
    for row in range(len(first) - 1):
        square = 0.0
        for k in range(first[row], first[row + 1]):
            square += value[k] * value[k]
        for k in range(first[row], first[row + 1]):
            value[k] /= math.sqrt(square)
            if not is_moderate(value[k]):
                return False
    return True


def beside(first: RowCounter, second: RowCounter) -> RowCounter:
    """Each item's features of the first, and then those of the second."""

    def count(items: Corpus) -> SparseRows:
        left = first(items)
        right = second(items)
        both = _empty_rows(len(items), len(left.value) + len(right.value))
        _interleave(left, right, both)
        return both

    return count


@hot
def _interleave(left: SparseRows, right: SparseRows, both: SparseRows) -> None:
    size = 0
    for row in range(len(both.first) - 1):
        for part in (left, right):
            for k in range(part.first[row], part.first[row + 1]):
                both.column[size] = part.column[k]
                both.value[size] = part.value[k]
                size += 1
        both.first[row + 1] = size


def product(left: SparseRows, right: SparseRows) -> SparseRows:
    """The matrix product. Each column of `left` must be a row of `right`."""
    distinct, local = np.unique(right.column, return_inverse=True)
    first, column, value = result = _empty_rows(len(left.first) - 1, np.diff(right.first)[left.column].sum())
    _multiply(left, right._replace(column=local), np.zeros(len(distinct), np.int64), result)
    return moderate(SparseRows(first, distinct[column[: first[-1]]], value[: first[-1]]))


@hot
def _multiply(left: SparseRows, right: SparseRows, latest: np.ndarray, result: SparseRows) -> None:
    """Gustavson's algorithm. `latest` has 1 + each column's last entry, which is this row's if it is late enough."""
    size = 0
    for row in range(len(result.first) - 1):
        for k in range(left.first[row], left.first[row + 1]):
            for j in range(right.first[left.column[k]], right.first[left.column[k] + 1]):
                column = right.column[j]
                if latest[column] <= result.first[row]:
                    result.column[size] = column
                    result.value[size] = 0
                    size += 1
                    latest[column] = size
                result.value[latest[column] - 1] += left.value[k] * right.value[j]
        result.first[row + 1] = size
