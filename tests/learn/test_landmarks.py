import numpy as np
import pytest
from sklearn.kernel_approximation import Nystroem

import rationalkernels as rk
from rationalkernels.kernels.operation import index_of
from rationalkernels.learn import landmarks, planning, similarity
from tests.learn.samples import INTENTS, TEXTS

SQUARE = rk.ngram(n=1).damped().normalized() ** 2


def test_with_every_item_a_landmark_the_features_are_exact():
    features = rk.LandmarkTransformer(rk.ngram(n=1), 9).fit_transform(["a b", "c b", "c d", "a b"])
    assert features.shape == (4, 3)
    assert features @ features.T == pytest.approx(
        np.array([[2, 1, 0, 2], [1, 2, 1, 1], [0, 1, 2, 0], [2, 1, 0, 2]])
    )


def test_the_features_match_scikit_learns_in_any_batches(calls, monkeypatch):
    monkeypatch.setattr(landmarks, "_MOST_ITEMS_AT_ONCE", 25)
    transformer = rk.LandmarkTransformer(SQUARE, 20).fit(calls.train)
    vectors, names = SQUARE.kernel.features(calls.train + calls.test)
    chosen = SQUARE.kernel.features(transformer.landmarks_, like=names).matrix
    peer = Nystroem("poly", degree=2, gamma=1, coef0=0, n_components=20).fit(chosen).transform(vectors[120:])
    features = transformer.transform(calls.test)
    assert features @ features.T == pytest.approx(peer @ peer.T, abs=1e-9)


@pytest.mark.parametrize("settings", [{"kernel": SQUARE}, {"kernel": SQUARE, "repair": "square"}], ids=str)
def test_with_every_item_a_landmark_the_model_is_exact(calls, settings):
    exact = rk.RationalSVC(loss="squared_hinge", **settings).fit(calls.train, calls.y)
    model = rk.RationalSVC(landmarks=120, **settings).fit(calls.train, calls.y)
    assert model.decision_function(calls.test) == pytest.approx(exact.decision_function(calls.test), abs=0.01)


def test_landmarks_carry_an_edit_distance_whose_matrix_would_not_fit(monkeypatch):
    texts, labels = TEXTS * 300, INTENTS * 300
    monkeypatch.setattr(planning, "free_memory", lambda: 8 * len(texts) ** 2 // 2)
    with pytest.raises(rk.RationalKernelsError, match="--landmarks"):
        rk.RationalSVC("edit_distance()").fit(texts, labels)
    sizes, values = [], similarity.values
    monkeypatch.setattr(
        similarity, "values", lambda *given: sizes.append((found := values(*given)).size) or found
    )
    model = rk.RationalSVC("edit_distance()", landmarks=60).fit(texts, labels)
    assert model.score(TEXTS, INTENTS) == 1
    assert max(sizes) <= 60 * len(texts)


@pytest.mark.parametrize(
    "expression",
    [
        "(ngram(n=2) + 0.5 * ngram(n=1).damped().normalized() ** 2).normalized()",
        '(ngram(n=1) * (1 + ngram(n=1).on("said")) * linear().gaussian(2).on("place")).normalized()',
        '(ngram(n=2) ** 2).through(spelling()) + ngram(n=1).gaussian(3) + linear().on("place")',
    ],
)
def test_an_index_of_a_kernels_parts_gives_its_values(calls, expression):
    lattices = calls.train[:11] + rk.corpus([""])
    items = rk.corpus(lattices, fields={"said": TEXTS, "place": np.arange(24).reshape(12, 2) / 7})
    kernel = rk.parse(expression)
    values, diagonal = index_of(kernel, items[3:], planning.inverted).values(items[[0, 1, 11]])
    assert values == pytest.approx(kernel(items[[0, 1, 11]], items[3:]), rel=1e-12)
    assert diagonal == pytest.approx(kernel.diag(items[[0, 1, 11]]), rel=1e-12)
