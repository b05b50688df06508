"""`aligned_credits`: shares any transducer's values among the symbols of a string, by a forward and a backward pass.

Where the value is the cost of a best path, as a Smith-Waterman score or an edit distance is, each symbol gets the cost
of the arc that reads it, and of the insertions that follow. Any other value is shared in proportion to each symbol's
probability of being paired with one of the other string.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.graphs import offsets
from rationalkernels.engines.importance.text import CodedText, Coding
from rationalkernels.engines.pairwise.scratch import reserved
from rationalkernels.grammar.machine import ANOTHER, FIRST_NAMED, OTHER
from rationalkernels.grammar.simplify import relay_states
from rationalkernels.support.jit import hot, inline
from rationalkernels.support.threads import run_stoppable
from rationalkernels.support.vectors import is_set

_SECONDS_PER_CELL = 1e-7


class _Aligner(NamedTuple):
    first: np.ndarray  # [row of x's code × labels + y's label]: the range of the arcs that read both
    row: np.ndarray  # for each code
    label: np.ndarray  # for each code
    labels: int
    source: np.ndarray
    target: np.ndarray
    cost: np.ndarray
    worth: np.ndarray  # what each arc gives to its symbol
    final: np.ndarray
    tropical: bool


def _aligner_for(coding: Coding, string: CodedText, by_cost: bool) -> _Aligner:
    machine = coding.machine.transducer
    arcs = machine.arcs
    label = machine.labels_of(coding.symbols).astype(np.int64)
    labels = FIRST_NAMED + len(machine.names)
    used = np.unique(label[string.code])
    chosen = np.flatnonzero(np.isin(arcs.ilabel, used))
    keys = np.searchsorted(used, arcs.ilabel[chosen]) * labels + arcs.olabel[chosen]
    order = chosen[np.argsort(keys, kind="stable")]
    pairs = (arcs.ilabel > 0) & ((arcs.olabel > 0) | relay_states(arcs)[0][arcs.target])
    first = offsets(np.bincount(keys, minlength=len(used) * labels))
    source, target = (side[order].astype(np.int64) for side in (arcs.source, arcs.target))
    worth = (arcs.cost if by_cost else pairs.astype(float))[order]
    rows = np.searchsorted(used, label)
    return _Aligner(
        first,
        rows,
        label,
        labels,
        source,
        target,
        arcs.cost[order],
        worth,
        arcs.final,
        machine.semiring.tropical,
    )


def aligned_credits(
    coding: Coding, string: CodedText, columns: CodedText, weights: np.ndarray, costs: np.ndarray
) -> np.ndarray:
    """Return each symbol's share of Σ weight(s) K(x, s). `costs` has each pair's own cost, as weighted paths."""
    semiring = coding.machine.semiring
    by_cost = semiring.name == "tropical" and semiring.psi in ("identity", "negate")
    aligner = _aligner_for(coding, string, by_cost)
    size = len(string.code) // coding.strands - 1
    result = np.zeros(size)
    for column in np.flatnonzero(weights):
        own = slice(*columns.first[column : column + 2])
        other = columns._replace(code=columns.code[own])
        found = [
            _aligned(aligner, string, x, other.code[y], size) for x in string.pieces() for y in other.pieces()
        ]
        distances, worths = map(np.array, zip(*found, strict=True))
        if (least := distances.min()) == np.inf:
            continue
        chances = np.eye(len(found))[distances.argmin()] if semiring.tropical else np.exp(least - distances)
        worth = chances @ worths
        if by_cost:
            result += weights[column] * semiring.value(worth)
        elif worth.any():
            value = semiring.value(least - np.log(chances.sum()) + costs[column])
            result += weights[column] * value * worth / worth.sum()
    return result


def _aligned(
    aligner: _Aligner, string: CodedText, piece: slice, y: np.ndarray, size: int
) -> tuple[float, np.ndarray]:
    """The shortest distance between a piece of the string and y, and each symbol's expected worth."""
    x = string.code[piece]
    shape = len(x) + 1, len(y) + 1, len(aligner.final)
    worth = np.zeros(len(x) + 1)
    with reserved(16 * math.prod(shape), None):
        loop = partial(_both_passes, aligner, x, y, np.full(shape, np.inf), np.zeros(shape), worth)
        distance = run_stoppable(loop, _SECONDS_PER_CELL * len(x) * len(y))
    return distance, np.bincount(string.origin[piece], worth[:-1], size)


@inline
def _arcs_into(aligner: _Aligner, x: np.ndarray, y: np.ndarray, i: int, j: int, way: int) -> tuple[int, ...]:
    """The range of the arcs that enter the cell (i, j) by reading both strings (0), x (1) or y (2), and their cell."""
    on_x = int(way != 2)
    on_y = int(way != 1)
    if i < on_x or j < on_y:
        return 0, 0, 0, 0
    a = np.int64(x[i - 1]) if on_x else 0
    b = np.int64(y[j - 1]) if on_y else 0
    is_change = a != b and aligner.label[a] == OTHER and aligner.label[b] == OTHER
    key = aligner.row[a] * aligner.labels + (ANOTHER if is_change else aligner.label[b])
    return aligner.first[key], aligner.first[key + 1], i - on_x, j - on_y


@inline
def _plus(a: float, b: float, tropical: bool) -> float:
    if tropical or max(a, b) == np.inf:
        return min(a, b)
    return min(a, b) - math.log1p(math.exp(-abs(a - b)))


@hot
def _both_passes(
    aligner: _Aligner,
    x: np.ndarray,
    y: np.ndarray,
    alpha: np.ndarray,
    flow: np.ndarray,
    worth: np.ndarray,
    stop: np.ndarray,
) -> float:
    """α is the distance to each cell and state, and the flow its posterior. Of best paths that tie, one takes all."""
    tropical = aligner.tropical
    alpha[0, 0, 0] = 0
    for i in range(len(x) + 1):
        if is_set(stop):
            return np.inf
        for j in range(len(y) + 1):
            for way in range(3):
                low, high, row, column = _arcs_into(aligner, x, y, i, j, way)
                for arc in range(low, high):
                    reached = alpha[row, column, aligner.source[arc]] + aligner.cost[arc]
                    alpha[i, j, aligner.target[arc]] = _plus(
                        alpha[i, j, aligner.target[arc]], reached, tropical
                    )
    distance = np.inf
    for state in range(len(aligner.final)):
        distance = _plus(distance, alpha[-1, -1, state] + aligner.final[state], tropical)
    for state in range(len(aligner.final) if distance < np.inf else 0):
        excess = alpha[-1, -1, state] + aligner.final[state] - distance
        if not (tropical and excess):
            flow[-1, -1, state] = math.exp(-excess)
            if tropical:
                break
    for i in range(len(x), -1, -1):
        for j in range(len(y), -1, -1):
            for way in range(3):
                low, high, row, column = _arcs_into(aligner, x, y, i, j, way)
                for arc in range(low, high):
                    target = aligner.target[arc]
                    if not flow[i, j, target]:
                        continue
                    excess = alpha[row, column, aligner.source[arc]] + aligner.cost[arc] - alpha[i, j, target]
                    if tropical and excess:
                        continue
                    share = flow[i, j, target] * math.exp(-excess)
                    flow[row, column, aligner.source[arc]] += share
                    worth[max(i - 1, 0)] += share * aligner.worth[arc]
                    if tropical:
                        flow[i, j, target] = 0
    return distance
