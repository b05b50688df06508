"""`TrieSearch`: the best strings for a tropical transducer. It builds the tries that `walk` searches.

A trie pays where a few items are far nearer than the rest. Among long, unrelated strings it prunes little, and the
engines are faster. So each query has a budget, from an estimate of its time by blocks, and goes there if it runs out.
"""

import logging
import math
from collections.abc import Generator
from contextlib import closing
from typing import NamedTuple, cast

import numpy as np

from rationalkernels.automata.corpus import Corpus, compacted
from rationalkernels.automata.graphs import arc_counts, are_chains, offsets, state_counts
from rationalkernels.engines.gram import EngineOptions
from rationalkernels.engines.planner import check_alphabet
from rationalkernels.formats.spelling import are_strings
from rationalkernels.grammar.machine import FIRST_NAMED, Machine
from rationalkernels.kernels.base import Kernel
from rationalkernels.search.methods import walk
from rationalkernels.search.methods.best import Best, Request
from rationalkernels.search.methods.blocks import by_blocks
from rationalkernels.search.methods.product import ArcsByKind, Queries
from rationalkernels.support.jit import hot
from rationalkernels.support.threads import in_threads, raise_if_stopped

log = logging.getLogger("rationalkernels")

_MOST_RULE_ROWS = 20_000_000
_TASK = 16  # Queries that a thread takes at once.
_PATIENCE = 4
"""A query may take this many times as long as blocks would, as long as the queries together take less."""

# The cost model, in steps of the walk.
_MOST_STEPS = 5e7  # About half a second, during which Ctrl-C is not answered.
_STEPS_PER_CALL = 2e5  # To prepare an engine,
_STEPS_PER_ARC = 5  # and each arc of the items for it.
_STEPS_PER_PAIR = 1
_STEPS_PER_CELL = 0.1  # For one move of the transducer.
_LANES = 16  # The speedup of the loops for strings, which take transducers of up to
_LANE_MOVES = 80


class TrieSearch:
    """`strings` are the items as the kernel's transducer reads them."""

    description = "tries of the items"

    def __init__(self, kernel: Kernel, items: Corpus, machine: Machine, strings: Corpus) -> None:
        self._kernel = kernel
        self._items = items
        self._machine = machine
        self._symbols = strings.symbols
        self._rules = ArcsByKind.of(machine, strings.symbols)
        self._strings = _planted(strings)
        arcs = machine.arcs
        ends = arcs.source.astype(np.int64) * machine.states + arcs.target
        self._moves = len(np.unique(4 * ends + 2 * (arcs.ilabel > 0) + (arcs.olabel > 0)))

    @staticmethod
    def of(kernel: Kernel, items: Corpus) -> "TrieSearch | None":
        """The search, if the kernel is one tropical transducer whose best value is the least cost, on plain strings."""
        machine = kernel.compiled
        if machine is None or machine.is_counter or machine.semiring.name != "tropical":
            return None
        if (
            machine.semiring.psi == "log"
            or machine.states * (FIRST_NAMED + len(machine.names)) > _MOST_RULE_ROWS
        ):
            return None
        strings = compacted(kernel.prepared(items))
        if not (are_strings(strings.graphs) and strings.graphs.label.all()):
            return None
        return TrieSearch(kernel, items, _facing(machine, strings), strings)

    def search(self, request: Request) -> Best:
        """Answer a request by the tries, and by blocks for the queries on which they do not pay."""
        semiring = self._machine.semiring
        limit = _cost_of_weight(-request.limit) if semiring.psi == "exp" else request.limit
        best = Best.empty(request._replace(limit=limit))
        left = np.flatnonzero(~self._walk(request, best))
        if semiring.psi == "exp":
            best.rank[:] = -semiring.value(best.rank)
        if len(left):
            log.debug("search: %d of %d queries go block by block", len(left), len(request.queries))
            best.rank[left], best.item[left], _ = by_blocks(self._kernel, self._items, request.only(left))
        return best

    def _walk(self, request: Request, best: Best) -> np.ndarray:
        """Fill the heaps with costs, and tell which are finished. It stops once walking has cost more than blocks."""
        queries = self._laid_out(request.queries)
        graphs = queries.graphs
        can_walk = (state_counts(graphs) > 0) & ~graphs.cyclic
        worth = self._steps_by_blocks(queries)
        is_done = np.zeros(len(worth), bool)

        def work(first: int) -> float:
            saved = 0.0
            for row in range(first, min(first + _TASK, len(worth))):
                raise_if_stopped()
                if can_walk[row] and saved > -2 * _PATIENCE * worth[row]:
                    budget = min(_PATIENCE * float(worth[row]), _MOST_STEPS)
                    steps = walk.search(self._rules, self._strings, queries, best, row, budget)
                    is_done[row] = steps <= budget
                    saved += worth[row] - steps if is_done[row] else -budget
            return saved

        saved = 0.0
        firsts = range(0, len(worth), _TASK)
        with closing(cast(Generator[float], in_threads(work, firsts, request.jobs))) as savings:
            for first, more in zip(firsts, savings, strict=True):
                saved += more
                stop = min(first + _TASK, len(worth))
                if saved < 0 and stop >= 4 * _TASK:
                    return is_done & (
                        np.arange(len(worth)) < stop
                    )  # So that the threads' timing decides nothing.
                request.report(stop, len(worth))
        return is_done

    def _laid_out(self, given: Corpus) -> Queries:
        queries = self._kernel.prepared(self._kernel.row_problem(given, EngineOptions(), expect=False).items)
        machine = _facing(self._machine, queries)
        known = self._symbols.labels
        in_items = np.array([0, *(known.get(name, 0) for name in queries.symbols.names[1:])])
        return Queries(queries.graphs, machine.labels_of(queries.symbols), in_items)

    def _steps_by_blocks(self, queries: Queries) -> np.ndarray:
        """A rough estimate of each query's time by blocks, in steps of the walk."""
        arcs = len(self._strings.label)
        lanes = _LANES if self._moves <= _LANE_MOVES and are_chains(queries.graphs) else 1
        cells = arc_counts(queries.graphs) * (arcs * self._moves / lanes)
        shared = (_STEPS_PER_CALL + _STEPS_PER_ARC * arcs) / len(cells)
        return shared + _STEPS_PER_PAIR * len(self._items) + _STEPS_PER_CELL * cells


