"""What `jit` needs of Numba: a `dispatcher` for each function, and its `object_code` for `machine_code` to keep.

Importing this module imports Numba. Its internals only save time here, and each use of them is guarded.
"""

from collections.abc import Callable
from contextlib import suppress
from types import FunctionType
from typing import Any

import numba
from numba.extending import register_jitable

from rationalkernels.support.machine_code import ObjectCode
from rationalkernels.support.numba_cache import announce_compiling, cached_njit

_INTERNAL_OPTIONS = ("no_cfunc_wrapper", "no_cpython_wrapper", "_nrt", "forceinline")


def _supported(**options: Any) -> dict[str, Any]:
    """The options of all our functions and these, without the internal ones that this Numba does not know."""
    known: object = None
    with suppress(ImportError):
        from numba.core.cpu import CPUTargetOptions

        known = CPUTargetOptions
    options = {"error_model": "numpy", "no_cfunc_wrapper": True, **options}
    return {
        name: value
        for name, value in options.items()
        if name not in _INTERNAL_OPTIONS or hasattr(known, name)
    }


INLINE_OPTIONS: Any = _supported(_nrt=False, forceinline=True)

announce_compiling()


def dispatcher(function: Any, options: dict[str, Any], key: str | None) -> Callable[..., Any]:
    """Return the function as Numba compiles it for calls from Python, cached on disk under `key` if there is one.

    Numba would renew its cache only when the function's own file changes. But it names the cache's files after the
    function, so it is given a copy that has the key in its name.
    """
    options = _supported(nogil=True, **options)
    if key is None:
        return numba.njit(**options)(function)
    copy = FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, function.__closure__
    )
    copy.__qualname__ = f"{function.__qualname__}_{key}"
    return cached_njit(copy, options)


def callee(function: Callable[..., Any], options: dict[str, Any]) -> Callable[..., Any]:
    """Return the function as Numba compiles it for calls from compiled code, which takes less time."""
    return numba.njit(**_supported(no_cpython_wrapper=True, **options))(function)


def type_of(value: object) -> Any:
    """Return Numba's type of a value."""
    return numba.typeof(value)


def register_inline(function: Callable[..., Any]) -> None:
    """Let compiled code call this plain function, which is then compiled into it."""
    register_jitable(**INLINE_OPTIONS)(function)


def object_code(compiled: Any, arguments: tuple) -> ObjectCode | None:
    """Compile a dispatcher for these arguments, and return the code if it can run without Numba.

    A fault in the function gives None too. Numba raises it, with its own message, when the dispatcher is called.
    """
    with suppress(Exception):
        signature = tuple(map(compiled.typeof_pyval, arguments))
        compiled.compile(signature)
        (_, form, (image, _)), description, environment, _, is_python, lifted, _, setup, others = (
            compiled._cache.saved(signature, compiled.targetctx)
        )
        needs_numba = is_python or lifted or setup
        needs_others = any(other.consts for other in others if other.env_name != environment.env_name)
        if form == "object" and not needs_numba and not needs_others:
            entry = description.llvm_cpython_wrapper_name
            return ObjectCode(image, entry, environment.env_name, list(environment.consts))
    return None
