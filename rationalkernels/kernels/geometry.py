"""Kernels that also need each item's value with itself: `Normalized` and `Gaussian`."""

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
from rationalkernels.kernels.algebra import ByValues, number, operand
from rationalkernels.kernels.base import Kernel
from rationalkernels.support.errors import GrammarError, RationalKernelsError, first_few, warn


def _warn_of_lost_norms(machine: Machine, items: Corpus, options: Options) -> None:
    """These items have norm 0. Where a weight that small is possible, the log semiring tells if it is true."""
    graphs = items.graphs
    dearest = sum(
        costs[costs < np.inf].max(initial=0)
        for costs in (machine.arcs.cost, machine.arcs.final, graphs.cost, graphs.final)
    )
    if not machine.semiring.is_linear or 2 * dearest * state_counts(graphs).max() < 600:
        return
    problem = Problem(compacted(items), Layout(len(items), 0, square=False), Options(jobs=options.jobs))
    costs = planner.gram_of(replace(machine, semiring=Semiring("log", "identity")), problem).diagonal()
    if lost := [items.keys[item] for item in np.flatnonzero((costs > 600) & (costs < np.inf))]:
        warn(
            f"the value of {first_few(lost)} with itself is too small for a float, so its normalized values "
            'may come out as 0. Give the grammar larger weights, or take logarithms with psi="log".'
        )


class _Cosines(Gram):
    def __init__(self, inner: Gram, factors: np.ndarray) -> None:
        self.layout, self.grain, self._inner = inner.layout, inner.grain, inner
        self._factors = factors

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        values = self._inner.block(rows, columns)
        row_factors, column_factors = self._factors[self.layout.row_items(rows)], self._factors[columns]
        values[row_factors == 0] = values[:, column_factors == 0] = 0
        values *= row_factors[:, None]
        values *= column_factors
        items, places = self.layout.on_diagonal(rows, columns)
        values[places] = self._factors[items] > 0
        return values

    def diagonal(self) -> np.ndarray:
        return (self._factors > 0).astype(float)


class Normalized(Kernel):
    _operand_names = ("kernel",)

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = operand(kernel)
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
    def _degree(self) -> float | None:
        return None if self.kernel._degree is None else 0

    def _rescaled(self, problem: Problem) -> Problem:
        """Where an item's total weight cancels, it is divided out first, before it can underflow."""
        if self.kernel._degree is None:
            return problem
        return problem._replace(items=replace(problem.items, graphs=unit_weight(problem.items.graphs)[0]))

    def gram(self, problem: Problem) -> Gram:
        problem = self._rescaled(problem)
        inner = self.kernel.gram(problem)
        return _Cosines(inner, self._inverse_norms(inner.diagonal(), problem))

    def _counts(self, problem: Problem) -> Counts:
        problem = self._rescaled(problem)
        counts = self.kernel._counts(problem)
        return counts.scaled(self._inverse_norms(counts.squared_norms(), problem))

    def _inverse_norms(self, squares: np.ndarray, problem: Problem) -> np.ndarray:
        """0 for an item of norm 0."""
        items = problem.items
        squares = np.where(state_counts(items.graphs) > 0, squares, 0)
        for item in np.flatnonzero(~((squares >= 0) & (squares < np.inf))):
            raise RationalKernelsError(
                f"{place(items, item)} has the value {squares[item]:g} with itself, so it has no norm. "
                "Do not normalize this kernel."
            )
        if len(faint := np.flatnonzero(squares < 1e-300)):
            for grammar in self._grammars():
                _warn_of_lost_norms(grammar.compiled, items[faint], problem.options)
        return np.divide(1, np.sqrt(squares), out=np.zeros_like(squares), where=squares > 0)


class _Bell(Gram):
    def __init__(self, inner: Gram, sigma: float) -> None:
        self.layout, self.grain, self._inner, self._sigma = inner.layout, inner.grain, inner, sigma
        self._selves = inner.diagonal()

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        with np.errstate(all="ignore"):
            squares = self._selves[self.layout.row_items(rows), None] + self._selves[columns]
            squares -= 2 * self._inner.block(rows, columns)
            squares[self.layout.on_diagonal(rows, columns)[1]] = 0
            return np.exp(-np.where(np.isnan(squares), np.inf, squares) / self._sigma / self._sigma)

    def diagonal(self) -> np.ndarray:
        return np.ones(self.layout.items)


class Gaussian(ByValues):
    _operand_names, _setting_names = ("kernel",), ("sigma",)

    def __init__(self, kernel: Kernel, sigma: float) -> None:
        self.kernel, self.sigma = operand(kernel), number("sigma", sigma, "above 0", lambda x: x > 0)

    def _combine(self, distances: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.exp(-((distances / self.sigma) ** 2))

    def gram(self, problem: Problem) -> Gram:
        return (
            super().gram(problem) if self.kernel.is_distance else _Bell(self.kernel.gram(problem), self.sigma)
        )
