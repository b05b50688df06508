"""Decorators that compile loops with Numba: `jit`, `jit_with`, `hot` and `inline`. `intrinsic` adds to Numba itself.

Importing Numba would take a third of a short command's time, so that waits until something must be compiled. Code
that was compiled before is loaded by `machine_code`, and `compiler` has everything that needs Numba.

Compiled code releases the interpreter's lock, so that threads can share the work. It may call any function that has
one of these decorators, and `code_key` sees to it that it is compiled anew when anything that goes into it changes.
"""

import functools
import inspect
import os
import threading
from collections.abc import Callable, Hashable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

from rationalkernels.support import code_key, machine_code

F = TypeVar("F", bound=Callable[..., Any])

IS_DISABLED = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("0", "")
"""Whether the loops run as plain Python."""

_lock = threading.RLock()
_extensions: list[Callable[[], object]] = []
"""Those that Numba has not been given yet."""


def jit_with(**options: Any) -> Callable[[F], F]:
    """Return a decorator like `jit` that passes further options to `numba.njit`."""

    def decorate(function: F) -> F:
        return function if IS_DISABLED else cast(F, Compiled(function, options))

    return decorate


def jit(function: F) -> F:
    """Compile a function on its first call, or load it from the cache."""
    return jit_with()(function)


def hot(function: F) -> F:
    """Compile a function that allocates nothing, without reference counts.

    Their atomic updates would cost more than the work itself whenever a tuple of arrays is passed on.
    """
    return jit_with(_nrt=False)(function)


def inline(function: F) -> F:
    """Compile a helper into each of its callers. It must allocate nothing.

    It gets no compiled entry point from Python, which halves the time to compile it.
    """
    code_key.declare(function, function, "inline")
    _extensions.append(lambda: _compiler().register_inline(function))
    return function


def intrinsic(function: Callable[..., Any], register: Callable[[], object], *sources: Path) -> None:
    """Let compiled code call a function whose instructions `register` teaches to Numba, which it may import.

    `sources` are the files that decide those instructions, besides the function's own.
    """
    code_key.declare(function, function, code_key.of_files(Path(function.__code__.co_filename), *sources))
    _extensions.append(register)


def _compiler() -> ModuleType:
    from rationalkernels.support import compiler

    return compiler


class Compiled:
    """A function that runs as machine code, of which it has one version for each combination of argument types.

    Other attributes than `py_func`, which is the plain function, are those of Numba's latest dispatcher.
    """

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self.py_func = function
        self._arity = function.__code__.co_argcount
        self._options = options
        self._versions: dict[Hashable, Callable[..., Any]] = {}
        self._dispatchers: dict[str, Any] = {}
        self._dispatcher: Any = None
        self._callee: Any = None
        functools.update_wrapper(self, function)
        code_key.declare(self, function, options)

    @functools.cached_property
    def _store(self) -> machine_code.CodeStore:
        return machine_code.CodeStore(self.py_func, code_key.key_of(self))

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if keywords or len(arguments) != self._arity:
            bound = inspect.signature(self.py_func).bind(*arguments, **keywords)
            bound.apply_defaults()
            arguments = bound.args
        types = machine_code.types_of(arguments)
        version = self._versions.get(types) or self._version_for(types, arguments)
        return version(*arguments)

    def _version_for(self, types: Hashable, arguments: tuple) -> Callable[..., Any]:
        with _lock:
            if types not in self._versions:
                self._versions[types] = self._store.load(types) or self._compile(types, arguments)
            return self._versions[types]

    def _compile(self, types: Hashable, arguments: tuple) -> Callable[..., Any]:
        dispatcher: Callable[..., Any] = self._numba(machine_code.fields_in(types))
        if self._store.accepts(types) and (code := _compiler().object_code(dispatcher, arguments)):
            self._store.save(types, code)
        return dispatcher

    def _numba(self, fields: str) -> Any:
        """The dispatcher for arguments with these fields. Numba's cache knows a NamedTuple by its name alone."""
        with _lock:
            compiler = _compiler()
            while _extensions:
                _extensions.pop(0)()
            if fields not in self._dispatchers:
                key = code_key.digest(self._store.key + fields) if code_key.is_current() else None
                self._dispatchers[fields] = compiler.dispatcher(self.py_func, self._options, key)
            self._dispatcher = self._dispatchers[fields]
            return self._dispatcher

    @property
    def _numba_type_(self) -> Any:
        """By this name Numba asks what a global is, when it compiles a function that calls this one."""
        if self._callee is None:
            self._callee = _compiler().callee(self.py_func, self._options)
        return _compiler().type_of(self._callee)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._dispatcher or self._numba(""), name)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__
