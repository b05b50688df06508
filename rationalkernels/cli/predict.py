"""`rk predict`: a label and a confidence for each item, or a number."""

import json
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from rationalkernels.cli import console, flags
from rationalkernels.cli.fields import field_options
from rationalkernels.cli.reading import reading_options
from rationalkernels.support.errors import InputError, warn
from rationalkernels.support.files import atomic_text
from rationalkernels.support.text import cell

if TYPE_CHECKING:
    import numpy as np

    from rationalkernels.learn.answers import Answers
    from rationalkernels.learn.decisions import Rejection
    from rationalkernels.learn.storage import FittedModel

REJECTED = "<rejected>"
_LINES_AT_ONCE = 4096


def _rejection(_context: click.Context, _option: click.Parameter, given: str | None) -> "Rejection | None":
    if given is None:
        return None
    from rationalkernels.learn.decisions import Rejection

    try:
        number = float(given.removesuffix("%"))
    except ValueError:
        number = math.nan
    if not 0 <= number <= (100 if given.endswith("%") else math.inf):
        raise click.BadParameter("give a confidence, such as 0.5, or a share of the items, such as 30%.")
    return Rejection(share=number / 100) if given.endswith("%") else Rejection(threshold=number)


@click.command("predict")
@click.argument("model_path", metavar="MODEL")
@click.argument("inputs", metavar="X...", nargs=-1, required=True)
@click.option(
    "--reject",
    metavar="CONFIDENCE|N%",
    callback=_rejection,
    help=f"Print {REJECTED} for the items below this confidence, or with % for that share, the least confident.",
)
@click.option("--probability", is_flag=True, help="Give the label's probability as the confidence.")
@click.option(
    "--scores",
    "shows_scores",
    is_flag=True,
    help="Give signed scores in place of the confidence. Two classes have one, positive for the label that sorts "
    "last; otherwise each label has a column, in sorted order.",
)
@click.option(
    "--top",
    type=click.IntRange(0),
    metavar="N",
    help="List the N best labels, each with its score or probability; 0 for all.  [default: the predicted ones]",
)
@flags.as_json
@flags.results
@flags.jobs
@field_options
@reading_options
def command(
    model_path: str,
    inputs: tuple[str, ...],
    reject: "Rejection | None",
    probability: bool,
    shows_scores: bool,
    top: int | None,
    as_json: bool,
    output: str,
    jobs: int | None,
    fields: dict[str, Any],
    reading: dict[str, Any],
) -> None:
    """Apply a model to items.

    Prints `key<TAB>label<TAB>confidence` lines. The confidence is the margin between the two best scores. Several
    labels are separated by `;`, and a regression prints `key<TAB>number`. With --json, each item is a line
    {"key": ..., "labels": [{"label": ..., "score": ...}, ...]}. X is read as the training data was, except for the
    options given here.
    """
    from rationalkernels.learn import files

    style = AnswerStyle(reject, probability, shows_scores, top, as_json)
    style.check()
    model = files.load_model(model_path).set_params(n_jobs=jobs)
    style.check_model(model.fitted_, model_path)
    items = files.read_items(model, inputs, reading, fields=fields)
    with console.progress("predicting") as progress:
        answers = model.answers(model.as_items(items), progress)
    is_rejected = style.rejected(answers)
    style.summarize(len(items), int(is_rejected.sum()), int((~answers.is_known).sum()))
    with atomic_text(output) as stream:
        stream.writelines(f"{line}\n" for line in style.lines(answers, is_rejected))


