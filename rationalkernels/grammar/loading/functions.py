"""Grammars that are functions in memory, as in a notebook.

Such a function was compiled for the program's pynini, whose `cdrewrite` and `optimize` change counts. `adopt`
makes a copy that runs as a grammar file does: it is compiled again from its source, and it finds the grammar's
pynini under its global names. So do the functions that it calls. The originals are not changed.
"""

import dis
import linecache
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import pynini

from rationalkernels.grammar.loading.imports import Importer
from rationalkernels.grammar.loading.syntax import INEXACT_METHODS, compile_grammar
from rationalkernels.support.errors import GrammarError


def plain_function(function: Callable[..., Any]) -> FunctionType:
    """Return the Python function inside a partial, a method or a decorator, or raise GrammarError."""
    while isinstance(function, partial | MethodType) or hasattr(function, "__wrapped__"):
        function = _inner(function)
    if not isinstance(function, FunctionType):
        raise GrammarError("is not a Python function. Give one that returns a pynini.Fst.")
    return function


def _inner(wrapper: Any) -> Any:
    if isinstance(wrapper, partial):
        return wrapper.func
    return wrapper.__func__ if isinstance(wrapper, MethodType) else wrapper.__wrapped__


def adopt(function: Callable[..., Any], importer: Importer) -> Callable[..., Any]:
    """Return a copy of `function` that uses the modules of `importer`. Call it inside `importer.running`."""
    return _Adopter(importer, plain_function(function).__globals__).adopted(function)


class _Adopter:
    def __init__(self, importer: Importer, home: dict[str, Any]) -> None:
        self._importer = importer
        self._home = home
        self._copies: dict[int, FunctionType] = {}
        self._namespaces: dict[int, dict[str, Any]] = {}
        stand_in = importer.module("pynini")
        self._of_pynini = {
            id(value): getattr(stand_in, name) for name, value in vars(pynini).items() if callable(value)
        }

    def adopted(self, value: Any) -> Any:
        """What the grammar sees in place of a value of the program's."""
        if id(value) in self._of_pynini:
            return self._of_pynini[id(value)]
        if isinstance(value, ModuleType):
            return self._importer.module(value.__name__) if self._importer.replaces(value.__name__) else value
        if isinstance(value, partial):
            return partial(self.adopted(value.func), *value.args, **value.keywords)
        if isinstance(value, MethodType):
            return MethodType(self.adopted(value.__func__), value.__self__)
        if isinstance(value, FunctionType) and self._needs_copy(value):
            return self._copies.get(id(value)) or self._copy(value)
        if hasattr(type(value), "cache_info") and isinstance(value.__wrapped__, FunctionType):
            # An lru_cache may hold what the program's pynini built.
            return self.adopted(value.__wrapped__) if self._needs_copy(value.__wrapped__) else value
        return value

    def _needs_copy(self, function: FunctionType) -> bool:
        function_globals = function.__globals__
        is_wrapper = isinstance(getattr(function, "__wrapped__", None), FunctionType)
        if function_globals is self._home or (is_wrapper and self._needs_copy(function.__wrapped__)):  # type: ignore[attr-defined]
            return True
        name = str(function_globals.get("__name__"))
        return name == "__main__" or self._importer.replaces(name)

    def _copy(self, function: FunctionType) -> FunctionType:
        original = function.__globals__
        namespace = self._namespaces.setdefault(
            id(original), original | {"__builtins__": self._importer.builtins}
        )
        cells = tuple(CellType() for _ in function.__closure__ or ())
        copy = FunctionType(_with_hooks(function), namespace, function.__name__, function.__defaults__, cells)
        copy.__kwdefaults__ = function.__kwdefaults__
        self._copies[id(function)] = copy
        for name in _names_in(function.__code__) & original.keys():
            namespace[name] = self.adopted(original[name])
        for cell, old in zip(cells, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # The variable is not set yet.
                cell.cell_contents = self.adopted(old.cell_contents)
        return copy


def _all_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _all_code(constant)


def _names_in(code: CodeType) -> set[str]:
    return {name for each in _all_code(code) for name in each.co_names}


def _meaning(code: CodeType) -> list[object]:
    """What tells two functions apart, whether they were compiled with their file or alone, as in a notebook."""
    steps = [
        step.argrepr
        for each in _all_code(code)
        for step in dis.get_instructions(each)
        if step.opname in ("BINARY_OP", "COMPARE_OP")
        or (step.opname == "LOAD_CONST" and "<code" not in step.argrepr)
    ]
    return [code.co_qualname, code.co_firstlineno, code.co_freevars, code.co_varnames, _names_in(code), steps]


def _with_hooks(function: FunctionType) -> CodeType:
    """Compile a function again by `compile_grammar`, if its source is known and has not changed since."""
    code = function.__code__
    source = "".join(linecache.getlines(code.co_filename, function.__globals__))
    with suppress(SyntaxError):
        plain = _all_code(compile(source, code.co_filename, "exec", dont_inherit=True))
        hooked = _all_code(compile_grammar(source, code.co_filename))
        for candidate, result in zip(plain, hooked, strict=False):
            is_same = candidate.co_qualname == result.co_qualname == code.co_qualname
            if is_same and _meaning(candidate) == _meaning(code):
                return result
    inexact = _names_in(code) & set(INEXACT_METHODS)
    if inexact and function.__globals__.get("__name__", "").partition(".")[0] not in sys.stdlib_module_names:
        raise GrammarError(
            f"{function.__name__} calls {min(inexact)}, which changes counts unless it is replaced, and the "
            "function's source cannot be found. Drop the call, which is never needed, or put the function in a file."
        )
    return code
