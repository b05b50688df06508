"""A damaged or unwritable cache, and a Numba whose internals have changed, cost time and nothing else.

These tests are of Numba's own cache, which serves whatever `machine_code` does not.
"""

import errno
import importlib.util
import logging
import os
import platform
import subprocess
import sys

import numba
import numpy as np
import pytest
from llvmlite import ir
from numba.core import caching, runtime

from rationalkernels.support import generated, machine_code, numba_cache, prefetch
from rationalkernels.support.jit import jit

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")

SOURCE = "from rationalkernels.support.jit import jit\n\n@jit\ndef scaled(x):\n    return {factor} * x\n"
DAMAGE = {
    "empty": lambda data: b"",
    "truncated": lambda data: data[: len(data) // 2],
    "garbage": lambda data: bytes(range(255, -1, -1)) * 4,
}


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty folder in which Numba caches."""
    folder = tmp_path / "cache"
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(folder))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(folder))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(machine_code.CodeStore, "accepts", lambda *_: False)
    numba_cache._say_once.cache_clear()
    return folder


@pytest.fixture
def load(cache, tmp_path, monkeypatch):
    """Imports a compiled function afresh, as the next run of a program would."""

    def fresh(factor=2):
        path = tmp_path / "scaling.py"
        source = SOURCE.format(factor=factor)
        if not path.exists() or path.read_text() != source:  # An older Numba goes by the file's time.
            path.write_text(source)
        spec = importlib.util.spec_from_file_location("scaling", path)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "scaling", module)
        spec.loader.exec_module(module)
        return module.scaled

    return fresh


def is_loaded_from_cache(function):
    assert function(5) == 10
    return bool(function.stats.cache_hits)


def disk_full(*_):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_rebuilt(load, cache, ending, damage):
    assert not is_loaded_from_cache(load())
    (path,) = cache.rglob(f"*.{ending}")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert not is_loaded_from_cache(load())
    assert is_loaded_from_cache(load())


@pytest.mark.skipif(platform.machine() != "x86_64", reason="other processors split up a constant")
def test_damaged_machine_code_is_not_run_though_it_unpickles(load, cache):
    factor = 0x12345679
    assert load(factor)(1) == factor
    (path,) = cache.rglob("*.nbc")
    intact = path.read_bytes()
    damaged = intact.replace(factor.to_bytes(4, "little"), (factor + 2).to_bytes(4, "little"))
    assert damaged != intact
    path.write_bytes(damaged)
    assert load(factor)(1) == factor


def test_an_entry_with_a_hole_is_rebuilt(load, cache):
    load()(5)
    (path,) = cache.rglob("*.nbc")
    data = path.read_bytes()
    path.write_bytes(data[:200] + bytes(500) + data[700:])
    assert not is_loaded_from_cache(load())
    assert is_loaded_from_cache(load())


def test_code_for_other_argument_types_is_not_run(load, cache):
    scaled = load()
    assert (scaled(5), scaled(0.25)) == (10, 0.5)
    for_integers, for_floats = sorted(cache.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert load()(0.25) == 0.5


def test_a_full_disk_is_reported_and_leaves_no_stale_code(load, monkeypatch, caplog):
    assert load(factor=30)(5) == 150
    with monkeypatch.context() as full, caplog.at_level(logging.INFO, "rationalkernels"):
        full.setattr(caching.IndexDataCacheFile, "_save_data", disk_full)  # The small index still fits.
        assert load()(5) == 10
    assert caplog.text.count("could not be cached") == 1
    assert not is_loaded_from_cache(load())
    assert is_loaded_from_cache(load())


def test_with_no_writable_folder_nothing_is_cached(load, cache, tmp_path, monkeypatch, caplog):
    # Files stand where the folders would go, since permissions do not stop root.
    cache.touch()
    (tmp_path / "__pycache__").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(cache))
    monkeypatch.setenv("HOME", str(cache))
    with caplog.at_level(logging.INFO, "rationalkernels"):
        assert not is_loaded_from_cache(load())
        assert not is_loaded_from_cache(load())
    assert caplog.text.count("NUMBA_CACHE_DIR") == 1


def generate():
    """Compiles a generated function afresh."""
    function = generated.compiled("def twice(x):\n    return 2 * x\n", "twice")
    for name in [name for name in sys.modules if name.startswith("rationalkernels_twice_")]:
        del sys.modules[name]
    return function


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_generated_source_is_written_again(cache, damage):
    assert generate()(5) == 10
    (path,) = cache.rglob("*.py")
    intact = path.read_bytes()
    path.write_bytes(DAMAGE[damage](intact))
    assert generate()(5) == 10
    assert path.read_bytes() == intact


def test_a_generated_source_that_cannot_be_saved_still_runs(cache):
    cache.touch()
    assert generate()(5) == 10


def test_without_the_quick_way_the_cache_is_read_in_the_public_way(load, monkeypatch):
    load()(5)
    monkeypatch.delattr(runtime, "rtsys")
    assert is_loaded_from_cache(load())


def test_cache_files_that_take_other_arguments_are_left_to_numba(load, monkeypatch):
    read = caching.IndexDataCacheFile.load

    def load_overload(self, signature, context):
        code = self._cache_file.load(self._index_key(signature, context.codegen()), "a new argument")
        return code and self._impl.rebuild(context, code)

    monkeypatch.setattr(caching.IndexDataCacheFile, "load", lambda self, key, _: read(self, key))
    monkeypatch.setattr(caching.Cache, "_load_overload", load_overload)
    assert not is_loaded_from_cache(load())
    assert is_loaded_from_cache(load())


def test_prefetch_does_nothing_if_the_code_generator_has_changed(cache, monkeypatch):
    def first(array):
        prefetch.prefetch(array, 1)
        return array[0]

    def hints(array):
        function = jit(first)
        assert function(array) == 1
        return "llvm.prefetch" in function.inspect_llvm(function.signatures[0])

    assert hints(np.ones(2, np.int8))
    monkeypatch.setattr(ir.Module, "declare_intrinsic", lambda *_: None + 1)
    assert not hints(np.ones(2, np.uint16))


LATER_NUMBA = """
import sys
import numba
import numpy as np
from numba.core import caching, cpu, runtime

numba.njit(lambda x: x)(0)  # Numba finishes its own imports.
del caching.FunctionCache, runtime.rtsys, numba.core.event
sys.modules["numba.core.event"] = None
for options in cpu.CPUTargetOptions.__mro__:
    if "_nrt" in vars(options):
        del options._nrt, options.no_cfunc_wrapper

from rationalkernels.support import machine_code
from rationalkernels.support.jit import hot, inline
from rationalkernels.support.prefetch import prefetch

machine_code.CodeStore.load = lambda *_: None

@inline
def twice(x):
    return 2 * x

@hot
def twice_first(array):
    prefetch(array, 1)
    return twice(array[0])

print(twice_first(np.array([5, 0])), len(twice_first.stats.cache_hits))
"""


def test_a_numba_without_its_private_names_still_compiles_and_caches(cache, tmp_path):
    script = tmp_path / "later.py"
    script.write_text(LATER_NUMBA)
    for expected in ("10 0\n", "10 1\n"):
        done = subprocess.run([sys.executable, script], capture_output=True, text=True)
        assert done.stdout == expected, done.stderr
