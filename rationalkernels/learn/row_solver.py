"""`OnRows`: the descent of `descent`, on a matrix of which only some rows are at hand.

A pass fetches, a batch at a time, the rows of just those items whose coefficients are about to move. Passes over the
cached rows alone cost no kernel values, so a few follow each such pass. Items far beyond every margin are then left
out of further rows, and checked again at the end (Joachims 1999, Making Large-Scale SVM Learning Practical).

The constant b in the matrix regularizes the bias. To leave it free, as LIBSVM does, each pass moves the point that it
is drawn to, until Σβ = 0. That is the method of multipliers.
"""

import copy
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.learn import descent, planning
from rationalkernels.learn.descent import Descent, Loss
from rationalkernels.learn.rows import RowCache, Tiles
from rationalkernels.learn.scorers import Scorer
from rationalkernels.learn.solvers import Solution, Solver, by_support
from rationalkernels.support.errors import warn
from rationalkernels.support.threads import in_threads, thread_count

_MAX_ROUNDS = 500
_CACHED_PASSES = 4
_ROUNDS_BEFORE_SHRINKING = 2
_FAR_BEYOND = 0.3
_LEAST_DROPPED = 0.1
_RECOMPUTED = 10
_BIAS_SHARES = {"descent": descent.BIAS_SHARE, "libsvm": descent.BIAS_SHARE, "liblinear": 1.0}


class _Iterate:
    """The coefficients, and the scores that they give the active items."""

    def __init__(self, problems: Descent, cache: RowCache, is_bias_free: bool) -> None:
        self.problems = problems
        self.dual = problems.dual
        self.cache = cache
        self.is_bias_free = is_bias_free
        self.scores = np.zeros(self.dual.wanted.shape[::-1], np.float32)
        self.anchor = np.zeros(len(self.scores))
        """The point that each bias is drawn to."""
        self.random = np.random.default_rng(0)

    def unsettled(self) -> np.ndarray:
        """Which active items have a coefficient that would move."""
        excess = np.empty(len(self.dual.beta))
        descent.violations(self.dual, self.scores, excess)
        return (excess > 1) & self.cache.active

    def visit(self, order: np.ndarray) -> None:
        """Move the coefficients of those of these items whose rows are at hand."""
        cache = self.cache
        order = order[cache.slots[order] >= 0]
        problems = np.arange(len(self.scores))
        threads = min(thread_count(cache.tiles.jobs), len(problems))

        def one_share(share: np.ndarray) -> None:
            descent.pass_on_rows(self.dual, cache.values, cache.slots, order, share, self.scores)

        list(in_threads(one_share, [problems[start::threads].copy() for start in range(threads)], threads))

    def fetching_pass(self) -> None:
        """Visit every active item, and compute the rows that are needed on the way."""
        cache = self.cache
        order = self.random.permutation(np.flatnonzero(cache.active))
        is_ahead = cache.active.copy()
        while len(order):
            missing = np.flatnonzero((self.unsettled() & (cache.slots < 0))[order])
            end = missing[cache.batch] if len(missing) > cache.batch else len(order)
            if len(missing):
                is_support = self.dual.beta.any(axis=1) & cache.active
                worth = is_support * (1 + is_ahead)
                worth[order[:end]] += 3 * is_support[order[:end]]
                cache.fetch(order[missing[: cache.batch]], worth)
            self.visit(order[:end])
            is_ahead[order[:end]] = False
            order = order[end:]

    def move_anchor(self) -> bool:
        """Take a step towards a free bias, and return whether one was needed."""
        pull = self.dual.bias_share * self.dual.beta.sum(axis=0)
        if not self.is_bias_free or np.abs(pull).max() <= self.dual.tolerance / 2:
            return False
        self.anchor += pull
        self.scores += pull[:, None].astype(np.float32)
        return True

    def shrink(self) -> None:
        """Leave out the items that have no coefficient, and are far from getting one."""
        dual = self.dual
        if dual.is_signed:
            slack = dual.wanted * self.scores.T - 1
        else:
            slack = dual.epsilon - np.abs(dual.wanted - self.scores.T)
        is_far = ((slack > _FAR_BEYOND) & (dual.beta == 0)).all(axis=1) & self.cache.active
        if is_far.sum() > _LEAST_DROPPED * self.cache.active.sum():
            self.cache.activate(self.cache.active & ~is_far)

    def recall(self) -> bool:
        """Score the items that were left out, take back those that need it, and return whether there were any."""
        cache = self.cache
        dual = self.dual
        if not len(dropped := np.flatnonzero(~cache.active)):
            return False
        sums = dual.scale * cache.tiles.product(cache.items[dropped], cache.items, dual.beta)
        self.scores[:, dropped] = (sums + dual.bias_share * dual.beta.sum(axis=0) + self.anchor).T
        excess = np.empty(len(dual.beta))
        descent.violations(dual, self.scores, excess)
        if not (excess[dropped] > 1).any():
            return False
        cache.activate(np.ones(len(excess), bool))
        return True


