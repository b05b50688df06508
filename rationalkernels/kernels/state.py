"""A kernel as JSON values, for model files. It holds the compiled transducers, so no grammar is run to load it."""

import ast
from contextlib import suppress
from typing import Any

from rationalkernels.grammar.machine import Machine
from rationalkernels.kernels import algebra, geometry, rational
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.literals import literal, value_of

_OPERATIONS: dict[str, type[Kernel]] = {
    "sum": algebra.Sum,
    "pointwise": algebra.Pointwise,
    "scaled": algebra.Scaled,
    "polynomial": algebra.Polynomial,
    "sigmoid": algebra.Sigmoid,
    "damped": algebra.Damped,
    "normalized": geometry.Normalized,
    "gaussian": geometry.Gaussian,
    "concat": rational.Concat,
    "star": rational.Star,
}


def to_state(kernel: Kernel) -> dict[str, Any]:
    if isinstance(kernel, rational.Grammar):
        return {
            "operation": "grammar",
            "source": kernel._source,
            "builtin": kernel._is_builtin,
            "parameters": {name: literal(value) for name, value in kernel._parameters.items()},
            "defaults": {name: literal(value) for name, value in kernel._defaults.items()},
            "machine": kernel.compiled.to_state(),
        }
    return {
        "operation": next(name for name, kind in _OPERATIONS.items() if type(kernel) is kind),
        "operands": [to_state(operand) for operand in kernel._operands],
        "settings": {name: getattr(kernel, name) for name in kernel._setting_names},
    }


def from_state(state: dict[str, Any]) -> Kernel:
    if state["operation"] != "grammar":
        return _OPERATIONS[state["operation"]](*map(from_state, state["operands"]), **state["settings"])
    grammar = object.__new__(rational.Grammar)
    grammar._source, grammar._is_builtin = str(state["source"]), bool(state["builtin"])
    grammar._parameters, grammar._defaults = (
        {name: _value(text) for name, text in dict(state[part]).items()}
        for part in ("parameters", "defaults")
    )
    grammar.compiled = Machine.from_state(state["machine"])
    return grammar


def _value(text: str) -> Any:
    """A parameter that was some Python object comes back as its description."""
    with suppress(SyntaxError, ValueError, TypeError):
        return value_of(ast.parse(text, mode="eval").body)
    return text
