"""`rk predict`: a label and a confidence for each item, or a number."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from rationalkernels.cli import console, flags
from rationalkernels.cli.fields import field_options
from rationalkernels.cli.reading import reading_options
from rationalkernels.support.errors import InputError
from rationalkernels.support.files import atomic_text
from rationalkernels.support.text import cell

if TYPE_CHECKING:
    import numpy as np

    from rationalkernels.learn.decisions import PlattScaling, Rejection
    from rationalkernels.learn.targets import Multiclass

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
    output: str,
    jobs: int | None,
    fields: dict[str, Any],
    reading: dict[str, Any],
) -> None:
    """Apply a model to items.

    Prints `key<TAB>label<TAB>confidence` lines. The confidence is the margin between the two best scores. Several
    labels are separated by `;`, and a regression prints `key<TAB>number`. X is read as the training data was, except
    for the options given here.
    """
    if probability and shows_scores:
        raise click.UsageError("--probability and --scores both fill the third column. Give one of them.")
    from rationalkernels.learn import files
    from rationalkernels.learn.targets import Multiclass

    model = files.load_model(model_path).set_params(n_jobs=jobs)
    target = model.fitted_.target
    if target.is_regression and (probability or shows_scores or reject is not None):
        raise InputError(
            f"{model_path}: is a regression, which has no confidence, probabilities or class scores."
        )
    calibration = model.fitted_.calibration if probability else None
    if probability and calibration is None:
        raise InputError(f"{model_path}: has no probabilities. Train it with --probability.")
    items = files.read_items(model, inputs, reading, fields=fields)
    with console.progress("predicting") as progress:
        scores = model.scores(model.as_items(items), progress)
    if isinstance(target, Multiclass):
        answers = _answers(target, scores, calibration, reject, shows_scores)
    else:
        answers = (f"{value:.9g}" for value in scores[:, 0].tolist())
    with atomic_text(output) as stream:
        stream.writelines(f"{cell(key)}\t{answer}\n" for key, answer in zip(items.keys, answers, strict=True))


def _answers(
    target: "Multiclass",
    scores: "np.ndarray",
    calibration: "PlattScaling | None",
    reject: "Rejection | None",
    shows_scores: bool,
) -> Iterator[str]:
    """Each item's line after its key."""
    from rationalkernels.learn.decisions import Rejection
    from rationalkernels.learn.targets import SEPARATOR

    names = list(map(str, target.classes.tolist()))
    confidence = target.confidence(scores, calibration)
    is_rejected = (reject or Rejection()).mask(confidence)
    if reject is not None and reject != Rejection():
        rule = "the least confident" if reject.share else f"confidence below {reject.threshold:g}"
        console.say(f"rejected {is_rejected.sum():,} of {len(scores):,} items: {rule}")
    if shows_scores and target.problems > 1:
        console.say(f"the scores are those of {', '.join(map(cell, names))}")
    numbers = scores if shows_scores else confidence[:, None]
    for start in range(0, len(scores), _LINES_AT_ONCE):
        some = slice(start, start + _LINES_AT_ONCE)
        rows = zip(target.chosen(scores[some]), numbers[some].tolist(), is_rejected[some], strict=True)
        for chosen, row, rejected in rows:
            label = REJECTED if rejected else cell(SEPARATOR.join(names[index] for index in chosen))
            yield "\t".join([label, *(f"{number:.6f}" for number in row)])
