from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rationalkernels.labeling import HMPerceptron, MarginalizedPerceptron, load
from rationalkernels.labeling.confidence import margins
from rationalkernels.labeling.decoding import viterbi
from rationalkernels.labeling.tags import bio_transitions
from rationalkernels.support.errors import RationalKernelsError


def noisy(seed, count):
    """Points on a line, labelled by their side with a known chance, which falls towards the middle."""
    random = np.random.default_rng(seed)
    points = random.normal(size=(count, 10))
    chance = 1 / (1 + np.exp(-3 * points))
    labels = np.where(random.random(points.shape) < chance, "right", "left")
    return [[{"x": x} for x in row] for row in points.tolist()], labels.tolist(), chance


@given(seed=st.integers(0, 10**6), length=st.integers(1, 4))
def test_margins_equal_those_of_enumeration(seed, length):
    random = np.random.default_rng(seed)
    transitions = bio_transitions(["B-a", "E-a", "I-a", "O"]) + random.normal(size=(5, 5))
    scores = random.normal(size=(length, 4))
    totals = {
        path: scores[range(length), path].sum() + transitions[(-1, *path), (*path, -1)].sum()
        for path in product(range(4), repeat=length)
    }
    best = max(totals, key=totals.get)
    rivals = [max(total for path, total in totals.items() if path[t] != best[t]) for t in range(length)]
    found = margins(scores, transitions, viterbi(scores, transitions))
    np.testing.assert_allclose(found, totals[best] - np.array(rivals))


@pytest.mark.parametrize("algorithm", ["svm", "perceptron"])
def test_confidences_are_the_true_chances(algorithm, tmp_path):
    labeler = MarginalizedPerceptron(algorithm=algorithm, max_length=1, degree=1, normalize=False, C=0.1)
    labeler.fit(*noisy(0, 200)[:2])
    if algorithm == "perceptron":
        labeler.calibrate(*noisy(1, 50)[:2])
    labeler.save(tmp_path / "model")
    X, _, chance = noisy(2, 50)
    labels, confidences = load(tmp_path / "model").predict_with_confidence(X)
    assert labels == labeler.predict(X)
    assert np.abs(confidences - np.where(np.array(labels) == "right", chance, 1 - chance)).mean() < 0.06


def test_fit_calibrates_on_scores_that_never_saw_their_labels():
    # Each word occurs once, with a random label: the labeler learns them all, and can predict none.
    random = np.random.default_rng(0)
    X = [[{"word": f"{s} {t}"} for t in range(10)] for s in range(100)]
    y = random.choice(["A", "B"], (100, 10)).tolist()
    labeler = MarginalizedPerceptron(max_length=1).fit(X, y)
    assert labeler.score(X, y) == 1
    assert labeler.predict_with_confidence([[{"word": "new"}]])[1][0][0] == pytest.approx(0.5, abs=0.12)


def test_calibration_is_asked_for_and_checked():
    X, y, _ = noisy(3, 4)
    labeler = HMPerceptron().fit(X, y)
    with pytest.raises(RationalKernelsError, match="not calibrated"):
        labeler.predict_with_confidence(X)
    with pytest.raises(RationalKernelsError, match="new to the labeler"):
        labeler.calibrate(X, [["up"] * 10] * 4)
    with pytest.raises(RationalKernelsError, match="no tokens"):
        labeler.calibrate([[]], [[]])
    _, confidences = labeler.calibrate([[], *X], [[], *y]).predict_with_confidence([[], X[0]])
    assert [len(own) for own in confidences] == [0, 10]


def test_a_single_label_is_sure():
    labeler = MarginalizedPerceptron().fit([["a"], ["b"]], [["O"], ["O"]])
    assert labeler.predict_with_confidence([["c"]])[1][0][0] > 0.99
