"""The flags of `rk label`: `file_flags` say how to read X, and `labeler_flags` describe the labeler."""

from functools import partial
from typing import TYPE_CHECKING, Any

import click

from rationalkernels.cli import flags
from rationalkernels.cli.reading import reading_options
from rationalkernels.formats.options import DECLARATIONS
from rationalkernels.formats.registry import format_names

if TYPE_CHECKING:
    from rationalkernels.labeling.workflow import FileOptions


def _column(text: str) -> int | str:
    return int(text) if text.removeprefix("-").isdecimal() else text


def _columns(text: str) -> list[int | str]:
    return [_column(part.strip()) for part in text.split(",")]


def _window(text: str) -> int | list[float]:
    return [float(weight) for weight in text.split(",")] if "," in text else int(text)


def _max_length(text: str) -> int | str:
    return text if text in ("auto", "none") else int(text)


def _flag(names: str, kind: Any, help: str, default: str, **details: Any) -> flags.Decorator:
    """A flag that is None unless it is given. `kind` is its type, or its choices in one string."""
    kind = click.Choice(kind.split()) if isinstance(kind, str) else kind
    help = f"{help}  [default: {default}]"
    return click.option(*names.split(), cls=flags.Renamed, type=kind, default=None, help=help, **details)


_FORMATS = ("conll", "conllu", "brackets", "spans")
_column_flags = flags.together(
    _flag("--encoding", str, "The encoding of X.", "UTF-8, UTF-16 or Windows-1252", metavar="NAME"),
    _flag(
        "--text-column word",
        _column,
        "The words.",
        "by header, the first, or FORM",
        formerly="--word",
        metavar="COLUMN",
    ),
    _flag(
        "--label-column label",
        _column,
        "The labels; in CoNLL-U also a key of MISC.",
        "by header, the last, or UPOS",
        formerly="--label",
        metavar="COLUMN",
    ),
    _flag("--features", _columns, "More columns that describe a token.", "none", metavar="COLUMN,..."),
    _flag("--break-cycles", bool, "Drop the edges that close a cycle in DEPS.", "off", is_flag=True),
    click.option(
        "--vectors", metavar="FILE", help="Word vectors: word2vec, fastText or GloVe text, or .npz."
    ),
    _flag("--skip-bad", bool, "Leave out a broken example or item, and list its key.", "off", is_flag=True),
    flags.jobs,
)
file_flags = flags.together(
    _flag("--format", " ".join(_FORMATS), "The format of X.", "found from the content"), _column_flags
)
_AMONG_COLUMN_FLAGS = ("format", "encoding", "text_column", "label_column", "skip_bad")
span_flags = flags.together(
    _flag(
        "--strings",
        click.IntRange(1),
        "How many of a lattice's likeliest strings to label.",
        "10",
        metavar="N",
    ),
    _flag(
        "--format",
        click.Choice(list(dict.fromkeys([*_FORMATS, *format_names()]))),
        f"One of {', '.join(_FORMATS)}; for spans, also any format of `rk info`.",
        "found from the content",
        metavar="FORMAT",
    ),
    _column_flags,
    partial(reading_options, names=[name for name in DECLARATIONS if name not in _AMONG_COLUMN_FLAGS]),
)
"""`file_flags` for a command that also finds spans, and so takes the reading options."""
domain_flags = partial(reading_options, names=["domain", "domain_values"])

