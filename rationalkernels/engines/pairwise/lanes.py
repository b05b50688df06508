"""`LanesGram`: the pairwise engine on strings, many side by side, by the loop that `lanes_source` generates.

This module chooses the narrowest numbers in which each pair comes out exactly, and lays out the loop's arguments.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.graphs import offsets, spans
from rationalkernels.engines.gram import grain_for
from rationalkernels.engines.pairwise import lanes_source, scratch
from rationalkernels.engines.pairwise.general import GridGram, Task
from rationalkernels.engines.pairwise.moves import all_weights, different_weights
from rationalkernels.engines.pairwise.steps import program_of
from rationalkernels.support import vectors
from rationalkernels.support.generated import compiled
from rationalkernels.support.threads import in_threads, run_stoppable

_MAX_COST = 100
"""Of a move whose weights are summed. After it, a weight above `TINY` is still a float of full precision."""
_MAX_DIVISOR = 64
_ROW_SYMBOLS = 8192
"""The rows of one call have about this many symbols in all."""
_MAX_TABLE = 4_000_000  # weights for the pairs of symbols of one call
_BYTES_PER_SYMBOL = 24  # while the strings of one call are laid out
_SECONDS_PER_OPERATION = 3e-10  # on one vector
_SLOWDOWN_WHEN_WIDE = 8
_WORTH_WIDE_LOOP = 0.05  # seconds that the general loop would take


class _Number(NamedTuple):
    """A type in which to compute, in multiples of `unit`, for two strings of up to `max_length` symbols together."""

    dtype: type[np.number]
    unit: float = 1.0
    max_length: float = np.inf
    infinite_from: float = np.inf
    """A result of this or more stands for an infinite cost."""

    @property
    def lanes(self) -> int:
        """The number of strings side by side."""
        return vectors.BYTES // np.dtype(self.dtype).itemsize


class _Strings(NamedTuple):
    """String k is `symbols[symbol[first[k]:first[k+1]]]`. `symbols` holds the distinct labels, in the number type."""

    first: np.ndarray
    symbol: np.ndarray
    symbols: np.ndarray


class _Tables(NamedTuple):
    """The program's weights in the number type, for the symbols of one call."""

    constants: np.ndarray
    """Zero, one and the others."""
    by_x: np.ndarray  # [weight, symbol]
    by_y: np.ndarray  # [weight, symbol]
    by_pair: np.ndarray  # [symbol of y, symbol of x × weights + weight]


def _common_unit(costs: np.ndarray) -> float | None:
    """A cost of which all these are whole multiples, but for rounding, or None."""
    sizes = np.unique(np.abs(costs[costs != 0]))
    if not len(sizes):
        return 1.0
    for divisor in range(1, _MAX_DIVISOR + 1):
        multiples = sizes / (sizes[0] / divisor)
        if (np.abs(multiples - multiples.round()) <= 1e-15 * multiples).all():
            return float(sizes[0] / divisor)
    return None


