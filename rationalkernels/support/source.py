"""Where input comes from: `expand` turns folders and globs into files, and `read_bytes` loads one.

`read_stream` and `unpacked` are its two halves, for input that has no path. `rewindable` and `unpacked_file` do the
same without holding the contents in memory.
"""

import glob
import gzip
import io
import math
import os
import re
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, Any, AnyStr

from rationalkernels.support.errors import InputError, LimitError, size_text
from rationalkernels.support.files import PathLike
from rationalkernels.support.signatures import refuse_packed

MAX_BYTES = 2_000_000_000
_GZIP = b"\x1f\x8b"
_CHUNK = 1 << 24
_SMALL_CHUNK = 1 << 20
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
    with opened(path, limit) as stream:
        return unpacked(stream.read() if _is_regular(path) else read_stream(stream, name, limit), name, limit)


def _is_regular(path: PathLike) -> bool:
    return path != "-" and os.path.isfile(path)


@contextmanager
def opened(path: PathLike, limit: float = math.inf) -> Iterator[IO[bytes]]:
    """Open a file, or `-` for standard input. One that is known to exceed `limit` bytes is refused."""
    name = name_of(path)
    if path == "-":
        if sys.stdin is None:
            raise InputError(f"{name}: is closed. Name a file, or pipe one in.")
        yield sys.stdin.buffer
        return
    try:
        with open(path, "rb") as stream:
            if _is_regular(path) and os.path.getsize(path) > limit:
                raise _too_large(name, limit)
            yield stream
    except FileNotFoundError:
        raise InputError(f"{name}: no such file.") from None
    except OSError as error:
        raise InputError(f"{name}: cannot be read: {error.strerror or error}.") from None


def rewindable(path: PathLike, limit: int, in_memory: int) -> IO[bytes]:
    """Open a file so that it can be read again. A pipe is copied: to a temporary file, once it exceeds `in_memory`."""
    with opened(path, limit) as stream:
        if _is_regular(path):
            return open(os.dup(stream.fileno()), "rb")
        return _copied(stream, name_of(path), limit, in_memory)


@contextmanager
def unpacked_file(file: IO[bytes], limit: int, in_memory: int) -> Iterator[IO[bytes] | None]:
    """Yield the file itself or, for gzip, a temporary one with its contents. None if that cannot be made."""
    file.seek(0)
    is_packed = file.read(len(_GZIP)) == _GZIP
    file.seek(0)
    contents = None if is_packed else file
    with ExitStack() as stack:
        if is_packed:
            with suppress(InputError, LimitError):
                contents = stack.enter_context(
                    _copied(gzip.GzipFile(fileobj=file, mode="rb"), "", limit, in_memory)
                )
        yield contents


def _copied(stream: Any, name: str, limit: int, in_memory: int) -> IO[bytes]:
    import tempfile

    copy = tempfile.SpooledTemporaryFile(in_memory)  # noqa: SIM115 (the caller closes it)
    with ExitStack() as on_failure:
        on_failure.enter_context(copy)
        while chunk := _read_chunk(stream, name):
            if copy.tell() + len(chunk) > limit:
                raise _too_large(name, limit)
            try:
                copy.write(chunk)
            except OSError as error:
                cure = "Set TMPDIR to a folder with room for it."
                raise LimitError(
                    f"{name}: cannot be copied to a temporary file: {error.strerror}. {cure}"
                ) from None
        on_failure.pop_all()
    return copy


def _read_chunk(stream: IO[bytes], name: str) -> bytes:
    with _faults_named(name):
        return stream.read(_SMALL_CHUNK)


def read_stream(stream: IO[AnyStr], name: str, limit: int) -> AnyStr:
    """Read the rest of an open file, of bytes or of text."""
    with _faults_named(name):
        return _read_at_most(stream, name, limit)


@contextmanager
def _faults_named(name: str) -> Iterator[None]:
    try:
        yield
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


def _too_large(name: str, limit: float) -> LimitError:
    return LimitError(
        f"{name}: holds more than {size_text(limit)} unpacked, which is the limit. "
        "Split it, or raise the limit with --limit bytes=N."
    )
