"""Writes a matrix to a file, with only one tile of it in memory.

`write_tiles` does the work, and `TilePlanner` chooses the size of a tile.

A tile is a band of whole rows, and tiles go from the last row up. In a symmetric matrix, a tile's right part
is then the mirror image of rows that are in the file already. So each value is computed once, each byte is
written once, in long runs, and one number says how far the work has come.
"""

import math
from contextlib import closing
from typing import NamedTuple

import numpy as np

from rationalkernels.engines.gram import MAX_BLOCK, Gram, Layout, Problem, Workers, sweep, work_in
from rationalkernels.engines.out_of_core.journal import MatrixFile
from rationalkernels.support.errors import LimitError, size_text
from rationalkernels.support.memory import free_on_machine, resident_memory
from rationalkernels.support.threads import Progress, in_threads, thread_count

# A tile beyond all three of these is slower: fresh memory costs more than reading the mirror image back.
_AMPLE_BYTES = 100_000_000
_AMPLE_ROWS = 1024
_AMPLE_STRIPS_A_THREAD = 2
_MARGIN = 40_000_000  # for code that is loaded later, the engines' own scratch, and what the allocator keeps
_MIRRORED_ROWS = 128
_WORTH_MAPPING = 10_000_000
"""A matrix of one tile, if it has this many bytes, is computed in the file's own pages, which spares a copy."""


class Tiling(NamedTuple):
    """The height of a tile, which is a multiple of a block's height, and the number of threads."""

    rows: int
    jobs: int


class TilePlanner:
    """Divides the process's memory among the features, the tile and the threads.

    `limit` is in bytes, and None means most of the free memory. `copies` is how many arrays of a block's size the
    kernel may hold while it computes one block.
    """

    def __init__(self, limit: int | None, layout: Layout, copies: int) -> None:
        self._limit = limit
        self._layout = layout
        self._copies = copies

    def _spare(self, least: int) -> int:
        """The bytes that may still be taken. Raises `LimitError` if they are fewer than `least`."""
        held = resident_memory() + _MARGIN
        free = int(0.8 * free_on_machine())
        if self._limit is not None and self._limit - held < least:
            allowed = f"--memory allows {size_text(self._limit)}"
            cure = f"Try --memory {math.ceil(1.5 * (held + least) / 1e8) * 100}M, fewer items or --prune."
        elif free < least:
            allowed = f"{size_text(free)} more is free"
            cure = "Use fewer items or --prune."
        else:
            return free if self._limit is None else min(free, self._limit - held)
        rows, columns = self._layout.shape
        raise LimitError(
            f"a {rows:,} × {columns:,} matrix needs at least {size_text(held + least)} of memory, even in tiles, "
            f"since the program and the items take {size_text(held)}; {allowed}. {cure}"
        )

    def _strip_and_thread_bytes(self, grain: tuple[int, int]) -> tuple[int, int]:
        """The bytes of a strip (a tile that is one block high), and of one thread's blocks."""
        rows, columns = self._layout.shape
        height = min(grain[0], rows)
        return 8 * height * columns, 8 * height * min(grain[1], columns) * self._copies

    def for_features(self, problem: Problem, counters: int) -> int | None:
        """Return the bytes that the features of each of `counters` counters may take, or None if there is no limit.

        Features share the memory first with the engine's copies of the items, and then with the tiles. If they do not
        fit, a far slower engine takes over. It is better to refuse a tight limit, so they always get a quarter of it.
        """
        if self._limit is None:
            return None
        copies = 3 * sum(array.nbytes for array in problem.items.graphs)
        height = min(MAX_BLOCK[0], self._layout.shape[0] // 8 + 32)
        others = max(copies, sum(self._strip_and_thread_bytes((height, MAX_BLOCK[1]))))
        return max(self._limit // 4, (self._spare(copies) - others) // max(counters, 1))

    def tiling(self, gram: Gram, jobs: int | None) -> Tiling:
        """Return the tiling for `gram`. It has fewer threads than `jobs` only if they would leave no room for a tile.

        Raises `LimitError` if not even one strip and one thread fit.
        """
        rows, columns = self._layout.shape
        height = gram.grain[0]
        if not rows * columns:
            return Tiling(height, 1)
        if self._limit is not None:  # Compiling takes memory too, so it must come before the measuring.
            bottom = min(height, rows)
            width = min(gram.grain[1], bottom if gram.layout.triangle else columns)
            gram.block(slice(0, bottom), slice(0, width))
        strip, thread = self._strip_and_thread_bytes(gram.grain)
        spare = self._spare(strip + thread)
        threads = min(thread_count(jobs), (spare - strip) // thread)
        ample = max(_AMPLE_BYTES, 8 * _AMPLE_ROWS * columns, _AMPLE_STRIPS_A_THREAD * threads * strip)
        tile = min(spare - threads * thread, ample)
        return Tiling(max(tile // strip, 1) * height, threads)


def write_tiles(
    gram: Gram, file: MatrixFile, tiling: Tiling, workers: Workers, progress: Progress | None
) -> None:
    """Compute the rows that `file` lacks, and write each as soon as it is finished, while the workers go on."""
    rows, columns = gram.layout.shape
    height = gram.grain[0]
    # An earlier run may have used another grid.
    file.todo = min(rows, _round_up(file.todo, height)) if columns else 0
    total = work_in(gram, rows)
    done = total - work_in(gram, file.todo)
    is_one_tile = file.todo == rows <= tiling.rows and _WORTH_MAPPING <= file.size <= _AMPLE_BYTES
    mapped = file.mapped() if is_one_tile else None
    room = np.empty((min(tiling.rows, file.todo), columns)) if mapped is None else mapped
    while file.todo:
        top = max(0, _round_up(file.todo - tiling.rows, height))
        tile = room[: file.todo - top]
        if gram.layout.triangle:
            _mirror(file, tile, top, tiling.jobs)
        with closing(sweep(gram, tile, top, workers)) as steps:
            for size, finished in steps:
                if finished < file.todo and mapped is not None:
                    file.advance(file.todo - finished)
                elif finished < file.todo:
                    file.prepend(tile[finished - top : file.todo - top])
                done += size
                if progress:
                    progress(done, total)


def _round_up(number: int, multiple: int) -> int:
    return -(-number // multiple) * multiple


def _mirror(file: MatrixFile, tile: np.ndarray, top: int, jobs: int) -> None:
    """Fill the tile's right part by transposing the rows below it, which are in the file."""
    bottom = top + len(tile)
    end = tile.shape[1]

    def copy(first: int) -> None:
        below = slice(first, min(first + _MIRRORED_ROWS, end))
        tile[:, below] = file.read((below, slice(top, bottom))).T

    for _ in in_threads(copy, range(bottom, end, _MIRRORED_ROWS), jobs):
        pass
