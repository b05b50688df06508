"""What the benchmarks share: the best of several timings, a whole command's cost, and the machine's description."""

import compileall
import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

import rationalkernels
from rationalkernels.support.threads import thread_count

T = TypeVar("T")
CORES = thread_count(None)
_SECONDS_TO_SETTLE = 0.25
"""After a product, the threads of MKL and OpenBLAS spin for up to 0.2 s, and would slow whatever is timed next."""
_MEASURER = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.executable, [sys.executable, *sys.argv[1:]], os.environ), 0)
print(time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
sys.exit(status != 0)
"""


def fastest(work: Callable[[], T], repeats: int = 3, patience: float = 20) -> tuple[float, T]:
    """The least seconds that `work` takes, and its result. Repeats stop once `patience` seconds are spent."""
    times: list[float] = []
    results: list[T] = []
    time.sleep(_SECONDS_TO_SETTLE)
    while len(times) < repeats and sum(times) < patience:
        results.clear()
        start = time.perf_counter()
        results.append(work())
        times.append(time.perf_counter() - start)
    return min(times), results[0]


def in_turns(works: Sequence[Callable[[], object]], rounds: int, patience: float = 60) -> list[float]:
    """The least seconds that each takes. They alternate, so that a slowdown of the machine affects all alike."""
    times: list[list[float]] = []
    while len(times) < rounds and sum(map(sum, times)) < patience:
        times.append([fastest(work, 3, patience=0.6)[0] for work in works])
    return [min(column) for column in zip(*times, strict=True)]


@cache
def _compile_to_bytecode() -> None:
    """As installing a wheel does."""
    compileall.compile_dir(os.path.dirname(rationalkernels.__file__), quiet=1)


def run_rk(*arguments: object) -> tuple[float, int]:
    """The seconds and the peak resident bytes of one `rk` command, start-up included.

    A small process starts it, because on Linux a child's peak is never less than its parent's size.
    """
    _compile_to_bytecode()
    command = [sys.executable, "-c", _MEASURER, "-m", "rationalkernels", *map(str, arguments)]
    seconds, peak = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.split()[-2:]
    return float(seconds), int(peak)


def machine() -> str:
    processor = platform.processor() or platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line.split(":")[1].strip() for line in lines if line.startswith("model name"))
    return f"{CORES} cores of an {processor}, {platform.system()}, Python {platform.python_version()}"
