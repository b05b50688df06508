"""The prior "crf": the marginals of a linear-chain conditional random field.

`crf_trainer` trains one with CRFsuite. `CRF` holds its weights as plain arrays, and computes the marginals.
"""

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
_BIAS = b"-1"
"""The attribute that every token has. The others are numbered from 0."""


class CRF(NamedTuple):
    """The weights of a linear-chain CRF over a window of tokens."""

    places: np.ndarray
    """For each weight, its offset in the window, its feature and its label."""
    weights: np.ndarray
    bias: np.ndarray
    transitions: np.ndarray
    window: np.ndarray
    """The window's radius."""

    def probabilities(self, nodes: Nodes) -> np.ndarray:
        """The marginals, with a row for each node and a column for each label."""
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
    out = np.empty(potentials.shape)
    backward = np.empty(labels)
    ahead = np.empty(labels)
    for sequence in range(len(starts) - 1):
        first = starts[sequence]
        stop = starts[sequence + 1]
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


def crf_trainer(nodes: Nodes, gold: np.ndarray, labels: int, window: int) -> Callable[[np.ndarray], CRF]:
    """A function from the indices of some structures to the CRF trained on them. `gold` has each node's label.

    CRFsuite sees numbers for features and labels, so no text of the user's can upset its model dump.
    """
    width = 2 * window + 1
    attributes = _attributes_by_type(nodes.vectors, width)

    def item(types: list[int]) -> dict[bytes, float]:
        merged = {_BIAS: 1.0}
        for offset, token_type in enumerate(types):
            merged.update(attributes[token_type][offset])
        return merged

    windows = nodes.windows(window)
    sequences = []
    for span in nodes.spans():
        items = pycrfsuite.ItemSequence(list(map(item, windows[span].tolist())))
        sequences.append((items, list(map(str, gold[span].tolist()))))

    def train(structures: np.ndarray) -> CRF:
        crfsuite = pycrfsuite.Trainer("lbfgs", _TRAINING, verbose=False)
        for number in structures:
            crfsuite.append(*sequences[number])
        with tempfile.TemporaryDirectory() as folder:
            path = str(Path(folder, "crf"))
            crfsuite.train(path)
            tagger = pycrfsuite.Tagger()
            with tagger.open(path):
                return _weights_of(tagger, labels, width)

    return train


def _attributes_by_type(vectors: sparse.csr_array, width: int) -> list[list[dict[bytes, float]]]:
    """CRFsuite's attributes for each token type at each offset, named by feature · width + offset."""
    feature_rows = np.split(vectors.indices.astype(int), vectors.indptr[1:-1])
    value_rows = np.split(vectors.data, vectors.indptr[1:-1])
    attributes = []
    for features, values in zip(feature_rows, value_rows, strict=True):
        by_offset = []
        for offset in range(width):
            names = [b"%d" % number for number in (features * width + offset).tolist()]
            by_offset.append(dict(zip(names, values.tolist(), strict=True)))
        attributes.append(by_offset)
    return attributes


def _weights_of(tagger: pycrfsuite.Tagger, labels: int, width: int) -> CRF:
    """Copy the weights out of an open tagger."""
    dump = tagger.info()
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
    places = np.column_stack([attribute % width, attribute // width, label]).astype(np.int32)
    return CRF(places, weights[~is_bias], bias, transitions, np.array(width // 2))
