import csv
import os
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import load_svmlight_file

import rationalkernels as rk
from rationalkernels.formats.writing import vectors
from rationalkernels.support.text import unescape_formula
from tests.conftest import ROOT

CALLS = ROOT / "examples" / "calls"
TRAIN, TEST, BIGRAMS = CALLS / "train.far", CALLS / "test.far", ("-k", "ngram(n=2)")


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(vectors, "_CELLS_AT_ONCE", 100)


def lines(path):
    return Path(path).read_text().splitlines()


def test_worked_values(run):
    Path("x.txt").write_text("c a t\nalone\n")
    status, out, _ = run("features", "x.txt", "-k", "gappy(n=2, decay=0.5)")
    assert (status, sorted(out.splitlines())) == (0, ["1\ta t\t1", "1\tc a\t1", "1\tc t\t0.5"])
    assert run("features", "x.txt", "-k", "ngram(n=9)")[:2] == (0, "")


def test_lines_hold_every_value_to_the_bit(run):
    run("features", TEST, *BIGRAMS, "--normalize", "-o", "F.tsv")
    items = rk.read(TEST)
    matrix, names = rk.ngram(n=2).normalized().features(items)
    expected = [(items.keys[i], names[j], value) for i, j, value in zip(*sparse.find(matrix), strict=True)]
    found = [(key, name, float(value)) for key, name, value in (line.split("\t") for line in lines("F.tsv"))]
    assert sorted(found) == sorted(expected)
    assert os.listdir() == ["F.tsv"]


def test_users_text_stays_text(run):
    Path("x.txt").write_text('=SUM(A1) "é"\n', encoding="utf-8")
    rows = list(csv.reader(run("features", "x.txt", "-k", "ngram(n=1)").out.splitlines(), delimiter="\t"))
    assert not any(name.startswith("=") for _, name, _ in rows)
    assert {unescape_formula(name) for _, name, _ in rows} == {"=SUM(A1)", '"é"'}


def test_sparse_files_of_test_and_train_multiply_to_the_kernel(run):
    run("features", TRAIN, *BIGRAMS, "-o", "train.npz")
    run("features", TEST, *BIGRAMS, "--like", TRAIN, "--labels", CALLS / "test.labels", "-o", "test.libsvm")
    train = sparse.load_npz("train.npz")
    test, classes = load_svmlight_file("test.libsvm", n_features=train.shape[1], zero_based=False)
    assert np.allclose((test @ train.T).toarray(), rk.ngram(n=2)(rk.read(TEST), rk.read(TRAIN)), 1e-12, 0)
    assert (
        lines("train.npz.names")
        == lines("test.libsvm.names")
        == list(rk.ngram(n=2).features(rk.read(TRAIN)).names)
    )
    assert lines("test.libsvm.keys") == list(rk.read(TEST).keys)
    names = dict(line.split("\t") for line in lines("test.libsvm.classes"))
    assert [names[f"{number:.0f}"] for number in classes] == [
        line.split()[1] for line in lines(CALLS / "test.labels")
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [("-k edit_distance() -o F.npz", "no features"), ("-k ngram(n=2) -o F.npy", "End it in .npz")],
)
def test_bad_input_is_refused_before_reading(run, arguments, message):
    Path("F.npz").write_text("old")
    status, _, err = run("features", "absent.far", *arguments.split())
    assert (status, Path("F.npz").read_text()) == (1, "old")
    assert message in err
