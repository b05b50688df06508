"""The commands on several labels, numbers, classes by file, groups and a development set."""

import json
from pathlib import Path

import numpy as np
import pytest

import rationalkernels as rk
from tests.learn.samples import write_texts

SEVERAL = "text\tlabel\nlate fee\tfee\nfee too high\tfee\nlow rate\trate\nrate today\trate\nrate and fee\trate; fee\n"
RATINGS = "text,label\n" + "".join(f"{'good ' * k}{'bad ' * (7 - k)}film,{k + 0.25}\n" for k in range(8))


def cells(outcome):
    assert outcome.status == 0, outcome.err
    return [line.split("\t") for line in outcome.out.splitlines()]


def test_several_labels_or_none(run):
    Path("calls.tsv").write_text(SEVERAL + "good morning\t\n")
    assert "--multilabel" in run("train", "calls.tsv", "-o", "model").err
    outcome = run("train", "calls.tsv", "--multilabel", "-o", "model")
    assert "6 items, 2 labels" in outcome.err
    assert cells(outcome)[0] == ["C", "micro F1", "exact match", "threshold"]
    assert [row[1] for row in cells(run("predict", "model", "calls.tsv"))] == [
        "fee",
        "fee",
        "rate",
        "rate",
        "fee;rate",
        "",
    ]
    scores = np.array([row[2:] for row in cells(run("predict", "model", "calls.tsv", "--scores"))], float)
    assert scores == pytest.approx(
        rk.RationalSVC.load("model").decision_function(rk.read("calls.tsv")), abs=1e-6
    )

    # Of 6 predicted labels and 7 true ones, 5 agree. F1 is 1 for fee, 4/6 for rate and 0 for loan.
    Path("truth").write_text("1\tfee\n2\tfee;loan\n3\trate\n4\t\n5\tfee;rate\n6\trate\n")
    rows = cells(run("evaluate", "model", "calls.tsv", "--labels", "truth", "--plot", "curve.svg"))
    assert [rows[k] for k in (2, 5, 6)] == [
        ["micro F1", "0.7692"],
        ["macro F1", "0.5556"],
        ["exact match", "50.00%"],
    ]
    assert [
        row[1] for row in cells(run("explain", "model", "calls.tsv", "--key", 5)) if row[0] == "class"
    ] == ["fee", "rate"]
    assert "--class fee" in run("explain", "model", "calls.tsv", "--key", 5, "--plot", "why.dot").err


def test_a_semicolon_in_a_class_gets_a_warning(run):
    Path("calls.tsv").write_text(SEVERAL)
    outcome = run("train", "calls.tsv", "-o", "model")
    assert outcome.status == 0
    assert "warning: calls.tsv: a label with ';', such as 'rate; fee'" in outcome.err


def test_real_numbers_are_a_regression_or_refused(run):
    Path("films.csv").write_text(RATINGS)
    outcome = run("train", "films.csv", "-o", "model")
    assert (outcome.status, "--regression" in outcome.err, Path("model").exists()) == (1, True, False)
    assert "8 classes" in run("train", "films.csv", "--classes", "-o", "model").err
    options = ("--regression", "-k", "ngram(n=1)", "--no-normalize", "--epsilon", 0, "-C", 100)
    assert cells(run("train", "films.csv", *options, "--cv", 2, "-o", "model"))[0] == ["C", "RMSE", "MAE"]
    numbers = [float(number) for _, number in cells(run("predict", "model", "films.csv"))]
    assert numbers == pytest.approx(np.arange(8) + 0.25, abs=0.01)
    report = json.loads(run("evaluate", "model", "films.csv", "--json").out)
    assert [report[name] for name in ("rmse", "r2", "spearman")] == pytest.approx([0, 1, 1], abs=0.01)
    assert cells(run("explain", "model"))[0][:2] == ["value", "good"]
    assert "is a regression" in run("predict", "model", "films.csv", "--reject", "10%").err
    with pytest.raises(rk.RationalKernelsError, match=r"RationalSVR\.load"):
        rk.RationalSVC.load("model")


