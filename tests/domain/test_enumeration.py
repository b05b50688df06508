"""Without pruning, random lattices composed with random domains equal enumeration."""

import itertools
import math
import random
from collections import defaultdict
from dataclasses import asdict, replace

import numpy as np
import pytest

from rationalkernels.automata.building import Arcs, build
from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.symbols import Symbols
from rationalkernels.domain.domain import Domain
from rationalkernels.domain.options import FOR_LETTERS, FOR_WORDS
from tests.domain import definition

WORDS = ["a", "ab", "b"]


def graph_of(states, arcs, finals, names):
    source, label, cost, target = zip(*((s, names.index(w), c, t) for s, w, c, t in arcs), strict=True)
    final = [finals.get(state, math.inf) for state in range(states)]
    return build(Arcs([0, states], [0, len(arcs)], [0], source, target, label, cost, final))


def strings_of(graph, names):
    """The weight of each string of an acyclic item."""
    onward = [defaultdict(float) for _ in graph.final]
    for state in reversed(range(len(onward))):
        if graph.final[state] < math.inf:
            onward[state][()] = math.exp(-graph.final[state])
        for arc in range(graph.first_arc[state], graph.first_arc[state + 1]):
            head = (names[graph.label[arc]],) if graph.label[arc] else ()
            for rest, weight in onward[graph.target[arc]].items():
                onward[state][head + rest] += math.exp(-graph.cost[arc]) * weight
    return onward[0]


def normalized(weights):
    total = sum(weights.values())
    return {string: weight / total for string, weight in weights.items() if weight}


def random_lattice(rng, names, states, tokens):
    ends = [
        *itertools.pairwise(range(states)),
        *rng.choices(list(itertools.combinations(range(states), 2)), k=4),
    ]
    arcs = [(source, rng.choice(names), rng.uniform(-1, 3), target) for source, target in ends]
    finals = {rng.randrange(states): rng.uniform(0, 2), states - 1: rng.uniform(0, 2)}
    graph = graph_of(states, arcs, finals, names)
    return Corpus(("x",), graph, Symbols(names), options={"tokens": tokens})


def from_sentences(rng):
    order = rng.randint(1, 3)
    sentences = [rng.choices(WORDS, k=rng.randint(1, 4)) for _ in range(5)]
    chance = definition.kneser_ney(sentences, [], order)
    words = set(itertools.chain(*sentences))
    return Domain.from_sentences(sentences, order=order), definition.Ngrams(chance, order, words)


def from_spans(rng):
    order = rng.randint(1, 3)
    sentences = [rng.choices(WORDS[:2], k=rng.randint(2, 4)) for _ in range(4)]
    spans = [(rng.randint(0, 1), 2, "X") for _ in sentences]
    rows = [[*words[:start], "X", *words[2:]] for words, (start, _, _) in zip(sentences, spans, strict=True)]
    values = {"X": [tuple(words[start:2]) for words, (start, _, _) in zip(sentences, spans, strict=True)]}
    firsts = [sentences[values["X"].index(value)] for value in set(values["X"])]
    domain = Domain.from_sentences(sentences, [[span] for span in spans], {"Y": [["b"]]}, order)
    values |= {"X": [*values["X"], ("c", "a")], "Y": [("b",)]}
    words = {"b", *itertools.chain(*sentences)}
    chance = definition.kneser_ney(rows + firsts, [*words, "Y"], order)
    return domain.with_values({"X": [["c", "a"]]}), definition.Ngrams(chance, order, words, values)


def from_arpa(rng):
    """Its n-grams are listed at random, so some lack their prefixes or suffixes."""
    order = rng.randint(1, 4)
    ngrams = [(word,) for word in [*WORDS, "<s>", "</s>", "<unk>"]]
    for size in range(2, order + 1):
        every = itertools.product(["<s>", *WORDS], *[[*WORDS, "<unk>"]] * (size - 2), [*WORDS, "</s>"])
        ngrams += rng.sample(list(every), 8)
    logarithms = {ngram: rng.uniform(-2, 0) for ngram in ngrams}
    backoffs = {ngram: rng.uniform(-1, 0.3) for ngram in ngrams if len(ngram) < order and rng.random() < 0.7}
    lines = ["\\data\\", *(f"ngram {n}={sum(len(g) == n for g in ngrams)}" for n in range(1, order + 1))]
    for size, group in itertools.groupby(ngrams, len):
        lines.append(f"\n\\{size}-grams:")
        lines += [f"{logarithms[g]}\t{' '.join(g)}\t{backoffs.get(g, '')}" for g in group]
    source = definition.Ngrams(definition.backing_off(logarithms, backoffs), order, WORDS)
    return Domain.from_arpa("\n".join([*lines, "\\end\\"])), source


