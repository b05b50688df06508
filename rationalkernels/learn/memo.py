"""Kernel values that the clones in a search share, so that GridSearchCV computes a kernel once for every C.

A search clones the estimator once, and then clones that clone for each fit. The first clone owns a `Memo`,
and its own clones refer to it weakly. So the values last just as long as the search, and an estimator that is
fitted directly keeps nothing. Each worker process has its own copy, for one search at a time.
An estimator takes part by inheriting from `MemoMixin`.
"""

import hashlib
import json
import threading
import uuid
import weakref
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from rationalkernels.automata.corpus import Corpus, concatenate
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.state import identity
from rationalkernels.learn import similarity
from rationalkernels.support.memory import free_memory

_MAX_BYTES = 2e9


class _Values(NamedTuple):
    rows: dict[bytes, int]
    """The row of each item, by its fingerprint."""
    items: Corpus
    matrix: np.ndarray


def _fingerprints(items: Corpus) -> list[bytes]:
    """Equal for equal items with equal fields, whatever their keys and the numbers of their symbols."""
    columns = [_own_fingerprints(items)]
    for name, field in sorted(items.fields.items()):
        columns.append([name.encode() + each for each in _own_fingerprints(field)])
    return list(map(b"".join, zip(*columns, strict=True)))


def _own_fingerprints(items: Corpus) -> list[bytes]:
    if items.vectors is not None:
        return [hashlib.blake2b(vector.tobytes(), digest_size=16).digest() for vector in items.vectors]
    names = np.array([hash((name, items.symbols.numbered)) for name in items.symbols.names[1:]], np.int64)
    names = np.append(0, names)
    fingerprints = []
    for lattice in items:
        graph = lattice.graph
        parts = graph.first_arc, names[graph.label], graph.target, graph.cost, graph.final
        fingerprints.append(
            hashlib.blake2b(b"".join(part.tobytes() for part in parts), digest_size=16).digest()
        )
    return fingerprints


class Memo:
    """For each kernel, the values between all the training items that it has seen."""

    def __init__(self) -> None:
        self.token = uuid.uuid4().hex
        self._known: dict[str, _Values] = {}
        self._lock = threading.Lock()

    def square(self, kernel: Kernel, items: Corpus, jobs: int | None) -> np.ndarray:
        """The items' matrix. Only the rows of new items are computed."""
        key = json.dumps(identity(kernel))
        fingerprints = _fingerprints(items)
        with self._lock:
            old = self._known.pop(key, None) or _Values({}, items[:0], np.zeros((0, 0)))
            fresh = {each: item for item, each in enumerate(fingerprints) if each not in old.rows}
            room = min(_MAX_BYTES, free_memory() / 4) - 8 * (len(old.rows) + len(fresh)) ** 2
            if room < 0 and fresh:
                return similarity.values(kernel, items, None, jobs)
            while self._known and sum(known.matrix.nbytes for known in self._known.values()) > room:
                del self._known[next(iter(self._known))]
            self._known[key] = known = _grown(old, kernel, items, fresh, jobs) if fresh else old
        rows = [known.rows[each] for each in fingerprints]
        return known.matrix[np.ix_(rows, rows)]

    def block(self, kernel: Kernel, rows: Corpus, columns: Corpus) -> np.ndarray | None:
        """The values between two sets of items, or None unless all of them are known."""
        if known := self._known.get(json.dumps(identity(kernel))):
            sides = [[known.rows.get(each, -1) for each in _fingerprints(side)] for side in (rows, columns)]
            if all(side and min(side) >= 0 for side in sides):
                return known.matrix[np.ix_(*sides)]
        return None


def _grown(old: _Values, kernel: Kernel, items: Corpus, fresh: dict[bytes, int], jobs: int | None) -> _Values:
    new = items[list(fresh.values())]
    rows = old.rows | {each: place for place, each in enumerate(fresh, len(old.rows))}
    if not old.rows:
        return _Values(rows, new, similarity.values(kernel, new, None, jobs))
    both = concatenate([old.items, new])
    below = similarity.values(kernel, new, both, jobs)
    return _Values(rows, both, np.block([[old.matrix, below[:, : len(old.rows)].T], [below]]))


class Share:
    """An estimator's link to a Memo, as its owner or as a user."""

    def __init__(self, owned: Memo | None = None, used: Memo | None = None) -> None:
        self._owned = owned
        self._used = None if used is None else weakref.ref(used)

    @property
    def memo(self) -> Memo | None:
        return self._used() if self._used else None

    def for_clone(self) -> "Share":
        """The link for a clone: it uses this Memo if there is one, and otherwise owns a new one."""
        memo = self._owned or self.memo
        return Share(used=memo) if memo else Share(owned=Memo())

    def __reduce__(self) -> tuple[Any, ...]:
        return (_in_worker, (memo.token,)) if (memo := self.memo) else (Share, ())


class MemoMixin:
    """Gives an estimator `_share.memo`, the Memo of the search that it is part of, or None."""

    _share = Share()  # scikit-learn allows a clone no public attributes but its parameters.

    def link_memo(self, share: Share) -> None:
        """Link this estimator to a search's Memo. For use inside the package."""
        self._share = share

    def __sklearn_clone__(self) -> Self:
        clone = super().__sklearn_clone__()  # type: ignore[misc]
        clone.link_memo(self._share.for_clone())
        return clone


def _in_worker(token: str) -> Share:
    return Share(used=_workers_memo(token))


@lru_cache(maxsize=1)
def _workers_memo(token: str) -> Memo:
    memo = Memo()
    memo.token = token
    return memo
