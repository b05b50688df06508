"""Feeds `rk.read` mutations of the tests' small files, and reports each kind of failure once.

    NUMBA_BOUNDSCHECK=1 python -m scripts.fuzz FINDS --seconds 120

A find is an exception other than a RationalKernelsError, a numerical warning, a file that gets opened, or much time or
memory for a small input. Its bytes are saved in the folder FINDS. After a crash, FINDS/last holds the input to blame.
"""

import argparse
import gzip
import io
import logging
import os
import random
import re
import resource
import signal
import struct
import sys
import time
import traceback
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np

import rationalkernels as rk
from rationalkernels.formats.registry import format_names

_SAMPLES = {
    "test_damage": ["FILES"],
    "test_decoders": ["FILES"],
    "test_spans": ["FILES"],
    "test_tables": ["TABLES"],
    "test_transcripts": ["FILES", "PAGES"],
    "test_ctc": ["TABLES"],
    "replies": ["WITH_ALTERNATIVES", "WITHOUT_ALTERNATIVES", "LISTS"],
}
"""The dicts of sound files in each module of tests/formats."""
_LARGEST_INPUT = 100_000
_MOST_SECONDS = 1.0
_MOST_MEMORY = 100_000_000
_LIMITS = {"bytes": 1_000_000}
_WORDS = [
    b"",
    b"-1",
    b"0",
    b"9999999",
    b"2147483648",
    b"9" * 25,
    b"9" * 5000,
    b"1e308",
    b"-1e308",
    b"1e-320",
    b"NaN",
]
_WORDS += [
    b"Infinity",
    b"-Infinity",
    b"null",
    b"true",
    b"[]",
    b"{}",
    b"[[]]",
    b"[null]",
    b"[{}]",
    b'""',
    b'"\\ud800"',
]
_WORDS += [b"\\u0000", b"\\n", b"<eps>", b"*a", b"&a", b"!!set", "²".encode(), "٣".encode(), "\x85".encode()]
_MARKS = [bytes([byte]) for byte in b"\0\1\t\n\r \"#&'(),-./:;<=>[\\]{|}\x7f\x80\xff"]
_MARKS += ["\u0301\u0316".encode()]
_INTEGERS = [-(2**31), -2, -1, 0, 1, 2, 255, 65_536, 9_999_999, 2**31 - 1]
_TOKEN = re.compile(rb'"[^"\n]*"|-?[\d.]+|\w+|\[[^][]*\]|\{[^{}]*\}')


class TooSlow(BaseException):
    """No reader catches it."""


def samples() -> list[bytes]:
    """Sound files of every format."""
    as_text = import_module("tests.formats.replies").as_text
    found = []
    for module, names in _SAMPLES.items():
        for name in names:
            for value in getattr(import_module(f"tests.formats.{module}"), name).values():
                sample = value[0] if isinstance(value, tuple) else value
                found.append(sample if isinstance(sample, bytes) else as_text(sample).encode())
    frames = np.array([[0.5, 0.4, 0.1], [0.25, 0.5, 0.25], [0.2, 0.2, 0.6]])
    one, many = io.BytesIO(), io.BytesIO()
    np.save(one, np.log(frames))
    np.savez(many, u1=frames, logits=np.stack([frames, frames]), lengths=[3, 2])
    return [*found, one.getvalue(), many.getvalue(), as_text({"logits": frames.tolist()}).encode()]


