"""`InChild` calls a function in a child process, for a library's long calls, which nothing can end but a kill.

The caller waits in Python, where Ctrl-C and the stop flag of `threads` reach it. `serve` is the child's main function.
"""

import ctypes
import os
import pickle
import signal
import subprocess
import sys
import threading
import weakref
from collections.abc import Callable
from multiprocessing.connection import Connection, Pipe
from typing import Any

import psutil

from rationalkernels.support.errors import LimitError, size_text
from rationalkernels.support.threads import raise_if_stopped

_POLL_SECONDS = 0.02
_SET_PARENT_DEATH_SIGNAL = 1  # an option of Linux's prctl
_PROGRAM = f"""
import signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
sys.path[:] = sys.argv[3:]
from {__name__} import serve
serve(int(sys.argv[1]), int(sys.argv[2]))
"""


class InChild:
    """A function whose calls run in child processes, one for each calling thread. They end when this object does.

    The function is pickled once for each child, and its arguments, results and exceptions must be picklable too. A
    call raises `LimitError` if a child that holds the function grows by more than `memory` bytes.
    """

    def __init__(self, function: Callable[..., Any], memory: int | None = None) -> None:
        self._function = function
        self._memory = memory
        self._thread = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return InChild, (self._function, self._memory)

    def __call__(self, *arguments: Any) -> Any:
        if os.name != "posix" or not sys.executable:
            return self._function(*arguments)
        child = vars(self._thread).pop("child", None) or _Child()
        try:
            if not child.size:
                child.size = child.ask(self._function, None)
            result = child.ask(arguments, self._memory)
        except BaseException:
            child.end()
            raise
        self._thread.child = child
        return result


class _Child:
    """One process. `size` is its memory once it holds the function, and 0 before."""

    def __init__(self) -> None:
        self.size = 0
        self._connection, theirs = Pipe()
        with theirs:
            command = [sys.executable, "-c", _PROGRAM, str(theirs.fileno()), str(os.getpid()), *sys.path]
            self._process = subprocess.Popen(command, stdin=subprocess.DEVNULL, pass_fds=[theirs.fileno()])
        self.end = weakref.finalize(self, _end, self._process, self._connection, os.getpid())

    def ask(self, request: object, memory: int | None) -> Any:
        """Send a request, and return its result or raise its exception."""
        try:
            self._connection.send(request)
            while not self._connection.poll(_POLL_SECONDS):
                raise_if_stopped()
                if memory and psutil.Process(self._process.pid).memory_info().rss > self.size + memory:
                    raise LimitError(
                        f"one pair of its items needs more than the {size_text(memory)} of working memory that is "
                        "left for it. Use shorter items, --prune, fewer --jobs or more memory."
                    )
            result, error = self._connection.recv()
        except (EOFError, ConnectionError):
            raise LimitError(
                f"the process that computed it ended with status {self._process.wait()}. If the system ran out of "
                "memory, use shorter items or --prune."
            ) from None
        if error:
            raise error
        return result


def _end(process: subprocess.Popen[bytes], connection: Connection, parent: int) -> None:
    if os.getpid() == parent:  # A fork of the parent has a copy of this duty.
        process.kill()
        process.wait()
    connection.close()


def serve(descriptor: int, parent: int) -> None:
    """Receive a function on this connection, and then answer calls of it until the parent process is gone."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
    connection = Connection(descriptor)
    function = None
    while os.getppid() == parent:
        try:
            request = connection.recv_bytes()
        except (EOFError, ConnectionError):
            return
        try:
            if function is None:
                function = pickle.loads(request)
                connection.send((psutil.Process().memory_info().rss, None))
            else:
                connection.send((function(*pickle.loads(request)), None))
        except Exception as error:
            connection.send((None, error))
