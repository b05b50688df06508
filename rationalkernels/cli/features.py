"""`rk features`: writes the features that a counter finds in each item."""

from typing import Any

import click

from rationalkernels.cli import computing
from rationalkernels.cli.reading import reading_options


@click.command("features")
@click.argument("x")
@computing.kernel_options
@click.option("--like", metavar="TRAIN", help="Keep just the features of these items, in the same columns.")
@reading_options
def command(
    x: str,
    expression: str,
    output: str,
    normalize: bool,
    labels: tuple[str, ...],
    like: str | None,
    fields: dict[str, Any],
    reading: dict[str, Any],
    **options: Any,
) -> None:
    """List each item's features.

    They are `key<TAB>feature<TAB>value` lines, unless OUT ends in .npz (SciPy) or .libsvm. Beside these sparse
    files, OUT.keys names the rows and OUT.names the columns. A --field that is given twice has X's file first,
    and then TRAIN's.
    """
    from rationalkernels.formats.writing.matrices import LibsvmLabels
    from rationalkernels.formats.writing.vectors import VECTOR_FORMATS, Vectors, write_vectors
    from rationalkernels.kernels.spelling import name_cells

    kind = computing.output_format(output, VECTOR_FORMATS, labels, (".keys", ".names"))
    kernel = computing.kernel_of(expression, normalize)
    if not kernel.has_features:
        kernel.features([])  # This raises the reason, before any file is read.
    items, train = computing.read_inputs(x, like, fields, reading)
    given = computing.labels_of(items, labels, kind, reading)
    classes = LibsvmLabels.of(given or [0] * len(items)) if kind == ".libsvm" else None
    names = None if train is None else kernel.features(train, **options).names
    matrix, names = kernel.features(items, like=names, **options)
    write_vectors(Vectors(matrix, items.keys, name_cells(names), classes), output, options["jobs"])
