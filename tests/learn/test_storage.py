import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rationalkernels as rk
from rationalkernels.learn import scorers, storage
from rationalkernels.support import container
from tests.learn.samples import INTENTS, TEXTS

MODELS = Path(__file__).parent / "models"
LAYOUTS = ("support", "weights")
FIELDS = 'ngram(n=1) + ngram(n=1).on("asked") + linear().on("place")'


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"kernel": "ngram(n=1) + gappy(n=2).damped()", "solver": "liblinear", "C": [1, 2], "cv": 2},
        {"kernel": "ngram(n=1) ** 2", "class_weight": {"pin": 2}, "probability": True, "normalize": False},
        {"kernel": "edit_distance()", "repair": "clip"},
        {"multilabel": True, "landmarks": 20, "C": "search", "cv": 2},
    ],
    ids=str,
)
def test_a_loaded_model_gives_the_same_scores_and_the_same_file(calls, tmp_path, settings):
    model = rk.RationalSVC(**settings).fit(calls.train[:60], calls.y[:60])
    model.save(tmp_path / "a")
    loaded = rk.RationalSVC.load(tmp_path / "a")
    assert np.array_equal(loaded.decision_function(calls.test), model.decision_function(calls.test))
    if model.probability:
        assert np.array_equal(loaded.predict_proba(calls.test), model.predict_proba(calls.test))
    assert loaded.strongest_features("pin") == model.strongest_features("pin")
    loaded.save(tmp_path / "b")
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    refitted = loaded.fit(calls.train[:60], calls.y[:60])
    assert refitted.decision_function(calls.test) == pytest.approx(model.decision_function(calls.test))


def test_a_model_needs_no_grammar_file(tmp_path):
    grammar = Path(shutil.copy(Path(__file__).parents[2] / "grammars" / "gappy.py", tmp_path / "mine.py"))
    model = rk.RationalSVC(rk.load_grammar(grammar, min_n=1)).fit(TEXTS, INTENTS)
    model.save(tmp_path / "model")
    grammar.unlink()
    assert rk.RationalSVC.load(tmp_path / "model").predict(["a stolen card"]).tolist() == ["card"]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_files_of_version_1_still_load(layout):
    """Each was trained with ngram(n=1) and C=10 on the items `a` and `b`, of the classes x and y."""
    model = rk.RationalSVC.load(MODELS / f"{layout}-1.model")
    assert model.decision_function(["a", "b c", "c"]) == pytest.approx([-1, 0.5**0.5, 0], abs=0.01)
    assert model.predict(["b"]).tolist() == ["y"]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_missing_or_misshapen_part_is_reported_as_damage(tmp_path, layout):
    with container.opened(MODELS / f"{layout}-1.model", "classifier") as (content, arrays):
        pass
    broken = [({key: value for key, value in content.items() if key != name}, arrays) for name in content]
    for name, array in arrays.items():
        broken.append((content, {key: value for key, value in arrays.items() if key != name}))
        if array.size and name != "names_nodes":
            broken.append((content, arrays | {name: array[:-1]}))
        if array.dtype.kind in "ui":
            broken.append((content, arrays | {name: array + 100}))
    for parts in broken:
        container.save(tmp_path / "model", "classifier", *parts)
        with pytest.raises(rk.RationalKernelsError, match="model: the model is damaged"):
            rk.RationalSVC.load(tmp_path / "model")


def test_a_file_of_version_2_still_loads():
    """It has FIELDS, unnormalized, and C=10, on the items (a, p, [1, 0]) with the label x and (b, q, [0, 1]) with y.

    Their matrix is 3 I, so the hinge gives them the coefficients ±1/3. The threshold was set to −0.25.
    """
    model = rk.RationalSVC.load(MODELS / "fields-2.model")
    items = rk.corpus(["a", "c"], fields={"asked": ["q", "q"], "place": [[2, 0], [0, 0]]})
    assert model.decision_function(items) == pytest.approx(np.array([[2, -2], [-1, 1]]) / 3 + 0.25)
    assert model.predict(items).tolist() == [["x"], ["y"]]
    assert (model.kernel, model.multilabel, model.threshold_) == (rk.parse(FIELDS), True, -0.25)


@pytest.mark.parametrize("solver", ["auto", "liblinear"])
def test_a_regression_keeps_its_fields(calls, tmp_path, solver):
    place = np.random.default_rng(0).normal(size=(12, 3))
    items = rk.corpus(TEXTS, fields={"heard": calls.train[:12].lattices, "place": place})
    model = rk.RationalSVR(solver=solver).fit(items, place[:, 0])
    model.save(tmp_path / "model")
    assert np.array_equal(rk.RationalSVR.load(tmp_path / "model").predict(items), model.predict(items))


def test_a_single_score_keeps_its_weights_and_counts_no_support_item_again(tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "_LEAST_ARCS_FOR_WEIGHTS", 0)
    model = rk.RationalSVC("ngram(n=2, min_n=1)").fit(TEXTS[:8], INTENTS[:8])
    model.save(tmp_path / "model")
    monkeypatch.delattr(scorers, "inverted")
    loaded = rk.RationalSVC.load(tmp_path / "model")
    assert np.array_equal(loaded.decision_function(TEXTS), model.decision_function(TEXTS))
    assert loaded.strongest_features("card") == model.strongest_features("card")


def test_a_file_of_version_3_still_loads():
    """It has the items (a, x=1, y=0) and (b, x=0, y=1). Their matrix is 2 I, so their coefficients are ∓1/2."""
    model = rk.RationalSVC.load(MODELS / "columns-3.model")
    table = pd.DataFrame({"y": [0, 3], "text": ["a天", "c"], "x": [2, 0]})
    assert model.decision_function(table) == pytest.approx([-1.5, 1.5])
