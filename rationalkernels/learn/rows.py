"""A Gram matrix that is never whole: `Tiles` computes any part within a budget, and `RowCache` keeps some rows."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.engines.gram import EngineOptions, fill
from rationalkernels.kernels.base import Kernel
from rationalkernels.learn import similarity
from rationalkernels.support.memory import give_back

_BYTES_PER_VALUE = 16
_LARGEST_SIDE = 4096


class Tiles(NamedTuple):
    """A symmetric kernel's values, a tile at a time. Each tile counts its own items' features, and frees them."""

    kernel: Kernel
    memory: int
    """The bytes that one tile may take."""
    item_bytes: float
    """What the features of one item take."""
    jobs: int | None

    @property
    def side(self) -> int:
        """The most rows and columns of a tile."""
        root = math.sqrt(self.item_bytes**2 + _BYTES_PER_VALUE * self.memory)
        return int(np.clip((root - self.item_bytes) / _BYTES_PER_VALUE, 1, _LARGEST_SIDE))

    @property
    def size(self) -> float:
        """The bytes that the largest tile takes."""
        return 2 * self.side * self.item_bytes + _BYTES_PER_VALUE * self.side**2

    def parts(self, count: int) -> list[slice]:
        """Even slices of this many items."""
        edges = np.linspace(0, count, math.ceil(count / self.side) + 1).astype(int).tolist()
        return list(map(slice, edges, edges[1:]))

    def tile(self, rows: Corpus, columns: Corpus | None) -> np.ndarray:
        """The values of at most `side` rows and columns. With no columns, those of the rows among themselves."""
        options = EngineOptions(jobs=self.jobs, memory=2 * self.memory)
        values = fill(self.kernel.gram(self.kernel.problem(rows, columns, options, expect=False)), self.jobs)
        similarity.require_moderate(self.kernel, values)
        give_back()
        return values

    def diagonal(self, items: Corpus) -> np.ndarray:
        """Each item's value with itself."""
        return np.concatenate(
            [self.kernel.diag(items[part], jobs=self.jobs) for part in self.parts(len(items))]
        )

    def product(self, rows: Corpus, columns: Corpus, coefficients: np.ndarray) -> np.ndarray:
        """K(rows, columns) @ coefficients. Columns with no coefficient cost nothing."""
        support = np.flatnonzero(coefficients.any(axis=1))
        sums = np.zeros((len(rows), coefficients.shape[1]))
        for across in self.parts(len(support)):
            some = columns[support[across]]
            for down in self.parts(len(rows)):
                sums[down] += self.tile(rows[down], some) @ coefficients[support[across]]
        return sums


class RowCache:
    """Rows of the items' matrix, in single precision, within `memory` bytes.

    A row holds values only in the columns that were `active` when it was computed.
    """

    def __init__(self, tiles: Tiles, items: Corpus, memory: int) -> None:
        size = len(items)
        self.tiles = tiles
        self.items = items
        self.values = np.zeros((int(np.clip(memory // (4 * size), 1, size)), size), np.float32)
        self.slots = np.full(size, -1)
        """Where each item's row is in `values`, or −1."""
        self.active = np.ones(size, bool)
        self._is_whole = np.zeros(size, bool)
        self.count: Callable[[int], None] = lambda _: None
        """It is told how many more values have been computed."""

    @property
    def batch(self) -> int:
        """How many rows are best fetched together."""
        return min(self.tiles.side, max(len(self.values) // 2, 1))

    def activate(self, active: np.ndarray) -> None:
        """Choose the columns. If any is new, the rows that lack it are dropped."""
        if (active & ~self.active).any():
            self.slots[~self._is_whole] = -1
        self.active = active

    def fetch(self, wanted: np.ndarray, worth: np.ndarray) -> None:
        """Compute at most `batch` rows that are missing. To make room, those of the least `worth` go."""
        kept = np.flatnonzero(self.slots >= 0)
        if (excess := len(kept) + len(wanted) - len(self.values)) > 0:
            self.slots[kept[np.argsort(worth[kept], kind="stable")[:excess]]] = -1
        slots = np.setdiff1d(np.arange(len(self.values)), self.slots)[: len(wanted)]
        for columns, values in self._blocks(wanted):
            self.values[np.ix_(slots, columns)] = values
        self.slots[wanted] = slots
        self._is_whole[wanted] = self.active.all()

    def _blocks(self, wanted: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Some columns with their values. By symmetry, those of an item whose row is known need no computing."""
        is_known = self.slots >= 0
        known = np.flatnonzero(is_known & self.active)
        for part in self.tiles.parts(len(known)):
            yield known[part], self.values[np.ix_(self.slots[known[part]], wanted)].T
        rows = self.items[wanted]
        yield wanted, self.tiles.tile(rows, None)
        self.count(len(wanted) ** 2 // 2)
        others = np.setdiff1d(np.flatnonzero(self.active & ~is_known), wanted)
        for part in self.tiles.parts(len(others)):
            yield others[part], self.tiles.tile(rows, self.items[others[part]])
            self.count(len(wanted) * len(others[part]))
