"""What is learned: one of several classes (`Multiclass`), a set of labels (`LabelSets`, `Indicators`), or `Numbers`.

Every kind is learned as a matrix of wanted scores, with a row per item and a column per problem. So solvers, scorers
and model files are the same for all, and a `Target` only says how labels become that matrix, how scores become
predictions, and how good held-out scores are. `KINDS` has each by the name that a model file stores.
"""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from rationalkernels.learn import decisions, label_counts
from rationalkernels.support.errors import InputError, first_few

SEPARATOR = ";"
"""What stands between the labels of one item, in a file or a string."""
_THRESHOLDS = np.array(sorted(np.arange(-16, 17) / 20, key=abs))
_LEAST_LABELS_TO_TUNE = 30
_LEAST_LABELS_TO_COUNT = 300
_DECIMAL = re.compile(r"[-+]?(\d+[.,]?\d*|\.\d+)([eE][-+]?\d+)?")


class Truth(NamedTuple):
    """Labels in the form that solvers read."""

    wanted: np.ndarray
    """The score that each item should get in each problem: ±1, or a number."""
    unseen: np.ndarray
    """How many of each item's labels the target does not know. They count as missed."""


class Judgement(NamedTuple):
    """How good held-out scores are."""

    loss: tuple[float, ...]
    """Lower is better. The first number is the measure, and the others break ties."""
    figures: dict[str, float]
    """What `cv_results_` shows."""
    threshold: float = 0.0
    """The score above which a label is best given."""
    count_weight: float = 0.0
    """The best weight for the problems of `label_counts`."""


class Target(ABC):
    """A kind of thing to learn, with the `classes` that name the model's scores."""

    kind: ClassVar[str]
    is_regression: ClassVar[bool] = False

    def __init__(self, classes: np.ndarray) -> None:
        self.classes = classes

    @property
    def problems(self) -> int:
        """The number of scores for an item."""
        return len(self.classes)

    @classmethod
    @abstractmethod
    def checked(cls, label: Any, key: str) -> Any:
        """One item's label in this kind's own form. Raises InputError if it is not one."""

    @classmethod
    @abstractmethod
    def of(cls, labels: list[Any]) -> Self:
        """The target that these checked training labels define."""

    @abstractmethod
    def truth(self, labels: list[Any]) -> Truth:
        """Encode checked labels."""

    @abstractmethod
    def predictions(self, scores: np.ndarray) -> np.ndarray:
        """What `predict` returns."""

    @abstractmethod
    def judge(
        self, scores: np.ndarray, truth: Truth, weights: np.ndarray, threshold: float | None
    ) -> Judgement:
        """Judge held-out scores. Where there is a threshold and it is None, choose the best."""

    def posed(self, truth: Truth, held_out: Truth, threshold: float | None) -> np.ndarray:
        """The wanted scores of the problems to solve: the target's own, and any that `judge` can try beside them."""
        return truth.wanted

    def chosen(self, scores: np.ndarray) -> list[list[int]]:
        """For each item, the indices of the classes that are predicted."""
        return [[0] for _ in scores]


