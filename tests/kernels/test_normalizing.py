"""Normalizing kernels whose values are beyond the range of a float, against arithmetic in logarithms."""

import math
import random
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rationalkernels as rk
from tests.enumeration import Sketch

PAIR_HMM = """
from math import log

def transducer(sigma, scale: float = 1):
    sigma.declare("ACGT")
    same, other = -log(0.15 * scale**2), -log(0.01 * scale**2)
    return sigma.pairs({}, same, other, delete=-log(0.01 * scale), insert=-log(0.01 * scale)).star
"""


@pytest.fixture
def pair_hmm(tmp_path):
    """Each symbol of either string multiplies the value by `scale`, which normalizing cancels."""
    (tmp_path / "hmm.py").write_text(PAIR_HMM)
    return lambda scale=1: rk.load_grammar(tmp_path / "hmm.py", scale=scale)


@cache
def forward(x, y):
    """The logarithm of the pair HMM's value. Within a row, the insertions are a running sum."""
    gaps = math.log(0.01) * np.arange(len(y) + 1)
    bases = np.array(list(y), "U1")
    row = gaps
    for base in x:
        entering = row + math.log(0.01)
        entering[1:] = np.logaddexp(entering[1:], row[:-1] + np.log(np.where(bases == base, 0.15, 0.01)))
        row = np.logaddexp.accumulate(entering - gaps) + gaps
    return row[-1]


def relatives(length):
    x = "".join(random.Random(length).choices("ACGT", k=length))
    middle = length // 2
    return [x, x[:middle] + "AC"[x[middle] == "A"] + x[middle + 1 :], x[:-2]]


def cosines(strings, logarithm):
    logs = np.array([[logarithm(*sorted((x, y))) for y in strings] for x in strings])
    return np.exp(logs - logs.diagonal() / 2 - logs.diagonal()[:, None] / 2)


def chars(strings):
    return rk.corpus(strings, tokens="chars")


def test_a_pair_hmm_on_5000_bases(pair_hmm):
    strings = relatives(5000)[:2]
    wanted = cosines(strings, forward)
    assert 0.01 < wanted[0, 1] < 0.5
    assert_allclose(pair_hmm().normalized()(chars(strings)), wanted, rtol=1e-6)


@pytest.mark.parametrize("length", [100, 391, 400])
def test_a_pair_hmm_around_the_smallest_float(pair_hmm, length):
    strings = relatives(length)
    assert_allclose(pair_hmm().normalized()(chars(strings)), cosines(strings, forward), rtol=1e-9)


@pytest.mark.parametrize("engine", ["auto", "pairwise", "openfst"])
@pytest.mark.parametrize("scale", [1e-10, 1e10])
def test_extreme_items_among_others_in_every_engine(pair_hmm, engine, scale):
    strings = ["AC", *relatives(30), "", "ACG", *relatives(14)]
    kernel = pair_hmm(scale).normalized()
    wanted = cosines(strings, forward)
    assert_allclose(kernel(chars(strings), engine=engine), wanted, rtol=1e-6)
    assert_allclose(kernel(chars(strings[:3]), chars(strings[3:]), engine=engine), wanted[:3, 3:], rtol=1e-6)
    assert kernel.diag(chars(strings), engine=engine).tolist() == [1] * len(strings)


@pytest.mark.parametrize("engine", ["auto", "features", "pairwise", "openfst"])
def test_a_counter_whose_counts_underflow(engine):
    gap = "x " * 40
    X = [f"a {gap} b", f"a {gap} b c", "a b", "c"]
    kernel = rk.pattern("a (_<1e-10>)* [b c]").normalized()
    wanted = [[1, 1, 1, 0]] * 3 + [[0, 0, 0, 0]]
    assert_allclose(kernel(X, engine=engine), wanted, rtol=1e-9)


def test_through_sums_products_scalings_and_powers(pair_hmm):
    strings = relatives(30)
    small = pair_hmm(1e-10)
    large = pair_hmm(1e10)

    def scaled(x, y, scale):
        return forward(x, y) + (len(x) + len(y)) * math.log(scale)

    def mixed(x, y):
        return np.logaddexp(scaled(x, y, 1e-10) + math.log(1e60), scaled(x, y, 1e-9))

    for kernel, logarithm in (
        (1e60 * small + pair_hmm(1e-9), mixed),
        (small * large, lambda x, y: 2 * forward(x, y)),
        (pair_hmm() ** 20, lambda x, y: 20 * forward(x, y)),
        (1e-300 * pair_hmm(), forward),
        ((large + 1) ** 2, lambda x, y: 2 * forward(x, y)),
        (small.normalized() * large, lambda x, y: 2 * forward(x, y)),
    ):
        assert_allclose(kernel.normalized()(chars(strings)), cosines(strings, logarithm), rtol=1e-9)


def test_a_negative_part_beside_an_extreme_one_is_refused(pair_hmm):
    kernel = (pair_hmm(1e10) + rk.ngram(n=1).sigmoid(offset=-1)).normalized()
    with pytest.raises(rk.RationalKernelsError, match="negative term"):
        kernel(chars(["A" * 30, "C" * 30]))


@pytest.mark.parametrize("engine", ["pairwise", "openfst"])
def test_a_value_that_a_float_cannot_hold_is_reported(pair_hmm, engine):
    X = chars(["AC", relatives(30)[0]])
    with pytest.warns(rk.RationalKernelsWarning, match="item '1' with item '.' is too small for a float"):
        assert pair_hmm(1e-8)(X, engine=engine)[1, 1] == 0
    with pytest.raises(rk.RationalKernelsError, match="overflows"):
        pair_hmm(1e10)(X, engine=engine)


def test_a_light_item_that_takes_a_small_value_out_of_range_is_reported():
    item = Sketch(2, 0, [(0, "a", 300.0, 1)], {1: 0.0}).fst()
    with pytest.warns(rk.RationalKernelsWarning, match="too small for a float"):
        rk.pattern("a<1e-50>")([item])


def test_a_true_zero_is_not_reported():
    X = ["a " + "x " * 40 + "c"]
    assert rk.pattern("a (_<1e-10>)* b")(X, ["a b"], engine="pairwise").tolist() == [[0]]


def test_features_and_damped_values_whose_counts_underflow():
    X = ["a " + "x " * 400 + "b", "a b"]
    kernel = rk.pattern("a (_<0.1>)* b")
    assert_allclose(kernel.normalized().features(X).matrix.toarray(), [[1], [1]])
    assert_allclose(kernel.damped(0.5).normalized()(X), np.ones((2, 2)))
