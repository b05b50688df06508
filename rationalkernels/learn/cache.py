"""`GramCache`: the kernel values that a search would otherwise compute again for each C, fold or trial.

Values are found by the kernel's definition and the items' contents, so any selection of known items is answered.
scikit-learn's searches call `square` and `block` with the whole kernel. `tune` changes one part of a kernel at a time,
and so caches the parts, through `wrapped`. A *part* is a largest piece of the kernel that has to read the items; the
operations above the parts only combine values.
"""

import hashlib
import itertools
import threading
import uuid
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.corpus import Corpus, concatenate
from rationalkernels.engines.gram import MAX_BLOCK, Gram, Layout, Problem, fill
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.operation import OnConverted
from rationalkernels.kernels.state import digest, identity
from rationalkernels.learn import similarity
from rationalkernels.support.jit import hot
from rationalkernels.support.memory import free_memory

_MAX_BYTES = 2e9
_Places = tuple[np.ndarray, np.ndarray]
"""Some of a table's rows, and some of its columns."""


class _Table(NamedTuple):
    """The values of one kernel. `rows` and `columns` give each item's place by its fingerprint."""

    rows: dict[bytes, int]
    columns: dict[bytes, int]
    values: np.ndarray
    """A matrix or, with one axis, the lower triangle of a symmetric one, row by row."""

    def places(self, rows: list[bytes], columns: list[bytes]) -> _Places | None:
        """Where these items are, or None unless all of them are known."""
        try:
            row_places = np.array([self.rows[each] for each in rows], np.int64)
            return row_places, np.array([self.columns[each] for each in columns], np.int64)
        except KeyError:
            return None

    def take(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        if self.values.ndim == 2:
            return self.values[np.ix_(rows, columns)]
        values = np.empty((len(rows), len(columns)))
        _gather(self.values, rows, columns, values)
        return values


@hot
def _gather(triangle: np.ndarray, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
    """K[i, j] = triangle[i (i + 1) / 2 + j], for j ≤ i."""
    for row in range(len(rows)):
        for column in range(len(columns)):
            i = max(rows[row], columns[column])
            j = min(rows[row], columns[column])
            values[row, column] = triangle[np.uint64((i * (i + 1) >> 1) + j)]


def _triangle_rows(matrix: np.ndarray) -> list[np.ndarray]:
    """The last rows of a square matrix, each cut off after the diagonal."""
    return [row[:end] for end, row in enumerate(matrix, matrix.shape[1] - len(matrix) + 1)]


class GramCache:
    """Kernel values, within `room` bytes: by default a quarter of the free memory, and at most 2 GB."""

    def __init__(self, room: float | None = None) -> None:
        self.token = uuid.uuid4().hex
        self._room = room
        self._tables: dict[str, list[_Table]] = {}
        self._items: dict[str, Corpus] = {}  # Those of each table that `square` grows.
        self._diagonals: dict[str, dict[bytes, float]] = {}
        self._lock = threading.Lock()

    def _limit(self) -> float:
        return min(_MAX_BYTES, free_memory() / 4) if self._room is None else self._room

    def _size(self) -> int:
        return sum(table.values.nbytes for tables in self._tables.values() for table in tables)

    def _forget(self, key: str) -> None:
        for kept in (self._tables, self._items, self._diagonals):
            kept.pop(key, None)

    def _find(self, key: str, rows: list[bytes], columns: list[bytes]) -> tuple[_Table, _Places] | None:
        for table in self._tables.get(key, ()):
            if places := table.places(rows, columns):
                return table, places
        return None

    def block(self, kernel: Kernel, rows: Corpus, columns: Corpus) -> np.ndarray | None:
        """What `similarity.values` gives, or None unless `square` has seen all these items."""
        found = self._find(_key(kernel), _fingerprints(rows), _fingerprints(columns))
        return None if found is None else found[0].take(*found[1])

    def square(self, kernel: Kernel, items: Corpus, jobs: int | None) -> np.ndarray:
        """What `similarity.values` gives for the items. Only new items' rows are computed, and old kernels give way."""
        key = _key(kernel)
        fingerprints = _fingerprints(items)
        with self._lock:
            (table,) = self._tables.pop(key, [_Table({}, {}, np.zeros(0))])
            known = self._items.pop(key, None)
            fresh = {each: item for item, each in enumerate(fingerprints) if each not in table.rows}
            room = self._limit() - 4 * (len(table.rows) + len(fresh)) ** 2
            if room < 0 and fresh:
                return similarity.values(kernel, items, None, jobs)
            while self._tables and self._size() > room:
                self._forget(next(iter(self._tables)))
            new = items[list(fresh.values())]
            both = new if known is None else concatenate([known, new])
            if fresh:
                below = similarity.values(kernel, new, None if known is None else both, jobs)
                places = table.rows | _numbered(list(fresh), len(table.rows))
                table = _Table(places, places, np.concatenate([table.values, *_triangle_rows(below)]))
                del below  # Free it before the result is made.
            self._tables[key] = [table]
            self._items[key] = both
        rows = np.array([table.rows[each] for each in fingerprints], np.int64)
        return table.take(rows, rows)

    def wrapped(self, kernel: Kernel) -> Kernel:
        """A kernel with the same values, whose parts answer from this cache."""
        if not kernel.only_combines:
            return _Cached(kernel, self)
        operands = {name: self.wrapped(operand) for name, operand in kernel.operands.items()}
        return type(kernel)(**kernel.get_params(deep=False) | operands)

    def keep_only(self, kernel: Kernel) -> None:
        """Forget all but the parts of this kernel, and their normalizations."""
        parts = list(_parts(kernel))
        parts += [part.normalized() for part in parts if not part.is_distance]
        for key in self._tables.keys() - set(map(_key, parts)):
            self._forget(key)

    def gram(self, part: Kernel, problem: Problem) -> Gram:
        """What `part.gram(problem)` gives. It is not kept if it has no room, or lies beyond the range of a float."""
        key = _key(part)
        layout = problem.layout
        fingerprints = _fingerprints(problem.items)
        rows = fingerprints[layout.first_row :]
        columns = fingerprints[: layout.columns]
        if not (found := self._find(key, rows, columns)):
            gram = part.gram(problem)
            if not 0 < 8 * layout.pairs <= self._limit() - self._size() or gram.logarithms():
                return gram
            self._diagonals.setdefault(key, {}).update(
                zip(fingerprints, gram.diagonal().tolist(), strict=True)
            )
            values = fill(gram, problem.options.jobs)
            del gram  # Its features may be larger than the matrix.
            values = np.concatenate(_triangle_rows(values)) if layout.triangle else values
            table = _Table(_numbered(rows), _numbered(columns), values)
            self._tables.setdefault(key, []).append(table)
            found = table, (np.arange(len(rows)), np.arange(len(columns)))
        table, places = found
        return _TableGram(
            layout, table, places, np.array([self._diagonals[key][each] for each in fingerprints])
        )


class _TableGram(Gram):
    def __init__(self, layout: Layout, table: _Table, places: _Places, diagonal: np.ndarray) -> None:
        self.layout = layout
        self.grain = (64, MAX_BLOCK[1])
        self._table = table
        self._rows, self._columns = places
        self._diagonal = diagonal

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        return self._table.take(self._rows[rows], self._columns[columns])

    def diagonal(self) -> np.ndarray:
        return self._diagonal


class _Cached(OnConverted):
    """A part whose matrices go through a cache."""

    def __init__(self, kernel: Kernel, cache: GramCache) -> None:
        self.kernel = kernel
        self.cache = cache

    def converted(self, items: Corpus) -> Corpus:
        return items

    @property
    def homogeneity(self) -> float | None:
        return self.kernel.homogeneity

    def normalized(self) -> Kernel:
        return _Cached(self.kernel.normalized(), self.cache)  # Its values are within the range of a float.

    def gram(self, problem: Problem) -> Gram:
        return self.cache.gram(self.kernel, problem)

    def __repr__(self) -> str:
        return repr(self.kernel)


def _parts(kernel: Kernel) -> Iterator[Kernel]:
    if kernel.only_combines:
        for operand in kernel.operands.values():
            yield from _parts(operand)
    else:
        yield kernel


def _key(kernel: Kernel) -> str:
    return digest(identity(kernel))


def _numbered(fingerprints: list[bytes], start: int = 0) -> dict[bytes, int]:
    return {each: place for place, each in enumerate(fingerprints, start)}


def _fingerprints(items: Corpus) -> list[bytes]:
    """Equal for equal items with equal fields, whatever their keys and the numbers of their symbols."""
    columns = [_own_fingerprints(items)]
    for name, field in sorted(items.fields.items()):
        columns.append([name.encode() + each for each in _own_fingerprints(field)])
    return list(map(b"".join, zip(*columns, strict=True)))


def _own_fingerprints(items: Corpus) -> list[bytes]:
    if items.vectors is not None:
        return [hashlib.sha256(vector.tobytes()).digest() for vector in items.vectors]
    graphs = items.graphs
    names = np.array([0, *(hash((name, items.symbols.numbered)) for name in items.symbols.names[1:])])
    states = np.column_stack([np.diff(graphs.first_arc), graphs.final])
    arcs = np.column_stack([names[graphs.label], graphs.target, graphs.cost.view(np.int64)])
    ends = zip(graphs.first_state.tolist(), graphs.first_arc[graphs.first_state].tolist(), strict=True)
    return [
        hashlib.sha256(states[state:last_state].tobytes() + arcs[arc:last_arc].tobytes()).digest()
        for (state, arc), (last_state, last_arc) in itertools.pairwise(ends)
    ]
