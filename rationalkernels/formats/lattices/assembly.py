"""`assemble`: the last step of every lattice reader. It checks each item's arcs, and builds a Corpus from
them.
"""

from collections.abc import Sequence

import numpy as np

from rationalkernels.automata.building import Arcs, build
from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.graphs import Graphs, offsets, owners, spans
from rationalkernels.automata.symbols import Symbols
from rationalkernels.automata.times import carried
from rationalkernels.formats.document import Document
from rationalkernels.support.errors import InputError, RationalKernelsError
from rationalkernels.support.jit import hot

_LARGEST_COST = 1e100
"""Far beyond any score, and small enough that no sum along a path overflows."""


def owner(first: np.ndarray, elements: np.ndarray) -> np.ndarray:
    """For each element, the k such that `first[k] <= element < first[k + 1]`."""
    return np.searchsorted(first, elements, side="right") - 1


def per_item(reduce: np.ufunc, values: np.ndarray, first: np.ndarray, empty: float) -> np.ndarray:
    """`reduce` over each run of `values`; `empty` for a run of none."""
    result = np.full(len(first) - 1, empty, values.dtype)
    filled = first[1:] > first[:-1]
    if filled.any():
        result[filled] = reduce.reduceat(values, first[:-1][filled])
    return result


def find_faults(arcs: Arcs) -> dict[int, str]:
    """What is wrong with each item that `build` must not see."""
    found: dict[int, str] = {}
    states = np.diff(arcs.first_state)
    for cost, first in ((arcs.cost, arcs.first_arc), (arcs.final, arcs.first_state)):
        if len(cost) and not cost.min() > -_LARGEST_COST:
            wrong = np.flatnonzero(~(cost > -_LARGEST_COST))
            for item, at in zip(*np.unique(owner(first, wrong), return_index=True), strict=True):
                value = "NaN" if np.isnan(cost[wrong[at]]) else f"{cost[wrong[at]]:g}"
                found[item] = f"has a weight of {value}. Weights are costs, −ln p: a number, or Infinity."
    low = per_item(np.minimum, arcs.target, arcs.first_arc, 0)
    high = per_item(np.maximum, arcs.target, arcs.first_arc, -1)
    for item in np.flatnonzero((low < 0) | (high >= states)).tolist():
        state = low[item] if low[item] < 0 else high[item]
        found[item] = f"an arc leads to state {state}, but it has {states[item]:,} states. Is it damaged?"
    for item in np.flatnonzero((arcs.start < -1) | (arcs.start >= states)).tolist():
        found[item] = f"starts at state {arcs.start[item]}, but has {states[item]:,} states. Is it damaged?"
    for item in np.flatnonzero(per_item(np.minimum, arcs.label, arcs.first_arc, 0) < 0).tolist():
        found[item] = "an arc has a negative label. Is it damaged?"
    return found


def select_items(arcs: Arcs, items: np.ndarray) -> Arcs:
    """The arcs of the items with these indices."""
    states = np.diff(arcs.first_state)[items]
    count = np.diff(arcs.first_arc)[items]
    kept = spans(arcs.first_arc[items], count)
    columns = (column[kept] for column in (arcs.source, arcs.target, arcs.label, arcs.cost))
    final = arcs.final[spans(arcs.first_state[items], states)]
    return Arcs._make([offsets(states), offsets(count), arcs.start[items], *columns, final])


def sound_items(
    document: Document, keys: Sequence[str], arcs: Arcs, known: dict[int, RationalKernelsError] | None = None
) -> tuple[np.ndarray, Arcs]:
    """The indices and arcs of the items with no fault. `known` holds the faults that the reader found."""
    problems: dict[int, RationalKernelsError] = {
        item: InputError(f"{document.name}, item {keys[item]!r}: {fault}")
        for item, fault in find_faults(arcs).items()
    }
    for limit, first in (("states", arcs.first_state), ("arcs", arcs.first_arc)):
        sizes = np.diff(first)
        for item in np.flatnonzero(sizes > getattr(document.limits, limit)).tolist():
            problems[item] = document.limits.exceeded(
                limit, f"{document.name}, item {keys[item]!r}", sizes[item]
            )
    problems.update(known or {})
    items = np.arange(len(keys))
    if not problems:
        return items, arcs
    for item in sorted(problems):
        document.reject_item(keys[item], problems[item])
    items = np.delete(items, list(problems))
    return items, select_items(arcs, items)


