"""`k.distance()`, the graph of neighbours and Gaussian processes, against scikit-learn on explicit features."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.cluster import DBSCAN
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.gaussian_process import GaussianProcessClassifier, GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, DotProduct, WhiteKernel
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier, KNeighborsTransformer
from sklearn.pipeline import make_pipeline

import rationalkernels as rk
from tests.enumeration import expected_counts, gappy_counts, sketches

TEXTS = [
    "red fox",
    "red red fox den",
    "old fox den den den",
    "blue jay",
    "blue jay nest nest",
    "old blue jay jay jay",
]
LABELS = ["fox"] * 3 + ["jay"] * 3
NUMBERS = [1.0, 1.4, 0.7, -1.0, -1.6, -0.8]
NEW = ["red den", "jay nest blue"]


def counts(texts):
    return CountVectorizer().fit(TEXTS).transform(texts).toarray().astype(float)


@given(st.lists(sketches(), min_size=1, max_size=4))
def test_distances_equal_enumeration(items):
    vectors = [expected_counts(each, lambda words: gappy_counts(words, 1)) for each in items]
    wanted = [[math.hypot(*(x.get(f, 0) - y.get(f, 0) for f in {*x, *y})) for y in vectors] for x in vectors]
    np.testing.assert_allclose(rk.ngram(1).distance()([each.fst() for each in items]), wanted, 1e-9, 1e-10)


def test_small_distances_keep_their_digits():
    items = [{"a b": 0.5 + shift, "a c": 0.5 - shift} for shift in (0, 2**-30)]
    kernel = rk.ngram(1).distance()
    wanted = np.array([[0, 1], [1, 0]]) * math.sqrt(2) * 2**-30
    np.testing.assert_allclose(kernel(items), wanted, rtol=1e-6)
    np.testing.assert_allclose(kernel(items, items[::-1]), wanted[::-1], rtol=1e-6)
    np.testing.assert_allclose(rk.Index(kernel, items).nearest()[1].ravel(), wanted[0, 1], rtol=1e-6)
    far = rk.corpus(["a", "a"], fields={"v": [[1e9, 1], [1e9, 1 + 2**-20]]})
    assert (rk.ngram(1) + rk.linear().on("v")).distance()(far)[0, 1] == 2**-20


@pytest.mark.parametrize("kernel", ["ngram(2, min_n=1)", "gappy(decay=0.3) * ngram(1)"])
def test_copies_are_at_distance_0(kernel):
    distance = rk.parse(f"({kernel}).normalized().distance()")
    assert not distance(TEXTS, list(TEXTS)).diagonal().any()
    assert rk.Index(distance, TEXTS).nearest(TEXTS, 1, within=0)[0].ravel().tolist() == list(range(6))


def test_the_gaussian_of_a_distance_is_that_of_its_kernel():
    kernel = rk.ngram(1).distance().gaussian(2)
    np.testing.assert_allclose(kernel(TEXTS), RBF(math.sqrt(2))(counts(TEXTS)))
    assert kernel.is_positive_definite


def test_a_distance_stays_and_a_negative_square_is_refused():
    assert rk.edit_distance().distance() == rk.edit_distance()
    with pytest.raises(
        rk.RationalKernelsError, match="not positive definite, and gives item '1' and item '0'"
    ):
        rk.ngram(1).sigmoid(scale=-1).distance()(["a", "b"])


@pytest.mark.parametrize("mode", ["distance", "connectivity"])
def test_the_graph_is_scikit_learns(mode):
    ours = rk.NeighborsTransformer("ngram(1)", n_neighbors=1, mode=mode)
    theirs = KNeighborsTransformer(n_neighbors=1, mode=mode)
    square = ours.fit_transform(TEXTS)
    wanted = theirs.fit_transform(counts(TEXTS))
    np.testing.assert_allclose(square.data, wanted.data)
    rows = pickle.loads(pickle.dumps(ours)).transform(NEW)
    np.testing.assert_allclose(rows.toarray(), theirs.transform(counts(NEW)).toarray())


def test_classifiers_and_clustering_take_the_graph():
    pipeline = make_pipeline(
        rk.NeighborsTransformer(n_neighbors=2), KNeighborsClassifier(1, metric="precomputed")
    )
    search = GridSearchCV(
        pipeline, {"neighborstransformer__kernel": ["ngram(1).normalized()", "edit_distance()"]}, cv=3
    )
    assert search.fit(TEXTS, LABELS).predict(NEW).tolist() == ["fox", "jay"]
    graph = rk.NeighborsTransformer("ngram(1).normalized()", n_neighbors=None, radius=1.1)
    clusters = make_pipeline(graph, DBSCAN(1.1, min_samples=2, metric="precomputed")).fit_predict(TEXTS)
    assert clusters.tolist() == [0, 0, 0, 1, 1, 1]
    with pytest.raises(rk.RationalKernelsError, match="n_neighbors cannot be None"):
        rk.NeighborsTransformer(n_neighbors=None).fit(TEXTS)


def test_similarities_are_not_passed_as_distances():
    def predicted(kernel):
        steps = rk.KernelTransformer(kernel), "passthrough", KNeighborsClassifier(1, metric="precomputed")
        return make_pipeline(*steps).fit(TEXTS, LABELS).predict(NEW).tolist()

    cosine = rk.ngram(1).normalized()
    assert predicted(cosine.distance()) == ["fox", "jay"]
    with pytest.raises(
        rk.RationalKernelsError, match=r"KNeighborsClassifier .* takes distances.*\.distance\(\)"
    ):
        predicted(cosine)


@pytest.mark.parametrize("convert", [list, rk.corpus])
def test_regression_equals_that_on_features(convert):
    def predicted(kernel, train, test):
        process = GaussianProcessRegressor(ConstantKernel() * kernel + WhiteKernel(0.1, "fixed"))
        return process.fit(train, NUMBERS).predict(test, return_std=True)

    ours = predicted(rk.GaussianProcessKernel(rk.ngram(1)), convert(TEXTS), convert(NEW))
    np.testing.assert_allclose(ours, predicted(DotProduct(0, "fixed"), counts(TEXTS), counts(NEW)), 1e-6)


def test_a_width_is_fitted_as_scikit_learn_fits_it():
    ours = rk.GaussianProcessKernel("ngram(1).gaussian(sigma=2)", {"sigma": (0.5, 50)})
    theirs = RBF(2 / math.sqrt(2))
    np.testing.assert_allclose(
        ours(TEXTS, eval_gradient=True)[1], theirs(counts(TEXTS), eval_gradient=True)[1], 1e-4
    )
    fitted = GaussianProcessRegressor(clone(ours), alpha=0.01).fit(TEXTS, NUMBERS).kernel_
    wanted = GaussianProcessRegressor(theirs, alpha=0.01).fit(counts(TEXTS), NUMBERS).kernel_
    assert fitted.kernel.sigma == pytest.approx(math.sqrt(2) * wanted.length_scale, 1e-3)


def test_classification_and_bad_covariances():
    process = GaussianProcessClassifier(rk.GaussianProcessKernel("ngram(1).normalized()"))
    assert process.fit(TEXTS, LABELS).predict(NEW).tolist() == ["fox", "jay"]
    for arguments, message in [
        (["edit_distance()"], "is a distance"),
        (["gappy()", {"decy": (0.1, 1)}], "no parameter 'decy'"),
        (["gappy()", {"decay": (0.6, 1)}], "a range above 0 that holds it"),
    ]:
        with pytest.raises(rk.RationalKernelsError, match=message):
            GaussianProcessRegressor(rk.GaussianProcessKernel(*arguments)).fit(TEXTS, NUMBERS)