class Multiclass(Target):
    """One class for each item. Each is set against the rest, and two classes need only one problem."""

    kind = "classes"

    @property
    def problems(self) -> int:
        return 1 if len(self.classes) == 2 else len(self.classes)

    @classmethod
    def checked(cls, label: Any, key: str) -> Any:
        _require_present(label, key)
        if type(label).__hash__ is None:
            raise InputError(
                f"Item {key!r} has {label!r} for a label. Give one class for each item, or multilabel=True."
            )
        return label

    @classmethod
    def of(cls, labels: list[Any]) -> Self:
        distinct = list(dict.fromkeys(labels))
        if any(
            isinstance(label, float | np.floating) and not float(label).is_integer() for label in distinct
        ):
            raise InputError("Unknown label type: continuous. For regression, use RationalSVR.")
        if len(distinct) < 2:
            found = f"only one class, {distinct[0]!r}" if distinct else "no item with a weight above 0"
            raise InputError(
                f"The training data has {found}. A classifier needs items of two classes or more."
            )
        return cls(label_array(_in_order(distinct)))

    def truth(self, labels: list[Any]) -> Truth:
        wanted, unseen = _signs(self.classes, [[label] for label in labels])
        return Truth(wanted[:, -self.problems :], unseen)

    def predictions(self, scores: np.ndarray) -> np.ndarray:
        return self.classes[decisions.winners(scores)]

    def chosen(self, scores: np.ndarray) -> list[list[int]]:
        return decisions.winners(scores)[:, None].tolist()

    def confidence(self, scores: np.ndarray, calibration: decisions.PlattScaling | None = None) -> np.ndarray:
        """Each item's margin or, given a calibration, the probability of its prediction."""
        if calibration is None:
            return decisions.margins(scores)
        return calibration.agreeing(scores)[np.arange(len(scores)), decisions.winners(scores)]

    def calibrated(self, scores: np.ndarray, truth: Truth, weights: np.ndarray) -> decisions.PlattScaling:
        """Fit probabilities to held-out scores."""
        known = truth.unseen == 0
        return decisions.calibrated(scores[known], decisions.winners(truth.wanted[known]), weights[known])

    def probabilities(
        self, scores: np.ndarray, calibration: decisions.PlattScaling, is_known: np.ndarray | None = None
    ) -> np.ndarray:
        """A column for each class. None is likely for an item that is not known."""
        return calibration.agreeing(scores, is_known)

    def is_right(self, scores: np.ndarray, truth: Truth) -> np.ndarray:
        """Whether each item's prediction is an exact match."""
        return (decisions.winners(scores) == decisions.winners(truth.wanted)) & (truth.unseen == 0)

    def judge(
        self, scores: np.ndarray, truth: Truth, weights: np.ndarray, threshold: float | None
    ) -> Judgement:
        """The least weighted error wins, and then the lowest rejection curve."""
        is_wrong = ~self.is_right(scores, truth)
        curve = decisions.rejection_curve(is_wrong, decisions.margins(scores))
        error = float(np.average(is_wrong, weights=weights))
        at_30 = float(curve[decisions.rejected_count(0.3, len(scores))])
        return Judgement((round(error, 12), float(curve.mean())), {"error": error, "error_at_30": at_30})


