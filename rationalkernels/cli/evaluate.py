"""`rk evaluate`: the scores of one or more models on labeled items."""

import itertools
import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from rationalkernels.cli import console, models
from rationalkernels.cli.reading import reading_options
from rationalkernels.support.errors import first_few
from rationalkernels.support.files import atomic_text, check_writable, is_stream
from rationalkernels.support.text import cell

if TYPE_CHECKING:
    from rationalkernels.learn import Evaluation

_CONFUSIONS = 10


@click.command("evaluate")
@click.argument("paths", metavar="MODEL... X...", nargs=-1, required=True)
@click.option("--labels", metavar="FILE", help="`key<TAB>label` lines.  [default: the labels within X]")
@click.option(
    "--json", "as_json", is_flag=True, help="Print an object, or a list of them for several models."
)
@click.option(
    "--plot", metavar="FILE", help="Draw each model's error against rejection, as .svg, .png or .pdf."
)
@click.option("-o", "--output", metavar="FILE", help="[default: standard output]")
@models.jobs_option
@reading_options
@console.verbose_option
def command(
    paths: tuple[str, ...],
    labels: str | None,
    as_json: bool,
    plot: str | None,
    output: str | None,
    jobs: int | None,
    reading: dict[str, Any],
) -> None:
    """Score classifiers on labeled items.

    Prints the error, the error against rejection, the scores by class and the most common confusions, and for
    two classes the AUC. Each model reads X as it read its training data, except for the options given here.
    """
    from rationalkernels.learn import plots, storage

    names = [paths[0], *itertools.takewhile(storage.looks_like_model, paths[1:])]
    if not (inputs := paths[len(names) :]):
        raise click.UsageError("X is missing: give the items after the models.")
    if len(names) > 1 and any(path == "-" or is_stream(path) for path in (*inputs, labels) if path):
        raise click.UsageError("each model reads the input again, so it cannot be a pipe. Save it to a file.")
    if plot:
        plots.format_of(plot)
    if output not in (None, "-"):
        check_writable(output)
    results = [(name, _evaluated(name, inputs, labels, jobs, reading)) for name in names]
    reports = [{"model": name, **result.report()} for name, result in results]
    if plot:
        plots.plot_rejection(results, plot)
    with atomic_text(output) as stream:
        if as_json:
            print(json.dumps(reports if len(reports) > 1 else reports[0], indent=2), file=stream)
        else:
            print("\n\n".join("\n".join(_lines(report)) for report in reports), file=stream)


def _evaluated(
    name: str, inputs: tuple[str, ...], labels: str | None, jobs: int | None, reading: dict[str, Any]
) -> "Evaluation":
    from rationalkernels.learn.files import evaluate_files

    result = evaluate_files(models.load(name, jobs), inputs, labels, reading, console.progress)
    if unseen := result.unseen:
        console.say(f"{name} was not trained on {first_few(unseen)}; items of such a class count as errors")
    return result


def _lines(report: dict[str, Any]) -> Iterator[str]:
    yield f"model\t{cell(report['model'])}"
    yield f"items\t{report['items']}"
    yield f"error\t{report['error']:.2%}"
    yield f"macro F1\t{report['macro_f1']:.4f}"
    if report["auc"] is not None:
        yield f"AUC\t{report['auc']:.4f}"
    yield "\nrejected\terror\tthreshold"
    for row in report["rejection"]:
        yield f"{row['rejected']:.0%}\t{row['error']:.2%}\t{row['threshold']:.4f}"
    yield "\nclass\tprecision\trecall\tF1\titems"
    for row in report["classes"]:
        yield f"{cell(row['label'])}\t{row['precision']:.4f}\t{row['recall']:.4f}\t{row['f1']:.4f}\t{row['items']}"
    if report["confusions"]:
        yield "\nclass\tmistaken for\titems"
    for row in report["confusions"][:_CONFUSIONS]:
        yield f"{cell(row['label'])}\t{cell(row['predicted'])}\t{row['items']}"
