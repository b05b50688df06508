"""Runs a command so that it can always be stopped, and leaves nothing behind. `supervised` is the entry point.

Python handles a signal only between bytecodes, so never while compiled code, BLAS, LIBSVM or OpenFst is running, and
OpenFst even keeps other threads from running. So the command runs in a child process, and the parent only watches.
To stop the child, the parent asks it to unwind, waits a moment, and then kills it with its workers and deletes its
scratch files.

The child reports those files with `delete_if_killed`, its limit on memory with `watch_memory`, and the time that it
needs to stop with `allow_to_finish`. Without a supervisor, as in a user's own program, these do nothing.
"""

import ctypes
import fcntl
import os
import select
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, NoReturn

from rationalkernels.support.errors import size_text

if TYPE_CHECKING:
    import psutil

_REASONS: dict[int, str] = {
    signal.SIGINT: "interrupted.",
    signal.SIGTERM: "terminated.",
    signal.SIGHUP: "hung up.",
}
_SECONDS_TO_UNWIND = 0.6
_SECONDS_FOR_WORKERS = 0.15
_SECONDS_BETWEEN_MEASUREMENTS = 0.01
_SECONDS_BETWEEN_SEARCHES = 0.5  # for workers, which takes reading every process's status
_PR_SET_PDEATHSIG = 1
_DELETE = b"d"
_KEEP = b"k"
_LIMIT = b"m"
_GRACE = b"g"

_reports: int | None = None
"""In the child, the pipe to the supervisor."""
_reporting = threading.Lock()


class CommandStopped(Exception):
    """The command did not end by itself. The message says why, and `status` is the exit status to give."""

    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status


class _Unwind(BaseException):
    """Raised in the child, so that its `finally` blocks run."""


def supervised(work: Callable[[], int]) -> int:
    """Run `work` in a child process, and return its result as an exit status, in both processes.

    Call it in the main thread, before any other is started. The parent raises `CommandStopped` after Ctrl-C,
    SIGTERM or SIGHUP, if the child passes its limit on memory, and if the child is killed. Where no process can
    be started, `work` runs unsupervised.
    """
    signals = [number for number in _REASONS if signal.getsignal(number) != signal.SIG_IGN]
    parent = os.getpid()
    reader, writer = _pipe()
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # If it is ignored, the child's status is lost.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [*_REASONS, signal.SIGCHLD])
    try:
        child = os.fork()
    except OSError:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        return work()
    if child:
        os.close(writer)
        supervisor = _Supervisor(child, reader, signals)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask - {signal.SIGCHLD})
        return supervisor.watch()
    os.close(reader)
    end_with(parent)
    return _run_as_child(work, writer, {*signals, signal.SIGTERM}, mask)


def delete_if_killed(path: str | os.PathLike[str], delete: bool = True) -> None:
    """Have the supervisor delete this file or folder if the command is cut short. False withdraws that."""
    _report(_DELETE if delete else _KEEP, os.fsencode(os.path.abspath(path)))


def watch_memory(limit: int) -> None:
    """Have the supervisor stop the command if it and its workers ever take more than `limit` bytes."""
    _report(_LIMIT, b"%d" % limit)


def allow_to_finish(seconds: float) -> None:
    """Have the supervisor wait this long after a signal, for a command that handles SIGTERM and ends by itself."""
    _report(_GRACE, b"%f" % seconds)


def _report(kind: bytes, value: bytes) -> None:
    if _reports is not None:
        with _reporting, suppress(OSError):
            os.write(_reports, kind + value + b"\0")


def _pipe() -> tuple[int, int]:
    """A pipe that does not take the place of a standard stream, should one of those be closed."""
    ends = os.pipe()
    reader, writer = (fcntl.fcntl(end, fcntl.F_DUPFD_CLOEXEC, 3) for end in ends)
    for end in ends:
        os.close(end)
    return reader, writer


def _run_as_child(work: Callable[[], int], reports: int, signals: set[int], mask: set) -> int:
    global _reports
    _reports = reports
    is_unwinding = False

    def unwind(number: int, _frame: object) -> None:
        nonlocal is_unwinding
        if not is_unwinding:  # A terminal signals both processes, so the request can come twice.
            is_unwinding = True
            raise _Unwind(number)

    try:
        for number in signals:
            signal.signal(number, unwind)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        status = work()
        is_unwinding = True
    except _Unwind as request:
        _die(*request.args)
    return status


def _die(number: int) -> NoReturn:
    """End at once, without waiting for threads that are still in compiled code."""
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    os._exit(128 + number)


def end_with(parent: int) -> None:
    """See that this process ends if its parent is killed."""

    def wait() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os.kill(os.getpid(), signal.SIGKILL)

    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    if sys.platform != "linux" or os.getppid() != parent:
        threading.Thread(target=wait, daemon=True).start()


