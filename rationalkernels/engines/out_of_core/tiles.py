"""`write_tiles`: a matrix into a file, with only a tile of it in memory. `TilePlanner` says how large a tile may be.

A tile is a band of whole rows, and tiles go from the last row up. In a symmetric matrix, a tile's right part
is then the mirror image of rows that are in the file already. So each value is computed once, each byte is
written once, in long runs, and one number says how far the work has come.
"""

import math
import re
from contextlib import closing
from numbers import Real
from typing import NamedTuple

import numpy as np
import psutil

from rationalkernels.engines.gram import MAX_BLOCK, Gram, Layout, Problem, Workers, sweep, work_in
from rationalkernels.engines.out_of_core.journal import Rows
from rationalkernels.support.errors import LimitError, RationalKernelsError, size_text
from rationalkernels.support.memory import free_memory
from rationalkernels.support.threads import Progress, in_threads, thread_count

_AMPLE_BYTES, _AMPLE_ROWS, _AMPLE_STRIPS_A_THREAD = 100_000_000, 1024, 2
"""A tile beyond all three is slower: fresh memory costs more than reading the mirror image back."""
_MARGIN = 40_000_000  # for code that is loaded later, the engines' own scratch, and what the allocator hoards
_MIRRORED_ROWS = 128
_SIZE = re.compile(r"\s*(\d+\.?\d*(?:e\d+)?|\.\d+)\s*(?:([kmgt])(i?))?b?\s*", re.IGNORECASE | re.ASCII)


def bytes_of(size: float | str) -> int:
    """`2G` and `2GB` are 2 × 10⁹ bytes, and `2GiB` is 2 × 2³⁰."""
    number = size
    if isinstance(size, str) and (match := _SIZE.fullmatch(size)):
        number = float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index((match[2] or " ").lower())
    if not isinstance(number, Real) or not 1 <= float(number) < np.inf:
        raise RationalKernelsError(f"memory cannot be {size!r}. Give a size such as 500M or 2G.")
    return int(float(number))


class Tiling(NamedTuple):
    rows: int
    """Of a tile; a multiple of the grid's height."""
    jobs: int


class TilePlanner:
    """Shares out what the process may take: `limit` bytes in all, or with None most of what is free.

    `copies` is how many arrays of a block's size the kernel may hold while it computes one.
    """

    def __init__(self, limit: int | None, layout: Layout, copies: int) -> None:
        self._limit, self._layout, self._copies = limit, layout, copies

    def _spare(self, least: int) -> int:
        """What may still be taken. It refuses if that is less than `least`."""
        held, free = psutil.Process().memory_info().rss + _MARGIN, int(0.8 * free_memory())
        if self._limit is not None and self._limit - held < least:
            allowed = f"--memory allows {size_text(self._limit)}"
            cure = f"Try --memory {math.ceil(1.5 * (held + least) / 1e8) * 100}M, fewer items or --prune."
        elif free < least:
            allowed, cure = f"{size_text(free)} more is free", "Use fewer items or --prune."
        else:
            return free if self._limit is None else min(free, self._limit - held)
        rows, columns = self._layout.shape
        raise LimitError(
            f"a {rows:,} × {columns:,} matrix needs at least {size_text(held + least)} of memory, even in tiles, "
            f"since the program and the items take {size_text(held)}; {allowed}. {cure}"
        )

    def _costs(self, grain: tuple[int, int]) -> tuple[int, int]:
        """The bytes of the lowest tile, and of a thread."""
        rows, columns = self._layout.shape
        height = min(grain[0], rows)
        return 8 * height * columns, 8 * height * min(grain[1], columns) * self._copies

    def for_features(self, problem: Problem, counters: int) -> int | None:
        """What each counter's features may take: they share the memory first with the engine's copies of the
        items, and then with the tiles.

        Features that pass this give way to a far slower engine. A limit that is merely tight is better refused,
        so they always get a quarter of it.
        """
        if self._limit is None:
            return None
        copies = 3 * sum(array.nbytes for array in problem.items.graphs)
        height = min(MAX_BLOCK[0], self._layout.shape[0] // 8 + 32)
        others = max(copies, sum(self._costs((height, MAX_BLOCK[1]))))
        return max(self._limit // 4, (self._spare(copies) - others) // max(counters, 1))

    def tiling(self, gram: Gram, jobs: int | None) -> Tiling:
        """Threads are given up only where their blocks would leave no room for a tile."""
        (rows, columns), height = self._layout.shape, gram.grain[0]
        if not rows * columns:
            return Tiling(height, 1)
        if self._limit is not None:  # Compiling takes memory too, so it must come before the measuring.
            bottom = min(height, rows)
            gram.block(
                slice(0, bottom), slice(0, min(gram.grain[1], bottom if gram.layout.triangle else columns))
            )
        strip, thread = self._costs(gram.grain)
        spare = self._spare(strip + thread)
        threads = min(thread_count(jobs), (spare - strip) // thread)
        ample = max(_AMPLE_BYTES, 8 * _AMPLE_ROWS * columns, _AMPLE_STRIPS_A_THREAD * threads * strip)
        tile = min(spare - threads * thread, ample)
        return Tiling(max(tile // strip, 1) * height, threads)


Allowance = TilePlanner


def write_tiles(gram: Gram, file: Rows, tiling: Tiling, workers: Workers, progress: Progress | None) -> None:
    """Writes the rows that `file` lacks, each as soon as it is finished, while the workers go on."""
    (rows, columns), height = gram.layout.shape, gram.grain[0]
    file.todo = min(rows, -(-file.todo // height) * height) if columns else 0  # An earlier grid may differ.
    total = work_in(gram, rows)
    done = total - work_in(gram, file.todo)
    room = np.empty((min(tiling.rows, file.todo), columns))
    while file.todo:
        top = max(0, -((tiling.rows - file.todo) // height) * height)
        tile = room[: file.todo - top]
        if gram.layout.triangle:
            _mirror(file, tile, top, tiling.jobs)
        with closing(sweep(gram, tile, top, workers)) as steps:
            for size, finished in steps:
                if finished < file.todo:
                    file.prepend(tile[finished - top : file.todo - top])
                done += size
                if progress:
                    progress(done, total)


def _mirror(file: Rows, tile: np.ndarray, top: int, jobs: int) -> None:
    """Fills the tile's right part from the rows below it."""
    bottom, end = top + len(tile), tile.shape[1]

    def copy(first: int) -> None:
        below = slice(first, min(first + _MIRRORED_ROWS, end))
        tile[:, below] = file.read((below, slice(top, bottom))).T

    for _ in in_threads(copy, range(bottom, end, _MIRRORED_ROWS), jobs):
        pass
