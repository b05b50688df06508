"""Compiled code is renewed when anything that goes into it changes, and only then, however it is cached."""

import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rationalkernels
from rationalkernels.support import code_key, generated, jit, machine_code, numba_cache, packages

pytestmark = pytest.mark.skipif(jit.IS_DISABLED, reason="nothing is compiled")

PARTS = """
from typing import NamedTuple
import numpy as np
from rationalkernels.support.jit import inline, jit_with

FACTOR = 2
OFFSET = 100
WEIGHTS = np.array([1000, 0])
UNUSED = 7

class Span(NamedTuple):
    start: int; stop: int

class Pair(NamedTuple):
    kept: int; dropped: int

@inline
def innermost(x):
    return x + 10 + WEIGHTS[1:].sum()

@inline
def helper(x, step=20):
    return innermost(x) + step

@jit_with(error_model="numpy")
def callee(x):
    return x // (x - x)

def plain():
    return "before"
"""
LOOP = """
import key_parts
from key_parts import FACTOR, WEIGHTS, Pair, callee, helper
from rationalkernels.support.jit import jit

@jit
def loop(span):
    return FACTOR * span.stop + key_parts.OFFSET + WEIGHTS[0] + helper(0) + Pair(0, 50).kept + callee(1)
"""
VALUE = 2 * 5 + 100 + 1000 + 30


@pytest.fixture(params=["our loader", "Numba's"])
def run_loop(request, tmp_path, monkeypatch):
    """Imports the loop afresh with these parts, and gives its value and whether it had to be compiled."""
    import numba

    if request.param == "Numba's":
        monkeypatch.setattr(packages, "TESTED_COMPILERS", set())
    elif not machine_code.is_tested():
        pytest.skip("this Numba is not listed as tested")
    monkeypatch.setattr(machine_code, "is_tested", machine_code.is_tested.__wrapped__)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "key_loop.py").write_text(LOOP)

    def forget():
        for name in [name for name in sys.modules if name.startswith(("key_", "rationalkernels_loop_"))]:
            del sys.modules[name]

    def fresh(parts=PARTS, is_generated=False):
        forget()
        (tmp_path / "key_parts.py").write_text(parts)
        importlib.invalidate_caches()
        if is_generated:
            loop = generated.compiled(LOOP.replace("@jit", ""), "loop")
        else:
            loop = importlib.import_module("key_loop").loop
        value = loop(sys.modules["key_parts"].Span(3, 5))
        return value, loop._dispatcher is not None and not loop.stats.cache_hits

    yield fresh
    forget()


@pytest.mark.parametrize(
    ("old", "new", "change"),
    [
        ("FACTOR = 2", "FACTOR = 3", 5),
        ("OFFSET = 100", "OFFSET = 101", 1),
        ("[1000, 0]", "[1002, 0]", 2),
        ("x + 10", "x - 10", -20),
        ("WEIGHTS[1:]", "WEIGHTS[0:]", 1000),  # From Python 3.14 on, a slice is one constant.
        ("step=20", "step=24", 4),
        ("x // (x - x)", "x // (x * x)", 1),
        ("start: int; stop: int", "stop: int; start: int", -4),
        ("kept: int; dropped: int", "dropped: int; kept: int", 50),
    ],
)
def test_a_change_in_another_module_is_compiled_anew(run_loop, old, new, change):
    assert run_loop() == (VALUE, True)
    assert run_loop(PARTS.replace(old, new)) == (VALUE + change, True)


def test_a_change_in_a_callees_options_is_compiled_anew(run_loop):
    run_loop()
    with pytest.raises(ZeroDivisionError):
        run_loop(PARTS.replace('"numpy"', '"python"'))


def test_a_generated_loop_follows_what_it_imports(run_loop):
    assert run_loop(is_generated=True) == (VALUE, True)
    assert run_loop(is_generated=True) == (VALUE, False)
    assert run_loop(PARTS.replace("x + 10", "x + 11"), is_generated=True) == (VALUE + 1, True)