def assemble(
    document: Document,
    keys: Sequence[str],
    arcs: Arcs,
    symbols: Symbols,
    known: dict[int, RationalKernelsError] | None = None,
    seconds: np.ndarray | None = None,
) -> Corpus:
    """Checks what a reader found, and builds the Corpus.

    The arcs come item by item, in any order within one. `known` has the faults that the reader found, by the item's
    index. A faulty item goes to `reject_item`, and is left out. `seconds` has each arc's start and end.
    """
    items, sound = sound_items(document, keys, arcs, known)
    keys = tuple(map(keys.__getitem__, items.tolist()))
    if seconds is None:
        return Corpus(keys, to_graphs(sound), symbols, document.name)
    seconds = seconds[spans(arcs.first_arc[items], np.diff(sound.first_arc))]
    graphs, times = carried(lambda label: to_graphs(sound._replace(label=label)), sound.label, seconds)
    return Corpus(keys, graphs, symbols, document.name, times=times)


def sources(degree: np.ndarray, first_state: np.ndarray) -> np.ndarray:
    """The source of each arc, counted within its item, where arcs are stored state by state."""
    within = np.arange(len(degree)) - first_state[owners(first_state)]
    return np.repeat(within.astype(np.int32), degree)


def slot_arcs(first_slot: np.ndarray, sizes: np.ndarray, label: np.ndarray, cost: np.ndarray) -> Arcs:
    """Confusion networks. Item i has the slots `first_slot[i]:first_slot[i+1]`, and slot s the next `sizes[s]` arcs."""
    first_state = offsets(np.diff(first_slot) + 1)
    final = np.full(first_state[-1], np.inf)
    final[first_state[1:] - 1] = 0
    source = sources(sizes, first_slot)
    start = np.zeros(len(first_slot) - 1, np.int64)
    return Arcs(first_state, offsets(sizes)[first_slot], start, source, source + 1, label, cost, final)


def combine_scores(
    graph: np.ndarray, acoustic: np.ndarray, lm_scale: float, acoustic_scale: float
) -> np.ndarray:
    """Two costs as one. An infinite cost stays so at a scale of 0."""
    with np.errstate(invalid="ignore", over="ignore"):
        cost = lm_scale * graph + acoustic_scale * acoustic
    if not (lm_scale and acoustic_scale):
        cost[(graph == np.inf) | (acoustic == np.inf)] = np.inf
    return cost


def to_graphs(arcs: Arcs) -> Graphs:
    """The same as `build`, but faster for lattices that are trim and sorted, as decoders write them."""
    kinds = (np.int64, np.int64, np.int64, np.int32, np.int32, np.int32, np.float64, np.float64)
    arcs = Arcs._make(
        np.require(column, kind, ["C", "A", "W"]) for column, kind in zip(arcs, kinds, strict=True)
    )
    first_arc = np.zeros(len(arcs.final) + 1, np.int64)
    if not _is_sorted_and_trim(arcs, first_arc, np.zeros(len(arcs.final), bool)):
        return build(arcs)
    cyclic = np.zeros(len(arcs.start), bool)
    return Graphs(arcs.first_state, first_arc, arcs.label, arcs.target, arcs.cost, arcs.final, cyclic)


@hot
def _is_sorted_and_trim(arcs: Arcs, first_arc: np.ndarray, is_reached: np.ndarray) -> bool:
    """Whether the arcs already meet the conditions of `Graphs`. If so, it fills in `first_arc`."""
    for item in range(len(arcs.start)):
        base = arcs.first_state[item]
        top = arcs.first_state[item + 1]
        final = arcs.final[base:top]
        reached = is_reached[base:top]
        ends = first_arc[base + 1 : top + 1]
        arc = np.uint64(arcs.first_arc[item])
        end = np.uint64(arcs.first_arc[item + 1])
        for state in range(len(final)):
            first = arc
            while arc < end and arcs.source[arc] == state:
                if arcs.target[arc] <= state or arcs.cost[arc] == np.inf:
                    return False
                reached[np.uint32(arcs.target[arc])] = True
                arc += np.uint64(1)
            ends[state] = arc
            goes_on = arc > first or final[state] < np.inf
            if not (goes_on and (reached[state] if state else arcs.start[item] == 0)):
                return False
        if arc < end:
            return False
    return True
