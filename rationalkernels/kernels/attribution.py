"""`arc_contributions`: spreads each feature's contribution over the arcs on which it was counted.

A feature's expected count is a sum over its occurrences, which are the paths of X∘T that write it. Each
occurrence gets its share of the contribution, and passes it on in equal parts to the arcs whose symbols it
keeps. A forward and a backward pass over X∘T∘(the trie of the features) do so for any counter T. What a
rewritten item's arcs receive goes back to the arcs of the words that they were made from.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rationalkernels.automata.composition import traced
from rationalkernels.automata.corpus import Corpus, compacted, place
from rationalkernels.automata.fst import FstArrays
from rationalkernels.automata.symbols import Symbols
from rationalkernels.automata.utf8 import byte_name
from rationalkernels.automata.weights import unit_weight
from rationalkernels.grammar.loading.compiled import reads_bytes
from rationalkernels.grammar.machine import FIRST_NAMED, MARKER, OTHER, Machine
from rationalkernels.grammar.words import WordRewrite, WordTable
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.feature_matrix import Contributions, FeatureNames
from rationalkernels.support.errors import InputError

Feature = tuple[str, ...]
_MASK = MARKER + "_"
"""What grammars write for a symbol that they hide."""


class _State(NamedTuple):
    """A state of X∘T∘trie."""

    lattice: int
    written: Feature
    counter: int
    kept: int
    """How many of the lattice's symbols the feature has kept so far."""
    after_epsilon: bool
    """The counter's own ε-moves come before the lattice's, so that no path is counted twice."""


class _Move(NamedTuple):
    to: _State
    weight: float
    credited: int
    """The lattice's arc whose symbol is kept, or −1."""


def arc_contributions(kernel: Kernel, item: Corpus, names: FeatureNames, parts: np.ndarray) -> np.ndarray:
    """Each arc's share of `parts`, which has an entry or a row for each of `names`.

    A feature that keeps no symbol, or that belongs to a field, is credited to no arc. Raises InputError if the one
    lattice in `item` is cyclic, or becomes so by a rewrite.
    """
    by_term: list[Contributions] = [{} for _ in names.tries]
    for column, part in enumerate(parts):
        term, node = names.locate(column)
        by_term[term][tuple(names.tries[term].spell(node))] = part
    return credits_of(kernel, item, by_term, parts.shape[1:])


def credits_of(
    kernel: Kernel, item: Corpus, by_term: list[Contributions], shape: tuple[int, ...]
) -> np.ndarray:
    """Call `kernel.credit_arcs`, if there is anything to share out and the item is acyclic."""
    if not any(by_term) or not len(item.graphs.label):
        return np.zeros((len(item.graphs.label), *shape))
    if item.graphs.cyclic[0]:
        raise InputError(f"{place(item, 0)} is cyclic, or a rewrite makes it so. Draw it with --best-path.")
    return kernel.credit_arcs(item, by_term, shape)


def passed_back(credits: np.ndarray, origin: np.ndarray, item: Corpus) -> np.ndarray:
    """Give each credit to the arc of `item` that is its `origin`, unless that is −1."""
    result = np.zeros((len(item.graphs.label), *credits.shape[1:]))
    np.add.at(result, origin[origin >= 0], credits[origin >= 0])
    return result


def rewritten_with_origins(item: Corpus, rewrite: FstArrays, symbols: Symbols) -> tuple[Corpus, np.ndarray]:
    """The rewritten item, and for each of its arcs the item's arc that it comes from, or −1."""
    graphs, origin = traced(item.graphs, rewrite)
    return compacted(replace(item, graphs=graphs, symbols=symbols)), origin


