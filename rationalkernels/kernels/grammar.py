"""Kernels that the engines run as one transducer: `Grammar`, and its base class `TransducerKernel`.

`grammars_in` lists the grammars inside any kernel.
"""

import hashlib
import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from rationalkernels.automata.corpus import Corpus, compacted
from rationalkernels.automata.fst import is_fst
from rationalkernels.automata.strands import both_strands, traced_strands
from rationalkernels.automata.utf8 import as_bytes
from rationalkernels.engines import planner
from rationalkernels.engines.counts import Counts
from rationalkernels.engines.features import rules
from rationalkernels.engines.gradients.tape import CountsTape, Pairs, Tape
from rationalkernels.engines.gram import Gram, Problem
from rationalkernels.engines.importance.text import StringForm
from rationalkernels.grammar.loading.built_in import NotAKernel, builtins
from rationalkernels.grammar.loading.memory import InMemory
from rationalkernels.grammar.machine import Machine
from rationalkernels.kernels import rows
from rationalkernels.kernels.attribution import Occurrences, as_read, passed_back
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.feature_matrix import Contributions, SparseRows
from rationalkernels.kernels.literals import literal, parsed_literal, plain
from rationalkernels.support.errors import (
    GrammarError,
    InputError,
    RationalKernelsError,
    first_few,
    suggest,
    warn,
)

if TYPE_CHECKING:
    from rationalkernels.grammar.loading.script import Script

SHARED_OPTIONS = {"semiring": None, "psi": None, "reverse_complement": False}
"""The options that every grammar takes besides its own parameters, with their defaults."""
_MANY_WORDS = 200
"""A table of costs with more long sides than this is by default not read as characters."""
_FST_OPTIONS = ("kind", "symbols")
_FILE_OPTIONS = ("rule", *_FST_OPTIONS)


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

    def logarithms(self) -> Gram | None:
        with errors_named(self._name):
            logarithms = self._inner.logarithms()
        return logarithms and _NamedGram(logarithms, self._name)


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

    def prepared(self, items: Corpus) -> Corpus:
        """The items as the transducer reads them. One over bytes reads text as UTF-8."""
        return as_bytes(items) if self.compiled.reads_bytes and not items.symbols.numbered else items

    def string_forms(self) -> list[StringForm | None]:
        return [None if self.compiled.reads_bytes else StringForm(self.compiled)]

    def gram(self, problem: Problem) -> Gram:
        problem = problem._replace(items=self.prepared(problem.items))
        with errors_named(self):
            return _NamedGram(planner.gram_of(self.compiled, problem), repr(self))

    def tape(self, problem: Problem, pairs: Pairs) -> Tape:
        from rationalkernels.engines.gradients.by_pairs import tape_by_pairs

        with errors_named(self):
            return tape_by_pairs(self.compiled, problem._replace(items=self.prepared(problem.items)), pairs)

    def with_machine(self, machine: Machine) -> Kernel:
        from rationalkernels.grammar.loading import compiled

        options = (
            {"reverse_complement": True} if self.get_params(deep=False).get("reverse_complement") else {}
        )
        return Grammar(compiled.to_fst(machine), False, (), options)


