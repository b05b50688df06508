"""`PlaceFinder`: the composition of items with a pattern's `Matcher`, and the sums over its paths.

The items' weights are pushed, so a node's forward sum is the probability of passing through it. An *end* is an arc of
an item on which some match ends. It stands for the longest such match on the likeliest path that has one.
Ends that are alternatives for one another make a *place*.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.distance import to_final
from rationalkernels.automata.graphs import Graphs, arc_counts, offsets, state_counts
from rationalkernels.search.patterns.subsets import EDGE, Dfa, Matcher
from rationalkernels.support.errors import LimitError
from rationalkernels.support.jit import hot, inline
from rationalkernels.support.memory import free_memory

_NEAR = 2
"""Two readings of one place may have so many symbols between them, since what comes before them differs too."""
_FIRST_ROOM = 1 << 18
_BYTES_PER_STEP = 160
_ANY = -2

_ARC = np.dtype(
    [("source", "i4"), ("label", "i4"), ("origin", "i4"), ("weight", "f8"), ("regret", "f8")], align=True
)
"""`regret` is how much more the best path from `source` costs if it takes this arc. The label −1 ends the item."""
_NODE = np.dtype(
    [(name, "i4") for name in ("state", "by", "count", "origin")]
    + [(name, "f8") for name in ("forward", "regret", "taken")]
)
"""`state` is the table's. The best path to it comes `by` a step, has `count` symbols, and has read `origin` last."""
_STEP = np.dtype([(name, "i4") for name in ("source", "target", "arc", "place")])
"""`place` is −1 unless a match ends on the step."""
END = np.dtype(
    [
        (name, "i4")
        for name in ("item", "low", "high", "step", "last_step", "first", "last", "start", "stop", "size")
    ]
    + [(name, "f8") for name in ("regret", "chance", "total")]
)
"""Matches end on some of the steps from `low` to `high`, of which `step` is on the likeliest path.

Its match has `size` arcs, from `first` to `last`, which are the symbols `start:stop` of its path.

`chance` is the probability of its place if it is the likeliest end there, and otherwise −1. `total` is its item's.
"""


class Entering(NamedTuple):
    """Items by the arcs that enter each state. Each has one more state, which its final states lead to."""

    first_state: np.ndarray
    first_arc: np.ndarray
    arc: np.ndarray


class _Product(NamedTuple):
    node: np.ndarray
    step: np.ndarray
    end: np.ndarray
    first_node: np.ndarray  # for each state of the current item
    slot: np.ndarray  # for each state of the table, its latest node
    size: np.ndarray  # the numbers of nodes, steps and ends


class Pattern(NamedTuple):
    """A matcher that faces the labels of some items."""

    tables: Matcher
    column: np.ndarray
    """For each label, and last for the label −1."""
    padding: int
    """The label of the spaces that are no part of a match when they stand around it, or 0."""


def entering(graphs: Graphs, origin: np.ndarray, wanted: np.ndarray) -> Entering:
    """Lay out the wanted items, which are acyclic. The others get no states.

    `origin` has, for each arc, the arc whose symbol it stands for, or −1.
    """
    sizes = np.zeros(len(graphs.cyclic), np.int64)
    sizes[wanted] = state_counts(graphs)[wanted] + 1
    arcs = np.empty(arc_counts(graphs)[wanted].sum() + np.isfinite(graphs.final).sum(), _ARC)
    result = Entering(offsets(sizes), np.zeros(sizes.sum() + 2, np.int64), arcs)
    _turn(graphs, wanted, origin, to_final(graphs), to_final(graphs, tropical=True), result)
    return result


@hot
def _turn(
    graphs: Graphs, wanted: np.ndarray, origin: np.ndarray, total: np.ndarray, best: np.ndarray, out: Entering
) -> None:
    """A counting sort of the arcs by their targets."""
    for item in wanted:
        begin = graphs.first_state[item]
        stop = graphs.first_state[item + 1]
        first = out.first_arc[out.first_state[item] :]
        for arc in range(graphs.first_arc[begin], graphs.first_arc[stop]):
            first[graphs.target[arc] + 2] += 1
        for state in range(begin, stop):
            first[stop - begin + 2] += graphs.final[state] < np.inf
        for state in range(stop - begin + 1):
            first[state + 2] += first[state + 1]
        for state in range(begin, stop):
            for arc in range(graphs.first_arc[state], graphs.first_arc[state + 1]):
                after = begin + graphs.target[arc]
                new = out.arc[first[after - begin + 1]]
                first[after - begin + 1] += 1
                new.source = state - begin
                new.label = graphs.label[arc]
                new.origin = origin[arc]
                new.weight = math.exp(total[state] - graphs.cost[arc] - total[after])
                new.regret = graphs.cost[arc] + best[after] - best[state]
            if graphs.final[state] < np.inf:
                new = out.arc[first[stop - begin + 1]]
                first[stop - begin + 1] += 1
                new.source = state - begin
                new.label = new.origin = -1
                new.weight = math.exp(total[state] - graphs.final[state])
                new.regret = graphs.final[state] - best[state]


