"""`cross_validate` scores a labeler on data that it has not seen, and `summarize_folds` averages the scores."""

from collections.abc import Iterable, Sequence
from statistics import mean, stdev
from typing import Any

import numpy as np
from sklearn.base import clone

from rationalkernels.labeling.kernel.settings import require_number
from rationalkernels.labeling.metrics import Scores, evaluate, overall_figures
from rationalkernels.labeling.progress import quiet, stage
from rationalkernels.labeling.structures import as_structures, labels_of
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
    """Score each fold with a copy of the labeler that is trained on the other folds.

    Folds are consecutive. Shuffled ones would put sentences of the same document, with the same names,
    on both sides, and flatter the labeler.

    Parameters
    ----------
    labeler : MarginalizedPerceptron or HMPerceptron
        It is cloned, and stays unchanged.
    X, y, progress
        As for the labeler's `fit`.
    folds : int, default=3
        The number of folds, from 2 to the number of structures.

    Returns
    -------
    list of Scores
        The result of `evaluate` for each fold.

    Examples
    --------
    >>> from rationalkernels.labeling import MarginalizedPerceptron, cross_validate
    >>> X = [["dogs", "bark"], ["cats", "purr"], ["dogs", "purr"], ["cats", "bark"]]
    >>> [fold.accuracy for fold in cross_validate(MarginalizedPerceptron(), X, [["N", "V"]] * 4, folds=2)]
    [1.0, 1.0]
    """
    structures = as_structures(X, getattr(labeler, "structure", "sequence"))
    labels = labels_of(structures, y)
    if len(structures) < 2:
        raise InputError(
            f"cross-validation needs two structures or more, not {len(structures)}. "
            "In a CoNLL file, put an empty line after each sentence."
        )
    require_number("folds", folds, 2, len(structures), whole=True)
    everything = np.arange(len(structures))
    scores = []
    for fold, held_out in enumerate(np.array_split(everything, folds)):
        others = np.setdiff1d(everything, held_out)
        report = stage(progress or quiet, fold / folds, (fold + 1) / folds)
        trained = clone(labeler)
        trained.fit([structures[i] for i in others], [labels[i] for i in others], progress=report)
        predicted = trained.predict([structures[i] for i in held_out])
        scores.append(evaluate([labels[i] for i in held_out], predicted))
    return scores


def summarize_folds(folds: Sequence[Scores]) -> dict[str, dict[str, float]]:
    """The overall figures that all folds have, in rows named "1", "2", …, "mean" and "deviation"."""
    figures = [overall_figures(scores) for scores in folds]
    names = [name for name in figures[0] if all(name in fold for fold in figures)]
    rows = {str(number): {name: fold[name] for name in names} for number, fold in enumerate(figures, start=1)}
    rows["mean"] = {name: mean(fold[name] for fold in figures) for name in names}
    rows["deviation"] = {name: stdev(fold[name] for fold in figures) for name in names}
    return rows
