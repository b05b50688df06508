"""`train_dual` and `train_primal` solve a `MarginProblem`: the SVM version of the marginalized perceptron.

It is Crammer and Singer's multiclass SVM, with each node an example, on the scores f(t, y) of equation 9 plus
fixed offsets:

    minimize ½‖w‖² + C Σ_t max_y (cost(t, y) + f(t, y) − f(t, y_t)),

solved by coordinate ascent on the α of equation 8, with Σ_y α[t, y] = 0 and α[t, y] ≤ C·[y = y_t].

A pass over the data costs a whole kernel matrix. So the dual form keeps the nodes near the margin in a
`_WorkingSet` with their kernel values, and optimizes those as it goes. One pass then comes close to the
optimum, and further passes only add the nodes that it missed. If the support nodes outgrow the cache, the oldest
leave the working set with their α as it is, and the next pass takes them up again.

At the optimum, half of the support nodes barely miss their margins. They add nothing to the accuracy, but cost as much
as the others in every later score. So on large data the dual form leaves them without a weight; see `_thinned`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rationalkernels.labeling.kernel.engine import Block
from rationalkernels.labeling.training.dual import Dual, Form
from rationalkernels.labeling.training.schedule import Schedule
from rationalkernels.support.jit import hot, inline, jit_with

_NEAR = 0.1
"""A node joins the working set unless it is this far from getting a weight."""
_GROWTH = 1.15
"""The working set is optimized again when it has admitted this many times as many nodes."""
_SWEEPS_DURING_EPOCH = 3
_FINAL_SWEEPS = 200
_ROUGH_TOLERANCE = 0.4
"""For the working set during an epoch, when more data will soon move the optimum."""
_FREED_SHARE = 1 / 8
"""Of a full working set."""
_STRETCH = 256
"""Columns are read this many rows at a time, so that those rows stay in the processor's cache."""
_LARGE = 50_000
"""The number of training nodes above which the support is thinned."""
_ENTRY = 0.5
_THINNED_CACHE_BYTES = 4e8
"""Two epochs are made anyway, and a larger working set makes them slower and no better."""


def _costs(k_y: np.ndarray) -> np.ndarray:
    """A mistake costs 1 minus the cosine of the two labels."""
    return 1 - k_y / np.sqrt(np.outer(k_y.diagonal(), k_y.diagonal()))


class MarginProblem(NamedTuple):
    """The data of the optimization. `gold`, `anchors`, `gains` and `alpha` have a row for each node."""

    gold: np.ndarray
    anchors: np.ndarray
    gains: np.ndarray
    """cost(t, y) + offset(t, y): what is added to the kernel's score."""
    alpha: np.ndarray
    label_kernel: np.ndarray
    extents: np.ndarray
    """For each row of k_y, the first and past the last column that is not 0."""
    C: float
    tolerance: float
    entry: float = 0.0
    """A node without a weight gets one only if it misses its margin by more than this."""

    @classmethod
    def of(
        cls,
        gold: np.ndarray,
        anchors: np.ndarray,
        offsets: np.ndarray,
        k_y: np.ndarray,
        C: float,
        tolerance: float,
    ) -> "MarginProblem":
        """The problem at α = 0."""
        related = k_y != 0
        extents = np.column_stack([related.argmax(axis=1), len(k_y) - related[:, ::-1].argmax(axis=1)])
        alpha = np.zeros(anchors.shape)
        return cls(
            gold, anchors, _costs(k_y)[gold] + offsets, alpha, k_y, extents.astype(np.uint32), C, tolerance
        )


@inline
def _add_related(problem: MarginProblem, label: int, amount: float, scores: np.ndarray) -> None:
    """scores += amount · k_y[label]."""
    row = problem.label_kernel[label]
    for y in range(problem.extents[label, 0], problem.extents[label, 1]):
        scores[y] += amount * row[y]


@inline
def _is_rounding(alpha: np.ndarray) -> bool:
    """Whether no α is negative. Their sum is 0, so whatever is left is rounding, and would cost a row of each tile."""
    lowest = 0.0
    for y in range(len(alpha)):
        lowest = min(lowest, alpha[y])
    return lowest == 0


