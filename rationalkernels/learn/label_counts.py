"""How many labels an item has, learned beside the labels themselves.

Each label's SVM decides alone, so together they often give one label too many or too few. *Count problem* k is one more
SVM, which asks whether the item has more than k labels. Its score, times a small weight, is added to that of the label
that ranks k-th, counting from 0. The idea of predicting the number is that of Tang, Rajan and Narayanan (2009), Large
Scale Multi-Label Classification via MetaLabeler.

A matrix of *raw* scores has a column for each label, and then one for each count problem, if there are any.
"""

import numpy as np

WEIGHTS = (0.0, 0.1, 0.2, 0.3)
"""Those of the count problems' scores, among which held-out items choose."""


def with_counts(wanted: np.ndarray) -> np.ndarray:
    """The labels' wanted scores, and then the count problems', up to one that no item passes."""
    counts = (wanted > 0).sum(axis=1, keepdims=True)
    return np.hstack([wanted, np.where(counts > np.arange(counts.max() + 1), 1, -1).astype(wanted.dtype)])


def partners(raw: np.ndarray, labels: int) -> np.ndarray:
    """For each item and label, the column of its count problem. The last one serves all further ranks."""
    ranks = np.argsort(np.argsort(-raw[:, :labels], axis=1, kind="stable"), axis=1)
    return np.minimum(labels + ranks, raw.shape[1] - 1)


def combined(raw: np.ndarray, labels: int, weight: float = 1.0) -> np.ndarray:
    """The labels' scores, each with that of its count problem added. A model's are weighted already."""
    if raw.shape[1] == labels:
        return raw
    return raw[:, :labels] + weight * np.take_along_axis(raw, partners(raw, labels), axis=1)
