"""The flags that `rk gram` and `rk features` share.

`kernel_options` declares them, and `kernel_of`, `output_format`, `read_inputs` and `labels_of` interpret them.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click

from rationalkernels.cli import fields as field_flags
from rationalkernels.cli import flags, guard
from rationalkernels.support.errors import warn
from rationalkernels.support.files import is_stream

if TYPE_CHECKING:
    from rationalkernels.automata.corpus import Corpus
    from rationalkernels.formats.field_files import FieldSource
    from rationalkernels.kernels.base import Kernel


kernel_options = flags.together(
    click.option(
        "-k",
        "--kernel",
        "expression",
        required=True,
        metavar="KERNEL",
        help="Such as 'ngram(n=3)', 'pattern(\". _ .\")' or a grammar file. See `rk grammar list`.",
    ),
    flags.results,
    click.option("--normalize", is_flag=True, help="Give each item the norm 1."),
    click.option(
        "--labels",
        metavar="FILE",
        multiple=True,
        help="For .libsvm: a `key<TAB>label` line for each item of X.",
    ),
    click.option(
        "--engine",
        type=click.Choice(["auto", "openfst", "features", "pairwise"]),
        default="auto",
        help="What computes the kernel.  [default: auto, the cheapest]",
    ),
    flags.jobs,
    field_flags.field_options,
)


def kernel_of(expression: str, normalize: bool) -> "Kernel":
    """Return the kernel that -k and --normalize describe."""
    from rationalkernels.kernels.expression import parse

    kernel = parse(expression)
    return kernel.normalized() if normalize else kernel


def output_format(
    output: str, formats: Sequence[str], labels: Sequence[str], beside: Sequence[str] = ()
) -> str:
    """Return OUT's extension, which must be one of `formats` and suit --labels.

    `beside` has the endings of the files that go with any form but .tsv. They are guarded as OUT is.
    """
    from rationalkernels.formats.writing.matrices import format_of

    kind = format_of(output, formats)
    if labels and kind != ".libsvm":
        raise click.UsageError(f"{kind} holds no labels. Drop --labels, or end OUT in .libsvm.")
    if kind != ".tsv" and not is_stream(output):
        for ending in [*beside, ".classes"] if kind == ".libsvm" else beside:
            guard.claim(output + ending)
    return kind


def read_inputs(
    x: str, y: str | None, fields: "Mapping[str, FieldSource]", reading: dict[str, Any]
) -> "tuple[Corpus, Corpus | None]":
    """Read X and, if there is one, the second input, each with its fields."""
    from rationalkernels.formats.checks import warn_if_disjoint
    from rationalkernels.formats.reading import read

    def read_one(path: str, sources: "Mapping[str, FieldSource]") -> "Corpus":
        items = read(path, **reading)
        if not sources:
            return items
        from rationalkernels.formats.field_files import read_fields

        return read_fields(items, [path], sources, reading)

    if y is None:
        return read_one(x, fields), None
    first, second = map(read_one, (x, y), field_flags.split(fields))
    warn_if_disjoint(first, second, second.source)
    shared = [name for name, source in fields.items() if len(source.paths) == 1]
    if shared and x != y and first.keys[0] == second.keys[0] == "1":
        warn(
            f"{x} and {y} both have keys from 1, so their items get the same values of the field {shared[0]!r}. "
            "Give --field twice, with a file for each."
        )
    return first, second


def labels_of(items: "Corpus", paths: Sequence[str], kind: str, reading: dict[str, Any]) -> list[str] | None:
    """Return the labels for a .libsvm file: those in the files `paths`, or else the items' own. Otherwise None."""
    if kind != ".libsvm":
        return None
    if not paths and items.labels is None:
        warn(
            f"{items.source}: has no labels, so each line gets the label 0. To train or score, give --labels."
        )
        return None
    from rationalkernels.formats.text.labels import labels_for

    return labels_for(items, paths, encoding=reading.get("encoding"))
