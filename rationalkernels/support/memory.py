"""How much memory this process may take. Whatever plans its memory asks `free_memory`.

`set_limit` lowers that to what --memory allows, `bytes_of` parses such a size, and `report_peak` logs what was taken.
"""

import logging
import math
import re
from contextlib import suppress
from numbers import Real
from pathlib import Path

from rationalkernels.support import supervisor
from rationalkernels.support.errors import RationalKernelsError, size_text, warn

log = logging.getLogger("rationalkernels")

_SIZE = re.compile(r"\s*(\d+\.?\d*(?:e\d+)?|\.\d+)\s*(?:([kmgt])(i?))?b?\s*", re.IGNORECASE | re.ASCII)
_limit: int | None = None


def bytes_of(size: float | str) -> int:
    """Return a size in bytes, or raise `RationalKernelsError`. `2G` and `2GB` are 2 × 10⁹, and `2GiB` is 2 × 2³⁰."""
    number = size
    if isinstance(size, str) and (match := _SIZE.fullmatch(size)):
        digits, prefix, binary = match.groups()
        base = 1024 if binary else 1000
        exponent = "kmgt".index(prefix.lower()) + 1 if prefix else 0
        number = float(digits) * base**exponent
    if not isinstance(number, Real) or not 1 <= float(number) < math.inf:
        raise RationalKernelsError(f"memory cannot be {size!r}. Give a size such as 500M or 2G.")
    return int(float(number))


def set_limit(size: int | None) -> None:
    """Limit the whole process to `size` bytes, or lift the limit. A supervisor stops a command that passes it."""
    global _limit
    _limit = size
    if size is not None:
        supervisor.watch_memory(size)


def limit() -> int | None:
    """Return the bytes that `set_limit` allows, or None."""
    return _limit


def _reported(file: str, name: str) -> int | None:
    """A size in bytes from one of Linux's reports, or None elsewhere. Reading it is quicker than importing psutil."""
    with suppress(OSError):
        if found := re.search(rf"{name}:\s*(\d+) kB".encode(), Path(file).read_bytes()):
            return 1024 * int(found[1])
    return None


def resident_memory() -> int:
    """Return the bytes that this process takes."""
    if size := _reported("/proc/self/status", "VmRSS"):
        return size
    import psutil

    return int(psutil.Process().memory_info().rss)


def _available() -> int:
    if size := _reported("/proc/meminfo", "MemAvailable"):
        return size
    import psutil

    return int(psutil.virtual_memory().available)


def free_on_machine() -> int:
    """Return the available memory in bytes, within the container's limit if there is one."""
    free = _available()
    with suppress(OSError, ValueError):  # No such file, or "max".
        free = min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()) - resident_memory())
    return free


def free_memory() -> int:
    """Return how many more bytes this process can take, on this machine and within its limit."""
    free = free_on_machine()
    return free if _limit is None else max(0, min(free, _limit - resident_memory()))


def give_back() -> None:
    """Return freed memory to the system. glibc keeps it otherwise, and it would count against a limit."""
    import ctypes

    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def report_peak() -> None:
    """Under a limit, log the process's peak memory, which only Linux reports.

    It warns of a peak above the limit that was too brief for the supervisor to see.
    """
    if _limit is not None and (peak := _reported("/proc/self/status", "VmHWM")):
        log.debug("memory: %s at the peak", size_text(peak))
        if peak > _limit:
            warn(
                f"the process took {size_text(peak)} at its peak, more than --memory. Raise it for these items."
            )
