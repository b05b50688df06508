"""`CRF`: a linear-chain CRF as a prior. CRFsuite trains it; its weights are then plain arrays."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pycrfsuite
from scipy import sparse

from rationalkernels.labeling.nodes import Nodes
from rationalkernels.support.jit import jit

_TRAINING = {"c1": 0.1, "c2": 0.1, "max_iterations": 40, "feature.possible_transitions": True}


class CRF(NamedTuple):
    places: np.ndarray
    """For each weight, its offset in the window, its feature and its label."""
    weights: np.ndarray
    bias: np.ndarray
    transitions: np.ndarray
    window: np.ndarray
    """The window's radius."""

    def probabilities(self, nodes: Nodes) -> np.ndarray:
        """Each node's marginals."""
        scores = np.tile(self.bias, (len(nodes), 1))
        for offset, types in enumerate(nodes.windows(int(self.window)).T):
            here = self.places[:, 0] == offset
            entries = self.weights[here], (self.places[here, 1], self.places[here, 2])
            weights = sparse.csr_array(entries, shape=(nodes.vectors.shape[1], len(self.bias)))
            scores += (nodes.vectors @ weights).toarray()[types]
        # The floor keeps some path possible, whatever the features' scale.
        potentials = np.exp(np.maximum(scores - scores.max(axis=1, keepdims=True), -200))
        return _marginals(potentials, np.exp(self.transitions), nodes.starts)


@jit
def _marginals(potentials: np.ndarray, transitions: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Forward-backward, rescaled at each node: f_t = (f_{t−1} A) ∘ e_t and b_t = A (e_{t+1} ∘ b_{t+1})."""
    labels = len(transitions)
    out, backward, ahead = np.empty(potentials.shape), np.empty(labels), np.empty(labels)
    for sequence in range(len(starts) - 1):
        first, stop = starts[sequence], starts[sequence + 1]
        for t in range(first, stop):
            for y in range(labels):
                arriving = 1.0 if t == first else _dot(out[t - 1], transitions[:, y])
                out[t, y] = arriving * potentials[t, y]
            _rescale(out[t])
        backward[:] = 1.0
        for t in range(stop - 1, first - 1, -1):
            for y in range(labels):
                out[t, y] *= backward[y]
                ahead[y] = potentials[t, y] * backward[y]
            _rescale(out[t])
            for y in range(labels):
                backward[y] = _dot(ahead, transitions.T[:, y])
            _rescale(backward)
    return out


@jit
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for y in range(len(a)):
        total += a[y] * b[y]
    return total


@jit
def _rescale(values: np.ndarray) -> None:
    total = values.sum()
    for y in range(len(values)):
        values[y] /= total


def trainer(nodes: Nodes, gold: np.ndarray, labels: int, window: int) -> Callable[[np.ndarray], CRF]:
    """A function from the numbers of some structures to the CRF trained on them.

    CRFsuite sees numbers for features and labels, so no text of the user's can upset its model dump.
    """
    vectors, span = nodes.vectors, 2 * window + 1
    features, values = (np.split(part, vectors.indptr[1:-1]) for part in (vectors.indices, vectors.data))
    described = [
        [
            dict(zip(map(b"%d".__mod__, (f.astype(int) * span + offset).tolist()), v.tolist(), strict=True))
            for offset in range(span)
        ]
        for f, v in zip(features, values, strict=True)
    ]

    def item(types: list[int]) -> dict[bytes, float]:
        attributes = {b"-1": 1.0}
        for offset, number in enumerate(types):
            attributes.update(described[number][offset])
        return attributes

    windows = nodes.windows(window)
    sequences = [
        (pycrfsuite.ItemSequence(list(map(item, windows[at].tolist()))), list(map(str, gold[at].tolist())))
        for at in nodes.spans()
    ]

    def train(structures: np.ndarray) -> CRF:
        crfsuite = pycrfsuite.Trainer("lbfgs", _TRAINING, verbose=False)
        for number in structures:
            crfsuite.append(*sequences[number])
        with tempfile.TemporaryDirectory() as folder:
            crfsuite.train(path := str(Path(folder, "crf")))
            tagger = pycrfsuite.Tagger()
            with tagger.open(path):
                return _arrays(tagger.info(), labels, span)

    return train


def _arrays(dump: "pycrfsuite._dumpparser.ParsedDump", labels: int, span: int) -> CRF:
    transitions = np.zeros((labels, labels))
    for (before, after), weight in dump.transitions.items():
        transitions[int(before), int(after)] = weight
    bias = np.full(labels, -30.0)  # For a label that these structures lack.
    bias[list(map(int, dump.labels))] = 0.0
    pairs = np.array([(int(a), int(y)) for a, y in dump.state_features], dtype=np.int64).reshape(-1, 2)
    weights = np.array(list(dump.state_features.values()), dtype=float)
    is_bias = pairs[:, 0] < 0
    bias[pairs[is_bias, 1]] = weights[is_bias]
    attribute, label = pairs[~is_bias].T
    places = np.column_stack([attribute % span, attribute // span, label]).astype(np.int32)
    return CRF(places, weights[~is_bias], bias, transitions, np.array(span // 2))
