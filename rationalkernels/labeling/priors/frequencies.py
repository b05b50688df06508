"""The prior "estimated": how often each token had each label. `frequency_trainer` counts `Frequencies`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rationalkernels.labeling.nodes import Nodes


class Frequencies(NamedTuple):
    """How often each distinct token had each label. Token i is `features[starts[i]:starts[i + 1]]`."""

    starts: np.ndarray
    features: np.ndarray
    counts: np.ndarray

    def probabilities(self, nodes: Nodes) -> np.ndarray:
        """P(y | x) for each node: (n(x, y) + P(y)) / (n(x) + 1). An unseen token gets the overall P(y)."""
        known: dict[bytes, np.ndarray] = {}
        for key, counts in zip(_keys(self.starts, self.features), self.counts, strict=True):
            known[key] = known.get(key, 0) + counts
        totals = self.counts.sum(axis=0) + 1
        shares = totals / totals.sum()
        keys = _keys(nodes.vectors.indptr, nodes.vectors.indices)
        table = np.array([known.get(key, 0) + shares for key in keys])
        table /= table.sum(axis=1, keepdims=True)
        return table[nodes.types]


def _keys(starts: np.ndarray, features: np.ndarray) -> list[bytes]:
    """The features of each token, as a dictionary key."""
    return [part.tobytes() for part in np.split(features.astype(np.int64), starts[1:-1])]


def frequency_trainer(nodes: Nodes, gold: np.ndarray, labels: int) -> Callable[[np.ndarray], Frequencies]:
    """A function from the indices of some structures to their counts. `gold` has each node's label."""

    def count(structures: np.ndarray) -> Frequencies:
        positions = nodes.positions(structures)
        vectors = nodes.vectors
        entries = np.ones(len(positions), np.int32), (nodes.types[positions], gold[positions])
        counts = sparse.coo_array(entries, shape=(vectors.shape[0], labels)).toarray()
        return Frequencies(vectors.indptr, vectors.indices, counts)

    return count
