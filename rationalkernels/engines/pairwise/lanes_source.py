"""Generates the source of the pairwise engine's loop for strings, specialized to the shape of one transducer.

`source_for` is the entry point, and `narrowest_type` chooses its number type. The loop takes O(|T| |x| |y|) per pair.

It compares one string x with LANES strings y at once, in SIMD lanes. With V[i, j, q] the weight of reaching position
i of x, j of y and state q, a cell reads what three neighbours have sent it, and sends on:

    V[i, j, q]        = down[j, q] ⊕ right[q]
    right[q′]         = ⨁ V[i, j, q] ⊗ weight(ε:y)
    down[j, q′]       = diagonal[q′] ⊕ ⨁ V[i, j, q] ⊗ weight(x:ε)
    diagonal[q′]      = ⨁ V[i, j, q] ⊗ weight(x:y)

Written out move by move, all of that stays in registers, which makes it several times faster than a loop over
the moves. The source holds only our own identifiers and state numbers, never a user's text. The weights are
arguments, so one compilation serves the same grammar with other weights too.
"""

from collections import defaultdict
from typing import Any, TypeVar

import numpy as np

from rationalkernels.engines.pairwise.moves import Moves, all_weights, constant

Weight = TypeVar("Weight")
LANES = 32
INT16_INFINITY = 2**14 - 1
"""Stands for an infinite cost in 16 bits. Twice this does not overflow."""
TINY = 1e-250
"""A weight below this may underflow at its next move."""

_TEMPLATE = """\
import numpy as np


def lanes(strings, xs, ys, moves, floor, values):
    number = {number}
    zero = number({zero})
    one = number({one})
    for batch in range(0, len(ys), {LANES}):
        count = min({LANES}, len(ys) - batch)
        cells = (strings.length[ys[batch + count - 1]] + {unroll}) // {unroll} * {unroll}
        work = np.empty(cells * {stride}, number)
        carry = np.empty({carried}, number)
        kinds = np.zeros(cells * {LANES}, np.uint32)
        for k in range(len(work)):
            work[k] = one
        for lane in range(count):
            y = ys[batch + lane]
            for j in range(strings.length[y]):
                label = strings.label[strings.first[y] + j]
                kind = moves.kind[label]
                kinds[j * {LANES} + lane] = kind
                at = j * {stride} + lane
                work[at] = label
{y_tables}
{constants}
        for row in range(len(xs)):
            x = xs[row]
            for j in range(cells):
                for k in range({downs}):
                    work[np.uint64(j * {stride} + {first_down} + k)] = zero
            for lane in range({LANES}):
                work[{first_down} + lane] = one
                carry[lane] = one
            for i in range(strings.length[x]):
                label = strings.label[strings.first[x] + i]
                kind = moves.kind[label]
                symbol = number(label)
{x_weights}
                for k in range({LANES}, {carried}):
                    carry[k] = zero
                for j in range(0, cells, {unroll}):
                    cell = work[j * {stride} :]
                    for lane in range({LANES}):
{inner}
            for k in range({LANES}, {carried}):
                carry[k] = zero
            for j in range(cells):
                cell = work[j * {stride} :]
                for lane in range({LANES}):
{last}
            for lane in range(count):
                total = work[strings.length[ys[batch + lane]] * {stride} + {first_down} + lane]
                values[row, batch + lane] = {result}
"""


def _by_target(ends: Any, weights: list[Weight]) -> dict[int, list[tuple[int, Weight]]]:
    """Map each target state to its moves' (source, weight). `ends[0]` are the sources and `ends[1]` the targets."""
    grouped = defaultdict(list)
    for source, target, weight in zip(ends[0].tolist(), ends[1].tolist(), weights, strict=True):
        grouped[target].append((source, weight))
    return grouped


