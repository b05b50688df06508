"""OpenFst, used with care, as the benchmarks' baseline. It shares no code with rationalkernels.

All that can be done once per lattice is done once. Arcs are float32, the faster kind, and the calls go to pywrapfst,
which does not copy and check its arguments as pynini's wrappers do.
"""

import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import pywrapfst as fst

Prepared = tuple[fst.Fst, fst.Fst]


class Peer(NamedTuple):
    prepare: Callable[[fst.Fst], Prepared]
    """A lattice as the left and as the right operand."""
    value: Callable[[Prepared, Prepared], float]


def read_far(path: Path) -> tuple[list[fst.MutableFst], list[int]]:
    """The lattices, and the labels of the first one's table."""
    lattices = [fst.convert(each, "vector") for _, each in fst.FarReader.open(str(path))]
    labels = [label for label, _ in lattices[0].input_symbols() if label]
    return [each.set_input_symbols(None).set_output_symbols(None) for each in lattices], labels


def _machine(
    arc_type: str, finals: list[int], arcs: list[tuple[int, int, int, float, int]]
) -> fst.MutableFst:
    machine = fst.VectorFst(arc_type)
    machine.add_states(1 + max(max(arc[0], arc[4]) for arc in arcs))
    machine.set_start(0)
    for state in finals:
        machine.set_final(state)
    for source, ilabel, olabel, cost, target in arcs:
        machine.add_arc(source, fst.Arc(ilabel, olabel, fst.Weight(machine.weight_type(), cost), target))
    return machine


def _counter(labels: list[int], n: int, decay: float) -> fst.MutableFst:
    """The paper's figure 3."""
    arcs = [(state, label, 0, 0.0, state) for state in (0, n) for label in labels]
    arcs += [(state, label, label, 0.0, state + 1) for state in range(n) for label in labels]
    if decay:
        arcs += [(state, label, 0, -math.log(decay), state) for state in range(1, n) for label in labels]
    return _machine("log", [n], arcs).arcsort("ilabel")


def _distance(x: Prepared, y: Prepared) -> float:
    both = fst.compose(x[0], y[1])
    return (
        float(fst.shortestdistance(both, delta=0, reverse=True)[both.start()])
        if both.start() >= 0
        else math.inf
    )


def _weight(x: Prepared, y: Prepared) -> float:
    return math.exp(-_distance(x, y))


def determinized_counts(labels: list[int], n: int, decay: float = 0) -> Peer:
    """X∘T is projected, ε-removed and determinized once per lattice."""
    counter = _counter(labels, n, decay)

    def prepare(lattice: fst.Fst) -> Prepared:
        output = fst.compose(lattice, counter).project("output").rmepsilon(delta=0)
        output = fst.determinize(output, delta=1e-6).arcsort("ilabel")
        return output, output

    return Peer(prepare, _weight)


def composed_counts(labels: list[int], n: int, decay: float) -> Peer:
    """A∘T∘T⁻¹∘B, one composition per pair, with A∘T and T⁻¹∘B built once per lattice."""
    counter = _counter(labels, n, decay)

    def prepare(lattice: fst.Fst) -> Prepared:
        output = fst.compose(lattice, counter).project("output").arcsort("ilabel")
        return output, output

    return Peer(prepare, _weight)


def edit_distance(labels: list[int]) -> Peer:
    """The edit transducer in two factors, of a size linear in the vocabulary, each applied once per lattice."""
    substitute, delete, insert = (max(labels) + k for k in (1, 2, 3))

    def factor(consumed: int, alone: int) -> fst.MutableFst:
        edits = [(label, output, 0.5) for label in labels for output in (substitute, consumed)]
        edits += [(0, alone, 0.5), *((label, label, 0.0) for label in labels)]
        return _machine("standard", [0], [(0, *edit, 0) for edit in edits]).arcsort("ilabel")

    left, right = factor(delete, insert), factor(insert, delete)

    def prepare(lattice: fst.Fst) -> Prepared:
        lattice = fst.arcmap(lattice, map_type="to_std")
        return fst.compose(lattice, left).arcsort("olabel"), fst.compose(lattice, right).invert().arcsort(
            "ilabel"
        )

    return Peer(prepare, _distance)