labeler_flags = flags.together(
    _flag("--structure", "sequence gappy tree dag", "The kernel.", "sequence; tree for brackets"),
    _flag("--algorithm", "svm perceptron hm", "hm is the HM-perceptron, a baseline.", "svm"),
    _flag("--mixing c", float, "The paper's c: a feature of d nodes counts c^d.", "0.7; 0.35 with a prior"),
    _flag("--decay", float, "The paper's λ, the factor for a gap.", "0.5"),
    _flag(
        "--max-length",
        _max_length,
        "Maximum number of nodes in a feature.",
        "auto: 1 for sequences, unless --mixing, --window, --prior, --algorithm or --form says otherwise; else none",
        metavar="N|none|auto",
    ),
    _flag("--degree", int, "Degree of the polynomial kernel between tokens.", "2"),
    _flag(
        "--window",
        _window,
        "Neighbours on each side, or a weight per offset.",
        "4, tapering",
        metavar="N|W,W,W",
    ),
    _flag(
        "--vector-window", _window, "The same for --vectors.", "--window, or 1, tapering", metavar="N|W,W,W"
    ),
    _flag("--vector-weight", float, "The vectors' mean squared length. A word's is about 14.", "50"),
    _flag("--normalize", "all tokens none", "Which kernels become cosines.", "all"),
    _flag("--label-kernel", "auto identity", "auto relates entity tags of one type or prefix.", "auto"),
    _flag(
        "--prior",
        "auto uniform estimated crf",
        "P(label | token).",
        "crf for entity tags unless --max-length is 1, else uniform",
    ),
    _flag("--prior-weight", float, "Weight of ln P in a label's score.", "0.02"),
    _flag("--entity-weight", float, "Weight of the entity-type classifier; 0 for none.", "0.8"),
    _flag("-C --C C", float, "The cost of a margin error.", "3"),
    _flag("--cache-size", float, "Size of the SVM's kernel cache.", "1500", metavar="MB"),
    _flag("--single-precision/--double-precision", bool, "Precision of the dual SVM's kernel.", "single"),
    _flag("--form", "dual primal", "primal needs --max-length.", "dual"),
    _flag("--epochs", int, "Maximum number of passes.", "1 or 2 for the dual SVM, else 10"),
    _flag("--average/--no-average", bool, "Average a perceptron's weights.", "on"),
    _flag("--bio/--no-bio", bool, "Give only well-formed tags.", "on if the training tags are"),
    _flag("--shuffle/--no-shuffle", bool, "Shuffle the data.", "on"),
    _flag("--seed random_state", click.IntRange(0, 2**32 - 1), "The random seed.", "0", metavar="N"),
)


def take_file_options(options: dict[str, Any]) -> "FileOptions":
    """Remove the options that say how to read X from `options`, and return them."""
    from rationalkernels.labeling.workflow import FileOptions

    return FileOptions(**{name: options.pop(name) for name in FileOptions._fields})


def refuse_span_flags(
    xs: tuple[str, ...], options: "FileOptions", reading: dict[str, Any], strings: int | None, cure: str
) -> None:
    """Raise a usage error for what only finding spans can take. `cure` says how to ask for that."""
    names = {*reading, *["strings"] * (strings is not None)}
    given = [option.opts[0] for option in click.get_current_context().command.params if option.name in names]
    given += [f"--format {options.format}"] * (options.format not in (None, *_FORMATS))
    given += ["more than one X"] * (len(xs) > 1)
    if given:
        raise click.UsageError(f"{given[0]} applies only to finding spans. {cure}")


def labeler_parameters(options: dict[str, Any]) -> dict[str, Any]:
    """The options that were given, as the labeler's parameters."""
    from rationalkernels.labeling.workflow import inapplicable

    parameters = {name: value for name, value in options.items() if value is not None}
    if "jobs" in parameters:
        parameters["n_jobs"] = parameters.pop("jobs")
    if "normalize" in parameters:
        parameters["normalize"] = {"all": True, "tokens": "tokens", "none": False}[parameters["normalize"]]
    if parameters.get("max_length") == "none":
        parameters["max_length"] = None
    if names := inapplicable(parameters):
        given = [
            option.opts[0] for option in click.get_current_context().command.params if option.name in names
        ]
        raise click.UsageError(f"{', '.join(given)} does not apply to --algorithm {parameters['algorithm']}.")
    return parameters
