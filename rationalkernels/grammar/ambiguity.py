"""Rules that can rewrite one input in several ways, and so multiply what a counter counts after them.

`is_ambiguous` and `merges_paths` test any FST for paths with the same labels.
`multiplying_input` finds an input that shows it, and `shared` divides each input's weight among its rewrites. These
two determinize the rule's input side, as `cheapest` does for the best rewrite: a *subset* holds the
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
from rationalkernels.grammar import cheapest
from rationalkernels.grammar.cheapest import DIGITS, TOO_MANY_SUBSETS, RuleArc, arrays_of
from rationalkernels.grammar.semirings import plus
from rationalkernels.grammar.simplify import simplified, without_weights
from rationalkernels.support.errors import DivergenceError, GrammarError, LimitError

_MAX_STEPS = 3_000_000
_MAX_STEPS_TO_WARN = 200_000
_TOLERANCE = 1e-5  # A rule's costs may have passed through float32.


class _Reached(NamedTuple):
    """How an input reaches a state: the summed cost of its paths, and whether they are several."""

    cost: float
    is_ambiguous: bool


_Subset = dict[int, _Reached]


class _Step(NamedTuple):
    """An arc of the determinized rule, between subsets that are numbered in the order of their discovery."""

    source: int
    label: int
    cost: float
    target: int
    subset: _Subset


def _insertion_ranks(rule: FstArrays) -> dict[int, int]:
    """Number the states so that an arc which reads nothing leads to a higher one."""
    targets = defaultdict(list)
    inserts = rule.ilabel == 0
    for source, target in zip(rule.source[inserts].tolist(), rule.target[inserts].tolist(), strict=True):
        targets[source].append(target)
    try:
        return {state: -at for at, state in enumerate(TopologicalSorter(targets).static_order())}
    except CycleError:
        raise GrammarError(
            "the rule can write without end while it reads nothing, so an input has infinitely many "
            "rewrites. Bound its insertions with repeat(...)."
        ) from None


class _SummedSubsets:
    """Explores the subsets of a rule breadth first."""

    def __init__(self, rule: FstArrays) -> None:
        self.final = rule.final.tolist()
        self._arcs: dict[int, list[RuleArc]] = defaultdict(list)
        self._insertions: dict[int, list[RuleArc]] = defaultdict(list)
        columns = (rule.source, rule.ilabel, rule.olabel, rule.cost, rule.target)
        for arc in map(RuleArc, *(column.tolist() for column in columns)):
            (self._arcs if arc.reads else self._insertions)[arc.source].append(arc)
        self._rank = _insertion_ranks(rule)
        self.start = self._with_insertions({rule.start: _Reached(0.0, False)})
        self.subsets = [self.start]

    def _follow(self, arc: RuleArc, before: _Reached, subset: _Subset) -> None:
        cost = before.cost + arc.cost
        if old := subset.get(arc.target):
            subset[arc.target] = _Reached(plus(old.cost, cost, False), True)
        else:
            subset[arc.target] = _Reached(cost, before.is_ambiguous)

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
            (state, round(each.cost, DIGITS), each.is_ambiguous) for state, each in subset.items()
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
                raise LimitError(TOO_MANY_SUBSETS)
            for label, after in sorted(following.items(), reverse=True):  # Named symbols come first.
                least = min(each.cost for each in self._with_insertions(after).values())
                limit -= len(after)
                after = {state: each._replace(cost=each.cost - least) for state, each in after.items()}
                target = numbers.setdefault(self._key(after), len(self.subsets))
                if target == len(self.subsets):
                    self.subsets.append(after)
                yield _Step(source, label, least, target, after)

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
        subsets = _SummedSubsets(rule)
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


def shared(rule: FstArrays) -> FstArrays:
    """Divide the weight of each path by the sum over all paths with the same input."""
    rule = simplified(rule, tropical=False)
    subsets = _SummedSubsets(rule)
    arcs = [
        RuleArc(step.source, step.label, step.label, -step.cost, step.target)
        for step in subsets.steps(_MAX_STEPS)
    ]
    totals = map(subsets.total, subsets.subsets)
    reciprocal = arrays_of(arcs, [-total if total < math.inf else total for total in totals])
    return to_arrays(pynini.compose(from_arrays(reciprocal).arcsort("olabel"), from_arrays(rule)))


def best_only(rule: FstArrays) -> FstArrays:
    """Keep one path for each input, as `cheapest` does. A rule must give each input finitely many rewrites."""
    rule = simplified(rule, tropical=True)
    _insertion_ranks(rule)
    return cheapest.best_only(rule, _MAX_STEPS)
