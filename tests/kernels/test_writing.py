import errno
import logging
import os
import shutil
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from sklearn.datasets import load_svmlight_file

import rationalkernels as rk
from rationalkernels.engines.out_of_core import tiles
from rationalkernels.formats.writing.matrices import MatrixText
from rationalkernels.kernels.spelling import name_cells
from rationalkernels.support.text import cell
from tests.engines.matrices import sentences

KERNEL, X, Y = rk.gappy(n=2, decay=0.3), sentences(150), sentences(40, seed=1)
LOADERS = {
    "npy": np.load,
    "tsv": np.loadtxt,
    "libsvm": lambda path: load_svmlight_file(path, zero_based=True)[0].toarray()[:, 1:],
}


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name, value in {"_AMPLE_BYTES": 1, "_AMPLE_ROWS": 64, "_AMPLE_STRIPS_A_THREAD": 0}.items():
        monkeypatch.setattr(tiles, name, value)


def interrupt(done, total):
    if done > total / 2:
        raise KeyboardInterrupt


def stop(kernel=KERNEL, path="K.npy"):
    with pytest.raises(KeyboardInterrupt):
        rk.write_gram(kernel, X, path=path, progress=interrupt)


@pytest.mark.parametrize("columns", [None, Y])
@pytest.mark.parametrize("ending", LOADERS)
def test_every_format_holds_the_very_matrix(ending, columns):
    rk.write_gram(KERNEL, X, columns, path=f"K.{ending}", memory="1T")
    assert np.array_equal(LOADERS[ending](f"K.{ending}"), KERNEL(X, columns))
    assert os.listdir() == [f"K.{ending}"]


@pytest.mark.parametrize(("rows", "columns"), [([], None), ([], Y), (X, [])])
def test_a_matrix_with_no_values(rows, columns):
    rk.write_gram(KERNEL, rows, columns, path="K.npy")
    rk.write_gram(KERNEL, rows, columns, path="K.tsv")
    assert np.load("K.npy").shape == KERNEL(rows, columns).shape
    assert os.path.getsize("K.tsv") == len(rows)


@pytest.mark.parametrize("items", [X, Y])
def test_standard_output_in_one_tile_and_in_several(items, capsys):
    rk.write_gram(KERNEL, items, path="-")
    assert np.array_equal(np.loadtxt(capsys.readouterr().out.splitlines()), KERNEL(items))


