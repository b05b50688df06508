"""Real `dask scheduler` and `dask worker` processes, which listen on the loopback address alone."""

import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import rationalkernels as rk
from rationalkernels.engines.out_of_core import cluster
from tests.engines.matrices import gram_of, sentences

distributed = pytest.importorskip("distributed")

KERNEL, X = rk.gappy(n=2, decay=0.3).normalized(), sentences(900)
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Farm:
    def __init__(self, folder):
        self.folder, self.workers = folder, []
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        file, deadline = folder / "scheduler.json", time.monotonic() + 120
        while not (file.exists() and file.read_text().endswith("}")):
            assert time.monotonic() < deadline
            time.sleep(0.05)
        self.address = json.loads(file.read_text())["address"]
        self.client = distributed.Client(self.address, set_as_default=False)

    def _start(self, *arguments):
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        return subprocess.Popen(command, cwd=self.folder, stderr=subprocess.DEVNULL)

    def hire(self):
        options = ["--no-nanny", "--nthreads", "2", "--local-directory", "."]
        self.workers.append(self._start("worker", self.address, *options))

    def dismiss(self):
        worker = self.workers.pop(0)
        worker.kill()
        worker.wait()

    def staff(self, count):
        while len(self.workers) > count:
            self.dismiss()
        while len(self.workers) < count:
            self.hire()
        deadline = time.monotonic() + 120
        while len(self.client.nthreads()) != count:
            assert time.monotonic() < deadline
            time.sleep(0.05)
        return self

    def close(self):
        self.client.close()
        for process in [*self.workers, self.scheduler]:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    farm = Farm(tmp_path_factory.mktemp("dask"))
    yield farm
    farm.close()


@pytest.fixture(autouse=True)
def text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("x.txt").write_text("\n".join(X))


def once(action):
    """A progress function that acts at the first block."""
    actions = [action]
    return lambda *_: actions and actions.pop()()


def test_no_workers(farm, run, monkeypatch):
    monkeypatch.setattr(cluster, "SECONDS_FOR_A_WORKER", 0.2)
    status, _, err = run("gram", "x.txt", "-k", KERNEL, "--scheduler", farm.staff(0).address, "-o", "K.npy")
    assert (status, os.listdir()) == (1, ["x.txt"])
    assert f"has no workers. Start some with `dask worker {farm.address}`" in err


def test_the_command_gives_the_same_bits_and_both_workers_compute(farm, run):
    def executed():
        return farm.client.run(lambda dask_worker: dask_worker.state.executed_count)

    before = farm.staff(2) and executed()
    assert run("gram", "x.txt", "-k", KERNEL, "--scheduler", farm.address, "-o", "K.npy").status == 0
    assert np.array_equal(np.load("K.npy"), KERNEL(X))
    assert all(count > before[worker] for worker, count in executed().items())


@pytest.mark.parametrize(
    ("kernel", "engine", "rows"),
    [
        ("edit_distance(1, 2, 3).gaussian(9) + ngram(n=1)", "auto", 90),
        ("ngram(n=2)", "openfst", 6),
        ("ngram(n=3).within_words(spelling()) + ngram(n=3).through(spelling())", "auto", 90),
    ],
)
def test_every_engine_runs_on_workers(farm, kernel, engine, rows):
    kernel, items = rk.parse(kernel), (X[:rows], X[-20:])
    rk.write_gram(kernel, *items, path="K.tsv", client=farm.staff(2).client, engine=engine)
    assert np.array_equal(np.loadtxt("K.tsv"), kernel(*items, engine=engine))


def test_a_kernel_takes_a_client(farm):
    assert np.array_equal(KERNEL(X[:200], X, client=farm.staff(2).client), KERNEL(X[:200], X))


def test_a_fault_on_a_worker_keeps_its_message(farm):
    with pytest.raises(rk.RationalKernelsError, match="overflows"):
        rk.write_gram(rk.ngram(n=1) ** 60, ["a " * 1000, *X], path="K.npy", client=farm.staff(2).client)


def test_a_worker_with_another_version_is_named(farm):
    def pretend(version):
        __import__("rationalkernels").__version__ = version

    worker = min(farm.staff(2).client.nthreads())
    farm.client.run(pretend, "0.0.1", workers=[worker])
    try:
        with pytest.raises(rk.RationalKernelsError, match=f"{worker} has rationalkernels 0.0.1"):
            rk.write_gram(KERNEL, X, path="K.npy", client=farm.client)
    finally:
        farm.client.run(pretend, rk.__version__)


def test_a_worker_that_joins_later_checks_the_version_itself(farm):
    parcel = cluster._PackedGram(gram_of(KERNEL, X[:3]))
    parcel.version = "0.0.1"
    with pytest.raises(rk.RationalKernelsError, match=r"joined later .* this is 0\.0\.1"):
        farm.staff(2).client.submit(cluster._compute, parcel, []).result()


def test_a_killed_worker_changes_nothing(farm):
    rk.write_gram(KERNEL, X * 3, path="K.npy", client=farm.staff(2).client, progress=once(farm.dismiss))
    assert len(farm.workers) == 1
    assert np.array_equal(np.load("K.npy"), KERNEL(X * 3))


def test_the_only_worker_is_killed_and_a_new_one_takes_over(farm):
    replace = once(lambda: (farm.dismiss(), farm.hire()))
    rk.write_gram(KERNEL, X, path="K.npy", client=farm.staff(1).client, progress=replace)
    assert np.array_equal(np.load("K.npy"), KERNEL(X))


def test_a_run_that_loses_its_scheduler_resumes_without_it(tmp_path_factory, run):
    farm = Farm(tmp_path_factory.mktemp("dask"))
    try:
        with (
            cluster.connect(farm.staff(1).address) as client,
            pytest.raises(rk.RationalKernelsError) as caught,
        ):
            rk.write_gram(
                KERNEL, rk.read("x.txt"), path="K.npy", client=client, progress=once(farm.scheduler.kill)
            )
    finally:
        farm.close()
    assert f"{farm.address} no longer answers" in str(caught.value)
    assert "resuming" in run("gram", "x.txt", "-k", KERNEL, "-o", "K.npy").err
    assert np.array_equal(np.load("K.npy"), KERNEL(X))


@pytest.mark.parametrize("is_silent", [False, True])
def test_an_unreachable_scheduler_is_named(run, monkeypatch, is_silent):
    monkeypatch.setattr(cluster, "SECONDS_TO_CONNECT", 0.3)
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        if is_silent:
            own.listen()
        address = f"tcp://127.0.0.1:{own.getsockname()[1]}"
        status, _, err = run("gram", "x.txt", "-k", KERNEL, "--scheduler", address, "-o", "K.npy")
    assert (status, os.listdir()) == (1, ["x.txt"])
    assert f"no Dask scheduler answers at {address}" in err


def test_without_dask_the_cure_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "dask[distributed]" in run("gram", "x.txt", "-k", KERNEL, "--scheduler", "").err
