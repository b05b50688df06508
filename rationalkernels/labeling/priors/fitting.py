"""P(y | x) for each node: `fit` learns a prior and cross-fits it, `probabilities` applies it to new data."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from rationalkernels.formats.treebanks.structure import Structure
from rationalkernels.labeling.nodes import Nodes
from rationalkernels.labeling.priors import crf
from rationalkernels.support.errors import InputError, RationalKernelsError, first_few
from rationalkernels.support.threads import Progress

PRIORS = ("auto", "uniform", "estimated", "crf", "given")
FOLDS = 3


class Frequencies(NamedTuple):
    """How often each distinct token had each label. Token i is `features[starts[i]:starts[i + 1]]`."""

    starts: np.ndarray
    features: np.ndarray
    counts: np.ndarray

    def probabilities(self, nodes: Nodes) -> np.ndarray:
        """(n(x, y) + P(y)) / (n(x) + 1), so that an unseen token gets the labels' overall shares P(y)."""
        known: dict[bytes, np.ndarray] = {}
        for key, counts in zip(_keys(self.starts, self.features), self.counts, strict=True):
            known[key] = known.get(key, 0) + counts
        totals = self.counts.sum(axis=0) + 1
        shares = totals / totals.sum()
        table = np.array(
            [known.get(key, 0) + shares for key in _keys(nodes.vectors.indptr, nodes.vectors.indices)]
        )
        return (table / table.sum(axis=1, keepdims=True))[nodes.types]


def _keys(starts: np.ndarray, features: np.ndarray) -> list[bytes]:
    return [part.tobytes() for part in np.split(features.astype(np.int64), starts[1:-1])]


Learned = Frequencies | crf.CRF
LEARNED: dict[str, type[Learned]] = {"estimated": Frequencies, "crf": crf.CRF}


def _counter(nodes: Nodes, gold: np.ndarray, labels: int) -> Callable[[np.ndarray], Frequencies]:
    def count(structures: np.ndarray) -> Frequencies:
        at, vectors = nodes.positions(structures), nodes.vectors
        entries = np.ones(len(at), np.int32), (nodes.types[at], gold[at])
        counts = sparse.coo_array(entries, shape=(vectors.shape[0], labels)).toarray()
        return Frequencies(vectors.indptr, vectors.indices, counts)

    return count


def fit(
    kind: str, nodes: Nodes, gold: np.ndarray, labels: int, window: int, progress: Progress
) -> tuple[Learned, np.ndarray]:
    """The prior learned from all the data, and each node's probabilities under one that never saw its fold.

    A prior is too sure of its own training data, and the learner would trust it too much. Folds are
    consecutive, since neighbouring sentences share names that new text will not.
    """
    train = crf.trainer(nodes, gold, labels, window) if kind == "crf" else _counter(nodes, gold, labels)
    everything = np.arange(len(nodes.starts) - 1)
    table = np.full((len(nodes), labels), 1 / labels)
    for done, held_out in enumerate(np.array_split(everything, FOLDS), start=1):
        if 0 < len(held_out) < len(everything):
            prior = train(np.setdiff1d(everything, held_out))
            table[nodes.positions(held_out)] = prior.probabilities(nodes.take(held_out))
        progress(done, FOLDS + 1)
    return train(everything), table


def probabilities(structures: Sequence[Structure], labels: Sequence[Any], given: bool) -> np.ndarray:
    """The structures' own tables if `given`, else the uniform prior."""
    if not given:
        return np.full((sum(map(len, structures)), len(labels)), 1 / len(labels))
    return np.vstack([np.empty((0, len(labels))), *(_table(structure, labels) for structure in structures)])


def _table(structure: Structure, labels: Sequence[Any]) -> np.ndarray:
    name = structure.source
    if structure.prior is None:
        raise RationalKernelsError(
            f"{name}: has no prior, which prior='given' needs. Give Structure(…, prior=…)."
        )
    rows = []
    for number, row in enumerate(structure.prior):
        if isinstance(row, Mapping):
            if unknown := [label for label, p in row.items() if p and label not in labels]:
                raise InputError(
                    f"{name}: the prior names {first_few(unknown)}, but the training labels do not."
                )
            row = [row.get(label, 0.0) for label in labels]
        try:
            values = np.asarray(row, dtype=float)
        except (TypeError, ValueError):
            values = np.empty(0)
        if values.shape != (len(labels),) or not (values.min() >= 0 and abs(values.sum() - 1) < 1e-3):
            raise InputError(
                f"{name}: the prior of token {number} is no distribution. Give {len(labels)} probabilities "
                f"that sum to 1, for {first_few(labels)}."
            )
        rows.append(values)
    return np.array(rows).reshape(-1, len(labels))
