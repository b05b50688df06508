"""Quick tests that spare most items the composition with a pattern: `holders` and `may_match`."""

import numpy as np

from rationalkernels.automata.graphs import Graphs
from rationalkernels.search.patterns.places import Pattern
from rationalkernels.search.patterns.subsets import EDGE, UNNAMED
from rationalkernels.support.jit import hot, inline

_BITS = 63
_IDLE = 1 << 1
"""The bit of the state in which no match has begun."""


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


def may_match(graphs: Graphs, source: np.ndarray, chosen: np.ndarray, pattern: Pattern) -> np.ndarray:
    """The chosen items without those that prove to have no match. `source` has the state that each arc leaves."""
    table = pattern.tables.forward
    if len(table.step) > _BITS:
        return chosen
    matching = sum(1 << state for state in np.flatnonzero(table.is_match).tolist())
    step = np.left_shift(1, table.step, dtype=np.int64) & ~_IDLE
    is_kept = np.zeros(len(chosen), bool)
    _reach(
        graphs, source, chosen, step, pattern.column, matching, np.empty(len(graphs.final), np.int64), is_kept
    )
    return chosen[is_kept]


@inline
def _after(step: np.ndarray, states: int, column: int) -> int:
    result = state = 0
    states |= _IDLE
    while states:
        result |= step[state, column] * (states & 1)
        states >>= 1
        state += 1
    return result


@hot
def _reach(
    graphs: Graphs,
    source: np.ndarray,
    chosen: np.ndarray,
    step: np.ndarray,
    column: np.ndarray,
    matching: int,
    reached: np.ndarray,
    is_kept: np.ndarray,
) -> None:
    """`reached` has, for each state of an item, a bit for each of the automaton's states that it is paired with.

    The idle state goes without saying, so most arcs change nothing.
    """
    quiet = -1 if step[1, UNNAMED] else UNNAMED
    for index in range(len(chosen)):
        begin = graphs.first_state[chosen[index]]
        stop = graphs.first_state[chosen[index] + 1]
        for state in range(np.uint64(begin), np.uint64(stop)):
            reached[state] = state == np.uint64(begin)
        met = 0
        for arc in range(np.uint64(graphs.first_arc[begin]), np.uint64(graphs.first_arc[stop])):
            own = reached[np.uint64(source[arc])]
            label = np.uint32(graphs.label[arc])
            if own or column[label] != quiet:
                after = _after(step, own, column[label]) if label else own
                reached[begin + graphs.target[arc]] |= after
                met |= after
        for state in range(np.uint64(begin), np.uint64(stop)):
            if graphs.final[state] < np.inf:
                met |= _after(step, reached[state], EDGE)
        is_kept[index] = met & matching != 0
