"""The features of a corpus, as an inverted index.

`Counts` is the result of counting, on any engine. It holds the values feature by feature, in `Postings`, and the
features' names in a `Trie`.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rationalkernels.support.jit import hot


class Postings(NamedTuple):
    """An inverted index of consecutive features.

    Feature f occurs in the items `item[first[f]:first[f+1]]`, which ascend. `value` has its count in each.
    """

    first: np.ndarray  # int64
    item: np.ndarray  # uint32
    value: np.ndarray  # float64


class Trie:
    """A set of strings. Node 0 is the empty string, and any other node is its parent's string plus one symbol.

    Parameters
    ----------
    parent, symbol : ndarray of int
        Each node's parent and last symbol. A parent comes before its children, which are adjacent and sorted.
    names : sequence of str
        The name of each symbol, in alphabetical order.
    """

    def __init__(self, parent: np.ndarray, symbol: np.ndarray, names: Sequence[str]) -> None:
        self.parent = np.require(parent, np.int32, "W")
        self.symbol = np.require(symbol, np.int32, "W")
        self.names = names

    def __len__(self) -> int:
        return len(self.parent)

    def spell(self, node: int) -> list[str]:
        """Return the names of the symbols in a node's string."""
        symbols = []
        while node:
            symbols.append(self.names[self.symbol[node]])
            node = self.parent[node]
        return symbols[::-1]

    @cached_property
    def _children(self) -> np.ndarray:
        children = np.zeros((len(self), 2), np.int32)
        _find_children(self.parent, children)
        return children

    @cached_property
    def _symbols(self) -> dict[str, int]:
        return {name: symbol for symbol, name in enumerate(self.names)}

    def find(self, other: "Trie") -> np.ndarray:
        """Return, for each node of `other`, the node of this trie with the same string, or −1."""
        own = np.array([self._symbols.get(name, -1) for name in other.names], np.int32)
        found = np.zeros(len(other), np.int32)
        _match(self._children, self.symbol, other.parent, own[other.symbol], found)
        return found

    def restricted(self, nodes: np.ndarray) -> tuple["Trie", np.ndarray]:
        """Return the smallest trie that contains `nodes`, and their numbers in it."""
        keep = np.zeros(len(self), bool)
        frontier = np.append(nodes, 0)
        while len(frontier):
            keep[frontier] = True
            frontier = self.parent[frontier]
            frontier = frontier[~keep[frontier]]
        number = np.cumsum(keep) - 1
        return Trie(number[self.parent[keep]], self.symbol[keep], self.names), number[nodes]


@hot
def _find_children(parent: np.ndarray, children: np.ndarray) -> None:
    """Set `children[n]` to the range of the nodes whose parent is n."""
    for node in range(1, len(parent)):
        if children[parent[node], 0] == 0:
            children[parent[node], 0] = node
        children[parent[node], 1] = node + 1


@hot
def _match(
    children: np.ndarray, own: np.ndarray, parent: np.ndarray, symbol: np.ndarray, found: np.ndarray
) -> None:
    """Look up each node of another trie (`parent`, `symbol`) by binary search among its matched parent's children."""
    for node in range(1, len(parent)):
        above = found[parent[node]]
        found[node] = -1
        if above >= 0:
            low = children[above, 0]
            high = children[above, 1]
            while low < high:
                middle = low + (high - low) // 2
                if own[middle] < symbol[node]:
                    low = middle + 1
                else:
                    high = middle
            if low < children[above, 1] and own[low] == symbol[node]:
                found[node] = low


class Counts(NamedTuple):
    """The feature counts of `items` items.

    The k-th feature of the concatenated `parts` is named by the k-th node of the concatenated `tries`. A sum of kernels
    has one trie per term. A node that is only a prefix of features has no postings.
    """

    items: int
    parts: list[Postings]
    tries: list[Trie]

    def scaled(self, factors: np.ndarray) -> "Counts":
        """Multiply each item's counts by its factor, in place, and return self."""
        for part in self.parts:
            _scale(part, factors)
        return self

    def squared_norms(self) -> np.ndarray:
        """Return the sum of each item's squared counts, which is its kernel value with itself."""
        total = np.zeros(self.items)
        for part in self.parts:
            _add_squares(part, total)
        return total


@hot
def _scale(part: Postings, factors: np.ndarray) -> None:
    for k in range(len(part.item)):
        part.value[k] *= factors[part.item[k]]


@hot
def _add_squares(part: Postings, total: np.ndarray) -> None:
    for k in range(len(part.item)):
        total[part.item[k]] += part.value[k] * part.value[k]
