"""Ctrl-C ends one long pair in every loop, and long items stay within a limit on memory.

Each pair here would take minutes, so a test that ends has been interrupted.
"""

import os
import random
import signal
import subprocess
import sys
import threading

import numpy as np
import psutil
import pytest
from numpy.testing import assert_allclose

import rationalkernels as rk
from rationalkernels.engines.gram import EngineOptions, fill
from rationalkernels.engines.openfst import composition
from rationalkernels.engines.pairwise import levenshtein, scratch
from rationalkernels.engines.pairwise import pairs as pairwise
from rationalkernels.support import threads
from rationalkernels.support.children import InChild
from rationalkernels.support.errors import DivergenceError, LimitError
from tests.enumeration import Sketch


def bases(length, count=1):
    return rk.corpus(
        ["".join(random.Random(k).choices("ACGT", k=length)) for k in range(count)], tokens="chars"
    )


def pool_threads():
    return {thread for thread in threading.enumerate() if thread.name.startswith("ThreadPool")}


def workers():
    return pool_threads() | set(psutil.Process().children())


def interrupted(gram, jobs):
    """Fill the matrix, send Ctrl-C once a thread or a child process is at work, and check that none is left."""
    before = workers()
    has_ended = threading.Event()

    def send():
        while not (workers() - before or has_ended.wait(0.05)):
            pass
        if not has_ended.wait(0.3):
            os.kill(os.getpid(), signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job may ignore it.
    threading.Thread(target=send).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            fill(gram, jobs)
    finally:
        has_ended.set()
        signal.signal(signal.SIGINT, previous)
    assert workers() <= before


@pytest.mark.parametrize(
    ("expression", "length", "engine", "method"),
    [
        ("edit_distance(delete=2, insert=3)", 500_000, "pairwise", "side by side"),
        ("edit_distance(delete=2, insert=3)", 300_000, "pairwise", "a row of states"),
        ("gapped_kmer(16, 2)", 500_000, "pairwise", "agreements of windows"),
        ("edit_distance()", 2_000_000, "pairwise", "RapidFuzz"),
        ("edit_distance()", 30_000, "openfst", "openfst"),
    ],
)
def test_ctrl_c_ends_one_long_pair(caplog, monkeypatch, expression, length, engine, method):
    if method == "a row of states":
        monkeypatch.setattr(pairwise, "MAX_LANE_MOVES", 0)
    caplog.set_level("DEBUG", "rationalkernels")
    kernel = rk.parse(expression)
    X = bases(length, 2)
    gram = kernel.gram(kernel.problem(X[:1], X[1:], EngineOptions(engine)))
    assert method in caplog.text
    interrupted(gram, jobs=1)


def test_ctrl_c_ends_the_pairs_of_all_threads():
    kernel = rk.edit_distance(delete=2, insert=3)
    interrupted(kernel.gram(kernel.problem(bases(300_000, 5), None, EngineOptions())), jobs=2)


def test_a_stopped_loop_gives_no_result():
    started = threading.Event()
    outcomes = []

    def loop(stop):
        started.set()
        while not stop[0]:
            pass

    def work(task):
        if task == "first":
            return started.wait()
        with pytest.raises(threads.Stopped):
            threads.run_stoppable(loop, seconds=1)
        outcomes.append("stopped")

    results = threads.in_threads(work, ["first", "endless"], jobs=2)
    next(results)
    results.close()
    assert outcomes == ["stopped"]


def test_children_give_the_same_values_and_errors(monkeypatch):
    X = bases(12, 3)
    kernel = rk.edit_distance()
    wanted = kernel(X)
    monkeypatch.setattr(composition, "_MAX_SECONDS", 0)
    monkeypatch.setattr(levenshtein, "_MAX_SECONDS", 0)
    monkeypatch.setattr(pairwise, "_WORTH_COMPILING", 0)
    for engine in ("openfst", "pairwise"):
        assert_allclose(kernel(X, engine=engine, jobs=1), wanted)
    loop = Sketch(1, 0, [(0, "a", 0.1, 0)], {0: 0.0}).fst()
    with pytest.raises(DivergenceError, match="diverges"):
        rk.alignment()([loop], engine="openfst")


def test_a_child_that_grows_too_large_or_dies_is_reported():
    with pytest.raises(LimitError, match="needs more than the 20 MB"):
        InChild(exec, memory=20_000_000)("import time; held = b'x' * 10**8; time.sleep(100)")
    with pytest.raises(LimitError, match="ended with status 3"):
        InChild(os._exit)(3)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends a child with its parent")
def test_a_child_ends_with_its_parent():
    busy = "import os, time; print(os.getpid(), flush=True); time.sleep(100)"
    program = f"from rationalkernels.support.children import InChild; InChild(exec)({busy!r})"
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE) as parent:
        assert int(parent.stdout.readline()) != parent.pid
        parent.kill()
        assert parent.communicate(timeout=60)[0] == b""  # The pipe closes when the child has ended too.


@pytest.mark.parametrize("expression", ["edit_distance(delete=2)", "gapped_kmer(16, 2)"])
def test_a_pair_that_needs_more_than_the_memory_is_refused(expression):
    kernel = rk.parse(expression)
    problem = kernel.problem(bases(400_000), None, EngineOptions("pairwise", memory=5_000_000))
    with pytest.raises(LimitError, match=r"one pair of its items needs .* 5 MB is left"):
        fill(kernel.gram(problem))


def test_a_string_too_long_for_the_lanes_takes_the_general_loop():
    kernel = rk.edit_distance(delete=2)
    problem = kernel.problem(bases(200_000), bases(500), EngineOptions(memory=5_000_000))
    assert fill(kernel.gram(problem)).tolist() == [[2 * 199_500]]


def test_threads_take_turns_where_their_pairs_do_not_fit_together():
    held = np.zeros(4, int)

    def work(task):
        with scratch.reserved(scratch.SMALL * 2, scratch.SMALL * 3):
            held[task] = 1
            threading.Event().wait(0.02)
            together = held.sum()
            held[task] = 0
        return together

    assert list(threads.in_threads(work, range(4), jobs=4)) == [1] * 4
