import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from sklearn.svm import SVC

import rationalkernels as rk
from rationalkernels.formats.text.labels import labels_for
from tests.conftest import ROOT
from tests.engines.matrices import sentences

CALLS = ROOT / "examples" / "calls"
TRAIN, TEST, BIGRAMS = CALLS / "train.far", CALLS / "test.far", ("-k", "ngram(n=2)")


@pytest.fixture
def text(tmp_path):
    (tmp_path / "x.txt").write_text("a a a a b\na b c\n")
    return "x.txt"


@pytest.mark.parametrize("how", ["", "--engine features -j 1", "--engine pairwise", "--memory 1T"])
def test_worked_values_go_to_standard_output(run, text, how):
    assert run("gram", text, *BIGRAMS, *how.split())[:2] == (0, "10\t1\n1\t2\n")


@pytest.mark.parametrize("equation", [10, 11])
def test_both_factorings(run, text, equation):
    _, out, err = run(
        "gram", text, *BIGRAMS, "--engine", "openfst", "--factoring", equation, "--normalize", "-v"
    )
    assert f"equation {equation}" in err
    assert np.loadtxt(out.splitlines()) == pytest.approx(np.array([[1, 20**-0.5], [20**-0.5, 1]]))


def test_rows_are_x_and_columns_y_both_read_with_the_options(run):
    assert run("gram", TEST, TRAIN, *BIGRAMS, "--best-path", "-o", "K.npy").status == 0
    test, train = (rk.read(path, best_path=True) for path in (TEST, TRAIN))
    assert np.array_equal(np.load("K.npy"), rk.ngram(n=2)(test, train))


def test_files_with_no_symbol_in_common_warn(run, text):
    Path("y.txt").write_text("A B\n")
    assert "share almost no symbols" in run("gram", text, "y.txt", *BIGRAMS).err


@pytest.mark.skipif(not shutil.which("svm-train"), reason="libsvm-tools is not installed")
def test_libsvm_predicts_as_scikit_learn_does_though_the_test_file_lacks_a_class(run):
    train, test, kernel = rk.read(TRAIN), rk.read(TEST), rk.ngram(n=2).normalized()
    truth = np.array(labels_for(test, CALLS / "test.labels"))
    test, truth = test[truth != min(truth)], truth[truth != min(truth)]
    rk.write(test, "test.far")
    Path("test.labels").write_text("".join(map("{}\t{}\n".format, test.keys, truth)))
    run("gram", TRAIN, "-k", kernel, "--labels", CALLS / "train.labels", "-o", "train.libsvm")
    run("gram", "test.far", TRAIN, "-k", kernel, "--labels", "test.labels", "-o", "test.libsvm")
    subprocess.run(["svm-train", "-q", "-t", "4", "train.libsvm", "model"], check=True)
    said = subprocess.check_output(["svm-predict", "test.libsvm", "model", "predicted"], text=True)

    names = dict(line.split("\t") for line in Path("train.libsvm.classes").read_text().splitlines())
    predicted = [names[number] for number in Path("predicted").read_text().split()]
    peer = SVC(kernel="precomputed").fit(kernel(train), labels_for(train, CALLS / "train.labels"))
    assert np.mean(peer.predict(kernel(test, train)) == predicted) > 0.95  # They break ties differently.
    assert f"({sum(truth == predicted)}/{len(truth)})" in said


def test_libsvm_takes_the_labels_that_come_with_the_items_or_warns(run, text):
    Path("x.tsv").write_text("text\tlabel\na b\t+1\nb a\t-1\n")
    run("gram", "x.tsv", *BIGRAMS, "-o", "K.libsvm")
    assert Path("K.libsvm").read_text() == "+1 0:1 1:1 2:0\n-1 0:2 1:0 2:1\n"
    assert "label 0" in run("gram", text, *BIGRAMS, "-o", "K.libsvm").err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.far -k ngram(n=2)", "absent.far"),
        ("x.txt cut.far -k ngram(n=2)", "cut.far"),
        ("absent.far -k ngrm(n=2)", "'ngram'"),
        ("x.txt -k ngram(n=0)", "0"),
        ("absent.far -k ngram(n=2) -o K.mat", "End it in"),
        ("absent.far -k ngram(n=2) -o nowhere/K.npy", "nowhere"),
        ("absent.far -k ngram(n=2) --memory much", "such as 500M"),
        ("absent.far -k ngram(n=2) --jobs 0", "jobs"),
        ("absent.far -k ngram(n=2) --labels y", "holds no labels"),
        ("x.txt -k ngram(n=2) --memory 1M", "Try --memory"),
        ("x.txt -k edit_distance() --engine features", "--engine auto"),
        ("x.tsv -k ngram(n=2) -o x.tsv", "is also an input"),
    ],
)
def test_bad_input_gets_a_message_and_changes_no_file(run, text, arguments, message):
    Path("K.npy").write_text("old")
    Path("x.tsv").write_text("k1\ta b\n")
    Path("cut.far").write_bytes(TEST.read_bytes()[:5000])
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, out, err = run("gram", *arguments.split(), *([] if " -o " in arguments else ["-o", "K.npy"]))
    assert (bool(status), out) == (True, "")
    assert message in err.partition("rk: error: ")[2]
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


# The command, which signals itself in the middle of its third write of rows.
STRICKEN = """
import os, sys
from rationalkernels import cli
from rationalkernels.kernels import writing
writing._SECONDS_BETWEEN_RECORDS_IN_TILES, real, writes = 0, os.pwrite, []
def pwrite(descriptor, data, offset):
    writes.extend([offset] if offset else [])
    if len(writes) == 3 and offset:
        real(descriptor, bytes(len(data) // 2), offset)
        os.kill(os.getpid(), int(sys.argv[1]))
    return real(descriptor, data, offset)
os.pwrite = pwrite
sys.exit(cli.run(sys.argv[2:]))
"""


def test_a_run_killed_three_times_ends_with_the_same_bytes(run):
    Path("x.txt").write_text("\n".join(sentences(400)))
    command = ["gram", "x.txt", "-k", "gappy(n=2, decay=0.3)", "--memory", "1T", "-o"]
    run(*command, "calm.npy")
    for number, status in [(signal.SIGKILL, -9), (signal.SIGINT, 130), (signal.SIGKILL, -9)]:
        ended = subprocess.run([sys.executable, "-c", STRICKEN, str(int(number)), *command, "K.npy"])
        assert (ended.returncode, os.path.exists("K.npy")) == (status, False)
    assert "resuming" in run(*command, "K.npy").err
    assert Path("K.npy").read_bytes() == Path("calm.npy").read_bytes()
    assert sorted(os.listdir()) == ["K.npy", "calm.npy", "x.txt"]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells a process's own peak")
def test_a_matrix_larger_than_the_memory_is_written_within_it(run):
    Path("x.txt").write_text("\n".join(items := sentences(8000)))
    run("gram", TEST, *BIGRAMS, "-o", "K.npy")  # Compiles.
    command = [sys.executable, "-m", "rationalkernels", "gram", "x.txt", *BIGRAMS, "-o", "K.npy", "-v"]
    said = subprocess.run([*command, "--memory", "450M"], check=True, capture_output=True, text=True).stderr
    assert float(said.partition("memory: ")[2].partition(" MB at the peak")[0]) < 450
    assert np.array_equal(np.load("K.npy", mmap_mode="r")[::997], rk.ngram(n=2)(items[::997], items))
    os.remove("K.npy")
