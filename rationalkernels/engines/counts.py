"""The features of a corpus, as an inverted index.

`Counts` is the result of counting, on any engine. It holds the values feature by feature, in `Postings`, and the
features' names in a `Trie`.
"""

import math
import sys
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.corpus import Corpus, place
from rationalkernels.support.errors import LimitError, first_few, warn
from rationalkernels.support.jit import hot, inline

SMALLEST = 1e-290
"""A value below this, or above its inverse, is too near the end of a float's range to be trusted."""


class Postings(NamedTuple):
    """An inverted index of consecutive features.

    Feature f occurs in the items `item[first[f]:first[f+1]]`, which ascend. `value` has its count in each.
    """

    first: np.ndarray  # int64
    item: np.ndarray  # uint32
    value: np.ndarray  # float64


class Trie:
    """A set of strings. Node 0 is the empty string, and any other node is its parent's string plus one symbol.

    A parent comes before its children, which are adjacent and sorted. The symbols' `names` are in alphabetical
    order.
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
    def children(self) -> np.ndarray:
        """The range of each node's children."""
        children = np.zeros((len(self), 2), np.int32)
        _find_children(self.parent, children)
        return children

    @cached_property
    def symbols(self) -> dict[str, int]:
        """The symbol of each name."""
        return {name: symbol for symbol, name in enumerate(self.names)}

    def find(self, other: "Trie") -> np.ndarray:
        """Return, for each node of `other`, the node of this trie with the same string, or −1."""
        own = np.array([self.symbols.get(name, -1) for name in other.names], np.int32)
        found = np.zeros(len(other), np.int32)
        _match(self.children, self.symbol, other.parent, own[other.symbol], found)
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


@inline
def find_child(children: np.ndarray, symbols: np.ndarray, node: int, symbol: int) -> int:
    """Return the child of a trie's node that adds this symbol, or −1, by binary search."""
    low = children[node, 0]
    high = children[node, 1]
    while low < high:
        middle = low + (high - low) // 2
        if symbols[middle] < symbol:
            low = middle + 1
        else:
            high = middle
    return low if low < children[node, 1] and symbols[low] == symbol else -1


@hot
def _match(
    children: np.ndarray, own: np.ndarray, parent: np.ndarray, symbol: np.ndarray, found: np.ndarray
) -> None:
    """Look up each node of another trie (`parent`, `symbol`) among its matched parent's children."""
    for node in range(1, len(parent)):
        above = found[parent[node]]
        found[node] = find_child(children, own, above, symbol[node]) if above >= 0 else -1


class Counts(NamedTuple):
    """The feature counts of `items` items.

    The k-th feature of the concatenated `parts` is named by the k-th node of the concatenated `tries`. A sum of kernels
    has one trie per term. A node that is only a prefix of features has no postings.
    """

    items: int
    parts: list[Postings]
    tries: list[Trie]
    logs: list[np.ndarray] | None = None
    """The logarithms of each part's values, where some may lie beyond the range of a float, and so be 0 or inf."""

    def logarithms(self) -> list[np.ndarray]:
        """Return the logarithms of each part's absolute values. Only the coordinates of a vector can be negative."""
        with np.errstate(divide="ignore"):
            return self.logs or [np.log(np.abs(part.value)) for part in self.parts]

    def from_logs(self) -> "Counts":
        """Return the counts whose logarithms these are."""
        with np.errstate(over="ignore"):
            parts = [part._replace(value=np.exp(part.value)) for part in self.parts]
        return self._replace(parts=parts, logs=[part.value for part in self.parts])

    def _with_logs(self, logs: list[np.ndarray]) -> "Counts":
        """Return counts with the signs of these, and other logarithms."""
        with np.errstate(over="ignore", under="ignore"):
            parts = [
                part._replace(value=np.copysign(np.exp(own), part.value))
                for part, own in zip(self.parts, logs, strict=True)
            ]
        return self._replace(parts=parts, logs=logs)

    def beside(self, other: "Counts") -> "Counts":
        """Return these features and then the other's, of the same items."""
        logs = self.logarithms() + other.logarithms() if self.logs or other.logs else None
        return Counts(self.items, self.parts + other.parts, self.tries + other.tries, logs)

    def scaled(self, factors: np.ndarray) -> "Counts":
        """Multiply each item's counts by its factor. Like the next three methods, it may overwrite them."""
        if self.logs:
            with np.errstate(divide="ignore"):
                return self.scaled_by_logs(np.log(factors))
        for part in self.parts:
            _scale(part, factors)
        return self

    def scaled_by_logs(self, logs: np.ndarray) -> "Counts":
        """Multiply each item's counts by the factor that has this logarithm."""
        pairs = zip(self.parts, self.logarithms(), strict=True)
        return self._with_logs([own + logs[part.item] for part, own in pairs])

    def raised(self, power: float) -> "Counts":
        """Raise each count to a power above 0. A negative one keeps its sign."""
        is_signed = any(part.value.min(initial=0) < 0 for part in self.parts)
        if self.logs or is_signed or (power > 1 and not self.lie_within(SMALLEST ** (1 / power))):
            return self._with_logs([power * own for own in self.logarithms()])
        for part in self.parts:
            np.power(part.value, power, out=part.value)
        return self

    def normalized(self) -> "Counts":
        """Scale each item's counts to a length of 1, unless it has none."""
        counts = self
        squares = self.squared_norms()
        doubtful = (squares < SMALLEST) | (squares > 1 / SMALLEST)
        if self.logs or (doubtful.any() and any(doubtful[part.item].any() for part in self.parts)):
            largest = self._largest_logs()
            counts = self.scaled_by_logs(np.where(largest > -np.inf, -largest, 0))
            squares = counts.squared_norms()
        return counts.scaled(np.divide(1, np.sqrt(squares), out=np.zeros_like(squares), where=squares > 0))

    def lie_within(self, least: float) -> bool:
        """Return whether all values are between `least` and its inverse."""
        return all(
            least < part.value.min(initial=1) <= part.value.max(initial=1) < 1 / least for part in self.parts
        )

    def _largest_logs(self) -> np.ndarray:
        largest = np.full(self.items, -np.inf)
        for part, logs in zip(self.parts, self.logarithms(), strict=True):
            np.maximum.at(largest, part.item, logs)
        return largest

    def warn_of_lost_values(self, items: Corpus, degree: int = 1) -> None:
        """Warn of an item whose largest count, to this power, is too small for a float, and refuse one too large."""
        if not self.logs and (degree == 1 or self.lie_within(SMALLEST ** (1 / degree))):
            return
        largest = degree * self._largest_logs()
        for item in np.flatnonzero(largest > -math.log(SMALLEST)):
            raise LimitError(
                f"the value for {place(items, item)} overflows a float. Normalize the kernel, or use "
                "--weights posterior if the items' weights are large."
            )
        lost = np.flatnonzero((largest < math.log(sys.float_info.min)) & (largest > -np.inf))
        if len(lost):
            warn(
                f"the counts of {first_few([items.keys[item] for item in lost])} are so small (about "
                f"1e{largest[lost[0]] / degree / math.log(10):.0f}) that values underflow to 0. Normalize the "
                "kernel, or use --weights posterior if the items' weights are small."
            )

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
