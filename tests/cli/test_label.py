import io
import shutil
import sys
from pathlib import Path

import pytest

from rationalkernels.labeling import MarginalizedPerceptron, load, read
from tests.conftest import ROOT


@pytest.fixture
def label(run, tmp_path):
    """Runs `rk label …` beside the sample files and a model `m` trained with no options."""
    shutil.copytree(ROOT / "examples" / "labeling", tmp_path, dirs_exist_ok=True)
    assert run("label", "train", "train.conll", "-o", "m").status == 0
    return lambda arguments: run("label", *arguments.split())


def test_with_no_options_it_is_the_librarys_default(label):
    MarginalizedPerceptron().fit(read("train.conll")).save("python")
    assert load("m").get_params() == load("python").get_params()
    assert label("predict m test.conll").out == label("predict python test.conll").out


def test_predict_adds_a_column_with_or_without_labels(label, monkeypatch):
    lines = label("predict m test.conll").out.splitlines()
    assert [line.rpartition(" ")[0] for line in lines] == Path("test.conll").read_text("utf-8").splitlines()
    monkeypatch.setattr(
        sys, "stdin", io.TextIOWrapper(io.BytesIO("Íñigo\nPaz\nvive\nen\nLugo\n.".encode("cp1252")))
    )
    assert label("predict m - -o out").out == ""
    assert Path("out").read_text("utf-8") == "Íñigo\tB-PER\nPaz\tI-PER\nvive\tO\nen\tO\nLugo\tB-LOC\n.\tO\n"


def test_evaluate_scores_tokens_and_entities(label):
    Path("x").write_text("Ana B-PER\nTorres I-PER\nvive O\nen O\nLima B-ORG\n. O\n")
    assert label("evaluate m x").out == (
        "tokens\t6\naccuracy\t0.8333\nprecision\t0.5000\nrecall\t0.5000\nF1\t0.5000\n\n"
        "type\tprecision\trecall\tF1\tcount\n"
        "LOC\t0.0000\t0.0000\t0.0000\t0\nORG\t0.0000\t0.0000\t0.0000\t1\nPER\t1.0000\t1.0000\t1.0000\t1\n"
    )


def test_both_commands_cross_validate(label):
    table = label("train train.conll --folds 2").out
    assert [line.split("\t")[0] for line in table.splitlines()] == ["fold", "1", "2", "mean", "deviation"]
    assert label("evaluate m train.conll --folds 2").out == table


def test_the_model_remembers_its_columns(label):
    Path("x").write_text("n a N\nv a V\n\nv a V\nn a N\n\nv a V\nv a V\n\nn a N\nn a N\n")
    label("train x -o columns --word -2 --features 1")
    Path("y").write_text("v a\nn a\n")
    Path("z").write_text("a v\na n\n")
    assert label("predict columns y").out == "v a V\nn a N\n"
    assert label("predict columns z --word 1 --features 2").out == "a v V\na n N\n"


@pytest.mark.parametrize(
    "arguments",
    [
        "trees.conllu --structure tree --label NER --features UPOS",
        "trees.conllu --structure dag --break-cycles --prior estimated",
        "trees.ptb",
        "trees.ptb --algorithm hm",
        "train.conll --structure gappy --decay 0.3 --prior crf",
        "train.conll --algorithm perceptron --form primal --max-length 2 --degree 1 --window 0.5,1,0.5",
    ],
)
def test_each_kind_of_model_learns_its_training_file(label, arguments):
    assert label(f"train {arguments} -o other").status == 0
    figures = label(f"evaluate other {arguments.split()[0]}").out.split()
    assert float(figures[figures.index("accuracy") + 1]) > 0.95


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("train train.conll", "Give -o MODEL"),
        ("train absent -o m", "absent: no such file"),
        ("train train.conll -o no/m", "does not exist"),
        ("train new.conll -o m", "both input and label"),
        ("train train.conll -o m --structure tree", "train.conll, line 1, sentence 1: has no links"),
        ("train trees.conllu -o m --structure dag", "trees.conllu, line 19, sentence s3"),
        ("train train.conll -o m --algorithm hm -C 2", "-C does not apply"),
        ("train train.conll -o m --label NER", "has no column NER"),
        ("train train.conll -o m --window wide", "--window"),
        ("train train.conll --folds 99", "folds cannot be 99"),
        ("predict train.conll test.conll", "is not a rationalkernels model"),
        ("predict m test.conll --features 2", "trained with 0 column"),
        ("evaluate m trees.conllu", "new to the model"),
    ],
)
def test_a_fault_is_one_message_and_loses_nothing(label, arguments, message):
    before = Path("m").read_bytes()
    outcome = label(arguments)
    assert outcome.status != 0
    assert message in outcome.err.splitlines()[-1]
    assert (outcome.out, Path("m").read_bytes()) == ("", before)


def test_predictions_are_not_scored_against_themselves(label):
    label("predict m test.conll -o predicted")
    assert "may hold predictions" in label("evaluate m predicted").err
    assert label("evaluate m predicted --label 2").out == label("evaluate m test.conll").out


@pytest.mark.parametrize("column", ["-1", "-2"])
def test_a_remembered_column_from_the_end_does_not_slip(label, column):
    Path("x").write_text("a N N\nb V V\n\nb V V\na N N\n")
    label(f"train x -o other --label {column}")
    label("predict other x -o predicted")
    assert "may hold predictions" in label("evaluate other predicted").err


