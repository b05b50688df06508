"""No command writes over one of its inputs, or writes one file twice."""

import io
import os
import sys
from pathlib import Path

import click
import pytest

from rationalkernels import cli
from rationalkernels.cli import guard
from rationalkernels.cli.checking import checked
from tests.cli.test_conventions import COMMANDS

TEXTS = "k1\tred fox\nk2\tblue jay\nk3\tred hen\nk4\tblue tit\n"
FILES = {
    "x.tsv": TEXTS,
    "other.tsv": TEXTS,
    "birds/deep/a.tsv": TEXTS,
    "labels.tsv": "k1\tr\nk2\tb\nk3\tr\nk4\tb\n",
    "F.npz.keys": TEXTS,
    "K.libsvm.classes": "k1\tr\nk2\tb\nk3\tr\nk4\tb\n",
    "lexicon.tsv": "red R EH D\nblue B L UW\n",
    "symbols.tsv": "<eps> 0\nred 1\n",
    "one.att": "0 1 1 1\n1\n",
    "colors.tsv": "red\nblue\n",
    "colors.py": "def counter(sigma):\n    return sigma.string_file('colors.tsv')\n",
    "tags.conll": "red A\nfox N\n\nblue A\njay N\n",
    "words.vec": "red 1 0\nfox 0 1\n",
}


@pytest.fixture
def rk(run):
    for name, text in FILES.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    os.symlink("x.tsv", "soft.tsv")
    os.link("x.tsv", "hard.tsv")
    os.symlink("colors.py", "colors.dot")
    os.symlink("colors.py", "colors.fst")

    def command(line):
        if "MODEL" in line:
            assert (
                run(*["train", "x.tsv", "--labels", "labels.tsv", "-k", "ngram(1)", "-o", "MODEL"]).status
                == 0
            )
        if "TAGGER" in line:
            assert (
                run(*["label", "train", "tags.conll", "--vectors", "words.vec", "-o", "TAGGER"]).status == 0
            )
        before = contents()
        outcome = run(*line.split())
        return outcome, contents() == before

    return command


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "line",
    [
        "predict MODEL x.tsv -o MODEL",
        "predict MODEL x.tsv -o birds/../x.tsv",
        "predict MODEL x.tsv -o soft.tsv",
        "predict MODEL soft.tsv -o hard.tsv",
        "predict MODEL birds -o birds/deep/a.tsv",
        "predict MODEL birds/*/*.tsv -o birds/deep/a.tsv",
        "predict MODEL x.tsv --field f=other.tsv -o other.tsv",
        "explain MODEL x.tsv -o x.tsv",
        "evaluate MODEL x.tsv --labels labels.tsv -o labels.tsv",
        "train a=x.tsv b=other.tsv --label-by-file -o other.tsv",
        "train x.tsv --labels labels.tsv --dev other.tsv -o other.tsv",
        "train x.tsv --labels labels.tsv -k colors.py -o colors.py",
        "tune x.tsv --labels labels.tsv -o labels.tsv",
        "gram one.att --symbols symbols.tsv -k ngram(1) -o symbols.tsv",
        "gram x.tsv -k ngram(1).through(lexicon('lexicon.tsv')) -o lexicon.tsv",
        "gram x.tsv -k colors.py -o colors.tsv",
        "gram x.tsv -k ngram(1) --labels K.libsvm.classes -o K.libsvm",
        "features F.npz.keys -k ngram(1) -o F.npz",
        "features x.tsv --like other.tsv -k ngram(1) -o other.tsv",
        "convert other.tsv x.tsv hard.tsv",
        "grammar draw colors.py -o colors.dot",
        "grammar compile colors.py -o colors.fst",
        "label predict TAGGER tags.conll -o words.vec",
        "label review TAGGER tags.conll -o TAGGER",
        "label evaluate TAGGER tags.conll -o tags.conll",
    ],
)
def test_an_input_is_never_written(rk, line):
    (status, out, err), is_unchanged = rk(line)
    assert (status, out, err.count("\n"), is_unchanged) == (2, "", 1, True), err
    assert "is also an input" in err


def test_the_advice_works_and_an_older_result_is_replaced(rk):
    Path("words").write_text("older")  # A word of the command line, but not an input.
    assert rk("predict MODEL x.tsv --tokens words -o words")[0].status == 0
    assert Path("words").read_text().startswith("k1\tr\t")


