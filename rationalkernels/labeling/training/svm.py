"""`train` solves a `Problem`: the SVM version of the marginalized perceptron, in which each node is an example.

It is Crammer and Singer's multiclass SVM on the scores f(t, y) of equation 9 plus fixed offsets:

    minimize ½‖w‖² + C Σ_t max_y (cost(t, y) + f(t, y) − f(t, y_t)),

solved by coordinate ascent on the α of equation 8, with Σ_y α[t, y] = 0 and α[t, y] ≤ C·[y = y_t].

A pass over the data costs a whole kernel matrix. So the dual form keeps the nodes near the margin in a
`_WorkingSet` with their kernel values, and optimizes those as it goes. One pass then comes close to the
optimum, and further passes only add the nodes that it missed.
"""

from typing import NamedTuple

import numpy as np

from rationalkernels.labeling.kernel.engine import Block
from rationalkernels.labeling.training.dual import Dual, Form
from rationalkernels.labeling.training.schedule import Schedule
from rationalkernels.support.jit import jit, jit_with

_NEAR = 0.25
"""A node joins the working set unless it clears its margin by this much."""
_GROWTH = 1.15
"""The working set is optimized again when it has grown by this factor."""
_SWEEPS_DURING_EPOCH = 3
_FINAL_SWEEPS = (15, 200)
"""The fewest and the most sweeps at the end of an epoch."""
_FINAL_WORK = 3e10
"""Sweeps times nodes squared. A large working set gets fewer sweeps: the last ones barely change a label."""


class Problem(NamedTuple):
    """The data of the optimization. `gold`, `anchors`, `gains` and `alpha` have a row for each node."""

    gold: np.ndarray
    anchors: np.ndarray
    gains: np.ndarray
    """cost(t, y) + offset(t, y): what is added to the kernel's score."""
    alpha: np.ndarray
    label_kernel: np.ndarray
    C: float
    tolerance: float


@jit
def _optimize(problem: Problem, node: int, square: float, scores: np.ndarray, change: np.ndarray) -> float:
    """Optimize one node's α by moving weight between its worst pair of labels, a few times.

    `scores` is Σ M β at the node and `square` is M(node, node). Sets `change` to the change in its β,
    and returns how far the node was from optimal.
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
            value = anchor[y] * (scores[y] + square * change[y]) + problem.gains[node, y]
            bound = problem.C if y == problem.gold[node] else 0.0
            if value > highest:
                fall = y
                highest = value
            if value < lowest and alpha[y] < bound:
                rise = y
                lowest = value
                room = bound - alpha[y]
        if highest - lowest <= problem.tolerance / 4:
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
        for y in range(len(alpha)):
            change[y] += step * (a * k_y[rise, y] - b * k_y[fall, y])
    return violation


@jit_with(fastmath={"contract", "reassoc"})
def _sweep(problem: Problem, nodes: np.ndarray, triangle: np.ndarray, scores: np.ndarray) -> float:
    """Optimize each node in turn, keep `scores[label, i]` current, and return the worst violation.

    `triangle` holds the rows of M up to the diagonal. Row i brings node i the changes of the nodes before
    it, and takes its own change back to them, so M is read once and in order.
    """
    labels = len(scores)
    changes = np.zeros((labels, len(nodes)), dtype=triangle.dtype)
    own = np.empty(labels)
    change = np.empty(labels)
    worst = 0.0
    for i in range(len(nodes)):
        row = triangle[i * (i + 1) // 2 :]
        for y in range(labels):
            earlier = changes[y]
            total = triangle.dtype.type(0)
            for j in range(i):
                total += row[j] * earlier[j]
            scores[y, i] += total
            own[y] = scores[y, i]
        worst = max(worst, _optimize(problem, nodes[i], float(row[i]), own, change))
        for y in range(labels):
            if change[y]:
                target = scores[y]
                step = change[y]
                changes[y, i] = step
                for j in range(i + 1):
                    target[j] += row[j] * step
    return worst


def _solve(
    problem: Problem, nodes: np.ndarray, triangle: np.ndarray, scores: np.ndarray, sweeps: int
) -> tuple[np.ndarray, float]:
    """Sweep until the nodes are optimal. Returns the change in their β, and the first sweep's violation."""
    before = problem.alpha[nodes]
    first_violation = _sweep(problem, nodes, triangle, scores)
    violation = first_violation
    for _ in range(sweeps - 1):
        if violation <= problem.tolerance:
            break
        violation = _sweep(problem, nodes, triangle, scores)
    change = ((problem.alpha[nodes] - before) * problem.anchors[nodes]) @ problem.label_kernel
    return change, first_violation


