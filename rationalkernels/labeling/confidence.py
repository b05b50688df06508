"""A labeler's confidence in each label.

`margins` measures by how much each predicted label beats its best rival. `Calibration` turns a margin into the
probability that the label is right, by a logistic curve that is fitted on held-out data (Platt scaling).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from rationalkernels.labeling.decoding import max_marginals

_LARGEST_MARGIN = 20
"""In medians. Unnormalized kernels give margins of any size, and one such error must not flatten the curve."""


def margins(scores: np.ndarray, transitions: np.ndarray | None, path: np.ndarray) -> np.ndarray:
    """For each node, the score of the best labeling, `path`, less that of the best with another label there.

    It is infinite where no other label is possible.
    """
    totals = scores.copy() if transitions is None else max_marginals(scores, transitions)
    chosen = np.arange(len(path)), path
    best = totals[chosen]
    totals[chosen] = -np.inf
    with np.errstate(invalid="ignore"):
        return np.fmax(best - totals.max(axis=1), 0)  # NaN, where no labeling is well-formed, becomes 0.


class Calibration(NamedTuple):
    """P(the label is right) = 1 / (1 + exp(−slope · margin / unit − intercept)), from `nodes` held-out nodes."""

    unit: float
    slope: float
    intercept: float
    nodes: int

    @classmethod
    def fitted(cls, held_out_margins: np.ndarray, is_right: np.ndarray) -> "Calibration":
        """The curve that best predicts, from their margins, which held-out labels are right."""
        usable = held_out_margins[(held_out_margins > 0) & np.isfinite(held_out_margins)]
        unit = float(np.median(usable)) if len(usable) else 1.0
        # Four imagined nodes keep the curve rising where the data has few errors: a tie is right half the time.
        sizes = np.append(np.minimum(held_out_margins / unit, _LARGEST_MARGIN), [0, 0, 1, 1])
        outcomes = np.append(is_right, [False, True, True, True])
        # Weights of 10 weaken the penalty as C=10 does, whose name depends on scikit-learn's version.
        curve = LogisticRegression().fit(sizes[:, None], outcomes, sample_weight=np.full(len(sizes), 10.0))
        return cls(unit, float(curve.coef_[0, 0]), float(curve.intercept_[0]), len(is_right))

    def probabilities(self, margins: np.ndarray) -> np.ndarray:
        """The probability that each label is right."""
        return expit(self.slope * np.minimum(margins / self.unit, _LARGEST_MARGIN) + self.intercept)
