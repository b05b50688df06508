import errno
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rationalkernels as rk
from rationalkernels.engines.gram import fill, threads
from rationalkernels.engines.out_of_core import tiles
from rationalkernels.engines.out_of_core.journal import Fingerprint, Unfinished, temporary
from rationalkernels.engines.out_of_core.tiles import TilePlanner, Tiling, write_tiles
from rationalkernels.support.errors import InputError, LimitError, RationalKernelsWarning
from rationalkernels.support.memory import bytes_of
from tests.engines.matrices import Known, gram_of, sentences

FINGERPRINT = Fingerprint("1" * 16, "2" * 16, "3" * 16)


def tiled(gram, strips, jobs=1):
    with temporary(gram.layout.shape) as file:
        file.begin()
        write_tiles(gram, file, Tiling(strips * gram.grain[0], jobs), threads(gram, jobs), None)
        return file.read(tuple(slice(0, size) for size in gram.layout.shape))


def write(gram, path, stop_after=None, fingerprint=FINGERPRINT):
    def progress(*_):
        if len(gram.asked) == stop_after:
            raise KeyboardInterrupt

    with Unfinished(path, gram.layout.shape, lambda: fingerprint, interval=60) as file:
        file.begin()
        write_tiles(gram, file, Tiling(2 * gram.grain[0], 1), threads(gram, 1), progress)
        file.publish()


def known(grain=(2, 64)):
    return Known(11, 11, grain, triangle=True)


@pytest.fixture
def stopped(tmp_path):
    """An output of which 5 rows of 11 are written."""
    with pytest.raises(KeyboardInterrupt):
        write(known(), tmp_path / "K.npy", stop_after=3)
    return tmp_path / "K.npy"


@given(
    st.integers(1, 40),
    st.integers(1, 40),
    st.tuples(*[st.sampled_from([1, 2, 8, 64])] * 2),
    st.booleans(),
    st.integers(1, 5),
)
def test_tiles_of_any_height_compute_just_the_blocks_of_the_whole(rows, columns, grain, triangle, strips):
    gram, whole = (Known(rows, columns, grain, triangle) for _ in range(2))
    assert np.array_equal(tiled(gram, strips, jobs=2), gram.matrix)
    fill(whole)
    assert sorted(gram.asked) == sorted(whole.asked)


@pytest.mark.parametrize("Y", [None, sentences(70, seed=1)])
@pytest.mark.parametrize(
    "kernel", ["gappy(n=2, decay=0.3).normalized()", "ngram(n=1) * edit_distance(1, 2, 3)"]
)
def test_a_kernel_has_the_same_bits_in_tiles(kernel, Y):
    kernel, X = rk.parse(kernel), sentences(150)
    assert np.array_equal(tiled(gram_of(kernel, X, Y), strips=2), kernel(X, Y))


def test_an_unfinished_matrix_is_no_npy_file(stopped):
    assert os.listdir(stopped.parent) == ["K.npy.partial"]
    with pytest.raises(ValueError, match="pickle"):
        np.load(f"{stopped}.partial")


@pytest.mark.parametrize(("grain", "bottom"), [((2, 64), 6), ((4, 2), 8)])
def test_resuming_computes_only_the_rest_on_any_grid(stopped, grain, bottom):
    write(gram := known(grain), stopped)
    assert max(block[1] for block in gram.asked) == bottom
    assert np.array_equal(np.load(stopped), gram.matrix)
    assert os.listdir(stopped.parent) == ["K.npy"]


def test_version_1_of_the_journal_resumes(tmp_path):
    shutil.copy(Path(__file__).parent / "stored" / "version1.partial", tmp_path / "K.npy.partial")
    gram = Known(3, 3, (1, 4), triangle=True)
    gram.matrix = np.array([[1.0, 2, 4], [2, 3, 5], [4, 5, 6]])
    write(gram, tmp_path / "K.npy")
    assert gram.asked == [(1, 2, 0, 2), (0, 1, 0, 1)]
    assert np.array_equal(np.load(tmp_path / "K.npy"), gram.matrix)


def test_a_file_cut_short_starts_over(stopped):
    os.truncate(f"{stopped}.partial", 900)
    with pytest.warns(RationalKernelsWarning, match="cut short"):
        write(gram := known(), stopped)
    assert np.array_equal(np.load(stopped), gram.matrix)


