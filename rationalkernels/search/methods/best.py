"""What a search is asked, a `Request`, and its answer, `Best`: a heap of the best items for each query.

Items are ranked by a *rank*, which is the value of a distance and minus the value of any other kernel, and then by
index. That order is total, so the result does not depend on the order in which items are offered.
"""

from typing import NamedTuple

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.support.jit import inline
from rationalkernels.support.threads import Progress

Integer = int | np.int64
"""The loops cast narrower numbers and constants to int64, so that what they call is compiled only once."""
NO_ITEM = 2**62
"""Fills an empty place. It loses a tie with any item."""


class Request(NamedTuple):
    """For each query, the `top` items of the least rank, among those whose rank is at most `limit`."""

    queries: Corpus
    own: np.ndarray
    """For each query, the item that it may not find, or −1."""
    top: int
    limit: float
    jobs: int | None
    progress: Progress | None

    def only(self, rows: np.ndarray) -> "Request":
        """The same for some of the queries."""
        if len(rows) == len(self.queries):
            return self
        return self._replace(queries=self.queries[rows], own=self.own[rows])

    def report(self, done: int, total: int) -> None:
        """Pass the progress on, if anyone asked for it."""
        if self.progress:
            self.progress(done, total)


class Best(NamedTuple):
    """A row for each query. Each row is a heap, with its worst item in column 0."""

    rank: np.ndarray
    item: np.ndarray
    own: np.ndarray

    @staticmethod
    def empty(request: Request) -> "Best":
        """Heaps that will take any item up to the request's limit."""
        shape = len(request.queries), request.top
        return Best(np.full(shape, float(request.limit)), np.full(shape, NO_ITEM), request.own)


@inline
def beats(best: Best, row: int, place: int, rank: float, item: Integer) -> bool:
    """Whether an item of this rank is better than the one at a place of a heap."""
    return bool(
        rank < best.rank[row, place] or (rank == best.rank[row, place] and item < best.item[row, place])
    )


@inline
def offer(best: Best, row: int, rank: float, item: Integer) -> bool:
    """Put an item in place of a row's worst. Return False if it is not good enough."""
    if not beats(best, row, 0, rank, item):
        return False
    if item == best.own[row]:
        return True
    width = best.rank.shape[1]
    place = 0
    while 2 * place + 1 < width:
        worse = 2 * place + 1
        if worse + 1 < width and beats(best, row, worse + 1, best.rank[row, worse], best.item[row, worse]):
            worse += 1
        if not beats(best, row, worse, rank, item):
            break
        best.rank[row, place] = best.rank[row, worse]
        best.item[row, place] = best.item[row, worse]
        place = worse
    best.rank[row, place] = rank
    best.item[row, place] = item
    return True
