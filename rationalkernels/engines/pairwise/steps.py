"""A transducer's moves as a small symbolic program, from which `lanes_source` writes a loop.

`program_of` is the entry point. It gives equal weights one name, so that they can be factored out of their terms, and
takes away the *flanks*: the states that only skip any prefixes of both strings, or any suffixes. A local alignment
and every counter that matches anywhere have them. Without them a match can start, or end, in every cell.
"""

from typing import NamedTuple

import numpy as np

from rationalkernels.engines.pairwise.moves import Moves, constant

X, Y, BOTH, EQUAL = "x", "y", "both", "equal"
ONE, ZERO = "one", "zero"
_FEW_LABELS = 64
"""With no more labels than this, looking a pair's weight up is faster than comparing its symbols."""


class Step(NamedTuple):
    """A move. `reads` is X, Y, BOTH, or EQUAL for both if their symbols are the same. `weight` is a name."""

    reads: str
    source: int
    target: int
    weight: str


class Pair(NamedTuple):
    """A weight that depends on both symbols: the indices of its moves in `same` (or −1) and in `different`."""

    same: int
    different: int


class Weights:
    """The distinct weights of a transducer, by name. All are costs.

    Attributes
    ----------
    constants : list of float
        `c0`, `c1` and so on.
    by_x, by_y : list of ndarray
        `x0` and `y0` and so on, with a cost for each kind of symbol.
    choices : list of (str, str)
        `either0` and so on, with the names of the weights for equal symbols and for different ones.
    by_pair : list of Pair
        `pair0` and so on, which are looked up in a table.
    """

    def __init__(self) -> None:
        self.constants: list[float] = []
        self.by_x: list[np.ndarray] = []
        self.by_y: list[np.ndarray] = []
        self.choices: list[tuple[str, str]] = []
        self.by_pair: list[Pair] = []
        self._names: dict[tuple[str, object], str] = {("c", 0.0): ONE, ("c", np.inf): ZERO}

    def _name(self, prefix: str, key: object, known: list, weight: object) -> str:
        if (prefix, key) not in self._names:
            self._names[prefix, key] = f"{prefix}{len(known)}"
            known.append(weight)
        return self._names[prefix, key]

    def of_side(self, side: str, costs: np.ndarray) -> str:
        """Name a weight that depends at most on the symbol of one side, X or Y."""
        if (cost := constant(costs)) is not None:
            return self._name("c", cost, self.constants, cost)
        return self._name(side, costs.tobytes(), self.by_x if side == X else self.by_y, costs)

    def of_pair(self, moves: Moves, pair: Pair) -> str:
        """Name a weight that depends on both symbols."""
        same = moves.same.weight[pair.same] if pair.same >= 0 else np.full(moves.kinds, np.inf)
        usual = moves.different.weight[pair.different]
        first = moves.exceptions.first[pair.different * moves.kinds :][: moves.kinds + 1]
        if first[0] == first[-1] and len(moves.kind) > _FEW_LABELS:
            choice = self.of_side(X, same), self.of_side(X, usual)
            return self._name("either", choice, self.choices, choice)
        listed = slice(first[0], first[-1])
        parts = same, usual, first - first[0], moves.exceptions.kind[listed], moves.exceptions.weight[listed]
        return self._name("pair", tuple(part.tobytes() for part in parts), self.by_pair, pair)


class Program(NamedTuple):
    """A transducer whose start is state 0."""

    steps: list[Step]
    weights: Weights
    final: dict[int, str]
    """The weight of ending in a state, after both strings."""
    final_anywhere: dict[int, str]
    """The weight of ending in a state, after any prefixes of the strings."""
    starts_anywhere: bool
    """Whether state 0 has the weight one after any prefixes. No step then leads to it."""


def program_of(moves: Moves) -> Program:
    """Return the program of a transducer whose weights are costs."""
    weights = Weights()
    steps = []
    for side, table in ((X, moves.x), (Y, moves.y)):
        for source, target, costs in zip(
            table.source.tolist(), table.target.tolist(), table.weight, strict=True
        ):
            steps.append(Step(side, source, target, weights.of_side(side, costs)))
    same, different = (
        {ends: e for e, ends in enumerate(zip(table.source.tolist(), table.target.tolist(), strict=True))}
        for table in (moves.same, moves.different)
    )
    for ends, e in different.items():
        steps.append(Step(BOTH, *ends, weights.of_pair(moves, Pair(same.pop(ends, -1), e))))
    steps += [Step(EQUAL, *ends, weights.of_side(X, moves.same.weight[e])) for ends, e in same.items()]
    final = {
        q: weights.of_side(X, moves.final[q : q + 1]) for q in np.flatnonzero(moves.final < np.inf).tolist()
    }
    program = Program(steps, weights, final, final_anywhere={}, starts_anywhere=False)
    for first, second in ((X, Y), (Y, X)):
        program = _without_suffixes(_without_prefixes(program, first, second), first, second)
    return _trimmed(program)


def _skipping(first: str, second: str, one: int, other: int) -> set[Step]:
    """The steps that skip any symbols of side `first` in state `one`, and then of side `second` in state `other`."""
    return {Step(first, one, one, ONE), Step(second, one, other, ONE), Step(second, other, other, ONE)}


def _without_prefixes(program: Program, first: str, second: str) -> Program:
    """Merge the start and a second state if they skip any prefixes, in one way, and then go on alike."""
    steps = set(program.steps)
    for other in sorted({step.target for step in steps if step.source == 0} - {0}):
        skipping = _skipping(first, second, 0, other)
        if {step for step in steps if step.target in (0, other)} != skipping:
            continue
        rest = [step for step in program.steps if step not in skipping]
        onward = [{step._replace(source=0) for step in rest if step.source == q} for q in (0, other)]
        ends = [(program.final.get(q), program.final_anywhere.get(q)) for q in (0, other)]
        if onward[0] == onward[1] and ends[0] == ends[1]:
            return program._replace(steps=rest, starts_anywhere=True)
    return program


def _without_suffixes(program: Program, first: str, second: str) -> Program:
    """Let a state end anywhere if it can skip any suffixes, in one way, through two states that do nothing else."""
    for step in program.steps:
        one, other = step.source, step.target
        steps = set(program.steps)
        leaving = {each for each in steps if each.source in (one, other)}
        if one == other or leaving != _skipping(first, second, one, other):
            continue
        if any(program.final.get(q) != ONE or q in program.final_anywhere for q in (one, other)):
            continue
        final = dict(program.final)
        final_anywhere = dict(program.final_anywhere)
        for q, weight in program.final.items():
            exits = {Step(first, q, one, weight), Step(second, q, other, weight)}
            if exits <= steps:
                steps -= exits
                final_anywhere[q] = final.pop(q)
        kept = [each for each in program.steps if each in steps]
        program = program._replace(steps=kept, final=final, final_anywhere=final_anywhere)
    return program


def _trimmed(program: Program) -> Program:
    """Drop the states that cannot be reached."""
    reached = {0}
    while fresh := {step.target for step in program.steps if step.source in reached} - reached:
        reached |= fresh
    return program._replace(
        steps=[step for step in program.steps if step.source in reached],
        final={q: weight for q, weight in program.final.items() if q in reached},
        final_anywhere={q: weight for q, weight in program.final_anywhere.items() if q in reached},
    )
