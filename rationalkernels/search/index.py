"""`Index`: the exact nearest items under any kernel. It chooses one of the `methods`, and orders what that finds."""

import logging
import math
from collections.abc import Callable
from functools import partial
from numbers import Integral, Real
from typing import Any, NamedTuple, Self

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.engines.gram import EngineOptions
from rationalkernels.kernels.base import Kernel, checked
from rationalkernels.kernels.operations.fields import fields_in
from rationalkernels.learn import inputs
from rationalkernels.search.methods.best import NO_ITEM, Best, Request
from rationalkernels.search.methods.blocks import by_blocks
from rationalkernels.search.methods.postings import PostingsSearch
from rationalkernels.search.methods.tries import TrieSearch
from rationalkernels.support.errors import InputError, LimitError, RationalKernelsError, size_text
from rationalkernels.support.files import PathLike
from rationalkernels.support.memory import free_memory
from rationalkernels.support.threads import Progress

log = logging.getLogger("rationalkernels")

_FIRST_TOP = 32
"""With a bound and no `top`, each query is asked for this many items, and then for that many times more."""
_BYTES_PER_MATCH = 80


class Matches(NamedTuple):
    """Pairs of a query and an item, with their values: by query, and for each query best first."""

    query: np.ndarray
    item: np.ndarray
    value: np.ndarray


