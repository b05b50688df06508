"""Keeps compiled functions on disk in a form that loads without importing Numba. `CodeStore` is the entry point.

A file holds the object code that Numba made for one function and one combination of argument types (`types_of`).
llvmlite links it against Python and three small C modules of Numba's, which are loaded on their own.

A file is used only if its checksum holds, and only for the same key, processor and versions. The linking leans on
Numba's internals, so it is done only where `is_tested`. Elsewhere, and whatever fails, the answer is that nothing
is stored, and Numba then compiles the function or reads its own cache.
"""

import ctypes
import hashlib
import importlib.machinery
import importlib.util
import itertools
import os
import pickle
import re
import sys
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from rationalkernels.support import code_key, packages
from rationalkernels.support.files import atomic_bytes

_CHECKSUM_BYTES = 32
_ARRAY_FLAGS = 0x503  # C-contiguous, F-contiguous, aligned, writeable
_LARGEST_INT = 2**63 - 1
_SCALARS = (bool, int, float, type(None), np.bool_, np.integer, np.floating)
_WITHOUT_EFFECT = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS", "NUMBA_DISABLE_JIT")


class ObjectCode(NamedTuple):
    """A compiled function: an object file, two of its symbols, and the Python objects that it refers to."""

    image: bytes
    entry: str  # the function that takes Python arguments
    environment: str  # the pointer through which it finds `constants`
    constants: list[Any]


def types_of(values: tuple) -> Hashable:
    """Return a key that differs for any two tuples of arguments that Numba compiles differently.

    That holds for arrays, numbers and tuples of them. `CodeStore` accepts no others.
    """
    key: list[Any] = [type(values)]
    for value in values:
        kind = type(value)
        if kind is np.ndarray:
            key.append((value.dtype, value.ndim, value.flags.num & _ARRAY_FLAGS))
        elif isinstance(value, tuple):
            key.append(types_of(value))
        elif kind is int and abs(value) > _LARGEST_INT:
            key.append(object)
        else:
            key.append(kind)
    return tuple(key)


def _spelt(key: Any) -> str:
    """A key of `types_of` as text, which is the same in every process. Raises `TypeError` for other arguments."""
    if isinstance(key, type):
        if not issubclass(key, _SCALARS):
            raise TypeError(key)
        return f"{key.__module__}.{key.__qualname__}"
    kind, *parts = key
    if isinstance(kind, np.dtype):
        return repr(key)
    fields = getattr(kind, "_fields", "")
    return f"{kind.__module__}.{kind.__qualname__}{fields}({', '.join(map(_spelt, parts))})"


def fields_in(key: Any) -> str:
    """Return the fields of the NamedTuples in a key of `types_of`."""
    if isinstance(key, type) or isinstance(key[0], np.dtype):
        return ""
    return " ".join(getattr(key[0], "_fields", ())) + "".join(
        f"({each})" for each in map(fields_in, key[1:]) if each
    )


@cache
def is_tested() -> bool:
    """Return whether the installed Numba and llvmlite are a pair that `packages.TESTED_COMPILERS` lists."""
    return _versions() in packages.TESTED_COMPILERS


class CodeStore:
    """The files of one function, whose `code_key.key_of` is `key`."""

    def __init__(self, function: Callable[..., Any], key: str) -> None:
        self.key = key
        self._function = function
        self._source = Path(function.__code__.co_filename)

    def accepts(self, types: Any) -> bool:
        """Return whether code for these argument types can be kept."""
        has_all = len(types) - 1 == self._function.__code__.co_argcount
        if not has_all or self._function.__closure__ or not is_tested() or not os.path.isfile(self._source):
            return False
        with suppress(TypeError):
            return bool(_spelt(types))
        return False

    def load(self, types: Hashable) -> Callable[..., Any] | None:
        """Return the function for these argument types, if it is stored."""
        if not self.accepts(types):
            return None
        for folder in self._folders():
            with suppress(Exception):
                name = self._file_name(types)
                data = (folder / name).read_bytes()
                pickled = data[_CHECKSUM_BYTES:]
                if data[:_CHECKSUM_BYTES] == self._checksum(name, pickled):
                    return _linker().link(ObjectCode(*pickle.loads(pickled)), self._function)
        return None

    def save(self, types: Hashable, code: ObjectCode) -> None:
        """Write the code into the first folder that takes it."""
        for folder in self._folders():
            with suppress(Exception):
                name = self._file_name(types)
                pickled = pickle.dumps(tuple(code))
                folder.mkdir(parents=True, exist_ok=True)
                with atomic_bytes(folder / name) as stream:
                    stream.write(self._checksum(name, pickled) + pickled)
                return

    def _folders(self) -> list[Path]:
        """Where Numba caches too: in NUMBA_CACHE_DIR, or else beside the source or in the user's cache."""
        own = f"rationalkernels/{code_key.digest(os.fsencode(self._source.parent))}"
        if chosen := os.environ.get("NUMBA_CACHE_DIR"):
            return [Path(chosen, own)]
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        return [self._source.parent / "__pycache__", Path(home, own)]

    def _file_name(self, types: Hashable) -> str:
        """The name leaves out the key, so that newer code replaces the older."""
        place = self._function.__module__, self._function.__qualname__
        digest = code_key.digest(repr([place, _spelt(types), _platform()]))
        return f"{self._source.stem}.{self._function.__name__}.{digest}.code"

    def _checksum(self, name: str, pickled: bytes) -> bytes:
        return hashlib.sha256(f"{name} {self.key}".encode() + pickled).digest()


