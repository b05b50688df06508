"""The fast ways to a score: sparse coefficients, distinct windows, a thinned support, and the entity-type solver."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.svm import LinearSVC

from rationalkernels.labeling import MarginalizedPerceptron, one_vs_rest
from rationalkernels.labeling.kernel import tiles, token_kernel
from rationalkernels.labeling.tags import parse_tags, tag_similarity
from rationalkernels.labeling.training import svm
from tests.labeling.enumeration import random_structure
from tests.labeling.test_kernel import polynomial

TAGS = ["B-a", "B-b", "B-c", "I-a", "I-b", "I-c", "O"]
RELATED = np.array([[tag_similarity(parse_tags(TAGS))(a, b) for a in TAGS] for b in TAGS])
SINGULAR = np.eye(7) + np.diag([1.0, 0, 0, 0, 0, 0], 1) + np.diag([1.0, 0, 0, 0, 0, 0], -1)
WINDOW = (0.3, 0.5, 1, 0.4, 0.2)


def sentences(seed, count, labels=7):
    random = np.random.default_rng(seed)
    words = ("a", "b", "The", "cat", "cats", "mat", "12")
    return [random_structure(random, random.integers(1, 9), labels, words) for _ in range(count)]


def cosines(rows, columns):
    """k_x from the words' dictionaries, between all the nodes of two data sets."""
    values = np.block([[polynomial(a, b, WINDOW, 2) for b in columns] for a in rows])
    own = ([polynomial(one, one, WINDOW, 2).diagonal() for one in side] for side in (rows, columns))
    return values / np.sqrt(np.outer(*map(np.concatenate, own)))


def fitted(train, **options):
    return MarginalizedPerceptron(window=WINDOW, max_length=1, **options).fit(train)


@pytest.mark.parametrize("k_y", [RELATED, SINGULAR])
@pytest.mark.parametrize("columns", [9, 1024])
def test_repeated_windows_and_related_labels_give_equation_9(k_y, columns, monkeypatch):
    monkeypatch.setattr(token_kernel, "_COLUMNS_PER_PART", columns)
    train, test = sentences(0, 8), sentences(1, 12)
    test += [type(one)([*one.tokens, "mat"]) for one in test] + test[:2]
    gram = cosines(train, test)
    for single_precision, tolerance in ((True, 1e-4), (False, 1e-11)):
        labeler = fitted(train, label_kernel=k_y, single_precision=single_precision)
        expected = gram.T @ labeler.dual_coef_ @ k_y
        assert np.abs(expected).max() > 0.1
        np.testing.assert_allclose(np.vstack(labeler.decision_function(test)), expected, 0, tolerance)


def test_a_model_sums_over_no_more_coefficients_than_training_left():
    labeler = fitted(sentences(2, 10), label_kernel=RELATED)
    form, _ = labeler.model_._weights
    assert form.coefficients.counts.sum() == np.count_nonzero(labeler.dual_coef_)
    assert form.coefficients.counts.sum() < np.count_nonzero(labeler.model_.beta)


def test_copies_of_a_sentence_cost_no_more_columns(monkeypatch):
    labeler = fitted(sentences(3, 5))
    widths = []
    compute = tiles.polynomial_rows
    monkeypatch.setattr(tiles, "polynomial_rows", lambda *a: (widths.append(len(a[2])), compute(*a)))
    labeler.predict([list("abcdefg"), list("abcdefx")] * 50)
    assert widths == [7 + 3]


def test_equal_words_with_other_vectors_are_scored_apart():
    X = [[{"word": "a", "v": [1.0, 0.0]}], [{"word": "a", "v": [0.0, 1.0]}]]
    assert MarginalizedPerceptron().fit(X, [["N"], ["V"]]).predict(X * 2) == [["N"], ["V"]] * 2


def test_large_data_gets_a_thinner_support_that_still_fits_it(monkeypatch):
    X = [one.tokens for one in sentences(4, 150)]
    y = [[f"{len(a)}{len(b)}" for a, b in zip(["", *words], words, strict=False)] for words in X]
    full = MarginalizedPerceptron().fit(X, y)
    monkeypatch.setattr(svm, "_LARGE", 100)
    thin = MarginalizedPerceptron().fit(X, y)
    asked = MarginalizedPerceptron(epochs=1).fit(X, y)
    assert thin.dual_coef_.any(axis=1).sum() < 0.7 * full.dual_coef_.any(axis=1).sum()
    assert (thin.n_iter_, thin.predict(X)) == (2, y)
    np.testing.assert_array_equal(asked.dual_coef_, full.dual_coef_)


@pytest.mark.parametrize("count", [3, 19])
def test_one_vs_rest_reaches_the_optimum_of_liblinear(count):
    random = np.random.default_rng(count)
    features = random.random((60, 25)) * (random.random((60, 25)) < 0.3)
    classes = np.arange(60) % count
    weights, bias = one_vs_rest.train(sparse.csr_array(features), classes, 0.5, 1e-5)
    peer = LinearSVC(C=0.5, tol=1e-8, dual=True, max_iter=10_000, random_state=0).fit(features, classes)
    np.testing.assert_allclose(weights, peer.coef_.T, atol=1e-4)
    np.testing.assert_allclose(bias, peer.intercept_, atol=1e-4)
