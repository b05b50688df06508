"""`LevenshteinGram`: the pairwise engine on strings, where the transducer is an edit distance with one cost."""

import itertools
from collections.abc import Callable

import numpy as np

from rationalkernels.engines.gram import grain_for
from rationalkernels.engines.pairwise.general import GridGram, Task
from rationalkernels.engines.pairwise.moves import constant

_SECONDS_PER_CELL = 3e-11
_MAX_SECONDS = 0.6
"""RapidFuzz cannot be interrupted, so a longer call is made in a child process."""
_GRAIN = (128, 4096)


def _edits(queries: list[str], choices: list[str]) -> np.ndarray:
    from rapidfuzz import distance, process

    return process.cdist(queries, choices, scorer=distance.Levenshtein.distance, dtype=np.int32)


class LevenshteinGram(GridGram):
    """Strings, by RapidFuzz's bit-parallel edit distance. Each label becomes one Unicode character."""

    method = "RapidFuzz's bit-parallel edit distance"

    @staticmethod
    def applies(task: Task) -> bool:
        """Return whether the transducer has one state, copies at no cost, and charges the same for every edit."""
        moves = task.moves
        if not task.tropical or len(moves.kind) >= 0x110000:  # the number of Unicode characters
            return False
        if moves.final.tolist() != [0] or constant(moves.same.weight) != 0 or len(moves.exceptions.kind):
            return False
        costs = {constant(table.weight) for table in (moves.x, moves.y, moves.different)}
        cost = costs.pop()
        return not costs and cost is not None and 0 <= cost < np.inf

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        text = task.graphs.label.astype("<u4").tobytes().decode("utf-32-le", "surrogatepass")
        first = task.graphs.first_arc[task.graphs.first_state].tolist()
        self._texts = [text[begin:end] for begin, end in itertools.pairwise(first)]
        self._unit = float(task.moves.x.weight[0, 0])
        self.seconds = 2e-8 + _SECONDS_PER_CELL * self._arcs.mean() ** 2
        rows, columns = np.minimum(self.layout.shape, _GRAIN)
        is_quick = self.seconds * rows * columns < 0.8 * _MAX_SECONDS
        self.grain = _GRAIN if is_quick else grain_for(self.layout, self.seconds / 4)
        self._long_edits: Callable[..., np.ndarray] = _edits
        if _SECONDS_PER_CELL * np.prod(self.grain) * float(self._arcs.max()) ** 2 > _MAX_SECONDS:
            from rationalkernels.support.children import InChild

            self._long_edits = InChild(_edits)

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        items = self.layout.row_items(rows)
        seconds = _SECONDS_PER_CELL * self._arcs[items].sum() * self._arcs[columns].sum()
        edits = self._long_edits if seconds > _MAX_SECONDS else _edits
        # RapidFuzz runs queries side by side, so the many columns fill its lanes best. Given one list twice, it
        # computes one triangle.
        first = self._texts[items]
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