class _LoopWriter:
    """Writes the pieces of `_TEMPLATE` for one transducer. A weight is represented by the expression that reads it.

    A cell of `work` has a slot of LANES numbers for y's label, for each weight that depends on it, and for each
    `down`. `carry` has a slot for the least weight seen, and for each `right` and `diagonal`. In the lines written
    here, AT stands for the offset of an unrolled cell, and STRIDE for the size of a cell.
    """

    def __init__(self, moves: Moves, tropical: bool, guarded: bool) -> None:
        self.tropical = tropical
        self.guarded = guarded
        self.one = 0.0 if tropical else 1.0
        self.slots = 1
        self.constants: list[str] = []
        self._names = {self.one: "one"}
        self.y_tables: list[str] = []
        self.x_weights: list[str] = []
        x_names = [self._x_weight(f"x{e}", f"x.weight[{e}, kind]", w) for e, w in enumerate(moves.x.weight)]
        self.x_moves = _by_target(moves.x, x_names)
        self.y_moves = _by_target(moves.y, [self._y_weight(e, w) for e, w in enumerate(moves.y.weight)])
        self.both = self._both(moves)
        ends = np.flatnonzero(moves.final != (np.inf if tropical else 0)).tolist()
        self.final = [(q, self._constant(f"final{q}", f"final[{q}]", moves.final[q])) for q in ends]
        self.first_down = self.slots
        self.down = {q: self.slots + k for k, q in enumerate(sorted({0, *self.x_moves, *self.both}))}
        self.stride = (self.slots + len(self.down)) * LANES
        self.carried = [f"right{q}" for q in self.y_moves] + [f"diagonal{q}" for q in self.both]

    def _constant(self, name: str, place: str, value: float) -> str:
        """Name a constant weight. Equal weights share a name, so that it can be factored out of their terms."""
        if value not in self._names:
            self._names[value] = name
            self.constants.append(f"{name} = number(moves.{place})")
        return self._names[value]

    def _x_weight(self, name: str, place: str, weights: np.ndarray) -> str:
        """Name a weight that depends at most on x's symbol."""
        if (value := constant(weights)) is not None:
            return self._constant(name, place.replace("kind", "0"), value)
        self.x_weights.append(f"{name} = number(moves.{place})")
        return name

    def _slot(self) -> int:
        """Reserve a slot in each cell, and return its offset."""
        self.slots += 1
        return (self.slots - 1) * LANES

    def _y_weight(self, e: int, weights: np.ndarray) -> str:
        """The expression for a weight that depends at most on y's symbol."""
        if (value := constant(weights)) is not None:
            return self._constant(f"y{e}", f"y.weight[{e}, 0]", value)
        slot = self._slot()
        self.y_tables.append(f"work[at + {slot}] = moves.y.weight[{e}, kind]")
        return f"cell[lane + AT + {slot}]"

    def _both(self, moves: Moves) -> dict[int, list[tuple[int, tuple[str, str]]]]:
        """The moves on both sides, each with its weight for equal symbols and for different ones."""
        choices: dict[tuple[int, int], list[str]] = defaultdict(lambda: ["zero", "zero"])
        for e, (source, target, weights) in enumerate(zip(*moves.same, strict=True)):
            choices[source, target][0] = self._x_weight(f"same{e}", f"same.weight[{e}, kind]", weights)
        for e, (source, target, weights) in enumerate(zip(*moves.different, strict=True)):
            if (value := constant(weights)) is not None:
                place = f"different.weight[{e}, 0, {int(np.isnan(weights[0, 0]))}]"
                choices[source, target][1] = self._constant(f"different{e}", place, value)
                continue
            slot = self._slot()
            choices[source, target][1] = f"cell[lane + AT + {slot}]"
            self.x_weights += [
                f"table = moves.different.weight[{e}, kind]",
                "for j in range(cells):",
                f"    cell = work[j * STRIDE + {slot} :]",
                f"    there = kinds[j * {LANES} :]",
                f"    for lane in range({LANES}):",
                "        cell[lane] = table[there[lane]]",
            ]
        ends = np.array(list(choices), int).reshape(-1, 2).T
        return _by_target(ends, [(same, other) for same, other in choices.values()])

    def _sum(self, terms: list[str]) -> str:
        """The expression for the ⊕-sum of the terms."""
        total = terms[0] if terms else "zero"
        for term in terms[1:]:
            total = f"min({total}, {term})" if self.tropical else f"{total} + {term}"
        return total

    def _terms(self, moves: list[tuple[int, str]]) -> list[str]:
        """The ⊗-products for moves given as (source, weight), with one product for each distinct weight."""
        sources = defaultdict(list)
        for q, weight in moves:
            sources[weight].append(f"v{q}")
        form = "number({} + {})" if self.tropical else "({}) * {}"  # Numba would widen small integers.
        sums = {weight: self._sum(terms) for weight, terms in sources.items()}
        return [total if weight == "one" else form.format(total, weight) for weight, total in sums.items()]

    def _diagonal(self, target: int, moves: list[tuple[int, tuple[str, str]]]) -> list[str]:
        """The lines that compute `diagonal` for one target state.

        Moves that need equal symbols are selected all at once. The selection is between finished values, since
        arithmetic on one side of it would be a branch, which cannot run in SIMD lanes.
        """
        terms = self._terms(
            [(q, f"({same} if equal else {other})") for q, (same, other) in moves if other != "zero"]
        )
        only_equal = self._terms([(q, same) for q, (same, other) in moves if other == "zero"])
        if not only_equal:
            return [f"diagonal{target} = {self._sum(terms)}"]
        times = "+" if self.tropical else "*"
        chosen = f"matched {times} (one if equal else zero)"
        return [f"matched = {self._sum(only_equal)}", f"diagonal{target} = {self._sum([*terms, chosen])}"]

    def _cell(self, offset: int, last: bool) -> list[str]:
        """The lines for cell `offset` of the unrolled loop. In the `last` row they apply the final weights."""
        lines = []
        for q in sorted({*self.down, *self.y_moves}):
            terms = [f"cell[lane + AT + {self.down[q] * LANES}]"] if q in self.down else []
            if q in self.y_moves:
                terms.append(f"right{q}")
            lines.append(f"v{q} = {self._sum(terms)}")
            if self.guarded:
                lines.append(f"least = min(least, v{q} if v{q} > zero else one)")
        lines += [f"right{q} = {self._sum(self._terms(moves))}" for q, moves in self.y_moves.items()]
        if last:
            lines.append(f"cell[lane + {self.first_down * LANES}] = {self._sum(self._terms(self.final))}")
        else:
            for q, slot in self.down.items():
                terms = [f"diagonal{q}"] if q in self.both else []
                terms += self._terms(self.x_moves.get(q, []))
                lines.append(f"cell[lane + AT + {slot * LANES}] = {self._sum(terms)}")
            lines.append("equal = cell[lane + AT] == symbol")
            lines += [line for q, moves in self.both.items() for line in self._diagonal(q, moves)]
        return [line.replace("AT", str(offset * self.stride)) for line in lines]

    def body(self, cells: int, last: bool, states: int) -> list[str]:
        """Return the lines of the innermost loop: load the carried values, compute `cells` cells, and store them."""
        slots = {name: f"carry[lane + {k * LANES}]" for k, name in enumerate(["least", *self.carried])}
        slots = {name: slot for name, slot in slots.items() if self.guarded or name != "least"}
        unreached = [f"v{q} = zero" for q in range(states) if q not in self.down and q not in self.y_moves]
        return [
            *unreached,
            *(f"{name} = {slot}" for name, slot in slots.items()),
            *(line for offset in range(cells) for line in self._cell(offset, last)),
            *(f"{slot} = {name}" for name, slot in slots.items()),
        ]


