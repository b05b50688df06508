"""The pattern language: `pattern_counter` compiles a weighted regular expression through pynini.

A pattern matches anywhere in an item, and what it keeps is the feature. A match counts with the product of
its weights, once for each way in which it matches. docs/grammars.md has the reference.
"""

import math

import lark
import numpy as np
import pynini

from rationalkernels.automata.fst import FstArrays, from_arrays, to_arrays
from rationalkernels.grammar.alphabet import Alphabet, one_step
from rationalkernels.grammar.kit import anywhere, repeat, weighted
from rationalkernels.grammar.pattern_syntax import last_token, parse_pattern, repeats_of, symbol_of
from rationalkernels.support.errors import GrammarError, with_caret

_BEGIN, _END = 1, 2  # Input labels that stand for the anchors until they are checked.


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
    tree = parse_pattern(text)
    counter = anywhere(sigma, _Compiler(sigma, text).visit(tree))
    if any(node.data in ("begin", "end") for node in tree.iter_subtrees()):
        counter = _anchors(sigma) @ counter.arcsort("ilabel")
    return counter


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


class _Compiler(lark.visitors.Interpreter):
    """Each method gives the FST of one kind of node."""

    def __init__(self, sigma: Alphabet, text: str) -> None:
        self.sigma = sigma
        self.text = text

    def _words(self, node: lark.Tree) -> list[str]:
        words = [symbol_of(token) for token in node.children if isinstance(token, lark.Token)]
        self.sigma.expect(words)
        return words

    def keep(self, _: lark.Tree) -> pynini.Fst:
        return self.sigma.any

    def skip(self, node: lark.Tree) -> pynini.Fst:
        return repeat(self.sigma.skip, len(last_token(node)), len(last_token(node)))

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
        return repeat(self.visit(node.children[0]), *repeats_of(node, self.text))

    star = plus = optional = bounded

    def weighted(self, node: lark.Tree) -> pynini.Fst:
        token = last_token(node)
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
        new = last_token(node)
        arcs = arcs._replace(olabel=0 * arcs.olabel)
        if new.type == "SKIP":
            return from_arrays(arcs)
        [label] = to_arrays(self.sigma.one_of([symbol_of(new)])).olabel
        if (arcs.target != arcs.start).all() and arcs.start >= 0 and arcs.final[arcs.start] == np.inf:
            # Every match leaves the start just once, so that arc can write.
            return from_arrays(arcs._replace(olabel=np.where(arcs.source == arcs.start, label, 0)))
        return from_arrays(arcs) + one_step(np.array([0]), np.array([label]))