def _tropical_numbers(costs: np.ndarray, labels: int) -> list[_Number]:
    """The types in which paths of these costs add up exactly, from the narrowest.

    An integer's largest value stands for infinity, and sums stop there. Negative costs can lower it again, but by no
    more than a whole path can gain, so it stays apart from the finite sums as long as gain + loss fits.
    """
    unit = _common_unit(costs)
    if unit is None or labels >= 2**24:
        return [_Number(np.float64)]
    loss = round(costs.max(initial=0) / unit)
    gain = round(-costs.min(initial=0) / unit)
    per_move = max(loss + gain, 1)
    # A path has a move for each symbol at most, and a final weight.
    numbers = [_Number(np.float32, unit, 2**24 // per_move - 1), _Number(np.float64, unit)]
    if labels < 2**16:
        moves = (2**15 - 2) // per_move
        numbers.insert(0, _Number(np.int16, unit, moves - 1, infinite_from=moves * loss + 1))
    return numbers


class LanesGram(GridGram):
    """Strings, by a loop generated for the transducer. Pairs that leave the range of a float are redone."""

    @staticmethod
    def applies(task: Task, longest: int) -> bool:
        """Return whether the loop can run the task, whose items are strings of up to `longest` symbols."""
        labels = len(task.moves.kind)
        if len(task.moves.exceptions.kind) and min(longest, labels) * labels > _MAX_TABLE:
            return False
        return task.tropical or bool((np.abs(all_weights(task.moves)) < _MAX_COST).all())

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._first = task.graphs.first_arc[task.graphs.first_state]
        self._program = program_of(task.moves)
        costs = all_weights(task.moves)
        self._numbers = (
            _tropical_numbers(costs, len(task.moves.kind)) if task.tropical else [_Number(np.float64)]
        )
        self._arithmetic = lanes_source.COSTS if task.tropical else lanes_source.WEIGHTS
        if self._may_underflow and not self._stays_above_tiny(costs):
            self._arithmetic = lanes_source.GUARDED_WEIGHTS
        self._sources = {
            each: lanes_source.source_for(self._program, each)
            for each in (self._arithmetic, lanes_source.WIDE_WEIGHTS)
        }
        self._slots = len(lanes_source.slots_of(self._program))

        length = self._arcs.mean()
        lanes = next(number.lanes for number in self._numbers if 2 * length <= number.max_length)
        self.method = f"{lanes} strings side by side"
        self._seconds_per_cell = _SECONDS_PER_OPERATION * (len(self._program.steps) + 2)
        self.seconds = 2e-8 + self._seconds_per_cell / self._busy_lanes(lanes) * (length + 4) ** 2
        # Many rows share the cost of a profile, and many columns fill the batches with strings of like length.
        height = np.clip(self.layout.shape[0] // 32, 1, 32 if self._program.weights.by_pair else 4)
        self.grain = grain_for(self.layout, self.seconds, least=(height, 2048))

    def _stays_above_tiny(self, costs: np.ndarray) -> bool:
        """Whether no weight in any cell can lie between 0 and `TINY`.

        If a path can start anywhere and every move takes every symbol, then a state that is reached at all is also
        reached from a cell nearby, by a path that visits no state twice.
        """
        moves = self.task.moves
        takes_all = np.array_equal(moves.same[:2], moves.different[:2]) and all(
            np.isfinite(table.weight).all() for table in (moves.x, moves.y, moves.same)
        )
        listed = np.diff(moves.exceptions.first).reshape(moves.different.weight.shape)
        others = moves.kinds - np.minimum(np.arange(moves.kinds) + (not moves.has_unnamed), 1)
        takes_all &= bool((np.isfinite(moves.different.weight) | (listed == others)).all())
        takes_all &= bool(np.isfinite(moves.exceptions.weight).all())
        dearest_path = len(moves.final) * costs.max(initial=0)
        return self._program.starts_anywhere and takes_all and dearest_path < -np.log(lanes_source.TINY)

    def _strings(self, items: np.ndarray, number: _Number) -> tuple[_Strings, np.ndarray]:
        """The items as the loop takes them, and the label of each of their symbols."""
        label = self.task.graphs.label[spans(self._first[items], self._arcs[items])]
        is_used = np.bincount(label, minlength=len(self.task.moves.kind)) > 0
        labels = np.flatnonzero(is_used)
        symbol = (np.cumsum(is_used) - 1).astype(np.uint32)[label]
        return _Strings(offsets(self._arcs[items]), symbol, labels.astype(number.dtype)), labels

    def _tables(self, x_labels: np.ndarray, y_labels: np.ndarray, number: _Number) -> _Tables:
        moves = self.task.moves
        weights = self._program.weights
        x_kinds = moves.kind[x_labels]
        y_kinds = moves.kind[y_labels]
        _, x_shared, y_shared = np.intersect1d(x_labels, y_labels, assume_unique=True, return_indices=True)
        by_pair = np.empty((len(y_labels), len(x_labels), len(weights.by_pair)))
        for k, (same, different) in enumerate(weights.by_pair):
            by_pair[:, :, k] = different_weights(moves, different, x_kinds)[:, y_kinds].T
            by_pair[y_shared, x_shared, k] = (
                moves.same.weight[same, x_kinds[x_shared]] if same >= 0 else np.inf
            )
        costs = (
            np.array([np.inf, 0, *weights.constants]),
            np.reshape(weights.by_x, (-1, moves.kinds))[:, x_kinds],
            np.reshape(weights.by_y, (-1, moves.kinds))[:, y_kinds],
            by_pair.reshape(len(y_labels), len(x_labels) * len(weights.by_pair)),
        )
        return _Tables(*(self._as_numbers(each, number) for each in costs))

    def _as_numbers(self, costs: np.ndarray, number: _Number) -> np.ndarray:
        if not self.task.tropical:
            return np.exp(-costs, order="C")
        if len(self._numbers) > 1:
            costs = np.rint(costs / number.unit)
        if issubclass(number.dtype, np.integer):
            costs = np.minimum(costs, np.iinfo(number.dtype).max)
        return costs.astype(number.dtype, order="C")

    def _run(
        self, xs: np.ndarray, ys: np.ndarray, number: _Number, arithmetic: lanes_source.Arithmetic
    ) -> np.ndarray:
        """One call of the loop, for `ys` in order of length. A sum that it cannot give is NaN or infinite."""
        cells = int(self._arcs[xs].sum()) + len(xs)
        symbols = cells + int(self._arcs[ys].sum())
        size = cells * self._slots * arithmetic.vectors * vectors.BYTES + symbols * _BYTES_PER_SYMBOL
        if size > scratch.SMALL and size > scratch.room(self.task.memory):
            return np.full((len(xs), len(ys)), np.nan)
        values = np.empty((len(xs), len(ys)))
        batches = float((self._arcs[ys[:: -number.lanes]] + 1).sum())
        slowdown = _SLOWDOWN_WHEN_WIDE if arithmetic == lanes_source.WIDE_WEIGHTS else 1
        with scratch.reserved(size, self.task.memory):
            rows, x_labels = self._strings(xs, number)
            columns, y_labels = self._strings(ys, number)
            tables = self._tables(x_labels, y_labels, number)
            loop = partial(
                compiled(self._sources[arithmetic], "lanes"),
                rows,
                columns,
                tables,
                1e-230 * self._growth,
                values,
            )
            run_stoppable(loop, self._seconds_per_cell * cells * batches * slowdown)
        if self.task.tropical:
            values[values >= number.infinite_from] = np.inf
            values *= number.unit
        return values

    def _row_groups(self, xs: np.ndarray) -> list[np.ndarray]:
        """Cut the positions in `xs` into runs whose working memory is small."""
        labels = len(self.task.moves.kind)
        symbols = _ROW_SYMBOLS
        if self._program.weights.by_pair and labels**2 > _MAX_TABLE:
            symbols = _MAX_TABLE // labels
        group = np.cumsum(self._arcs[xs] + 1) // max(symbols, 1)
        return np.split(np.arange(len(xs)), np.flatnonzero(np.diff(group)) + 1)

    def _matrix(self, xs: np.ndarray, ys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """The values between two lists of items. Those that are not `wanted` are arbitrary, but never NaN."""
        # Strings of like length share a batch, so that few lanes run idle.
        order = np.argsort(self._arcs[ys], kind="stable")
        lengths = self._arcs[ys[order]]
        values = np.empty((len(xs), len(ys)))
        for rows in self._row_groups(xs):
            room = [number.max_length - self._arcs[xs[rows]].max() for number in self._numbers]
            ends = np.searchsorted(lengths, room, side="right")
            for number, columns in zip(self._numbers, np.split(order, ends[:-1]), strict=True):
                if len(columns):
                    values[rows[:, None], columns] = self._run(
                        xs[rows], ys[columns], number, self._arithmetic
                    )
        doubtful = np.isnan(values) if self.task.tropical else ~np.isfinite(values)
        if self.task.as_cost and not self.task.tropical:
            with np.errstate(divide="ignore"):
                values = 0 - np.log(values)
        if doubtful.any():
            values[doubtful] = 0
            rows, columns = np.nonzero(doubtful & wanted)
            values[rows, columns] = self._redone(xs[rows], ys[columns])
        return values

    def _redone(self, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
        """The values of the pairs (xs[k], ys[k]), which the first loop could not give. Equal xs are adjacent."""
        if self.task.tropical or self._seconds_on_costs(xs, ys) < _WORTH_WIDE_LOOP:
            return self._values_by_costs(xs, ys)
        costs = np.empty(len(xs))
        for run in np.split(np.arange(len(xs)), np.flatnonzero(np.diff(xs)) + 1):
            by_length = run[np.argsort(self._arcs[ys[run]], kind="stable")]
            [costs[by_length]] = self._run(
                xs[run[:1]], ys[by_length], self._numbers[0], lanes_source.WIDE_WEIGHTS
            )
        with np.errstate(over="ignore"):
            values = costs if self.task.as_cost else np.exp(-costs)
        if len(too_long := np.flatnonzero(np.isnan(values))):
            values[too_long] = self._values_by_costs(xs[too_long], ys[too_long])
        return values

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        xs, ys = np.ogrid[self.layout.row_items(rows), columns]
        return self._matrix(xs.ravel(), ys.ravel(), (ys <= xs) | (not self.layout.triangle))

    def diagonal(self) -> np.ndarray:
        """Strings of like length make one batch, of whose square only the diagonal is kept."""
        order = np.argsort(self._arcs, kind="stable")
        batches = np.split(order, range(0, len(order), self._numbers[0].lanes)[1:])

        def own_values(items: np.ndarray) -> np.ndarray:
            return self._matrix(items, items, np.eye(len(items), dtype=bool)).diagonal()

        values = np.empty(len(order))
        values[order] = np.concatenate(list(in_threads(own_values, batches, self.task.jobs)))
        return values
