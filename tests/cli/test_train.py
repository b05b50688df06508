import pytest

import rationalkernels as rk
from tests.learn.samples import CALLS, write_texts

TRAIN = ("train", "texts.tsv", "--labels", "texts.labels", "-o", "model")


@pytest.fixture(autouse=True)
def texts(tmp_path):
    write_texts(tmp_path)


def test_the_defaults_need_no_tuning(run):
    outcome = run("train", CALLS / "train.far", "--labels", CALLS / "train.labels", "-o", "model")
    assert (outcome.status, outcome.out) == (0, "")
    assert "300 items, 6 classes" in outcome.err
    assert rk.RationalSVC.load("model").predict(["i lost my card"]).tolist() == ["lost_card"]


def test_the_options_reach_the_model(run):
    options = (
        "-k",
        "ngram(n=1)",
        "-C",
        2.5,
        "--no-normalize",
        "--solver",
        "liblinear",
        "--class-weight",
        "pin=3",
    )
    assert run(*TRAIN, *options).status == 0
    model = rk.RationalSVC.load("model")
    assert (model.kernel_, model.C_, model.solver_) == (rk.ngram(n=1), 2.5, "liblinear")
    assert model.class_weight == {"pin": 3}


@pytest.mark.parametrize(
    ("costs", "rows"), [("3", ["3"]), ("8,2", ["2", "8"]), ("search", ["0.125", "0.5", "2", "8", "32"])]
)
def test_cross_validation_prints_a_line_for_each_c(run, costs, rows):
    header, *lines = run(*TRAIN, "-C", costs, "--cv", 2).out.splitlines()
    assert header == "C\terror\tat 30% rejection"
    assert [line.split("\t")[0] for line in lines] == rows


def test_labels_may_come_with_the_items(run, tmp_path):
    (tmp_path / "reads.fasta").write_text(">1\nACGTAC\n>1\nACGTTT\n>0\nGGCCGG\n>0\nGGCCAA\n")
    (tmp_path / "new.txt").write_text("TACGT\n")
    assert run("train", "reads.fasta", "-o", "model").status == 0
    assert run("predict", "model", "new.txt").out.split("\t")[1] == "1"


def test_a_kernel_that_is_not_positive_definite_warns_unless_repaired(run):
    assert "warning: edit_distance()" in run(*TRAIN, "-k", "edit_distance()").err
    outcome = run(*TRAIN, "-k", "edit_distance()", "--repair", "clip")
    assert (outcome.status, "warning" in outcome.err) == (0, False)


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        ("".join(f"t{k}\tsame\n" for k in range(12)), (), "only one class, 'same'"),
        ("t0\ta\nt1\tb\nT2\ta\n", (), "no label for 10 items ('t2', "),
        (None, ("--cv", 5), "5 folds need 5 items of each class"),
        (None, ("-C", "big"), "give a number"),
        (None, ("-C", "-1"), "C cannot be -1"),
        (None, ("-k", "ngarm(n=2)"), "Did you mean 'ngram'"),
        (None, ("-o", "texts.labels"), "is one of the inputs"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_the_old_model(run, tmp_path, labels, options, message):
    (tmp_path / "model").write_text("older")
    if labels:
        (tmp_path / "texts.labels").write_text(labels)
    outcome = run(*(TRAIN[:-2] if "-o" in options else TRAIN), *options)
    assert outcome.status != 0
    assert message in outcome.err.splitlines()[0]
    assert (tmp_path / "model").read_text() == "older"
