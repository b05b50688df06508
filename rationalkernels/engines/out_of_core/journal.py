"""Keeps a matrix in a file while it is computed, so that a stopped run can resume.

`Unfinished` is the file OUT.partial, in which the matrix grows from its last row up. `temporary` gives a plain
`MatrixFile`, for output that cannot be resumed.

OUT.partial is laid out as a .npy file, with the journal in place of the header until every row is written. So
NumPy refuses it, and the journal cannot be separated from its rows. docs/gram.md has the format.
"""

import errno
import fcntl
import logging
import mmap
import os
import re
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rationalkernels.formats.writing.matrices import npy_header
from rationalkernels.support.errors import InputError, warn
from rationalkernels.support.files import PathLike
from rationalkernels.support.supervisor import delete_if_killed

log = logging.getLogger("rationalkernels")

VERSION = 1
HEAD = 128  # bytes; as long as the .npy header, and within one sector, which a disk writes whole
_MAGIC = b"rk unfinished "
_JOURNAL = re.compile(rb"rk unfinished %d\nitems=(\w+) kernel=(\w+) options=(\w+) todo=(\d+) *\n" % VERSION)


class Fingerprint(NamedTuple):
    """Digests, of 16 characters each, of everything that determines the values."""

    items: str
    kernel: str
    options: str


class MatrixFile:
    """A float64 matrix in an open file, written from the last row up. The first `todo` rows are still missing."""

    def __init__(self, descriptor: int, shape: tuple[int, int]) -> None:
        self.descriptor = descriptor
        self.shape = shape
        self.todo = shape[0]
        self.size = self._offset(shape[0])
        self._is_reserved = False

    def _offset(self, row: int, column: int = 0) -> int:
        return HEAD + 8 * (row * self.shape[1] + column)

    @property
    def lacking(self) -> int:
        """The bytes of disk space that the file still needs."""
        return max(0, self.size - 512 * os.fstat(self.descriptor).st_blocks)

    def begin(self) -> None:
        """Give the file its full size, and reserve the space if the file system can."""
        os.ftruncate(self.descriptor, self.size)
        try:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(self.descriptor, 0, self.size)
                self._is_reserved = True
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):
                raise

    def mapped(self) -> np.ndarray | None:
        """Return the file's own pages as a matrix, if its space is reserved. A full disk would be a crash otherwise."""
        if self._is_reserved:
            with suppress(OSError):
                return np.frombuffer(mmap.mmap(self.descriptor, self.size), offset=HEAD).reshape(self.shape)
        return None

    def _write(self, data: bytes | memoryview, offset: int) -> None:
        while data:
            written = os.pwrite(self.descriptor, data, offset)
            data = data[written:]
            offset = offset + written

    def prepend(self, values: np.ndarray) -> None:
        """Write `values` as the rows just above those already written."""
        self._write(values.reshape(-1).view(np.uint8).data, self._offset(self.todo - len(values)))
        self.advance(len(values))

    def advance(self, rows: int) -> None:
        """Count this many more rows as written."""
        self.todo -= rows

    def read(self, block: tuple[slice, slice]) -> np.ndarray:
        """Return the values in a block, given as (rows, columns), of the rows already written."""
        rows, columns = block
        values = np.empty((rows.stop - rows.start, columns.stop - columns.start))
        runs = values.reshape(1, -1) if values.shape[1] == self.shape[1] else values
        for row, run in enumerate(runs, rows.start):
            if os.preadv(self.descriptor, [run.data], self._offset(row, columns.start)) < run.nbytes:
                raise OSError(errno.EIO, "the unfinished matrix has been cut short")
        return values


@contextmanager
def temporary(shape: tuple[int, int]) -> Iterator[MatrixFile]:
    """Yield a `MatrixFile` in the temporary folder. It serves output to a pipe, which cannot be resumed."""
    with tempfile.TemporaryFile() as file:
        yield MatrixFile(file.fileno(), shape)


