"""`train`: from checked examples to a `FittedModel`, of any kind of target.

The steps are: `plan_for` fills in what the settings leave open, `prepared_solver` computes the kernel,
`validation.assess` chooses C and the threshold on held-out items, and the solver solves. `assess` stops after the
third step, and is what a search over kernels calls.
"""

import itertools
import logging
import math
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.operations.fields import fields_in
from rationalkernels.learn import (
    corrections,
    decisions,
    defaults,
    folds,
    inputs,
    label_counts,
    landmarks,
    planning,
    similarity,
    validation,
)
from rationalkernels.learn.cache import GramCache
from rationalkernels.learn.corrections import Correction
from rationalkernels.learn.decisions import PlattScaling
from rationalkernels.learn.descent import Loss
from rationalkernels.learn.inputs import Examples
from rationalkernels.learn.row_solver import OnRows
from rationalkernels.learn.scope import Scope
from rationalkernels.learn.solvers import OnFeatures, OnLandmarks, OnMatrix, Solution, Solver
from rationalkernels.learn.storage import FittedModel
from rationalkernels.learn.targets import LabelSets, Multiclass, Numbers
from rationalkernels.learn.validation import Assessment, HeldOut, OpenChoices
from rationalkernels.support.errors import (
    InputError,
    RationalKernelsError,
    first_few,
    require_choice,
    size_text,
    warn,
)
from rationalkernels.support.threads import Progress, thread_count

log = logging.getLogger("rationalkernels")

Stage = Callable[[str], AbstractContextManager[Progress | None]]
"""Opens a named stage of the work and yields its progress callback, as the command line's progress bar does."""
LOSSES = ("auto", "hinge", "squared_hinge")
_TUBE = 0.1  # In standard deviations of the labels.


def quietly(_name: str) -> AbstractContextManager[None]:
    """The `Stage` that reports nothing."""
    return nullcontext()


class TrainingSettings(NamedTuple):
    """The estimators' parameters that steer training. `RationalSVC` and `RationalSVR` describe them."""

    kernel: Kernel | str | None = None
    C: Any = None
    normalize: bool = True
    loss: str = "auto"
    epsilon: float | None = None
    threshold: float | None = None
    probability: bool = False
    cv: int = 5
    refit: bool = False
    repair: str | None = None
    solver: str = "auto"
    landmarks: int | None = None
    tokens: str | None = None
    n_jobs: int | None = None
    out_of_scope: Any = None
    rebalance: bool = True

    @property
    def scope(self) -> Scope | None:
        """What `out_of_scope` says."""
        return Scope.of(self.out_of_scope)

    def choices(self, examples: Examples) -> OpenChoices:
        """What held-out items have to decide besides C."""
        has_small = self.rebalance and corrections.shortfalls(examples, self.scope).max() > 1
        return OpenChoices(self.threshold, self.scope, bool(has_small))

    def check(self) -> None:
        """Raise RationalKernelsError for an invalid setting, before any long work."""
        validation.candidates(self.C)
        Scope.of(self.out_of_scope)
        require_choice("solver", self.solver, planning.SOLVERS)
        require_choice("loss", self.loss, LOSSES)
        similarity.check_repair(self.repair)
        thread_count(self.n_jobs)
        if self.epsilon is not None and not (isinstance(self.epsilon, Real) and 0 <= self.epsilon < math.inf):
            raise RationalKernelsError(f"epsilon cannot be {self.epsilon!r}. Give a number, 0 or more.")
        if self.threshold is not None and not (
            isinstance(self.threshold, Real) and math.isfinite(self.threshold)
        ):
            raise RationalKernelsError(f"threshold cannot be {self.threshold!r}. Give a score, such as -0.2.")
        if self.solver == "liblinear" and self.repair == "square":
            raise RationalKernelsError("the repair square works on the Gram matrix. Use --solver auto.")
        if self.solver == "libsvm" and self.loss == "squared_hinge":
            raise RationalKernelsError("LIBSVM has no squared hinge. Use --solver auto.")
        if self.landmarks is not None:
            landmarks.check_count(self.landmarks)
            if self.solver not in ("auto", "descent"):
                raise RationalKernelsError(f"{self.solver} does not work on landmarks. Use --solver auto.")


