"""`train` fits a linear SVM for each class against the rest, all in the same passes over the data.

Each is LIBLINEAR's default: the squared hinge loss and a regularized bias, by dual coordinate descent (Hsieh et al.
2008). LIBLINEAR reads the data anew for each class. Here a class is a lane of a SIMD vector, so 16 cost as much as one.
"""

import numpy as np
from scipy import sparse

from rationalkernels.labeling.alignment import aligned_zeros
from rationalkernels.support.jit import jit_with
from rationalkernels.support.vectors import BYTES, add, load, multiply, spread, store

_LANES = BYTES // 4
_MOST_EPOCHS = 1000


def train(
    features: sparse.csr_array, classes: np.ndarray, C: float, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """The weights, with a row per feature, and the bias. Each has a column for each number up to the last of `classes`.

    It stops after an epoch in which no projected gradient exceeds `tolerance`.
    """
    rows = sparse.csr_array(sparse.hstack([features, np.ones((len(classes), 1))], "csr", np.float32))
    arrays = rows.indptr.astype(np.int64), rows.indices.astype(np.uint32), rows.data
    squares = rows.power(2).sum(axis=1)
    shuffler = np.random.default_rng(0)
    count = int(classes.max()) + 1
    parts = []
    for first in range(0, count, _LANES):
        weights = aligned_zeros((rows.shape[1], _LANES), np.float32)
        alpha = np.zeros((len(classes), min(_LANES, count - first)))
        room = np.zeros((2, _LANES), np.float32)
        for _ in range(_MOST_EPOCHS):
            order = shuffler.permutation(len(classes))
            if (
                _epoch(arrays, squares, classes - first, order, 1 / (2 * C), alpha, weights, room)
                <= tolerance
            ):
                break
        parts.append(weights[:, : alpha.shape[1]])
    joined = np.hstack(parts)
    return joined[:-1], joined[-1]


@jit_with(_nrt=False, fastmath={"contract"})
def _epoch(
    rows: tuple[np.ndarray, np.ndarray, np.ndarray],
    squares: np.ndarray,
    lanes: np.ndarray,
    order: np.ndarray,
    ridge: float,
    alpha: np.ndarray,
    weights: np.ndarray,
    room: np.ndarray,
) -> float:
    """α ← max(0, α − (y ⟨w, x⟩ − 1 + ridge · α) / (‖x‖² + ridge)) for each row x, where w = Σ α y x.

    y is 1 in the row's own of the `lanes`, and −1 in the others. Returns the largest projected gradient.
    """
    starts, columns, values = rows
    worst = 0.0
    for i in order:
        for lane in range(_LANES):
            room[0, lane] = 0
        total = load(room, 0)
        for at in range(starts[i], starts[i + 1]):
            total = add(total, multiply(spread(values, at), load(weights, columns[at])))
        store(room, 1, total)
        largest = 0.0
        for lane in range(alpha.shape[1]):
            sign = 1.0 if lane == lanes[i] else -1.0
            gradient = sign * room[1, lane] - 1 + ridge * alpha[i, lane]
            if gradient < 0 or alpha[i, lane] > 0:
                step = max(-alpha[i, lane], -gradient / (squares[i] + ridge))
                alpha[i, lane] += step
                room[0, lane] = sign * step
                largest = max(largest, abs(gradient))
        if largest:
            change = load(room, 0)
            for at in range(starts[i], starts[i + 1]):
                store(
                    weights,
                    columns[at],
                    add(load(weights, columns[at]), multiply(spread(values, at), change)),
                )
        worst = max(worst, largest)
    return worst
