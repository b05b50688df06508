"""`SharesCache`: lets the clones in a search share a `GramCache`, so that GridSearchCV computes a kernel only once.

A search clones the estimator once, and then clones that clone for each fit. The first clone owns the cache, and its
own clones refer to it weakly. So the values last just as long as the search, and an estimator that is fitted directly
keeps nothing. Each worker process has its own cache, for one search at a time.
"""

import weakref
from functools import lru_cache
from typing import Any, Self

from rationalkernels.learn.cache import GramCache


class CacheLink:
    """An estimator's link to a GramCache, as its owner or as a user."""

    def __init__(self, owned: GramCache | None = None, used: GramCache | None = None) -> None:
        self._owned = owned
        self._used = None if used is None else weakref.ref(used)

    @property
    def cache(self) -> GramCache | None:
        return self._used() if self._used else None

    def for_clone(self) -> "CacheLink":
        """The link for a clone: it uses this GramCache if there is one, and otherwise owns a new one."""
        cache = self._owned or self.cache
        return CacheLink(used=cache) if cache else CacheLink(owned=GramCache())

    def __reduce__(self) -> tuple[Any, ...]:
        return (_in_worker, (cache.token,)) if (cache := self.cache) else (CacheLink, ())


class SharesCache:
    """Gives an estimator `_share.cache`, the GramCache of the search that it is part of, or None."""

    _share = CacheLink()  # scikit-learn allows a clone no public attributes but its parameters.

    def link_memo(self, share: CacheLink) -> None:
        """Link this estimator to a search's GramCache. For use inside the package."""
        self._share = share

    def __sklearn_clone__(self) -> Self:
        clone = super().__sklearn_clone__()  # type: ignore[misc]
        clone.link_memo(self._share.for_clone())
        return clone


def _in_worker(token: str) -> CacheLink:
    return CacheLink(used=_workers_cache(token))


@lru_cache(maxsize=1)
def _workers_cache(token: str) -> GramCache:
    cache = GramCache()
    cache.token = token
    return cache