@pytest.mark.parametrize(
    ("arguments", "victim"),
    [
        ("train train.conll", "train.conll"),
        ("predict m test.conll", "m"),
        ("predict m test.conll", "test.conll"),
    ],
)
def test_an_input_is_never_overwritten(label, arguments, victim):
    before = Path(victim).read_bytes()
    assert "is also an input" in label(f"{arguments} -o ./{victim}").err
    assert Path(victim).read_bytes() == before


def test_a_dash_is_no_name_for_a_model(label):
    assert "standard output" in label("train train.conll -o -").err
    assert not Path("-").exists()


@pytest.mark.parametrize("letters", ["BMES", "BILU"])
def test_a_small_file_in_bmes_or_bilou(label, letters):
    text = "We O\nsaw O\nRio {}-LOC\nde {}-LOC\nOro {}-LOC\n\nLima {}-LOC\nis O\nfar O\n"
    Path("x").write_text(text.format(*letters))
    assert "2 structures" in label("train x -o other").err
    assert label("evaluate other x").out.endswith("LOC\t1.0000\t1.0000\t1.0000\t2\n")


def test_an_unknown_scheme_trains_with_a_warning(label):
    Path("x").write_text("Rio B-LOC\nde M-LOC\nOro E-LOC\nor O\nLima W-LOC\n")
    outcome = label("train x -o other")
    assert (outcome.status, "not of a known scheme" in outcome.err) == (0, True)


def test_a_header_may_put_the_tag_first_and_the_model_remembers_it(label):
    Path("x").write_text("tag\tword\nDET\tone\nNOUN\tbird\nVERB\tsings\n\nDET\tno\nNOUN\tfish\nVERB\ttalks\n")
    assert "6 nodes, 3 labels: 'DET', 'NOUN', 'VERB'" in label("train x -o other").err
    for text, expected in {
        "bird\n": "bird\tNOUN\n",
        "?\tbird\n": "?\tbird\tNOUN\n",
        "word\nbird\n": "word\tpredicted\nbird\tNOUN\n",
        "token\ttag\nbird\t?\n": "token\ttag\tpredicted\nbird\t?\tNOUN\n",
    }.items():
        Path("y").write_text(text)
        assert label("predict other y").out == expected


def test_a_csv_gets_a_heading_and_no_formula(label):
    Path("x.csv").write_text("word,tag\na,DET\ncell,NOUN\n=2+2,SYM\n")
    label("train x.csv -o other")
    assert (
        label("predict other x.csv").out == "word,tag,predicted\na,DET,DET\ncell,NOUN,NOUN\n'=2+2,SYM,SYM\n"
    )


def test_word_vectors_label_unseen_words_and_the_model_knows_its_file(label):
    vectors = "cat 1 0\ndog 0.9 0.1\nred 0 1\nblue 0.1 0.9\nfox 0.8 0.2\ndoggy 0.2 0.8\n"
    Path("v.txt").write_text(vectors)
    Path("x").write_text("cat N\n\nred A\n\ndog N\n\nblue A\n")
    Path("y").write_text("Fox\n\ndoggy\n")
    assert label("train x -o other --vectors v.txt").status == 0
    assert label("predict other y").out == "Fox\tN\n\ndoggy\tA\n"
    Path("v.txt").rename("moved.txt")
    assert "is not there. Give --vectors" in label("predict other y").err
    assert label("predict other y --vectors moved.txt").out == "Fox\tN\n\ndoggy\tA\n"
    assert "F1" in label("evaluate other x --vectors moved.txt").out
    Path("v.txt").write_text(vectors.replace("cat 1 0", "cat 0 1"))
    assert "does not have the vector of 'cat'" in label("predict other y").err
    assert "was trained without vectors" in label("predict m y --vectors v.txt").err
    assert "is also an input" in label("train x -o v.txt --vectors v.txt").err


def test_confidences_are_those_of_the_library(label):
    labels, confidences = load("m").predict_with_confidence(read("new.conll", labeled=False))
    rows = [line.split("\t")[1:] for line in label("predict m new.conll --confidence").out.splitlines()]
    assert rows == [[tag, f"{value:.4f}"] for tag, value in zip(labels[0], confidences[0], strict=True)]
    assert "|Confidence=0." in label("predict m trees.conllu --confidence").out
    assert "no place for a confidence" in label("predict m trees.ptb --confidence").err


def test_review_lists_the_least_sure_sentence_first(label):
    Path("x").write_text("Ana\nvive\nen\nLima\n.\n\nzzz\nQqq\n\nvive\nen\nLugo\n.\n")
    heading, first, second = (line.split("\t") for line in label("review m x --top 2").out.splitlines())
    assert heading == ["confidence", "place", "token", "label", "text"]
    assert (first[1], first[4]) == ("x, line 7, sentence 2", "zzz Qqq")
    assert float(first[0]) < float(second[0])


def test_a_perceptron_is_calibrated_on_a_development_file(label):
    label("train train.conll -o other --algorithm perceptron")
    assert "--dev FILE" in label("review other new.conll").err
    label("train train.conll -o other --algorithm perceptron --dev test.conll")
    assert label("review other new.conll").status == 0


def test_settings_reach_the_labeler(label):
    label(
        "train train.conll -o other --max-length none --double-precision --entity-weight 0 --vector-window 0"
    )
    parameters = load("other").get_params()
    names = ("max_length", "single_precision", "entity_weight", "vector_window")
    assert [parameters[name] for name in names] == [None, False, 0, 0]
