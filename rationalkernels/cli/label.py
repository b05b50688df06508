"""`rk label` trains, applies and scores labelers of sequences, trees and DAGs. `command` is its entry point."""

import json
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import click

from rationalkernels.cli import console, flags
from rationalkernels.cli.label_flags import (
    domain_flags,
    file_flags,
    labeler_flags,
    labeler_parameters,
    refuse_span_flags,
    span_flags,
    take_file_options,
)
from rationalkernels.support.errors import first_few
from rationalkernels.support.files import atomic_text
from rationalkernels.support.source import name_of
from rationalkernels.support.text import cell

if TYPE_CHECKING:
    from rationalkernels.formats.treebanks.structure import Structure
    from rationalkernels.labeling.metrics import MatchCounts, Scores
    from rationalkernels.labeling.span_metrics import SpanScores

_TITLES = {"f1": "F1", "exact_match": "exact match", "slu_f1": "SLU-F1"}
_cv = flags.cv("Print scores by cross-validation, on consecutive folds of X.", formerly="--folds")


@click.group()
def command() -> None:
    """Label sequences, trees and DAGs, and find spans in text and speech.

    X holds CoNLL columns, CoNLL-U, bracketed trees or examples with spans; `-` is standard input.
    """


@command.command()
@click.argument("x")
@flags.output("The model file to write.", "MODEL")
@click.option("--dev", metavar="X", help="Held-out data to calibrate on.  [default: the end of X]")
@flags.calibrate
@_cv
@flags.as_json
@labeler_flags
@file_flags
@domain_flags
def train(
    x: str,
    output: str | None,
    dev: str | None,
    probability: bool,
    cv: int | None,
    as_json: bool,
    reading: dict[str, Any],
    **options: Any,
) -> None:
    """Train a labeler on X.

    With --cv, print cross-validated scores first; -o is then optional. The default labeler is always calibrated.
    """
    if output is None and cv is None:
        raise click.UsageError("Give -o MODEL to write a model, or --cv FOLDS to cross-validate.")
    if output == "-":
        raise click.UsageError("A model cannot go to standard output. Give -o a file's name.")
    if output is None and dev is not None:
        raise click.UsageError("--dev calibrates a model. Give -o MODEL too.")
    from rationalkernels.labeling import workflow

    file_options = take_file_options(options)
    parameters = labeler_parameters(options)
    file = workflow.read_training_file(x, file_options, parameters.get("structure", "sequence"))
    labeler = workflow.make_labeler(parameters, file.format)
    held_out = None if dev is None else workflow.read_held_out(dev, file_options, file, labeler)
    console.say(
        f"{name_of(x)}: {len(file.structures):,} structures, {sum(map(len, file.structures)):,} nodes, "
        f"{len(file.labels):,} labels: {first_few(file.labels, 12)}"
    )
    if cv is not None:
        print(_cross_validation(labeler, file.structures, cv, as_json))
    if output is not None:
        with console.progress("training") as progress:
            workflow.train_and_save(
                labeler,
                file,
                held_out,
                probability,
                output,
                progress,
                reading.get("domain"),
                reading.get("domain_values"),
            )
        console.say(f"wrote {output}")


@command.command()
@click.argument("model")
@click.argument("xs", metavar="X...", nargs=-1, required=True)
@flags.results
@click.option(
    "--probability",
    cls=flags.Renamed,
    formerly="--confidence",
    is_flag=True,
    help="Add the probability that each label is right.",
)
@click.option(
    "--spans", is_flag=True, help="Write each item's spans as a line of JSON. X may have any format."
)
@span_flags
def predict(
    model: str,
    xs: tuple[str, ...],
    output: str,
    probability: bool,
    spans: bool,
    strings: int | None,
    reading: dict[str, Any],
    jobs: int | None,
    **options: Any,
) -> None:
    """Write X back with the predicted labels, or write its spans.

    CoNLL gets one more column, CoNLL-U gets Predicted= in MISC, and bracketed trees get new labels.

    With --spans, X may also hold raw texts, lattices, n-best lists, a service's replies or CTC matrices. A recognizer's
    output is composed with the model's own training sentences, unless --domain names another domain, or none.
    """
    from rationalkernels.labeling import workflow

    file_options = take_file_options(options)
    if not spans:
        refuse_span_flags(xs, file_options, reading, strings, "Give --spans.")
    loaded = workflow.load_model(model, file_options, jobs)
    with console.progress("predicting") as progress:
        if spans:
            from rationalkernels.labeling.span_workflow import SpanTask

            records = SpanTask(loaded, file_options, reading, strings).predict(xs, progress)
            text = "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in records)
        else:
            file = loaded.read(xs[0], file_options, labeled=False)
            text = workflow.text_with_predictions(loaded.labeler, file, probability, progress)
    with atomic_text(output) as stream:
        stream.write(text)


