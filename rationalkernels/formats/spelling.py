"""`spell_out`: lattices of words as lattices of characters, for `tokens="chars"`."""

from dataclasses import replace

import numpy as np

from rationalkernels.automata.building import Arcs, build, to_arcs
from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.graphs import offsets, owners, spans
from rationalkernels.formats.naming import symbols_of


def spell_out(corpus: Corpus) -> Corpus:
    """Each path as the characters of its words, with a space between two words, and the same weight.

    Every state has two copies, before and after the first word, so that no path begins with a space.
    """
    names = corpus.symbols.names[1:]
    if corpus.symbols.numbered or all(len(name) == 1 for name in names):
        return corpus
    symbols, letters = symbols_of([None, *(letter for name in names for letter in " " + name)])
    first_letter = offsets([1, *(len(name) + 1 for name in names)])
    old = to_arcs(corpus.graphs)
    # Arc 2a leaves the copy before the first word and arc 2a + 1 the other; likewise for states.
    item = np.repeat(owners(old.first_arc), 2)
    label = np.repeat(old.label, 2)
    is_later = np.arange(len(label)) % 2 == 1
    is_word = label != 0
    begin = first_letter[label] + (is_word & ~is_later)
    lengths = first_letter[label + 1] - begin
    first = offsets(lengths)
    first_arc = first[2 * old.first_arc]
    # Each letter leads to a new state, but the last of a word, which leads to the old arc's target.
    states = 2 * np.diff(old.first_state)
    target = np.arange(first[-1]) + np.repeat((states - first_arc[:-1])[item], lengths)
    source = target - 1
    cost = np.zeros(first[-1])
    source[first[:-1]] = 2 * np.repeat(old.source, 2) + is_later
    cost[first[:-1]] = np.repeat(old.cost, 2)
    target[first[1:] - 1] = 2 * np.repeat(old.target, 2) + (is_later | is_word)
    first_state = offsets(states + np.diff(first_arc))
    final = np.full(first_state[-1], np.inf)
    final[spans(first_state[:-1], states)] = np.repeat(old.final, 2)
    arcs = Arcs(
        first_state, first_arc, old.start, source, target, letters[spans(begin, lengths)], cost, final
    )
    return replace(corpus, graphs=build(arcs), symbols=symbols)
