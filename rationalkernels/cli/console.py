"""What commands write to standard error: `say`, `reporting` and `progress`.

Only results go to standard output, and `reporting` sees that they arrive whole.
"""

import io
import logging
import os
import select
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from typing import TYPE_CHECKING, Any

from rationalkernels.support.errors import RationalKernelsWarning

if TYPE_CHECKING:
    from rationalkernels.support.threads import Progress

log = logging.getLogger("rationalkernels")
_SECONDS_BETWEEN_LINES = 10
_STDOUT = 1


def say(message: str) -> None:
    """Print a message on standard error, after the name of the program. Failing to is no reason to stop."""
    with suppress(OSError):
        print(f"rk: {message}", file=sys.stderr, flush=True)


class _NoticeHandler(logging.Handler):
    """Prints each notice once, however many files give rise to it."""

    def __init__(self) -> None:
        super().__init__()
        self.said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = "warning: " * (record.levelno >= logging.WARNING) + record.getMessage()
        if record.levelno < logging.INFO:
            say(message)
        elif message not in self.said:
            self.said.add(message)
            say(message)


class _WholeWriter(io.RawIOBase):
    """Standard output that takes every byte or raises an error.

    The system may take only a part of a write, and unbuffered Python then drops the rest.
    """

    def writable(self) -> bool:
        return True

    def isatty(self) -> bool:
        return os.isatty(_STDOUT)

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        while rest:
            try:
                rest = rest[os.write(_STDOUT, rest) :]
            except BlockingIOError:  # The pipe is full, and was opened so as not to wait.
                select.select([], [_STDOUT], [])
            except OSError as error:
                self.close()  # So that what is still buffered is not tried again.
                error.filename = "standard output"
                raise
        return size


@contextmanager
def _whole_output() -> Iterator[None]:
    """Within the block, the process's own standard output goes through a `_WholeWriter`."""
    if sys.stdout is not sys.__stdout__:
        yield
        return
    raw = _WholeWriter()
    errors = sys.stdout.errors if sys.stdout else None
    stream = io.TextIOWrapper(io.BufferedWriter(raw), "utf-8", errors, line_buffering=raw.isatty())
    with redirect_stdout(stream):
        try:
            yield
        except BaseException:
            with suppress(OSError, ValueError):
                stream.flush()
            raise
        stream.flush()


@contextmanager
def reporting() -> Iterator[None]:
    """Within the block, print each of the library's warnings once, and its log from INFO up (DEBUG with `-v`)."""
    said: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in said:
            said.add(str(message))
            say(f"warning: {message}")

    handler = _NoticeHandler()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings(), _whole_output():
            warnings.simplefilter("always", RationalKernelsWarning)
            warnings.showwarning = show
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


@contextmanager
def without_notes() -> Iterator[None]:
    """Within the block, drop the notes on how a file was read, which would come for every line or request."""

    def is_kept(record: logging.LogRecord) -> bool:
        return f"rationalkernels{os.sep}formats{os.sep}" not in record.pathname and record.module != "text"

    log.addFilter(is_kept)
    try:
        yield
    finally:
        log.removeFilter(is_kept)


@contextmanager
def progress(label: str) -> "Iterator[Progress]":
    """Yield a callback that shows progress: as a bar on a terminal, and otherwise as a line every ten seconds."""
    if sys.stderr.isatty():
        import rich.console
        import rich.progress

        class Terminal(rich.console.Console):
            def show_cursor(self, show: bool = True) -> bool:
                """Never hide it: a process that is suspended or killed could not bring it back."""
                return False

        terminal = Terminal(stderr=True)
        with rich.progress.Progress(console=terminal, transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(label, total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)
        return
    last = time.monotonic()

    def report(done: int, total: int) -> None:
        nonlocal last
        if time.monotonic() - last >= _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            say(f"{label}: {done / max(total, 1):.0%}")

    yield report
