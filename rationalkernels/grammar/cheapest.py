"""Each input's cheapest path through a rule: `best_only` for all inputs, and `best_for` for those of some items.

Both determinize the rule's input side. A *subset* holds the states that an input reaches, each with the merit of its
best path relative to the others. The result has a state for each subset and each of its states, and only the best
path's last arc enters that, so each input has one path. This is Viterbi's search, done once for all inputs that
share a subset. What it chooses depends on the input string alone.

All subsets of a large rule are too many, or infinitely many. `best_for` makes only those that the items reach.
Either takes a rule that is simplified in the tropical semiring.
"""

import math
from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.corpus import Corpus, place
from rationalkernels.automata.fst import FstArrays
from rationalkernels.automata.graphs import Graphs, offsets, view
from rationalkernels.grammar.simplify import select
from rationalkernels.support.errors import GrammarError, LimitError

DIGITS = 13
"""Subsets whose costs agree to this many decimals are the same."""
TOO_MANY_SUBSETS = (
    "the rule is too large, or its rewrites of an input compete over stretches of unbounded length. Resolve "
    "smaller rules one by one, and compose the results."
)
_TIED_DIGITS = 9
_MAX_COPIES = 8
"""A larger lead in copies is not tracked, which keeps the subsets finitely many."""
_MAX_LATTICE_STEPS = 1_500_000
"""Of one lattice, beyond those for the first subset at each of its states."""


class RuleArc(NamedTuple):
    """One arc of a rule."""

    source: int
    reads: int
    writes: int
    cost: float
    target: int


def arrays_of(arcs: list[RuleArc], final: list[float]) -> FstArrays:
    """The transducer with these arcs, which starts at state 0."""
    source, reads, writes, cost, target = np.array(arcs, float).reshape(-1, 5).T
    columns = [column.astype(int) for column in (source, reads, writes, target)]
    return FstArrays(0, columns[0], columns[1], columns[2], cost, columns[3], np.array(final, float))


class _Leaving(dict[int, dict[int, list[RuleArc]]]):
    """Each state's arcs by what they read. A state is listed when it is first reached, as most never are."""

    def __init__(self, rule: FstArrays) -> None:
        self._rule = rule
        self._order = np.argsort(rule.source, kind="stable")
        self._first = offsets(np.bincount(rule.source, minlength=len(rule.final)))

    def __missing__(self, state: int) -> dict[int, list[RuleArc]]:
        own = select(self._rule, self._order[self._first[state] : self._first[state + 1]])
        columns = own.source, own.ilabel, own.olabel, own.cost, own.target
        by_label: dict[int, list[RuleArc]] = {}
        for arc in map(RuleArc, *(column.tolist() for column in columns)):
            by_label.setdefault(arc.reads, []).append(arc)
        return self.setdefault(state, by_label)


_Merit = tuple[float, int]
"""A path's cost, and then the number of symbols that it leaves as they are, which breaks a tie."""


class _BestStep(NamedTuple):
    """The subset that a label leads to, and the last arc of the best path into each of its states."""

    target: int
    last: dict[int, RuleArc]


def _rank(merit: _Merit) -> _Merit:
    return round(merit[0], _TIED_DIGITS), merit[1]


