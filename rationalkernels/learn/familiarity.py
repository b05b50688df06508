"""`are_known`: which items have a feature that the model knows.

The scores of any other item are the bias, which says only what was frequent in training. Its margin may be wide,
above all with two classes, and means nothing. The test asks the scorer alone, so it holds for every kernel and for
the models of every release.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rationalkernels.automata.corpus import Corpus, compacted
from rationalkernels.automata.graphs import arc_counts
from rationalkernels.automata.symbols import EPSILON, Symbols
from rationalkernels.support.errors import RationalKernelsError

_ROUNDING = 1e-9
_LEAST_EVIDENCE = 0.1
"""How far the spelling of unseen words must move a score, where training items score about ±1."""
_PRIVATE_USE = range(0xF0000, 0x10FFFE)


def are_known(
    items: Corpus,
    scores: np.ndarray,
    bias: np.ndarray,
    trained: Symbols,
    score: Callable[[Corpus], np.ndarray],
) -> np.ndarray:
    """Whether each item's `scores`, which `score` gave, rest on anything that training saw.

    A kernel may look inside words or rewrite them, and almost any gibberish shares a few letters with some word. So an
    item with none of the `trained` symbols is scored again under meaningless names, and must lose something by that.
    """
    is_known = np.abs(scores - bias).max(axis=1) > _ROUNDING
    if items.fields:
        return is_known
    doubtful = np.flatnonzero(is_known & ~_has_symbol_of(items, trained))
    if len(doubtful):
        try:
            evidence = np.abs(scores[doubtful] - score(_renamed(items[doubtful]))).max(axis=1)
        except RationalKernelsError:  # The kernel has a closed alphabet, so it knows the items' symbols.
            return is_known
        is_known[doubtful] = evidence >= _LEAST_EVIDENCE
    return is_known


def _has_symbol_of(items: Corpus, trained: Symbols) -> np.ndarray:
    labels = items.graphs.label
    used = np.flatnonzero(np.bincount(labels))
    is_trained = np.zeros(len(items.symbols), bool)
    is_trained[used] = [items.symbols[label] in trained for label in used.tolist()]
    owners = np.repeat(np.arange(len(items)), arc_counts(items.graphs))
    return np.bincount(owners[is_trained[labels]], minlength=len(items)) > 0


def _renamed(items: Corpus) -> Corpus:
    """The items with names of private-use characters for their symbols."""
    items = compacted(items)
    places = (divmod(label, len(_PRIVATE_USE)) for label in range(1, len(items.symbols)))
    names = [EPSILON, *(chr(_PRIVATE_USE[place]) * (laps + 1) for laps, place in places)]
    return replace(items, symbols=Symbols(names, items.symbols.numbered))
