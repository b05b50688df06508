import pytest

import rationalkernels as rk
from tests.learn.samples import CALLS, INTENTS, TEXTS, calls, write_texts

TEST = CALLS / "test.far"


@pytest.fixture(autouse=True)
def model(tmp_path):
    data = calls()
    fitted = rk.RationalSVC().fit(data.train, data.y)
    fitted.save(tmp_path / "model")
    return fitted


def test_each_class_lists_its_strongest_features(run, model):
    rows = [line.split("\t") for line in run("explain", "model", "--top", 3).out.splitlines()]
    assert [row[0] for row in rows] == model.classes_.repeat(3).tolist()
    chosen = [line.split("\t") for line in run("explain", "model", "--class", "balance").out.splitlines()]
    assert {row[0] for row in chosen} == {"balance"}
    assert "balance" in [row[1] for row in chosen]


def test_an_items_lines_add_up_to_its_score(run, model, tmp_path):
    out = run("explain", "model", TEST, "--key", "test-002", "--plot", "why.dot").out
    rows = [line.split("\t") for line in out.splitlines()]
    assert rows[:3] == [["item", "test-002"], ["best path", "can to back by cart"], ["class", "lost_card"]]
    score = model.decision_function(rk.read(TEST)[1:2]).max()
    assert [sum(float(row[0]) for row in rows[3:-1]), float(rows[-1][1])] == pytest.approx(
        [score] * 2, abs=1e-3
    )
    assert any(row[2:] == ["not on the best path"] for row in rows)
    assert "the best path is bold" in (tmp_path / "why.dot").read_text()


def test_a_kernel_with_no_features_is_explained_by_training_items(run, tmp_path):
    write_texts(tmp_path)
    rk.RationalSVC(rk.ngram(n=1).gaussian()).fit(TEXTS, INTENTS).save("gaussian")
    assert "\t9: reset pin\n" in run("explain", "gaussian", "texts.tsv", "--key", "t9", "--top", 1).out
    assert (
        "no features to color"
        in run("explain", "gaussian", "texts.tsv", "--key", "t9", "--plot", "a.dot").err
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--class", "refunds"), "Did you mean 'refund'"),
        ((TEST, "--key", "nobody"), "has no item 'nobody'"),
        ((TEST, "--plot", "why.dot"), "--key test-001"),
        (("--plot", "why.dot"), "need items"),
    ],
)
def test_bad_arguments_are_named(run, arguments, message):
    outcome = run("explain", "model", *arguments)
    assert outcome.status != 0
    assert message in outcome.err
