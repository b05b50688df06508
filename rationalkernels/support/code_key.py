"""`key_of`: a digest of everything that goes into a compiled function, under which its code is cached.

It follows the function's globals as Numba does. A function that it calls counts by its bytecode and its options, a
constant by its value, and a NamedTuple by its fields, whichever module they come from. An intrinsic counts by the
files that emit its instructions. The package's version and the files that compile and load go into every key.
So a comment, or a change to code that the function never reaches, leaves the key as it is.
"""

import hashlib
import sys
from collections.abc import Callable, Iterator, Mapping
from enum import Enum
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np

from rationalkernels import __version__

_LIBRARIES = sys.stdlib_module_names | {"numpy"}
"""Their versions stand for their contents."""
_LITERALS = (int, float, complex, str, bytes, slice, range, Enum, np.generic, np.dtype)

_declared: dict[int, tuple[Callable[..., Any], Any, object]] = {}
"""From the id of what compiled code may call to the thing itself, its plain function, and how that is compiled."""
_file_digests: dict[Path, str] = {}


def digest(data: str | bytes) -> str:
    """Return 24 hexadecimal digits that stand for the data."""
    return hashlib.sha256(data.encode(errors="replace") if isinstance(data, str) else data).hexdigest()[:24]


def _digest_of_file(path: Path) -> str:
    try:
        return digest(path.read_bytes())
    except OSError:  # As in a zipped package, where the version has to stand for it.
        return ""


def of_files(*paths: Path) -> list[str]:
    """Return the files' digests, as they were when first asked for. Ask while their code is being imported."""
    for path in paths:
        if path not in _file_digests:
            _file_digests[path] = _digest_of_file(path)
    return [_file_digests[path] for path in paths]


def is_current() -> bool:
    """Return whether those files are unchanged. If not, what is imported late may not be what the keys describe."""
    return all(_digest_of_file(path) == known for path, known in list(_file_digests.items()))


_COMPILER = ("code_key.py", "compiler.py", "jit.py", "machine_code.py", "numba_cache.py")
_IN_EVERY_KEY = [__version__, np.__version__, *of_files(*map(Path(__file__).with_name, _COMPILER))]


def declare(callee: Callable[..., Any], plain: Callable[..., Any], how: object) -> None:
    """Record that a call of `callee` is compiled from the function `plain`, in the way that `how` describes."""
    _declared[id(callee)] = (callee, plain, how)


def key_of(function: Callable[..., Any]) -> str:
    """Return the key of a declared function. Its globals must be defined by now, as they are at its first call."""
    reached = [id(function)]
    parts: list[object] = [_IN_EVERY_KEY]
    for each in reached:
        own, callees = _described(each)
        reached += [callee for callee in dict.fromkeys(callees) if callee not in reached]
        parts.append((own, [reached.index(callee) for callee in callees]))
    return digest(repr(parts))


@cache
def _described(identity: int) -> tuple[str, list[int]]:
    """The digest of one declared function without those that it calls, and their ids."""
    _, plain, how = _declared[identity]
    names = list(dict.fromkeys(_names_in(plain.__code__)))
    cells = [cell.cell_contents for cell in plain.__closure__ or ()]
    used = dict(_looked_up(names, plain.__globals__, ()))
    callees: list[int] = []
    return digest(_spelt([how, plain.__code__, plain.__defaults__, cells, used], callees)), callees


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _looked_up(names: list[str], space: dict[str, Any], within: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
    """What the names mean in a namespace, and in the modules that they name there."""
    for name in filter(space.__contains__, names):
        value = space[name]
        yield ".".join([*within, name]), value
        is_module = isinstance(value, ModuleType)
        if is_module and name not in within and value.__name__.partition(".")[0] not in _LIBRARIES:
            yield from _looked_up(names, vars(value), (*within, name))


def _spelt(value: Any, callees: list[int]) -> str:
    """A value as text that is the same in every process. The declared functions in it join `callees`."""
    if id(value) in _declared:
        callees.append(id(value))
        return "callee"
    if value is None or isinstance(value, _LITERALS):
        return repr(value)
    if isinstance(value, np.ndarray):
        return f"{value.dtype!r}{value.shape}{digest(value.tobytes())}"
    if isinstance(value, set | frozenset):
        return repr(sorted(_spelt(each, callees) for each in value))
    if isinstance(value, Mapping):
        return _spelt(list(value.items()), callees)
    if isinstance(value, tuple | list):
        return f"{getattr(value, '_fields', '')}({', '.join([_spelt(each, callees) for each in value])})"
    if isinstance(value, CodeType):
        parts = [value.co_argcount, value.co_varnames, value.co_names, value.co_consts]
        return _spelt(parts, callees) + digest(value.co_code + value.co_exceptiontable)
    if isinstance(value, type):
        members = [getattr(value, name, None) for name in ("_fields", "_field_defaults", "__members__")]
        return value.__qualname__ + _spelt(members, callees)
    return str(getattr(value, "__name__", type(value).__name__))