class LabelSets(Multiclass):
    """Any number of labels for each item. Each is a problem of its own, and is given where its score is above 0."""

    kind = "label sets"

    @property
    def problems(self) -> int:
        return len(self.classes)

    @classmethod
    def checked(cls, label: Any, key: str) -> list[Any]:
        _require_present(label, key, 'Give "" or an empty set for an item with no labels.')
        if isinstance(label, str):
            label = filter(None, map(str.strip, label.split(SEPARATOR)))
        elif isinstance(label, Mapping) or not isinstance(label, Iterable):
            label = [label]
        members = label.tolist() if hasattr(label, "tolist") else label
        return _in_order(dict.fromkeys(Multiclass.checked(each, key) for each in members))

    @classmethod
    def of(cls, labels: list[Any]) -> Self:
        distinct = dict.fromkeys(label for each in labels for label in each)
        if not distinct:
            raise InputError("No training item has a label. Give some of them one or more.")
        return cls(label_array(_in_order(distinct)))

    def truth(self, labels: list[Any]) -> Truth:
        return _signs(self.classes, labels)

    def predictions(self, scores: np.ndarray) -> np.ndarray:
        return np.fromiter((self.classes[row > 0].tolist() for row in scores), object, len(scores))

    def chosen(self, scores: np.ndarray) -> list[list[int]]:
        return [np.flatnonzero(row > 0).tolist() for row in scores]

    def confidence(self, scores: np.ndarray, calibration: decisions.PlattScaling | None = None) -> np.ndarray:
        """How far the closest score lies from 0 or, given a calibration, the product over all labels' decisions."""
        if calibration is None:
            return np.abs(scores).min(axis=1)
        chances = self.probabilities(scores, calibration)
        return np.where(scores > 0, chances, 1 - chances).prod(axis=1)

    def calibrated(self, scores: np.ndarray, truth: Truth, weights: np.ndarray) -> decisions.PlattScaling:
        """One sigmoid serves all labels, since a rare one has too few items for its own."""
        is_given = (truth.wanted > 0).ravel().astype(int)
        return decisions.calibrated(scores.reshape(-1, 1), is_given, np.repeat(weights, self.problems))

    def probabilities(
        self, scores: np.ndarray, calibration: decisions.PlattScaling, is_known: np.ndarray | None = None
    ) -> np.ndarray:
        is_trusted = None if is_known is None else (is_known[:, None] | (scores <= 0)).ravel()
        return calibration.agreeing(scores.reshape(-1, 1), is_trusted)[:, 1].reshape(scores.shape)

    def is_right(self, scores: np.ndarray, truth: Truth) -> np.ndarray:
        return ((scores > 0) == (truth.wanted > 0)).all(axis=1) & (truth.unseen == 0)

    def posed(self, truth: Truth, held_out: Truth, threshold: float | None) -> np.ndarray:
        can_tune = threshold is None and (held_out.wanted > 0).sum() >= _LEAST_LABELS_TO_COUNT
        return label_counts.with_counts(truth.wanted) if can_tune and self.problems > 1 else truth.wanted

    def judge(
        self, scores: np.ndarray, truth: Truth, weights: np.ndarray, threshold: float | None
    ) -> Judgement:
        """The measure is the mean of micro F1 and exact match. A tie goes towards 0."""
        is_true = truth.wanted > 0
        true = is_true.sum(axis=1) + truth.unseen

        def at(final: np.ndarray, threshold: float, count_weight: float) -> Judgement:
            is_given = final > threshold
            found = (is_given & is_true).sum(axis=1)
            both = is_given.sum(axis=1) + true
            f1 = float(2 * weights @ found / (weights @ both)) if weights @ both else 1.0
            exact = float(np.average(2 * found == both, weights=weights))
            figures = {"micro_f1": f1, "exact_match": exact, "threshold": threshold}
            return Judgement((round(1 - (f1 + exact) / 2, 12),), figures, threshold, count_weight)

        if threshold is not None or true.sum() < _LEAST_LABELS_TO_TUNE:
            return at(scores, threshold or 0.0, 0.0)
        tried = []
        for weight in label_counts.WEIGHTS if scores.shape[1] > self.problems else [0.0]:
            final = label_counts.combined(scores, self.problems, weight)
            tried += [at(final, each, weight) for each in _THRESHOLDS.tolist()]
        return min(tried, key=lambda judgement: judgement.loss)


class Indicators(LabelSets):
    """Label sets that were given as a matrix of 0 and 1, as scikit-learn has them, and are predicted as one."""

    kind = "indicators"

    def predictions(self, scores: np.ndarray) -> np.ndarray:
        return (scores > 0).astype(int)


class Numbers(Target):
    """A real number for each item. Its one score is called "value"."""

    kind = "numbers"
    is_regression = True

    @classmethod
    def checked(cls, label: Any, key: str) -> float:
        _require_present(label, key)
        if isinstance(label, str) and re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", label):
            raise InputError(
                f"The comma in item {key!r}'s label {label!r} could mean two things. Write it without one."
            )
        try:
            number = float(label.replace(",", ".").replace("−", "-") if isinstance(label, str) else label)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not abs(number) < 1e100:
            raise InputError(f"Item {key!r} has {label!r} for a label. Regression needs a finite number.")
        return number

    @classmethod
    def of(cls, labels: list[Any]) -> Self:
        if not labels:
            raise InputError("The training data has no item with a weight above 0. Give at least one.")
        if 0 < (spread := np.ptp(labels)) < 1e-100:
            raise InputError(
                f"The labels differ by only {spread:.3g}, which is too little to learn from. "
                "Multiply them by a constant."
            )
        return cls(np.array(["value"]))

    def truth(self, labels: list[Any]) -> Truth:
        return Truth(np.array(labels, float).reshape(-1, 1), np.zeros(len(labels), int))

    def predictions(self, scores: np.ndarray) -> np.ndarray:
        return scores[:, 0]

    def judge(
        self, scores: np.ndarray, truth: Truth, weights: np.ndarray, threshold: float | None
    ) -> Judgement:
        """The least root mean squared error wins."""
        errors = (scores - truth.wanted)[:, 0]
        rmse = float(np.sqrt(np.average(errors**2, weights=weights)))
        return Judgement((rmse,), {"rmse": rmse, "mae": float(np.average(np.abs(errors), weights=weights))})


