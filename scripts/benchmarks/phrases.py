"""`rk find` on the calls: its speed against OpenFst, and its mean average precision on lattices and on best paths.

    python -m scripts.benchmarks.phrases DATA

The phrases are the 100 with the lowest CRC-32 among the runs of two or three words that 10 to 200 references have.
OpenFst composes a lattice with a phrase's deterministic acceptor, and takes the shortest distance. Its time is that
of a random sample of lattices with every phrase, scaled to all. Reading and building are not counted for it.
"""

import argparse
import math
import random
import resource
import tempfile
import time
import zlib
from collections import defaultdict
from pathlib import Path

import numpy as np
import pywrapfst as fst

from scripts.benchmarks.peer_openfst import read_far
from scripts.timing import machine, run_rk

PARTS = ("train", "test")
Scores = dict[str, dict[str, float]]
"""For each phrase, the probability of each call that may hold it."""


def chosen_phrases(folder: Path) -> dict[str, set[str]]:
    """Each phrase, with the calls in which it was said."""
    calls = defaultdict(set)
    for part in PARTS:
        for line in (folder / f"{part}.reference").read_text().splitlines():
            key, *words = line.split()
            for n in (2, 3):
                for start in range(len(words) - n + 1):
                    calls[" ".join(words[start : start + n])].add(key)
    usual = [phrase for phrase, keys in calls.items() if 10 <= len(keys) <= 200]
    return {
        phrase: calls[phrase] for phrase in sorted(usual, key=lambda each: zlib.crc32(each.encode()))[:100]
    }


def command(folder: Path, phrases: list[str], *flags: str) -> tuple[float, float, Scores]:
    """The seconds of the whole command on one core, by the clock and of the processor, and its hits."""
    with tempfile.TemporaryDirectory() as scratch:
        listed, output = Path(scratch, "phrases"), Path(scratch, "hits")
        listed.write_text("\n".join(phrases))
        archives = [folder / f"{part}.far" for part in PARTS]
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        seconds, _ = run_rk("find", "-f", listed, *archives, "-j", 1, "-o", output, *flags)
        used = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        scores: Scores = {phrase: {} for phrase in phrases}
        for line in output.read_text().splitlines():
            key, probability, *_, phrase = line.split("\t")
            scores[phrase][key] = float(probability)
    return seconds, used, scores


def holding(phrase: list[int], labels: list[int]) -> fst.MutableFst:
    """The deterministic acceptor of the strings that hold the phrase. A state is the length of the prefix just read."""
    acceptor = fst.VectorFst("log")
    acceptor.add_states(len(phrase) + 1)
    acceptor.set_start(0)
    acceptor.set_final(len(phrase))
    one = fst.Weight.one("log")
    for state in range(len(phrase) + 1):
        for label in labels:
            read = [*phrase[:state], label]
            target = state if state == len(phrase) else 0
            if state < len(phrase) and label in phrase:
                target = max(size for size in range(state + 2) if read[len(read) - size :] == phrase[:size])
            acceptor.add_arc(state, fst.Arc(label, label, one, target))
    return acceptor.arcsort("ilabel")


def by_openfst(folder: Path, scores: Scores, sample: int) -> tuple[float, float, int, float]:
    """Its seconds for all pairs, by the clock and of the processor; the pairs done; the largest difference."""
    table = fst.SymbolTable.read_text(str(folder / "words.txt"))
    labels = [label for label, _ in table if label]
    calls: list[tuple[str, fst.MutableFst]] = []
    for part in PARTS:
        keys = [line.split()[0] for line in (folder / f"{part}.reference").read_text().splitlines()]
        calls += zip(keys, read_far(folder / f"{part}.far")[0], strict=True)
    some = [(key, lattice.arcsort("olabel")) for key, lattice in random.Random(0).sample(calls, sample)]
    acceptors = {phrase: holding(list(map(table.find, phrase.split())), labels) for phrase in scores}
    values = {}
    clock, used = time.perf_counter(), time.process_time()
    for phrase, acceptor in acceptors.items():
        for key, lattice in some:
            both = fst.compose(lattice, acceptor)
            if both.start() >= 0:
                values[phrase, key] = float(fst.shortestdistance(both, delta=0, reverse=True)[both.start()])
    clock, used = time.perf_counter() - clock, time.process_time() - used
    pairs = [(phrase, key) for phrase in scores for key, _ in some]
    assert values.keys() == {(phrase, key) for phrase, key in pairs if key in scores[phrase]}
    difference = max(abs(math.exp(-cost) - scores[phrase][key]) for (phrase, key), cost in values.items())
    assert difference < 1e-5, difference  # Its weights have seven digits.
    return clock * len(calls) / sample, used * len(calls) / sample, len(pairs), difference


def mean_average_precision(scores: Scores, truth: dict[str, set[str]], calls: int) -> float:
    """Calls of equal probability are taken together, as scikit-learn does, and so are those with no hit."""
    from sklearn.metrics import average_precision_score

    precisions = []
    for phrase, said in truth.items():
        keys = said | scores[phrase].keys()
        rest = (0, calls - len(keys))
        is_said = np.pad([key in said for key in keys], rest)
        precisions.append(
            average_precision_score(is_said, np.pad([scores[phrase].get(key, 0.0) for key in keys], rest))
        )
    return float(np.mean(precisions))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--sample", type=int, default=1000, help="the lattices that OpenFst does")
    arguments = parser.parse_args()
    folder = arguments.data / "calls"
    truth = chosen_phrases(folder)
    calls = sum(len((folder / f"{part}.reference").read_text().splitlines()) for part in PARTS)
    *_, of_best_paths = command(folder, list(truth), "--best-path")
    clocks, used, (of_lattices, *_) = zip(*(command(folder, list(truth)) for _ in range(3)), strict=True)
    peer_clock, peer_used, pairs, difference = by_openfst(folder, of_lattices, arguments.sample)
    print(f"{machine()}; one core is used")
    print(f"{len(truth)} phrases in {calls:,} calls; {pairs:,} pairs agree with OpenFst to {difference:.0e}")
    for name, own, peer in (("clock", min(clocks), peer_clock), ("processor", min(used), peer_used)):
        print(
            f"{name}: rk find {own:.2f} s, OpenFst {peer:.0f} s (scaled from those pairs), {peer / own:.0f}×"
        )
    for name, scores in (("lattices", of_lattices), ("best paths", of_best_paths)):
        print(f"mean average precision on {name}: {mean_average_precision(scores, truth, calls):.3f}")


if __name__ == "__main__":
    main()
