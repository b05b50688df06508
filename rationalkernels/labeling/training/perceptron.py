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
        self.latest, self._late = np.zeros(shape), np.zeros(shape)

    def add(self, where: tuple, amount: float, steps_before: int) -> None:
        np.add.at(self.latest, where, amount)
        np.add.at(self._late, where, amount * steps_before)

    def result(self, average: bool, steps: int) -> np.ndarray:
        return self.latest - self._late / steps if average else self.latest


def train_marginalized(
    form: Form,
    schedule: Schedule,
    gold: np.ndarray,
    anchors: np.ndarray,
    offsets: np.ndarray,
    label_kernel: np.ndarray,
    average: bool,
) -> np.ndarray:
    """α[node, label]. A wrong guess ŷ at a node adds 1 to α[node, y] and takes 1 from α[node, ŷ]."""
    alpha, steps = _Averaged(anchors.shape), 0
    for block, _ in schedule:
        scores, gram = form.scores(block), form.gram(block)
        right, anchor, offset = gold[block.span], anchors[block.span], offsets[block.span]
        change, t = np.zeros(scores.shape), 0
        while True:
            guesses = best_label(anchor[t:] * scores[t:] + offset[t:])
            if not len(mistakes := np.flatnonzero(guesses != right[t:])):
                break
            t, guess = t + int(mistakes[0]), guesses[mistakes[0]]
            for label, sign in ((right[t], 1), (guess, -1)):
                alpha.add((block.span.start + t, label), sign, steps + t)
                change[t] += sign * anchor[t, label] * label_kernel[label]
            scores += np.outer(gram[t], change[t])
            schedule.unsettled, t = True, t + 1
        form.add(block, change)
        steps += len(right)
    return alpha.result(average, steps)


def train_hidden_markov(
    form: Form, schedule: Schedule, gold: np.ndarray, forbidden: np.ndarray, average: bool
) -> tuple[np.ndarray, np.ndarray]:
    """α[node, label] and the transitions' weights, by equation 2. `forbidden` is added to the transitions."""
    labels = len(forbidden) - 1
    alpha, transitions, steps = _Averaged((len(gold), labels)), _Averaged(forbidden.shape), 0
    for block, _ in schedule:
        scores, gram = form.scores(block), form.gram(block)
        change = np.zeros(scores.shape)
        for span in block.nodes.spans():
            right, guess = gold[block.span][span], viterbi(scores[span], transitions.latest + forbidden)
            if (guess != right).any():
                nodes = np.arange(span.start, span.stop)
                for path, sign in ((right, 1), (guess, -1)):
                    chain = np.concatenate([[labels], path, [labels]])
                    transitions.add((chain[:-1], chain[1:]), sign, steps)
                    alpha.add((block.span.start + nodes, path), sign, steps)
                    change[nodes, path] += sign
                scores += gram[:, span] @ change[span]
                schedule.unsettled = True
            steps += 1
        form.add(block, change)
    return alpha.result(average, steps), transitions.result(average, steps)
