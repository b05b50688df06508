"""Times the bases' importance against LS-GKM's gkmexplain, and all substitutions against scoring each mutant.

    python -m scripts.benchmarks.importance DATA LSGKM_PROGRAMS OTHER_CHECKOUT [--train N] [--sample N]

Both use gkm(reverse_complement=True), trained on a sample of gue/tf-0. For importance, gkmtrain's support sequences and
coefficients are copied into a model of ours, so that the values can be compared. gkmexplain explains sites one by one,
so it is timed on a sample and on one site, and extrapolated. The other checkout, such as a release's, trains the model
for substitutions and scores the mutants. All times are processor time on one thread.
"""

import argparse
import csv
import gzip
import os
import random
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import rationalkernels as rk
from rationalkernels.learn.scorers import BySupport
from scripts.timing import machine

SITES = 2000
KERNEL = "gkm(reverse_complement=True)"
_BY_MUTANTS = """
import sys, time
import numpy as np
import rationalkernels as rk
folder, expression, site = sys.argv[1:]
texts, labels = zip(*map(str.split, open(f"{folder}/train.txt")))
model = rk.RationalSVC(rk.parse(expression), C=1, tokens="chars", n_jobs=1).fit(list(texts), list(labels))
model.save(f"{folder}/other.model")
mutants = [site[:i] + base + site[i + 1 :] for i in range(len(site)) for base in "ACGT" if base != site[i]]
times = []
for _ in range(3):
    start = time.process_time()
    scores = model.decision_function([site, *mutants])
    times.append(time.process_time() - start)
np.savez(f"{folder}/other.npz", seconds=min(times), changes=scores[1:] - scores[0])
"""


def seconds_of(*command: object, folder: Path, checkout: Path = Path(rk.__file__).parents[1]) -> float:
    """The processor time of a whole command."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    environment = os.environ | {"PYTHONPATH": str(checkout), "OPENBLAS_NUM_THREADS": "1"}
    subprocess.run(list(map(str, command)), check=True, capture_output=True, cwd=folder, env=environment)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def write_fasta(path: Path, texts: list[str]) -> None:
    path.write_text("".join(f">{path.stem}{number}\n{text}\n" for number, text in enumerate(texts)))


def copy_model(source: Path, target: Path) -> int:
    """Save gkmtrain's model as one of ours, and return its number of support sequences."""
    header, body = source.read_text().split("\nSV\n")
    rho = float(dict(line.split(maxsplit=1) for line in header.splitlines())["rho"])
    coefficients, texts = zip(*map(str.split, body.splitlines()), strict=True)
    model = rk.RationalSVC(rk.parse(KERNEL), tokens="chars").fit(list(texts[:2]), [0, 1])
    support = rk.corpus(list(texts), tokens="chars")
    scorer = BySupport(model.kernel_, support, np.array(coefficients, float)[:, None], np.array([-rho]))
    model.set_fitted(model.fitted_._replace(scorer=scorer))
    model.save(target)
    return len(texts)


def peer_values(path: Path) -> np.ndarray:
    """gkmexplain's output in the shape (sites, 4, length)."""
    rows = [line.split("\t")[2].split(";") for line in path.read_text().splitlines()]
    return np.array([[place.split(",") for place in row] for row in rows], float).transpose(0, 2, 1)


def compare_importance(folder: Path, programs: Path, sites: list[str], sample: int) -> None:
    seconds_of(programs / "gkmtrain", "-t", 2, "-m", 500, "1.fa", "0.fa", "peer", folder=folder)
    print(f"{copy_model(folder / 'peer.model.txt', folder / 'copy.model'):,} support sequences")
    for name, count in (("all", SITES), ("sample", sample), ("one", 1)):
        write_fasta(folder / f"{name}.fa", sites[:count])

    def peer(mode: int) -> float:
        one, some = (
            seconds_of(
                programs / "gkmexplain", "-m", mode, f"{name}.fa", "peer.model.txt", "peer.txt", folder=folder
            )
            for name in ("one", "sample")
        )
        return one + (some - one) * (SITES - 1) / (sample - 1)

    ours = sys.executable, "-m", "rationalkernels", "explain", "copy.model", "all.fa", "-j", 1
    for name, mode, flag in (("importance", 0, "--per-symbol"), ("hypothetical scores", 2, "--hypothetical")):
        theirs = peer(mode)
        own = min(seconds_of(*ours, flag, "own.npz", folder=folder) for _ in range(2))
        expected = peer_values(folder / "peer.txt")
        with np.load(folder / "own.npz") as arrays:
            found = arrays["arr_0"][:sample] if mode else np.array([arrays[f"all{k}"] for k in range(sample)])
        difference = np.abs(found - (expected if mode else expected.sum(axis=1))).max()
        print(
            f"{name} of {SITES:,} sites: {own:.2f} s, gkmexplain -m {mode} {theirs:.0f} s, ratio {theirs / own:.0f}; "
            f"values up to {np.abs(found).max():.2g} differ by at most {difference:.1e}"
        )


def compare_variants(folder: Path, checkout: Path, site: str) -> None:
    seconds_of(sys.executable, "-c", _BY_MUTANTS, folder, KERNEL, site, folder=folder, checkout=checkout)
    times = []
    for _ in range(4):
        model = rk.RationalSVC.load(folder / "other.model").set_params(n_jobs=1)  # It has nothing prepared.
        start = time.process_time()
        (found,) = model.variants([site])
        times.append(time.process_time() - start)
    with np.load(folder / "other.npz") as other:
        changes = found.changes[np.array(found.symbols)[:, None] != np.array(found.alphabet)]
        print(
            f"substitutions of a {len(site)}-mer: {min(times):.3f} s, each mutant {other['seconds']:.2f} s, ratio "
            f"{other['seconds'] / min(times):.0f}; they differ by up to {np.abs(changes - other['changes']).max():.1e}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for name in ("data", "programs", "checkout"):
        parser.add_argument(name, type=lambda path: Path(path).resolve())
    parser.add_argument("--train", type=int, default=2000, help="the number of training sequences")
    parser.add_argument("--sample", type=int, default=30, help="the number of sites that gkmexplain explains")
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", ".*not positive definite")
    with gzip.open(arguments.data / "gue/tf-0/train.csv.gz", "rt") as stream:
        rows = [
            (row["sequence"], row["label"]) for row in csv.DictReader(stream) if "N" not in row["sequence"]
        ]
    random.Random(0).shuffle(rows)
    training = rows[: arguments.train]
    sites = [text for text, label in rows[arguments.train :] if label == "1"][:SITES]
    print(machine())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "train.txt").write_text("".join(f"{text} {label}\n" for text, label in training))
        for wanted in "01":
            write_fasta(folder / f"{wanted}.fa", [text for text, label in training if label == wanted])
        compare_importance(folder, arguments.programs, sites, arguments.sample)
        compare_variants(folder, arguments.checkout, sites[0][:100])


if __name__ == "__main__":
    main()
