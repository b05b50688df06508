"""`rk label`: train, apply and score labelers of sequences, trees and DAGs."""

import os
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import click

from rationalkernels.cli import console
from rationalkernels.support.errors import InputError, first_few, warn
from rationalkernels.support.files import atomic_text, check_writable
from rationalkernels.support.source import name_of
from rationalkernels.support.text import cell

if TYPE_CHECKING:
    from rationalkernels.formats.treebanks.structure import LabeledFile, Structure
    from rationalkernels.labeling.metrics import Scores

_COLUMNS = ("word", "label", "features")


def _column(text: str) -> int | str:
    return int(text) if text.removeprefix("-").isdecimal() else text


def _columns(text: str) -> list[int | str]:
    return [_column(part.strip()) for part in text.split(",")]


def _window(text: str) -> int | list[float]:
    return [float(weight) for weight in text.split(",")] if "," in text else int(text)


def _options(*options: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def decorate(function: Any) -> Any:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


def _choice(name: str, choices: str, text: str) -> Callable[[Any], Any]:
    return click.option(name, type=click.Choice(choices.split()), help=text)


_shared_options = _options(
    _choice("--format", "conll conllu brackets", "Default: found from the content."),
    click.option("--encoding", help="Default: UTF-8, UTF-16 or Windows-1252, whichever it is."),
    click.option("--word", type=_column, metavar="COLUMN", help="Default: the first column, or FORM."),
    click.option(
        "--label",
        type=_column,
        metavar="COLUMN",
        help="A number, or in CoNLL-U a column's name or a key of MISC. Default: the last column, or UPOS.",
    ),
    click.option(
        "--features", type=_columns, metavar="COLUMN,...", help="More columns that describe a token."
    ),
    click.option(
        "--break-cycles", is_flag=True, default=None, help="Drop the edges that close a cycle in DEPS."
    ),
    click.option("--jobs", type=int, help="Threads. Default: all cores."),
    console.verbose_option,
)

_learner_options = _options(
    _choice("--structure", "sequence gappy tree dag", "The kernel. Default: sequence; tree for brackets."),
    _choice("--algorithm", "svm perceptron hm", "hm is the HM-perceptron, a baseline. Default: svm."),
    click.option(
        "--mixing",
        "c",
        type=float,
        help="The paper's c: a feature of d nodes counts c^d. Default: 0.7, or 0.35 with a prior.",
    ),
    click.option("--decay", type=float, help="The paper's λ, the factor for a gap. Default: 0.5."),
    click.option("--max-length", type=int, help="The most nodes in a feature. Default: no bound."),
    click.option("--degree", type=int, help="Of the polynomial between tokens. Default: 2."),
    click.option(
        "--window",
        type=_window,
        metavar="N|W,W,W",
        help="Neighbours on each side, or a weight for each offset. Default: 4 on each side, tapering.",
    ),
    _choice("--normalize", "all tokens none", "Which kernels become cosines. Default: all."),
    _choice(
        "--label-kernel", "auto identity", "auto relates entity tags of one type or prefix. Default: auto."
    ),
    _choice(
        "--prior",
        "auto uniform estimated crf",
        "P(label | token). Default: crf for entity tags, else uniform.",
    ),
    click.option("--prior-weight", type=float, help="The weight of ln P in a label's score. Default: 0.02."),
    click.option("-C", "C", type=float, help="The SVM's cost of a missed margin. Default: 3."),
    click.option(
        "--cache-size", type=float, metavar="MB", help="For the SVM's kernel values. Default: 4000."
    ),
    _choice("--form", "dual primal", "primal needs --max-length. Default: dual."),
    click.option("--epochs", type=int, help="The most passes. Default: 1 for the dual SVM, else 10."),
    click.option(
        "--average/--no-average", default=None, help="Average a perceptron's weights. Default: yes."
    ),
    click.option("--bio/--no-bio", default=None, help="Give only well-formed BIO. Default: if the data is."),
    click.option("--shuffle/--no-shuffle", default=None, help="Shuffle the data. Default: yes."),
    click.option("--seed", "random_state", type=click.IntRange(0, 2**32 - 1), help="Default: 0."),
)

_folds_option = click.option(
    "--folds", type=click.IntRange(2), metavar="K", help="Cross-validate on K consecutive folds of X."
)


def _check_output(output: str, *inputs: str) -> None:
    check_writable(output)
    if os.path.isfile(output) and any(os.path.isfile(p) and os.path.samefile(p, output) for p in inputs):
        raise InputError(f"{output}: is also an input, and would be overwritten. Give -o another name.")


@click.group()
def command() -> None:
    """Label sequences, trees and DAGs.

    X holds CoNLL columns, CoNLL-U or bracketed trees; `-` is standard input.
    """


@command.command()
@click.argument("x")
@click.option("-o", "--output", metavar="MODEL", help="The model file to write.")
@_folds_option
@_learner_options
@_shared_options
def train(x: str, output: str | None, folds: int | None, jobs: int | None, **options: Any) -> None:
    """Train a labeler on X.

    With --folds, print cross-validated scores first; -o is then optional.
    """
    if output is None and folds is None:
        raise click.UsageError("Give -o MODEL to write a model, or --folds K to cross-validate.")
    if output == "-":
        raise click.UsageError("A model cannot go to standard output. Give -o a file's name.")
    if output is not None:
        _check_output(output, x)
    from rationalkernels.labeling.reading import read_file

    given = {name: value for name, value in options.items() if value is not None}
    reading = {name: given.pop(name) for name in (*_COLUMNS, "break_cycles") if name in given}
    source = x, given.pop("format", None), given.pop("encoding", None)
    format, file = read_file(*source, structure=given.get("structure", "sequence"), labeled=True, **reading)
    if format == "brackets" and given.get("algorithm") != "hm":
        given.setdefault("structure", "tree")
    labeler = _labeler(given).set_params(n_jobs=jobs)
    structures = file.structures
    labels = sorted({label for structure in structures for label in structure.labels or ()})
    console.say(
        f"{name_of(x)}: {len(structures):,} structures, {sum(map(len, structures)):,} nodes, "
        f"{len(labels):,} labels: {first_few(labels, 12)}"
    )
    if len(labels) == 1:
        raise InputError(f"{name_of(x)}: every label is {labels[0]!r}. Name the labels' column with --label.")
    if folds is not None:
        _cross_validate(labeler, structures, folds)
    if output is not None:
        with console.progress("training") as progress:
            labeler.fit(structures, progress=progress)
        labeler.n_jobs = None
        labeler._save(output, _remembered(reading, file))


def _labeler(given: dict[str, Any]) -> Any:
    from rationalkernels.labeling import HMPerceptron, MarginalizedPerceptron

    if "normalize" in given:
        given["normalize"] = {"all": True, "tokens": "tokens", "none": False}[given["normalize"]]
    if given.get("algorithm") != "hm":
        return MarginalizedPerceptron(**given)
    del given["algorithm"]
    parameters = click.get_current_context().command.params
    if unfit := [p.opts[0] for p in parameters if p.name in given.keys() - HMPerceptron().get_params()]:
        raise click.UsageError(f"{', '.join(unfit)} does not apply to --algorithm hm.")
    return HMPerceptron(**given)


def _remembered(reading: dict[str, Any], file: "LabeledFile") -> dict[str, Any]:
    """Input columns are counted from the left, where they stay when a file lacks the labels' column."""
    if (width := file.columns) is None:
        return reading
    word, *features = (
        c if c > 0 else width + 1 + c for c in (reading.get("word", 1), *reading.get("features", ()))
    )
    return reading | ({"word": word} if "word" in reading else {}) | {"features": features, "columns": width}


def _load(model: str, x: str, labeled: bool, options: dict[str, Any]) -> tuple[Any, "LabeledFile"]:
    """The labeler, and X read as its training file was, but for the options given."""
    from rationalkernels.labeling.reading import read_file
    from rationalkernels.labeling.storage import load_with_reading

    labeler, reading = load_with_reading(model)
    labeler.n_jobs = options["jobs"]
    chosen = {n: reading.get(n) if options[n] is None else options[n] for n in (*_COLUMNS, "break_cycles")}
    chosen["features"] = chosen["features"] or ()
    if "features" in reading and len(chosen["features"] or ()) != len(reading["features"]):
        raise InputError(
            f"{model}: was trained with {len(reading['features'])} column(s) in --features. Name as many."
        )
    structure = getattr(labeler, "structure", "sequence")
    _, file = read_file(
        x, options["format"], options["encoding"], structure=structure, labeled=labeled, **chosen
    )
    wider = (file.columns or 0) > reading.get("columns", float("inf"))
    # A column that is counted from the end moves when `predict` adds one.
    if labeled and wider and options["label"] is None and reading.get("label", -1) < 0:
        raise InputError(
            f"{name_of(x)}: has {file.columns} columns and the training file had {reading['columns']}, so the "
            "last may hold predictions. Name the column of true labels with --label."
        )
    return labeler, file


@command.command()
@click.argument("model")
@click.argument("x")
@click.option("-o", "--output", metavar="FILE", help="Default: standard output.")
@_shared_options
def predict(model: str, x: str, output: str | None, **options: Any) -> None:
    """Write X back with the predicted labels.

    CoNLL gets one more column, CoNLL-U gets Predicted= in MISC, and bracketed trees get new labels.
    """
    if output is not None and output != "-":
        _check_output(output, model, x)
    labeler, file = _load(model, x, False, options)
    with console.progress("labeling") as progress:
        predicted = labeler.predict(file.structures, progress=progress)
    text = file.with_predictions([list(map(str, labels)) for labels in predicted])
    with atomic_text(output) as stream:
        stream.write(text if text.endswith("\n") else text + "\n")


@command.command()
@click.argument("model")
@click.argument("x")
@_folds_option
@_shared_options
def evaluate(model: str, x: str, folds: int | None, **options: Any) -> None:
    """Score a labeler on X: token accuracy, and entity precision, recall and F1.

    With --folds, train anew on parts of X with the model's settings.
    """
    from rationalkernels import labeling

    labeler, file = _load(model, x, True, options)
    if folds is not None:
        _cross_validate(labeler, file.structures, folds)
        return
    reference = [structure.labels or () for structure in file.structures]
    known = set(map(str, labeler.classes_))
    if unknown := [label for labels in reference for label in labels if label not in known]:
        message = f"{name_of(x)}: {len(unknown):,} label(s) are new to the model: {first_few(sorted(set(unknown)))}."
        if 2 * len(unknown) > sum(map(len, reference)):
            raise InputError(f"{message} Name the column of true labels with --label.")
        warn(message)
    with console.progress("labeling") as progress:
        predicted = labeler.predict(file.structures, progress=progress)
    for line in _report(labeling.evaluate(reference, [list(map(str, labels)) for labels in predicted])):
        print(line)


def _figures(scores: "Scores") -> dict[str, float]:
    figures = {"accuracy": scores.accuracy}
    if entities := scores.entities:
        figures |= {"precision": entities.precision, "recall": entities.recall, "F1": entities.f1}
    return figures


def _row(name: str, values: Sequence[float], *counts: int) -> str:
    return "\t".join([cell(name), *(f"{value:.4f}" for value in values), *map(str, counts)])


def _report(scores: "Scores") -> Iterator[str]:
    yield f"tokens\t{scores.tokens}"
    yield from (_row(name, [value]) for name, value in _figures(scores).items())
    yield f"\n{'type' if scores.entities else 'label'}\tprecision\trecall\tF1\tcount"
    for kind, counts in scores.by_type.items():
        yield _row(kind, [counts.precision, counts.recall, counts.f1], counts.reference)


def _cross_validate(labeler: Any, structures: Sequence["Structure"], folds: int) -> None:
    from statistics import mean, stdev

    from rationalkernels.labeling import cross_validate

    with console.progress("cross-validating") as progress:
        rows = list(map(_figures, cross_validate(labeler, structures, folds=folds, progress=progress)))
    names = [name for name in rows[0] if all(name in figures for figures in rows)]
    print("\t".join(["fold", *names]))
    for number, figures in enumerate(rows, start=1):
        print(_row(str(number), [figures[name] for name in names]))
    for title, summary in (("mean", mean), ("deviation", stdev)):
        print(_row(title, [summary(figures[name] for figures in rows) for name in names]))
