"""`compiled`: turn generated Python source into a function that is compiled once on each machine."""

import os
import sys
import threading
import types
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from rationalkernels.support.code_key import digest
from rationalkernels.support.errors import RationalKernelsError
from rationalkernels.support.files import atomic_bytes
from rationalkernels.support.jit import jit

_lock = threading.Lock()


def cache_folder() -> Path:
    """Return the folder in which generated sources are saved."""
    base = (
        os.environ.get("NUMBA_CACHE_DIR")
        or os.environ.get("XDG_CACHE_HOME")
        or os.path.expanduser("~/.cache")
    )
    return Path(base, "rationalkernels")


def compiled(source: str, name: str) -> Callable[..., Any]:
    """Compile one function of a generated module.

    Numba caches only what it can trace to a file, so the source is also saved, where that is possible.
    What runs is always `source`, never the file. The same arguments give the same object.
    """
    module_name = f"rationalkernels_{name}_{digest(source)}"
    with _lock:
        if module_name not in sys.modules:
            path = cache_folder() / f"{module_name}.py"
            file_name = str(path) if _save(source.encode(), path) else f"<{module_name}>"
            module = types.ModuleType(module_name)
            exec(compile(source, file_name, "exec"), vars(module))
            setattr(module, name, jit(getattr(module, name)))
            sys.modules[module_name] = module
    function: Callable[..., Any] = getattr(sys.modules[module_name], name)
    return function


def _save(source: bytes, path: Path) -> bool:
    """Write the file unless it is already intact. Return whether it holds the source in the end."""
    with suppress(OSError):
        if path.read_bytes() == source:
            return True
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_bytes(path) as stream:
            stream.write(source)
    except (OSError, RationalKernelsError):
        return False
    return True
