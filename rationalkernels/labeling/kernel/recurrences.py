"""The dynamic programs of Kashima and Tsuboi (2004), section 4: `sequence`, `gappy`, `tree` and `dag`.

Each takes k[τ, t] = c² k(x_τ, x_t) and two graphs, and returns U·D, where K_U = k·U and K_D = k·D.
U·D sums, over all anchored features at τ and t, the product of k over the nodes other than the anchor.
Leaving the anchor out spares equation 16 its division by k², which is 0 for most pairs.

No recurrence subtracts or recurses. So nothing cancels, depth is no limit, and with `log` the same code
runs on logarithms, for values beyond the range of a float. `rows` is the graph of the nodes τ, and `columns`
that of the nodes t.
"""

import math

import numpy as np

from rationalkernels.labeling.nodes import Graph
from rationalkernels.support.jit import inline, jit


@inline
def _plus(a: float, b: float, log: bool) -> float:
    return _log_sum(a, b) if log else a + b


@jit
def _log_sum(a: float, b: float) -> float:
    high = max(a, b)
    low = min(a, b)
    return high if low == -math.inf else high + math.log1p(math.exp(low - high))


@inline
def _times(a: float, b: float, log: bool) -> float:
    return a + b if log else a * b


@inline
def _units(log: bool) -> tuple[float, float]:
    """Zero and one, or their logarithms."""
    return (-math.inf, 0.0) if log else (0.0, 1.0)


@jit
def _continues(graph: Graph, zero: float, one: float) -> np.ndarray:
    """`one` for each node that its sequence continues after, and `zero` for the last node of a sequence."""
    out = np.empty(len(graph.order))
    for node in range(len(out)):
        out[node] = one if graph.starts[node + 1] > graph.starts[node] else zero
    return out


@jit
def _extend(k: np.ndarray, context: np.ndarray, mask: np.ndarray, out: np.ndarray, log: bool) -> None:
    """out = 1 + k · context · mask. Each branch is a loop of its own, so that the plain one is vectorized."""
    if log:
        for t in range(len(out)):
            out[t] = _log_sum(0.0, k[t] + context[t] + mask[t])
    else:
        for t in range(len(out)):
            out[t] = 1.0 + k[t] * context[t] * mask[t]


@jit
def _multiply(out: np.ndarray, factor: np.ndarray, log: bool) -> None:
    for t in range(len(out)):
        out[t] = _times(out[t], factor[t], log)


@jit
def sequence(k: np.ndarray, rows: Graph, columns: Graph, log: bool) -> np.ndarray:
    """U(τ, t) = 1 + k(τ−1, t−1) U(τ−1, t−1), and D likewise from τ+1, t+1. Time O(T T′)."""
    zero, one = _units(log)
    row_continues = _continues(rows, zero, one)
    mask = _continues(columns, zero, one)
    height, width = k.shape
    out = np.empty((height, width))
    for tau in range(height):
        if tau and row_continues[tau - 1] == one:
            out[tau, 0] = one
            _extend(k[tau - 1], out[tau - 1], mask, out[tau, 1:], log)
        else:
            out[tau] = one
    down = np.full(width, one)
    below = np.full(width, one)
    for tau in range(height - 1, -1, -1):
        down, below = below, down
        if row_continues[tau] == one:
            _extend(k[tau + 1, 1:], below[1:], mask, down[:-1], log)
            _multiply(out[tau], down, log)
        else:
            down[:] = one
    return out


@jit
def _gappy_pass(
    k: np.ndarray, row_linked: np.ndarray, linked: np.ndarray, decay: float, log: bool
) -> np.ndarray:
    """U(τ, t) = 1 + S(τ−1, t−1), with S(τ, t) = R(τ, t) + λ S(τ−1, t) and R(τ, t) = k·U + λ R(τ, t−1).

    `linked[t]` is one where t and t+1 are of the same sequence. S is footnote 2's S_U, whose last
    term must be −λ² S_U(τ−1, t−1).
    """
    zero, one = _units(log)
    out = np.empty(k.shape)
    sums = np.full(k.shape[1], zero)
    for tau in range(len(k)):
        run = zero
        diagonal = zero
        for t in range(len(sums)):
            out[tau, t] = _plus(one, diagonal, log)
            run = _plus(_times(k[tau, t], out[tau, t], log), _times(decay, run, log), log)
            above = sums[t]
            sums[t] = _plus(run, _times(decay, above, log), log)
            diagonal = above
            if t < len(linked) and linked[t] != one:
                run = zero
                diagonal = zero
        if tau < len(row_linked) and row_linked[tau] != one:
            sums[:] = zero
    return out


