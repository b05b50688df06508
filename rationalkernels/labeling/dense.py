"""The vectors that tokens bring, such as embeddings.

`is_vector` tells one from a list of categories, and `VectorTable` checks and gathers them into `Dense`.
`Standardization` standardizes them, so that they weigh alike against a token's other features whatever their source.
"""

import hashlib
from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from rationalkernels.support.errors import InputError

_ROWS_PER_STEP = 4096
_LARGEST = float(np.finfo(np.float32).max)


class Dense(NamedTuple):
    """Node n has the vector `matrix[rows[n]]`, in float32. Row 0 is zero: no vector, or beyond a structure's end."""

    rows: np.ndarray
    matrix: np.ndarray

    def keeping(self, needed: np.ndarray) -> "Dense":
        """A copy with only the `needed` rows of the matrix. The other nodes lose their vectors."""
        kept = np.union1d([0], needed)
        renumbered = np.zeros(len(self.matrix), np.int32)
        renumbered[kept] = np.arange(len(kept))
        return Dense(renumbered[self.rows], self.matrix[kept])


def is_vector(value: Any) -> bool:
    """Whether the value is an array of numbers, or a list or tuple with numbers and no strings."""
    if isinstance(value, list | tuple):
        kinds = set(map(type, value)) - {bool}
        return any(issubclass(kind, Real) for kind in kinds) and not any(issubclass(k, str) for k in kinds)
    return hasattr(value, "__array__") and np.ndim(value) > 0 and np.asarray(value).dtype.kind in "fiub"


def _joined(parts: Sequence[Any]) -> np.ndarray:
    """The parts end to end. Raises InputError unless each is a vector of finite numbers."""
    try:
        arrays = [np.asarray(part, float) for part in parts]
    except (TypeError, ValueError):
        raise InputError("its vector holds other things than numbers. Give a flat list of numbers.") from None
    for array in arrays:
        if array.ndim != 1 or not len(array):
            raise InputError(f"its vector has the shape {array.shape}. Give a flat list of numbers.")
    vector = np.concatenate(arrays)
    if not np.abs(vector).max() <= _LARGEST:
        raise InputError("its vector holds NaN or infinity. Give finite numbers, or no vector at all.")
    return vector


class VectorTable:
    """Numbers the distinct vectors from 1. All must be as long as the first, or as `length` if that is given."""

    def __init__(self, length: int | None = None) -> None:
        self.length = length
        self._example = "those in training have"
        self._numbers: dict[bytes, int] = {}
        self._parts: list[Sequence[Any]] = []

    def add(self, parts: Sequence[Any]) -> int:
        """The number of the vector that one token's `parts` make when they are joined."""
        vector = _joined(parts)
        if self.length is None:
            self.length = len(vector)
            self._example = "the earlier ones have"
        if not self.length:
            raise InputError("has a vector, but the labeler was trained without vectors. Leave it out.")
        if len(vector) != self.length:
            raise InputError(
                f"its vector has {len(vector)} number(s), but {self._example} {self.length}. "
                "Give all vectors the same length; a list of categories needs strings."
            )
        number = self._numbers.setdefault(
            hashlib.blake2b(vector.data, digest_size=16).digest(), len(self) + 1
        )
        if number > len(self):
            self._parts.append(parts)  # The caller's own arrays: copies would double the memory.
        return number

    def __len__(self) -> int:
        return len(self._parts)

    def matrix(self) -> np.ndarray:
        """A row for each number."""
        matrix = np.zeros((len(self) + 1, self.length or 0), np.float32)
        for row, parts in zip(matrix[1:], self._parts, strict=True):
            row[:] = np.concatenate(parts)
        return matrix

    def in_steps(self) -> Iterator[np.ndarray]:
        """The vectors from number 1 on, a few at a time and in float64: float32 loses small steps at a large offset."""
        for first in range(0, len(self), _ROWS_PER_STEP):
            yield np.array(
                [np.concatenate(parts) for parts in self._parts[first : first + _ROWS_PER_STEP]], float
            )


class Standardization(NamedTuple):
    """A vector x becomes (x − mean) · factor."""

    mean: np.ndarray
    factor: np.ndarray

    @classmethod
    def of(cls, vectors: VectorTable, weight: float | None) -> "Standardization":
        """Gives all dimensions the same variance, and vectors a mean squared length of `weight`.

        None leaves the vectors as they are.
        """
        origin = next(vectors.in_steps())[0]
        if weight is None:
            return cls(np.zeros(len(origin)), np.ones(len(origin)))
        mean = origin + sum((step - origin).sum(axis=0) for step in vectors.in_steps()) / len(vectors)
        variance = np.sum([np.square(step - mean).sum(axis=0) for step in vectors.in_steps()], axis=0) / len(
            vectors
        )
        # What varies by less than this is the rounding of a constant.
        varies = variance > np.square(1e-14 * mean)
        factor = np.zeros(len(mean))
        factor[varies] = np.sqrt(weight / (varies.sum() * variance[varies]))
        return cls(mean, factor)

    def apply(self, vectors: VectorTable, dense: Dense) -> None:
        """Overwrite the matrix that was made from these vectors with their standardized values."""
        for number, step in enumerate(vectors.in_steps()):
            dense.matrix[1 + number * _ROWS_PER_STEP :][: len(step)] = (step - self.mean) * self.factor