class AnswerStyle(NamedTuple):
    """The flags that turn answers into lines."""

    reject: "Rejection | None" = None
    probability: bool = False
    shows_scores: bool = False
    top: int | None = None
    as_json: bool = False

    @property
    def _lists_labels(self) -> bool:
        return self.as_json or self.top is not None

    def check(self) -> None:
        """Refuse flags that do not go together."""
        if self.probability and self.shows_scores and not self.as_json:
            raise click.UsageError(
                "--probability and --scores both fill the third column. Give one of them, or --top N --json, "
                "which lists the best labels with both."
            )
        if self.probability and self.reject is not None and self.reject.threshold > 1:
            raise click.UsageError(
                f"--reject {self.reject.threshold:g} would reject every item, since no probability is above 1. "
                "`rk evaluate --probability` gives thresholds for probabilities."
            )

    def check_model(self, fitted: "FittedModel", path: str) -> None:
        """Refuse flags that the model cannot serve, and say what its output will mean."""
        from rationalkernels.learn.targets import Multiclass

        if fitted.is_regression and (self.probability or self.shows_scores or self.reject is not None):
            raise InputError(
                f"{path}: is a regression, which has no confidence, probabilities or class scores."
            )
        if self.probability and fitted.calibration is None:
            raise InputError(f"{path}: has no probabilities. Train it with --probability.")
        threshold = 0 if self.reject is None else self.reject.threshold
        if self.probability and fitted.kind == Multiclass.kind and 0 < threshold <= 1 / len(fitted.classes):
            warn(
                f"--reject {threshold:g} rejects only items with no known feature, since the best of "
                f"{len(fitted.classes):,} classes is never less likely. `rk evaluate --probability` gives "
                "thresholds for probabilities."
            )
        if self.shows_scores and not self._lists_labels and fitted.target.problems > 1:
            console.say(
                f"the scores are those of {', '.join(cell(str(each)) for each in fitted.classes.tolist())}"
            )

    def rejected(self, answers: "Answers") -> "np.ndarray":
        """Whether each item is rejected."""
        import numpy as np

        if self.reject is None:
            return np.zeros(len(answers.keys), bool)
        return self.reject.mask(answers.confidence(self.probability))

    def summarize(self, items: int, rejected: int, unknown: int) -> None:
        """Say how many items were rejected, and how many have no known feature."""
        if unknown:
            console.say(
                f"no feature is known in {unknown:,} of {items:,} items, so their answers are guesses"
            )
        if self.reject is not None and (self.reject.share or self.reject.threshold > -math.inf):
            rule = (
                "the least confident" if self.reject.share else f"confidence below {self.reject.threshold:g}"
            )
            measure = "probability" if self.probability else "margin"
            console.say(f"rejected {rejected:,} of {items:,} items: {rule}, by the {measure}")

    def lines(self, answers: "Answers", is_rejected: "np.ndarray") -> Iterator[str]:
        """Each item's line, without its end."""
        if self.as_json:
            for record, rejected in zip(
                answers.records(1 if self.top is None else self.top), is_rejected.tolist(), strict=True
            ):
                verdict = {} if self.reject is None else {"rejected": rejected}
                yield json.dumps(record | verdict, ensure_ascii=False)
            return
        if answers.target.is_regression:
            rows: Iterator[list[str]] = ([f"{value:.9g}"] for value in answers.scores[:, 0].tolist())
        else:
            rows = (self._best if self._lists_labels else self._predicted)(answers)
        for key, (label, *rest), rejected in zip(answers.keys, rows, is_rejected, strict=True):
            yield "\t".join([cell(key), REJECTED if rejected else label, *rest])

    def _best(self, answers: "Answers") -> Iterator[list[str]]:
        """For each item, its best labels, each followed by its number."""
        number = "probability" if self.probability else "score"
        for record in answers.records(self.top):
            yield [
                text
                for each in record["labels"]
                for text in (cell(str(each["label"])), f"{each[number]:.6f}")
            ]

    def _predicted(self, answers: "Answers") -> Iterator[list[str]]:
        """For each item, its prediction, and then its confidence or its scores."""
        from rationalkernels.learn.targets import SEPARATOR, Multiclass

        names = list(map(str, answers.target.classes.tolist()))
        if self.shows_scores:
            numbers = answers.scores
        elif self.probability and answers.target.kind == Multiclass.kind:
            numbers = answers.probabilities().max(axis=1, keepdims=True)
        else:
            numbers = answers.confidence(self.probability)[:, None]
        for start in range(0, len(numbers), _LINES_AT_ONCE):
            some = slice(start, start + _LINES_AT_ONCE)
            for chosen, row in zip(
                answers.target.chosen(answers.scores[some]), numbers[some].tolist(), strict=True
            ):
                label = cell(SEPARATOR.join(names[index] for index in chosen))
                yield [label, *(f"{number:.6f}" for number in row)]
