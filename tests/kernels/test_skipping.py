"""`skipping`: windows that hold an unknown symbol count for nothing."""

import logging
import math
import pickle
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import rationalkernels as rk
from rationalkernels.engines.pairwise import pairs
from rationalkernels.kernels.attribution import arc_contributions
from rationalkernels.kernels.state import from_state, to_state
from tests.enumeration import WORDS, gappy_counts, inner_products, sketches

TEXTS = ["NNACGTNTTACGGANC", "ACGTTACG", "TTNACGTNNNNNCGTAAN", "NNNN"]
ON_WINDOWS = [
    "ngram(n=3, min_n=1)",
    "gappy(n=2, min_n=1)",
    'mismatch(3, 1, "ACGT")',
    "gapped_kmer(4, 1, reverse_complement=True)",
    "gkm(4, 2, 1, reverse_complement=True)",
    'pattern("A _ . | C (_<0.5>)* G")',
]


def chars(texts):
    return rk.corpus(texts, tokens="chars")


def by_pieces(kernel):
    pieces = [(item, piece) for item, text in enumerate(TEXTS) for piece in text.split("N") if piece]
    owner = np.eye(len(TEXTS))[[item for item, _ in pieces]]
    return owner.T @ kernel(chars([piece for _, piece in pieces])) @ owner


@pytest.mark.parametrize("expression", ON_WINDOWS)
def test_windows_are_those_of_the_pieces(expression):
    kernel = rk.parse(expression)
    for engine in ("auto", "pairwise", "openfst"):
        assert_allclose(kernel.skipping("N")(chars(TEXTS), engine=engine), by_pieces(kernel), rtol=1e-6)


def test_the_loops_for_windows_still_run(monkeypatch, caplog):
    kernel = rk.gkm(4, 2, 1, reverse_complement=True)
    expected = by_pieces(kernel)
    monkeypatch.setattr(pairs, "_WORTH_COMPILING", 0)
    with caplog.at_level(logging.DEBUG, "rationalkernels"):
        assert_allclose(kernel.skipping()(chars(TEXTS)), expected)
    assert "of windows" in caplog.text


def test_runs_of_n_make_no_likeness():
    pair = chars(["CCGGCGCGGGCCGCGC" + "N" * 30, "TATAATTTATAATTAA" + "N" * 30])
    kernel = rk.gkm(reverse_complement=True).normalized()
    assert kernel(pair)[0, 1] > 0.9
    assert_allclose(kernel.skipping("N")(pair), np.eye(2))


@settings(max_examples=max(settings().max_examples // 3, 1))
@given(st.lists(sketches(), min_size=1, max_size=3))
def test_lattices(items):
    counts = [Counter() for _ in items]
    for own, sketch in zip(counts, items, strict=True):
        for words, cost in sketch.paths():
            for gram, count in gappy_counts(words, 2, min_n=1).items():
                own[gram] += count * math.exp(-cost) * (WORDS[0] not in gram)
    values = rk.ngram(n=2, min_n=1).skipping([WORDS[0]])([sketch.fst() for sketch in items])
    assert_allclose(values, inner_products(counts, counts), rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("expression", ["weighted_degree(3, shift=1)", "edit_distance()", "alignment()"])
def test_elsewhere_it_keeps_its_place_and_matches_nothing(expression):
    kernel = rk.parse(expression)
    apart = kernel(*(chars([text.replace("N", letter) for text in TEXTS]) for letter in "XY"))
    assert_allclose(kernel.skipping()(chars(TEXTS)), apart, rtol=1e-9)


def test_it_reaches_each_grammar_and_is_kept(tmp_path):
    kernel = (rk.ngram(n=2).damped() + rk.weighted_degree(2)).normalized().skipping("N")
    assert repr(kernel).count('.skipping(unknown="N")') == 2
    assert kernel.skipping("N") == kernel
    for copy in (rk.parse(repr(kernel)), pickle.loads(pickle.dumps(kernel)), from_state(to_state(kernel))):
        assert_allclose(copy(chars(TEXTS)), kernel(chars(TEXTS)))
    rk.RationalSVC(kernel).fit(chars(["ACACNNNN", "GTGTGTGT"]), ["x", "y"]).save(tmp_path / "model")
    (why,) = rk.RationalSVC.load(tmp_path / "model").explain(chars(["GTNNNNNN"]))
    assert why.label == "y"
    assert not any("N" in name for name in why.names)
    item = chars(["GTNGT"])
    names = kernel.features(item).names
    credits = arc_contributions(kernel, item, names, np.ones(len(names)))
    assert (credits > 0).tolist() == [True, True, False, True, True]
    with pytest.raises(rk.RationalKernelsError, match="one character or a list"):
        kernel.skipping("<unk>")