def test_each_file_is_a_class_and_scores_are_signed(run):
    for name, motif in (("bound", "TGACTCA"), ("free", "CCGGCCG")):
        Path(f"{name}.fa").write_text(
            "".join(f">{name}:{k}\n{'AT' * k}{motif}{'GA' * (9 - k)}\n" for k in range(4))
        )
    outcome = run("train", "bound.fa", "free.fa", "-o", "model")
    assert (outcome.status, "--label-by-file" in outcome.err) == (1, True)
    assert "8 items, 2 classes" in run("train", "bound.fa", "free.fa", "--label-by-file", "-o", "model").err
    rows = cells(run("predict", "model", "bound.fa", "free.fa", "--scores"))
    assert [(label, float(score) > 0) for _, label, score in rows] == [("bound", False)] * 4 + [
        ("free", True)
    ] * 4
    assert ["error", "0.00%"] in cells(run("evaluate", "model", "free.fa", "bound.fa", "--label-by-file"))
    assert ["error", "100.00%"] in cells(run("evaluate", "model", "bound=free.fa", "--label-by-file"))


def test_signed_scores_worked_by_hand(run):
    Path("two.tsv").write_text("text\tlabel\nup\tplus\ndown\tminus\n")
    run("train", "two.tsv", "-k", "ngram(n=1)", "-o", "model")
    assert run("predict", "model", "two.tsv", "--scores").out == "1\tplus\t1.000000\n2\tminus\t-1.000000\n"


def test_groups_shape_the_folds_and_a_development_set_replaces_them(run, tmp_path):
    write_texts(tmp_path)
    train = ("train", "texts.tsv", "--labels", "texts.labels", "-k", "ngram(n=1)", "-o", "model")
    assert (
        cells(run(*train, "--groups", "texts.labels"))[1][1] == "100.00%"
    )  # No fold has seen its own class.
    Path("dev.tsv").write_text(
        "text\tlabel\nlost card\tcard\nreset my pin\tpin\nmy balance\tbalance\nhello\tloan\n"
    )
    assert cells(run(*train, "--dev", "dev.tsv"))[1][:2] == ["2", "25.00%"]


def test_groups_from_a_column(run):
    rows = [f"voice{k // 2} hello,{k // 2},{'ab'[k // 2 % 2]}\n" for k in range(8)]
    Path("voices.csv").write_text("text,speaker,label\n" + "".join(rows))
    train = ("train", "voices.csv", "-k", "ngram(n=1)", "-o", "model", "--groups")
    assert (
        cells(run(*train, "speaker"))[1][1] == "100.00%"
    )  # A new voice gets the class that the others make larger.
    assert "neither a file nor a column" in run(*train, "speakr").err
    assert "each item's label as its group" in run(*train, "label").err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--regression", "--multilabel"), "--multilabel does not go with --regression"),
        (("--epsilon", 0), "--epsilon needs --regression"),
        (("--regression",), "texts.labels: Item 't0' has 'card' for a label"),
        (("--label-by-file",), "Give one of them"),
        (("--dev-labels", "texts.labels"), "Give that too"),
        (("--refit",), "the items of --dev as well"),
        (("--dev", "texts.tsv", "--cv", 2), "takes the place of folds"),
        (("--groups", "few"), "--groups is read like a label file: few: has no label for 10 items"),
        (("--groups", "few", "-o", "few"), "is one of the inputs"),
    ],
)
def test_flags_that_do_not_go_together(run, tmp_path, options, message):
    write_texts(tmp_path)
    Path("few").write_text("t0\ta\nt1\tb\n")
    output = () if "-o" in options else ("-o", "model")
    outcome = run("train", "texts.tsv", "--labels", "texts.labels", *output, *options)
    assert outcome.status != 0
    assert message in outcome.err
