"""Strings with one symbol replaced: `alphabet_of` says by which, and `batches_of_mutants` makes them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.graphs import view
from rationalkernels.automata.strands import COMPLEMENT
from rationalkernels.automata.symbols import EPSILON, Symbols, merge
from rationalkernels.engines.importance.windows import BASES

_ARCS_AT_ONCE = 1 << 15


def alphabet_of(names: Sequence[str]) -> tuple[str, ...]:
    """The substitutes for a model that was trained on these symbols: the four bases of DNA or RNA, or else all."""
    if all(name in COMPLEMENT and name.isupper() for name in names):
        return BASES
    return tuple("ACGU") if set(names) <= set("ACGUN") else tuple(sorted(names))


def symbols_of(items: Corpus, item: int) -> list[str]:
    """The symbols on an item's arcs."""
    labels = view(items.graphs, item, item + 1).label
    return list(map(items.symbols.names.__getitem__, labels[labels > 0].tolist()))


def batches_of_mutants(
    items: Corpus, item: int, substitutes: Sequence[str], is_wanted: np.ndarray | bool = True
) -> Iterator[tuple[np.ndarray, np.ndarray, Corpus]]:
    """Yield places of one string, the index of a substitute for each, and those mutants, with the item's fields."""
    symbols, (old, new) = merge([items.symbols, Symbols([EPSILON, *substitutes])], items.symbols.numbered)
    labels = old[view(items.graphs, item, item + 1).label]
    arcs = np.flatnonzero(labels)
    places, columns = np.nonzero((labels[arcs, None] != new[1:]) & is_wanted)
    size = _ARCS_AT_ONCE // (len(labels) + 1) + 1
    for start in range(0, len(places), size):
        batch = places[start : start + size], columns[start : start + size]
        copies = items[np.full(len(batch[0]), item)]
        changed = np.tile(labels, (len(copies), 1))
        changed[np.arange(len(copies)), arcs[batch[0]]] = new[1:][batch[1]]
        yield *batch, replace(copies, graphs=copies.graphs._replace(label=changed.ravel()), symbols=symbols)
