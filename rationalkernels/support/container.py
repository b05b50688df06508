"""The model container: a ZIP archive of one JSON header and NumPy arrays, with no pickle and no code.

`save` writes one, and `opened` reads it.

`header.json` holds `format`, `version`, `kind` (which model it is) and the model's own `content`.
Every other member is `NAME.npy`. ZIP's checksums reveal damage.
"""

import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from rationalkernels.support.errors import InputError, RationalKernelsError
from rationalkernels.support.files import PathLike, atomic_bytes

FORMAT = "rationalkernels model"
VERSION = 1
_HEADER = "header.json"
_COMMANDS = {"classifier": "rk train", "labeler": "rk label train"}
_DAMAGE_ERRORS = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    LookupError,
    TypeError,
    ValueError,
    RuntimeError,
    OSError,
    MemoryError,
)


def save(path: PathLike, kind: str, content: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
    """Write a model atomically. The same model gives the same bytes.

    Parameters
    ----------
    path : str or path-like
        The file to write.
    kind : {"classifier", "labeler"}
        Which model it is.
    content : mapping
        Everything but the arrays, as JSON values.
    arrays : mapping of str to ndarray
        The arrays, by name. None may hold Python objects.
    """
    header = {"format": FORMAT, "version": VERSION, "kind": kind, "content": content}
    with atomic_bytes(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(_member(_HEADER, compress=True), json.dumps(header))
        for name, array in arrays.items():
            # Deflating floats costs seconds and saves little.
            member = _member(f"{name}.npy", compress=array.dtype.kind != "f")
            with archive.open(member, "w", force_zip64=True) as part:
                np.lib.format.write_array(part, array, allow_pickle=False)


def _member(name: str, compress: bool) -> zipfile.ZipInfo:
    member = zipfile.ZipInfo(name)
    member.compress_type = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    return member


@contextmanager
def opened(path: PathLike, kind: str) -> Iterator[tuple[dict[str, Any], dict[str, np.ndarray]]]:
    """Read a model. Build it inside the block, where a missing key or a ValueError is reported as damage.

    Parameters
    ----------
    path : str or path-like
        The file to read.
    kind : {"classifier", "labeler"}
        Which model it must be.

    Yields
    ------
    content, arrays : dict
        What was given to `save`.

    Raises
    ------
    InputError
        If the file is unreadable, damaged, not a model of this kind, or from a later release.
    """
    command = _COMMANDS[kind]
    not_a_model = InputError(f"{path}: is not a rationalkernels model. Give a file that `{command}` wrote.")
    try:
        with open(path, "rb") as stream:
            if stream.read(2) != b"PK":
                raise not_a_model
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from error
    try:
        with zipfile.ZipFile(path) as archive:
            header = json.loads(archive.read(_HEADER)) if _HEADER in archive.namelist() else None
            if not isinstance(header, dict) or header.get("format") != FORMAT:
                raise not_a_model
            if header["version"] > VERSION:
                raise InputError(
                    f"{path}: has model format {header['version']}, and this release reads up to {VERSION}. "
                    "Upgrade rationalkernels."
                )
            if header["kind"] != kind:
                raise InputError(f"{path}: holds a {header['kind']}. Give a {kind}, as `{command}` writes.")
            arrays = {
                name.removesuffix(".npy"): _read_array(archive, name)
                for name in archive.namelist()
                if name != _HEADER
            }
        yield header["content"], arrays
    except RationalKernelsError:
        raise
    except _DAMAGE_ERRORS as error:
        raise InputError(
            f"{path}: the model is damaged or cut short ({error}). Copy it again, or rerun `{command}`."
        ) from error


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as part:
        array: np.ndarray = np.lib.format.read_array(part, allow_pickle=False)
        if part.read(1):  # Reading to the end is also what verifies the checksum.
            raise ValueError(f"{name} is longer than its header says")
        return array
