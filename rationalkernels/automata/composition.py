"""`composed`: the output side of X∘R for every item X, in time linear in the result. Items may be cyclic.

A state of X∘R is a state of each. Between two symbols, R's arcs that read nothing all come before X's ε-arcs, so
that no pair of paths is counted twice: the sequence filter of Allauzen, Riley and Schalkwyk (2009). No paths are
merged, so the result is right in every semiring. `traced` also says from which arc of X each arc comes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.building import Arcs, build
from rationalkernels.automata.fst import FstArrays
from rationalkernels.automata.graphs import Graphs, arc_counts, join, offsets
from rationalkernels.support.errors import LimitError, size_text
from rationalkernels.support.jit import hot, inline
from rationalkernels.support.memory import free_memory

_ARCS_AT_ONCE = 1 << 18
BYTES_PER_ARC = 100  # with its state, and what an engine lays out for both
_PAIR = np.dtype([("key", "i8"), ("state", "i4"), ("rule_state", "i4"), ("origin", "i4"), ("waits", "i4")])
"""A state of X∘R. `origin` is the arc that X read last. `waits` says that X has since taken an ε-arc."""


_Integer = int | np.int64
_Place = tuple[_Integer, _Integer, _Integer, int]
"""The last four fields of a `_PAIR`."""


class _Rules(NamedTuple):
    """R's arcs, sorted by state and input label. State q has `first[q]:first[q+1]`."""

    first: np.ndarray
    ilabel: np.ndarray
    olabel: np.ndarray
    cost: np.ndarray
    target: np.ndarray
    final: np.ndarray


class _Work(NamedTuple):
    """The result so far. `pair` and `slot`, its hash table, serve one item at a time."""

    out: Arcs
    origin: np.ndarray  # one per arc
    pair: np.ndarray
    slot: np.ndarray  # 1 + a state of `out`; a state of an earlier item counts as an empty slot
    size: np.ndarray  # the numbers of states and of arcs
    is_tracing: bool


def composed(graphs: Graphs, rewrite: FstArrays, memory: int | None = None) -> Graphs:
    """Compose each item with a transducer, and keep the output labels.

    `rewrite` starts at state 0 and reads the items' labels. Raises `LimitError` if the result would take more than
    `memory` bytes, by default all that are free.
    """
    return join([build(out) for out, _ in _in_parts(graphs, rewrite, memory, is_tracing=False)])


def traced(graphs: Graphs, rewrite: FstArrays) -> tuple[Graphs, np.ndarray]:
    """Compose as `composed` does. Also give, for each new arc, the items' arc that was read last, or −1."""
    parts = []
    origins = [np.zeros(0, np.int32)]
    for out, origin in _in_parts(graphs, rewrite, None, is_tracing=True):
        numbered = build(out._replace(label=np.arange(len(out.label))))
        parts.append(numbered._replace(label=out.label[numbered.label]))
        origins.append(origin[numbered.label])
    return join(parts), np.concatenate(origins)


def _in_parts(
    graphs: Graphs, rewrite: FstArrays, memory: int | None, is_tracing: bool
) -> Iterator[tuple[Arcs, np.ndarray]]:
    rules = _rules(rewrite)
    done = 0
    arcs = 0
    while done < len(graphs.cyclic):
        out, origin = _some_items(graphs, rules, done, memory, is_tracing)
        yield out, origin
        done += len(out.start)
        arcs += len(out.label)
        _require_memory(arcs, memory)


def _rules(rewrite: FstArrays) -> _Rules:
    order = np.lexsort((rewrite.ilabel, rewrite.source))
    return _Rules(
        offsets(np.bincount(rewrite.source, minlength=len(rewrite.final))),
        rewrite.ilabel[order].astype(np.int32),
        rewrite.olabel[order].astype(np.int32),
        rewrite.cost[order].astype(float),
        rewrite.target[order].astype(np.int32),
        rewrite.final.astype(float),
    )


def _require_memory(arcs: int, memory: int | None) -> None:
    size = BYTES_PER_ARC * arcs
    if size > (memory or 1e8) and size > (memory or free_memory()):
        raise LimitError(
            f"the rewritten items would have more than {arcs:,} arcs, and take more than {size_text(size)}. "
            "Use --prune, fewer items, or a rewrite with fewer alternatives."
        )


