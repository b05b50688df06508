"""`Operations`: pynini as one grammar sees it. The real module is never changed.

It differs from pynini in two ways.

Operations that would change a grammar's counts are exact. On log arcs, pynini's `optimize` and `minimize` round
weights, and push them even where the sum diverges, which gives factors of 10¹². Its `rmepsilon`, which `cross`
also calls, drops small terms, and adds up paths of which a tropical grammar takes the cheapest.

In a grammar that takes `sigma`, a Python string is refused where an FST belongs. pynini would compile the string
in `sigma.any - "um"` to bytes, which match nothing.
"""

import builtins
import inspect
import operator
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import pynini

from rationalkernels.automata.fst import from_arrays, to_arrays
from rationalkernels.grammar.ambiguity import is_ambiguous, merges_paths
from rationalkernels.grammar.kit import cdrewrite, refuse_string, string_error
from rationalkernels.grammar.loading.syntax import (
    COMBINING_METHODS,
    INEXACT_METHODS,
    METHOD_HOOK,
    METHODS,
    OPERATOR_HOOK,
    OPERATORS,
    compile_grammar,
)
from rationalkernels.grammar.rules import current_watch
from rationalkernels.grammar.semirings import Semiring
from rationalkernels.grammar.simplify import MAX_STATES, simplified
from rationalkernels.support.errors import warn

_OPERATORS = {
    name: getattr(operator, f"__{name}__") for plain in OPERATORS.values() for name in (plain, "i" + plain)
}
_FST_ARGUMENTS: dict[str, int | None] = {
    **dict.fromkeys(
        ["compose", "concat", "cross", "difference", "intersect", "pdt_compose", "mpdt_compose"], 2
    ),
    **dict.fromkeys(["equal", "equivalent", "isomorphic", "randequivalent"], 2),
    **dict.fromkeys(["escape", "divide", "plus", "power", "times"], 0),
    "leniently_compose": 3,
    "union": None,
}
"""How many of a pynini function's first arguments are FSTs, where that is not one. None means all."""
_FST_KEYWORDS = {"fst", "fst1", "fst2", "ifst", "ifst1", "ifst2", "mu", "nu", "sigma", "sigma_star"}
_STRING_COMPILERS = {
    "accep": (3, "token_type"),
    "string_map": (2, "input_token_type"),
    "string_file": (2, "input_token_type"),
}
"""The functions that can be told how to compile strings, with the position and name of that argument."""
_PYNINI_FUNCTIONS = [name for name, value in vars(pynini).items() if inspect.isroutine(value)]


