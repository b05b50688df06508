import json
from xml.etree import ElementTree

import pytest

import rationalkernels as rk
from tests.learn.samples import CALLS, INTENTS, TEXTS, write_texts

TEST = (CALLS / "test.far", "--labels", CALLS / "test.labels")


def test_lattices_beat_best_paths_and_both_curves_are_drawn(run, tmp_path):
    for name, *flags in (("$lattices$",), ("_best", "--best-path")):
        run("train", CALLS / "train.far", "--labels", CALLS / "train.labels", "-o", name, *flags)
    lattices, best = json.loads(
        run("evaluate", "$lattices$", "_best", *TEST, "--json", "--plot", "c.svg").out
    )
    assert lattices["error"] < best["error"] / 2
    assert best["errors"] == round(150 * best["error"])
    texts = {text.strip() for text in ElementTree.parse(tmp_path / "c.svg").getroot().itertext()}
    assert {"$lattices$", "_best"} <= texts


def test_a_class_first_seen_at_test_time_is_an_error_and_no_fault(run, tmp_path):
    write_texts(tmp_path)
    rk.RationalSVC().fit(TEXTS[:8], INTENTS[:8]).save("model")
    status, out, err = run("evaluate", "model", "texts.tsv", "--labels", "texts.labels")
    assert status == 0
    assert "not trained on 'pin'" in err
    assert {"error\t33.33%", "AUC\t1.0000", "pin\t0.0000\t0.0000\t0.0000\t4"} <= set(out.splitlines())
    assert "class\tmistaken for\titems\npin\t" in out


def test_numbers_as_classes_match_a_label_file(run, tmp_path):
    write_texts(tmp_path)
    (tmp_path / "numbers").write_text("".join(f"t{k}\t{k // 4}\n" for k in range(12)))
    rk.RationalSVC().fit(TEXTS, [k // 4 for k in range(12)]).save("model")
    assert (
        json.loads(run("evaluate", "model", "texts.tsv", "--labels", "numbers", "--json").out)["error"] == 0
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((), "X is missing"), ((*TEST, "--plot", "c.gif"), "End it in .svg"), (TEST[:1], "Give --labels")],
)
def test_bad_arguments_are_named(run, arguments, message):
    rk.RationalSVC().fit(TEXTS, INTENTS).save("model")
    outcome = run("evaluate", "model", *arguments)
    assert outcome.status != 0
    assert message in outcome.err


def test_curves_of_two_classes_follow_the_positive_one(run, tmp_path):
    rk.RationalSVC(rk.ngram(n=1)).fit(["up", "down"], ["rise", "fall"]).save("model")
    (tmp_path / "x.csv").write_text(
        "text,label\nup,rise\nup down,fall\nup down down,rise\ndown,fall\ndown,fall\n"
    )
    assert "average precision\t0.8333\npositive class\trise" in run("evaluate", "model", "x.csv").out
    flags = ["--class", "fall", "--plot", "c.svg", "--curve", "roc", "--curve", "pr"]
    assert "average precision\t0.9167\npositive class\tfall" in run("evaluate", "model", "x.csv", *flags).out
    texts = {text.strip() for text in ElementTree.parse(tmp_path / "c.svg").getroot().itertext()}
    assert {"model, AUC 0.833", "model, average precision 0.917", "recall of fall"} <= texts
    assert "Give --plot too" in run("evaluate", "model", "x.csv", "--curve", "pr").err
    rk.RationalSVC().fit(TEXTS, INTENTS).save("three")
    assert "need a model of two classes" in run("evaluate", "three", "x.csv", *flags).err