class SolverPlan(NamedTuple):
    """What will be trained, with nothing left open."""

    kernel: Kernel
    items: Corpus
    """The training items, with just the fields that the kernel uses."""
    Cs: list[float]
    loss: Loss
    solver: str
    repair: str | None
    landmarks: int | None
    jobs: int | None
    may_use_rows: bool
    """Whether `OnRows` can stand in for the solver, should that not fit in memory."""
    has_folds: bool
    problems: int


def held_out_for(
    examples: Examples, dev: Examples | None, settings: TrainingSettings, always: bool = False
) -> HeldOut | None:
    """The development set; or else folds, if there is something to choose or `always` is set; or else None."""
    if settings.scope is not None:
        settings.scope.check(examples, dev)
    if dev is not None:
        if examples.groups is not None:
            raise RationalKernelsError(
                "groups shape the folds, and a development set replaces those. Give one only."
            )
        if settings.refit and type(dev.target) is Multiclass and dev.truth.unseen.any():
            label = dev.labels[int(dev.truth.unseen.argmax())]
            raise InputError(
                f"the development set has the class {label!r}, which the training data lacks, so what is chosen on it "
                "would not suit the refitted model. Move those items to the training data, or drop them."
            )
        return dev
    if settings.refit:
        raise RationalKernelsError(
            "refit trains on the development set too, and there is none. Give --dev (in Python, dev=), or no refit."
        )
    has_threshold = isinstance(examples.target, LabelSets) and settings.threshold is None
    is_asked = always or examples.groups is not None or isinstance(settings.C, Iterable)
    is_needed = has_threshold or settings.probability or settings.scope is not None
    return folds.folds_of(examples, settings.cv) if is_asked or is_needed else None


def plan_for(examples: Examples, settings: TrainingSettings, has_folds: bool = False) -> SolverPlan:
    """Choose the kernel, C, the loss and the solver, where the settings do not name them."""
    items = examples.items
    jobs = settings.n_jobs
    if settings.kernel is None:
        needs = defaults.Needs(settings.solver, settings.repair, settings.landmarks)
        recipe = defaults.recipe_for(examples, needs, jobs)
    else:
        recipe = defaults.Recipe(inputs.given_kernel(settings.kernel))
    used = fields_in(recipe.kernel)
    if unused := [name for name in items.fields if name not in used]:
        log.info(
            'the kernel does not use the field %s. To use it, write k.on("%s")', first_few(unused), unused[0]
        )
    items = inputs.with_only(items, used)
    kernel = similarity.as_similarity(recipe.kernel, items, jobs)
    if settings.normalize and recipe.may_normalize:
        kernel = kernel.normalized()
    repair = settings.repair or recipe.repair

    is_definite = kernel.is_positive_definite or repair is not None or settings.landmarks is not None
    if not is_definite and (settings.solver == "descent" or settings.loss == "squared_hinge"):
        raise RationalKernelsError(
            f"the squared hinge and the solver descent need a positive definite kernel, and {kernel!r} is not "
            'known to be one. Give --repair clip (in Python, repair="clip").'
        )
    unit = (float(examples.truth.wanted.std()) or 1.0) if isinstance(examples.target, Numbers) else 1.0
    loss = _loss_for(examples, settings, unit, is_definite)
    Cs = validation.candidates(settings.C, recipe.C, unit)

    solver = settings.solver
    if settings.landmarks is not None:
        solver = "descent"
    elif solver == "auto":
        solver = "descent" if loss.name == "squared_hinge" else "libsvm"
        if repair != "square":
            problems = examples.target.problems * (1 + len(Cs) * (settings.cv if has_folds else 0))
            solver = planning.choose_solver(kernel, items, problems, has_folds, solver)
    needs_matrix = not kernel.is_positive_definite or repair == "square"
    may_use_rows = settings.solver in ("auto", "descent") and not needs_matrix
    return SolverPlan(
        kernel,
        items,
        Cs,
        loss,
        solver,
        repair,
        settings.landmarks,
        jobs,
        may_use_rows,
        has_folds,
        examples.target.problems,
    )


