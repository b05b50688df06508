"""`fit` learns a prior of one of the kinds in `LEARNED`, and cross-fits it on the training data."""

import numpy as np

from rationalkernels.labeling.nodes import Nodes
from rationalkernels.labeling.priors.crf import CRF, crf_trainer
from rationalkernels.labeling.priors.frequencies import Frequencies, frequency_trainer
from rationalkernels.labeling.structures import uniform_prior
from rationalkernels.support.threads import Progress

PRIORS = ("auto", "uniform", "estimated", "crf", "given")
FOLDS = 3
Learned = Frequencies | CRF
LEARNED: dict[str, type[Learned]] = {"estimated": Frequencies, "crf": CRF}
"""The priors that are learned, by name. Each is a tuple of arrays with a method `probabilities(nodes)`."""


def fit(
    kind: str, nodes: Nodes, gold: np.ndarray, labels: int, window: int, progress: Progress
) -> tuple[Learned, np.ndarray]:
    """Learn a prior, and give each training node probabilities from a prior that did not see its fold.

    A prior is too sure of its own training data, and the learner would trust it too much. Folds are
    consecutive, since neighbouring sentences share names that new text will not.

    `gold` has the index of each node's label, and `window` is the radius that the CRF sees. Returns the prior
    learned from all the nodes, for new data, and the cross-fitted probabilities with a row per node.
    """
    train = (
        crf_trainer(nodes, gold, labels, window) if kind == "crf" else frequency_trainer(nodes, gold, labels)
    )
    everything = np.arange(len(nodes.starts) - 1)
    table = uniform_prior(len(nodes), labels)
    for done, held_out in enumerate(np.array_split(everything, FOLDS), start=1):
        if 0 < len(held_out) < len(everything):
            prior = train(np.setdiff1d(everything, held_out))
            table[nodes.positions(held_out)] = prior.probabilities(nodes.take(held_out))
        progress(done, FOLDS + 1)
    return train(everything), table
