"""The inner loops of the features engine: a depth-first walk over the trie of a counter's outputs.

A node z of the trie holds the partial paths of X∘T that have just written z, for all items X at once, as
entries (lattice state, counter state, weight). Expanding it follows silent arcs, and sorts what is written
next by symbol. With β(s, q) the weight of all silent ways to finish, an item's count of z is Σ weight × β.

So the features come out one by one with their items in order, which is an inverted index, with no hashing
and no limit on their length. The time is linear in the number of entries. The idea is the mismatch tree of
Leslie et al. (2002), here for any counter and for lattices.

The walk notes each item in which a product comes near underflow, and can be run on logarithms instead.

`lay_out` converts the items, and `walk` expands nodes. Neither allocates: the caller provides the arrays.
"""

import math
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.graphs import Graphs
from rationalkernels.engines.counts import SMALLEST, Postings
from rationalkernels.engines.features.rules import COPY, MOST_NEEDED, NEVER, SILENT, RuleTable
from rationalkernels.support.jit import hot, inline
from rationalkernels.support.prefetch import prefetch

STATE = np.dtype([("first_arc", "u4"), ("item", "u4")])
ARC = np.dtype([("symbol", "u4"), ("target", "u4"), ("weight", "f8")])
ENTRY = np.dtype([("state", "u4"), ("counter_state", "u4"), ("weight", "f8")])
"""A partial path of X∘T: its state in the lattice, its state in the counter, and its weight."""
POSTING = np.dtype([("symbol", "u4"), ("item", "u4"), ("value", "f8")])
"""An item's count of the feature that is the current node plus `symbol`."""
TALLY = np.dtype([("postings", "u4"), ("entries", "u4"), ("latest", "u4")])
"""How many postings and entries one symbol has received."""
DONE, SCRATCH_FULL, STACK_FULL, BUFFER_FULL = range(4)
"""Why `walk` returned."""
_PREFETCH_AHEAD = 6  # entries
_STEPS_AT_ONCE = 1 << 23
"""After this many steps the buffer counts as full, so that the caller can stop the walk."""


class Items(NamedTuple):
    """Acyclic lattices, their states numbered across all of them, and their weights probabilities."""

    state: np.ndarray  # STATE, and one more
    arc: np.ndarray  # ARC
    label: np.ndarray  # for each symbol, the counter's label
    symbol: np.ndarray  # for each of the counter's named labels, the symbol
    ending: np.ndarray  # β, a row for each state
    ahead: np.ndarray  # for each state, the most arcs on a path from it, up to MOST_NEEDED
    underflows: np.ndarray  # for each item, whether a weight fell below SMALLEST
    as_logs: (
        bool | None
    )  # True if all weights are logarithms. None has its own type, so the test is compiled away.


class Stack(NamedTuple):
    """The nodes still to expand. Frame k is `node[k]`, with `entry[first[k]:first[k+1]]` in order of item."""

    size: np.ndarray  # one number
    node: np.ndarray
    first: np.ndarray
    entry: np.ndarray


class NodeBuffer(NamedTuple):
    """Preallocated arrays that `walk` fills with new trie nodes and their postings."""

    size: np.ndarray  # the number of nodes, and of the steps taken
    parent: np.ndarray
    symbol: np.ndarray
    first: np.ndarray
    item: np.ndarray
    value: np.ndarray


class NodeChunk(NamedTuple):
    """Consecutive trie nodes with their postings: the filled part of a `NodeBuffer`."""

    parent: np.ndarray
    symbol: np.ndarray
    postings: Postings


class Scratch(NamedTuple):
    """What one node's expansion writes, before it is sorted by symbol, and what waits to be read."""

    posting: np.ndarray
    entry: np.ndarray
    entry_symbol: np.ndarray
    tally: np.ndarray  # for each symbol; `latest` is 1 + its last posting
    written: np.ndarray  # the symbols met
    waiting: np.ndarray  # ENTRY, in linked lists, whose `state` is the next in the list; 0 ends it
    head: np.ndarray  # for each lattice state, the first of its list; see `_slot`
    heap: np.ndarray  # the lattice states that have a list
    merged: np.ndarray  # for each counter state, its weight at the current lattice state


class ScratchUsage(NamedTuple):
    """How much of the scratch is in use. `older` postings belong to earlier items."""

    postings: int
    older: int
    entries: int
    written: int
    waiting: int
    heap: int


class Settings(NamedTuple):
    """The scalar arguments of `walk`."""

    first_node: int  # the trie's number for the first node in the buffer
    merging: bool  # whether partial paths can meet, and so must be added up
    fan: int  # the most postings or entries that one step can add


