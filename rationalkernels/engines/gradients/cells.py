"""Lays a transducer out for `sweep`, and keeps track of how each weight depends on the machine's costs.

`cells_of` is the entry point. The pairwise engine's `Moves` will not do, because they add up arcs, and so does the
simplified T∘T⁻¹ of a counter. Here every arc has a *cell* of its own. Moves and kinds are as in `pairwise.moves`.
"""

import graphlib
from typing import NamedTuple

import numpy as np
import pynini
from scipy import sparse

from rationalkernels.automata.fst import FstArrays, from_arrays, to_arrays
from rationalkernels.automata.graphs import offsets
from rationalkernels.engines.gradients.tape import costs_of
from rationalkernels.engines.pairwise.pair_weights import MAX_WEIGHTS
from rationalkernels.grammar.machine import ANOTHER, OTHER, Machine
from rationalkernels.grammar.simplify import check_size, select, with_arcs
from rationalkernels.grammar.substitutions import excess
from rationalkernels.support.errors import GrammarError, LimitError

X, SAME, DIFFERENT, Y, NEITHER = range(5)
"""What a move reads."""
_LEAST_EXCESS = 1e-3


class Cells(NamedTuple):
    """The moves `first[5q + r]:first[5q + r + 1]` leave state q and read r. The start is state 0.

    Cell q holds the final weight of state q. A move's cells begin at its `offset`: one for each kind that it reads, or
    for DIFFERENT one for each kind in x times each kind in y.
    """

    first: np.ndarray
    source: np.ndarray
    target: np.ndarray
    offset: np.ndarray
    takes: np.ndarray  # [move, kind]: whether the move has any arc for that kind in x
    silent: np.ndarray  # the moves that read NEITHER, each after those that lead to it
    weight: np.ndarray


class _Derived(NamedTuple):
    """A transducer, with the derivatives of its arcs' costs and of its final costs by the machine's `costs_of`."""

    arcs: FstArrays
    of_arcs: sparse.csr_array
    of_finals: sparse.csr_array


def cells_of(machine: Machine, used: np.ndarray, splits: bool) -> tuple[Cells, sparse.coo_array]:
    """Return the cells with costs as weights, and the derivative of each cell's cost by each of the machine's.

    `used` has the machine's label for each kind. `splits` is worth setting for lattices.
    """
    identity = sparse.eye_array(len(costs_of(machine)), format="csr")
    count = len(machine.arcs.cost)
    derived = _Derived(machine.arcs, identity[:count], identity[count:])
    if machine.is_counter and np.isfinite(machine.arcs.final).any():
        derived = _with_inverse(derived)
    arcs = derived.arcs
    is_first_image = np.isin(arcs.ilabel, [0, *used]) & np.isin(arcs.olabel, [0, *used])
    is_kept = is_first_image | ((arcs.ilabel == OTHER) & (arcs.olabel == ANOTHER) & (OTHER in used))
    derived = derived._replace(arcs=select(arcs, is_kept), of_arcs=derived.of_arcs[is_kept])
    if splits:
        derived = _split(derived, machine.semiring.tropical)
    cells, places = _laid_out(derived.arcs, used)
    by_place = sparse.vstack([derived.of_finals, derived.of_arcs], format="coo")
    shape = len(cells.weight), by_place.shape[1]
    return cells, sparse.coo_array((by_place.data, (places[by_place.row], by_place.col)), shape)


def _with_inverse(counter: _Derived) -> _Derived:
    """T∘T⁻¹, not simplified. While it is composed, its labels name T's arcs, and its final costs T's states."""
    arcs = counter.arcs
    check_size((np.bincount(arcs.olabel)[1:].astype(float) ** 2).sum())
    states = len(arcs.final)
    numbers = np.where(arcs.final < np.inf, np.arange(states), np.inf)
    left = arcs._replace(ilabel=1 + np.arange(len(arcs.cost)), cost=0 * arcs.cost, final=numbers)
    right = left._replace(ilabel=left.olabel, olabel=left.ilabel, final=states * numbers)
    both = to_arrays(pynini.compose(from_arrays(left).arcsort("olabel"), from_arrays(right)))
    is_final = both.final < np.inf
    second, first = np.divmod(np.where(is_final, both.final, 0).astype(int), states)
    reads = np.append(0, arcs.ilabel)
    cost = np.append(0, arcs.cost)
    of_arcs = sparse.vstack([_no_rows(1, counter), counter.of_arcs], format="csr")
    composed = both._replace(
        ilabel=reads[both.ilabel],
        olabel=reads[both.olabel],
        cost=cost[both.ilabel] + cost[both.olabel],
        final=np.where(is_final, arcs.final[first] + arcs.final[second], np.inf),
    )
    of_finals = counter.of_finals[first] + counter.of_finals[second]
    return _Derived(composed, of_arcs[both.ilabel] + of_arcs[both.olabel], of_finals)


def _no_rows(count: int, like: _Derived) -> sparse.csr_array:
    return sparse.csr_array((count, like.of_arcs.shape[1]))


