"""`rk evaluate`: the scores of one or more models on labeled items."""

import itertools
import json
import os
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from rationalkernels.cli import console, flags
from rationalkernels.cli.fields import field_options, files_of
from rationalkernels.cli.reading import reading_options
from rationalkernels.support.errors import InputError, first_few, require_choice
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
    "mcc": ("MCC", ".4f"),
    "auc": ("AUC", ".4f"),
    "average_precision": ("average precision", ".4f"),
    "in_scope_accuracy": ("accuracy in scope", ".2%"),
    "in_scope_given_up": ("given up in scope", ".2%"),
    "out_of_scope_recall": ("recall out of scope", ".2%"),
    "out_of_scope_precision": ("precision out of scope", ".2%"),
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
@click.option(
    "--errors", "lists_errors", is_flag=True, help="List the wrong items too, the most confident first."
)
@click.option(
    "--probability", is_flag=True, help="Take the label's probability as the confidence, not the margin."
)
@click.option(
    "--class",
    "positive",
    metavar="LABEL",
    help="Of two classes, the one whose precision counts.  [default: the last by name]",
)
@flags.as_json
@flags.plot("Draw a curve for each model, as .svg, .png or .pdf.")
@click.option(
    "--curve",
    "curves",
    type=click.Choice(["rejection", "roc", "pr"]),
    multiple=True,
    help="What --plot draws: error against rejection, ROC, or precision against recall.  [default: rejection]",
)
@flags.results
@flags.jobs
@reading_options
def command(
    paths: tuple[str, ...],
    labels: tuple[str, ...],
    by_file: bool,
    fields: dict[str, Any],
    lists_errors: bool,
    probability: bool,
    positive: str | None,
    as_json: bool,
    plot: str | None,
    curves: tuple[str, ...],
    output: str,
    jobs: int | None,
    reading: dict[str, Any],
) -> None:
    """Score models on labeled items.

    Prints the error, the MCC, the error against rejection, the scores by class and the most common confusions, and
    for two classes the AUC and the average precision. Several labels get micro and macro F1 and exact match, and a
    regression its errors and correlations.
    Each model reads X as it read its training data, except for the options given here. With --json,
    several models give a list.
    """
    if by_file and labels:
        raise click.UsageError("--label-by-file and --labels both give the labels. Give one of them.")
    if curves and not plot:
        raise click.UsageError("--curve says what --plot draws. Give --plot too, as in --plot curves.svg.")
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
    results = [(name, _evaluated(name, labeled, jobs, reading, bool(plot), probability)) for name in names]
    if positive is not None or {"roc", "pr"} & set(curves):
        results = [(name, _ranked(name, result, positive)) for name, result in results]
    reports = [
        {"model": name, **result.report(), **({"wrong": result.wrong()} if lists_errors else {})}
        for name, result in results
    ]
    if plot:
        plots.plot_curves(results, plot, list(dict.fromkeys(curves)) or ["rejection"])
    with atomic_text(output) as stream:
        if as_json:
            print(json.dumps(reports if len(reports) > 1 else reports[0], indent=2), file=stream)
        else:
            print(
                "\n\n".join(
                    "\n".join([*_lines(report, probability), *_wrong_lines(report)]) for report in reports
                ),
                file=stream,
            )


def _evaluated(
    name: str,
    labeled: "Labeled",
    jobs: int | None,
    reading: dict[str, Any],
    is_plotted: bool,
    by_probability: bool,
) -> Any:
    from rationalkernels.learn.files import evaluate_files, load_model

    model = load_model(name).set_params(n_jobs=jobs)
    if is_plotted and model.fitted_.is_regression:
        raise click.UsageError(
            f"{name} is a regression, which rejects nothing, so --plot has no curve for it."
        )
    if by_probability and model.fitted_.calibration is None:
        cure = "It is a regression." if model.fitted_.is_regression else "Train it with --probability."
        raise InputError(f"{name}: has no probabilities. {cure}")
    result: Any = evaluate_files(model, labeled, reading, console.progress)
    if unseen := getattr(result, "unseen", None):
        console.say(f"{name} was not trained on {first_few(unseen)}; items of such a class count as errors")
    return result.by_probability() if by_probability else result


def _ranked(name: str, result: Any, positive: str | None) -> Any:
    """The evaluation, with this class as the positive one."""
    if (ranking := getattr(result, "ranking", None)) is None:
        raise InputError(
            f"{name}: --class, and --curve roc or pr, need a model of two classes and items of both."
        )
    if positive in (None, str(ranking.positive)):
        return result
    require_choice("--class", positive, [str(ranking.negative), str(ranking.positive)])
    return replace(result, ranking=ranking.reversed())


def _lines(report: dict[str, Any], by_probability: bool) -> Iterator[str]:
    yield f"model\t{cell(report['model'])}"
    yield f"items\t{report['items']}"
    for name, (title, form) in FIGURES.items():
        if report.get(name) is not None:
            yield f"{title}\t{report[name]:{form}}"
    if report.get("positive_class") is not None:
        yield f"positive class\t{cell(str(report['positive_class']))}"
    if "classes" not in report:
        return
    yield from _rejection_lines(report["rejection"], by_probability)
    if "rejection_by_probability" in report:
        yield from _rejection_lines(report["rejection_by_probability"], by_probability=True)
    yield "\nclass\tprecision\trecall\tF1\titems"
    for row in report["classes"]:
        yield f"{cell(row['label'])}\t{row['precision']:.4f}\t{row['recall']:.4f}\t{row['f1']:.4f}\t{row['items']}"
    if confusions := report.get("confusions", []):
        yield "\nclass\tmistaken for\titems"
    for row in confusions[:_CONFUSIONS]:
        yield f"{cell(row['label'])}\t{cell(row['predicted'])}\t{row['items']}"


def _rejection_lines(table: list[dict[str, float]], by_probability: bool) -> Iterator[str]:
    """Probabilities crowd near 1, so they need more digits."""
    yield "\nrejected\terror\tthreshold" + " of probability" * by_probability
    for row in table:
        yield f"{row['rejected']:.0%}\t{row['error']:.2%}\t{row['threshold']:.{6 if by_probability else 4}f}"


def _wrong_lines(report: dict[str, Any]) -> Iterator[str]:
    if rows := report.get("wrong"):
        yield "\n" + "\t".join(rows[0])
        yield from map(item_line, rows)


def item_line(row: dict[str, Any]) -> str:
    """The values that describe an item, separated by tabs. Several labels are separated by `;`."""

    def text(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.6g}"
        return cell(";".join(map(str, value)) if isinstance(value, list) else str(value))

    return "\t".join(map(text, row.values()))
