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
def _best_previous(totals: np.ndarray, transitions: np.ndarray, label: int) -> tuple[int, float]:
    """The best label to precede `label`, and the total score that it leads to."""
    best = 0
    highest = -np.inf
    for previous in range(len(totals)):
        value = totals[previous] + transitions[previous, label]
        if value > highest and (highest == -np.inf or value - highest > _TIE * (1 + abs(highest))):
            best = previous
            highest = value
    return best, highest


@jit
def _best_prefixes(scores: np.ndarray, transitions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """V(t, y) = scores[t, y] + max_y′ (V(t−1, y′) + transitions[y′, y]) less each node's greatest; and each y′."""
    length, labels = scores.shape
    totals = np.empty((length, labels))
    back = np.empty((length, labels), dtype=np.int64)
    for t in range(length):
        for y in range(labels):
            if t == 0:
                back[t, y] = 0
                best = transitions[labels, y]
            else:
                back[t, y], best = _best_previous(totals[t - 1], transitions, y)
            totals[t, y] = best + scores[t, y]
        # Only differences matter; a running total would swamp the small scores after a huge one.
        top = totals[t].max()
        for y in range(labels):
            totals[t, y] -= top
    return totals, back


@jit
def viterbi(scores: np.ndarray, transitions: np.ndarray) -> np.ndarray:
    """The labels of a sequence that have the highest sum of scores and transitions.

    `scores` has a row for each node and a column for each label. `transitions` has one more row and column
    than there are labels, which stand for the start and the end. Returns the index of each node's label.
    """
    length, labels = scores.shape
    totals, back = _best_prefixes(scores, transitions)
    path = np.empty(length, dtype=np.int64)
    label = _best_previous(totals[length - 1], transitions, labels)[0]
    for t in range(length - 1, -1, -1):
        path[t] = label
        label = back[t, label]
    return path


def max_marginals(scores: np.ndarray, transitions: np.ndarray) -> np.ndarray:
    """At [t, y], the score of the best sequence that gives node t the label y, plus a constant for each t."""
    forward, _ = _best_prefixes(scores, transitions)
    backward, _ = _best_prefixes(scores[::-1].copy(), transitions.T.copy())
    return forward + backward[::-1] - scores


def credited(scores: np.ndarray, credits: np.ndarray) -> np.ndarray:
    """The scores with each label's credit added.

    A node whose scores span less than one margin gets only that share of the credits. On unfamiliar text
    all scores are near 0, and whole credits would stretch one entity over all of it.
    """
    share = np.minimum(np.ptp(scores, axis=1, keepdims=True), 1)
    return scores + share * credits
