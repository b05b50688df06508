import numpy as np
import pytest
from sklearn.cluster import SpectralClustering
from sklearn.decomposition import KernelPCA
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Ridge
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC, SVR

import rationalkernels as rk
from rationalkernels.learn import KernelTransformer, KernelVectorizer
from tests.enumeration import edits
from tests.kernels.custom import Length
from tests.learn.samples import INTENTS, TEXTS

NEW = ["lost my pin", "my balance is unheard of"]
WORDS = ["ab", "ba", "aab", "abb", "bab", "aba", "b", "a", "abab", "bbaa", "baab", "bb"]
IS_A = [word[0] == "a" for word in WORDS]


def test_the_vectorizer_matches_count_vectorizer():
    ours = KernelVectorizer("ngram(n=2, min_n=1)").fit(TEXTS)
    peer = CountVectorizer(ngram_range=(1, 2), token_pattern=r"\S+").fit(TEXTS)
    order = np.argsort(ours.get_feature_names_out())
    assert ours.get_feature_names_out()[order].tolist() == peer.get_feature_names_out().tolist()
    assert np.array_equal(ours.transform(NEW).toarray()[:, order], peer.transform(NEW).toarray())


def test_kernel_ridge_on_values_is_ridge_on_features(calls):
    kernel, y = rk.ngram(n=2, min_n=1).normalized(), np.sin(np.arange(len(calls.y)))
    dual = make_pipeline(KernelTransformer(kernel), KernelRidge(kernel="precomputed")).fit(calls.train, y)
    primal = make_pipeline(KernelVectorizer(kernel), Ridge(fit_intercept=False, tol=1e-12)).fit(
        calls.train, y
    )
    assert dual.predict(calls.test) == pytest.approx(primal.predict(calls.test), abs=1e-7)


def test_regression_projection_and_clustering_take_strings():
    lengths = [len(text.split()) for text in TEXTS]
    search = GridSearchCV(
        make_pipeline(KernelTransformer(rk.ngram(n=1)), SVR(kernel="precomputed")),
        {"svr__C": [1e-4, 10], "kerneltransformer__kernel__n": [1, 2]},
        cv=3,
        scoring="neg_mean_squared_error",
    )
    assert search.fit(TEXTS * 3, lengths * 3).predict(TEXTS) == pytest.approx(lengths, abs=0.11)
    pca = make_pipeline(KernelTransformer(), KernelPCA(2, kernel="precomputed"))
    assert pca.fit_transform(TEXTS) == pytest.approx(pca.transform(TEXTS))
    topics = rk.pattern("[card balance money pin]") + 0.01 * rk.ngram(n=1)
    clusters = make_pipeline(
        KernelTransformer(topics.normalized() + 0.01),
        SpectralClustering(3, affinity="precomputed", random_state=0),
    )
    assert adjusted_rand_score(INTENTS, clusters.fit_predict(TEXTS)) > 0.7


def test_a_distance_is_made_a_similarity_with_a_warning():
    with pytest.warns(
        rk.RationalKernelsWarning, match=r"gaussian\(sigma=2.0\).* not positive definite: .*--repair"
    ):
        model = rk.RationalSVC(rk.edit_distance(), tokens="chars").fit(WORDS, IS_A)
    assert model.score(WORDS, IS_A) > 0.7
    with pytest.warns(rk.RationalKernelsWarning, match="is a distance"):
        assert KernelTransformer(rk.edit_distance(), tokens="chars").fit(WORDS).transform(["b"])[0, 8] == 3


@pytest.mark.parametrize(
    ("repair", "mend"), [("clip", lambda x: np.maximum(x, 0)), ("flip", np.abs), ("square", np.square)]
)
def test_a_repair_treats_training_and_test_items_alike(repair, mend):
    kernel, new = rk.edit_distance(insert=2).gaussian(3), ["abba", "bbb", "aa"]
    both_ways = [[(edits(x, y, insert=2), edits(y, x, insert=2)) for y in WORDS] for x in WORDS + new]
    raw = np.exp(-((np.array(both_ways) / 3) ** 2)).mean(axis=2)
    spectrum, vectors = np.linalg.eigh(raw[: len(WORDS)])
    assert spectrum[0] < -0.01
    expected = raw @ (vectors * mend(spectrum) / spectrum) @ vectors.T

    transformer = KernelTransformer(kernel, repair=repair, tokens="chars")
    assert np.linalg.eigvalsh(transformer.fit_transform(WORDS)) == pytest.approx(
        np.sort(mend(spectrum)), abs=1e-9
    )
    assert transformer.transform(WORDS + new) == pytest.approx(expected, abs=1e-9)
    peer = SVC(kernel="precomputed", C=4).fit(expected[: len(WORDS)], IS_A)
    model = rk.RationalSVC(kernel, C=4, repair=repair, tokens="chars").fit(WORDS, IS_A)
    assert model.decision_function(WORDS + new) == pytest.approx(peer.decision_function(expected), abs=1e-2)


def test_squaring_a_positive_definite_kernel_makes_its_rows_the_features(calls):
    kernel, y = rk.ngram(n=1).normalized(), calls.y == "pin"
    peer = make_pipeline(KernelTransformer(kernel), SVC(kernel="linear", C=2)).fit(calls.train, y)
    model = rk.RationalSVC(kernel, C=2, repair="square").fit(calls.train, y)
    assert model.decision_function(calls.test) == pytest.approx(peer.decision_function(calls.test), abs=1e-2)


def test_fitting_computes_no_matrix_that_it_does_not_need(monkeypatch):
    pairs, compute = [], Length.compute
    monkeypatch.setattr(
        Length, "compute", lambda *given: pairs.append((found := compute(*given)).size) or found
    )
    transformer = KernelTransformer(Length()).fit(TEXTS * 50)
    assert pairs == []
    assert transformer.transform(TEXTS[:2]).size == sum(pairs) == 2 * 50 * len(TEXTS)

    pairs.clear()
    monkeypatch.setattr(Length, "is_positive_definite", False)
    monkeypatch.setattr("rationalkernels.learn.similarity.SPECTRUM_SAMPLE", 20)
    with pytest.warns(UserWarning, match="not positive definite by construction, though 20 items"):
        KernelTransformer(Length()).fit(TEXTS * 50)
    assert sum(pairs) == 20**2


def test_fitting_alone_prepares_the_repair():
    transformer = KernelTransformer("ngram(n=1)", repair="square").fit(TEXTS)
    matrix = rk.ngram(n=1)(TEXTS)
    assert transformer.transform(TEXTS[:3]) == pytest.approx(matrix[:3] @ matrix)


def test_rows_that_would_not_fit_are_refused(monkeypatch):
    monkeypatch.setattr("rationalkernels.kernels.base.free_memory", lambda: 10**6)
    with pytest.raises(rk.RationalKernelsError, match="a 4,000 × 4,000 matrix takes"):
        KernelTransformer("ngram(n=1)").fit(["tea"] * 4000).transform(["tea"] * 4000)
