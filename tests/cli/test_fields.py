"""Fields from files and columns, in every command."""

import json
from pathlib import Path

import numpy as np
import pytest

import rationalkernels as rk

VECTORS = np.array([[1.0, -2], [0, 0.5], [3, 4]])
KEYS = ["t1", "t2", "t3"]
LINEAR = ("-k", 'linear().on("v")')


@pytest.fixture(autouse=True)
def turns(run):
    Path("turns.tsv").write_text("t1\tyes\nt2\tyes please\nt3\tno\n")


def matrix(outcome):
    assert outcome.status == 0, outcome.err
    return np.array([line.split("\t") for line in outcome.out.splitlines()], float)


def write_table(name, header, mark):
    rows = [[key, *map(str, vector)] for key, vector in zip(KEYS, VECTORS.tolist(), strict=True)][::-1]
    text = "".join(mark.join(row) + "\n" for row in [*header, *rows])
    Path(name).write_text(text.replace(".", ",") if mark == ";" else text)


VECTOR_FILES = {
    "by key.npz": lambda name: np.savez(name, t3=VECTORS[2], t1=VECTORS[0], t2=VECTORS[1:2], t4=VECTORS[0]),
    "with keys.npz": lambda name: np.savez_compressed(name, keys=KEYS[::-1], vectors=VECTORS[::-1]),
    "in order.npz": lambda name: np.savez(name, VECTORS),
    "in order.npy": lambda name: np.save(name, VECTORS.astype(np.float32)),
    "plain.tsv": lambda name: write_table(name, [], "\t"),
    "header.csv": lambda name: write_table(name, [["id", "e0", "e1"]], ","),
    "numbered header.csv": lambda name: write_table(name, [["", "0", "1"]], ","),
    "commas.csv": lambda name: write_table(name, [["id", "x", "y"]], ";"),
}


@pytest.mark.parametrize("name", VECTOR_FILES)
def test_vectors_from_a_file(run, name):
    VECTOR_FILES[name](name)
    assert matrix(run("gram", "turns.tsv", *LINEAR, "--field", f"v={name}")) == pytest.approx(
        VECTORS @ VECTORS.T
    )


def test_vectors_and_texts_from_columns(run):
    rows = zip(["yes", "yes please", "no"], ["a b", "", "b"], VECTORS.tolist(), strict=True)
    records = [{"text": text, "asked": asked, "v": vector} for text, asked, vector in rows]
    Path("turns.jsonl").write_text("\n".join(map(json.dumps, records)))
    lines = [
        f"{each['text'][::-1]},{each['text']},{each['v'][0]},{each['asked']},{each['v'][1]}\n"
        for each in records
    ]
    Path("turns.csv").write_text("id,text,x1,asked,x2\n" + "".join(lines))
    kernel = ("-k", 'linear().on("v") + ngram(n=1).on("asked")', "--field-column", "asked")
    expected = VECTORS @ VECTORS.T + [[2, 0, 1], [0, 0, 0], [1, 0, 1]]
    for name, columns in (("turns.jsonl", "v"), ("turns.csv", "v=x*"), ("turns.csv", "v=x1,5")):
        assert matrix(run("gram", name, *kernel, "--field-column", columns)) == pytest.approx(expected)


def test_lattices_as_a_field_of_two_inputs(run):
    Path("other.tsv").write_text("t1\tmaybe\n")
    Path("first.nbest").write_text("t3\t0.0\tc\nt1\t-1.0\ta\nt1\t-1.0\tb\nt2\t0.0\ta\n")
    Path("second").write_text("t1\ta a\n")
    options = ("-k", 'ngram(n=1).on("heard")', "--field", "heard=first.nbest", "--field", "heard=second")
    assert matrix(run("gram", "turns.tsv", "other.tsv", *options)) == pytest.approx(np.array([[1], [2], [0]]))
    rows = map(str.split, run("features", "turns.tsv", "--like", "other.tsv", *options).out.splitlines())
    assert {(key, name): float(value) for key, name, value in rows} == pytest.approx(
        {("t1", "a"): 0.5, ("t2", "a"): 1}
    )


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("t1\ta\nt3\tb\n", "the field 'v': field: has no value for 1 of the 3 keys: 't2'"),
        ("t1\t1\t2\nt2\t3\t4\nt3\t5\tNA\n", "the field 'v': field, line 3: has 'NA' where"),
        ("t1\t1\t2\nt2\t3\t4\nt3\t5\n", "the field 'v': field, line 3: has nothing where"),
        (None, "the field 'v': field: no such file"),
    ],
)
def test_a_bad_field_is_refused_by_name(run, contents, message):
    if contents:
        Path("field").write_text(contents)
    outcome = run("gram", "turns.tsv", *LINEAR, "--field", "v=field")
    assert (outcome.status, outcome.out) == (1, "")
    assert message in outcome.err


