"""The time and the peak memory of `rk predict` on large input: all 10-mers, and ever more texts.

    python -m scripts.benchmarks.batches DATA --models FOLDER --release CLONE

FOLDER keeps the trained models between runs. CLONE is a checkout of a release that reads its input whole.
"""

import argparse
import filecmp
import itertools
import os
import resource
import tempfile
from contextlib import chdir
from pathlib import Path
from unittest.mock import patch

import rationalkernels as rk
from scripts.timing import machine, run_rk


def ten_mers(path: Path) -> Path:
    """A 10-mer and its reverse complement have one score, so only the first of the two is listed."""
    complement = str.maketrans("ACGT", "TGCA")
    words = map("".join, itertools.product("ACGT", repeat=10))
    firsts = (word for word in words if word <= word.translate(complement)[::-1])
    path.write_text("".join(f">s{number}\n{word}\n" for number, word in enumerate(firsts)))
    return path


def run_in(code: Path, *arguments: object) -> str:
    """Runs the `rk` of this checkout, and returns its cost as cells of a table."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    with patch.dict(os.environ, PYTHONPATH=str(code)), chdir(code):
        seconds, peak = run_rk(*arguments)
    processor = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return f"{seconds:.1f} s ({processor:.1f} s of processor), {peak / 1e6:.0f} MB"


def _absolute(path: str) -> Path:
    return Path(path).resolve()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=_absolute)
    parser.add_argument("--models", type=_absolute, required=True)
    parser.add_argument("--release", type=_absolute, required=True)
    arguments = parser.parse_args()
    calls = arguments.data / "calls"
    trainings = {
        "sites": [
            arguments.data / "bio/EP300.train.fasta",
            "-k",
            "gapped_kmer(10, 4, reverse_complement=True)",
        ],
        "bigrams": [
            calls / "train.reference",
            "--labels",
            calls / "train.labels",
            "-k",
            "ngram(n=2, min_n=1)",
        ],
    }
    arguments.models.mkdir(exist_ok=True)
    for name, training in trainings.items():
        if not (arguments.models / name).exists():  # Only a model of the release serves both.
            run_in(arguments.release, "train", *training, "-C", 1, "-o", arguments.models / name)
    texts = "".join(" ".join(each.best_path()) + "\n" for each in rk.read(calls / "test.reference"))
    print(f"{machine()}\n| input | in batches | whole | the same output |")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        cases = [("all 10-mers", "sites", ten_mers(folder / "all.fa"))]
        for copies in (25, 100):
            (folder / f"{copies}.txt").write_text(texts * copies)
            cases.append((f"{copies * texts.count(chr(10)):,} texts", "bigrams", folder / f"{copies}.txt"))
        for title, model, path in cases:
            sides = {"new": Path(rk.__file__).parent.parent, "old": arguments.release}
            costs = [
                run_in(code, "predict", arguments.models / model, path, "-o", folder / side)
                for side, code in sides.items()
            ]
            print(
                f"| {title} | {' | '.join(costs)} | {filecmp.cmp(folder / 'new', folder / 'old', False)} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