def as_read(reader: Machine | WordRewrite, item: Corpus) -> tuple[Corpus, np.ndarray]:
    """The item as UTF-8 bytes if the reader takes those, and for each arc the item's arc that it comes from."""
    item = compacted(item)
    if not isinstance(reader, Machine) or not reads_bytes(reader) or item.symbols.numbered:
        return item, np.arange(len(item.graphs.label))
    wide = [name for name in item.symbols.names[1:] if len(name) == 1 and not name.isascii()]
    table = WordTable({name: {" ".join(map(byte_name, name.encode())): 1} for name in wide})
    return rewritten_with_origins(item, *table.transducer(item.symbols))


class Occurrences:
    """X∘T∘trie, built as far as the features reach."""

    def __init__(self, item: Corpus, machine: Machine, parts: Contributions) -> None:
        self.graph = unit_weight(item.graphs)[0]
        self.symbols = item.symbols
        self.parts = parts
        self.machine = machine
        self.labels = machine.labels_of(item.symbols)
        self.prefixes = {feature[:length] for feature in parts for length in range(len(feature) + 1)}
        self.rules: dict[tuple[int, int], list[tuple[int, int, float]]] = defaultdict(list)
        arcs = machine.arcs
        columns = arcs.source, arcs.ilabel, arcs.olabel, arcs.target, np.exp(-arcs.cost)
        for source, reads, writes, target, weight in zip(*(each.tolist() for each in columns), strict=True):
            self.rules[source, reads].append((writes, target, weight))

    def _moves(self, state: _State) -> Iterator[_Move]:
        graph = self.graph
        if not state.after_epsilon:
            yield from self._steps(state, -1, 0, state.lattice, 1.0)
        for arc in range(graph.first_arc[state.lattice], graph.first_arc[state.lattice + 1]):
            label = int(graph.label[arc])
            target = int(graph.target[arc])
            weight = math.exp(-graph.cost[arc])
            if label:
                yield from self._steps(state, arc, label, target, weight)
            else:
                yield _Move(state._replace(lattice=target, after_epsilon=True), weight, -1)

    def _steps(self, state: _State, arc: int, label: int, target: int, weight: float) -> Iterator[_Move]:
        for writes, counter, factor in self.rules.get((state.counter, int(self.labels[label])), ()):
            written = state.written
            credited = -1
            if writes:
                name = self.symbols[label] if writes == OTHER else self.machine.names[writes - FIRST_NAMED]
                written = (*written, name)
                credited = -1 if name == _MASK else arc
            if written in self.prefixes:
                to = _State(target, written, counter, state.kept + (credited >= 0), False)
                yield _Move(to, weight * factor, credited)

    def _ending(self, state: _State) -> float:
        if state.written not in self.parts:
            return 0.0
        return math.exp(-self.graph.final[state.lattice] - self.machine.arcs.final[state.counter])

    def credits(self, shape: tuple[int, ...]) -> np.ndarray:
        """credit(arc) = Σ α(from) × weight × β(to), where β ends in contribution / (count × symbols kept)."""
        start = _State(0, (), 0, 0, False)
        moves: dict[_State, list[_Move]] = {}
        todo = [start]
        while todo:
            if (state := todo.pop()) not in moves:
                moves[state] = list(self._moves(state))
                todo += [move.to for move in moves[state]]
        order = sorted(moves, key=lambda state: (state.lattice, len(state.written)))

        alpha: dict[_State, float] = defaultdict(float, {start: 1.0})
        counts: dict[Feature, float] = defaultdict(float)
        for state in order:
            counts[state.written] += alpha[state] * self._ending(state)
            for move in moves[state]:
                alpha[move.to] += alpha[state] * move.weight

        beta: dict[_State, Any] = {}
        result = np.zeros((len(self.graph.label) + 1, *shape))  # The last takes what no arc is credited with.
        for state in reversed(order):
            shares = counts[state.written] * state.kept
            beta[state] = self._ending(state) * self.parts[state.written] / shares if shares else 0.0
            for move in moves[state]:
                beta[state] += move.weight * beta[move.to]
                result[move.credited] += alpha[state] * move.weight * beta[move.to]
        return result[:-1]
