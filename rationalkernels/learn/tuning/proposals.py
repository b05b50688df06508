"""`Proposals`: the values to try next, from Optuna's tree-structured Parzen estimator (Bergstra et al. 2011).

The numbers are searched in groups: those of each part of the kernel, and those that only combine the parts, with C.
A trial changes one group and leaves the others at their best, so it computes one part at most. Each group has a
study of its own. What the other groups gain in the meantime is added to its later losses, so that they stay comparable.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rationalkernels.learn.tuning.space import Number, Path
from rationalkernels.support.packages import require_package

Values = dict[Number, float]

_DRAWS = 30
"""After this many draws that were all tried before, a group has nothing more to offer."""
_SHARE_OF_A_PART = 0.5
"""The trials that a number gets if it makes a part be computed again, against 1 for the others."""


def require_optuna() -> None:
    """Raise MissingPackageError unless Optuna can be imported."""
    require_package("optuna", "tuning needs Optuna")


@contextmanager
def _quiet() -> Iterator[None]:
    import optuna

    level = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings():  # Optuna 4 calls the sampler's `multivariate` experimental.
            warnings.filterwarnings("ignore", ".*multivariate", optuna.exceptions.ExperimentalWarning)
            yield
    finally:
        optuna.logging.set_verbosity(level)


def _distribution(number: Number) -> Any:
    from optuna.distributions import FloatDistribution, IntDistribution

    if isinstance(number.low, int):
        return IntDistribution(number.low, int(number.high))
    return FloatDistribution(number.low, number.high, log=number.low > 0)


class _Group:
    """Numbers that are changed together, and their study."""

    def __init__(self, numbers: list[Number], seed: int) -> None:
        import optuna

        self.numbers = numbers
        self.share = len(numbers) * (1 if numbers[0].part is None else _SHARE_OF_A_PART)
        self.trials = 0
        self.gains_of_others = 0.0
        self._distributions = {number.name: _distribution(number) for number in numbers}
        # With no random trials at first, the search spreads out from the start, which is seldom a poor point.
        sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=1, multivariate=True)
        self._study = optuna.create_study(sampler=sampler)
        self._uniform = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed))

    def draws(self) -> Iterator[Values]:
        """The study's proposal, and then random ones, in case that it repeats itself."""
        from optuna.trial import TrialState

        for study in [self._study, *[self._uniform] * _DRAWS]:
            trial = study.ask(self._distributions)
            study.tell(trial, state=TrialState.FAIL)  # `record` enters the values as they were rounded.
            yield {number: _rounded(number, trial.params[number.name]) for number in self.numbers}

    def record(self, values: Values, loss: float) -> None:
        """Tell the study how these values did."""
        from optuna.trial import create_trial

        parameters = {number.name: values[number] for number in self.numbers}
        self._study.add_trial(
            create_trial(
                params=parameters, distributions=self._distributions, value=loss + self.gains_of_others
            )
        )


def _rounded(number: Number, value: float) -> float:
    """Few digits read well, and the kernel that is printed must be the one that was tried."""
    if isinstance(number.low, int):
        return value
    digits = 3 + max(0, math.ceil(math.log10(abs(value) / (number.high - number.low) / 2))) if value else 3
    return min(max(float(f"{value:.{digits}g}"), number.low), number.high)


class Proposals:
    """Proposes values for the numbers that are not fixed. `loss` is that of their starts."""

    def __init__(self, numbers: list[Number], loss: float, seed: int) -> None:
        by_part: dict[Path | None, list[Number]] = {None: []}
        for number in numbers:
            if number.low < number.high:
                by_part.setdefault(number.part, []).append(number)
        self.best: Values = {number: number.start for number in numbers}
        self._loss = loss
        self._tried = {tuple(self.best.values())}
        with _quiet():
            self._groups = [_Group(group, seed + k) for k, group in enumerate(by_part.values()) if group]
            for group in self._groups:
                group.record(self.best, loss)

    def next(self, is_valid: Callable[[Values], bool]) -> Values | None:
        """Values for all numbers that were not yet tried, or None if there seem to be none. Call `record` next."""
        with _quiet():
            for group in sorted(self._groups, key=lambda group: (group.trials + 1) / group.share):
                group.trials += 1
                for drawn in group.draws():
                    values = self.best | drawn
                    if tuple(values.values()) not in self._tried:
                        self._tried.add(tuple(values.values()))
                        if is_valid(values):
                            self._current = group
                            return values
                        group.record(values, math.inf)
        return None

    def record(self, values: Values, loss: float, is_best: bool) -> None:
        """Take note of how the last proposal did. The loss is infinite if it could not be tried."""
        with _quiet():
            self._current.record(values, loss)
        if is_best:
            for group in self._groups:
                if group is not self._current:
                    group.gains_of_others += self._loss - loss
            self.best = values
            self._loss = loss
