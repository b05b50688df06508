"""`rescored`: items composed with a domain, as word lattices. It prepares the search, and tidies what it finds."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from rationalkernels.automata import weights
from rationalkernels.automata.building import Arcs, build, to_arcs
from rationalkernels.automata.corpus import Corpus, compacted, factored, place
from rationalkernels.automata.distance import to_final, totals
from rationalkernels.automata.epsilon import without_epsilons
from rationalkernels.automata.graphs import Graphs, join, offsets, owners, view
from rationalkernels.automata.symbols import EPSILON, Symbols
from rationalkernels.domain import lexicon, search
from rationalkernels.domain.language import LanguageModel
from rationalkernels.domain.lexicon import Phrase
from rationalkernels.domain.options import DomainOptions
from rationalkernels.domain.unknown import clear_words, single_symbols
from rationalkernels.support.errors import InputError, LimitError, size_text
from rationalkernels.support.memory import free_memory

_FIRST_ROOM = 1 << 18
_RANDOM_LETTER = 2.3
"""The cost of a letter in a word of which nothing is known but the language."""


class Rescored(NamedTuple):
    """What `Domain.apply` gives. Each array has a number from 0 to 1 for each item."""

    corpus: Corpus
    """Acyclic word lattices whose paths sum to 1. An item with no path stays so."""
    fit: np.ndarray
    """The probability that the item is speech of the domain, and not of the background, at even odds before."""
    dropped: np.ndarray
    """The share of the composition's weight that pruning drops. The search's part in it is an estimate."""


def are_letters(corpus: Corpus) -> bool:
    """Return whether the items' symbols are letters or pieces, and not words."""
    tokens = corpus.options.get("tokens")
    return tokens in ("chars", "pieces") if tokens else " " in corpus.symbols


def rescored(
    corpus: Corpus, model: LanguageModel, phrases: Sequence[Phrase], options: DomainOptions
) -> Rescored:
    """Compose each item with the model, whose tokens stand for these phrases."""
    _check(corpus)
    letters = are_letters(corpus)
    known = _always_known(model, phrases)
    graphs, names, rules = _prepared(corpus, model, phrases, known, options)
    words: Mapping[int, str] = dict(enumerate(names))
    unknown_labels: dict[str, int] = {}
    trellis = search.empty_trellis(_FIRST_ROOM)
    parts = []
    dropped = np.zeros(len(corpus))
    for item in range(len(corpus)):
        graph = view(graphs, item, item + 1)
        if len(graph.final):
            if letters:
                unknown, words = clear_words(graph, names, known, options)
                rules = rules._replace(unknown=unknown)
            graph = _flattened(graph, options.scale)
            while (decoded := search.decode(graph, rules, options.beam, trellis)) is None:
                trellis = _larger(trellis, place(corpus, item))
            _number_unknown(decoded.steps["label"], rules.first_unknown, words, unknown_labels)
            graph = _lattice(decoded, options.beam, letters)
            kept = math.exp(min(decoded.total - totals(graph)[0], 0)) if len(graph.final) else 0.0
            dropped[item] = 1 - (1 - decoded.lost) * kept
        parts.append(graph)
    graphs = join(parts)
    spellings = [*(phrase.words for phrase in phrases), *((word,) for word in unknown_labels)]
    fit = _fit(graphs, spellings, rules.first_unknown, letters, options)
    graphs, names = lexicon.respelled(graphs, spellings)
    symbols = Symbols([EPSILON, *names[1:]])
    result = replace(corpus, graphs=graphs, symbols=symbols, options={**corpus.options, "tokens": "words"})
    return Rescored(factored(compacted(result))[0], fit, dropped)


def _check(corpus: Corpus) -> None:
    where = f"{corpus.source}: " if corpus.source else ""
    if corpus.vectors is not None:
        raise InputError(f"{where}the items are vectors, and a domain needs strings or lattices.")
    if corpus.symbols.numbered and len(corpus.symbols) > 1:
        raise InputError(
            f"{where}the items have bare integers for labels, and a domain needs words or letters. "
            "Give the table of the integers with --symbols (in Python, symbols=)."
        )
    for item in np.flatnonzero(corpus.graphs.cyclic):
        raise InputError(f"{place(corpus, item)}: is cyclic, and a domain needs acyclic items.")


def _prepared(
    corpus: Corpus, model: LanguageModel, phrases: Sequence[Phrase], known: set[str], options: DomainOptions
) -> tuple[Graphs, list[str], search.SearchRules]:
    """Return the items in the lexicon's units, pushed, the names of their labels, and the rules."""
    graphs = corpus.graphs
    names = list(corpus.symbols.names)
    if all(map(str.isupper, filter(str.isalpha, names))) and not _has_capitals_only(phrases):
        names = [name.lower() for name in names]
    is_lowest = model.backoff[owners(model.first)] < 0
    prior = np.bincount(model.token[is_lowest], np.exp(-model.cost[is_lowest]))
    prior = np.maximum(prior / prior.sum(), 1e-12)
    letters = are_letters(corpus)
    as_bytes = letters and lexicon.has_bytes(names)
    tree, units = _tree(tuple(phrases), prior.tobytes(), options.weight, letters, as_bytes)
    if letters:
        graphs, names = lexicon.as_letters(graphs, names)
        keys = list(map(lexicon.lowered, names))
        copy = np.zeros(0)  # Each item has its own unknown words.
    else:
        graphs, names = lexicon.as_words(graphs, names, units)
        keys = [lexicon.word_key([name]) for name in names]
        copy = options.unknown + options.spelling * np.array([len(key) + 1.0 for key in keys])
        copy[[key in known for key in keys]] = np.inf
    as_weights = {
        name: np.exp(-options.weight * getattr(model, name)) for name in ("cost", "backoff_cost", "final")
    }
    rules = search.SearchRules(
        model._replace(**as_weights),
        tree,
        single_symbols(np.exp(-copy)),
        np.array([units.get(key, -2) for key in keys], np.int32),
        len(phrases) + 1,
        float(options.bonus),
        math.exp(-options.substitution),
        math.exp(-options.insertion),
        math.exp(-options.deletion),
        options.deletions,
    )
    return weights.pushed(graphs, to_final(graphs)), names, rules


