"""`decode`: the composition of one lattice with edits, a `Lexicon` and a `LanguageModel`, as a beam search.

A hypothesis is a state of the lattice, a state of the model and a node of the lexicon. The lattice's states are visited
in order, and each gets its hypotheses in layers:

1. those that read a symbol: as a match, a substitution or an insertion, or as part of an unknown word;
2. a layer for each further deletion in a row;
3. all of these together, and those that come by an ε-arc. Deletions never follow an ε-arc, so no path counts twice.

Only hypotheses at the same lattice state compete, since the same speech lies ahead of them. The model is asked when a
phrase ends. An unknown word is copied symbol by symbol, and its nodes in `UnknownWords` are written −1, −2, ….

Weights are probabilities, scaled anew at each lattice state, so the inner loops take no logarithm.
"""

import math
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.graphs import Graphs, offsets, owners
from rationalkernels.domain.language import LanguageModel
from rationalkernels.domain.lexicon import Lexicon
from rationalkernels.domain.unknown import UnknownWords
from rationalkernels.support.jit import hot, inline

_ROOT = 0
_UNKNOWN = 1
_HYPOTHESIS = np.dtype([("state", "i4"), ("node", "i4"), ("forward", "f8"), ("backward", "f8")])
_STEP = np.dtype([("source", "i4"), ("target", "i4"), ("label", "i4"), ("weight", "f8")], align=True)
_TALLY = np.dtype(
    [(name, "i8") for name in ("hypotheses", "steps", "layer", "is_full")]
    + [(name, "f8") for name in ("best", "best_at_root", "lost")]
)
_COLUMN = np.dtype([("first", "i8"), ("stop", "i8"), ("scale", "f8"), ("best", "f8"), ("lost", "f8")])
"""What is known of a lattice state. Its hypotheses are `alive[first:stop]`, and their unit of weight is e^−scale."""
BYTES_PER_STEP = 64


class SearchRules(NamedTuple):
    """All that the search needs but the item. The model's costs are turned into weights."""

    model: LanguageModel
    tree: Lexicon
    unknown: UnknownWords
    unit: np.ndarray  # for each label of the items, the lexicon's unit, or −2
    first_unknown: int  # the output label of node 0 of `unknown`. Before it come those of the phrases, from 1
    bonus: float  # a cost, unlike what follows
    substitution: float
    insertion: float
    deletion: float
    deletions: int


class Trellis(NamedTuple):
    """The hypotheses and steps of one item. It serves one item after another."""

    hypothesis: np.ndarray
    step: np.ndarray
    alive: np.ndarray
    slot: np.ndarray  # a hash table of hypotheses; one of an earlier layer counts as an empty slot
    tally: np.ndarray


class Decoded(NamedTuple):
    """The likely steps of an item, between hypotheses of which 0 is the start and 1 the only final one."""

    steps: np.ndarray
    scale: float
    """The cost to add to every path."""
    total: float
    """The cost of all paths that the search found, before unlikely steps were dropped."""
    lost: float
    """An estimate of the share of the weight that the search did not find."""


