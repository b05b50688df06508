import math
import shutil
from collections import Counter
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given

import rationalkernels as rk
from rationalkernels.kernels.attribution import Occurrences, arc_contributions
from tests.enumeration import Sketch, sketches
from tests.learn.samples import INTENTS, TEXTS

needs_graphviz = pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is absent")
SUM = "ngram(n=1).damped() + 0.5 * gappy(n=2).normalized()"
HEARD = Sketch(3, 0, [(0, "my", 0, 1), (1, "cart", 0.3, 2), (1, "card", 1.4, 2)], {2: 0})


@pytest.mark.parametrize("classes", [2, 6])
@pytest.mark.parametrize(
    ("kernel", "solver"), [(None, "libsvm"), (SUM, "libsvm"), (SUM, "liblinear"), ("ngram(n=1) ** 2", "auto")]
)
def test_contributions_and_bias_add_up_to_the_score(calls, kernel, solver, classes):
    y, items = calls.y if classes == 6 else calls.y == "pin", calls.test[:4]
    model = rk.RationalSVC(kernel, solver=solver).fit(calls.train, y)
    scores = model.decision_function(items)
    scores = scores if classes == 6 else np.column_stack([-scores, scores])
    for label, expected in ((None, scores.max(axis=1)), (model.classes_[0], scores[:, 0])):
        whys = model.explain(items, label)
        assert [why.bias + why.contributions.sum() for why in whys] == pytest.approx(expected, abs=1e-12)
        assert [why.score for why in whys] == pytest.approx(expected, abs=1e-12)
    assert [why.label for why in model.explain(items)] == model.predict(items).tolist()


@pytest.mark.parametrize("solver", ["libsvm", "liblinear"])
def test_the_word_that_the_best_path_lacks_is_marked(solver):
    model = rk.RationalSVC(solver=solver).fit(TEXTS, INTENTS)
    (why,) = model.explain([HEARD.fst(["my", "cart", "card"])])
    assert (why.label, why.names[0]) == ("card", "card")
    marks = zip(why.names, why.on_best_path, strict=True)
    assert {name: mark for name, mark in marks if not name.startswith("[2]")} == {
        "card": False,
        "my card": False,
        "my": True,
    }
    assert [model.strongest_features(label, 1)[0][0] for label in ("balance", "pin")] == ["balance", "pin"]
    with pytest.raises(rk.RationalKernelsError, match="Did you mean 'card'"):
        model.strongest_features("crad")


def arc_paths(graph, state=0):
    if graph.final[state] < math.inf:
        yield [], graph.final[state]
    for arc in range(graph.first_arc[state], graph.first_arc[state + 1]):
        for rest, cost in arc_paths(graph, graph.target[arc]):
            yield [arc, *rest], cost + graph.cost[arc]


@given(sketches())
def test_arcs_are_credited_as_by_listing_every_occurrence(sketch):
    item, kernel = rk.corpus([sketch.fst()]), rk.gappy(n=2, min_n=1, decay=0.5)
    names = kernel.features(item).names
    parts = dict(zip(names, np.cos(np.arange(len(names))), strict=True))
    occurrences, counts = [], Counter()
    for arcs, cost in arc_paths(item.graphs):
        arcs = [arc for arc in arcs if item.graphs.label[arc]]
        for i, first in enumerate(arcs):
            occurrences.append(([first], math.exp(-cost)))
            occurrences += [
                ([first, arc], math.exp(-cost) * 0.5**gap) for gap, arc in enumerate(arcs[i + 1 :])
            ]
    named = [
        (" ".join(item.symbols[item.graphs.label[arc]] for arc in arcs), arcs, w) for arcs, w in occurrences
    ]
    for name, _, weight in named:
        counts[name] += weight
    expected = np.zeros(len(item.graphs.label))
    for name, arcs, weight in named:
        expected[arcs] += parts[name] * weight / counts[name] / len(arcs)
    found = arc_contributions(kernel, item, names, np.array(list(parts.values())))
    assert found == pytest.approx(expected, abs=1e-8)


def test_masked_symbols_get_no_credit_and_each_term_of_a_sum_gets_its_own():
    item, kernel = rk.corpus(["A C G"]), rk.gapped_kmer(length=3, gaps=1) + rk.ngram(n=1)
    names = kernel.features(item).names
    parts = np.array([{"[1] A _ G": 1.0, "[2] G": 3.0}.get(name, 0) for name in names])
    assert arc_contributions(kernel, item, names, parts) == pytest.approx([0.5, 0, 3.5])


@needs_graphviz
@pytest.mark.parametrize("is_lattice", [False, True])
def test_users_text_stays_text_in_a_picture(tmp_path, is_lattice):
    odd = '<b>&amp;"\\N'
    model = rk.RationalSVC().fit([*TEXTS, odd], [*INTENTS, "<i>"])
    lattice = Sketch(2, 0, [(0, odd, 0.1, 1), (0, "pin", 9, 1)], {1: 0}).fst([odd, "pin"])
    model.explain([lattice if is_lattice else f"{odd} please"], "<i>")[0].draw(tmp_path / "why.svg")
    texts = list(ElementTree.parse(tmp_path / "why.svg").getroot().itertext())
    assert any(text.startswith(odd) for text in texts)
    assert any(text.startswith("item 0, class <i>: score") for text in texts)


def test_a_large_lattice_is_cut_down_to_the_paths_that_matter(tmp_path):
    words = [f"w{k}" for k in range(1500)]
    arcs = [(0, word, 1 + k / 1000, 1) for k, word in enumerate([*words, "pin"])]
    model = rk.RationalSVC().fit(TEXTS, INTENTS)
    model.explain([Sketch(2, 0, arcs, {1: 0}).fst([*words, "pin"])], "pin")[0].draw(tmp_path / "why.dot")
    dot = (tmp_path / "why.dot").read_text()
    assert dot.count("->") == 25
    assert all(text in dot for text in ('"w0/', '"pin/', "25 of 1,501 arcs"))


@pytest.mark.parametrize("operation", ["within_words", "through"])
def test_the_work_of_an_explanation_is_linear_in_the_items_length(operation, monkeypatch, tmp_path):
    words = ["".join(word) for word in np.random.default_rng(0).choice(list("klmnoprstuvw"), (240, 4))]
    kernel = rk.gappy(n=2, max_gap=2) + getattr(rk.ngram(n=4, min_n=3), operation)(rk.spelling())
    model = rk.RationalSVC(kernel).fit([" ".join(words), "hello"], ["long", "short"])
    states, moves = [], Occurrences._moves
    monkeypatch.setattr(Occurrences, "_moves", lambda self, state: states.append(state) or moves(self, state))

    def work(length):
        states.clear()
        (why,) = model.explain([" ".join(words[:length])], "long")
        assert {word for found in why.sources() for word in found} == set(words[:length])
        assert set(why.by_word()) == set(words[:length])
        why.draw(tmp_path / "why.dot")
        return len(states)

    assert 0 < work(240) < 4.5 * work(60)
