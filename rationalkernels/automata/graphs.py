"""`Graphs`: many weighted acceptors in a few flat arrays, the form that every compiled loop reads.

`chains` makes them from strings, and `building.build` from unsorted arcs. `take` and `view` select items, and
`join` concatenates them. `offsets`, `owners` and `spans` do the index arithmetic of such arrays.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rationalkernels.support.jit import hot

MIN_ARCS_FOR_THREADS = 20_000
"""The number of arcs above which several threads are faster than one."""


class Graphs(NamedTuple):
    """Weighted acceptors, one per item. Weights are costs, −ln p.

    Item i owns the states `first_state[i]:first_state[i+1]`, and state s the arcs `first_arc[s]:first_arc[s+1]`.
    Within an item, states are numbered from 0, which is the start. Every state lies on a successful path, so
    an item with no path has no state. Unless the item is cyclic, every arc leads to a later state.
    """

    first_state: np.ndarray  # int64, one per item and one more
    first_arc: np.ndarray  # int64, one per state and one more
    label: np.ndarray  # int32, one per arc; 0 is ε
    target: np.ndarray  # int32, one per arc; numbered within the item
    cost: np.ndarray  # float64, one per arc; finite
    final: np.ndarray  # float64, one per state; inf where the state is not final
    cyclic: np.ndarray  # bool, one per item


def offsets(sizes: np.ndarray | Sequence[int]) -> np.ndarray:
    """Return where consecutive runs of these sizes begin, and where the last one ends: [2, 1] gives [0, 2, 3]."""
    result = np.zeros(len(sizes) + 1, np.int64)
    np.add.accumulate(sizes, dtype=np.int64, out=result[1:])
    return result


def owners(first: np.ndarray) -> np.ndarray:
    """Return the run that holds each element, given the runs' `offsets`: [0, 2, 3] gives [0, 0, 1]."""
    return np.repeat(np.arange(len(first) - 1), np.diff(first))


def spans(starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the indices of all the ranges `start:start+size`, one range after another."""
    first = offsets(sizes)
    return np.repeat(starts - first[:-1], sizes) + np.arange(first[-1])


def unique(values: np.ndarray | Sequence[float], axis: int | None = None) -> np.ndarray:
    """Return `np.unique(values)`. Asked for no counts, that imports `numpy.ma`, which a short command would notice."""
    return np.unique(values, return_counts=True, axis=axis)[0]


def state_counts(graphs: Graphs) -> np.ndarray:
    """Return the number of states of each item."""
    return graphs.first_state[1:] - graphs.first_state[:-1]


def arc_counts(graphs: Graphs) -> np.ndarray:
    """Return the number of arcs of each item."""
    return np.diff(graphs.first_arc[graphs.first_state])


def shares(graphs: Graphs) -> list[tuple[int, int]]:
    """Split the items into (start, stop) ranges for threads to take; into one if there is little work."""
    count = 16 if len(graphs.label) > MIN_ARCS_FOR_THREADS else 1
    return list(itertools.pairwise(len(graphs.cyclic) * k // count for k in range(count + 1)))


def arc_ends(graphs: Graphs) -> tuple[np.ndarray, np.ndarray]:
    """Return each arc's source and target state, numbered over all items."""
    source = owners(graphs.first_arc)
    target = graphs.target + np.repeat(graphs.first_state[:-1], arc_counts(graphs))
    return source, target


@hot
def has_sound_targets(graphs: Graphs) -> bool:
    """Return whether each arc leads to a state of its item, and to a later one unless the item is cyclic."""
    for item in range(len(graphs.cyclic)):
        begin = graphs.first_state[item]
        states = graphs.first_state[item + 1] - begin
        for state in range(states):
            least = 0 if graphs.cyclic[item] else state + 1
            for arc in range(graphs.first_arc[begin + state], graphs.first_arc[begin + state + 1]):
                if not least <= graphs.target[arc] < states:
                    return False
    return True


def are_chains(graphs: Graphs) -> bool:
    """Return whether every item is a single path: a string, perhaps with weights."""
    items = len(graphs.cyclic)
    return bool(
        len(graphs.label) == len(graphs.final) - items
        and np.isfinite(graphs.final).sum() == items
        and state_counts(graphs).all()
    )


def chains(labels: np.ndarray | Sequence[int], lengths: np.ndarray | Sequence[int]) -> Graphs:
    """Make strings of weight 1, given all their labels in a row and the length of each string."""
    first_state = offsets(np.asarray(lengths, np.int64) + 1)
    label = np.array(labels, np.int32)
    items = len(first_state) - 1
    states = first_state[-1]
    first_arc = np.zeros(states + 1, np.int64)
    target = np.empty(states - items, np.int32)
    _link(first_state, first_arc, target)
    final = np.full(states, np.inf)
    final[first_state[1:] - 1] = 0
    return Graphs(first_state, first_arc, label, target, np.zeros(len(label)), final, np.zeros(items, bool))


@hot
def _link(first_state: np.ndarray, first_arc: np.ndarray, target: np.ndarray) -> None:
    """Fill `first_arc` and `target` so that each state but an item's last has one arc, to the next state."""
    for item in range(len(first_state) - 1):
        begin = first_state[item]
        last = first_state[item + 1] - 1
        for state in range(begin, last):
            first_arc[np.uint64(state + 1)] = state + 1 - item
            target[np.uint64(state - item)] = state + 1 - begin
        first_arc[last + 1] = last - item


def take(graphs: Graphs, items: np.ndarray | Sequence[int]) -> Graphs:
    """Return a copy of the items with these indices, which must not be negative."""
    items = np.asarray(items, np.int64)
    begin = graphs.first_state[items]
    end = graphs.first_state[items + 1]
    states = spans(begin, end - begin)
    arcs = spans(graphs.first_arc[begin], graphs.first_arc[end] - graphs.first_arc[begin])
    return Graphs(
        offsets(end - begin),
        offsets(graphs.first_arc[states + 1] - graphs.first_arc[states]),
        graphs.label[arcs],
        graphs.target[arcs],
        graphs.cost[arcs],
        graphs.final[states],
        graphs.cyclic[items],
    )


def view(graphs: Graphs, start: int, stop: int) -> Graphs:
    """Return the items `start:stop`, without copying their arcs."""
    begin = graphs.first_state[start]
    end = graphs.first_state[stop]
    arcs = slice(graphs.first_arc[begin], graphs.first_arc[end])
    return Graphs(
        graphs.first_state[start : stop + 1] - begin,
        graphs.first_arc[begin : end + 1] - arcs.start,
        graphs.label[arcs],
        graphs.target[arcs],
        graphs.cost[arcs],
        graphs.final[begin:end],
        graphs.cyclic[start:stop],
    )


def join(parts: Sequence[Graphs]) -> Graphs:
    """Return the items of all parts, in order. The parts must share one symbol table."""
    if not parts:
        return chains(np.zeros(0, np.int32), [])
    if len(parts) == 1:
        return parts[0]
    return Graphs(
        offsets(np.concatenate([state_counts(part) for part in parts])),
        offsets(np.concatenate([np.diff(part.first_arc) for part in parts])),
        np.concatenate([part.label for part in parts]),
        np.concatenate([part.target for part in parts]),
        np.concatenate([part.cost for part in parts]),
        np.concatenate([part.final for part in parts]),
        np.concatenate([part.cyclic for part in parts]),
    )
