"""Loads `rk serve` on 127.0.0.1 for a fixed time, and checks each answer against `rk predict`.

    python -m scripts.benchmarks.serving DATA --model calls.rkm

Each client keeps one connection, and sends one lattice of calls/test.far at a time, with no pause. The model is trained
on calls/train.far if its file is missing. The status is 1 if a request fails, a score differs or the memory grows.
"""

import argparse
import http.client
import itertools
import json
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
import pywrapfst

from scripts.timing import machine

_RK = [sys.executable, "-m", "rationalkernels"]
_HOST = "127.0.0.1"
_MOST_GROWTH = 0.05


class Exchange(NamedTuple):
    """One request."""

    seconds: float
    difference: float
    """Between its score and that of `rk predict`. It is infinite for a failure, or for another label."""


def lattices(path: Path) -> list[bytes]:
    """Each FST of the archive as a file of its own, with the symbols that it uses."""
    bodies = []
    table = None
    for _, fst in pywrapfst.FarReader.open(str(path)):
        table = table or fst.output_symbols().copy()
        own = pywrapfst.SymbolTable()
        for label in {0, *(arc.olabel for state in fst.states() for arc in fst.arcs(state))}:
            own.add_symbol(table.find(label), label)
        bodies.append(fst.copy().set_input_symbols(None).set_output_symbols(own).write_to_string())
    return bodies


def client(port: int, cases: list[tuple[bytes, Any]], end: float) -> list[Exchange]:
    """Sends the bodies, round and round, until the time is up."""
    connection = http.client.HTTPConnection(_HOST, port, timeout=30)
    exchanges = []
    for body, expected in itertools.takewhile(lambda _: time.perf_counter() < end, itertools.cycle(cases)):
        start = time.perf_counter()
        try:
            connection.request("POST", "/predict", body)
            best = json.load(connection.getresponse())[0]["labels"][0]
            is_same = best["label"] == expected["label"]
            difference = abs(best["score"] - expected["score"]) if is_same else np.inf
        except (OSError, http.client.HTTPException, ValueError, KeyError):
            connection.close()
            difference = np.inf
        exchanges.append(Exchange(time.perf_counter() - start, difference))
    return exchanges


def memory(server: psutil.Process) -> float:
    """The megabytes of all its processes, with each shared page counted once."""
    sizes = (each.memory_full_info() for each in [server, *server.children(recursive=True)])
    return sum(getattr(size, "pss", size.rss) for size in sizes) / 1e6


def load(
    server: psutil.Process, port: int, cases: list[tuple[bytes, Any]], clients: int, seconds: float
) -> bool:
    """Prints the figures of one run, and returns whether it passed."""
    end = time.perf_counter() + seconds
    with ThreadPoolExecutor(clients) as pool:
        runs = [pool.submit(client, port, cases[number::clients], end) for number in range(clients)]
        sizes = []
        for _ in range(6):
            time.sleep(seconds / 6)
            sizes.append(memory(server))
    times, differences = np.array([exchange for run in runs for exchange in run.result()]).T
    failed = np.count_nonzero(differences == np.inf)
    p50, p99 = 1000 * np.percentile(times, [50, 99])
    print(
        f"{clients} clients, {seconds:g} s: {len(times):,} requests ({len(times) / seconds:.0f} a second), "
        f"{failed} failed; scores within {differences.max():.1g}; p50 {p50:.1f} ms, p99 {p99:.1f} ms; "
        f"MB: {' '.join(f'{size:.0f}' for size in sizes)}"
    )
    return differences.max() < 1e-9 and sizes[-1] <= (1 + _MOST_GROWTH) * sizes[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--model", type=Path, required=True)
    parser.add_argument("--clients", type=int, default=8)
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--workers", default="1")
    arguments = parser.parse_args()
    calls = arguments.data / "calls"
    if not arguments.model.exists():
        training = calls / "train.far", "--labels", calls / "train.labels"
        subprocess.run([*_RK, "train", *training, "-o", arguments.model], check=True)
    lines = subprocess.check_output(
        [*_RK, "predict", arguments.model, calls / "test.far", "--json"]
    ).splitlines()
    expected = [json.loads(line)["labels"][0] for line in lines]
    cases = list(zip(lattices(calls / "test.far"), expected, strict=True))
    command = [*_RK, "serve", arguments.model, "--host", _HOST, "--port", "0", "--workers", arguments.workers]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            assert server.stderr
            port = int(next(line for line in server.stderr if "ready on" in line).rpartition(":")[2])
            print(f"{machine()}; {arguments.workers} worker(s)")
            process = psutil.Process(server.pid)
            passed = load(process, port, cases, arguments.clients, arguments.seconds)
            load(process, port, cases, 1, arguments.seconds / 6)
        finally:
            server.send_signal(signal.SIGTERM)
    sys.exit(not passed or server.returncode)


if __name__ == "__main__":
    main()
