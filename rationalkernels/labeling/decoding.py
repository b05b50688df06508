"""Turns scores into labels.

`best_label` decides each node on its own, `viterbi` decides a whole sequence, and `credited` adjusts the
scores beforehand. `max_marginals` tells how good the other labels would have been.
"""

import numpy as np

from rationalkernels.support.jit import inline, jit

_TIE = 1e-10
"""Scores within this relative distance are tied, and the first label wins. Otherwise rounding would break the
ties that symmetry makes, and break them differently in the primal and the dual form."""


def best_label(scores: np.ndarray) -> np.ndarray:
    """The index of the highest score along the last axis; the first one, in a tie."""
    slack = _TIE * np.abs(scores).max(axis=-1, keepdims=True) + _TIE**1.5
    return np.argmax(scores >= scores.max(axis=-1, keepdims=True) - slack, axis=-1)


@inline
def _best_previous(totals: np.ndarray, transitions: np.ndarray, label: int) -> int:
    """The best label to precede `label`."""
    best = 0
    highest = -np.inf
    for previous in range(len(totals)):
        value = totals[previous] + transitions[previous, label]
        if value > highest and (highest == -np.inf or value - highest > _TIE * (1 + abs(highest))):
            best = previous
            highest = value
    return best


@jit
def _best_prefixes(scores: np.ndarray, transitions: np.ndarray) -> np.ndarray:
    """V(t, y) = scores[t, y] + max_y′ (V(t−1, y′) + transitions[y′, y]), less each node's greatest.

    No y′ is recorded, so that the inner loop is vectorized. `viterbi` finds them again, along the best path alone.
    """
    length, labels = scores.shape
    totals = np.empty((length, labels))
    best = transitions[labels, :labels].copy()
    for t in range(length):
        top = -np.inf
        for y in range(labels):
            totals[t, y] = best[y] + scores[t, y]
            top = max(top, totals[t, y])
            best[y] = -np.inf
        for previous in range(labels):
            # Only differences matter; a running total would swamp the small scores after a huge one.
            total = totals[t, previous] - top
            totals[t, previous] = total
            for y in range(labels):
                value = total + transitions[previous, y]
                best[y] = value if value > best[y] else best[y]
    return totals


@jit
def viterbi_each(scores: np.ndarray, transitions: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """`viterbi` for sequences laid end to end. Sequence s has the rows from `starts[s]` to `starts[s + 1]`."""
    path = np.empty(len(scores), dtype=np.int64)
    for sequence in range(len(starts) - 1):
        totals = _best_prefixes(scores[starts[sequence] : starts[sequence + 1]], transitions)
        label = scores.shape[1]
        for t in range(len(totals) - 1, -1, -1):
            label = _best_previous(totals[t], transitions, label)
            path[starts[sequence] + t] = label
    return path


def viterbi(scores: np.ndarray, transitions: np.ndarray) -> np.ndarray:
    """The labels of a sequence that have the highest sum of scores and transitions.

    `scores` has a row for each node and a column for each label. `transitions` has one more row and column
    than there are labels, which stand for the start and the end. Returns the index of each node's label.
    """
    return viterbi_each(scores, transitions, np.array([0, len(scores)]))


def max_marginals(scores: np.ndarray, transitions: np.ndarray) -> np.ndarray:
    """At [t, y], the score of the best sequence that gives node t the label y, plus a constant for each t."""
    forward = _best_prefixes(scores, transitions)
    backward = _best_prefixes(scores[::-1].copy(), transitions.T.copy())
    return forward + backward[::-1] - scores


def credited(scores: np.ndarray, credits: np.ndarray) -> np.ndarray:
    """The scores with each label's credit added.

    A node whose scores span less than one margin gets only that share of the credits. On unfamiliar text
    all scores are near 0, and whole credits would stretch one entity over all of it.
    """
    share = np.minimum(np.ptp(scores, axis=1, keepdims=True), 1)
    return scores + share * credits