@inline
def _optimize(
    problem: MarginProblem, node: int, square: float, scores: np.ndarray, change: np.ndarray
) -> float:
    """Optimize one node's α by moving weight between its worst pair of labels, a few times.

    `scores` is k_y Σ M γ at the node, and is kept current. `square` is M(node, node). Sets `change` to the change in
    its γ, and returns how far the node was from optimal.
    """
    alpha = problem.alpha[node]
    anchor = problem.anchors[node]
    k_y = problem.label_kernel
    change[:] = 0.0
    violation = 0.0
    for attempt in range(len(alpha)):
        rise = 0
        fall = 0
        lowest = np.inf
        highest = -np.inf
        room = 0.0
        for y in range(len(alpha)):
            value = anchor[y] * scores[y] + problem.gains[node, y]
            bound = problem.C if y == problem.gold[node] else 0.0
            if value > highest:
                fall = y
                highest = value
            if value < lowest and alpha[y] < bound:
                rise = y
                lowest = value
                room = bound - alpha[y]
        if highest - lowest <= max(
            problem.tolerance / 4, 0.0 if alpha[problem.gold[node]] else problem.entry
        ):
            break
        if attempt == 0:
            violation = highest - lowest
        a = anchor[rise]
        b = anchor[fall]
        curvature = square * (a * a * k_y[rise, rise] + b * b * k_y[fall, fall] - 2 * a * b * k_y[rise, fall])
        if curvature * room > highest - lowest:
            step = (highest - lowest) / curvature
            alpha[rise] += step
        else:
            step = room
            alpha[rise] = problem.C if rise == problem.gold[node] else 0.0
        alpha[fall] -= step
        change[rise] += step * a
        change[fall] -= step * b
        _add_related(problem, rise, square * step * a, scores)
        _add_related(problem, fall, -square * step * b, scores)
    if violation and _is_rounding(alpha):
        alpha[:] = 0.0
    return violation


@jit_with(_nrt=False, fastmath={"contract"})
def _sweep(
    problem: MarginProblem,
    nodes: np.ndarray,
    order: np.ndarray,
    gram: np.ndarray,
    sums: np.ndarray,
    room: np.ndarray,
) -> float:
    """Optimize `nodes[i]` for each i of `order`, keep `sums[label, i]` current, and return the worst violation.

    The sums are Σ M γ, without k_y, so that a step changes those of only a few labels. A node that is optimal
    already changes none, so the last sweeps read few rows of `gram`. `room` has two rows over the labels.
    """
    scores = room[0]
    change = room[1]
    worst = 0.0
    for i in order:
        for y in range(len(sums)):
            change[y] = sums[y, i]
            scores[y] = 0.0
        for y in range(len(sums)):
            _add_related(problem, y, change[y], scores)
        worst = max(worst, _optimize(problem, nodes[i], float(gram[i, i]), scores, change))
        _add_outer(change, gram[i, : len(nodes)], sums, 0)
    return worst


@inline
def _add_outer(change: np.ndarray, row: np.ndarray, sums: np.ndarray, first: int) -> None:
    """sums[y, first + j] += change[y] · row[j]."""
    for y in range(len(change)):
        if change[y]:
            step = sums.dtype.type(change[y])
            own = sums[y, first:]
            for j in range(len(row)):
                own[j] += row[j] * step


def _solve(
    problem: MarginProblem, nodes: np.ndarray, gram: np.ndarray, scores: np.ndarray, sweeps: int
) -> float:
    """Sweep until the nodes are optimal, and return the first sweep's violation. A node of -1 is skipped."""
    order = np.flatnonzero(nodes >= 0)
    shuffler = np.random.default_rng(0)  # Coordinate ascent converges much faster in a changing order.
    room = np.empty((2, len(scores)))
    first_violation = _sweep(problem, nodes, order, gram, scores, room)
    violation = first_violation
    for _ in range(sweeps - 1):
        if violation <= problem.tolerance:
            break
        violation = _sweep(problem, nodes, shuffler.permutation(order), gram, scores, room)
    return first_violation


def _gamma(problem: MarginProblem, nodes: np.ndarray) -> np.ndarray:
    return problem.alpha[nodes] * problem.anchors[nodes]


