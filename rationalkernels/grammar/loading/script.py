"""`Script`: a grammar written in Python. It is code, and runs as such.

The file defines `counter(sigma, ...)` or `transducer(sigma, ...)`, which returns a `pynini.Fst`, and may set
SEMIRING and PSI. The built-in grammars are such files, and come through here like any other.
"""

import inspect
import os
import sys
import threading
import types
import typing
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pynini
import pywrapfst

from rationalkernels.automata.fst import to_arrays
from rationalkernels.grammar.alphabet import OFFSET, Alphabet
from rationalkernels.grammar.kit import BOUNDARIES, require
from rationalkernels.grammar.loading.compiled import from_fst
from rationalkernels.grammar.loading.faults import located
from rationalkernels.grammar.loading.repairs import BUILTINS, compile_grammar, repaired
from rationalkernels.grammar.loading.siblings import importing_from
from rationalkernels.grammar.machine import KINDS, Machine
from rationalkernels.grammar.semirings import Semiring
from rationalkernels.support.errors import GrammarError, RationalKernelsError, suggest, warn

_running = threading.RLock()
_MAX_RUNS = 100
_TYPES: dict[Any, tuple[Any, str]] = {
    int: (Integral, "a whole number"),
    float: (Real, "a number"),
    str: (str, "a string"),
    bool: ((bool, np.bool_), "True or False"),
    type(None): (type(None), "None"),
}


def builtin_folder() -> Path:
    """Inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[2]
    return package / "grammars" if (package / "grammars").is_dir() else package.parent / "grammars"


def builtins() -> dict[str, Path]:
    return {path.stem: path for path in sorted(builtin_folder().glob("*.py"))}


class Script:
    _takes_sigma = False

    def __init__(self, path: str | Path) -> None:
        self.path = os.path.abspath(path)
        try:
            source = Path(path).read_bytes()
        except OSError as error:
            raise GrammarError(f"cannot be read: {error.strerror}. Check the path.") from error
        module = types.ModuleType(f"rationalkernels_grammar_{Path(path).stem}")
        vars(module).update(__file__=self.path, __builtins__=BUILTINS)
        sys.modules[module.__name__] = module  # Dataclasses and type hints look their module up.
        with self._running(None):
            exec(compile_grammar(source, self.path), vars(module))
        kinds = [kind for kind in KINDS if callable(getattr(module, kind, None))]
        if len(kinds) != 1:
            raise GrammarError(
                "must define one function, either counter(sigma, ...) or transducer(sigma, ...)."
            )
        self.kind = kinds[0]
        self.doc = inspect.getdoc(module) or ""
        self._module, self._function = module, getattr(module, self.kind)
        parameters = list(inspect.signature(self._function).parameters.values())
        self._takes_sigma = bool(parameters) and parameters[0].name == "sigma"
        self.signature = inspect.Signature(parameters[self._takes_sigma :])

    @contextmanager
    def _running(self, semiring: Semiring | None) -> Iterator[None]:
        """Reports a fault with the grammar's own line."""
        folder = os.path.dirname(self.path)
        with _running, repaired(semiring), importing_from(folder):
            try:
                yield
            except (Exception, SystemExit) as error:
                if isinstance(error, RationalKernelsError) and Path(folder) == builtin_folder().absolute():
                    raise  # The line of a built-in would only distract from the parameter.
                raise located(error, self.path, self._takes_sigma) from error

    def check(self, parameters: Mapping[str, Any]) -> None:
        """Refuses unknown and missing parameters, and values that a simple annotation rules out."""
        known = self.signature.parameters
        if not any(each.kind is each.VAR_KEYWORD for each in known.values()):
            for name in parameters.keys() - known.keys():
                raise GrammarError(f"has no parameter {name!r}. {suggest(name, known)}")
        try:
            self.signature.bind(**parameters)
        except TypeError as error:
            raise GrammarError(f"{error}.") from None
        for name in parameters.keys() & known.keys():
            value, hint = parameters[name], known[name].annotation
            choices = typing.get_args(hint) if isinstance(hint, types.UnionType) else (hint,)
            if all(choice in _TYPES for choice in choices):
                fits = any(isinstance(value, _TYPES[choice][0]) for choice in choices)
                if not fits or (isinstance(value, bool) and bool not in choices):
                    wanted = " or ".join(_TYPES[choice][1] for choice in choices)
                    raise GrammarError(f"{name} must be {wanted}, not {value!r}.")

    def compile(
        self, parameters: Mapping[str, Any], semiring: str | None = None, psi: str | None = None
    ) -> Machine:
        machine = self.machine(parameters, semiring, psi)
        if not np.isfinite(machine.arcs.final).any():
            warn(
                f"{Path(self.path).stem}: the grammar matches nothing, whatever the item. Check what it composes."
            )
        return machine

    def machine(self, parameters: Mapping[str, Any], semiring: str | None, psi: str | None) -> Machine:
        self.check(parameters)
        own_psi = getattr(self._module, "PSI", None) if semiring is None else None
        chosen = Semiring.called(semiring or getattr(self._module, "SEMIRING", "probability"), psi or own_psi)
        sigma, fst = self._settled(parameters, chosen)
        arcs = to_arrays(fst)
        labels = np.concatenate([arcs.ilabel, arcs.olabel])
        if not self._takes_sigma or (labels.any() and labels.max() < OFFSET):
            return from_fst(fst, self.kind, chosen, generated=dict(pynini.generated_symbols()))
        if stray := [label for label in np.unique(labels).tolist() if 0 < label < OFFSET]:
            raise GrammarError(
                f"holds the label {stray[0]}, which is no symbol of sigma. "
                'Write sigma("word") for a symbol, and "[BOS]" or "[EOS]" only in the context of a rule.'
            )
        arcs = arcs._replace(
            ilabel=np.maximum(arcs.ilabel - OFFSET, 0), olabel=np.maximum(arcs.olabel - OFFSET, 0)
        )
        names, expected = tuple(sigma._labels), tuple(sigma._expected)
        return Machine.compiled(
            arcs, names, self.kind == "counter", chosen, alphabet=sigma._declared, expected=expected
        )

    def _settled(self, parameters: Mapping[str, Any], semiring: Semiring) -> tuple[Alphabet, pynini.Fst]:
        """Runs the grammar until `sigma.any` has held all of its names from the start. Before that, even a
        fault may only be due to a missing name."""
        sigma = Alphabet()
        for _ in range(_MAX_RUNS):
            try:
                fst = self._run(sigma, parameters, semiring)
            except GrammarError:
                if sigma._is_settled():
                    raise
            else:
                if sigma._is_settled():
                    return sigma, fst
            sigma = Alphabet(sigma._labels)
        raise GrammarError("names other symbols each time that it runs. Name the same ones.")

    def _run(self, sigma: Alphabet, parameters: Mapping[str, Any], semiring: Semiring) -> pynini.Fst:
        # pynini would turn the string in `sigma.any - "um"` into bytes, which match nothing. With a table that
        # has no word, it refuses instead.
        no_words = pywrapfst.SymbolTable()
        for name, label in {"<eps>": 0, **BOUNDARIES}.items():
            no_words.add_symbol(name, label)
        with (
            self._running(semiring),
            pynini.default_token_type(no_words) if self._takes_sigma else nullcontext(),
        ):
            fst = self._function(*[sigma][: self._takes_sigma], **parameters)
        require(
            isinstance(fst, pynini.Fst), f"{self.kind}() returned {type(fst).__name__}. Return a pynini.Fst."
        )
        return fst
