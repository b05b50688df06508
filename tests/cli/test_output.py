"""Standard output gets every byte, or the command fails."""

import io
import os
import resource
import subprocess
import sys
import time

import pytest

from rationalkernels.cli import console

SIZE = 300_000
# Every command prints within `reporting`, through the text stream or its buffer.
PROGRAM = """
import sys
from rationalkernels import cli
cli.rk.main = lambda *_, **__: {} and None
sys.exit(cli.run([]))
""".format
WRITES = pytest.mark.parametrize(
    "write", [f"sys.stdout.write('a' * {SIZE})", f"sys.stdout.buffer.write(b'a' * {SIZE})"]
)


def start(write, **options):
    return subprocess.Popen([sys.executable, "-u", "-c", PROGRAM(write)], stderr=subprocess.PIPE, **options)


@WRITES
def test_a_pipe_that_does_not_block_gets_every_byte(write):
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    with start(write, stdout=writing) as process, open(reading, "rb") as pipe:
        os.close(writing)
        pipe.peek()
        time.sleep(0.05)  # So that the pipe is full.
        assert len(pipe.read()) == SIZE
    assert process.returncode == 0


@WRITES
def test_a_file_that_cannot_grow_is_an_error(tmp_path, write):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (SIZE // 3, SIZE // 3))

    with open(tmp_path / "out", "wb") as file, start(write, stdout=file, preexec_fn=limit) as process:
        assert process.stderr.read() == b"rk: error: standard output: File too large.\n"
    assert process.returncode == 1


@pytest.mark.parametrize(("closed", "error"), [(0, b"rk: error: standard input: is empty.\n"), (2, b"")])
def test_a_closed_stream_gives_no_traceback_and_no_message_among_the_results(closed, error):
    command = [sys.executable, "-m", "rationalkernels", "info", "-"]
    done = subprocess.run(command, input=b"", capture_output=True, preexec_fn=lambda: os.close(closed))
    assert (done.returncode, done.stdout, done.stderr) == (1, b"", error)


def test_a_progress_bar_never_hides_the_cursor(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with console.progress("counting") as progress:
        progress(1, 2)
    assert "counting" in terminal.getvalue()
    assert "\x1b[?25l" not in terminal.getvalue()
