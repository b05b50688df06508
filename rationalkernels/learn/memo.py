"""Kernel values that the clones in a search share, so that GridSearchCV computes a kernel once for every C.

A search clones the estimator once, and then clones that clone for each fit. The first clone owns a `Memo`,
and its own clones refer to it weakly. So the values last just as long as the search, and an estimator that is
fitted directly keeps nothing. Each worker process has its own copy, for one search at a time.
"""

import hashlib
import json
import threading
import uuid
import weakref
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.state import identity
from rationalkernels.learn import similarity
from rationalkernels.support.memory import free_memory

_MAX_BYTES = 2e9


class _Known(NamedTuple):
    places: dict[bytes, int]
    """The row of each item, by its fingerprint."""
    items: Corpus
    matrix: np.ndarray


def _fingerprints(items: Corpus) -> list[bytes]:
    """Equal for equal lattices, whatever their keys and the numbers of their symbols."""
    names = np.array([hash((name, items.symbols.numbered)) for name in items.symbols.names[1:]], np.int64)
    names = np.append(0, names)
    prints = []
    for lattice in items:
        graph = lattice.graph
        parts = graph.first_arc, names[graph.label], graph.target, graph.cost, graph.final
        prints.append(hashlib.blake2b(b"".join(part.tobytes() for part in parts), digest_size=16).digest())
    return prints


class Memo:
    """For each kernel, the values between all the training items that it has met."""

    def __init__(self) -> None:
        self.token = uuid.uuid4().hex
        self._known: dict[str, _Known] = {}
        self._lock = threading.Lock()

    def square(self, kernel: Kernel, items: Corpus, jobs: int | None) -> np.ndarray:
        """The items' matrix. Only the rows of items not met before are computed."""
        key, prints = json.dumps(identity(kernel)), _fingerprints(items)
        with self._lock:
            old = self._known.pop(key, None) or _Known({}, items[:0], np.zeros((0, 0)))
            fresh = {each: item for item, each in enumerate(prints) if each not in old.places}
            room = min(_MAX_BYTES, free_memory() / 4) - 8 * (len(old.places) + len(fresh)) ** 2
            if room < 0 and fresh:
                return similarity.values(kernel, items, None, jobs)
            while self._known and sum(known.matrix.nbytes for known in self._known.values()) > room:
                del self._known[next(iter(self._known))]
            self._known[key] = known = _grown(old, kernel, items, fresh, jobs) if fresh else old
        rows = [known.places[each] for each in prints]
        return known.matrix[np.ix_(rows, rows)]

    def block(self, kernel: Kernel, rows: Corpus, columns: Corpus) -> np.ndarray | None:
        """None unless every value is known."""
        if known := self._known.get(json.dumps(identity(kernel))):
            sides = [[known.places.get(each, -1) for each in _fingerprints(side)] for side in (rows, columns)]
            if all(side and min(side) >= 0 for side in sides):
                return known.matrix[np.ix_(*sides)]
        return None


def _grown(old: _Known, kernel: Kernel, items: Corpus, fresh: dict[bytes, int], jobs: int | None) -> _Known:
    new = items[list(fresh.values())]
    places = old.places | {each: place for place, each in enumerate(fresh, len(old.places))}
    if not old.places:
        return _Known(places, new, similarity.values(kernel, new, None, jobs))
    both = old.items + new
    below = similarity.values(kernel, new, both, jobs)
    return _Known(places, both, np.block([[old.matrix, below[:, : len(old.places)].T], [below]]))


class Share:
    """An estimator's link to a Memo, as its owner or as a user."""

    def __init__(self, owned: Memo | None = None, used: Memo | None = None) -> None:
        self._owned, self._used = owned, None if used is None else weakref.ref(used)

    @property
    def memo(self) -> Memo | None:
        return self._used() if self._used else None

    def for_clone(self) -> "Share":
        memo = self._owned or self.memo
        return Share(used=memo) if memo else Share(owned=Memo())

    def __reduce__(self) -> tuple[Any, ...]:
        return (_in_worker, (memo.token,)) if (memo := self.memo) else (Share, ())


def _in_worker(token: str) -> Share:
    return Share(used=_workers_memo(token))


@lru_cache(maxsize=1)
def _workers_memo(token: str) -> Memo:
    memo = Memo()
    memo.token = token
    return memo