class Unfinished(MatrixFile):
    """The locked file OUT.partial. Leaving the `with` block keeps it if it holds work, and otherwise removes it.

    `interval` is the seconds between updates of the journal. A new run that ends sooner never calls `identify` or
    waits for the disk. Raises `InputError` if another run holds the file, a later version began it, or it is not an
    unfinished matrix.
    """

    def __init__(
        self, output: PathLike, shape: tuple[int, int], identify: Callable[[], Fingerprint], interval: float
    ) -> None:
        self._output = Path(output).resolve()
        self.path = self._output.with_name(f"{self._output.name}.partial")
        super().__init__(_open_locked(self.path, output), shape)
        self._identify = identify
        self._interval = interval
        self._due = np.inf
        self._is_recorded = False
        self._is_gone = False
        try:
            self._earlier_run = self._read_journal()
        except BaseException:
            os.close(self.descriptor)
            raise
        delete_if_killed(self.path, not self._earlier_run)

    @cached_property
    def _fingerprint(self) -> Fingerprint:
        return self._identify()

    def _read_journal(self) -> tuple[Fingerprint, int] | None:
        """The fingerprint and the `todo` that an earlier run recorded, if any."""
        head = os.pread(self.descriptor, HEAD, 0)
        if match := _JOURNAL.fullmatch(head):
            return Fingerprint(*(digest.decode() for digest in match.groups()[:3])), int(match[4])
        version = re.match(_MAGIC + rb"(\d+)\n", head)
        if version and int(version[1]) > VERSION:
            raise InputError(
                f"{self.path}: was begun by a later version. Finish it with that version, or delete it."
            )
        # The .npy header is there if a run was killed just before it could rename the file.
        if not version and head.strip(b"\0") and head != npy_header(self.shape):
            raise InputError(
                f"{self.path}: is in the way, and is not an unfinished matrix. Move or delete it."
            )
        return None

    def begin(self) -> None:
        """Resume an earlier run if its fingerprint matches, and otherwise start over. Then reserve the space."""
        if self._earlier_run:
            self._resume(*self._earlier_run)
            if not self._is_recorded:  # The old journal must be gone from the disk before any of its rows.
                self._earlier_run = None
                delete_if_killed(self.path)
                self._write_head("")
                os.fsync(self.descriptor)
        else:
            self._write_head("")
        super().begin()
        self._due = time.monotonic() + self._interval

    def _resume(self, earlier: Fingerprint, todo: int) -> None:
        """Take over an earlier run's rows, or warn why they cannot be used."""
        names = ("the items", "the kernel", "the engine, the factoring or the program's version")
        changed = [name for name, a, b in zip(names, earlier, self._fingerprint, strict=True) if a != b]
        if changed:
            warn(f"{self.path}: {' and '.join(changed)} changed since it was begun, so the work starts over.")
        elif os.fstat(self.descriptor).st_size != self.size or todo > self.shape[0]:
            warn(f"{self.path}: is cut short or damaged, so the work starts over.")
        else:
            self.todo = todo
            self._is_recorded = True
            log.info("resuming: %s", self._status())

    def _status(self) -> str:
        return f"{self.path} holds {self.shape[0] - self.todo:,} of {self.shape[0]:,} rows"

    def _write_head(self, line: str) -> None:
        self._write((_MAGIC + f"{VERSION}\n{line}".encode()).ljust(HEAD - 1) + b"\n", 0)

    def advance(self, rows: int) -> None:
        super().advance(rows)
        if time.monotonic() >= self._due or (self._is_recorded and not self.todo):
            self.record()

    def record(self) -> None:
        """Update the journal. The rows reach the disk first, so that it is true even after a power cut."""
        began = time.monotonic()
        digests = " ".join(f"{name}={digest}" for name, digest in self._fingerprint._asdict().items())
        try:
            os.fsync(self.descriptor)
        except OSError:  # Rows may be lost, and the system says so only once: they must never be counted.
            self._due = np.inf
            self.todo = self.shape[0]
            raise
        delete_if_killed(self.path, False)
        self._write_head(f"{digests} todo={self.todo}")
        self._is_recorded = True
        self._due = max(began + self._interval, time.monotonic() + 0.1)

    def publish(self, converted: Path | None = None) -> None:
        """Rename the finished matrix to OUT. Given a file `converted` from it, rename that one and delete this."""
        assert self.todo == 0
        if self._output.exists():
            shutil.copymode(self._output, converted or self.path)
        if not converted:
            self.settle(self.descriptor)
            self._write(npy_header(self.shape), 0)
            self.settle(self.descriptor)
        os.replace(converted or self.path, self._output)
        self._is_gone = not converted
        self.discard()

    def settle(self, descriptor: int) -> None:
        """Flush an open file to the disk, if the run was long enough to have a journal."""
        if self._is_recorded:
            os.fsync(descriptor)

    def discard(self) -> None:
        """Delete OUT.partial, unless it has been renamed or deleted already."""
        if not self._is_gone:
            self.path.unlink(missing_ok=True)
        delete_if_killed(self.path, False)
        self._is_gone = True

    def __enter__(self) -> "Unfinished":
        return self

    def __exit__(self, *_: object) -> None:
        try:
            if not self._is_gone and self.todo < self.shape[0]:
                with suppress(OSError):
                    self.record()
                    log.info("%s; the same command resumes", self._status())
            if not (self._is_recorded or self._earlier_run):
                self.discard()
        finally:
            with suppress(OSError):  # A traceback may keep a mapping alive, and with it the lock.
                fcntl.flock(self.descriptor, fcntl.LOCK_UN)
            os.close(self.descriptor)


def _open_locked(path: Path, output: PathLike) -> int:
    """Open or create `path`, lock it, and return its descriptor. The lock ends with the process, however that ends."""
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise InputError(
                f"{output}: another run is writing it. Wait for it to end, or choose another name."
            ) from None
        except OSError as error:
            warn(f"{path}: cannot be locked: {error.strerror}. Start no other run with this output.")
        with suppress(FileNotFoundError):  # The run that held the lock may just have renamed the file.
            if os.path.samestat(os.fstat(descriptor), os.stat(path)):
                return descriptor
        os.close(descriptor)
