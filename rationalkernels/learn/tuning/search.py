"""`Search`: tries kernels and values of C on held-out items, and keeps the best `Trial`.

`starting_settings` writes out what training would choose by itself, so that it can be searched and printed.
"""

import logging
import math
import re
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any, NamedTuple

from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.operations.algebra import with_weights
from rationalkernels.learn import inputs, planning, training
from rationalkernels.learn.cache import GramCache
from rationalkernels.learn.inputs import Examples
from rationalkernels.learn.targets import Judgement
from rationalkernels.learn.training import TrainingSettings
from rationalkernels.learn.tuning import space
from rationalkernels.learn.tuning.proposals import Proposals, Values
from rationalkernels.support.errors import RationalKernelsError, warn
from rationalkernels.support.memory import free_memory
from rationalkernels.support.threads import run_within

log = logging.getLogger("rationalkernels")

DEFAULT_SECONDS = 300
DEFAULT_TRIALS = 200
_SECONDS = {"": 1, "s": 1, "m": 60, "h": 3600}
_TIE_BREAKER = 1e-4
_PATIENCE = 4
"""Under a limit on time, a trial may take this many times as long as the start did, or a tenth of the limit."""


class SearchLimits(NamedTuple):
    """When a search ends, and the seed of its random choices."""

    seconds: float
    trials: float
    seed: int

    @staticmethod
    def of(time: Any, trials: Any, seed: Any = 0) -> "SearchLimits":
        """Check the user's limits. If one is given, the other does not apply."""
        if not (isinstance(seed, Integral) and 0 <= int(seed) < 2**31):
            raise RationalKernelsError(
                f"seed cannot be {seed!r}. Give a whole number from 0 to {2**31 - 1:,}."
            )
        if time is None and trials is None:
            return SearchLimits(DEFAULT_SECONDS, DEFAULT_TRIALS, int(seed))
        seconds = time
        if isinstance(time, str) and (match := re.fullmatch(r"(\d+\.?\d*|\.\d+) ?([smh]?)", time)):
            seconds = float(match[1]) * _SECONDS[match[2]]
        if time is not None and not (isinstance(seconds, Real) and float(seconds) > 0):
            raise RationalKernelsError(f"time cannot be {time!r}. Give a duration such as 90s, 10m or 2h.")
        if trials is not None and not (isinstance(trials, Integral) and int(trials) >= 1):
            raise RationalKernelsError(f"trials cannot be {trials!r}. Give a whole number, 1 or more.")
        return SearchLimits(seconds or math.inf, float(trials or math.inf), int(seed))


class Trial(NamedTuple):
    """A kernel and a C, and how they did."""

    number: int
    """The start is 1."""
    settings: TrainingSettings
    """With the kernel, and the one C that did best."""
    judgement: Judgement

    @property
    def loss(self) -> float:
        """The judgement as one number, for the sampler."""
        return sum(each * _TIE_BREAKER**place for place, each in enumerate(self.judgement.loss))


def starting_settings(examples: Examples, settings: TrainingSettings, has_folds: bool) -> TrainingSettings:
    """Settings that name their kernel, and train the same model as these do.

    A default kernel brings its own C, loss and repair, and may do without normalizing. A distance gets its Gaussian.
    """
    plan = training.plan_for(examples, settings, has_folds)
    named = settings._replace(C=plan.Cs if len(plan.Cs) > 1 else plan.Cs[0], repair=plan.repair)
    if settings.kernel is not None and not (kernel := inputs.given_kernel(settings.kernel)).is_distance:
        return named._replace(kernel=kernel)
    if settings.normalize and plan.kernel.unnormalized is not plan.kernel:
        named = named._replace(kernel=plan.kernel.unnormalized)
    else:
        named = named._replace(kernel=plan.kernel, normalize=False)
    with _silence():
        loss = training.plan_for(examples, named, has_folds).loss
    return named if loss == plan.loss else named._replace(loss=plan.loss.name)


@contextmanager
def _silence() -> Iterator[None]:
    """What there is to say of a kernel was said of the start, and would be repeated for every trial."""

    def refuse(_record: logging.LogRecord) -> bool:
        return False

    log.addFilter(refuse)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        log.removeFilter(refuse)


