"""Times cheapest rewrites, edits of several symbols and skipped windows, each against its baseline, on one core.

Usage: python -m scripts.benchmarks.rules [--rule FST]

The items are made up. FST is a normalizer of English numbers over bytes; by default a small one is built.
"""

import argparse
import random
import string
import time
from collections.abc import Callable
from functools import partial

import pynini
from pynini.lib import pynutil

import rationalkernels as rk
from scripts.timing import machine

NUMBERS = {"two": "2", "five": "5", "twenty": "20", "twenty two": "22", "five hundred": "500"}
WORDS = ["send", "to", "my", "account", "and", "pay", "thousand", *NUMBERS]
SCANNED = ["rn m", "m rn", "cl d", "d cl", "vv w", "w vv", "li h", "h li", "ii u", "ph f"]
draws = random.Random(0)


def seconds(work: Callable[[], object]) -> float:
    """The least processor time of three runs, the first of which may compile."""
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def row(task: str, work: Callable[[], object], baseline: str, base: float) -> None:
    taken = seconds(work)
    print(f"| {task} | {taken:.2f} | {baseline} | {taken / base:.1f}× |", flush=True)


def matrix(kernel: rk.Kernel, texts: list[str]) -> Callable[[], object]:
    return partial(kernel, rk.corpus(texts, tokens="chars"), jobs=1)


def normalizing(path: str | None) -> None:
    other = pynutil.add_weight(pynini.union(*string.ascii_lowercase).plus, 100)
    token = other | pynutil.add_weight(pynini.string_map(NUMBERS.items()), 1.1)
    rule = (pynini.Fst.read(path) if path else (token + (" " + token).star).optimize()).arcsort()
    texts = [" ".join(draws.choices(WORDS, k=10)) for _ in range(2000)]
    kernel = rk.ngram(n=3)

    def by_pynini() -> object:
        return kernel.features(
            rk.corpus([pynini.shortestpath(x @ rule).string() for x in texts], tokens="chars")
        )

    best = kernel.through(rule, best=True)
    task = f"trigrams of 2,000 sentences through a rule of {rule.num_states():,} states, `best=True`"
    work = partial(best.features, rk.corpus(texts, tokens="chars"))
    row(task, work, "`pynini.shortestpath` on each first", seconds(by_pynini))


def editing() -> None:
    texts = ["".join(draws.choices(string.ascii_lowercase, k=20)) for _ in range(1500)]
    single = {("l", "i"): 0.5}
    base = seconds(matrix(rk.edit_distance(costs=single), texts))
    for count in (1, 10):
        kernel = rk.edit_distance(costs=single | {tuple(edit.split()): 0.25 for edit in SCANNED[:count]})
        task = f"distances of 1,500 strings of 20 letters; longer edits: {count}"
        row(task, matrix(kernel, texts), "single edits alone", base)


def skipping() -> None:
    texts = ["".join(draws.choices("ACGT", k=200)) for _ in range(300)]
    kernel = rk.gkm(reverse_complement=True)
    base = seconds(matrix(kernel, texts))
    for which, items in {"none": texts, "each": [x[:90] + "NNN" + x[93:] for x in texts]}.items():
        task = f'`gkm` with `skipping("N")` on 300 sequences of 200 bases, {which} with a run of N'
        row(task, matrix(kernel.skipping("N"), items), "`gkm`, with no N", base)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rule")
    arguments = parser.parse_args()
    print(f"Processor time on {machine()}\n")
    print("| task | seconds | baseline | relative to it |\n| --- | --: | --- | --: |")
    normalizing(arguments.rule)
    editing()
    skipping()


if __name__ == "__main__":
    main()
