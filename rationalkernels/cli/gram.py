"""`rk gram`: writes a kernel's Gram matrix to a file."""

import sys
from contextlib import ExitStack
from typing import Any

import click

from rationalkernels.cli import computing, console
from rationalkernels.cli.reading import reading_options
from rationalkernels.support import memory


@click.command("gram")
@click.argument("x")
@click.argument("y", required=False)
@computing.kernel_options
@click.option(
    "--factoring",
    type=click.Choice([10, 11]),
    default=11,
    help="The paper's equation by which the openfst engine composes a counter.  [default: 11]",
)
@click.option("--scheduler", metavar="ADDRESS", help="Compute on the workers of this Dask scheduler.")
@reading_options
def command(
    x: str,
    y: str | None,
    expression: str,
    output: str,
    normalize: bool,
    labels: tuple[str, ...],
    scheduler: str | None,
    fields: dict[str, Any],
    reading: dict[str, Any],
    **options: Any,
) -> None:
    """Compute a Gram matrix.

    It has a row for each item of X and a column for each of Y, which defaults to X, in file order. OUT ends
    in .npy, .tsv or .libsvm. The matrix need not fit in memory, and if the command is stopped, the same
    command resumes. A --field that is given twice has X's file first, and then Y's.
    """
    from rationalkernels.formats.writing.matrices import MATRIX_FORMATS
    from rationalkernels.kernels.writing import write_gram

    kind = computing.output_format(output, MATRIX_FORMATS, labels)
    kernel = computing.kernel_of(expression, normalize)
    with ExitStack() as stack:
        if scheduler is not None:
            from rationalkernels.engines.out_of_core.cluster import connect

            options["client"] = stack.enter_context(connect(scheduler))
        rows, columns = computing.read_inputs(x, None if y == x else y, fields, reading)
        classes = computing.labels_of(rows, labels, kind, reading)
        is_on_screen = output == "-" and sys.stdout.isatty()  # A bar would write over the numbers.
        progress = None if is_on_screen else stack.enter_context(console.progress("computing the matrix"))
        write_gram(
            kernel,
            rows,
            columns,
            path=output,
            labels=classes,
            memory=memory.limit(),
            progress=progress,
            **options,
        )
