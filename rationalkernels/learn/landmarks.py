"""`Nystroem`: dense features for any kernel, from each item's values against a sample of the items, the landmarks.

With W = U Λ Uᵀ the landmarks' own matrix, an item whose values against them are k gets the features k U Λ^(−½)
(Williams and Seeger 2001, Using the Nyström Method to Speed Up Kernel Machines). Their inner products are exact where
either item is a landmark, and approximate elsewhere.
"""

from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.kernels.base import Kernel
from rationalkernels.learn import similarity
from rationalkernels.support.errors import LimitError, RationalKernelsError, size_text
from rationalkernels.support.memory import free_memory
from rationalkernels.support.threads import Progress

_VALUES_AT_ONCE = 3e7
_MOST_ITEMS_AT_ONCE = 10_000


def check_count(landmarks: Any) -> None:
    """Raise RationalKernelsError unless this is a number of landmarks."""
    if not isinstance(landmarks, Integral) or isinstance(landmarks, bool) or int(landmarks) < 1:
        raise RationalKernelsError(
            f"landmarks cannot be {landmarks!r}. Give a number of items, such as 3000."
        )


class Nystroem(NamedTuple):
    """The map from an item x to its features, K(x, landmarks) @ projection."""

    kernel: Kernel
    landmarks: Corpus
    projection: np.ndarray

    @classmethod
    def of(cls, kernel: Kernel, landmarks: Corpus, repair: str | None, jobs: int | None) -> Self:
        """Make the map. Negative eigenvalues are dropped, unless `repair` is "flip" or "square"."""
        from scipy import linalg

        _require_memory(40 * len(landmarks) ** 2, f"the matrix of {len(landmarks):,} landmarks")
        if repair == "square":
            return cls(kernel, landmarks, np.eye(len(landmarks)))
        matrix = similarity.values(kernel, landmarks, None, jobs)
        similarity.require_moderate(kernel, matrix)
        spectrum, vectors = linalg.eigh(matrix, driver="evd", overwrite_a=True)
        sizes = np.abs(spectrum) if repair == "flip" else spectrum
        kept = np.flatnonzero(sizes > 1e-9 * np.abs(spectrum).max())[::-1]
        # An indefinite matrix has eigenvalues near 0 by chance, and dividing by those would drown the rest in noise.
        shift = 0 if kernel.is_positive_definite else max(-spectrum[0], 0)
        return cls(kernel, landmarks, vectors[:, kept] / np.sqrt(sizes[kept] + shift))

    def features(
        self, items: Corpus, jobs: int | None, progress: Progress | None = None, precision: type = np.float64
    ) -> np.ndarray:
        """Map the items, in batches, so that only the result grows with their number."""
        projection: np.ndarray = self.projection.astype(precision, copy=False)
        size = len(items) * projection[0].nbytes
        _require_memory(size, f"the features of {len(items):,} items on {len(self.landmarks):,} landmarks")
        result: np.ndarray = np.empty((len(items), projection.shape[1]), precision)
        step = int(np.clip(_VALUES_AT_ONCE / len(self.landmarks), 1, _MOST_ITEMS_AT_ONCE))
        for start in range(0, len(items), step):
            values = similarity.values(self.kernel, items[start : start + step], self.landmarks, jobs)
            similarity.require_moderate(self.kernel, values)
            np.matmul(values.astype(precision, copy=False), projection, out=result[start : start + step])
            if progress:
                progress(start + len(values), len(items))
        return result


def _require_memory(size: int, what: str) -> None:
    if size > 1e8 and size > 0.9 * (free := free_memory()):
        raise LimitError(
            f"{what} would take {size_text(size)}, and {size_text(free)} of memory is free. Use fewer landmarks."
        )
