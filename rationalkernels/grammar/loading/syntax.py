"""Compiles a grammar's source so that its operators and FST methods can be intercepted.

`pynini.Fst` is an immutable type, so its methods and operators cannot be replaced. `compile_grammar` rewrites
their uses into calls of two hooks instead, which the module must find among its builtins::

    fst.optimize    becomes    METHOD_HOOK(fst, "optimize")
    a - b           becomes    OPERATOR_HOOK("sub", a, b)
    a -= b          becomes    a = OPERATOR_HOOK("isub", a, b)
"""

import ast
import copy
from functools import lru_cache
from types import CodeType

METHOD_HOOK = "__rk_method__"
OPERATOR_HOOK = "__rk_operator__"
OPERATORS = {ast.Add: "add", ast.Sub: "sub", ast.BitOr: "or", ast.MatMult: "matmul"}
"""The operators with which pynini turns a string into an FST, by the names of their special methods."""
INEXACT_METHODS = ("optimize", "minimize", "rmepsilon")
COMBINING_METHODS = (
    "concat",
    "union",
    *(f"__{variant}{name}__" for name in OPERATORS.values() for variant in ("", "r", "i")),
)
METHODS = frozenset(INEXACT_METHODS + COMBINING_METHODS)


@lru_cache(maxsize=64)
def compile_grammar(source: str | bytes, path: str, mode: str = "exec") -> CodeType:
    """Compile source as `compile` does, with the hooks in place. Tracebacks show the lines of `path`."""
    tree = _AddHooks().visit(ast.parse(source, path, mode))
    return compile(ast.fix_missing_locations(tree), path, mode, dont_inherit=True)


def _call(hook: str, place: ast.AST, *arguments: ast.expr) -> ast.expr:
    return ast.copy_location(ast.Call(ast.Name(hook, ast.Load()), list(arguments), []), place)


def _is_number_or_none(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and not isinstance(node.value, str)


class _AddHooks(ast.NodeTransformer):
    def visit_MatchValue(self, node: ast.MatchValue) -> ast.AST:
        return node  # A `case` pattern cannot hold a call.

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        self.generic_visit(node)
        if node.attr not in METHODS or not isinstance(node.ctx, ast.Load):
            return node
        return _call(METHOD_HOOK, node, node.value, ast.Constant(node.attr))

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if type(node.op) not in OPERATORS or _is_number_or_none(node.left) or _is_number_or_none(node.right):
            return node
        return _call(OPERATOR_HOOK, node, ast.Constant(OPERATORS[type(node.op)]), node.left, node.right)

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.AST | list[ast.stmt]:
        self.generic_visit(node)
        target = node.target
        has_slice = any(isinstance(part, ast.Slice) for part in ast.walk(target))
        if type(node.op) not in OPERATORS or _is_number_or_none(node.value) or has_slice:
            return node
        statements: list[ast.stmt] = []

        def evaluated_once(name: str, value: ast.expr) -> ast.expr:
            statements.append(ast.Assign([ast.Name(name, ast.Store())], value))
            return ast.Name(name, ast.Load())

        if not isinstance(target, ast.Name):
            target.value = evaluated_once("__rk_owner__", target.value)
        if isinstance(target, ast.Subscript):
            target.slice = evaluated_once("__rk_key__", target.slice)
        current = copy.copy(target)
        current.ctx = ast.Load()
        result = _call(OPERATOR_HOOK, node, ast.Constant("i" + OPERATORS[type(node.op)]), current, node.value)
        statements.append(ast.Assign([target], result))
        return [ast.copy_location(statement, node) for statement in statements]
