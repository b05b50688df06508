"""`rk convert`: any input as a FAR, or as its best paths."""

import os
import sys
from typing import Any

import click

from rationalkernels.cli.reading import reading_options
from rationalkernels.support.files import is_stream


@click.command("convert")
@click.argument("inputs", metavar="X...", nargs=-1, required=True)
@click.argument("output", metavar="OUT")
@reading_options
def command(inputs: tuple[str, ...], output: str, reading: dict[str, Any]) -> None:
    """Write items as a FAR, or as their best paths.

    OUT becomes an OpenFst archive. If it ends in .txt, or is - for standard output, it gets a
    `key<TAB>best path` line for each item.
    """
    from rationalkernels.formats.reading import read
    from rationalkernels.formats.writing.corpora import best_path_lines, write

    if output == "-":
        sys.stdout.writelines(best_path_lines(read(inputs, **reading)))
        return
    # `rk convert lat.*.gz`, with OUT forgotten, must not replace the last lattice file.
    is_replaced = os.path.isfile(output) and not is_stream(output)
    if is_replaced and not output.lower().removesuffix(".gz").endswith((".far", ".txt", ".tsv")):
        raise click.UsageError(f"{output} exists, and does not end in .far or .txt. Is OUT missing?")
    write(read(inputs, **reading), output)
