"""`convergence` tells from a machine's form whether its sums over paths are finite."""

from typing import NamedTuple

import numpy as np

from rationalkernels.automata.fst import FstArrays
from rationalkernels.grammar.machine import Machine
from rationalkernels.grammar.simplify import select
from rationalkernels.support.errors import DivergenceError, LimitError

_EXACT_OR_REFUSED = "The value is exact where the sum converges, and the item is named where it does not."


class Convergence(NamedTuple):
    """The verdicts that `rk grammar check` prints."""

    diverges: bool
    """Whether the sum is infinite even for some pair of strings."""
    acyclic: str
    """The verdict for strings and acyclic lattices, with its reason."""
    cyclic: str
    """The same for cyclic items."""


def _on_cycles(arcs: FstArrays) -> FstArrays:
    """Keep only the arcs that lie on a cycle."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    size = len(arcs.final)
    graph = sparse.csr_matrix((np.ones(len(arcs.cost)), (arcs.source, arcs.target)), shape=(size, size))
    component = connected_components(graph, connection="strong")[1]
    return select(arcs, component[arcs.source] == component[arcs.target])


def _growth(machine: Machine) -> float:
    """Return a bound on the factor by which one more symbol raises a weight.

    At 1 or less, weights grow no faster than a power of the length, while the paths of an item with a finite
    total fall off geometrically.

    Only arcs on cycles can be taken often. From each state there is a choice of a step on the first item, on
    the second, or on both; each weighs at most what its heaviest symbols do. A counter has one item.
    """
    arcs = _on_cycles(machine.arcs)
    second = 0 * arcs.olabel if machine.is_counter else arcs.olabel
    steps, step = np.unique([arcs.source, arcs.ilabel, second], axis=1, return_inverse=True)
    heaviest = np.zeros((machine.states, 4))
    with np.errstate(over="ignore"):
        weight = np.bincount(step.ravel(), np.exp(-arcs.cost))
    state, on_first, on_second = steps
    kind = 2 * (on_first > 0) + (on_second > 0)
    np.maximum.at(heaviest, (state, kind), weight)
    return float(heaviest.sum(axis=1).max())


def _cyclic(machine: Machine) -> str:
    """Return the verdict for cyclic items."""
    if machine.semiring.name == "boolean":
        return "yes: a Boolean sum is always defined."
    if machine.semiring.tropical:
        if (_on_cycles(machine.arcs).cost >= 0).all():
            return "yes, unless a cycle of the item has a negative cost: no loop of the grammar has one."
        return f"only if their cycles cost more than the grammar's loops can gain. {_EXACT_OR_REFUSED}"
    if _growth(machine) <= 1 + 1e-12:
        return "yes, if the item's own paths have a finite sum: no loop of the grammar multiplies a weight."
    return f"only if their cycles weigh little enough, as the grammar's loops may multiply weights. {_EXACT_OR_REFUSED}"


def convergence(machine: Machine) -> Convergence:
    """Judge whether a machine's sums converge, on acyclic and on cyclic items.

    A machine has no ε:ε arc. So only a counter can loop without reading, by writing, and such a loop is summed
    in T∘T⁻¹.
    """
    arcs = machine.arcs
    if not machine.is_counter or not len(_on_cycles(select(arcs, arcs.ilabel == 0)).cost):
        return Convergence(
            False, "yes: every loop reads a symbol, so the paths are finitely many.", _cyclic(machine)
        )
    cause = "a loop of the counter writes without reading"
    try:
        both = machine.transducer
    except DivergenceError:
        weight = "has a negative cost" if machine.semiring.tropical else "weighs 1 or more"
        verdict = (
            f"no: {cause}, and in T∘T⁻¹ it {weight}. Make it read a symbol, or give it a smaller weight."
        )
        return Convergence(True, verdict, "no.")
    except LimitError:
        return Convergence(
            False, f"unknown: {cause}, and T∘T⁻¹ is too large to build. {_EXACT_OR_REFUSED}", "unknown."
        )
    return Convergence(False, f"yes: {cause}, but its sum in T∘T⁻¹ is finite.", _cyclic(both))
