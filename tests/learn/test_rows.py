"""Memory changes the time, and never the model."""

import logging

import numpy as np
import pytest
from sklearn.svm import SVC, SVR

import rationalkernels as rk
from rationalkernels.learn import planning, row_solver, rows


def texts_and_classes(count, classes, seed=0, noise=6):
    random = np.random.default_rng(seed)
    y = np.arange(count) % classes
    return [" ".join([f"c{k}v{random.integers(3)}", *map(str, random.integers(0, 30, noise))]) for k in y], y


@pytest.fixture
def tight(monkeypatch):
    """From this call on, there is room for a third of the rows of 120 items, and for tiles of 40."""

    def tighten():
        monkeypatch.setattr(planning, "free_memory", lambda: 1000)
        monkeypatch.setattr(planning, "_LEAST_TILE_BYTES", 4 * 120 * 40)
        monkeypatch.setattr(rows.Tiles, "side", 40)
        monkeypatch.setattr(rows.Tiles, "tile", lambda self, rows, columns: self.kernel(rows, columns))

    return tighten


@pytest.mark.parametrize(
    "settings",
    [{}, {"C": [1, 4], "cv": 2}, {"multilabel": True, "threshold": 0}, {"class_weight": {0: 3, 1: 1, 2: 1}}],
)
def test_the_default_model_is_the_same_in_little_memory(tight, settings, caplog):
    texts, y = texts_and_classes(150, 3)
    y = [[k, 3] if k else [] for k in y] if "multilabel" in settings else y
    roomy = rk.RationalSVC(**settings).fit(texts[:120], y[:120])
    tight()
    with caplog.at_level(logging.DEBUG, "rationalkernels"):
        model = rk.RationalSVC(**settings).fit(texts[:120], y[:120])
    assert "as its rows are needed" in caplog.text
    assert (repr(model.kernel_), model.C_) == (repr(roomy.kernel_), roomy.C_)
    assert model.decision_function(texts[120:]) == pytest.approx(
        roomy.decision_function(texts[120:]), abs=0.005
    )


def test_a_named_kernel_gets_libsvms_model_with_its_free_bias(tight):
    texts, y = texts_and_classes(150, 3)
    kernel = rk.ngram(n=1).normalized() ** 2
    matrix = kernel(texts, texts[:120])
    tight()
    model = rk.RationalSVC(kernel, C=3).fit(texts[:120], y[:120] == 0, dev=(texts[120:], y[120:] == 0))
    expected = SVC(kernel="precomputed", C=3, tol=1e-6).fit(matrix[:120], y[:120] == 0)
    assert model.decision_function(texts) == pytest.approx(expected.decision_function(matrix), abs=0.005)
    regression = rk.RationalSVR(kernel, C=3, epsilon=0.1).fit(texts[:120], 50 + y[:120] ** 2)
    expected = SVR(kernel="precomputed", C=3, epsilon=0.1, tol=1e-6).fit(matrix[:120], 50 + y[:120] ** 2)
    assert regression.predict(texts) == pytest.approx(expected.predict(matrix), abs=0.01)


def test_features_that_do_not_fit_give_liblinears_model(tight, monkeypatch):
    texts, y = texts_and_classes(120, 2)
    monkeypatch.setattr(planning, "_SMALL_MATRIX_BYTES", 100)
    monkeypatch.setattr(planning, "_LARGE_MATRIX_BYTES", 100)
    roomy = rk.RationalSVC("ngram(n=1)").fit(texts, y)
    tight()
    model = rk.RationalSVC("ngram(n=1)").fit(texts, y)
    assert (roomy.solver_, model.solver_) == ("liblinear", "descent")
    assert model.decision_function(texts) == pytest.approx(roomy.decision_function(texts), abs=0.02)


@pytest.mark.parametrize("far_beyond", [0.3, 0])
def test_items_that_were_left_out_are_checked_and_taken_back(tight, monkeypatch, far_beyond):
    """The classes lie apart on a line, so most items are far from the margin."""
    places = np.linspace(-6, 6, 120) + np.random.default_rng(0).normal(0, 0.4, 120)
    items = rk.corpus([""] * 120, fields={"at": places})
    y = np.arange(120) >= 60
    settings = {"kernel": rk.linear().on("at"), "normalize": False, "solver": "descent", "C": 0.5}
    roomy = rk.RationalSVC(**settings).fit(items, y)
    tight()
    sizes = []
    activate = rows.RowCache.activate
    monkeypatch.setattr(
        rows.RowCache, "activate", lambda self, new: sizes.append(new.sum()) or activate(self, new)
    )
    monkeypatch.setattr(row_solver, "_FAR_BEYOND", far_beyond)
    monkeypatch.setattr(row_solver, "_CACHED_PASSES", 0)
    monkeypatch.setattr(row_solver, "_ROUNDS_BEFORE_SHRINKING", 1)
    model = rk.RationalSVC(**settings).fit(items, y)
    assert min(sizes) < 60
    assert model.decision_function(items) == pytest.approx(roomy.decision_function(items), abs=0.03)


def test_a_cache_holds_the_right_rows_whatever_it_evicts():
    items = rk.corpus(texts_and_classes(50, 5)[0])
    kernel = rk.ngram(n=2, min_n=1)
    cache = rows.RowCache(rows.Tiles(kernel, 10**6, 4e4, 1), items, 4 * 50 * 20)
    assert (cache.tiles.side, len(cache.values)) == (12, 20)
    random = np.random.default_rng(0)
    for _ in range(6):
        cache.fetch(random.permutation(np.flatnonzero(cache.slots < 0))[: cache.batch], random.random(50))
        kept = np.flatnonzero(cache.slots >= 0)
        assert np.array_equal(cache.values[cache.slots[kept]], kernel(items)[kept])


def test_long_training_is_announced_once_with_its_length(monkeypatch, caplog):
    clock = iter([100, 105, 120])
    monkeypatch.setattr(planning.time, "monotonic", lambda: next(clock))
    report = planning.with_forecast(None)
    for done in (1, 2, 3, 4):
        report(done, 303)
    monkeypatch.undo()
    (message,) = caplog.messages
    assert "about 50 minutes more. --landmarks 3000" in message
