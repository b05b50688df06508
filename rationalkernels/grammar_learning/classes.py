"""`ClassObjective`: the kernel, as an SVM would use it, should align with the classes.

The loss is the centered alignment of batches of items, so a step takes time linear in the items. A held-out item's
loss is its share of the alignment between those items and the first batch. Alignment can rise while a classifier gets
worse, so one says which items are right: ridge regression, trained on that batch.
"""

from typing import NamedTuple

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.engines.gradients.tape import Pairs, Slopes, folded, require_acyclic
from rationalkernels.engines.gram import EngineOptions, Problem
from rationalkernels.grammar_learning.fitting import HeldOut, Objective
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.gradients import tape_of
from rationalkernels.learn import similarity
from rationalkernels.learn.alignment import alignment, centered, class_matrix

_BATCH_BY_FEATURES = 2000
_BATCH_BY_PAIRS = 300
_RIDGE = 0.5


class _ClassBatch(NamedTuple):
    problem: Problem
    classes: np.ndarray


class ClassObjective(Objective):
    """`classes` has a number for each item, and `is_held` marks the items that are held out."""

    stays_symmetric = True

    def __init__(
        self, kernel: Kernel, items: Corpus, classes: np.ndarray, is_held: np.ndarray, jobs: int | None
    ) -> None:
        require_acyclic(items)
        self._jobs = jobs
        self._sigma = None
        if kernel.is_distance:
            self._sigma = similarity.as_similarity(kernel, items, jobs).get_params()["sigma"]
        order = np.random.default_rng(0).permutation(np.flatnonzero(~is_held))
        size = _BATCH_BY_FEATURES if kernel.has_features else _BATCH_BY_PAIRS
        self._batches = [
            _ClassBatch(
                kernel.problem(items[batch], None, EngineOptions(jobs=jobs), expect=False), classes[batch]
            )
            for batch in np.array_split(order, -(-len(order) // size))
        ]
        self._held = items[is_held]
        self._wanted = classes[is_held]
        self._targets = np.eye(classes.max() + 1)
        self._first_matrix = np.zeros(0)

    def _as_used(self, kernel: Kernel) -> Kernel:
        """The kernel as `rk train` would use it."""
        return kernel.normalized() if self._sigma is None else kernel.gaussian(self._sigma)

    def loss(self, kernel: Kernel, slopes: Slopes) -> float:
        total = 0.0
        for problem, classes in reversed(self._batches):
            tape = tape_of(self._as_used(kernel), problem, Pairs.of(problem.layout))
            self._first_matrix = (tape.values + tape.values.T) / 2
            value, weights = alignment(self._first_matrix, class_matrix(classes))
            if problem.layout.triangle and not kernel.has_features:
                weights = folded(weights, problem.items)  # An arc and its inverse move together.
            tape.backward(-len(classes) * weights, slopes)
            total -= len(classes) * value
        return total

    def held_out(self, kernel: Kernel, is_final: bool = False) -> HeldOut:
        problem, classes = self._batches[0]
        # A constant added to the kernel gives the classifier its bias.
        system = self._first_matrix + 1 + _RIDGE * np.eye(len(classes))
        rows = similarity.values(self._as_used(kernel), self._held, problem.items, self._jobs)
        scores = (rows + 1) @ np.linalg.solve(system, self._targets[classes])
        own = centered(rows)
        ideal = centered(1.0 * (self._wanted[:, None] == classes))
        shares = (own * ideal).sum(axis=1) / (np.linalg.norm(own) * np.linalg.norm(ideal) or 1)
        return HeldOut(-len(shares) * shares, 1.0 * (scores.argmax(axis=1) == self._wanted))
