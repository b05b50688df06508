"""Parameter values as KERNEL expressions write them: `literal` writes one; `value_of` and `parsed_literal` read it."""

import ast
import json
import math
import os
from collections.abc import KeysView, Mapping
from typing import Any

import numpy as np


def literal(value: Any) -> str:
    """Write a value as Python text. Strings get double quotes, and a set becomes a sorted list."""
    if isinstance(value, np.generic | np.ndarray):
        return literal(value.tolist())
    if isinstance(value, os.PathLike):
        return literal(os.fspath(value))
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{literal(key)}: {literal(each)}" for key, each in value.items()) + "}"
    if isinstance(value, tuple):
        comma = "," if len(value) == 1 else ""
        return f"({', '.join(map(literal, value))}{comma})"
    if isinstance(value, set | frozenset):
        return f"[{', '.join(sorted(map(literal, value)))}]"
    if isinstance(value, list | KeysView | range):
        return f"[{', '.join(map(literal, value))}]"
    return repr(value)


def plain(value: Any) -> Any:
    """Convert a NumPy number, as a grid search gives it, or a path to a value that an expression can hold."""
    if isinstance(value, np.generic):
        return value.item()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


class _Constants(ast.NodeTransformer):
    def visit_Name(self, node: ast.Name) -> ast.AST:
        known = {"inf": math.inf, "true": True, "false": False, "none": None}
        return ast.Constant(known[node.id]) if node.id in known else node


def value_of(node: ast.expr) -> Any:
    """Read a number, a string, or a list or dict of them. Anything else raises ValueError or TypeError."""
    return ast.literal_eval(_Constants().visit(node))


def parsed_literal(text: str) -> Any:
    """Read back what `literal` wrote. The description of an arbitrary Python object stays text."""
    try:
        return value_of(ast.parse(text, mode="eval").body)
    except (SyntaxError, ValueError, TypeError):
        return text
