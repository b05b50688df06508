"""`moves_of`: a transducer laid out for the pairwise engine.

All arcs between two states that read the same sides become one move, with a weight for each kind of symbol.
The kinds are the machine's labels that the items use, so their number does not grow with the vocabulary.
"""

from typing import NamedTuple

import numpy as np

from rationalkernels.grammar.machine import ANOTHER, OTHER, Machine
from rationalkernels.grammar.simplify import select
from rationalkernels.support.errors import LimitError

MAX_WEIGHTS = 50_000_000


class Step(NamedTuple):
    """Move e leads from `source[e]` to `target[e]`, and has `weight[e, kind]`."""

    source: np.ndarray
    target: np.ndarray
    weight: np.ndarray


class Moves(NamedTuple):
    x: Step
    """Reads a symbol of the first item alone."""
    y: Step
    same: Step
    """Reads one symbol from both."""
    different: Step
    """Reads two different symbols, with `weight[e, kind in x, kind in y]`; NaN where no such pair exists."""
    final: np.ndarray
    kind: np.ndarray
    """For each label of the corpus."""


def moves_of(machine: Machine, labels: np.ndarray) -> Moves:
    """`labels` gives the machine's label for each of the corpus's. The weights are costs."""
    used, kind = np.unique(labels[1:] if len(labels) > 1 else [OTHER], return_inverse=True)
    arcs = machine.arcs
    arcs = select(arcs, (arcs.ilabel != ANOTHER) & ((arcs.olabel != ANOTHER) | (arcs.ilabel == OTHER)))
    is_same = arcs.ilabel == arcs.olabel
    reads, writes = arcs.ilabel, np.where(arcs.olabel == ANOTHER, OTHER, arcs.olabel)
    occurs = np.isin(reads, [0, *used]) & np.isin(writes, [0, *used])

    def step(chosen: np.ndarray, *sides: np.ndarray) -> Step:
        chosen = chosen & occurs
        ends, move = np.unique(
            arcs.source[chosen] * machine.states + arcs.target[chosen], return_inverse=True
        )
        if len(ends) * len(used) ** len(sides) > MAX_WEIGHTS:
            raise LimitError(f"its table of moves would have more than {MAX_WEIGHTS:,} weights")
        weight = np.full((len(ends), *[len(used)] * len(sides)), np.inf)
        weight[move, *(np.searchsorted(used, side[chosen]) for side in sides)] = arcs.cost[chosen]
        return Step(ends // machine.states, ends % machine.states, weight)

    different = step((reads > 0) & (writes > 0) & ~is_same, reads, writes)
    alone = np.flatnonzero(used != OTHER)
    different.weight[:, alone, alone] = np.nan
    x, y, same = step(writes == 0, reads), step(reads == 0, writes), step(is_same, reads)
    return Moves(x, y, same, different, arcs.final, np.append(0, kind)[: max(len(labels), 1)])


def as_weights(moves: Moves) -> Moves:
    """Probabilities in place of costs."""
    with np.errstate(over="ignore"):
        x, y, same, different = (step._replace(weight=np.exp(-step.weight)) for step in moves[:4])
        return Moves(x, y, same, different, np.exp(-moves.final), moves.kind)


def all_weights(moves: Moves) -> np.ndarray:
    """Every finite one."""
    weights = np.concatenate([moves.final, *(step.weight.ravel() for step in moves[:4])])
    return weights[np.isfinite(weights)]


def constant(weight: np.ndarray) -> float | None:
    """The one value that a move has for all symbols, if so."""
    values = np.unique(weight[~np.isnan(weight)])
    return float(values[0]) if len(values) == 1 else None


def growth(moves: Moves, steps: int) -> float:
    """A bound on the factor by which up to `steps` more moves can raise a weight: on Σₖ Mᵏρ, by doubling."""
    states, weights = len(moves.final), as_weights(moves)
    if states > 300:
        return np.inf
    power = np.zeros((states, states))
    for step in weights[:4]:
        most = np.nan_to_num(step.weight, posinf=np.inf).max(
            axis=tuple(range(1, step.weight.ndim)), initial=0
        )
        np.add.at(power, (step.source, step.target), most)
    total = weights.final
    with np.errstate(all="ignore"):
        for _ in range(steps.bit_length()):
            total, power = total + power @ total, power @ power
    return float(np.nan_to_num(total, nan=np.inf, posinf=np.inf).max())


def factored(moves: Moves, tropical: bool) -> Moves:
    """Splits each move on any two different symbols into one on y and then one on x, through a new state.

    On lattices that costs arcs × states, not arcs × arcs. The split also takes two equal symbols, so the move on
    the same symbol must be at least as good, and keeps only what it has in excess. Weights are costs.
    """
    x, y, same, different, final, kind = moves
    same = same._replace(weight=same.weight.copy())
    kept = np.ones(len(different.source), bool)

    def extended(step: Step, source: int, target: int, cost: float) -> Step:
        row = np.full((1, step.weight.shape[1]), cost)
        return Step(
            np.append(step.source, source), np.append(step.target, target), np.vstack([step.weight, row])
        )

    for move, (source, target, weight) in enumerate(zip(*different, strict=True)):
        cost, twin = constant(weight), np.flatnonzero((same.source == source) & (same.target == target))
        if cost is not None and len(twin) and (same.weight[twin] <= cost).all():
            if not tropical:
                with np.errstate(divide="ignore"):
                    same.weight[twin] -= np.log(-np.expm1(same.weight[twin] - cost))
            y, x = extended(y, source, len(final), cost), extended(x, len(final), target, 0.0)
            final, kept[move] = np.append(final, np.inf), False
    return Moves(x, y, same, Step(*(column[kept] for column in different)), final, kind)
