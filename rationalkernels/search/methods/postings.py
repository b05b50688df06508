"""`PostingsSearch`: the best items for a kernel that has features, or for its distance.

A query meets only the items that share a feature with it, through the inverted index that prediction uses. All others
have the value 0, and their order is known beforehand. On strings the counts are multiplied first and normalized
afterwards, as in the Gram matrix, so that equal values are equal to the bit and their items rank by index.
"""

import math
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.corpus import Corpus, concatenate
from rationalkernels.engines.counts import SMALLEST
from rationalkernels.engines.gram import EngineOptions
from rationalkernels.formats.spelling import are_strings
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.distances import CANCELLED, between_rows
from rationalkernels.kernels.feature_matrix import SparseRows, assemble
from rationalkernels.kernels.index import InvertedIndex
from rationalkernels.learn.planning import inverted
from rationalkernels.search.methods.best import NO_ITEM, Best, Request, offer
from rationalkernels.support.jit import inline, jit
from rationalkernels.support.threads import in_threads

_MODERATE = 1e-100
"""Counts between this and its inverse can be multiplied before they are normalized."""
_ROUNDING = 1e-12  # Of a sum of products, as a share of it.
_BATCH = 16_384  # Queries whose features are counted at once.
_TASK = 128  # Queries that a thread takes at once.


class _Norms(NamedTuple):
    """For each item, what its products are multiplied by, and its value with itself."""

    factor: np.ndarray
    square: np.ndarray

    @staticmethod
    def of(squares: np.ndarray, divides: bool, is_normalized: bool) -> "_Norms":
        """From the squared lengths of the counts. `divides` says that they have yet to be normalized."""
        has_norm = squares > 0
        factors = has_norm / np.sqrt(np.where(has_norm, squares, 1)) if divides else np.ones(len(squares))
        return _Norms(factors, has_norm.astype(float) if is_normalized else squares)


class _Columns(NamedTuple):
    postings: SparseRows
    norms: _Norms
    order: np.ndarray
    """The items from best to worst, for a query that shares nothing with them."""
    is_distance: bool


