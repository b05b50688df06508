"""A Gram matrix's files: `npy_header` begins a .npy file, and `MatrixText` gives the lines of .tsv and .libsvm.

`format_of` tells the format from a name, and `LibsvmLabels` numbers labels for LIBSVM.
"""

import hashlib
import io
import os
import re
import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from typing import BinaryIO, NamedTuple

import numpy as np

from rationalkernels.formats.writing.decimals import LONGEST_NUMBER, Texts, dense_lines
from rationalkernels.support.errors import InputError
from rationalkernels.support.files import PathLike, atomic_bytes, check_writable, is_stream
from rationalkernels.support.text import cell

MATRIX_FORMATS = (".npy", ".tsv", ".libsvm")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?", re.ASCII)


def format_of(path: PathLike, formats: Sequence[str]) -> str:
    """The ending of an output that can be written. Standard output, `-`, and nameless pipes get .tsv."""
    if path == "-":
        return ".tsv"
    check_writable(path)
    ending = os.path.splitext(path)[1].lower()
    if ending not in formats and not is_stream(path):
        raise InputError(f"{path}: its ending names no format. End it in {', '.join(formats)}.")
    return ending if ending in formats else ".tsv"


def output_stream(path: PathLike) -> AbstractContextManager[BinaryIO]:
    """Standard output for `-`, and otherwise a file that is written atomically."""
    return nullcontext(sys.stdout.buffer) if path == "-" else atomic_bytes(path)


def write_beside(files: ExitStack, path: PathLike, ending: str, text: str) -> None:
    """The file PATH + `ending`, which appears when `files` closes. A pipe gets no such file."""
    if not is_stream(path):
        stream = files.enter_context(atomic_bytes(f"{os.fspath(path)}{ending}"))
        stream.write(text.encode(errors="replace"))
        stream.flush()


def npy_header(shape: tuple[int, int]) -> bytes:
    """The bytes before the numbers in a .npy file of floats."""
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        stream, {"descr": np.dtype(float).str, "fortran_order": False, "shape": shape}
    )
    return stream.getvalue()


class LibsvmLabels(NamedTuple):
    """Labels as LIBSVM reads them. A number stays as it is. A name's number depends on that name alone, so that
    files written apart agree, whichever classes each of them holds."""

    numbers: list[str]
    """One for each item."""
    table: str
    """A `number<TAB>label` line for each label; empty if all are numbers."""

    @staticmethod
    def of(labels: Sequence[object]) -> "LibsvmLabels":
        """Numbers the labels. Raises InputError if two get the same number."""
        names = [str(label) for label in labels]
        number = {name: name if _NUMBER.fullmatch(name) else _number_of(name) for name in sorted(set(names))}
        owners: dict[float, str] = {}
        for name, text in number.items():
            if (other := owners.setdefault(float(text), name)) != name:
                raise InputError(f"the labels {other!r} and {name!r} are one number to LIBSVM. Rename one.")
        has_names = any(name != text for name, text in number.items())
        table = "".join(f"{text}\t{cell(name)}\n" for name, text in number.items() if has_names)
        return LibsvmLabels([number[name] for name in names], table)


def _number_of(name: str) -> str:
    """Ten digits that fit a C int."""
    return str(10**9 + int.from_bytes(hashlib.sha256(name.encode(errors="replace")).digest()[:8]) % 10**9)


def for_libsvm(values: np.ndarray) -> np.ndarray:
    """The values with 0 for each subnormal number, since LIBSVM refuses those."""
    return np.where(np.abs(values) < np.finfo(float).tiny, 0.0, values)


class MatrixText:
    """A matrix as tab-separated numbers or, given each row's label, as LIBSVM's precomputed kernel, zeros
    included.
    """

    def __init__(self, columns: int, labels: Sequence[str] | None = None) -> None:
        self._labels = labels
        self._columns = Texts.of(
            "\t" * (column > 0) if labels is None else f" {column + 1}:" for column in range(columns)
        )

    def size(self, rows: int, sample: np.ndarray | None) -> int:
        """The file's approximate size in bytes, if its numbers are like the sample. With None, its largest
        size.
        """
        width: float = LONGEST_NUMBER
        if sample is not None:
            width = float(np.mean([len(repr(value).removesuffix(".0")) for value in sample.tolist()]))
        return int(rows * (len(self._columns.data) + width * (len(self._columns.first) - 1) + 1))

    def lines(self, values: np.ndarray, top: int) -> memoryview:
        """The text of `values`, which are the matrix's rows from `top` on."""
        if self._labels is None:
            return dense_lines(values, Texts.of([""] * len(values)), self._columns)
        heads = Texts.of(f"{self._labels[row]} 0:{row + 1}" for row in range(top, top + len(values)))
        return dense_lines(for_libsvm(values), heads, self._columns)
