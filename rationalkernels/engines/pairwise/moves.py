"""Lays a transducer out for the pairwise engine. `moves_of` is the entry point.

All arcs between two states that read the same sides become one *move*, with a weight for each *kind* of symbol.
The kinds are the machine's labels that the items use, so their number does not grow with the vocabulary. A move on
two different symbols has a usual weight for each kind in x, and a list of the kinds in y that are exceptions to it.
"""

from typing import NamedTuple

import numpy as np

from rationalkernels.automata.fst import FstArrays
from rationalkernels.automata.graphs import owners, spans
from rationalkernels.engines.pairwise.pair_weights import MAX_WEIGHTS, Exceptions, pair_weights
from rationalkernels.grammar.machine import ANOTHER, OTHER, Machine
from rationalkernels.grammar.simplify import relay_states, select, trimmed
from rationalkernels.support.errors import LimitError


class MoveTable(NamedTuple):
    """Moves that read the same sides. Move e leads from `source[e]` to `target[e]`, with `weight[e, kind]`."""

    source: np.ndarray
    target: np.ndarray
    weight: np.ndarray

    def only(self, chosen: np.ndarray) -> "MoveTable":
        """Return the moves that a mask or an array of indices selects."""
        return MoveTable(self.source[chosen], self.target[chosen], self.weight[chosen])


class Moves(NamedTuple):
    """A transducer's moves, grouped by what they read from the first item, x, and from the second, y."""

    x: MoveTable
    """Reads a symbol of the first item alone."""
    y: MoveTable
    """Reads a symbol of the second item alone."""
    same: MoveTable
    """Reads one symbol from both."""
    different: MoveTable
    """Reads two different symbols, with the usual weight for the kind in x."""
    exceptions: Exceptions
    """The pairs of kinds for which a move of `different` has another weight."""
    final: np.ndarray
    """The final weight of each state."""
    kind: np.ndarray
    """The kind of each label of the corpus."""
    has_unnamed: bool
    """Whether kind 0 stands for all the symbols that the grammar does not name. Any other kind is one symbol."""

    @property
    def tables(self) -> tuple[MoveTable, MoveTable, MoveTable, MoveTable]:
        """`x`, `y`, `same` and `different`."""
        return self.x, self.y, self.same, self.different

    @property
    def size(self) -> int:
        """The number of moves."""
        return sum(len(table.source) for table in self.tables)

    @property
    def kinds(self) -> int:
        """The number of kinds."""
        return int(self.x.weight.shape[1])


