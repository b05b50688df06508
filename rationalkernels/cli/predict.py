"""`rk predict`: a label and a confidence for each item, or a number."""

import json
import math
import operator
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from rationalkernels.cli import console, flags
from rationalkernels.cli.fields import field_options
from rationalkernels.cli.reading import reading_options
from rationalkernels.support.errors import InputError, warn
from rationalkernels.support.files import atomic_text, is_stream
from rationalkernels.support.text import cell

if TYPE_CHECKING:
    import numpy as np

    from rationalkernels.learn.answers import Answers
    from rationalkernels.learn.applying import ModelInput
    from rationalkernels.learn.decisions import Rejection
    from rationalkernels.learn.storage import FittedModel
    from rationalkernels.learn.windows import Stride

REJECTED = "<rejected>"
FAILED = "<error>"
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
@click.option(
    "--stream",
    "by_line",
    is_flag=True,
    help=f"Answer each line of X, text or JSON, as it arrives. A bad line gets {FAILED}, and the stream goes on.",
)
@click.option(
    "--window",
    metavar="N",
    help="Answer for each stretch of N symbols, or of seconds as in 10s. A line then ends with its start and end.",
)
@click.option("--step", metavar="M", help="The distance between two windows' starts.  [default: half of N]")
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
    by_line: bool,
    window: str | None,
    step: str | None,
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
    from rationalkernels.learn.applying import ModelInput
    from rationalkernels.learn.windows import Stride

    style = AnswerStyle(reject, probability, shows_scores, top, as_json)
    style.check()
    if (window is None and step is not None) or (window is not None and by_line):
        raise click.UsageError("--step needs --window, and --window does not go with --stream.")
    stride = None if window is None else Stride.of(window, step)
    if by_line:
        _check_stream(inputs, output, style)
    model = files.load_model(model_path).set_params(n_jobs=jobs)
    style.check_model(model.fitted_, model_path)
    if by_line:
        _stream(inputs[0], ModelInput.self_contained(model.warm(), reading, fields), style, output)
    else:
        reading = {"times": True, **reading} if stride else reading
        _in_batches(inputs, ModelInput(model, reading, fields), style, output, stride)


class _Lines(NamedTuple):
    """The output for some items, and how many of them there are of each kind."""

    text: str
    items: int
    rejected: int
    unknown: int


def _in_batches(
    inputs: Sequence[str], reader: "ModelInput", style: "AnswerStyle", output: str, stride: "Stride | None"
) -> None:
    def at_once(answers: "Answers") -> "Answers | _Lines":
        return answers if style.ranks_items else style.rendered(answers, style.rejected(answers))

    with ExitStack() as stack:
        with console.progress("predicting") as progress:
            batches: Iterable[Any] = stack.enter_context(reader.in_batches(inputs, at_once, progress, stride))
        counts = [0, 0, 0]
        with atomic_text(output) as stream:
            for text, *more in _ranked(batches, style) if style.ranks_items else batches:
                stream.write(text)
                counts = list(map(operator.add, counts, more))
    style.summarize(*counts)


def _ranked(batches: "Iterable[Answers]", style: "AnswerStyle") -> Iterator[_Lines]:
    """To reject a share of the items takes the confidences of all."""
    import numpy as np

    assert style.reject
    is_rejected = style.reject.mask(np.concatenate([each.confidence(style.probability) for each in batches]))
    for answers in batches:
        own, is_rejected = np.split(is_rejected, [len(answers.keys)])
        yield style.rendered(answers, own)


def _check_stream(inputs: Sequence[str], output: str, style: "AnswerStyle") -> None:
    if len(inputs) > 1:
        raise click.UsageError("--stream follows one input. Give one, such as - for standard input.")
    if output != "-" and not is_stream(output):
        raise click.UsageError(
            "-o writes a file only when all is done, and --stream answers at once. Redirect the output with >."
        )
    if style.ranks_items:
        raise click.UsageError(
            "--stream answers before it has seen all the items, so it cannot reject a share of them. "
            "Give --reject a confidence; `rk evaluate` lists some."
        )


def _stream(path: str, reader: "ModelInput", style: "AnswerStyle", output: str) -> None:
    """Every line gets an answer, so that a program that waits for one is never left waiting."""
    from rationalkernels.cli.streaming import answers_by_line

    failures = 0
    with atomic_text(output) as stream:
        for key, outcome in answers_by_line(path, reader):
            if isinstance(outcome, Exception):
                failures += 1
                console.say(f"error: {outcome}")
                record = json.dumps({"key": key, "error": str(outcome)})
                stream.write(f"{record}\n" if style.as_json else f"{key}\t{FAILED}\t\n")
            else:
                stream.write(style.rendered(outcome, style.rejected(outcome)).text)
            stream.flush()
    if failures and not reader.options.skip_bad:
        raise InputError(
            f"{failures:,} of {int(key):,} lines could not be answered. With --skip-bad, that is no failure."
        )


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

    @property
    def ranks_items(self) -> bool:
        """Whether an item's line depends on the other items."""
        return self.reject is not None and bool(self.reject.share)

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

    def rendered(self, answers: "Answers", is_rejected: "np.ndarray") -> _Lines:
        text = "".join(f"{line}\n" for line in self._lines(answers, is_rejected))
        return _Lines(text, len(answers.keys), int(is_rejected.sum()), int((~answers.is_known).sum()))

    def _lines(self, answers: "Answers", is_rejected: "np.ndarray") -> Iterator[str]:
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
        places: Sequence[Sequence[float]] = answers.places or [()] * len(answers.keys)
        for key, (label, *rest), rejected, place in zip(answers.keys, rows, is_rejected, places, strict=True):
            yield "\t".join([cell(key), REJECTED if rejected else label, *rest, *map(str, place)])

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
