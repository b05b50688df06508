"""Work on several cores: `in_threads` and `thread_count`. `run_stoppable` runs a compiled loop that Ctrl-C can end,
and `run_within` gives any work a limit on time.

Compiled loops release the interpreter's lock, so plain threads are enough. Python answers a signal only on the main
thread, and only outside compiled code. So a long loop runs on another thread and watches a *stop flag*, which the
main thread sets when it stops waiting for the result.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from numbers import Integral
from typing import TYPE_CHECKING, TypeVar

from rationalkernels.support.errors import RationalKernelsError

if TYPE_CHECKING:
    import numpy as np

Task = TypeVar("Task")
Result = TypeVar("Result")

Progress = Callable[[int, int], None]
"""A callback that is given the amount of work done so far and the total amount."""

_SHORT_SECONDS = 0.1


class Stopped(Exception):
    """Ends a worker's task, whose result nobody waits for any more."""


class _ThreadState(threading.local):
    stop: bytearray | None = None
    """The stop flag of the `in_threads` for which this thread works."""


_thread = _ThreadState()


def thread_count(jobs: int | None) -> int:
    """Return the number of threads that `jobs` asks for.

    None means every core that this process may use. As in joblib, so does -1, and -2 means all but one. Raises
    `RationalKernelsError` for 0, and for anything but an integer.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if jobs is None:
        return cores
    if not isinstance(jobs, Integral) or jobs == 0:
        raise RationalKernelsError(f"jobs cannot be {jobs!r}. Give a number of threads, or -1 for all cores.")
    return jobs if jobs > 0 else max(1, cores + 1 + jobs)


def in_threads(work: Callable[[Task], Result], tasks: Iterable[Task], jobs: int | None) -> Iterator[Result]:
    """Yield `work(task)` for each task, in order, computing on `thread_count(jobs)` threads.

    Only a few tasks are queued at a time, and running ones see their stop flag set, so an interrupt soon ends the work.
    """
    tasks = list(tasks)
    threads = min(thread_count(jobs), len(tasks)) if len(tasks) > 1 else 1

    def unless_stopped(task: Task) -> Result:
        raise_if_stopped()
        return work(task)

    if threads <= 1:
        yield from map(unless_stopped, tasks)
    else:
        yield from _in_pool(unless_stopped, tasks, threads)


def _in_pool(work: Callable[[Task], Result], tasks: list[Task], threads: int) -> Iterator[Result]:
    own_flag = bytearray(1)
    flag = own_flag if _thread.stop is None else _thread.stop  # A worker's workers stop when it does.
    pool = ThreadPoolExecutor(threads, initializer=setattr, initargs=(_thread, "stop", flag))
    running: deque[Future[Result]] = deque()
    try:
        for task in tasks:
            running.append(pool.submit(work, task))
            if len(running) > 8 * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        own_flag[0] = 1
        pool.shutdown(cancel_futures=True)


def run_within(work: Callable[[], Result], seconds: float) -> Result:
    """Return `work()`, or raise TimeoutError if it takes longer than `seconds`, which may be infinite.

    Work that is too slow ends with its next task of `in_threads`, or within a stoppable loop. Only that is waited for.
    """
    flag = bytearray(1)
    pool = ThreadPoolExecutor(1, initializer=setattr, initargs=(_thread, "stop", flag))
    try:
        return pool.submit(work).result(min(seconds, threading.TIMEOUT_MAX))
    except TimeoutError:
        flag[0] = 1
        pool.shutdown()
        raise
    finally:
        flag[0] = 1
        pool.shutdown(wait=False)


def raise_if_stopped() -> None:
    """Raise `Stopped` if this thread works for an `in_threads` that has ended."""
    if _thread.stop is not None and _thread.stop[0]:
        raise Stopped


def run_stoppable(loop: "Callable[[np.ndarray], Result]", seconds: float) -> Result:
    """Return `loop(stop)`, where `loop` is compiled code that returns soon after `vectors.is_set(stop)`.

    `seconds` is a rough estimate of its time. An unfinished result is never returned.
    """
    import numpy as np

    if _thread.stop is not None:
        result = loop(np.frombuffer(_thread.stop, np.uint8))
        raise_if_stopped()
        return result
    if seconds < _SHORT_SECONDS or threading.current_thread() is not threading.main_thread():
        return loop(np.zeros(1, np.uint8))
    loop(np.ones(1, np.uint8))  # This only compiles it, which Ctrl-C can end on the main thread alone.
    [result] = _in_pool(lambda _: run_stoppable(loop, seconds), [None], 1)
    return result