class _Supervisor:
    """The parent's side. It sleeps until a signal or a report comes, or until it is time to measure the memory."""

    def __init__(self, child: int, reports: int, signals: list[int]) -> None:
        self._child = child
        self._reports = reports
        self._unread = b""
        self._scratch: set[str] = set()
        self._limit: int | None = None
        self._grace: float | None = None
        self._family: set[psutil.Process] = set()
        self._searched = -_SECONDS_BETWEEN_SEARCHES
        self._status: int | None = None
        self._reason: CommandStopped | None = None
        self._signals, alarm = _pipe()
        self._pipes = [self._signals, reports]
        os.set_blocking(alarm, False)
        signal.set_wakeup_fd(alarm, warn_on_full_buffer=False)
        for number in (*signals, signal.SIGCHLD):
            signal.signal(number, lambda *_: None)

    def watch(self) -> int:
        """Return the child's exit status, or raise `CommandStopped`."""
        while self._status is None and self._reason is None:
            self._wait(None if self._limit is None else _SECONDS_BETWEEN_MEASUREMENTS)
            if self._limit is not None and self._status is None:
                self._check_memory(self._limit)
        if self._status is None:
            self._stop_child()
        if self._status is not None and self._status >= 0 and not (self._status and self._reason):
            return self._status
        self._clean_up()
        if self._reason:
            raise self._reason
        assert self._status is not None
        number = -self._status
        cause = f"the command was ended by signal {number} ({signal.strsignal(number)})."
        raise CommandStopped(_REASONS.get(number, cause), 128 + number)

    def _wait(self, seconds: float | None) -> None:
        """Wait for news, and take note of it."""
        for pipe in select.select(self._pipes, [], [], seconds)[0]:
            data = os.read(pipe, 1 << 16)
            if not data:
                self._pipes.remove(pipe)
            elif pipe == self._reports:
                self._read_reports(data)
            elif numbers := [number for number in data if number in _REASONS]:
                self._reason = self._reason or CommandStopped(_REASONS[numbers[0]], 128 + numbers[0])
        if self._status is None:
            ended, status = os.waitpid(self._child, os.WNOHANG)
            if ended:
                self._status = os.waitstatus_to_exitcode(status)

    def _read_reports(self, data: bytes) -> None:
        *reports, self._unread = (self._unread + data).split(b"\0")
        for report in reports:
            kind = report[:1]
            value = os.fsdecode(report[1:])
            if kind == _LIMIT:
                self._limit = int(value)
            elif kind == _GRACE:
                self._grace = float(value)
            elif kind == _DELETE:
                self._scratch.add(value)
            else:
                self._scratch.discard(value)

    def _find_family(self) -> None:
        """Note the child and its descendants. Once it has ended, they can no longer be traced."""
        import psutil

        self._searched = time.monotonic()
        with suppress(psutil.Error):
            child = psutil.Process(self._child)
            self._family = {each for each in self._family if each.is_running()}
            self._family |= {child, *child.children(recursive=True)}

    def _check_memory(self, limit: int) -> None:
        import psutil

        if time.monotonic() - self._searched >= _SECONDS_BETWEEN_SEARCHES:
            self._find_family()
        taken = 0
        for process in self._family:
            with suppress(psutil.Error):
                taken += process.memory_info().rss
        if taken > limit:
            cause = f"the command needs more than the {size_text(limit)} that --memory allows."
            message = f"{cause} Raise it, or use fewer items or --prune."
            self._reason = self._reason or CommandStopped(message, 1)
            self._stop_child(limit)

    def _stop_child(self, limit: int | None = None) -> None:
        """Ask the child to unwind, and kill it if it is slow to, or if its memory grows well past `limit`."""
        deadline = time.monotonic() + (self._grace or _SECONDS_TO_UNWIND)
        self._find_family()
        # A command that handles SIGTERM would take it for a regular stop, and report success.
        os.kill(self._child, signal.SIGKILL if limit and self._grace else signal.SIGTERM)
        while self._status is None and time.monotonic() < deadline and not self._is_far_above(limit):
            self._wait(_SECONDS_BETWEEN_MEASUREMENTS)
        if self._status is None:
            self._find_family()
            os.kill(self._child, signal.SIGKILL)
        # A process that waits for the disk cannot end sooner, but it will run no more code.
        deadline = time.monotonic() + _SECONDS_FOR_WORKERS
        while self._status is None and time.monotonic() < deadline:
            self._wait(_SECONDS_BETWEEN_MEASUREMENTS)
        if self._status is None:
            self._status = -signal.SIGKILL

    def _is_far_above(self, limit: int | None) -> bool:
        import psutil

        with suppress(psutil.Error):
            return limit is not None and psutil.Process(self._child).memory_info().rss > 1.05 * limit
        return False

    def _clean_up(self) -> None:
        """End the workers, and delete the scratch files."""
        import shutil

        self._end_workers()
        while self._reports in self._pipes and select.select([self._reports], [], [], 0)[0]:
            self._wait(0)
        for path in self._scratch:
            shutil.rmtree(path, ignore_errors=True)
            with suppress(OSError):
                os.unlink(path)

    def _end_workers(self) -> None:
        """SIGTERM comes first. joblib's trackers ignore it, and delete their files once the other workers are gone."""
        import psutil

        workers = [process for process in self._family if process.pid != self._child]
        for process in workers:
            with suppress(psutil.Error):
                process.terminate()
        for process in psutil.wait_procs(workers, _SECONDS_FOR_WORKERS)[1]:
            with suppress(psutil.Error):
                process.kill()
