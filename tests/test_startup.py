"""What only a fresh process shows: imports, compiling, and running uncompiled."""

import os
import subprocess
import sys

import pytest

from rationalkernels import cli
from rationalkernels.support import machine_code


def python(*arguments, **environment):
    return subprocess.run(
        [sys.executable, *arguments], capture_output=True, text=True, env=os.environ | environment, check=True
    )


@pytest.mark.parametrize("command", [[], *([name] for name in cli.COMMANDS)])
def test_help_imports_nothing_heavy(command):
    done = python("-X", "importtime", "-m", "rationalkernels", *command, "--help")
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"numba", "sklearn", "numpy", "pynini"}
    assert done.stdout.startswith("Usage: rk")


def test_a_first_run_says_that_it_compiles_and_a_second_does_not(tmp_path):
    (tmp_path / "in.txt").write_text("a b\n")
    command = "-m", "rationalkernels", "convert", tmp_path / "in.txt", tmp_path / "out.txt", "--best-path"
    first, second = (python(*command, NUMBA_CACHE_DIR=str(tmp_path), NUMBA_DISABLE_JIT="0") for _ in range(2))
    assert first.stderr.count("compiling") == 1
    assert "compiling" not in second.stderr


def test_the_engines_are_right_without_the_compiler():
    tests = [
        os.path.join(os.path.dirname(__file__), name)
        for name in ("kernels/test_definitions.py", "automata/test_operations.py")
    ]
    done = python(
        "-m", "pytest", "-q", "-p", "no:cacheprovider", *tests, NUMBA_DISABLE_JIT="1", RK_EXAMPLES="10"
    )
    assert " passed" in done.stdout


def test_results_are_utf8_in_any_locale(tmp_path):
    (tmp_path / "in.txt").write_text("日本 x\n", encoding="utf-8")
    command = [sys.executable, "-m", "rationalkernels", "convert", tmp_path / "in.txt", "-"]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert done.stdout.decode() == "1\t日本 x\n"


LOOPS_NOT_RUN = """
import importlib, inspect, pkgutil, rationalkernels
from rationalkernels import cli
from rationalkernels.support.jit import Compiled

assert cli.run(["warmup"]) == 0
modules = [found.name for found in pkgutil.walk_packages(rationalkernels.__path__, "rationalkernels.")]
values = [value for name in modules if "__main__" not in name for value in vars(importlib.import_module(name)).values()]
loops = {value for value in values if isinstance(value, Compiled)}
reached = [loop for loop in loops if loop._versions]
for loop in reached:
    function = getattr(loop, "py_func", loop)
    for called in map(function.__globals__.get, function.__code__.co_names):
        if (isinstance(called, Compiled) or inspect.isfunction(called)) and called not in reached:
            reached.append(called)
print(*(f"{loop.__module__}.{loop.__name__}" for loop in loops.difference(reached)))
"""


def test_warming_up_runs_every_compiled_loop():
    assert python("-c", LOOPS_NOT_RUN, NUMBA_DISABLE_JIT="0").stdout.split() == []


def test_a_short_command_imports_only_what_it_needs(tmp_path):
    (tmp_path / "in.tsv").write_text("text\tlabel\n" + "lost card\tcard\nnew pin\tpin\nmy bill\tbill\n" * 2)
    files = [tmp_path / name for name in ("in.tsv", "model", "K.npy", "linear")]
    slow = {"numba", "scipy", "sklearn", "numpy.ma", "psutil"}
    assert cli.run(["train", str(files[0]), "-o", str(files[1])]) == 0
    assert cli.run(["train", str(files[0]), "--solver", "liblinear", "-o", str(files[3])]) == 0
    for command, unwanted in [
        (["predict", files[3], files[0]], slow | {"pynini"}),
        (["predict", files[1], files[0]], slow | {"pynini"}),
        (["gram", files[0], "-k", "ngram(n=2)", "-o", files[2]], slow),
    ]:
        for _ in range(2):  # The first may compile.
            done = python("-X", "importtime", "-m", "rationalkernels", *command, NUMBA_DISABLE_JIT="0")
        imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
        assert imported & (unwanted if machine_code.is_tested() else unwanted - slow) == set()
