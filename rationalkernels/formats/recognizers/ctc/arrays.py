"""NumPy's files: `npy_array` reads an .npy, and `npz_arrays` each member of an .npz.

`numpy.load` allocates whatever a header claims. Here an array is only ever a view of bytes that are there, so no
pickle is loaded either.
"""

import io
import math
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from tokenize import TokenError

import numpy as np
from numpy.lib import format as npy

from rationalkernels.formats.document import Document
from rationalkernels.support.errors import InputError

_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError, OverflowError)


def npy_array(data: bytes, place: str) -> np.ndarray:
    """The array of numbers in the bytes of an .npy file. `place` names it in messages."""
    stream = io.BytesIO(data)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of a header that Python 2 wrote, or of a damaged one.
            is_first_version = npy.read_magic(stream) == (1, 0)
            read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
            shape, is_fortran, dtype = read_header(stream)
    except (ValueError, TypeError, SyntaxError, TokenError, RecursionError, MemoryError, IndexError):
        raise InputError(
            f"{place}: has no valid header of a NumPy array. Is it cut short or damaged?"
        ) from None
    if dtype.hasobject:
        raise InputError(
            f"{place}: holds pickled Python objects, which are never loaded. Save matrices of different "
            "lengths with numpy.savez(path, **{key: matrix})."
        )
    if dtype.kind not in "fiu":
        raise InputError(f"{place}: is an array of {dtype.name}, but CTC output is numbers.")
    size = len(data) - stream.tell()
    if (
        math.prod(shape) * dtype.itemsize != size
        or not all(0 <= side < 2**31 for side in shape)
        or len(shape) > 3
    ):
        raise InputError(
            f"{place}: its header declares {dtype.name} in the shape {shape}, and {size:,} bytes follow. "
            "It must hold one whole array of at most three dimensions."
        )
    return np.frombuffer(data, dtype, offset=stream.tell()).reshape(shape, order="F" if is_fortran else "C")


def npz_arrays(document: Document) -> Iterator[tuple[str, np.ndarray]]:
    """The key and the array of each member, unpacked one at a time. A faulty one goes to `reject_item`."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(document.data))
    except _ZIP_FAULTS:
        raise InputError(
            f"{document.name}: is not a whole .npz archive. Is it cut short or damaged?"
        ) from None
    members = [member for member in archive.infolist() if not member.filename.endswith("/")]
    unpacked = sum(member.file_size for member in members)
    if unpacked > document.limits.bytes:
        raise document.limits.exceeded("bytes", f"{document.name}, unpacked", unpacked)
    for member in members:
        key = member.filename.removesuffix(".npy")
        place = f"{document.name}, item {key!r}"
        try:
            array = npy_array(_unpacked(archive, member, place), place)
        except InputError as error:
            document.reject_item(key, error)
        else:
            yield key, array


def _unpacked(archive: zipfile.ZipFile, member: zipfile.ZipInfo, place: str) -> bytes:
    """No more than the size that the archive declares. Only deflate can be stopped at a size."""
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{place}: is not packed as NumPy packs it. Save it with numpy.savez_compressed.")
    try:
        with archive.open(member) as stream:
            return stream.read(member.file_size + 1)
    except _ZIP_FAULTS:
        raise InputError(f"{place}: cannot be unpacked. Is the file damaged?") from None
