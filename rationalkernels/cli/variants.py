"""`rk variants`: what each single substitution does to a score, or the table of all k-mers' scores."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from rationalkernels.cli import flags
from rationalkernels.cli.explain import class_named, key_option
from rationalkernels.cli.fields import field_options
from rationalkernels.cli.reading import reading_options
from rationalkernels.support.files import atomic_text
from rationalkernels.support.text import cell

if TYPE_CHECKING:
    from rationalkernels.learn import Variants


@click.command("variants")
@click.argument("model_path", metavar="MODEL")
@click.argument("inputs", metavar="[X]...", nargs=-1)
@click.option(
    "--class",
    "label",
    metavar="LABEL",
    help="The class whose score changes.  [default: the last of two by name, or else the predicted one]",
)
@key_option
@click.option("--kmers", type=int, metavar="N", help="In place of X, score all k-mers of this length.")
@flags.results
@flags.jobs
@field_options
@reading_options
def command(
    model_path: str,
    inputs: tuple[str, ...],
    label: str | None,
    keys: tuple[str, ...],
    kmers: int | None,
    output: str,
    jobs: int | None,
    fields: dict[str, Any],
    reading: dict[str, Any],
) -> None:
    """Score every single substitution.

    Prints a header, and then the key, the class, the position from 1, the old and the new symbol, and the change of
    score. With --kmers, prints `k-mer<TAB>score` lines, as deltaSVM takes them.
    """
    if bool(inputs) == (kmers is not None) or (keys and not inputs):
        raise click.UsageError("give X after the model, or else --kmers N with no items.")
    from rationalkernels.learn.files import load_model, read_items

    model = load_model(model_path).set_params(n_jobs=jobs)
    chosen = class_named(model, label)
    with atomic_text(output) as stream:
        if kmers is not None:
            for names, scores in model.kmer_batches(kmers, chosen):
                stream.writelines(map("{}\t{:.8g}\n".format, names, scores.tolist()))
            return
        found = model.variants(read_items(model, inputs, reading, keys, fields), chosen)
        print("key\tclass\tposition\tref\talt\tchange", file=stream)
        for each in found:
            stream.writelines(_lines(each))


def _lines(found: "Variants") -> Iterator[str]:
    start = f"{cell(found.key)}\t{cell(str(found.label))}"
    substitutes = list(map(cell, found.alphabet))
    for position, (old, row) in enumerate(
        zip(map(cell, found.symbols), found.changes.tolist(), strict=True), 1
    ):
        for new, change in zip(substitutes, row, strict=True):
            if new != old:
                yield f"{start}\t{position}\t{old}\t{new}\t{change:.10g}\n"
