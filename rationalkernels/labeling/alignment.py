"""Arrays that begin at a cache line, for SIMD loops: a vector that straddles two lines takes twice as long to load."""

import math

import numpy as np

from rationalkernels.support.vectors import BYTES


def aligned_empty(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """As `np.empty`."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(size + BYTES, np.uint8)
    start = -memory.ctypes.data % BYTES
    return memory[start : start + size].view(dtype).reshape(shape)


def aligned_zeros(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """As `np.zeros`."""
    array = aligned_empty(shape, dtype)
    array.fill(0)
    return array