def test_a_named_pipe_gets_npy(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe.npy")
    reader = threading.Thread(target=lambda: (tmp_path / "K.npy").write_bytes(pipe.read_bytes()), daemon=True)
    reader.start()
    rk.write_gram(KERNEL, X, path=pipe)
    reader.join()
    assert np.array_equal(np.load("K.npy"), KERNEL(X))


@pytest.mark.parametrize("ending", LOADERS)
def test_an_interrupted_call_keeps_the_old_output_and_resumes(ending, tmp_path, caplog):
    (path := tmp_path / f"K.{ending}").write_text("old")
    stop(path=path)
    assert path.read_text() == "old"
    with caplog.at_level(logging.INFO, "rationalkernels"):
        rk.write_gram(KERNEL, X, path=path, jobs=1, memory="1T")
    assert "resuming" in caplog.text
    assert np.array_equal(LOADERS[ending](path), KERNEL(X))


@pytest.mark.parametrize(
    ("kernel", "items", "options", "changed"),
    [
        (KERNEL, [*X[:-1], X[-1] + " w1"], {}, "the items"),
        (KERNEL, X[::-1], {}, "the items"),
        (KERNEL, X[:100], {}, "the items"),
        (rk.gappy(n=2, decay=0.31), X, {}, "the kernel"),
        (KERNEL.normalized(), X, {}, "the kernel"),
        (KERNEL, X, {"engine": "features"}, "the engine"),
    ],
)
def test_a_change_starts_the_work_over(kernel, items, options, changed):
    stop()
    with pytest.warns(rk.RationalKernelsWarning, match=f"{changed}.* changed"):
        rk.write_gram(kernel, items, path="K.npy", **options)
    assert np.array_equal(np.load("K.npy"), kernel(items, **options))


def test_an_edited_grammar_file_is_noticed(tmp_path):
    source = "def counter(sigma):\n    skip = pynutil.delete(sigma.any).star\n    return skip + {} + skip\n"
    (path := tmp_path / "mine.py").write_text("from pynini.lib import pynutil\n" + source.format("sigma.any"))
    stop(rk.load_grammar(path))
    path.write_text(path.read_text().replace("+ sigma.any", "+ sigma.any + sigma.any"))
    with pytest.warns(rk.RationalKernelsWarning, match="the kernel changed"):
        rk.write_gram(rk.load_grammar(path), X, path="K.npy")
    assert np.array_equal(np.load("K.npy"), rk.ngram(n=2)(X))


def test_a_disk_that_fills_up_loses_no_finished_row(monkeypatch, caplog):
    real, room = os.pwrite, [80_000]

    def pwrite(descriptor, data, offset):
        if offset and not room[0]:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        written = real(descriptor, data[: room[0] if offset else None], offset)
        room[0] -= written if offset else 0
        return written

    with monkeypatch.context() as patch:
        patch.setattr(os, "pwrite", pwrite)
        with pytest.raises(rk.RationalKernelsError, match=r"K.npy: cannot be written: No space"):
            rk.write_gram(KERNEL, X, path="K.npy")
    with caplog.at_level(logging.INFO, "rationalkernels"):
        rk.write_gram(KERNEL, X, path="K.npy")
    assert "resuming: " in caplog.text
    assert np.array_equal(np.load("K.npy"), KERNEL(X))


def test_a_disk_that_fills_up_with_text_keeps_the_numbers(monkeypatch, caplog):
    def lines(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(MatrixText, "lines", lines)
        with pytest.raises(rk.RationalKernelsError, match="No space"):
            rk.write_gram(KERNEL, X, path="K.tsv")
    assert os.listdir() == ["K.tsv.partial"]
    with caplog.at_level(logging.INFO, "rationalkernels"):
        rk.write_gram(KERNEL, X, path="K.tsv")
    assert "150 of 150 rows" in caplog.text
    assert np.array_equal(np.loadtxt("K.tsv"), KERNEL(X))


@pytest.mark.parametrize(("path", "free"), [("K.npy", 170_000), ("K.tsv", 300_000)])
def test_too_small_a_disk_is_refused_before_the_work(monkeypatch, path, free):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free))
    with pytest.raises(rk.RationalKernelsError, match=r"150 × 150 matrix needs \d+ kB .* Make room"):
        rk.write_gram(KERNEL, X, path=path, progress=lambda *_: pytest.fail("the work began"))
    assert not os.listdir()


def test_an_overflow_leaves_nothing_to_resume():
    with pytest.raises(rk.RationalKernelsError, match="overflows"):
        rk.write_gram(rk.ngram(n=1) ** 60, ["a " * 1000, *X], path="K.npy")
    assert not os.listdir()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"path": "K.npy", "memory": "20M"}, "needs at least .* --memory allows 20 MB"),
        ({"path": "K.csv"}, "End it in .npy"),
        ({"path": "K.npy", "labels": [1] * 150}, "holds no labels"),
        ({"path": "K.libsvm", "labels": [1]}, "1 labels for 150 items"),
        ({"path": "K.npy", "client": "an address"}, "Give a dask.distributed.Client"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(rk.RationalKernelsError, match=message):
        rk.write_gram(KERNEL, X, **options)
    assert not os.listdir()


@pytest.mark.parametrize("kernel", ["ngram(n=3, min_n=1)", 'ngram(n=2) + pattern(".:NEW . | _")'])
@pytest.mark.parametrize("items", [Y, [["=1", "a\tb", 'say "so"', "é", "-", "f(", "x"]], [["-", "f(", "x"]]])
def test_names_spelt_all_at_once_are_those_spelt_singly(kernel, items):
    names = rk.parse(kernel).features(items).names
    assert name_cells(names) == [cell(name) for name in names]
