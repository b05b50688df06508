"""`by_blocks`: the best items for any kernel. Each block of the matrix is offered to the heaps, and then dropped."""

import threading
from contextlib import closing

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.engines.gram import Block, EngineOptions, area, blocks, threads, work_in
from rationalkernels.kernels.base import Kernel
from rationalkernels.search.methods.best import Best, Request, offer
from rationalkernels.support.jit import hot

_BLOCKS_AT_ONCE = 4096


def by_blocks(kernel: Kernel, items: Corpus, request: Request) -> Best:
    """Compute every pair. If the queries are the items and the kernel is symmetric, each pair is computed once."""
    gram = kernel.gram(kernel.problem(request.queries, items, EngineOptions(jobs=request.jobs), expect=False))
    best = Best.empty(request)
    sign = 1.0 if kernel.is_distance else -1.0
    lock = threading.Lock()

    def place(block: Block, values: np.ndarray) -> None:
        corner = block[0].start, block[1].start
        with lock:
            _offer_block(np.ascontiguousarray(values), corner, sign, gram.layout.triangle, best)

    rows, columns = gram.layout.shape
    height, width = gram.grain
    band = height * max(1, _BLOCKS_AT_ONCE * width // columns)
    done = 0
    total = work_in(gram, rows)
    for top in range(0, rows, band):
        grid = list(blocks(gram, slice(top, min(top + band, rows)), slice(0, columns)))
        with closing(threads(gram, request.jobs)(grid, place)) as placed:
            for block in placed:
                done += area(block)
                request.report(done, total)
    return best


@hot
def _offer_block(
    values: np.ndarray, corner: tuple[int, int], sign: float, triangle: bool, best: Best
) -> None:
    """In a triangle, each value below the diagonal also serves the query of its column."""
    top, left = corner
    height, width = values.shape
    for i in range(height):
        for j in range(min(width, top + i - left + 1) if triangle else width):
            offer(best, top + i, sign * values[i, j], left + j)
            if triangle and left + j < top + i:
                offer(best, left + j, sign * values[i, j], top + i)
