"""`best_strings`: the most probable distinct strings of an acyclic lattice, each summed over its paths.

It is an A* search over prefixes, which determinizes the lattice only as far as it needs to (Mohri and Riley 2002,
An Efficient Algorithm for the N-Best-Strings Problem). Since paths are summed, the best way on from a state is not
known, and `_bounds` gives an upper bound in its place. The bound is exact in a deterministic lattice. Otherwise
the problem is NP-hard, so the search has a limit.

Only the n best prefixes that reach one determinized state can begin one of the n best strings. Dropping the others
keeps the search linear in a long item whose uncertain stretches are apart.
"""

import heapq
import itertools
import math
from collections import defaultdict
from dataclasses import dataclass

from rationalkernels.automata.graphs import Graphs

_MAX_PREFIXES_PER_STRING = 20_000
_DIGITS = 12

Arcs = list[list[tuple[int, int, float]]]
"""For each state, the label, the target and the weight of each of its arcs."""
Prefix = tuple["Prefix", int] | None
"""A string of labels, as the prefix before its last label and that label."""


@dataclass(slots=True)
class _Subset:
    """A state of the determinized lattice."""

    shares: dict[int, float]
    """The weight of each of its states. They sum to 1."""
    steps: list[tuple[float, int, "_Subset | None"]] | None = None
    """The cost, the label and the target of each way on, cheapest first. A string's end has no target."""
    visits: int = 0


class _Determinizer:
    """Makes each `_Subset` once, when it is first reached."""

    def __init__(self, graph: Graphs) -> None:
        self._arcs, self._final, self.start_cost = _bounds(graph)
        self._known: dict[tuple[tuple[int, float], ...], _Subset] = {}

    def steps(self, subset: _Subset) -> list[tuple[float, int, _Subset | None]]:
        if subset.steps is None:
            ending, by_label = _successors(subset.shares, self._arcs, self._final)
            subset.steps = [(-math.log(ending), 0, None)] if ending else []
            for label, reached in by_label.items():
                if total := sum(reached.values()):
                    subset.steps.append((-math.log(total), label, self._subset(reached, total)))
            subset.steps.sort(key=lambda step: step[0])
        return subset.steps

    def _subset(self, reached: dict[int, float], total: float) -> _Subset:
        shares = {state: share for state, weight in sorted(reached.items()) if (share := weight / total)}
        key = tuple((state, round(math.log(share), _DIGITS)) for state, share in shares.items())
        return self._known.setdefault(key, _Subset(shares))


def best_strings(graph: Graphs, n: int) -> list[tuple[tuple[int, ...], float]] | None:
    """Return the labels and the weights of the n heaviest strings of one item, or None if the limit is reached."""
    if not len(graph.final):
        return []
    lattice = _Determinizer(graph)
    order = itertools.count(0, -1)  # Of equal prefixes the latest is taken, which reaches an end soonest.
    queue: list[tuple[float, int, float, Prefix, _Subset, int]] = []

    def offer(cost: float, prefix: Prefix, subset: _Subset, rank: int) -> None:
        """Queue the prefix with its subset's step of this rank. The next step waits until that one is taken."""
        if rank < len(steps := lattice.steps(subset)):
            heapq.heappush(queue, (cost + steps[rank][0], next(order), cost, prefix, subset, rank))

    offer(lattice.start_cost, None, _Subset({0: 1.0}), 0)
    found: list[tuple[tuple[int, ...], float]] = []
    expansions = 0
    while queue and len(found) < n:
        cost, _, before, prefix, subset, rank = heapq.heappop(queue)
        _, label, target = lattice.steps(subset)[rank]
        offer(before, prefix, subset, rank + 1)
        if target is None:
            found.append((_labels(prefix), math.exp(-cost)))
        elif target.visits < n:
            target.visits += 1
            expansions += 1
            offer(cost, (prefix, label), target, 0)
        if expansions > n * (_MAX_PREFIXES_PER_STRING + len(graph.final)):
            return None
    return found


def _labels(prefix: Prefix) -> tuple[int, ...]:
    labels = []
    while prefix is not None:
        prefix, label = prefix
        labels.append(label)
    return tuple(reversed(labels))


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
