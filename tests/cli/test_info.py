import click
import pytest

from rationalkernels.cli.reading import reading_options
from tests.conftest import ROOT

EXAMPLES = ROOT / "examples" / "formats"


def test_shows_what_was_understood(run):
    status, out, err = run(
        "info", EXAMPLES / "calls.ark", "--symbols", EXAMPLES / "words.txt", "--acoustic-scale", 0.1
    )
    assert status == 0
    assert "warning" not in err
    for fact in ("Kaldi archive", "items:      2", "7 symbols", "dropped '<sil>'", "call-1\tmy card broke"):
        assert fact in out


def test_a_diverging_item_is_still_shown(run, tmp_path):
    (tmp_path / "loop").write_text("0 0 a a 0\n0 1 b b 1\n1\n")
    status, out, err = run("info", "loop")
    assert (status, "cyclic:" in out, "diverges" in err) == (0, True, True)


def test_control_characters_do_not_reach_the_terminal(run, tmp_path):
    (tmp_path / "x").write_text('{"text": "a\\u001b[2Jb"}\n')
    assert "a\\x1b[2Jb" in run("info", "x").out.splitlines()[-1]


@pytest.mark.parametrize("arguments", [["absent"], [EXAMPLES / "calls.ark", "--limit", "states"]])
def test_a_fault_is_one_line(run, arguments):
    status, out, err = run("info", *arguments)
    assert (status > 0, out, err.count("\n")) == (True, "", 1)


@pytest.mark.parametrize(
    ("arguments", "reading"),
    [
        ([], {}),
        (
            ["--no-best-path", "--prune", "0", "--limit", "arcs=1e3"],
            {"best_path": False, "prune": 0, "limits": {"arcs": 1000}},
        ),
    ],
)
def test_only_the_flags_given_are_passed_on(arguments, reading):
    command = click.command("x")(reading_options(lambda reading: reading))
    assert command.main(arguments, standalone_mode=False) == reading


@pytest.mark.parametrize(
    ("training", "facts"),
    [
        (
            "train d.csv -k ngram(2) -C 4 --fold case",
            ["classifier", "2: '3', '7'", "ngram(n=2)", "C=4", "fold='case'"],
        ),
        ("train d.csv --regression", ["regression"]),
        ("train d.csv --multilabel", ["multilabel classifier"]),
        (
            "label train t.conll --degree 3 --label-column 2",
            ["labeler", "2: 'A', 'N'", "degree=3", "label=2"],
        ),
    ],
)
def test_a_model_is_described(run, tmp_path, training, facts):
    (tmp_path / "d.csv").write_text("text,label\n" + "red fox,3\nblue jay,7\n" * 5)
    (tmp_path / "t.conll").write_text("red A\nfox N\n\nblue A\njay N\n")
    assert run(*training.split(), "-o", "m").status == 0
    status, out, _ = run("info", "m", "d.csv")
    model, items = out.split("\n\n")
    assert (status, [fact for fact in facts if fact not in model]) == (0, [])
    assert "red fox" in items
    (tmp_path / "m").write_bytes((tmp_path / "m").read_bytes()[:-30])
    assert "damaged" in run("info", "m").err
