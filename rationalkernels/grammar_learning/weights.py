"""`FreeWeights`: the numbers that learning may change in a machine, and the machine that they give.

Each symbol of the training items first gets arcs of its own beside the stand-ins'. An arc's cost then moves by a sum
of up to three parameters, all of which start at 0 and are drawn towards it:

1. one for all arcs that do the same kind of thing at the same cost, which is usually one number of the author's;
2. one for those of them between the same two states, which is one arc of a drawing;
3. one of its own, if it names its symbols.

So a symbol that training seldom sees stays near the shared cost, and one that it never sees keeps that.
"""

import logging
import math
from collections import Counter
from dataclasses import replace

import numpy as np
from scipy import sparse

from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.fst import FstArrays
from rationalkernels.engines.gradients.tape import costs_of
from rationalkernels.grammar.machine import ANOTHER, FIRST_NAMED, OTHER, Machine
from rationalkernels.grammar.simplify import reached

log = logging.getLogger("rationalkernels")

KEEP, REPLACE, DELETE, INSERT, END = range(5)
"""What an arc does. END stands for a final cost."""
_MAX_NEW_ARCS = 500_000
_PULLS = 0.25, 1.0, 1.0
"""For each of the three parameters, the penalty of a value x is this times x²/2. The loss sums over the examples."""
_PULLS_ON_FACTORS = 32.0, 32.0, 4.0
"""The same where x multiplies a cost by exp(x). A firm pull on the shared ones keeps the costs on their scale."""


class FreeWeights:
    """The parameters of a machine that has read these `items`. With `stays_symmetric`, a symmetric one remains so.

    Attributes
    ----------
    start : Machine
        The same kernel, with the items' symbols named. The other arrays follow its `costs_of`.
    places : FstArrays
        Its arcs, followed by an arc with the target −1 for each final cost.
    action : ndarray
        What each of them does.
    design : sparse matrix
        Which parameters move each of them.
    pull : ndarray
        The penalty of each parameter.
    """

    def __init__(self, machine: Machine, items: list[Corpus], stays_symmetric: bool) -> None:
        self.start = _with_names(machine, items)
        self.places = _with_endings(self.start)
        reads, writes, cost = self.places[2:5]
        cases = [self.places.target < 0, reads == writes, writes == 0, reads == 0]
        self.action = np.select(cases, [END, KEEP, DELETE, INSERT], REPLACE)
        # The costs of an edit distance are multiplied. None then turns negative, and what is free stays free.
        self._multiplies = machine.semiring.tropical and cost.min() >= 0 and cost[cost < np.inf].any()
        is_fixed = np.append(_flanks(self.start), np.ones(machine.states, bool)) | self._multiplies
        self.is_free = (cost < np.inf) & ~(is_fixed & (cost == 0))
        is_tied = stays_symmetric and not machine.is_counter and machine.is_symmetric
        self._choose(self._mirrored_levels() if is_tied else self._levels())
        if is_tied and not self.machine(np.random.default_rng(0).normal(size=len(self.pull))).is_symmetric:
            log.info(
                "only the grammar's own numbers are learned, since weights for symbols would make it asymmetric"
            )
            self._choose([(self.is_free & (cost != 0), [cost])])

    @property
    def is_named(self) -> np.ndarray:
        """Which places have no stand-in."""
        return ~np.logical_or(*np.isin(self.places[2:4], (OTHER, ANOTHER)))

    @property
    def moves(self) -> list[np.ndarray]:
        """Columns that are equal for the places that are one arc of a drawing."""
        source, _, writes, cost, target = self.places[1:6]
        feature = writes * (self.start.is_counter & (self.action != KEEP))
        return [source, target, self.action, cost, feature]

    def _levels(self) -> list[tuple[np.ndarray, list[np.ndarray]]]:
        """For each of the three parameters, the places that have it, and columns that are equal where they share it."""
        cost = self.places.cost
        own = [np.arange(len(cost))]
        return [
            (self.is_free, [self.action, cost]),
            (self.is_free, self.moves),
            (self.is_free & self.is_named, own),
        ]

    def _mirrored_levels(self) -> list[tuple[np.ndarray, list[np.ndarray]]]:
        """The same where states and directions make no difference, so that an arc and its inverse move together."""
        reads, writes, cost = self.places[2:5]
        shared = [np.where(self.action == INSERT, DELETE, self.action), cost]
        own = [*shared, np.minimum(reads, writes), np.maximum(reads, writes)]
        return [(self.is_free, shared), (self.is_free & self.is_named, own)]

    def _choose(self, levels: list[tuple[np.ndarray, list[np.ndarray]]]) -> None:
        blocks = []
        for has_it, columns in levels:
            rows = np.flatnonzero(has_it)
            group = groups_of([column[rows] for column in columns])
            shape = len(has_it), group.max(initial=-1) + 1
            blocks.append(sparse.csr_array((np.ones(len(rows)), (rows, group)), shape))
        self.design = sparse.hstack(blocks, format="csr")
        pulls: tuple[float, ...] = _PULLS_ON_FACTORS if self._multiplies else _PULLS
        pulls = (*pulls[: len(blocks) - 1], pulls[-1]) if len(blocks) > 1 else pulls[:1]
        self.pull = np.repeat(pulls, [block.shape[1] for block in blocks])

    def costs(self, parameters: np.ndarray) -> np.ndarray:
        """The cost of each place."""
        change = self.design @ parameters
        return self.places.cost * np.exp(change) if self._multiplies else self.places.cost + change

    def machine(self, parameters: np.ndarray) -> Machine:
        """The machine with those costs. It has the states and arcs of `start`."""
        cost, final = np.split(self.costs(parameters), [len(self.start.arcs.cost)])
        return replace(self.start, arcs=self.start.arcs._replace(cost=cost, final=final))

    def derivatives(self, machine: Machine, by_cost: np.ndarray) -> np.ndarray:
        """Turn the derivatives by the costs of what `machine` gave into those by the parameters."""
        return self.design.T @ (
            by_cost * np.where(self.is_free, costs_of(machine), 0) if self._multiplies else by_cost
        )


