"""The forward and the backward pass over X∘T∘(the trie of the features), one item at a time.

With g(z) a number for each feature z, they give the derivatives of Σ g(z) count(z) by the logarithms of T's weights. As
in `features.walk`, an *entry* is the partial paths that have reached one state of X and one of T with one output, and
a feature is counted where its last symbol is written, times the *ending*: the weight of all silent ways to finish.

The forward pass records each step that it takes, and the backward pass reads that record in reverse. `table_of` lays
out the counter, and `sweep_items` is the loop.
"""

from typing import NamedTuple

import numpy as np

from rationalkernels.automata.graphs import Graphs, offsets
from rationalkernels.engines.counts import find_child
from rationalkernels.grammar.machine import ANOTHER, FIRST_NAMED, OTHER, Machine
from rationalkernels.grammar.simplify import reached
from rationalkernels.support.jit import hot, inline
from rationalkernels.support.vectors import is_set

_NOTHING = ANOTHER
"""The label under which the table lists the arcs that read nothing. Label 0 stands for an ε-arc of the item."""
STEP = np.dtype(
    [(name, "i4") for name in ("origin", "entry", "rule", "node", "state", "earlier")] + [("weight", "f8")]
)
"""It leads from the entry `origin` to a `state` and a `node`, where it joins `entry`, or 0 if it cannot write more."""
PARTIAL = np.dtype(
    [("counter_state", "i4"), ("node", "i4"), ("earlier", "i8"), ("alpha", "f8"), ("beta", "f8")]
)
"""An entry. `earlier` is the one before it with the same node."""


class CounterTable(NamedTuple):
    """The rules `first[k]:first[k+1]` leave state q on label a, where k = q × labels + a."""

    labels: int
    first: np.ndarray
    writes: np.ndarray
    target: np.ndarray
    weight: np.ndarray
    final: np.ndarray
    goes_on: np.ndarray  # for each state, whether it can write more
    ending: np.ndarray  # the states that can finish silently


class Outputs(NamedTuple):
    """The trie, and how the labels of the items and of the counter map to each other and to its symbols."""

    children: np.ndarray
    symbol: np.ndarray
    counter_label: np.ndarray  # for each label of the items
    copied: np.ndarray  # for each label of the items, the trie's symbol or −1
    named: np.ndarray  # the same for each label of the counter


class TrieSpace(NamedTuple):
    """Working memory for the largest item, and the results."""

    step: np.ndarray  # STEP
    entry: np.ndarray  # PARTIAL
    waiting: np.ndarray  # for each state of X, the latest step into it that has joined no entry, or −1
    ending: np.ndarray  # [state of X, state of T]
    by_ending: np.ndarray  # the derivatives by those
    latest: np.ndarray  # for each node, its latest entry, or anything if it has none
    factor: np.ndarray  # g for each node; zeros between items
    by_rule: np.ndarray
    by_final: np.ndarray


def table_of(machine: Machine) -> tuple[CounterTable, np.ndarray]:
    """Return the table, and each rule's arc. Those that wait on an ε-arc of the item get numbers past the last."""
    arcs = machine.arcs
    states = np.arange(machine.states)
    labels = FIRST_NAMED + len(machine.names)
    keys = np.append(arcs.source * labels + np.where(arcs.ilabel, arcs.ilabel, _NOTHING), states * labels)
    usable = np.flatnonzero(np.append(arcs.ilabel, 0 * states) != ANOTHER)
    order = usable[np.argsort(keys[usable], kind="stable")]
    silent = arcs.olabel == 0
    goes_on = np.isin(states, reached(np.unique(arcs.source[~silent]), arcs.target, arcs.source, len(states)))
    ending = reached(
        np.flatnonzero(arcs.final < np.inf), arcs.target[silent], arcs.source[silent], len(states)
    )
    table = CounterTable(
        labels,
        first=offsets(np.bincount(keys[order], minlength=len(states) * labels)),
        writes=np.append(arcs.olabel, 0 * states)[order],
        target=np.append(arcs.target, states)[order],
        weight=np.append(np.exp(-arcs.cost), np.ones(len(states)))[order],
        final=np.exp(-arcs.final),
        goes_on=goes_on,
        ending=np.array(ending, np.int64),
    )
    return table, order


@inline
def _finish(
    space: TrieSpace, table: CounterTable, outputs: Outputs, graphs: Graphs, begin: int, s: int, back: bool
) -> None:
    """Compute the endings of state s from those of later states, or pass their derivatives on to those."""
    for q in table.ending:
        total = graphs.final[begin + s] * table.final[q]
        factor = space.by_ending[s, q] if back else 0.0
        space.by_final[q] += factor * total
        for arc in range(graphs.first_arc[begin + s], graphs.first_arc[begin + s + 1]):
            key = q * table.labels + outputs.counter_label[graphs.label[arc]]
            for rule in range(table.first[key], table.first[key + 1]):
                if not table.writes[rule]:
                    weight = graphs.cost[arc] * table.weight[rule]
                    term = weight * space.ending[graphs.target[arc], table.target[rule]]
                    total += term
                    if back:
                        space.by_rule[rule] += factor * term
                        space.by_ending[graphs.target[arc], table.target[rule]] += factor * weight
        space.ending[s, q] = total


