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
from typing import NamedTuple

from rationalkernels.engines.pairwise.steps import BOTH, EQUAL, ONE, ZERO, Program, X, Y
from rationalkernels.support import vectors

TINY = 1e-250
"""A weight below this may underflow at its next move."""
PROFILE_VECTORS = 1 << 14
"""A strip has as many positions as fit in a profile of this size, and at least one."""


class Arithmetic(NamedTuple):
    """How the loop holds and combines the weights of paths. A move's own weight is always one plain vector."""

    definitions: str
    """The source that defines ⊕ as `plus`, ⊗ by a move's weight as `times`, and `get` and `put` for arrays."""
    nothing: str = "zero"
    unit: str = "one"
    vectors: int = 1
    """How many vectors hold a weight."""
    result: str = "float(ends[j, lane])"
    is_guarded: bool = False


COSTS = Arithmetic("plus, times, get, put = minimum, add, load, store")
"""The tropical semiring."""
WEIGHTS = Arithmetic("plus, times, get, put = add, multiply, load, store")
"""The probability semiring."""
GUARDED_WEIGHTS = WEIGHTS._replace(
    result=f"np.nan if ends[j, lane] < floor and least_at_end[j, lane] < {TINY} else ends[j, lane]",
    is_guarded=True,
)
"""The same, but a pair gives NaN if its value is below `floor` and some weight fell below `TINY`."""
WIDE_WEIGHTS = Arithmetic(
    definitions="""\
@inline
def plus(a, b):
    top = where_less(a[1], b[1], b[1], a[1])
    total = add(multiply(a[0], ratio_of_powers(a[1], top)), multiply(b[0], ratio_of_powers(b[1], top)))
    return mantissa_of(total), add(top, exponent_of(total))


@inline
def times(a, weight):
    product = multiply(a[0], weight)
    return mantissa_of(product), add(a[1], exponent_of(product))


@inline
def get(rows, row):
    return load(rows, 2 * row), load(rows, 2 * row + 1)


@inline
def put(rows, row, a):
    store(rows, 2 * row, a[0])
    store(rows, 2 * row + 1, a[1])""",
    nothing="(one, exponent_of(zero))",
    unit="(one, zero)",
    vectors=2,
    result="0 - np.log(ends[2 * j, lane]) - np.log(2.0) * ends[2 * j + 1, lane]",
)
"""The probability semiring, with an exponent of its own beside each mantissa. It has no limits, and gives costs."""

_TEMPLATE = """\
import numpy as np

from rationalkernels.support.jit import inline
from rationalkernels.support.vectors import (
    add, exponent_of, is_set, load, mantissa_of, minimum, multiply, ratio_of_powers, spread, store, where_equal,
    where_less,
)

{definitions}


def lanes(xs, ys, tables, floor, values, stop):
    number = tables.constants.dtype
    lanes = {bytes} // tables.constants.itemsize
    symbols = len(xs.symbols)
    rows = len(xs.first) - 1
    stride = {fixed} + {pairs} * symbols
    strip = min(max(1, {profile_vectors} // stride), ys.first[-1] - ys.first[-2] + 1)
    profile = np.zeros((strip * stride, lanes), number)
    across = np.empty(((xs.first[-1] + rows) * {slots} * {vectors}, lanes), number)
    ends = np.empty((strip * {vectors}, lanes), number)
    least_at_end = np.empty((strip, lanes), number)
    anywhere_by_row = np.empty((rows * {vectors}, lanes), number)
    least_by_row = np.empty((rows, lanes), number)
{constants}
    for batch in range(0, len(ys.first) - 1, lanes):
        count = min(lanes, len(ys.first) - 1 - batch)
        columns = ys.first[batch + count] - ys.first[batch + count - 1] + 1
        for at in range(len(across) // {vectors}):
            put(across, at, nothing)
        for row in range(rows):
            put(anywhere_by_row, row, nothing)
            store(least_by_row, row, one)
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
                anywhere = get(anywhere_by_row, row)
                least = load(least_by_row, row)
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
                    store(least_at_end, j, least)
                put(anywhere_by_row, row, anywhere)
                store(least_by_row, row, least)
                for lane in range(count):
                    j = ys.first[batch + lane + 1] - ys.first[batch + lane] - left
                    if 0 <= j < width:
                        values[row, batch + lane] = {result}
"""


def slots_of(program: Program) -> list[int]:
    """Return the states that have a vector in `across`, for each position of x."""
    start = set() if program.starts_anywhere else {0}
    return sorted(start | {step.target for step in program.steps if step.reads != X})


