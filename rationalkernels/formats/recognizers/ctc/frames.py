"""From a matrix of scores to the likely tokens of each frame: `log_probabilities`, then `likely_tokens`."""

import math
from typing import NamedTuple

import numpy as np

from rationalkernels.support.errors import InputError, warn

_IGNORED = -100
"""What Hugging Face's Trainer pads logits with."""


class Frames(NamedTuple):
    """The tokens that are kept of one matrix, frame by frame, and within a frame by column."""

    sizes: np.ndarray
    """The number of tokens in each frame; at least 1."""
    token: np.ndarray
    cost: np.ndarray
    common_cost: float
    """The cost of the frames that are left out, which all paths share."""


def without_padding(matrix: np.ndarray, is_batched: bool) -> np.ndarray:
    """The matrix without its last rows, if all their values are −100, −inf or NaN; in a batch, also 0."""
    if not len(matrix) or matrix[-1].min() < matrix[-1].max():
        return matrix
    is_padding = (matrix == _IGNORED) | ~(matrix > -np.inf)
    rows = is_padding.all(axis=1)
    if is_batched:
        rows |= ~matrix.any(axis=1)
    return matrix[: np.flatnonzero(~rows).max(initial=-1) + 1]


def log_probabilities(matrix: np.ndarray, place: str) -> np.ndarray:
    """Natural logarithms whose rows sum to 1, from probabilities, their logarithms, their costs or logits."""
    scores = matrix.astype(np.float64, order="C")
    if not len(scores):
        return scores
    best = scores.max(axis=1)
    if not (np.abs(best) < 1e30).all():
        frame = int(np.argmin(np.abs(best) < 1e30))
        raise InputError(f"{place}, frame {frame + 1}: its highest score is {best[frame]:g}. Is it damaged?")
    scores = _as_natural_logarithms(scores, best.max(), place)
    scores -= scores.max(axis=1, keepdims=True)
    scores -= np.log(np.exp(scores).sum(axis=1, keepdims=True))
    return scores


def _as_natural_logarithms(scores: np.ndarray, highest: float, place: str) -> np.ndarray:
    """Tells the kind of the scores by which reading makes each row sum to 1. Logits are left as they are."""
    if highest <= 0:
        is_decimal = not _sum_to_one(np.exp(scores[:100]), 1e-3) and _sum_to_one(10 ** scores[:100], 1e-3)
        return np.maximum(scores, -1e300) * math.log(10) if is_decimal else scores
    if scores.min() < 0:
        return scores
    filled = scores[: np.flatnonzero(scores.any(axis=1))[-1] + 1]  # Zeros can only be padding here.
    if highest <= 1.001 and _sum_to_one(filled, 0.1):  # Text files round them.
        with np.errstate(divide="ignore"):
            return np.log(filled)
    if _sum_to_one(np.exp(-scores), 1e-3):
        return -scores
    if highest <= 1:
        warn(
            f"{place}: all scores lie between 0 and 1, but their rows do not sum to 1, so they are read as "
            "logits. If they are probabilities, save their logarithms."
        )
    return scores


def _sum_to_one(weights: np.ndarray, tolerance: float) -> bool:
    return bool((np.abs(weights.sum(axis=1) - 1) <= tolerance).all())


def likely_tokens(logs: np.ndarray, floor: float) -> Frames:
    """The tokens of each frame whose probability reaches `floor`, and its likeliest token in any case.

    Of a run of frames that have the same single token, as in a pause, only the first is kept. That changes no
    string's probability, since the others only repeat it.
    """
    lowest = math.log(floor) if floor else -1e30
    is_kept = logs >= lowest
    best = logs.argmax(axis=1)
    is_kept[np.arange(len(logs)), best] = True
    sizes = is_kept.sum(axis=1)
    repeats = 1 + np.flatnonzero((sizes[1:] + sizes[:-1] == 2) & (best[1:] == best[:-1]))
    is_kept[repeats] = False
    sizes[repeats] = 0
    frame, token = np.nonzero(is_kept)
    return Frames(sizes[sizes > 0], token, -logs[frame, token], -logs[repeats, best[repeats]].sum())
