import json

import numpy as np
import pytest

import rationalkernels as rk
from rationalkernels.learn import decisions
from rationalkernels.learn.scorers import Scorer
from tests.learn.samples import INTENTS, TEXTS

DISHES = ("soup", "pasta", "salad", "curry", "noodles", "pizza")
ORDERS = [f"{verb} {dish}" for verb in ("bring me", "one more", "a bowl of", "serve the") for dish in DISHES]
BILLS = [f"how much was that {word}" for word in ("altogether", "again", "then", "please", "today")]
KINDS = ["order"] * len(ORDERS) + ["bill"] * len(BILLS)


def records(outcome):
    assert outcome.status == 0, outcome.err
    return [json.loads(line) for line in outcome.out.splitlines()]


@pytest.fixture(scope="module")
def waiter():
    return rk.RationalSVC(probability=True).fit(ORDERS + BILLS, KINDS)


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (rk.RationalSVC(probability=True, cv=2), INTENTS),
        (rk.RationalSVC(), [each == "pin" for each in INTENTS]),
        (rk.RationalSVC(multilabel=True, probability=True, cv=2), [f"{each};bank" for each in INTENTS]),
        (rk.RationalSVR(), list(range(12))),
    ],
)
def test_the_command_prints_the_records_of_classify(run, tmp_path, model, y):
    model.fit(TEXTS, y).save("model")
    (tmp_path / "x.txt").write_text("my card is gone\nnew pin\n")
    expected = model.classify(rk.read("x.txt"), top=2)
    for record, wanted in zip(
        records(run("predict", "model", "x.txt", "--top", 2, "--json")), expected, strict=True
    ):
        assert record == wanted | {"labels": [pytest.approx(each, abs=1e-5) for each in wanted["labels"]]}


def test_records_rank_the_scores_of_one_computation(monkeypatch):
    model = rk.RationalSVC(probability=True, cv=2).fit(TEXTS, INTENTS)
    scores = dict(zip(model.classes_, model.decision_function(["my pin"])[0], strict=True))
    chances = dict(zip(model.classes_, model.predict_proba(["my pin"])[0], strict=True))
    calls = []
    original = Scorer.scores
    monkeypatch.setattr(Scorer, "scores", lambda *given: calls.append(1) or original(*given))
    ranked = sorted(scores, key=scores.get, reverse=True)
    labels = [{"label": each, "score": scores[each], "probability": chances[each]} for each in ranked]
    assert model.classify(["my pin"], top=None) == [{"key": "0", "labels": labels}]
    assert len(calls) <= 1
    with pytest.raises(rk.RationalKernelsError, match="top cannot be -1"):
        model.classify(["my pin"], top=-1)


def test_every_given_label_is_listed_and_a_regression_gives_its_value():
    model = rk.RationalSVC(multilabel=True, cv=2).fit(TEXTS, [f"{each};bank" for each in INTENTS])
    assert {each["label"] for each in model.classify(["reset pin"])[0]["labels"]} == {"bank", "pin"}
    model = rk.RationalSVR().fit(TEXTS, range(12))
    assert model.classify(["new pin"])[0]["labels"] == [
        {"label": "value", "score": model.predict(["new pin"])[0]}
    ]


@pytest.mark.parametrize("offset", [-1.0, 1.0])
def test_a_label_agrees_with_its_probability(offset):
    scores = np.linspace(-2, 2, 40)[:, None]
    chances = decisions.PlattScaling(2.0, offset).agreeing(scores)
    assert np.array_equal(chances.argmax(axis=1), scores[:, 0] > 0)
    assert (np.diff(chances[:, 1]) > 0).all()
    assert chances[-1, 1] == pytest.approx(1 / (1 + np.exp(-4 - offset)))


@pytest.mark.parametrize("kernel", [None, "ngram(n=1)", "ngram(n=1).polynomial()", "ngram(n=1).gaussian(1)"])
def test_gibberish_is_never_confident(kernel):
    model = rk.RationalSVC(kernel, probability=True).fit(ORDERS + BILLS, KINDS)
    items = ["qqj wvx", "", "xbrizk vvsoq", "bring me soup"]
    assert [each.get("unknown", False) for each in model.classify(items)] == [True, True, True, False]
    assert model.confidence(items)[:3].tolist() == [0, 0, 0]
    assert model.predict_proba(items)[:3] == pytest.approx(0.5)


def test_a_misspelt_word_is_known_by_its_letters():
    (record,) = rk.RationalSVC().fit(TEXTS, INTENTS).classify(["balanse"])
    assert (record["labels"][0]["label"], "unknown" in record) == ("balance", False)


def test_an_unknown_item_is_rejected_first(run, tmp_path, waiter):
    waiter.save("model")
    (tmp_path / "x.txt").write_text("one more curry\nqqj wvx\nhow much\n")
    for flags in (("34%",), ("0.01",), ("0.5", "--probability")):
        found = records(run("predict", "model", "x.txt", "--json", "--reject", *flags))
        assert [each["rejected"] for each in found] == [False, True, False]
    outcome = run("predict", "model", "x.txt", "--top", 2, "--probability")
    rows = [line.split("\t") for line in outcome.out.splitlines()]
    assert rows[0][1::2] == ["order", "bill"]
    assert rows[1][2::2] == ["0.500000", "0.500000"]
    assert "no feature is known in 1 of 3 items" in outcome.err


def test_a_threshold_that_cannot_suit_a_probability_is_not_taken_in_silence(run, tmp_path, waiter):
    waiter.save("model")
    (tmp_path / "x.txt").write_text("one more curry\n")
    outcome = run("predict", "model", "x.txt", "--probability", "--reject", 1.2)
    assert (outcome.status, "would reject every item" in outcome.err) == (2, True)
    assert "never less likely" in run("predict", "model", "x.txt", "--probability", "--reject", 0.3).err
