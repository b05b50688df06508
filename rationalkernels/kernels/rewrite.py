"""`Rewrite`: what `through` and `within_words` apply to items. `spelling`, `lexicon` and `vectors` make one.

A rewrite is either a compiled transducer, or the word-by-word rewrite that a grammar's `each_word` returns. Both
are plain data, and both give a transducer over the symbols of a corpus.
"""

import copy
import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.fst import FstArrays
from rationalkernels.automata.symbols import EPSILON, Symbols
from rationalkernels.automata.utf8 import as_bytes
from rationalkernels.engines import rewriting
from rationalkernels.engines.gram import EngineOptions
from rationalkernels.engines.planner import check_alphabet
from rationalkernels.grammar import words
from rationalkernels.grammar.cheapest import best_for, telling_cost
from rationalkernels.grammar.loading.built_in import builtins
from rationalkernels.grammar.machine import ANOTHER, OTHER, Machine
from rationalkernels.kernels.grammar import Grammar, errors_named
from rationalkernels.kernels.literals import literal, plain
from rationalkernels.support.errors import GrammarError, warn
from rationalkernels.support.files import PathLike


class Rewrite:
    """A weighted relation from the items' strings to other strings. Its `repr` is its KERNEL expression.

    `grammar` is what a Machine was compiled from, so that it can be compiled in another semiring.
    """

    is_best = False
    """Whether each string gets only its cheapest rewrite, at weight 1. `taking_best` sets it."""

    def __init__(
        self, expression: str, definition: Machine | words.WordRewrite, grammar: Grammar | None = None
    ) -> None:
        self.expression = expression
        self.definition = definition
        self._grammar = grammar
        if isinstance(definition, Machine):
            arcs = definition.arcs
            if (np.isin(arcs.olabel, (OTHER, ANOTHER)) & (arcs.olabel != arcs.ilabel)).any():
                raise GrammarError(
                    f"{expression} writes a symbol that it neither copies nor names, so an item would have "
                    "infinitely many rewritings. List the symbols with sigma.declare(...)."
                )

    def __repr__(self) -> str:
        return self.expression

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Rewrite) and (self.is_best, self.digest) == (other.is_best, other.digest)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __deepcopy__(self, memo: object) -> "Rewrite":
        return self  # It never changes, and may be large.

    @property
    def is_spelling(self) -> bool:
        """Whether it turns each word into its characters."""
        return isinstance(self.definition, words.Letters)

    def in_semiring(self, tropical: bool) -> "Rewrite":
        """This rewrite for a kernel that takes the best of its paths if `tropical`, and otherwise their sum.

        Compiling merges the paths that have the same labels, so a transducer serves only one of the two.
        """
        if not isinstance(self.definition, Machine) or self.definition.semiring.tropical == tropical:
            return self
        name = "tropical" if tropical else "probability"
        if self._grammar is None:
            raise GrammarError(f"{self} was saved for another semiring than the {name} one. Load it again.")
        compiled = copy.copy(self._grammar).set_params(semiring=name, psi=None).compiled
        return Rewrite(self.expression, compiled, self._grammar)

    def taking_best(self, is_best: bool) -> "Rewrite":
        """The same rewrite, with each string's cheapest path alone if `is_best`, and otherwise with all."""
        result = copy.copy(self.in_semiring(tropical=True) if is_best else self)
        result.is_best = is_best
        return result

    def warn_of_priorities(self, is_summed: bool) -> None:
        """Warn if its costs seem to rank its rewrites. `is_summed` says that the kernel adds up their weights."""
        if isinstance(self.definition, Machine) and (cost := telling_cost(self.definition.arcs, is_summed)):
            effect = "all rewrites are added up, each weighted by exp(−cost)"
            warn(
                f"{self} has costs that look like priorities, such as {cost:.4g}, but "
                f"{effect if is_summed else 'they are added to the costs of the kernel'}. Give best=True for each "
                "string's cheapest rewrite at weight 1, or best=False if this is meant."
            )

    def applied(self, items: Corpus, options: EngineOptions, is_one_word: bool = False) -> Corpus:
        """Each item composed with the rewrite. `is_one_word` says that each of its paths is a single word.

        Raises InputError if an item has a symbol outside the rewrite's alphabet.
        """
        items = self.prepared(items)
        return rewriting.rewritten(items, *self.transducer(items, is_one_word), options)

    def prepared(self, items: Corpus) -> Corpus:
        """The items as the rewrite reads them. A transducer over bytes reads text as UTF-8."""
        is_over_bytes = isinstance(self.definition, Machine) and self.definition.reads_bytes
        return as_bytes(items) if is_over_bytes and not items.symbols.numbered else items

    def transducer(self, items: Corpus, is_one_word: bool = False) -> tuple[FstArrays, Symbols]:
        """The rewrite over the labels of these `prepared` items, and the table of what it writes."""
        if not isinstance(self.definition, Machine):
            return self.definition.transducer(items.symbols, is_one_word, self.is_best)
        machine = self.definition.facing(items.symbols)
        if machine.alphabet is not None:
            check_alphabet(machine, items)
        labels = dict(items.symbols.labels)
        named = np.array([labels.setdefault(name, len(labels) + 1) for name in machine.names], int)
        own_labels = machine.labels_of(items.symbols)
        unnamed = np.flatnonzero(own_labels == OTHER)
        if self.is_best:
            with errors_named(self):
                machine = replace(machine, arcs=best_for(machine.arcs, items, own_labels))
        is_numbered = items.symbols.numbered and all(name.isdecimal() for name in labels)
        return machine.spelt_out(named, unnamed, unnamed), Symbols([EPSILON, *labels], is_numbered)

    def warn_if_unfit(self, items: Corpus) -> None:
        """Warn if the rewrite does not seem to be meant for these items."""
        if not isinstance(self.definition, Machine):
            self.definition.warn_if_unfit(items.symbols)
        elif self._grammar is not None:
            self._grammar.warn_of_absent_symbols(items)

    def to_state(self) -> dict[str, Any]:
        """The rewrite as JSON values, with its whole table."""
        kind = "machine" if isinstance(self.definition, Machine) else self.definition.kind
        return {"expression": self.expression, "kind": kind, "definition": self.definition.to_state()}

    @staticmethod
    def from_state(state: dict[str, Any]) -> "Rewrite":
        """Rebuild a rewrite from what `to_state` gave, without its files."""
        if state["kind"] == "machine":
            return Rewrite(str(state["expression"]), Machine.from_state(state["definition"]))
        return Rewrite(str(state["expression"]), words.from_state(state["kind"], state["definition"]))

    @cached_property
    def digest(self) -> str:
        """A hash of the definition, whatever its files are called."""
        return hashlib.sha256(json.dumps(self.definition.to_state()).encode()).hexdigest()


