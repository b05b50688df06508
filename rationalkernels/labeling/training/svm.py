"""`train_dual` and `train_primal` train the SVM, an `ascent.MarginProblem`, a block at a time.

A pass over the data costs a whole kernel matrix. So the dual form keeps the nodes near the margin in a
`_WorkingSet` with their kernel values, and optimizes those as it goes. One pass then comes close to the
optimum, and further passes only add the nodes that it missed. If the support nodes outgrow the cache, the oldest
leave the working set with their α as it is, and the next pass takes them up again.

At the optimum, up to half of the support nodes barely miss their margins. They add nothing to the accuracy, but
cost as much as the others in every later score. So on large data they get no weight; see `_thinned`.
"""

from collections.abc import Sequence

import numpy as np

from rationalkernels.labeling.kernel.engine import Block
from rationalkernels.labeling.training import ascent
from rationalkernels.labeling.training.ascent import STRETCH, MarginProblem
from rationalkernels.labeling.training.dual import Dual, Form
from rationalkernels.labeling.training.schedule import Schedule
from rationalkernels.support.jit import hot

_NEAR = 0.1
"""A node joins the working set unless it is this far from getting a weight."""
_GROWTH = 1.15
"""The working set is optimized again when it has admitted this many times as many nodes."""
_FINAL_SWEEPS = 200
_ROUGH_TOLERANCE = 0.4
"""For the working set during an epoch, when more data will soon move the optimum."""
_FREED_SHARE = 1 / 8
"""Of a full working set."""
_LARGE = 50_000
"""The number of training nodes above which the support is thinned."""
_ENTRY = 0.5
_THINNED_CACHE_BYTES = 4e8
"""Two epochs are made anyway, and a larger working set makes them slower and no better."""


@hot
def _insert(gram: np.ndarray, slots: np.ndarray, columns: np.ndarray, new: np.ndarray) -> None:
    """Make column `new[i]` of `columns` both the column and the row `slots[i]` of `gram`."""
    for first in range(0, len(columns), STRETCH):
        part = columns[first : first + STRETCH]
        for j in range(len(part)):
            row = gram[first + j]
            for i in range(len(slots)):
                row[slots[i]] = part[j, new[i]]
        for i in range(len(slots)):
            row = gram[slots[i], first:]
            for j in range(len(part)):
                row[j] = part[j, new[i]]


