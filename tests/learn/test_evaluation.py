import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from sklearn.metrics import classification_report, matthews_corrcoef

import rationalkernels as rk
from rationalkernels.learn import decisions, evaluate
from rationalkernels.learn.evaluation import Evaluation, from_scores
from rationalkernels.learn.targets import Multiclass


def test_rejection_and_auc_worked_by_hand():
    scores = np.array([[2.0], [-0.1], [-1.5], [0.3], [1.0]])
    result = from_scores(scores, Multiclass(np.array(["no", "yes"])), ["yes", "yes", "no", "no", "new"])
    assert [result.error_at(rate) for rate in (0, 0.2, 0.4, 0.6)] == pytest.approx([3 / 5, 2 / 4, 1 / 3, 0])
    assert (result.threshold_at(0.4), result.auc, result.unseen) == (1.0, 0.75, ["new"])
    assert result.average_precision == pytest.approx((1 + 2 / 3) / 2)
    with pytest.raises(rk.RationalKernelsError, match="rejection cannot be 30"):
        result.error_at(30)


@given(st.lists(st.tuples(st.booleans(), st.integers(0, 5)), min_size=1))
def test_the_curve_is_the_error_among_the_most_confident(items):
    ranked = [wrong for wrong, _ in sorted(items, key=lambda item: item[1])]
    curve = decisions.rejection_curve(*map(np.array, zip(*items, strict=True)))
    assert curve == pytest.approx([np.mean(ranked[k:]) for k in range(len(items))])


def test_scores_by_class_match_scikit_learn(calls):
    model, test = rk.RationalSVC().fit(calls.train[:30], calls.y[:30]), calls.test.best_paths()
    report = evaluate(model, test, calls.truth).report()
    peer = classification_report(calls.truth, model.predict(test), output_dict=True, zero_division=0)
    assert 0 < report["error"] == pytest.approx(1 - peer["accuracy"])
    assert report["macro_f1"] == pytest.approx(peer["macro avg"]["f1-score"])
    for row in report["classes"]:
        assert list(row.values())[1:] == pytest.approx(list(peer[row["label"]].values()))


@pytest.mark.parametrize("columns", [1, 4])
def test_calibration_finds_the_law_that_made_the_labels(columns):
    rng = np.random.default_rng(0)
    scores = 0.01 * rng.normal(size=(8000, columns)) - 1
    logits = 200 * (scores + 1) if columns > 1 else np.hstack([0 * scores, 200 * (scores + 1) - 1])
    chances = special.softmax(logits, axis=1)
    targets = (rng.random((len(scores), 1)) > chances.cumsum(axis=1)).sum(axis=1)
    found = decisions.calibrated(scores, targets, np.ones(len(targets)))
    assert found.probabilities(scores) == pytest.approx(chances, abs=0.03)


@pytest.mark.parametrize("classes", [2, 4])
def test_mcc_is_that_of_scikit_learn(classes):
    random = np.random.default_rng(classes)
    labels = random.integers(classes, size=60)
    predicted = np.where(random.random(60) < 0.5, labels, 0)
    result = Evaluation(labels.tolist(), predicted.tolist(), np.ones(60), None, [])
    assert result.mcc == pytest.approx(matthews_corrcoef(labels, predicted))
    assert Evaluation([0, 1], [0, 0], np.ones(2), None, []).mcc == 0
