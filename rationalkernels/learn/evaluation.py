"""`evaluate`: how well a model does on labeled items.

The result is an `Evaluation` for classes, a `MultilabelEvaluation` for label sets, or a `RegressionEvaluation`.
"""

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.learn import decisions
from rationalkernels.learn.answers import text_of
from rationalkernels.learn.labels import labels_of
from rationalkernels.learn.targets import LabelSets, Multiclass, Target
from rationalkernels.support.errors import RationalKernelsError
from rationalkernels.support.threads import Progress

if TYPE_CHECKING:
    from rationalkernels.learn.estimator import SupportVectorMachine

RATES = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5)


class Ranking(NamedTuple):
    """The scores for one of two classes, and whether each item is of that class."""

    positive: Any
    negative: Any
    is_positive: np.ndarray
    scores: np.ndarray

    def reversed(self) -> "Ranking":
        """The same for the other class."""
        return Ranking(self.negative, self.positive, ~self.is_positive, -self.scores)


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """How well a classifier did, as `evaluate` returns it. All rates are shares of 1.

    Attributes
    ----------
    labels, predicted : list
        Each item's true and predicted class.
    confidence : ndarray
        Each item's margin, or 0 if it has no known feature.
    error : float
        The share of the items that are wrong.
    mcc : float
        Matthews' correlation coefficient, for any number of classes.
    auc, average_precision : float or None
        The areas under the ROC and the precision-recall curve, if the model has two classes and the items have both.
        The positive class is the second of `classes_`.
    unseen : list
        The classes that the model was not trained on. Their items count as errors.
    out_of_scope : label or None
        The label of the items that are out of scope, if the model has one.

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
    out_of_scope: Any = None
    probability: np.ndarray | None = None
    items: Corpus | None = None
    ranking: Ranking | None = None

    @property
    def error(self) -> float:
        """The share of the items that are wrong."""
        return self.error_at(0)

    @property
    def mcc(self) -> float:
        """Matthews' correlation coefficient. A set of labels counts as one class. It is 0 if a side is constant."""
        true, guessed = (
            Counter(tuple(each) if isinstance(each, list) else each for each in labels)
            for labels in (self.labels, self.predicted)
        )
        count = len(self.labels)
        right = sum(a == b for a, b in zip(self.labels, self.predicted, strict=True))
        covariance = right * count - sum(true[label] * guessed[label] for label in true)
        variances = (count**2 - sum(n**2 for n in each.values()) for each in (true, guessed))
        return float(covariance / (math.sqrt(math.prod(variances)) or 1))

    @property
    def average_precision(self) -> float | None:
        """The mean precision at the ranks of the positive items."""
        if self.ranking is None:
            return None
        from sklearn.metrics import average_precision_score

        return float(average_precision_score(self.ranking.is_positive, self.ranking.scores))

    def curve(self) -> tuple[np.ndarray, np.ndarray]:
        """Compute each rate of rejection, and the error among the items that are left at that rate."""
        pairs = zip(self.labels, self.predicted, strict=True)
        errors = decisions.rejection_curve(np.array([a != b for a, b in pairs]), self.confidence)
        return np.arange(len(errors)) / len(errors), errors

    def error_at(self, rejection: float) -> float:
        """Compute the error that is left when the least confident share, from 0 to below 1, is rejected."""
        return float(self.curve()[1][self._rejected(rejection)])

    def threshold_at(self, rejection: float) -> float:
        """Find the confidence below which a share of the items lies, for `rk predict --reject`."""
        return float(np.sort(self.confidence)[self._rejected(rejection)]) if rejection else 0.0

    def by_probability(self) -> "Evaluation":
        """Make the same evaluation with each prediction's probability as its confidence."""
        if self.probability is None:
            raise RationalKernelsError("The model has no probabilities. Train it with --probability.")
        return replace(self, confidence=self.probability)

    def wrong(self) -> list[dict[str, Any]]:
        """List the wrong items, the most confident first: `key`, `label`, `predicted`, `confidence` and `text`."""
        order = np.argsort(-self.confidence, kind="stable").tolist()
        return [
            _row(
                self.items,
                item,
                self.labels[item],
                self.predicted[item],
                confidence=float(self.confidence[item]),
            )
            for item in order
            if self.labels[item] != self.predicted[item]
        ]

    def _rejected(self, rejection: float) -> int:
        if not 0 <= rejection < 1:
            raise RationalKernelsError(
                f"rejection cannot be {rejection!r}. Give a share below 1, such as 0.3."
            )
        return min(decisions.rejected_count(rejection, len(self.labels)), len(self.labels) - 1)

    def _rejection_table(self) -> list[dict[str, float]]:
        return [
            {"rejected": rate, "error": self.error_at(rate), "threshold": self.threshold_at(rate)}
            for rate in RATES
        ]

    def _rejection_tables(self) -> dict[str, Any]:
        """By the confidence, and by the probability too if that is another."""
        tables = {"rejection": self._rejection_table()}
        if self.probability is not None and self.probability is not self.confidence:
            tables["rejection_by_probability"] = self.by_probability().report()["rejection"]
        return tables

    def _scope_figures(self) -> dict[str, float | None]:
        """Both sides of the threshold. A figure is None if it has no items."""
        if (outside := self.out_of_scope) is None:
            return {}
        pairs = list(zip(self.labels, self.predicted, strict=True))
        outcomes = {
            "in_scope_accuracy": [a == b for a, b in pairs if a != outside],
            "in_scope_given_up": [b == outside for a, b in pairs if a != outside],
            "out_of_scope_recall": [b == outside for a, b in pairs if a == outside],
            "out_of_scope_precision": [a == outside for a, b in pairs if b == outside],
        }
        return {name: sum(each) / len(each) if each else None for name, each in outcomes.items()}

    def report(self) -> dict[str, Any]:
        """Collect what `rk evaluate --json` prints: errors, rejection, scores by class, and confusions by frequency."""
        pairs = Counter(zip(self.labels, self.predicted, strict=True))
        by_class = _by_class([[label] for label in self.labels], [[label] for label in self.predicted])
        confusions = [{"label": a, "predicted": b, "items": n} for (a, b), n in pairs.most_common() if a != b]
        return {
            "items": len(self.labels),
            "errors": sum(confusion["items"] for confusion in confusions),
            "error": self.error,
            "macro_f1": float(np.mean([scores["f1"] for scores in by_class])),
            "mcc": self.mcc,
            "auc": self.auc,
            "average_precision": self.average_precision,
            "positive_class": self.ranking.positive if self.ranking else None,
            **self._scope_figures(),
            **self._rejection_tables(),
            "classes": by_class,
            "confusions": confusions,
            "unseen_classes": self.unseen,
        }

    def __repr__(self) -> str:
        return f"<Evaluation: {len(self.labels):,} items, error {self.error:.1%}>"


