"""The features engine: `count` gives the output of X∘T for every item X, on all cores.

For a counter T the kernel T∘T⁻¹ is the inner product of those outputs (the paper's section 3.6), which
`product.Product` then forms. The loops are in `walk`; this module feeds them and shares out the trie's branches.
"""

import itertools
from collections.abc import Sequence
from functools import partial

import numpy as np

from rationalkernels.automata.epsilon import without_epsilons
from rationalkernels.automata.graphs import WORTH_SHARING, Graphs, shares, state_counts
from rationalkernels.automata.symbols import EPSILON, Symbols
from rationalkernels.engines.budget import Budget
from rationalkernels.engines.budget import TooManyFeatures as TooManyFeatures
from rationalkernels.engines.counts import Counts, Postings, Trie
from rationalkernels.engines.features import root, walk
from rationalkernels.engines.features.rules import NEVER, rules_of
from rationalkernels.engines.features.walk import Part
from rationalkernels.grammar.machine import FIRST_NAMED, Machine
from rationalkernels.support.threads import in_threads, thread_count

BYTES_A_POSTING, BYTES_A_NODE = 24, 20  # with their share of the index that `Product` adds
_PART = 1 << 20  # postings; about as many as stay in the cache while a block of the product reads them
_BRANCHES = 16


def count(machine: Machine, graphs: Graphs, symbols: Symbols, budget: Budget, jobs: int | None) -> Counts:
    """The items are acyclic and pushed, and their symbols are in alphabetical order."""
    if not machine.arcs.ilabel.all():
        # A counter that can write while it reads nothing would do so at each state of a run of ε-arcs.
        graphs = without_epsilons(graphs)
    items, names = _items(machine, graphs, symbols, jobs)
    starts = graphs.first_state[:-1][state_counts(graphs) > 0]
    walker = _Walker(items, graphs, machine, budget)

    parts, stack = [_root(items, starts, rules_of(machine).start_ending)], _at_root(starts)
    try:
        if len(graphs.label) > WORTH_SHARING:
            more, stack = _trunk(walker, starts, jobs)
            parts += more
        trunk = _nodes(parts)
        for more, _ in in_threads(lambda branch: walker.run(branch, trunk, deep=True), _split(stack), jobs):
            shift = _nodes(parts) - trunk  # Each branch has numbered its nodes from the trunk's end.
            parts += [
                part._replace(parent=part.parent + (part.parent >= trunk) * np.int32(shift)) for part in more
            ]
    finally:
        walker.stopped = True
    parent, symbol = (np.concatenate([part[column] for part in parts]) for column in (0, 1))
    return Counts(len(graphs.cyclic), [part.postings for part in parts], [Trie(parent, symbol, names)])


def _at_root(starts: np.ndarray) -> walk.Stack:
    entries = np.zeros(len(starts), walk.ENTRY)
    entries["state"], entries["weight"] = starts, 1
    return walk.Stack(np.ones(1, np.int64), np.zeros(1, np.int64), np.array([0, len(starts)]), entries)


def _trunk(walker: "_Walker", starts: np.ndarray, jobs: int | None) -> tuple[list[Part], walk.Stack]:
    """Goes breadth first, until there are branches enough to share out. How many does not depend on `jobs`."""
    ranges = np.array_split(starts, min(thread_count(jobs), _BRANCHES))
    found = list(in_threads(lambda own: walker.run(_at_root(own), 1, deep=False), ranges, jobs))
    parts, stack = found[0]
    if len(found) > 1 and (written := [(more[0], frames) for more, frames in found if more]):
        part, stack = root.joined(written, jobs)
        parts = [part]
    for _ in range(3):
        if 0 < stack.size[0] < _BRANCHES:
            more, stack = walker.run(stack, 1 + _nodes(parts), deep=False)
            parts += more
    return parts, stack


def _root(items: walk.Items, starts: np.ndarray, ending: int) -> Part:
    """The empty feature: what an item gives while the counter writes nothing."""
    starts = starts[:0] if ending == NEVER else starts[items.ending[starts, ending] > 0]
    values = items.ending[starts, ending] if len(starts) else np.zeros(0)
    postings = Postings(np.array([0, len(starts)]), items.state["item"][starts], values)
    return Part(np.zeros(1, np.int32), np.zeros(1, np.int32), postings)


def _nodes(parts: list[Part]) -> int:
    return sum(len(part.parent) for part in parts)


def _items(
    machine: Machine, graphs: Graphs, symbols: Symbols, jobs: int | None
) -> tuple[walk.Items, Sequence[str]]:
    """The items over all that the counter reads and writes, and the names of that, in alphabetical order."""
    named, symbol = np.zeros(FIRST_NAMED + len(machine.names), np.uint32), np.arange(len(symbols))
    if machine.names:
        written = [
            machine.names[label - FIRST_NAMED]
            for label in np.unique(machine.arcs.olabel)
            if label >= FIRST_NAMED
        ]
        wider = Symbols([EPSILON, *sorted({*symbols.names[1:], *written})])
        symbol[1:] = [wider.labels[name] for name in symbols.names[1:]]
        named[FIRST_NAMED:] = [wider.labels.get(name, 0) for name in machine.names]
        symbols = wider
    rules, states, arcs = rules_of(machine), len(graphs.final), len(graphs.label)
    items = walk.Items(
        state=np.empty(states + 1, walk.STATE),
        arc=np.empty(arcs, walk.ARC),
        label=machine.labels_of(symbols).astype(np.uint32),
        symbol=named,
        ending=np.empty((states, len(rules.final))),
    )
    items.state[-1] = arcs, 0
    lay_out = partial(walk.lay_out, graphs, symbol, (rules.finishing, rules.final), items=items)
    list(in_threads(lay_out, shares(graphs), jobs))
    return items, ["", *symbols.names[1:]]