@inline
def _zero(items: Items) -> float:
    return 0.0 if items.as_logs is None else -np.inf


@inline
def _weight(items: Items, cost: float) -> float:
    if items.as_logs is None:
        return math.exp(-cost) if cost else 1.0
    return -cost


@inline
def _plus(items: Items, a: float, b: float) -> float:
    return a + b if items.as_logs is None else np.logaddexp(a, b)


@inline
def _times(items: Items, item: int, a: float, b: float) -> float:
    """a × b, within an item. Only b can truly be 0, so any other tiny product is noted as an underflow."""
    if items.as_logs is not None:
        return a + b
    product = a * b
    if product < SMALLEST and b > 0:
        items.underflows[item] = True
    return product


@hot
def lay_out(
    graphs: Graphs,
    symbol: np.ndarray,
    rules: tuple[RuleTable, np.ndarray],
    share: tuple[int, int],
    items: Items,
) -> None:
    """Fill `items` for the range `share` of the graphs.

    `symbol` renumbers their labels. `rules` are the counter's silent ways to finish, and its final weights ρ.

    β(s, q) = ρ(s) ρ(q) + Σ w w′ β(s′, q′) over the arcs s → s′ and the silent q → q′ that read the same.
    """
    finishing, final = rules
    for item in range(share[0], share[1]):
        begin = graphs.first_state[item]
        for state in range(graphs.first_state[item + 1] - 1, begin - 1, -1):
            items.state[state]["first_arc"] = graphs.first_arc[state]
            items.state[state]["item"] = item
            items.ahead[state] = 0
            stop = graphs.final[state]
            for counter_state in range(len(final)):
                items.ending[state, counter_state] = _zero(items)
                if stop < np.inf:
                    ending = _times(items, item, _weight(items, stop), final[counter_state])
                    items.ending[state, counter_state] = ending
            for a in range(graphs.first_arc[state], graphs.first_arc[state + 1]):
                arc = items.arc[a]
                arc["symbol"] = symbol[graphs.label[a]]
                arc["target"] = begin + graphs.target[a]
                arc["weight"] = _weight(items, graphs.cost[a])
                if items.ahead[state] <= items.ahead[arc["target"]]:
                    items.ahead[state] = items.ahead[arc["target"]] + (
                        items.ahead[arc["target"]] < MOST_NEEDED
                    )
                for counter_state in range(len(final)):
                    onward = (
                        items.ending[arc["target"], counter_state] if arc["symbol"] == 0 else _zero(items)
                    )
                    key = counter_state * finishing.labels + items.label[arc["symbol"]]
                    for r in range(finishing.first[key], finishing.first[key + 1]):
                        rule = finishing.rule[r]
                        after = items.ending[arc["target"], rule["ending"]]
                        onward = _plus(items, onward, _times(items, item, rule["weight"], after))
                    onward = _times(items, item, arc["weight"], onward)
                    items.ending[state, counter_state] = _plus(
                        items, items.ending[state, counter_state], onward
                    )


@inline
def _push(heap: np.ndarray, size: int, value: int) -> None:
    """Add `value` to a binary min-heap that holds `size` values."""
    while size and heap[(size - 1) >> 1] > value:
        heap[size] = heap[(size - 1) >> 1]
        size = (size - 1) >> 1
    heap[size] = value


@inline
def _pop(heap: np.ndarray, size: int) -> int:
    """Remove and return the least value of a binary min-heap that holds `size` values."""
    least = heap[0]
    value = heap[size - 1]
    place = 0
    child = 1
    while child < size - 1:
        child += 1 if heap[child + 1] < heap[child] else 0
        if heap[child] >= value:
            break
        heap[place] = heap[child]
        place = child
        child = 2 * child + 1
    heap[place] = value
    return least


@inline
def _slot(scratch: Scratch, state: int) -> np.uint64:
    """Only one item is read at a time, so one ring buffer, as long as the largest, serves all and stays cached."""
    return np.uint64(state & (len(scratch.head) - 1))


@inline
def _wait(
    items: Items, scratch: Scratch, used: ScratchUsage, state: int, counter_state: int, weight: float
) -> ScratchUsage:
    """Queue weight at a lattice state, until every arc into that state has been read."""
    postings, older, entries, written, waiting, heap = used
    head = scratch.head[_slot(scratch, state)]
    if head and scratch.waiting[head]["counter_state"] == counter_state:
        scratch.waiting[head]["weight"] = _plus(items, scratch.waiting[head]["weight"], weight)
        return used
    if not head:
        _push(scratch.heap, heap, state)
        heap += 1
    link = scratch.waiting[waiting + 1]
    link["state"] = head
    link["counter_state"] = counter_state
    link["weight"] = weight
    scratch.head[_slot(scratch, state)] = waiting + 1
    return ScratchUsage(postings, older, entries, written, waiting + 1, heap)


