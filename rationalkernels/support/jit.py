"""Decorators that compile loops with Numba: `jit`, `jit_with`, `hot` and `inline`.

Compiled code is cached on disk (see `numba_cache`), and releases the interpreter's lock so that threads can
share the work. Numba renews a cached function when its own file changes, but not when a callee's file does.
So a compiled function may call only compiled functions of its own file.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba.extending import register_jitable

from rationalkernels.support.numba_cache import announce_compiling, cached_njit

F = TypeVar("F", bound=Callable[..., Any])


def _if_supported(**options: Any) -> dict[str, Any]:
    """Keep those of these options that this Numba knows. They are internal to it, and only save time."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


_COMMON_OPTIONS = {"error_model": "numpy", **_if_supported(no_cfunc_wrapper=True)}
_NO_REFERENCE_COUNTS = _if_supported(_nrt=False)
INLINE_OPTIONS: Any = {**_COMMON_OPTIONS, **_NO_REFERENCE_COUNTS, **_if_supported(forceinline=True)}

announce_compiling()


def jit_with(**options: Any) -> Callable[[F], F]:
    """Return a decorator like `jit` that passes further options to `numba.njit`."""
    options = {"nogil": True, **_COMMON_OPTIONS, **options}

    def decorate(function: F) -> F:
        return cast(F, cached_njit(function, options))

    return decorate


def jit(function: F) -> F:
    """Compile a function on its first call, or load it from the cache."""
    return jit_with()(function)


def hot(function: F) -> F:
    """Compile a function that allocates nothing, without reference counts.

    Their atomic updates would cost more than the work itself whenever a tuple of arrays is passed on.
    """
    return jit_with(**_NO_REFERENCE_COUNTS)(function)


def inline(function: F) -> F:
    """Compile a helper into each of its callers. It must allocate nothing.

    It gets no compiled entry point from Python, which halves the time to compile it.
    """
    return cast(F, register_jitable(**INLINE_OPTIONS)(function))
