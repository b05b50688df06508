"""`fit`: minimizes an `Objective` by SciPy's L-BFGS, and keeps the weights that do best on held-out examples."""

import logging
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from rationalkernels.engines.gradients.tape import Slopes
from rationalkernels.grammar.machine import Machine
from rationalkernels.grammar_learning.result import LearnedGrammar
from rationalkernels.grammar_learning.weights import FreeWeights
from rationalkernels.grammar_learning.wording import MovedWeight, moved_weights
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.gradients import machines_of, transducers_in, with_machines
from rationalkernels.support.errors import GrammarError, warn
from rationalkernels.support.threads import Progress

log = logging.getLogger("rationalkernels")

_MAX_STEPS = 40  # in one round
_PATIENCE = 6
"""A round ends after this many steps that gain less than `_LEAST_GAIN` of what has been gained so far."""
_LEAST_GAIN = 0.01
_MAX_PARAMETER = 8.0
"""Keeps the steps that the line search tries within the range of a float."""
_STANDARD_ERRORS = 2
"""Learning has helped if the held-out loss has fallen by this many."""
_HELD_OUT_SHARE = 0.2
_MAX_HELD_OUT = 3000


class HeldOut(NamedTuple):
    """How a kernel does on each held-out example: its loss, and 1 if it is right."""

    losses: np.ndarray
    right: np.ndarray

    @property
    def accuracy(self) -> float:
        return float(self.right.mean())

    def is_as_right(self, earlier: "HeldOut") -> bool:
        """Whether it gets as many right, but for chance."""
        return not _is_clear(earlier.right - self.right, standard_errors=1)


def _is_clear(differences: np.ndarray, standard_errors: float) -> bool:
    return differences.mean() > standard_errors * differences.std() / len(differences) ** 0.5 + 1e-9


class Objective(ABC):
    """What the weights are learned for. Its methods take the given kernel, with other machines."""

    rounds = 1
    stays_symmetric = False

    @abstractmethod
    def loss(self, kernel: Kernel, slopes: Slopes) -> float:
        """Return the sum of the training examples' losses, and add its derivatives to `slopes`."""

    @abstractmethod
    def held_out(self, kernel: Kernel, is_final: bool = False) -> HeldOut:
        """Judge the kernel on which `loss` was last called. Unless `is_final`, a quick estimate will do."""

    def renew(self, kernel: Kernel) -> None:  # noqa: B027
        """Prepare a further round, which starts from this kernel."""


def held_out_part(groups: np.ndarray) -> np.ndarray:
    """Choose the examples to hold out, the same on every run. Those of one group stay together."""
    count = groups.max() + 1
    return np.random.default_rng(0).permutation(count)[groups] < min(_HELD_OUT_SHARE * count, _MAX_HELD_OUT)


class _Space:
    """The parameters of all of a kernel's machines, as one vector."""

    def __init__(self, kernel: Kernel, objective: Objective) -> None:
        self._kernel = kernel
        self._objective = objective
        slopes = Slopes()
        objective.loss(kernel, slopes)
        self._weights = {
            each: FreeWeights(each, slopes.items[each], objective.stays_symmetric)
            for each in machines_of(kernel)
        }
        self.pull = np.concatenate([each.pull for each in self._weights.values()])
        self._cuts = np.cumsum([len(each.pull) for each in self._weights.values()])[:-1]
        self.usage = np.zeros(len(self.pull))
        """For each parameter, the sum of its arcs' absolute derivatives at the last call of `loss`."""

    def _parts(self, parameters: np.ndarray) -> list[tuple[Machine, FreeWeights, np.ndarray]]:
        pieces = np.split(parameters, self._cuts)
        return list(zip(self._weights, self._weights.values(), pieces, strict=True))

    def _machines(self, parameters: np.ndarray) -> dict[Machine, Machine]:
        return {machine: weights.machine(own) for machine, weights, own in self._parts(parameters)}

    def kernel(self, parameters: np.ndarray, is_named: bool = False) -> Kernel:
        return with_machines(self._kernel, self._machines(parameters), is_named)

    def loss(self, parameters: np.ndarray) -> tuple[float, np.ndarray]:
        """The loss with the penalty, and its gradient."""
        machines = self._machines(parameters)
        slopes = Slopes()
        loss = self._objective.loss(with_machines(self._kernel, machines), slopes)
        parts = [(self._weights[old], new, slopes.by_cost[new]) for old, new in machines.items()]
        gradient = np.concatenate([weights.derivatives(new, by_cost) for weights, new, by_cost in parts])
        self.usage = np.concatenate(
            [weights.derivatives(new, np.abs(by_cost)) for weights, new, by_cost in parts]
        )
        return loss + self.pull @ parameters**2 / 2, gradient + self.pull * parameters

    def moved(self, parameters: np.ndarray) -> list[MovedWeight]:
        """The weights that have moved, most first. In a kernel of several grammars, each names its own."""
        names = {part.compiled: f"{part!r}: " for part in transducers_in(self._kernel)}
        found = [
            (size, weight._replace(arc=names[machine] * (len(names) > 1) + weight.arc))
            for machine, weights, own in self._parts(parameters)
            for size, weight in moved_weights(weights, own)
        ]
        return [weight for _, weight in sorted(found, key=lambda each: -each[0])]


