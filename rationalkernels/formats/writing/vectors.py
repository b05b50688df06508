"""`write_vectors`: sparse features as `key<TAB>feature<TAB>value` lines, for SciPy, or for LIBSVM and LIBLINEAR."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rationalkernels.formats.writing.decimals import Texts, sparse_lines
from rationalkernels.formats.writing.matrices import (
    LibsvmLabels,
    for_libsvm,
    format_of,
    output_stream,
    write_beside,
)
from rationalkernels.support.files import PathLike
from rationalkernels.support.text import cell
from rationalkernels.support.threads import in_threads

if TYPE_CHECKING:
    from scipy import sparse

VECTOR_FORMATS = (".npz", ".libsvm", ".tsv")
_CELLS_AT_ONCE = 1 << 17


class Vectors(NamedTuple):
    """A sparse matrix, with a key per row and a name per column."""

    matrix: "sparse.csr_matrix"
    keys: Sequence[str]
    names: Sequence[str]
    """Each as `cell` gives it."""
    classes: LibsvmLabels | None = None
    """For .libsvm."""


def write_vectors(vectors: Vectors, path: PathLike, jobs: int | None = None) -> None:
    """Writes the form that `path` ends in. Beside .npz and .libsvm, PATH.keys names the rows and PATH.names
    the columns.
    """
    from scipy import sparse

    kind = format_of(path, VECTOR_FORMATS)
    keys = [cell(key) for key in vectors.keys]
    with ExitStack() as files:  # No file replaces an older one until all are written.
        stream = files.enter_context(output_stream(path))
        if kind == ".npz":
            sparse.save_npz(stream, vectors.matrix, compressed=False)
        else:
            stream.writelines(_lines(vectors, keys, jobs))
        stream.flush()
        if kind != ".tsv":
            for ending, lines in ((".keys", keys), (".names", vectors.names)):
                write_beside(files, path, ending, "\n".join([*lines, ""]))
        if vectors.classes and vectors.classes.table:
            write_beside(files, path, ".classes", vectors.classes.table)


def _lines(vectors: Vectors, keys: list[str], jobs: int | None) -> Iterator[memoryview]:
    matrix = vectors.matrix
    classes = vectors.classes
    if classes:
        heads = classes.numbers
        columns = Texts.of(f" {column + 1}:" for column in range(matrix.shape[1]))
    else:
        heads = keys
        columns = Texts.of(f"\t{name}\t" for name in vectors.names)

    def lines(rows: tuple[int, int]) -> memoryview:
        first = matrix.indptr[rows[0] : rows[1] + 1]
        cells = slice(first[0], first[-1])
        values = for_libsvm(matrix.data[cells]) if classes else matrix.data[cells]
        part = first - first[0], matrix.indices[cells], values
        return sparse_lines(part, Texts.of(heads[slice(*rows)]), columns, line_per_cell=not classes)

    cuts = np.searchsorted(matrix.indptr, np.arange(0, matrix.nnz, _CELLS_AT_ONCE))
    return in_threads(lines, itertools.pairwise(np.unique([0, *cuts, len(keys)])), jobs)
