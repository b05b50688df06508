"""Gradients on random transducers and lattices, against differences of enumerated values.

    python -m scripts.experiments.gradients

A value is found by listing every path of both lattices, and every path of the transducer on their strings. The lattices
have ε-arcs and weights that do not sum to 1. The transducers name two of the four symbols, and have arcs on any other.
"""

import argparse
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pynini
from scipy.special import logsumexp

import rationalkernels as rk
from rationalkernels.grammar import Alphabet

SYMBOLS = ("", "a", "b", "c", "d")
NAMED = ("a", "b")
STEP = 1e-6
Word = tuple[str, ...]


class RandomLattice(NamedTuple):
    """Arcs are (source, symbol, cost, target), and lead to later states."""

    arcs: list[tuple[int, str, float, int]]
    finals: dict[int, float]

    def fst(self) -> pynini.Fst:
        table = pynini.SymbolTable()
        for name in ("<eps>", *SYMBOLS[1:]):
            table.add_symbol(name)
        fst = pynini.Fst("log64")
        fst.add_states(max(self.finals) + 1)
        for source, symbol, cost, target in self.arcs:
            label = SYMBOLS.index(symbol)
            fst.add_arc(source, pynini.Arc(label, label, pynini.Weight("log64", cost), target))
        for state, cost in self.finals.items():
            fst.set_final(state, cost)
        return fst.set_start(0).set_input_symbols(table).set_output_symbols(table)

    def paths(self, state: int = 0) -> Iterator[tuple[Word, float]]:
        if state in self.finals:
            yield (), self.finals[state]
        for source, symbol, cost, target in self.arcs:
            if source == state:
                yield from (((*symbol, *word), cost + rest) for word, rest in self.paths(target))


def random_lattice(draws: np.random.Generator, least_states: int = 2) -> RandomLattice:
    states = int(draws.integers(least_states, least_states + 3))
    ends = [*itertools.pairwise(range(states))]
    ends += [tuple(sorted(draws.choice(states, 2, replace=False))) for _ in range(draws.integers(4))]
    arcs = [(int(a), str(draws.choice(SYMBOLS)), draws.uniform(-0.5, 1.5), int(b)) for a, b in ends]
    return RandomLattice(
        arcs, {int(state): draws.uniform() for state in (draws.integers(states), states - 1)}
    )


def random_grammar(seed: int, kind: str, semiring: str) -> rk.Kernel:
    """Three states with random steps between them. A counter's steps that read nothing form no cycle."""

    def grammar(sigma: Alphabet) -> pynini.Fst:
        draws = np.random.default_rng(seed)
        a, b = map(sigma, NAMED)
        reading = [sigma.any, sigma.any, sigma.skip, a, pynini.cross(a, b), pynini.cross(sigma.any, b)]
        writing = [pynini.cross(sigma(), a)]
        if kind == "transducer":
            reading += [sigma.change, sigma.change, sigma.skip.invert(), *writing]
        fst = pynini.Fst("log64")
        fst.add_states(3)
        for source, target in itertools.product(range(3), repeat=2):
            steps = reading + writing * (source < target)
            for step in draws.choice(len(steps), 2):
                for arc in steps[step].copy().rmepsilon().arcs(0):
                    cost = np.random.default_rng([seed, source, target, step, *_class_of(arc)]).uniform(0, 2)
                    fst.add_arc(
                        source, pynini.Arc(arc.ilabel, arc.olabel, pynini.Weight("log64", cost), target)
                    )
        return (
            fst.set_start(0).set_final(2, draws.uniform()).set_final(int(draws.integers(3)), draws.uniform())
        )

    psi = "identity" if seed % 2 else None
    return rk.load_grammar(grammar, kind=kind, semiring=semiring, psi=psi)


def _class_of(arc: pynini.Arc) -> list[int]:
    """Its labels, with both stand-ins as one, since those must have the same cost."""
    return [label - (label % 16 == 2) for label in (arc.ilabel, arc.olabel)]


def _stands_for(name: str, symbol: str) -> bool:
    return symbol not in NAMED if name.startswith("<") else name == symbol


