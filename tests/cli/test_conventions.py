"""Every command spells, documents and reads its flags in the same way."""

import json
import re
import shutil
from pathlib import Path

import click
import pytest

from rationalkernels import cli
from tests.conftest import ROOT


def commands(group=cli.rk, path=()):
    context = click.Context(group)
    for name in group.list_commands(context):
        command = group.get_command(context, name)
        if isinstance(command, click.Group):
            yield from commands(command, (*path, name))
        else:
            yield " ".join((*path, name)), command


COMMANDS = dict(commands())
SHORT = {"--jobs": "-j", "--output": "-o", "--kernel": "-k", "--verbose": "-v", "--C": "-C"}
FORMER = {"--folds", "--label", "--word", "--confidence"}


def options(name):
    return [each for each in COMMANDS[name].params if isinstance(each, click.Option)]


def having(flag):
    return {name for name in COMMANDS if any(flag in option.opts for option in options(name))}


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_one_form(name, run):
    for option in options(name):
        assert re.fullmatch(r"(.+\.)?( *\[default: [^\]]*[^.]\])?", option.help), option.opts
        assert option.help, option.opts
        assert "Default" not in option.help, option.opts
        assert not option.show_default, option.opts
        for long, short in SHORT.items():
            assert (long in option.opts) == (short in option.opts)
    assert not FORMER & set(re.findall(r"--[\w-]+", run(*name.split(), "--help").out))


def test_commands_of_a_kind_have_the_same_flags():
    training = {"train", "tune", "label train"}
    scoring = {"evaluate", "label evaluate"}
    applying = {"predict", "explain", "label predict", "label review", *scoring}
    assert having("--verbose") == having("--memory") == set(COMMANDS)
    assert having("--jobs") >= {"gram", "features", *training, *applying}
    assert having("--output") >= having("--jobs")
    assert having("--label-column") == having("--text-column") >= having("--jobs")
    assert having("--cv") >= training
    assert having("--json") >= training | scoring
    assert having("--probability") >= {"predict", "label predict", *training}


@pytest.mark.parametrize("flag", ["--jobs", "--cv", "--json", "--top", "--label-column"])
def test_a_flag_looks_the_same_everywhere(flag):
    found = [option for name in COMMANDS for option in options(name) if flag in option.opts]
    assert len({(option.metavar, option.is_flag) for option in found}) == 1


@pytest.fixture
def rk(run, tmp_path):
    shutil.copytree(ROOT / "examples" / "labeling", tmp_path, dirs_exist_ok=True)
    assert run("label", "train", "train.conll", "-o", "m").status == 0
    return lambda line: run(*line.split())


@pytest.mark.parametrize(
    ("line", "flag", "former"),
    [
        ("train train.conll {} 2", "--cv", "--folds"),
        ("evaluate m train.conll {}=2", "--cv", "--folds"),
        ("evaluate m swapped --text-column 2 {} 1", "--label-column", "--label"),
        ("evaluate m swapped --label-column 1 {} 2", "--text-column", "--word"),
        ("predict m new.conll {}", "--probability", "--confidence"),
    ],
)
def test_former_spellings_work(rk, line, flag, former):
    Path("swapped").write_text("O vive\nO en\nB-LOC Lugo\n")
    outcome = rk("label " + line.format(flag))
    assert outcome.status == 0
    assert rk("label " + line.format(former)) == outcome


def test_json_holds_the_figures_of_the_tables(rk):
    Path("x").write_text("Ana B-PER\nTorres I-PER\nvive O\nen O\nLima B-ORG\n. O\n")
    assert rk("label evaluate m x --json -o scores").out == ""
    report = json.loads(Path("scores").read_text())
    assert (report["tokens"], report["accuracy"], report["f1"]) == (6, pytest.approx(5 / 6), 0.5)
    assert report["classes"][-1] == {"label": "PER", "precision": 1, "recall": 1, "f1": 1, "count": 1}
    mean = json.loads(rk("label train train.conll --cv 2 --json").out)[2]
    assert f"mean\t{mean['accuracy']:.4f}" in rk("label train train.conll --cv 2").out
    Path("d.csv").write_text("text,label\n" + "red fox,a\nblue jay,b\n" * 4)
    rows = json.loads(rk("train d.csv -k ngram(1) -C 1,4 --cv 2 --json -o c").out)
    assert [(row["C"], row["error"]) for row in rows] == [(1, 0), (4, 0)]


def test_probability_calibrates_any_labeler_and_changes_no_label(rk):
    rk("label train train.conll --algorithm perceptron -o plain")
    rk("label train train.conll --algorithm perceptron -o calibrated --probability")
    assert rk("label predict plain new.conll --probability").status == 1
    rows = [
        row.split("\t") for row in rk("label predict calibrated new.conll --probability").out.splitlines()
    ]
    assert ["\t".join(row[:2]) for row in rows] == rk("label predict plain new.conll").out.splitlines()
    assert all(0.4 < float(row[2]) <= 1 for row in rows if row != [""])


@pytest.mark.parametrize("name", COMMANDS)
def test_no_flag_is_dropped_in_silence(name):
    command = COMMANDS[name]
    for option in options(name):
        if option.multiple or (option.is_flag and not option.secondary_opts):
            continue
        last = (option.secondary_opts or option.opts)[-1]
        words = [option.opts[0], last] if option.is_flag else [option.opts[0], "2", last, "3"]
        with pytest.raises(click.UsageError, match=f"{option.opts[0]}.* is given twice"):
            command.make_context(name, words)


@pytest.mark.parametrize(
    "twice",
    ["--limit arcs=5 --limit arcs=6", "--class-weight a=1 --class-weight a=2", "--range C=1:2 --range C=1:3"],
)
def test_a_name_takes_one_value(run, twice):
    assert "is given twice" in run("tune", "x", *twice.split()).err


def test_switches_and_lists_merge():
    line = "x --json --json --limit arcs=5 --limit states=6 --limit arcs=5 -C 1 -C 2"
    values = COMMANDS["tune"].make_context("tune", line.split()).params
    assert (values["as_json"], values["limits"], values["C"]) == (True, {"arcs": 5, "states": 6}, [1, 2])
