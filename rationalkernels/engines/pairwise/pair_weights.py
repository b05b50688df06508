"""The weights of a transducer's moves on both items, in memory proportional to their exceptions.

`pair_weights` is the entry point. It adds up the arcs that read both items and the paths through relay states (see
`grammar.substitutions`), one kind of x at a time, and keeps of each such row the usual weight and the others.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.fst import FstArrays
from rationalkernels.automata.graphs import offsets, spans
from rationalkernels.grammar.machine import ANOTHER, OTHER
from rationalkernels.grammar.simplify import select
from rationalkernels.support.errors import LimitError
from rationalkernels.support.jit import hot, inline

MAX_WEIGHTS = 50_000_000
_CELLS_PER_CALL = 50_000_000  # Between two calls of the compiled loop, Ctrl-C is answered.


class Exceptions(NamedTuple):
    """Row r = move × kinds + kind in x has `weight[k]` for `kind[k]` in y, for each k in `first[r]:first[r+1]`."""

    first: np.ndarray
    kind: np.ndarray
    weight: np.ndarray


class PairWeights(NamedTuple):
    """Move e costs `same[e, kind]` on equal symbols. On others it costs `usual[e, kind in x]` or an exception."""

    source: np.ndarray
    target: np.ndarray
    same: np.ndarray
    usual: np.ndarray
    exceptions: Exceptions


class _Runs(NamedTuple):
    """Row r is the ⊕-sum of the runs `first[r]:first[r+1]`.

    Run k has `cost[k] + more[c]` in `column[c]`, for each c in `begin[k]:end[k]`. A column is a kind in y, or one past
    the last kind for the same symbol as in x.
    """

    first: np.ndarray
    cost: np.ndarray
    begin: np.ndarray
    end: np.ndarray
    is_relayed: np.ndarray
    column: np.ndarray
    more: np.ndarray


def pair_weights(arcs: FstArrays, states: int, used: np.ndarray, tropical: bool) -> PairWeights:
    """Return the moves on both items.

    The states from `states` on are relays, and `used` holds the label of each kind. Of two arcs on stand-ins that
    mirror each other, `arcs` has one. Raises `LimitError` beyond `MAX_WEIGHTS` weights.
    """
    kinds = len(used)
    ends, runs = _runs(arcs, states, used)
    rows = len(ends) * kinds
    cells = np.append(0, np.cumsum(runs.end - runs.begin))[runs.first]
    # A row lists fewer exceptions than it has cells.
    room = min(int(cells[-1]), MAX_WEIGHTS) + kinds
    exceptions = Exceptions(np.zeros(rows + 1, np.int64), np.empty(room, np.int32), np.empty(room))
    same = np.empty(rows)
    usual = np.empty(rows)
    row = np.full(kinds + 1, np.inf)
    touched = np.empty(kinds + 1, np.int64)
    bounds = [0, *np.flatnonzero(np.diff(cells // _CELLS_PER_CALL)).tolist(), rows]
    for span in itertools.pairwise(bounds):
        if not _sum_rows(runs, span, bool(used[0] == OTHER), tropical, row, touched, same, usual, exceptions):
            raise _too_large()
    listed = exceptions.first[-1]
    exceptions = Exceptions(
        exceptions.first, exceptions.kind[:listed].copy(), exceptions.weight[:listed].copy()
    )
    return PairWeights(
        ends // states, ends % states, same.reshape(-1, kinds), usual.reshape(-1, kinds), exceptions
    )


def _too_large() -> LimitError:
    return LimitError(f"its table of moves would have more than {MAX_WEIGHTS:,} weights")


def _runs(arcs: FstArrays, states: int, used: np.ndarray) -> tuple[np.ndarray, _Runs]:
    """The moves, each as source × states + target, and the runs of their rows.

    An arc on both items is a run of one cell. The arcs on y between a relay and one other state are the cells of a run
    for each arc on x at that relay.
    """
    kinds = len(used)
    direct = select(arcs, (arcs.ilabel > 0) & (arcs.olabel > 0))
    written = np.searchsorted(used, np.where(direct.olabel == ANOTHER, OTHER, direct.olabel))
    direct_column = np.where(direct.ilabel == direct.olabel, kinds, written)

    is_relayed = np.maximum(arcs.source, arcs.target) >= states
    on_x = select(arcs, is_relayed & (arcs.olabel == 0))
    on_y = select(arcs, is_relayed & (arcs.ilabel == 0))
    keys = np.maximum(on_y.source, on_y.target) * states + np.minimum(on_y.source, on_y.target)
    on_y = select(on_y, np.argsort(keys, kind="stable"))
    groups, sizes = np.unique(keys, return_counts=True)
    first_group = np.searchsorted(groups // states, np.arange(len(arcs.final) + 1))
    relay = np.maximum(on_x.source, on_x.target)
    count = np.diff(first_group)[relay]
    group = spans(first_group[relay], count)
    on_x = select(on_x, np.repeat(np.arange(len(relay)), count))
    far = groups[group] % states
    source = np.append(direct.source, np.where(on_x.source < states, on_x.source, far))
    target = np.append(direct.target, np.where(on_x.target < states, on_x.target, far))

    ends, move = np.unique(source * states + target, return_inverse=True)
    if len(ends) * kinds > MAX_WEIGHTS:
        raise _too_large()
    row = move * kinds + np.searchsorted(used, np.append(direct.ilabel, on_x.ilabel))
    order = np.argsort(row, kind="stable")
    begin = np.append(np.arange(len(direct.cost)), len(direct.cost) + offsets(sizes)[group])
    end = begin + np.append(np.ones(len(direct.cost), int), sizes[group])
    return ends, _Runs(
        first=offsets(np.bincount(row, minlength=len(ends) * kinds)),
        cost=np.append(direct.cost, on_x.cost)[order],
        begin=begin[order],
        end=end[order],
        is_relayed=order >= len(direct.cost),
        column=np.append(direct_column, np.searchsorted(used, on_y.olabel)),
        more=np.append(np.zeros(len(direct.cost)), on_y.cost),
    )


@inline
def _add(row: np.ndarray, touched: np.ndarray, count: int, column: int, cost: float, tropical: bool) -> int:
    """row[column] ⊕= cost. The first `count` of `touched` are the finite columns; return their new number."""
    before = row[column]
    if before == np.inf:
        row[column] = cost
        touched[count] = column
        return count + 1
    least = before if before < cost else cost
    row[column] = least if tropical else least - math.log1p(math.exp(-abs(before - cost)))
    return count


@inline
def _majority(row: np.ndarray, touched: np.ndarray, count: int, columns: int) -> float:
    """The cost that more than half of the `columns` have, or inf, by Boyer and Moore's vote."""
    leader = np.inf
    lead = 0
    for k in range(count):
        if lead == 0:
            leader = row[touched[k]]
        lead += 1 if row[touched[k]] == leader else -1
    votes = 0
    for k in range(count):
        votes += row[touched[k]] == leader
    return leader if 2 * votes > columns else np.inf