@inline
def _write(
    items: Items,
    scratch: Scratch,
    used: ScratchUsage,
    rule: np.void,
    symbol: int,
    place: tuple,
    weight: float,
) -> ScratchUsage:
    """Record that a path wrote `symbol` and reached `place` (item, state): a posting to finish, an entry to go on."""
    postings, older, entries, written, waiting, heap = used
    item, state = place
    tally = scratch.tally[symbol]
    scratch.written[np.uint64(written)] = symbol
    is_new = tally["postings"] | tally["entries"] == 0
    if rule["ending"] != NEVER:
        value = _times(items, item, weight, items.ending[state, rule["ending"]])
        if tally["latest"] > older:
            posting = scratch.posting[np.uint64(tally["latest"] - 1)]
            posting["value"] = _plus(items, posting["value"], value)
        elif value > _zero(items):
            posting = scratch.posting[np.uint64(postings)]
            posting["symbol"] = symbol
            posting["item"] = item
            posting["value"] = value
            postings += 1
            tally["postings"] += 1
            tally["latest"] = postings
    # A path that the item is too short to finish is dropped. Where that saves little, the lookup is spared.
    if rule["needs"] < 2 or (rule["needs"] != NEVER and rule["needs"] <= items.ahead[state]):
        entry = scratch.entry[np.uint64(entries)]
        entry["state"] = state
        entry["counter_state"] = rule["target"]
        entry["weight"] = weight
        scratch.entry_symbol[np.uint64(entries)] = symbol
        entries += 1
        tally["entries"] += 1
    if is_new and tally["postings"] | tally["entries"]:
        written += 1
    return ScratchUsage(postings, older, entries, written, waiting, heap)


@inline
def _step(
    items: Items,
    table: RuleTable,
    scratch: Scratch,
    used: ScratchUsage,
    state: int,
    counter_state: int,
    weight: float,
) -> ScratchUsage:
    """Take every arc of X∘T that leaves (state, counter_state)."""
    item = items.state[state]["item"]
    row = np.uint64(counter_state * table.labels)
    for r in range(table.first[row], table.first[row + np.uint64(1)]):
        rule = table.rule[r]  # It reads nothing.
        symbol = items.symbol[rule["writes"]]
        onward = _times(items, item, weight, rule["weight"])
        used = _write(items, scratch, used, rule, symbol, (item, state), onward)
    for a in range(items.state[state]["first_arc"], items.state[state + 1]["first_arc"]):
        arc = items.arc[a]
        if arc["symbol"] == 0:
            along = _times(items, item, arc["weight"], weight)
            used = _wait(items, scratch, used, arc["target"], counter_state, along)
            continue
        along = arc["weight"] * weight if items.as_logs is None else arc["weight"] + weight
        key = row + items.label[arc["symbol"]]
        for r in range(table.first[key], table.first[key + np.uint64(1)]):
            rule = table.rule[r]
            onward = _times(items, item, along, rule["weight"])
            if rule["writes"] == SILENT:
                used = _wait(items, scratch, used, arc["target"], rule["target"], onward)
            else:
                symbol = arc["symbol"] if rule["writes"] == COPY else items.symbol[rule["writes"]]
                used = _write(items, scratch, used, rule, symbol, (item, arc["target"]), onward)
    return used