def _split(derived: _Derived, tropical: bool) -> _Derived:
    """Replace any symbol by any other in two steps, as `pairwise.grid` does, which spares a term for each pair of arcs.

    That way also takes equal symbols. So it needs a cheaper arc for those beside it, which keeps only its excess.
    """
    arcs = derived.arcs
    states = len(arcs.final)
    ends = arcs.source * states + arcs.target
    same, other = (np.flatnonzero((arcs.ilabel == OTHER) & (arcs.olabel == to)) for to in (OTHER, ANOTHER))
    _, twin, own = np.intersect1d(ends[same], ends[other], return_indices=True)
    is_cheaper = arcs.cost[same[twin]] < arcs.cost[other[own]] - _LEAST_EXCESS
    same = same[twin[is_cheaper]]
    other = other[own[is_cheaper]]
    cost = arcs.cost.copy()
    cost[same] = excess(cost[same], cost[other], tropical)
    share = np.zeros(len(same)) if tropical else np.exp(cost[same] - cost[other])
    moved = sparse.csr_array((share, (same, np.arange(len(same)))), (len(cost), len(same)))
    of_arcs = derived.of_arcs + moved @ (derived.of_arcs[same] - derived.of_arcs[other])

    relays = states + np.arange(len(other))
    nothing = np.zeros(len(other), int)
    on_y = FstArrays(0, arcs.source[other], nothing, nothing + OTHER, 0.0 * nothing, relays, arcs.final)
    final = np.append(arcs.final, nothing + np.inf)
    arcs = arcs._replace(cost=cost, source=arcs.source.copy(), olabel=arcs.olabel.copy(), final=final)
    arcs.source[other] = relays
    arcs.olabel[other] = 0
    of_arcs, of_finals = (
        sparse.vstack([rows, _no_rows(len(other), derived)], format="csr")
        for rows in (of_arcs, derived.of_finals)
    )
    return _Derived(with_arcs(arcs, [arcs, on_y]), of_arcs, of_finals)


def _laid_out(arcs: FstArrays, used: np.ndarray) -> tuple[Cells, np.ndarray]:
    """The cells, and the cell of each final cost and then of each arc."""
    states = len(arcs.final)
    kinds = len(used)
    on_x = arcs.ilabel > 0
    on_y = arcs.olabel > 0
    reads = np.select(
        [~on_x & ~on_y, ~on_x, ~on_y, arcs.ilabel == arcs.olabel], [NEITHER, Y, X, SAME], DIFFERENT
    )
    x_kind = np.searchsorted(used, arcs.ilabel)
    y_kind = np.searchsorted(used, np.where(arcs.olabel == ANOTHER, OTHER, arcs.olabel))
    within = np.select([reads == DIFFERENT, reads == Y], [x_kind * kinds + y_kind, y_kind], x_kind)
    ends = (5 * arcs.source.astype(np.int64) + reads) * states + arcs.target
    repeat = _repeats(np.unique(ends, return_inverse=True)[1] * kinds**2 + within)
    _, example, move = np.unique(ends * (repeat.max(initial=0) + 1) + repeat, True, True)
    offset = states + offsets(np.array([kinds, kinds, kinds**2, kinds, 1])[reads[example]])
    if offset[-1] > MAX_WEIGHTS:
        raise LimitError(f"its table of moves would have more than {MAX_WEIGHTS:,} weights. Make it smaller.")
    places = np.append(np.arange(states), offset[move] + within)
    weight = np.full(offset[-1], np.inf)
    weight[places] = np.append(arcs.final, arcs.cost)
    takes = np.zeros((len(example), kinds), bool)
    takes[move, x_kind] = True
    first = offsets(np.bincount(ends[example] // states, minlength=5 * states))
    source = arcs.source[example].astype(np.int64)
    target = arcs.target[example].astype(np.int64)
    silent = np.flatnonzero(reads[example] == NEITHER)
    if (rank := ranks_of(source[silent], target[silent], states)) is None:
        raise GrammarError(
            "it has no gradient, because it can write without end while it reads nothing. Make that loop read a symbol."
        )
    silent = silent[np.argsort(rank[source[silent]], kind="stable")]
    return Cells(first, source, target, offset, takes, silent, weight), places


def _repeats(keys: np.ndarray) -> np.ndarray:
    """How many equal keys come before each."""
    order = np.argsort(keys, kind="stable")
    repeats = np.empty(len(keys), np.int64)
    repeats[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return repeats


def ranks_of(source: np.ndarray, target: np.ndarray, states: int) -> np.ndarray | None:
    """Return each state's place in an order in which these moves lead forward, or None if they form a cycle."""
    sorter = graphlib.TopologicalSorter(dict.fromkeys(range(states), ()))
    for before, after in zip(source.tolist(), target.tolist(), strict=True):
        sorter.add(after, before)
    try:
        return np.argsort(list(sorter.static_order()))
    except graphlib.CycleError:
        return None