def mutated(data: bytes, others: list[bytes], chance: random.Random) -> bytes:
    """The data with one change. Archives are mostly changed within, so that their checksums hold."""
    if data.startswith(b"PK") and chance.random() < 0.8:
        with suppress(Exception):  # It is damaged already.
            return _within_zip(data, lambda member: mutated(member, others, chance), chance)
    at = chance.randrange(len(data) + 1)
    size = chance.choice([1, 1, 2, 4, 8, 30, 200])
    other = chance.choice(others)
    start = chance.randrange(len(other))
    token = chance.choice([*_TOKEN.finditer(data), re.match(b"", data)])
    assert token
    line = data.rfind(b"\n", 0, at) + 1, data.find(b"\n", at) + 1 or len(data)
    units = data[at : at + size], data[at : at + chance.randint(1, 6)], token[0], chance.choice(_MARKS)
    repeated = chance.choice(units)
    length = chance.choice([60, 3000, 60_000])
    changes = [
        (at, at + size, b""),
        (at, len(data), b""),
        (at, at + 1, chance.randbytes(1)),
        (at, at + chance.randrange(2), chance.choice(_MARKS)),
        (at, at + 4, struct.pack("<i", chance.choice(_INTEGERS))),
        (at, at, other[start : start + size]),
        (*line, data[slice(*line)] * chance.choice([0, 2, 500])),
        *[(*token.span(), chance.choice(_WORDS))] * 4,
        (*token.span(), chance.choice(_TOKEN.findall(data) or [b""])),
        *[(at, end, repeated * (length // max(len(repeated), 1))) for end in (at, len(data))],
    ]
    begin, end, new = chance.choice(changes)
    return (data[:begin] + new + data[end:])[:_LARGEST_INPUT]


def _within_zip(data: bytes, change: Callable[[bytes], bytes], chance: random.Random) -> bytes:
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(result, "w") as target:
        chosen = chance.choice(source.namelist())
        for name in source.namelist():
            target.writestr(name, change(source.read(name)) if name == chosen else source.read(name))
    return result.getvalue()


def trials(sound: list[bytes], chance: random.Random) -> Iterator[tuple[bytes, dict[str, Any]]]:
    """Inputs without end, each with its reading options."""
    choices: dict[str, list[Any]] = {
        "format": format_names(),
        "skip_bad": [True],
        "tokens": ["chars", "words", "mixed"],
        "best_path": [True],
        "prune": [2.0],
        "segments": [True],
        "fold": ["case,punctuation"],
    }
    while True:
        data = chance.choice(sound)
        options = {name: chance.choice(values) for name, values in choices.items() if chance.random() < 0.12}
        options |= _table_for(data)
        for _ in range(chance.choice([1, 1, 2, 3])):
            data = mutated(data, sound, chance)
        yield gzip.compress(data) if chance.random() < 0.01 else data, options


def _table_for(data: bytes) -> dict[str, Any]:
    is_matrix = b"NUMPY" in data or b"logits" in data
    return {"symbols": ["<pad>", "x", "|"]} if is_matrix else {}


class Watcher:
    """Reads one input at a time, and names what went wrong."""

    def __init__(self) -> None:
        self._opened: list[str] = []
        sys.addaudithook(self._audit)
        signal.signal(signal.SIGPROF, self._interrupt)

    def _audit(self, event: str, details: tuple[Any, ...]) -> None:
        if event in ("open", "os.scandir", "os.listdir", "subprocess.Popen") and not _is_loading_code():
            self._opened.append(f"{event} {details[0]}")

    def _interrupt(self, _number: int, _frame: FrameType | None) -> None:
        if not _is_loading_code():
            raise TooSlow
        signal.setitimer(signal.ITIMER_PROF, _MOST_SECONDS)

    def failure(self, data: bytes, options: dict[str, Any]) -> str | None:
        self._opened.clear()
        before = _peak()
        try:
            signal.setitimer(signal.ITIMER_PROF, _MOST_SECONDS)
            try:
                rk.read(data, limits=_LIMITS, **options)
            finally:
                signal.setitimer(signal.ITIMER_PROF, 0)
        except rk.RationalKernelsError:
            pass
        except (Exception, TooSlow) as error:
            frames = traceback.extract_tb(error.__traceback__)
            last = [frame for frame in frames if f"{os.sep}rationalkernels{os.sep}" in frame.filename][-1]
            return f"{type(error).__name__} at {last.filename.rpartition('rationalkernels')[2]}:{last.lineno}"
        if _peak() - before > _MOST_MEMORY:
            return f"memory grew by {(_peak() - before) / 1e6:.0f} MB"
        return self._opened[0] if self._opened else None


def _is_loading_code() -> bool:
    """Importing and compiling take time and open files, whatever the input."""
    names = (frame.f_code.co_filename for frame, _ in traceback.walk_stack(sys._getframe()))  # noqa: SLF001
    return any(
        re.search(r"importlib|numba|machine_code|code_key|compiler\.py|jit\.py", name) for name in names
    )


def _peak() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("finds", type=Path)
    parser.add_argument("--seconds", type=float, default=120, help="of processor time")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if os.environ.get("NUMBA_BOUNDSCHECK") != "1":
        parser.error("set NUMBA_BOUNDSCHECK=1, or a compiled loop's stray index goes unseen")
    arguments.finds.mkdir(exist_ok=True)
    sound = samples()
    logging.disable()
    warnings.simplefilter("ignore")
    warnings.simplefilter("error", RuntimeWarning)
    for data in sound:  # This compiles most loops.
        with suppress(rk.RationalKernelsError):
            rk.read(data, **_table_for(data))
    watcher = Watcher()
    counts: Counter[str | None] = Counter()
    end = time.process_time() + arguments.seconds
    for data, options in trials(sound, random.Random(arguments.seed)):
        (arguments.finds / "last").write_bytes(data)
        failure = watcher.failure(data, options)
        if failure and failure not in counts:
            path = arguments.finds / f"{arguments.seed}-{counts.total()}"
            path.write_bytes(data)
            print(f"{path}: {failure}, with {len(data):,} bytes and {options}", flush=True)
        counts[failure] += 1
        if time.process_time() > end:
            break
    finds = counts.total() - counts[None]
    print(f"{counts.total():,} inputs from {len(sound)} samples; {finds:,} failed")
    sys.exit(finds > 0)


if __name__ == "__main__":
    main()