def moves_of(machine: Machine, labels: np.ndarray) -> Moves:
    """Return the moves of a transducer, with costs as weights. `labels` maps the corpus's labels to the machine's.

    Raises `LimitError` if a table would have more than `MAX_WEIGHTS` weights.
    """
    used, kind = np.unique(labels[1:] if len(labels) > 1 else [OTHER], return_inverse=True)
    arcs, is_relay = _relays_last(_without_idle_states(machine.arcs, used))
    arcs = select(arcs, (arcs.ilabel != ANOTHER) & ((arcs.olabel != ANOTHER) | (arcs.ilabel == OTHER)))
    arcs = select(arcs, np.isin(arcs.ilabel, [0, *used]) & np.isin(arcs.olabel, [0, ANOTHER, *used]))
    states = int((~is_relay).sum())
    is_direct = (arcs.source < states) & (arcs.target < states)

    def one_side(silent: np.ndarray) -> MoveTable:
        own = select(arcs, is_direct & (silent == 0))
        ends, move = np.unique(own.source * states + own.target, return_inverse=True)
        if len(ends) * len(used) > MAX_WEIGHTS:
            raise LimitError(f"its table of moves would have more than {MAX_WEIGHTS:,} weights")
        weight = np.full((len(ends), len(used)), np.inf)
        weight[move, np.searchsorted(used, own.ilabel + own.olabel)] = own.cost
        return MoveTable(ends // states, ends % states, weight)

    both = pair_weights(arcs, states, used, machine.semiring.tropical)
    same = MoveTable(both.source, both.target, both.same)
    different = MoveTable(both.source, both.target, both.usual)
    listed = np.diff(both.exceptions.first).reshape(both.usual.shape)
    is_used = np.isfinite(both.usual).any(axis=1) | listed.any(axis=1)
    first = np.append(0, np.cumsum(listed[is_used]))
    return Moves(
        x=one_side(arcs.olabel),
        y=one_side(arcs.ilabel),
        same=same.only(np.isfinite(both.same).any(axis=1)),
        different=different.only(is_used),
        exceptions=both.exceptions._replace(first=first),
        final=arcs.final[:states],
        kind=np.append(0, kind)[: max(len(labels), 1)],
        has_unnamed=bool(used[0] == OTHER),
    )


def _without_idle_states(arcs: FstArrays, used: np.ndarray) -> FstArrays:
    """Drop the states that only symbols which no item holds lead through, as each state costs time in every cell."""
    if len(arcs.final) == 1:
        return arcs
    known = [0, ANOTHER, *used]
    live = trimmed(select(arcs, np.isin(arcs.ilabel, known) & np.isin(arcs.olabel, known)))
    return live if len(live.final) < len(arcs.final) else arcs


def _relays_last(arcs: FstArrays) -> tuple[FstArrays, np.ndarray]:
    """Renumber the states so that the relays that are to be folded into moves come last, and mark those.

    A few relays are better kept as states, since folding one takes time for each pair of kinds that passes through it.
    """
    is_relay = np.logical_or(*relay_states(arcs))
    if 2 * is_relay.sum() <= len(is_relay):
        is_relay[:] = False
    order = np.argsort(is_relay, kind="stable")
    number = np.argsort(order)
    renumbered = arcs._replace(
        source=number[arcs.source], target=number[arcs.target], final=arcs.final[order]
    )
    return renumbered, is_relay[order]


def as_weights(moves: Moves) -> Moves:
    """Return the moves with each cost c replaced by the weight exp(−c)."""
    with np.errstate(over="ignore"):
        x, y, same, different = (table._replace(weight=np.exp(-table.weight)) for table in moves.tables)
        exceptions = moves.exceptions._replace(weight=np.exp(-moves.exceptions.weight))
        return Moves(x, y, same, different, exceptions, np.exp(-moves.final), moves.kind, moves.has_unnamed)


def all_weights(moves: Moves) -> np.ndarray:
    """Return the finite weights of all moves and final states, as one flat array."""
    tables = (table.weight.ravel() for table in moves.tables)
    weights = np.concatenate([moves.final, moves.exceptions.weight, *tables])
    return weights[np.isfinite(weights)]


def constant(weight: np.ndarray) -> float | None:
    """Return a move's weight if it is the same for all symbols, and otherwise None."""
    return float(weight.flat[0]) if weight.size and (weight == weight.flat[0]).all() else None


def different_weights(moves: Moves, move: int, kinds: np.ndarray) -> np.ndarray:
    """Return the weights of one move of `different`, with a row for each of these kinds in x and all kinds in y."""
    weight = np.repeat(moves.different.weight[move, kinds, None], moves.kinds, axis=1)
    begin = moves.exceptions.first[move * moves.kinds + kinds]
    count = moves.exceptions.first[move * moves.kinds + kinds + 1] - begin
    listed = spans(begin, count)
    rows = np.repeat(np.arange(len(kinds)), count)
    weight[rows, moves.exceptions.kind[listed]] = moves.exceptions.weight[listed]
    return weight


def growth(moves: Moves, max_moves: int) -> float:
    """Return a bound on the factor by which up to `max_moves` further moves can raise a weight.

    With M the largest weight from state to state and ρ the final weights, that is Σₖ Mᵏρ, summed by repeated squaring.
    """
    states = len(moves.final)
    if states > 300:
        return np.inf
    weights = as_weights(moves)
    heaviest = [table.weight.max(axis=1, initial=0) for table in weights.tables]
    np.maximum.at(heaviest[-1], owners(moves.exceptions.first) // moves.kinds, weights.exceptions.weight)
    power = np.zeros((states, states))
    for table, most in zip(weights.tables, heaviest, strict=True):
        np.add.at(power, (table.source, table.target), most)
    total = weights.final
    with np.errstate(all="ignore"):
        for _ in range(max_moves.bit_length()):
            total = total + power @ total
            power = power @ power
    return float(np.nan_to_num(total, nan=np.inf, posinf=np.inf).max())