def _facing(machine: Machine, items: Corpus) -> Machine:
    """The machine with the items' names for its symbols. Raises InputError for a symbol outside its alphabet."""
    machine = machine.facing(items.symbols)
    if machine.alphabet is not None:
        check_alphabet(machine, items)
    return machine


def _cost_of_weight(weight: float) -> float:
    """A little over −ln weight, so that rounding loses no item. The index applies the exact limit."""
    return 1e-9 - math.log(weight) if weight > 0 else math.inf


class _Groups(NamedTuple):
    """Node n has the items `order[begin[n]:end[n]]`, which ascend and have `left[n]` more symbols."""

    order: np.ndarray
    begin: np.ndarray
    end: np.ndarray
    left: np.ndarray


def _planted(strings: Corpus) -> walk.Strings:
    """The tries of the strings and of their reverses, in time linear in their symbols."""
    label = strings.graphs.label.copy()
    first = strings.graphs.first_arc[strings.graphs.first_state]
    sizes = np.diff(first)
    lengths, counts = np.unique(sizes, return_counts=True)
    by_length = np.argsort(sizes.astype(np.min_scalar_type(lengths[-1])), kind="stable")
    next_copy = np.full(len(sizes), -1)
    room = len(lengths) + len(label) + 1

    def forest(origin: np.ndarray, direction: int) -> walk.Forest:
        groups = _Groups(by_length.astype(np.int32), *np.empty((3, room), np.int32))
        roots = slice(len(lengths))
        groups.begin[roots] = offsets(counts)[:-1]
        groups.end[roots] = offsets(counts)[1:]
        groups.left[roots] = lengths
        grown = walk.Forest(lengths, *np.zeros((3, room), np.int32))
        scratch = np.zeros(len(strings.symbols), np.int32), *np.empty((2, len(sizes)), np.int32)
        nodes = _grow(label, origin, direction, groups, scratch, grown, next_copy)
        return walk.Forest(lengths, *(part[: nodes + 1].copy() for part in grown[1:]))

    return walk.Strings(first, label, next_copy, forest(first[1:], -1), forest(first[:-1] - 1, 1))


@hot
def _grow(
    label: np.ndarray,
    origin: np.ndarray,
    direction: int,
    groups: _Groups,
    scratch: tuple[np.ndarray, ...],
    forest: walk.Forest,
    next_copy: np.ndarray,
) -> int:
    """Split each node's items among its children by a counting sort, breadth first. Return the number of nodes.

    With n symbols left, an item's next is `label[origin[item] + direction × n]`.
    """
    order, begin, end, left = groups
    child_with, child_of, spare = scratch
    nodes = len(forest.lengths)
    node = 0
    while node < nodes:
        forest.first[node] = nodes
        forest.item[node] = order[begin[node]]
        if not left[node]:
            for k in range(begin[node] + 1, end[node]):
                next_copy[order[k - 1]] = order[k]
            node += 1
            continue
        for k in range(begin[node], end[node]):
            symbol = label[origin[order[k]] + direction * left[node]]
            if child_with[symbol] < forest.first[node]:
                child_with[symbol] = nodes
                forest.label[nodes] = symbol
                end[nodes] = 0
                nodes += 1
            child_of[k] = child_with[symbol]
            end[child_of[k]] += 1
            spare[k] = order[k]
        place = begin[node]
        for child in range(forest.first[node], nodes):
            begin[child] = place
            place += end[child]
            end[child] = begin[child]
            left[child] = left[node] - 1
        for k in range(begin[node], end[node]):
            order[end[child_of[k]]] = spare[k]
            end[child_of[k]] += 1
        node += 1
    forest.first[nodes] = nodes
    return nodes
