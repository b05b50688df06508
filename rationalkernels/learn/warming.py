"""`example_item`: something for a model to score before its first real item, so that all its code is loaded."""

import numpy as np

from rationalkernels.automata.corpus import Corpus, from_vectors
from rationalkernels.automata.graphs import chains
from rationalkernels.automata.symbols import EPSILON, Symbols
from rationalkernels.learn.scorers import BySupport
from rationalkernels.learn.storage import FittedModel

_KEYS = ("example",)


def example_item(fitted: FittedModel) -> Corpus:
    """A support item, or else a string of one training symbol, whose fields are empty strings and zeros."""
    if isinstance(fitted.scorer, BySupport):
        return fitted.scorer.support[:1]
    empty = Corpus(_KEYS, chains(np.zeros(0), [0]), Symbols([EPSILON]))
    fields = {
        name: empty if kind.width is None else from_vectors(_KEYS, np.zeros((1, kind.width)))
        for name, kind in (fitted.fields or {}).items()
    }
    labels = np.arange(1, len(fitted.symbols))[:1]
    return Corpus(_KEYS, chains(labels, [len(labels)]), fitted.symbols, fields=fields)