def from_acceptor(rng):
    """It has cycles, also of ε-arcs, and is not deterministic."""
    names = ["", *WORDS]
    arcs = [(0, "a", 0.5, 1), (1, rng.choice(names), 1.0, 2)]
    arcs += [(rng.randrange(3), rng.choice(names), rng.uniform(1.7, 3), rng.randrange(3)) for _ in range(5)]
    finals = {2: rng.uniform(0, 1)}
    domain = Domain.from_acceptor(graph_of(3, arcs, finals, names), Symbols(names))
    return domain, definition.Acceptor(3, arcs, finals)


def random_options(rng, defaults, make, names):
    weight = 1.0 if make is from_acceptor else rng.uniform(0.5, 1.5)
    return replace(defaults, beam=math.inf, weight=weight, **{name: rng.uniform(0.1, 2) for name in names})


def assert_equal(domain, items, options, expected):
    result = domain.apply(items, **asdict(options))
    found = strings_of(result.corpus.graphs, result.corpus.symbols.names)
    assert found == pytest.approx(normalized(expected), rel=1e-9, abs=0)
    assert result.dropped[0] < 1e-9
    assert not result.corpus.graphs.cyclic.any()
    return result


def of_letters(items, source, options):
    graphs = items.graphs
    flattened = graphs._replace(cost=graphs.cost * options.scale, final=graphs.final * options.scale)
    strings = [normalized(strings_of(each, items.symbols.names)) for each in (graphs, flattened)]
    return definition.of_letters(*strings, source, options)


SOURCES = pytest.mark.parametrize("make", [from_sentences, from_spans, from_arpa, from_acceptor])


@SOURCES
def test_words(make):
    for rng in map(random.Random, range(30)):
        domain, source = make(rng)
        items = random_lattice(rng, ["", *WORDS, "c", "new"], rng.randint(2, 6), "words")
        options = random_options(rng, FOR_WORDS, make, ["bonus", "unknown", "spelling"])
        strings = normalized(strings_of(items.graphs, items.symbols.names))
        assert_equal(domain, items, options, definition.of_words(strings, source, options))


@SOURCES
@pytest.mark.parametrize(
    ("names", "tokens", "states", "deletions"),
    [(["", "a", "b", "c", " "], "chars", 4, 1), (["", " a", "b ", "ca", " ", "a b"], "pieces", 3, 0)],
)
def test_letters_and_pieces(make, names, tokens, states, deletions):
    costs = ["bonus", "unknown", "spelling", "clarity", "substitution", "insertion", "deletion"]
    for rng in map(random.Random, range(10)):
        domain, source = make(rng)
        items = random_lattice(rng, names, states, tokens)
        options = replace(random_options(rng, FOR_LETTERS, make, costs), deletions=deletions)
        assert_equal(domain, items, options, of_letters(items, source, options))


def test_several_deletions_in_a_row():
    for rng in map(random.Random, range(5)):
        domain, source = from_sentences(rng)
        items = random_lattice(rng, ["", "a", "c"], 2, "chars")
        options = replace(FOR_LETTERS, beam=math.inf, deletions=3)
        assert_equal(domain, items, options, of_letters(items, source, options))


def test_the_fit_is_the_posterior_of_the_domain_against_the_background():
    for rng in map(random.Random, range(10)):
        domain, source = from_arpa(rng)
        items = random_lattice(rng, ["", *WORDS, "new"], 4, "words")
        strings = normalized(strings_of(items.graphs, items.symbols.names))
        plain = replace(FOR_WORDS, weight=1, bonus=0, unknown=0, spelling=2.3)
        odds = sum(
            weight / math.exp(-FOR_WORDS.background * sum(len(word) + 1 for word in string))
            for string, weight in definition.of_words(strings, source, plain).items()
        )
        assert domain.apply(items, beam=math.inf, weight=1).fit[0] == pytest.approx(odds / (1 + odds))


def test_the_amount_dropped_follows_what_pruning_loses():
    reported, lost = [], []
    for rng in map(random.Random, range(40)):
        domain, _ = from_arpa(rng)
        items = random_lattice(rng, ["", *WORDS], 6, "words")
        exact, pruned = (domain.apply(items, beam=beam) for beam in (math.inf, 3))
        every, kept = (strings_of(each.corpus.graphs, each.corpus.symbols.names) for each in (exact, pruned))
        reported.append(pruned.dropped[0])
        lost.append(1 - min(every[string] / weight for string, weight in kept.items()))
    assert np.mean(lost) > 0.02
    assert np.mean(reported) == pytest.approx(np.mean(lost), rel=0.3)
