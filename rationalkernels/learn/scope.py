"""Items that are out of scope: `Scope`, which the parameter `out_of_scope` describes.

Their label is one more class, whose score is a constant: the threshold. So it wins where no other score reaches that,
and scorers, probabilities, margins and evaluation need no case for it.
"""

import difflib
import re
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from rationalkernels.learn import decisions
from rationalkernels.learn.inputs import Examples
from rationalkernels.learn.targets import Multiclass, Target
from rationalkernels.support.errors import InputError, RationalKernelsError, first_few

_BLUR = 0.05
"""Held-out scores count as spread this widely, so that no single item decides the threshold."""
_CANDIDATES = 400


class Scope(NamedTuple):
    """The label of the items that are out of scope, and any share of the others that the threshold gives up."""

    label: Any
    share: float | None = None

    @staticmethod
    def of(given: Any) -> "Scope | None":
        """Interpret None, a label, or "LABEL=N%"."""
        if given is None:
            return None
        if isinstance(given, str) and (match := re.fullmatch(r"(.+)=([^=]*)%", given)):
            if not re.fullmatch(r"\d+\.?\d*|\.\d+", match[2]) or float(match[2]) >= 100:
                raise RationalKernelsError(
                    f"out_of_scope cannot be {given!r}. Give a share below 100%, as in {match[1]}=5%."
                )
            return Scope(match[1], float(match[2]) / 100)
        if not isinstance(given, str | Integral) or given == "":
            raise RationalKernelsError(
                f'out_of_scope cannot be {given!r}. Give a label, as in "other" or "other=5%".'
            )
        return Scope(given)

    def column(self, target: Target) -> int:
        """The place of the label among the classes, once `added_to` has put it there."""
        return list(map(str, target.classes.tolist())).index(str(self.label))

    def added_to(self, examples: Examples) -> Examples:
        """The training examples with the label among their classes, even if no item has it."""
        if type(examples.target) is not Multiclass:
            raise RationalKernelsError(
                "--out-of-scope needs one class for each item. With --multilabel, give such items no label."
            )
        classes = examples.target.classes.tolist()
        if str(self.label) not in map(str, classes):
            is_number = isinstance(classes[0], int) and re.fullmatch(r"-?\d+", str(self.label))
            classes.append(int(self.label) if is_number else self.label)
        if len(classes) < 3:
            raise InputError(
                f"--out-of-scope needs two classes besides {self.label!r}. Leave it out, and train the classes "
                f"{first_few(classes)} against each other."
            )
        target = Multiclass.of(classes)
        return examples._replace(target=target, truth=target.truth(list(examples.labels)))

    def check(self, training: Examples, dev: Examples | None) -> None:
        """Raise InputError unless the items that will be held out can choose the threshold."""
        judged = dev or training
        is_outside = judged.truth.wanted[:, self.column(training.target)] > 0
        if is_outside.all():
            raise InputError(
                f"every item of the development set is {self.label!r}. Add some that are in scope."
            )
        if self.share is None and not is_outside.any():
            labels = set(map(str, training.labels))
            similar = (
                [] if str(self.label) in labels else difflib.get_close_matches(str(self.label), labels, 1)
            )
            spelling = f" Did you mean {similar[0]!r}?" if similar else ""
            raise InputError(
                f"no {'training' if dev is None else 'development'} item has the label {self.label!r}, so no "
                f"threshold can be chosen.{spelling} Add such items, or give --out-of-scope {self.label}=5%."
            )

    def threshold(self, scores: np.ndarray, judged: Examples) -> float:
        """The threshold that gives up the share, or else the one that makes the fewest errors on held-out scores."""
        column = self.column(judged.target)
        inside = np.delete(scores, column, axis=1)
        best = inside.max(axis=1)
        is_outside = judged.truth.wanted[:, column] > 0
        if self.share is not None:
            ranked = np.sort(best[~is_outside])
            given_up = min(decisions.rejected_count(self.share, len(ranked)), len(ranked) - 1)
            return float(ranked[given_up - 1 : given_up + 1].mean() if given_up else ranked[0] - _BLUR)
        wanted = np.delete(judged.truth.wanted, column, axis=1)
        is_right = wanted[np.arange(len(best)), inside.argmax(axis=1)] > 0
        gains = judged.weights * (is_outside.astype(float) - is_right)
        blur = _BLUR * min(1.0, 2 * float(best.std())) or _BLUR
        candidates = np.linspace(best.min() - 4 * blur, best.max(), _CANDIDATES)
        totals = [gains @ np.tanh((each - best) / (2 * blur)) for each in candidates]
        return float(candidates[np.argmax(totals)])


def outside_if_unknown(scores: np.ndarray, is_known: np.ndarray, column: int) -> np.ndarray:
    """The scores, in which the column that is out of scope wins for each item with no known feature."""
    is_lost = ~is_known & (scores.argmax(axis=1) != column)
    scores = scores.copy()
    scores[is_lost, column] = scores[is_lost].max(axis=1) + 1e-6
    return scores
