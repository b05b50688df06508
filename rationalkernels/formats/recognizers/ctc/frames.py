"""From a matrix of scores to the likely tokens of each frame: `likely_tokens`."""

import math
from typing import NamedTuple

import numpy as np

from rationalkernels.support.errors import InputError, warn

_IGNORED = -100
"""What Hugging Face's Trainer pads logits with."""
_BLOCK = 1 << 15
"""The number of scores that are worked on at once, so that they stay in the cache."""
_FRAMES_TO_TELL = 20


class Frames(NamedTuple):
    """The tokens that are kept of one matrix, frame by frame, and within a frame by column."""

    sizes: np.ndarray
    """The number of tokens in each frame; at least 1."""
    token: np.ndarray
    cost: np.ndarray
    common_cost: float
    """The cost of the frames that are left out, which all paths share."""
    winners: np.ndarray
    """The likeliest token of every frame, left out or not."""
    is_kept: np.ndarray
    """Whether each frame is kept."""

    def edges(self) -> np.ndarray:
        """The number of each kept frame, and that of all frames. A kept frame lasts until the next."""
        return np.append(np.flatnonzero(self.is_kept), len(self.is_kept))


def without_padding(matrix: np.ndarray, is_batched: bool) -> np.ndarray:
    """The matrix without its last rows, if all their values are −100, −inf or NaN; in a batch, also 0."""
    if not len(matrix) or matrix[-1].min() < matrix[-1].max():
        return matrix
    is_padding = (matrix == _IGNORED) | ~(matrix > -np.inf)
    rows = is_padding.all(axis=1)
    if is_batched:
        rows |= ~matrix.any(axis=1)
    return matrix[: np.flatnonzero(~rows).max(initial=-1) + 1]


def likely_tokens(matrix: np.ndarray, floor: float, place: str) -> Frames:
    """The tokens of each frame whose probability reaches `floor`, and its likeliest token in any case.

    The scores are probabilities, their logarithms, their costs or logits. `place` names the matrix in messages.
    """
    best = matrix.max(axis=1).astype(np.float64)
    if not (np.abs(best) < 1e30).all():
        frame = int(np.argmin(np.abs(best) < 1e30))
        raise InputError(f"{place}, frame {frame + 1}: its highest score is {best[frame]:g}. Is it damaged?")
    factor = _logarithm_factor(matrix, best.max(), place) if len(matrix) else 1.0
    if factor is None:
        matrix = matrix[: np.flatnonzero(best)[-1] + 1]  # Zeros can only be padding here.
    step = max(_BLOCK // matrix.shape[1], 1)
    blocks = [
        _pruned(_log_probabilities(matrix[begin : begin + step], factor), floor)
        for begin in range(0, max(len(matrix), 1), step)
    ]
    if len(blocks) == 1:
        return blocks[0]
    sizes, token, cost, common_costs, winners, is_kept = zip(*blocks, strict=True)
    return Frames(
        np.concatenate(sizes),
        np.concatenate(token),
        np.concatenate(cost),
        sum(common_costs),
        np.concatenate(winners),
        np.concatenate(is_kept),
    )


def _logarithm_factor(matrix: np.ndarray, highest: float, place: str) -> float | None:
    """What turns the scores into natural logarithms or logits; None if they are probabilities.

    Their kind is told by which reading makes each row sum to 1.
    """
    head = matrix[:_FRAMES_TO_TELL].astype(np.float64)
    if highest <= 0:
        is_decimal = not _are_ones(np.exp(head).sum(axis=1), 1e-3) and _are_ones((10**head).sum(axis=1), 1e-3)
        return math.log(10) if is_decimal else 1.0
    if head.min() < 0 or matrix.min() < 0:
        return 1.0
    # Text files round probabilities.
    if highest <= 1.001 and _are_ones(np.trim_zeros(matrix.sum(axis=1, dtype=np.float64), "b"), 0.1):
        return None
    if _are_ones(np.exp(-head).sum(axis=1), 1e-3):
        return -1.0
    if highest <= 1:
        warn(
            f"{place}: all scores lie between 0 and 1, but their rows do not sum to 1, so they are read as "
            "logits. If they are probabilities, save their logarithms."
        )
    return 1.0


def _are_ones(sums: np.ndarray, tolerance: float) -> bool:
    return bool((np.abs(sums - 1) <= tolerance).all())


def _log_probabilities(rows: np.ndarray, factor: float | None) -> np.ndarray:
    """Natural logarithms whose rows sum to 1."""
    scores = rows.astype(np.float64, order="C")
    with np.errstate(divide="ignore", over="ignore"):
        scores = np.log(scores) if factor is None else factor * scores
    scores -= scores.max(axis=1, keepdims=True)
    scores -= np.log(np.exp(scores).sum(axis=1, keepdims=True))
    return scores


def _pruned(logs: np.ndarray, floor: float) -> Frames:
    """Of a run of frames that have the same single token, as in a pause, only the first is kept.

    That changes no string's probability, since the others only repeat it.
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
    return Frames(
        sizes[sizes > 0], token, -logs[frame, token], -logs[repeats, best[repeats]].sum(), best, sizes > 0
    )