@pytest.mark.parametrize("exists", [False, True])
def test_two_outputs_are_two_files(rk, exists):
    if exists:
        Path("p.dot").write_text("older")
    os.symlink("p.dot", "q.dot")
    outcome, is_unchanged = rk("explain MODEL x.tsv --key k1 --plot p.dot -o q.dot")
    assert (outcome.status, is_unchanged) == (2, True)
    assert "p.dot and q.dot are one file" in outcome.err


@pytest.mark.parametrize(
    ("descriptor", "mode", "line"),
    [
        (0, "r", "convert - x.tsv"),
        (1, "a", "convert x.tsv -"),
        (1, "a", "gram x.tsv -k ngram(1) -o /dev/stdout"),
    ],
)
def test_a_redirected_stream_is_its_file(rk, descriptor, mode, line):
    kept = os.dup(descriptor)
    try:
        with open("x.tsv", mode) as file:
            os.dup2(file.fileno(), descriptor)
            outcome, is_unchanged = rk(line)
    finally:
        os.dup2(kept, descriptor)
        os.close(kept)
    assert (outcome.status, is_unchanged) == (2, True)
    assert "is also an input" in outcome.err


def test_a_new_command_is_guarded_even_where_it_swallows_errors(rk):
    @click.command("new")
    @click.option("-o", "target")
    def command(target):
        try:
            text = Path("x.tsv").read_text()
        except Exception:
            text = ""
        Path(target).write_text(text.upper())

    with pytest.raises(click.UsageError, match=r"hard\.tsv is also an input, as x\.tsv"):
        checked(command).main(["-o", "hard.tsv"], standalone_mode=False)
    assert Path("x.tsv").read_text() == TEXTS


def test_every_flag_that_writes_or_draws_is_known_as_an_output():
    for command in COMMANDS.values():
        for parameter in command.params:
            help = getattr(parameter, "help", None) or ""
            if parameter.name in ("output", "plot") or "to write" in help:
                assert guard.is_output(parameter), parameter


@pytest.mark.parametrize("line", ["predict MODEL x.tsv -o", "gram x.tsv -k ngram(1) -o", "convert x.tsv"])
def test_a_descriptor_is_written_in_place_and_in_order(rk, line):
    with open("log", "wb", buffering=0) as log:
        log.write(b"before\n")
        assert rk(f"{line} /dev/fd/{log.fileno()}")[0].status == 0
        log.write(b"after\n")
    data = Path("log").read_bytes()
    assert (data[:7], data[-6:], len(data) > 30) == (b"before\n", b"after\n", True)


def test_a_model_is_whole_after_appending_and_after_a_pipe(rk):
    train = "train x.tsv --labels labels.tsv -k ngram(1) -o"
    expected = rk("predict MODEL x.tsv")[0].out
    with open("appended", "ab") as file:
        rk(f"{train} /dev/fd/{file.fileno()}")
    assert rk("predict appended x.tsv")[0].out == expected
    os.mkfifo("fifo")
    reader = os.open("fifo", os.O_RDONLY | os.O_NONBLOCK)
    rk(f"{train} fifo")
    data = os.read(reader, 1 << 16)
    os.close(reader)
    reader, writer = os.pipe()
    os.write(writer, data)
    os.close(writer)
    assert rk(f"predict /dev/fd/{reader} x.tsv")[0].out == expected
    os.close(reader)
    assert Path("fifo").is_fifo()


@pytest.mark.parametrize(
    ("output", "message"),
    [("loop", "loop: cannot be written"), ("n" * 300, "cannot be written"), ("/dev/fd/987", "not open")],
    ids=["loop", "long", "closed"],
)
def test_an_output_that_cannot_be_written_is_one_line(rk, output, message):
    os.symlink("loop", "loop")
    (status, _, err), is_unchanged = rk(f"gram absent -k ngram(1) -o {output}")
    assert (status, err.count("\n"), is_unchanged) == (1, 1, True)
    assert message in err


def test_an_unwritable_standard_error_loses_no_result(rk, monkeypatch):
    class Full(io.StringIO):
        def write(self, text):
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(sys, "stderr", Full())
    assert cli.run(["gram", "x.tsv", "-k", "ngram(1)", "-v", "-o", "K.tsv"]) == 0
    assert Path("K.tsv").read_text().startswith("2\t0\t1\t0\n")
