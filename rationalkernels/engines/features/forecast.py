"""`least_memory`: how much the features would take, judged without listing them.

It walks the trie level by level, and keeps a random sample of each level's nodes. A node that is kept with
probability p stands for 1/p nodes, so the estimate is unbiased: Knuth's (1975) estimate of a search tree's size,
with many probes at once. The sample is seeded, so the result is the same on every run.
"""

from contextlib import suppress

import numpy as np

from rationalkernels.automata.graphs import Graphs, arc_counts, offsets, owners, spans
from rationalkernels.engines.budget import BYTES_PER_NODE, BYTES_PER_POSTING, TooManyFeatures
from rationalkernels.engines.features.walk import Stack
from rationalkernels.engines.features.walker import Walker

MAX_STEPS = 30_000_000
"""The steps that the walker of a forecast should be allowed."""
_NODES = 1024
_LEVELS = 10_000
_LARGEST_ITEMS = 4
_OTHER_ITEMS = 60


def least_memory(walker: Walker, graphs: Graphs, enough: float) -> float:
    """Estimate the bytes that the features of `graphs` take, and stop once that passes `enough`.

    It errs on the low side: it counts only the nodes of a sample of the items, and only as many levels as the
    walker's budget allows.
    """
    random = np.random.default_rng(0)
    stands_for = _sample_of_items(graphs)
    stack = walker.at_root(graphs.first_state[np.flatnonzero(stands_for)])
    weights = np.ones(
        1
    )  # How many nodes each frame stands for, by the number that the frame has for its node.
    total = 0.0
    with suppress(TooManyFeatures):
        for _ in range(_LEVELS):
            if not stack.size[0] or total > enough:
                break
            chunks, children = walker.run(stack, len(weights), deep=False)
            for parent, _symbol, postings in chunks:
                total += BYTES_PER_NODE * weights[parent].sum()
                total += (
                    BYTES_PER_POSTING * weights[parent][owners(postings.first)] @ stands_for[postings.item]
                )
            if not children.size[0]:
                break
            parents = np.concatenate([chunk.parent for chunk in chunks])
            inherited = weights[parents[children.node[: children.size[0]] - len(weights)]]
            stack, weights = _sample_of_nodes(children, inherited, random)
    return total


def _sample_of_items(graphs: Graphs) -> np.ndarray:
    """How many items each one stands for: the largest for themselves, and a few of the others for all the others."""
    arcs = arc_counts(graphs)
    by_size = np.argsort(-arcs, kind="stable")[: np.count_nonzero(arcs)]
    stands_for = np.zeros(len(arcs))
    stands_for[by_size[:_LARGEST_ITEMS]] = 1
    for group in np.array_split(by_size[_LARGEST_ITEMS:], _OTHER_ITEMS):
        if len(group):
            stands_for[group[len(group) // 2]] = len(group)
    return stands_for


def _sample_of_nodes(
    stack: Stack, weights: np.ndarray, random: "np.random.Generator"
) -> tuple[Stack, np.ndarray]:
    """Keep about `_NODES` frames, by systematic sampling, and number their nodes from 1. Also give their weights."""
    sizes = np.diff(stack.first[: len(weights) + 1])
    promise = weights * np.sqrt(sizes)
    chance = np.minimum(_NODES * promise / promise.sum(), 1)
    kept = np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + random.random()), prepend=0))
    entries = stack.entry[spans(stack.first[kept], sizes[kept])]
    sample = Stack(np.array([len(kept)]), np.arange(1, len(kept) + 1), offsets(sizes[kept]), entries)
    return sample, np.append(0, weights[kept] / chance[kept])
