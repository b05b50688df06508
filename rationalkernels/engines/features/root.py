"""Merges the children of the trie's root, which several threads have found for separate ranges of the items.

`joined` is the entry point, and takes linear time. The root's entries lead to every arc, so it is by far the
largest node, and the only one worth splitting by item.
"""

from collections.abc import Sequence

import numpy as np

from rationalkernels.automata.graphs import offsets
from rationalkernels.engines.counts import Postings
from rationalkernels.engines.features.walk import ENTRY, NodeChunk, Stack
from rationalkernels.support.jit import hot
from rationalkernels.support.threads import in_threads


def joined(shares: Sequence[tuple[NodeChunk, Stack]], jobs: int | None) -> tuple[NodeChunk, Stack]:
    """Return the root's children and their stack, as one walk over all items would give them.

    `shares` has those of each range of items, in order. Each share numbers its nodes from 1.
    """
    is_written = np.bincount(np.concatenate([part.symbol for part, _ in shares])) > 0
    symbol = np.flatnonzero(is_written).astype(np.int32)
    child = np.cumsum(is_written) - 1
    nodes = [child[part.symbol] for part, _ in shares]
    frames = [own[stack.node[: stack.size[0]] - 1] for own, (_, stack) in zip(nodes, shares, strict=True)]
    first_posting, posting_at = _places(nodes, [part.postings.first for part, _ in shares], len(symbol))
    first_entry, entry_at = _places(frames, [stack.first for _, stack in shares], len(symbol))
    postings = Postings(first_posting, np.empty(first_posting[-1], np.uint32), np.empty(first_posting[-1]))
    entry = np.empty(first_entry[-1], ENTRY)

    def move(share: int) -> None:
        part, stack = shares[share]
        for first, places, source, into in (
            (part.postings.first, posting_at[share], part.postings.item, postings.item),
            (part.postings.first, posting_at[share], part.postings.value, postings.value),
            (stack.first, entry_at[share], stack.entry, entry),
        ):
            # Copying 32-bit words lets one compiled loop serve all three types.
            words = into.itemsize // 4
            _scatter(words * first[: len(places) + 1], words * places, source.view("u4"), into.view("u4"))

    list(in_threads(move, range(len(shares)), jobs))
    going_on = np.flatnonzero(np.diff(first_entry))
    stack = Stack(np.array([len(going_on)]), 1 + going_on, offsets(np.diff(first_entry)[going_on]), entry)
    return NodeChunk(np.zeros_like(symbol), symbol, postings), stack


def _places(
    children: Sequence[np.ndarray], firsts: Sequence[np.ndarray], count: int
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return where each of `count` children begins once its runs are adjacent, and where each share's runs go.

    Share s has the run `firsts[s][k]:firsts[s][k+1]` for its child `children[s][k]`.
    """
    sizes = np.zeros(count, np.int64)
    before = []
    for own, first in zip(children, firsts, strict=True):
        before.append(sizes[own])
        sizes[own] += np.diff(first[: len(own) + 1])
    begins = offsets(sizes)
    return begins, [begins[own] + taken for own, taken in zip(children, before, strict=True)]


@hot
def _scatter(first: np.ndarray, places: np.ndarray, source: np.ndarray, into: np.ndarray) -> None:
    """Copy each run `source[first[k]:first[k+1]]` to `into[places[k]:]`."""
    for run in range(len(places)):
        values = source[first[run] : first[run + 1]]
        there = into[places[run] :]
        for k in range(len(values)):
            there[k] = values[k]
