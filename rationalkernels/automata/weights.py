"""Operations on the weights of `Graphs`: `pushed`, `unit_weight`, `unweighted`, `best_paths` and `pruned`.

Those that need shortest distances take them as an argument, from `distance.to_final`. They must all be finite.
"""

from functools import partial

import numpy as np

from rationalkernels.automata.building import build, to_arcs
from rationalkernels.automata.distance import at_starts, to_final
from rationalkernels.automata.graphs import Graphs, arc_ends, are_chains, owners, shares, state_counts
from rationalkernels.support.jit import hot, jit
from rationalkernels.support.threads import in_threads


def pushed(graphs: Graphs, distance: np.ndarray, jobs: int | None = 1) -> Graphs:
    """Push the weights towards the start state, and drop each item's total.

    Afterwards the ways out of each state have a ⊕-sum of weight 1, in the semiring of `distance`. Costs in the
    thousands become small ones, which can be exponentiated, or stored as float32.
    """
    cost = np.empty_like(graphs.cost)
    list(in_threads(partial(_push, graphs, distance, cost), shares(graphs), jobs))
    return graphs._replace(cost=cost, final=graphs.final - distance)


@hot
def _push(graphs: Graphs, distance: np.ndarray, cost: np.ndarray, share: tuple[int, int]) -> None:
    """Fill `cost` for a range of items: an arc's new cost is cost + d[target] − d[source]."""
    for item in range(share[0], share[1]):
        begin = graphs.first_state[item]
        own = distance[begin : graphs.first_state[item + 1]]
        first = graphs.first_arc[begin:]
        for state in range(len(own)):
            for arc in range(np.uint64(first[state]), np.uint64(first[state + 1])):
                cost[arc] = graphs.cost[arc] + own[np.uint32(graphs.target[arc])] - own[state]


def unit_weight(graphs: Graphs, tropical: bool = False, jobs: int | None = 1) -> tuple[Graphs, np.ndarray]:
    """Return the items pushed to a total weight of 1, and the cost that was taken off each.

    Nothing is taken off an item whose sum diverges, or that has no path.
    """
    if not graphs.cost.any() and are_chains(graphs) and not graphs.final[graphs.first_state[1:] - 1].any():
        return graphs, np.zeros(len(graphs.cyclic))
    distance = to_final(graphs, tropical, jobs)
    distance[distance == -np.inf] = 0
    totals = at_starts(graphs, distance)
    return pushed(graphs, distance, jobs), np.where(totals < np.inf, totals, 0)


def unweighted(graphs: Graphs) -> Graphs:
    """Return the same items with a weight of 1 on every path."""
    return graphs._replace(cost=np.zeros_like(graphs.cost), final=np.where(graphs.final < np.inf, 0, np.inf))


def best_paths(graphs: Graphs, best: np.ndarray) -> Graphs:
    """Keep only each item's cheapest path, with its cost. `best` is the tropical distance of each state."""
    cost = np.full_like(graphs.cost, np.inf)
    final = np.full_like(graphs.final, np.inf)
    _keep_best(graphs, best, cost, final)
    return build(to_arcs(graphs)._replace(cost=cost, final=final))


@jit
def _keep_best(graphs: Graphs, best: np.ndarray, cost: np.ndarray, final: np.ndarray) -> None:
    """Copy the costs along each item's best path into `cost` and `final`.

    The search follows only arcs that lie on a best path. It is breadth first, so a cycle of cost 0 cannot trap it.
    """
    came_by = np.zeros(len(best), np.int64)  # 1 + the arc
    came_from = np.zeros(len(best), np.int64)
    queue = np.empty(len(best), np.int64)
    for item in range(len(graphs.cyclic)):
        begin = graphs.first_state[item]
        if begin == graphs.first_state[item + 1]:
            continue
        state = begin
        head = 0
        tail = 0
        while graphs.final[state] > best[state] + 1e-13 * abs(best[state]):
            for arc in range(graphs.first_arc[state], graphs.first_arc[state + 1]):
                after = begin + graphs.target[arc]
                is_best = graphs.cost[arc] + best[after] <= best[state] + 1e-13 * abs(best[state])
                if is_best and after != begin and not came_by[after]:
                    came_by[after] = arc + 1
                    came_from[after] = state
                    queue[tail] = after
                    tail += 1
            assert head < tail  # The arcs that set the distances lead to a final state.
            state = queue[head]
            head += 1
        final[state] = graphs.final[state]
        while state != begin:
            cost[came_by[state] - 1] = graphs.cost[came_by[state] - 1]
            state = came_from[state]


def pruned(graphs: Graphs, best: np.ndarray, beam: float) -> Graphs:
    """Keep the arcs of the paths that cost at most `beam` more than the best, as OpenFst's Prune does.

    `best` is the tropical distance of each state.
    """
    source, target = arc_ends(graphs)
    reach = np.full(len(best), np.inf)
    reach[graphs.first_state[:-1][state_counts(graphs) > 0]] = 0
    _from_start(source, target, graphs.cost, reach, 1e-13 * np.abs(graphs.cost).max(initial=0))
    least = at_starts(graphs, best)[owners(graphs.first_state)]
    limit = least + beam + 1e-11 * (1 + np.abs(least) + np.abs(reach))
    cost = np.where(reach[source] + graphs.cost + best[target] <= limit[source], graphs.cost, np.inf)
    final = np.where(reach + graphs.final <= limit, graphs.final, np.inf)
    return build(to_arcs(graphs)._replace(cost=cost, final=final))


@jit
def _from_start(
    source: np.ndarray, target: np.ndarray, cost: np.ndarray, reach: np.ndarray, slack: float
) -> None:
    """Lower `reach` to each state's tropical distance from the start, by Bellman-Ford.

    Going round a cycle must gain more than `slack`, or rounding could keep the loop going for ever.
    """
    changed = True
    while changed:
        changed = False
        for arc in range(len(cost)):
            through = reach[source[arc]] + cost[arc]
            is_backward = target[arc] <= source[arc]
            if through + is_backward * (slack + 1e-13 * abs(through)) < reach[target[arc]]:
                reach[target[arc]] = through
                changed |= is_backward