def _converge(solution: _Iterate) -> None:
    cache = solution.cache
    cache.activate(np.ones(len(cache.items), bool))
    may_shrink = True
    for rounds in range(1, _MAX_ROUNDS + 1):
        solution.fetching_pass()
        for _ in range(_CACHED_PASSES):
            solution.move_anchor()
            solution.visit(solution.random.permutation(np.flatnonzero(cache.active)))
        if solution.move_anchor() or solution.unsettled().any():
            if may_shrink and rounds >= _ROUNDS_BEFORE_SHRINKING:
                solution.shrink()
        elif solution.recall():
            may_shrink = False
        else:
            return
    warn(f"the solver stopped after {_MAX_ROUNDS:,} passes, before it had converged. Use a smaller C.")


class _LazyRows(NamedTuple):
    """The rows of held-out items, of which only the products with coefficients are computed."""

    tiles: Tiles
    items: Corpus
    columns: Corpus

    def __matmul__(self, coefficients: np.ndarray) -> np.ndarray:
        return self.tiles.product(self.items, self.columns, coefficients)


class OnRows(Solver):
    """Solves the problem of the solver `like`, in `memory` bytes of rows. The coefficients belong to the items."""

    def __init__(self, tiles: Tiles, items: Corpus, memory: int, loss: Loss, like: str) -> None:
        self.tiles = tiles
        self.items = items
        self.memory = memory
        self.loss = loss
        self.like = like
        self.diagonal = tiles.diagonal(items)
        self._cache: RowCache | None = None

    def solve(self, wanted: np.ndarray, costs: np.ndarray, tick: Callable[[], None]) -> Solution:
        self._cache = self._cache or RowCache(self.tiles, self.items, self.memory)
        self._cache.count = self._counter(len(self._cache.values) / len(self.items))
        problems = Descent(self.diagonal, wanted, costs, self.loss, _BIAS_SHARES[self.like])
        solution = _Iterate(problems, self._cache, is_bias_free=self.like == "libsvm")
        _converge(solution)
        return Solution(problems.factor * problems.dual.beta, problems.bias + problems.unit * solution.anchor)

    def _counter(self, cached_share: float) -> Callable[[int], None]:
        """Reports the values computed, out of those that a cache of this share of the rows usually takes."""
        report = planning.with_forecast(self.progress)
        expected = int(len(self.items) ** 2 / 2 * (1 + _RECOMPUTED * (1 - cached_share) ** 2))
        done = 0

        def count(values: int) -> None:
            nonlocal done
            done += values
            report(min(done, expected), expected)

        return count

    def split(self, train: np.ndarray, test: np.ndarray) -> tuple[Self, _LazyRows]:
        self._cache = None  # The part needs the room.
        part = copy.copy(self)
        part.items = self.items[train]
        part.diagonal = self.diagonal[train]
        return part, part.rows(self.items[test])

    def rows(self, items: Corpus) -> _LazyRows:
        return _LazyRows(self.tiles, items, self.items)

    def scorer(self, solution: Solution) -> Scorer:
        self._cache = None
        return by_support(self.tiles.kernel, self.items, solution)