class Grammar(TransducerKernel):
    """A built-in grammar by its name, a grammar file by its path, or a function or FST in memory, compiled with
    its parameters."""

    _in_memory: InMemory | None = None

    def __init__(
        self, source: Any, is_builtin: bool, arguments: tuple[Any, ...], parameters: Mapping[str, Any]
    ) -> None:
        from rationalkernels.grammar.loading import compiled
        from rationalkernels.grammar.loading.script import Script

        self._source = (
            source if isinstance(source, str) else getattr(source, "__name__", type(source).__name__)
        )
        self._is_builtin = is_builtin
        self._parameters = {name: plain(value) for name, value in parameters.items()}
        with errors_named(self._source):
            if is_fst(source):
                self._load_compiled(partial(compiled.from_given, source), arguments, _FST_OPTIONS)
            elif callable(source):
                self._compile_function(source, arguments)
            elif is_builtin or source.endswith(".py"):
                self._compile_script(Script(builtins()[source] if is_builtin else source), arguments)
            else:
                self._load_compiled(partial(compiled.load, source), arguments, _FILE_OPTIONS)
            if self._parameters.get("reverse_complement", False) not in (True, False):
                raise GrammarError("reverse_complement must be True or False.")
        if not isinstance(source, str):
            self._in_memory = InMemory(source)
            # Kernels are equal if they print alike, so the name must tell two functions apart.
            digest = hashlib.sha256(repr(self.compiled.to_state()).encode()).hexdigest()[:12]
            self._source = f"<{self._source.strip('<>')} {digest}>"

    def _compile_function(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        """A function takes the option `kind`, unless it has a parameter of that name."""
        from rationalkernels.grammar.loading.script import Script

        is_own = "kind" in inspect.signature(function).parameters
        kind = None if is_own else self._parameters.pop("kind", None)
        self._compile_script(Script(function, kind), arguments)
        if kind is not None:
            self._parameters["kind"] = kind

    def _compile_script(self, script: "Script", arguments: tuple[Any, ...]) -> None:
        if script.kind == "each_word":
            raise NotAKernel("is a rewrite, not a kernel. Give it to k.through(...) or k.within_words(...).")
        own = script.signature.parameters
        if clash := own.keys() & SHARED_OPTIONS.keys():
            raise GrammarError(
                f"its parameter {min(clash)!r} has the name of an option of every grammar. Rename it."
            )
        if len(arguments) > len(own) or self._parameters.keys() & list(own)[: len(arguments)]:
            raise GrammarError(f"has too many arguments. Its parameters are: {', '.join(own) or 'none'}.")
        given = dict(zip(own, map(plain, arguments), strict=False)) | self._parameters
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

    def _load_compiled(
        self, load: Callable[..., Machine], arguments: tuple[Any, ...], own: tuple[str, ...]
    ) -> None:
        self._defaults = dict.fromkeys(own) | SHARED_OPTIONS
        for name in [*map(repr, arguments), *self._parameters.keys() - self._defaults.keys()]:
            raise GrammarError(f"is compiled, and has no parameter {name!r}. {suggest(name, self._defaults)}")
        options = {name: value for name, value in self._parameters.items() if name != "reverse_complement"}
        self.compiled = load(**options)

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
            with errors_named(self):
                source = self._in_memory.get() if self._in_memory else self._source
            vars(self).update(vars(Grammar(source, self._is_builtin, (), self._parameters | params)))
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
        if self._source.startswith("<"):
            self._in_memory = InMemory(None)
        return self

    def warn_of_absent_symbols(self, items: Corpus) -> None:
        if items.options.get("tokens") == "chars" and not self.compiled.is_counter:
            words = [name for name in self.compiled.names if len(name) > 1]
            if len(words) > _MANY_WORDS and "tokens" in self._defaults:
                warn(
                    f"{self!r:.80} takes {first_few(words)} for words, which items of characters never hold. "
                    'Give it tokens="chars".'
                )
        absent = [name for name in self.compiled.expected if name not in items.symbols]
        if absent:
            cure = (
                "Give --symbols." if items.symbols.numbered else "Check the spelling, the case and --tokens."
            )
            warn(f"{self!r} names {first_few(absent)}, which no item holds. {cure}")

    def prepared(self, items: Corpus) -> Corpus:
        return both_strands(items) if self._parameters.get("reverse_complement") else super().prepared(items)

    def counts(self, problem: Problem) -> Counts:
        with errors_named(self):
            return planner.counts_of(self.compiled, problem._replace(items=self.prepared(problem.items)))

    def row_counter(self, terms: Iterator[rows.KnownTerm]) -> rows.RowCounter:
        count = rows.of_machine(self.compiled)
        term = next(terms)

        def counted(items: Corpus) -> SparseRows:
            return count(self.prepared(items), term)

        return counted

    def counts_tape(self, problem: Problem) -> CountsTape:
        from rationalkernels.engines.gradients.by_features import counts_tape

        with errors_named(self):
            return counts_tape(self.compiled, problem._replace(items=self.prepared(problem.items)))

    def counter(self) -> Machine | None:
        return self.machine() if self.is_positive_definite else None

    def string_forms(self) -> list[StringForm | None]:
        if self._parameters.get("reverse_complement"):
            return [StringForm(self.compiled, both_strands=True)]
        return super().string_forms()

    def credit_arcs(self, item: Corpus, by_term: list[Contributions]) -> np.ndarray:
        is_mirrored = self._parameters.get("reverse_complement")
        read, origin = traced_strands(compacted(item)) if is_mirrored else as_read(self.compiled, item)
        occurrences = Occurrences(read, self.compiled.facing(read.symbols), by_term[0])
        return passed_back(occurrences.credits(), origin, item)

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


def grammars_in(kernel: Kernel) -> Iterator[Grammar]:
    """Yield the grammars inside a kernel, from left to right."""
    if isinstance(kernel, Grammar):
        yield kernel
    for operand in kernel.operands.values():
        yield from grammars_in(operand)