@hot
def _sum_rows(
    runs: _Runs,
    span: tuple[int, int],
    has_unnamed: bool,
    tropical: bool,
    row: np.ndarray,
    touched: np.ndarray,
    same: np.ndarray,
    usual: np.ndarray,
    exceptions: Exceptions,
) -> bool:
    """Fill `same`, `usual` and `exceptions` for a span of rows. Return False if `exceptions` has too little room.

    `row` and `touched` are scratch, and `row` holds inf before and after.
    """
    kinds = len(row) - 1
    for r in range(span[0], span[1]):
        own = r % kinds
        is_one_symbol = own > 0 or not has_unnamed  # It then cannot differ from its own kind.
        count = 0
        for k in range(runs.first[r], runs.first[r + 1]):
            for c in range(runs.begin[k], runs.end[k]):
                column = runs.column[c]
                cost = runs.cost[k] + runs.more[c]
                may_be_same = runs.is_relayed[k] and column == own
                if column == kinds or may_be_same:
                    _add(row, touched, kinds, kinds, cost, tropical)
                if column < kinds and not (may_be_same and is_one_symbol):
                    count = _add(row, touched, count, column, cost, tropical)
        same[r] = row[kinds]
        row[kinds] = np.inf
        usual[r] = _majority(row, touched, count, kinds - is_one_symbol)
        listed = exceptions.first[r]
        if listed + kinds > len(exceptions.kind):
            return False
        for k in range(count if usual[r] == np.inf else kinds):
            column = touched[k] if usual[r] == np.inf else k
            if row[column] != usual[r] and not (is_one_symbol and column == own):
                exceptions.kind[listed] = column
                exceptions.weight[listed] = row[column]
                listed += 1
            row[column] = np.inf
        exceptions.first[r + 1] = listed
    return True
