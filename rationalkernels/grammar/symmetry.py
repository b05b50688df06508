"""`is_symmetric` tells whether a transducer gives K(x, y) = K(y, x), even if it is not its own inverse arc by arc.

An alignment that takes deletions before insertions is such a transducer. Its inverse takes them in the other order,
and yet has, for each pair of strings, the same number of paths with the same costs on their arcs.

That is an identity between two polynomials, in a variable for each cost and for each symbol at each position. It is
tested at one pseudo-random point, modulo 2⁶⁴. An identity of this kind holds in every semiring. Two automata over
several tapes that agree on all inputs shorter than their number of states agree everywhere: Harju and Karhumäki
(1991), The Equivalence Problem of Multitape Finite Automata.
"""

import numpy as np

from rationalkernels.automata.fst import FstArrays
from rationalkernels.grammar.simplify import are_bisimilar, hashed, relay_states, same_arcs, select

_MAX_STATES = 16
"""The test takes time cubic in the number of states, not counting relays."""


def is_own_inverse(arcs: FstArrays) -> bool:
    """Return whether swapping the two labels of each arc gives the same arcs."""
    return same_arcs(arcs, arcs._replace(ilabel=arcs.olabel, olabel=arcs.ilabel))


def is_symmetric(arcs: FstArrays) -> bool:
    """Return whether a simplified transducer is shown to be symmetric. False means that this is not known."""
    if is_own_inverse(arcs) or are_bisimilar(arcs, arcs._replace(ilabel=arcs.olabel, olabel=arcs.ilabel)):
        return True
    arcs = _collapsed(arcs)
    states = int((~np.logical_or(*relay_states(arcs))).sum())
    if states > _MAX_STATES:
        return False
    # Two automata are compared, and a step that reads both tapes doubles the states of each.
    length = 4 * states
    labels = int(max(arcs.ilabel.max(initial=0), arcs.olabel.max(initial=0))) + 1
    x, y = hashed(np.arange(2 * labels * length, dtype=np.uint64)).reshape(2, labels, length) | np.uint64(1)
    return np.array_equal(_prefix_sums(arcs, x, y), _prefix_sums(arcs, y, x).T)


def _collapsed(arcs: FstArrays) -> FstArrays:
    """Return a transducer with fewer states, if possible, whose symmetry implies that of `arcs`.

    The *inner* states are those whose arcs all read both sides. If these arcs are their own inverse, only the ways from
    one inner state to the next are in doubt. So one state replaces them all, and a new symbol each way in or out.
    """
    is_one_sided = (arcs.ilabel == 0) | (arcs.olabel == 0)
    is_inner = arcs.final == np.inf
    is_inner[[arcs.start, *np.union1d(arcs.source[is_one_sided], arcs.target[is_one_sided])]] = False
    if is_inner.sum() < 2 or not is_own_inverse(select(arcs, is_inner[arcs.source] | is_inner[arcs.target])):
        return arcs
    arcs = select(arcs, ~(is_inner[arcs.source] & is_inner[arcs.target]))
    crosses = is_inner[arcs.source] | is_inner[arcs.target]
    inner_end = np.where(is_inner[arcs.source], arcs.source, -arcs.target)
    _, kinds = np.unique([inner_end, arcs.ilabel, arcs.olabel, arcs.cost], axis=1, return_inverse=True)
    new_label = max(arcs.ilabel.max(), arcs.olabel.max()) + 1 + kinds.ravel()
    number = np.where(is_inner, (~is_inner).sum(), np.cumsum(~is_inner) - 1)
    return arcs._replace(
        source=number[arcs.source],
        ilabel=np.where(crosses, new_label, arcs.ilabel),
        olabel=np.where(crosses, new_label, arcs.olabel),
        target=number[arcs.target],
        final=np.append(arcs.final[~is_inner], np.inf),
    )


def _variables(costs: np.ndarray) -> np.ndarray:
    """An odd number for each cost, but 1 for a cost of 0 and 0 for an infinite one."""
    variables = hashed(hashed(costs + 0.0)) | np.uint64(1)
    variables[costs == 0] = 1
    variables[costs == np.inf] = 0
    return variables


def _steps(arcs: FstArrays) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sources and the targets of the distinct pairs of states that arcs join, and each arc's pair."""
    ends, step = np.unique(arcs.source.astype(np.int64) << 32 | arcs.target, return_inverse=True)
    return ends >> 32, ends & 0xFFFFFFFF, step


def _one_side(arcs: FstArrays, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The steps of arcs that read one side, with their weight at each position."""
    source, target, step = _steps(arcs)
    labels = arcs.ilabel + arcs.olabel
    variables = _variables(arcs.cost)
    weight = np.zeros((values.shape[1], len(source)), np.uint64)
    for position, at_position in enumerate(values.T):
        np.add.at(weight[position], step, variables * at_position[labels])
    return source, target, weight


def _both_sides(arcs: FstArrays, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The steps of arcs that read both sides, with their weight at each pair of positions."""
    source, target, step = _steps(arcs)
    weight = np.zeros((x.shape[1], y.shape[1], len(source)), np.uint64)
    for k in range(len(source)):
        own = select(arcs, step == k)
        weight[:, :, k] = (x[own.ilabel].T * _variables(own.cost)) @ y[own.olabel]
    return source, target, weight


def _prefix_sums(arcs: FstArrays, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The polynomial for inputs of i and j symbols, as [i, j], where label a at position i has the value x[a, i]."""
    length = x.shape[1]
    x_source, x_target, x_weight = _one_side(select(arcs, arcs.olabel == 0), x)
    y_source, y_target, y_weight = _one_side(select(arcs, arcs.ilabel == 0), y)
    source, target, weight = _both_sides(select(arcs, (arcs.ilabel > 0) & (arcs.olabel > 0)), x, y)
    final = _variables(arcs.final)
    sums = np.zeros((length, length), np.uint64)
    # One antidiagonal i + j = total at a time, as [i, state].
    here, next_, after_next = np.zeros((3, length + 2, len(final)), np.uint64)
    here[0, 0] = 1
    for total in range(length):
        i = np.arange(total + 1)
        j = total - i
        reached = here[: total + 1]
        sums[i, j] = reached @ final
        np.add.at(next_, (i[:, None] + 1, x_target), reached[:, x_source] * x_weight[i])
        np.add.at(next_, (i[:, None], y_target), reached[:, y_source] * y_weight[j])
        np.add.at(after_next, (i[:, None] + 1, target), reached[:, source] * weight[i, j])
        here, next_, after_next = next_, after_next, np.zeros_like(here)
    return sums
