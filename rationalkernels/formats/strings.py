"""Strings and token lists as items of one path each: `from_strings` and `from_tokens`."""

import itertools
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from rationalkernels.automata.graphs import Graphs, chains
from rationalkernels.automata.symbols import EPSILON, Symbols
from rationalkernels.formats.naming import distinct, symbols_of
from rationalkernels.support.text import composed

_SHORT = 300


def from_strings(texts: Sequence[str], tokens: str) -> tuple[Graphs, Symbols]:
    """One path per text, split into "chars" or else at white space, and the symbols on those paths."""
    if tokens != "chars":
        return from_tokens([text.split() for text in texts])
    joined = "".join(texts)
    if not unicodedata.is_normalized("NFC", joined):
        texts = [composed(text) for text in texts]
        joined = "".join(texts)
    points, label = distinct(np.frombuffer(joined.encode("utf-32-le", "surrogatepass"), "<u4"))
    return chains(label + 1, list(map(len, texts))), Symbols([EPSILON, *map(chr, points.tolist())])


def from_tokens(lists: Sequence[Sequence[Any]]) -> tuple[Graphs, Symbols]:
    """Tokens are strings, or integers that stand for their digits. Anything else raises TypeError."""
    seen: dict[Any, int] = defaultdict(itertools.count().__next__)
    lengths = list(map(len, lists))
    index = np.fromiter(map(seen.__getitem__, itertools.chain.from_iterable(lists)), np.int32, sum(lengths))
    if not all(map(is_token, seen)):
        raise TypeError
    symbols, relabeling = symbols_of(composed(str(token)) for token in seen)
    return chains(relabeling[index], lengths), symbols


def sorted_chains(lists: Sequence[Sequence[str]]) -> tuple[Graphs, Symbols]:
    """One path per list of symbols, and their table as `compacted` would make it."""
    tokens = lists[0] if len(lists) == 1 else list(itertools.chain.from_iterable(lists))
    symbols = Symbols([EPSILON, *sorted(set(tokens))])
    labels = dict(zip(symbols.names, itertools.count()))
    label = np.array([labels[token] for token in tokens], np.int32)
    if len(lists) == 1 and len(label) <= _SHORT:
        first_state, first_arc, _, *others = _chain_of(len(label))
        graphs = Graphs(first_state, first_arc, label, *others)
    else:
        graphs = chains(label, list(map(len, lists)))
    symbols.note_compact_for(graphs.label)
    return graphs, symbols


@cache
def _chain_of(length: int) -> Graphs:
    """Strings of one length differ only in their labels, so they share the other arrays."""
    return chains(np.zeros(length), [length])


def is_token(token: object) -> bool:
    """Whether this is a string or an integer."""
    return isinstance(token, str | int | np.integer) and not isinstance(token, bool)
