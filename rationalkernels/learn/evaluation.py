"""`evaluate`: how well a classifier does on labeled items, with and without rejection."""

from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.metrics import roc_auc_score

from rationalkernels.learn import decisions, inputs
from rationalkernels.support.errors import RationalKernelsError

if TYPE_CHECKING:
    from rationalkernels.learn.svc import RationalSVC

RATES = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5)


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """How well a classifier did, as `evaluate` returns it. All rates are shares of 1.

    Attributes
    ----------
    labels, predicted : list
        Each item's true and predicted class.
    confidence : ndarray
        Each item's margin.
    error : float
        The share of the items that are wrong.
    auc : float or None
        The area under the ROC curve, if the model has two classes and the items have both.
    unseen : list
        The classes that the model was not trained on. Their items count as errors.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> from rationalkernels.learn import evaluate
    >>> model = rk.RationalSVC().fit(["lost card", "new pin"], ["card", "pin"])
    >>> result = evaluate(model, ["lost card", "my pin"], ["card", "card"])
    >>> result.predicted, result.error
    (['card', 'pin'], 0.5)
    """

    labels: list[Any]
    predicted: list[Any]
    confidence: np.ndarray
    auc: float | None
    unseen: list[Any]

    @property
    def error(self) -> float:
        """The share of the items that are wrong."""
        return self.error_at(0)

    def curve(self) -> tuple[np.ndarray, np.ndarray]:
        """Compute the error against rejection.

        Returns
        -------
        rates, errors : ndarray
            Each rate of rejection, and the error among the items that are left.

        Examples
        --------
        >>> import rationalkernels as rk
        >>> from rationalkernels.learn import evaluate
        >>> model = rk.RationalSVC().fit(["lost card", "new pin"], ["card", "pin"])
        >>> result = evaluate(model, ["lost card", "my pin"], ["card", "card"])
        >>> [axis.tolist() for axis in result.curve()]
        [[0.0, 0.5], [0.5, 0.0]]
        """
        pairs = zip(self.labels, self.predicted, strict=True)
        errors = decisions.rejection_curve(np.array([a != b for a, b in pairs]), self.confidence)
        return np.arange(len(errors)) / len(errors), errors

    def error_at(self, rejection: float) -> float:
        """Compute the error among the items that are left when the least confident are rejected.

        Parameters
        ----------
        rejection : float
            A share of the items, from 0 to below 1.

        Returns
        -------
        float

        Raises
        ------
        RationalKernelsError
            If the share is out of range.

        Examples
        --------
        >>> import rationalkernels as rk
        >>> from rationalkernels.learn import evaluate
        >>> model = rk.RationalSVC().fit(["lost card", "new pin"], ["card", "pin"])
        >>> result = evaluate(model, ["lost card", "my pin"], ["card", "card"])
        >>> result.error_at(0.5)
        0.0
        """
        return float(self.curve()[1][self._rejected(rejection)])

    def threshold_at(self, rejection: float) -> float:
        """Find the confidence below which a share of the items lies, for `rk predict --reject`.

        Parameters
        ----------
        rejection : float
            A share of the items, from 0 to below 1.

        Returns
        -------
        float

        Raises
        ------
        RationalKernelsError
            If the share is out of range.

        Examples
        --------
        >>> import rationalkernels as rk
        >>> from rationalkernels.learn import evaluate
        >>> model = rk.RationalSVC().fit(["lost card", "new pin"], ["card", "pin"])
        >>> result = evaluate(model, ["lost card", "my pin"], ["card", "card"])
        >>> round(result.threshold_at(0.5), 2)
        1.0
        """
        return float(np.sort(self.confidence)[self._rejected(rejection)]) if rejection else 0.0

    def _rejected(self, rejection: float) -> int:
        if not 0 <= rejection < 1:
            raise RationalKernelsError(
                f"rejection cannot be {rejection!r}. Give a share below 1, such as 0.3."
            )
        return min(decisions.rejected_count(rejection, len(self.labels)), len(self.labels) - 1)

    def report(self) -> dict[str, Any]:
        """Collect everything that `rk evaluate --json` prints.

        Returns
        -------
        dict
            The errors, the rates of rejection, the scores by class and the confusions, most common first.

        Examples
        --------
        >>> import rationalkernels as rk
        >>> from rationalkernels.learn import evaluate
        >>> model = rk.RationalSVC().fit(["lost card", "new pin"], ["card", "pin"])
        >>> result = evaluate(model, ["lost card", "my pin"], ["card", "card"])
        >>> result.report()["confusions"]
        [{'label': 'card', 'predicted': 'pin', 'items': 1}]
        """
        pairs = Counter(zip(self.labels, self.predicted, strict=True))
        true = Counter(self.labels)
        guessed = Counter(self.predicted)
        by_class = [
            {
                "label": label,
                "precision": pairs[label, label] / max(guessed[label], 1),
                "recall": pairs[label, label] / max(true[label], 1),
                "f1": 2 * pairs[label, label] / (true[label] + guessed[label]),
                "items": true[label],
            }
            for label in sorted(true | guessed, key=str)
        ]
        confusions = [{"label": a, "predicted": b, "items": n} for (a, b), n in pairs.most_common() if a != b]
        return {
            "items": len(self.labels),
            "errors": sum(confusion["items"] for confusion in confusions),
            "error": self.error,
            "macro_f1": float(np.mean([scores["f1"] for scores in by_class])),
            "auc": self.auc,
            "rejection": [
                {"rejected": rate, "error": self.error_at(rate), "threshold": self.threshold_at(rate)}
                for rate in RATES
            ],
            "classes": by_class,
            "confusions": confusions,
            "unseen_classes": self.unseen,
        }

    def __repr__(self) -> str:
        return f"<Evaluation: {len(self.labels):,} items, error {self.error:.1%}>"


def evaluate(model: "RationalSVC", X: Any, y: Any = None) -> Evaluation:
    """Evaluate a fitted classifier on labeled items.

    Parameters
    ----------
    model : RationalSVC
    X : Corpus or list of items
    y : list, array or dict, optional
        A label per item, or a dict from key to label. By default, the labels that came with the items.

    Returns
    -------
    Evaluation

    Raises
    ------
    RationalKernelsError
        If there are no items, or an item or a label is invalid.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> from rationalkernels.learn import evaluate
    >>> model = rk.RationalSVC().fit(["lost card", "new pin"], ["card", "pin"])
    >>> result = evaluate(model, ["lost card", "my pin"], ["card", "card"])
    >>> result
    <Evaluation: 2 items, error 50.0%>
    """
    items = model.as_items(X)
    labels = inputs.label_list(y, items)
    return from_scores(model.scores(items), model.classes_.tolist(), labels)


def from_scores(scores: np.ndarray, classes: list[Any], labels: list[Any]) -> Evaluation:
    """Evaluate scores with a column per class, or one column for two classes, against the true labels."""
    if not labels:
        raise RationalKernelsError("There are no items to evaluate. Give at least one.")
    auc = None
    present = set(labels)
    if len(classes) == 2 and present >= set(classes):
        known = [item for item, label in enumerate(labels) if label in classes]
        auc = float(roc_auc_score([labels[item] == classes[1] for item in known], scores[known, 0]))
    predicted = [classes[winner] for winner in decisions.winners(scores)]
    return Evaluation(
        labels, predicted, decisions.margins(scores), auc, sorted(present - set(classes), key=str)
    )
