"""`rk label` trains, applies and scores labelers of sequences, trees and DAGs. `command` is its entry point."""

import json
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import click

from rationalkernels.cli import console, flags
from rationalkernels.cli.label_flags import file_flags, labeler_flags, labeler_parameters, take_file_options
from rationalkernels.support.errors import first_few
from rationalkernels.support.files import atomic_text
from rationalkernels.support.source import name_of
from rationalkernels.support.text import cell

if TYPE_CHECKING:
    from rationalkernels.formats.treebanks.structure import Structure
    from rationalkernels.labeling.metrics import Scores

_cv = flags.cv("Print scores by cross-validation, on consecutive folds of X.", formerly="--folds")


@click.group()
def command() -> None:
    """Label sequences, trees and DAGs.

    X holds CoNLL columns, CoNLL-U or bracketed trees; `-` is standard input.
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
def train(
    x: str,
    output: str | None,
    dev: str | None,
    probability: bool,
    cv: int | None,
    as_json: bool,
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
            workflow.train_and_save(labeler, file, held_out, probability, output, progress)
        console.say(f"wrote {output}")


@command.command()
@click.argument("model")
@click.argument("x")
@flags.results
@click.option(
    "--probability",
    cls=flags.Renamed,
    formerly="--confidence",
    is_flag=True,
    help="Add the probability that each label is right.",
)
@file_flags
def predict(model: str, x: str, output: str, probability: bool, jobs: int | None, **options: Any) -> None:
    """Write X back with the predicted labels.

    CoNLL gets one more column, CoNLL-U gets Predicted= in MISC, and bracketed trees get new labels.
    """
    from rationalkernels.labeling import workflow

    labeler, file = workflow.load_with_file(model, x, take_file_options(options), labeled=False, jobs=jobs)
    with console.progress("predicting") as progress:
        text = workflow.text_with_predictions(labeler, file, probability, progress)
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

    labeler, file = workflow.load_with_file(model, x, take_file_options(options), labeled=False, jobs=jobs)
    with console.progress("predicting") as progress:
        uncertain = workflow.least_confident_first(labeler, file, progress)
    with atomic_text(output) as stream:
        print(*workflow.UncertainLabel._fields, sep="\t", file=stream)
        for confidence, *texts in uncertain[: top or None]:
            print(f"{confidence:.4f}", *map(cell, texts), sep="\t", file=stream)


@command.command()
@click.argument("model")
@click.argument("x")
@_cv
@flags.as_json
@flags.results
@file_flags
def evaluate(
    model: str, x: str, cv: int | None, as_json: bool, output: str, jobs: int | None, **options: Any
) -> None:
    """Score a labeler on X: token accuracy, and entity precision, recall and F1.

    With --cv, train anew on parts of X with the model's settings.
    """
    from rationalkernels.labeling import workflow

    labeler, file = workflow.load_with_file(model, x, take_file_options(options), labeled=True, jobs=jobs)
    if cv is not None:
        text = _cross_validation(labeler, file.structures, cv, as_json)
    else:
        with console.progress("predicting") as progress:
            report = _report(workflow.score_file(labeler, file, x, progress))
        text = json.dumps(report, indent=2) if as_json else "\n".join(_lines(report))
    with atomic_text(output) as stream:
        print(text, file=stream)


def _report(scores: "Scores") -> dict[str, Any]:
    """The names are those of `rk evaluate --json`."""
    from rationalkernels.labeling.metrics import overall_figures

    figures = {name.lower(): value for name, value in overall_figures(scores).items()}
    classes = [
        {
            "label": name,
            "precision": each.precision,
            "recall": each.recall,
            "f1": each.f1,
            "count": each.reference,
        }
        for name, each in scores.by_type.items()
    ]
    return {"tokens": scores.tokens, **figures, "classes": classes}


def _row(*values: object) -> str:
    return "\t".join(f"{value:.4f}" if isinstance(value, float) else cell(str(value)) for value in values)


def _lines(report: dict[str, Any]) -> Iterator[str]:
    yield from (_row(name.replace("f1", "F1"), value) for name, value in report.items() if name != "classes")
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
