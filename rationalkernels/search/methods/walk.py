"""`search`: the cheapest strings of a forest of tries, under the automaton of one query.

The walk goes depth first, and keeps for each node the automaton's *active* states with their costs. There is a trie for
each length, so a node knows how many symbols remain, and `Automaton.ahead` bounds their cost from below, whatever the
signs of the costs. A state is dropped once it cannot end within the threshold, and a node is left once it has no state.
The threshold rises from pass to pass, until it reaches the worst item that is kept.

Most of that work is near the roots, where any symbols fit within the threshold. But if no cost is negative, one half
of a path has at most half of its cost. So the walk reads the items forward and then backward, and each time allows
the first half of their symbols only half of the threshold. An item that it reaches is then scored by itself.
"""

from typing import NamedTuple

import numpy as np

from rationalkernels.search.methods.best import NO_ITEM, Best, Integer, offer
from rationalkernels.search.methods.product import ArcsByKind, Automaton, Queries, automaton_of, composed
from rationalkernels.support.jit import hot, inline, jit

_LARGEST = 1e300
_ROUNDING = 1e-9
"""A bound and a path add their costs in different orders, so the bound is given this share of slack."""
_FORWARD_SHARE = 0.51
"""Of the threshold. It is over a half so that a path whose halves cost the same is walked only once."""
_GROWTH = 1.5
"""After a pass that is not this many times longer than the last, the threshold rises twice as fast."""
_CELLS_PER_STEP = 8  # Of the automaton's tables, which are filled in the time of one step of the walk.
_MOST_CELLS = 2e7


class Forest(NamedTuple):
    """A trie for each length. The first nodes are the roots, and node n has the children `first[n]:first[n+1]`."""

    lengths: np.ndarray
    first: np.ndarray
    label: np.ndarray
    item: np.ndarray
    """The first item that passes through each node."""


class Strings(NamedTuple):
    """Item i has the labels `label[first[i]:first[i+1]]`."""

    first: np.ndarray
    label: np.ndarray
    next_copy: np.ndarray
    """The next item with the same labels, or −1."""
    forward: Forest
    backward: Forest


class _Active(NamedTuple):
    """Runs of states with their costs, one for each node of a branch. The states of a run ascend."""

    state: np.ndarray
    cost: np.ndarray


class _Branch(NamedTuple):
    """At depth d, the nodes `node[d]:stop[d]` are still to be visited, and their parent's run is `run[d]:run[d+1]`."""

    node: np.ndarray
    stop: np.ndarray
    run: np.ndarray
    active: _Active


class _Scoring(NamedTuple):
    """What it takes to score an item for the query `row`."""

    strings: Strings
    automaton: Automaton
    active: _Active
    is_scored: np.ndarray
    best: Best
    row: int
    most_negative: float


@inline
def _with_slack(bound: float, most_negative: float) -> float:
    return min(bound + _ROUNDING * (abs(bound) - most_negative), _LARGEST)


@inline
def _enter(active: _Active, begin: int, end: int, state: int, cost: float) -> int:
    """Give a state of the last run, `begin:end`, this cost if it has no lower one. Return the run's new end."""
    place = end
    while place > begin and active.state[np.uint64(place - 1)] > state:
        place -= 1
    if place > begin and active.state[np.uint64(place - 1)] == state:
        active.cost[np.uint64(place - 1)] = min(active.cost[np.uint64(place - 1)], cost)
        return end
    for k in range(end, place, -1):
        active.state[np.uint64(k)] = active.state[np.uint64(k - 1)]
        active.cost[np.uint64(k)] = active.cost[np.uint64(k - 1)]
    active.state[np.uint64(place)] = state
    active.cost[np.uint64(place)] = cost
    return end + 1


