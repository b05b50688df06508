"""Generates the source of the pairwise engine's loop for strings, specialized to the shape of one transducer.

`source_for` is the entry point. The loop takes O(|T| |x| |y|) per pair.

It compares one string x with a batch of strings y at once, one in each lane of a SIMD vector. With V[i, j, q] the
weight of reaching position i of x, j of y and state q, a cell reads what three neighbours have sent it, and sends on:

    V[i, j, q]     = across[i, q] ⊕ down[q]
    down[q′]       = ⨁ V[i, j, q] ⊗ weight(x:ε)
    across[i, q′]  = diagonal[q′] ⊕ ⨁ V[i, j, q] ⊗ weight(ε:y)
    diagonal[q′]   = ⨁ V[i, j, q] ⊗ weight(x:y)

Written out move by move, all but `across` stays in registers. The weights that depend on y are laid out once for all
the x, as a *profile* with a vector for each position j and each symbol of x: Rognes (2011), Faster Smith-Waterman
Database Searches with Inter-Sequence SIMD Parallelisation. A long batch is taken in strips, to keep the profile small.

The source holds only our own identifiers and state numbers, never a user's text. The weights are arguments, so one
compilation serves the same grammar with other weights too. Their type decides the number of lanes.
"""

from collections import defaultdict
from collections.abc import Iterable

from rationalkernels.engines.pairwise.steps import BOTH, EQUAL, ONE, ZERO, Program, X, Y
from rationalkernels.support import vectors

TINY = 1e-250
"""A weight below this may underflow at its next move."""
PROFILE_VECTORS = 1 << 14
"""A strip has as many positions as fit in a profile of this size, and at least one."""

_TEMPLATE = """\
import numpy as np

from rationalkernels.support.vectors import (
    add, is_set, load, minimum, multiply, spread, store, where_equal, where_less
)


def lanes(xs, ys, tables, floor, values, stop):
    number = tables.constants.dtype
    lanes = {bytes} // tables.constants.itemsize
    symbols = len(xs.symbols)
    rows = len(xs.first) - 1
    stride = {fixed} + {pairs} * symbols
    strip = min(max(1, {profile_vectors} // stride), ys.first[-1] - ys.first[-2] + 1)
    profile = np.zeros((strip * stride, lanes), number)
    ends = np.empty((2 * strip, lanes), number)
    across = np.empty(((xs.first[-1] + rows) * {slots}, lanes), number)
    running = np.empty((2 * rows, lanes), number)
{constants}
    for batch in range(0, len(ys.first) - 1, lanes):
        count = min(lanes, len(ys.first) - 1 - batch)
        columns = ys.first[batch + count] - ys.first[batch + count - 1] + 1
        for at in range(len(across)):
            store(across, at, zero)
        for row in range(rows):
            store(running, 2 * row, zero)
            store(running, 2 * row + 1, one)
{start}
        for left in range(0, columns, strip):
            width = min(strip, columns - left)
            for j in range(width):
                for lane in range(count):
                    place = ys.first[batch + lane] + left + j
                    if place < ys.first[batch + lane + 1]:
                        y = ys.symbol[place]
                        at = j * stride
                        profile[at, lane] = ys.symbols[y]
                        for k in range({by_y}):
                            profile[at + 1 + k, lane] = tables.by_y[k, y]
                        for k in range({pairs} * symbols):
                            profile[np.uint64(at + {fixed} + k), lane] = tables.by_pair[y, k]
            for row in range(rows):
                anywhere = load(running, 2 * row)
                least = load(running, 2 * row + 1)
                for j in range(width):
                    if is_set(stop):
                        return
                    column = j * stride
                    at = (xs.first[row] + row) * {slots}
{column}
                    for i in range(np.uint64(xs.first[row]), np.uint64(xs.first[row + 1])):
                        x = xs.symbol[i]
{cell}
                        at += {slots}
{last_cell}
                    store(ends, 2 * j + 1, least)
                store(running, 2 * row, anywhere)
                store(running, 2 * row + 1, least)
                for lane in range(count):
                    j = ys.first[batch + lane + 1] - ys.first[batch + lane] - left
                    if 0 <= j < width:
                        total = float(ends[2 * j, lane])
                        is_doubtful = total < floor and ends[2 * j + 1, lane] < {tiny}
                        values[row, batch + lane] = np.nan if is_doubtful else total
"""


def slots_of(program: Program) -> list[int]:
    """Return the states that have a vector in `across`, for each position of x."""
    start = set() if program.starts_anywhere else {0}
    return sorted(start | {step.target for step in program.steps if step.reads != X})


