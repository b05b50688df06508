"""Restores the items' total weights, which the planner divides out before an engine runs.

`RescaledGram` does so for a Gram matrix. It warns of underflow and refuses overflow, unless its `logarithms` are asked
for. Throughout, `totals` holds each item's total weight as a cost, −ln w.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from rationalkernels.automata.corpus import compacted
from rationalkernels.automata.graphs import state_counts
from rationalkernels.engines.gram import SMALLEST_FLOAT, Gram, Layout, Problem
from rationalkernels.engines.logarithms import (
    MODERATE,
    PatchedLogarithms,
    RescaledLogarithms,
    are_moderate,
    logarithms_of,
)
from rationalkernels.grammar.machine import Machine
from rationalkernels.grammar.semirings import Semiring
from rationalkernels.support.errors import LimitError, first_few, warn

_LARGEST_COST = 340.0  # Twice this is still within the range of a float.
_SLIGHT_COST = 20.0  # Twice this takes no value of `Gram.least_exact` out of that range.


def _warn_of_underflow(totals: np.ndarray, keys: Sequence[str]) -> None:
    faint = np.flatnonzero(totals > _LARGEST_COST)
    if len(faint):
        warn(
            f"the paths of {first_few([keys[item] for item in faint.tolist()])} weigh so little (a cost of "
            f"{totals[faint[0]]:,.0f}) that values underflow to 0. Use --weights posterior, or normalize the kernel."
        )


def _overflow(where: str) -> LimitError:
    return LimitError(
        f"the value for {where} overflows a float. Use --weights posterior if the items' weights are large, "
        'and psi="log" for the logarithm of a large sum.'
    )


class RescaledGram(Gram):
    """The kernel's values on the items as given, from an engine's values on the items scaled to unit weight.

    `inner` solves `problem`, whose items have unit weight, and holds costs if `as_cost`. `totals` is the cost that
    was taken out of each item. The machine's semiring turns a cost into the kernel's value. `logarithms` calls
    `solve`, which prepares the Gram of any machine on any problem, for what `inner` cannot hold.
    """

    def __init__(
        self,
        inner: Gram,
        as_cost: bool,
        totals: np.ndarray,
        machine: Machine,
        problem: Problem,
        solve: Callable[[Machine, Problem], Gram],
    ) -> None:
        self.layout = inner.layout
        self.grain = inner.grain
        self._inner = inner
        self._as_cost = as_cost
        self._totals = totals
        self._semiring = machine.semiring
        self._keys = problem.items.keys
        self._largest = np.abs(totals).max(initial=0)
        self._gives_weights = self._semiring.is_linear or self._semiring == Semiring("tropical", "exp")
        self._inner_diagonal: np.ndarray | None = None
        self._is_faint = self._semiring.is_linear and totals.max(initial=0) > _LARGEST_COST
        self._has_warned = False
        self._exact = _Exact(replace(machine, semiring=Semiring("probability", "log")), problem, solve)

    def __getstate__(self) -> dict[str, object]:
        """A cluster's workers only compute blocks, and need no second copy of the items."""
        self._warn_if_faint()  # A worker's warning would not reach the user.
        return {name: value for name, value in vars(self).items() if name != "_exact"}

    def _warn_if_faint(self) -> None:
        """Warn, once, of items that weigh too little. Normalizing takes the `logarithms`, and so needs no warning."""
        if self._is_faint and not self._has_warned:
            self._has_warned = True
            _warn_of_underflow(self._totals, self._keys)

    def _warn_if_lost(self, values: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
        """Warn, once, if one of the engine's values is above 0 but the kernel's is too small for a float."""
        self._warn_if_faint()
        if self._has_warned or not self._gives_weights:
            return
        lost = None if self._as_cost else self._inner.underflowed(values, x, y)
        if self._as_cost or self._largest > _SLIGHT_COST:
            with np.errstate(divide="ignore"):
                costs = (values if self._as_cost else -np.log(values)) + self._totals[x] + self._totals[y]
            is_lost = (
                (costs > -np.log(SMALLEST_FLOAT)) & (costs < np.inf) & ((y <= x) | (not self.layout.triangle))
            )
            if is_lost.any():
                lost = _first_pair(is_lost, x, y)
        if lost:
            self._has_warned = True
            warn(
                f"the value for {self._named(lost)} is too small for a float, and underflows to 0 or loses digits. "
                'Normalize the kernel, or take logarithms with psi="log".'
            )

    def _named(self, pair: tuple[int, int]) -> str:
        return f"item {self._keys[pair[0]]!r} with item {self._keys[pair[1]]!r}"

    def _rescaled(self, values: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Rescale `values`, which belong to the items `x` and `y`. These two broadcast against `values`."""
        self._warn_if_lost(values, x, y)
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
            raise _overflow(self._named(_first_pair(~np.isfinite(values), x, y)))
        return values

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        x, y = np.ogrid[self.layout.row_items(rows), columns]
        return self._rescaled(self._inner.block(rows, columns), x, y)

    def _own_values(self) -> np.ndarray:
        if self._inner_diagonal is None:
            self._inner_diagonal = self._inner.diagonal()
        return self._inner_diagonal.copy()

    def diagonal(self) -> np.ndarray:
        items = np.arange(self.layout.items)
        return self._rescaled(self._own_values(), items, items)

    def logarithms(self) -> Gram | None:
        if not self._gives_weights:
            return None
        if logarithms := self._inner.logarithms():
            return RescaledLogarithms(logarithms, self._totals)
        own = self._own_values()
        is_extreme = np.zeros(len(own), bool)
        with np.errstate(divide="ignore"):
            logs = 0 - own if self._as_cost else np.log(own)
        if not self._as_cost:
            doubtful = np.flatnonzero(~((own >= self._inner.least_exact) & (logs < MODERATE)))
            if own[doubtful].any() or self._exact.may_be_tiny(doubtful):
                logs[doubtful] = self._exact.diagonal(doubtful)
                is_extreme[doubtful] = np.isfinite(logs[doubtful])
        if not is_extreme.any() and are_moderate(logs - 2 * self._totals):
            return None
        exact = self._exact.gram() if is_extreme.any() else None
        patched = PatchedLogarithms(logarithms_of(self._inner, self._as_cost), exact, is_extreme, logs)
        return RescaledLogarithms(patched, self._totals)


def _first_pair(chosen: np.ndarray, x: np.ndarray, y: np.ndarray) -> tuple[int, int]:
    """The items of the first place that a mask has chosen. `x` and `y` broadcast against it."""
    first, second = (int(np.broadcast_to(side, chosen.shape)[chosen][0]) for side in (x, y))
    return first, second


class _Exact:
    """A problem's values as logarithms, which no engine lets leave the range of a float."""

    def __init__(self, machine: Machine, problem: Problem, solve: Callable[[Machine, Problem], Gram]) -> None:
        self._machine = machine
        self._problem = problem._replace(options=problem.options._replace(engine="auto"))
        self._solve = solve

    def may_be_tiny(self, items: np.ndarray) -> bool:
        """Whether a path of one of these items with itself could cost enough to underflow."""
        if not len(items):
            return False
        graphs = self._problem.items[items].graphs
        arcs = self._machine.arcs
        dearest = sum(
            costs[costs < np.inf].max(initial=0)
            for costs in (arcs.cost, arcs.final, graphs.cost, graphs.final)
        )
        return bool(2 * dearest * state_counts(graphs).max() > MODERATE / 2)

    def diagonal(self, items: np.ndarray) -> np.ndarray:
        """The logarithm of each of these items' value with itself."""
        chosen = compacted(self._problem.items[items])
        problem = self._problem._replace(items=chosen, layout=Layout(len(chosen), 0, square=False))
        return self._solve(self._machine, problem).diagonal()

    def gram(self) -> Gram:
        """The logarithms of all values."""
        return self._solve(self._machine, self._problem)
