"""Counts a few items' features and looks them up in a known trie, in one compiled call: `counted_rows`.

It is the walk of `counting.count`, less all that only a large or extreme input needs: threads, a budget, pushed
weights and logarithms. Those cost far more than one item's features do. Where it would need them, it gives up.

A row lists an item's features in an order that the other items do not change, so neither do they change its sums.
"""

from typing import NamedTuple

import numpy as np

from rationalkernels.automata.graphs import Graphs
from rationalkernels.engines.counts import find_child
from rationalkernels.engines.features import walk
from rationalkernels.engines.features.rules import NEVER, Rules
from rationalkernels.engines.features.walk import Items, NodeBuffer, Scratch, Settings, Stack
from rationalkernels.support.jit import hot, inline, jit

MODERATE = 1e100
"""Counts between this and its inverse can be multiplied by each other, with no fear for the range of a float."""
UNUSUAL, FULL = -1, -2
"""What `counted_rows` returns in place of a size."""
_FURTHER_STEPS = 1 << 25
_LEAST_COST = -700.0  # The weight of a lower one overflows.


class Lookup(NamedTuple):
    """The trie of one term's known features."""

    children: np.ndarray  # for each node, the range of its children
    symbol: np.ndarray
    column: np.ndarray  # for each node, its column or −1
    unknown: int
    """An unknown feature gets a column of its own from here on, in steps of `terms`."""
    terms: int


@inline
def is_moderate(value: float) -> bool:
    """Whether a count lies within `MODERATE`."""
    return 1 / MODERATE < abs(value) < MODERATE


@hot
def _to_rows(
    found: NodeBuffer, own: np.ndarray, lookup: Lookup, matched: np.ndarray, rows: tuple[np.ndarray, ...]
) -> bool:
    """Match the nodes with the known ones, and sort their postings by item. Return whether all are moderate."""
    first, column, value = rows
    for k in range(found.first[len(matched)]):
        first[found.item[k] + 2] += 1
    for item in range(len(first) - 1):
        first[item + 1] += first[item]
    for node in range(len(matched)):
        match = matched[found.parent[node]] if node else 0
        if node and match >= 0:
            match = find_child(lookup.children, lookup.symbol, match, own[found.symbol[node]])
        matched[node] = match
        known = lookup.column[match] if match >= 0 else -1
        for k in range(found.first[node], found.first[node + 1]):
            if not is_moderate(found.value[k]):
                return False
            place = first[found.item[k] + 1]
            column[place] = known if known >= 0 else lookup.unknown + node * lookup.terms
            value[place] = found.value[k]
            first[found.item[k] + 1] += 1
    return True


@hot
def _plant_root(graphs: Graphs, items: Items, start_ending: int, stack: Stack, found: NodeBuffer) -> None:
    """Make node 0, whose feature is the empty string, and put it on the stack with each item's start state."""
    postings = 0
    for item in range(len(graphs.cyclic)):
        start = graphs.first_state[item]
        entry = stack.entry[item]
        entry["state"] = start
        entry["counter_state"] = 0
        entry["weight"] = 1.0
        if start_ending != NEVER and items.ending[start, start_ending] > 0:
            found.item[postings] = item
            found.value[postings] = items.ending[start, start_ending]
            postings += 1
    stack.size[0] = 1
    stack.node[0] = stack.first[0] = found.first[0] = 0
    stack.first[1] = len(graphs.cyclic)
    found.size[0] = 1
    found.size[1] = -_FURTHER_STEPS
    found.first[1] = postings


@hot
def _extent(graphs: Graphs) -> tuple[int, int]:
    """The most states of an item, and the most arcs of a state. Both are 0 if an item is unusual."""
    states = arcs = 0
    for item in range(len(graphs.cyclic)):
        size = graphs.first_state[item + 1] - graphs.first_state[item]
        if graphs.cyclic[item] or size == 0:
            return 0, 0
        states = max(states, size)
    for arc in range(len(graphs.cost)):
        if graphs.cost[arc] < _LEAST_COST:
            return 0, 0
    for state in range(len(graphs.final)):
        if graphs.final[state] < _LEAST_COST:
            return 0, 0
        arcs = max(arcs, graphs.first_arc[state + 1] - graphs.first_arc[state])
    return states, arcs


@hot
def _is_in_range(items: Items) -> bool:
    """Whether no weight has underflowed, or become infinite or NaN."""
    for item in range(len(items.underflows)):
        if items.underflows[item]:
            return False
    for state in range(len(items.ending)):
        for column in range(items.ending.shape[1]):
            if not items.ending[state, column] < np.inf:
                return False
    return True


@jit
def counted_rows(
    graphs: Graphs,
    alphabet: tuple[np.ndarray, ...],
    rules: Rules,
    counter_states: int,
    lookup: Lookup,
    rows: tuple[np.ndarray, ...],
) -> int:
    """Fill `rows` with the items' features, and return the number of entries.

    `rows` are `first`, which has two zeros more than there are items, `column` and `value`. Their room also bounds the
    walk's own arrays, and the result is FULL if that is too little. It is UNUSUAL if an item is cyclic or has no path,
    a count is not moderate, or the walk is very long.

    `alphabet` is what `counting.alphabet_of` gives, with the known trie's symbol, or −1, in place of each name.
    """
    most_states, most_arcs = _extent(graphs)
    if not most_states:
        return UNUSUAL
    renumbered, label, named, own = alphabet
    count = len(graphs.cyclic)
    states = len(graphs.final)
    arcs = len(graphs.label)
    items = Items(
        np.empty(states + 1, walk.STATE),
        np.empty(arcs, walk.ARC),
        label,
        named,
        np.empty((states, len(rules.final))),
        np.empty(states, np.uint8),
        np.zeros(count, np.bool_),
        None,
    )
    items.state[states]["first_arc"] = arcs
    walk.lay_out(graphs, renumbered, (rules.finishing, rules.final), (0, count), items)
    is_merging = not (rules.never_merges and arcs == states - count)
    settings = Settings(0, is_merging, (most_arcs + 1) * max(rules.fan, 1))
    room = len(rows[2])
    ring = 2
    while ring <= most_states:
        ring *= 2
    scratch = Scratch(
        np.empty(room, walk.POSTING),
        np.empty(room, walk.ENTRY),
        np.empty(room, np.uint32),
        np.zeros(len(label), walk.TALLY),
        np.empty(len(label) + 1, np.uint32),
        np.empty(room, walk.ENTRY),
        np.zeros(ring, np.uint32),
        np.empty(ring, np.uint32),
        np.zeros(counter_states),
    )
    stack = Stack(
        np.empty(1, np.int64),
        np.empty(room, np.int64),
        np.empty(room + 1, np.int64),
        np.empty(room, walk.ENTRY),
    )
    found = NodeBuffer(
        np.empty(2, np.int64),
        np.empty(room, np.int32),
        np.empty(room, np.int32),
        np.empty(room + 1, np.int64),
        np.empty(room, np.uint32),
        np.empty(room),
    )
    if room <= count:
        return FULL
    _plant_root(graphs, items, rules.start_ending, stack, found)
    if walk.walk(items, rules.writing, scratch, (stack, stack), found, settings) != walk.DONE:
        return FULL if found.size[1] <= 0 else UNUSUAL
    nodes = found.size[0]
    if _is_in_range(items) and _to_rows(found, own, lookup, np.empty(nodes, np.int64), rows):
        return found.first[nodes]
    return UNUSUAL
