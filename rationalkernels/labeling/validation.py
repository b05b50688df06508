"""`cross_validate`: a labeler's scores on data that it has not seen."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from sklearn.base import clone

from rationalkernels.labeling.kernel.settings import require_number
from rationalkernels.labeling.labeler import labels_of
from rationalkernels.labeling.metrics import Scores, evaluate
from rationalkernels.labeling.nodes import as_structures
from rationalkernels.labeling.training.schedule import part, quiet
from rationalkernels.support.errors import InputError
from rationalkernels.support.threads import Progress


def cross_validate(
    labeler: Any,
    X: Iterable[Any],
    y: Iterable[Any] | None = None,
    *,
    folds: int = 3,
    progress: Progress | None = None,
) -> list[Scores]:
    """The scores on each fold of a copy of the labeler that is trained on the others.

    Folds are consecutive. Shuffled ones would put sentences of the same document, with the same names,
    on both sides, and flatter the labeler.
    """
    structures = as_structures(X, getattr(labeler, "structure", "sequence"))
    labels = labels_of(structures, y)
    if len(structures) < 2:
        raise InputError(
            f"cross-validation needs two structures or more, not {len(structures)}. "
            "In a CoNLL file, put an empty line after each sentence."
        )
    require_number("folds", folds, 2, len(structures), whole=True)
    everything, scores = np.arange(len(structures)), []
    for fold, held_out in enumerate(np.array_split(everything, folds)):
        others = np.setdiff1d(everything, held_out)
        report = part(progress or quiet, fold / folds, (fold + 1) / folds)
        trained = clone(labeler).fit(
            [structures[i] for i in others], [labels[i] for i in others], progress=report
        )
        scores.append(
            evaluate([labels[i] for i in held_out], trained.predict([structures[i] for i in held_out]))
        )
    return scores
