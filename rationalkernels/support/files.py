"""Atomic output: a file appears whole or not at all, and an older one survives any failure.

Write through `atomic_text`, `atomic_bytes` or `atomic_path`. `check_writable` tests a path beforehand.
`scratch_file` and `scratch_folder` are deleted afterwards, however a command is stopped.
"""

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO

from rationalkernels.support.errors import InputError
from rationalkernels.support.supervisor import delete_if_killed

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike) -> None:
    """Raise `InputError` if no file can be written at this path. Call it before long work."""
    target = Path(path).resolve()
    if target.is_dir():
        raise InputError(f"{path}: is a folder. Name a file to write.")
    if not target.parent.is_dir():
        raise InputError(f"{path}: the folder {target.parent} does not exist. Create it first.")
    if not is_stream(path) and not os.access(target.parent, os.W_OK):
        raise InputError(f"{path}: the folder {target.parent} is not writable. Choose another.")


def is_stream(path: PathLike) -> bool:
    """Return whether the path is a pipe or a device, which is written in place and never replaced."""
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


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
    with atomic_path(path) as scratch, open(scratch, "wb") as stream:
        yield stream


@contextmanager
def atomic_text(path: PathLike | None) -> Iterator[TextIO]:
    """Yield a UTF-8 stream whose text replaces `path` if the block succeeds; for None or `-`, standard output."""
    if path is None or path == "-":
        yield sys.stdout
        return
    with atomic_path(path) as scratch, open(scratch, "w", encoding="utf-8", newline="\n") as stream:
        yield stream
