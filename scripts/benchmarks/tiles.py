"""A matrix larger than memory, a run that is killed three times, and the speed of text output.

Usage: python -m scripts.benchmarks.tiles DATA [large] [killed] [text] [--folder FOLDER]

"large" repeats the lattices of DATA/calls up to 40,000 items, and needs 13 GB in FOLDER for a few minutes. Its
baseline only writes as many bytes and waits for the disk. That of "text" is `numpy.savetxt`, given the matrix.
"""

import argparse
import filecmp
import os
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import rationalkernels as rk
from rationalkernels.engines.out_of_core.journal import HEAD
from scripts.timing import fastest, machine, run_rk

KERNEL, ITEMS = "ngram(n=3)", 40_000


def write_plainly(path: Path, size: int) -> None:
    piece = np.random.default_rng(0).bytes(size // 1000)
    with open(path, "wb") as stream:
        stream.writelines([piece] * 1000)
        os.fsync(stream.fileno())


def large(calls: Path, folder: Path) -> None:
    items = rk.read([calls / "train.far", calls / "test.far"])
    items = replace(items[np.arange(ITEMS) % len(items)], keys=tuple(f"{item:05d}" for item in range(ITEMS)))
    rk.write(items, far := folder / "large.far")
    seconds, peak = run_rk("gram", far, "-k", KERNEL, "--memory", "2G", "-o", path := folder / "large.npy")
    rows = np.arange(0, ITEMS, 1999)
    found = np.array([np.fromfile(path, count=ITEMS, offset=HEAD + 8 * ITEMS * int(row)) for row in rows])
    np.testing.assert_allclose(found, rk.parse(KERNEL)(items[rows], items), rtol=1e-9)
    size = path.stat().st_size
    path.unlink()
    plain, _ = fastest(lambda: write_plainly(path, size), repeats=1)
    path.unlink()
    print(
        f"{ITEMS:,} × {ITEMS:,} ({size / 1e9:.1f} GB) under --memory 2G: peak {peak / 1e9:.2f} GB, {seconds:.0f} s; "
        f"writing alone {plain:.0f} s; ratio {seconds / plain:.2f}"
    )


def rows_to_do(partial: Path) -> float:
    try:
        with open(partial, "rb") as stream:
            match = re.search(rb"todo=(\d+)", stream.read(HEAD))
    except FileNotFoundError:
        return np.inf
    return int(match[1]) if match else np.inf


def killed(calls: Path, folder: Path) -> None:
    """Each kill comes as soon as the journal has moved."""
    command = ["gram", str(calls / "train.far"), "-k", "gappy(n=2, decay=0.5)"]
    calm, path, partial = folder / "calm.npy", folder / "killed.npy", folder / "killed.npy.partial"
    run_rk(*command, "-o", calm)
    command += ["--memory", "1500M", "--jobs", "1", "-o", str(path)]
    stops = [np.inf]
    for _ in range(3):
        with subprocess.Popen([sys.executable, "-m", "rationalkernels", *command]) as process:
            while rows_to_do(partial) >= stops[-1] and process.poll() is None:
                time.sleep(0.01)
            process.kill()
        if not partial.exists():
            sys.exit("The run ended before it could be killed.")
        stops.append(rows_to_do(partial))
    run_rk(*command)
    print(f"killed with {stops[1:]} rows to do; the same bytes: {filecmp.cmp(calm, path, shallow=False)}")
    calm.unlink()
    path.unlink()


def text(calls: Path, folder: Path) -> None:
    items, kernel = rk.read(calls / "test.far"), rk.ngram(n=3, min_n=1)
    matrix = kernel(items)
    ours, _ = fastest(lambda: rk.write_gram(kernel, items, path=folder / "ours.tsv"))
    peer, _ = fastest(lambda: np.savetxt(folder / "peer.tsv", matrix, "%.17g", "\t"), repeats=2)
    np.testing.assert_array_equal(np.loadtxt(folder / "ours.tsv"), matrix)
    print(
        f"{matrix.size:,} values: computed and written {ours:.2f} s; savetxt {peer:.2f} s; {peer / ours:.1f}×"
    )


def main() -> None:
    parts = {part.__name__: part for part in (large, killed, text)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--folder", help="on a disk, not in memory; by default the temporary folder")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    print(machine())
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        for name in arguments.parts:
            parts[name](arguments.data / "calls", Path(folder))


if __name__ == "__main__":
    main()
