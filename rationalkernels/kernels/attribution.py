"""`arc_contributions`: spreads each feature's contribution over the arcs on which it was counted.

A feature's expected count is a sum over its occurrences, which are the paths of X∘T that write it. Each
occurrence gets its share of the contribution, and passes it on in equal parts to the arcs whose symbols it
keeps. A forward and a backward pass over X∘T∘(the trie of the features) do so for any counter T. What a
rewritten item's arcs receive goes back to the arcs of the words that they were made from.

Once an occurrence has written its last symbol, the rest of its path does not depend on the feature. Those tails are
summed once for all features, so the work is linear in the item wherever a feature's span is bounded.

Where a term counts in a string's own symbols, a compiled loop lists its occurrences instead: see `feature_credits`.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rationalkernels.automata.composition import traced
from rationalkernels.automata.corpus import Corpus, compacted, place
from rationalkernels.automata.fst import FstArrays
from rationalkernels.automata.graphs import are_chains
from rationalkernels.automata.symbols import Symbols
from rationalkernels.automata.utf8 import byte_name
from rationalkernels.automata.weights import unit_weight
from rationalkernels.engines.importance.occurrences import MASK, listed, writing_states
from rationalkernels.engines.importance.text import OWN, Coding
from rationalkernels.grammar.machine import FIRST_NAMED, MARKER, OTHER, Machine
from rationalkernels.grammar.words import WordRewrite, WordTable
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.feature_matrix import Contributions, FeatureNames
from rationalkernels.support.errors import InputError

Feature = tuple[str, ...]
_TAIL = (MARKER,)
"""Stands for any feature that is complete."""


class Shares(dict[int, float]):
    """A sparse vector. As a contribution it keeps the features apart, so that one pass traces each of them."""

    __array_ufunc__ = None  # A NumPy number times a vector then calls `__rmul__`.

    def __add__(self, other: Any) -> "Shares":
        """The sum with another vector, or with the number 0."""
        if not other:
            return self
        return Shares(self | {key: self.get(key, 0) + value for key, value in other.items()})

    def __mul__(self, factor: float) -> "Shares":
        return Shares({key: value * factor for key, value in self.items()})

    __radd__ = __add__
    __rmul__ = __mul__


class _State(NamedTuple):
    """A state of X∘T∘trie."""

    lattice: int
    written: Feature
    counter: int
    kept: int = 0
    """How many of the lattice's symbols the feature has kept so far."""
    after_epsilon: bool = False
    """The counter's own ε-moves come before the lattice's, so that no path is counted twice."""
    is_complete: bool = False
    """Whether the feature ends with the symbol that was just written. The path then goes on as its `tail`."""

    @property
    def tail(self) -> "_State":
        return _State(self.lattice, _TAIL, self.counter)


class _Move(NamedTuple):
    to: _State
    weight: float
    credited: int
    """The lattice's arc whose symbol is kept, or −1."""


def arc_contributions(kernel: Kernel, item: Corpus, names: FeatureNames, parts: np.ndarray) -> np.ndarray:
    """Each arc's share of `parts`, which has a number or `Shares` for each of `names`.

    A feature that keeps no symbol, or that belongs to a field, is credited to no arc. Raises InputError if the one
    lattice in `item` is cyclic, or becomes so by a rewrite.
    """
    features = np.arange(len(names))
    if parts.dtype == object:
        return _summed_credits(kernel, item, names, features, parts)
    return feature_credits(kernel, item, names, (features, parts), lambda some: np.ones(len(some)))[:, OWN]


class NeedsMutants(Exception):
    """No loop gives the credits of substitutes for this kernel."""


def feature_credits(
    kernel: Kernel,
    item: Corpus,
    names: FeatureNames,
    counts: tuple[np.ndarray, np.ndarray],
    weigh: Callable[[np.ndarray], np.ndarray],
    substitutes: Sequence[str] = (),
) -> np.ndarray:
    """Share Σ weight × count among one item's arcs, in the columns that `engines.importance` describes.

    `counts` has the item's features, as columns of `names`, and their values. `weigh` gives any features' weights.
    """
    order = np.argsort(counts[0])
    features, values = counts[0][order], counts[1][order]
    credits = np.zeros((len(item.graphs.label), len(substitutes) + 1))
    is_left = np.ones(len(features), bool)
    forms = kernel.string_forms() if are_chains(item.graphs) else [None] * len(names.tries)
    for term, form in enumerate(forms):
        entries = form and listed(
            Coding(form, [item.symbols], substitutes), item, names.tries[term], names.columns_in(term)
        )
        if form and entries is not None:
            is_left[np.isin(features, entries["column"])] = False
            rated = _rated(entries, (features, values), weigh, form.power)
            is_placed = entries["place"] >= 0
            arcs = np.flatnonzero(item.graphs.label)[entries["place"][is_placed]]
            np.add.at(credits, (arcs, entries["substitute"][is_placed]), rated[is_placed])
        elif (
            substitutes and not kernel.feature_terms()[term].prefix
        ):  # A field has no part in a substitution.
            raise NeedsMutants
    left = features[is_left]
    credits[:, OWN] += _summed_credits(kernel, item, names, left, values[is_left] * weigh(left)).astype(float)
    return credits