def narrowest_type(moves: Moves, steps: int) -> str:
    """Return the name of the smallest NumPy type in which up to `steps` tropical moves add up exactly."""
    costs = all_weights(moves)
    largest_label = len(moves.kind)
    most = np.abs(costs).max(initial=0) * steps
    # Integers have no infinity: INT16_INFINITY can stand for it only if every move has a finite cost.
    are_paired = np.array_equal(moves.same[:2], moves.different[:2])
    all_finite = are_paired and not any(np.isinf(table.weight).any() for table in moves.tables)
    if all_finite and (costs == np.abs(costs.round())).all() and max(most, largest_label) < INT16_INFINITY:
        return "int16"
    eighths = 8 * costs
    if (eighths == eighths.round()).all() and max(8 * most, largest_label) < 2**24:
        return "float32"
    return "float64"


def source_for(moves: Moves, tropical: bool, number: str, guarded: bool) -> str:
    """Return the source of a function `lanes(strings, xs, ys, moves, floor, values)`, which fills `values`.

    Parameters
    ----------
    moves : Moves
        The transducer, with costs if `tropical` and otherwise with weights.
    tropical : bool
        Whether ⊕ is the minimum rather than the sum.
    number : str
        The NumPy type to compute in.
    guarded : bool
        Whether to give NaN for a pair whose value is below `floor` and in which a weight fell below `TINY`.
    """
    writer = _LoopWriter(moves, tropical, guarded)
    states = len(moves.final)
    unroll = 4 if states <= 4 else 2
    zero = "np.inf" if tropical else "0"
    result = f"np.nan if carry[lane] < {TINY} and total < floor else total" if guarded else "total"
    if number == "int16":
        zero = str(INT16_INFINITY)
        result = "np.inf if total >= zero else total"

    def indented(lines: list[str], depth: int) -> str:
        return "\n".join("    " * depth + line.replace("STRIDE", str(writer.stride)) for line in lines)

    return _TEMPLATE.format(
        LANES=LANES,
        number=f"np.{number}",
        zero=zero,
        one=writer.one,
        result=result,
        unroll=unroll,
        stride=writer.stride,
        first_down=writer.first_down * LANES,
        downs=len(writer.down) * LANES,
        carried=(1 + len(writer.carried)) * LANES,
        y_tables=indented(writer.y_tables, 4),
        constants=indented(writer.constants, 2),
        x_weights=indented(writer.x_weights, 4),
        inner=indented(writer.body(unroll, False, states), 6),
        last=indented(writer.body(1, True, states), 5),
    )
