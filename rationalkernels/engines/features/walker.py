"""Drives the compiled walk over the trie of features, and manages its memory.

`walk.walk` allocates nothing, and returns when one of its arrays is full. `Walker.run` then enlarges that array,
charges the budget and calls it again.
"""

import numpy as np

from rationalkernels.automata.graphs import Graphs, state_counts
from rationalkernels.engines.budget import BYTES_PER_NODE, BYTES_PER_POSTING, Budget
from rationalkernels.engines.counts import Postings
from rationalkernels.engines.features import walk
from rationalkernels.engines.features.rules import rules_of
from rationalkernels.engines.features.walk import NodeBuffer, NodeChunk, Stack
from rationalkernels.grammar.machine import Machine

CHUNK_POSTINGS = 1 << 20
"""About as many postings as stay in the cache while a block of the product reads them."""


def node_count(chunks: list[NodeChunk]) -> int:
    """Return the number of trie nodes in all the chunks."""
    return sum(len(chunk.parent) for chunk in chunks)


class Walker:
    """Walks parts of the trie of one counter and one corpus, from any number of threads.

    `items` is `graphs` as `walk.lay_out` converts them. Setting `stopped` makes all running walks return early.
    """

    def __init__(self, items: walk.Items, graphs: Graphs, machine: Machine, budget: Budget) -> None:
        rules = rules_of(machine, bool(items.as_logs))
        self.stopped = False
        self._items = items
        self._table = rules.writing
        self._counter_states = machine.states
        self._budget = budget
        are_trees = len(graphs.label) == len(graphs.final) - np.count_nonzero(state_counts(graphs))
        self._merging = not (rules.never_merges and are_trees)
        most_arcs = int(np.diff(items.state["first_arc"]).max(initial=0))
        self._fan = (most_arcs + 1) * max(rules.fan, 1)
        self._ring_size = 1 << int(state_counts(graphs).max(initial=0)).bit_length()

    def at_root(self, starts: np.ndarray) -> Stack:
        """A stack that holds the root alone, with an entry for each of these start states."""
        entries = np.zeros(len(starts), walk.ENTRY)
        entries["state"] = starts
        entries["weight"] = 0 if self._items.as_logs else 1
        return Stack(np.ones(1, np.int64), np.zeros(1, np.int64), np.array([0, len(starts)]), entries)

    def _scratch(self, room: int) -> walk.Scratch:
        symbols = len(self._items.label)
        return walk.Scratch(
            posting=np.empty(room, walk.POSTING),
            entry=np.empty(room, walk.ENTRY),
            entry_symbol=np.empty(room, np.uint32),
            tally=np.zeros(symbols, walk.TALLY),
            written=np.empty(symbols + 1, np.uint32),
            waiting=np.empty(room, walk.ENTRY),
            head=np.zeros(self._ring_size, np.uint32),
            heap=np.empty(self._ring_size, np.uint32),
            merged=np.full(self._counter_states, -np.inf if self._items.as_logs else 0.0),
        )

    def run(self, todo: Stack, first_node: int, deep: bool) -> tuple[list[NodeChunk], Stack]:
        """Find all descendants of the nodes in `todo` if `deep`, and otherwise only their children.

        Returns the new nodes, numbered from `first_node`, and the stack of those that are still to be expanded.
        """
        entries = int(todo.first[todo.size[0]])
        if first_node == 1:  # The root's entries lead to every arc.
            entries = max(entries, len(self._items.arc))
        room = 2 * entries + 4 * self._fan + 64  # Pages that are never written take no memory.
        buffer_room = min(CHUNK_POSTINGS, 4 * room)
        into = _with_room(todo if deep else todo._replace(size=np.zeros(1, np.int64)), room)
        chunks: list[NodeChunk] = []
        buffer = _empty_buffer(buffer_room)
        while not self.stopped:
            stacks = (into if deep else todo, into)
            settings = walk.Settings(first_node + node_count(chunks), self._merging, self._fan)
            status = walk.walk(self._items, self._table, self._scratch(room), stacks, buffer, settings)
            if status in (walk.SCRATCH_FULL, walk.STACK_FULL):
                room *= 4
                self._budget.spend(0, briefly=5 * room)
                into = _with_room(into, room)
                continue
            nodes, steps = buffer.size.tolist()
            if nodes:
                chunks.append(_filled_part(buffer))
                postings = len(chunks[-1].postings.item)
                self._budget.spend(BYTES_PER_NODE * nodes + BYTES_PER_POSTING * postings, steps)
            if status == walk.DONE:
                break
            # With no node in the buffer, one node's children did not fit, so it must grow past the usual size.
            buffer_room = min(CHUNK_POSTINGS, 8 * buffer_room) if nodes else 2 * buffer_room
            buffer = _empty_buffer(buffer_room)
        return chunks, into


def _with_room(stack: Stack, room: int) -> Stack:
    """A copy of the stack that can hold `room` frames and entries."""
    frames = stack.size[0]
    entries = stack.first[frames]
    larger = Stack(
        size=stack.size.copy(),
        node=np.empty(room, np.int64),
        first=np.empty(room + 1, np.int64),
        entry=np.empty(room, walk.ENTRY),
    )
    larger.node[:frames] = stack.node[:frames]
    larger.first[: frames + 1] = stack.first[: frames + 1]
    larger.entry[:entries].view("u8")[:] = stack.entry[:entries].view("u8")
    return larger


def _empty_buffer(room: int) -> NodeBuffer:
    first = np.empty(room + 1, np.int64)
    first[0] = 0
    return NodeBuffer(
        size=np.zeros(2, np.int64),
        parent=np.empty(room, np.int32),
        symbol=np.empty(room, np.int32),
        first=first,
        item=np.empty(room, np.uint32),
        value=np.empty(room),
    )


def _filled_part(buffer: NodeBuffer) -> NodeChunk:
    def cut(array: np.ndarray, size: int) -> np.ndarray:
        """A view if the array is nearly full, and otherwise a copy, so that the rest is freed."""
        return array[:size] if size > 0.8 * len(array) else array[:size].copy()

    nodes = buffer.size[0]
    size = buffer.first[nodes]
    postings = Postings(cut(buffer.first, nodes + 1), cut(buffer.item, size), cut(buffer.value, size))
    return NodeChunk(cut(buffer.parent, nodes), cut(buffer.symbol, nodes), postings)
