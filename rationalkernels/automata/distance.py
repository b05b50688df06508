"""Shortest distance in the log and tropical semirings, in float64 and with no tolerance.

`to_final` gives each state's distance, and `totals` each item's. A sum that diverges is −inf.
Acyclic items take linear time. Cyclic ones take Bellman-Ford's, and in the log semiring a linear solve.
"""

import math
from functools import partial

import numpy as np

from rationalkernels.automata.graphs import Graphs, owners, shares, view
from rationalkernels.support.jit import hot, inline
from rationalkernels.support.threads import in_threads

MAX_EXPECTED_STEPS = 1e6
"""Stored weights have seven digits, too few to tell a cycle that runs longer than this from an endless one."""

_MAX_TERMS = 3000
_MAX_STATES_WITHOUT_SERIES = 500


def to_final(graphs: Graphs, tropical: bool = False, jobs: int | None = 1) -> np.ndarray:
    """Compute each state's shortest distance: the ⊕-sum of the costs of all paths from it to the end.

    The sum is in the log semiring unless `tropical`. It is −inf throughout an item where it diverges.
    """
    distance = np.full(len(graphs.final), np.inf)
    list(in_threads(partial(_relax, graphs, tropical, distance), shares(graphs), jobs))
    if not tropical and graphs.cyclic.any():
        for item in np.flatnonzero(graphs.cyclic).tolist():
            part = distance[graphs.first_state[item] : graphs.first_state[item + 1]]
            if part[0] > -np.inf:
                part[:] = _sum_over_cycles(view(graphs, item, item + 1), part)
    return distance


def at_starts(graphs: Graphs, distance: np.ndarray) -> np.ndarray:
    """Return `distance` at each item's start state, or inf for an item with no path."""
    starts = graphs.first_state[:-1]
    ends = graphs.first_state[1:]
    if not len(distance):
        return np.full(len(starts), np.inf)
    return np.where(starts < ends, distance.take(starts, mode="clip"), np.inf)


def totals(graphs: Graphs, tropical: bool = False) -> np.ndarray:
    """Return each item's ⊕-sum over all paths, as a cost: inf if it has no path, −inf if it diverges."""
    return at_starts(graphs, to_final(graphs, tropical))


@inline
def _onward(graphs: Graphs, distance: np.ndarray, begin: int, state: np.uint64, tropical: bool) -> float:
    """Return d[s] = final[s] ⊕ ⨁ (cost + d[target]). Unsigned indices avoid the test for a negative one."""
    first = np.uint64(graphs.first_arc[state])
    stop = np.uint64(graphs.first_arc[state + np.uint64(1)])
    final = graphs.final[state]
    least = final
    if stop - first == 1 and final == np.inf:
        return graphs.cost[first] + distance[np.uint64(begin + graphs.target[first])]
    for arc in range(first, stop):
        least = min(least, graphs.cost[arc] + distance[np.uint64(begin + graphs.target[arc])])
    if tropical or stop == first:
        return least
    mass = math.exp(least - final) if final < np.inf else 0.0
    for arc in range(first, stop):
        excess = graphs.cost[arc] + distance[np.uint64(begin + graphs.target[arc])] - least
        mass += math.exp(-excess) if excess else 1.0
    return least - math.log(mass)


@hot
def _relax(graphs: Graphs, tropical: bool, distance: np.ndarray, share: tuple[int, int]) -> None:
    """Fill `distance` for a range of items, last state first.

    A cyclic item gets its tropical distance, by Bellman-Ford, or −inf if a cycle has a negative cost.
    """
    for item in range(share[0], share[1]):
        begin = graphs.first_state[item]
        end = graphs.first_state[item + 1]
        if not graphs.cyclic[item]:
            for state in range(end - 1, begin - 1, -1):
                distance[np.uint64(state)] = _onward(graphs, distance, begin, np.uint64(state), tropical)
            continue
        changed = False
        largest = 0.0
        for arc in range(graphs.first_arc[begin], graphs.first_arc[end]):
            largest = max(largest, abs(graphs.cost[arc]))
        for _ in range(end - begin + 1):
            changed = False
            for state in range(end - 1, begin - 1, -1):
                least = _onward(graphs, distance, begin, np.uint64(state), True)
                # Rounding alone can make a cycle of cost 0 seem to gain a little on each round.
                if least + 1e-13 * (largest + abs(least)) < distance[state]:
                    distance[state] = least
                    changed = True
            if not changed:
                break
        if changed:
            for state in range(begin, end):
                distance[state] = -np.inf


def _sum_over_cycles(graph: Graphs, best: np.ndarray) -> np.ndarray:
    """Solve x = ρ + M x, with each state rescaled by its best path so that nothing underflows.

    On a trimmed graph the series Σ Mᵏρ converges exactly when that system has a positive solution. The series
    is tried first, because factoring the product of two language models would fill in.
    """
    from scipy import sparse
    from scipy.sparse.linalg import splu

    source = owners(graph.first_arc)
    size = len(best)
    weight = np.exp(best[source] - graph.cost - best[graph.target])
    step = sparse.csr_array((weight, (source, graph.target)), shape=(size, size))
    stop = np.exp(best - graph.final)
    diverges = np.full(size, -np.inf)
    if size > _MAX_STATES_WITHOUT_SERIES:
        term = stop
        mass = stop.copy()
        for _ in range(_MAX_TERMS):
            term = step @ term
            mass += term
            if mass.max() > 1e290:
                return diverges
            if (term < 1e-18 * mass).all():
                return best - np.log(mass)
    try:
        system = splu((sparse.eye_array(size) - step).tocsc())
    except RuntimeError:  # Singular: some cycle weighs exactly 1.
        return diverges
    mass = system.solve(stop)
    # Σ (k+1) Mᵏρ over Σ Mᵏρ is the expected number of steps.
    if not ((mass > 0).all() and (np.abs(system.solve(mass)) < MAX_EXPECTED_STEPS * mass).all()):
        return diverges
    return best - np.log(mass)
