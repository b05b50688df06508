"""`with_default_substitution`: lets any symbol replace any other, without an arc for each pair of symbols.

A substitution at the default cost reads its symbol on one arc and writes the other on the next, through a *relay*
state. That takes 2n arcs for n symbols. The result is an ordinary FST, so every operation of pynini applies to it.

A pair that has a cost of its own meets that path in one of two ways:

- If it is cheaper than the default, its own arc keeps what it has in excess of the path through the relay.
- Otherwise it is *barred* from the relay. The written symbols are halved again and again, with a relay for each
  part, and a symbol is read into the largest parts that hold nothing barred to it. That takes up to log₂ n arcs for
  each barred pair, and n log₂ n arcs out of the relays.
"""

import numpy as np

from rationalkernels.automata.fst import FstArrays
from rationalkernels.grammar.semirings import Semiring
from rationalkernels.grammar.simplify import check_size, select, with_arcs

_START, _END, _FIRST_RELAY = range(3)


def excess(cost: np.ndarray, default: np.ndarray | float, tropical: bool) -> np.ndarray:
    """Return the c for which c ⊕ `default` = `cost`, which must be at most `default`. It is inf if they are equal."""
    if tropical:
        return np.where(cost < default, cost, np.inf)
    with np.errstate(divide="ignore"):
        return cost - np.log(-np.expm1(cost - default))


def with_default_substitution(
    edits: FstArrays, symbols: np.ndarray, stand_ins: int, default: float, semiring: Semiring | None
) -> FstArrays:
    """Return `edits` with a path of cost `default` for each pair of `symbols` for which it has no arc.

    `edits` has arcs from state 0 to state 1, at most one per pair of labels, and an infinite cost forbids its pair.
    The first `stand_ins` symbols, 0 or 2, stand for the unnamed ones. `default` is finite. `semiring` says how two
    paths for one pair will be added up; with None, every pair gets just one path.
    """
    position = np.full(max(edits.ilabel.max(), edits.olabel.max()) + 1, -1)
    position[symbols] = np.arange(len(symbols))
    rows = position[edits.ilabel]
    columns = position[edits.olabel]
    is_substitution = (rows >= 0) & (columns >= 0)
    is_cheap = np.zeros_like(is_substitution)
    cost = edits.cost.copy()
    if semiring is not None:
        is_cheap = is_substitution & (cost <= default)
        cost[is_cheap] = excess(cost[is_cheap], default, semiring.tropical)
    is_barred = is_substitution & ~is_cheap
    parts = [select(edits._replace(cost=cost), cost != np.inf)]
    barred = np.array([rows[is_barred], columns[is_barred]])
    if (barred[0] < stand_ins).any():
        # A relay cannot tell whether two unnamed symbols are the same, so both cases get arcs of their own.
        parts.append(_arcs(_START, symbols[[0, 1]], symbols[[1, 0]], default, _END))
        barred = np.append(barred, [[0, 1], [1, 0]], axis=1)

    states = _FIRST_RELAY
    for level in range((len(symbols) - 1).bit_length() + 1):
        readers, free = _free_parts(barred, level, len(symbols))
        used, relay = np.unique(free, return_inverse=True)
        part_of_symbol = np.arange(len(symbols)) >> level
        is_written = np.isin(part_of_symbol, used)
        source = states + np.searchsorted(used, part_of_symbol[is_written])
        parts.append(_arcs(_START, symbols[readers], 0, default, states + relay))
        parts.append(_arcs(source, 0, symbols[is_written], 0.0, _END))
        states += len(used)
        check_size(sum(len(part.cost) for part in parts), states)
    return with_arcs(edits._replace(final=np.where(np.arange(states) == _END, 0, np.inf)), parts)


def _free_parts(barred: np.ndarray, level: int, symbols: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows, and the parts of 2**level columns, such that the part is free for the row but its parent is not.

    Part k holds the columns c with c >> level == k. `barred` holds the row and the column of each barred pair.
    """
    rows, columns = barred
    if 1 << level >= symbols:
        free_rows = np.setdiff1d(np.arange(symbols), rows)
        return free_rows, np.zeros_like(free_rows)
    blocked = np.unique(rows << 32 | columns >> level)
    siblings = np.setdiff1d(blocked ^ 1, blocked, assume_unique=True)
    parts = siblings & 0xFFFFFFFF
    exists = parts << level < symbols
    return siblings[exists] >> 32, parts[exists]


def _arcs(*columns: np.ndarray | float) -> FstArrays:
    """Arcs from their source, input label, output label, cost and target, which are broadcast."""
    source, ilabel, olabel, cost, target = np.broadcast_arrays(*columns)
    return FstArrays(_START, source, ilabel, olabel, cost, target, np.zeros(0))
