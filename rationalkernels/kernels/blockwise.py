"""`BlockwiseGram`: presents a kernel's `compute` and `compute_diag` as the `Gram` that the engines fill."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rationalkernels.automata.corpus import Corpus, place
from rationalkernels.engines.gram import Gram, Problem
from rationalkernels.support.errors import RationalKernelsError


class BlockwiseGram(Gram):
    """Asks the methods of the class `name` for each block of the matrix, and checks the answer."""

    def __init__(
        self, name: str, compute: Callable[..., Any], compute_diag: Callable[..., Any], problem: Problem
    ) -> None:
        self.layout = problem.layout
        self.grain = (64, 256)
        self._name = name
        self._compute = compute
        self._compute_diag = compute_diag
        self._items = problem.items

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        X = self._items[self.layout.row_items(rows)]
        Y = self._items[columns]
        return checked_values(self._compute(X, Y), f"{self._name}.compute", X, Y)

    def diagonal(self) -> np.ndarray:
        if not len(self._items):
            return np.zeros(0)
        return checked_values(self._compute_diag(self._items), f"{self._name}.compute_diag", self._items)


def checked_values(result: Any, method: str, *axes: Corpus) -> np.ndarray:
    """Copy what `method` returned into a float64 array, which must have an axis for each corpus and no NaN."""
    shape = tuple(map(len, axes))
    try:
        values = np.asarray(result.toarray() if hasattr(result, "toarray") else result)
    except ValueError:  # The rows differ in length.
        values = np.asarray(None)
    if values.dtype.kind not in "biuf":
        raise RationalKernelsError(
            f"{method} returned {result!r:.60}. Return an array of real numbers, of shape {shape}."
        )
    if values.shape != shape:
        raise RationalKernelsError(f"{method} returned the shape {values.shape}. Return the shape {shape}.")
    if np.isnan(values).any():
        position = np.argwhere(np.isnan(values))[0]
        items = " with ".join(place(axis, item) for axis, item in zip(axes, position, strict=True))
        raise RationalKernelsError(f"{method} returned NaN for {items}. Return a number for every item.")
    return np.array(values, np.float64, order="C")
