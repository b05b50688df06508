"""How the commands of a model read items and labels."""

from pathlib import Path

import pytest

import rationalkernels as rk

SPOKEN = "text,label\nreset my pin,pin\ni forgot the pin,pin\nnew card please,card\nsend a card,card\n"
WRITTEN = 'text,label\nPIN?,pin\n"Card, please!",card\n"Reset, PIN!",pin\nCard.,card\n'


def save(**files):
    for name, text in files.items():
        Path(name).write_text(text)


def test_a_model_warns_of_capitals_and_punctuation_or_keeps_its_folding(run):
    save(spoken=SPOKEN, written=WRITTEN)
    run("train", "spoken", "-o", "plain")
    assert "--fold case,punctuation" in run("evaluate", "plain", "written").err
    run("train", "spoken", "-o", "folding", "--fold", "case,punctuation")
    outcome = run("evaluate", "folding", "written")
    assert "error\t0.00%" in outcome.out
    assert "warning" not in outcome.err
    assert rk.RationalSVC.load("folding").predict(["PIN?", "Card."]).tolist() == ["pin", "card"]
    with pytest.warns(rk.RationalKernelsWarning, match="--fold case,punctuation"):
        rk.RationalSVC.load("plain").predict(["PIN?", "Card."])


def test_options_for_the_label_file_or_from_the_model_draw_no_warning(run):
    save(spoken=SPOKEN, plain="reset my pin\nsend a card\n", labels="n,a,b\n1,x,pin\n2,x,card\n")
    run("train", "spoken", "-o", "model", "--text-column", "text", "--label-column", "label")
    assert "warning" not in run("predict", "model", "plain").err
    assert "--text-column has no effect" in run("predict", "model", "plain", "--text-column", "text").err
    columns = "--labels", "labels", "--key-column", "n", "--label-column", "b"
    for outcome in (run("evaluate", "model", "plain", *columns), run("train", "plain", "-o", "m", *columns)):
        assert outcome.status == 0
        assert "no effect" not in outcome.err


def test_labels_that_a_spreadsheet_made_real_numbers(run):
    save(items="a\treset my pin\nb\tsend a card\n", whole="a\t1\nb\t0\n", real="a\t1.0\nb\t0.0\n")
    for trained, tested in (("whole", "real"), ("real", "whole")):
        run("train", "items", "--labels", trained, "-o", "model")
        assert "error\t0.00%" in run("evaluate", "model", "items", "--labels", tested).out


def test_training_on_empty_texts_is_refused(run):
    save(empty="id,text,label\na,,pin\nb,,card\n")
    outcome = run("train", "empty", "-o", "model")
    assert outcome.status == 1
    assert "every text is empty" in outcome.err
