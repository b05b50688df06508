"""The pattern language: `pattern_counter` compiles a weighted regular expression through pynini.

A pattern matches anywhere in an item, and what it keeps is the feature. A match counts with the product of
its weights, once for each way in which it matches. docs/grammars.md has the reference.
"""

import math
import re
from functools import cache
from typing import cast

import lark
import numpy as np
import pynini

from rationalkernels.automata.fst import FstArrays, from_arrays, to_arrays
from rationalkernels.grammar.alphabet import Alphabet, one_step
from rationalkernels.grammar.kit import anywhere, repeat, weighted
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
_BEGIN, _END = 1, 2  # Input labels that stand for the anchors until they are checked.
_CLOSERS = {"<": "> after a weight", "{": "} after a count", "'": "closing quote", '"': "closing quote"}


@cache
def _parser() -> lark.Lark:
    return lark.Lark(_SYNTAX, start="choice", parser="lalr", lexer="basic", propagate_positions=True)


def pattern_counter(sigma: Alphabet, text: str) -> pynini.Fst:
    """Compile a pattern to a counter, which a grammar may compose with rules of its own.

    Parameters
    ----------
    sigma : Alphabet
        The grammar's alphabet.
    text : str
        The pattern, such as `. (_<0.5>)* .` for gappy bigrams.

    Returns
    -------
    pynini.Fst
        A transducer that matches anywhere in an item, and writes what the pattern keeps.

    Raises
    ------
    GrammarError
        If the pattern is malformed. The message points at the place.
    LimitError
        If it has more than 500 positions, or is nested more than 50 deep.

    Examples
    --------
    >>> sigma = Alphabet()
    >>> item = sigma("not", "my", "card")
    >>> matches = item @ pattern_counter(sigma, "not _* .")
    >>> len(list(matches.paths("utf8", "utf8").weights()))
    2
    """
    tree = _parse(text)
    _check_limits(tree, text)
    counter = anywhere(sigma, _Compiler(sigma, text).visit(tree))
    if any(node.data in ("begin", "end") for node in tree.iter_subtrees()):
        counter = _anchors(sigma) @ counter.arcsort("ilabel")
    return counter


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


def _token(node: lark.Tree) -> lark.Token:
    """The count, the weight or the symbol with which a node ends."""
    return cast(lark.Token, node.children[-1])


def _bounds(node: lark.Tree, text: str) -> tuple[int, int | None]:
    """Return the least and the most repetitions that a node allows."""
    if node.data != "bounded":
        return {"star": (0, None), "plus": (1, None), "optional": (0, 1)}.get(node.data, (1, 1))
    token = _token(node)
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
        least, most = _bounds(node, text)
        own = len(_token(node)) if node.data == "skip" else 1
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


def _anchors(sigma: Alphabet) -> pynini.Fst:
    """Copies an item, and writes ^ any number of times before its first symbol and $ after its last.

    State 4 is the start, and 0 is for the empty item. State 1 has read nothing yet, 2 is inside the item, and
    3 is at its end. A sequence of anchors and symbols has one path at most, so no match counts twice.
    """
    symbols = to_arrays(sigma.any).ilabel.tolist()
    arcs = [
        (4, 0, 0, 0),
        (4, 0, 0, 1),
        (0, 0, _BEGIN, 0),
        (0, 0, _END, 0),
        (1, 0, _BEGIN, 1),
        (2, 0, _END, 3),
        (3, 0, _END, 3),
    ]
    arcs += [(source, label, label, 2) for source in (1, 2) for label in symbols]
    source, ilabel, olabel, target = np.array(arcs).T
    final = np.array([0, np.inf, 0, 0, np.inf])
    return from_arrays(FstArrays(4, source, ilabel, olabel, np.zeros(len(arcs)), target, final))


def _name(token: lark.Token) -> str:
    """Return the symbol that a token names, without quotes and escapes."""
    return re.sub(r"\\(.)", r"\1", token[1:-1]) if token.type == "QUOTED" else str(token)


class _Compiler(lark.visitors.Interpreter):
    """Each method gives the FST of one kind of node."""

    def __init__(self, sigma: Alphabet, text: str) -> None:
        self.sigma = sigma
        self.text = text

    def _words(self, node: lark.Tree) -> list[str]:
        words = [_name(token) for token in node.children if isinstance(token, lark.Token)]
        self.sigma.expect(words)
        return words

    def keep(self, _: lark.Tree) -> pynini.Fst:
        return self.sigma.any

    def skip(self, node: lark.Tree) -> pynini.Fst:
        return repeat(self.sigma.skip, len(_token(node)), len(_token(node)))

    def one_of(self, node: lark.Tree) -> pynini.Fst:
        return self.sigma.one_of(self._words(node))

    symbol = one_of

    def other_than(self, node: lark.Tree) -> pynini.Fst:
        return self.sigma.other_than(self._words(node))

    def begin(self, node: lark.Tree) -> pynini.Fst:
        return one_step(np.array([_BEGIN if node.data == "begin" else _END]), np.array([0]))

    end = begin

    def choice(self, node: lark.Tree) -> pynini.Fst:
        return pynini.union(*self.visit_children(node))

    def sequence(self, node: lark.Tree) -> pynini.Fst:
        first, *rest = self.visit_children(node)
        for part in rest:
            first.concat(part)
        return first

    def bounded(self, node: lark.Tree) -> pynini.Fst:
        return repeat(self.visit(node.children[0]), *_bounds(node, self.text))

    star = plus = optional = bounded

    def weighted(self, node: lark.Tree) -> pynini.Fst:
        token = _token(node)
        try:
            factor = float(token[1:-1])
        except ValueError:
            factor = math.nan
        if not 0 <= factor < math.inf:
            fault = f"{token} is not a weight. Give a number of 0 or more, as in <0.5>, or quote a symbol: '{token}'."
            raise GrammarError(with_caret(fault, self.text, token.start_pos or 0))
        return weighted(self.visit(node.children[0]), factor)

    def replaced(self, node: lark.Tree) -> pynini.Fst:
        arcs = to_arrays(self.visit(node.children[0]))
        new = _token(node)
        arcs = arcs._replace(olabel=0 * arcs.olabel)
        if new.type == "SKIP":
            return from_arrays(arcs)
        [label] = to_arrays(self.sigma.one_of([_name(new)])).olabel
        if (arcs.target != arcs.start).all() and arcs.start >= 0 and arcs.final[arcs.start] == np.inf:
            # Every match leaves the start just once, so that arc can write.
            return from_arrays(arcs._replace(olabel=np.where(arcs.source == arcs.start, label, 0)))
        return from_arrays(arcs) + one_step(np.array([0]), np.array([label]))
