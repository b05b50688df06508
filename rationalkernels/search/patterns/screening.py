"""Quick tests that spare most items the composition with a pattern: `holders` and `may_match`."""

import numpy as np

from rationalkernels.automata.graphs import Graphs
from rationalkernels.search.patterns.places import Pattern
from rationalkernels.search.patterns.subsets import EDGE, UNNAMED
from rationalkernels.support.jit import hot, inline

_BITS = 63


def holders(graphs: Graphs, row: np.ndarray, rows: int) -> np.ndarray:
    """Whether each item, by column, has a label of each row. `row` has that of each label."""
    holds = np.zeros((rows, len(graphs.cyclic)), bool)
    _mark(graphs.label, graphs.first_arc[graphs.first_state], row, holds)
    return holds


@hot
def _mark(label: np.ndarray, first: np.ndarray, row: np.ndarray, holds: np.ndarray) -> None:
    for item in range(len(first) - 1):
        for each in label[first[item] : first[item + 1]]:
            holds[np.uint32(row[np.uint32(each)]), item] = True


def may_match(graphs: Graphs, chosen: np.ndarray, pattern: Pattern) -> np.ndarray:
    """The chosen items without those that prove to have no match. This is faster than composing them."""
    table = pattern.tables.forward
    if len(table.step) > _BITS:
        return chosen
    matching = sum(1 << state for state in np.flatnonzero(table.is_match).tolist())
    reached = np.empty((graphs.first_state[chosen + 1] - graphs.first_state[chosen]).max() + 1, np.int64)
    is_kept = np.zeros(len(chosen), bool)
    _reach(
        graphs,
        chosen,
        np.left_shift(1, table.step, dtype=np.int64),
        pattern.column,
        matching,
        reached,
        is_kept,
    )
    return chosen[is_kept]


@inline
def _after(step: np.ndarray, states: int, column: int) -> int:
    result = state = 0
    while states:
        result |= step[state, column] * (states & 1)
        states >>= 1
        state += 1
    return result


@hot
def _reach(
    graphs: Graphs,
    chosen: np.ndarray,
    step: np.ndarray,
    column: np.ndarray,
    matching: int,
    reached: np.ndarray,
    is_kept: np.ndarray,
) -> None:
    """`reached` has, for each state of an item, a bit for each of the automaton's states that it may be paired with."""
    for index in range(len(chosen)):
        begin = graphs.first_state[chosen[index]]
        states = graphs.first_state[chosen[index] + 1] - begin
        for state in range(states):
            reached[state] = state == 0
        met = 0
        for state in range(states):
            own = reached[state]
            met |= own | (_after(step, own, EDGE) if graphs.final[begin + state] < np.inf else 0)
            usual = _after(step, own, UNNAMED)
            for arc in range(
                np.uint64(graphs.first_arc[begin + state]), np.uint64(graphs.first_arc[begin + state + 1])
            ):
                label = np.uint32(graphs.label[arc])
                after = (
                    own
                    if not label
                    else usual
                    if column[label] == UNNAMED
                    else _after(step, own, column[label])
                )
                reached[np.uint32(graphs.target[arc])] |= after
            if met & matching:
                is_kept[index] = True
                break
