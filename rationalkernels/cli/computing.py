"""What `rk gram` and `rk features` share: their flags, and how these give a kernel and labels."""

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import click

from rationalkernels.support.errors import warn
from rationalkernels.support.threads import thread_count

if TYPE_CHECKING:
    from rationalkernels.automata.corpus import Corpus
    from rationalkernels.kernels.base import Kernel

_OPTIONS = [
    click.option(
        "-k",
        "--kernel",
        "expression",
        required=True,
        metavar="KERNEL",
        help="Such as 'ngram(n=3)', 'pattern(\". _ .\")' or a grammar file. See `rk grammar list`.",
    ),
    click.option("-o", "--output", default="-", metavar="OUT", help="[default: standard output]"),
    click.option("--normalize", is_flag=True, help="Give each item the norm 1."),
    click.option("--labels", metavar="FILE", help="For .libsvm: a `key<TAB>label` line for each item of X."),
    click.option(
        "--engine",
        type=click.Choice(["auto", "openfst", "features", "pairwise"]),
        default="auto",
        help="[default: auto, the cheapest]",
    ),
    click.option(
        "-j",
        "--jobs",
        type=int,
        metavar="N",
        callback=lambda _context, _option, jobs: thread_count(jobs),
        help="Threads.  [default: one for each core]",
    ),
]


def kernel_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def kernel_of(expression: str, normalize: bool) -> "Kernel":
    from rationalkernels.kernels.expression import parse

    return parse(expression).normalized() if normalize else parse(expression)


def output_format(
    output: str, formats: Sequence[str], inputs: Sequence[str | None], labels: str | None
) -> str:
    """OUT's ending. Items and results can both be .tsv, so a slip could replace the items."""
    from rationalkernels.formats.writing.matrices import format_of

    kind = format_of(output, formats)
    if labels is not None and kind != ".libsvm":
        raise click.UsageError(f"{kind} holds no labels. Drop --labels, or end OUT in .libsvm.")
    files = [path for path in (*inputs, labels) if path and os.path.isfile(path)]
    if os.path.isfile(output) and any(os.path.samefile(path, output) for path in files):
        raise click.UsageError(f"{output} is also an input. Give -o another name.")
    return kind


def labels_of(items: "Corpus", path: str | None, kind: str, reading: dict[str, Any]) -> list[str] | None:
    """For .libsvm: those of the file `path`, or else those that came with the items."""
    if kind != ".libsvm":
        return None
    if path is None and items.labels is None:
        warn(
            f"{items.source}: has no labels, so each line gets the label 0. To train or score, give --labels."
        )
        return None
    from rationalkernels.formats.text.labels import labels_for

    return labels_for(items, path, encoding=reading.get("encoding"))
