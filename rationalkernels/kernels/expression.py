"""`parse`: a Kernel from a KERNEL expression. The syntax is Python's, but nothing is evaluated as Python."""

import ast
import inspect
import operator
import os
import re
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

from rationalkernels.grammar.loading.built_in import NotAKernel, builtins
from rationalkernels.kernels.base import OPERATIONS, Kernel
from rationalkernels.kernels.catalog import load_grammar
from rationalkernels.kernels.grammar import Grammar
from rationalkernels.kernels.literals import value_of
from rationalkernels.kernels.operation import checked_kernel, leaf_names, method_names
from rationalkernels.kernels.rewrite import Rewrite, load_rewrite
from rationalkernels.support.errors import GrammarError, suggest, with_caret

MAX_DEPTH = 100
_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Mult: operator.mul,
    ast.Pow: operator.pow,
}
_STRING_OR_PATH = re.compile(
    r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|(?<![\w./~-])([\w./~-]+\.(?:py|fst|far)\b(?::\w+)?)"""
)


def _for_python(match: re.Match[str]) -> str:
    """Quote a bare path. Inside double quotes, protect the backslash of `\\'`, which belongs to a pattern."""
    if match[1]:
        return f'"{match[1]}"'
    if match[0][0] == "'" or match.string[: match.start()].endswith(("r", "R")):
        return match[0]
    return re.sub(r"\\.", lambda escape: r"\\'" if escape[0] == r"\'" else escape[0], match[0])


def parse(text: str) -> Kernel:
    """Make a kernel from a KERNEL expression, as `repr` writes it and the command line takes it.

    Parameters
    ----------
    text : str
        An expression, or the path of a grammar file. A Python grammar that it names is run.

    Returns
    -------
    Kernel

    Raises
    ------
    RationalKernelsError
        If the expression is invalid. The message points at the place.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> rk.parse("ngram(2) + 0.5 * gappy(n=2).normalized()")
    ngram(n=2) + 0.5 * gappy(n=2).normalized()
    """
    text = text.strip()
    if _is_file(text):
        return checked_kernel(load_grammar(text))
    parser, node = _parsed(text)
    return parser.kernel(node, 0)


def parse_rewrite(text: str) -> Any:
    """What `through` takes, from its argument in a KERNEL expression."""
    text = text.strip()
    if _is_file(text):
        return text
    parser, node = _parsed(text)
    return parser.term(node, 0)


def _is_file(text: str) -> bool:
    return text not in builtins() and os.path.isfile(re.sub(r"(?<=\.far):\w+$", "", text))


def _parsed(text: str) -> tuple["_ExpressionParser", ast.expr]:
    text = _STRING_OR_PATH.sub(_for_python, re.sub(r"[\r\n]", " ", text))
    try:
        with warnings.catch_warnings(action="ignore"):  # Python would warn of a pattern's backslashes.
            tree = ast.parse(text, mode="eval")
    except SyntaxError as error:
        message = f'the kernel cannot be read: {error.msg.split(". ")[0]}. Write it like ngram(n=3) or pattern(". .").'
        raise GrammarError(with_caret(message, text, (error.offset or len(text) + 1) - 1)) from None
    except (ValueError, RecursionError, MemoryError):
        raise GrammarError("the kernel cannot be read: it is too long, or not text.") from None
    parser = _ExpressionParser(text)
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and isinstance(node.value, int) and node.value > sys.float_info.max:
            parser.refuse(node, "this number is too large.")
    return parser, tree.body


class _ExpressionParser:
    """Builds a kernel from the syntax tree of `text`."""

    def __init__(self, text: str) -> None:
        self.text = text

    def refuse(self, node: ast.expr, message: str) -> NoReturn:
        place = len(self.text.encode()[: node.col_offset].decode())
        raise GrammarError(with_caret(message, self.text, place))

    def kernel(self, node: ast.expr, depth: int) -> Kernel:
        value = self.term(node, depth)
        if isinstance(value, Rewrite):
            self.refuse(node, f"this is a rewrite, not a kernel. Write it as in ngram(n=3).through({value}).")
        if not isinstance(value, Kernel):
            self.refuse(node, "expected a kernel, such as ngram(n=3).")
        return value

    def term(self, node: ast.expr, depth: int) -> Any:
        """A kernel, a rewrite or a number."""
        if depth > MAX_DEPTH:
            self.refuse(node, f"the kernel nests more than {MAX_DEPTH} deep, which is the limit.")
        match node:
            case ast.BinOp():
                return self._arithmetic(node, depth)
            case ast.Call(function, arguments, keywords):
                return self._call(function, arguments, keywords, depth)
            case ast.Name() | ast.Constant(str()):
                return self._call(node, [], [], depth)
            case ast.Constant(int() | float()) | ast.UnaryOp(ast.USub(), ast.Constant(int() | float())):
                return self._value(node)
        self.refuse(node, "expected a kernel, such as ngram(n=3) or ngram(n=3).normalized().")

    def _arithmetic(self, node: ast.BinOp, depth: int) -> Kernel:
        left = self.term(node.left, depth + 1)
        right = self.term(node.right, depth + 1)
        is_power = isinstance(node.op, ast.Pow)
        has_kernel = isinstance(left, Kernel) or (isinstance(right, Kernel) and not is_power)
        has_rewrite = isinstance(left, Rewrite) or isinstance(right, Rewrite)
        if type(node.op) not in _OPERATORS or not has_kernel or has_rewrite:
            self.refuse(node, "kernels combine as k + k, k * k, 0.5 * k and (k + 1) ** 2, and no other way.")
        return _OPERATORS[type(node.op)](left, right)

    def _value(self, node: ast.expr) -> Any:
        try:
            return value_of(node)
        except (ValueError, TypeError, RecursionError):
            self.refuse(node, "a parameter is a number, a string in quotes, or a list or table of them.")

    def _call(
        self, function: ast.expr, arguments: list[ast.expr], keywords: list[ast.keyword], depth: int
    ) -> Kernel:
        names = [keyword.arg or "" for keyword in keywords]
        if not all(names) or len(set(names)) < len(names):
            self.refuse(function, "give each parameter once, as NAME=VALUE.")
        match function:
            case ast.Attribute(owner, name):
                return self._method(name, [owner, *arguments], keywords, depth)
            case ast.Name(name) if name in method_names():
                return self._method(name, arguments, keywords, depth)
            case ast.Name(name) if name in leaf_names():
                make = partial(_leaf, name)
            case ast.Name(name) if name in builtins():
                make = partial(_builtin, name)
            case ast.Name("grammar") if arguments and isinstance(path := self._value(arguments[0]), str):
                make = partial(load_grammar, os.path.expanduser(path))
                arguments = arguments[1:]
            case ast.Constant(str(path)):
                make = partial(load_grammar, os.path.expanduser(path))
            case ast.Name(name) if name != "grammar":
                known = [*builtins(), *leaf_names(), *method_names(), "grammar"]
                raise GrammarError(f"there is no kernel {name!r}. {suggest(name, known)}")
            case _:
                self.refuse(function, 'expected a kernel\'s name or a file, as in grammar("my.py", n=2).')
        values = [self._value(keyword.value) for keyword in keywords]
        return make(*map(self._value, arguments), **dict(zip(names, values, strict=True)))

    def _method(
        self, name: str, arguments: list[ast.expr], keywords: list[ast.keyword], depth: int
    ) -> Kernel:
        if name not in method_names():
            raise GrammarError(f"kernels have no operation {name!r}. {suggest(name, method_names())}")
        signature = inspect.signature(getattr(Kernel, name))
        usage = f"Write k.{name}({', '.join(f'{each}=...' for each in list(signature.parameters)[1:])})."
        try:
            nodes = signature.bind(*arguments, **{str(each.arg): each.value for each in keywords}).arguments
        except TypeError as error:
            raise GrammarError(f"{name}: {error}. {usage}") from None
        owner = self.term(nodes.pop("self"), depth + 1)
        if not isinstance(owner, Kernel):
            raise GrammarError(f"{name} needs a kernel. {usage}")
        values = {}
        for key, node in nodes.items():
            is_operand = key == "rewrite" or signature.parameters[key].annotation in (Kernel, "Kernel")
            if key == "rewrite" and isinstance(node, ast.Constant) and isinstance(node.value, str):
                values[key] = os.path.expanduser(
                    node.value
                )  # The operation knows the semiring to load it in.
            else:
                values[key] = self.term(node, depth + 1) if is_operand else self._value(node)
        return getattr(owner, name)(**values)


def _leaf(name: str, /, *arguments: Any, **parameters: Any) -> Kernel:
    try:
        inspect.signature(OPERATIONS[name]).bind(*arguments, **parameters)
    except TypeError as error:
        raise GrammarError(f"{name}: {error}.") from None
    return OPERATIONS[name](*arguments, **parameters)


def _builtin(name: str, /, *arguments: Any, **parameters: Any) -> Any:
    try:
        return Grammar(name, True, arguments, parameters)
    except NotAKernel:
        return load_rewrite(name, True, arguments, parameters)
