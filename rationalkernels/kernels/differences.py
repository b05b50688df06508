"""`index_for_mutants`: an index for batches of items that are nearly the same as the first, as its mutants are.

A substitution changes the counts of a few features, and only their postings are walked. Normalizing changes every
feature's value, so it is left to the operations' own indexes, which apply it to the kernel's values.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.engines.budget import TooManyFeatures
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.feature_matrix import SparseRows
from rationalkernels.kernels.index import ColumnIndex, InvertedIndex, dense_product
from rationalkernels.kernels.operation import index_of
from rationalkernels.support.jit import jit


def index_for_mutants(kernel: Kernel, columns: Corpus) -> ColumnIndex | None:
    """The index, or None if some part of the kernel has no features."""
    index = index_of(kernel, columns, _invert)
    return index if index and not index.recomputes else None


def _invert(kernel: Kernel, columns: Corpus) -> Any:
    if kernel.has_features and not kernel.only_combines and kernel.unnormalized is kernel:
        with suppress(TooManyFeatures):
            return _NearFirst(InvertedIndex.of(kernel, columns))
    return None


class _NearFirst(ColumnIndex):
    recomputes = False

    def __init__(self, inner: InvertedIndex) -> None:
        self._inner = inner
        self.diagonal = inner.diagonal

    def values(self, items: Corpus) -> tuple[np.ndarray, np.ndarray]:
        rows = self._inner.known.rows(items)
        *differences, squares = _less_first(rows, len(self._inner.names))
        values = dense_product(SparseRows(*differences), self._inner.postings, len(self.diagonal))
        values[1:] += values[0]
        return values, squares


@jit
def _less_first(rows: SparseRows, known: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The first row and each other less it, in the `known` columns and with no zeros; and each row's own square."""
    count = len(rows.first) - 1
    first = np.zeros(count + 1, np.int64)
    column = np.empty(len(rows.column) + count * rows.first[1], np.uint32)
    value = np.empty(len(column))
    squares = np.zeros(count)
    difference = np.zeros(known)
    size = 0
    for row in range(count):
        subtracted = range(rows.first[1] if row else 0)
        own = range(rows.first[row], rows.first[row + 1])
        for k in own:
            squares[row] += rows.value[k] ** 2
        for sign, entries in ((1, own), (-1, subtracted)):
            for k in entries:
                if rows.column[k] < known:
                    difference[rows.column[k]] += sign * rows.value[k]
        for entries in (own, subtracted):
            for k in entries:
                if rows.column[k] < known and difference[rows.column[k]]:
                    column[size] = rows.column[k]
                    value[size] = difference[rows.column[k]]
                    difference[rows.column[k]] = 0
                    size += 1
        first[row + 1] = size
    return first, column[:size], value[:size], squares
