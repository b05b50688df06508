"""The pairwise engine's two loops for kernels that compare windows by their agreements."""

import math
import warnings

import numpy as np
import pynini
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import rationalkernels as rk
from rationalkernels.engines.pairwise import pairs as pairwise


@pytest.fixture(params=["agreements", "spectra"])
def method(monkeypatch, caplog, request):
    """Make one of the two loops the faster, for small inputs too, and give its description in the log."""
    seconds = 0 if request.param == "spectra" else math.inf
    monkeypatch.setattr(pairwise.SpectraGram, "seconds_for", staticmethod(lambda *_: seconds))
    monkeypatch.setattr(pairwise, "_WORTH_COMPILING", 0)
    caplog.set_level("DEBUG", "rationalkernels")
    return f"by the {request.param} of windows"


def chars(strings):
    return rk.corpus(strings, tokens="chars")


def shared_masks(x, y, length, gaps):
    """Two windows that agree in k places share C(k, length − gaps) gapped k-mers."""
    windows = [[text[at : at + length] for at in range(len(text) - length + 1)] for text in (x, y)]
    agreements = (sum(map(str.__eq__, u, v)) for u in windows[0] for v in windows[1])
    return sum(math.comb(count, length - gaps) for count in agreements)


STRINGS = st.lists(st.text("ACG", max_size=14), min_size=1, max_size=4)


@settings(max_examples=40)
@given(STRINGS, STRINGS, st.sampled_from([(1, 0), (2, 1), (3, 0), (4, 2), (5, 2), (6, 5)]))
def test_gapped_kmers_equal_a_count_of_masks(method, caplog, X, Y, shape):
    X, kernel = ["ACGT", *X], rk.gapped_kmer(*shape)
    caplog.clear()
    values = kernel(chars(X), chars(Y), engine="pairwise")
    assert method in caplog.text
    assert_allclose(values, [[shared_masks(x, y, *shape) for y in Y] for x in X], rtol=1e-12)
    assert_allclose(kernel.diag(chars(X), engine="pairwise"), [shared_masks(x, x, *shape) for x in X])


def test_more_windows_than_a_byte_counts(method, caplog):
    values = rk.gapped_kmer(3, 1)(chars(["A" * 1002, "A" * 302 + "C"]), engine="pairwise")
    assert method in caplog.text
    assert_allclose(values[0], [3 * 1000 * 1000, 3 * 1000 * 300 + 1000])


@pytest.mark.parametrize(
    ("expression", "applies"),
    [
        ('mismatch(k=4, m=1, alphabet="ACGT")', True),
        ("gapped_kmer(5, 2, reverse_complement=True).normalized()", True),
        ('pattern("(. | .:ANY<0.3>){4}")', True),
        ("gkm(length=4, k=2, mismatches=2, reverse_complement=True)", True),
        ('pattern(". .:ANY .")', False),  # Which places agree matters.
        ('pattern(". _ .")', False),
        ('pattern("(. | _){3}")', False),  # The two windows can shift against each other.
        ('pattern("A . .")', False),
        ('pattern("^ . .")', False),
        ('pattern(". . $")', False),
        ("ngram(n=3, min_n=2)", False),
        ("gappy(n=2)", False),
    ],
)
def test_the_form_is_found_from_the_transducer(method, caplog, monkeypatch, expression, applies):
    monkeypatch.setattr(pairwise, "MAX_LANE_MOVES", 0)  # The others are then not compiled.
    random = np.random.default_rng(0)
    X = chars(["".join(random.choice(list("ACGT"), size)) for size in random.integers(0, 30, 70)])
    kernel = rk.parse(expression)
    with monkeypatch.context() as general:
        general.setattr(pairwise, "_WORTH_COMPILING", math.inf)
        wanted = kernel(X, engine="features" if kernel.has_features else "pairwise")
    assert_allclose(kernel(X, engine="pairwise"), wanted, rtol=1e-12)
    assert (method in caplog.text) == applies


def test_weighted_lists_of_strings_but_no_other_lattices(method, caplog):
    def string(text, cost):
        return pynini.accep(text, weight=cost, arc_type="log64")

    listed = pynini.union(string("abca", 0.5), string("bcab", 2), string("", 1))
    branching = string("a", 0) + pynini.union(string("bc", 1), string("cab", 3))
    kernel = rk.gapped_kmer(3, 1)
    for items, applies in (
        ([listed, string("abcb", -1), pynini.Fst("log64")], True),
        ([listed, branching], False),
    ):
        with warnings.catch_warnings(action="ignore", category=rk.RationalKernelsWarning):  # of no path
            caplog.clear()
            assert_allclose(kernel(items, engine="pairwise"), kernel(items, engine="openfst"), rtol=1e-6)
        assert (method in caplog.text) == applies
