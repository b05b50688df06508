"""The interface between kernels and engines: a Gram matrix that is computed one block at a time.

A kernel receives a `Problem` and returns a `Gram`. `fill` computes the whole matrix in memory, and `sweep` a band of
its rows. Both hand the blocks to `Workers`, such as `threads`.

The grid of blocks depends on the problem alone. Each block is computed by one thread in a fixed order, so the
values are the same, to the bit, for any number of threads and however the blocks are grouped into tiles.
"""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.support.jit import hot, inline
from rationalkernels.support.prefetch import prefetch
from rationalkernels.support.threads import Progress, in_threads

ENGINES = ("auto", "openfst", "features", "pairwise")
MAX_BLOCK = (256, 32768)
"""The largest height and width of a block."""
SMALLEST_FLOAT = float(np.finfo(float).tiny)
"""Below this, a float loses digits."""

Block = tuple[slice, slice]
"""The rows and the columns of a rectangle within the matrix."""
Place = Callable[[Block, np.ndarray], None]
"""A function that stores a block's values."""


class EngineOptions(NamedTuple):
    """How to compute a kernel: the engine (one of `ENGINES`), the number of threads, and the engines' settings."""

    engine: str = "auto"
    jobs: int | None = None
    factoring: int = 11
    """The paper's equation by which the openfst engine composes a counter."""
    memory: int | None = None
    """The bytes that features may take; None for half of what is free."""
    wide_range: bool = False
    """Whether counts beyond the range of a float matter, as they do before damping. See `Counts.logs`."""


class Layout(NamedTuple):
    """Which items are the rows of a matrix, and which the columns. The first `columns` of the `items` are columns."""

    items: int
    columns: int
    square: bool
    """Whether the rows are the same items as the columns. If not, they are the items after the columns."""
    triangle: bool = False
    """Whether the matrix is symmetric, so that no value above the diagonal is computed."""

    @property
    def first_row(self) -> int:
        """The item in row 0."""
        return 0 if self.square else self.columns

    @property
    def shape(self) -> tuple[int, int]:
        """The number of rows and of columns."""
        return self.items - self.first_row, self.columns

    @property
    def pairs(self) -> int:
        """The number of values to compute."""
        return self.columns * (self.columns + 1) // 2 if self.triangle else self.shape[0] * self.columns

    def row_items(self, rows: slice) -> slice:
        """Return the range of the items in these rows."""
        return slice(self.first_row + rows.start, self.first_row + rows.stop)

    def on_diagonal(self, rows: slice, columns: slice) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
        """Return the items that are both a row and a column of a block, and the block's indices of those values."""
        stop = min(rows.stop, columns.stop) if self.square else 0
        items = np.arange(max(rows.start, columns.start), stop)
        return items, (items - rows.start, items - columns.start)


class Problem(NamedTuple):
    """A request for a kernel's values: all items over one symbol table, their layout, and the options."""

    items: Corpus
    layout: Layout
    options: EngineOptions


class Gram(ABC):
    """A Gram matrix whose blocks are computed on demand.

    A subclass prepares its data in its constructor, and sets `layout` and `grain`. Any thread may then ask for
    blocks. It must be picklable, so that it can be sent to a cluster.
    """

    layout: Layout
    grain: tuple[int, int]
    """The height and width of a block, both powers of two."""
    least_exact = 1e-290
    """A weight below this may be wrong because some of its terms underflowed."""

    @abstractmethod
    def block(self, rows: slice, columns: slice) -> np.ndarray:
        """Compute a block, as a new array. If `layout.triangle`, values above the matrix's diagonal are arbitrary."""

    @abstractmethod
    def diagonal(self) -> np.ndarray:
        """Return each item's value with itself, for the columns' items and the rows' alike."""

    def logarithms(self) -> "Gram | None":
        """Return a Gram of the values' logarithms if some item's value with itself nears the limits of a float.

        Otherwise, or if no logarithms can be had, return None. A Gram that wraps another must pass this call on.
        """
        return None

    def underflowed(self, values: np.ndarray, xs: np.ndarray, ys: np.ndarray) -> tuple[int, int] | None:
        """Return a pair of items whose weight is above 0 but too small for a float, if an engine finds one.

        `values` are the weights that it gave for the items `xs` and `ys`, which broadcast against them.
        """
        return None


def grain_for(layout: Layout, seconds_per_pair: float, least: tuple[int, int] = (1, 1)) -> tuple[int, int]:
    """Return a block's height and width: powers of two, no smaller than those of `least`.

    A block then takes about 0.05 s, which is short enough to share among threads and long enough to be worth a call.
    """
    pairs = 0.05 / max(seconds_per_pair, 1e-10)
    width = min(max(pairs / least[0], least[1]), 2048)
    affordable_rows = pairs / min(width, max(layout.columns, 1))
    height = max(min(affordable_rows, layout.shape[0] / 16, MAX_BLOCK[0]), least[0])
    return 1 << int(np.log2(height)), 1 << int(np.log2(width))


