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

from rationalkernels.grammar.loading.script import builtins
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.catalog import load_grammar
from rationalkernels.kernels.literals import value_of
from rationalkernels.kernels.rational import Grammar
from rationalkernels.support.errors import GrammarError, pointing, suggest

METHODS = ("normalized", "damped", "polynomial", "gaussian", "sigmoid", "concat", "star")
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
    """A bare path gets quotes. Within double quotes `\\'` keeps its backslash, which is then a pattern's own."""
    if match[1]:
        return f'"{match[1]}"'
    if match[0][0] == "'" or match.string[: match.start()].endswith(("r", "R")):
        return match[0]
    return re.sub(r"\\.", lambda escape: r"\\'" if escape[0] == r"\'" else escape[0], match[0])


def parse(text: str) -> Kernel:
    """Reads `ngram(n=3, min_n=1) + 0.5 * gappy(n=2).normalized()`, `pattern(". .")` or a grammar file's path."""
    text = text.strip()
    if text not in builtins() and os.path.isfile(re.sub(r"(?<=\.far):\w+$", "", text)):
        return load_grammar(text)
    text = _STRING_OR_PATH.sub(_for_python, re.sub(r"[\r\n]", " ", text))
    try:
        with warnings.catch_warnings(action="ignore"):  # A pattern's backslashes are its own.
            tree = ast.parse(text, mode="eval")
    except SyntaxError as error:
        fault = f'the kernel cannot be read: {error.msg.split(". ")[0]}. Write it like ngram(n=3) or pattern(". .").'
        raise GrammarError(pointing(fault, text, (error.offset or len(text) + 1) - 1)) from None
    except (ValueError, RecursionError, MemoryError):
        raise GrammarError("the kernel cannot be read: it is too long, or not text.") from None
    reader = _Reader(text)
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and isinstance(node.value, int) and node.value > sys.float_info.max:
            reader.refuse(node, "this number is too large.")
    return reader.kernel(tree.body, 0)


class _Reader:
    def __init__(self, text: str) -> None:
        self.text = text

    def refuse(self, node: ast.expr, message: str) -> NoReturn:
        place = len(self.text.encode()[: node.col_offset].decode())
        raise GrammarError(pointing(message, self.text, place))

    def kernel(self, node: ast.expr, depth: int) -> Kernel:
        value = self._term(node, depth)
        if not isinstance(value, Kernel):
            self.refuse(node, "a kernel should stand here, such as ngram(n=3).")
        return value

    def _term(self, node: ast.expr, depth: int) -> Any:
        """A kernel or a number."""
        if depth > MAX_DEPTH:
            self.refuse(node, f"the kernel nests more than {MAX_DEPTH} deep, which is the limit.")
        match node:
            case ast.BinOp(left, sign, right):
                a, b = self._term(left, depth + 1), self._term(right, depth + 1)
                has_kernel = isinstance(a, Kernel) or (
                    isinstance(b, Kernel) and not isinstance(sign, ast.Pow)
                )
                if type(sign) not in _OPERATORS or not has_kernel:
                    self.refuse(
                        node, "kernels combine as k + k, k * k, 0.5 * k and (k + 1) ** 2, and no other way."
                    )
                return _OPERATORS[type(sign)](a, b)
            case ast.Call(function, arguments, keywords):
                return self._call(function, arguments, keywords, depth)
            case ast.Name() | ast.Constant(str()):
                return self._call(node, [], [], depth)
            case ast.Constant(int() | float()) | ast.UnaryOp(ast.USub(), ast.Constant(int() | float())):
                return self._value(node)
        self.refuse(node, "a kernel should stand here, such as ngram(n=3) or ngram(n=3).normalized().")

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
            case ast.Name(name) if name in METHODS:
                return self._method(name, arguments, keywords, depth)
            case ast.Name(name) if name in builtins():
                make: Callable[..., Kernel] = lambda *given, **named: Grammar(name, True, given, named)  # noqa: E731
            case ast.Name("grammar") if arguments and isinstance(path := self._value(arguments[0]), str):
                make, arguments = partial(load_grammar, os.path.expanduser(path)), arguments[1:]
            case ast.Constant(str(path)):
                make = partial(load_grammar, os.path.expanduser(path))
            case ast.Name(name) if name != "grammar":
                raise GrammarError(
                    f"there is no kernel {name!r}. {suggest(name, [*builtins(), *METHODS, 'grammar'])}"
                )
            case _:
                self.refuse(
                    function, 'a kernel\'s name should stand here, or a file, as in grammar("my.py", n=2).'
                )
        values = [self._value(keyword.value) for keyword in keywords]
        return make(*map(self._value, arguments), **dict(zip(names, values, strict=True)))

    def _method(
        self, name: str, arguments: list[ast.expr], keywords: list[ast.keyword], depth: int
    ) -> Kernel:
        if name not in METHODS:
            raise GrammarError(f"kernels have no operation {name!r}. {suggest(name, METHODS)}")
        given = [self._term(argument, depth + 1) for argument in arguments]
        named = {str(keyword.arg): self._term(keyword.value, depth + 1) for keyword in keywords}
        signature = inspect.signature(getattr(Kernel, name))
        usage = f"Write k.{name}({', '.join(f'{each}=...' for each in list(signature.parameters)[1:])})."
        try:
            signature.bind(*given, **named)
        except TypeError as error:
            raise GrammarError(f"{name}: {error}. {usage}") from None
        if not given or not isinstance(given[0], Kernel):
            raise GrammarError(f"{name} needs a kernel. {usage}")
        kernel: Kernel = getattr(given[0], name)(*given[1:], **named)
        return kernel