class Index:
    """Find the nearest items to each query, exactly, in memory linear in the items.

    The nearest have the largest k(query, item) or, if the kernel is a distance, the smallest. Items of equal value
    rank by index. docs/search.md says how each kind of kernel is searched.

    Parameters
    ----------
    kernel : Kernel or str
        A kernel or a KERNEL expression, used as it is.
    items : Corpus, list of items or DataFrame
        What is searched. Queries are read as these were.
    tokens : {"words", "chars", "mixed"}, optional
        How plain strings are split, by default into words. A Corpus is already split.

    Attributes
    ----------
    kernel : Kernel
    items : Corpus

    Examples
    --------
    >>> import rationalkernels as rk
    >>> index = rk.Index(rk.edit_distance(), ["Lisbon", "London", "Lyon"], tokens="chars")
    >>> found, distances = index.nearest(["Londn", "Lion"], top=2)
    >>> found.tolist(), distances.tolist()
    ([[1, 2], [2, 0]], [[1.0, 3.0], [1.0, 2.0]])
    """

    def __init__(self, kernel: Kernel | str, items: Any, *, tokens: str | None = None) -> None:
        self.kernel = inputs.given_kernel(kernel)
        self.items = inputs.with_only(inputs.given_items(items, tokens), fields_in(self.kernel))
        if not len(self.items):
            raise InputError("There are no items to search. Give at least one.")
        self.kernel.problem(self.items, None, EngineOptions())  # It checks the items.
        self.reading = inputs.reading_of(self.items, tokens)
        self.field_kinds = inputs.field_kinds(self.items)
        self._search = _method_for(self.kernel, self.items)

    def __len__(self) -> int:
        return len(self.items)

    def __repr__(self) -> str:
        return f"<Index: {len(self):,} items under {self.kernel!r}>"

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds what a file does, and no part of a method."""
        return partial(type(self), tokens=self.reading["tokens"]), (self.kernel, self.items)

    def nearest(
        self,
        queries: Any = None,
        top: int | None = 5,
        *,
        within: float | None = None,
        jobs: int | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Find each query's nearest items.

        Parameters
        ----------
        queries : Corpus, list of items or DataFrame, optional
            Without queries, each item's nearest are found among the others.
        top : int or None, default=5
            How many items to find for each query, if there are that many. None finds all.
        within : float, optional
            Find only items whose distance is at most this, or whose value under any other kernel is at least this.
        jobs : int, optional
            The number of threads, by default one per core.

        Returns
        -------
        indices, values : ndarray
            Each has a row for each query, best first. A row that `within` cuts short ends in −1 and NaN.
        """
        asked = None if queries is None else self.as_queries(queries)
        found = self.matches(asked, top, within, jobs)
        counts = np.bincount(found.query, minlength=len(self.items if asked is None else asked))
        width = counts.max(initial=0) if top is None else min(top, len(self) - (asked is None))
        _require_room(len(counts), width)
        is_filled = np.arange(width) < counts[:, None]
        indices = np.full(is_filled.shape, -1)
        values = np.full(is_filled.shape, np.nan)
        indices[is_filled] = found.item
        values[is_filled] = found.value
        return indices, values

    def save(self, path: PathLike) -> None:
        """Write the kernel and the items to one file, which holds no code."""
        from rationalkernels.search import storage

        storage.save(path, self.kernel, self.items, self.reading, self.field_kinds)

    @classmethod
    def load(cls, path: PathLike, kernel: Kernel | str | None = None) -> Self:
        """Read an index that `save` wrote. If a kernel is given, an index that was made for another is refused."""
        from rationalkernels.search import storage

        return cls(*storage.load(path, None if kernel is None else inputs.given_kernel(kernel)))

    # The package's own interface.

    def as_queries(self, given: Any) -> Corpus:
        """Queries in any form, read as the items were."""
        name = self.items.source or "the index"
        return inputs.later_items(given, self.reading, self.items.symbols, self.field_kinds, name)

    def matches(
        self,
        queries: Corpus | None,
        top: int | None,
        within: float | None = None,
        jobs: int | None = None,
        progress: Progress | None = None,
    ) -> Matches:
        """As `nearest`, for what `as_queries` gave, and with no room for the items that were not found."""
        _check_request(top, within, jobs)
        sign = 1 if self.kernel.is_distance else -1
        own = np.arange(len(self)) if queries is None else np.full(len(queries), -1)
        most = len(self) - (queries is None)
        most = most if top is None else min(int(top), most)
        limit = math.inf if within is None else sign * float(within)
        first_top = most if within is None else min(most, _FIRST_TOP)
        request = Request(self.items if queries is None else queries, own, first_top, limit, jobs, progress)
        query, item, rank = self._ranked(request, most)
        order = np.lexsort((item, rank, query))
        return Matches(query[order], item[order], sign * rank[order] + 0.0)  # The sum turns −0 into 0.

    def _ranked(self, request: Request, most: int) -> Matches:
        """Up to `most` items for each query, unordered, with their ranks. One that fills its heap is asked again."""
        if not request.top or not len(request.queries):
            return Matches(np.zeros(0, int), np.zeros(0, int), np.zeros(0))
        _require_room(len(request.queries), request.top)
        best = self._search(request)
        is_found = best.item != NO_ITEM
        again = np.flatnonzero(is_found.all(axis=1) & (request.top < most))
        is_found[again] = False
        is_found &= best.rank <= request.limit
        found = Matches(np.nonzero(is_found)[0], best.item[is_found], best.rank[is_found])
        if not len(again):
            return found
        more = self._ranked(request.only(again)._replace(top=min(most, _FIRST_TOP * request.top)), most)
        return Matches(*map(np.append, found, more._replace(query=again[more.query])))


def _method_for(kernel: Kernel, items: Corpus) -> Callable[[Request], Best]:
    method = TrieSearch.of(kernel, items) or PostingsSearch.of(kernel, items)
    log.debug("search: by %s", method.description if method else "blocks of the matrix")
    return method.search if method else partial(by_blocks, kernel, items)


def _check_request(top: Any, within: Any, jobs: Any) -> None:
    if top is not None and (not isinstance(top, Integral) or isinstance(top, bool) or top < 1):
        raise RationalKernelsError(
            f"top cannot be {top!r}. Give a number of items, 1 or more, or None for all."
        )
    if within is not None and (not isinstance(within, Real) or math.isnan(within)):
        raise RationalKernelsError(f"within cannot be {within!r}. Give a value of the kernel.")
    checked(EngineOptions(jobs=jobs))


def _require_room(queries: int, top: int) -> None:
    size = _BYTES_PER_MATCH * queries * int(top)
    if size > 1e8 and size > (free := free_memory()):
        raise LimitError(
            f"{top:,} items for each of {queries:,} queries take {size_text(size)}, and {size_text(free)} of memory "
            "is free. Ask for fewer with --top, or give fewer queries."
        )