def _flattened(item: Graphs, scale: float) -> Graphs:
    """Raise each path's probability to a power, and push the item again."""
    if scale == 1:
        return item
    item = item._replace(cost=item.cost * scale, final=item.final * scale)
    return weights.pushed(item, to_final(item))


@lru_cache(maxsize=4)
def _tree(
    phrases: tuple[Phrase, ...], prior: bytes, power: float, letters: bool, as_bytes: bool
) -> tuple[lexicon.Lexicon, dict[str, int]]:
    """The last trees are kept, since a server applies one domain to one item after another."""
    spell = partial(lexicon.letter_units, as_bytes=as_bytes) if letters else lexicon.phrase_units
    return lexicon.lexicon(phrases, spell, np.frombuffer(prior), power)


def _has_capitals_only(phrases: Sequence[Phrase]) -> bool:
    return "".join(word for phrase in phrases for word in phrase.words).isupper()


def _always_known(model: LanguageModel, phrases: Sequence[Phrase]) -> set[str]:
    """Return the words that have an arc wherever they come, so that they are never taken as unknown."""
    if (model.backoff < 0).sum() > 1:
        return set()
    sizes = np.bincount([phrase.token for phrase in phrases])
    return {lexicon.word_key(phrase.words) for phrase in phrases if sizes[phrase.token] == 1}


def _larger(trellis: search.Trellis, item: str) -> search.Trellis:
    room = 2 * len(trellis.step)
    if room * search.BYTES_PER_STEP > free_memory() or room > 1 << 31:
        raise LimitError(
            f"{item}: its composition with the domain takes more than {size_text(room * search.BYTES_PER_STEP // 2)}. "
            "Give the domain a narrower beam, or cut the item into shorter ones."
        )
    return search.empty_trellis(room)


def _number_unknown(label: np.ndarray, first: int, words: Mapping[int, str], numbers: dict[str, int]) -> None:
    """Change the labels of one item's unknown words, which are `first` plus a node, into those that all items share."""
    is_unknown = label >= first
    nodes, where = np.unique(label[is_unknown] - first, return_inverse=True)
    shared = [numbers.setdefault(words[node], first + len(numbers)) for node in nodes.tolist()]
    label[is_unknown] = np.array(shared, int)[where]


def _lattice(decoded: search.Decoded, beam: float, letters: bool) -> Graphs:
    """Make a lattice of the steps. Of letters, all the alignments of a phrase between two states become one arc."""
    steps = decoded.steps
    states, ends = np.unique(np.concatenate([[0, 1], steps["source"], steps["target"]]), return_inverse=True)
    source, target = np.split(ends[2:], 2)
    final = np.full(len(states), np.inf)
    final[1] = decoded.scale
    cost = -np.log(steps["weight"])
    graph = build(
        Arcs(
            offsets([len(states)]),
            offsets([len(steps)]),
            np.zeros(1),
            source,
            target,
            steps["label"],
            cost,
            final,
        )
    )
    if not letters or not len(graph.final):
        return graph
    graph = _without_parallel_arcs(without_epsilons(graph))
    return graph if beam == math.inf else weights.pruned(graph, to_final(graph, tropical=True), beam)


def _without_parallel_arcs(graph: Graphs) -> Graphs:
    arcs = to_arcs(graph)
    order = np.lexsort((arcs.label, arcs.target, arcs.source))
    keys = np.stack([arcs.source, arcs.target, arcs.label])[:, order]
    first = np.flatnonzero(np.diff(keys, prepend=-1).any(axis=0))
    cost = np.full(len(order), np.inf)
    cost[order[first]] = -np.logaddexp.reduceat(-arcs.cost[order], first)
    return build(arcs._replace(cost=cost))


def _fit(
    graphs: Graphs,
    spellings: Sequence[Sequence[str]],
    first_unknown: int,
    letters: bool,
    options: DomainOptions,
) -> np.ndarray:
    """The odds are Σ over paths of their weight over their probability in the background.

    The weight is without the bonus, and an unknown word costs `_RANDOM_LETTER` for each letter in place of its options.
    """
    length = np.array([0, *(sum(len(word) + 1 for word in words) for words in spellings)])
    units = length if letters else np.array([0, *map(len, spellings)])
    change = options.bonus * units - options.weight * options.background * length
    change[first_unknown:] += (options.weight * _RANDOM_LETTER - options.spelling) * length[first_unknown:]
    change[first_unknown:] -= options.unknown
    return np.exp(-np.logaddexp(0, totals(graphs._replace(cost=graphs.cost + change[graphs.label]))))
