"""Restores the items' total weights, which the planner divides out before an engine runs.

`RescaledGram` does so for a Gram matrix, and `total_weights` gives the factors for feature counts. Both warn of
underflow and refuse overflow. Throughout, `totals` holds each item's total weight as a cost, −ln w.
"""

import numpy as np

from rationalkernels.automata.corpus import Corpus, place
from rationalkernels.engines.gram import Gram
from rationalkernels.grammar.semirings import Semiring
from rationalkernels.support.errors import LimitError, first_few, warn

_LARGEST_COST = 340.0  # Twice this is still within the range of a float.


def _warn_of_underflow(totals: np.ndarray, items: Corpus) -> None:
    faint = np.flatnonzero(totals > _LARGEST_COST)
    if len(faint):
        warn(
            f"the paths of {first_few([items.keys[item] for item in faint])} weigh so little (a cost of "
            f"{totals[faint[0]]:,.0f}) that values underflow to 0. Use --weights posterior, or normalize the kernel."
        )


def _overflow(where: str) -> LimitError:
    return LimitError(
        f"the value for {where} overflows a float. Use --weights posterior if the items' weights are large, "
        'and psi="log" for the logarithm of a large sum.'
    )


def total_weights(totals: np.ndarray, items: Corpus) -> np.ndarray:
    """Return each item's total weight. Raises `LimitError` if one overflows a float."""
    _warn_of_underflow(totals, items)
    if totals.min() < -2 * _LARGEST_COST:
        raise _overflow(place(items, int(totals.argmin())))
    return np.exp(-totals)


class RescaledGram(Gram):
    """The kernel's values on the items as given, from an engine's values on the items scaled to unit weight.

    Parameters
    ----------
    inner : Gram
        The engine's result.
    as_cost : bool
        Whether `inner` holds costs rather than weights.
    totals : ndarray
        The cost that was taken out of each item.
    semiring : Semiring
        Turns a cost into the kernel's value.
    items : Corpus
        The items, to name them in messages.
    """

    def __init__(
        self, inner: Gram, as_cost: bool, totals: np.ndarray, semiring: Semiring, items: Corpus
    ) -> None:
        self.layout = inner.layout
        self.grain = inner.grain
        self._inner = inner
        self._as_cost = as_cost
        self._totals = totals
        self._semiring = semiring
        self._keys = items.keys
        self._largest = np.abs(totals).max(initial=0)
        if semiring.is_linear:
            _warn_of_underflow(totals, items)

    def _rescaled(self, values: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Rescale `values`, which belong to the items `x` and `y`. These two broadcast against `values`."""
        with np.errstate(all="ignore"):
            if self._as_cost or self._largest > _LARGEST_COST:
                costs = values if self._as_cost else -np.log(values)
                if self._largest:
                    costs = costs + (self._totals[x] + self._totals[y])
                values = self._semiring.value(costs)
            elif self._largest > 1e-14:  # Less is rounding, in items that sum to 1 already.
                values = values * np.exp(-self._totals[x])
                values *= np.exp(-self._totals[y])
        # A distance may be infinite; a weight may not.
        if self._semiring.is_linear and not np.isfinite(values.max(initial=0)):
            first, second = (np.broadcast_to(side, values.shape)[~np.isfinite(values)][0] for side in (x, y))
            raise _overflow(f"item {self._keys[first]!r} with item {self._keys[second]!r}")
        return values

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        x, y = np.ogrid[self.layout.row_items(rows), columns]
        return self._rescaled(self._inner.block(rows, columns), x, y)

    def diagonal(self) -> np.ndarray:
        items = np.arange(self.layout.items)
        return self._rescaled(self._inner.diagonal(), items, items)
