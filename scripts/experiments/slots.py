"""Slots and intents from speech, trained on text alone, through `rk` commands on the files as they lie.

    python -m scripts.experiments.slots DATA orders      CTC scores of spoken orders, with two baselines
    python -m scripts.experiments.slots DATA speed       the time and memory of the whole `rk label predict` on them
    python -m scripts.experiments.slots DATA commands    a recognizer's best paths of commands to a home assistant
    python -m scripts.experiments.slots DATA calls       a classifier of texts on word lattices, with a domain

`--part dev` takes the development data of orders and commands.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import Levenshtein

from rationalkernels.formats.annotations.reading import read_examples, read_truth
from rationalkernels.labeling.span_metrics import TrueSpans, score_spans
from scripts.timing import machine, run_rk

FRAMES_PER_SECOND = 50


def rk(*arguments: object) -> str:
    command = [sys.executable, "-m", "rationalkernels", *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def evaluated(*arguments: object) -> dict[str, Any]:
    return dict(json.loads(rk(*arguments, "--json")))


def show(title: str, figures: dict[str, Any]) -> None:
    names = {"accepted": "accepted", "exact_match": "exact match", "f1": "F1", "slu_f1": "SLU-F1"}
    print(
        title, *(f"{shown} {100 * figures[name]:.1f}" for name, shown in names.items()), sep="\t", flush=True
    )


def moved_to_known_values(records: list[dict[str, Any]], training: Path) -> list[dict[str, Any]]:
    """Each value is replaced by the nearest that its type has in training."""
    known = defaultdict(list)
    for example in read_examples(training):
        for kind, value in example.values():
            known[kind].append(value.lower())
    for record in records:
        for span in record["spans"]:
            nearest = process.extractOne(
                span["value"].lower(), known[span["type"]], scorer=Levenshtein.normalized_distance
            )
            span["value"] = nearest[0]
    return records


def orders(folder: Path, part: str, scratch: Path) -> None:
    model = scratch / "slots.rkm"
    truth = folder / f"{part}.truth.jsonl"
    heard = (model, folder / f"{part}.npz", "--symbols", folder / "vocab.json")
    best_paths = ("--domain", "none", "--best-path")
    rk("label", "train", folder / "train.jsonl", "-o", model)
    show("best paths", evaluated("label", "evaluate", *heard, *best_paths, "--truth", truth))
    records = list(map(json.loads, rk("label", "predict", *heard, *best_paths, "--spans").splitlines()))
    values = {each.key: TrueSpans(each.values) for each in read_truth(truth)}
    moved = score_spans(
        [values[each["key"]] for each in records], moved_to_known_values(records, folder / "train.jsonl")
    )
    show("best paths, nearest known values", moved._asdict() | {"f1": moved.spans.f1})
    show("whole lattices", evaluated("label", "evaluate", *heard, "--truth", truth))


def speed(folder: Path, part: str, scratch: Path) -> None:
    model = scratch / "slots.rkm"
    rk("label", "train", folder / "train.jsonl", "-o", model)
    with np.load(folder / f"{part}.npz") as matrices:
        audio = sum(len(matrices[key]) for key in matrices) / FRAMES_PER_SECOND
    heard = (model, folder / f"{part}.npz", "--symbols", folder / "vocab.json")
    runs = []
    for _ in range(3):
        before = sum(os.times()[2:4])
        seconds, peak = run_rk("label", "predict", *heard, "--spans", "-o", scratch / "spans.jsonl")
        runs.append((seconds, sum(os.times()[2:4]) - before, peak))
    seconds, processor, peak = map(min, zip(*runs, strict=True))
    print(machine())
    print(
        f"{audio:.0f} s of audio in {seconds:.1f} s: {audio / seconds:.0f} times as fast, with {peak / 1e6:.0f} MB"
    )
    print(f"processor time {processor:.1f} s: {audio / processor:.0f} times as fast")


def commands(folder: Path, part: str, scratch: Path) -> None:
    training = folder / "train.jsonl.gz"
    items = folder / ("test.tsv.gz" if part == "test" else "dev.jsonl.gz")
    truth = folder / "test.truth.jsonl.gz" if part == "test" else items
    rk("train", training, "-o", scratch / "intents.rkm")
    intents = {each.key: each.intent for each in read_truth(truth)}
    rows = [line.split("\t") for line in rk("predict", scratch / "intents.rkm", items).splitlines()]
    print(f"intents\t{100 * np.mean([intents[key] == label for key, label, *_ in rows]):.1f}", flush=True)
    rk("label", "train", training, "-o", scratch / "slots.rkm")
    show("slots", evaluated("label", "evaluate", scratch / "slots.rkm", items, "--truth", truth))


def calls(folder: Path, _part: str, scratch: Path) -> None:
    texts = folder / "train.reference"
    errors = []
    for title, domain in {"without a domain": "none", "with --domain": texts}.items():
        rk(
            "train",
            texts,
            "--labels",
            folder / "train.labels",
            "--domain",
            domain,
            "-o",
            scratch / "calls.rkm",
        )
        figures = evaluated(
            "evaluate", scratch / "calls.rkm", folder / "test.far", "--labels", folder / "test.labels"
        )
        errors.append(figures["error"])
        print(f"{title}\t{100 * errors[-1]:.2f}% errors", flush=True)
    print(f"{100 * (1 - errors[1] / errors[0]):.1f}% fewer errors")


EXPERIMENTS = {
    "orders": (orders, "orders"),
    "speed": (speed, "orders"),
    "commands": (commands, "commands"),
    "calls": (calls, "calls"),
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("experiment", choices=EXPERIMENTS)
    parser.add_argument("--part", choices=["dev", "test"], default="test")
    arguments = parser.parse_args()
    run, name = EXPERIMENTS[arguments.experiment]
    with tempfile.TemporaryDirectory() as scratch:
        run(arguments.data / name, arguments.part, Path(scratch))


if __name__ == "__main__":
    main()
