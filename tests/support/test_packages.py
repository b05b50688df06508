"""A missing package is one line with its cure, and what does not need it still works."""

import json
import shutil
import subprocess
import sys

import pytest

import rationalkernels as rk
from rationalkernels.support.packages import require_package
from tests.conftest import ROOT

NO_PYNINI = (
    "kernels, grammars and FSTs need pynini, which is not installed. "
    "Install it with: conda install -c conda-forge pynini"
)
WORKING_COMMANDS = [
    "--help",
    "gram --help",
    "label train train.conll -o labeler",
    "label predict labeler test.conll",
    "label evaluate labeler test.conll",
    "convert in.txt out.far",
    "info out.far",
]
REFUSED_COMMANDS = [
    "gram in.txt -k ngram(n=2)",
    "features in.txt -k ngram(n=2)",
    "train in.txt --labels labels.txt -k ngram(n=2) -o classifier",
    "grammar draw ngram(n=2) -o out.dot",
]
ON_A_CLASSIFIER = [
    "evaluate labeler in.txt --labels labels.txt",
    "predict labeler in.txt",
    "explain labeler in.txt",
]
WORKING_CALLS = [
    "rk.HMPerceptron()",
    "rk.MarginalizedPerceptron()",
    "rk.read('in.txt')[0].best_path()",
]
REFUSED_CALLS = [
    "rk.ngram(n=2)",
    "rk.parse('ngram(n=2)')",
    "rk.RationalSVC(rk.ngram(n=2))",
    "rk.corpus(['a'])[0].to_fst()",
    "__import__('rationalkernels.grammar', fromlist=['anywhere'])",
]

WITHOUT_PYNINI = """
import contextlib, io, json, sys

sys.modules["pynini"] = sys.modules["pywrapfst"] = None
import rationalkernels as rk
from rationalkernels import cli

commands, calls = json.load(sys.stdin)
outcomes = {}
for command in commands:
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as errors:
        outcomes[command] = cli.run(command.split()), errors.getvalue()
for call in calls:
    try:
        eval(call)
        outcomes[call] = None
    except rk.RationalKernelsError as error:
        outcomes[call] = str(error)
print(json.dumps(outcomes))
"""


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    """What each command and call gives, in a process that cannot import pynini."""
    folder = tmp_path_factory.mktemp("without_pynini")
    shutil.copytree(ROOT / "examples" / "labeling", folder, dirs_exist_ok=True)
    (folder / "in.txt").write_text("lost card\nnew card\n")
    (folder / "labels.txt").write_text("1 lost\n2 new\n")
    work = json.dumps([WORKING_COMMANDS + REFUSED_COMMANDS + ON_A_CLASSIFIER, WORKING_CALLS + REFUSED_CALLS])
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_PYNINI], input=work, cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("command", WORKING_COMMANDS)
def test_a_command_that_needs_no_pynini_works_without_it(outcomes, command):
    status, errors = outcomes[command]
    assert status == 0, errors


@pytest.mark.parametrize("command", REFUSED_COMMANDS)
def test_a_command_that_needs_pynini_says_how_to_install_it(outcomes, command):
    assert outcomes[command] == [1, f"rk: error: {NO_PYNINI}\n"]


@pytest.mark.parametrize("command", ON_A_CLASSIFIER)
def test_a_command_that_applies_a_model_gets_as_far_as_reading_it(outcomes, command):
    status, errors = outcomes[command]
    assert status == 1
    assert "labeler: holds a labeler" in errors


def test_from_python_only_the_calls_that_need_pynini_are_refused(outcomes):
    expected = dict.fromkeys(WORKING_CALLS) | dict.fromkeys(REFUSED_CALLS, NO_PYNINI)
    assert {call: outcomes[call] for call in expected} == expected


def test_a_broken_package_is_not_called_missing(tmp_path, monkeypatch):
    (tmp_path / "matplotlib.py").write_text("import a_missing_library\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "matplotlib", raising=False)
    with pytest.raises(rk.RationalKernelsError) as caught:
        require_package("matplotlib", "plots need matplotlib")
    assert isinstance(caught.value, ImportError)
    assert str(caught.value) == (
        "plots need matplotlib, which cannot be imported (No module named 'a_missing_library'). "
        "Install it with: pip install matplotlib"
    )