def _loss_for(examples: Examples, settings: TrainingSettings, unit: float, is_definite: bool) -> Loss:
    """A named kernel or library with one class per item is the usual SVM, whose scores other tools can repeat."""
    if isinstance(examples.target, Numbers):
        return Loss(
            "epsilon_insensitive", _TUBE * unit if settings.epsilon is None else float(settings.epsilon)
        )
    if settings.loss != "auto":
        return Loss(settings.loss)
    is_usual = (
        settings.kernel is not None and type(examples.target) is Multiclass and settings.landmarks is None
    )
    names_library = settings.solver in ("libsvm", "liblinear")
    is_hinge = names_library or not is_definite or (is_usual and settings.solver == "auto")
    return Loss("hinge" if is_hinge else "squared_hinge")


def prepared_solver(
    plan: SolverPlan, cache: GramCache | None = None, progress: Progress | None = None
) -> Solver:
    """Compute the kernel in the form that the plan's solver needs. `cache` holds the values that a search shares."""
    kernel = plan.kernel
    items = plan.items
    solver: Solver
    if plan.landmarks is not None:
        chosen = items[similarity.sample_indices(len(items), plan.landmarks)]
        nystroem = landmarks.Nystroem.of(kernel, chosen, plan.repair, plan.jobs)
        solver = OnLandmarks(nystroem, items, plan.loss, plan.jobs, progress)
        nothing_shared = not solver.features.size
    elif plan.may_use_rows and not planning.fits(kernel, items, plan.solver, plan.has_folds):
        tiles, memory = planning.room_for_rows(kernel, items, plan.problems, plan.jobs)
        log.debug("the matrix is computed as its rows are needed, with a cache of %s", size_text(memory))
        return OnRows(tiles, items, memory, plan.loss, plan.solver)
    elif plan.solver == "liblinear":
        solver = OnFeatures(kernel, items, plan.loss, plan.jobs)
        nothing_shared = not solver.counts.nnz
    else:
        planning.require_room_for_matrix(len(items))
        if cache:
            matrix = cache.square(kernel, items, plan.jobs)
        else:
            matrix = similarity.values(kernel, items, None, plan.jobs, planning.with_forecast(progress))
        solver = OnMatrix(kernel, items, matrix, plan.loss, plan.solver, plan.repair, plan.jobs)
        nothing_shared = all(np.count_nonzero(row) <= 1 for row in matrix)
    if nothing_shared and len(items) > 10:
        warn(
            f"under {kernel!r} no two training items have anything in common, so nothing can be learned. "
            'Use shorter features or, for sequences with no spaces, --tokens chars (tokens="chars").'
        )
    return solver


def assess(examples: Examples, held_out: HeldOut, settings: TrainingSettings) -> Assessment:
    """Score the kernel and each C of `settings` on folds or a development set, just as `train` would."""
    settings.check()
    plan = plan_for(examples, settings, isinstance(held_out, list))
    return validation.assess(prepared_solver(plan), examples, held_out, plan.Cs, settings.choices(examples))


