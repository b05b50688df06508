"""Stored machine code runs without Numba, and only where it is the right code."""

import importlib.util
import os
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

from rationalkernels.support import jit, machine_code

pytestmark = [
    pytest.mark.skipif(jit.IS_DISABLED, reason="nothing is compiled"),
    pytest.mark.skipif(not machine_code.is_tested(), reason="this Numba is not listed as tested"),
]

SOURCE = """
from rationalkernels.support.jit import hot, inline

@inline
def scale(x):
    return {factor} * x

@hot
def scaled(x):
    return scale(x)

@hot
def last(array):
    return array[len(array) - 1]
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Imports compiled functions afresh, as the next run of a program would."""
    import numba

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def fresh(factor=2):
        path = tmp_path / "scaling.py"
        source = SOURCE.format(factor=factor)
        if not path.exists() or path.read_text() != source:  # An older Numba goes by the file's time.
            path.write_text(source)
        spec = importlib.util.spec_from_file_location("scaling", path)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "scaling", module)
        spec.loader.exec_module(module)
        return module

    return fresh


def is_stored(function):
    assert function(5) == 10
    return function._dispatcher is None


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-9], lambda data: data[:400] + bytes(300) + data[700:]],
    ids=["empty", "truncated", "overwritten"],
)
def test_a_damaged_file_is_written_again(load, tmp_path, damage):
    assert not is_stored(load().scaled)
    (path,) = tmp_path.rglob("*.code")
    path.write_bytes(damage(path.read_bytes()))
    assert not is_stored(load().scaled)
    assert is_stored(load().scaled)


def test_code_of_an_older_source_is_not_run(load):
    assert load(factor=30).scaled(5) == 150
    assert not is_stored(load().scaled)
    assert is_stored(load().scaled)


def test_a_source_that_changed_after_its_import_is_not_cached(load):
    older = load(factor=30)
    newer = load()
    assert older.scaled(5) == 150
    assert not is_stored(newer.scaled)


def test_code_for_other_types_or_another_processor_is_not_run(load, tmp_path, monkeypatch):
    scaled = load().scaled
    assert (scaled(5), scaled(0.25)) == (10, 0.5)
    one, other = tmp_path.rglob("*.code")
    data = one.read_bytes()
    one.write_bytes(other.read_bytes())
    other.write_bytes(data)
    scaled = load().scaled
    assert (scaled(5), scaled(0.25)) == (10, 0.5)
    assert is_stored(load().scaled)
    monkeypatch.setattr(machine_code, "_platform", lambda: ["another"])
    assert not is_stored(load().scaled)


@pytest.mark.parametrize("question", ["get_host_cpu_name", "get_host_cpu_features"])
def test_the_platform_tells_processors_apart(monkeypatch, question):
    from llvmlite import binding

    here = machine_code._platform.__wrapped__()
    monkeypatch.setattr(binding, question, lambda: {"another": True})
    assert machine_code._platform.__wrapped__() != here


def test_each_layout_of_an_array_has_its_own_code(load):
    numbers = np.arange(6.0)
    for _ in range(2):
        last = load().last
        assert [last(numbers), last(numbers[::2]), last(numbers.astype(np.int8))] == [5, 4, 5]
    assert last._dispatcher is None


def test_code_that_cannot_be_linked_is_left_to_numba(load, monkeypatch):
    load().scaled(5)
    monkeypatch.delattr(machine_code._linker(), "_functions")
    scaled = load().scaled
    assert not is_stored(scaled)
    assert scaled.stats.cache_hits


def test_the_key_tells_apart_all_that_numba_does():
    import numba

    class Pair(NamedTuple):
        a: int
        b: int

    frozen = np.zeros(3)
    frozen.flags.writeable = False
    matrix = np.zeros((2, 3))
    unaligned = np.zeros(25, np.uint8)[1:].view(float)
    arrays = [matrix, matrix.T, matrix[:, ::2], matrix[0], frozen, unaligned, np.zeros(3, "f4")]
    records = [np.zeros(2, [(name, "u4")]) for name in "ab"]
    values = [*arrays, *records, 1, 2**63, 1.0, True, None, np.int32(1), (1, 2), (1, 2.0), Pair(1, 2)]
    keys = {}
    for value in values:
        kind = numba.typeof(value)
        assert keys.setdefault(machine_code.types_of((value,)), kind) == kind


PROGRAM = """
import sys
import numpy as np
from rationalkernels.support.jit import jit

@jit
def fill(array):
    if not len(array):
        raise ValueError("it is empty")
    array[0] = np.ones(3).sum()

@jit
def copied(array):
    return array.copy()

array = np.zeros(1)
fill(array)
print(array[0], "numba" in sys.modules)
try:
    fill(array[:0])
except ValueError as error:
    print(error, copied(array).tolist())
"""


def test_a_second_run_needs_no_numba_and_still_raises_and_returns_arrays(tmp_path):
    script = tmp_path / "program.py"
    script.write_text(PROGRAM)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    for imports in (True, False):
        done = subprocess.run([sys.executable, script], capture_output=True, text=True, env=environment)
        assert done.stdout == f"3.0 {imports}\nit is empty [3.0]\n", done.stderr
