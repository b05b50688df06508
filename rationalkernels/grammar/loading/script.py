"""Grammars written in Python. Such a grammar is code, and loading it runs it.

`Script` takes a file, or a function in memory, and compiles it to a Machine. The file defines `counter(sigma, ...)` or
`transducer(sigma, ...)`, which returns a `pynini.Fst`, and may set SEMIRING and PSI. A rewrite of single words
defines `each_word(...)` instead. `builtins` lists the built-in grammars, which are loaded like any other file.
"""

# ruff: noqa: E402

import inspect
import os
import threading
import types
import typing
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from rationalkernels.automata.graphs import unique
from rationalkernels.support.packages import require_pynini

require_pynini()

import pynini

from rationalkernels.automata.fst import to_arrays
from rationalkernels.grammar.alphabet import OFFSET, Alphabet
from rationalkernels.grammar.kit import require
from rationalkernels.grammar.loading.built_in import NotAKernel as NotAKernel
from rationalkernels.grammar.loading.built_in import builtin_folder
from rationalkernels.grammar.loading.built_in import builtins as builtins
from rationalkernels.grammar.loading.compiled import from_fst
from rationalkernels.grammar.loading.faults import located
from rationalkernels.grammar.loading.functions import adopt, plain_function
from rationalkernels.grammar.loading.imports import Importer
from rationalkernels.grammar.machine import FIRST_NAMED, KINDS, Machine
from rationalkernels.grammar.rules import Watch, watching
from rationalkernels.grammar.semirings import Semiring
from rationalkernels.grammar.words import WORD_REWRITES, WordRewrite
from rationalkernels.support.errors import GrammarError, RationalKernelsError, require_choice, suggest, warn

_one_at_a_time = threading.RLock()  # A grammar's own code need not be thread-safe.
_MAX_RUNS = 100
_TYPES: dict[Any, tuple[Any, str]] = {
    int: (Integral, "a whole number"),
    float: (Real, "a number"),
    str: (str, "a string"),
    bool: ((bool, np.bool_), "True or False"),
    type(None): (type(None), "None"),
}


def _check_type(name: str, value: object, hint: Any) -> None:
    """Refuse a value that its annotation rules out. Only the types in `_TYPES` and their unions are checked."""
    choices = typing.get_args(hint) if isinstance(hint, types.UnionType) else (hint,)
    if not all(choice in _TYPES for choice in choices):
        return
    fits = any(isinstance(value, _TYPES[choice][0]) for choice in choices)
    if not fits or (isinstance(value, bool) and bool not in choices):
        wanted = " or ".join(_TYPES[choice][1] for choice in choices)
        raise GrammarError(f"{name} must be {wanted}, not {value!r}.")