@inline
def _take_arcs(
    automaton: Automaton,
    active: _Active,
    k: int,
    kind: int,
    run: tuple[int, int],
    left: int,
    bounds: tuple[float, float],
) -> tuple[int, float]:
    """Follow the arcs of one kind from active state k into the last run, after which `left` symbols remain.

    `bounds` are those of a whole path, and of its cost so far. Returns the run's new end, and the least whole cost that
    was beyond its bound.
    """
    begin, end = run
    beyond = np.inf
    row = np.uint64(active.state[np.uint64(k)] * automaton.kinds + kind)
    before = active.cost[np.uint64(k)]
    for arc in range(automaton.first[row], automaton.first[row + np.uint64(1)]):
        cost = before + automaton.cost[arc]
        whole = cost + automaton.ahead[np.uint64(left), automaton.target[arc]]
        if whole > bounds[0]:
            beyond = min(beyond, whole)
        elif cost <= bounds[1]:
            end = _enter(active, begin, end, automaton.target[arc], cost)
    return end, beyond


@inline
def _close(
    automaton: Automaton, active: _Active, begin: int, end: int, left: int, bounds: tuple[float, float]
) -> tuple[int, float]:
    """Add to the last run what its ε-arcs reach. They lead to later states, so one sweep is enough."""
    beyond = np.inf
    k = begin
    while k < end:
        end, missed = _take_arcs(automaton, active, k, 0, (k + 1, end), left, bounds)
        beyond = min(beyond, missed)
        k += 1
    return end, beyond


@inline
def _read(
    automaton: Automaton,
    active: _Active,
    run: tuple[int, int],
    label: int,
    left: int,
    bounds: tuple[float, float],
) -> tuple[int, float]:
    """Start a new run with what the last one reaches on a symbol."""
    kind = automaton.kind[np.uint64(label)]
    end = run[1]
    beyond = np.inf
    for k in range(run[0], run[1]):
        end, missed = _take_arcs(automaton, active, k, kind, (run[1], end), left, bounds)
        beyond = min(beyond, missed)
    return end, beyond


@hot
def _start(
    automaton: Automaton, active: _Active, length: int, bounds: tuple[float, float]
) -> tuple[int, float]:
    """Make the first run, for strings of this length."""
    end = 0
    beyond = np.inf
    for state in range(len(automaton.initial)):
        whole = automaton.initial[state] + automaton.ahead[length, state]
        if whole > bounds[0]:
            beyond = min(beyond, whole)
        else:
            end = _enter(active, 0, end, state, automaton.initial[state])
    end, missed = _close(automaton, active, 0, end, length, bounds)
    return end, min(beyond, missed)


@hot
def _score(scoring: _Scoring, item: Integer) -> int:
    """Offer an item and its copies at their exact cost, unless they were offered before. Return the steps taken."""
    if scoring.is_scored[item]:
        return 0
    strings, automaton, active, is_scored, best, row, most_negative = scoring
    bounds = _with_slack(best.rank[row, 0], most_negative), np.inf
    stop = strings.first[item + 1]
    begin = 0
    end, _ = _start(automaton, active, stop - strings.first[item], bounds)
    for place in range(strings.first[item], stop):
        reached, _ = _read(automaton, active, (begin, end), strings.label[place], stop - place - 1, bounds)
        begin = end
        end, _ = _close(automaton, active, begin, reached, stop - place - 1, bounds)
    cost = np.inf
    for k in range(begin, end):
        cost = min(cost, active.cost[k] + automaton.final[active.state[k]])
    while item >= 0:
        is_scored[item] = True
        offer(best, row, cost, item)
        item = strings.next_copy[item]
    return end