class PostingsSearch:
    """`index` holds the items' counts of `kernel`, normalized or not. With `is_distance` its distance is searched."""

    description = "an inverted index of the items' features"

    def __init__(self, kernel: Kernel, items: Corpus, index: InvertedIndex, is_distance: bool) -> None:
        self._kernel = kernel
        self._items = items
        self._names = index.names
        self._is_normalized = kernel.unnormalized is not kernel
        norms = _Norms.of(index.diagonal, index.kernel is not kernel, self._is_normalized)
        order = np.argsort(norms.square, kind="stable") if is_distance else np.arange(len(items))
        self._columns = _Columns(SparseRows.of(index.by_feature), norms, order, is_distance)

    @staticmethod
    def of(searched: Kernel, items: Corpus) -> "PostingsSearch | None":
        """The search, if the kernel has sparse features, and they fit in memory and in the range of a float."""
        kernel = searched.distance_of or searched
        if not kernel.has_features or kernel.compares_vectors:
            return None
        index = None
        if _may_divide_later(kernel, items) and (index := inverted(kernel.unnormalized, items)):
            counts = index.by_feature.data
            if not _MODERATE < counts.min(initial=1) <= counts.max(initial=1) < 1 / _MODERATE:
                index = None
        index = index or inverted(kernel, items)
        if index is None or index.diagonal.max() > 1 / SMALLEST:
            return None
        return PostingsSearch(kernel, items, index, searched.is_distance)

    def search(self, request: Request) -> Best:
        """Answer a request, a batch of queries at a time."""
        best = Best.empty(request)
        for start in range(0, len(request.queries), _BATCH):
            batch = slice(start, start + _BATCH)
            self._search(request, start, Best(*(part[batch] for part in best)))
        return best

    def _search(self, request: Request, start: int, best: Best) -> None:
        queries = request.queries[start : start + _BATCH]
        rows, norms = self._counted(queries, request.jobs)
        if (
            self._columns.is_distance
        ):  # Rounding may put an item beyond the limit, until `_refine` corrects it.
            best.rank[:] += np.sqrt(_ROUNDING * norms.square)[:, None]

        def work(first: int) -> int:
            stop = min(first + _TASK, len(queries))
            _offer_products(rows, norms, (first, stop), self._columns, best)
            return stop

        for done in in_threads(work, range(0, len(queries), _TASK), request.jobs):
            request.report(start + done, len(request.queries))
        if self._columns.is_distance:
            self._refine(queries, norms, best, request.jobs)

    def _counted(self, queries: Corpus, jobs: int | None) -> tuple[SparseRows, _Norms]:
        kernel = self._kernel
        problem = kernel.row_problem(queries, EngineOptions(jobs=jobs), expect=False)
        divides = _may_divide_later(kernel, queries)
        counts = (kernel.unnormalized if divides else kernel).counts(problem)
        if divides and (counts.logs or not counts.lie_within(_MODERATE)):
            counts = counts.normalized()
            divides = False
        counts.warn_of_lost_values(problem.items, degree=1 if self._is_normalized else 2)
        norms = _Norms.of(counts.squared_norms(), divides, self._is_normalized)
        return SparseRows.of(assemble(counts, self._names).matrix), norms

    def _refine(self, queries: Corpus, norms: _Norms, best: Best, jobs: int | None) -> None:
        """Take the distances that lost digits again, feature by feature, as the Gram matrix does."""
        rows, places = np.nonzero(best.item != NO_ITEM)
        found = best.item[rows, places]
        both = norms.square[rows] + self._columns.norms.square[found]
        cancels = best.rank[rows, places] ** 2 < CANCELLED * both
        if not cancels.any():
            return
        asking, first = np.unique(rows[cancels], return_inverse=True)
        near, second = np.unique(found[cancels], return_inverse=True)
        pairs = concatenate([queries[asking], self._items[near]])
        counts = self._kernel.counts(self._kernel.row_problem(pairs, EngineOptions(jobs=jobs), expect=False))
        squares = between_rows(SparseRows.of(assemble(counts, None).matrix), first, len(asking) + second)
        best.rank[rows[cancels], places[cancels]] = np.sqrt(squares)


def _may_divide_later(kernel: Kernel, items: Corpus) -> bool:
    return kernel.unnormalized is not kernel and not items.fields and are_strings(items.graphs)


@inline
def _rank(product: float, norms: _Norms, row: int, columns: _Columns, item: int) -> float:
    value = product * (norms.factor[row] * columns.norms.factor[item])
    if columns.is_distance:
        return math.sqrt(max(norms.square[row] + columns.norms.square[item] - 2 * value, 0.0))
    return float(-value)


@jit
def _offer_products(
    rows: SparseRows, norms: _Norms, span: tuple[int, int], columns: _Columns, best: Best
) -> None:
    """Offer Σ φ_f(x) φ_f(s) to each query x of a span, for the items s that it meets, and 0 for the best others."""
    postings = columns.postings
    sums = np.zeros(len(columns.order))
    is_new = np.ones(len(sums), np.bool_)
    met = np.empty(len(sums) + 1, np.uint32)
    for row in range(span[0], span[1]):
        count = 0
        for k in range(rows.first[row], rows.first[row + 1]):
            feature = np.int64(rows.column[k])
            own = rows.value[k]
            for j in range(postings.first[feature], postings.first[feature + 1]):
                column = postings.column[j]
                sums[column] += own * postings.value[j]
                met[np.uint64(count)] = column
                count += is_new[column]
                is_new[column] = False
        for column in met[:count]:
            rank = _rank(sums[column], norms, row, columns, column)
            if rank <= best.rank[row, 0]:
                offer(best, row, rank, np.int64(column))
        for item in columns.order:
            if is_new[item] and not offer(best, row, _rank(0.0, norms, row, columns, item), item):
                break
        for column in met[:count]:
            sums[column] = 0
            is_new[column] = True
