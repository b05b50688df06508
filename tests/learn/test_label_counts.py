"""The problems that learn how many labels an item has."""

import numpy as np
import pytest

import rationalkernels as rk
from rationalkernels.learn import label_counts

TOPICS = ["card", "fee", "pin", "rate", "loan"]


def announced(count, seed):
    """Texts that say how many topics they have, and name others too, though less often than their own."""
    random = np.random.default_rng(seed)
    sets = [set(random.choice(TOPICS, random.integers(1, 4), replace=False).tolist()) for _ in range(count)]
    texts = [
        " ".join(
            [
                f"n{len(own)}",
                *(each for each in TOPICS for _ in range(random.poisson(4 if each in own else 1.5))),
            ]
        )
        for own in sets
    ]
    return texts, sets


def test_problems_and_scores_worked_by_hand():
    wanted = np.array([[1, 1, -1], [-1, -1, -1]])
    assert label_counts.with_counts(wanted)[:, 3:].tolist() == [[1, 1, -1], [-1, -1, -1]]
    raw = np.array([[0.2, 0.9, -0.5, 10, -20]])
    assert label_counts.combined(raw, 3, 0.1) == pytest.approx(np.array([[-1.8, 1.9, -2.5]]))


@pytest.mark.parametrize(
    "settings",
    [{}, {"solver": "liblinear"}, {"solver": "libsvm"}, {"landmarks": 40}, {"refit": True}],
    ids=str,
)
def test_counting_gets_more_items_wholly_right_and_is_saved_and_explained(settings, tmp_path):
    train, dev, test = (announced(400, seed) for seed in range(3))
    model = rk.RationalSVC("ngram(n=1)", multilabel=True, **settings).fit(*train, dev=dev)
    plain = rk.RationalSVC("ngram(n=1)", multilabel=True, threshold=0, **settings).fit(*train, dev=dev)
    assert model.score(*test) > plain.score(*test) + 0.03
    if not settings.get("refit"):
        assert model.cv_results_["exact_match"] == pytest.approx([model.score(*dev)])

    model.save(tmp_path / "model")
    loaded = rk.RationalSVC.load(tmp_path / "model")
    scores = model.decision_function(test[0])
    assert scores.shape == (400, len(loaded.intercept_)) == (400, 5)
    assert loaded.decision_function(test[0]) == pytest.approx(scores, abs=1e-5)
    for why, score in zip(model.explain(test[0][:5], "fee"), scores[:, 1], strict=False):
        assert why.score == pytest.approx(score)
        assert why.contributions.sum() + why.bias == pytest.approx(score)
