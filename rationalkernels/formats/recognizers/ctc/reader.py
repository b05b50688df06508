"""`read`: the matrices of a file of any kind, as lattices."""

import re
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.formats.document import Document
from rationalkernels.formats.recognizers.ctc.arrays import npy_array, npz_arrays
from rationalkernels.formats.recognizers.ctc.conversion import Matrix, from_matrices, matrices_in
from rationalkernels.formats.recognizers.ctc.records import LENGTHS, json_arrays
from rationalkernels.formats.recognizers.ctc.texts import header_names, text_arrays
from rationalkernels.formats.recognizers.ctc.vocabulary import names_a_blank
from rationalkernels.support.errors import InputError

Arrays = Iterable[tuple[str | None, np.ndarray]]
"""Arrays with their keys. None stands for a file's only array."""


def read(document: Document, kind: str) -> Corpus:
    """One lattice per matrix. `kind` is npy, npz, json or text."""
    table = document.options.symbols
    arrays: Arrays
    if kind == "npy":
        arrays = [(None, npy_array(document.data, document.name))]
    elif kind == "npz":
        arrays = npz_arrays(document)
    elif kind == "json":
        arrays = json_arrays(document)
    else:
        arrays = text_arrays(document)
        header = _header_table(document)
        if header and (table is None or sorted(table.values()) == sorted(header.values())):
            table = header
    return from_matrices(document, _matrices(document, arrays), table)


def _header_table(document: Document) -> Mapping[int, str] | None:
    """The vocabulary in a table's header, if that names a blank. An empty first cell stands above frame numbers."""
    names = header_names(document)
    if not names_a_blank(names) or len(names) < 2:
        return None
    return dict(enumerate(names[1:] if names[0] in ("", "frame") else names))


def _matrices(document: Document, arrays: Arrays) -> Iterator[Matrix]:
    """Each matrix of the arrays. A batch waits for the end of the file, where its lengths may stand."""

    def taken_apart(key: str | None, array: np.ndarray, lengths: list[int] | None) -> Iterator[Matrix]:
        place = document.name if key is None else f"{document.name}, item {key!r}"
        try:
            yield from matrices_in(array, document.stem if key is None else key, place, lengths)
        except InputError as error:
            document.reject_item(key or document.stem, error)

    held: list[tuple[str | None, np.ndarray]] = []
    lengths = None
    for key, array in arrays:
        if key and array.ndim == 1 and re.fullmatch(LENGTHS, key) and np.isfinite(array).all():
            lengths = list(map(int, array))
        elif held or (array.ndim == 3 and len(array) > 1):
            held.append((key, array))
        else:
            yield from taken_apart(key, array, None)
    for key, array in held:
        yield from taken_apart(key, array, lengths)
