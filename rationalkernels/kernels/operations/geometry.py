"""Operations that also need each item's value with itself: `Normalized` and `Gaussian`."""

from dataclasses import replace

import numpy as np

from rationalkernels.automata.corpus import Corpus, compacted, place
from rationalkernels.automata.graphs import state_counts
from rationalkernels.automata.weights import unit_weight
from rationalkernels.engines import planner
from rationalkernels.engines.counts import Counts
from rationalkernels.engines.gram import Gram, Layout, Options, Problem
from rationalkernels.grammar.machine import Machine
from rationalkernels.grammar.semirings import Semiring
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.grammar import grammars_in
from rationalkernels.kernels.operation import (
    Elementwise,
    Operation,
    checked_kernel,
    checked_number,
)
from rationalkernels.support.errors import GrammarError, RationalKernelsError, first_few, warn

_UNDERFLOW_COST = 600
"""A weight with a higher cost than this is close to the smallest float."""


def _warn_of_underflow(machine: Machine, items: Corpus, options: Options) -> None:
    """Warn about those items, all of norm 0, whose true norm the log semiring shows to be merely tiny."""
    graphs = items.graphs
    highest_cost = sum(
        costs[costs < np.inf].max(initial=0)
        for costs in (machine.arcs.cost, machine.arcs.final, graphs.cost, graphs.final)
    )
    if not machine.semiring.is_linear or 2 * highest_cost * state_counts(graphs).max() < _UNDERFLOW_COST:
        return
    problem = Problem(compacted(items), Layout(len(items), 0, square=False), Options(jobs=options.jobs))
    costs = planner.gram_of(replace(machine, semiring=Semiring("log", "identity")), problem).diagonal()
    if lost := [items.keys[item] for item in np.flatnonzero((costs > _UNDERFLOW_COST) & (costs < np.inf))]:
        warn(
            f"the value of {first_few(lost)} with itself is too small for a float, so its normalized values "
            'may come out as 0. Give the grammar larger weights, or take logarithms with psi="log".'
        )


class _NormalizedGram(Gram):
    def __init__(self, inner: Gram, factors: np.ndarray) -> None:
        self.layout = inner.layout
        self.grain = inner.grain
        self._inner = inner
        self._factors = factors

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        values = self._inner.block(rows, columns)
        row_factors = self._factors[self.layout.row_items(rows)]
        column_factors = self._factors[columns]
        values[row_factors == 0] = 0
        values[:, column_factors == 0] = 0
        values *= row_factors[:, None]
        values *= column_factors
        items, places = self.layout.on_diagonal(rows, columns)
        values[places] = self._factors[items] > 0
        return values

    def diagonal(self) -> np.ndarray:
        return (self._factors > 0).astype(float)


class Normalized(Operation):
    """Make the kernel K(x, y) / √(K(x, x) K(y, y)), which is 0 where an item has norm 0.

    Returns
    -------
    Kernel

    Raises
    ------
    RationalKernelsError
        If the kernel is a distance.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> rk.ngram(n=1).normalized()(["a b c d"], ["a"]).tolist()
    [[0.5]]
    """

    name = "normalized"
    preserves_definiteness = True

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = checked_kernel(kernel)
        if kernel.is_distance:
            raise GrammarError(
                f"{kernel!r} is a distance, which is 0 from a string to itself and so cannot be normalized. "
                "Make it a similarity with .gaussian(sigma=...)."
            )

    def normalized(self) -> Kernel:
        return self

    @property
    def has_features(self) -> bool:
        return self.kernel.has_features

    @property
    def homogeneity(self) -> float | None:
        return None if self.kernel.homogeneity is None else 0

    def _rescaled(self, problem: Problem) -> Problem:
        """Divide out each item's total weight if it would cancel anyway, so that it cannot underflow."""
        if self.kernel.homogeneity is None:
            return problem
        return problem._replace(items=replace(problem.items, graphs=unit_weight(problem.items.graphs)[0]))

    def gram(self, problem: Problem) -> Gram:
        problem = self._rescaled(problem)
        inner = self.kernel.gram(problem)
        return _NormalizedGram(inner, self._inverse_norms(inner.diagonal(), problem))

    def counts(self, problem: Problem) -> Counts:
        problem = self._rescaled(problem)
        counts = self.kernel.counts(problem)
        return counts.scaled(self._inverse_norms(counts.squared_norms(), problem))

    def _inverse_norms(self, squares: np.ndarray, problem: Problem) -> np.ndarray:
        """1 / √square for each item, or 0 for an item of norm 0."""
        items = problem.items
        squares = np.where(state_counts(items.graphs) > 0, squares, 0)
        for item in np.flatnonzero(~((squares >= 0) & (squares < np.inf))):
            raise RationalKernelsError(
                f"{place(items, item)} has the value {squares[item]:g} with itself, so it has no norm. "
                "Do not normalize this kernel."
            )
        if len(tiny := np.flatnonzero(squares < 1e-300)):
            for grammar in grammars_in(self):
                _warn_of_underflow(grammar.compiled, items[tiny], problem.options)
        return np.divide(1, np.sqrt(squares), out=np.zeros_like(squares), where=squares > 0)


class _GaussianGram(Gram):
    def __init__(self, inner: Gram, sigma: float) -> None:
        self.layout = inner.layout
        self.grain = inner.grain
        self._inner = inner
        self._sigma = sigma
        self._diagonal = inner.diagonal()

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        with np.errstate(all="ignore"):
            squares = self._diagonal[self.layout.row_items(rows), None] + self._diagonal[columns]
            squares -= 2 * self._inner.block(rows, columns)
            squares[self.layout.on_diagonal(rows, columns)[1]] = 0
            return np.exp(-np.where(np.isnan(squares), np.inf, squares) / self._sigma / self._sigma)

    def diagonal(self) -> np.ndarray:
        return np.ones(self.layout.items)


class Gaussian(Elementwise):
    """Make the kernel exp(−d² / σ²).

    If K is a distance, d is K. Otherwise d² = K(x, x) + K(y, y) − 2 K(x, y).

    Parameters
    ----------
    sigma : float, default=1
        The width σ, above 0.

    Returns
    -------
    Kernel

    Raises
    ------
    RationalKernelsError
        If sigma is out of range.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> rk.edit_distance().gaussian(sigma=1)(["a b"], ["a c"]).round(3).tolist()
    [[0.368]]
    """

    name = "gaussian"
    preserves_definiteness = True

    def __init__(self, kernel: Kernel, sigma: float = 1) -> None:
        self.kernel = checked_kernel(kernel)
        self.sigma = checked_number("sigma", sigma, "above 0", lambda x: x > 0)

    def combine(self, distances: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.exp(-((distances / self.sigma) ** 2))

    def gram(self, problem: Problem) -> Gram:
        if self.kernel.is_distance:
            return super().gram(problem)
        return _GaussianGram(self.kernel.gram(problem), self.sigma)
