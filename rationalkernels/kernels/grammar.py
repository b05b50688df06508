"""Kernels that the engines run as one transducer: `Grammar`, and its base class `TransducerKernel`.

`grammars_in` lists the grammars inside any kernel.
"""

import inspect
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.strands import both_strands
from rationalkernels.engines import planner
from rationalkernels.engines.counts import Counts
from rationalkernels.engines.features import rules
from rationalkernels.engines.gram import Gram, Problem
from rationalkernels.grammar.loading import compiled
from rationalkernels.grammar.loading.script import Script, builtins
from rationalkernels.grammar.machine import Machine
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.literals import literal, parsed_literal
from rationalkernels.support.errors import (
    GrammarError,
    InputError,
    RationalKernelsError,
    first_few,
    suggest,
    warn,
)

SHARED_OPTIONS = {"semiring": None, "psi": None, "reverse_complement": False}
"""The options that every grammar takes besides its own parameters, with their defaults."""
_COMPILED_OPTIONS = dict.fromkeys(("rule", "kind", "symbols"))


@contextmanager
def errors_named(name: object) -> Iterator[None]:
    """Put the kernel's name in front of any error that is not caused by the input."""
    try:
        yield
    except InputError:
        raise
    except RationalKernelsError as error:
        separator = ", " if str(error).startswith("line ") else ": "
        raise type(error)(f"{name}{separator}{error}") from error.__cause__


class _NamedGram(Gram):
    """Names the kernel in the errors that arise only when a pair is computed: divergence and overflow."""

    def __init__(self, inner: Gram, name: str) -> None:
        self.layout = inner.layout
        self.grain = inner.grain
        self._inner = inner
        self._name = name

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        with errors_named(self._name):
            return self._inner.block(rows, columns)

    def diagonal(self) -> np.ndarray:
        with errors_named(self._name):
            return self._inner.diagonal()


class TransducerKernel(Kernel):
    """A kernel whose values are those of the transducer `compiled`."""

    compiled: Machine

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles of release 0.1.0 call the machine `_compiled`."""
        vars(self).update({"compiled" if name == "_compiled" else name: state[name] for name in state})

    @property
    def is_distance(self) -> bool:
        return self.compiled.semiring.is_distance

    @property
    def homogeneity(self) -> float | None:
        return 1 if self.compiled.semiring.is_linear else None

    def machine(self) -> Machine:
        return self.compiled

    def gram(self, problem: Problem) -> Gram:
        with errors_named(self):
            return _NamedGram(planner.gram_of(self.compiled, problem), repr(self))


class Grammar(TransducerKernel):
    """A built-in grammar by its name, or a grammar file by its path, compiled with its parameters."""

    def __init__(
        self, source: str, is_builtin: bool, arguments: tuple[Any, ...], parameters: Mapping[str, Any]
    ) -> None:
        self._source = source
        self._is_builtin = is_builtin
        self._parameters = {name: _plain(value) for name, value in parameters.items()}
        with errors_named(source):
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

    @property
    def operands(self) -> dict[str, Kernel]:
        return {}

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return self._defaults | self._parameters

    def set_params(self, **params: Any) -> Self:
        if params:
            vars(self).update(vars(Grammar(self._source, self._is_builtin, (), self._parameters | params)))
        return self

    def to_state(self) -> dict[str, Any]:
        """The grammar as JSON values, with its compiled transducer."""
        return {
            "source": self._source,
            "builtin": self._is_builtin,
            "parameters": {name: literal(value) for name, value in self._parameters.items()},
            "defaults": {name: literal(value) for name, value in self._defaults.items()},
            "machine": self.compiled.to_state(),
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """Rebuild a grammar from what `to_state` gave, without running its file."""
        self = object.__new__(cls)
        self._source = str(state["source"])
        self._is_builtin = bool(state["builtin"])
        self._parameters = {name: parsed_literal(text) for name, text in dict(state["parameters"]).items()}
        self._defaults = {name: parsed_literal(text) for name, text in dict(state["defaults"]).items()}
        self.compiled = Machine.from_state(state["machine"])
        return self

    def warn_of_absent_symbols(self, items: Corpus) -> None:
        absent = [name for name in self.compiled.expected if name not in items.symbols]
        if absent:
            cure = (
                "Give --symbols." if items.symbols.numbered else "Check the spelling, the case and --tokens."
            )
            warn(f"{self!r} names {first_few(absent)}, which no item holds. {cure}")

    def _with_strands(self, problem: Problem) -> Problem:
        wanted = self._parameters.get("reverse_complement")
        return problem._replace(items=both_strands(problem.items)) if wanted else problem

    def gram(self, problem: Problem) -> Gram:
        return super().gram(self._with_strands(problem))

    def counts(self, problem: Problem) -> Counts:
        with errors_named(self):
            return planner.counts_of(self.compiled, self._with_strands(problem))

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
        # A required first string, such as a pattern, is written without its name.
        for name, value in list(self._parameters.items())[:1]:
            if isinstance(value, str) and name not in self._defaults:
                arguments[0] = literal(value)
        return f"{self._source}({', '.join(arguments)})"


def _plain(value: Any) -> Any:
    """Convert a NumPy number, as a grid search gives it, or a path to a value that an expression can hold."""
    if isinstance(value, np.generic):
        return value.item()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def grammars_in(kernel: Kernel) -> Iterator[Grammar]:
    """Yield the grammars inside a kernel, from left to right."""
    if isinstance(kernel, Grammar):
        yield kernel
    for operand in kernel.operands.values():
        yield from grammars_in(operand)