def test_a_run_that_fails_before_it_begins_keeps_the_earlier_work(stopped):
    before = Path(f"{stopped}.partial").read_bytes()
    with Unfinished(stopped, (5, 5), lambda: FINGERPRINT._replace(kernel="other"), 0):
        pass
    assert Path(f"{stopped}.partial").read_bytes() == before


@pytest.mark.parametrize(
    ("content", "message"), [(b"rk unfinished 2\nmore", "later version"), (b"my notes", "in the way")]
)
def test_a_strange_file_is_left_alone(tmp_path, content, message):
    (tmp_path / "K.npy.partial").write_bytes(content)
    with pytest.raises(InputError, match=message):
        write(known(), tmp_path / "K.npy")
    assert (tmp_path / "K.npy.partial").read_bytes() == content


def test_a_second_run_on_one_output_is_refused(tmp_path):
    with Unfinished(tmp_path / "K.npy", (1, 1), lambda: FINGERPRINT, 0) as first:
        with pytest.raises(InputError, match="another run"):
            write(known(), tmp_path / "K.npy")
        assert first.path.exists()


def test_rows_that_the_disk_may_have_lost_are_never_counted(tmp_path, monkeypatch):
    faults = [OSError(errno.EIO, "lost")]

    def fsync(_):
        if faults:
            raise faults.pop()

    monkeypatch.setattr(os, "fsync", fsync)
    with Unfinished(tmp_path / "K.npy", (2, 2), lambda: FINGERPRINT, 0) as file:
        file.begin()
        with pytest.raises(OSError, match="lost"):
            file.prepend(np.ones((1, 2)))
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize(
    ("text", "size"),
    [("2G", 2e9), ("1.5 gb", 1.5e9), ("2GiB", 2**31), ("500m", 5e8), ("4096", 4096), (2e9, 2e9)],
)
def test_sizes(text, size):
    assert bytes_of(text) == size


@pytest.mark.parametrize("text", ["", "lots", "-1G", "0", "2X", "nan", "1e999", None])
def test_bad_sizes(text):
    with pytest.raises(rk.RationalKernelsError, match="such as 500M"):
        bytes_of(text)


@pytest.mark.parametrize(("limit", "jobs"), [(1.2e9, 1), (2e9, 4), (2e10, 8)])
def test_a_tile_and_the_threads_fit_the_limit(monkeypatch, limit, jobs):
    monkeypatch.setattr(tiles, "resident_memory", lambda: 7e8)
    monkeypatch.setattr(tiles, "free_on_machine", lambda: 1e11)
    gram = known((256, 32768))
    gram.layout = gram.layout._replace(items=40_000, columns=40_000)
    gram.block = lambda *_: None
    tiling = TilePlanner(limit, gram.layout, copies=4).tiling(gram, jobs=8)
    assert (tiling.jobs, tiling.rows % 256) == (jobs, 0)
    assert 7e8 + 8 * tiling.rows * 40_000 + jobs * 4 * 8 * 256 * 32768 < limit
    with pytest.raises(LimitError, match=r"40,000 × 40,000 matrix needs at least 1.09 GB.*Try --memory"):
        TilePlanner(1e9, gram.layout, copies=4).tiling(gram, jobs=8)
    monkeypatch.setattr(tiles, "free_on_machine", lambda: 1e8)
    with pytest.raises(LimitError, match="80 MB more is free"):
        TilePlanner(None, gram.layout, copies=4).tiling(gram, jobs=8)


@pytest.mark.skipif(not hasattr(os, "posix_fallocate"), reason="only reserved space is mapped")
@pytest.mark.parametrize("stops", [False, True])
def test_a_matrix_of_one_tile_is_computed_in_the_file_and_resumes(tmp_path, monkeypatch, stops):
    def stop(*_):
        if stops and len(gram.asked) == 3:
            raise KeyboardInterrupt

    gram, path, kept = known(), tmp_path / "K.npy", []
    with monkeypatch.context() as patch:
        patch.setattr(tiles, "_WORTH_MAPPING", 0)
        patch.setattr(Unfinished, "prepend", None)
        try:
            with Unfinished(path, (11, 11), lambda: FINGERPRINT, interval=60) as file:
                file.begin()
                write_tiles(gram, file, Tiling(12, 1), threads(gram, 1), stop)
                file.publish()
        except KeyboardInterrupt as interrupt:
            kept.append(interrupt)  # As a notebook does.
    if kept:
        write(rest := known(), path)
        assert len(rest.asked) == 3
    assert np.array_equal(np.load(path), gram.matrix)
