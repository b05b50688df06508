"""`NeighborsTransformer`: items to the sparse graph of their nearest neighbours, as scikit-learn takes it."""

from numbers import Integral
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.graphs import offsets
from rationalkernels.kernels.base import Kernel
from rationalkernels.learn.transformers import ItemTransformer
from rationalkernels.search.index import Index
from rationalkernels.support.errors import RationalKernelsError, require_choice


class NeighborsTransformer(ItemTransformer):
    """Transform items to a sparse graph of their nearest training items, for metric="precomputed".

    It stands where scikit-learn's `KNeighborsTransformer` or `RadiusNeighborsTransformer` would, before a classifier or
    regressor by neighbours, DBSCAN, t-SNE, Isomap or LocalOutlierFactor.

    Parameters
    ----------
    kernel : Kernel or str, optional
        A distance, or any other kernel, whose `distance()` is then used. The default is a counter that suits the items,
        normalized.
    n_neighbors : int or None, default=5
        The neighbours of each item. With mode="distance" a row has one more, since a training item is its own nearest.
        None sets no limit but the radius.
    radius : float, optional
        The largest distance of a neighbour.
    mode : {"distance", "connectivity"}, default="distance"
        Whether an entry is the distance, or 1.
    tokens : {"words", "chars", "mixed"}, optional
        How plain strings are split, by default into words. A Corpus is already split.
    n_jobs : int, optional
        The number of cores, by default all.

    Attributes
    ----------
    kernel_ : Kernel
        The distance that was used.
    index_ : Index
        The training items.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> neighbors = rk.NeighborsTransformer("edit_distance()", n_neighbors=1).fit(["a", "a b", "c d e"])
    >>> graph = neighbors.transform(["a b c"])
    >>> graph.indices.tolist(), graph.data.tolist()
    ([1, 0], [1.0, 2.0])
    """

    def __init__(
        self,
        kernel: Kernel | str | None = None,
        *,
        n_neighbors: int | None = 5,
        radius: float | None = None,
        mode: str = "distance",
        tokens: str | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.kernel = kernel
        self.n_neighbors = n_neighbors
        self.radius = radius
        self.mode = mode
        self.tokens = tokens
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None) -> Self:
        """Index the training items."""
        require_choice("mode", self.mode, ("distance", "connectivity"))
        count = self.n_neighbors
        if not (self.radius is not None if count is None else isinstance(count, Integral) and count >= 1):
            raise RationalKernelsError(
                f"n_neighbors cannot be {count!r}. Give 1 or more, or None with a radius."
            )
        kernel, items = self._prepare(X)
        self.kernel_ = kernel.distance()
        self.index_ = Index(self.kernel_, items, tokens=self.tokens)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> sparse.csr_matrix:
        """Index the training items, and give their square graph."""
        self.fit(X)
        return self._graph(self.index_.items)

    def transform(self, X: Any) -> sparse.csr_matrix:
        """Give a row for each item, with a column for each training item. A row's entries are stored nearest first."""
        return self._graph(self._items(X))

    def _graph(self, queries: Corpus) -> sparse.csr_matrix:
        """A distance of 0 is stored. An item at an infinite distance is no neighbour."""
        has_distances = self.mode == "distance"
        top = None if self.n_neighbors is None else self.n_neighbors + has_distances
        found = self.index_.matches(queries, top, self.radius, self.n_jobs)
        query, item, distance = (part[found.value < np.inf] for part in found)
        first = offsets(np.bincount(query, minlength=len(queries)))
        entries = distance if has_distances else np.ones(len(item))
        return sparse.csr_matrix((entries, item, first), (len(queries), len(self.index_)))

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name each column by the key of its training item."""
        check_is_fitted(self)
        return np.array(self.index_.items.keys, object)