def test_a_change_that_does_not_go_into_the_loop_compiles_nothing(run_loop):
    run_loop()
    edited = "# A comment.\n" + PARTS.replace("UNUSED = 7", "UNUSED = 8").replace("before", "after")
    assert run_loop(edited) == (VALUE, False)


def test_nothing_is_cached_while_the_compiler_is_not_the_one_that_the_keys_describe(
    run_loop, tmp_path, monkeypatch
):
    monkeypatch.setattr(code_key, "_file_digests", {})
    late = tmp_path / "imported_late.py"
    late.write_text("before")
    code_key.of_files(late)
    late.write_text("after")
    assert [run_loop(), run_loop()] == [(VALUE, True), (VALUE, True)]


def test_our_loader_runs_only_on_a_tested_numba(run_loop, request, tmp_path, monkeypatch):
    loads = []
    link = machine_code._Linker.link
    monkeypatch.setattr(machine_code._Linker, "link", lambda *given: loads.append(1) or link(*given))
    monkeypatch.setattr(numba_cache._TolerantCache, "_load_quickly", lambda *_: loads.append(0) or 1 / 0)
    assert [run_loop(), run_loop()] == [(VALUE, True), (VALUE, False)]
    is_ours = request.node.callspec.params["run_loop"] == "our loader"
    assert loads == ([0, 1] if is_ours else [])
    assert bool(list(tmp_path.rglob("*.code"))) == is_ours


def test_the_versions_are_read_as_the_libraries_give_them():
    import llvmlite
    import numba

    assert machine_code._versions() == (numba.__version__, llvmlite.__version__)


PROGRAM = """
import sys
import numpy as np
from rationalkernels.support import code_key, jit, vectors

@jit.hot
def least(rows):
    vectors.store(rows, 0, vectors.minimum(vectors.load(rows, 0), vectors.load(rows, 1)))

@jit.hot
def without_vectors(x):
    return x in {"a", "b", "c"}

if "keys" in sys.argv:
    print(code_key.key_of(least), code_key.key_of(without_vectors))
else:
    rows = np.repeat([[3.0], [8.0]], 8, axis=1)
    least(rows)
    print(rows[0, 0])
"""


class Installation:
    """A copy of the package's lowest layer, to be edited and run."""

    def __init__(self, folder):
        self.folder = folder
        self.package = folder / "rationalkernels"
        source = Path(rationalkernels.__file__).parent
        shutil.copytree(source / "support", self.package / "support", ignore=lambda *_: ["__pycache__"])
        for name in ("__init__.py", "__init__.pyi"):
            shutil.copy(source / name, self.package)
        (folder / "program.py").write_text(PROGRAM)

    def edit(self, name, old, new):
        text = (self.package / name).read_text()
        assert old in text
        (self.package / name).write_text(text.replace(old, new))

    def run(self, *arguments):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(self.folder / "cache"), "PYTHONHASHSEED": "random"}
        command = [sys.executable, "-B", self.folder / "program.py", *arguments]
        return subprocess.check_output(command, text=True, env=environment).split()


def test_a_changed_intrinsic_is_compiled_anew(tmp_path):
    installed = Installation(tmp_path)
    assert installed.run() == ["3.0"]
    installed.edit("support/vector_code.py", 'a, _selecting("<")', 'a, _selecting(">")')
    assert installed.run() == ["8.0"]


def test_the_key_covers_the_version_the_compiler_and_the_intrinsics_in_use(tmp_path):
    installed = Installation(tmp_path)
    keys = installed.run("keys")
    for name, old, new, changed in [
        ("support/errors.py", "\nclass ", "\n\nclass ", [False, False]),
        ("support/vectors.py", "BYTES = 64", "BYTES = 32", [True, False]),
        ("support/compiler.py", '"numpy"', '"python"', [True, True]),
        ("__init__.py", rationalkernels.__version__, "99.0", [True, True]),
    ]:
        installed.edit(name, old, new)
        before, keys = keys, installed.run("keys")
        assert [a != b for a, b in zip(before, keys, strict=True)] == changed, name
