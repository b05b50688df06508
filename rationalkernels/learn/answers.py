"""`Answers`: what a model says of some items. Confidences, probabilities and records come from one scoring."""

from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.learn.decisions import PlattScaling
from rationalkernels.learn.explaining.explanation import path_text
from rationalkernels.learn.targets import LabelSets, Multiclass, Target
from rationalkernels.support.errors import RationalKernelsError

Record = dict[str, Any]
"""What `classify` gives for an item, and `rk predict --json` prints."""


class Answers(NamedTuple):
    """The scores of the items `keys`, with a column for each of the target's problems."""

    keys: Sequence[str]
    target: Target
    scores: np.ndarray
    is_known: np.ndarray
    """Whether each item has a feature that the model knows."""
    calibration: PlattScaling | None = None
    places: Sequence[tuple[float, float]] | None = None
    """If the items are windows, the start and the end of each."""

    def probabilities(self) -> np.ndarray:
        """A column for each class. An item with no known feature favors none."""
        assert isinstance(self.target, Multiclass)
        assert self.calibration is not None
        return self.target.probabilities(self.scores, self.calibration, self.is_known)

    def confidence(self, by_probability: bool = False) -> np.ndarray:
        """Each item's margin, or the probability of its prediction; but 0 for an item with no known feature."""
        assert isinstance(self.target, Multiclass)
        calibration = self.calibration if by_probability else None
        return np.where(self.is_known, self.target.confidence(self.scores, calibration), 0.0)

    def predicted(self) -> list[Any]:
        """Each item's class, list of labels or number, as plain Python values."""
        target = LabelSets(self.target.classes) if isinstance(self.target, LabelSets) else self.target
        return list(target.predictions(self.scores).tolist())

    def records(self, top: int | None = 1) -> Iterator[Record]:
        """Each item's `top` best labels, or all for None or 0. Of several labels, none that is given is left out."""
        if top is not None and not (isinstance(top, Integral) and top >= 0):
            raise RationalKernelsError(f"top cannot be {top!r}. Give a number of labels, or None for all.")
        classes = self.target.classes.tolist()
        scores = self.scores
        if scores.shape[1] < len(classes):
            scores = np.hstack([0.0 - scores, scores])
        columns = {"score": scores}
        if self.calibration is not None:
            columns["probability"] = self.probabilities()
        counts = np.full(len(scores), top or len(classes))
        if isinstance(self.target, LabelSets):
            counts = np.maximum(counts, (scores > 0).sum(axis=1))
        for item, key in enumerate(self.keys):
            best = np.argsort(-scores[item], kind="stable")[: counts[item]].tolist()
            labels = [
                {
                    "label": classes[index],
                    **{name: float(each[item, index]) for name, each in columns.items()},
                }
                for index in best
            ]
            record: Record = {"key": key, "labels": labels}
            if self.places is not None:
                record["start"], record["end"] = self.places[item]
            if not self.is_known[item]:
                record["unknown"] = True
            yield record


def text_of(items: Corpus, item: int) -> str:
    """An item's string or best path, as people read it."""
    return path_text(items[item].best_path())