class MultilabelEvaluation(Evaluation):
    """An `Evaluation` of label sets. `labels` and `predicted` hold sorted lists, and an error is any difference."""

    @property
    def micro_f1(self) -> float:
        """F1 over all labels of all items."""
        return float(self.report()["micro_f1"])

    @property
    def macro_f1(self) -> float:
        """The mean F1 of the labels that are true or predicted anywhere."""
        return float(self.report()["macro_f1"])

    @property
    def exact_match(self) -> float:
        """The share of the items whose labels are all right."""
        return 1 - self.error

    def report(self) -> dict[str, Any]:
        """Collect everything that `rk evaluate --json` prints. With no label true or predicted, F1 is 1."""
        by_class = _by_class(self.labels, self.predicted)
        found = sum(len(set(a) & set(b)) for a, b in zip(self.labels, self.predicted, strict=True))
        true = sum(map(len, self.labels))
        guessed = sum(map(len, self.predicted))
        return {
            "items": len(self.labels),
            "micro_f1": 2 * found / (true + guessed) if by_class else 1.0,
            "precision": found / max(guessed, 1),
            "recall": found / max(true, 1),
            "macro_f1": float(np.mean([scores["f1"] for scores in by_class] or 1)),
            "exact_match": self.exact_match,
            **self._rejection_tables(),
            "classes": by_class,
            "unseen_classes": self.unseen,
        }

    def __repr__(self) -> str:
        figures = f"micro F1 {self.micro_f1:.3f}, exact match {self.exact_match:.1%}"
        return f"<Evaluation: {len(self.labels):,} items, {figures}>"


@dataclass(frozen=True, eq=False, repr=False)
class RegressionEvaluation:
    """How well a regression did, as `evaluate` returns it.

    Attributes
    ----------
    labels, predicted : ndarray
        Each item's true and predicted number.
    rmse, mae : float
        The root of the mean squared error, and the mean absolute error.
    r2, pearson, spearman : float or None
        The coefficient of determination and two correlations. They are None where they would divide by 0.
    """

    labels: np.ndarray
    predicted: np.ndarray
    rmse: float
    mae: float
    r2: float | None
    pearson: float | None
    spearman: float | None
    items: Corpus | None = None

    def wrong(self) -> list[dict[str, Any]]:
        """List the items, the largest error first: `key`, `label`, `predicted`, `error` and `text`."""
        errors = self.predicted - self.labels
        return [
            _row(
                self.items,
                item,
                float(self.labels[item]),
                float(self.predicted[item]),
                error=float(errors[item]),
            )
            for item in np.argsort(-np.abs(errors), kind="stable").tolist()
            if errors[item]
        ]

    def report(self) -> dict[str, Any]:
        """Collect everything that `rk evaluate --json` prints."""
        figures = {name: getattr(self, name) for name in ("rmse", "mae", "r2", "pearson", "spearman")}
        return {"items": len(self.labels), **figures}

    def __repr__(self) -> str:
        return f"<Evaluation: {len(self.labels):,} items, RMSE {self.rmse:.4g}>"


