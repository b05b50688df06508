"""The model container: a ZIP archive of one JSON header and NumPy arrays, with no pickle and no code.

`save` writes one, `opened` reads it, and `kind_of` tells which model it is.

`header.json` holds `format`, `version`, `kind` (which model it is), the model's own `content`, and `members`, the
names of the other members, each `NAME.npy`. ZIP's checksums reveal damage within a member, and that list a member that
is lost. Versions 1 and 2 have no such list.

A small file could unpack to fill the memory, so the members' sizes are checked first, and `save` compresses no
further than that check allows.
"""

import io
import json
import math
import os
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np

from rationalkernels.support.errors import InputError, LimitError, RationalKernelsError, first_few, size_text
from rationalkernels.support.files import PathLike, atomic_bytes

FORMAT = "rationalkernels model"
VERSION = 3
_MOST_EXPANSION = 50
_ALWAYS_UNPACKED = 32_000_000  # Bytes.
_HEADER = "header.json"
_NPY_HEADER = 256  # Bytes, at most.
_END = b"PK\x05\x06"
_END_SIZE = 22
_COMMANDS = {"classifier": "rk train", "labeler": "rk label train", "index": "rk nearest --save"}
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

    `kind` is "classifier", "labeler" or "index", and `content` holds JSON values. No array may hold Python objects.
    """
    members = [f"{name}.npy" for name in arrays]
    header = {"format": FORMAT, "version": VERSION, "kind": kind, "members": members, "content": content}
    text = json.dumps(header).encode()
    # Deflating floats costs seconds and saves little. The others are deflated unless they would shrink too far.
    others = [array for array in arrays.values() if array.dtype.kind != "f"]
    unpacked = len(text) + sum(array.nbytes + _NPY_HEADER for array in arrays.values())
    packed = sum(array.nbytes for array in arrays.values() if array.dtype.kind == "f")
    if not _may_unpack(unpacked, packed):
        packed += sum(len(zlib.compress(part)) for part in (text, *(array.tobytes() for array in others)))
    compress = _may_unpack(unpacked, packed // 2)
    with atomic_bytes(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(_member(_HEADER, compress), text)
        for name, array in arrays.items():
            member = _member(f"{name}.npy", compress and array.dtype.kind != "f")
            with archive.open(member, "w", force_zip64=True) as part:
                np.lib.format.write_array(part, array, allow_pickle=False)


def _may_unpack(unpacked: int, packed: int) -> bool:
    return unpacked <= max(_ALWAYS_UNPACKED, _MOST_EXPANSION * packed)


def begins_as_model(path: PathLike) -> bool:
    """Whether a file is a ZIP archive whose first member is a model's header."""
    with open(path, "rb") as stream:
        start = stream.read(30 + len(_HEADER))
    return start[:4] == b"PK\x03\x04" and start[30:] == _HEADER.encode()


def _member(name: str, compress: bool) -> zipfile.ZipInfo:
    member = zipfile.ZipInfo(name)
    member.compress_type = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    return member


def kind_of(path: PathLike) -> str:
    """The `kind` that was given to `save`."""
    with _archive(path, "`rk train` or `rk label train`") as (_, header):
        return str(header["kind"])


@contextmanager
def opened(
    path: PathLike,
    kind: str,
    needed: Callable[[dict[str, Any], Collection[str]], Iterable[str]] | None = None,
) -> Iterator[tuple[dict[str, Any], dict[str, np.ndarray]]]:
    """Read a model's content and arrays. Build it inside the block, where a missing key or a ValueError is damage.

    Files of release 0.1.0 do not list their members. For those, `needed` names the arrays that must be there, given
    the content and the arrays that are. Only a model that has optional arrays needs it.

    Raises `InputError` if the file is unreadable, damaged, not a model of this kind, or from a later release, and
    `LimitError` if it would unpack to far more than its own size.
    """
    command = f"`{_COMMANDS[kind]}`"
    with _archive(path, command, "index" if kind == "index" else "model") as (archive, header):
        if header["kind"] != kind:
            raise InputError(f"{path}: holds {_one(header['kind'])}. Give {_one(kind)}, as {command} writes.")
        members = [name for name in archive.namelist() if name != _HEADER]
        arrays = {name.removesuffix(".npy"): _read_array(archive, name) for name in members}
        if "members" in header:
            _check_members(members, header["members"])
        elif needed:
            _check_members(
                members, {*members, *(f"{name}.npy" for name in needed(header["content"], arrays))}
            )
        yield header["content"], arrays