@cache
def _numba_folder() -> Path:
    spec: Any = importlib.util.find_spec("numba")
    return Path(spec.origin).parent


@cache
def _versions() -> tuple[str, str]:
    """Those of Numba and llvmlite. Numba's is read from its file, which is quicker than asking its metadata."""
    import llvmlite

    found = None
    with suppress(OSError):
        found = re.search(r'"version": "(.+)"', (_numba_folder() / "_version.py").read_text())
    return found[1] if found else "unknown", llvmlite.__version__


@cache
def _platform() -> list[object]:
    """Everything but the function itself that the code depends on."""
    from llvmlite import binding

    settings = [item for item in os.environ.items() if item[0].startswith("NUMBA_")]
    return [
        sys.version,
        np.__version__,
        _versions(),
        binding.get_process_triple(),
        binding.get_host_cpu_name(),
        sorted(binding.get_host_cpu_features().items()),
        sorted(item for item in settings if item[0] not in _WITHOUT_EFFECT),
    ]


def _c_module(name: str) -> ModuleType:
    """One of Numba's C modules, without the packages above it. Numba, if it is imported later, shares its state."""
    if name in sys.modules:
        return sys.modules[name]
    folder = _numba_folder().joinpath(*name.split(".")[1:-1])
    spec: Any = importlib.machinery.PathFinder.find_spec(name, [str(folder)])
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    sys.modules.pop(name, None)
    return module


class _Linker:
    """Turns `ObjectCode` into Python functions."""

    def __init__(self) -> None:
        from llvmlite import binding

        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        self._builder = binding.JITLibraryBuilder
        self._engine = binding.create_lljit_compiler(suppress_errors=True)
        self._numbers = itertools.count()
        self._functions = _c_module("numba._dynfunc")
        runtime = _c_module("numba.core.runtime._nrt_python")
        runtime.memsys_use_cpython_allocator()
        helpers = _c_module("numba._helperlib").c_helpers | self._functions.c_helpers
        self._symbols = {f"numba_{name}": address for name, address in helpers.items()}
        for name, address in runtime.c_helpers.items():
            self._symbols[name if name.startswith("_") else f"NRT_{name}"] = address

    def link(self, code: ObjectCode, plain: Callable[..., Any]) -> Callable[..., Any]:
        """Return the compiled version of the function `plain`. Raises `RuntimeError` if a symbol is missing."""
        builder = self._builder().add_object_img(code.image).add_current_process()
        for name, address in self._symbols.items():
            builder.import_symbol(name, address)
        builder.export_symbol(code.entry).export_symbol(code.environment)
        library = builder.link(self._engine, f"library{next(self._numbers)}")
        library.detach()  # It is never unloaded, since threads may still run it while Python exits.
        environment = self._functions.Environment(plain.__globals__)
        environment.consts[:] = code.constants
        ctypes.c_void_p.from_address(library[code.environment]).value = id(environment)
        function: Callable[..., Any] = self._functions.make_function(
            sys.modules[plain.__module__], plain.__name__, "", library[code.entry], environment, (library,)
        )
        return function


@cache
def _linker() -> _Linker:
    return _Linker()