def _split(stack: walk.Stack) -> list[walk.Stack]:
    """Runs of frames with about as many entries each."""
    if stack.size[0] <= 1:
        return [stack]
    first = stack.first[: stack.size[0] + 1]
    cuts = np.unique(
        [0, *np.searchsorted(first, np.linspace(0, first[-1], _BRANCHES + 1)[1:-1]), len(first) - 1]
    )
    return [
        walk.Stack(
            np.array([b - a]), stack.node[a:b], first[a : b + 1] - first[a], stack.entry[first[a] : first[b]]
        )
        for a, b in itertools.pairwise(cuts)
    ]


def _with_room(stack: walk.Stack, room: int) -> walk.Stack:
    size = stack.size[0]
    larger = walk.Stack(
        stack.size.copy(), np.empty(room, np.int64), np.empty(room + 1, np.int64), np.empty(room, walk.ENTRY)
    )
    larger.node[:size], larger.first[: size + 1] = stack.node[:size], stack.first[: size + 1]
    larger.entry[: stack.first[size]].view("u8")[:] = stack.entry[: stack.first[size]].view("u8")
    return larger


class _Walker:
    """Runs `walk.walk` to the end, giving it more room whenever it asks. Room that is never written costs nothing."""

    def __init__(self, items: walk.Items, graphs: Graphs, machine: Machine, budget: Budget) -> None:
        rules = rules_of(machine)
        self.items, self.table, self.states, self.budget = items, rules.writing, machine.states, budget
        are_trees = len(graphs.label) == len(graphs.final) - np.count_nonzero(state_counts(graphs))
        self.merging = not (rules.never_merges and are_trees)
        self.fan = (int(np.diff(items.state["first_arc"]).max(initial=0)) + 1) * max(rules.fan, 1)
        self.ring = 1 << int(state_counts(graphs).max(initial=0)).bit_length()
        self.stopped = False

    def _scratch(self, room: int) -> walk.Scratch:
        symbols, states = len(self.items.label), self.ring
        return walk.Scratch(
            posting=np.empty(room, walk.POSTING),
            entry=np.empty(room, walk.ENTRY),
            entry_symbol=np.empty(room, np.uint32),
            tally=np.zeros(symbols, walk.TALLY),
            written=np.empty(symbols + 1, np.uint32),
            waiting=np.empty(room, walk.ENTRY),
            head=np.zeros(states, np.uint32),
            heap=np.empty(states, np.uint32),
            merged=np.zeros(self.states),
        )

    def run(self, todo: walk.Stack, first_node: int, deep: bool) -> tuple[list[Part], walk.Stack]:
        """All descendants of the nodes in `todo`; or their children alone, and these as a stack."""
        # The root's entries lead to every arc.
        room = (
            2 * max(len(self.items.arc) * (first_node == 1), int(todo.first[todo.size[0]]))
            + 4 * self.fan
            + 64
        )
        part_room = min(_PART, 4 * room)
        into = _with_room(todo if deep else todo._replace(size=np.zeros(1, np.int64)), room)
        parts: list[Part] = []
        found = _found(part_room)
        while not self.stopped:
            stacks, settings = (
                (into if deep else todo, into),
                (first_node + _nodes(parts), self.merging, self.fan),
            )
            status = walk.walk(self.items, self.table, self._scratch(room), stacks, found, settings)
            if status in (walk.SCRATCH_FULL, walk.STACK_FULL):
                room *= 4
                self.budget.spend(0, briefly=5 * room)
                into = _with_room(into, room)
                continue
            nodes, steps = found.size.tolist()
            if nodes:
                parts.append(_part(found))
                self.budget.spend(
                    BYTES_A_NODE * nodes + BYTES_A_POSTING * len(parts[-1].postings.item), steps
                )
            if status == walk.DONE:
                break
            part_room = min(_PART, 8 * part_room) if nodes else 2 * part_room
            found = _found(part_room)
        return parts, into


def _found(room: int) -> walk.Found:
    first = np.empty(room + 1, np.int64)
    first[0] = 0
    parent, symbol = np.empty(room, np.int32), np.empty(room, np.int32)
    return walk.Found(np.zeros(2, np.int64), parent, symbol, first, np.empty(room, np.uint32), np.empty(room))


def _part(found: walk.Found) -> Part:
    def cut(array: np.ndarray, size: int) -> np.ndarray:
        return array[:size] if size > 0.8 * len(array) else array[:size].copy()

    nodes, postings = found.size[0], found.first[found.size[0]]
    lists = Postings(cut(found.first, nodes + 1), cut(found.item, postings), cut(found.value, postings))
    return Part(cut(found.parent, nodes), cut(found.symbol, nodes), lists)
