"""Counts beyond the range of a float, features beyond memory, and items that are very long."""

import math
import random
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import rationalkernels as rk
from rationalkernels.engines import budget
from rationalkernels.engines.gram import EngineOptions
from tests.enumeration import Sketch, gappy_counts, sketches
from tests.grammar.helpers import ANY_WARNING

FAR_APART = "a " + "x " * 400 + "b"
GAP = rk.pattern("a (_<0.1>)* b")


def every_subsequence(sigma):
    return (sigma.any | sigma.skip).star


@pytest.mark.parametrize("engine", ["auto", "features", "openfst"])
def test_damping_comes_before_underflow(engine):
    assert_allclose(GAP.damped(0.01)([FAR_APART], ["a b"], engine=engine), [[1e-4]], 1e-9)


def test_damping_reaches_through_sums_scalings_and_rewrites():
    both = (4 * GAP + rk.pattern("b")).damped(0.01)
    assert_allclose(both([FAR_APART], ["a b"]), [[1e-4 * 4**0.01 + 1]], 1e-9)
    within = GAP.within_words(rk.spelling()).damped(0.01)
    assert_allclose(within([2 * (FAR_APART.replace(" ", "") + " ")], ["ab"]), [[1e-4 * 2**0.01]], 1e-9)
    assert_allclose(rk.ngram(n=1).damped(2000).damped(1 / 2000)(["a a a"]), [[9]], 1e-9)


@ANY_WARNING
@given(sketches(), st.randoms(use_true_random=False))
def test_damped_counts_of_very_unequal_paths_equal_enumeration(sketch, chance):
    arcs = [(s, word, cost + chance.choice([0, 500, 900]), t) for s, word, cost, t in sketch.arcs]
    sketch = sketch._replace(arcs=arcs)
    logs = {}
    for words, cost in sketch.paths():
        for feature, count in gappy_counts(list(words), 2, 0.5, 1).items():
            name = " ".join(feature)
            logs[name] = np.logaddexp(logs.get(name, -np.inf), math.log(count) - cost)
    matrix, names = rk.gappy(n=2, min_n=1).damped(0.01).features([sketch.fst()])
    wanted = {name: math.exp(0.01 * value) for name, value in logs.items()}
    assert dict(zip(names, matrix.toarray()[0], strict=True)) == pytest.approx(wanted, rel=1e-9, abs=0)


def test_damping_comes_before_overflow():
    matrix, _ = rk.pattern("^ (_<10>)* b").damped(0.01).features(["x " * 400 + "b"])
    assert_allclose(matrix.toarray(), [[1e4]], 1e-9)


def test_a_value_that_cannot_be_held_is_reported():
    with pytest.warns(rk.RationalKernelsWarning, match=r"'0' are so small \(about 1e-400\)"):
        GAP.features([FAR_APART, "a b"])
    with pytest.warns(rk.RationalKernelsWarning, match="underflow"):
        GAP.damped(0.5)([FAR_APART])
    with pytest.raises(rk.RationalKernelsError, match="item '0' overflows"):
        rk.pattern("^ (_<10>)* b").features(["x " * 400 + "b"])
    unequal = Sketch(2, 0, [(0, "a", 0.0, 1), (0, "b", 900.0, 1)], {1: 0.0}).fst()
    with pytest.warns(rk.RationalKernelsWarning, match="openfst engine may lose"):
        rk.ngram(n=1).damped(0.01)([unequal], engine="openfst")
    assert (
        GAP.features(["a " + "x " * 400, "a b"]).matrix.sum() == 1
    )  # Nothing is lost where nothing matches.


@pytest.mark.parametrize("engine", ["auto", "openfst"])
def test_countless_features_are_refused_early_with_advice_that_works(monkeypatch, engine):
    spent = []
    spend = budget.Budget.spend

    def watched(self, memory, *more, **named):
        spent.append(memory)
        spend(self, memory, *more, **named)

    monkeypatch.setattr(budget, "_WORTH_FORECASTING", 1_000_000)
    monkeypatch.setattr(budget.Budget, "spend", watched)
    kernel = rk.load_grammar(every_subsequence)
    items = [[f"w{k}" for k in range(40)]]
    damped = kernel.damped()
    with pytest.raises(
        rk.RationalKernelsError, match=r"than 4 GB. Count shorter features. Or drop \.damped\(\)"
    ):
        damped.gram(damped.problem(items, None, EngineOptions(engine, memory=4_000_000_000)))
    assert sum(spent) < 50_000_000
    assert kernel(items) == 2**40


@pytest.mark.parametrize("kernel", ["ngram(n=6, min_n=1)", "gappy(n=3)"])
def test_features_that_just_fit_are_not_refused_by_the_forecast(monkeypatch, kernel):
    monkeypatch.setattr(budget, "_WORTH_FORECASTING", 1000)
    chance = random.Random(0)
    items = [chance.choices(range(1, 200), [1 / k for k in range(1, 200)], k=k % 30) for k in range(300)]
    kernel = rk.parse(kernel)
    counts = kernel.counts(kernel.row_problem(items, EngineOptions()))
    size = budget.BYTES_PER_NODE * len(counts.tries[0])
    size += budget.BYTES_PER_POSTING * sum(len(part.item) for part in counts.parts)
    again = kernel.counts(kernel.row_problem(items, EngineOptions(memory=size)))
    assert again.squared_norms().tolist() == counts.squared_norms().tolist()


def test_one_long_item_is_counted_and_never_paired(monkeypatch, caplog):
    monkeypatch.setattr("rationalkernels.engines.planner._MAX_SAMPLE_STEPS", 1000)
    caplog.set_level("DEBUG", "rationalkernels")
    genome = "".join(random.Random(0).choices("ACGT", k=250_000))
    counts = Counter(genome[at : at + 6] for at in range(len(genome) - 5))
    assert rk.ngram(n=6)(rk.corpus([genome], tokens="chars")) == sum(count**2 for count in counts.values())
    assert "engine: features" in caplog.text


def test_normalizing_counts_comes_before_underflow():
    near = "a " + "x " * 200 + "b"
    tiny = GAP + 4 * GAP
    for texts in ([near, "a b"], [FAR_APART, "a b", "x"]):
        counts = tiny.counts(tiny.row_problem(texts, EngineOptions())).normalized()
        values = np.concatenate([part.value for part in counts.parts])
        assert_allclose(values**2, [0.2, 0.2, 0.8, 0.8], 1e-9)