def _rated(
    entries: np.ndarray, counts: tuple[np.ndarray, np.ndarray], weigh: Callable[..., np.ndarray], power: float
) -> np.ndarray:
    """Each entry's credit. A feature that occurs c times has the value scale × c ^ power.

    An occurrence that a substitute makes is credited as one more, at the same scale.
    """
    features, feature = np.unique(entries["column"], return_inverse=True)
    is_own = entries["substitute"] == OWN
    share = entries["weight"] / entries["kept"]
    count = np.bincount(feature, share * is_own, len(features))
    value = np.zeros(len(features))
    _, found, given = np.intersect1d(features, counts[0], assume_unique=True, return_indices=True)
    value[found] = counts[1][given]
    scale = value.sum() / ((count**power).sum() or 1)
    total = count[feature] + entries["weight"] * ~is_own
    return weigh(features)[feature] * np.where(is_own, value[feature], scale * total**power) * (share / total)


def _summed_credits(
    kernel: Kernel, item: Corpus, names: FeatureNames, features: np.ndarray, parts: np.ndarray
) -> np.ndarray:
    by_term: list[Contributions] = [{} for _ in names.tries]
    for column, part in zip(features.tolist(), parts, strict=True):
        term, node = names.locate(column)
        by_term[term][tuple(names.tries[term].spell(node))] = part
    return credits_of(kernel, item, by_term)


def credits_of(kernel: Kernel, item: Corpus, by_term: list[Contributions]) -> np.ndarray:
    """Call `kernel.credit_arcs`, if there is anything to share out and the item is acyclic."""
    if not any(by_term) or not len(item.graphs.label):
        return np.zeros(len(item.graphs.label), object)
    if item.graphs.cyclic[0]:
        raise InputError(
            f"{place(item, 0)} is cyclic, or a rewrite makes it so. Explain it with --best-path."
        )
    return kernel.credit_arcs(item, by_term)


def passed_back(credits: np.ndarray, origin: np.ndarray, item: Corpus) -> np.ndarray:
    """Give each credit to the arc of `item` that is its `origin`, unless that is −1."""
    result = np.zeros(len(item.graphs.label), object)
    np.add.at(result, origin[origin >= 0], credits[origin >= 0])
    return result


def rewritten_with_origins(item: Corpus, rewrite: FstArrays, symbols: Symbols) -> tuple[Corpus, np.ndarray]:
    """The rewritten item, and for each of its arcs the item's arc that it comes from, or −1."""
    graphs, origin = traced(item.graphs, rewrite)
    return compacted(replace(item, graphs=graphs, symbols=symbols)), origin


def as_read(reader: Machine | WordRewrite, item: Corpus) -> tuple[Corpus, np.ndarray]:
    """The item as UTF-8 bytes if the reader takes those, and for each arc the item's arc that it comes from."""
    item = compacted(item)
    if not isinstance(reader, Machine) or not reader.reads_bytes or item.symbols.numbered:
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
        self.prefixes = {feature[:length] for feature in parts for length in range(len(feature))}
        self.rules: dict[tuple[int, int], list[tuple[int, int, float]]] = defaultdict(list)
        arcs = machine.arcs
        columns = arcs.source, arcs.ilabel, arcs.olabel, arcs.target, np.exp(-arcs.cost)
        for source, reads, writes, target, weight in zip(*(each.tolist() for each in columns), strict=True):
            self.rules[source, reads].append((writes, target, weight))
        self.can_write = writing_states(machine)

    def _moves(self, state: _State) -> Iterator[_Move]:
        graph = self.graph
        if state.is_complete:
            yield _Move(state.tail, 1.0, -1)
            return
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
            to = _State(target, state.written, counter, state.kept)
            credited = -1
            if writes:
                name = self.symbols[label] if writes == OTHER else self.machine.names[writes - FIRST_NAMED]
                credited = -1 if name == MASK else arc
                to = _State(target, (*state.written, name), counter, state.kept + (credited >= 0))
                if to.written in self.parts:
                    yield _Move(to._replace(is_complete=True), weight * factor, credited)
            if to.written is _TAIL or (to.written in self.prefixes and self.can_write[counter]):
                yield _Move(to, weight * factor, credited)

    def _reached(self, start: _State) -> dict[_State, list[_Move]]:
        """Each state's moves, in topological order."""
        moves: dict[_State, list[_Move]] = {}
        todo = [start]
        while todo:
            if (state := todo.pop()) not in moves:
                moves[state] = list(self._moves(state))
                todo += [move.to for move in moves[state]]
        order = sorted(moves, key=lambda state: (state.lattice, len(state.written)))
        return {state: moves[state] for state in order}

    def credits(self) -> np.ndarray:
        """credit(arc) = Σ α(from) × weight × β(to), where β ends in tail × contribution / (count × symbols kept)."""
        start = _State(0, (), 0)
        moves = self._reached(start)
        tails: dict[_State, float] = {}
        for state in reversed([state for state in moves if state.written is _TAIL]):
            ending = math.exp(-self.graph.final[state.lattice] - self.machine.arcs.final[state.counter])
            tails[state] = ending + sum(move.weight * tails[move.to] for move in moves.pop(state))

        alpha: dict[_State, float] = defaultdict(float, {start: 1.0})
        counts: dict[Feature, float] = defaultdict(float)
        for state in moves:
            if state.is_complete:
                counts[state.written] += alpha[state] * tails[state.tail]
            for move in moves[state]:
                alpha[move.to] += alpha[state] * move.weight

        beta: dict[_State, Any] = defaultdict(float)
        result = np.zeros(len(self.graph.label), object)
        for state in reversed(moves):
            if state.is_complete and (shares := counts[state.written] * state.kept):
                beta[state] = self.parts[state.written] * (tails[state.tail] / shares)
            for move in moves[state]:
                if move.credited >= 0:
                    result[move.credited] += alpha[state] * move.weight * beta[move.to]
                if state.kept:  # No arc is credited on the way to any other state.
                    beta[state] += move.weight * beta[move.to]
        return result