def _row(items: Corpus | None, item: int, label: Any, predicted: Any, **figure: float) -> dict[str, Any]:
    key, text = (str(item), "") if items is None else (items.keys[item], text_of(items, item))
    return {"key": key, "label": label, "predicted": predicted, **figure, "text": text}


def _by_class(labels: list[list[Any]], predicted: list[list[Any]]) -> list[dict[str, Any]]:
    true = Counter(label for each in labels for label in each)
    guessed = Counter(label for each in predicted for label in each)
    found = Counter(label for a, b in zip(labels, predicted, strict=True) for label in a if label in b)
    return [
        {
            "label": label,
            "precision": found[label] / max(guessed[label], 1),
            "recall": found[label] / max(true[label], 1),
            "f1": 2 * found[label] / (true[label] + guessed[label]),
            "items": true[label],
        }
        for label in sorted(true | guessed, key=str)
    ]


def evaluate(model: "SupportVectorMachine", X: Any, y: Any = None) -> Any:
    """Evaluate a fitted model on labeled items.

    Parameters
    ----------
    model : RationalSVC or RationalSVR
    X : Corpus, list of items or DataFrame
    y : list, array or dict, optional
        A label per item, or a dict from key to label. By default, the labels that came with the items.

    Returns
    -------
    Evaluation
        For several labels it also has `micro_f1`, `macro_f1` and `exact_match`. For a regression it has `rmse`, `mae`,
        `r2`, `pearson`, `spearman` and `report()` instead.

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
    target = model.fitted_.target
    return of_model(model, items, labels_of(y, items, type(target)), target)


def of_model(
    model: "SupportVectorMachine",
    items: Corpus,
    labels: list[Any],
    target: Target,
    progress: Progress | None = None,
) -> Evaluation | RegressionEvaluation:
    """Evaluate what `as_items` gave. `target` is the model's, with its classes written as the checked labels are."""
    answers = model.answers(items, progress)
    result = from_scores(answers.scores, target, labels)
    if isinstance(result, RegressionEvaluation):
        return replace(result, items=items)
    return replace(
        result,
        confidence=answers.confidence(),
        out_of_scope=None if model.scope_column_ is None else target.classes.tolist()[model.scope_column_],
        probability=None if answers.calibration is None else answers.confidence(by_probability=True),
        items=items,
    )


def from_scores(scores: np.ndarray, target: Target, labels: list[Any]) -> Evaluation | RegressionEvaluation:
    """Evaluate scores, with a column for each of the target's problems, against checked labels."""
    if not labels:
        raise RationalKernelsError("There are no items to evaluate. Give at least one.")
    if not isinstance(target, Multiclass):
        return _of_numbers(np.array(labels), scores[:, 0])
    classes = target.classes.tolist()
    chosen = [[classes[index] for index in indices] for indices in target.chosen(scores)]
    confidence = target.confidence(scores)
    if isinstance(target, LabelSets):
        unseen = sorted({label for each in labels for label in each} - set(classes), key=str)
        truth = [sorted(each, key=str) for each in labels]
        return MultilabelEvaluation(
            truth, [sorted(each, key=str) for each in chosen], confidence, None, unseen
        )
    auc = ranking = None
    if len(classes) == 2 and set(labels) >= set(classes):
        from sklearn.metrics import roc_auc_score

        known = [item for item, label in enumerate(labels) if label in classes]
        is_positive = np.array([labels[item] == classes[1] for item in known])
        ranking = Ranking(classes[1], classes[0], is_positive, scores[known, 0])
        auc = float(roc_auc_score(is_positive, ranking.scores))
    unseen = sorted(set(labels) - set(classes), key=str)
    return Evaluation(labels, [label for (label,) in chosen], confidence, auc, unseen, ranking=ranking)


def _of_numbers(labels: np.ndarray, predicted: np.ndarray) -> RegressionEvaluation:
    from scipy import stats

    errors = predicted - labels
    rmse = float(np.sqrt(np.mean(errors**2)))
    r2 = float(1 - rmse**2 / labels.var()) if np.ptp(labels) else None
    pearson = spearman = None
    if np.ptp(labels) and np.ptp(predicted):
        pearson = float(np.corrcoef(labels, predicted)[0, 1])
        spearman = float(stats.spearmanr(labels, predicted).statistic)
    return RegressionEvaluation(labels, predicted, rmse, float(np.abs(errors).mean()), r2, pearson, spearman)
