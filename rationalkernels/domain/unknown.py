"""`UnknownWords`: the words that an item may keep though the domain lacks them. `clear_words` finds those of letters.

A lattice of letters spells exponentially many words, and their probabilities add up to 1 however garbled the speech is.
So each is weighted by its clearness, c / (1 + 100 (1 − c)), where c is its expected count, or 1 if that is more.
Up to a factor these are the odds that it was said, kept finite.
"""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.graphs import Graphs
from rationalkernels.domain.lexicon import SPACE, joined, word_key
from rationalkernels.domain.options import DomainOptions
from rationalkernels.support.jit import hot


class UnknownWords(NamedTuple):
    """A prefix tree over an item's labels, whose root is node 0. Each array has an entry for each node."""

    first_child: np.ndarray  # a node's children are consecutive, and sorted by label
    stop_child: np.ndarray
    label: np.ndarray  # what leads to the node
    step: np.ndarray  # the weight of the arc to it
    is_word: np.ndarray


def single_symbols(weights: np.ndarray) -> UnknownWords:
    """Return the tree in which each label is a word of the given weight, at the node of its own number."""
    label = np.arange(len(weights))
    return UnknownWords(np.ones_like(label), np.where(label, 1, len(label)), label, weights, label > 0)


def clear_words(
    item: Graphs, names: Sequence[str], known: Collection[str], options: DomainOptions
) -> tuple[UnknownWords, dict[int, str]]:
    """Return the tree of an item's words but the `known` ones, and the word at each node where one ends.

    The item comes from `as_letters`, and is pushed. A word is left out if its expected count is below e^(−beam / 5).
    """
    chance = np.exp(-item.cost)
    least = math.exp(-options.beam / 5)
    # Half of the cost is due at a word's first letter and half at its end, so that the beam favours neither side.
    half = math.exp(-options.unknown / 2)
    nodes = [[0, 0, 0, 1.0]]
    words = {}
    waiting = [(0, "", 1.0, _word_starts(item, chance))]
    while waiting:
        node, prefix, clearness, before = waiting.pop()
        label = int(nodes[node][2])
        if label == SPACE:
            words[node] = joined(prefix[:-1])
            nodes[node][3] *= half * (word_key([words[node]]) not in known)
            continue
        reach = np.zeros(len(before)) if node else before
        counts = np.zeros(len(names))
        _extend(item, chance, before, label, reach, counts)
        nodes[node][0] = len(nodes)
        for label in np.flatnonzero(counts > least).tolist():
            count = min(counts[label], 1.0)
            longer = count / (1 + 100 * (1 - count))
            waiting.append((len(nodes), prefix + names[label], longer, reach))
            step = math.exp(-options.spelling) * (longer / clearness) ** options.clarity
            nodes.append([0, 0, label, step if node else step * half])
        nodes[node][1] = len(nodes)
    first, stop, labels, steps = np.array(nodes).T.copy()
    return UnknownWords(
        first.astype(int), stop.astype(int), labels.astype(int), steps, labels == SPACE
    ), words


def _word_starts(item: Graphs, chance: np.ndarray) -> np.ndarray:
    """Return each state's probability of being the start, or of being entered by a space."""
    forward = np.zeros(len(item.final))
    starts = np.zeros(len(item.final))
    forward[0] = starts[0] = 1.0
    _sum_spaces(item, chance, forward, starts)
    return starts


@hot
def _sum_spaces(item: Graphs, chance: np.ndarray, forward: np.ndarray, starts: np.ndarray) -> None:
    for state in range(len(forward)):
        for arc in range(item.first_arc[state], item.first_arc[state + 1]):
            forward[item.target[arc]] += forward[state] * chance[arc]
            if item.label[arc] == SPACE:
                starts[item.target[arc]] += forward[state] * chance[arc]


@hot
def _extend(
    item: Graphs, chance: np.ndarray, before: np.ndarray, label: int, reach: np.ndarray, counts: np.ndarray
) -> None:
    """Add to `reach` what comes from `before` by the label, if any, and then by ε-arcs. Count the next labels."""
    for state in range(len(reach)):
        if (label and before[state]) or reach[state]:
            for arc in range(item.first_arc[state], item.first_arc[state + 1]):
                if not item.label[arc]:
                    reach[item.target[arc]] += reach[state] * chance[arc]
                    continue
                counts[item.label[arc]] += reach[state] * chance[arc]
                if item.label[arc] == label:
                    reach[item.target[arc]] += before[state] * chance[arc]