class _LoopWriter:
    """Writes the pieces of `_TEMPLATE` for one program. Every weight and every `v`, `down` and `diagonal` is a vector.

    A position of the profile holds y's symbol, then the weights `by_y`, and then those `by_pair` for each symbol of x.
    """

    def __init__(self, program: Program, tropical: bool, guarded: bool) -> None:
        self.program = program
        self.weights = program.weights
        self.guarded = guarded
        self.plus, self.times = ("minimum", "add") if tropical else ("add", "multiply")
        self.slots = slots_of(program)
        self.fixed = 1 + len(self.weights.by_y)
        self.downs = sorted({step.target for step in program.steps if step.reads == X})
        self.diagonals = sorted({step.target for step in program.steps if step.reads in (BOTH, EQUAL)})

    def _sum(self, terms: list[str]) -> str:
        """The expression for the ⊕-sum of the terms."""
        total = terms[0] if terms else ZERO
        for term in terms[1:]:
            total = f"{self.plus}({total}, {term})"
        return total

    def _products(self, weighted: Iterable[tuple[int, str]]) -> list[str]:
        """The terms for states with their weights, with one ⊗-product for each distinct weight."""
        sources = defaultdict(list)
        # With the start last, sums that differ only in it share their beginning.
        for q, weight in sorted(weighted, key=lambda each: (each[0] == 0, each[0])):
            sources[weight].append(f"v{q}")
        sums = {weight: self._sum(terms) for weight, terms in sources.items()}
        return [
            total if weight == ONE else f"{self.times}({total}, {weight})" for weight, total in sums.items()
        ]

    def _into(self, target: int, reads: str) -> list[str]:
        """The terms of the steps that read these sides and lead to `target`."""
        steps = (step for step in self.program.steps if step.reads == reads and step.target == target)
        return self._products((step.source, step.weight) for step in steps)

    def constants(self) -> list[str]:
        """Return the lines that name the constant weights."""
        names = [ZERO, ONE, *(f"c{k}" for k in range(len(self.weights.constants)))]
        lines = [f"{name} = spread(tables.constants, {k})" for k, name in enumerate(names)]
        return [*lines, "v0 = one"] if self.program.starts_anywhere else lines

    def start(self) -> list[str]:
        """Return the line that gives the start its weight in the first cell of a row."""
        if self.program.starts_anywhere:
            return []
        return [f"store(across, (xs.first[row] + row) * {len(self.slots)}, one)"]

    def column(self) -> list[str]:
        """Return the lines that begin a position of y."""
        return [
            "y_symbol = load(profile, column)",
            *(f"y{k} = load(profile, column + {1 + k})" for k in range(len(self.weights.by_y))),
            *(f"down{q} = zero" for q in self.downs),
            *(f"diagonal{q} = zero" for q in self.diagonals),
        ]

    def _arrive_and_go_across(self) -> list[str]:
        """The lines of every cell, whether or not x has a symbol left."""
        lines = []
        for q in sorted({*self.slots, *self.downs}):
            terms = [f"load(across, at + {self.slots.index(q)})"] if q in self.slots else []
            if q in self.downs:
                terms.append(f"down{q}")
            lines.append(f"v{q} = {self._sum(terms)}")
            if self.guarded:
                lines.append(f"least = minimum(least, where_less(zero, v{q}, v{q}, one))")
        if ending := self._products(self.program.final_anywhere.items()):
            lines.append(f"anywhere = {self._sum([self._sum(ending), 'anywhere'])}")
        for slot, q in enumerate(self.slots):
            terms = [f"diagonal{q}"] if q in self.diagonals else []
            lines.append(f"store(across, at + {slot}, {self._sum(terms + self._into(q, Y))})")
        return lines

    def cell(self) -> list[str]:
        """Return the lines of the innermost loop."""
        weights = self.weights
        pairs = len(weights.by_pair)
        lines = [
            "x_symbol = spread(xs.symbols, x)",
            *(f"x{k} = spread(tables.by_x, {k} * symbols + x)" for k in range(len(weights.by_x))),
            *(f"pair{k} = load(profile, column + {self.fixed + k} + x * {pairs})" for k in range(pairs)),
            *(
                f"either{k} = where_equal(x_symbol, y_symbol, {same}, {different})"
                for k, (same, different) in enumerate(weights.choices)
            ),
            *self._arrive_and_go_across(),
            *(f"down{q} = {self._sum(self._into(q, X))}" for q in self.downs),
        ]
        for q in self.diagonals:
            terms = self._into(q, BOTH)
            if if_equal := self._into(q, EQUAL):
                terms.append(f"where_equal(x_symbol, y_symbol, {self._sum(if_equal)}, zero)")
            lines.append(f"diagonal{q} = {self._sum(terms)}")
        return lines

    def last_cell(self) -> list[str]:
        """Return the lines for the end of x, which note the value of a y that ends here too."""
        total = self._sum(["anywhere", *self._products(self.program.final.items())])
        return [*self._arrive_and_go_across(), f"store(ends, 2 * j, {total})"]


def source_for(program: Program, tropical: bool, guarded: bool) -> str:
    """Return the source of a function `lanes(xs, ys, tables, floor, values, stop)`, which fills `values`.

    Its arguments are described in `lanes`. The strings `ys` must be in order of length.

    Parameters
    ----------
    program : Program
        The transducer.
    tropical : bool
        Whether the tables will hold costs and ⊕ is the minimum, rather than weights and the sum.
    guarded : bool
        Whether to give NaN for a pair whose value is below `floor` and in which a weight fell below `TINY`.
    """
    writer = _LoopWriter(program, tropical, guarded)

    def indented(lines: list[str], depth: int) -> str:
        return "\n".join("    " * depth + line for line in lines)

    return _TEMPLATE.format(
        bytes=vectors.BYTES,
        profile_vectors=PROFILE_VECTORS,
        tiny=TINY if guarded else "-np.inf",
        slots=len(writer.slots),
        fixed=writer.fixed,
        by_y=len(program.weights.by_y),
        pairs=len(program.weights.by_pair),
        constants=indented(writer.constants(), 1),
        start=indented(writer.start(), 3),
        column=indented(writer.column(), 5),
        cell=indented(writer.cell(), 6),
        last_cell=indented(writer.last_cell(), 5),
    )
