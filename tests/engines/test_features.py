"""The features engine at sizes where it shares out work, runs out of room and uses BLAS."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.feature_extraction.text import CountVectorizer

import rationalkernels as rk
from rationalkernels.engines.features import counting as features
from rationalkernels.engines.features import product, walker
from rationalkernels.engines.gram import EngineOptions, fill
from tests.enumeration import Sketch, gappy_counts


@pytest.fixture(scope="module")
def texts():
    random = np.random.default_rng(0)
    letters = list("abcdefghijkl")
    shares = 1 / np.arange(1, 13) ** 2
    return [
        "".join(random.choice(letters, random.integers(0, 90), p=shares / shares.sum())) for _ in range(600)
    ]


@pytest.mark.parametrize("part", [walker.CHUNK_POSTINGS, 64])
def test_a_spectrum_equals_count_vectorizers(texts, monkeypatch, part):
    monkeypatch.setattr(walker, "CHUNK_POSTINGS", part)
    vectorizer = CountVectorizer(analyzer="char", ngram_range=(1, 4))
    counts = vectorizer.fit_transform(texts)
    X, kernel = rk.corpus(texts, tokens="chars"), rk.ngram(n=4, min_n=1)
    wanted = (counts @ counts.T).toarray()
    assert_array_equal(kernel(X, engine="features"), wanted)
    assert_array_equal(kernel(X[:100], X[100:], engine="features"), wanted[:100, 100:])
    matrix, names = kernel.features(X)
    columns = [vectorizer.vocabulary_[name.replace(" ", "")] for name in names]
    assert len(columns) == counts.shape[1]
    assert (matrix != counts[:, columns]).nnz == 0


@pytest.mark.parametrize("square", [True, False])
def test_narrow_blocks_give_the_same_matrix(texts, monkeypatch, square):
    X, kernel = rk.corpus(texts, tokens="chars"), rk.ngram(n=3)
    Y = None if square else X[:300]
    whole = kernel(X, Y)
    monkeypatch.setattr(product, "MAX_BLOCK", (32, 64))
    assert_array_equal(kernel(X, Y), whole)


@pytest.mark.parametrize("text", ["gappy(n=2, decay=0.3)", "gapped_kmer(4, 1).damped(0.3).normalized()"])
def test_any_number_of_threads_gives_the_same_bits(texts, text):
    X, kernel = rk.corpus(texts, tokens="chars"), rk.parse(text)
    one = kernel(X, jobs=1)
    assert_array_equal(kernel(X, jobs=5), one)
    assert_array_equal(one, one.T)


@pytest.mark.parametrize("jobs", [2, 3, 16])
@pytest.mark.parametrize(
    ("lines", "n", "min_n"),
    [
        (["a b a", "", "c", "b c d d", "d"], 3, 1),
        (["a b a", "c a b"], 2, 2),
        (["a b", "b c", "c"], 1, 1),
        (["", "", "", "z y z"], 2, 1),
    ],
)
def test_threads_that_share_the_root_find_every_feature(monkeypatch, lines, n, min_n, jobs):
    """Some threads get no items, and some only items that write nothing or other symbols."""
    monkeypatch.setattr(features, "MIN_ARCS_FOR_THREADS", 0)
    vectorizer = CountVectorizer(token_pattern=r"\S+", ngram_range=(min_n, n))
    counts = vectorizer.fit_transform(lines)
    matrix, names = rk.ngram(n=n, min_n=min_n).features(lines, jobs=jobs)
    assert sorted(names) == sorted(vectorizer.vocabulary_)
    assert_array_equal(
        matrix.toarray(), counts[:, [vectorizer.vocabulary_[name] for name in names]].toarray()
    )


def test_the_walk_asks_for_more_room():
    """Each of the 300 positions starts as many features as there are masks."""
    text = "ab" * 150
    matrix, _ = rk.gapped_kmer(12, 6).features(rk.corpus([text], tokens="chars"))
    assert matrix.sum() == 924 * (300 - 11)
    words = list(text[:40])
    matrix, names = rk.gappy(n=4, decay=0.9, max_gap=5).features([words])
    wanted = gappy_counts(words, 4, 0.9, max_gap=5)
    assert_allclose(matrix.toarray()[0], [wanted[tuple(name.split())] for name in names], rtol=1e-12)


def test_a_lattice_of_more_paths_than_can_be_listed():
    half = np.log(2)
    sausage = Sketch(201, 0, [(k, word, half, k + 1) for k in range(200) for word in "ab"], {200: 0.0})
    assert_allclose(rk.ngram(n=3)([sausage.fst()]), [[8 * (198 / 8) ** 2]], rtol=1e-12)


def test_features_like_earlier_ones_drop_the_new_but_keep_their_norm():
    kernel = (rk.ngram(n=1) + rk.ngram(n=2)).normalized()
    names = kernel.features(["b a", "c"]).names
    assert list(names) == ["[1] a", "[1] b", "[1] c", "[2] b a"]
    matrix, _ = kernel.features(["b a new"], like=names[[3, 2, 0]])
    assert_allclose(matrix.toarray(), np.array([[1, 0, 1]]) / np.sqrt(5))


def test_the_planner_turns_to_pairs_where_features_do_not_fit(texts, caplog):
    X, kernel = rk.corpus(texts[:40], tokens="chars"), rk.gappy(n=3)
    caplog.set_level("DEBUG", "rationalkernels")
    wanted = kernel(X)
    assert "engine: features" in caplog.text
    assert_allclose(
        fill(kernel.gram(kernel.problem(X, None, EngineOptions(memory=1000)))), wanted, rtol=1e-12
    )
    assert "engine: pairwise" in caplog.text
    with pytest.raises(rk.RationalKernelsError, match="features would take more than 1 kB"):
        kernel.gram(kernel.problem(X, None, EngineOptions("features", memory=1000)))


def test_the_planner_gives_up_early_on_exponentially_many_features(caplog):
    caplog.set_level("DEBUG", "rationalkernels")
    words = [f"w{k}" for k in range(60)]
    assert rk.pattern("(. _*)+ $")([words])[0, 0] == pytest.approx(2**60 - 1, rel=1e-12)
    assert "engine: pairwise" in caplog.text


def test_more_items_than_arcs():
    assert rk.ngram(n=1)([""] * 200 + ["a b"]).sum() == 2


def test_a_long_confusion_network_keeps_its_epsilon_arcs(monkeypatch):
    monkeypatch.delattr(features, "without_epsilons")
    arcs = [(k, word, np.log(3), k + 1) for k in range(3000) for word in ("a", "b", "")]
    matrix, _ = rk.ngram(n=2, min_n=1).features([Sketch(3001, 0, arcs, {3000: 0.0}).fst()])
    assert_allclose(matrix.toarray(), [[1000, 1000] + [(2000 - 1) / 4] * 4], rtol=1e-9)


def test_countless_features_give_way_to_openfst_where_there_are_no_moves(monkeypatch, caplog):
    monkeypatch.setattr("rationalkernels.engines.pairwise.moves.MAX_WEIGHTS", 0)
    caplog.set_level("DEBUG", "rationalkernels")
    value = rk.gapped_kmer(length=34, gaps=17)(rk.corpus(["AC" * 17], tokens="chars"))
    assert value[0, 0] == pytest.approx(math.comb(34, 17))
    assert "engine: openfst" in caplog.text
    assert "More memory" not in caplog.text