def groups_of(columns: list[np.ndarray]) -> np.ndarray:
    """Number the distinct rows of these columns from 0."""
    group = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        values, own = np.unique(column, return_inverse=True)
        group = np.unique(group * len(values) + own, return_inverse=True)[1]
    return group


def _with_endings(machine: Machine) -> FstArrays:
    arcs = machine.arcs
    none = np.zeros(machine.states, int)
    endings = np.arange(machine.states), none, none, arcs.final, none - 1
    source, reads, writes, cost, target = map(np.append, arcs[1:6], endings)
    return FstArrays(0, source, reads, writes, cost, target, arcs.final)


def _with_names(machine: Machine, corpora: list[Corpus]) -> Machine:
    """The same kernel, with arcs of their own for the items' symbols, or for as many of the commonest as fit."""
    counts: Counter[str] = Counter()
    for items in corpora:
        tally = np.bincount(items.graphs.label, minlength=len(items.symbols)).tolist()
        counts.update({name: n for name, n in zip(items.symbols.names[1:], tally[1:], strict=True) if n})
    new = [name for name, _ in counts.most_common() if name not in machine.labels]
    arcs = machine.arcs
    on_one = int(((arcs.ilabel == OTHER) | (arcs.olabel == OTHER)).sum())
    on_two = int(((arcs.ilabel == OTHER) & (arcs.olabel == ANOTHER)).sum())
    if not on_one:
        return machine
    room = min(_MAX_NEW_ARCS // on_one, math.isqrt(_MAX_NEW_ARCS // on_two) if on_two else len(new))
    if room < len(new):
        log.info("the commonest %s of %s symbols get weights of their own", f"{room:,}", f"{len(new):,}")
    names = (*machine.names, *sorted(new[:room]))
    named, added = np.split(FIRST_NAMED + np.arange(len(names)), [len(machine.names)])
    unnamed = np.append([OTHER, ANOTHER], added)
    return replace(machine, arcs=machine.spelt_out(named, unnamed, unnamed), names=names)


def _flanks(machine: Machine) -> np.ndarray:
    """Which arcs only skip what comes before or after a match. Weights on them would grow with an item's length."""
    arcs = machine.arcs
    skips = (arcs.olabel == 0) | ((arcs.ilabel == 0) & (not machine.is_counter))
    after_match = reached(np.unique(arcs.target[~skips]), arcs.source, arcs.target, machine.states)
    before_match = reached(np.unique(arcs.source[~skips]), arcs.target, arcs.source, machine.states)
    return skips & ~(np.isin(arcs.target, after_match) & np.isin(arcs.target, before_match))
