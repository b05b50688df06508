"""The pairwise engine's Gram matrices: a dynamic program over A × T × B for each pair of acyclic items.

`best_for` is the entry point, and chooses among four classes:

- `GridGram` takes any such items.
- `LanesGram` takes strings, many at once.
- `WindowsGram` takes strings, if the transducer compares windows by their Hamming distance.
- `LevenshteinGram` takes strings, if the transducer is an edit distance with one cost for all edits.

All give costs if the task's `as_cost` is set, and otherwise weights.
"""

import itertools
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.graphs import Graphs, arc_counts, are_chains, state_counts
from rationalkernels.engines.gram import Gram, Layout, grain_for
from rationalkernels.engines.pairwise import grid, windows
from rationalkernels.engines.pairwise.lanes_source import LANES, narrowest_type, source_for
from rationalkernels.engines.pairwise.moves import Moves, all_weights, as_weights, constant, factored, growth
from rationalkernels.support.generated import compiled
from rationalkernels.support.threads import in_threads

MAX_LANE_MOVES = 80
_WORTH_COMPILING = 0.2  # seconds
_HARMLESS_GROWTH = 1e150
"""What underflows was below 1e-308, so with no more growth than this it would have added under 1e-150."""


class Task(NamedTuple):
    """The input of the pairwise engine. `graphs` are acyclic, free of ε and pushed, and `moves` holds costs."""

    graphs: Graphs
    moves: Moves
    tropical: bool
    as_cost: bool
    layout: Layout
    jobs: int | None


def best_for(task: Task) -> "GridGram":
    """Return the fastest Gram that can run the task. A small task gets the general loop, to save compiling another."""
    general = GridGram(task)
    if general.seconds * task.layout.pairs < _WORTH_COMPILING:
        return general
    if by_windows := WindowsGram.of(task):
        return by_windows
    if not are_chains(task.graphs):
        return general
    if LevenshteinGram.applies(task):
        return LevenshteinGram(task)
    if task.moves.size > MAX_LANE_MOVES:
        return general
    if task.tropical or (np.abs(all_weights(task.moves)) < 100).all():
        return LanesGram(task)
    return general


