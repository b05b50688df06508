"""Centered alignment, the cosine of two centered kernel matrices, as a measure of how well a kernel suits some labels.

Cortes, Mohri and Rostamizadeh (2012), Algorithms for Learning Kernels Based on Centered Alignment. `alignment` is the
entry point.
"""

import numpy as np


def centered(matrix: np.ndarray) -> np.ndarray:
    """Return the kernel matrix of the same items with the mean of their features taken off."""
    result = matrix - matrix.mean(axis=0)
    result -= result.mean(axis=1, keepdims=True)
    return result


def class_matrix(classes: np.ndarray) -> np.ndarray:
    """Return the centered ideal kernel, which before centering is 1 for two items of one class and otherwise 0."""
    return centered((classes[:, None] == classes).astype(float))


def alignment(matrix: np.ndarray, target: np.ndarray) -> tuple[float, np.ndarray]:
    """Return a matrix's alignment with a centered target, and its derivative by each entry.

    Both are 0 if either matrix is constant.
    """
    own = centered(matrix)
    size = np.linalg.norm(own)
    norms = size * np.linalg.norm(target)
    if not norms:
        return 0.0, np.zeros_like(own)
    value = float(np.vdot(own, target) / norms)
    return value, target / norms - value / size**2 * own