@contextmanager
def _archive(
    path: PathLike, command: str, noun: str = "model"
) -> Iterator[tuple[zipfile.ZipFile, dict[str, Any]]]:
    """A model's archive and its header. Messages name `command` as what writes such files."""
    not_a_model = InputError(f"{path}: is not a rationalkernels {noun}. Give a file that {command} wrote.")
    try:
        file = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from error
    try:
        with file:
            if (start := file.read(2)) != b"PK":
                raise not_a_model
            stream = file if file.seekable() else io.BytesIO(start + file.read())  # ZIP is read from its end.
            with zipfile.ZipFile(stream) as archive:
                _check_directory(archive, stream)
                if _HEADER not in archive.namelist():
                    raise not_a_model
                _check_sizes(archive, stream.seek(0, os.SEEK_END), path, command)
                with archive.open(_HEADER) as part:
                    header = json.loads(part.read(archive.getinfo(_HEADER).file_size))
                if not isinstance(header, dict) or header.get("format") != FORMAT:
                    raise not_a_model
                _check_version(header["version"], path)
                yield archive, header
    except RationalKernelsError:
        raise
    except _DAMAGE_ERRORS as error:
        raise InputError(
            f"{path}: the {noun} is damaged or cut short ({error}). Copy it again, or rerun {command}."
        ) from error


def _one(kind: str) -> str:
    return "an index" if kind == "index" else f"a {kind}"


def _check_version(version: int, path: PathLike) -> None:
    if version > VERSION:
        raise InputError(
            f"{path}: has model format {version}, and this release reads up to {VERSION}. Upgrade rationalkernels."
        )


def _check_directory(archive: zipfile.ZipFile, stream: BinaryIO) -> None:
    """One wrong length in ZIP's directory hides the entries after it, and `zipfile` does not count them."""
    stream.seek(-_END_SIZE, os.SEEK_END)
    end = stream.read()
    count = int.from_bytes(end[10:12], "little")
    if end.startswith(_END) and count != min(len(archive.infolist()), 0xFFFF):
        raise ValueError(f"its directory has {len(archive.infolist())} of {count} members")


def _check_members(present: list[str], listed: Collection[str]) -> None:
    if missing := sorted(set(listed) - set(present)):
        raise ValueError(f"it lacks {first_few(missing)}")
    if len(present) != len(listed):
        raise ValueError("it has members that its header does not list")


def _check_sizes(archive: zipfile.ZipFile, packed: int, path: PathLike, command: str) -> None:
    """Reading a member stops at the size that it declares, if it is stored or deflated, so those sizes are binding."""
    members = archive.infolist()
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise ValueError("a member is packed by another method than deflate")
    unpacked = sum(member.file_size for member in members)
    if not _may_unpack(unpacked, packed):
        largest = max(members, key=lambda member: member.file_size)
        raise LimitError(
            f"{path}: has {size_text(packed)} and would unpack to {size_text(unpacked)}, of which "
            f"{size_text(largest.file_size)} are its member {largest.filename!r}. A model unpacks to at most "
            f"{_MOST_EXPANSION} times its size, so it is not read. Give a file as {command} wrote it."
        )


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as part:
        np.lib.format.read_magic(part)
        shape, _, kind = np.lib.format.read_array_header_1_0(part)
        if math.prod(shape) * max(kind.itemsize, 1) > archive.getinfo(name).file_size:
            raise ValueError(f"{name} is shorter than its header says")
        part.seek(0)
        array: np.ndarray = np.lib.format.read_array(part, allow_pickle=False)
        if part.read(1):  # Reading to the end is also what verifies the checksum.
            raise ValueError(f"{name} is longer than its header says")
        return array