class Script:
    """A grammar file whose top level has been run, or a function in memory.

    A file must define exactly one of `counter`, `transducer` and `each_word`, and that name is its `kind`. A
    function in memory is a counter, unless `kind` or its own name is `transducer`. `name` serves in messages, `doc`
    is the docstring, and `signature` leaves out `sigma`.
    """

    _takes_sigma = False

    def __init__(self, source: str | Path | Callable[..., Any], kind: str | None = None) -> None:
        if callable(source):
            self._take_function(source, kind)
        else:
            self._run_file(source)
        parameters = list(inspect.signature(self._function).parameters.values())
        self._takes_sigma = bool(parameters) and parameters[0].name == "sigma"
        self.signature: inspect.Signature = inspect.Signature(
            parameters[1:] if self._takes_sigma else parameters
        )

    def _take_function(self, function: Callable[..., Any], kind: str | None) -> None:
        plain = plain_function(function)
        self.path = plain.__code__.co_filename
        self.name = plain.__name__
        self.kind = kind or (plain.__name__ if plain.__name__ in KINDS else "counter")
        require_choice("kind", self.kind, KINDS)
        self.doc = inspect.getdoc(function) or ""
        self._importer = Importer(None)
        self._variables = plain.__globals__
        with self._running(None):
            self._function = adopt(function, self._importer)

    def _run_file(self, path: str | Path) -> None:
        self.path = os.path.abspath(path)
        self.name = Path(path).stem
        try:
            source = Path(path).read_bytes()
        except OSError as error:
            raise GrammarError(f"cannot be read: {error.strerror}. Check the path.") from error
        self._importer = Importer(os.path.dirname(self.path))
        with self._running(None):
            module = self._importer.run_file(self.path, source)
        kinds = [kind for kind in (*KINDS, "each_word") if callable(getattr(module, kind, None))]
        if len(kinds) != 1:
            raise GrammarError(
                "must define one function, either counter(sigma, ...) or transducer(sigma, ...), "
                "or each_word(...) for a rewrite of single words."
            )
        self.kind = kinds[0]
        self.doc = inspect.getdoc(module) or ""
        self._variables = vars(module)
        self._function = getattr(module, self.kind)

    @contextmanager
    def _running(self, semiring: Semiring | None) -> Iterator[None]:
        """Run the grammar's code in a `with` block, and report an error with the grammar's own line."""
        folder = os.path.dirname(self.path)
        with _one_at_a_time, self._importer.running(semiring, refuses_strings=self._takes_sigma):
            try:
                yield
            except (Exception, SystemExit) as error:
                if isinstance(error, RationalKernelsError) and Path(folder) == builtin_folder().absolute():
                    raise  # The line of a built-in would only distract from the parameter.
                raise located(error, self.path, self._takes_sigma) from error

    def check(self, parameters: Mapping[str, Any]) -> None:
        """Raise GrammarError for an unknown or missing parameter, or a value of the wrong type."""
        known = self.signature.parameters
        if not any(each.kind is each.VAR_KEYWORD for each in known.values()):
            for name in parameters.keys() - known.keys():
                raise GrammarError(f"has no parameter {name!r}. {suggest(name, known)}")
        try:
            self.signature.bind(**parameters)
        except TypeError as error:
            raise GrammarError(f"{error}.") from None
        for name in parameters.keys() & known.keys():
            _check_type(name, parameters[name], known[name].annotation)

    def word_rewrite(self, parameters: Mapping[str, Any]) -> WordRewrite:
        """Call the grammar's `each_word` with `parameters`, and return its result."""
        self.check(parameters)
        require(
            not self._takes_sigma, "each_word() builds no FST, so it takes no sigma. Drop that parameter."
        )
        with self._running(Semiring()):
            result = self._function(**parameters)
        wanted = "a WordTable, NearestWords or Letters"
        require(
            type(result) in WORD_REWRITES, f"each_word() returned {type(result).__name__}. Return {wanted}."
        )
        return result

    def compile(
        self, parameters: Mapping[str, Any], semiring: str | None = None, psi: str | None = None
    ) -> Machine:
        """Return what `machine` returns, with a warning if it matches nothing."""
        machine = self.machine(parameters, semiring, psi)
        if not np.isfinite(machine.arcs.final).any():
            warn(f"{self.name}: the grammar matches nothing, whatever the item. Check what it composes.")
        return machine

    def machine(self, parameters: Mapping[str, Any], semiring: str | None, psi: str | None) -> Machine:
        """Call the grammar's function with `parameters`, and return the simplified result.

        `semiring` and `psi` override the file's SEMIRING and PSI, unless they are None.
        """
        self.check(parameters)
        own_psi = self._variables.get("PSI") if semiring is None else None
        chosen = Semiring.called(semiring or self._variables.get("SEMIRING", "probability"), psi or own_psi)
        sigma, fst, watch = self._run_until_complete(parameters, chosen)
        if self.kind == "counter" and not chosen.tropical and (found := watch.multiplying_input()):
            self._warn_of_multiplying(*found, sigma, fst)
        arcs = to_arrays(fst)
        labels = np.concatenate([arcs.ilabel, arcs.olabel])
        if not self._takes_sigma or (labels.any() and labels.max() < OFFSET):
            return from_fst(fst, self.kind, chosen, generated=dict(pynini.generated_symbols()))
        if stray := [label for label in unique(labels).tolist() if 0 < label < OFFSET]:
            raise GrammarError(
                f"holds the label {stray[0]}, which is not a symbol of sigma. "
                'Write sigma("word") for a symbol, and "[BOS]" or "[EOS]" only in the context of a rule.'
            )
        arcs = arcs._replace(
            ilabel=np.maximum(arcs.ilabel - OFFSET, 0), olabel=np.maximum(arcs.olabel - OFFSET, 0)
        )
        usage = sigma.usage()
        is_counter = self.kind == "counter"
        return Machine.compiled(
            arcs, usage.names, is_counter, chosen, alphabet=usage.declared, expected=usage.expected
        )

    def _warn_of_multiplying(
        self, labels: list[int], factor: float, sigma: Alphabet, fst: pynini.Fst
    ) -> None:
        names = dict(enumerate(sigma.usage().names, OFFSET + FIRST_NAMED)) | dict(fst.input_symbols() or ())
        if names or max(labels) > OFFSET:
            text = " ".join(names.get(label, "WORD") for label in labels)
        else:
            text = "".join(map(chr, labels))
        warn(
            f"{self.name}: a rule rewrites {text!r} in several ways, whose weights sum to {factor:.6g}, so each "
            "such place multiplies all of an item's counts. Write best_rewrite(rule) to keep one way, "
            "shared_rewrites(rule) to share the weight, or all_rewrites(rule) if this is meant."
        )

    def _run_until_complete(
        self, parameters: Mapping[str, Any], semiring: Semiring
    ) -> tuple[Alphabet, pynini.Fst, Watch]:
        """Run the function until `sigma.any` includes every name that it uses.

        An error in an earlier run is ignored, since a missing name may have caused it.
        """
        sigma = Alphabet(semiring=semiring)
        for _ in range(_MAX_RUNS):
            try:
                with watching() as watch:
                    fst = self._run(sigma, parameters, semiring)
            except GrammarError:
                if sigma.usage().is_complete:
                    raise
            else:
                if sigma.usage().is_complete:
                    return sigma, fst, watch
            sigma = Alphabet(sigma.usage().names, semiring)
        raise GrammarError("names other symbols each time that it runs. Name the same ones.")

    def _run(self, sigma: Alphabet, parameters: Mapping[str, Any], semiring: Semiring) -> pynini.Fst:
        arguments = [sigma] if self._takes_sigma else []
        with self._running(semiring):
            fst = self._function(*arguments, **parameters)
        require(
            isinstance(fst, pynini.Fst), f"{self.kind}() returned {type(fst).__name__}. Return a pynini.Fst."
        )
        return fst
