"""`free_memory`: how much more memory this process can take."""

from contextlib import suppress
from pathlib import Path

import psutil


def free_memory() -> int:
    """Return the available memory in bytes, within the container's limit if there is one."""
    free = int(psutil.virtual_memory().available)
    with suppress(OSError, ValueError):  # No such file, or "max".
        limit = int(Path("/sys/fs/cgroup/memory.max").read_text())
        free = min(free, limit - psutil.Process().memory_info().rss)
    return free
