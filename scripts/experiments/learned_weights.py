"""What `rk.learn_grammar` achieves on a planted task, and on real misspellings.

    python -m scripts.experiments.learned_weights [--keep FOLDER]

The planted task has 30 words, and an item's class is whether it has more of five of them than of five others. The
misspellings are those of `scripts.misspellings`. Learning sees only the training pairs, not the list that is searched.
"""

import argparse
import time
from pathlib import Path

import numpy as np

import rationalkernels as rk
from scripts import misspellings
from scripts.timing import machine

TYPING = Path(__file__).parents[2] / "examples" / "grammars" / "typing.py"
WORDS = [f"w{number}" for number in range(30)]


def planted(seed: int, count: int = 1000) -> tuple[list[str], list[bool], set[str]]:
    """Texts of 20 words, their classes, and the ten words that decide those."""
    draws = np.random.default_rng(seed)
    effect = draws.permutation(np.repeat([1, -1, 0], [5, 5, 20]))
    drawn = draws.integers(len(WORDS), size=(count, 20))
    classes = effect[drawn].sum(axis=1) + draws.uniform(-0.5, 0.5, count) > 0
    texts = [" ".join(WORDS[word] for word in row) for row in drawn]
    return texts, classes.tolist(), {WORDS[word] for word in np.flatnonzero(effect)}


def heaviest(kernel: rk.Kernel) -> set[str]:
    """The ten words that weigh most."""
    return {WORDS[word] for word in np.argsort(kernel.diag(WORDS))[-10:]}


def ranked_first(kernel: rk.Kernel, data: misspellings.Misspellings) -> float:
    """The share of the test pairs whose word is nearest. Of words that tie, the first in the alphabet is taken."""
    typed, meant = zip(*data.test, strict=True)
    found, _ = rk.Index(kernel, data.words, tokens="chars").nearest(list(typed), top=1)
    return float(np.mean(np.array(data.words)[found[:, 0]] == meant))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--keep", type=Path, help="a folder in which to save the learned grammars")
    folder = parser.parse_args().keep
    print(machine())
    tasks = map(planted, range(10))
    found = [len(heaviest(rk.learn_grammar("ngram(n=1)", X, y).kernel) & words) for X, y, words in tasks]
    print(f"planted words among the ten heaviest, in each of ten tasks: {found}\n")

    data = misspellings.load()
    print(
        "| grammar | as written | learned | time to learn | processor time |\n| --- | --: | --: | --: | --: |"
    )
    for name, kernel in {"edit_distance": rk.edit_distance(), "typing": rk.load_grammar(TYPING)}.items():
        start = time.perf_counter(), time.process_time()
        learned = rk.learn_grammar(kernel, pairs=data.train, tokens="chars")
        times = f"{time.perf_counter() - start[0]:.0f} s | {time.process_time() - start[1]:.0f} s"
        if folder:
            learned.save(folder / f"{name}.fst")
        before, after = (ranked_first(each, data) for each in (kernel, learned.kernel))
        print(f"| {name} | {before:.1%} | {after:.1%} | {times} |", flush=True)


if __name__ == "__main__":
    main()