class Search:
    """A search from `settings`, on the development set or else on folds. `tune` describes the other arguments.

    Attributes
    ----------
    numbers : list of Number
        All that could be searched. The fixed ones have a range of one value.
    trials : list of Trial
        Those that were finished, in order.
    tried : int
        The trials so far, with those that failed or ran out of time.
    """

    def __init__(
        self,
        examples: Examples,
        dev: Examples | None,
        settings: TrainingSettings,
        fix: Sequence[str] = (),
        only: Sequence[str] = (),
        ranges: Mapping[str, tuple[float, float]] | None = None,
    ) -> None:
        self._began = time.monotonic()
        self._examples = examples
        held_out = training.held_out_for(examples, dev, settings, always=True)
        assert held_out is not None
        self._held_out = held_out
        self._start = starting_settings(examples, settings, dev is None)
        assert isinstance(self._start.kernel, Kernel)
        self._kernel = with_weights(self._start.kernel)
        C = None if isinstance(self._start.C, list) else self._start.C
        self.numbers = space.numbers_of(self._kernel, C, fix, only, ranges)
        # Half of what training leaves is for the features of the part that is being computed.
        matrix = planning.matrix_size(len(examples.items), dev is None) if settings.landmarks is None else 0
        self._cache = GramCache((free_memory() - matrix) / 2)
        self.trials: list[Trial] = []
        self.tried = 0

    @property
    def best(self) -> Trial:
        """The first of the trials with the least loss."""
        return min(self.trials, key=lambda trial: trial.judgement.loss)

    @property
    def seconds(self) -> float:
        """The time since the search was made."""
        return time.monotonic() - self._began

    def run(self, budget: SearchLimits) -> Iterator[Trial | None]:
        """Try the start, however long it takes, and then others. Yields each trial, or None for one that failed."""
        starts = {number: number.start for number in self.numbers}
        first = self._settings(starts)
        self.tried = 1
        start = self._assessed(first)
        if first.kernel == self._kernel:  # Unless it improves, a kernel is not shown with weights of 1.
            start = start._replace(settings=start.settings._replace(kernel=self._start.kernel))
        self.trials.append(start)
        longest = max(_PATIENCE * self.seconds, budget.seconds / 10)
        yield start

        proposals = Proposals(self.numbers, start.loss, budget.seed)
        best_kernel = first.kernel
        failures = []
        while self.tried < budget.trials and self.seconds < budget.seconds and any(self.best.judgement.loss):
            assert isinstance(best_kernel, Kernel)
            self._cache.keep_only(best_kernel)
            with _silence():
                if (values := proposals.next(self._is_valid)) is None:
                    break
                settings = self._settings(values)
            self.tried += 1
            trial = self._attempt(settings, min(longest, budget.seconds - self.seconds))
            if isinstance(trial, str):
                log.debug("trial %d: %r: %s", self.tried, settings.kernel, trial)
                failures += [trial] * (self.seconds < budget.seconds)
                proposals.record(values, math.inf, is_best=False)
                yield None
                continue
            self.trials.append(trial)
            proposals.record(values, trial.loss, trial is self.best)
            best_kernel = settings.kernel if trial is self.best else best_kernel
            yield trial
        if failures:
            report = warn if 2 * len(failures) >= self.tried else log.info
            report(f"{len(failures):,} of {self.tried:,} trials were given up. The first: {failures[0]}")

    def _settings(self, values: Values) -> TrainingSettings:
        kernel = space.with_values(self._kernel, values)
        C = next((value for number, value in values.items() if number.path is None), self._start.C)
        return self._start._replace(kernel=kernel, C=C)

    def _is_valid(self, values: Values) -> bool:
        """Numbers that are each in range may still be refused together, as a min_n above n is."""
        try:
            self._settings(values)
        except RationalKernelsError:
            return False
        return True

    def _attempt(self, settings: TrainingSettings, seconds: float) -> Trial | str:
        """The trial, or why there is none."""
        try:
            with _silence():
                return run_within(lambda: self._assessed(settings), seconds)
        except TimeoutError:
            return f"{settings.kernel!r} took more than {seconds:.0f} s."
        except MemoryError:
            return f"{settings.kernel!r} ran out of memory."
        except RationalKernelsError as error:
            return str(error)

    def _assessed(self, settings: TrainingSettings) -> Trial:
        assert isinstance(settings.kernel, Kernel)
        kept = settings._replace(kernel=self._cache.wrapped(settings.kernel))
        found = training.assess(self._examples, self._held_out, kept)
        return Trial(self.tried, settings._replace(C=found.C), found.judgement)
