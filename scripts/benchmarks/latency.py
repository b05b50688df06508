"""The time to answer one item, and to give a first answer, against an earlier release and other libraries.

    python -m scripts.benchmarks.latency DATA CHECKOUT --models FOLDER

CHECKOUT is a clone of commit 4eccf96. It trains the models, once, into FOLDER, and both sides load the same files.
fastText is timed too if Python can import it.
"""

import argparse
import importlib.util
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import rationalkernels as rk
from scripts.benchmarks import comparisons, peer_openfst
from scripts.benchmarks.program_comparisons import FASTTEXT_SETTINGS, for_fasttext, second_column
from scripts.timing import machine

ROOT = Path(__file__).parents[2]
ROUNDS = 3
ALONE = 300
MODELS = {
    "lattices": ("far",),
    "texts": ("reference",),
    "bigrams": ("reference", "-k", "ngram(n=2, min_n=1)"),
}

_COMMAND = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.executable, [sys.executable, *sys.argv[1:]], os.environ), 0)
print([time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024])
sys.exit(status != 0)
"""
_PREDICTIONS = """
import json, statistics, sys, time
import rationalkernels as rk

path, source, clock, alone = sys.argv[1:]
clock = getattr(time, clock)
model = rk.RationalSVC.load(path)
items = rk.read(source, **model.reading_)
items = list(items) if source.endswith(".far") else [" ".join(each.best_path()) for each in items]

def timed(batch):
    start = clock()
    model.predict(batch)
    return clock() - start

model.predict(items[:1])
sample = items[:: len(items) // int(alone)]
median = min(statistics.median(timed([item]) for item in sample) for _ in range(2))
share = min(timed(items) for _ in range(2)) / len(items)
print(json.dumps([median, share, model.decision_function(sample).tolist()]))
"""


class Run(NamedTuple):
    """What all the measurements share."""

    calls: Path
    release: Path
    models: Path
    clock: str

    def python(self, checkout: Path, *arguments: object) -> Any:
        """Run Python on a checkout, and parse the last line that it prints."""
        environment = os.environ | {
            "PYTHONPATH": str(checkout),
            "PYTHONPYCACHEPREFIX": str(self.models / "bytecode"),
        }
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        command = [sys.executable, *map(str, arguments)]
        done = subprocess.run(command, cwd=self.models, env=environment, check=True, stdout=subprocess.PIPE)
        return json.loads(done.stdout.splitlines()[-1])

    def rk(self, checkout: Path, *arguments: object) -> tuple[float, int]:
        """The seconds and the peak resident bytes of a command."""
        wall, processor, peak = self.python(checkout, "-c", _COMMAND, "-m", "rationalkernels", *arguments)
        return (processor if self.clock == "process_time" else wall), peak

    def model(self, name: str) -> Path:
        path = self.models / f"{name}.rkm"
        if not path.exists():
            ending, *flags = MODELS[name]
            labeled = self.calls / f"train.{ending}", "--labels", self.calls / "train.labels"
            self.rk(self.release, "train", *labeled, *flags, "-o", path)
        return path


def first_answer(run: Run) -> None:
    one = run.models / "one.far"
    rk.write(rk.read(run.calls / "test.far")[:1], one)
    command = "predict", run.model("lattices"), one
    for checkout in (run.release, ROOT):  # This writes their bytecode, and the prepared file.
        run.rk(checkout, *command)
    rounds = [[run.rk(checkout, *command) for checkout in (run.release, ROOT)] for _ in range(ROUNDS)]
    (before, peak_before), (after, peak) = map(min, zip(*rounds, strict=True))
    print(
        f"| first answer | {before:.2f} s, {peak_before / 1e6:.0f} MB | {after:.2f} s, {peak / 1e6:.0f} MB "
        f"| {before / after:.1f}× as fast |"
    )


def one_item(run: Run, name: str) -> None:
    arguments = "-c", _PREDICTIONS, run.model(name), run.calls / f"test.{MODELS[name][0]}", run.clock, ALONE
    before, share_before, wanted = run.python(run.release, *arguments)
    after, share, scores = run.python(ROOT, *arguments)
    np.testing.assert_allclose(scores, wanted, atol=1e-9)
    print(
        f"| {name}: alone; in a batch | {1e3 * before:.2f} ms; {1e3 * share_before:.2f} ms "
        f"| {1e3 * after:.2f} ms; {1e3 * share:.2f} ms | {after / share_before:.2f} times that share |"
    )


def _median(predict: Callable[[list[str]], object], texts: list[str], clock: Callable[[], float]) -> float:
    def timed(text: str) -> float:
        start = clock()
        predict([text])
        return clock() - start

    return statistics.median(map(timed, texts))


def against_libraries(run: Run) -> None:
    from sklearn.feature_extraction.text import TfidfVectorizer
    from sklearn.pipeline import make_pipeline
    from sklearn.svm import LinearSVC

    said, labels = (second_column(run.calls / f"train.{ending}") for ending in ("reference", "labels"))
    sides = {
        "rationalkernels": rk.RationalSVC.load(run.model("bigrams")).warm().predict,
        "scikit-learn": make_pipeline(TfidfVectorizer(ngram_range=(1, 2)), LinearSVC())
        .fit(said, labels)
        .predict,
    }
    if importlib.util.find_spec("fasttext"):
        import fasttext

        with tempfile.TemporaryDirectory() as folder:
            train = for_fasttext(Path(folder, "train"), said, labels)
            sides["fastText"] = fasttext.train_supervised(str(train), verbose=0, **FASTTEXT_SETTINGS).predict
    texts = second_column(run.calls / "test.reference")
    texts = texts[:: len(texts) // ALONE]
    rounds = [[_median(side, texts, time.perf_counter) for side in sides.values()] for _ in range(2 * ROUNDS)]
    ours, *others = np.min(rounds, axis=0)
    for name, theirs in zip(list(sides)[1:], others, strict=True):
        print(
            f"| bigrams, against {name} | {1e6 * theirs:.0f} µs | {1e6 * ours:.0f} µs | {theirs / ours:.2f}× as fast |"
        )


def trigrams(run: Run) -> None:
    peer = partial(peer_openfst.determinized_counts, n=3)
    result = comparisons.whole_command(run.calls / "test.far", "ngram(n=3)", peer, 30_000)
    print(
        f"| `rk gram`, against OpenFst | {result.peer_seconds:.0f} s | {result.seconds:.2f} s "
        f"| {result.peer_seconds / result.seconds:.0f}× as fast |"
    )


PARTS: dict[str, Callable[[Run], None]] = {
    "start": first_answer,
    "lattices": lambda run: one_item(run, "lattices"),
    "texts": lambda run: one_item(run, "texts"),
    "libraries": against_libraries,
    "gram": trigrams,
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("--models", type=Path, required=True, help="the folder that keeps the models")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument(
        "--processor-time", action="store_true", help="for a busy machine; `gram` takes the clock"
    )
    arguments = parser.parse_args()
    arguments.models.mkdir(parents=True, exist_ok=True)
    folders = (each.resolve() for each in (arguments.data / "calls", arguments.checkout, arguments.models))
    calls, release, models = folders
    run = Run(calls, release, models, "process_time" if arguments.processor_time else "perf_counter")
    print(
        f"Measured on {machine()}.\n\n| task | baseline | rationalkernels | ratio |\n| --- | --: | --: | --: |"
    )
    for name in arguments.only:
        PARTS[name](run)


if __name__ == "__main__":
    main()
