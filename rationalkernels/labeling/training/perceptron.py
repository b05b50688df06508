"""The perceptrons: `train_marginalized` (the paper's figure 3) and `train_hidden_markov` (its section 2).

Both score a block at a time, and pass each update on to the block's later nodes through its Gram matrix, so
the result is that of one node, or one sequence, at a time. Both run on either `Form`.
"""

import numpy as np

from rationalkernels.labeling.decoding import best_label, viterbi
from rationalkernels.labeling.training.dual import Form
from rationalkernels.labeling.training.schedule import Schedule


class _Averaged:
    """Weights, and their mean over all steps: w − Σ (steps before an update)·(the update) / steps."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.latest = np.zeros(shape)
        self._corrections = np.zeros(shape)

    def add(self, where: tuple, amount: float, steps_before: int) -> None:
        """Add `amount` at the indices `where`, in an update that follows `steps_before` steps."""
        np.add.at(self.latest, where, amount)
        np.add.at(self._corrections, where, amount * steps_before)

    def result(self, average: bool, steps: int) -> np.ndarray:
        """The mean over `steps` steps if `average`, else the latest weights."""
        return self.latest - self._corrections / steps if average else self.latest


def train_marginalized(
    form: Form,
    schedule: Schedule,
    gold: np.ndarray,
    anchors: np.ndarray,
    offsets: np.ndarray,
    label_kernel: np.ndarray,
    average: bool,
) -> np.ndarray:
    """Return α[node, label]. A wrong guess ŷ at a node adds 1 to α[node, y] and takes 1 from α[node, ŷ].

    `gold` has each node's true label y. `anchors` multiply the form's scores and `offsets` are added to them; both
    have a row for each node. With `average`, α is the mean over all steps.
    """
    alpha = _Averaged(anchors.shape)
    steps = 0
    for block, _ in schedule:
        scores = form.scores(block) @ label_kernel
        gram = form.gram(block)
        truth = gold[block.span]
        anchor = anchors[block.span]
        offset = offsets[block.span]
        change = np.zeros(scores.shape)
        t = 0
        while True:
            guesses = best_label(anchor[t:] * scores[t:] + offset[t:])
            mistakes = np.flatnonzero(guesses != truth[t:])
            if not len(mistakes):
                break
            guess = guesses[mistakes[0]]
            t += int(mistakes[0])
            for label, sign in ((truth[t], 1), (guess, -1)):
                alpha.add((block.span.start + t, label), sign, steps + t)
                change[t, label] = sign * anchor[t, label]
            scores += np.outer(gram[t], change[t] @ label_kernel)
            schedule.unsettled = True
            t += 1
        form.add(block, change)
        steps += len(truth)
    return alpha.result(average, steps)


def train_hidden_markov(
    form: Form, schedule: Schedule, gold: np.ndarray, forbidden: np.ndarray, average: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return α[node, label] and the weights of the transitions, by equation 2.

    `gold` has each node's true label. `forbidden` is added to the transitions in decoding, and has the layout of
    `viterbi`. With `average`, both results are means over all steps.
    """
    labels = len(forbidden) - 1
    alpha = _Averaged((len(gold), labels))
    transitions = _Averaged(forbidden.shape)
    steps = 0
    for block, _ in schedule:
        scores = form.scores(block).copy()
        gram = form.gram(block)
        change = np.zeros(scores.shape)
        for span in block.nodes.spans():
            truth = gold[block.span][span]
            guess = viterbi(scores[span], transitions.latest + forbidden)
            if (guess != truth).any():
                nodes = np.arange(span.start, span.stop)
                for path, sign in ((truth, 1), (guess, -1)):
                    chain = np.concatenate([[labels], path, [labels]])
                    transitions.add((chain[:-1], chain[1:]), sign, steps)
                    alpha.add((block.span.start + nodes, path), sign, steps)
                    change[nodes, path] += sign
                scores += gram[:, span] @ change[span]
                schedule.unsettled = True
            steps += 1
        form.add(block, change)
    return alpha.result(average, steps), transitions.result(average, steps)
