"""The time of a matrix with its gradient, against that of the matrix alone on the same engine.

    python -m scripts.benchmarks.gradients DATA

The items are the lattices of calls/ and their best paths. Each time is the least processor time of three, on one core.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import rationalkernels as rk
from scripts.timing import machine

TYPING = Path(__file__).parents[2] / "examples" / "grammars" / "typing.py"
CASES = [
    ("ngram(n=3, min_n=1)", "features", "lattices", 1000),
    ("gappy().damped().normalized()", "features", "lattices", 500),
    ("ngram(n=3, min_n=1).normalized()", "features", "letters", 1000),
    ("ngram(n=2)", "pairwise", "lattices", 20),
    ("edit_distance()", "pairwise", "lattices", 30),
    ("alignment()", "pairwise", "lattices", 15),
    (f"grammar({str(TYPING)!r})", "pairwise", "letters", 20),
    ("edit_distance(1, 2, 3)", "pairwise", "letters", 150),
    ("alignment()", "pairwise", "letters", 80),
]


def seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds calls/")
    lattices = rk.read(parser.parse_args().data / "calls" / "test.far")[::3]
    letters = rk.corpus([" ".join(item.best_path()) for item in lattices], tokens="chars")
    print(machine())
    print(
        "| kernel | engine | items | matrix | with its gradient | ratio |\n| --- | --- | --- | --: | --: | --: |"
    )
    for expression, engine, kind, count in CASES:
        kernel = rk.parse(expression)
        items = (lattices if kind == "lattices" else letters)[:count]
        weights = np.random.default_rng(0).normal(size=(count, count))
        with threadpool_limits(1):
            alone = seconds(partial(kernel, items, engine=engine, jobs=1))
            both = seconds(partial(kernel.gradient, items, None, weights, engine=engine, jobs=1))
        name = expression.replace(str(TYPING), TYPING.name)
        times = f"{1000 * alone:,.0f} ms | {1000 * both:,.0f} ms | {both / alone:.1f}"
        print(f"| `{name}` | {engine} | {count:,} {kind} | {times} |", flush=True)


if __name__ == "__main__":
    main()
