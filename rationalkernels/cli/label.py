"""`rk label` trains, applies and scores labelers of sequences, trees and DAGs. `command` is its entry point."""

import os
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import click

from rationalkernels.cli import console
from rationalkernels.support.errors import InputError, first_few
from rationalkernels.support.files import atomic_text, check_writable
from rationalkernels.support.source import name_of
from rationalkernels.support.text import cell

if TYPE_CHECKING:
    from rationalkernels.formats.treebanks.structure import Structure
    from rationalkernels.labeling.metrics import Scores
    from rationalkernels.labeling.workflow import FileOptions


def _column(text: str) -> int | str:
    return int(text) if text.removeprefix("-").isdecimal() else text


def _columns(text: str) -> list[int | str]:
    return [_column(part.strip()) for part in text.split(",")]


def _window(text: str) -> int | list[float]:
    return [float(weight) for weight in text.split(",")] if "," in text else int(text)


def _max_length(text: str) -> int | str:
    return text if text in ("auto", "none") else int(text)


def _options(*options: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Combine several option decorators into one."""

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
    click.option(
        "--word", type=_column, metavar="COLUMN", help="Default: as a header says, else the first, or FORM."
    ),
    click.option(
        "--label",
        type=_column,
        metavar="COLUMN",
        help="A column's number or name, or a key of MISC. Default: as a header says, else the last, or UPOS.",
    ),
    click.option(
        "--features", type=_columns, metavar="COLUMN,...", help="More columns that describe a token."
    ),
    click.option(
        "--break-cycles", is_flag=True, default=None, help="Drop the edges that close a cycle in DEPS."
    ),
    click.option(
        "--vectors", metavar="FILE", help="Word vectors: word2vec, fastText or GloVe text, or .npz."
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
    click.option(
        "--max-length",
        type=_max_length,
        metavar="N|none|auto",
        help="The most nodes in a feature. Default: auto, which is 1 for sequences "
        "unless --mixing, --window, --prior, --algorithm or --form says otherwise, and else none.",
    ),
    click.option("--degree", type=int, help="Of the polynomial between tokens. Default: 2."),
    click.option(
        "--window",
        type=_window,
        metavar="N|W,W,W",
        help="Neighbours on each side, or a weight for each offset. Default: 4 on each side, tapering.",
    ),
    click.option(
        "--vector-window",
        type=_window,
        metavar="N|W,W,W",
        help="The same for --vectors. Default: --window, or 1 on each side, tapering.",
    ),
    click.option(
        "--vector-weight",
        type=float,
        help="The vectors' mean squared length. A word's is about 14. Default: 50.",
    ),
    _choice("--normalize", "all tokens none", "Which kernels become cosines. Default: all."),
    _choice(
        "--label-kernel", "auto identity", "auto relates entity tags of one type or prefix. Default: auto."
    ),
    _choice(
        "--prior",
        "auto uniform estimated crf",
        "P(label | token). Default: crf for entity tags unless --max-length is 1, else uniform.",
    ),
    click.option("--prior-weight", type=float, help="The weight of ln P in a label's score. Default: 0.02."),
    click.option(
        "--entity-weight",
        type=float,
        help="Of the second opinion on an entity's type; 0 for none. Default: 0.8.",
    ),
    click.option("-C", "C", type=float, help="The SVM's cost of a missed margin. Default: 3."),
    click.option(
        "--cache-size", type=float, metavar="MB", help="For the SVM's kernel values. Default: 1500."
    ),
    click.option(
        "--single-precision/--double-precision",
        default=None,
        help="Of the dual SVM's kernel values. Default: single.",
    ),
    _choice("--form", "dual primal", "primal needs --max-length. Default: dual."),
    click.option("--epochs", type=int, help="The most passes. Default: 1 or 2 for the dual SVM, else 10."),
    click.option(
        "--average/--no-average", default=None, help="Average a perceptron's weights. Default: yes."
    ),
    click.option(
        "--bio/--no-bio", default=None, help="Give only well-formed tags. Default: if the data's are."
    ),
    click.option("--shuffle/--no-shuffle", default=None, help="Shuffle the data. Default: yes."),
    click.option("--seed", "random_state", type=click.IntRange(0, 2**32 - 1), help="Default: 0."),
)

_folds_option = click.option(
    "--folds", type=click.IntRange(2), metavar="K", help="Cross-validate on K consecutive folds of X."
)


def _check_output(output: str, *inputs: str | None) -> None:
    check_writable(output)
    if os.path.isfile(output) and any(
        p and os.path.isfile(p) and os.path.samefile(p, output) for p in inputs
    ):
        raise InputError(f"{output}: is also an input, and would be overwritten. Give -o another name.")


def _take_file_options(options: dict[str, Any]) -> "FileOptions":
    """Remove the options that say how to read X from `options`, and return them."""
    from rationalkernels.labeling.workflow import FileOptions

    return FileOptions(**{name: options.pop(name) for name in FileOptions._fields})


def _labeler_parameters(options: dict[str, Any]) -> dict[str, Any]:
    """The options that were given, as the labeler's parameters."""
    from rationalkernels.labeling.workflow import inapplicable

    parameters = {name: value for name, value in options.items() if value is not None}
    if "normalize" in parameters:
        parameters["normalize"] = {"all": True, "tokens": "tokens", "none": False}[parameters["normalize"]]
    if parameters.get("max_length") == "none":
        parameters["max_length"] = None
    if names := inapplicable(parameters):
        flags = [
            option.opts[0] for option in click.get_current_context().command.params if option.name in names
        ]
        raise click.UsageError(f"{', '.join(flags)} does not apply to --algorithm {parameters['algorithm']}.")
    return parameters


@click.group()
def command() -> None:
    """Label sequences, trees and DAGs.

    X holds CoNLL columns, CoNLL-U or bracketed trees; `-` is standard input.
    """


@command.command()
@click.argument("x")
@click.option("-o", "--output", metavar="MODEL", help="The model file to write.")
@click.option(
    "--dev", metavar="FILE", help="Held-out data to calibrate the confidences on. Default: the end of X."
)
@_folds_option
@_learner_options
@_shared_options
def train(
    x: str, output: str | None, dev: str | None, folds: int | None, jobs: int | None, **options: Any
) -> None:
    """Train a labeler on X.

    With --folds, print cross-validated scores first; -o is then optional.
    """
    if output is None and folds is None:
        raise click.UsageError("Give -o MODEL to write a model, or --folds K to cross-validate.")
    if output == "-":
        raise click.UsageError("A model cannot go to standard output. Give -o a file's name.")
    if output is not None:
        _check_output(output, x, dev, options["vectors"])
    elif dev is not None:
        raise click.UsageError("--dev calibrates a model. Give -o MODEL too.")
    from rationalkernels.labeling import workflow

    file_options = _take_file_options(options)
    parameters = _labeler_parameters(options | {"n_jobs": jobs})
    file = workflow.read_training_file(x, file_options, parameters.get("structure", "sequence"))
    labeler = workflow.make_labeler(parameters, file.format)
    held_out = None if dev is None else workflow.read_held_out(dev, file_options, file, labeler)
    console.say(
        f"{name_of(x)}: {len(file.structures):,} structures, {sum(map(len, file.structures)):,} nodes, "
        f"{len(file.labels):,} labels: {first_few(file.labels, 12)}"
    )
    if folds is not None:
        _print_cross_validation(labeler, file.structures, folds)
    if output is not None:
        with console.progress("training") as progress:
            workflow.train_and_save(labeler, file, held_out, output, progress)


@command.command()
@click.argument("model")
@click.argument("x")
@click.option("-o", "--output", metavar="FILE", help="Default: standard output.")
@click.option("--confidence", is_flag=True, help="Add the probability that each label is right.")
@_shared_options
def predict(
    model: str, x: str, output: str | None, confidence: bool, jobs: int | None, **options: Any
) -> None:
    """Write X back with the predicted labels.

    CoNLL gets one more column, CoNLL-U gets Predicted= in MISC, and bracketed trees get new labels.
    """
    if output is not None and output != "-":
        _check_output(output, model, x, options["vectors"])
    from rationalkernels.labeling import workflow

    labeler, file = workflow.load_with_file(model, x, _take_file_options(options), labeled=False, jobs=jobs)
    with console.progress("labeling") as progress:
        text = workflow.text_with_predictions(labeler, file, confidence, progress)
    with atomic_text(output) as stream:
        stream.write(text)


@command.command()
@click.argument("model")
@click.argument("x")
@click.option("--top", type=click.IntRange(1), metavar="N", help="How many to list. Default: all.")
@_shared_options
def review(model: str, x: str, top: int | None, jobs: int | None, **options: Any) -> None:
    """List the sentences of X, the least sure first.

    Each row has a sentence's least sure label, and the probability that this label is right.
    """
    from rationalkernels.labeling import workflow

    labeler, file = workflow.load_with_file(model, x, _take_file_options(options), labeled=False, jobs=jobs)
    with console.progress("labeling") as progress:
        doubts = workflow.least_sure_first(labeler, file, progress)
    print(*workflow.Doubt._fields, sep="\t")
    for confidence, *texts in doubts[:top]:
        print(f"{confidence:.4f}", *map(cell, texts), sep="\t")


@command.command()
@click.argument("model")
@click.argument("x")
@_folds_option
@_shared_options
def evaluate(model: str, x: str, folds: int | None, jobs: int | None, **options: Any) -> None:
    """Score a labeler on X: token accuracy, and entity precision, recall and F1.

    With --folds, train anew on parts of X with the model's settings.
    """
    from rationalkernels.labeling import workflow

    labeler, file = workflow.load_with_file(model, x, _take_file_options(options), labeled=True, jobs=jobs)
    if folds is not None:
        _print_cross_validation(labeler, file.structures, folds)
        return
    with console.progress("labeling") as progress:
        scores = workflow.score_file(labeler, file, x, progress)
    _print_scores(scores)


def _print_row(name: str, values: Iterable[float], *counts: int) -> None:
    print(cell(name), *(f"{value:.4f}" for value in values), *counts, sep="\t")


def _print_scores(scores: "Scores") -> None:
    from rationalkernels.labeling.metrics import overall_figures

    print(f"tokens\t{scores.tokens}")
    for name, value in overall_figures(scores).items():
        _print_row(name, [value])
    print(f"\n{'type' if scores.entities else 'label'}\tprecision\trecall\tF1\tcount")
    for name, counts in scores.by_type.items():
        _print_row(name, [counts.precision, counts.recall, counts.f1], counts.reference)


def _print_cross_validation(labeler: Any, structures: Sequence["Structure"], folds: int) -> None:
    from rationalkernels.labeling.validation import cross_validate, summarize_folds

    with console.progress("cross-validating") as progress:
        rows = summarize_folds(cross_validate(labeler, structures, folds=folds, progress=progress))
    print("fold", *rows["mean"], sep="\t")
    for name, figures in rows.items():
        _print_row(name, figures.values())