class _Subsets:
    """The subsets of a rule that have been reached so far. The first is the start."""

    def __init__(self, rule: FstArrays) -> None:
        self.leaving = _Leaving(rule)
        self.steps: dict[tuple[int, int], _BestStep | None] = {}
        self.work = 0
        self._rule = rule
        self._numbers: dict[Hashable, int] = {}
        start: dict[int, _Merit] = {rule.start: (0.0, 0)}
        self._start = _BestStep(0, {})
        self._insert(start, self._start.last)
        self.subsets = [dict(sorted(start.items()))]

    def _follow(
        self, arc: RuleArc, before: _Merit, merits: dict[int, _Merit], last: dict[int, RuleArc]
    ) -> bool:
        """Whether the arc gives its target a better path. Of equal ones, the first stays."""
        self.work += 1
        new = before[0] + arc.cost, before[1] + (arc.reads == arc.writes)
        if arc.target in merits and _rank(merits[arc.target]) <= _rank(new):
            return False
        merits[arc.target] = new
        last[arc.target] = arc
        return True

    def _insert(self, merits: dict[int, _Merit], last: dict[int, RuleArc]) -> None:
        """Follow the arcs that read nothing, by Bellman-Ford."""
        changed = set(merits)
        rounds = 0
        while changed:
            arcs = [arc for state in sorted(changed) for arc in self.leaving[state].get(0, ())]
            changed = {arc.target for arc in arcs if self._follow(arc, merits[arc.source], merits, last)}
            rounds += 1
            if rounds > len(merits):
                raise GrammarError(
                    "the rule has a loop that reads nothing and has a negative cost, so no rewrite is the "
                    "cheapest. Give the loop a cost of 0 or more."
                )

    def step(self, source: int, label: int) -> _BestStep | None:
        """Read a label in a subset. The result is None if none of its states can."""
        if (source, label) not in self.steps:
            merits: dict[int, _Merit] = {}
            last: dict[int, RuleArc] = {}
            for state, merit in self.subsets[source].items():
                for arc in self.leaving[state].get(label, ()):
                    self._follow(arc, merit, merits, last)
            self._insert(merits, last)
            self.steps[source, label] = _BestStep(self._number(merits), last) if merits else None
        return self.steps[source, label]

    def _number(self, merits: dict[int, _Merit]) -> int:
        """Find or add the subset. It needs only the states that can read or end."""
        states = [q for q in sorted(merits) if any(self.leaving[q]) or self._rule.final[q] < math.inf]
        cost, copies = min((merits[state] for state in states), key=_rank)
        subset = {
            q: (merits[q][0] - cost, max(-_MAX_COPIES, min(merits[q][1] - copies, _MAX_COPIES)))
            for q in states
        }
        key = tuple((state, round(merit[0], DIGITS), merit[1]) for state, merit in subset.items())
        number = self._numbers.setdefault(key, len(self.subsets))
        if number == len(self.subsets):
            self.subsets.append(subset)
        return number

    def _best_ending(self, subset: dict[int, _Merit]) -> int:
        return min(subset, key=lambda q: _rank((subset[q][0] + self._rule.final[q], subset[q][1])))

    def transducer(self) -> FstArrays:
        """The best paths of the steps that have been taken, with their costs."""
        numbers: dict[Hashable, int] = defaultdict(lambda: len(numbers))
        numbers[0, self._rule.start] = 0
        arcs = []
        for name, step in [((0, 0), self._start), *self.steps.items()]:
            if step is not None:
                arcs += self._arcs_of(name, step, numbers)
        endings = {numbers[at, q]: q for at, q in enumerate(map(self._best_ending, self.subsets))}
        final = [self._rule.final[endings[n]] if n in endings else math.inf for n in range(len(numbers))]
        return arrays_of(arcs, final)

    def _arcs_of(self, name: tuple[int, int], step: _BestStep, numbers: dict[Hashable, int]) -> list[RuleArc]:
        """The best path into each state of a step's target: one arc that reads, and then a run of insertions.

        The states inside those runs belong to the step, since another step into the subset may have other runs.
        """
        arcs = []
        ends = [(state, numbers[step.target, state]) for state in self.subsets[step.target]]
        for state, target in ends:
            if (arc := step.last.get(state)) is None:
                continue
            if arc.reads or arc.source not in step.last:
                source = numbers[name[0], arc.source]
            else:
                if (name, arc.source) not in numbers:
                    ends.append((arc.source, numbers[name, arc.source]))
                source = numbers[name, arc.source]
            arcs.append(RuleArc(source, arc.reads, arc.writes, arc.cost, target))
        return arcs

    def walk(self, item: Graphs, labels: np.ndarray) -> bool:
        """Take the steps for all strings of one item, or return False if they are too many."""
        first, reads, targets = (each.tolist() for each in (item.first_arc, labels[item.label], item.target))
        reached: list[set[int]] = [set() for _ in item.final]
        pending = [(0, 0)] if reached else []
        allowance = _MAX_LATTICE_STEPS
        while pending and allowance > 0:
            state, subset = pending.pop()
            if subset in reached[state]:
                continue
            reached[state].add(subset)
            before = self.work
            for arc in range(first[state], first[state + 1]):
                if not reads[arc]:
                    pending.append((targets[arc], subset))
                elif step := self.step(subset, reads[arc]):
                    pending.append((targets[arc], step.target))
            if len(reached[state]) > 1:
                allowance -= self.work - before + first[state + 1] - first[state]
        return not pending


def best_only(rule: FstArrays, limit: int) -> FstArrays:
    """Keep one path for each input: the cheapest, and of equals the one that copies the fewest symbols.

    Raises LimitError once `limit` arcs of the rule have been followed.
    """
    subsets = _Subsets(rule)
    for source, subset in enumerate(subsets.subsets):
        for label in sorted({label for state in subset for label in subsets.leaving[state]} - {0}):
            subsets.step(source, label)
        if subsets.work > limit:
            raise LimitError(f"{TOO_MANY_SUBSETS} Or give the rule to k.through(rule, best=True).")
    return subsets.transducer()


def best_for(rule: FstArrays, items: Corpus, labels: np.ndarray) -> FstArrays:
    """Keep the path that `best_only` would for each string of the items, with no cost.

    `labels` has the rule's label for each of the items'.
    Raises LimitError if the strings of one lattice reach too many subsets, which a string never does.
    """
    # Whole numbers add up exactly, so no rounding can depend on which string first reached a subset.
    unit = 10.0**-_TIED_DIGITS
    subsets = _Subsets(rule._replace(cost=np.rint(rule.cost / unit), final=np.rint(rule.final / unit)))
    for item in range(len(items)):
        if not subsets.walk(view(items.graphs, item, item + 1), labels):
            cure = "Use --best-path (in Python, items.best_paths())."
            if not items.graphs.cyclic[item]:
                cure = "Keep fewer of its paths with --prune or --best-path (in Python, prune= or best_path=True)."
            raise LimitError(
                f"{place(items, item)} has too many strings whose rewrites compete in different ways to find the "
                f"cheapest rewrite of each. {cure}"
            )
    best = subsets.transducer()
    return best._replace(cost=0 * best.cost, final=np.where(best.final < np.inf, 0, np.inf))


def telling_cost(rule: FstArrays, is_summed: bool) -> float | None:
    """A cost of the rule that looks like a priority, or None if it has none.

    No probability that an author would write is as small as exp(−30). Where weights are summed, round costs are a
    sign too: a probability's is not round. pynini's `optimize` may round costs to multiples of 1/1024.
    """
    costs = np.unique(np.append(rule.cost, rule.final[rule.final < np.inf]))
    costs = costs[np.abs(costs) > 1e-6]
    is_round = np.logical_or(
        *(np.isclose(costs * parts, np.rint(costs * parts), rtol=2e-7, atol=0) for parts in (1024, 10_000))
    )
    telling = costs[np.abs(costs) >= 30]
    if not len(telling) and is_summed and 2 * is_round.sum() > len(costs):
        telling = costs[is_round]
    return float(telling[np.abs(telling).argmax()]) if len(telling) else None
