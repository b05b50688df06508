"""What held-out scores correct in a classifier: the scores of small classes, and the threshold of the scope.

A class with 5 examples beside classes of 40 ranks its own items well, but its scores rise too little above −1, the
score of other classes' items, to win. A larger C does not help, since its examples are fitted already. So

    score + 1  becomes  (score + 1) × (usual size / the class's size) ^ power,

where held-out items choose the power. A `Correction` is linear, and folds into the model's coefficients and biases.
"""

from typing import NamedTuple

import numpy as np

from rationalkernels.learn import decisions
from rationalkernels.learn.inputs import Examples
from rationalkernels.learn.scope import Scope
from rationalkernels.learn.targets import Multiclass

_POWERS = (0.0, 0.25, 0.5, 0.75)
_SMALL_RATIO = 3
_USUAL_SIZES = (10, 75)
"""Below the first, all classes are small alike. The second is enough for any class."""


class Correction(NamedTuple):
    """The power for small classes, and the threshold of any scope."""

    power: float = 0.0
    scope: Scope | None = None
    threshold: float = 0.0

    def terms(self, training: Examples) -> tuple[np.ndarray, np.ndarray]:
        """What each problem's score is multiplied by, and what is then added."""
        factors = shortfalls(training, self.scope) ** self.power
        shifts = factors - 1
        if self.scope is not None:
            column = self.scope.column(training.target)
            factors[column] = 0
            shifts[column] = self.threshold
        return factors, shifts

    def applied(self, scores: np.ndarray, training: Examples) -> np.ndarray:
        """Scores of a model of these training examples, corrected."""
        if self == Correction():
            return scores
        factors, shifts = self.terms(training)
        return scores * factors + shifts


def shortfalls(examples: Examples, scope: Scope | None = None) -> np.ndarray:
    """For each small class, how many times more items the usual class has. It is 1 for the others.

    Two classes have one score, which has no rival to be compared with, so it is left as other tools compute it.
    """
    ratios = np.ones(examples.target.problems)
    if type(examples.target) is not Multiclass or len(ratios) == 1:
        return ratios
    sizes = np.bincount(decisions.winners(examples.truth.wanted), minlength=len(ratios))
    if scope is not None:
        sizes[scope.column(examples.target)] = 0
    usual = min(np.median(np.repeat(sizes, sizes)), _USUAL_SIZES[1])
    is_small = (sizes > 0) & (_SMALL_RATIO * sizes <= usual) & (usual >= _USUAL_SIZES[0])
    ratios[is_small] = usual / sizes[is_small]
    return ratios


def best_power(scores: np.ndarray, items: np.ndarray, training: Examples, scope: Scope | None) -> float:
    """The power with the fewest errors on held-out scores of some training items, were small classes of usual size."""
    classes = decisions.winners(training.truth.wanted)
    own = classes[items]
    weights = training.sample_weights[items] * shortfalls(training, scope)[own]
    weights *= np.bincount(classes)[own] / np.bincount(own)[own]  # The items stand for their whole classes.

    def errors(power: float) -> float:
        corrected = Correction(power, scope, -np.inf).applied(scores, training)
        return round(float(weights @ (decisions.winners(corrected) != own)), 9)

    return min(_POWERS, key=errors)