def test_bad_arrays_are_refused(run):
    np.savez("ragged.npz", t1=[1.0], t2=[1.0, 2], t3=[3.0])
    np.savez("short.npz", VECTORS[:2])
    np.savez("objects.npz", t1=np.array([{}]))
    np.savez_compressed("large.npz", np.zeros((3, 10**5)))
    Path("cut.npz").write_bytes(Path("short.npz").read_bytes()[:-30])
    faults = {
        "ragged": "all of one length",
        "short": "for 3 keys",
        "objects": "more than numbers",
        "cut": "damaged",
    }
    for name, message in (faults | {"large": "the limit is"}).items():
        outcome = run("gram", "turns.tsv", *LINEAR, "--field", f"v={name}.npz", "--limit", "bytes=1e6")
        assert (outcome.status, message in outcome.err) == (1, True), outcome.err


def write_dialogues():
    """The label is the answer's agreement with the question, which neither tells alone."""
    rows = [(f"d{k}", ("yes", "no")[k % 2], ("is it lost", "do you have it")[k // 2 % 2]) for k in range(16)]
    labels = [("lost", "kept", "kept", "lost")[k % 4] for k in range(16)]
    Path("d.tsv").write_text("".join(f"{key}\t{text}\n" for key, text, _ in rows))
    Path("d.asked").write_text("".join(f"{key}\t{asked}\n" for key, _, asked in rows[::-1]))
    Path("d.labels").write_text(
        "".join(f"{row[0]}\t{label}\n" for row, label in zip(rows, labels, strict=True))
    )
    lines = [",".join([*row, label]) for row, label in zip(rows, labels, strict=True)]
    Path("d.csv").write_text("\n".join(["id,text,asked,label", *lines]))
    return labels


def test_the_default_multiplies_a_field_in_and_the_model_asks_for_it_again(run):
    labels = write_dialogues()
    field = ("--field", "asked=d.asked")
    train = (
        "train",
        "d.tsv",
        "--labels",
        "d.labels",
        *field,
        "-o",
        "model",
        "--dev",
        "d.tsv",
        "--dev-labels",
        "d.labels",
    )
    assert "the field 'asked', which is missing here. Give --dev-field asked=FILE" in run(*train).err
    assert run(*train, "--dev-field", "asked=d.asked").out.splitlines()[1].split("\t")[1] == "0.00%"
    assert f"{2 * len(labels)} items" in run(*train, "--dev-field", "asked=d.asked", "--refit").err
    assert [
        line.split("\t")[1] for line in run("predict", "model", "d.tsv", *field).out.splitlines()
    ] == labels
    assert "error\t0.00%" in run("evaluate", "model", "d.tsv", "--labels", "d.labels", *field).out
    assert "class\tkept" in run("explain", "model", "d.tsv", "--key", "d2", *field).out
    for command in ("predict", "evaluate", "explain"):
        outcome = run(command, "model", "d.tsv", "--field", "askd=d.asked")
        assert (outcome.status, "Give --field asked=FILE" in outcome.err) == (1, True)


def test_a_model_finds_its_columns_again(run):
    labels = write_dialogues()
    assert run("train", "d.csv", "--field-column", "asked", "-o", "model").status == 0
    for inputs in (["d.csv"], ["d.tsv", "--field", "asked=d.asked"]):
        assert [line.split("\t")[1] for line in run("predict", "model", *inputs).out.splitlines()] == labels
    assert "the field 'asked': d.tsv: has no column 'asked'" in run("predict", "model", "d.tsv").err
    outcome = run("train", "d.csv", "--field-column", "asked", "-k", "ngram(n=1)", "-o", "model")
    assert "does not use the field 'asked'" in outcome.err
    assert len(rk.RationalSVC.load("model").predict(["yes"])) == 1
