"""`arc_contributions`: spreads each feature's contribution over the arcs on which it was counted.

A feature's expected count is a sum over its occurrences, which are the paths of X∘T that write it. Each
occurrence gets its share of the contribution, and passes it on in equal parts to the arcs whose symbols it
keeps. A forward and a backward pass over X∘T∘(the trie of the features) do so for any counter T.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.weights import unit_weight
from rationalkernels.grammar.machine import FIRST_NAMED, MARKER, OTHER, Machine
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.feature_matrix import FeatureNames
from rationalkernels.kernels.grammar import grammars_in

Feature = tuple[str, ...]
_MASK = MARKER + "_"
"""What grammars write for a symbol that they hide."""


class _Place(NamedTuple):
    state: int
    written: Feature
    at: int
    """The counter's state."""
    kept: int
    after_epsilon: bool
    """The counter's own ε-moves come before the lattice's, so that no path is counted twice."""


class _Move(NamedTuple):
    to: _Place
    weight: float
    credited: int
    """The lattice's arc whose symbol is kept, or −1."""


def arc_contributions(kernel: Kernel, item: Corpus, names: FeatureNames, parts: np.ndarray) -> np.ndarray:
    """For each arc of one acyclic item. The sum is that of `parts`, but for features that keep no symbol."""
    result = np.zeros(len(item.graphs.label))
    by_term: dict[int, dict[Feature, float]] = defaultdict(dict)
    for column, part in enumerate(parts.tolist()):
        term, node = names.locate(column)
        by_term[term][tuple(names.tries[term].spell(node))] = part
    for term, grammar in enumerate(grammars_in(kernel)):
        if by_term[term]:
            result += _Lattice(item, grammar.compiled.facing(item.symbols), by_term[term]).credits()
    return result


class _Lattice:
    """X∘T∘trie, built as far as the features reach."""

    def __init__(self, item: Corpus, machine: Machine, parts: dict[Feature, float]) -> None:
        self.graph, self.symbols, self.parts = unit_weight(item.graphs)[0], item.symbols, parts
        self.machine, self.labels = machine, machine.labels_of(item.symbols)
        self.prefixes = {feature[:length] for feature in parts for length in range(len(feature) + 1)}
        self.rules: dict[tuple[int, int], list[tuple[int, int, float]]] = defaultdict(list)
        arcs = machine.arcs
        columns = arcs.source, arcs.ilabel, arcs.olabel, arcs.target, np.exp(-arcs.cost)
        for source, reads, writes, target, weight in zip(*(each.tolist() for each in columns), strict=True):
            self.rules[source, reads].append((writes, target, weight))

    def _moves(self, place: _Place) -> Iterator[_Move]:
        graph = self.graph
        if not place.after_epsilon:
            yield from self._steps(place, -1, 0, place.state, 1.0)
        for arc in range(graph.first_arc[place.state], graph.first_arc[place.state + 1]):
            label, target, weight = int(graph.label[arc]), int(graph.target[arc]), math.exp(-graph.cost[arc])
            if label:
                yield from self._steps(place, arc, label, target, weight)
            else:
                yield _Move(place._replace(state=target, after_epsilon=True), weight, -1)

    def _steps(self, place: _Place, arc: int, label: int, state: int, weight: float) -> Iterator[_Move]:
        for writes, at, factor in self.rules.get((place.at, int(self.labels[label])), ()):
            written, credited = place.written, -1
            if writes:
                name = self.symbols[label] if writes == OTHER else self.machine.names[writes - FIRST_NAMED]
                written, credited = (*written, name), -1 if name == _MASK else arc
            if written in self.prefixes:
                to = _Place(state, written, at, place.kept + (credited >= 0), False)
                yield _Move(to, weight * factor, credited)

    def _ending(self, place: _Place) -> float:
        if place.written not in self.parts:
            return 0.0
        return math.exp(-self.graph.final[place.state] - self.machine.arcs.final[place.at])

    def credits(self) -> np.ndarray:
        """credit(arc) = Σ α(from) × weight × β(to), where β ends in contribution / (count × symbols kept)."""
        start = _Place(0, (), 0, 0, False)
        moves: dict[_Place, list[_Move]] = {}
        todo = [start]
        while todo:
            if (place := todo.pop()) not in moves:
                moves[place] = list(self._moves(place))
                todo += [move.to for move in moves[place]]
        order = sorted(moves, key=lambda place: (place.state, len(place.written)))

        alpha: dict[_Place, float] = defaultdict(float, {start: 1.0})
        counts: dict[Feature, float] = defaultdict(float)
        for place in order:
            counts[place.written] += alpha[place] * self._ending(place)
            for move in moves[place]:
                alpha[move.to] += alpha[place] * move.weight

        beta: dict[_Place, float] = {}
        result = np.zeros(len(self.graph.label) + 1)  # The last entry takes what no arc is credited with.
        for place in reversed(order):
            shares = counts[place.written] * place.kept
            beta[place] = self._ending(place) * self.parts[place.written] / shares if shares else 0.0
            for move in moves[place]:
                beta[place] += move.weight * beta[move.to]
                result[move.credited] += alpha[place] * move.weight * beta[move.to]
        return result[:-1]
