"""`rk predict`: a label and a confidence for each item."""

import math
from typing import TYPE_CHECKING, Any

import click

from rationalkernels.cli import console, models
from rationalkernels.cli.reading import reading_options
from rationalkernels.support.errors import InputError
from rationalkernels.support.files import atomic_text, check_writable
from rationalkernels.support.text import cell

if TYPE_CHECKING:
    from rationalkernels.learn.decisions import Rejection

REJECTED = "<rejected>"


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
@click.option("-o", "--output", metavar="FILE", help="[default: standard output]")
@models.jobs_option
@reading_options
@console.verbose_option
def command(
    model_path: str,
    inputs: tuple[str, ...],
    reject: "Rejection | None",
    probability: bool,
    output: str | None,
    jobs: int | None,
    reading: dict[str, Any],
) -> None:
    """Classify items.

    Prints `key<TAB>label<TAB>confidence` lines. The confidence is the margin between the two best scores.
    X is read as the training data was, except for the options given here.
    """
    from rationalkernels.learn import decisions, files

    if output not in (None, "-"):
        check_writable(output)
    model = models.load(model_path, jobs)
    calibration = model.fitted_.calibration if probability else None
    if probability and calibration is None:
        raise InputError(f"{model_path}: has no probabilities. Train it with --probability.")
    items = files.read_items(model, inputs, reading)
    with console.progress("classifying") as progress:
        scores = model.scores(model.as_items(items), progress)
    winners, confidence, is_rejected = decisions.decide(scores, reject or decisions.Rejection(), calibration)

    labels = [cell(str(label)) for label in model.classes_.tolist()]
    with atomic_text(output) as stream:
        for key, winner, value, rejected in zip(items.keys, winners, confidence, is_rejected, strict=True):
            stream.write(f"{cell(key)}\t{REJECTED if rejected else labels[winner]}\t{value:.6f}\n")
    if reject is not None and reject != decisions.Rejection():
        rule = "the least confident" if reject.share else f"confidence below {reject.threshold:g}"
        console.say(f"rejected {is_rejected.sum():,} of {len(items):,} items: {rule}")
