"""Chooses the pairwise engine's loop for a task. `best_for` is the entry point, and has four Grams to choose from:

- `GridGram` takes any acyclic items.
- `LanesGram` takes strings, many at once.
- `WindowsGram` takes strings, if the transducer compares windows by their Hamming distance.
- `LevenshteinGram` takes strings, if the transducer is an edit distance with one cost for all edits.
"""

import numpy as np

from rationalkernels.automata.graphs import arc_counts, are_chains
from rationalkernels.engines.gram import grain_for
from rationalkernels.engines.pairwise import windows
from rationalkernels.engines.pairwise.general import GridGram, Task
from rationalkernels.engines.pairwise.lanes import LanesGram
from rationalkernels.engines.pairwise.levenshtein import LevenshteinGram
from rationalkernels.engines.pairwise.moves import as_weights

MAX_LANE_MOVES = 80
_WORTH_COMPILING = 0.2  # seconds


def best_for(task: Task) -> GridGram:
    """Return the fastest Gram that can run the task. A small task gets the general loop, to save compiling another."""
    general = GridGram(task)
    if (
        not task.layout.items
        or general.seconds * max(task.layout.pairs, task.layout.items) < _WORTH_COMPILING
    ):
        return general
    if by_windows := WindowsGram.of(task):
        return by_windows
    if not are_chains(task.graphs):
        return general
    if LevenshteinGram.applies(task):
        return LevenshteinGram(task)
    if task.moves.size <= MAX_LANE_MOVES and LanesGram.applies(task, int(arc_counts(task.graphs).max())):
        return LanesGram(task)
    return general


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
        self.seconds = 2e-8 + windows.seconds_per_cell(profile) * cells / self._busy_lanes(windows.LANES)
        self.grain = grain_for(self.layout, self.seconds, least=(4, 32 * windows.LANES))

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        return windows.values(self._strands, self._profile, self.layout.row_items(rows), columns)

    def diagonal(self) -> np.ndarray:
        alone = (slice(item, item + 1) for item in range(self.layout.items))
        return np.array([windows.values(self._strands, self._profile, item, item)[0, 0] for item in alone])
