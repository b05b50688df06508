import json

import numpy as np
import pytest

import rationalkernels as rk
from rationalkernels.learn import evaluate, review, reviewing
from tests.learn.test_corrections import WORDS, talk

TOPICS = dict.fromkeys("abc", 30)


def write_table(path, texts, labels):
    path.write_text("text\tlabel\n" + "".join(f"{a}\t{b}\n" for a, b in zip(texts, labels, strict=True)))


def rows(outcome):
    assert outcome.status == 0, outcome.err
    return [line.split("\t") for line in outcome.out.splitlines()]


@pytest.mark.parametrize(
    "flags", [(), ("--solver", "liblinear"), ("--multilabel",), ("--out-of-scope", "x=2%")]
)
def test_labels_that_training_has_memorized_are_found(run, tmp_path, flags):
    texts, labels = talk(TOPICS, 0)
    labels[[3, 40, 70]] = ["b", "c", "z"]
    write_table(tmp_path / "x.tsv", texts, labels)
    run("train", "x.tsv", "-k", WORDS, "-C", 100, "-o", "model", *flags)
    assert rk.RationalSVC.load("model").score([texts[3]], ["b"]) == 1
    found = rows(run("review", "model", "x.tsv", "--top", 3))
    assert {(row[1], row[2], row[4]) for row in found} == {
        ("b", "a", texts[3]),
        ("c", "b", texts[40]),
        ("z", "c", texts[70]),
    }


@pytest.mark.parametrize("topics", ["ab", "abc"])
def test_new_items_are_judged_by_the_model_itself(topics):
    model = rk.RationalSVC(WORDS).fit(*talk(dict.fromkeys(topics, 30), 0))
    texts = ["a1 a2 a3", "b1 b2 b3", "a4 a5"]
    found = review(model, texts, ["a", "a", "new"])
    assert {(row["key"], row["predicted"]) for row in found} == {("1", "b"), ("2", "a")}
    assert review(model, texts, ["a", "a", "new"], top=0)[-1]["doubt"] == pytest.approx(
        -model.confidence(texts)[0]
    )


def test_a_wrong_number_is_found():
    texts, labels = talk(TOPICS, 0)
    numbers = (labels == "a") * 10.0
    numbers[50] = 10
    model = rk.RationalSVR(WORDS).fit(texts, numbers)
    assert review(model, texts, numbers)[0]["key"] == "50"
    assert len(review(model, texts)) == 20
    assert evaluate(model, ["a1 a2", "b1 b2"], [10, 10]).wrong()[0]["text"] == "b1 b2"


def test_items_to_label_are_uncertain_and_unlike_each_other(run, tmp_path):
    rk.RationalSVC(WORDS).fit(*talk(TOPICS, 0)).save("model")
    clear = ["a1 a2 a3", "b1 b2 b3", "c1 c2 c3", "a4 a5 a6", "b4 b5 b6", "c4 c5 c6", "a7 a8", "b7 b8"]
    near_copies = [f"a1 b1 over and over again {number}" for number in range(4)]
    (tmp_path / "x.txt").write_text("\n".join([*clear, *["b2 c2"] * 20, *near_copies, "quite new words"]))
    texts = [row[3] for row in rows(run("review", "model", "x.txt", "--top", 3))]
    assert sorted(text[:5] for text in texts) == ["a1 b1", "b2 c2", "quite"]
    assert len(rows(run("review", "model", "x.txt", "--top", 0, "--json"))) == 14


def test_covering_is_the_greedy_choice():
    rng = np.random.default_rng(0)
    points, weights = rng.normal(size=12), rng.random(12)
    similar = np.exp(-np.abs(points - points[:, None]))
    chosen = []
    for _ in range(12):
        rest = set(range(12)) - set(chosen)
        chosen.append(max(rest, key=lambda item: similar[[*chosen, item]].max(axis=0) @ weights))
    assert reviewing.covering(similar, weights, 20) == chosen


def test_evaluate_lists_wrong_items_and_scores_both_sides_of_the_scope(run, tmp_path):
    write_table(tmp_path / "x.tsv", *talk(TOPICS | {"other": 20}, 0))
    assert (
        "'other' below a score"
        in run("train", "x.tsv", "-k", WORDS, "--out-of-scope", "other", "-o", "m").err
    )
    assert "'other' below a score" in run("info", "m").out
    texts = ["a1 a2 a3", "b1 b2 b3", "qqj", "c1 c2 c3", "wvx", "zzk"]
    write_table(tmp_path / "test.tsv", texts, ["a", "b", "a", "other", "other", "other"])
    report = json.loads(run("evaluate", "m", "test.tsv", "--errors", "--json").out)
    figures = ("in_scope_accuracy", "in_scope_given_up", "out_of_scope_recall", "out_of_scope_precision")
    assert [report[name] for name in figures] == pytest.approx([2 / 3, 1 / 3, 2 / 3, 2 / 3])
    assert [(row["text"], row["predicted"]) for row in report["wrong"]] == [
        ("c1 c2 c3", "c"),
        ("qqj", "other"),
    ]
    table = rows(run("evaluate", "m", "test.tsv", "--errors"))
    assert ["accuracy in scope", "66.67%"] in table
    assert table[-1][1:] == ["a", "other", "0", "qqj"]
    assert "Train it with --probability" in run("evaluate", "m", "test.tsv", "--probability").err


@pytest.mark.parametrize("flags", [(), ("--probability",)])
def test_the_thresholds_of_evaluate_suit_predict(run, tmp_path, flags):
    rk.RationalSVC(WORDS, probability=True).fit(*talk(TOPICS, 0)).save("model")
    write_table(tmp_path / "x.tsv", *talk(TOPICS, 1))
    report = json.loads(run("evaluate", "model", "x.tsv", "--json", *flags).out)
    assert ("rejection_by_probability" in report) == (not flags)
    found = rows(run("predict", "model", "x.tsv", "--reject", report["rejection"][3]["threshold"], *flags))
    assert sum(row[1] == "<rejected>" for row in found) == 27