def gappy(k: np.ndarray, rows: Graph, columns: Graph, log: bool, decay: float) -> np.ndarray:
    """Sequences in which each skipped node costs a factor `decay`; D is U read backwards. Time O(T T′)."""
    zero, one = (-math.inf, 0.0) if log else (0.0, 1.0)
    if log:
        decay = math.log(decay) if decay else zero
    row_linked = _continues(rows, zero, one)[:-1]
    column_linked = _continues(columns, zero, one)[:-1]
    up = _gappy_pass(k, row_linked, column_linked, decay, log)
    backwards = _gappy_pass(
        k[::-1, ::-1].copy(), row_linked[::-1].copy(), column_linked[::-1].copy(), decay, log
    )
    down = backwards[::-1, ::-1]
    return np.add(up, down, out=up) if log else np.multiply(up, down, out=up)


@jit
def dag(k: np.ndarray, rows: Graph, columns: Graph, log: bool) -> np.ndarray:
    """U(τ, t) = 1 + Σ k(v, u) U(v, u) over the parents v of τ and u of t; D likewise over the children.

    Time O(E E′) for E edges, within the paper's bound.
    """
    one = _units(log)[1]
    up = np.full(k.shape, one)
    down = np.full(k.shape, one)
    heads = np.empty(len(columns.children), np.uint32)
    tails = columns.children.astype(np.uint32)
    for t in range(len(columns.order)):
        heads[columns.starts[t] : columns.starts[t + 1]] = t
    for tau in rows.order:
        for child in rows.children[rows.starts[tau] : rows.starts[tau + 1]]:
            _follow(k[tau], up[tau], heads, tails, up[child], log)
    for tau in rows.order[::-1]:
        for child in rows.children[rows.starts[tau] : rows.starts[tau + 1]]:
            _follow(k[child], down[child], tails, heads, down[tau], log)
        _multiply(up[tau], down[tau], log)
    return up


@jit
def _follow(
    k: np.ndarray, context: np.ndarray, sources: np.ndarray, targets: np.ndarray, out: np.ndarray, log: bool
) -> None:
    """out[target] += k[source] · context[source] for each edge."""
    for edge in range(len(sources)):
        source = sources[edge]
        target = targets[edge]
        out[target] = _plus(out[target], _times(k[source], context[source], log), log)


@jit
def tree(k: np.ndarray, rows: Graph, columns: Graph, log: bool) -> np.ndarray:
    """Ordered trees, inside and outside. Time O(T T′): each pair of nodes is one cell of its parents' table.

    D(τ, t) = S_F over all the children, where S_F(v, u) sums the ordered matchings of the first v and u
    children: S_F(v, u) = S_F(v−1, u) + Σ_{u′ ≤ u} k·D(child v, child u′) S_F(v−1, u′−1).
    U(child v, child u) = 1 + k·U(τ, t) S_F(v−1, u−1) S_B(v+1, u+1), with S_B the same from the right.

    One row of the table is kept for all t at once, in `sums`, by the position of child u in the graph.
    """
    zero, one = _units(log)
    up = np.full(k.shape, one)
    down = np.full(k.shape, one)
    starts = columns.starts
    children = columns.children
    sums = np.empty(len(children))
    for tau in rows.order[::-1]:
        sums[:] = one
        for v in rows.children[rows.starts[tau] : rows.starts[tau + 1]]:
            for t in range(len(starts) - 1):
                run = zero
                before = one
                for at in range(starts[t], starts[t + 1]):
                    u = children[at]
                    up[v, u] = before  # S_F(v−1, u−1) waits here for the outside pass.
                    run = _plus(run, _times(_times(k[v, u], down[v, u], log), before, log), log)
                    before = sums[at]
                    total = _plus(before, run, log)
                    sums[at] = total
                    down[tau, t] = total
    for tau in rows.order:
        sums[:] = one
        for v in rows.children[rows.starts[tau] : rows.starts[tau + 1]][::-1]:
            for t in range(len(starts) - 1):
                run = zero
                after = one
                outside = _times(k[tau, t], up[tau, t], log)
                for at in range(starts[t + 1] - 1, starts[t] - 1, -1):
                    u = children[at]
                    up[v, u] = _plus(one, _times(_times(outside, up[v, u], log), after, log), log)
                    run = _plus(run, _times(_times(k[v, u], down[v, u], log), after, log), log)
                    after = sums[at]
                    sums[at] = _plus(after, run, log)
        _multiply(up[tau], down[tau], log)
    return up
