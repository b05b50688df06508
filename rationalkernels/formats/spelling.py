"""`spell_out`: lattices of words as lattices of characters, for `tokens="chars"`.

`spell_labels` replaces each symbol by any sequence of others.
"""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from rationalkernels.automata.building import Arcs, build, to_arcs
from rationalkernels.automata.corpus import Corpus, rebuilt
from rationalkernels.automata.graphs import Graphs, arc_counts, are_chains, chains, offsets, owners, spans
from rationalkernels.formats.naming import rename_labels, symbols_of


def spell_out(corpus: Corpus) -> Corpus:
    """Each path as the characters of its words, with a space between two words, and the same weight.

    Lattices whose symbols are all single characters stay as they are.
    Every state has two copies, before and after the first word, so that no path begins with a space.
    """
    names = corpus.symbols.names[1:]
    are_texts = corpus.options.get("tokens") == "words" and are_strings(corpus.graphs)
    if corpus.symbols.numbered or (not are_texts and all(len(name) == 1 for name in names)):
        return corpus
    symbols, letters = symbols_of([None, *(letter for name in names for letter in " " + name)])
    first_letter = offsets([1, *(len(name) + 1 for name in names)])
    old = to_arcs(corpus.graphs)
    # Arc 2a leaves the copy before the first word and arc 2a + 1 the other; likewise for states.
    label = np.repeat(old.label, 2)
    is_later = np.arange(len(label)) % 2 == 1
    is_word = label != 0
    doubled = Arcs(
        first_state=2 * old.first_state,
        first_arc=2 * old.first_arc,
        start=old.start,
        source=2 * np.repeat(old.source, 2) + is_later,
        target=2 * np.repeat(old.target, 2) + (is_later | is_word),
        label=label,
        cost=np.repeat(old.cost, 2),
        final=np.repeat(old.final, 2),
    )
    begin = first_letter[label] + (is_word & ~is_later)
    lengths = first_letter[label + 1] - begin
    copies = lengths[::2] + lengths[1::2]
    return rebuilt(
        corpus, partial(_as_chains, doubled, lengths), letters[spans(begin, lengths)], copies, symbols
    )


def spell_labels(corpus: Corpus, spellings: Sequence[Sequence[str]]) -> Corpus:
    """The corpus with the symbols `spellings[i]`, which may be none, in place of its label i + 1."""
    graphs = corpus.graphs
    if are_strings(graphs):
        symbols, letters = symbols_of(letter for spelling in spellings for letter in spelling)
        first = offsets([0, *map(len, spellings)])
        sizes = np.diff(first)[graphs.label]
        lengths = np.diff(offsets(sizes)[offsets(arc_counts(graphs))])
        label = letters[spans(first[graphs.label], sizes)]
        return rebuilt(corpus, partial(chains, lengths=lengths), label, sizes, symbols)
    on_arcs: list[Sequence[str | None]] = [each or [None] for each in [[], *spellings]]
    if all(len(each) == 1 for each in on_arcs):
        return rename_labels(corpus, [each[0] for each in on_arcs[1:]])
    symbols, letters = symbols_of(letter for spelling in on_arcs for letter in spelling)
    first = offsets(list(map(len, on_arcs)))
    sizes = np.diff(first)[graphs.label]
    label = letters[spans(first[graphs.label], sizes)]
    return rebuilt(corpus, partial(_as_chains, to_arcs(graphs), sizes), label, sizes, symbols)


def are_strings(graphs: Graphs) -> bool:
    """Whether each item is one path of weight 1."""
    return are_chains(graphs) and not graphs.cost.any() and not graphs.final[graphs.final < np.inf].any()


def symbols_along(paths: Corpus) -> list[list[str]]:
    """The symbols of items that have one path each, or none."""
    graphs = paths.graphs
    names = paths.symbols.names
    labels = graphs.label.tolist()
    first = graphs.first_arc[graphs.first_state].tolist()
    return [[names[label] for label in labels[begin:end] if label] for begin, end in pairwise(first)]


def _as_chains(old: Arcs, lengths: np.ndarray, label: np.ndarray) -> Graphs:
    """Replaces arc a by a chain with the next `lengths[a]` of the labels. The first of them has its cost."""
    first = offsets(lengths)
    first_arc = first[old.first_arc]
    # Each letter leads to a new state, but the last of a word, which leads to the old arc's target.
    states = np.diff(old.first_state)
    target = np.arange(first[-1]) + np.repeat((states - first_arc[:-1])[owners(old.first_arc)], lengths)
    source = target - 1
    cost = np.zeros(first[-1])
    source[first[:-1]] = old.source
    cost[first[:-1]] = old.cost
    target[first[1:] - 1] = old.target
    first_state = offsets(states + np.diff(first_arc))
    final = np.full(first_state[-1], np.inf)
    final[spans(first_state[:-1], states)] = old.final
    return build(Arcs(first_state, first_arc, old.start, source, target, label, cost, final))
