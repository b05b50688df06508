"""`train`: from checked items and labels to a `Fitted` classifier.

The steps are: choose the kernel, prepare a solver, cross-validate if asked, and solve. The items are a Corpus
throughout; `RationalSVC.fit` has converted them.
"""

import itertools
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.kernels.base import Kernel
from rationalkernels.learn import decisions, similarity, validation
from rationalkernels.learn.inputs import Examples
from rationalkernels.learn.memo import Memo
from rationalkernels.learn.planning import SOLVERS, choose_solver
from rationalkernels.learn.solvers import OnFeatures, OnMatrix, Solver, positives
from rationalkernels.learn.storage import Fitted
from rationalkernels.support.errors import RationalKernelsError, require_choice, warn
from rationalkernels.support.threads import Progress, thread_count

Stage = Callable[[str], AbstractContextManager[Progress | None]]
"""Opens a named stage of the work and yields its progress callback, as the command line's progress bar does."""


class Settings(NamedTuple):
    """The parameters of `RationalSVC` that steer training."""

    C: Any
    normalize: bool
    probability: bool
    cv: int
    repair: str | None
    solver: str
    tokens: str
    n_jobs: int | None

    def check(self) -> None:
        """Raise RationalKernelsError for an invalid setting, before any long work."""
        validation.candidates(self.C)
        require_choice("solver", self.solver, SOLVERS)
        similarity.check_repair(self.repair)
        thread_count(self.n_jobs)
        if self.solver == "liblinear" and self.repair == "square":
            raise RationalKernelsError("the repair square works on the Gram matrix. Use the solver auto.")


def train(kernel: Kernel, examples: Examples, settings: Settings, memo: Memo | None, stage: Stage) -> Fitted:
    """Train an SVM for each class. `memo`, if given, holds the kernel values that a search shares."""
    items, classes, targets, sample_weights, weights = examples
    Cs = validation.candidates(settings.C)
    folds = []
    if isinstance(settings.C, Iterable) or settings.probability:
        folds = validation.folds_of(targets, classes, settings.cv)
    problems = len(positives(len(classes))) * (1 + len(Cs) * len(folds))

    with stage("kernel") as progress:
        kernel = similarity.as_similarity(kernel, items, settings.n_jobs)
        if settings.normalize:
            kernel = kernel.normalized()
        if settings.solver == "auto" and settings.repair != "square":
            settings = settings._replace(solver=choose_solver(kernel, items, problems, bool(folds)))
        solver = _prepared_solver(kernel, items, settings, memo, progress)

    with stage("training") as progress:
        done = itertools.count(1)

        def tick() -> None:
            if progress:
                progress(next(done), problems)

        best = 0
        table = None
        calibration = None
        if folds:
            scores = validation.held_out_scores(solver, targets, [C * weights for C in Cs], folds, tick)
            best, table = validation.compared(Cs, scores, targets, weights)
            if settings.probability:
                calibration = decisions.calibrated(scores[best], targets, sample_weights)
        scorer = solver.scorer(solver.solve(targets, Cs[best] * weights, tick))
    reading = {"tokens": settings.tokens, **items.options}
    return Fitted(scorer, classes, Cs[best], items.symbols, reading, calibration, table)


def _prepared_solver(
    kernel: Kernel, items: Corpus, settings: Settings, memo: Memo | None, progress: Progress | None
) -> Solver:
    solver: Solver
    if settings.solver == "liblinear":
        solver = OnFeatures(kernel, items, settings.n_jobs)
        nothing_shared = not solver.counts.nnz
    else:
        if memo:
            matrix = memo.square(kernel, items, settings.n_jobs)
        else:
            matrix = similarity.values(kernel, items, None, settings.n_jobs, progress)
        solver = OnMatrix(kernel, items, matrix, settings.repair, settings.n_jobs)
        nothing_shared = all(np.count_nonzero(row) <= 1 for row in matrix)
    if nothing_shared and len(items) > 10:
        warn(
            f"under {kernel!r} no two training items have anything in common, so nothing can be learned. "
            'Use shorter features or, for sequences with no spaces, --tokens chars (tokens="chars").'
        )
    return solver