class GridGram(Gram):
    """The general loop, `grid.distances`. Its subclasses fall back on it for what their own loops cannot do.

    `method` describes the loop for the log, and `seconds` is the estimated time of one pair on one core.
    """

    method = "a row of states at a time"

    def __init__(self, task: Task) -> None:
        self.task = task
        self.layout = task.layout
        graphs = task.graphs
        self._growth = growth(task.moves, 2 * int(state_counts(graphs).max(initial=0)))
        self._may_underflow = not task.tropical and (task.as_cost or self._growth > _HARMLESS_GROWTH)
        self._moves = factored(task.moves, task.tropical)

        items = max(self.layout.items, 1)
        arcs = len(graphs.label) / items
        states = len(graphs.final) / items
        x, y, same, different = (len(table.source) for table in self._moves.tables)
        one_side = arcs * states * (0.3 * x + 1.2 * y + 0.3 * len(self._moves.final))
        both_sides = arcs**2 * (0.03 * same + 2 * different)
        self.seconds = 5e-7 + 1e-9 * (one_side + both_sides) * (10 if self._may_underflow else 1)
        self.grain = grain_for(self.layout, self.seconds)

    @cached_property
    def _reach(self) -> np.ndarray:
        return grid.longest_arcs(self.task.graphs)

    @cached_property
    def _weighted(self) -> tuple[Graphs, Moves]:
        graphs = self.task.graphs
        weighted = graphs._replace(cost=np.exp(-graphs.cost), final=np.exp(-graphs.final))
        return weighted, as_weights(self._moves)

    def _values_by_costs(self, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
        """Compute the pairs on costs, which is slower than on weights but cannot leave the range of a float."""
        mode = grid.TROPICAL if self.task.tropical else grid.LOG
        costs = grid.distances(self.task.graphs, self._reach, self._moves, mode, xs, ys)
        with np.errstate(over="ignore"):
            return costs if self.task.as_cost else np.exp(-costs)

    def _values(self, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
        if self.task.tropical or self._may_underflow:
            return self._values_by_costs(xs, ys)
        graphs, moves = self._weighted
        return grid.distances(graphs, self._reach, moves, grid.REAL, xs, ys)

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


class _Strings(NamedTuple):
    """String i is `label[first[i]:][:length[i]]`."""

    first: np.ndarray
    length: np.ndarray
    label: np.ndarray


class LanesGram(GridGram):
    """Strings, by a loop generated for the transducer. Pairs that leave the range of a float are redone on costs."""

    method = f"{LANES} strings side by side"

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        graphs = task.graphs
        self._strings = _Strings(graphs.first_arc[graphs.first_state], arc_counts(graphs), graphs.label)
        self._lane_moves = task.moves if task.tropical else as_weights(task.moves)
        number = "float64"
        if task.tropical:
            number = narrowest_type(task.moves, 2 * int(self._strings.length.max()) + 8)
        self._source = source_for(self._lane_moves, task.tropical, number, self._may_underflow)
        self.seconds = 2e-8 + 6e-11 * task.moves.size * (self._strings.length.mean() + 2) ** 2
        self.grain = grain_for(self.layout, self.seconds, least=(4, 32 * LANES))

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        items = self.layout.row_items(rows)
        # Strings of like length share a batch, so that few lanes run idle.
        order = np.argsort(self._strings.length[columns], kind="stable")
        in_order = np.empty((items.stop - items.start, len(order)))
        fastmath = ["nnan", "nsz"] if self.task.tropical else ["contract"]
        lanes = compiled(self._source, "lanes", fastmath)
        floor = 1e-230 * self._growth
        row_items = np.arange(items.start, items.stop)
        lanes(self._strings, row_items, order + columns.start, self._lane_moves, floor, in_order)
        values = np.empty_like(in_order)
        values[:, order] = in_order
        if self.task.tropical:
            return values
        doubtful = ~np.isfinite(values)
        if self.task.as_cost:
            with np.errstate(divide="ignore"):
                values = 0 - np.log(values)
        if doubtful.any():
            xs, ys, wanted = self._pairs(rows, columns)
            values[doubtful] = 0
            redo = doubtful & wanted
            values[redo] = self._values_by_costs(xs[redo], ys[redo])
        return values


class WindowsGram(GridGram):
    """Strings, by sliding a count of agreements along each diagonal; see `windows`."""

    method = "by the agreements of windows"

    @classmethod
    def of(cls, task: Task) -> "WindowsGram | None":
        """Return the Gram, or None if the transducer or the items do not have the required form."""
        if task.tropical or task.as_cost or len(task.moves.kind) > windows.MAX_SYMBOLS:
            return None
        profile = windows.profile_of(as_weights(task.moves))
        strands = windows.strands_of(task.graphs) if profile else None
        return cls(task, profile, strands) if profile and strands else None

    def __init__(self, task: Task, profile: windows.Profile, strands: windows.Strands) -> None:
        super().__init__(task)
        self._profile = profile
        self._strands = strands
        cells = (len(strands.symbol) / max(self.layout.items, 1)) ** 2
        self.seconds = 2e-8 + 1.3e-11 * (2 + len(profile.agreements)) * cells
        self.grain = grain_for(self.layout, self.seconds, least=(4, 32 * windows.LANES))

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        return windows.values(self._strands, self._profile, self.layout.row_items(rows), columns)

    def diagonal(self) -> np.ndarray:
        alone = (slice(item, item + 1) for item in range(self.layout.items))
        return np.array([windows.values(self._strands, self._profile, item, item)[0, 0] for item in alone])


class LevenshteinGram(GridGram):
    """Strings, by RapidFuzz's bit-parallel edit distance. Each label becomes one Unicode character."""

    method = "RapidFuzz's bit-parallel edit distance"

    @staticmethod
    def applies(task: Task) -> bool:
        """Return whether the transducer has one state, copies at no cost, and charges the same for every edit."""
        x, y, same, different, final, kind = task.moves
        if not task.tropical or len(kind) >= 0x110000:  # the number of Unicode characters
            return False
        if final.tolist() != [0] or constant(same.weight) != 0:
            return False
        costs = {constant(table.weight) for table in (x, y, different)}
        cost = costs.pop()
        return not costs and cost is not None and 0 <= cost < np.inf

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        text = task.graphs.label.astype("<u4").tobytes().decode("utf-32-le", "surrogatepass")
        first = task.graphs.first_arc[task.graphs.first_state].tolist()
        self._texts = [text[begin:end] for begin, end in itertools.pairwise(first)]
        self._unit = float(task.moves.x.weight[0, 0])
        self.grain = 128, 4096

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        from rapidfuzz import distance, process

        def edits(queries: list[str], choices: list[str]) -> np.ndarray:
            return process.cdist(queries, choices, scorer=distance.Levenshtein.distance, dtype=np.int32)

        # RapidFuzz runs queries side by side, so the many columns fill its lanes best. Given one list twice, it
        # computes one triangle.
        first = self._texts[self.layout.row_items(rows)]
        second = self._texts[columns]
        is_on_diagonal = self.layout.triangle and columns.start <= rows.start and columns.stop == rows.stop
        before = len(second) - len(first) if is_on_diagonal else len(second)
        values = np.empty((len(first), len(second)))
        values[:, :before] = edits(second[:before], first).T
        if is_on_diagonal:
            values[:, before:] = edits(first, first)
        return np.multiply(values, self._unit, out=values)

    def diagonal(self) -> np.ndarray:
        return np.zeros(self.layout.items)