class PlaceFinder:
    """Composes some items with one pattern after another, in arrays that it keeps."""

    def __init__(self, items: Entering) -> None:
        self.items = items
        self._make_room(min(2 * len(items.arc) + 64, _FIRST_ROOM))

    def _make_room(self, room: int) -> None:
        if room > _FIRST_ROOM and (room >= 2**31 or room * _BYTES_PER_STEP > free_memory()):
            raise LimitError(
                f"an item composed with the pattern has more than {room // 4:,} arcs. Use --prune, or shorter gaps."
            )
        self._arrays = (np.empty(room, _NODE), np.empty(room, _STEP), np.empty(room, END))
        self._first_node = np.empty(np.diff(self.items.first_state).max(initial=0) + 1, np.int32)

    def places_in(
        self, chosen: np.ndarray, pattern: Pattern, each: bool
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield, for some of the chosen items at a time, an `END` for each place, and those matches' arcs in a row.

        Unless `each`, an item has only its likeliest place.
        """
        while len(chosen):
            slot = np.full(len(pattern.tables.forward.step), -1, np.int32)
            product = _Product(*self._arrays, self._first_node, slot, np.zeros(3, np.int64))
            done = _compose(self.items, chosen, pattern, product)
            chosen = chosen[done:]
            if not done:
                self._make_room(4 * len(product.step))
            elif product.size[2]:
                heads = _likeliest_ends(self.items, product, each)
                arcs = np.empty(heads["size"].sum(), np.int32)
                _list_arcs(self.items, product, heads, arcs)
                yield heads, arcs


def _likeliest_ends(items: Entering, product: _Product, each: bool) -> np.ndarray:
    ends = product.end[: product.size[2]]
    ends[:] = ends[np.lexsort((ends["start"], ends["item"]))]
    order = np.lexsort((ends["start"] - ends["stop"], ends["regret"], ends["item"]))
    _gather(items, product, order, int((ends["stop"] - ends["start"]).max()))
    heads = ends[ends["chance"] >= 0]
    if each:
        return heads
    heads = heads[np.lexsort((-heads["chance"].round(12), heads["item"]))]
    return heads[np.diff(heads["item"], prepend=-1) > 0]


@hot
def _compose(items: Entering, chosen: np.ndarray, pattern: Pattern, out: _Product) -> int:
    """Fill `out` with as many items as fit, and return their number. One with no match leaves nothing."""
    for done in range(len(chosen)):
        nodes, steps, ends = out.size[0], out.size[1], out.size[2]
        fits = _compose_item(items, chosen[done], pattern.tables.forward, pattern.column, out)
        if not fits or out.size[2] == ends:
            out.size[0], out.size[1], out.size[2] = nodes, steps, ends
            if not fits:
                return done
            continue
        total = _chance(items, out, out.end[ends].low, out.end[out.size[2] - 1].high, _ANY)
        for end in range(ends, out.size[2]):
            out.end[end].item = chosen[done]
            out.end[end].total = total
            _look_back(items, pattern, out, end)
    return len(chosen)


@inline
def _begin_node(out: _Product, index: int, state: int, regret: float) -> None:
    node = out.node[index]
    node.state = state
    node.by = node.origin = -1
    node.count = 0
    node.forward = node.taken = 0.0
    node.regret = regret


@inline
def _note_end(out: _Product, step: int, regret: float) -> None:
    """The steps of one arc come in a row, and make one end."""
    count = out.size[2]
    if not count or out.step[out.end[count - 1].step].arc != out.step[step].arc:
        out.end[count].low = step
        out.end[count].regret = np.inf
        out.size[2] += 1
    end = out.end[out.size[2] - 1]
    end.high = step
    if regret < end.regret:
        end.step = step
        end.regret = regret


@hot
def _compose_item(items: Entering, item: int, table: Dfa, column: np.ndarray, out: _Product) -> bool:
    """forward[target] = Σ forward[source] · weight, and regret[target] = min (regret[source] + regret)."""
    nodes, steps = out.size[0], out.size[1]
    if nodes >= len(out.node):
        return False
    _begin_node(out, nodes, 0, 0.0)
    out.node[nodes].forward = 1.0
    out.first_node[0] = nodes
    nodes += 1
    first = items.first_arc[items.first_state[item] :]
    out.first_node[1] = nodes
    for here in range(1, items.first_state[item + 1] - items.first_state[item]):
        for index in range(first[here], first[here + 1]):
            arc = items.arc[index]
            for source in range(out.first_node[arc.source], out.first_node[arc.source + 1]):
                if max(nodes, steps) >= len(out.step):
                    return False
                old = out.node[source]
                state = table.step[old.state, column[arc.label]] if arc.label else old.state
                target = out.slot[state]
                if not out.first_node[here] <= target < nodes or out.node[target].state != state:
                    target = out.slot[state] = nodes
                    _begin_node(out, nodes, state, np.inf)
                    nodes += 1
                new = out.node[target]
                new.forward += old.forward * arc.weight
                if old.regret + arc.regret < new.regret:
                    new.regret = old.regret + arc.regret
                    new.by = steps
                    new.origin = old.origin if arc.origin < 0 else arc.origin
                    new.count = old.count + (new.origin != old.origin)
                step = out.step[steps]
                step.source = source
                step.target = target
                step.arc = index
                step.place = -1
                if table.is_match[state] and arc.label:
                    step.place = _ANY
                    _note_end(out, steps, old.regret + arc.regret)
                steps += 1
        out.first_node[here + 1] = nodes
    out.size[0], out.size[1] = nodes, steps
    return True


@hot
def _look_back(items: Entering, pattern: Pattern, out: _Product, index: int) -> None:
    """Describe the longest match that ends at a step, on the best path to it."""
    end = out.end[index]
    table = pattern.tables.backward
    at = end.step
    end.chance = -1.0
    end.first = end.last = first = end.last_step = -1
    end.start = end.stop = end.size = start = size = kept = 0
    state = 0 if items.arc[out.step[at].arc].label < 0 else 1
    while not table.is_dead[state]:
        label = items.arc[out.step[at].arc].label if at >= 0 else -1
        if at < 0 or label > 0:
            state = table.step[state, pattern.column[label] if at >= 0 else EDGE]
        if at >= 0 and label > 0 and (label != pattern.padding or size):
            before = out.node[out.step[at].source]
            origin = items.arc[out.step[at].arc].origin
            count = before.count + (origin >= 0 and origin != before.origin)
            if not size:
                end.last_step, end.last, end.stop = at, origin, count
            size += 1
            if label != pattern.padding:
                first, start, kept = origin, max(count - 1, 0), size
        if table.is_match[state] and label and size:
            end.first, end.start, end.size = first, start, kept
        if at < 0:
            break
        at = out.node[out.step[at].source].by


@hot
def _chance(items: Entering, out: _Product, first: int, last: int, place: int) -> float:
    """The probability of the paths that have an end of the place, all of which lie among these steps.

    `taken` is the part of a node's forward sum that has had one already.
    """
    total = 0.0
    for index in range(first, last + 1):
        step = out.step[index]
        old = out.node[step.source]
        weight = items.arc[step.arc].weight
        if step.place == place:
            total += max(old.forward - old.taken, 0.0) * weight
        out.node[step.target].taken += (old.forward if step.place == place else old.taken) * weight
    for index in range(first, last + 1):
        out.node[out.step[index].target].taken = 0.0
    return min(total, 1.0)


@hot
def _share_a_path(out: _Product, first: int, last: int) -> bool:
    """Whether some path has matches that end on the arcs of both these steps. It borrows `taken`.

    `first` is the first such step of its arc, and `last` the last of its.
    """
    earlier = out.step[first].arc
    later = out.step[last].arc
    is_shared = False
    for index in range(first, last + 1):
        step = out.step[index]
        is_reached = out.node[step.source].taken > 0
        if is_reached or (step.arc == earlier and step.place != -1):
            out.node[step.target].taken = 1.0
        is_shared |= is_reached and step.arc == later and step.place != -1
    for index in range(first, last + 1):
        out.node[out.step[index].target].taken = 0.0
    return is_shared


@hot
def _gather(items: Entering, out: _Product, order: np.ndarray, longest: int) -> None:
    """Each end that has no place yet, the likeliest first, makes one with its alternatives.

    Those are the ends near it that begin or end on the same arc, or share no path with it. Ends are sorted by `start`.
    """
    for place in order:
        head = out.end[place]
        if out.step[head.step].place != _ANY:
            continue
        at = place
        while (
            at and out.end[at - 1].item == head.item and out.end[at - 1].start >= head.start - longest - _NEAR
        ):
            at -= 1
        first, last = head.low, head.high
        while at < len(order) and out.end[at].item == head.item and out.end[at].start <= head.stop + _NEAR:
            end = out.end[at]
            if out.step[end.step].place == _ANY and end.stop + _NEAR >= head.start:
                is_same = end.first == head.first or end.last == head.last
                if is_same or not _share_a_path(out, min(end.low, head.low), max(end.high, head.high)):
                    for step in range(end.low, end.high + 1):
                        out.step[step].place = place if out.step[step].place == _ANY else -1
                    first = min(first, end.low)
                    last = max(last, end.high)
            at += 1
        head.chance = _chance(items, out, first, last, place)


@hot
def _list_arcs(items: Entering, out: _Product, heads: np.ndarray, arcs: np.ndarray) -> None:
    """Fill `arcs` with the origins of each match in turn."""
    stop = 0
    for index in range(len(heads)):
        at = heads[index].last_step
        left = heads[index].size
        while left:
            arc = items.arc[out.step[at].arc]
            if arc.label > 0:
                left -= 1
                arcs[stop + left] = arc.origin
            at = out.node[out.step[at].source].by
        stop += heads[index].size
