"""`listed`: each occurrence of a counter's known features in one string, with the symbols that it keeps.

It also lists the occurrences that one substitution would make, at a symbol that they keep. Paths are listed one by one,
which is quick where a feature's span is bounded. Where they are too many it gives up, and the caller must sum them.
"""

from typing import NamedTuple

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.graphs import offsets
from rationalkernels.engines.counts import Trie, find_child
from rationalkernels.engines.importance.text import OWN, Coding
from rationalkernels.grammar.machine import MARKER, OTHER, Machine
from rationalkernels.support.jit import hot, inline

MASK = MARKER + "_"
"""What grammars write for a symbol that they hide."""
_MOST_ENTRIES = 1 << 24
_STEPS_PER_ENTRY = 16
_ENTRY = np.dtype([("column", "i4"), ("place", "i4"), ("substitute", "i4"), ("kept", "i4"), ("weight", "f8")])
"""One symbol that an occurrence keeps, of `kept` in all. If it keeps none, it has one entry with the place −1."""
_STEP = np.dtype(
    [(name, "i4") for name in ("place", "state", "node", "kept", "latest", "changed", "substitute", "wrote")]
    + [("weight", "f8")]
)
"""A partial path. `latest` is the last place that it has kept, and `changed` the one that it has substituted, or −1."""


class _Counter(NamedTuple):
    first: np.ndarray  # [state × labels + label]: the range of the arcs that read it
    target: np.ndarray
    weight: np.ndarray
    writes: np.ndarray  # the machine's label
    final: np.ndarray
    can_write: np.ndarray  # for each state
    label: np.ndarray  # for each code, the machine's
    mask: int


class _Known(NamedTuple):
    children: np.ndarray
    symbol: np.ndarray
    column: np.ndarray  # for each node, or −1
    of_code: np.ndarray  # the trie's symbol, or −1
    of_label: np.ndarray


def writing_states(machine: Machine) -> np.ndarray:
    """Return whether each state leads to an arc that writes."""
    arcs = machine.arcs
    can_write = np.zeros(machine.states, bool)
    sources = arcs.source[arcs.olabel > 0]
    while not can_write[sources].all():
        can_write[sources] = True
        sources = arcs.source[can_write[arcs.target]]
    return can_write


def _counter_of(coding: Coding) -> _Counter:
    """The arcs that read the codes, under labels that number only those."""
    machine = coding.machine
    arcs = machine.arcs
    used, label = np.unique(machine.labels_of(coding.symbols), return_inverse=True)
    chosen = np.flatnonzero(np.isin(arcs.ilabel, used))
    keys = arcs.source[chosen] * len(used) + np.searchsorted(used, arcs.ilabel[chosen])
    order = chosen[np.argsort(keys, kind="stable")]
    return _Counter(
        offsets(np.bincount(keys, minlength=machine.states * len(used))),
        arcs.target[order].astype(np.int64),
        np.exp(-arcs.cost[order]),
        arcs.olabel[order].astype(np.int64),
        np.exp(-arcs.final),
        writing_states(machine),
        label,
        machine.labels.get(MASK, -1),
    )


def listed(coding: Coding, string: Corpus, trie: Trie, columns: np.ndarray) -> np.ndarray | None:
    """Return the records of `_ENTRY` for the nodes that have `columns`, or None if they are too many."""
    counter = _counter_of(coding)
    names = coding.symbols.names, ["", "", "", *coding.machine.names]
    symbols = (np.array([trie.symbols.get(name, -1) for name in each]) for each in names)
    known = _Known(trie.children, trie.symbol, columns, *symbols)
    text = coding.text(string)
    found = []
    for piece in text.pieces():
        code = text.code[piece].astype(np.int64)
        substitutes = (
            coding.partner[coding.substitutes] if text.is_mirrored[piece.start] else coding.substitutes
        )
        entries = _in_piece(code, substitutes.astype(np.int64), counter, known)
        if entries is None:
            return None
        entries["place"] = np.append(text.origin[piece], -1)[entries["place"]]
        found.append(entries)
    return np.concatenate(found)


def _in_piece(
    code: np.ndarray, substitutes: np.ndarray, counter: _Counter, known: _Known
) -> np.ndarray | None:
    before, after = np.zeros((2, len(code) + 1, len(counter.final)))
    _silent_sums(code, counter, before, after)
    room = 256 * (len(code) + 1) * (len(substitutes) + 1)  # Pages that are never written take no memory.
    while True:
        entries = np.empty(room, _ENTRY)
        work = np.empty(room, _STEP), np.empty(len(code) + 1, np.int64), entries
        if (size := _list(code, substitutes, counter, known, (before, after), work)) >= 0:
            return entries[:size]
        if room >= _MOST_ENTRIES:
            return None
        room = min(8 * room, _MOST_ENTRIES)


