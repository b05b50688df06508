"""A query composed with a tropical transducer: the automaton that gives every string its cost against that query.

`ArcsByKind.of` lays the transducer out once. `composed` builds one query's arcs, and `automaton_of` sorts them for
reading strings forward or backward.

The automaton reads *kinds* of the items' symbols, so its size does not grow with their vocabulary. Kind 0 is ε. Each
symbol that the grammar names is a kind. Then comes `ArcsByKind.rest`, for the symbols that neither the grammar nor
the query has, and a kind for each other symbol of the query.
"""

from typing import NamedTuple

import numpy as np

from rationalkernels.automata.graphs import Graphs, offsets
from rationalkernels.automata.symbols import Symbols
from rationalkernels.grammar.machine import ANOTHER, FIRST_NAMED, OTHER, Machine
from rationalkernels.search.methods.best import Integer
from rationalkernels.support.jit import hot, inline, jit

_SAME, _DIFFERENT, _ANY, _ABSENT = -1, -2, -3, -4
"""An arc writes the unnamed symbol that it reads, another, any unnamed symbol, or a named one that no item has."""


class ArcsByKind(NamedTuple):
    """A transducer's arcs. Row r = state × labels + input label has the arcs `first[r]:first[r+1]`."""

    first: np.ndarray
    writes: np.ndarray
    """A kind, or one of the codes above."""
    target: np.ndarray
    cost: np.ndarray
    final: np.ndarray
    labels: int
    kind: np.ndarray
    """The kind of each label of the items, for a query that has no unnamed symbol."""
    rest: int

    @staticmethod
    def of(machine: Machine, symbols: Symbols) -> "ArcsByKind":
        """The arcs that can write the items' `symbols`. Of two that mirror each other on stand-ins, one is kept."""
        labels = FIRST_NAMED + len(machine.names)
        own = machine.labels_of(symbols)
        named = np.unique(own[own >= FIRST_NAMED])
        rest = len(named) + 1
        kind_of = np.full(labels, _ABSENT)
        kind_of[[0, OTHER]] = 0, rest
        kind_of[named] = np.arange(1, rest)
        arcs = machine.arcs
        writes = kind_of[arcs.olabel]
        writes[arcs.olabel == OTHER] = _ANY
        writes[(arcs.ilabel == OTHER) & (arcs.olabel == OTHER)] = _SAME
        writes[(arcs.ilabel == OTHER) & (arcs.olabel == ANOTHER)] = _DIFFERENT
        is_written = writes != _ABSENT if OTHER in own else writes >= 0
        kept = np.flatnonzero(is_written & (arcs.ilabel != ANOTHER))
        row = arcs.source[kept].astype(np.int64) * labels + arcs.ilabel[kept]
        kept = kept[np.argsort(row, kind="stable")]
        first = offsets(np.bincount(row, minlength=machine.states * labels))
        target = arcs.target[kept].astype(np.int64)
        return ArcsByKind(
            first, writes[kept], target, arcs.cost[kept], arcs.final.copy(), labels, kind_of[own], rest
        )


class Queries(NamedTuple):
    """Acyclic queries, and two names for each of their labels."""

    graphs: Graphs
    in_rules: np.ndarray
    """The transducer's label."""
    in_items: np.ndarray
    """The items' label, or 0 if no item has the symbol."""


class Composition(NamedTuple):
    """The arcs of a query composed with the rules. The start is state 0, and an ε-arc leads to a later state."""

    source: np.ndarray
    reads: np.ndarray
    target: np.ndarray
    cost: np.ndarray
    final: np.ndarray
    kind: np.ndarray
    """The kind of each label of the items."""
    kinds: int


class Automaton(NamedTuple):
    """A composition by rows. Row r = state × kinds + kind has the arcs `first[r]:first[r+1]`."""

    first: np.ndarray
    target: np.ndarray
    cost: np.ndarray
    initial: np.ndarray
    final: np.ndarray
    ahead: np.ndarray
    """`ahead[n, state]` is the least cost of ending after exactly n more symbols, whichever they are."""
    kind: np.ndarray
    kinds: int


class _Pairs(NamedTuple):
    """The pairs (i, q) reached so far, of a state of the query and one of the rules.

    The q of each i are `member[i, :size[i]]`. A pair is state `first[i] + place[i, q] − 1` of the composition.
    """

    place: np.ndarray
    member: np.ndarray
    size: np.ndarray
    first: np.ndarray


@inline
def _reach(pairs: _Pairs, i: Integer, q: Integer) -> int:
    """Enter a pair if it is new, and return its state, which is right once all pairs are in."""
    if not pairs.place[i, q]:
        pairs.member[i, pairs.size[i]] = q
        pairs.size[i] += 1
        pairs.place[i, q] = pairs.size[i]
    return int(pairs.first[i] + pairs.place[i, q] - 1)


@inline
def _record(out: Composition, count: int, source: int, reads: Integer, target: int, cost: float) -> int:
    if count < len(out.cost):
        out.source[count] = source
        out.reads[count] = reads
        out.target[count] = target
        out.cost[count] = cost
    return count + 1


@hot
def _follow(
    rules: ArcsByKind,
    row: Integer,
    own: Integer,
    cost: float,
    source: int,
    i: Integer,
    pairs: _Pairs,
    out: Composition,
    count: int,
) -> int:
    """Record a row of the rules, taken with a step of the query to its state i on a symbol of the kind `own`."""
    for rule in range(rules.first[row], rules.first[row + 1]):
        writes = rules.writes[rule]
        if writes == _SAME and not own:
            continue
        target = _reach(pairs, i, rules.target[rule])
        if writes >= _SAME:
            count = _record(
                out, count, source, own if writes == _SAME else writes, target, cost + rules.cost[rule]
            )
            continue
        for kind in range(rules.rest, out.kinds):
            if writes == _ANY or kind != own:
                count = _record(out, count, source, kind, target, cost + rules.cost[rule])
    return count


