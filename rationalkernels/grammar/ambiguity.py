"""Rules that can rewrite one input in several ways, and so multiply what a counter counts after them.

`is_ambiguous` and `merges_paths` test any FST for paths with the same labels.
`multiplying_input` finds an input that shows it, `best_only` keeps the best rewrite of each input, and `shared`
divides each input's weight among its rewrites. These three determinize the rule's input side: a *subset* holds the
states that an input reaches, each with its cost relative to the others. pynini's own `determinize` rounds
weights, and would make the rule remember which unnamed symbol it has read.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np
import pynini

from rationalkernels.automata.fst import FstArrays, from_arrays, to_arrays
from rationalkernels.grammar.semirings import plus
from rationalkernels.grammar.simplify import simplified, without_weights
from rationalkernels.support.errors import DivergenceError, GrammarError, LimitError

_DIGITS = 13
"""Subsets whose costs agree to this many decimals are the same."""
_MAX_COPIES = 8
"""A larger lead in copies is not tracked, which keeps the subsets finitely many."""
_MAX_STEPS = 3_000_000
_MAX_STEPS_TO_WARN = 200_000
_TOLERANCE = 1e-5  # A rule's costs may have passed through float32.


class _Arc(NamedTuple):
    source: int
    reads: int
    writes: int
    cost: float
    target: int


class _Reached(NamedTuple):
    """How an input reaches a state."""

    cost: float
    """Summed over its paths, or that of the best path."""
    copies: int
    """The symbols that the best path leaves as they are, which break a tie of costs."""
    is_ambiguous: bool
    last: _Arc | None
    """The best path's last arc."""


_Subset = dict[int, _Reached]


class _Step(NamedTuple):
    """An arc of the determinized rule, between subsets that are numbered in the order of their discovery."""

    source: int
    label: int
    cost: float
    target: int
    subset: _Subset


class _Determinizer:
    """Explores the subsets of a rule breadth first. With `keeps_best` it takes minima, and otherwise sums."""

    def __init__(self, rule: FstArrays, keeps_best: bool) -> None:
        self.final = rule.final.tolist()
        self._keeps_best = keeps_best
        self._arcs: dict[int, list[_Arc]] = defaultdict(list)
        self._insertions: dict[int, list[_Arc]] = defaultdict(list)
        columns = (rule.source, rule.ilabel, rule.olabel, rule.cost, rule.target)
        for arc in map(_Arc, *(column.tolist() for column in columns)):
            (self._arcs if arc.reads else self._insertions)[arc.source].append(arc)
        targets = {state: [arc.target for arc in arcs] for state, arcs in self._insertions.items()}
        try:
            self._rank = {state: -at for at, state in enumerate(TopologicalSorter(targets).static_order())}
        except CycleError:
            raise GrammarError(
                "the rule can write without end while it reads nothing, so an input has infinitely many "
                "rewrites. Bound its insertions with repeat(...)."
            ) from None
        self.start = self._with_insertions({rule.start: _Reached(0.0, 0, False, None)})
        self.subsets = [self.start]

    def _follow(self, arc: _Arc, before: _Reached, subset: _Subset) -> None:
        new = _Reached(
            before.cost + arc.cost, before.copies + (arc.reads == arc.writes), before.is_ambiguous, arc
        )
        old = subset.get(arc.target)
        if old is None:
            subset[arc.target] = new
        elif self._keeps_best:
            subset[arc.target] = min(old, new, key=_merit)
        else:
            subset[arc.target] = _Reached(plus(old.cost, new.cost, False), 0, True, None)

    def _with_insertions(self, subset: _Subset) -> _Subset:
        """Follow the arcs that read nothing, each after all that lead to its source."""
        pending = subset.keys() & self._insertions.keys()
        while pending:
            state = min(pending, key=self._rank.__getitem__)
            pending.remove(state)
            for arc in self._insertions[state]:
                self._follow(arc, subset[state], subset)
                if arc.target in self._insertions:
                    pending.add(arc.target)
        return subset

    def _key(self, subset: _Subset) -> Hashable:
        return frozenset(
            (state, round(each.cost, _DIGITS), each.copies if self._keeps_best else each.is_ambiguous)
            for state, each in subset.items()
        )

    def steps(self, limit: int) -> Iterator[_Step]:
        """Yield the arcs, or raise LimitError once `limit` arcs of the rule have been followed."""
        numbers: dict[Hashable, int] = {}
        for source, subset in enumerate(self.subsets):
            following: dict[int, _Subset] = defaultdict(dict)
            for state, reached in sorted(subset.items()):
                limit -= len(self._arcs[state])
                for arc in self._arcs[state]:
                    self._follow(arc, reached, following[arc.reads])
            if limit < 0:
                raise LimitError(
                    "the rule is too large, or its rewrites of an input compete over stretches of unbounded "
                    "length. Resolve smaller rules one by one, and compose the results."
                )
            for label, after in sorted(following.items(), reverse=True):  # Named symbols come first.
                least = min(self._with_insertions(after).values(), key=_merit)
                limit -= len(after)
                after = {state: _relative(each, least) for state, each in after.items()}
                target = numbers.setdefault(self._key(after), len(self.subsets))
                if target == len(self.subsets):
                    self.subsets.append(after)
                yield _Step(source, label, least.cost, target, after)

    def endings(self, subset: _Subset) -> _Subset:
        """The final states of a subset, with their final costs added."""
        return {
            state: each._replace(cost=each.cost + self.final[state])
            for state, each in sorted(subset.items())
            if self.final[state] < math.inf
        }

    def total(self, subset: _Subset) -> float:
        """The summed cost of ending in a subset."""
        return -float(np.logaddexp.reduce([-each.cost for each in self.endings(subset).values()]))