@hot
def _walk(
    forest: Forest,
    root: int,
    automaton: Automaton,
    branch: _Branch,
    scoring: _Scoring,
    threshold: float,
    half: tuple[int, float],
    budget: float,
) -> tuple[int, float]:
    """Score the items of one trie that cost at most the threshold, and whose first symbols cost at most a share of it.

    `half` has the number of those symbols, and the share. Returns the steps taken, and the least bound of what was
    left out. It stops early once the steps exceed the budget.
    """
    length = forest.lengths[root]
    active = branch.active
    bound = _with_slack(min(threshold, scoring.best.rank[scoring.row, 0]), scoring.most_negative)
    end, beyond = _start(automaton, active, length, (bound, half[1] * bound if half[0] else np.inf))
    if not end or not length:
        return _score(scoring, np.int64(forest.item[root])) if end else 0, beyond
    steps = 0
    depth = 0
    branch.node[0] = forest.first[root]
    branch.stop[0] = forest.first[root + 1]
    branch.run[1] = end
    while depth >= 0 and steps <= budget:
        node = branch.node[depth]
        if node == branch.stop[depth]:
            depth -= 1
            continue
        branch.node[depth] += 1
        run = branch.run[depth], branch.run[depth + 1]
        left = length - depth - 1
        steps += run[1] - run[0]
        most = half[1] * bound if depth < half[0] else np.inf
        end, missed = _read(automaton, active, run, forest.label[node], left, (bound, most))
        beyond = min(beyond, missed)
        if end > run[1] and not left:
            steps += _score(scoring, np.int64(forest.item[node]))
            bound = min(bound, _with_slack(scoring.best.rank[scoring.row, 0], scoring.most_negative))
        elif end > run[1]:
            depth += 1
            end, missed = _close(
                automaton, active, run[1], end, left, (bound, most if depth < half[0] else np.inf)
            )
            beyond = min(beyond, missed)
            branch.node[depth] = forest.first[node]
            branch.stop[depth] = forest.first[node + 1]
            branch.run[depth + 1] = end
    return steps, beyond


@hot
def _deepen(scoring: _Scoring, backward: Automaton, branch: _Branch, budget: float) -> int:
    """Walk the forests with a rising threshold. Return the steps, which exceed the budget if it gave up."""
    strings = scoring.strings
    forward = scoring.automaton
    threshold = np.inf
    for length in strings.forward.lengths:
        threshold = min(threshold, forward.ahead[length, 0])
    stride = 0.0
    steps = 0
    last_pass = 0
    while True:
        before = steps
        beyond = np.inf
        for root, length in enumerate(strings.forward.lengths):
            middle = 0 if scoring.most_negative else length // 2
            half = middle, _FORWARD_SHARE
            taken, missed = _walk(
                strings.forward, root, forward, branch, scoring, threshold, half, budget - steps
            )
            steps += taken
            beyond = min(beyond, missed)
            if middle:
                half = length - middle, 1 - _FORWARD_SHARE
                taken, missed = _walk(
                    strings.backward, root, backward, branch, scoring, threshold, half, budget - steps
                )
                steps += taken
                beyond = min(beyond, missed)
        if steps > budget or scoring.best.rank[scoring.row, 0] <= threshold:
            return steps
        stride *= 2 if steps - before < _GROWTH * last_pass else 1
        stride = max(stride, beyond - threshold)
        threshold += stride
        last_pass = steps - before + 1


@jit
def _room_for_states(size: int) -> _Active:
    return _Active(np.empty(size, np.uint32), np.empty(size))


@jit
def search(
    rules: ArcsByKind, strings: Strings, queries: Queries, best: Best, row: int, budget: float
) -> float:
    """Fill the heap of one query, which has a path, with the items' costs. Return the steps that it took.

    If those exceed the budget, the heap is unfinished.
    """
    longest = strings.forward.lengths[-1]
    arcs = composed(rules, queries, row, longest, min(_CELLS_PER_STEP * budget, _MOST_CELLS))
    if not len(arcs.final):
        return np.inf
    most_negative = 0.0
    for costs in (arcs.cost, arcs.final):
        for cost in costs:
            most_negative = min(most_negative, cost)
    size = (longest + 1) * len(arcs.final)
    is_scored = np.zeros(len(strings.next_copy), np.bool_)
    forward = automaton_of(arcs, longest, np.bool_(False))
    scoring = _Scoring(strings, forward, _room_for_states(size), is_scored, best, row, most_negative)
    depths = np.zeros(longest + 2, np.int64)
    branch = _Branch(depths.copy(), depths.copy(), depths, _room_for_states(size))
    steps = _deepen(scoring, automaton_of(arcs, longest, np.bool_(True)), branch, budget)
    for item in range(len(is_scored)):  # A heap that still has room takes the items that no path reaches.
        if best.item[row, 0] != NO_ITEM or best.rank[row, 0] < np.inf:
            break
        if not is_scored[item]:
            offer(best, row, np.inf, item)
    return float(steps)