@hot
def _explore(rules: ArcsByKind, queries: Queries, query: int, pairs: _Pairs, out: Composition) -> int:
    """Visit the pairs in the query's order, and return the number of arcs. They are recorded if `out` has room."""
    graphs = queries.graphs
    count = 0
    for i in range(len(pairs.size)):
        state = graphs.first_state[query] + i
        k = 0
        while k < pairs.size[i]:
            q = np.int64(pairs.member[i, k])
            source = pairs.first[i] + k
            if len(out.final):
                out.final[source] = graphs.final[state] + rules.final[q]
            count = _follow(rules, q * rules.labels, np.int64(0), 0.0, source, i, pairs, out, count)
            for arc in range(graphs.first_arc[state], graphs.first_arc[state + 1]):
                label = graphs.label[arc]
                j = np.int64(graphs.target[arc])
                if label:
                    row = q * rules.labels + queries.in_rules[label]
                    own = out.kind[queries.in_items[label]]
                    count = _follow(rules, row, own, graphs.cost[arc], source, j, pairs, out, count)
                else:
                    count = _record(out, count, source, 0, _reach(pairs, j, q), graphs.cost[arc])
            k += 1
        pairs.first[i + 1] = pairs.first[i] + pairs.size[i]
    return count


@jit
def _room(arcs: Integer, states: Integer, kind: np.ndarray, kinds: int) -> Composition:
    numbers = np.empty(arcs, np.int32), np.empty(arcs, np.int32), np.empty(arcs, np.int32)
    return Composition(numbers[0], numbers[1], numbers[2], np.empty(arcs), np.empty(states), kind, kinds)


@jit
def composed(rules: ArcsByKind, queries: Queries, query: int, longest: int, most: float) -> Composition:
    """Compose a query that has a path. The result has no states if its tables would have over `most` cells."""
    graphs = queries.graphs
    begin = graphs.first_state[query]
    states = graphs.first_state[query + 1] - begin
    kind = rules.kind.copy()
    kinds = rules.rest + 1
    for arc in range(graphs.first_arc[begin], graphs.first_arc[begin + states]):
        label = queries.in_items[graphs.label[arc]]
        if kind[label] == rules.rest:
            kind[label] = kinds
            kinds += 1
    nothing = _room(np.int64(0), np.int64(0), kind, kinds)
    if states * len(rules.final) > most:
        return nothing
    shape = states, len(rules.final)
    sizes = np.zeros(states, np.int64)
    pairs = _Pairs(
        np.zeros(shape, np.int32), np.empty(shape, np.int32), sizes, np.zeros(states + 1, np.int64)
    )
    _reach(pairs, 0, 0)
    arcs = _explore(rules, queries, query, pairs, nothing)
    if pairs.first[states] * (kinds + longest) + arcs * longest > most:
        return nothing
    out = _room(arcs, pairs.first[states], kind, kinds)
    _explore(rules, queries, query, pairs, out)
    return out


@jit
def automaton_of(arcs: Composition, longest: int, is_backward: bool | np.bool_) -> Automaton:
    """Sort the arcs by row, for strings of up to `longest` symbols. Backward, arcs and states are in reverse."""
    states = len(arcs.final)
    first = np.zeros(states * arcs.kinds + 2, np.uint32)
    target = np.empty(len(arcs.cost), np.uint32)
    cost = np.empty(len(arcs.cost))
    rows = np.empty(len(arcs.cost), np.int64)
    for arc in range(len(cost)):
        source = states - 1 - arcs.target[arc] if is_backward else arcs.source[arc]
        rows[arc] = source * arcs.kinds + arcs.reads[arc]
        first[rows[arc] + 2] += 1
    for row in range(2, len(first)):
        first[row] += first[row - 1]
    for arc in range(len(cost)):
        place = first[rows[arc] + 1]
        first[rows[arc] + 1] += 1
        target[place] = states - 1 - arcs.source[arc] if is_backward else arcs.target[arc]
        cost[place] = arcs.cost[arc]
    initial = np.empty(states)
    final = np.empty(states)
    for state in range(states):
        at_start = np.inf if state else 0.0
        place = states - 1 - state if is_backward else state
        initial[place] = arcs.final[state] if is_backward else at_start
        final[place] = at_start if is_backward else arcs.final[state]
    ahead = np.empty((longest + 1, states))
    automaton = Automaton(first, target, cost, initial, final, ahead, arcs.kind, arcs.kinds)
    _look_ahead(automaton)
    return automaton


@hot
def _look_ahead(automaton: Automaton) -> None:
    """ahead[n, p] = min(cost + ahead[n, target] over p's ε-arcs, cost + ahead[n − 1, target] over its others).

    For n = 0 the final cost takes the place of the second. No cost need be positive, since the recurrence has no cycle.
    """
    first = automaton.first
    final = automaton.final
    ahead = automaton.ahead
    for n in range(len(ahead)):
        for state in range(len(final) - 1, -1, -1):
            row = state * automaton.kinds
            least = np.inf if n else final[state]
            for arc in range(first[row], first[row + 1]):
                least = min(least, automaton.cost[arc] + ahead[n, automaton.target[arc]])
            if n:
                for arc in range(first[row + 1], first[row + automaton.kinds]):
                    least = min(least, automaton.cost[arc] + ahead[n - 1, automaton.target[arc]])
            ahead[n, state] = least
