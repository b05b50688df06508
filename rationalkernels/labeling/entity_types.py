"""`EntityTyper` is the entity-type classifier: it rescores the type of each entity, from the entity as a whole.

The kernel compares two windows offset by offset, so a word counts only at the place where training saw it. Most
of its errors have the right boundaries and the wrong type. Once the boundaries are known, a linear SVM can see
the entity's words as a bag, the words before and after it however long it is, and the topic of its sentence.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from sklearn.preprocessing import normalize

from rationalkernels.labeling import one_vs_rest
from rationalkernels.labeling.nodes import Nodes
from rationalkernels.labeling.tags import Tags, entities

# The weights and the cost were chosen on the CoNLL-2002 development file, esp.testa.
_AROUND_FIRST = (([0], 0.7), ([-1], 0.7), ([-2], 0.4), ([-4, -3, -2, -1], 0.4))
_AROUND_LAST = (([0], 0.5), ([1], 0.5), ([2], 0.25), ([1, 2, 3, 4], 0.3))
"""Each bag of tokens beside the entity's own, as offsets from its first or last token, and the bag's weight."""
_REACH = 20
"""The topic is the set of all features within this many tokens of the entity's first."""
_TOPIC_WEIGHT = 1.3
_VECTOR_WEIGHT = 1.5
_C = 0.5
_TOLERANCE = 0.1


class Spans(NamedTuple):
    """The first and the last node of each entity, and the index of its type among `Tags.types`."""

    first: np.ndarray
    last: np.ndarray
    types: np.ndarray

    @classmethod
    def of(cls, nodes: Nodes, path: np.ndarray, labels: Sequence[str], tags: Tags) -> "Spans":
        """The entities that `path`, an index into `labels` for each node, marks."""
        tagged = [tags.of[labels[number]] for number in path.tolist()]
        index_of = {name: index for index, name in enumerate(tags.types)}
        found = [
            (span.start + entity.first, span.start + entity.last, index_of[entity.type])
            for span in nodes.spans()
            for entity in entities(tagged[span])
        ]
        return cls(*np.array(found, dtype=np.int64).reshape(-1, 3).T)

    def members(self) -> tuple[np.ndarray, np.ndarray]:
        """The nodes of all the entities, and the index of the entity that each belongs to."""
        lengths = self.last + 1 - self.first
        owners = np.repeat(np.arange(len(lengths)), lengths)
        return np.arange(len(owners)) + (self.first - np.cumsum(lengths) + lengths)[owners], owners


def _counts(owners: np.ndarray, items: np.ndarray, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(items), np.float32), (owners, items)), shape=shape)


def _topic(nodes: Nodes, spans: Spans) -> sparse.csr_array:
    """For each entity, the sum of the features of the nodes of its structure that are within reach."""
    structures = np.searchsorted(nodes.starts, spans.first, side="right") - 1
    first = np.maximum(spans.first - _REACH, nodes.starts[structures])
    last = np.minimum(spans.first + _REACH, nodes.starts[structures + 1] - 1)
    members, owners = Spans(first, last, spans.types).members()
    return _counts(owners, nodes.types[members], (len(first), nodes.vectors.shape[0])) @ nodes.vectors


def _describe(nodes: Nodes, spans: Spans, feature_count: int) -> sparse.csr_array:
    """A row for each entity: the bags' features side by side, each bag of unit length before it is weighted."""
    count = len(spans.first)
    shape = (count, nodes.vectors.shape[0])
    members, owners = spans.members()
    bags = [(_counts(owners, nodes.types[members], shape), 1.0)]
    padded, begins = nodes.padded(_REACH)
    for ends, around in ((spans.first, _AROUND_FIRST), (spans.last, _AROUND_LAST)):
        for offsets, weight in around:
            types = padded[begins[ends, None] + _REACH + offsets]
            bags.append((_counts(np.repeat(np.arange(count), len(offsets)), types.ravel(), shape), weight))
    # Features that training never saw count in a bag's length, and are then dropped.
    parts = [weight * normalize(bag @ nodes.vectors)[:, :feature_count] for bag, weight in bags]
    topic = _topic(nodes, spans)[:, :feature_count]
    parts.append(_TOPIC_WEIGHT * normalize(topic.sign()))
    if nodes.dense is not None:
        rows, matrix = nodes.dense
        sums = _counts(owners, rows[members], (count, len(matrix))) @ matrix
        parts.append(sparse.csr_array(_VECTOR_WEIGHT * normalize(sums)))
    return sparse.csr_array(sparse.hstack(parts, format="csr"))


class EntityTyper(NamedTuple):
    """A linear classifier over the `columns` of the entities' features that training saw, with a score per type."""

    feature_count: np.ndarray
    """How many features the training tokens had."""
    columns: np.ndarray
    weights: np.ndarray
    bias: np.ndarray

    @classmethod
    def trained(cls, nodes: Nodes, spans: Spans, tags: Tags, weight: float) -> "EntityTyper | None":
        """Learn from the true entities, and scale the scores by `weight`. None if they are all of one type."""
        seen, classes = np.unique(spans.types, return_inverse=True)
        if len(seen) < 2:
            return None
        feature_count = nodes.vectors.shape[1]
        described = _describe(nodes, spans, feature_count)
        columns = np.flatnonzero(np.bincount(described.indices))
        own_weights, own_bias = one_vs_rest.train(described[:, columns], classes, _C, _TOLERANCE)
        weights = np.zeros((len(columns), len(tags.types)), np.float32)
        weights[:, seen] = weight * own_weights
        bias = np.full(len(tags.types), -float(weight))
        bias[seen] = weight * own_bias
        return cls(np.array(feature_count), columns, weights, bias)

    def fits(self, feature_count: int, vector_length: int, type_count: int) -> bool:
        """Whether the arrays have the shapes for such data, as those of a damaged file may not."""
        width = (2 + len(_AROUND_FIRST) + len(_AROUND_LAST)) * feature_count + vector_length
        return (
            self.feature_count.tolist() == feature_count
            and self.weights.shape == (len(self.columns), type_count)
            and self.bias.shape == (type_count,)
            and bool(((self.columns >= 0) & (self.columns < width)).all())
        )

    def offsets(self, nodes: Nodes, spans: Spans, labels: Sequence[str], tags: Tags) -> np.ndarray:
        """What to add to the score of each node (rows) for each label (columns), given the entities found.

        Each node of an entity of n nodes gets a type's score over √n, less that of the best type.
        """
        offsets = np.zeros((len(nodes), len(labels)))
        if not len(spans.first):
            return offsets
        described = _describe(nodes, spans, int(self.feature_count))
        scores = described[:, self.columns] @ self.weights + self.bias
        scores -= scores.max(axis=1, keepdims=True)
        scores /= np.sqrt(spans.last + 1 - spans.first)[:, None]
        has_type = np.equal.outer(tags.types, [tags.of[label].type for label in labels])
        members, owners = spans.members()
        offsets[members] = (scores @ has_type)[owners]
        return offsets