def _visit(problem: Problem, block: Block, gram: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, float]:
    """Optimize the nodes of one block for a few sweeps. Returns what `_solve` does."""
    nodes = np.arange(block.span.start, block.span.stop)
    triangle = gram[np.tri(len(gram), dtype=bool)]
    return _solve(problem, nodes, triangle, scores, _SWEEPS_DURING_EPOCH)


class _WorkingSet:
    """Nodes near the margin, with their scores and the kernel between them, as far as memory allows."""

    def __init__(self, dual: Dual, problem: Problem, cache_bytes: float) -> None:
        self.dual = dual
        self.problem = problem
        # Single precision is ample for a cosine; unnormalized values need the range of double.
        self.dtype = np.dtype(np.float32 if dual.engine.settings.cosine else np.float64)
        self.capacity = min(len(dual.beta), int((2 * cache_bytes / self.dtype.itemsize) ** 0.5))
        self.triangle = np.empty(self.capacity * (self.capacity + 1) // 2, self.dtype)
        self.slots = np.full(len(dual.beta), -1)
        self.nodes = np.empty(0, dtype=np.int64)
        self.scores = np.empty((dual.beta.shape[1], 0))
        self.solved_size = 0

    def visit(self, block: Block) -> float:
        """Optimize the block, admit its nodes near the margin, and return how far it was from optimal."""
        columns = np.empty((len(self.nodes), len(block.nodes)), self.dtype)
        scores = self.dual.scores(block, self.slots, columns).T.copy()
        gram = self.dual.gram(block).astype(self.dtype)
        change, violation = _visit(self.problem, block, gram, scores)
        self.dual.add(block, change)
        self.scores += (columns @ change.astype(self.dtype)).T
        self._admit(block, scores, columns, gram)
        if len(self.nodes) > _GROWTH * self.solved_size:
            self.solve(_SWEEPS_DURING_EPOCH)
        return violation

    def _near(self, nodes: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Whether each node is near its margin, or has a nonzero α."""
        problem = self.problem
        values = problem.anchors[nodes] * scores.T + problem.gains[nodes]
        true_labels = np.arange(len(nodes)), problem.gold[nodes]
        values -= values[true_labels][:, None]
        values[true_labels] = -np.inf
        return (values.max(axis=1) > -_NEAR) | problem.alpha[nodes].any(axis=1)

    def _admit(self, block: Block, scores: np.ndarray, columns: np.ndarray, gram: np.ndarray) -> None:
        """Add the block's nodes that are near the margin, with their rows of M, while there is room."""
        nodes = np.arange(block.span.start, block.span.stop)
        size = len(self.nodes)
        candidates = np.flatnonzero(self._near(nodes, scores) & (self.slots[nodes] < 0))
        new = candidates[: self.capacity - size]
        rows = np.hstack([columns[:, new].T, gram[np.ix_(new, new)]])
        for count, row in enumerate(rows, start=size):
            start = count * (count + 1) // 2
            self.triangle[start : start + count + 1] = row[: count + 1]
        self.slots[nodes[new]] = size + np.arange(len(new))
        self.nodes = np.concatenate([self.nodes, nodes[new]])
        self.scores = np.ascontiguousarray(np.hstack([self.scores, scores[:, new]]))

    def solve(self, sweeps: int) -> None:
        """Optimize the working set for at most this many sweeps."""
        change, _ = _solve(self.problem, self.nodes, self.triangle, self.scores, sweeps)
        self.dual.beta[self.nodes] += change
        self.solved_size = len(self.nodes)


def train(form: Form, schedule: Schedule, problem: Problem, cache_bytes: float) -> None:
    """Optimize `problem.alpha` in place. The dual form keeps at most `cache_bytes` of kernel values."""
    working = _WorkingSet(form, problem, cache_bytes) if isinstance(form, Dual) else None
    for block, last in schedule:
        if working:
            violation = working.visit(block)
            if last:
                affordable = _FINAL_WORK / (len(working.nodes) + 1) ** 2
                working.solve(int(np.clip(affordable, *_FINAL_SWEEPS)))
        else:
            change, violation = _visit(problem, block, form.gram(block), form.scores(block).T.copy())
            form.add(block, change)
        schedule.unsettled |= violation > problem.tolerance
