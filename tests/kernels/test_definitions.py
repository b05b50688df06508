"""Values worked by hand, on every engine."""

import math

import numpy as np
import pynini
import pytest
from numpy.testing import assert_allclose

import rationalkernels as rk
from tests.enumeration import Sketch

FORK = Sketch(
    3, 0, [(0, "a", 0.0, 1), (1, "b", -math.log(0.6), 2), (1, "c", -math.log(0.4), 2)], {2: 0.0}
).fst()
COUNTED = [
    ("ngram(n=2)", "a a a a b", "a a a a b", 10),
    ("ngram(n=2)", FORK, FORK, 0.52),
    ("gappy(n=2, decay=0.5)", "c a t", "c a r", 1),
    ("gappy(n=2, decay=0.5)", "c a t", "c a t", 2.25),
    ('pattern(". (_<0.5>)* .")', "c a t", "c a t", 2.25),
    ('mismatch(k=3, m=1, alphabet="ACGT")', "A C G", "A C T", 4),
    ('mismatch(k=3, m=1, alphabet="ACGT")', "A C G", "A C G", 10),
    ("gapped_kmer(length=3, gaps=1)", "A C G", "A C T", 1),
    ("gapped_kmer(length=3, gaps=1)", "A C G", "A C G", 3),
]


@pytest.mark.parametrize("engine", ["auto", "features", "pairwise", "openfst"])
@pytest.mark.parametrize(("kernel", "x", "y", "value"), COUNTED)
def test_counters(kernel, x, y, value, engine):
    assert_allclose(rk.parse(kernel)([x], [y], engine=engine), [[value]], rtol=1e-12)


@pytest.mark.parametrize("engine", ["auto", "pairwise", "openfst"])
def test_the_edit_distance_of_figure_2a(engine):
    words = rk.corpus(["kitten", "sitting"], tokens="chars")
    assert rk.edit_distance(1, 2, 3)(words, engine=engine).tolist() == [[0, 5], [4, 0]]


@pytest.mark.parametrize("engine", ["auto", "features", "openfst"])
def test_damping(engine):
    assert_allclose(rk.ngram(n=2).damped(0.5)([FORK], engine=engine), [[1]], rtol=1e-12)


@pytest.mark.parametrize("decay", [0, 0.3])
def test_figure_3_drawn_arc_by_arc_and_composed_by_pynini_alone(decay):
    """Three states in a row, with loops that skip: free at the ends, and in figure 3b weighted in the middle."""
    counter = pynini.Fst("log64")
    counter.add_states(3)
    counter.set_start(0).set_final(2)
    for label in b"ab":
        arcs = [(0, 0, 0, 0), (0, label, 0, 1), (1, label, 0, 2), (2, 0, 0, 2)]
        for source, output, cost, target in arcs + ([(1, 0, -math.log(decay), 1)] if decay else []):
            counter.add_arc(source, pynini.Arc(label, output, pynini.Weight("log64", cost), target))
    x, y = (pynini.accep(text, arc_type="log64") for text in ("abbab", "baab"))
    both = x @ counter @ pynini.invert(counter) @ y
    wanted = math.exp(-float(pynini.shortestdistance(both, delta=0, reverse=True)[both.start()]))
    kernel = rk.gappy(n=2, decay=decay) if decay else rk.ngram(n=2)
    assert_allclose(kernel([x], [y]), [[wanted]], rtol=1e-7)
    assert decay or round(wanted) == 3


def test_an_item_with_no_feature_has_norm_zero():
    assert rk.ngram(n=2).normalized()(["a", "", "a b"]).tolist() == np.diag([0, 0, 1]).tolist()


@pytest.mark.parametrize("engine", ["auto", "features", "pairwise", "openfst"])
@pytest.mark.parametrize("kernel", ["ngram(n=1)", "ngram(n=1).normalized()"])
def test_a_lattice_with_no_path_gives_zeros_and_a_warning(kernel, engine):
    items = rk.corpus(
        {"fine": "a", "dead end": Sketch(2, 0, [(0, "a", 0.0, 1)], {}).fst(), "void": pynini.Fst()}
    )
    with pytest.warns(rk.RationalKernelsWarning, match="'dead end', 'void'.*row of zeros"):
        assert rk.parse(kernel)(items, engine=engine).tolist() == np.diag([1, 0, 0]).tolist()


def test_raw_weights_beyond_a_float_are_never_silent():
    def costing(cost):
        return [Sketch(2, 0, [(0, "a", cost, 1)], {1: 0.0}).fst()]

    with pytest.warns(rk.RationalKernelsWarning, match="underflow"):
        assert_allclose(rk.ngram(n=1)(costing(3000), costing(-2999)), [[math.exp(-1)]], rtol=1e-9)
    with pytest.raises(rk.RationalKernelsError, match="overflows"):
        rk.ngram(n=1)(costing(-3000))
    assert_allclose(rk.ngram(n=1, semiring="log", psi="identity")(costing(3000)), [[6000]])


@pytest.mark.parametrize("engine", ["auto", "pairwise", "openfst"])
def test_a_light_path_beside_a_very_heavy_one(engine):
    lattice = Sketch(2, 0, [(0, "a", -1000.0, 1), (0, "b", 0.0, 1)], {1: 0.0}).fst()
    assert_allclose(rk.ngram(n=1)([lattice], ["b"], engine=engine), [[1]], rtol=1e-9)
    with pytest.warns(rk.RationalKernelsWarning, match="may lose its rarest paths"):
        rk.ngram(n=1)([lattice], ["b"], engine="features")


def test_the_algebra_at_the_ends_of_a_floats_range():
    assert_allclose(rk.pattern("^ (.<0.5>)* $").normalized()([["a"] * 600], [["a"] * 600]), [[1]], rtol=1e-9)
    with pytest.raises(rk.RationalKernelsError, match="overflows"):
        rk.ngram(n=1).damped(0.9)([Sketch(2, 0, [(0, "a", -400.0, 1)], {1: 0.0}).fst()])
    assert rk.ngram(n=1).gaussian(1e200)(["a", "b"]).tolist() == [[1, 1], [1, 1]]
    assert rk.ngram(n=1).gaussian(1e-200)(["a", "b"]).tolist() == [[1, 0], [0, 1]]
