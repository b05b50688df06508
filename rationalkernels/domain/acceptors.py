"""`soft_model`: a `LanguageModel` from a grammar, which is a weighted acceptor of words or of letters."""

import math
from collections import defaultdict

import numpy as np

from rationalkernels.automata.graphs import Graphs, owners
from rationalkernels.automata.symbols import Symbols
from rationalkernels.domain.language import UNKNOWN, LanguageModel, from_arcs
from rationalkernels.support.errors import DivergenceError, GrammarError, LimitError

STRAY_COST = 5.0
"""Of a word that the grammar does not have in its place."""
STOP_COST = 10.0
"""Of ending where the grammar does not."""
_LARGEST_COST = 200
_MOST_ARCS = 2_000_000
_MOST_SQUARINGS = 24

_Leaving = dict[int, list[tuple[str, int, float]]]
"""For each state, the symbol, the target and the weight of each of its arcs."""


def soft_model(graph: Graphs, symbols: Symbols, letters: bool, name: str) -> tuple[LanguageModel, list[str]]:
    """Return a model that accepts every string, and the words of its tokens from 1 on.

    A path of the grammar keeps its weight. At `STRAY_COST`, an unknown word may stand between the grammar's words,
    or in place of one. With `letters`, the symbols are joined into words at their spaces.
    """
    if symbols.numbered:
        raise GrammarError(f"{name}: has bare integers for labels. Store its symbol table with it.")
    if not graph.label.any():
        raise GrammarError(f"{name}: accepts no word. Give a grammar of the sentences that people say.")
    largest = np.abs(np.concatenate([graph.cost, graph.final[graph.final < np.inf]])).max()
    if largest > _LARGEST_COST:
        raise GrammarError(
            f"{name}: has a cost of size {largest:g}. Scale its costs to within ±{_LARGEST_COST}."
        )
    leaving, final = _without_epsilons(graph, symbols, name)
    if letters:
        leaving, final = _joined_letters(leaving, final, name)
    states = {state: number for number, state in enumerate(leaving)}
    tokens: dict[str, int] = {}
    arcs = []
    for state, source in states.items():
        for word, target, weight in leaving[state]:
            arcs.append((source, tokens.setdefault(word, len(tokens) + 1), states[target], -math.log(weight)))
        targets = {source, *(states[target] for _, target, _ in leaving[state])}
        arcs += [(source, UNKNOWN, target, STRAY_COST) for target in sorted(targets)]
    return from_arcs(
        arcs, [-math.log(final[state]) if final[state] else STOP_COST for state in states]
    ), list(tokens)


def _without_epsilons(graph: Graphs, symbols: Symbols, name: str) -> tuple[_Leaving, list[float]]:
    """Multiply by Σ Eᵏ = (I + E)(I + E²)(I + E⁴)…, where E holds the ε-arcs. They may form cycles."""
    from scipy import sparse

    size = len(graph.final)
    source = owners(graph.first_arc)
    weight = np.exp(-graph.cost)
    silent = graph.label == 0
    power = sparse.csr_array((weight[silent], (source[silent], graph.target[silent])), shape=(size, size))
    closure = sparse.eye_array(size, format="csr")
    for _ in range(_MOST_SQUARINGS):
        closure = closure + closure @ power
        power = power @ power
    if not power.sum() < 1e-12:
        raise DivergenceError(
            f"{name}: has a cycle of ε-arcs whose weights have no finite sum. Remove the ε-arcs, as rmepsilon does."
        )
    spoken = np.flatnonzero(~silent)
    reach = closure @ sparse.csr_array((weight[spoken], (source[spoken], spoken)), shape=(size, len(weight)))
    leaving: _Leaving = {}
    for state in sorted({0, *graph.target[spoken].tolist()}):
        own = slice(reach.indptr[state], reach.indptr[state + 1])
        arcs = reach.indices[own]
        names = [symbols[label] for label in graph.label[arcs]]
        leaving[state] = list(zip(names, graph.target[arcs].tolist(), reach.data[own].tolist(), strict=True))
    return leaving, (closure @ np.exp(-graph.final)).tolist()


def _joined_letters(leaving: _Leaving, final: list[float], name: str) -> tuple[_Leaving, list[float]]:
    """Make an arc of each word with the spaces before it and one after it. A last word leads to a new final state."""
    end = len(final)
    joined: _Leaving = {}
    stops = [0.0] * end + [1.0]
    waiting = [0]
    steps = 0
    while waiting:
        if (start := waiting.pop()) in joined:
            continue
        words: dict[tuple[str, int], float] = defaultdict(float)
        paths = [("", start, 1.0, 0)]
        while paths:
            word, state, weight, length = paths.pop()
            steps += 1
            if length > len(final) or steps > _MOST_ARCS:
                raise LimitError(
                    f"{name}: spells endlessly many words or spaces, or more than {_MOST_ARCS:,} letters. "
                    "Give it a list of words with single spaces: unknown words pass anyway."
                )
            if word:
                words[word, end] += weight * final[state]
            else:
                stops[start] += weight * final[state]
            for letter, target, step in leaving[state]:
                if word and letter.isspace():
                    words[word, target] += weight * step
                    waiting.append(target)
                else:
                    paths.append((word + letter.strip(), target, weight * step, length + 1))
        joined[start] = [(word, target, weight) for (word, target), weight in words.items() if weight]
    return joined | {end: []}, stops
