"""Explanations of squares and products, and of features that a rewrite has made."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings

import rationalkernels as rk
from rationalkernels.kernels.attribution import arc_contributions
from rationalkernels.learn.explaining.explanation import explained, strongest
from rationalkernels.learn.scorers import BySupport
from tests.enumeration import Sketch, sketches
from tests.learn.samples import INTENTS, TEXTS
from tests.learn.test_explanation import arc_paths

SUPPORT = ["a b b", "b c", "a a c d"]
COEFFICIENTS = np.array([1.0, -0.5, 0.25])
WORDS = "gappy(n=2, min_n=1).damped().normalized()"
LETTERS = "ngram(n=5, min_n=2).within_words(spelling()).damped().normalized()"


def scorer_of(kernel, support=SUPPORT):
    return BySupport(rk.parse(kernel), rk.corpus(support), COEFFICIENTS[:, None], np.array([0.125]))


def shares(kernel, text):
    why = explained(scorer_of(kernel), rk.corpus([text]), 1, "yes")
    return dict(zip(why.names, why.contributions, strict=True))


def matches(x, support, n):
    """What each n-gram adds to the n-gram kernel of two texts."""
    first, second = (
        Counter(zip(*(text.split()[k:] for k in range(n)), strict=False)) for text in (x, support)
    )
    return {" ".join(gram): count * second[gram] for gram, count in first.items() if second[gram]}


def test_each_pair_of_features_shares_its_contribution():
    x = "a b b c"
    product, square = Counter(), Counter()
    for support, coefficient in zip(SUPPORT, COEFFICIENTS, strict=True):
        words = matches(x, support, 1)
        for (f, u), (g, v) in itertools.product(words.items(), matches(x, support, 2).items()):
            product[f] += coefficient * u * v / 2
            product[f"[2] {g}"] += coefficient * u * v / 2
        for (f, u), (g, v) in itertools.product(words.items(), repeat=2):
            square[f] += coefficient * u * v / 2
            square[g] += coefficient * u * v / 2
        for f, u in words.items():
            square[f] += coefficient * 2 * 3 * u
        square["(no feature)"] += coefficient * 3**2
    assert shares("ngram(1) * ngram(2)", x) == pytest.approx(dict(product))
    assert shares("(ngram(1) + 3) ** 2", x) == pytest.approx(dict(square))


@pytest.mark.parametrize(
    "kernel",
    [
        f"(0.5 * {WORDS} + 0.5 * {LETTERS} ** 2).normalized()",
        f'(({WORDS} + {LETTERS} ** 2) * (ngram(1).normalized().on("asked") + 1)).normalized()',
        '(ngram(1) + 1) * (ngram(1) ** 2).on("asked")',
        "((ngram(1) + 0.5) ** 3).normalized() * edit_distance().gaussian(3)",
        "(ngram(2) ** 2).normalized().through(spelling())",
    ],
)
def test_the_features_of_a_product_add_up_to_the_score(calls, kernel):
    asked = ["which card", "anything else", "which pin"]
    support = rk.corpus(calls.train[:3], fields={"asked": asked})
    items = rk.corpus(calls.train[3:6], fields={"asked": asked})
    scorer = scorer_of(kernel, support)
    scores = scorer.kernel(items, support) @ COEFFICIENTS + 0.125
    for item, score in enumerate(scores):
        why = explained(scorer, items[item : item + 1], 0, "no")
        assert why.on_best_path is not None
        assert why.bias + why.contributions.sum() == pytest.approx(-score, rel=1e-11)
    assert ("asked: which" in why.names) == ("asked" in kernel)


def test_a_features_weight_in_a_square_is_its_mean_over_the_classs_items():
    """The support items 0 and 2 speak for the class. `d` is in item 2 alone, whose values with them are 2 and 6."""
    assert dict(strongest(scorer_of("ngram(1) ** 2"), 1, None))["d"] == pytest.approx(0.25 * (2 + 6) / 2)


def test_a_square_of_letters_is_traced_back_to_the_words(run, tmp_path):
    model = rk.RationalSVC(f"{WORDS} + {LETTERS} ** 2").fit(TEXTS, INTENTS)
    assert model.strongest_features("pin", 1)[0][0] == "pin"
    heard = Sketch(3, 0, [(0, "my", 0, 1), (1, "cart", 0.3, 2), (1, "cards", 1.4, 2)], {2: 0})
    (why,) = model.explain([heard.fst(["my", "cart", "cards"])], "card")
    found = dict(zip(why.names, zip(why.sources(), why.on_best_path, strict=True), strict=True))
    assert found["my"] == ([], True)
    assert found["[2] ␣car"] == (["cart", "cards"], True)
    assert found["[2] card"] == (["cards"], False)
    letters = sum(
        part for name, part in zip(why.names, why.contributions, strict=True) if name.startswith("[2]")
    )
    assert sum(why.by_word().values()) == pytest.approx(letters)
    assert set(why.by_word()) == {"my", "cart", "cards"}
    model.save("model")
    (tmp_path / "x.txt").write_text("my cards\n")
    outcome = run("explain", "model", "x.txt", "--top", 0, "--plot", "why.dot")
    assert "\t[2] ␣card (in cards)\n" in outcome.out
    assert "more)\tof which within cards +" in run("explain", "model", "x.txt", "--top", 1).out
    assert "training items" not in outcome.err
    assert "cards" in (tmp_path / "why.dot").read_text()


PHONES = {"a": [["P", "Q"], ["Q"]], "b": [[]], "c": [["R", "P", "Q"]], "d": [["d"]]}


@pytest.mark.parametrize("operation", ["through", "within_words"])
@settings(max_examples=max(settings().max_examples // 3, 1))
@given(sketch=sketches(most_states=5))
def test_a_rewrites_arcs_are_credited_as_by_listing_every_occurrence(tmp_path_factory, operation, sketch):
    path = tmp_path_factory.mktemp("lexicon") / "lexicon.txt"
    path.write_text("".join(f"{word} {' '.join(each)}\n" for word in PHONES for each in PHONES[word]))
    kernel = getattr(rk.ngram(n=2), operation)(rk.lexicon(path))
    item = rk.corpus([sketch.fst()])
    names = kernel.features(item).names
    parts = dict(zip(names, np.cos(np.arange(len(names))), strict=True))
    occurrences = []
    for arcs, cost in arc_paths(item.graphs):
        arcs = [arc for arc in arcs if item.graphs.label[arc]]
        ways = [PHONES[item.symbols[item.graphs.label[arc]]] for arc in arcs]
        for picks in itertools.product(*ways):
            phones = [(phone, arc) for pick, arc in zip(picks, arcs, strict=True) for phone in pick]
            for (p, first), (q, second) in itertools.pairwise(phones):
                if operation == "through" or first == second:
                    occurrences.append(
                        (f"{p} {q}", first, second, math.exp(-cost) / math.prod(map(len, ways)))
                    )
    counts = Counter()
    for name, _, _, weight in occurrences:
        counts[name] += weight
    expected = np.zeros(len(item.graphs.label))
    for name, first, second, weight in occurrences:
        np.add.at(expected, [first, second], parts[name] * weight / counts[name] / 2)
    found = arc_contributions(kernel, item, names, np.array(list(parts.values())))
    assert found == pytest.approx(expected, abs=1e-8)