class _WorkingSet:
    """Nodes near the margin, each in a slot with its scores and its row of M, as far as memory allows."""

    def __init__(self, dual: Dual, problem: MarginProblem, cache_bytes: float) -> None:
        self.dual = dual
        self.problem = problem
        settings = dual.engine.settings
        # Single precision is ample for a cosine; unnormalized values need the range of double.
        self.dtype = np.dtype(np.float32 if settings.single_precision and settings.cosine else np.float64)
        self.capacity = min(len(problem.gold), int((cache_bytes / self.dtype.itemsize) ** 0.5))
        self.gram = np.zeros((self.capacity, self.capacity), self.dtype)
        self.scores = np.zeros((dual.label_count, self.capacity), self.dtype)
        self.slots = np.full(len(problem.gold), -1)
        """Each training node's slot, or -1."""
        self.nodes = np.full(self.capacity, -1)
        """Each slot's node, or -1."""
        self.arrivals = np.zeros(self.capacity, dtype=np.int64)
        """How many nodes had been admitted before each slot's."""
        self.used = 0
        """No slot from here on has ever been filled."""
        self.admitted = 0
        self.admitted_when_solved = 0
        self.has_overflowed = False
        """Whether a support node has had to go without a slot."""
        self._buffer = np.zeros(0, self.dtype)

    def visit(self, block: Block) -> float:
        """Optimize the block, admit its nodes near the margin, and return how far it was from optimal."""
        nodes = np.arange(block.span.start, block.span.stop)
        free = np.count_nonzero(self.nodes < 0)
        if self.capacity < len(self.slots) and free < min(len(nodes), _FREED_SHARE * self.capacity):
            self._make_room()
        columns = self._columns(len(nodes))
        scores = self.dual.scores(block, slots=self.slots, out=columns).T.astype(self.dtype, order="C")
        gram = self.dual.gram(block).astype(self.dtype)
        change, violation = ascent.visit(self.problem, block, gram, scores)
        self.dual.assign(nodes, ascent.gamma_of(self.problem, nodes))
        changed = np.flatnonzero(change.any(axis=1))
        ascent.add_columns(columns, changed.astype(np.uint32), change, self.scores)
        self._admit(nodes, scores, columns, gram)
        if self.admitted > _GROWTH * self.admitted_when_solved:
            self.solve(roughly=True)
        return violation

    def _columns(self, width: int) -> np.ndarray:
        """Room for M between the slots in use and a block. It is reused, since fresh memory is slow to touch."""
        if len(self._buffer) < self.used * width:
            self._buffer = np.zeros(self.capacity * width, self.dtype)
        return self._buffer[: self.used * width].reshape(self.used, width)

    def _admit(self, nodes: np.ndarray, scores: np.ndarray, columns: np.ndarray, gram: np.ndarray) -> None:
        """Give the free slots to the block's nodes that are near the margin."""
        clearance = ascent.clearance_of(self.problem, nodes, scores)
        candidates = np.flatnonzero((clearance < _NEAR - self.problem.entry) & (self.slots[nodes] < 0))
        slots = np.flatnonzero(self.nodes < 0)[: len(candidates)]
        new = candidates[: len(slots)]
        self.has_overflowed |= bool(np.isneginf(clearance[candidates[len(slots) :]]).any())
        _insert(self.gram, slots.astype(np.uint32), columns, new.astype(np.uint32))
        self.gram[np.ix_(slots, slots)] = gram[np.ix_(new, new)]
        self.scores[:, slots] = scores[:, new]
        self.slots[nodes[new]] = slots
        self.nodes[slots] = nodes[new]
        self.arrivals[slots] = self.admitted + np.arange(len(new))
        self.admitted += len(new)
        self.used = max(self.used, int(slots.max(initial=-1)) + 1)

    def _make_room(self) -> None:
        """Free some slots: those of the nodes that clear their margins best, and then of the oldest support nodes."""
        self.solve(roughly=True)
        slots = np.flatnonzero(self.nodes >= 0)
        clearance = ascent.clearance_of(self.problem, self.nodes[slots], self.scores[:, slots])
        leaving = np.lexsort((self.arrivals[slots], -clearance))[: int(_FREED_SHARE * self.capacity) + 1]
        self.has_overflowed |= bool(np.isneginf(clearance[leaving]).any())
        self.slots[self.nodes[slots[leaving]]] = -1
        self.nodes[slots[leaving]] = -1

    def solve(self, roughly: bool = False) -> None:
        """Optimize the working set: to the problem's tolerance, or `roughly` for a few sweeps."""
        problem = self.problem
        if roughly:
            problem = problem._replace(tolerance=max(problem.tolerance, _ROUGH_TOLERANCE))
        sweeps = ascent.SWEEPS_DURING_EPOCH if roughly else _FINAL_SWEEPS
        ascent.solve(problem, self.nodes[: self.used], self.gram, self.scores, sweeps)
        members = self.nodes[self.nodes >= 0]
        self.dual.assign(members, ascent.gamma_of(problem, members))
        self.admitted_when_solved = self.admitted


def train_primal(form: Form, schedule: Schedule, problem: MarginProblem) -> None:
    """Optimize `problem.alpha` in place, one block at a time."""
    for block, _ in schedule:
        change, violation = ascent.visit(problem, block, form.gram(block), form.scores(block).T.copy())
        form.add(block, change)
        schedule.unsettled |= violation > problem.tolerance


def _thinned(dual: Dual, problem: MarginProblem) -> MarginProblem:
    """The problem with an `entry`, if the data is large and the kernel is the default one on words or features.

    It stays below the cost of any mistake, so that a node that is labelled wrongly always gets a weight.
    """
    has_vectors = dual.blocks[0].nodes.dense is not None
    if len(problem.gold) <= _LARGE or has_vectors or not dual.engine.compares_windows:
        return problem
    costs = ascent.mistake_costs(problem.label_kernel)
    least_cost = costs.min(initial=1, where=~np.eye(len(costs), dtype=bool))
    return problem._replace(entry=float(min(_ENTRY, 0.9 * least_cost)))


def train_dual(
    dual: Dual,
    schedule: Schedule,
    problem: MarginProblem,
    cache_bytes: float,
    held_out: Sequence[Block],
    until_optimal: bool,
) -> np.ndarray | None:
    """Optimize `problem.alpha` in place, with at most `cache_bytes` of kernel values.

    Unless `until_optimal`, the support may be thinned; if it is not, an epoch is the last if the support nodes fit
    in the cache. Returns the scores that the last blocks, `held_out`, had before any of them was learned from.
    """
    if not until_optimal:
        problem = _thinned(dual, problem)
    if problem.entry:
        cache_bytes = min(cache_bytes, _THINNED_CACHE_BYTES)
    working = _WorkingSet(dual, problem, cache_bytes)
    held_out_scores = None
    for block, last in schedule:
        if held_out and block is held_out[0] and not schedule.epochs:
            working.solve()
            held_out_scores = np.vstack([dual.scores(each) for each in held_out]) @ problem.label_kernel
        violation = working.visit(block)
        if last:
            working.solve()
        goes_on = until_optimal or working.has_overflowed or problem.entry > 0
        schedule.unsettled |= violation > problem.tolerance and goes_on
    return held_out_scores
