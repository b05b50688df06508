"""Cyclic items, such as language models, against sums worked out in closed form."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rationalkernels as rk
from tests.enumeration import Sketch

ROUTES = [{}, {"engine": "openfst", "factoring": 10}, {"engine": "openfst", "factoring": 11}]


def unigram_model(a, b, stop, silence=0.0):
    arcs = [(0, word, -math.log(p), 0) for word, p in (("a", a), ("b", b), ("", silence)) if p]
    return Sketch(1, 0, arcs, {0: -math.log(stop)}).fst()


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("model", [unigram_model(0.5, 0.3, 0.2), unigram_model(0.25, 0.15, 0.1, silence=0.5)])
def test_bigrams_of_a_language_model(model, route):
    """The bigram uv is expected p(u) p(v) / p(stop) times."""
    own = (0.5**2 + 0.3**2) ** 2 / 0.2**2
    with_text = (0.5 * 0.3 + 0.3 * 0.3) / 0.2
    assert_allclose(rk.ngram(n=2)([model, "a b b"], **route), [[own, with_text], [with_text, 2]], rtol=1e-9)


@pytest.mark.parametrize("route", ROUTES)
def test_gaps_go_round_the_cycle(route):
    gap = 1 / (1 - 0.5 * 0.8)
    assert_allclose(
        rk.gappy(n=2, decay=0.5)([unigram_model(0.5, 0.3, 0.2)], ["a b"], **route), [[0.75 * gap]], rtol=1e-9
    )


def test_features_of_a_language_model():
    matrix, names = rk.ngram(n=1).damped(2).features([unigram_model(0.5, 0.3, 0.2)])
    assert dict(zip(names, matrix.toarray()[0], strict=True)) == pytest.approx({"a": 2.5**2, "b": 1.5**2})


def test_endless_features_still_have_a_finite_kernel():
    """Whole strings as features: Σ P(x)² = stop² / (1 − a² − b²)."""
    kernel, model = rk.pattern("^ .* $"), unigram_model(0.5, 0.3, 0.2)
    assert_allclose(kernel([model]), [[0.04 / (1 - 0.34)]], rtol=1e-9)
    with pytest.raises(rk.RationalKernelsError, match="infinitely many features"):
        kernel.features([model])


def test_edit_distance_to_a_language():
    ab_star = Sketch(2, 0, [(0, "a", 0.0, 1), (1, "b", 0.0, 0)], {0: 0.0}).fst()
    assert rk.edit_distance()([ab_star], ["a b a b", "a b c b a", ab_star]).tolist() == [[0, 2, 0]]


@pytest.mark.parametrize("route", ROUTES)
def test_a_cycle_of_weight_one_is_refused_by_name(route):
    with pytest.raises(rk.RationalKernelsError, match=r"'endless'.*diverges"):
        rk.ngram(n=1)(rk.corpus({"endless": unigram_model(0.7, 0.3, 1)}), **route)


def test_an_item_of_infinite_weight_can_have_a_finite_value():
    all_strings = unigram_model(1, 1, 1)
    assert_allclose(rk.pattern("^ .* $")([all_strings], ["a b a", "c"]), [[1, 0]])


@pytest.mark.parametrize("engine", ["features", "pairwise"])
def test_the_fast_engines_name_the_cyclic_item(engine):
    with pytest.raises(rk.RationalKernelsError, match="item 'model' is cyclic"):
        rk.ngram(n=1)(rk.corpus({"text": "a", "model": unigram_model(0.5, 0.3, 0.2)}), engine=engine)


def test_a_bigram_model_of_forty_words():
    """Its composition with itself is too large to be factored lightly."""
    random = np.random.default_rng(0)
    words = [f"w{k}" for k in range(40)]
    step = random.dirichlet(np.ones(41), 41)  # Row 0 is the start, and column 0 the end.
    arcs = [(s, words[t - 1], -math.log(step[s, t]), t) for s in range(41) for t in range(1, 41)]
    model = Sketch(41, 0, arcs, dict(enumerate(-np.log(step[:, 0])))).fst(words)
    visits = np.linalg.solve(np.eye(40) - step[1:, 1:].T, step[0, 1:])
    wanted = ((visits[:, None] * step[1:, 1:]) ** 2).sum()
    for route in ROUTES:
        assert_allclose(rk.ngram(n=2)([model], **route), [[wanted]], rtol=1e-9)


def test_a_few_pairs_do_not_list_all_features_of_a_language_model(caplog):
    words = [f"w{k}" for k in range(200)]
    model = Sketch(1, 0, [(0, word, math.log(400), 0) for word in words], {0: math.log(2)}).fst(words)
    caplog.set_level("DEBUG", "rationalkernels")
    assert_allclose(rk.ngram(n=4)([model], ["w1 w2 w3 w4"]), [[2 / 400**4]], rtol=1e-9)
    assert "by equation 11" in caplog.text