def empty_trellis(room: int) -> Trellis:
    """Return a trellis with room for this many steps, a power of 2."""
    return Trellis(
        np.empty(room // 2, _HYPOTHESIS),
        np.empty(room, _STEP),
        np.empty(room // 2, np.int32),
        np.empty(room // 16, np.int32),
        np.zeros(1, _TALLY),
    )


def decode(item: Graphs, rules: SearchRules, beam: float, trellis: Trellis) -> Decoded | None:
    """Search one acyclic item, or return None if the trellis is too small.

    A lattice state keeps the hypotheses within `beam` of its best, and at most beam² of them. The result keeps the
    steps whose posterior is at least e^−beam.
    """
    order = np.argsort(item.target, kind="stable")
    first = offsets(np.bincount(item.target, minlength=len(item.final)))
    cost = item.cost - rules.bonus * (item.label > 0)
    entering = (first, owners(item.first_arc)[order], item.label[order], cost[order])
    columns = np.zeros(len(item.final), _COLUMN)
    floor = math.exp(-beam)
    trellis.slot.fill(0)
    trellis.tally.fill(0)
    _forward(entering, columns, rules, floor, max(float(beam) ** 2, 8.0), trellis)
    scale = _finish(item.final, columns, rules, trellis)
    if trellis.tally["is_full"][0]:
        return None
    total, lost = _backward(columns, trellis)
    steps = trellis.step[: _keep_likely(floor * total, trellis)].copy()
    return Decoded(steps, scale, scale - math.log(total) if total else math.inf, -math.expm1(-lost))


@inline
def _find(keys: np.ndarray, low: int, high: int, key: int) -> int:
    """Return the first place in the sorted `keys[low:high]` that holds at least `key`."""
    while low < high:
        middle = (low + high) >> 1
        if keys[middle] < key:
            low = middle + 1
        else:
            high = middle
    return low


@inline
def _admits(trellis: Trellis, floor: float, node: int, weight: float) -> bool:
    """Return whether a hypothesis is within the beam. If not, count its weight as lost.

    The best at the root is always admitted. It can read whatever follows, so the search reaches the end.
    """
    tally = trellis.tally[0]
    if weight > floor * tally.best or (node == _ROOT and weight > tally.best_at_root):
        return True
    tally.lost += weight
    return False


@inline
def _link(trellis: Trellis, source: int, target: int, label: int, weight: float) -> None:
    tally = trellis.tally[0]
    if tally.steps == len(trellis.step):
        tally.is_full = 1
        return
    step = trellis.step[tally.steps]
    step.source = source
    step.target = target
    step.label = label
    step.weight = weight
    tally.steps += 1
    trellis.hypothesis[target].forward += trellis.hypothesis[source].forward * weight


@hot
def _add(trellis: Trellis, source: int, state: int, node: int, label: int, weight: float) -> None:
    """Add a step to the hypothesis (state, node) of the current layer."""
    tally = trellis.tally[0]
    mask = len(trellis.slot) - 1
    if tally.hypotheses == len(trellis.hypothesis) or tally.hypotheses - tally.layer >= mask:
        tally.is_full = 1
        return
    slot = ((state * 0x9E3779B1 + node) * 0x2545F491 >> 12) & mask
    while trellis.slot[slot] >= tally.layer:
        other = trellis.hypothesis[trellis.slot[slot]]
        if other.state == state and other.node == node:
            break
        slot = (slot + 1) & mask
    if trellis.slot[slot] < tally.layer:
        trellis.slot[slot] = tally.hypotheses
        _create(trellis, state, node, 0.0)
    target = trellis.slot[slot]
    _link(trellis, source, target, label, weight)
    tally.best = max(tally.best, trellis.hypothesis[target].forward)
    if node == _ROOT:
        tally.best_at_root = max(tally.best_at_root, trellis.hypothesis[target].forward)


@inline
def _create(trellis: Trellis, state: int, node: int, forward: float) -> None:
    tally = trellis.tally[0]
    new = trellis.hypothesis[tally.hypotheses]
    new.state = state
    new.node = node
    new.forward = forward
    new.backward = 0.0
    tally.hypotheses += 1


@hot
def _end_phrases(
    rules: SearchRules, floor: float, trellis: Trellis, source: int, node: int, word: int, weight: float
) -> None:
    """Take the model's arcs for each phrase that ends at this node. `word` is the label of an unknown word, or 0."""
    model = rules.model
    old = trellis.hypothesis[source]
    for end in range(rules.tree.first_end[node], rules.tree.first_end[node + 1]):
        token = rules.tree.token[end]
        so_far = weight * rules.tree.end_weight[end]
        state = old.state
        while state >= 0:
            stop = model.first[state + 1]
            first = arc = _find(model.token, model.first[state], stop, token)
            while arc < stop and model.token[arc] == token:
                step = so_far * model.cost[arc]
                if _admits(trellis, floor, _ROOT, old.forward * step):
                    _add(trellis, source, model.target[arc], _ROOT, word or 1 + rules.tree.phrase[end], step)
                arc += 1
            so_far *= model.backoff_cost[state]
            state = model.backoff[state] if arc == first else -1


@inline
def _descend(
    rules: SearchRules, floor: float, trellis: Trellis, source: int, child: int, weight: float
) -> None:
    """Go on to a node of the lexicon."""
    tree = rules.tree
    old = trellis.hypothesis[source]
    weight *= tree.step[child]
    has_children = tree.first_child[child] < tree.first_child[child + 1]
    if has_children and _admits(trellis, floor, child, old.forward * weight):
        _add(trellis, source, old.state, child, 0, weight)
    if tree.first_end[child] < tree.first_end[child + 1]:
        _end_phrases(rules, floor, trellis, source, child, 0, weight)


@inline
def _edit(rules: SearchRules, floor: float, trellis: Trellis, source: int, unit: int, weight: float) -> None:
    """Go on to every child of the hypothesis's node but that of `unit`."""
    old = trellis.hypothesis[source]
    if _admits(trellis, floor, _UNKNOWN, old.forward * weight):
        for child in range(rules.tree.first_child[old.node], rules.tree.first_child[old.node + 1]):
            if rules.tree.unit[child] != unit:
                _descend(rules, floor, trellis, source, child, weight)


@inline
def _copy(rules: SearchRules, floor: float, trellis: Trellis, source: int, label: int, weight: float) -> None:
    """Read a symbol as an unknown word, or as a part of one."""
    unknown = rules.unknown
    old = trellis.hypothesis[source]
    stop = unknown.stop_child[-old.node]
    child = _find(unknown.label, unknown.first_child[-old.node], stop, label)
    if child == stop or unknown.label[child] != label or not unknown.step[child]:
        return
    weight *= unknown.step[child] * (rules.tree.step[_UNKNOWN] if old.node == _ROOT else 1.0)
    if unknown.is_word[child]:
        _end_phrases(rules, floor, trellis, source, _UNKNOWN, rules.first_unknown + child, weight)
    elif _admits(trellis, floor, -child, old.forward * weight):
        _add(trellis, source, old.state, -child, 0, weight)


@hot
def _read(
    rules: SearchRules, floor: float, trellis: Trellis, sources: np.ndarray, label: int, weight: float
) -> None:
    """Extend some hypotheses by an arc of the lattice that has a symbol."""
    tree = rules.tree
    unit = rules.unit[label]
    for source in sources:
        old = trellis.hypothesis[source]
        if old.node <= _ROOT:
            _copy(rules, floor, trellis, source, label, weight)
        if old.node >= _ROOT:
            stop = tree.first_child[old.node + 1]
            child = _find(tree.unit, tree.first_child[old.node], stop, unit)
            if child < stop and tree.unit[child] == unit:
                _descend(rules, floor, trellis, source, child, weight)
            _edit(rules, floor, trellis, source, unit, weight * rules.substitution)
            if _admits(trellis, floor, old.node, old.forward * weight * rules.insertion):
                _add(trellis, source, old.state, old.node, 0, weight * rules.insertion)


@hot
def _delete(rules: SearchRules, floor: float, trellis: Trellis, first: int) -> None:
    """Add the layers of deletions after the hypotheses from `first` on, and then one that joins them all."""
    tally = trellis.tally[0]
    begin = first
    for _ in range(rules.deletions):
        tally.layer = tally.hypotheses
        for source in range(begin, tally.layer):
            if trellis.hypothesis[source].node >= _ROOT:
                _edit(rules, floor, trellis, source, -1, rules.deletion)
        begin = tally.layer
    tally.layer = tally.hypotheses
    tally.best_at_root = 0.0
    for source in range(first, tally.layer):
        _stay(floor, trellis, source, 1.0)


@inline
def _stay(floor: float, trellis: Trellis, source: int, weight: float) -> None:
    old = trellis.hypothesis[source]
    if _admits(trellis, floor, old.node, old.forward * weight):
        _add(trellis, source, old.state, old.node, 0, weight)


@hot
def _survivors(floor: float, width: float, trellis: Trellis, begin: int, first: int) -> tuple[int, float]:
    """List the hypotheses from `begin` on that are kept, from `alive[first]` on. Return the end and their weight."""
    tally = trellis.tally[0]
    least = floor * tally.best
    while True:
        stop = first
        kept = dropped = 0.0
        has_root = False
        for index in range(begin, tally.hypotheses):
            each = trellis.hypothesis[index]
            is_best_at_root = not has_root and each.node == _ROOT and each.forward >= tally.best_at_root
            has_root |= is_best_at_root
            if each.forward > least or is_best_at_root:
                trellis.alive[stop] = index
                stop += 1
                kept += each.forward
            else:
                dropped += each.forward
        if stop - first <= width or 2 * least >= tally.best:
            tally.lost += dropped
            return stop, kept
        least = max(2 * least, 1e-300)


@hot
def _forward(
    entering: tuple, columns: np.ndarray, rules: SearchRules, floor: float, width: float, trellis: Trellis
) -> None:
    """Make the hypotheses of each lattice state from those of the states before it."""
    first, source, label, cost = entering
    tally = trellis.tally[0]
    _create(trellis, 0, _ROOT, 1.0)
    _create(trellis, 0, _ROOT, 0.0)
    for here in range(len(columns)):
        column = columns[here]
        arcs = range(first[here], first[here + 1])
        column.scale = np.inf if here else 0.0
        for arc in arcs:
            column.scale = min(column.scale, columns[source[arc]].best + cost[arc])
        tally.best = tally.best_at_root = tally.lost = 0.0
        for arc in arcs:  # The best hypothesis will reach at least this.
            reached = math.exp(column.scale - columns[source[arc]].best - cost[arc])
            tally.best = max(tally.best, reached * (rules.insertion if label[arc] else 1.0))
        tally.layer = tally.hypotheses
        if not here:
            _stay(floor, trellis, 0, 1.0)
        for reads in (True, False):
            for arc in arcs:
                before = columns[source[arc]]
                weight = math.exp(column.scale - before.scale - cost[arc])
                if reads and label[arc]:
                    _read(
                        rules, floor, trellis, trellis.alive[before.first : before.stop], label[arc], weight
                    )
                elif not reads and not label[arc]:
                    for index in range(before.first, before.stop):
                        _stay(floor, trellis, trellis.alive[index], weight)
            if reads and rules.deletions:
                _delete(rules, floor, trellis, tally.layer)
        if tally.is_full:
            return
        column.first = columns[here - 1].stop if here else 0
        column.stop, kept = _survivors(floor, width, trellis, tally.layer, column.first)
        column.best = column.scale - math.log(tally.best) if kept else np.inf
        column.lost = tally.lost / (tally.lost + kept) if kept else 0.0


@hot
def _finish(final: np.ndarray, columns: np.ndarray, rules: SearchRules, trellis: Trellis) -> float:
    """Join the hypotheses that may end to hypothesis 1, and return its scale."""
    scale = np.inf
    for here in range(len(columns)):
        scale = min(scale, columns[here].best + final[here])
    for here in range(len(columns)):
        column = columns[here]
        for index in range(column.first, column.stop if final[here] < np.inf else 0):
            old = trellis.hypothesis[trellis.alive[index]]
            if old.node == _ROOT:
                weight = math.exp(scale - column.scale - final[here]) * rules.model.final[old.state]
                _link(trellis, trellis.alive[index], 1, 0, weight)
    return scale


@hot
def _backward(columns: np.ndarray, trellis: Trellis) -> tuple[float, float]:
    """Sum the weights to the end. Return the total, and Σ over lattice states of posterior × share lost there."""
    hypothesis = trellis.hypothesis
    hypothesis[1].backward = 1.0
    for index in range(trellis.tally[0].steps - 1, -1, -1):
        step = trellis.step[index]
        hypothesis[step.source].backward += step.weight * hypothesis[step.target].backward
    total = hypothesis[0].backward
    lost = 0.0
    for here in range(len(columns)):
        for index in range(columns[here].first, columns[here].stop):
            each = hypothesis[trellis.alive[index]]
            lost += each.forward * each.backward * columns[here].lost
    return total, lost / total if total else np.inf


@hot
def _keep_likely(least: float, trellis: Trellis) -> int:
    """Move the steps whose paths weigh more than `least` to the front, and count them."""
    kept = 0
    for index in range(trellis.tally[0].steps):
        step = trellis.step[index]
        if (
            trellis.hypothesis[step.source].forward * step.weight * trellis.hypothesis[step.target].backward
            > least
        ):
            trellis.step[kept] = step
            kept += 1
    return kept
