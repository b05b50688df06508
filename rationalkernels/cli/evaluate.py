"""`rk evaluate`: the scores of one or more models on labeled items."""

import itertools
import json
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from rationalkernels.cli import console, flags
from rationalkernels.cli.fields import field_options, files_of
from rationalkernels.cli.reading import reading_options
from rationalkernels.support.errors import first_few
from rationalkernels.support.files import atomic_text, is_stream
from rationalkernels.support.text import cell

if TYPE_CHECKING:
    from rationalkernels.learn.files import Labeled

_CONFUSIONS = 10
FIGURES = {
    "error": ("error", ".2%"),
    "error_at_30": ("at 30% rejection", ".2%"),
    "micro_f1": ("micro F1", ".4f"),
    "precision": ("precision", ".4f"),
    "recall": ("recall", ".4f"),
    "macro_f1": ("macro F1", ".4f"),
    "exact_match": ("exact match", ".2%"),
    "threshold": ("threshold", "g"),
    "auc": ("AUC", ".4f"),
    "rmse": ("RMSE", ".6g"),
    "mae": ("MAE", ".6g"),
    "r2": ("R2", ".4f"),
    "pearson": ("Pearson", ".4f"),
    "spearman": ("Spearman", ".4f"),
    "C": ("C", "g"),
}
"""The title and the format of each figure of a report, or of `cv_results_`."""


@click.command("evaluate")
@click.argument("paths", metavar="MODEL... X...", nargs=-1, required=True)
@flags.labels
@field_options
@flags.as_json
@flags.plot("Draw each model's error against rejection, as .svg, .png or .pdf.")
@flags.results
@flags.jobs
@reading_options
def command(
    paths: tuple[str, ...],
    labels: tuple[str, ...],
    by_file: bool,
    fields: dict[str, Any],
    as_json: bool,
    plot: str | None,
    output: str,
    jobs: int | None,
    reading: dict[str, Any],
) -> None:
    """Score models on labeled items.

    Prints the error, the error against rejection, the scores by class and the most common confusions, and for
    two classes the AUC. Several labels get micro and macro F1 and exact match, and a regression its errors and
    correlations. Each model reads X as it read its training data, except for the options given here. With --json,
    several models give a list.
    """
    if by_file and labels:
        raise click.UsageError("--label-by-file and --labels both give the labels. Give one of them.")
    from rationalkernels.learn import files, plots, storage

    names = [paths[0], *itertools.takewhile(storage.looks_like_model, paths[1:])]
    if not (inputs := paths[len(names) :]):
        raise click.UsageError("X is missing: give the items after the models.")
    sources = (*inputs, *labels, *files_of(fields))
    if len(names) > 1 and any(
        path == "-" or (is_stream(path) and not os.path.isfile(path)) for path in sources
    ):
        raise click.UsageError("each model reads the input again, so it cannot be a pipe. Save it to a file.")
    if plot:
        plots.format_of(plot)
    labeled = files.Labeled(inputs, labels, fields, by_file)
    results = [(name, _evaluated(name, labeled, jobs, reading, bool(plot))) for name in names]
    reports = [{"model": name, **result.report()} for name, result in results]
    if plot:
        plots.plot_rejection(results, plot)
    with atomic_text(output) as stream:
        if as_json:
            print(json.dumps(reports if len(reports) > 1 else reports[0], indent=2), file=stream)
        else:
            print("\n\n".join("\n".join(_lines(report)) for report in reports), file=stream)


def _evaluated(
    name: str, labeled: "Labeled", jobs: int | None, reading: dict[str, Any], is_plotted: bool
) -> Any:
    from rationalkernels.learn.files import evaluate_files, load_model

    model = load_model(name).set_params(n_jobs=jobs)
    if is_plotted and model.fitted_.is_regression:
        raise click.UsageError(
            f"{name} is a regression, which rejects nothing, so --plot has no curve for it."
        )
    result = evaluate_files(model, labeled, reading, console.progress)
    if unseen := getattr(result, "unseen", None):
        console.say(f"{name} was not trained on {first_few(unseen)}; items of such a class count as errors")
    return result


def _lines(report: dict[str, Any]) -> Iterator[str]:
    yield f"model\t{cell(report['model'])}"
    yield f"items\t{report['items']}"
    for name, (title, form) in FIGURES.items():
        if report.get(name) is not None:
            yield f"{title}\t{report[name]:{form}}"
    if "classes" not in report:
        return
    yield "\nrejected\terror\tthreshold"
    for row in report["rejection"]:
        yield f"{row['rejected']:.0%}\t{row['error']:.2%}\t{row['threshold']:.4f}"
    yield "\nclass\tprecision\trecall\tF1\titems"
    for row in report["classes"]:
        yield f"{cell(row['label'])}\t{row['precision']:.4f}\t{row['recall']:.4f}\t{row['f1']:.4f}\t{row['items']}"
    if confusions := report.get("confusions", []):
        yield "\nclass\tmistaken for\titems"
    for row in confusions[:_CONFUSIONS]:
        yield f"{cell(row['label'])}\t{cell(row['predicted'])}\t{row['items']}"
