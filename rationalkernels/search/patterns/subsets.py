"""`matcher`: the deterministic automata of a pattern, by the subset construction.

Deterministic, each path of an item has just one path in the composition. So the weights of those that hold a match
add up to a probability, where a counter would give the expected number of matches.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rationalkernels.support.errors import LimitError

FREE, BEGIN, END = "free", "begin", "end"
"""The tests of arcs that read nothing: always, at the item's beginning, and at its end."""
EDGE, UNNAMED, FIRST_NAMED = 0, 1, 2
"""The columns of a table: the item's end, any symbol that the pattern does not name, and the first that it does."""
MAX_STATES = 50_000
_STATES_BEFORE_PRUNING = 300


class SymbolSet(NamedTuple):
    """The test of an arc that reads a symbol."""

    names: frozenset[str]
    is_negated: bool = False

    def has(self, name: str | None) -> bool:
        """None is any symbol that the pattern does not name."""
        return (name in self.names) != self.is_negated


class Acceptor:
    """An automaton with ε-arcs, from state 0 to `final`. With `is_of_words`, its matches have spaces around them."""

    def __init__(
        self, text: str, arcs: list[tuple[int, SymbolSet | str, int]], final: int, is_of_words: bool = False
    ) -> None:
        self.text = text
        self.arcs = arcs
        self.final = final
        self.is_of_words = is_of_words
        self.leaving: dict[int, list[tuple[SymbolSet | str, int]]] = defaultdict(list)
        for source, test, target in arcs:
            self.leaving[source].append((test, target))

    @cached_property
    def names(self) -> list[str]:
        """The symbols that it names."""
        return sorted(
            {name for _, test, _ in self.arcs if isinstance(test, SymbolSet) for name in test.names}
        )

    def reached(self, start: int, passes: Callable[[SymbolSet | str], bool]) -> set[int]:
        """The states that can be reached by arcs whose tests pass."""
        found = {start}
        stack = [start]
        while stack:
            for test, target in self.leaving[stack.pop()]:
                if target not in found and passes(test):
                    found.add(target)
                    stack.append(target)
        return found

    def needs(self, name: str) -> bool:
        """Whether every match has this symbol."""
        alone = SymbolSet(frozenset([name]))
        return self.final not in self.reached(0, lambda test: test != alone)

    def reversed(self) -> "Acceptor":
        """The acceptor of the matches read backwards."""
        states = {0: self.final, self.final: 0}
        tests: dict[SymbolSet | str, str] = {BEGIN: END, END: BEGIN}
        arcs = [(states.get(b, b), tests.get(test, test), states.get(a, a)) for a, test, b in self.arcs]
        return Acceptor(self.text, arcs, self.final)


class Dfa(NamedTuple):
    """A deterministic automaton. It starts in state 0 at the item's edge, and in state 1 within it."""

    step: np.ndarray  # the next state, by state and column
    is_match: np.ndarray
    is_dead: np.ndarray


class Matcher(NamedTuple):
    """What `places` needs of a pattern."""

    forward: Dfa
    """Reads an item, and is in a matching state wherever a match ends."""
    backward: Dfa
    """Reads back from the end of a match, and is in a matching state wherever one begins."""


def matcher(acceptor: Acceptor) -> Matcher:
    """Raises `LimitError` if it would be too large."""
    return Matcher(_table(acceptor, floats=True), _table(acceptor.reversed(), floats=False))


def _table(acceptor: Acceptor, floats: bool) -> Dfa:
    subsets = _SubsetConstruction(acceptor, floats)
    table = subsets.table(_STATES_BEFORE_PRUNING) or subsets.pruning().table(MAX_STATES)
    if table is None:
        raise LimitError(
            f"the pattern {acceptor.text!r} needs more than {MAX_STATES:,} states to be deterministic. "
            "Give its gaps no least length, as in _{,20}, or make them shorter."
        )
    return table


class _SubsetConstruction:
    """Sets of the acceptor's states, of which only those count that read, end or wait for the item's end.

    With `floats`, a match may begin anywhere.
    """

    def __init__(self, acceptor: Acceptor, floats: bool) -> None:
        self.acceptor = acceptor
        self.floats = floats
        waiting = {source for source, test, _ in acceptor.arcs if test not in (FREE, BEGIN)}
        self.states = waiting | {acceptor.final}
        self.moves = {state: self._moves(state) for state in self.states}
        self.covered: dict[int, frozenset[int]] = {}

    def _closure(self, state: int, *tests: str) -> frozenset[int]:
        return frozenset(self.acceptor.reached(state, (FREE, *tests).__contains__) & self.states)

    def _moves(self, state: int) -> list[frozenset[int]]:
        """Where the state leads, for each column."""
        leaving = self.acceptor.leaving[state]
        at_end = _union(self._closure(target, END) for test, target in leaving if test == END)
        reading = [(test, self._closure(target)) for test, target in leaving if isinstance(test, SymbolSet)]
        names = [None, *self.acceptor.names]
        return [at_end, *(_union(after for test, after in reading if test.has(name)) for name in names)]

    def pruning(self) -> "_SubsetConstruction":
        """Leave out of a set each state that another of them simulates, since it can add no match.

        In `a _{,20} b` only the latest `a` then counts, and 2²⁰ sets become 22. q simulates p unless p is final
        and q is not, or p has a move that no move of q on that column simulates.
        """
        from scipy import sparse

        states = sorted(self.states)
        index = {state: number for number, state in enumerate(states)}
        moves = []
        for column in range(FIRST_NAMED + len(self.acceptor.names)):
            pairs = [(index[state], index[after]) for state in states for after in self.moves[state][column]]
            ends = np.array(pairs, int).reshape(-1, 2).T
            moves.append(sparse.csr_array((np.ones(len(pairs), bool), tuple(ends)), (len(states),) * 2))
        is_final = np.equal(states, self.acceptor.final)
        simulates = is_final[:, None] >= is_final  # by q and p
        before = 0
        while before != (before := simulates.sum()):
            for move in moves:
                simulates &= ~(move @ ~(move @ simulates).T).T
        covers = simulates & (~simulates.T | np.tri(len(states), k=-1, dtype=bool))
        self.covered = {
            state: frozenset(np.compress(covers[index[state]], states).tolist()) for state in states
        }
        return self

    def table(self, limit: int) -> Dfa | None:
        """None if it would have more states than the limit."""
        inside = self._closure(0)
        restart = inside if self.floats else frozenset()
        sets = [self._closure(0, BEGIN), inside]
        numbers = {inside: 1}
        rows = []
        for current in sets:
            row = []
            for column in range(FIRST_NAMED + len(self.acceptor.names)):
                after = restart.union(*(self.moves[state][column] for state in current))
                if self.covered:
                    after = after.difference(*(self.covered[state] for state in after))
                if after not in numbers:
                    numbers[after] = len(sets)
                    sets.append(after)
                row.append(numbers[after])
            rows.append(row)
            if len(sets) > limit:
                return None
        is_match = np.array([self.acceptor.final in each for each in sets])
        return Dfa(np.array(rows, np.int32), is_match, np.array([not each for each in sets]))


def _union(sets: Iterable[frozenset[int]]) -> frozenset[int]:
    return frozenset().union(*sets)