def blocks(gram: Gram, rows: slice, columns: slice) -> Iterator[Block]:
    """Yield the blocks of a tile whose corner lies on the grid, from the last row up, so the longest rows first."""
    height, width = gram.grain
    for top in reversed(range(rows.start, rows.stop, height)):
        bottom = min(top + height, rows.stop)
        end = min(columns.stop, bottom) if gram.layout.triangle else columns.stop
        for left in range(columns.start, end, width):
            yield slice(top, bottom), slice(left, min(left + width, end))


def area(block: Block) -> int:
    """Return the number of values in a block."""
    rows, columns = block
    return (rows.stop - rows.start) * (columns.stop - columns.start)


class Workers(Protocol):
    """Something that computes blocks: local threads, or a cluster."""

    def __call__(self, grid: list[Block], place: Place) -> Generator[Block]:
        """Compute each block of `grid`, pass its values to `place`, and yield the placed blocks in order."""


def threads(gram: Gram, jobs: int | None) -> Workers:
    """Return `Workers` that compute the blocks of `gram` on `jobs` threads of this process."""

    def work(grid: list[Block], place: Place) -> Generator[Block]:
        def compute(block: Block) -> Block:
            place(block, gram.block(*block))
            return block

        with one_blas_thread():
            yield from in_threads(compute, grid, jobs if gram.layout.pairs > 16 else 1)

    return work


def sweep(gram: Gram, tile: np.ndarray, top: int, workers: Workers) -> Generator[tuple[int, int]]:
    """Fill `tile` with whole rows of the matrix, starting at row `top`, which must lie on the grid.

    In a triangle, the columns to the right of the tile's last row are left alone: they mirror later rows.

    After each block it yields the block's size, and the matrix's row from which on the tile is complete.
    """
    triangle = gram.layout.triangle
    bottom = top + len(tile)

    def place(block: Block, values: np.ndarray) -> None:
        rows, columns = block
        if triangle:
            _place_symmetric(values, (rows.start, columns.start), tile, top)
        else:
            tile[rows.start - top : rows.stop - top, columns] = values

    grid = list(blocks(gram, slice(top, bottom), slice(0, gram.layout.columns)))
    with closing(workers(grid, place)) as placed:
        for rows, columns in placed:
            is_last = columns.stop == (rows.stop if triangle else gram.layout.columns)
            yield area((rows, columns)), rows.start if is_last else rows.stop


def work_in(gram: Gram, rows: int) -> int:
    """Return the total area of the blocks in the first `rows` rows."""
    tops = np.arange(0, rows, gram.grain[0])
    bottoms = np.minimum(tops + gram.grain[0], rows)
    return int((bottoms - tops) @ bottoms) if gram.layout.triangle else rows * gram.layout.columns


def fill(
    gram: Gram, jobs: int | None = None, progress: Progress | None = None, workers: Workers | None = None
) -> np.ndarray:
    """Compute the whole matrix in memory, on `workers` or else on `jobs` threads, and return it.

    `progress` is called after each block, with the area done and the total area.
    """
    matrix = np.empty(gram.layout.shape)
    done = 0
    total = work_in(gram, len(matrix))
    with closing(sweep(gram, matrix, 0, workers or threads(gram, jobs))) as steps:
        for size, _ in steps:
            done += size
            if progress:
                progress(done, total)
    return matrix


@inline
def _mirror_four(values: np.ndarray, column: int, tile: np.ndarray, row: int, left: int) -> None:
    """Copy four columns of `values` into four rows of the tile, from column `left` on.

    Neither side is read in order, so the loop asks ahead for the next columns and the next rows.
    """
    for i in range(len(values)):
        source = values[i]
        prefetch(source, column + 16)
        prefetch(tile, (row + 4 + (i & 3)) * tile.shape[1] + left + i)
        for k in range(4):
            tile[np.uint64(row + k), np.uint64(left + i)] = source[np.uint64(column + k)]


@hot
def _place_symmetric(values: np.ndarray, corner: tuple[int, int], tile: np.ndarray, tile_top: int) -> None:
    """Copy the values on or below the diagonal into the tile, and into their mirror image if the tile holds it."""
    top, left = corner
    height, width = values.shape
    for i in range(height):
        row = values[i]
        into = tile[top + i - tile_top, left:]
        for j in range(min(width, top + i - left + 1)):
            into[j] = row[j]
    first = max(0, tile_top - left)
    fours = max(0, min(width, top - left) - first) // 4
    for j in range(first, first + 4 * fours, 4):
        _mirror_four(values, j, tile, left + j - tile_top, top)
    for j in range(first + 4 * fours, width):
        begin = max(0, left + j - top)
        column = values[begin:, j]
        into = tile[left + j - tile_top, top + begin :]
        for i in range(height - begin):
            into[i] = column[i]


class _OneBlasThread:
    """Limits BLAS to one thread. The limit is process-wide, so it is lifted only when the last user leaves."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit = ExitStack()

    @cached_property
    def _pools(self) -> Any:
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit.enter_context(self._pools.limit(limits=1, user_api="blas"))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.close()


_ONE_BLAS_THREAD = _OneBlasThread()


def one_blas_thread() -> _OneBlasThread:
    """Return a context manager in which BLAS uses one thread.

    Blocks are the unit of parallel work. BLAS's own threads would compete with ours, and change the rounding.
    """
    return _ONE_BLAS_THREAD
