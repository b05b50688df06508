"""The default labeler's speed, as two ratios of processor time, with the F1 of each side.

    python -m scripts.benchmarks.labeler DATA OTHER_CHECKOUT [--sentences N] [--test esp.testa]

It trains on commands/ in this checkout and in another, such as a release's, and scores the development file. Then it
trains on CoNLL-2002, and labels the test file in turns with CRFsuite. Both make their features as they label.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rationalkernels.labeling import MarginalizedPerceptron, Structure, read
from scripts.experiments.ner import CRFsuite, entity_f1, heading, row
from scripts.timing import machine

ROOT = Path(__file__).parents[2]
ROUNDS = 3
_TRAINER = """
import json, sys, time
from rationalkernels.labeling import MarginalizedPerceptron
X, y, new = json.load(sys.stdin)
MarginalizedPerceptron().fit(X[:100], y[:100])  # Compiles or loads the inner loops.
started = time.process_time()
labeler = MarginalizedPerceptron().fit(X, y)
json.dump([time.process_time() - started, labeler.predict(new)], sys.stdout)
"""


def training(checkout: Path, train: Sequence[Structure], dev: Sequence[Structure]) -> tuple[float, float]:
    """The processor time that a checkout takes to train, and its F1 on `dev`."""
    job = [each.tokens for each in train], [each.labels for each in train], [each.tokens for each in dev]
    answer = subprocess.check_output(
        [sys.executable, "-c", _TRAINER],
        input=json.dumps(job),
        text=True,
        cwd=checkout,
        env=os.environ | {"PYTHONPATH": str(checkout.absolute())},
    )
    seconds, predicted = json.loads(answer)
    return seconds, entity_f1(dev, predicted)


def labeling(labelers: Sequence[Any], test: Sequence[Structure]) -> list[tuple[float, float]]:
    """Each labeler's least processor time and its F1. They take turns, so that a slow spell strikes all alike."""
    results: list[list[tuple[float, float]]] = [[] for _ in labelers]
    for _ in range(ROUNDS):
        for labeler, own in zip(labelers, results, strict=True):
            started = time.process_time()
            predicted = labeler.predict(test)
            own.append((time.process_time() - started, entity_f1(test, predicted)))
    return [min(own) for own in results]


def report(work: str, baseline: str, here: tuple[float, float], there: tuple[float, float]) -> None:
    times = (f"{figure:.2f}" for figure in (here[0], there[0], here[0] / there[0]))
    row(work, baseline, *times, f"{here[1]:.2f}", f"{there[1]:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds commands/ and conll2002/")
    parser.add_argument("other", type=Path, help="the checkout to compare with")
    parser.add_argument("--sentences", type=int, metavar="N", help="train on the first N only")
    parser.add_argument("--test", default="esp.testb", help="esp.testa is the file to choose settings on")
    arguments = parser.parse_args()
    if not (arguments.other / "rationalkernels").is_dir():
        parser.error(f"{arguments.other} has no folder rationalkernels. Give a checkout of the project.")
    print(f"Measured on {machine()}.\n")
    heading("work", "baseline", "processor time, s", "the baseline's", "ratio", "F1", "the baseline's")

    train, dev = (read(arguments.data / "commands" / f"{name}.jsonl.gz") for name in ("train", "dev"))
    sides = (training(checkout, train[: arguments.sentences], dev) for checkout in (ROOT, arguments.other))
    report("training on commands", arguments.other.name, *sides)

    folder = arguments.data / "conll2002"
    train, test = (read(folder / name, encoding="latin-1") for name in ("esp.train", arguments.test))
    train = train[: arguments.sentences]
    labels: list[Any] = [sentence.labels for sentence in train]
    labelers = MarginalizedPerceptron().fit(train, labels), CRFsuite().fit(train, labels)
    report(f"labeling {arguments.test}", "CRFsuite", *labeling(labelers, test))


if __name__ == "__main__":
    main()
