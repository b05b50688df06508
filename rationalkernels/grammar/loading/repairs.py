"""`repaired`: while a grammar runs, the operations of pynini that would change its counts are exact ones.

On log arcs `optimize` and `minimize` round weights, and push them even where the sum diverges, which gives
factors of 10¹². `rmepsilon`, also inside `cross`, drops small terms and adds paths of which a tropical grammar
takes the least. The functions are replaced in the module. The methods belong to an immutable type, so
`compile_grammar` redirects them in the source.
"""

import ast
import builtins
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

import numpy as np
import pynini

from rationalkernels.automata.fst import from_arrays, to_arrays
from rationalkernels.grammar import kit
from rationalkernels.grammar.semirings import Semiring
from rationalkernels.grammar.simplify import simplified
from rationalkernels.support.errors import DivergenceError, warn

_METHODS = ("optimize", "minimize", "rmepsilon")
_semiring: ContextVar[Semiring | None] = ContextVar("semiring", default=None)
_pynini_cross = pynini.cross


def _has_log_arcs(value: object) -> bool:
    return isinstance(value, pynini.Fst) and value.arc_type() != "standard"


def _simplify(fst: pynini.Fst, *_: Any, **__: Any) -> pynini.Fst:
    """In place. At the top of a file the semiring is not yet known, and the FST stays as it is."""
    if (semiring := _semiring.get()) is not None:
        tables = [table and table.copy() for table in (fst.input_symbols(), fst.output_symbols())]
        small = from_arrays(simplified(to_arrays(fst), semiring.tropical), fst.arc_type())
        fst.delete_states().set_input_symbols(None).set_output_symbols(None).union(small)
        fst.set_input_symbols(tables[0]).set_output_symbols(tables[1])
    return fst


def _is_ambiguous(fst: pynini.Fst) -> bool:
    """Whether two paths have the same labels: they then add up, or run side by side in its square."""
    arcs = to_arrays(fst)
    arcs = arcs._replace(cost=np.zeros(len(arcs.cost)), final=np.where(arcs.final < np.inf, 0, np.inf))
    try:
        arcs = simplified(arcs, tropical=False)
    except DivergenceError:
        return True
    if (arcs.cost < 0).any() or (arcs.final < 0).any():
        return True
    pair = 1 + np.unique(arcs.ilabel.astype(np.int64) << 32 | arcs.olabel, return_inverse=True)[1]
    encoded = from_arrays(arcs._replace(ilabel=pair, olabel=pair)).arcsort()
    return bool(pynini.compose(encoded, encoded).num_states() > len(arcs.final))


def _method(owner: Any, name: str) -> Any:
    """Stands for `owner.name` in a grammar's source."""
    if _has_log_arcs(owner):
        return partial(_simplify, owner)
    semiring = _semiring.get()
    adds_paths = semiring is not None and not semiring.tropical
    if name == "optimize" and adds_paths and isinstance(owner, pynini.Fst) and _is_ambiguous(owner):
        warn(
            "optimize() on standard arcs merges paths with the same labels, which would each have counted. "
            "Drop it to count them all, or write unweighted(fst) to count them once."
        )
    return getattr(owner, name)


def _function(name: str) -> Callable[..., pynini.Fst]:
    original = getattr(pynini, name)

    def on_a_copy(fst: Any, *arguments: Any, **options: Any) -> pynini.Fst:
        if isinstance(fst, pynini.Fst):
            return _method(fst.copy(), name)(*arguments, **options)
        return original(fst, *arguments, **options)

    return on_a_copy


def _cross(fst1: Any, fst2: Any) -> pynini.Fst:
    return _pynini_cross(*(_simplify(side.copy()) if _has_log_arcs(side) else side for side in (fst1, fst2)))


_FUNCTIONS = {"cdrewrite": kit.cdrewrite, "cross": _cross, **{name: _function(name) for name in _METHODS}}
BUILTINS = vars(builtins) | {"__rk_method__": _method}
"""The `__builtins__` of a module that `compile_grammar` has compiled."""


@contextmanager
def repaired(semiring: Semiring | None) -> Iterator[None]:
    originals, token = {name: getattr(pynini, name) for name in _FUNCTIONS}, _semiring.set(semiring)
    vars(pynini).update(_FUNCTIONS)
    try:
        yield
    finally:
        vars(pynini).update(originals)
        _semiring.reset(token)


class _Redirection(ast.NodeTransformer):
    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        self.generic_visit(node)
        if node.attr not in _METHODS or not isinstance(node.ctx, ast.Load):
            return node
        call = ast.Call(ast.Name("__rk_method__", ast.Load()), [node.value, ast.Constant(node.attr)], [])
        return ast.fix_missing_locations(ast.copy_location(call, node))


def compile_grammar(source: bytes, path: str) -> types.CodeType:
    return compile(_Redirection().visit(ast.parse(source, path)), path, "exec", dont_inherit=True)
