"""`GridGram`: the pairwise engine's Gram matrix for any acyclic items, and the base of those for strings.

`Task` is the input of them all. They give costs if its `as_cost` is set, and otherwise weights.
"""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.graphs import Graphs, arc_counts, state_counts
from rationalkernels.engines.gram import SMALLEST_FLOAT, Gram, Layout, grain_for
from rationalkernels.engines.pairwise import grid
from rationalkernels.engines.pairwise.moves import Moves, all_weights, as_weights, growth
from rationalkernels.engines.pairwise.scratch import reserved
from rationalkernels.support.threads import in_threads, run_stoppable

_HARMLESS_GROWTH = 1e150
"""What underflows was below 1e-308, so with no more growth than this it would have added under 1e-150."""
_SLOWDOWN_ON_COSTS = 10
_ZEROS_TO_CHECK = 8


class Task(NamedTuple):
    """The input of the pairwise engine. `graphs` are acyclic, free of ε and pushed, and `moves` holds costs."""

    graphs: Graphs
    moves: Moves
    tropical: bool
    as_cost: bool
    layout: Layout
    jobs: int | None
    memory: int | None = None
    """The bytes that the loops of all threads may take; None for most of what is free."""


class GridGram(Gram):
    """The general loop, `grid.distances`. Its subclasses fall back on it for what their own loops cannot do.

    `method` describes the loop for the log, and `seconds` is the estimated time of one pair on one core.
    """

    method = "a row of states at a time"

    def __init__(self, task: Task) -> None:
        self.task = task
        self.layout = task.layout
        graphs = task.graphs
        self._arcs = arc_counts(graphs)
        self._states = state_counts(graphs)
        self._max_moves = 2 * int(self._states.max(initial=0))
        self._growth = growth(task.moves, self._max_moves)
        self._may_underflow = not task.tropical and (task.as_cost or self._growth > _HARMLESS_GROWTH)
        if not self._may_underflow:
            self.least_exact = Gram.least_exact * max(self._growth, 1)
        self._moves, self._splits = grid.split(task.moves, task.tropical)

        items = max(self.layout.items, 1)
        arcs = len(graphs.label) / items
        states = len(graphs.final) / items
        x, y, same, _ = (len(table.source) for table in self._moves.tables)
        different = len(self._splits.remaining)
        split = int((self._splits.through[self._splits.remaining] >= 0).sum())
        one_side = arcs * states * (0.3 * (x + split) + 1.2 * y + 0.3 * len(self._moves.final))
        both_sides = arcs**2 * (0.03 * same + 2 * (different - split))
        slowdown = _SLOWDOWN_ON_COSTS if self._may_underflow else 1
        self.seconds = 5e-7 + 1e-9 * (one_side + both_sides) * slowdown
        self.grain = grain_for(self.layout, self.seconds)

    def _busy_lanes(self, lanes: int) -> int:
        """How many of a loop's lanes the columns can fill."""
        return max(1, min(lanes, self.layout.columns))

    @cached_property
    def _reach(self) -> np.ndarray:
        return grid.longest_arcs(self.task.graphs)

    @cached_property
    def _weighted(self) -> tuple[Graphs, Moves]:
        graphs = self.task.graphs
        weighted = graphs._replace(cost=np.exp(-graphs.cost), final=np.exp(-graphs.final))
        return weighted, as_weights(self._moves)

    def _seconds_on_costs(self, xs: np.ndarray, ys: np.ndarray) -> float:
        """A rough estimate of the loop's time for these pairs, in the log semiring."""
        cells = float(((self._arcs[xs] + 1.0) * (self._arcs[ys] + 1.0)).sum())
        return 1e-9 * _SLOWDOWN_ON_COSTS * self._moves.size * cells

    def _distances(self, mode: int, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
        """Run the loop on the pairs of items (xs[k], ys[k])."""
        graphs, moves = self._weighted if mode == grid.REAL else (self.task.graphs, self._moves)
        rows = 8 * len(moves.final) * (self._reach[xs] + 1) * self._states[ys]
        second_item = (12 + 16 * len(moves.y.source)) * self._arcs[ys]
        seconds = self._seconds_on_costs(xs, ys) / (1 if mode == grid.LOG else _SLOWDOWN_ON_COSTS)
        values = np.empty(len(xs))
        loop = partial(grid.distances, graphs, self._reach, moves, self._splits, mode, xs, ys, values)
        with reserved(int((rows + second_item).max(initial=0)), self.task.memory):
            run_stoppable(loop, seconds)
        return values

    def _values_by_costs(self, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
        """Compute the pairs on costs, which is slower than on weights but cannot leave the range of a float."""
        costs = self._distances(grid.TROPICAL if self.task.tropical else grid.LOG, xs, ys)
        with np.errstate(over="ignore"):
            return costs if self.task.as_cost else np.exp(-costs)

    def _values(self, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
        if self.task.tropical or self._may_underflow:
            return self._values_by_costs(xs, ys)
        return self._distances(grid.REAL, xs, ys)

    def _pairs(self, rows: slice, columns: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The row item and the column item of each place in a block, and whether its value is wanted."""
        xs, ys = np.mgrid[self.layout.row_items(rows), columns]
        return xs, ys, (ys <= xs) | (not self.layout.triangle)

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        xs, ys, wanted = self._pairs(rows, columns)
        values = np.zeros(xs.shape)
        values[wanted] = self._values(xs[wanted], ys[wanted])
        return values

    def diagonal(self) -> np.ndarray:
        runs = np.array_split(np.arange(self.layout.items), 1 + int(self.layout.items * self.seconds / 0.02))
        values = in_threads(lambda items: self._values(items, items), runs, self.task.jobs)
        return np.concatenate(list(values))

    @cached_property
    def _dearest_move(self) -> float:
        return float(all_weights(self.task.moves).max(initial=0))

    def underflowed(self, values: np.ndarray, xs: np.ndarray, ys: np.ndarray) -> tuple[int, int] | None:
        """Of the pairs that came out as 0, the longest few are searched for a path."""
        if self._dearest_move * self._max_moves < -np.log(SMALLEST_FLOAT):
            return None
        xs, ys = np.broadcast_arrays(xs, ys)
        is_tiny = (values < SMALLEST_FLOAT) & ((ys <= xs) | (not self.layout.triangle))
        xs = xs[is_tiny]
        ys = ys[is_tiny]
        longest = np.argsort(self._states[xs] + self._states[ys], kind="stable")[-_ZEROS_TO_CHECK:]
        if not len(longest):
            return None
        lost = longest[self._distances(grid.TROPICAL, xs[longest], ys[longest]) < np.inf]
        return (int(xs[lost[-1]]), int(ys[lost[-1]])) if len(lost) else None
