"""From scores to decisions: `winners`, `margins`, `Rejection`, and `calibrated`.

Scores have a column for each class, or one column for two classes, which is positive for the second.
"""

import math
from typing import NamedTuple

import numpy as np

_HAIR = 1e-8
_CLEAR_GAIN = 0.02


def winners(scores: np.ndarray) -> np.ndarray:
    """The index of each item's best class."""
    return (scores[:, 0] > 0).astype(int) if scores.shape[1] == 1 else scores.argmax(axis=1)


def margins(scores: np.ndarray) -> np.ndarray:
    """How far the best score lies above the second."""
    if scores.shape[1] == 1:
        return np.abs(scores[:, 0])
    ranked = np.partition(scores, -2, axis=1)
    return ranked[:, -1] - ranked[:, -2]


def rejection_order(confidence: np.ndarray) -> np.ndarray:
    """The items from the least confident to the most."""
    return np.argsort(confidence, kind="stable")


def rejected_count(rate: float, items: int) -> int:
    """How many items a share rejects: rounded down, but not by a float's error."""
    return int(rate * items + 1e-9)


def rejection_curve(is_wrong: np.ndarray, confidence: np.ndarray) -> np.ndarray:
    """Entry k is the error among the items that are left when the k least confident are rejected."""
    errors_left = np.cumsum(is_wrong[rejection_order(confidence)][::-1])[::-1]
    return errors_left / np.arange(len(is_wrong), 0, -1)


class PlattScaling(NamedTuple):
    """Two classes: Platt's sigmoid of slope × score + offset. Many: the softmax of slope × scores."""

    slope: float
    offset: float

    def logits(self, scores: np.ndarray) -> np.ndarray:
        return _per_class(self.slope * scores + self.offset)

    def probabilities(self, scores: np.ndarray) -> np.ndarray:
        return _softmax(self.logits(scores))

    def agreeing(self, scores: np.ndarray, is_known: np.ndarray | None = None) -> np.ndarray:
        """Probabilities by which the winner is the likeliest class, if only by a hair, as for an unknown item.

        The sigmoid's ½ may lie off the score 0. Between the two, the probability stays at ½.
        """
        logits = self.logits(scores)
        is_tied = logits.argmax(axis=1) != winners(scores)
        if is_known is not None:
            is_tied |= ~is_known
        logits[is_tied] = _per_class(_HAIR * scores[is_tied])
        return _softmax(logits)


def _softmax(logits: np.ndarray) -> np.ndarray:
    odds = np.exp(logits - logits.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)


class Rejection(NamedTuple):
    """Rejects the items whose confidence is below `threshold`, and the least confident `share` of all items."""

    threshold: float = -math.inf
    share: float = 0

    def mask(self, confidence: np.ndarray) -> np.ndarray:
        """Whether each item is rejected."""
        is_rejected = confidence < self.threshold
        count = rejected_count(self.share, len(confidence))
        is_rejected[rejection_order(confidence)[:count]] = True
        return is_rejected


def _per_class(scores: np.ndarray) -> np.ndarray:
    return np.hstack([np.zeros_like(scores), scores]) if scores.shape[1] == 1 else scores


def calibrated(scores: np.ndarray, targets: np.ndarray, weights: np.ndarray) -> PlattScaling:
    """Find the calibration that maximizes the likelihood of held-out scores.

    As in Platt (1999), the targets are smoothed by about one item, which keeps the slope finite where no held-out
    item is wrong.
    """
    from scipy import optimize, special

    is_binary = scores.shape[1] == 1
    classes = max(scores.shape[1], 2)
    group_sizes = np.bincount(targets)[targets] if is_binary else np.full(len(targets), len(targets))
    smoothing = 1 / (group_sizes + 2)
    wanted = np.repeat(smoothing[:, None] / (classes - 1), classes, axis=1)
    wanted[np.arange(len(targets)), targets] = 1 - smoothing
    weights = weights[:, None] / weights.sum()
    # A small C gives scores that differ little and lie far from 0; the optimizer needs them standardized.
    center = scores.mean() if is_binary else 0.0
    unit = (scores.std() if is_binary else scores.std(axis=1).mean()) or 1.0
    standard = (scores - center) / unit

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        logs = special.log_softmax(PlattScaling(*point).logits(standard), axis=1)
        excess = weights * (np.exp(logs) - wanted)
        gradient = [(excess * _per_class(standard)).sum(), excess[:, 1].sum() if is_binary else 0]
        return -(weights * wanted * logs).sum(), np.array(gradient)

    slope, offset = optimize.minimize(loss, [1.0, 0.0], jac=True, bounds=[(1e-6, None), (None, None)]).x
    return PlattScaling(float(slope / unit), float(offset - slope * center / unit))


def centered(
    calibration: PlattScaling, scores: np.ndarray, wanted: np.ndarray, weights: np.ndarray
) -> tuple[float, PlattScaling]:
    """For two classes, the score at which to decide, and the calibration of scores that have it taken off.

    That is the sigmoid's ½ if it makes clearly fewer errors than 0 on held-out scores, as after a very small C.
    """
    middle = -calibration.offset / calibration.slope
    at_middle, at_zero = (
        np.average(winners(scores - each) != winners(wanted), weights=weights) for each in (middle, 0)
    )
    return (
        (middle, calibration._replace(offset=0.0))
        if at_middle < at_zero - _CLEAR_GAIN
        else (0.0, calibration)
    )