class _LoopWriter:
    """Writes the pieces of `_TEMPLATE` for one program.

    A position of the profile holds y's symbol, then the weights `by_y`, and then those `by_pair` for each symbol of x.
    """

    def __init__(self, program: Program, arithmetic: Arithmetic) -> None:
        self.program = program
        self.weights = program.weights
        self.arithmetic = arithmetic
        self.slots = slots_of(program)
        self.fixed = 1 + len(self.weights.by_y)
        self.downs = sorted({step.target for step in program.steps if step.reads == X})
        self.diagonals = sorted({step.target for step in program.steps if step.reads in (BOTH, EQUAL)})

    def _sum(self, terms: list[str]) -> str:
        """The expression for the ⊕-sum of the terms."""
        total = terms[0] if terms else "nothing"
        for term in terms[1:]:
            total = f"plus({total}, {term})"
        return total

    def _products(self, weighted: Iterable[tuple[int, str]]) -> list[str]:
        """The terms for states with their weights, with one ⊗-product for each distinct weight."""
        sources = defaultdict(list)
        # With the start last, sums that differ only in it share their beginning.
        for q, weight in sorted(weighted, key=lambda each: (each[0] == 0, each[0])):
            sources[weight].append(f"v{q}")
        sums = {weight: self._sum(terms) for weight, terms in sources.items()}
        return [total if weight == ONE else f"times({total}, {weight})" for weight, total in sums.items()]

    def _into(self, target: int, reads: str) -> list[str]:
        """The terms of the steps that read these sides and lead to `target`."""
        steps = (step for step in self.program.steps if step.reads == reads and step.target == target)
        return self._products((step.source, step.weight) for step in steps)

    def _if_equal(self, term: str) -> str:
        """The expression for a term that counts only where the two symbols are the same."""
        if self.arithmetic.vectors == 1:
            return f"where_equal(x_symbol, y_symbol, {term}, zero)"
        return f"times({term}, where_equal(x_symbol, y_symbol, one, zero))"

    def constants(self) -> list[str]:
        """Return the lines that name the constant weights."""
        names = [ZERO, ONE, *(f"c{k}" for k in range(len(self.weights.constants)))]
        lines = [f"{name} = spread(tables.constants, {k})" for k, name in enumerate(names)]
        lines += [f"nothing = {self.arithmetic.nothing}", f"unit = {self.arithmetic.unit}"]
        return [*lines, "v0 = unit"] if self.program.starts_anywhere else lines

    def start(self) -> list[str]:
        """Return the line that gives the start its weight in the first cell of a row."""
        if self.program.starts_anywhere:
            return []
        return [f"put(across, (xs.first[row] + row) * {len(self.slots)}, unit)"]

    def column(self) -> list[str]:
        """Return the lines that begin a position of y."""
        return [
            "y_symbol = load(profile, column)",
            *(f"y{k} = load(profile, column + {1 + k})" for k in range(len(self.weights.by_y))),
            *(f"down{q} = nothing" for q in self.downs),
            *(f"diagonal{q} = nothing" for q in self.diagonals),
        ]

    def _arrive_and_go_across(self) -> list[str]:
        """The lines of every cell, whether or not x has a symbol left."""
        lines = []
        for q in sorted({*self.slots, *self.downs}):
            terms = [f"get(across, at + {self.slots.index(q)})"] if q in self.slots else []
            if q in self.downs:
                terms.append(f"down{q}")
            lines.append(f"v{q} = {self._sum(terms)}")
            if self.arithmetic.is_guarded:
                lines.append(f"least = minimum(least, where_less(zero, v{q}, v{q}, one))")
        if ending := self._products(self.program.final_anywhere.items()):
            lines.append(f"anywhere = {self._sum([self._sum(ending), 'anywhere'])}")
        for slot, q in enumerate(self.slots):
            terms = [f"diagonal{q}"] if q in self.diagonals else []
            lines.append(f"put(across, at + {slot}, {self._sum(terms + self._into(q, Y))})")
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
                terms.append(self._if_equal(self._sum(if_equal)))
            lines.append(f"diagonal{q} = {self._sum(terms)}")
        return lines

    def last_cell(self) -> list[str]:
        """Return the lines for the end of x, which note the value of a y that ends here too."""
        total = self._sum(["anywhere", *self._products(self.program.final.items())])
        return [*self._arrive_and_go_across(), f"put(ends, j, {total})"]


def source_for(program: Program, arithmetic: Arithmetic) -> str:
    """Return the source of a function `lanes(xs, ys, tables, floor, values, stop)`, which fills `values`.

    Its arguments are described in `lanes`. The strings `ys` must be in order of length.
    """
    writer = _LoopWriter(program, arithmetic)

    def indented(lines: list[str], depth: int) -> str:
        return "\n".join("    " * depth + line for line in lines)

    return _TEMPLATE.format(
        bytes=vectors.BYTES,
        profile_vectors=PROFILE_VECTORS,
        definitions=arithmetic.definitions,
        vectors=arithmetic.vectors,
        result=arithmetic.result,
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