@inline
def _arcs(counter: _Counter, state: int, code: int) -> tuple[int, int]:
    key = state * ((len(counter.first) - 1) // len(counter.final)) + counter.label[code]
    return counter.first[key], counter.first[key + 1]


@hot
def _silent_sums(code: np.ndarray, counter: _Counter, before: np.ndarray, after: np.ndarray) -> None:
    """The weight of the paths that write nothing: from the start to each place and state, and from there to the end."""
    size = len(code)
    before[0, 0] = 1
    for state in range(len(counter.final)):
        after[size, state] = counter.final[state]
    for place in range(size):
        back = size - 1 - place
        for state in range(len(counter.final)):
            low, high = _arcs(counter, state, code[place])
            for arc in range(low, high):
                if not counter.writes[arc]:
                    before[place + 1, counter.target[arc]] += before[place, state] * counter.weight[arc]
            low, high = _arcs(counter, state, code[back])
            for arc in range(low, high):
                if not counter.writes[arc]:
                    after[back, state] += counter.weight[arc] * after[back + 1, counter.target[arc]]


@inline
def _extend(
    step: tuple, reads: int, substitute: int, counter: _Counter, known: _Known, stack: np.ndarray, top: int
) -> int:
    """Push the paths that go on by reading a code, or nothing for 0. Return the new top, or −1 if there is no room."""
    place, state, node, kept, latest, changed, earlier, weight = step
    low, high = _arcs(counter, state, reads)
    for arc in range(low, high):
        writes = counter.writes[arc]
        keeps = reads > 0 and writes > 0 and writes != counter.mask
        child = node
        if writes:
            symbol = known.of_code[reads] if writes == OTHER else known.of_label[writes]
            child = find_child(known.children, known.symbol, node, symbol)
        if child <= 0 or (substitute != OWN and not keeps):
            continue
        if top == len(stack):
            return -1
        new = stack[top]
        new["place"] = place + (reads > 0)
        new["state"] = counter.target[arc]
        new["node"] = child
        new["kept"] = kept + keeps
        new["latest"] = place if keeps else latest
        new["changed"] = changed if substitute == OWN else place
        new["substitute"] = earlier if substitute == OWN else substitute
        new["wrote"] = writes > 0
        new["weight"] = weight * counter.weight[arc]
        top += 1
    return top


@inline
def _as_tuple(step: np.void) -> tuple:
    """A copy that later pushes do not overwrite."""
    return (
        np.int64(step["place"]),
        np.int64(step["state"]),
        np.int64(step["node"]),
        np.int64(step["kept"]),
        np.int64(step["latest"]),
        np.int64(step["changed"]),
        np.int64(step["substitute"]),
        step["weight"],
    )


@hot
def _list(
    code: np.ndarray, substitutes: np.ndarray, counter: _Counter, known: _Known, sums: tuple, work: tuple
) -> int:
    """Go depth first from each place and state at which a feature may begin. Return the entries' number, or −1."""
    before, after = sums
    stack, path, entries = work
    size = steps = 0
    for start in range(before.size):
        place, state = divmod(start, before.shape[1])
        step: tuple = place, state, 0, 0, -1, -1, OWN, before[place, state]
        top = 0
        while True:
            place, state, _, _, _, changed, _, weight = step
            if weight > 0 and counter.can_write[state]:
                top = _extend(step, 0, OWN, counter, known, stack, top)
                if top >= 0 and place < len(code):
                    top = _extend(step, code[place], OWN, counter, known, stack, top)
                    for other in range(len(substitutes) if changed < 0 else 0):
                        if top >= 0 and substitutes[other] and substitutes[other] != code[place]:
                            top = _extend(step, substitutes[other], other, counter, known, stack, top)
            steps += 1
            if top < 0 or steps > _STEPS_PER_ENTRY * len(entries):
                return -1
            if not top:
                break
            top -= 1
            last = stack[top]
            step = _as_tuple(last)
            place, state, node, kept, latest, changed, _, _ = step
            path[kept] = latest
            weight = last["weight"] * after[place, state]
            if not (last["wrote"] and weight > 0 and known.column[node] >= 0):
                continue
            if size + kept + 1 > len(entries):
                return -1
            for k in range(1 if changed >= 0 else max(kept, 1)):
                entry = entries[size]
                entry["column"] = known.column[node]
                entry["place"] = changed if changed >= 0 else path[kept - k]
                entry["substitute"] = last["substitute"]
                entry["kept"] = max(kept, 1)
                entry["weight"] = weight
                size += 1
    return size
