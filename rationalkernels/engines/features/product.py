"""The Gram matrix of sparse feature counts. `Product` is the entry point.

A feature that two items share adds one term to their value, so walking the inverted index costs just the
number of such terms. For the few features that most items have, a dense BLAS product is cheaper still.
"""

from typing import NamedTuple

import numpy as np

from rationalkernels.automata.graphs import offsets
from rationalkernels.engines.counts import Counts, Postings
from rationalkernels.engines.gram import MAX_BLOCK, Gram, Layout
from rationalkernels.support.jit import hot, inline
from rationalkernels.support.prefetch import prefetch
from rationalkernels.support.threads import in_threads

DENSE_SHARE = 0.06
"""A feature is dense if this share of all pairs have it. It is about the ratio of a term's cost in BLAS to ours."""
_SMALL_PART = 250_000  # postings and features
_PREFETCH_AHEAD = 4  # terms


class _Index(NamedTuple):
    """Row r has the terms `first[r]:first[r+1]`. A term multiplies the posting `own` by the postings `begin:end`."""

    first: np.ndarray
    begin: np.ndarray
    end: np.ndarray
    own: np.ndarray


class Product(Gram):
    """The inner products of the items' `counts`. The constructor indexes them by row, on `jobs` threads."""

    def __init__(self, counts: Counts, layout: Layout, jobs: int | None) -> None:
        self.layout = layout
        rows, columns = layout.shape
        height = np.clip(rows // 8, 32, MAX_BLOCK[0])
        self.grain = 1 << int(np.log2(height)), MAX_BLOCK[1]
        self._diagonal = counts.squared_norms()
        parts = _merged(counts.parts) if rows and columns else []
        jobs = jobs if sum(len(part.item) for part in parts) > 50_000 else 1
        indexed = list(in_threads(lambda part: _indexed(part, layout), parts, jobs))
        self._parts = [
            (part, index) for part, (index, _) in zip(parts, indexed, strict=True) if len(index.own)
        ]
        self._dense = np.zeros((sum(len(dense) for _, dense in indexed), layout.items))
        done = 0
        for part, (_, dense) in zip(parts, indexed, strict=True):
            _fill_dense(part, dense, self._dense[done:])
            done += len(dense)

    def diagonal(self) -> np.ndarray:
        return self._diagonal

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        if len(self._dense):
            values = self._dense[:, self.layout.row_items(rows)].T @ self._dense[:, columns]
        else:
            values = np.zeros((rows.stop - rows.start, columns.stop - columns.start))
        is_partial = columns != slice(0, rows.stop if self.layout.triangle else self.layout.columns)
        for part, index in self._parts:
            _add_terms(part, index, (rows.start, columns.start), is_partial, values)
        items, places = self.layout.on_diagonal(rows, columns)
        values[places] = self._diagonal[items]
        return values


def _merged(parts: list[Postings]) -> list[Postings]:
    """Join runs of small parts, since each part costs a pass over every block. The terms keep their order."""
    runs: list[list[Postings]] = []
    size = 0
    for part in parts:
        size += len(part.item) + len(part.first)
        if not runs or size > _SMALL_PART:
            runs.append([])
            size = len(part.item) + len(part.first)
        runs[-1].append(part)
    return [run[0] if len(run) == 1 else _joined(run) for run in runs]


def _joined(parts: list[Postings]) -> Postings:
    return Postings(
        offsets(np.concatenate([np.diff(part.first) for part in parts])),
        np.concatenate([part.item[part.first[0] : part.first[-1]] for part in parts]),
        np.concatenate([part.value[part.first[0] : part.first[-1]] for part in parts]),
    )


def _indexed(part: Postings, layout: Layout) -> tuple[_Index, np.ndarray]:
    """The index of a part's sparse features, and the numbers of its dense ones."""
    rows, columns = layout.shape
    dense_from = DENSE_SHARE * rows * columns if min(rows, columns) >= 64 else np.inf
    first = np.zeros(rows + 2, np.int64)
    is_dense = np.zeros(len(part.first) - 1, bool)
    nothing = np.zeros(0, np.uint32)
    _sort_terms(part, layout, dense_from, is_dense, _Index(first, nothing, nothing, nothing))
    np.cumsum(first, out=first)
    begin = np.empty(first[-1], np.uint32)
    own = np.empty(first[-1], np.uint32)
    # In a triangle a row meets just the items before it, so the range ends at its own posting.
    index = _Index(first, begin, own if layout.triangle else np.empty_like(own), own)
    if len(own):
        _sort_terms(part, layout, dense_from, is_dense, index)
    return index, np.flatnonzero(is_dense)


@inline
def _lower_bound(items: np.ndarray, low: np.int64, high: np.int64, item: int) -> np.int64:
    """The first posting in `low:high` of this item or a later one."""
    while low < high:
        middle = (low + high) >> 1
        is_before = items[middle] < item
        low = middle + 1 if is_before else low
        high = high if is_before else middle
    return low


@hot
def _sort_terms(
    part: Postings, layout: Layout, dense_from: float, is_dense: np.ndarray, index: _Index
) -> None:
    """One pass of a counting sort of the terms by row: count them if `index` is empty, and otherwise place them."""
    first_row = 0 if layout.square else layout.columns
    for feature in range(len(is_dense)):
        begin = part.first[feature]
        stop = part.first[feature + 1]
        if stop - begin < 2:
            continue
        end = stop if layout.square else _lower_bound(part.item, begin, stop, layout.columns)
        rows_from = begin if layout.square else end
        is_dense[feature] = (end - begin) * (stop - rows_from) >= dense_from
        if is_dense[feature] or end == begin:
            continue
        for own in range(np.uint64(rows_from + layout.triangle), np.uint64(stop)):
            row = np.uint64(part.item[own] - first_row + 1)
            if len(index.own):
                term = np.uint64(index.first[row])
                index.begin[term] = begin
                index.end[term] = end
                index.own[term] = own
                index.first[row] += 1
            else:
                index.first[row + np.uint64(1)] += 1


@hot
def _fill_dense(part: Postings, features: np.ndarray, dense: np.ndarray) -> None:
    """Write each of `features` into a row of `dense`, which has a column for each item."""
    for row, feature in enumerate(features):
        for k in range(part.first[feature], part.first[feature + 1]):
            dense[row, part.item[k]] = part.value[k]


@hot
def _add_terms(
    part: Postings, index: _Index, corner: tuple[int, int], is_partial: bool, values: np.ndarray
) -> None:
    """K[x, y] += φ(x) φ(y), for each feature of each row x and each column y in that feature's postings.

    `is_partial` says that the block has only some of the columns that its rows meet.
    """
    top, left = corner
    height, width = values.shape
    shift = np.uint64(left)
    last = np.uint64(len(index.own) - 1)
    for i in range(height):
        row = values[i]
        for term in range(np.uint64(index.first[top + i]), np.uint64(index.first[top + i + 1])):
            begin = np.int64(index.begin[term])
            end = np.int64(index.end[term])
            own = part.value[index.own[term]]
            soon = min(term + np.uint64(_PREFETCH_AHEAD), last)
            for k in range(index.begin[soon], min(index.end[soon], index.begin[soon] + 64) + 8, 8):
                prefetch(part.value, k)
                prefetch(part.item, k)
            if is_partial:
                begin = _lower_bound(part.item, begin, end, left)
                end = _lower_bound(part.item, begin, end, left + width)
            for k in range(np.uint64(begin), np.uint64(end)):
                row[part.item[k] - shift] += own * part.value[k]