@inline
def _expand(
    items: Items, table: RuleTable, scratch: Scratch, entries: np.ndarray, merging: bool, fan: int
) -> tuple[ScratchUsage, int]:
    """Fill the scratch from one node's entries. Return its usage and the steps taken, or −1 if it is too small.

    With `merging`, an item's lattice states are read in topological order, so that all the weight that reaches
    a pair of states goes on as one. One step adds at most `fan` of anything.
    """
    used = ScratchUsage(0, 0, 0, 0, 0, 0)
    steps = 0
    k = 0
    room = len(scratch.entry) - fan - 1
    item = -1
    while k < len(entries):
        if items.state[entries[k]["state"]]["item"] != item:
            item = items.state[entries[k]["state"]]["item"]
            used = ScratchUsage(used.postings, used.postings, used.entries, used.written, 0, 0)
        entry = entries[k]
        k += 1
        if k + 2 * _PREFETCH_AHEAD < len(entries):
            prefetch(items.state, entries[k + 2 * _PREFETCH_AHEAD]["state"])
            soon = entries[k + _PREFETCH_AHEAD]["state"]
            prefetch(items.arc, items.state[soon]["first_arc"])
            prefetch(items.ending, (soon + 1) * items.ending.shape[1])
        if max(used.postings, used.entries, used.waiting) > room:
            return used, -1
        is_last = k == len(entries) or items.state[entries[k]["state"]]["item"] != item
        if not merging or (is_last and not used.heap):
            used = _step(items, table, scratch, used, entry["state"], entry["counter_state"], entry["weight"])
        else:
            used = _wait(items, scratch, used, entry["state"], entry["counter_state"], entry["weight"])
        while is_last and used.heap:
            state = _pop(scratch.heap, used.heap)
            used = ScratchUsage(
                used.postings, used.older, used.entries, used.written, used.waiting, used.heap - 1
            )
            # The first pass over the state's list adds up the weights, and the second takes one step for each.
            head = scratch.head[_slot(scratch, state)]
            link = head
            while link:
                counter_state = scratch.waiting[link]["counter_state"]
                weight = scratch.waiting[link]["weight"]
                scratch.merged[counter_state] = _plus(items, scratch.merged[counter_state], weight)
                link = scratch.waiting[link]["state"]
            link = head
            scratch.head[_slot(scratch, state)] = 0
            while link:
                counter_state = scratch.waiting[link]["counter_state"]
                link = scratch.waiting[link]["state"]
                weight = scratch.merged[counter_state]
                scratch.merged[counter_state] = _zero(items)
                if max(used.postings, used.entries, used.waiting) > room:
                    return used, -1
                if weight > _zero(items):
                    used = _step(items, table, scratch, used, state, counter_state, weight)
                    steps += 1
    return used, steps + used.postings + used.entries


@inline
def _make_children(
    scratch: Scratch, used: ScratchUsage, parent: int, first_node: int, into: Stack, found: NodeBuffer
) -> None:
    """Make a child for each symbol written, and move the postings and entries to it, by a counting sort."""
    for k in range(used.written):
        _push(scratch.written, k, scratch.written[k])
    nodes = found.size[0]
    frames = into.size[0]
    for k in range(used.written):
        symbol = _pop(scratch.written, used.written - k)
        tally = scratch.tally[symbol]
        found.parent[nodes] = parent
        found.symbol[nodes] = symbol
        found.first[nodes + 1] = found.first[nodes] + tally["postings"]
        tally["postings"] = found.first[nodes]
        if tally["entries"]:
            into.node[frames] = first_node + nodes
            into.first[frames + 1] = into.first[frames] + tally["entries"]
            tally["entries"] = into.first[frames]
            frames += 1
        nodes += 1
    for k in range(used.postings):
        posting = scratch.posting[k]
        tally = scratch.tally[posting["symbol"]]
        found.item[tally["postings"]] = posting["item"]
        found.value[tally["postings"]] = posting["value"]
        tally["postings"] += 1
    for k in range(used.entries):
        tally = scratch.tally[scratch.entry_symbol[k]]
        into.entry[tally["entries"]] = scratch.entry[k]
        tally["entries"] += 1
    for node in range(found.size[0], nodes):
        tally = scratch.tally[found.symbol[node]]
        tally["postings"] = tally["entries"] = tally["latest"] = 0
    found.size[0] = nodes
    into.size[0] = frames


@hot
def walk(
    items: Items,
    table: RuleTable,
    scratch: Scratch,
    stacks: tuple[Stack, Stack],
    found: NodeBuffer,
    settings: Settings,
) -> int:
    """Expand the nodes of the first stack into `found`, and put their children on the second, which may be the same.

    It returns DONE when the first stack is empty, or else the constant for the array that is full. It can then be
    called again, with new scratch.
    """
    todo, into = stacks
    first_node, merging, fan = settings
    while todo.size[0]:
        if found.size[1] > _STEPS_AT_ONCE and found.size[0]:
            return BUFFER_FULL
        top = todo.size[0] - 1
        parent = todo.node[top]
        entries = todo.entry[todo.first[top] : todo.first[top + 1]]
        used, steps = _expand(items, table, scratch, entries, merging or parent == 0, fan)
        if steps < 0:
            return SCRATCH_FULL
        nodes = found.size[0]
        frames = into.size[0]
        if nodes + used.written > len(found.parent) or found.first[nodes] + used.postings > len(found.item):
            return BUFFER_FULL
        if frames + used.written > len(into.node) or into.first[frames] + used.entries > len(into.entry):
            return STACK_FULL
        todo.size[0] = top
        found.size[1] += steps
        _make_children(scratch, used, parent, first_node, into, found)
    return DONE
