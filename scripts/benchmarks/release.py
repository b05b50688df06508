"""Times rationalkernels on each benchmark in this checkout and in another, such as a release's, in one run.

    python -m scripts.benchmarks.release DATA OTHER_CHECKOUT [--only PREFIX ...]

Each checkout gets one process, and the two take turns. The work uses the released interface alone, and the
sums of the two sides' values must agree.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

import rationalkernels as rk
from scripts.timing import machine

ROOT = Path(__file__).parents[2]
ROUNDS = 9
SECONDS_PER_WORK = 5.0
"""Rounds stop, after the second, once both sides together have spent this."""


def works(data: Path, folder: Path) -> dict[str, Callable[[], Any]]:
    """Each task by its name. It returns numbers, whose sum is compared."""
    from rationalkernels import labeling

    read = cache(lambda name: rk.read(data / name))
    sentences = cache(lambda name: labeling.read(data / "conll2002" / name))
    tagger = cache(
        lambda: rk.MarginalizedPerceptron(algorithm="perceptron").fit(sentences("esp.train")[:300])
    )

    def matrix(expression: str, name: str, step: int = 1) -> np.ndarray:
        return rk.parse(expression)(read(name)[::step])

    def command(*arguments: object) -> int:
        line = [sys.executable, "-m", "rationalkernels", *map(str, arguments)]
        return subprocess.run(line, check=True, capture_output=True, cwd=folder).returncode

    def gram(name: str, expression: str, output: str, *flags: str) -> int:
        (folder / output).unlink(missing_ok=True)
        return command("gram", data / "calls" / name, "-k", expression, "-o", output, *flags)

    def arcs(path: Path) -> int:
        return len(rk.read(path).graphs.label)

    def entities() -> int:
        return sum(tag != "O" for tags in tagger().predict(sentences("esp.testb")[:500]) for tag in tags)

    proteins = "bio/1.1.train.fasta"
    calls = data / "calls"
    model = f"{os.getpid()}.model"
    classifier = "-k", "gappy(n=2, min_n=1, decay=0.3, max_gap=5).damped(0.3)", "-C", 2, "-o", model
    return {
        "subsequences": partial(matrix, 'pattern(".<0.5> ((_<0.5>)* .<0.5>){0,4}")', proteins, 12),
        "spectrum": partial(matrix, "ngram(n=3)", proteins),
        "weighted edits": partial(matrix, "edit_distance(1, 2, 3)", proteins, 3),
        "unit edits": partial(matrix, "edit_distance()", proteins),
        "gapped k-mers": partial(matrix, "gapped_kmer(10, 4).normalized()", "bio/EP300.train.fasta"),
        "alignment": partial(matrix, 'alignment(psi="log")', proteins, 16),
        "lattice edits": partial(matrix, "edit_distance()", "calls/test.far", 15),
        "gappy trigrams": partial(matrix, "gappy(n=3, decay=0.5)", "calls/test.far", 15),
        "features": lambda: rk.gappy(n=2).features(read("calls/train.far")).matrix.data,
        "rk gram, trigrams, test": partial(gram, "test.far", "ngram(n=3)", "K.npy"),
        "rk gram, trigrams, train": partial(gram, "train.far", "ngram(n=3)", "K.npy"),
        "rk gram, gappy, train": partial(gram, "train.far", "gappy(n=2, decay=0.5)", "K.npy"),
        "rk gram, in tiles": partial(gram, "train.far", "ngram(n=3)", "K.npy", "--memory", "800M"),
        "rk gram, as text": partial(gram, "test.far", "ngram(n=3)", "K.tsv"),
        "rk train": partial(
            command, "train", calls / "train.far", "--labels", calls / "train.labels", *classifier
        ),
        "rk predict": partial(command, "predict", model, calls / "test.far"),
        **{
            f"default training, {name}": partial(command, "train", *flags, "-o", model)
            for name, flags in by_default(data, folder).items()
        },
        "labeler, training": lambda: len(
            rk.MarginalizedPerceptron().fit(sentences("esp.train")[:300]).classes_
        ),
        "labeler, labeling": entities,
        **{f"reading {path.name}": partial(arcs, path) for path in sorted((folder / "inputs").iterdir())},
    }


def by_default(data: Path, folder: Path) -> dict[str, list[object]]:
    """The arguments that train each data set's default model."""
    turns = data / "dstc2"
    digits = [data / "digits" / f"{name}.npz" for name in ("george", "jackson", "lucas")]
    keys = [key for path in digits for key in np.load(path).files]
    labels = folder / f"{os.getpid()}.labels"
    labels.write_text("".join(f"{key}\t{key[0]}\n" for key in keys))
    return {
        "calls": [data / "calls/train.far", "--labels", data / "calls/train.labels"],
        "dstc2": [
            *(turns / "train.mesh.gz", "--labels", turns / "train.labels", "--multilabel"),
            *("--field", f"context={turns}/train.context", "--dev-field", f"context={turns}/dev.context"),
            *("--dev", turns / "dev.mesh.gz", "--dev-labels", turns / "dev.labels"),
        ],
        "digits": [*digits, "--symbols", data / "digits/vocab.json", "--labels", labels],
    }


