"""Work on several cores: `in_threads` and `thread_count`.

Compiled loops release the interpreter's lock, so plain threads are enough.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from numbers import Integral
from typing import TypeVar

from rationalkernels.support.errors import RationalKernelsError

Task = TypeVar("Task")
Result = TypeVar("Result")

Progress = Callable[[int, int], None]
"""A callback that is given the amount of work done so far and the total amount."""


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

    Only a few tasks are queued at a time, so an interrupt soon ends the work.
    """
    tasks = list(tasks)
    threads = min(thread_count(jobs), len(tasks)) if len(tasks) > 1 else 1
    if threads <= 1:
        yield from map(work, tasks)
        return
    pool = ThreadPoolExecutor(threads)
    running: deque[Future[Result]] = deque()
    try:
        for task in tasks:
            running.append(pool.submit(work, task))
            if len(running) > 8 * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
