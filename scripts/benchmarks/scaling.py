"""How the engines scale: with cores, with the number and the length of lattices, and in memory."""

import argparse
import tempfile
from functools import partial, reduce
from pathlib import Path

import numpy as np
import pynini

import rationalkernels as rk
from rationalkernels.automata.graphs import arc_counts
from rationalkernels.engines.gram import EngineOptions, fill
from rationalkernels.support.errors import size_text
from scripts.timing import CORES, fastest, in_turns, machine, run_rk


def cores(data: Path) -> None:
    lattices, proteins = rk.read(data / "calls/train.far"), rk.read(data / "bio/1.1.train.fasta")
    works = [
        ("ngram(n=3)", lattices, "lattices"),
        ("gappy(n=2)", lattices, "lattices"),
        ("edit_distance()", lattices[:300], "lattices"),
        ("gapped_kmer(10, 4)", rk.read(data / "bio/EP300.train.fasta"), "sites"),
        ("gappy(n=5, min_n=1)", proteins[::6], "proteins"),
        ("edit_distance(1, 2, 3)", proteins[::2], "proteins"),
    ]
    print(
        f"\n| `kernel(X)` | one core | {CORES} cores | ratio | bit-identical |\n| --- | --: | --: | --: | --- |"
    )
    for expression, items, what in works:
        kernel = rk.parse(expression)
        kernel(items[:200])
        both = [partial(kernel, items, jobs=jobs) for jobs in (1, CORES)]
        same = "yes" if np.array_equal(both[0](), both[1]()) else "NO"
        one, all_ = in_turns(both, rounds=9, patience=25)
        print(
            f"| `{expression}`, {len(items):,} {what} | {one:.2f} s | {all_:.2f} s | {one / all_:.2f}× | {same} |",
            flush=True,
        )


def _end_to_end(items: rk.Corpus, run: int) -> rk.Corpus:
    """Each `run` lattices joined into one long one. Their labels mean the same, so they need no tables."""
    fsts = [item.to_fst().set_input_symbols(None).set_output_symbols(None) for item in items]
    return rk.corpus(
        [reduce(pynini.concat, fsts[start : start + run]).rmepsilon() for start in range(0, len(fsts), run)]
    )


def sizes(data: Path) -> None:
    items = rk.read(data / "calls/train.far")[np.random.default_rng(0).permutation(10_000)]
    short = items[:500]
    pairs = [
        ("`ngram(n=3)`, ten times the lattices", rk.ngram(n=3), items[:1000], items),
        ("`gappy(n=2)`, ten times the lattices", rk.gappy(n=2), items[:1000], items),
        ("`ngram(n=3)`, ten times the length", rk.ngram(n=3), short, _end_to_end(items[:5000], 10)),
    ]
    print("\n| `kernel.features(X)` | arcs | small | large | ratio |\n| --- | --: | --: | --: | --: |")
    for name, kernel, *both in pairs:
        small, large = in_turns([partial(kernel.features, each) for each in both], rounds=9)
        growth = arc_counts(both[1].graphs).sum() / arc_counts(both[0].graphs).sum()
        print(
            f"| {name} | {growth:.1f}× | {small:.3f} s | {large:.3f} s | {large / small:.1f}× |", flush=True
        )


def costs(data: Path) -> None:
    """What one more lattice, and one more pair, costs."""
    seconds, items = fastest(partial(rk.read, data / "calls/train.far"))
    size = sum(array.nbytes for array in items.graphs)
    print("\n| on calls/train.far | time | memory |\n| --- | --: | --: |")
    print(f"| reading, per lattice | {1e6 * seconds / len(items):.0f} µs | {size_text(size / len(items))} |")
    for kernel in (rk.ngram(n=3, min_n=1), rk.gappy(n=2)):
        seconds, (matrix, _) = fastest(partial(kernel.features, items))
        size = (matrix.data.nbytes + matrix.indices.nbytes) / len(items)
        work = f"`{kernel}`, the {matrix.nnz / len(items):,.0f} features per lattice"
        print(f"| {work} | {1e6 * seconds / len(items):.0f} µs | {size_text(size)} |")
        gram = kernel.gram(kernel.problem(items, None, EngineOptions()))
        seconds = fastest(partial(fill, gram))[0]
        print(f"| `{kernel}`, per pair | {1e9 * seconds / gram.layout.pairs:.0f} ns | 16 bytes |", flush=True)
    kernel = rk.edit_distance()
    gram = kernel.gram(kernel.problem(items[::40], None, EngineOptions()))
    print(
        f"| `{kernel}`, per pair | {1e6 * fastest(partial(fill, gram))[0] / gram.layout.pairs:.0f} µs | 16 bytes |"
    )


def commands(data: Path) -> None:
    works = [("test", "ngram(n=3)"), ("test", 'pattern(". . .")'), ("train", "ngram(n=3, min_n=1)")]
    print("\n| `rk gram` | time | peak memory |\n| --- | --: | --: |")
    with tempfile.TemporaryDirectory() as folder:
        for name, expression in works:
            command = "gram", data / f"calls/{name}.far", "-k", expression, "-o", Path(folder, "K.npy")
            seconds, peak = min(run_rk(*command) for _ in range(4))
            print(f"| calls/{name}.far, `{expression}` | {seconds:.2f} s | {size_text(peak)} |", flush=True)


if __name__ == "__main__":
    parts = {"cores": cores, "sizes": sizes, "costs": costs, "commands": commands}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds calls/ and bio/")
    parser.add_argument("--only", nargs="+", choices=parts)
    arguments = parser.parse_args()
    print(f"Measured on {machine()}.")
    for part in arguments.only or parts:
        parts[part](arguments.data)
