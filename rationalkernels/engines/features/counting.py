"""Counts features: `count` computes the outputs of X∘T for every item X, on all cores.

For a counter T, the kernel T∘T⁻¹ is the inner product of those outputs (the paper's section 3.6), which
`product.Product` then forms. This module prepares the items, expands the top of the trie (its *trunk*), and gives
each thread whole branches below that. The time is linear in the number of partial paths; see `walk`.
"""

import itertools
from collections.abc import Sequence
from functools import partial

import numpy as np

from rationalkernels.automata.epsilon import without_epsilons
from rationalkernels.automata.graphs import MIN_ARCS_FOR_THREADS, Graphs, shares, state_counts
from rationalkernels.automata.symbols import EPSILON, Symbols
from rationalkernels.engines.budget import Budget
from rationalkernels.engines.counts import Counts, Postings, Trie
from rationalkernels.engines.features import root, walk
from rationalkernels.engines.features.rules import NEVER, rules_of
from rationalkernels.engines.features.walk import NodeChunk
from rationalkernels.engines.features.walker import Walker, node_count
from rationalkernels.grammar.machine import FIRST_NAMED, Machine
from rationalkernels.support.threads import in_threads, thread_count

_BRANCHES = 16


def count(machine: Machine, graphs: Graphs, symbols: Symbols, budget: Budget, jobs: int | None) -> Counts:
    """Count the features that a counter finds in each item.

    Parameters
    ----------
    machine : Machine
        A counter for which `rules.obstacle` gives None.
    graphs : Graphs
        The items, acyclic and with their weights pushed.
    symbols : Symbols
        Their symbols, in alphabetical order.
    budget : Budget
        Is charged for the memory and the steps, and raises `TooManyFeatures` at its limit.
    jobs : int or None
        The number of threads. The result does not depend on it.
    """
    if not machine.arcs.ilabel.all():
        # A counter that can write while it reads nothing would do so at each state of a run of ε-arcs.
        graphs = without_epsilons(graphs)
    items, names = _items(machine, graphs, symbols, jobs)
    starts = graphs.first_state[:-1][state_counts(graphs) > 0]
    walker = Walker(items, graphs, machine, budget)

    parts = [_root(items, starts, rules_of(machine).start_ending)]
    stack = _at_root(starts)
    try:
        if len(graphs.label) > MIN_ARCS_FOR_THREADS:
            more, stack = _trunk(walker, starts, jobs)
            parts += more
        trunk = node_count(parts)
        for more, _ in in_threads(lambda branch: walker.run(branch, trunk, deep=True), _split(stack), jobs):
            shift = np.int32(node_count(parts) - trunk)  # Each branch numbers its nodes from the trunk's end.
            parts += [part._replace(parent=part.parent + (part.parent >= trunk) * shift) for part in more]
    finally:
        walker.stopped = True
    parent = np.concatenate([part.parent for part in parts])
    symbol = np.concatenate([part.symbol for part in parts])
    return Counts(len(graphs.cyclic), [part.postings for part in parts], [Trie(parent, symbol, names)])


def _at_root(starts: np.ndarray) -> walk.Stack:
    """A stack that holds the root alone, with an entry for each of these start states."""
    entries = np.zeros(len(starts), walk.ENTRY)
    entries["state"] = starts
    entries["weight"] = 1
    return walk.Stack(np.ones(1, np.int64), np.zeros(1, np.int64), np.array([0, len(starts)]), entries)


def _trunk(walker: Walker, starts: np.ndarray, jobs: int | None) -> tuple[list[NodeChunk], walk.Stack]:
    """Expand breadth first until there are enough branches to share. Their number does not depend on `jobs`."""
    ranges = np.array_split(starts, min(thread_count(jobs), _BRANCHES))
    found = list(in_threads(lambda own: walker.run(_at_root(own), 1, deep=False), ranges, jobs))
    parts, stack = found[0]
    written = [(more[0], frames) for more, frames in found if more]
    if len(found) > 1 and written:
        part, stack = root.joined(written, jobs)
        parts = [part]
    for _ in range(3):
        if 0 < stack.size[0] < _BRANCHES:
            more, stack = walker.run(stack, 1 + node_count(parts), deep=False)
            parts += more
    return parts, stack


def _root(items: walk.Items, starts: np.ndarray, ending: int) -> NodeChunk:
    """The root node, whose feature is the empty string: the paths on which the counter writes nothing."""
    starts = starts[:0] if ending == NEVER else starts[items.ending[starts, ending] > 0]
    values = items.ending[starts, ending] if len(starts) else np.zeros(0)
    postings = Postings(np.array([0, len(starts)]), items.state["item"][starts], values)
    return NodeChunk(np.zeros(1, np.int32), np.zeros(1, np.int32), postings)


def _items(
    machine: Machine, graphs: Graphs, symbols: Symbols, jobs: int | None
) -> tuple[walk.Items, Sequence[str]]:
    """Lay the items out for the walk. Also return the sorted names of their symbols and of the counter's outputs."""
    named = np.zeros(FIRST_NAMED + len(machine.names), np.uint32)
    symbol = np.arange(len(symbols))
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
    rules = rules_of(machine)
    states = len(graphs.final)
    arcs = len(graphs.label)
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
    """Split a stack into at most `_BRANCHES` stacks, with about equally many entries."""
    if stack.size[0] <= 1:
        return [stack]
    first = stack.first[: stack.size[0] + 1]
    even_shares = np.linspace(0, first[-1], _BRANCHES + 1)[1:-1]
    cuts = np.unique([0, *np.searchsorted(first, even_shares), len(first) - 1])
    return [
        walk.Stack(
            np.array([b - a]), stack.node[a:b], first[a : b + 1] - first[a], stack.entry[first[a] : first[b]]
        )
        for a, b in itertools.pairwise(cuts)
    ]