def serve(data: Path, folder: Path) -> None:
    """Answers each name on standard input with the task's seconds and the sum of its values."""
    warnings.simplefilter("ignore", rk.RationalKernelsWarning)
    known = works(data, folder)
    for line in sys.stdin:
        start = time.perf_counter()
        values = known[line.strip()]()
        seconds = time.perf_counter() - start
        print(json.dumps([seconds, float(np.sum(values))]), flush=True)


def write_inputs(data: Path, folder: Path) -> None:
    from scripts.benchmarks.reading import CASES, written

    folder.mkdir()
    lattices = rk.read(data / "calls" / "train.far")[:1500]
    for name, case in CASES.items():
        written(case, lattices, folder / name)


def ask(side: "subprocess.Popen[str]", name: str) -> tuple[float, float]:
    assert side.stdin
    assert side.stdout
    print(name, file=side.stdin, flush=True)
    seconds, total = json.loads(side.stdout.readline())
    return seconds, total


def compare(sides: list["subprocess.Popen[str]"], name: str) -> str:
    """One row of the table. The first round may compile, so it is not counted against the time."""
    rounds = [[ask(side, name) for side in sides]]
    if not math.isclose(*(total for _, total in rounds[0]), rel_tol=1e-9):
        sys.exit(f"{name}: the two checkouts give different values.")
    deadline = time.perf_counter() + SECONDS_PER_WORK
    while len(rounds) < 2 or (len(rounds) < ROUNDS and time.perf_counter() < deadline):
        rounds.append([ask(side, name) for side in sides])
    other, ours = np.min(rounds, axis=0)[:, 0]
    return f"| {name} | {other:.3g} s | {ours:.3g} s | {ours / other:.2f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds the data sets")
    parser.add_argument("other", type=Path, help="the checkout to compare with")
    parser.add_argument("--only", nargs="+", default=[""], metavar="PREFIX", help="of the tasks' names")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    data = arguments.data.absolute()
    if arguments.serve:
        serve(data, arguments.other)
        return
    if not (arguments.other / "rationalkernels").is_dir():
        parser.error(f"{arguments.other} has no folder rationalkernels. Give a checkout of the project.")
    print(f"Measured on {machine()}.\n\n| task | other checkout | this checkout | this ÷ other |")
    print("| --- | --: | --: | --: |")
    with tempfile.TemporaryDirectory() as folder:
        write_inputs(data, Path(folder, "inputs"))
        sides = [
            subprocess.Popen(
                [sys.executable, __file__, data, folder, "--serve"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
                env=os.environ | {"PYTHONPATH": f"{checkout.absolute()}{os.pathsep}{ROOT}"},
            )
            for checkout in (arguments.other, ROOT)
        ]
        for name in works(data, Path(folder)):
            if name.startswith(tuple(arguments.only)):
                print(compare(sides, name), flush=True)
        for side in sides:
            side.communicate()


if __name__ == "__main__":
    main()
