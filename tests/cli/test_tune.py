"""`rk tune`, on the made-up dialogues with their context."""

import json
import shlex

import pytest

import rationalkernels as rk
from tests.conftest import ROOT

pytest.importorskip("optuna")

FOLDER = ROOT / "examples/dialogue"
FILES = [
    *(FOLDER / "train.tsv", "--labels", FOLDER / "train.labels", "--multilabel"),
    *("--field", f"context={FOLDER}/train.context"),
    *("--dev", FOLDER / "dev.tsv", "--dev-labels", FOLDER / "dev.labels"),
    *("--dev-field", f"context={FOLDER}/dev.context"),
]


def test_the_printed_line_trains_the_model_that_was_found(run):
    outcome = run("tune", *FILES, "-k", 'ngram(n=3) + ngram(n=1).on("context")', "--trials", 6, "-o", "tuned")
    assert outcome.status == 0, outcome.err
    line = outcome.out.strip()
    assert run("train", *FILES, "-k", line, *shlex.split(line.partition("#")[2]), "-o", "again").status == 0
    tuned, again = (
        run("predict", model, FOLDER / "dev.tsv", "--field", f"context={FOLDER}/dev.context", "--scores").out
        for model in ("tuned", "again")
    )
    assert tuned == again != ""


def test_json_holds_every_trial_and_the_best(run):
    report = json.loads(run("tune", *FILES, "-k", "ngram(n=3)", "--trials", 4, "--json").out)
    assert report["trials"][0]["kernel"] == "ngram(n=3)"
    assert report["micro_f1"] + report["exact_match"] == max(
        trial["micro_f1"] + trial["exact_match"] for trial in report["trials"]
    )
    assert rk.parse(report["kernel"]).has_features


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--range", "n=3"], "NAME=LOW:HIGH"),
        (["--time", "1d"], "90s, 10m or 2h"),
        (["--only", "size"], "no number called 'size'"),
        (["-o", "missing/model"], "missing"),
    ],
)
def test_bad_flags_are_refused_before_the_search(run, flags, message):
    outcome = run("tune", *FILES, *flags)
    assert outcome.status != 0
    assert message in outcome.err
    assert "the start" not in outcome.err
