"""`without_epsilons`: exact ε-removal for acyclic `Graphs`, in the log or the tropical semiring."""

import math

import numpy as np

from rationalkernels.automata.building import build, to_arcs
from rationalkernels.automata.graphs import Graphs
from rationalkernels.support.errors import LimitError
from rationalkernels.support.jit import inline, jit
from rationalkernels.support.memory import free_memory

_BYTES_PER_ARC = 64  # with the copies that sorting makes


def without_epsilons(graphs: Graphs, tropical: bool = False) -> Graphs:
    """Remove the ε-arcs of acyclic items.

    Each state takes over the arcs and the final weight of the states that its ε-arcs lead to. A run of n optional
    symbols therefore gets n²/2 arcs.

    Parallel ε-paths are added in the log semiring unless `tropical`. Raises `LimitError` if the result exceeds
    memory.
    """
    if graphs.label.all():
        return graphs
    capacity = 2 * len(graphs.label)
    while True:
        out = graphs._replace(
            first_arc=np.zeros_like(graphs.first_arc),
            label=np.empty(capacity, np.int32),
            target=np.empty(capacity, np.int32),
            cost=np.empty(capacity),
            final=np.full_like(graphs.final, np.inf),
        )
        if _remove(graphs, tropical, out):
            used = out.first_arc[-1]
            out = out._replace(label=out.label[:used], target=out.target[:used], cost=out.cost[:used])
            return build(to_arcs(out))
        capacity *= 4
        if _BYTES_PER_ARC * capacity > free_memory():
            raise LimitError(
                f"without their ε-arcs the items would have more than {capacity // 4:,} arcs. Use --prune."
            )


@inline
def _plus(a: float, b: float, tropical: bool) -> float:
    """Return a ⊕ b, for two costs."""
    least = min(a, b)
    most = max(a, b)
    return least if tropical or most == np.inf else least - math.log1p(math.exp(least - most))


@jit
def _remove(graphs: Graphs, tropical: bool, out: Graphs) -> bool:
    """Fill `out`, or return False if it is too small for the arcs."""
    reach = np.full(len(graphs.final), np.inf)  # the ε-distance from the current state
    entered = np.zeros(len(graphs.final), np.bool_)  # by a symbol; no other state survives but the start
    count = 0
    for item in range(len(graphs.cyclic)):
        begin = graphs.first_state[item]
        for state in range(begin, graphs.first_state[item + 1]):
            if state == begin or entered[state]:
                reach[state] = 0.0
                via = farthest = state
                while via <= farthest:
                    so_far = reach[via]
                    reach[via] = np.inf
                    if so_far < np.inf:
                        out.final[state] = _plus(out.final[state], so_far + graphs.final[via], tropical)
                        for arc in range(graphs.first_arc[via], graphs.first_arc[via + 1]):
                            after = begin + graphs.target[arc]
                            cost = so_far + graphs.cost[arc]
                            if graphs.label[arc] == 0:
                                reach[after] = _plus(reach[after], cost, tropical)
                                farthest = max(farthest, after)
                                continue
                            if count == len(out.label):
                                return False
                            out.label[count] = graphs.label[arc]
                            out.target[count] = graphs.target[arc]
                            out.cost[count] = cost
                            entered[after] = True
                            count += 1
                    via += 1
            out.first_arc[state + 1] = count
    return True
