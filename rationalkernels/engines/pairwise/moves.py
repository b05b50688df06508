"""Lays a transducer out for the pairwise engine. `moves_of` is the entry point.

All arcs between two states that read the same sides become one *move*, with a weight for each *kind* of symbol.
The kinds are the machine's labels that the items use, so their number does not grow with the vocabulary.
"""

from typing import NamedTuple

import numpy as np

from rationalkernels.grammar.machine import ANOTHER, OTHER, Machine
from rationalkernels.grammar.simplify import select
from rationalkernels.support.errors import LimitError

MAX_WEIGHTS = 50_000_000


class MoveTable(NamedTuple):
    """Moves that read the same sides. Move e leads from `source[e]` to `target[e]`, with `weight[e, kind]`."""

    source: np.ndarray
    target: np.ndarray
    weight: np.ndarray


class Moves(NamedTuple):
    """A transducer's moves, grouped by what they read from the first item, x, and from the second, y."""

    x: MoveTable
    """Reads a symbol of the first item alone."""
    y: MoveTable
    """Reads a symbol of the second item alone."""
    same: MoveTable
    """Reads one symbol from both."""
    different: MoveTable
    """Reads two different symbols, with `weight[e, kind in x, kind in y]`; NaN where no such pair exists."""
    final: np.ndarray
    """The final weight of each state."""
    kind: np.ndarray
    """The kind of each label of the corpus."""

    @property
    def tables(self) -> tuple[MoveTable, MoveTable, MoveTable, MoveTable]:
        """`x`, `y`, `same` and `different`."""
        return self.x, self.y, self.same, self.different

    @property
    def size(self) -> int:
        """The number of moves."""
        return sum(len(table.source) for table in self.tables)


def moves_of(machine: Machine, labels: np.ndarray) -> Moves:
    """Return the moves of a transducer, with costs as weights. `labels` maps the corpus's labels to the machine's.

    Raises `LimitError` if a table would have more than `MAX_WEIGHTS` weights.
    """
    used, kind = np.unique(labels[1:] if len(labels) > 1 else [OTHER], return_inverse=True)
    arcs = machine.arcs
    arcs = select(arcs, (arcs.ilabel != ANOTHER) & ((arcs.olabel != ANOTHER) | (arcs.ilabel == OTHER)))
    is_same = arcs.ilabel == arcs.olabel
    reads = arcs.ilabel
    writes = np.where(arcs.olabel == ANOTHER, OTHER, arcs.olabel)
    occurs = np.isin(reads, [0, *used]) & np.isin(writes, [0, *used])

    def table(chosen: np.ndarray, *sides: np.ndarray) -> MoveTable:
        chosen = chosen & occurs
        state_pairs = arcs.source[chosen] * machine.states + arcs.target[chosen]
        ends, move = np.unique(state_pairs, return_inverse=True)
        if len(ends) * len(used) ** len(sides) > MAX_WEIGHTS:
            raise LimitError(f"its table of moves would have more than {MAX_WEIGHTS:,} weights")
        weight = np.full((len(ends), *[len(used)] * len(sides)), np.inf)
        weight[move, *(np.searchsorted(used, side[chosen]) for side in sides)] = arcs.cost[chosen]
        return MoveTable(ends // machine.states, ends % machine.states, weight)

    different = table((reads > 0) & (writes > 0) & ~is_same, reads, writes)
    # A kind other than OTHER is a single symbol, which cannot differ from itself.
    alone = np.flatnonzero(used != OTHER)
    different.weight[:, alone, alone] = np.nan
    x = table(writes == 0, reads)
    y = table(reads == 0, writes)
    same = table(is_same, reads)
    return Moves(x, y, same, different, arcs.final, np.append(0, kind)[: max(len(labels), 1)])


def as_weights(moves: Moves) -> Moves:
    """Return the moves with each cost c replaced by the weight exp(−c)."""
    with np.errstate(over="ignore"):
        x, y, same, different = (table._replace(weight=np.exp(-table.weight)) for table in moves.tables)
        return Moves(x, y, same, different, np.exp(-moves.final), moves.kind)


def all_weights(moves: Moves) -> np.ndarray:
    """Return the finite weights of all moves and final states, as one flat array."""
    weights = np.concatenate([moves.final, *(table.weight.ravel() for table in moves.tables)])
    return weights[np.isfinite(weights)]


def constant(weight: np.ndarray) -> float | None:
    """Return a move's weight if it is the same for all symbols, and otherwise None."""
    values = np.unique(weight[~np.isnan(weight)])
    return float(values[0]) if len(values) == 1 else None


def growth(moves: Moves, max_moves: int) -> float:
    """Return a bound on the factor by which up to `max_moves` further moves can raise a weight.

    With M the largest weight from state to state and ρ the final weights, that is Σₖ Mᵏρ, summed by repeated squaring.
    """
    states = len(moves.final)
    weights = as_weights(moves)
    if states > 300:
        return np.inf
    power = np.zeros((states, states))
    for table in weights.tables:
        symbol_axes = tuple(range(1, table.weight.ndim))
        most = np.nan_to_num(table.weight, posinf=np.inf).max(axis=symbol_axes, initial=0)
        np.add.at(power, (table.source, table.target), most)
    total = weights.final
    with np.errstate(all="ignore"):
        for _ in range(max_moves.bit_length()):
            total = total + power @ total
            power = power @ power
    return float(np.nan_to_num(total, nan=np.inf, posinf=np.inf).max())


def factored(moves: Moves, tropical: bool) -> Moves:
    """Split each move on any two different symbols into one on y and then one on x, through a new state.

    On lattices that costs arcs × states, not arcs × arcs. The split also takes two equal symbols, so the move on
    the same symbol must be at least as good, and keeps only what it has in excess. Weights are costs.
    """
    x, y, same, different, final, kind = moves
    same = same._replace(weight=same.weight.copy())
    kept = np.ones(len(different.source), bool)

    def extended(table: MoveTable, source: int, target: int, cost: float) -> MoveTable:
        row = np.full((1, table.weight.shape[1]), cost)
        return MoveTable(
            source=np.append(table.source, source),
            target=np.append(table.target, target),
            weight=np.vstack([table.weight, row]),
        )

    for move, (source, target, weight) in enumerate(zip(*different, strict=True)):
        cost = constant(weight)
        twin = np.flatnonzero((same.source == source) & (same.target == target))
        if cost is not None and len(twin) and (same.weight[twin] <= cost).all():
            if not tropical:
                with np.errstate(divide="ignore"):
                    same.weight[twin] -= np.log(-np.expm1(same.weight[twin] - cost))
            y = extended(y, source, len(final), cost)
            x = extended(x, len(final), target, 0.0)
            final = np.append(final, np.inf)
            kept[move] = False
    return Moves(x, y, same, MoveTable(*(column[kept] for column in different)), final, kind)