def load_rewrite(
    source: str, is_builtin: bool, arguments: tuple[Any, ...], parameters: Mapping[str, Any]
) -> Rewrite:
    """Run a grammar that defines `each_word`: a built-in by its name, or a file by its path."""
    from rationalkernels.grammar.loading.script import Script

    with errors_named(source):
        script = Script(builtins()[source] if is_builtin else source)
        names = list(script.signature.parameters)
        if len(arguments) > len(names) or parameters.keys() & names[: len(arguments)]:
            raise GrammarError(f"has too many arguments. Its parameters are: {', '.join(names) or 'none'}.")
        given = dict(zip(names, arguments, strict=False)) | dict(parameters)
        given = {name: plain(value) for name, value in given.items()}
        definition = script.word_rewrite(given)
    texts = [f"{name}={literal(value)}" for name, value in given.items()]
    if not is_builtin:
        return Rewrite(f"grammar({', '.join([literal(source), *texts])})", definition)
    if names and list(given)[:1] == names[:1]:  # A built-in's file is written without its parameter's name.
        texts[0] = literal(given[names[0]])
    return Rewrite(f"{source}({', '.join(texts)})", definition)


def spelling() -> Rewrite:
    """Make the rewrite in which each word becomes its characters.

    With `through`, a space stands between two words. With `within_words`, one stands before and after each.

    Returns
    -------
    Rewrite

    Examples
    --------
    >>> import rationalkernels as rk
    >>> rk.ngram(n=3).within_words(rk.spelling())(["card"], ["cart"]).tolist()
    [[2.0]]
    """
    return load_rewrite("spelling", True, (), {})


def lexicon(path: PathLike, stress: bool = True) -> Rewrite:
    """Make the rewrite in which each word becomes its phones.

    A word's pronunciations share its weight: equally, or in proportion to the file's probabilities. A word that
    is not listed stays as it is. Case is ignored if the lexicon is all capitals.

    Parameters
    ----------
    path : str or path
        CMUdict, or Kaldi's lexicon.txt or lexiconp.txt.
    stress : bool, default=True
        Whether a phone keeps a final 0, 1 or 2, with which CMUdict marks stress.

    Returns
    -------
    Rewrite

    Examples
    --------
    >>> import rationalkernels as rk
    >>> rk.ngram(n=1).through(rk.lexicon("examples/calls/lexicon.txt"))(["card"], ["cart"]).tolist()
    [[3.0]]
    """
    return load_rewrite("lexicon", True, (path,), {} if stress is True else {"stress": stress})


def vectors(path: PathLike, neighbours: int = 10) -> Rewrite:
    """Make the rewrite in which each word becomes itself or one of its nearest words.

    They share the word's weight in proportion to their cosines with it. A word with no vector stays as it is.

    Parameters
    ----------
    path : str or path
        Word vectors: word2vec's, fastText's or GloVe's text, or an .npz.
    neighbours : int, default=10
        How many other words a word may become. Those at a cosine of 0 or less are left out.

    Returns
    -------
    Rewrite

    Examples
    --------
    >>> import rationalkernels as rk
    >>> from pathlib import Path
    >>> _ = Path("vectors.txt").write_text("card 1 0\\nvisa 1 0\\npin 0 1\\n")
    >>> rk.ngram(n=1).through(rk.vectors("vectors.txt"))(["card"], ["visa", "pin"]).tolist()
    [[0.5, 0.0]]
    """
    return load_rewrite("vectors", True, (path,), {"neighbours": neighbours})
