"""`learn_grammar`, and the two cases that it shares with the command: `from_pairs` and `from_classes`."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from rationalkernels.automata.corpus import Corpus, concatenate
from rationalkernels.grammar_learning.classes import ClassObjective
from rationalkernels.grammar_learning.fitting import fit, held_out_part
from rationalkernels.grammar_learning.ranking import LEAST_EXAMPLES, PairObjective
from rationalkernels.grammar_learning.result import LearnedGrammar
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.gradients import machines_of
from rationalkernels.learn import inputs
from rationalkernels.learn.inputs import Examples
from rationalkernels.learn.targets import Multiclass
from rationalkernels.support.errors import GrammarError, InputError, RationalKernelsError
from rationalkernels.support.threads import Progress

Matched = tuple[Corpus, Corpus]
"""Queries, and the match of each."""


def learn_grammar(
    kernel: Kernel | str,
    X: Any = None,
    y: Any = None,
    *,
    pairs: Iterable[tuple[Any, Any]] | None = None,
    among: Any = None,
    dev: Any = None,
    tokens: str | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> LearnedGrammar:
    """Learn the weights of a kernel's grammars, from classes or from pairs that should match.

    An arc on any symbol gets a weight for each symbol or pair of symbols in the examples, drawn towards the shared
    weight, which other symbols keep. If that does not help on held-out examples, there is a warning, and the starting
    weights are kept.

    Parameters
    ----------
    kernel : Kernel or str
        A kernel or a KERNEL expression, with the starting weights.
    X : Corpus, list of items or DataFrame, optional
        Items with classes, with which the normalized kernel should align.
    y : list or dict, optional
        The class of each. By default, the labels that came with X.
    pairs : list of (query, match), optional
        In place of X: items such that k(query, match) should be best among all the matches.
    among : Corpus or list of items, optional
        Further items that each match should rank above, such as the list that will be searched.
    dev : list of (query, match), or (X, y), optional
        The held-out examples. By default they are a fifth of the examples, and at most 3,000.
    tokens : {"words", "chars", "mixed"}, optional
        How plain strings are split, by default into words.
    jobs : int, optional
        The number of threads, by default one per core.
    progress : callable, optional
        Called as `progress(done, total)` after each step.

    Returns
    -------
    LearnedGrammar

    Raises
    ------
    RationalKernelsError
        If the kernel has nothing to learn or cannot align most pairs, an item is cyclic, or the examples are too few.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> words = [first + last for first in "bcdfghlmnprt" for last in ("at", "ot")]
    >>> pairs = [(word.replace("o", "0"), word) for word in words]
    >>> learned = rk.learn_grammar(rk.edit_distance(), pairs=pairs, tokens="chars")
    >>> rk.Index(learned.kernel, ["sat", "sot"], tokens="chars").nearest(["s0t"], top=1)[0].tolist()
    [[1]]
    """
    kernel = learnable(inputs.given_kernel(kernel))
    if (pairs is None) == (X is None) or (y if X is None else among) is not None:
        raise RationalKernelsError("give either X with its classes y, or pairs= and perhaps among=.")
    if pairs is not None:
        held = None if dev is None else _matched(dev, tokens)
        others = None if among is None else inputs.given_items(among, tokens)
        return from_pairs(kernel, _matched(pairs, tokens), held, others, jobs, progress)
    examples = inputs.examples(inputs.training_items(X, tokens), y, Multiclass)
    if dev is not None:
        if not (isinstance(dev, tuple) and len(dev) == 2):
            raise InputError("with classes, dev must be a tuple of the held-out items and their classes.")
        dev = inputs.held_out_examples(inputs.training_items(dev[0], tokens), dev[1], examples)
    return from_classes(kernel, examples, dev, jobs, progress)


def learnable(kernel: Kernel) -> Kernel:
    """Return the kernel, or raise GrammarError if it has no weights."""
    machines = machines_of(kernel)
    if not machines:
        raise GrammarError(
            f"{kernel!r} has nothing to learn, because it holds no grammar. Give one that does."
        )
    if any(machine.semiring.name == "boolean" for machine in machines):
        raise GrammarError(
            f"{kernel!r} has nothing to learn in the boolean semiring, which has no weights. Give it another semiring."
        )
    return kernel


def _matched(pairs: Iterable[tuple[Any, Any]], tokens: str | None) -> Matched:
    listed = list(pairs)
    if not listed or not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in listed):
        raise InputError('expected a list of pairs, such as [("teh", "the"), ...].')
    queries, matches = (inputs.given_items(list(side), tokens) for side in zip(*listed, strict=True))
    return queries, matches


def from_pairs(
    kernel: Kernel,
    pairs: Matched,
    dev: Matched | None,
    among: Corpus | None,
    jobs: int | None,
    progress: Progress | None,
) -> LearnedGrammar:
    """Learn so that each query's match ranks first."""
    queries, matches = pairs if dev is None else map(concatenate, zip(pairs, dev, strict=True))
    held = len(queries) - len(pairs[0])
    return fit(kernel, PairObjective(kernel, queries, matches, among, held, jobs), progress)


def from_classes(
    kernel: Kernel, examples: Examples, dev: Examples | None, jobs: int | None, progress: Progress | None
) -> LearnedGrammar:
    """Learn so that the kernel aligns with the classes."""
    count = len(examples.items)
    if count < LEAST_EXAMPLES:
        raise InputError(
            f"{count} items are too few to learn from some and hold others out. Give at least {LEAST_EXAMPLES}."
        )
    kernel.warn_of_absent_symbols(examples.items)
    if dev is None:
        is_held = held_out_part(np.arange(count))
    else:
        examples = inputs.joined(examples, dev)
        is_held = np.arange(len(examples.items)) >= count
    classes = np.unique(list(map(str, examples.labels)), return_inverse=True)[1]
    return fit(kernel, ClassObjective(kernel, examples.items, classes, is_held, jobs), progress)
