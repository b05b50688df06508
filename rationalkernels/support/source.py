"""Where input comes from: `expand` turns folders and globs into files, and `read_bytes` loads one.

`read_stream` and `unpacked` are its two halves, for input that has no path.
"""

import glob
import gzip
import io
import os
import re
import sys
import zlib
from collections.abc import Iterable
from typing import IO, Any, AnyStr

from rationalkernels.support.errors import InputError, LimitError, size_text
from rationalkernels.support.files import PathLike
from rationalkernels.support.signatures import refuse_packed

MAX_BYTES = 2_000_000_000
_GZIP = b"\x1f\x8b"
_CHUNK = 1 << 24
_MAX_GZIP_RATIO = 1032  # Deflate cannot compress by more.


def name_of(path: PathLike) -> str:
    """Return how a message names a path: `-` is "standard input"."""
    return "standard input" if path == "-" else os.fspath(path)


def expand(paths: PathLike | Iterable[PathLike]) -> list[str]:
    """List the files that paths, folders and glob patterns stand for, in the order given.

    A folder stands for all files under it, except hidden files, READMEs and licences. The files of one folder or
    pattern are in natural order: 2 before 10.
    """
    given = list(paths) if isinstance(paths, Iterable) and not isinstance(paths, str | bytes) else [paths]
    files: list[str] = []
    for each in given:
        if not isinstance(each, str | os.PathLike):
            raise InputError(f"Expected the path of a file, not {type(each).__name__}.")
        path = os.path.expanduser(each)
        if os.path.isdir(path):
            files += _files_under(path)
        elif not os.path.lexists(path) and re.search(r"[*?[]", path):
            files += _files_matching(path)
        else:
            files.append(path)
    if not files:
        raise InputError("No file is given. Name at least one.")
    return files


def _natural_order(path: str) -> tuple[list[str | int], str]:
    """Return a sort key that compares runs of digits as numbers."""
    parts = re.split(r"([0-9]+)", path)  # The digits are at the odd positions.
    return [int(part) if k % 2 else part for k, part in enumerate(parts)], path


def _files_matching(pattern: str) -> list[str]:
    files = set()
    for match in glob.glob(pattern, recursive=True):
        files.update(_files_under(match) if os.path.isdir(match) else [match])
    if not files:
        raise InputError(f"{pattern}: no file matches this pattern.")
    return sorted(files, key=_natural_order)


def _files_under(folder: str) -> list[str]:
    files = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        files += [
            os.path.join(parent, name)
            for name in names
            if not name.startswith((".", "README", "LICENSE", "LICENCE"))
        ]
    if not files:
        raise InputError(f"{folder}: the folder holds no files to read.")
    return sorted(files, key=_natural_order)


def read_bytes(path: PathLike, limit: int = MAX_BYTES) -> bytes:
    """Read a whole file, or `-` for standard input, and unpack it if it is gzip.

    It is refused if it is empty, packed in another way, or over `limit` bytes when unpacked.
    """
    name = name_of(path)
    if path == "-":
        if sys.stdin is None:
            raise InputError(f"{name}: is closed. Name a file, or pipe one in.")
        return unpacked(read_stream(sys.stdin.buffer, name, limit), name, limit)
    try:
        with open(path, "rb") as stream:
            if not os.path.isfile(path):
                return unpacked(read_stream(stream, name, limit), name, limit)
            if os.path.getsize(path) > limit:
                raise _too_large(name, limit)
            return unpacked(stream.read(), name, limit)
    except FileNotFoundError:
        raise InputError(f"{name}: no such file.") from None
    except OSError as error:
        raise InputError(f"{name}: cannot be read: {error.strerror or error}.") from None


def read_stream(stream: IO[AnyStr], name: str, limit: int) -> AnyStr:
    """Read the rest of an open file, of bytes or of text."""
    try:
        return _read_at_most(stream, name, limit)
    except UnicodeDecodeError as error:
        raise InputError(f"{name}: is not valid {error.encoding}. Open it with the mode 'rb'.") from None
    except LimitError:
        raise
    except (EOFError, OSError, ValueError, zlib.error) as error:
        raise InputError(f"{name}: cannot be read: {getattr(error, 'strerror', None) or error}.") from None


def unpacked(data: bytes, name: str, limit: int) -> bytes:
    """The contents of a file with these bytes."""
    if len(data) > limit:
        raise _too_large(name, limit)
    if data.startswith(_GZIP):
        try:
            data = _gunzipped(data, name, limit)
        except (EOFError, OSError, zlib.error) as error:
            raise InputError(f"{name}: the gzip file is cut short or damaged ({error}).") from None
    if not data:
        raise InputError(f"{name}: is empty.")
    refuse_packed(data, name)
    return data


def _gunzipped(data: bytes, name: str, limit: int) -> bytes:
    """Unpack gzip. If its beginning suggests that it exceeds the limit, measure it before keeping any of it."""
    if len(data) * _MAX_GZIP_RATIO > limit:
        packed = io.BytesIO(data)
        stream = gzip.GzipFile(fileobj=packed)
        sample = stream.read(_CHUNK)
        is_suspect = len(sample) * len(data) > limit * packed.tell()
        claimed = int.from_bytes(data[-4:], "little")  # The unpacked size, modulo 2³².
        if is_suspect and (claimed > limit or stream.seek(limit + 1) > limit):
            raise _too_large(name, limit)
    return _read_at_most(gzip.GzipFile(fileobj=io.BytesIO(data)), name, limit)


def _read_at_most(stream: Any, name: str, limit: int) -> Any:
    chunk = stream.read(_CHUNK)
    gathered: Any = io.StringIO(newline="") if isinstance(chunk, str) else io.BytesIO()
    while chunk:
        if gathered.tell() + len(chunk) > limit:
            raise _too_large(name, limit)
        gathered.write(chunk)
        chunk = stream.read(_CHUNK)
    return gathered.getvalue()


def _too_large(name: str, limit: int) -> LimitError:
    return LimitError(
        f"{name}: holds more than {size_text(limit)} unpacked, which is the limit. "
        "Split it, or raise the limit with --limit bytes=N."
    )