def _visit(
    problem: MarginProblem, block: Block, gram: np.ndarray, scores: np.ndarray
) -> tuple[np.ndarray, float]:
    """Optimize the block for a few sweeps. Returns the change in its γ, and how far it was from optimal."""
    nodes = np.arange(block.span.start, block.span.stop)
    before = _gamma(problem, nodes)
    violation = _solve(problem, nodes, gram, scores, _SWEEPS_DURING_EPOCH)
    return _gamma(problem, nodes) - before, violation


def _clearance(problem: MarginProblem, nodes: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """By how much each node clears its margin; −∞ for a support node. `scores` has a column for each."""
    values = problem.anchors[nodes] * (scores.T @ problem.label_kernel) + problem.gains[nodes]
    true_labels = np.arange(len(nodes)), problem.gold[nodes]
    true_values = values[true_labels]
    values[true_labels] = -np.inf
    return np.where(problem.alpha[nodes].any(axis=1), -np.inf, true_values - values.max(axis=1))


@jit_with(fastmath={"contract"})
def _add_columns(columns: np.ndarray, chosen: np.ndarray, changes: np.ndarray, sums: np.ndarray) -> None:
    """sums[y, j] += changes[i, y] · columns[j, i] for each i of `chosen`."""
    stretch = np.empty(_STRETCH, columns.dtype)
    for first in range(0, len(columns), _STRETCH):
        part = columns[first : first + _STRETCH]
        for i in chosen:
            for j in range(len(part)):
                stretch[j] = part[j, i]
            _add_outer(changes[i], stretch[: len(part)], sums, first)


@hot
def _insert(gram: np.ndarray, slots: np.ndarray, columns: np.ndarray, new: np.ndarray) -> None:
    """Make column `new[i]` of `columns` both the column and the row `slots[i]` of `gram`."""
    for first in range(0, len(columns), _STRETCH):
        part = columns[first : first + _STRETCH]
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
        change, violation = _visit(self.problem, block, gram, scores)
        self.dual.assign(nodes, _gamma(self.problem, nodes))
        changed = np.flatnonzero(change.any(axis=1))
        _add_columns(columns, changed.astype(np.uint32), change, self.scores)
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
        clearance = _clearance(self.problem, nodes, scores)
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
        clearance = _clearance(self.problem, self.nodes[slots], self.scores[:, slots])
        leaving = np.lexsort((self.arrivals[slots], -clearance))[: int(_FREED_SHARE * self.capacity) + 1]
        self.has_overflowed |= bool(np.isneginf(clearance[leaving]).any())
        self.slots[self.nodes[slots[leaving]]] = -1
        self.nodes[slots[leaving]] = -1

    def solve(self, roughly: bool = False) -> None:
        """Optimize the working set: to the problem's tolerance, or `roughly` for a few sweeps."""
        problem = self.problem
        if roughly:
            problem = problem._replace(tolerance=max(problem.tolerance, _ROUGH_TOLERANCE))
        sweeps = _SWEEPS_DURING_EPOCH if roughly else _FINAL_SWEEPS
        _solve(problem, self.nodes[: self.used], self.gram, self.scores, sweeps)
        members = self.nodes[self.nodes >= 0]
        self.dual.assign(members, _gamma(problem, members))
        self.admitted_when_solved = self.admitted


def train_primal(form: Form, schedule: Schedule, problem: MarginProblem) -> None:
    """Optimize `problem.alpha` in place, one block at a time."""
    for block, _ in schedule:
        change, violation = _visit(problem, block, form.gram(block), form.scores(block).T.copy())
        form.add(block, change)
        schedule.unsettled |= violation > problem.tolerance


def _thinned(dual: Dual, problem: MarginProblem) -> MarginProblem:
    """The problem with an `entry`, if the data is large and the kernel is the default one on words or features.

    It stays below the cost of any mistake, so that a node that is labelled wrongly always gets a weight.
    """
    has_vectors = dual.blocks[0].nodes.dense is not None
    if len(problem.gold) <= _LARGE or has_vectors or not dual.engine.compares_windows:
        return problem
    costs = _costs(problem.label_kernel)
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
