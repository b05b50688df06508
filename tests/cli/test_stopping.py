"""Signals and --memory stop any command, whatever it is doing, and no worker or scratch file is left."""

import os
import signal
import subprocess
import sys
import time

import click
import psutil
import pytest

from rationalkernels import cli
from rationalkernels.support import memory

# Stands in for a command: it starts a worker, opens its output, and then does the work that it is given.
PROGRAM = """
import ctypes, os, subprocess, sys, time
from rationalkernels import cli
from rationalkernels.support import files, memory

def run():
    subprocess.Popen(["sh", "-c", "trap '' TERM; exec sleep 300"])
    with files.scratch_folder() as folder, files.atomic_text("out.tsv") as stream:
        (folder / "part").write_text("half")
        print("ready", flush=True)
        sys.stdin.readline()
        exec(sys.argv[1])
    return 0

cli.run = run
cli.main()
"""
# PyDLL keeps the interpreter's lock, as OpenFst does, and a second lock of this mutex never returns.
IN_NATIVE_CODE = """
mutex = ctypes.create_string_buffer(256)
lock = ctypes.PyDLL(None).pthread_mutex_lock
lock(mutex)
print("busy", flush=True)
lock(mutex)
"""
IN_PYTHON = 'print("busy", flush=True); time.sleep(300)'


def start(folder, *arguments):
    environment = os.environ | {
        "TMPDIR": str(folder),
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
    }
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return psutil.Popen([sys.executable, *arguments], cwd=folder, env=environment, text=True, **pipes)


def begin(folder, work):
    """Start the stand-in, and return it with its descendants."""
    run = start(folder, "-c", PROGRAM, work)
    assert run.stdout.readline() == "ready\n"
    family = run.children(recursive=True)
    assert len(family) == len(list(folder.iterdir())) == 2
    run.stdin.write("\n")
    run.stdin.flush()
    return run, family


def are_gone(processes):
    """Whether they all end, given time. Orphans may stay zombies in a container."""

    def is_running(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 20
    while any(map(is_running, processes)) and time.monotonic() < deadline:
        time.sleep(0.02)
    return not any(map(is_running, processes))


@pytest.mark.parametrize("work", [IN_PYTHON, IN_NATIVE_CODE], ids=["python", "native"])
@pytest.mark.parametrize(("number", "said"), [(signal.SIGINT, "interrupted"), (signal.SIGTERM, "terminated")])
def test_a_signal_leaves_no_worker_and_no_file(tmp_path, work, number, said):
    if signal.getsignal(number) == signal.SIG_IGN:
        pytest.skip("a background job ignores this signal")
    run, family = begin(tmp_path, work)
    assert run.stdout.readline() == "busy\n"
    run.send_signal(number)
    assert run.communicate(timeout=60)[1] == f"rk: error: {said}.\n"
    assert run.returncode == 128 + number
    assert are_gone(family)
    assert not list(tmp_path.iterdir())


def test_killing_the_supervisor_kills_the_command(tmp_path):
    run, (command, worker) = begin(tmp_path, IN_PYTHON)
    run.kill()
    assert are_gone([command])
    worker.kill()
    run.communicate()


def test_a_command_that_the_system_kills_is_reported_and_cleaned_up(tmp_path):
    run, (_, worker) = begin(tmp_path, "os.kill(os.getpid(), 9)")
    worker.kill()
    assert "ended by signal 9" in run.communicate(timeout=60)[1]
    assert run.returncode == 137
    assert not list(tmp_path.iterdir())


def test_a_command_that_passes_its_memory_is_stopped(tmp_path):
    work = "memory.set_limit(80_000_000); kept = b'x' * 100_000_000; time.sleep(300)"
    run, family = begin(tmp_path, work)
    assert "more than the 80 MB that --memory allows" in run.communicate(timeout=60)[1]
    assert run.returncode == 1
    assert are_gone(family)
    assert not list(tmp_path.iterdir())


def test_terminating_rk_features_while_it_writes_leaves_nothing(tmp_path):
    items = tmp_path / "items.txt"
    items.write_text("".join(" ".join(f"w{(i * j) % 997}" for j in range(60)) + "\n" for i in range(3000)))
    folder = tmp_path / "out"
    folder.mkdir()
    run = start(folder, "-m", "rationalkernels", "features", items, "-k", "gappy(n=2)", "-o", "f.tsv")
    while not list(folder.iterdir()) and run.poll() is None:
        time.sleep(0.005)
    run.terminate()
    run.communicate(timeout=60)
    assert run.returncode == 143
    assert not list(folder.iterdir())


def leaves(command):
    if not isinstance(command, click.Group):
        return [command]
    context = click.Context(command)
    names = command.list_commands(context)
    return [leaf for name in names for leaf in leaves(command.get_command(context, name))]


def test_every_command_takes_memory():
    commands = leaves(cli.rk)
    assert len(commands) > len(cli.COMMANDS)
    for command in commands:
        assert [option.opts for option in command.params].count(["--memory"]) == 1, command.name


def test_planners_see_the_limit():
    memory.set_limit(memory.resident_memory() + 50_000_000)
    try:
        assert 40_000_000 < memory.free_memory() < 60_000_000
    finally:
        memory.set_limit(None)
    assert memory.free_memory() > 60_000_000
