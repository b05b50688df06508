"""`MarginProblem` is the SVM version of the marginalized perceptron, and `solve` optimizes some of its nodes.

It is Crammer and Singer's multiclass SVM, with each node an example, on the scores f(t, y) of equation 9 plus
fixed offsets:

    minimize ½‖w‖² + C Σ_t max_y (cost(t, y) + f(t, y) − f(t, y_t)),

solved by coordinate ascent on the α of equation 8, with Σ_y α[t, y] = 0 and α[t, y] ≤ C·[y = y_t].
"""

from typing import NamedTuple

import numpy as np

from rationalkernels.labeling.kernel.engine import Block
from rationalkernels.support.jit import inline, jit_with

SWEEPS_DURING_EPOCH = 3
STRETCH = 256
"""Columns are read this many rows at a time, so that those rows stay in the processor's cache."""


def mistake_costs(k_y: np.ndarray) -> np.ndarray:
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
            gold,
            anchors,
            mistake_costs(k_y)[gold] + offsets,
            alpha,
            k_y,
            extents.astype(np.uint32),
            C,
            tolerance,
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
        entry = 0.0 if alpha[problem.gold[node]] else problem.entry
        if highest - lowest <= max(problem.tolerance / 4, entry):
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


def solve(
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


def gamma_of(problem: MarginProblem, nodes: np.ndarray) -> np.ndarray:
    """The γ of `dual.Form` for these nodes."""
    return problem.alpha[nodes] * problem.anchors[nodes]


def visit(
    problem: MarginProblem, block: Block, gram: np.ndarray, scores: np.ndarray
) -> tuple[np.ndarray, float]:
    """Optimize the block for a few sweeps. Returns the change in its γ, and how far it was from optimal."""
    nodes = np.arange(block.span.start, block.span.stop)
    before = gamma_of(problem, nodes)
    violation = solve(problem, nodes, gram, scores, SWEEPS_DURING_EPOCH)
    return gamma_of(problem, nodes) - before, violation


def clearance_of(problem: MarginProblem, nodes: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """By how much each node clears its margin; −∞ for a support node. `scores` has a column for each."""
    values = problem.anchors[nodes] * (scores.T @ problem.label_kernel) + problem.gains[nodes]
    true_labels = np.arange(len(nodes)), problem.gold[nodes]
    true_values = values[true_labels]
    values[true_labels] = -np.inf
    return np.where(problem.alpha[nodes].any(axis=1), -np.inf, true_values - values.max(axis=1))


@jit_with(fastmath={"contract"})
def add_columns(columns: np.ndarray, chosen: np.ndarray, changes: np.ndarray, sums: np.ndarray) -> None:
    """sums[y, j] += changes[i, y] · columns[j, i] for each i of `chosen`."""
    stretch = np.empty(STRETCH, columns.dtype)
    for first in range(0, len(columns), STRETCH):
        part = columns[first : first + STRETCH]
        for i in chosen:
            for j in range(len(part)):
                stretch[j] = part[j, i]
            _add_outer(changes[i], stretch[: len(part)], sums, first)
