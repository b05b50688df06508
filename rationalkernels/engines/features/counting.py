"""Counts features: `count` computes the outputs of X∘T for every item X, on all cores.

For a counter T, the kernel T∘T⁻¹ is the inner product of those outputs (the paper's section 3.6), which
`product.Product` then forms. This module prepares the items, expands the top of the trie (its *trunk*), and gives
each thread whole branches below that. The time is linear in the number of partial paths; see `walk`.
"""

import itertools
import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from rationalkernels.automata.epsilon import without_epsilons
from rationalkernels.automata.graphs import MIN_ARCS_FOR_THREADS, Graphs, shares, state_counts, unique
from rationalkernels.automata.symbols import EPSILON, Symbols
from rationalkernels.engines.budget import Budget
from rationalkernels.engines.counts import SMALLEST, Counts, Postings, Trie
from rationalkernels.engines.features import forecast, root, walk
from rationalkernels.engines.features.rules import NEVER, rules_of
from rationalkernels.engines.features.walk import NodeChunk
from rationalkernels.engines.features.walker import Walker, node_count
from rationalkernels.grammar.machine import FIRST_NAMED, Machine
from rationalkernels.support.threads import in_threads, thread_count

_BRANCHES = 16
_FAINT = 1e-200
"""Beside a squared norm above this, a count that underflows is lost in the rounding."""


def count(
    machine: Machine,
    graphs: Graphs,
    symbols: Symbols,
    budget: Budget,
    jobs: int | None,
    wide_range: bool = False,
) -> Counts:
    """Count the features that a counter finds in each item.

    `rules.obstacle` must give None for the machine. The items must be acyclic with their weights pushed, and their
    symbols in alphabetical order. The budget raises `TooManyFeatures` at its limit. The result does not depend on
    `jobs`.

    With `wide_range` every count is right, however small. Otherwise one may underflow, unless all of its item's
    counts are tiny. Where that takes logarithms, the result has `logs`.
    """
    graphs = _walkable(machine, graphs)
    if has_moderate_weights(machine):
        spent = budget.memory
        items, names = _items(machine, graphs, symbols, jobs, as_logs=False)
        counts = _walk(machine, graphs, items, names, budget, jobs)
        if _is_in_range(counts, items.underflows, wide_range):
            return counts
        del counts
        budget.memory = spent
    items, names = _items(machine, graphs, symbols, jobs, as_logs=True)
    return _walk(machine, graphs, items, names, budget, jobs).from_logs()


def has_moderate_weights(machine: Machine) -> bool:
    """Return whether each of the machine's weights lies well within the range of a float."""
    costs = np.concatenate([machine.arcs.cost, machine.arcs.final])
    return bool(np.abs(costs[costs < np.inf]).max(initial=0) < -math.log(SMALLEST))


def check_size(machine: Machine, graphs: Graphs, symbols: Symbols, budget: Budget) -> None:
    """Raise `TooManyFeatures` if a forecast shows that `count`, given the same, would pass the budget's memory."""
    graphs = _walkable(machine, graphs)
    items, _ = _items(machine, graphs, symbols, 1, as_logs=False)
    budget.check_forecast(partial(_forecast, machine, graphs, items))


def _walkable(machine: Machine, graphs: Graphs) -> Graphs:
    """A counter that can write while it reads nothing would do so at each state of a run of ε-arcs."""
    return graphs if machine.arcs.ilabel.all() else without_epsilons(graphs)


def _is_in_range(counts: Counts, underflows: np.ndarray, wide_range: bool) -> bool:
    """Whether no count overflows, and what underflows does not matter."""
    if not all(part.value.max(initial=0) < np.inf for part in counts.parts):
        return False
    return not underflows.any() or not (wide_range or (counts.squared_norms()[underflows] < _FAINT).any())