@inline
def _record(
    space: TrieSpace,
    table: CounterTable,
    outputs: Outputs,
    origin: int,
    arc: tuple,
    steps: int,
) -> int:
    """Take an arc (label, target, weight) from an entry with each rule. Return the number of steps, or −1 if full."""
    label, state, weight = arc
    entry = space.entry[origin]
    key = entry.counter_state * table.labels + (outputs.counter_label[label] if label >= 0 else _NOTHING)
    for rule in range(table.first[key], table.first[key + 1]):
        writes = table.writes[rule]
        goes_on = table.goes_on[table.target[rule]]
        node = entry.node
        if writes:
            symbol = outputs.copied[label] if writes == OTHER else outputs.named[writes]
            node = find_child(outputs.children, outputs.symbol, node, symbol)
        if node < 0 or not (writes or goes_on):
            continue
        if steps == len(space.step):
            return -1
        step = space.step[steps]
        step.origin = origin
        step.entry = 0
        step.rule = rule
        step.node = node
        step.state = state
        step.weight = weight * table.weight[rule]
        if goes_on:
            step.earlier = space.waiting[state]
            space.waiting[state] = steps
        steps += 1
    return steps


@inline
def _merge(space: TrieSpace, table: CounterTable, s: int, fresh: int) -> int:
    """Join the steps that wait at state s into entries from `fresh` on, and return the number of entries."""
    entries = fresh
    waiting = space.waiting[s]
    space.waiting[s] = -1
    while waiting >= 0:
        step = space.step[waiting]
        latest = space.latest[step.node]
        if not (fresh <= latest < entries and space.entry[latest].node == step.node):
            latest = 0
        found = latest
        while found and space.entry[found].counter_state != table.target[step.rule]:
            found = space.entry[found].earlier
        if not found:
            found = entries
            entries += 1
            _begin(space, found, table.target[step.rule], step.node, 0.0)
            space.entry[found].earlier = latest
            space.latest[step.node] = found
        space.entry[found].alpha += space.entry[step.origin].alpha * step.weight
        step.entry = found
        waiting = step.earlier
    return entries


@inline
def _begin(space: TrieSpace, number: int, counter_state: int, node: int, alpha: float) -> None:
    entry = space.entry[number]
    entry.counter_state = counter_state
    entry.node = node
    entry.alpha = alpha
    entry.beta = 0


@inline
def _walk_item(
    space: TrieSpace, table: CounterTable, outputs: Outputs, graphs: Graphs, begin: int, states: int
) -> int:
    """Record all steps, and return their number, or −1 if there is no room. Entry 1 is the start."""
    for s in range(states):
        space.waiting[s] = -1
    _begin(space, 0, 0, 0, 0.0)
    _begin(space, 1, 0, 0, 1.0)
    steps = 0
    done = 1
    entries = 2
    for s in range(states):
        entries = _merge(space, table, s, entries)
        while done < entries:  # Rules that read nothing lead to further entries at the same state.
            for origin in range(done, entries):
                steps = _record(space, table, outputs, origin, (-1, s, 1.0), steps)
                for arc in range(graphs.first_arc[begin + s], graphs.first_arc[begin + s + 1]):
                    if steps >= 0:
                        own = np.int64(graphs.label[arc]), np.int64(graphs.target[arc]), graphs.cost[arc]
                        steps = _record(space, table, outputs, origin, own, steps)
                if steps < 0:
                    return -1
            done = entries
            entries = _merge(space, table, s, entries)
    return steps


@inline
def _unwind(space: TrieSpace, table: CounterTable, steps: int) -> None:
    """β[origin] += weight × (β[entry] + g × ending), and a rule's derivative is the sum of α[origin] times that."""
    space.by_ending[0, 0] += space.factor[0]
    for k in range(steps - 1, -1, -1):
        step = space.step[k]
        origin = space.entry[step.origin]
        after = space.entry[step.entry].beta
        if table.writes[step.rule]:
            factor = space.factor[step.node]
            after += factor * space.ending[step.state, table.target[step.rule]]
            space.by_ending[step.state, table.target[step.rule]] += origin.alpha * step.weight * factor
        origin.beta += step.weight * after
        space.by_rule[step.rule] += origin.alpha * step.weight * after


@hot
def sweep_items(
    space: TrieSpace,
    table: CounterTable,
    outputs: Outputs,
    graphs: Graphs,
    factors: tuple[np.ndarray, np.ndarray, np.ndarray],
    span: tuple[int, int],
    stop: np.ndarray,
) -> int:
    """Add the derivatives of a range of items to `by_rule` and `by_final`, and return the first item that is left.

    That is one whose steps do not fit. `graphs` hold weights, and `factors` is g as a sparse row for each item.
    """
    first, node, value = factors
    for item in range(span[0], span[1]):
        begin = graphs.first_state[item]
        states = graphs.first_state[item + 1] - begin
        if first[item] == first[item + 1] or is_set(stop):
            continue
        steps = _walk_item(space, table, outputs, graphs, begin, states)
        if steps < 0:
            return item
        for s in range(states - 1, -1, -1):
            for q in range(len(table.final)):
                space.by_ending[s, q] = 0
            _finish(space, table, outputs, graphs, begin, s, False)
        for k in range(first[item], first[item + 1]):
            space.factor[node[k]] = value[k]
        _unwind(space, table, steps)
        for k in range(first[item], first[item + 1]):
            space.factor[node[k]] = 0
        for s in range(states):
            _finish(space, table, outputs, graphs, begin, s, True)
    return span[1]