class Operations:
    """The replacements for one grammar, and the settings under which they work.

    FSTs are simplified in `semiring`. While that is unknown, as at the top of a file, they are left as they are.
    With `refuses_strings`, a Python string in place of an FST is an error.
    """

    def __init__(self) -> None:
        self.semiring: Semiring | None = None
        self.refuses_strings = False

    @contextmanager
    def using(self, semiring: Semiring | None, refuses_strings: bool) -> Iterator[None]:
        """Apply these settings inside a `with` block."""
        before = self.semiring, self.refuses_strings
        self.semiring = semiring
        self.refuses_strings = refuses_strings
        try:
            yield
        finally:
            self.semiring, self.refuses_strings = before

    def for_builtins(self) -> dict[str, Any]:
        """Return the builtins that code from `syntax.compile_grammar` needs."""
        return {
            METHOD_HOOK: self._method,
            OPERATOR_HOOK: self._operate,
            "getattr": self._getattr,
            "eval": partial(_evaluate, "eval"),
            "exec": partial(_evaluate, "exec"),
        }

    def for_pynini(self) -> dict[str, Any]:
        """Return the replacements for the functions of `pynini`, by name."""
        functions = {name: getattr(pynini, name) for name in _PYNINI_FUNCTIONS}
        functions |= {name: partial(self._on_copy, name) for name in INEXACT_METHODS}
        functions["cross"] = self._cross
        functions["compose"] = self._compose
        checked = {name: partial(self._call, name, function) for name, function in functions.items()}
        return checked | {"cdrewrite": cdrewrite, "default_token_type": self._default_token_type}

    def for_operator(self) -> dict[str, Any]:
        """Return the replacements for the functions of Python's `operator` module, by name."""
        functions = {name: partial(self._operate, name) for name in _OPERATORS}
        functions["or_"] = functions.pop("or")
        return functions

    def _check(self, operands: Iterable[object]) -> None:
        """Refuse the strings among these operands, except those that mean the same beside `sigma`."""
        if self.refuses_strings:
            for operand in operands:
                refuse_string(operand)

    def _operate(self, name: str, left: Any, right: Any) -> Any:
        if type(left) is not type(right) and (isinstance(left, pynini.Fst) or isinstance(right, pynini.Fst)):
            self._check((left, right))
        if name in ("matmul", "imatmul") and isinstance(left, pynini.Fst):
            return self._compose(left, right)
        return _OPERATORS[name](left, right)

    def _compose(self, fst1: Any, fst2: Any, *arguments: Any, **options: Any) -> pynini.Fst:
        """Compose, and note it for the check of rules.

        A composition has up to the product of its operands' states, so large ones are simplified first.
        """
        if not (isinstance(fst1, pynini.Fst) and isinstance(fst2, pynini.Fst)):
            return pynini.compose(fst1, fst2, *arguments, **options)
        operands = [fst1, fst2]
        if fst1.num_states() * fst2.num_states() > MAX_STATES:
            operands = [self._simplify(each.copy()) if _has_log_arcs(each) else each for each in operands]
        result = pynini.compose(*operands, *arguments, **options)
        current_watch().note_composition(fst1, fst2, result)
        return result

    def _call(self, name: str, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
        """Call a function or method of pynini after checking the arguments that must be FSTs."""
        if (
            name == "string_file"
        ):  # OpenFst opens it, so Python would not tell the guard of a command's outputs.
            sys.audit("open", arguments[0] if arguments else options.get("filename"), "r", os.O_RDONLY)
        if name in _STRING_COMPILERS:
            position, keyword = _STRING_COMPILERS[name]
            token_type = arguments[position] if len(arguments) > position else options.get(keyword)
            if token_type is None and name == "accep":
                self._check(arguments[:1] or [options.get("astring")])
            elif token_type is None and self.refuses_strings:
                raise string_error(f"an entry of pynini.{name}")
        else:
            self._check(arguments[: _FST_ARGUMENTS.get(name, 1)])
            self._check(options[keyword] for keyword in options.keys() & _FST_KEYWORDS)
        return function(*arguments, **options)

    def _getattr(self, owner: Any, name: str, *default: Any) -> Any:
        if name in METHODS and hasattr(owner, name):
            return self._method(owner, name)
        return getattr(owner, name, *default)

    def _method(self, owner: Any, name: str) -> Any:
        """Return what `owner.name` means in a grammar."""
        if owner is pynini.Fst:
            return lambda fst, *arguments, **options: self._method(fst, name)(*arguments, **options)
        method = getattr(owner, name)
        if not isinstance(owner, pynini.Fst):
            return method
        if name in COMBINING_METHODS:
            return partial(self._call, name, method)
        if _has_log_arcs(owner):
            return partial(self._simplify, owner)
        adds_paths = self.semiring is not None and not self.semiring.tropical
        if name == "optimize" and adds_paths and is_ambiguous(to_arrays(owner)):
            warn(
                "optimize() on standard arcs merges paths with the same labels, which would each have counted. "
                "Drop it to count them all, or write unweighted(fst) to count them once."
            )
        return method

    def _on_copy(self, name: str, fst: Any, *arguments: Any, **options: Any) -> pynini.Fst:
        if isinstance(fst, pynini.Fst):
            return self._method(fst.copy(), name)(*arguments, **options)
        return getattr(pynini, name)(fst, *arguments, **options)

    def _simplify(self, fst: pynini.Fst, *_: Any, **__: Any) -> pynini.Fst:
        """Simplify in place, as the methods that this replaces do. Their tolerances are ignored."""
        if self.semiring is not None:
            inputs, outputs = (
                table and table.copy() for table in (fst.input_symbols(), fst.output_symbols())
            )
            small = from_arrays(simplified(to_arrays(fst), self.semiring.tropical), fst.arc_type())
            fst.delete_states().set_input_symbols(None).set_output_symbols(None).union(small)
            fst.set_input_symbols(inputs).set_output_symbols(outputs)
        return fst

    def _cross(self, fst1: Any, fst2: Any) -> pynini.Fst:
        """Keeps a side's equal paths apart. Added up, they would look like a weight to `cdrewrite`."""
        for model in (side for side in (fst1, fst2) if _has_log_arcs(side) and merges_paths(to_arrays(side))):
            empty = pynini.accep("", arc_type=model.arc_type())
            reading = pynini.arcmap(empty + fst1, map_type="output_epsilon")
            return reading + pynini.arcmap(empty + fst2, map_type="input_epsilon")
        sides = [self._simplify(side.copy()) if _has_log_arcs(side) else side for side in (fst1, fst2)]
        return pynini.cross(*sides)

    @contextmanager
    def _default_token_type(self, token_type: Any) -> Iterator[None]:
        """A grammar that says how strings are to be compiled may use them."""
        with pynini.default_token_type(token_type), self.using(self.semiring, refuses_strings=False):
            yield


def _evaluate(mode: str, source: Any, globals: Any = None, locals: Any = None, **options: Any) -> Any:
    """A grammar's `eval` or `exec`, which compiles text as the grammar itself was compiled."""
    caller = sys._getframe(1)  # noqa: SLF001 (a documented function)
    if globals is None:
        globals = caller.f_globals
        locals = caller.f_locals if locals is None else locals
    globals.setdefault("__builtins__", caller.f_builtins)
    # Code that is given other builtins cannot reach the hooks.
    if isinstance(source, str | bytes) and globals["__builtins__"] is caller.f_builtins:
        source = compile_grammar(source.strip() if mode == "eval" else source, "<string>", mode)
    return getattr(builtins, mode)(source, globals, locals, **options)


def _has_log_arcs(value: object) -> bool:
    return isinstance(value, pynini.Fst) and value.arc_type() != "standard"
