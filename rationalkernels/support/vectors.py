"""SIMD vectors for compiled loops, where waiting for the compiler to vectorize a loop is not enough.

A vector is `BYTES` bytes of one number type, whatever the processor: LLVM splits it among the registers that there are.
`load`, `store` and `spread` move vectors, and the other operations work lane by lane. `is_set` reads a flag that
another thread sets. Uncompiled, a vector is a NumPy array, with the same values. `vector_code` has the compiled forms.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from rationalkernels.support.jit import intrinsic

F = TypeVar("F", bound=Callable[..., Any])

BYTES = 64


def _operation(function: F) -> F:
    """Make compiled code run the function's row of `vector_code.OPERATIONS` in place of a call of it."""

    def register() -> None:
        from rationalkernels.support import vector_code

        vector_code.register(function, BYTES)

    intrinsic(function, register, Path(__file__).with_name("vector_code.py"))
    return function


@_operation
def load(rows: np.ndarray, row: int) -> np.ndarray:
    """Return a row of a contiguous matrix whose rows have `BYTES` bytes."""
    return rows[row].copy()


@_operation
def store(rows: np.ndarray, row: int, vector: np.ndarray) -> None:
    """Overwrite a row of a contiguous matrix whose rows have `BYTES` bytes."""
    rows[row] = vector


@_operation
def spread(numbers: np.ndarray, index: int) -> np.ndarray:
    """Return a vector with the number `numbers.flat[index]` of a contiguous array in all its lanes."""
    return np.full(BYTES // numbers.itemsize, numbers.flat[index])


@_operation
def add(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return a + b. Signed integers stop at the ends of their range."""
    if a.dtype.kind == "i":
        limits = np.iinfo(a.dtype)
        return np.clip(a.astype(np.int64) + b, limits.min, limits.max).astype(a.dtype)
    with np.errstate(all="ignore"):
        return a + b


@_operation
def multiply(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return a × b, for floats. The processor may fuse it with the `add` that follows."""
    with np.errstate(all="ignore"):
        return a * b


@_operation
def minimum(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return a where a < b, and b elsewhere."""
    return np.where(a < b, a, b)


@_operation
def where_equal(a: np.ndarray, b: np.ndarray, then: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    """Return `then` where a = b, and `otherwise` elsewhere."""
    return np.where(a == b, then, otherwise)


@_operation
def where_less(a: np.ndarray, b: np.ndarray, then: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    """Return `then` where a < b, and `otherwise` elsewhere."""
    return np.where(a < b, then, otherwise)


@_operation
def mantissa_of(a: np.ndarray) -> np.ndarray:
    """Return the m in [1, 2) with a = m × 2ᵉ, for a normal float64 above 0. For 0 it is 1."""
    return np.where(a == 0, 1, 2 * np.frexp(a)[0])


@_operation
def exponent_of(a: np.ndarray) -> np.ndarray:
    """Return the e of `mantissa_of`, as a float64. For 0 it is −inf."""
    return np.where(a == 0, -np.inf, np.frexp(a)[1] - 1)


@_operation
def ratio_of_powers(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return 2^low / 2^high, for whole numbers low ≤ high in float64. It is 0 below 2⁻¹⁰²², and if low is −inf."""
    with np.errstate(all="ignore"):
        return np.where(low - high >= -1022, np.exp2(low - high), 0)


@_operation
def is_set(flag: np.ndarray) -> bool:
    """Return whether an array of one byte is not 0. The compiler may not keep the byte in a register."""
    return bool(flag[0])
