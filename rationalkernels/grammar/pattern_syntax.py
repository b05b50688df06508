"""`parse_pattern`: the syntax tree of a pattern. `repeats_of`, `symbol_of` and `last_token` read its nodes."""

import re
from functools import cache
from typing import cast

import lark

from rationalkernels.support.errors import GrammarError, LimitError, with_caret

MAX_POSITIONS = 500
"""Symbols, classes and anchors in a pattern, once its repeats are written out."""
MAX_DEPTH = 50

_SYNTAX = r"""
?choice: sequence ("|" sequence)*
?sequence: item+
?item: atom
     | item "*" -> star
     | item "+" -> plus
     | item "?" -> optional
     | item BOUNDS -> bounded
     | item WEIGHT -> weighted
     | item ":" (SYMBOL | QUOTED | SKIP) -> replaced
?atom: "." -> keep
     | SKIP -> skip
     | (SYMBOL | QUOTED) -> symbol
     | "[" (SYMBOL | QUOTED)+ "]" -> one_of
     | "[" "^" (SYMBOL | QUOTED)+ "]" -> other_than
     | "^" -> begin
     | "$" -> end
     | "(" choice ")"
SKIP.2: /_+(?![^\s.|()\[\]{}<>*+?:^$\\"])/
SYMBOL: /[^\s.|()\[\]{}<>*+?:^$\\'"][^\s.|()\[\]{}<>*+?:^$\\"]*/
QUOTED: /'(\\.|[^'\\])+'/ | /"(\\.|[^"\\])+"/
BOUNDS: /\{[^{}]*\}/
WEIGHT: /<[^<>]*>/
%ignore /\s+/
"""
_PHRASE = re.compile(r"[^\W_][\w'-]*(?: [^\W_][\w'-]*)*")
_CLOSERS = {"<": "> after a weight", "{": "} after a count", "'": "closing quote", '"': "closing quote"}


@cache
def _parser() -> lark.Lark:
    return lark.Lark(_SYNTAX, start="choice", parser="lalr", lexer="basic", propagate_positions=True)


def parse_pattern(text: str) -> lark.Tree:
    """The syntax tree. Raises `GrammarError` if the pattern is malformed, and `LimitError` if it is too large."""
    tree = _phrase(text) if _PHRASE.fullmatch(text) else _parse(text)
    _check_limits(tree, text)
    return tree


def _phrase(text: str) -> lark.Tree:
    """The tree of plain words, without the parser, which takes longer to build than most searches take."""
    return lark.Tree("sequence", [lark.Tree("symbol", [lark.Token("SYMBOL", word)]) for word in text.split()])


def _parse(text: str) -> lark.Tree:
    try:
        return _parser().parse(text)
    except lark.UnexpectedCharacters as error:
        cause = f"{error.char} is out of place"
        if error.char in _CLOSERS:
            cause = f"there is no {_CLOSERS[error.char]}"
        place = error.pos_in_stream or 0
    except lark.UnexpectedToken as error:
        if error.token.type == "$END":
            cause = f"the pattern ends where {_missing(error)} should follow"
            place = len(text)
        else:
            cause = f"{error.token} is out of place"
            place = error.token.start_pos or 0
    raise GrammarError(with_caret(f"{cause}. To match a sign itself, quote it: '*'.", text, place))


def _missing(error: lark.UnexpectedToken) -> str:
    """Say what a pattern that ends too early lacks."""
    if "RPAR" in error.accepts:
        return ")"
    if "RSQB" in error.expected and "DOT" not in error.expected:
        return "]"
    return "a symbol"


def last_token(node: lark.Tree) -> lark.Token:
    """The count, the weight or the symbol with which a node ends."""
    return cast(lark.Token, node.children[-1])


def repeats_of(node: lark.Tree, text: str) -> tuple[int, int | None]:
    """Return the least and the most repetitions that a node allows."""
    if node.data != "bounded":
        return {"star": (0, None), "plus": (1, None), "optional": (0, 1)}.get(node.data, (1, 1))
    token = last_token(node)
    if match := re.fullmatch(r"\{([0-9]{0,99})(,?)([0-9]{0,99})\}", "".join(token.split())):
        low, comma, high = match.groups()
        least = int(low or 0)
        most = None if comma else least
        if high:
            most = int(high)
        if (low or high) and (most is None or least <= most):
            return least, most
    raise GrammarError(
        with_caret(f"{token} is not a count. Write {{3}}, {{2,4}} or {{2,}}.", text, token.start_pos or 0)
    )


def _check_limits(tree: lark.Tree, text: str) -> None:
    """Measures the pattern, without recursion, before anything is built."""
    sizes: dict[int, tuple[int, int]] = {}
    for node in tree.iter_subtrees():
        parts = [sizes[id(child)] for child in node.children if isinstance(child, lark.Tree)]
        least, most = repeats_of(node, text)
        own = len(last_token(node)) if node.data == "skip" else 1
        size = max(own, sum(size for size, _ in parts)) * max(1, least, most or 0)
        depth = 1 + max((depth for _, depth in parts), default=0)
        sizes[id(node)] = size, depth
        place = getattr(node.meta, "start_pos", 0)
        if size > MAX_POSITIONS:
            fault = f"written out, this has {size:,} positions, and the limit is {MAX_POSITIONS}."
            raise LimitError(with_caret(f"{fault} Use * or + for long runs.", text, place))
        if depth > MAX_DEPTH:
            fault = f"this nests more than {MAX_DEPTH} deep, which is the limit. Flatten it."
            raise LimitError(with_caret(fault, text, place))


def symbol_of(token: lark.Token) -> str:
    """Return the symbol that a token names, without quotes and escapes."""
    return re.sub(r"\\(.)", r"\1", token[1:-1]) if token.type == "QUOTED" else str(token)
