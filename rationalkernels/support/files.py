"""Atomic output: a file appears whole or not at all, and an older one survives any failure.

Write through `atomic_text`, `atomic_bytes` or `atomic_path`. `check_writable` tests a path beforehand.
A pipe, a device or a descriptor such as /dev/stdout is a stream, which is written in place.
`scratch_file` and `scratch_folder` are deleted afterwards, however a command is stopped.
"""

import io
import os
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TextIO

from rationalkernels.support.errors import InputError
from rationalkernels.support.supervisor import delete_if_killed

PathLike = str | os.PathLike[str]
_DESCRIPTOR = re.compile(r"/(?:dev|proc/(?P<process>\d+)(?:/task/\d+)?)/fd/(?P<number>\d+)")
_MOST_LINKS = 40


def check_writable(path: PathLike) -> None:
    """Raise `InputError` if no file can be written at this path. Call it before long work."""
    try:
        os.stat(path)
    except (FileNotFoundError, NotADirectoryError):
        if _descriptor(path):
            raise InputError(f"{path}: is a descriptor that is not open. Name a file to write.") from None
    except OSError as error:  # Such as a loop of links, or too long a name.
        raise InputError(f"{path}: cannot be written: {error.strerror}. Choose another name.") from None
    target = Path(path).resolve()
    if target.is_dir():
        raise InputError(f"{path}: is a folder. Name a file to write.")
    if is_stream(path):
        return
    if not target.parent.is_dir():
        raise InputError(f"{path}: the folder {target.parent} does not exist. Create it first.")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"{path}: the folder {target.parent} is not writable. Choose another.")


def is_stream(path: PathLike) -> bool:
    """Return whether the path is a pipe, a device or an open descriptor, which is never replaced."""
    if os.path.isfile(path):
        return _descriptor(path) is not None
    return os.path.exists(path) and not os.path.isdir(path)


def _descriptor(path: PathLike) -> re.Match[str] | None:
    """The descriptor to which the path's links lead, as those of /dev/stdout do. `realpath` would go on past it."""
    place = os.fspath(path)
    for _ in range(_MOST_LINKS):
        folder, name = os.path.split(place)
        place = os.path.join(os.path.realpath(folder), name)
        match = _DESCRIPTOR.fullmatch(place)
        if match or not os.path.islink(place):
            return match
        place = os.path.join(os.path.dirname(place), os.readlink(place))
    return None


class _Onward(io.FileIO):
    """A file that cannot seek. A writer such as `zipfile` would go back, which fails in silence after `>>`."""

    def seekable(self) -> bool:
        return False

    def tell(self) -> int:
        raise io.UnsupportedOperation("a stream has no position")


@contextmanager
def _in_place(path: PathLike) -> Iterator[BinaryIO]:
    """A descriptor of our own is shared, not opened again, so that what others write to it stays in order."""
    match = _descriptor(path)
    is_ours = match and match["process"] in (None, str(os.getpid()))
    with suppress(AttributeError, ValueError):  # Standard output may be closed.
        sys.stdout.flush()
    try:
        raw = _Onward(os.dup(int(match["number"])), "w") if match and is_ours else _Onward(path, "a")
        with io.BufferedWriter(raw) as stream:
            yield stream
    except OSError as error:
        error.filename = error.filename or path
        raise


@contextmanager
def scratch_file(path: Path) -> Iterator[Path]:
    """Yield `path`, and afterwards delete its file if there is one."""
    delete_if_killed(path)
    try:
        yield path
    finally:
        path.unlink(missing_ok=True)
        delete_if_killed(path, False)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yield a new temporary folder, and afterwards delete it with all that it holds."""
    import tempfile

    with tempfile.TemporaryDirectory() as folder:
        delete_if_killed(folder)
        yield Path(folder)
    delete_if_killed(folder, False)


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, with the same ending, whose file replaces `path` if the block succeeds.

    A failure to write it is raised as an `InputError` that names `path`.
    """
    if is_stream(path):
        yield Path(path)
        return
    check_writable(path)
    target = Path(path).resolve()
    with scratch_file(target.with_name(f".{os.urandom(4).hex()}.{target.name[-200:]}")) as scratch:
        try:
            yield scratch
            if target.exists():
                shutil.copymode(target, scratch)
            os.replace(scratch, target)
        except OSError as error:
            if error.filename not in (None, scratch, str(scratch)):
                raise
            raise InputError(f"{path}: cannot be written: {error.strerror or error}.") from error


@contextmanager
def atomic_bytes(path: PathLike) -> Iterator[BinaryIO]:
    """Yield a binary stream whose contents replace `path` if the block succeeds."""
    if is_stream(path):
        with _in_place(path) as stream:
            yield stream
    else:
        with atomic_path(path) as scratch, open(scratch, "wb") as stream:
            yield stream


@contextmanager
def atomic_text(path: PathLike | None) -> Iterator[TextIO]:
    """Yield a UTF-8 stream whose text replaces `path` if the block succeeds; for None or `-`, standard output."""
    if path is None or path == "-":
        yield sys.stdout
        return
    with atomic_bytes(path) as file, io.TextIOWrapper(file, "utf-8", newline="\n") as stream:
        yield stream