def _some_items(
    graphs: Graphs, rules: _Rules, first: int, memory: int | None, is_tracing: bool
) -> tuple[Arcs, np.ndarray]:
    """Compose as many items from `first` on as fit in one set of arrays, which grow until one item does."""
    sizes = arc_counts(graphs)[first:]
    room = int(max(min(8 * sizes.sum(), _ARCS_AT_ONCE), 2 * sizes[0]) + 64)
    while True:
        work = _empty_work(len(sizes), room, is_tracing)
        if items := _compose(graphs, rules, first, work):
            break
        room *= 4
        _require_memory(room // 4, memory)
    out = work.out
    states = out.first_state[items]
    arcs = out.first_arc[items]
    lengths = [items + 1, items + 1, items, arcs, arcs, arcs, arcs, states]
    return Arcs(*(column[:length] for column, length in zip(out, lengths, strict=True))), work.origin[:arcs]


def _empty_work(items: int, room: int, is_tracing: bool) -> _Work:
    out = Arcs(
        first_state=np.zeros(items + 1, np.int64),
        first_arc=np.zeros(items + 1, np.int64),
        start=np.full(items, -1, np.int64),
        source=np.empty(room, np.int32),
        target=np.empty(room, np.int32),
        label=np.empty(room, np.int32),
        cost=np.empty(room),
        final=np.empty(room),
    )
    slot = np.zeros(2 << room.bit_length(), np.int32)
    return _Work(
        out, np.empty(room, np.int32), np.empty(room, _PAIR), slot, np.zeros(2, np.int64), is_tracing
    )


@inline
def _state_of(work: _Work, rules: _Rules, base: int, place: _Place) -> int:
    """Find or add the state `place` among those from `base` on."""
    state, rule_state, origin, waits = place
    key = 2 * (state * len(rules.final) + rule_state) + waits
    mask = len(work.slot) - 1
    k = ((key * 0x9E3779B1) >> 16) & mask
    while work.slot[k] > base:
        pair = work.pair[work.slot[k] - 1 - base]
        if pair["key"] == key and (pair["origin"] == origin or not work.is_tracing):
            return work.slot[k] - 1 - base
        k = (k + 1) & mask
    pair = work.pair[work.size[0] - base]
    pair["key"] = key
    pair["state"] = state
    pair["rule_state"] = rule_state
    pair["origin"] = origin
    pair["waits"] = waits
    work.size[0] += 1
    work.slot[k] = work.size[0]
    return work.size[0] - 1 - base


@inline
def _first_reading(rules: _Rules, rule_state: _Integer, label: _Integer) -> int:
    """The first of a state's arcs whose input label is `label` or more."""
    low = rules.first[rule_state]
    high = rules.first[rule_state + 1]
    while low < high:
        middle = (low + high) >> 1
        is_before = rules.ilabel[middle] < label
        low = middle + 1 if is_before else low
        high = high if is_before else middle
    return low


@inline
def _add_arc(work: _Work, rules: _Rules, base: int, arc: tuple[int, _Integer, float], place: _Place) -> bool:
    """Add `arc` (source, label, cost) to the state `place`, or return False if the arrays are full."""
    k = work.size[1]
    if max(k, work.size[0]) + 1 >= len(work.origin):
        return False
    work.out.source[k], work.out.label[k], work.out.cost[k] = arc
    work.out.target[k] = _state_of(work, rules, base, place)
    work.origin[k] = place[2]
    work.size[1] += 1
    return True


@inline
def _leave(graphs: Graphs, rules: _Rules, work: _Work, begin: int, base: int, source: int) -> bool:
    """Add every arc that leaves a state of X∘R, or return False if the arrays are full. X's states start at `begin`."""
    pair = work.pair[source]
    state = np.int64(pair["state"])
    rule_state = np.int64(pair["rule_state"])
    work.out.final[base + source] = graphs.final[begin + state] + rules.final[rule_state]
    reading = _first_reading(rules, rule_state, 1)
    end = rules.first[rule_state + 1]
    fits = True
    for r in range(reading if pair["waits"] else rules.first[rule_state], reading):
        place = state, np.int64(rules.target[r]), np.int64(pair["origin"]), 0
        fits &= _add_arc(work, rules, base, (source, np.int64(rules.olabel[r]), rules.cost[r]), place)
    if reading == end and rules.final[rule_state] == np.inf:
        return fits  # R can neither read nor stop here, so X's ε-arcs would lead nowhere.
    for a in range(graphs.first_arc[begin + state], graphs.first_arc[begin + state + 1]):
        target = np.int64(graphs.target[a])
        if graphs.label[a] == 0:
            waits = 1 if reading > rules.first[rule_state] else 0
            fits &= _add_arc(work, rules, base, (source, 0, graphs.cost[a]), (target, rule_state, -1, waits))
            continue
        r = _first_reading(rules, rule_state, np.int64(graphs.label[a]))
        while r < end and rules.ilabel[r] == graphs.label[a]:
            arc = source, np.int64(rules.olabel[r]), graphs.cost[a] + rules.cost[r]
            fits &= _add_arc(work, rules, base, arc, (target, np.int64(rules.target[r]), a, 0))
            r += 1
    return fits


@hot
def _compose(graphs: Graphs, rules: _Rules, first: int, work: _Work) -> int:
    """Fill `work` breadth first, item by item from `first` on. Return how many items fitted."""
    for item in range(len(work.out.start)):
        begin = graphs.first_state[first + item]
        base = work.size[0]
        if base + 1 >= len(work.origin):
            return item
        if begin < graphs.first_state[first + item + 1]:
            work.out.start[item] = _state_of(work, rules, base, (0, 0, -1, 0))
        source = 0
        while base + source < work.size[0]:
            if not _leave(graphs, rules, work, begin, base, source):
                return item
            source += 1
        work.out.first_state[item + 1] = work.size[0]
        work.out.first_arc[item + 1] = work.size[1]
    return len(work.out.start)
