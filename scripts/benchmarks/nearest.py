"""Times `rk.Index` on real misspellings and a list of 120,575 words, against RapidFuzz and sparse_dot_topn.

    python -m scripts.benchmarks.nearest [--learned typing.fst]

It needs the extra `races`. Values are checked first, and all is timed warm.
"""

import argparse
import random
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import Levenshtein
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.preprocessing import normalize
from sparse_dot_topn import sp_matmul_topn

import rationalkernels as rk
from scripts import misspellings
from scripts.timing import CORES, machine, run_rk

TYPING = Path(__file__).parents[2] / "examples" / "grammars" / "typing.py"
TRIGRAMS = "ngram(n=3).normalized()"
Clock = Callable[[], float]


def least_seconds(works: Sequence[Callable[[], object]], clock: Clock, rounds: int = 3) -> list[float]:
    """The least time that each takes. They alternate, so that a slowdown of the machine affects all alike."""

    def seconds(work: Callable[[], object]) -> float:
        start = clock()
        work()
        return clock() - start

    return np.min([[seconds(work) for work in works] for _ in range(rounds)], axis=0).tolist()


def one_at_a_time(
    name: str,
    kernel: rk.Kernel,
    weights: tuple[int, int, int],
    typed: list[str],
    words: list[str],
    clock: Clock,
) -> None:
    """Each query is a string, and has a call of its own. RapidFuzz's `weights` are to insert, delete and substitute."""
    index = rk.Index(kernel, words, tokens="chars")

    def ours() -> list[tuple[np.ndarray, np.ndarray]]:
        return [index.nearest([query], top=5) for query in typed]

    def theirs() -> list[list[tuple[str, int, int]]]:
        options = None if weights == (1, 1, 1) else {"weights": weights}
        return [
            process.extract(query, words, scorer=Levenshtein.distance, scorer_kwargs=options)
            for query in typed
        ]

    indices, values = map(np.concatenate, zip(*ours(), strict=True))
    if kernel == rk.edit_distance(*weights[::-1]):
        wanted = np.array([[match[1:] for match in row] for row in theirs()])
        assert np.array_equal(np.dstack([values, indices]), wanted)
    else:
        matrix = kernel(index.as_queries(typed[:2]), index.items)
        np.testing.assert_allclose(values[:2], np.sort(matrix)[:, :5], rtol=1e-9)
        np.testing.assert_allclose(values[:2], np.take_along_axis(matrix, indices[:2], 1), rtol=1e-9)
    own, peer = (1e3 * each / len(typed) for each in least_seconds([ours, theirs], clock))
    print(f"5 nearest, {name}: {own:.2f} ms a query, RapidFuzz {peer:.2f} ms, {peer / own:.1f}×")


def trigrams(typed: list[str], words: list[str], jobs: int, clock: Clock) -> None:
    """Both start from strings, and index the words."""

    def ours() -> np.ndarray:
        return rk.Index(TRIGRAMS, words, tokens="chars").nearest(typed, top=10, jobs=jobs)[1]

    def theirs() -> np.ndarray:
        counts = normalize(CountVectorizer(analyzer="char", ngram_range=(3, 3)).fit_transform(words + typed))
        best = sp_matmul_topn(counts[len(words) :], counts[: len(words)].T, 10, sort=True, n_threads=jobs)
        values = np.zeros((len(typed), 10))
        values[np.arange(10) < np.diff(best.indptr)[:, None]] = best.data
        return values

    np.testing.assert_allclose(ours(), theirs(), rtol=1e-9)
    own, peer = least_seconds([ours, theirs], clock)
    with tempfile.TemporaryDirectory() as folder:
        queries, items, out = (Path(folder, name) for name in ("queries.txt", "items.txt", "out.tsv"))
        queries.write_text("\n".join(typed))
        items.write_text("\n".join(words))
        _, peak = run_rk(
            "nearest", queries, items, "-k", TRIGRAMS, "--tokens", "chars", "--top", 10, "-o", out
        )
    print(f"10 nearest by trigrams: {own:.2f} s, sparse_dot_topn {peer:.2f} s, {peer / own:.1f}×")
    print(f"  the command peaks at {peak / 1e6:.0f} MB")


def growth(kernel: str, words: list[str], clock: Clock) -> None:
    """Indexes a random tenth of the words, and all."""
    lists = [sorted(random.Random(0).sample(words, len(words) // 10)), words]
    builds = [lambda items=items: rk.Index(kernel, items, tokens="chars") for items in lists]
    seconds = least_seconds(builds, clock, rounds=5)
    peaks = []
    for build in builds:
        tracemalloc.start()
        build()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    print(
        f"indexing for {kernel}: {seconds[1]:.2f} s and {peaks[1] / 1e6:.0f} MB allocated, which are "
        f"{seconds[1] / seconds[0]:.1f}× and {peaks[1] / peaks[0]:.1f}× those of a tenth of the words"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--learned", help="the grammar for typing errors, as `rk grammar learn` wrote it")
    parser.add_argument("--queries", type=int, default=200, help="how many are timed one at a time")
    parser.add_argument("--processor-time", action="store_true", help="for a busy machine; uses one thread")
    arguments = parser.parse_args()
    clock, jobs = (time.process_time, 1) if arguments.processor_time else (time.perf_counter, CORES)
    data = misspellings.load()
    draws = random.Random(0)
    typed = [pair[0] for pair in draws.sample(data.test, arguments.queries)]
    print(machine())
    for name, kernel, weights in [
        ("unit costs", rk.edit_distance(), (1, 1, 1)),
        ("costs 1, 2, 3", rk.edit_distance(1, 2, 3), (3, 2, 1)),
        (
            f"{'' if arguments.learned else 'un'}learned grammar",
            rk.load_grammar(arguments.learned or TYPING),
            (1, 1, 1),
        ),
    ]:
        one_at_a_time(name, kernel, weights, typed, data.words, clock)
    trigrams([pair[0] for pair in draws.sample(data.train + data.test, 10_000)], data.words, jobs, clock)
    for expression in ("edit_distance()", TRIGRAMS):
        growth(expression, data.words, clock)


if __name__ == "__main__":
    main()