def train(
    examples: Examples,
    held_out: HeldOut | None,
    settings: TrainingSettings,
    cache: GramCache | None = None,
    stage: Stage = quietly,
) -> FittedModel:
    """Train an SVM for each of the target's problems. C, the threshold and probabilities come from `held_out`."""
    with stage("kernel") as progress:
        plan = plan_for(examples, settings, isinstance(held_out, list))
        solver = prepared_solver(plan, cache, progress)

    with stage("training") as progress:
        solver.progress = progress
        solves = len(plan.Cs) * len(held_out) + 1 if isinstance(held_out, list) else len(plan.Cs)
        tick = _counter(progress, solves * examples.target.problems)
        choice = _choose(solver, examples, held_out, plan.Cs, settings, tick)
        solution = choice.solution or choice.solve(solver, examples, tick)

    if settings.refit and isinstance(held_out, Examples):
        del solver  # Free its matrix before the larger one is made.
        examples = inputs.joined(examples, held_out)
        examples = examples if settings.scope is None else settings.scope.added_to(examples)
        plan = plan._replace(items=inputs.with_only(examples.items, plan.items.fields))
        with stage("refitting") as progress:
            solver = prepared_solver(plan, cache, progress)
            solver.progress = progress
            solution = choice.solve(solver, examples, lambda: None)

    if choice.correction.power:
        small = examples.target.classes[corrections.shortfalls(examples, settings.scope) > 1].tolist()
        log.info("held-out items favor raising the scores of the small classes: %s", first_few(small))
    return FittedModel(
        scorer=solver.scorer(choice.folded_into(solution, examples)),
        classes=examples.target.classes,
        C=choice.C,
        symbols=plan.items.symbols,
        reading=inputs.reading_of(plan.items, settings.tokens),
        calibration=choice.calibration,
        search=choice.table,
        kind=examples.target.kind,
        threshold=choice.threshold,
        fields=inputs.field_kinds(plan.items),
        solver="descent" if isinstance(solver, OnRows) else plan.solver,
        loss=plan.loss.name,
    )


class _Selection(NamedTuple):
    C: float
    threshold: float
    correction: Correction
    count_weight: float = 0.0
    calibration: PlattScaling | None = None
    table: dict[str, np.ndarray] | None = None
    solution: Solution | None = None
    """The solution on all training items, if choosing has found it already."""

    def solve(self, solver: Solver, examples: Examples, tick: Callable[[], None]) -> Solution:
        wanted = examples.truth.wanted
        wanted = label_counts.with_counts(wanted) if self.count_weight else wanted
        return solver.solve(wanted, self.C * examples.weights, tick)

    def folded_into(self, solution: Solution, examples: Examples) -> Solution:
        """The solution corrected, with the threshold taken off, and any count problems weighted or else dropped."""
        coefficients, bias = solution
        factors, shifts = self.correction.terms(examples)
        problems = len(factors)
        if self.count_weight:
            factors = np.append(factors, np.full(len(bias) - problems, self.count_weight))
        if len(factors) < len(bias) or (factors != 1).any():
            from scipy import sparse

            scaling = sparse.diags(factors, shape=(len(bias), len(factors)), format="csr")
            coefficients = coefficients @ scaling
            bias = bias @ scaling
        return Solution(coefficients, bias + np.pad(shifts - self.threshold, (0, len(bias) - problems)))


def _choose(
    solver: Solver,
    examples: Examples,
    held_out: HeldOut | None,
    Cs: list[float],
    settings: TrainingSettings,
    tick: Callable[[], None],
) -> _Selection:
    """Settle what held-out items decide. Without any, the settings have left only small classes open."""
    choices = settings.choices(examples)
    if held_out is None:
        power = validation.power_for(solver, examples, Cs[0], None) if choices.rebalance else 0.0
        return _Selection(Cs[0], float(settings.threshold or 0), Correction(power))
    found = validation.assess(solver, examples, held_out, Cs, choices, tick)
    threshold = found.judgement.threshold
    calibration = None
    if settings.probability and isinstance(examples.target, Multiclass):
        judged = found.examples
        calibration = examples.target.calibrated(
            found.scores - threshold, judged.truth, judged.sample_weights
        )
        if found.scores.shape[1] < len(examples.target.classes):
            threshold, calibration = decisions.centered(
                calibration, found.scores, judged.truth.wanted, judged.weights
            )
    return _Selection(
        found.C,
        threshold,
        found.correction,
        found.judgement.count_weight,
        calibration,
        found.table,
        found.solution,
    )


def _counter(progress: Progress | None, total: int) -> Callable[[], None]:
    """A function that reports one more of `total` steps on each call."""
    done = itertools.count(1)

    def tick() -> None:
        if progress:
            progress(min(next(done), total), total)

    return tick