def _merit(reached: _Reached) -> tuple[float, int]:
    return round(reached.cost, _DIGITS - 4), reached.copies


def _relative(reached: _Reached, least: _Reached) -> _Reached:
    copies = max(-_MAX_COPIES, min(reached.copies - least.copies, _MAX_COPIES))
    return reached._replace(cost=reached.cost - least.cost, copies=copies)


def _path_counts(fst: FstArrays) -> FstArrays | None:
    """The simplified FST without weights, or None if simplifying adds up paths with the same labels."""
    try:
        fst = simplified(without_weights(fst), tropical=False)
    except DivergenceError:
        return None
    return None if (fst.cost < 0).any() or (fst.final < 0).any() else fst


def merges_paths(fst: FstArrays) -> bool:
    """Whether simplifying the FST adds up paths with the same labels."""
    return _path_counts(fst) is None


def is_ambiguous(fst: FstArrays) -> bool:
    """Whether two paths have the same labels. They then add up, or run side by side in the FST's square."""
    arcs = _path_counts(fst)
    if arcs is None:
        return True
    pair = 1 + np.unique(arcs.ilabel.astype(np.int64) << 32 | arcs.olabel, return_inverse=True)[1]
    encoded = from_arrays(arcs._replace(ilabel=pair, olabel=pair)).arcsort()
    return bool(pynini.compose(encoded, encoded).num_states() > len(arcs.final))


def multiplying_input(rule: FstArrays) -> tuple[list[int], float] | None:
    """Find a short input that has several paths, whose weights sum to more than 1.

    Returns its labels and that sum. The search is bounded, so None does not prove that there is no such input.
    """
    with suppress(GrammarError, LimitError):
        if not is_ambiguous(rule._replace(olabel=rule.ilabel)):
            return None
        subsets = _Determinizer(rule, keeps_best=False)
        inputs: list[tuple[list[int], float]] = [([], 0.0)]
        for step in subsets.steps(_MAX_STEPS_TO_WARN):
            labels, cost = inputs[step.source]
            labels = [*labels, step.label]
            cost += step.cost
            if step.target == len(inputs):
                inputs.append((labels, cost))
            endings = subsets.endings(step.subset).values()
            if len(endings) > 1 or any(each.is_ambiguous for each in endings):
                total = cost + subsets.total(step.subset)
                if total < -_TOLERANCE:
                    return labels, math.exp(min(-total, 700))
    return None


def _arrays(arcs: list[_Arc], final: list[float]) -> FstArrays:
    source, reads, writes, cost, target = np.array(arcs, float).reshape(-1, 5).T
    columns = [column.astype(int) for column in (source, reads, writes, target)]
    return FstArrays(0, columns[0], columns[1], columns[2], cost, columns[3], np.array(final, float))


def shared(rule: FstArrays) -> FstArrays:
    """Divide the weight of each path by the sum over all paths with the same input."""
    rule = simplified(rule, tropical=False)
    subsets = _Determinizer(rule, keeps_best=False)
    arcs = [
        _Arc(step.source, step.label, step.label, -step.cost, step.target)
        for step in subsets.steps(_MAX_STEPS)
    ]
    totals = map(subsets.total, subsets.subsets)
    reciprocal = _arrays(arcs, [-total if total < math.inf else total for total in totals])
    return to_arrays(pynini.compose(from_arrays(reciprocal).arcsort("olabel"), from_arrays(rule)))


def best_only(rule: FstArrays) -> FstArrays:
    """Keep one path for each input: the cheapest, and of equals the one that copies the fewest symbols.

    A state of the result is a subset with one of its states, and only the best path's last arc enters it.
    """
    rule = simplified(rule, tropical=True)
    subsets = _Determinizer(rule, keeps_best=True)
    numbers = {(0, rule.start): 0}
    arcs = []

    def number(subset: int, state: int) -> int:
        return numbers.setdefault((subset, state), len(numbers))

    for step in [_Step(0, 0, 0.0, 0, subsets.start), *subsets.steps(_MAX_STEPS)]:
        for state in step.subset:
            # The best path into this state ends with one arc that reads, and then a run of insertions.
            target = number(step.target, state)
            arc = step.subset[state].last
            while arc is not None and not arc.reads:
                at_start = step.subset[arc.source].last is None
                source = 0 if at_start else numbers.setdefault((-len(numbers), 0), len(numbers))
                arcs.append(arc._replace(source=source, target=target))
                target = source
                arc = step.subset[arc.source].last
            if arc is not None:
                arcs.append(arc._replace(source=number(step.source, arc.source), target=target))
    final = [math.inf] * len(numbers)
    for at, subset in enumerate(subsets.subsets):
        if endings := subsets.endings(subset):
            state = min(endings, key=lambda each: _merit(endings[each]))
            final[number(at, state)] = subsets.final[state]
    return _arrays(arcs, final)