def fit(kernel: Kernel, objective: Objective, progress: Progress | None) -> LearnedGrammar:
    """Learn the kernel's weights. If they do no better on the held-out examples, warn and keep the kernel as it is."""
    space = _Space(kernel, objective)
    before = objective.held_out(kernel, is_final=True)
    parameters = np.zeros(len(space.pull))
    if not len(parameters):
        raise GrammarError(
            f"{kernel!r} has nothing to learn: its arcs only skip symbols, at no cost. Give it an arc that keeps or "
            "replaces one."
        )
    for number in range(objective.rounds):
        if number:
            objective.renew(space.kernel(parameters, is_named=True))
        parameters = _round(space, objective, parameters, number, progress)
    learned = space.kernel(parameters, is_named=True)
    objective.loss(learned, Slopes())
    after = objective.held_out(learned, is_final=True)
    count = len(before.losses)
    if _is_clear(before.losses - after.losses, _STANDARD_ERRORS) and after.is_as_right(before):
        return LearnedGrammar(learned, True, count, before.accuracy, after.accuracy, space.moved(parameters))
    warn(
        f"learning did not help beyond chance on the {count:,} held-out examples, so the starting weights are kept. "
        f"They get {before.accuracy:.1%} right, and the learned ones {after.accuracy:.1%}."
    )
    return LearnedGrammar(kernel, False, count, before.accuracy, before.accuracy, [])


def _round(
    space: _Space, objective: Objective, start: np.ndarray, number: int, progress: Progress | None
) -> np.ndarray:
    """Run the optimizer from `start`, and return the parameters of the step with the least held-out loss."""
    space.loss(start)
    # The loss curves more along a parameter the more it is used. In these units it curves about alike along all.
    unit = 1 / np.sqrt(space.pull + np.abs(space.usage))
    steps = [start]
    first = objective.held_out(space.kernel(start))
    losses = [first.losses.mean()]

    def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        parameters = np.clip(unit * scaled, -_MAX_PARAMETER, _MAX_PARAMETER)
        value, gradient = space.loss(parameters)
        return value, unit * gradient * (np.abs(parameters) < _MAX_PARAMETER)

    def judge(intermediate_result: Any) -> None:
        steps.append(np.clip(unit * intermediate_result.x, -_MAX_PARAMETER, _MAX_PARAMETER))
        held = objective.held_out(space.kernel(steps[-1]))
        losses.append(held.losses.mean() if held.is_as_right(first) else np.inf)
        figures = intermediate_result.fun, held.losses.mean(), 100 * held.accuracy
        log.debug("step %d: loss %.6g; held out: loss %.4f, %.1f%% right", len(steps) - 1, *figures)
        if progress:
            progress(number * _MAX_STEPS + len(steps) - 1, objective.rounds * _MAX_STEPS)
        earlier = min(losses[:-_PATIENCE], default=np.inf)
        if earlier - min(losses) <= _LEAST_GAIN * (losses[0] - min(losses)):
            raise StopIteration

    options = {"maxiter": _MAX_STEPS, "maxfun": 2 * _MAX_STEPS, "maxls": 8}
    optimize.minimize(loss, start / unit, jac=True, method="L-BFGS-B", callback=judge, options=options)
    return steps[int(np.argmin(losses))]
