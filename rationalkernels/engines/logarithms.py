"""Grams of the logarithms of values, on which normalizing works where the values leave the range of a float.

`Gram.logarithms` returns one of these. `combined_logarithms` implements it for an operation on values. The engines
build theirs from `logarithms_of`, `PatchedLogarithms` and `RescaledLogarithms`.
"""

from collections.abc import Callable, Iterator

import numpy as np

from rationalkernels.engines.gram import Gram

MODERATE = 660.0
"""A value whose logarithm is no farther from 0 has room to spare in a float."""


def are_moderate(logarithms: np.ndarray) -> bool:
    """Return whether floats hold all these values with room to spare. A value of 0 or less counts as held."""
    return bool((np.abs(logarithms[np.isfinite(logarithms)]) < MODERATE).all())


def _log(values: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(values)


class _Mapped(Gram):
    """A function of the values of other Grams, pair by pair."""

    def __init__(self, function: Callable[..., np.ndarray], parts: list[Gram]) -> None:
        self.layout = parts[0].layout
        self.grain = (min(part.grain[0] for part in parts), min(part.grain[1] for part in parts))
        self._function = function
        self._parts = parts

    def _apply(self, values: list[np.ndarray]) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self._function(*values)

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        return self._apply([part.block(rows, columns) for part in self._parts])

    def diagonal(self) -> np.ndarray:
        return self._apply([part.diagonal() for part in self._parts])


def logarithms_of(gram: Gram, as_cost: bool = False) -> Gram:
    """Return the logarithms of the weights that a Gram holds, or of those that its costs stand for."""
    return _Mapped(np.negative if as_cost else _log, [gram])


def combined_logarithms(combine: Callable[..., np.ndarray], parts: list[Gram]) -> Gram | None:
    """Implement `Gram.logarithms` for an operation on the values of `parts`.

    `combine` takes the logarithms of each part's values, leaves them unchanged, and returns those of the result.
    """
    own = [part.logarithms() for part in parts]
    result = _Mapped(combine, [logs or logarithms_of(part) for logs, part in zip(own, parts, strict=True)])
    return result if any(own) or not are_moderate(result.diagonal()) else None


class RescaledLogarithms(Gram):
    """The logarithms of `inner` after each item's weight is multiplied by exp(−cost), for its entry of `costs`."""

    def __init__(self, inner: Gram, costs: np.ndarray) -> None:
        self.layout = inner.layout
        self.grain = inner.grain
        self._inner = inner
        self._costs = costs

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        row_costs = self._costs[self.layout.row_items(rows), None]
        return self._inner.block(rows, columns) - row_costs - self._costs[columns]

    def diagonal(self) -> np.ndarray:
        return self._inner.diagonal() - 2 * self._costs


class PatchedLogarithms(Gram):
    """The logarithms of `quick`, but in the rows and columns of the extreme items those of the slower `exact`.

    `is_extreme` and `diagonal` have an entry for each item. `exact` is None if no item is extreme.
    """

    def __init__(self, quick: Gram, exact: Gram | None, is_extreme: np.ndarray, diagonal: np.ndarray) -> None:
        self.layout = quick.layout
        self.grain = exact.grain if exact and is_extreme.mean() > 0.1 else quick.grain
        self._quick = quick
        self._exact = exact
        self._is_extreme = is_extreme
        self._diagonal = diagonal

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        if not self._exact:
            return self._quick.block(rows, columns)
        extreme_rows = self._is_extreme[self.layout.row_items(rows)]
        extreme_columns = self._is_extreme[columns]
        if extreme_rows.all() or extreme_columns.all():
            return self._exact.block(rows, columns)
        logs = self._quick.block(rows, columns)
        for run in _runs(extreme_rows):
            logs[run] = self._exact.block(_shifted(run, rows.start), columns)
        for run in _runs(extreme_columns):
            logs[:, run] = self._exact.block(rows, _shifted(run, columns.start))
        return logs

    def diagonal(self) -> np.ndarray:
        return self._diagonal


def _runs(mask: np.ndarray) -> Iterator[slice]:
    """The stretches in which a mask is true."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return map(slice, edges[::2], edges[1::2])


def _shifted(run: slice, offset: int) -> slice:
    return slice(run.start + offset, run.stop + offset)