@command.command()
@click.argument("model")
@click.argument("x")
@flags.top("sentences", 0)
@flags.results
@file_flags
def review(model: str, x: str, top: int, output: str, jobs: int | None, **options: Any) -> None:
    """List the sentences of X, the least confident first.

    Each row has a sentence's least confident label, and the probability that this label is right.
    """
    from rationalkernels.labeling import workflow

    file_options = take_file_options(options)
    loaded = workflow.load_model(model, file_options, jobs)
    file = loaded.read(x, file_options, labeled=False)
    with console.progress("predicting") as progress:
        uncertain = workflow.least_confident_first(loaded.labeler, file, progress)
    with atomic_text(output) as stream:
        print(*workflow.UncertainLabel._fields, sep="\t", file=stream)
        for confidence, *texts in uncertain[: top or None]:
            print(f"{confidence:.4f}", *map(cell, texts), sep="\t", file=stream)


@command.command()
@click.argument("model")
@click.argument("xs", metavar="X...", nargs=-1, required=True)
@click.option(
    "--truth", metavar="FILE", help="The true spans of X's items, by key: types and values are enough."
)
@click.option("--spans", is_flag=True, help="Score CoNLL's entities as spans.")
@_cv
@flags.as_json
@flags.results
@span_flags
def evaluate(
    model: str,
    xs: tuple[str, ...],
    truth: str | None,
    spans: bool,
    cv: int | None,
    as_json: bool,
    output: str,
    strings: int | None,
    reading: dict[str, Any],
    jobs: int | None,
    **options: Any,
) -> None:
    """Score a labeler on X: token accuracy, and entity precision, recall and F1.

    On a file of spans, or with --truth on X in any format: span F1, exact match, accepted items and SLU-F1.
    With --cv, train anew on parts of X with the model's settings.
    """
    if cv is not None and (spans or truth):
        raise click.UsageError(
            "--cv trains on X's own labels, and scores tokens. Leave --truth and --spans out."
        )
    from rationalkernels.labeling import span_workflow, workflow

    file_options = take_file_options(options)
    loaded = workflow.load_model(model, file_options, jobs)
    if spans or truth or (cv is None and span_workflow.is_about_spans(loaded, xs[0], file_options)):
        with console.progress("predicting") as progress:
            task = span_workflow.SpanTask(loaded, file_options, reading, strings)
            text = _text(_span_report(task.evaluate(xs, truth, progress)), as_json)
    else:
        refuse_span_flags(xs, file_options, reading, strings, "Give the true spans with --truth FILE.")
        file = loaded.read(xs[0], file_options, labeled=True)
        if cv is not None:
            text = _cross_validation(loaded.labeler, file.structures, cv, as_json)
        else:
            with console.progress("predicting") as progress:
                text = _text(_report(workflow.score_file(loaded.labeler, file, xs[0], progress)), as_json)
    with atomic_text(output) as stream:
        print(text, file=stream)


def _report(scores: "Scores") -> dict[str, Any]:
    """The names are those of `rk evaluate --json`."""
    from rationalkernels.labeling.metrics import overall_figures

    figures = {name.lower(): value for name, value in overall_figures(scores).items()}
    return {"tokens": scores.tokens, **figures, "classes": _classes(scores.by_type)}


def _span_report(scores: "SpanScores") -> dict[str, Any]:
    return {
        "items": scores.items,
        **_ratios(scores.spans),
        "exact_match": scores.exact_match,
        "accepted": scores.accepted,
        "slu_f1": scores.slu_f1,
        "classes": _classes(scores.by_type),
    }


def _ratios(counts: "MatchCounts") -> dict[str, float]:
    return {"precision": counts.precision, "recall": counts.recall, "f1": counts.f1}


def _classes(by_type: dict[str, "MatchCounts"]) -> list[dict[str, Any]]:
    return [{"label": name, **_ratios(each), "count": each.reference} for name, each in by_type.items()]


def _text(report: dict[str, Any], as_json: bool) -> str:
    return json.dumps(report, indent=2) if as_json else "\n".join(_lines(report))


def _row(*values: object) -> str:
    return "\t".join(f"{value:.4f}" if isinstance(value, float) else cell(str(value)) for value in values)


def _lines(report: dict[str, Any]) -> Iterator[str]:
    yield from (_row(_TITLES.get(name, name), value) for name, value in report.items() if name != "classes")
    yield f"\n{'type' if 'f1' in report else 'label'}\tprecision\trecall\tF1\tcount"
    yield from (_row(*row.values()) for row in report["classes"])


def _cross_validation(labeler: Any, structures: Sequence["Structure"], folds: int, as_json: bool) -> str:
    from rationalkernels.labeling.validation import cross_validate, summarize_folds

    with console.progress("cross-validating") as progress:
        by_fold = summarize_folds(cross_validate(labeler, structures, folds=folds, progress=progress))
    rows = [{"fold": fold, **figures} for fold, figures in by_fold.items()]
    if as_json:
        return json.dumps([{name.lower(): value for name, value in row.items()} for row in rows], indent=2)
    return "\n".join([_row(*rows[0]), *(_row(*row.values()) for row in rows)])
