"""`best_strings`: the most probable distinct strings of an acyclic lattice, each summed over its paths.

It is an A* search over prefixes, which determinizes the lattice only as far as it needs to (Mohri and Riley 2002,
An Efficient Algorithm for the N-Best-Strings Problem). Since paths are summed, the best way on from a state is not
known, and `_bounds` gives an upper bound in its place. The bound is exact in a deterministic lattice. Otherwise
the problem is NP-hard, so the search has a limit.
"""

import heapq
import itertools
import math
from collections import defaultdict

from rationalkernels.automata.graphs import Graphs

_MAX_PREFIXES_PER_STRING = 20_000

Arcs = list[list[tuple[int, int, float]]]
"""For each state, the label, the target and the weight of each of its arcs."""


def best_strings(graph: Graphs, n: int) -> list[tuple[tuple[int, ...], float]] | None:
    """Return the labels and the weights of the n heaviest strings of one item, or None if the limit is reached."""
    if not len(graph.final):
        return []
    arcs, final, start_cost = _bounds(graph)
    order = itertools.count(0, -1)  # Of equal prefixes the latest is taken, which reaches an end soonest.
    # An entry has a bound's cost, a prefix, and the shares of the states that it reaches, or None if it is whole.
    queue: list[tuple[float, int, tuple[int, ...], dict[int, float] | None]] = [(start_cost, 0, (), {0: 1.0})]
    found = []
    for _ in range(n * (_MAX_PREFIXES_PER_STRING + len(final))):
        cost, _, prefix, shares = heapq.heappop(queue)
        if shares is None:
            found.append((prefix, math.exp(-cost)))
        else:
            ending, by_label = _successors(shares, arcs, final)
            if ending:
                heapq.heappush(queue, (cost - math.log(ending), next(order), prefix, None))
            for label, reached in by_label.items():
                if total := sum(reached.values()):
                    scaled = {state: weight / total for state, weight in reached.items()}
                    heapq.heappush(queue, (cost - math.log(total), next(order), (*prefix, label), scaled))
        if len(found) == n or not queue:
            return found
    return None


def _bounds(graph: Graphs) -> tuple[Arcs, list[float], float]:
    """Reweight the lattice by h(q), a bound on the weight of any one string from the state q.

    h(q) = Σ over ε-arcs of w h(q') + max(final(q), max over labels of Σ over that label's arcs of w h(q')).
    Returns the arcs with the weights w h(q') / h(q), the final weights likewise, and −ln h(start).
    """
    first = graph.first_arc.tolist()
    stored = list(zip(graph.label.tolist(), graph.target.tolist(), graph.cost.tolist(), strict=True))
    final = graph.final.tolist()
    arcs: Arcs = [[] for _ in final]
    bound_cost = [0.0] * len(final)
    for state in reversed(range(len(final))):
        leaving = stored[first[state] : first[state + 1]]
        onward = [(label, target, cost + bound_cost[target]) for label, target, cost in leaving]
        least = min([final[state], *(cost for _, _, cost in onward)])
        sums: dict[int, float] = defaultdict(float)
        for label, _, cost in onward:
            sums[label] += math.exp(least - cost)
        bound = sums.pop(0, 0.0) + max([math.exp(least - final[state]), *sums.values()])
        own = bound_cost[state] = least - math.log(bound)
        arcs[state] = [(label, target, math.exp(own - cost)) for label, target, cost in onward]
        final[state] = math.exp(own - final[state])
    return arcs, final, bound_cost[0]


def _successors(
    shares: dict[int, float], arcs: Arcs, final: list[float]
) -> tuple[float, dict[int, dict[int, float]]]:
    """From weighted states, across ε-arcs: the weight of ending, and the weighted states that each label reaches."""
    ending = 0.0
    by_label: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    waiting = sorted(shares)  # Arcs lead to later states, so the least one has all its weight.
    while waiting:
        state = heapq.heappop(waiting)
        share = shares[state]
        ending += share * final[state]
        for label, target, weight in arcs[state]:
            if label:
                by_label[label][target] += share * weight
            elif target in shares:
                shares[target] += share * weight
            else:
                shares[target] = share * weight
                heapq.heappush(waiting, target)
    return ending, by_label
