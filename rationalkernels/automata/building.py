"""Between arcs in any order, as files hold them, and trimmed and sorted `Graphs`, in linear time.

`build` turns `Arcs` into `Graphs`, and `to_arcs` turns them back.
"""

from typing import NamedTuple

import numpy as np

from rationalkernels.automata.graphs import Graphs, owners
from rationalkernels.support.jit import jit


class Arcs(NamedTuple):
    """Acceptors whose arcs and states are in any order.

    Item i owns `first_state[i]:first_state[i+1]` of `final`, and `first_arc[i]:first_arc[i+1]` of the arc
    columns. States are numbered within the item. Whoever fills the arrays must check that every state number
    is in range, and that no cost is NaN or −inf.
    """

    first_state: np.ndarray
    first_arc: np.ndarray
    start: np.ndarray  # one per item; −1 where there is none
    source: np.ndarray
    target: np.ndarray
    label: np.ndarray
    cost: np.ndarray
    final: np.ndarray


_TYPES = (np.int64, np.int64, np.int64, np.int32, np.int32, np.int32, np.float64, np.float64)


def build(arcs: Arcs) -> Graphs:
    """Drop the arcs of weight 0 and the states on no successful path, and sort the rest topologically."""
    arcs = Arcs(
        *(np.require(column, kind, ["C", "A", "W"]) for column, kind in zip(arcs, _TYPES, strict=True))
    )
    items = len(arcs.start)
    states = len(arcs.final)
    count = len(arcs.label)
    out = Graphs(
        first_state=np.zeros(items + 1, np.int64),
        first_arc=np.zeros(states + 1, np.int64),
        label=np.empty(count, np.int32),
        target=np.empty(count, np.int32),
        cost=np.empty(count),
        final=np.empty(states),
        cyclic=np.zeros(items, bool),
    )
    _build(arcs, out)
    states = out.first_state[-1]
    count = out.first_arc[states]
    return out._replace(
        first_arc=out.first_arc[: states + 1],
        label=out.label[:count],
        target=out.target[:count],
        cost=out.cost[:count],
        final=out.final[:states],
    )


def to_arcs(graphs: Graphs) -> Arcs:
    """Return the items as `Arcs`, for operations that edit the arcs and then `build` again."""
    sizes = np.diff(graphs.first_state)
    first_arc = graphs.first_arc[graphs.first_state]
    source = owners(graphs.first_arc) - np.repeat(graphs.first_state[:-1], np.diff(first_arc))
    start = np.where(sizes > 0, 0, -1)
    return Arcs(
        graphs.first_state, first_arc, start, source, graphs.target, graphs.label, graphs.cost, graphs.final
    )


@jit
def _group(ends: np.ndarray, cost: np.ndarray, states: int) -> tuple[np.ndarray, np.ndarray]:
    """Counting sort of the arcs of finite cost: `order[first[s]:first[s+1]]` have s as their end."""
    first = np.zeros(states + 2, np.int64)
    order = np.empty(len(ends), np.int64)
    for arc in range(len(ends)):
        first[ends[arc] + 2] += cost[arc] < np.inf
    for state in range(states):
        first[state + 2] += first[state + 1]
    for arc in range(len(ends)):
        if cost[arc] < np.inf:
            order[first[ends[arc] + 1]] = arc
            first[ends[arc] + 1] += 1
    return first, order


@jit
def _leads_to_final(
    source: np.ndarray, target: np.ndarray, cost: np.ndarray, final: np.ndarray
) -> np.ndarray:
    """Mark the states from which a final state can be reached."""
    first, entering = _group(target, cost, len(final))
    alive = np.zeros(len(final), np.bool_)
    stack = np.empty(len(final), np.int64)
    top = 0
    for state in range(len(final)):
        if final[state] < np.inf:
            alive[state] = True
            stack[top] = state
            top += 1
    while top:
        top -= 1
        state = stack[top]
        for k in range(first[state], first[state + 1]):
            before = source[entering[k]]
            if not alive[before]:
                alive[before] = True
                stack[top] = before
                top += 1
    return alive


@jit
def _postorder(
    start: int, first: np.ndarray, leaving: np.ndarray, target: np.ndarray, alive: np.ndarray
) -> np.ndarray:
    """The live states that `start` reaches, each after those that it leads to, cycles aside.

    Arcs are tried last to first, so that the reverse of the result keeps the order of a state's arcs.
    """
    states = len(alive)
    cursor = np.zeros(states, np.int64)  # 0 until the state is seen; then 1 + its arcs tried
    stack = np.empty(states, np.int64)
    order = np.empty(states, np.int64)
    stack[0] = start
    cursor[start] = 1
    top = 1
    done = 0
    while top:
        state = stack[top - 1]
        k = first[state + 1] - cursor[state]
        if k < first[state]:
            order[done] = state
            done += 1
            top -= 1
            continue
        cursor[state] += 1
        after = target[leaving[k]]
        if alive[after] and cursor[after] == 0:
            cursor[after] = 1
            stack[top] = after
            top += 1
    return order[:done]


@jit
def _build(arcs: Arcs, out: Graphs) -> None:
    """Fill `out` item by item, numbering the live states in reverse postorder."""
    states = count = 0
    for item in range(len(arcs.start)):
        begin = arcs.first_arc[item]
        end = arcs.first_arc[item + 1]
        source = arcs.source[begin:end]
        target = arcs.target[begin:end]
        cost = arcs.cost[begin:end]
        final = arcs.final[arcs.first_state[item] : arcs.first_state[item + 1]]
        alive = _leads_to_final(source, target, cost, final)
        if arcs.start[item] >= 0 and alive[arcs.start[item]]:
            first, leaving = _group(source, cost, len(final))
            order = _postorder(arcs.start[item], first, leaving, target, alive)
            number = np.empty(len(final), np.int64)
            for new in range(len(order)):
                number[order[len(order) - 1 - new]] = new
            for new in range(len(order)):
                state = order[len(order) - 1 - new]
                for k in range(first[state], first[state + 1]):
                    arc = leaving[k]
                    if alive[target[arc]]:
                        out.label[count] = arcs.label[begin + arc]
                        out.cost[count] = cost[arc]
                        out.target[count] = number[target[arc]]
                        out.cyclic[item] |= number[target[arc]] <= new
                        count += 1
                out.final[states] = final[state]
                states += 1
                out.first_arc[states] = count
        out.first_state[item + 1] = states