def _walk(
    machine: Machine,
    graphs: Graphs,
    items: walk.Items,
    names: Sequence[str],
    budget: Budget,
    jobs: int | None,
) -> Counts:
    """Walk the whole trie. The values are logarithms if the weights of `items` are."""
    starts = graphs.first_state[:-1][state_counts(graphs) > 0]
    walker = Walker(items, graphs, machine, budget)
    budget.forecast = partial(_forecast, machine, graphs, items)

    parts = [_root(items, starts, rules_of(machine, bool(items.as_logs)).start_ending)]
    stack = walker.at_root(starts)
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
        budget.forecast = None
    parent = np.concatenate([part.parent for part in parts])
    symbol = np.concatenate([part.symbol for part in parts])
    return Counts(len(graphs.cyclic), [part.postings for part in parts], [Trie(parent, symbol, names)])


def _forecast(machine: Machine, graphs: Graphs, items: walk.Items, enough: float) -> float:
    walker = Walker(items, graphs, machine, Budget(int(enough), forecast.MAX_STEPS))
    return forecast.least_memory(walker, graphs, enough)


def _trunk(walker: Walker, starts: np.ndarray, jobs: int | None) -> tuple[list[NodeChunk], walk.Stack]:
    """Expand breadth first until there are enough branches to share. Their number does not depend on `jobs`."""
    ranges = np.array_split(starts, min(thread_count(jobs), _BRANCHES))
    found = list(in_threads(lambda own: walker.run(walker.at_root(own), 1, deep=False), ranges, jobs))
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
    zero = -np.inf if items.as_logs else 0
    starts = starts[:0] if ending == NEVER else starts[items.ending[starts, ending] > zero]
    values = items.ending[starts, ending] if len(starts) else np.zeros(0)
    postings = Postings(np.array([0, len(starts)]), items.state["item"][starts], values)
    return NodeChunk(np.zeros(1, np.int32), np.zeros(1, np.int32), postings)


def alphabet_of(machine: Machine, symbols: Symbols) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[str]]:
    """Join the items' sorted symbols with those that the counter writes, in one sorted alphabet.

    Returns each label's symbol in it, `label` and `symbol` of `walk.Items`, and the symbols' names.
    """
    named = np.zeros(FIRST_NAMED + len(machine.names), np.uint32)
    symbol = np.arange(len(symbols))
    if machine.names:
        wider = Symbols([EPSILON, *sorted({*symbols.names[1:], *machine.written})])
        symbol[1:] = [wider.labels[name] for name in symbols.names[1:]]
        named[FIRST_NAMED:] = [wider.labels.get(name, 0) for name in machine.names]
        symbols = wider
    return symbol, machine.labels_of(symbols).view(np.uint32), named, ["", *symbols.names[1:]]


def _items(
    machine: Machine, graphs: Graphs, symbols: Symbols, jobs: int | None, as_logs: bool
) -> tuple[walk.Items, Sequence[str]]:
    """Lay the items out for the walk. Also return the sorted names of their symbols and of the counter's outputs."""
    symbol, label, named, names = alphabet_of(machine, symbols)
    rules = rules_of(machine, as_logs)
    states = len(graphs.final)
    arcs = len(graphs.label)
    items = walk.Items(
        state=np.empty(states + 1, walk.STATE),
        arc=np.empty(arcs, walk.ARC),
        label=label,
        symbol=named,
        ending=np.empty((states, len(rules.final))),
        ahead=np.empty(states, np.uint8),
        underflows=np.zeros(len(graphs.cyclic), bool),
        as_logs=as_logs or None,
    )
    items.state[-1] = arcs, 0
    lay_out = partial(walk.lay_out, graphs, symbol, (rules.finishing, rules.final), items=items)
    list(in_threads(lay_out, shares(graphs), jobs))
    return items, names


def _split(stack: walk.Stack) -> list[walk.Stack]:
    """Split a stack into at most `_BRANCHES` stacks, with about equally many entries."""
    if stack.size[0] <= 1:
        return [stack]
    first = stack.first[: stack.size[0] + 1]
    even_shares = np.linspace(0, first[-1], _BRANCHES + 1)[1:-1]
    cuts = unique([0, *np.searchsorted(first, even_shares), len(first) - 1])
    return [
        walk.Stack(
            np.array([b - a]), stack.node[a:b], first[a : b + 1] - first[a], stack.entry[first[a] : first[b]]
        )
        for a, b in itertools.pairwise(cuts)
    ]