KINDS: dict[str, type[Target]] = {each.kind: each for each in (Multiclass, LabelSets, Indicators, Numbers)}


def label_array(values: Iterable[Any]) -> np.ndarray:
    """An array of the values, of one type where they all are. NumPy alone would turn [1, "a"] into text."""
    values = [value.item() if isinstance(value, np.generic) else value for value in values]
    if set(map(type, values)) in ({str}, {int}, {bool}, {float}, {int, float}):
        return np.array(values)
    return np.fromiter(values, object, len(values))


def _in_order(labels: Iterable[Any]) -> list[Any]:
    listed = list(labels)
    try:
        return sorted(listed)
    except TypeError:
        return sorted(listed, key=repr)


def _require_present(label: Any, key: str, cure: str = "Give one, or drop the item.") -> None:
    is_nan = isinstance(label, Real) and math.isnan(label)
    if label is None or type(label).__name__ in ("NAType", "NaTType") or is_nan:
        raise InputError(f"The label of item {key!r} is missing ({label}). {cure}")


def _signs(classes: np.ndarray, label_sets: list[list[Any]]) -> Truth:
    column = {label: index for index, label in enumerate(classes.tolist())}
    wanted = np.full((len(label_sets), len(classes)), -1, np.int8)
    unseen = np.zeros(len(label_sets), int)
    for item, labels in enumerate(label_sets):
        for label in labels:
            if label in column:
                wanted[item, column[label]] = 1
            else:
                unseen[item] += 1
    return Truth(wanted, unseen)


class LabelWarning(NamedTuple):
    """Why labels may not be classes, and what to do if they are not."""

    message: str
    is_grave: bool
    """Whether hardly anything could be learned from them as classes."""


def label_warning(labels: list[Any]) -> LabelWarning | None:
    """Find signs that labels which are to be classes are really label sets, numbers, or the items' names."""
    distinct = list(dict.fromkeys(labels))
    texts = list(map(str, distinct))
    if joined := [label for label in distinct if isinstance(label, str) and SEPARATOR in label]:
        return LabelWarning(
            f"a label with {SEPARATOR!r}, such as {first_few(joined[:2])}, is taken for one class. If it is "
            "several labels, give --multilabel (in Python, multilabel=True).",
            is_grave=False,
        )
    are_numbers = all(map(_DECIMAL.fullmatch, texts))
    has_fractions = are_numbers and not all(float(text.replace(",", ".")).is_integer() for text in texts)
    share = len(distinct) / max(len(labels), 1)
    found = f"{len(labels):,} items have {len(distinct):,} different labels ({first_few(texts, 3)})"
    regression = "To learn numbers, give --regression (in Python, RationalSVR)."
    if has_fractions:
        return LabelWarning(
            f"{found}, which are real numbers. {regression}", is_grave=share > 0.5 and len(distinct) > 2
        )
    if share > 0.5 and len(distinct) >= (6 if share > 0.8 else 20):
        cure = (
            regression if are_numbers else "Check --labels or, if each file is a class, give --label-by-file."
        )
        return LabelWarning(f"{found}, so most classes would have one item. {cure}", is_grave=share > 0.8)
    return None
