"""Kernels that are one transducer: a `Grammar`, and the `Concat` and `Star` of such kernels."""

import inspect
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self

import numpy as np

from rationalkernels.automata.strands import both_strands
from rationalkernels.engines import planner
from rationalkernels.engines.counts import Counts
from rationalkernels.engines.features import rules
from rationalkernels.engines.gram import Gram, Problem
from rationalkernels.grammar import rational
from rationalkernels.grammar.loading import compiled
from rationalkernels.grammar.loading.script import Script, builtins
from rationalkernels.grammar.machine import Machine
from rationalkernels.kernels.algebra import Binary, operand
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.literals import literal
from rationalkernels.support.errors import GrammarError, InputError, RationalKernelsError, suggest

SHARED_OPTIONS = {"semiring": None, "psi": None, "reverse_complement": False}
"""What any grammar takes beside its own parameters."""
_COMPILED_OPTIONS = dict.fromkeys(("rule", "kind", "symbols"))


@contextmanager
def _naming(name: object) -> Iterator[None]:
    """Puts the kernel's name before a fault that lies with the kernel."""
    try:
        yield
    except InputError:
        raise
    except RationalKernelsError as error:
        raise type(error)(
            f"{name}{', ' if str(error).startswith('line ') else ': '}{error}"
        ) from error.__cause__


class _Named(Gram):
    """Divergence and overflow show only once the pair is computed."""

    def __init__(self, inner: Gram, name: str) -> None:
        self.layout, self.grain, self._inner, self._name = inner.layout, inner.grain, inner, name

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        with _naming(self._name):
            return self._inner.block(rows, columns)

    def diagonal(self) -> np.ndarray:
        with _naming(self._name):
            return self._inner.diagonal()


class _Rational(Kernel):
    compiled: Machine

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles of release 0.1.0 call the machine `_compiled`."""
        vars(self).update({"compiled" if name == "_compiled" else name: state[name] for name in state})

    @property
    def is_distance(self) -> bool:
        return self.compiled.semiring.is_distance

    @property
    def _degree(self) -> float | None:
        return 1 if self.compiled.semiring.is_linear else None

    def machine(self) -> Machine:
        return self.compiled

    def gram(self, problem: Problem) -> Gram:
        with _naming(self):
            return _Named(planner.gram_of(self.compiled, problem), repr(self))


class Grammar(_Rational):
    """A built-in grammar by its name, or a grammar file by its path, compiled with its parameters."""

    def __init__(
        self, source: str, is_builtin: bool, arguments: tuple[Any, ...], parameters: Mapping[str, Any]
    ) -> None:
        self._source, self._is_builtin = source, is_builtin
        self._parameters = {name: _plain(value) for name, value in parameters.items()}
        with _naming(source):
            if is_builtin or source.endswith(".py"):
                self._compile_script(Script(builtins()[source] if is_builtin else source), arguments)
            else:
                self._load_compiled(arguments)
            if self._parameters.get("reverse_complement", False) not in (True, False):
                raise GrammarError("reverse_complement must be True or False.")

    def _compile_script(self, script: Script, arguments: tuple[Any, ...]) -> None:
        own = script.signature.parameters
        if clash := own.keys() & SHARED_OPTIONS.keys():
            raise GrammarError(
                f"its parameter {min(clash)!r} has the name of an option of every grammar. Rename it."
            )
        if len(arguments) > len(own) or self._parameters.keys() & list(own)[: len(arguments)]:
            raise GrammarError(f"has too many arguments. Its parameters are: {', '.join(own) or 'none'}.")
        given = dict(zip(own, map(_plain, arguments), strict=False)) | self._parameters
        self._parameters = {name: given[name] for name in own if name in given} | given
        self._defaults = {
            name: each.default for name, each in own.items() if each.default is not inspect.Parameter.empty
        }
        self._defaults |= SHARED_OPTIONS
        for name in given.keys() - own.keys() - SHARED_OPTIONS.keys():
            if not any(each.kind is each.VAR_KEYWORD for each in own.values()):
                raise GrammarError(f"has no parameter {name!r}. {suggest(name, [*own, *SHARED_OPTIONS])}")
        parameters = {name: value for name, value in given.items() if name not in SHARED_OPTIONS}
        self.compiled = script.compile(parameters, given.get("semiring"), given.get("psi"))

    def _load_compiled(self, arguments: tuple[Any, ...]) -> None:
        self._defaults = _COMPILED_OPTIONS | SHARED_OPTIONS
        for name in [*map(repr, arguments), *self._parameters.keys() - self._defaults.keys()]:
            raise GrammarError(f"is compiled, and has no parameter {name!r}. {suggest(name, self._defaults)}")
        options = {name: value for name, value in self._parameters.items() if name != "reverse_complement"}
        self.compiled = compiled.load(self._source, **options)

    @property
    def is_positive_definite(self) -> bool:
        return self.compiled.is_counter and self.compiled.semiring.is_linear

    @property
    def is_symmetric(self) -> bool:
        return self.compiled.is_symmetric

    @property
    def has_features(self) -> bool:
        return rules.obstacle(self.compiled) is None

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return self._defaults | self._parameters

    def set_params(self, **params: Any) -> Self:
        if params:
            vars(self).update(vars(Grammar(self._source, self._is_builtin, (), self._parameters | params)))
        return self

    def _grammars(self) -> Iterator["Grammar"]:
        yield self

    def _stranded(self, problem: Problem) -> Problem:
        wanted = self._parameters.get("reverse_complement")
        return problem._replace(items=both_strands(problem.items)) if wanted else problem

    def gram(self, problem: Problem) -> Gram:
        return super().gram(self._stranded(problem))

    def _counts(self, problem: Problem) -> Counts:
        with _naming(self):
            return planner.counts_of(self.compiled, self._stranded(problem))

    def machine(self) -> Machine:
        if self._parameters.get("reverse_complement"):
            raise GrammarError(
                f"{self!r} reads both strands, which no one transducer can. Drop reverse_complement."
            )
        return self.compiled

    def __repr__(self) -> str:
        arguments = [f"{name}={literal(value)}" for name, value in self._parameters.items()]
        if not self._is_builtin:
            return f"grammar({', '.join([literal(self._source), *arguments])})"
        # A leading text, such as a pattern, speaks for itself.
        for name, value in list(self._parameters.items())[:1]:
            if isinstance(value, str) and name not in self._defaults:
                arguments[0] = literal(value)
        return f"{self._source}({', '.join(arguments)})"


def _plain(value: Any) -> Any:
    """NumPy's numbers, as a grid search gives them, and paths become what an expression can hold."""
    if isinstance(value, np.generic):
        return value.item()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


class Concat(Binary, _Rational):
    """A convolution kernel in Haussler's sense, and so positive definite where its operands are."""

    def __init__(self, k1: Kernel, k2: Kernel) -> None:
        super().__init__(k1, k2)
        with _naming(self):
            self.compiled = rational.concat(k1.machine(), k2.machine())


class Star(_Rational):
    _operand_names = ("kernel",)

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = operand(kernel)
        with _naming(self):
            self.compiled = rational.closure(kernel.machine())