def _runs(
    arcs: list[Any], word: Word, other: Word | None, state: int = 0
) -> Iterator[tuple[Word, list[int]]]:
    """The output and the arcs of each path that reads `word`, and that writes `other` if it is given."""
    for number, (_, source, target, reads, writes, *_) in enumerate(arcs):
        if source != state:
            continue
        if target < 0:
            yield from [((), [number])] * (not word and not other)
            continue
        if reads and not (word and _stands_for(reads, word[0])):
            continue
        is_copy = reads == writes == "<other>"
        written = word[:1] if is_copy else (writes,) * bool(writes)
        if other is not None and writes:
            is_barred = writes == "<another>" and word[:1] == other[:1]
            if not other or is_barred or not _stands_for(written[0], other[0]):
                continue
        rest = _runs(arcs, word[bool(reads) :], other and other[bool(writes) :], target)
        yield from (((*written, *output), [number, *path]) for output, path in rest)


def _paths(arcs: list[Any], x: RandomLattice, y: RandomLattice, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """For each path of X∘T∘Y or X∘T∘T⁻¹∘Y, the lattices' cost, and how often it takes each arc."""
    found = []
    for (u, first), (v, second) in itertools.product(x.paths(), y.paths()):
        if kind == "transducer":
            found += [(first + second, path) for _, path in _runs(arcs, u, v)]
            continue
        by_output: dict[Word, list[list[int]]] = {}
        for output, path in _runs(arcs, v, None):
            by_output.setdefault(output, []).append(path)
        for output, path in _runs(arcs, u, None):
            found += [(first + second, path + more) for more in by_output.get(output, ())]
    uses = np.array([np.bincount(path, minlength=len(arcs)) for _, path in found]).reshape(-1, len(arcs))
    return np.array([cost for cost, _ in found]), uses


def trial(seed: int, kind: str, semiring: str) -> tuple[float, float]:
    """The largest error of a derivative, relative to the largest derivative or to 1, and that largest derivative.

    Where best paths tie, a derivative may lie anywhere between the differences on the two sides.
    """
    draws = np.random.default_rng(seed)
    kernel = random_grammar(seed, kind, semiring)
    xs, ys = ([random_lattice(draws) for _ in range(2)] for _ in range(2))
    weights = draws.normal(size=(2, 2))
    rows, columns = ([each.fst() for each in side] for side in (xs, ys))
    found = [kernel.gradient(rows, columns, weights, engine=engine).arcs for engine in ("auto", "pairwise")]
    arcs = found[0]
    low, high = np.zeros((2, len(arcs)))
    for weight, (x, y) in zip(weights.flat, itertools.product(xs, ys), strict=True):
        costs, uses = _paths(arcs.tolist(), x, y, kind)
        if len(costs):
            totals = (costs + uses @ arcs.cost)[:, None] + STEP * np.multiply.outer([-1, 0, 1], uses)
            values = totals.min(axis=1) if semiring == "tropical" else -logsumexp(-totals, axis=1)
            values = values if kernel.is_distance else np.exp(-values)
            sides = weight * np.diff(values, axis=0) / STEP
            low += sides.min(axis=0) if semiring == "tropical" else sides.mean(axis=0)
            high += sides.max(axis=0) if semiring == "tropical" else sides.mean(axis=0)
    size = np.abs(high).max()
    error = max(np.maximum(low - each.derivative, each.derivative - high).max() for each in found)
    return error / max(size, 1), size


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--trials", type=int, default=40)
    trials = parser.parse_args().trials
    print("| grammar | semiring | trials with a path | largest error |\n| --- | --- | --: | --: |")
    for kind, semiring in itertools.product(("transducer", "counter"), ("probability", "log", "tropical")):
        errors, sizes = zip(*(trial(seed, kind, semiring) for seed in range(trials)), strict=True)
        print(f"| {kind} | {semiring} | {np.count_nonzero(sizes)} | {max(errors):.1e} |", flush=True)


if __name__ == "__main__":
    main()
