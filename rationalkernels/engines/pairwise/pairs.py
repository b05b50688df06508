"""Chooses the pairwise engine's loop for a task. `best_for` is the entry point, and has five Grams to choose from:

- `GridGram` takes any acyclic items.
- `LanesGram` takes strings, many at once.
- `WindowsGram` takes strings, if the transducer compares windows by their Hamming distance.
- `SpectraGram` takes the same, if the possible windows are few.
- `LevenshteinGram` takes strings, if the transducer is an edit distance with one cost for all edits.
"""

from abc import abstractmethod
from functools import partial

import numpy as np

from rationalkernels.automata.graphs import arc_counts, are_chains
from rationalkernels.engines.gram import MAX_BLOCK, grain_for
from rationalkernels.engines.pairwise import scratch, spectra, windows
from rationalkernels.engines.pairwise.general import GridGram, Task
from rationalkernels.engines.pairwise.lanes import LanesGram
from rationalkernels.engines.pairwise.levenshtein import LevenshteinGram
from rationalkernels.engines.pairwise.moves import as_weights
from rationalkernels.support.threads import in_threads

MAX_LANE_MOVES = 80
_WORTH_COMPILING = 0.2  # seconds
_WORTH_COMPILING_LONG = 10.0
"""A tropical task that would take this many seconds gets a loop of up to four times as many moves."""
_MAX_SPECTRA_BYTES = 100_000_000


def best_for(task: Task) -> GridGram:
    """Return the fastest Gram that can run the task. A small task gets the general loop, to save compiling another."""
    general = GridGram(task)
    seconds = general.seconds * max(task.layout.pairs, task.layout.items)
    if not task.layout.items or seconds < _WORTH_COMPILING:
        return general
    if by_windows := _by_windows(task):
        return by_windows
    if not are_chains(task.graphs):
        return general
    if LevenshteinGram.applies(task):
        return LevenshteinGram(task)
    most_moves = MAX_LANE_MOVES * (4 if task.tropical and seconds > _WORTH_COMPILING_LONG else 1)
    if task.moves.size <= most_moves and LanesGram.applies(task, int(arc_counts(task.graphs).max())):
        return LanesGram(task)
    return general


class _StrandsGram(GridGram):
    """The base of the Grams whose loop takes two ranges of items."""

    @abstractmethod
    def _between(self, rows: slice, columns: slice) -> np.ndarray: ...

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        return self._between(self.layout.row_items(rows), columns)


class WindowsGram(_StrandsGram):
    """Strings, by sliding a count of agreements along each diagonal; see `windows`."""

    method = "by the agreements of windows"

    def __init__(self, task: Task, profile: windows.Profile, strands: windows.Strands) -> None:
        super().__init__(task)
        self._profile = profile
        self._strands = strands
        cells = (len(strands.symbol) / self.layout.items) ** 2
        self.seconds = 2e-8 + windows.seconds_per_cell(profile) * cells / self._busy_lanes(windows.LANES)
        self.grain = grain_for(self.layout, self.seconds, least=(4, 32 * windows.LANES))

    def _between(self, rows: slice, columns: slice) -> np.ndarray:
        with scratch.reserved(windows.bytes_for(self._strands, self._profile, columns), self.task.memory):
            return windows.values(self._strands, self._profile, rows, columns)

    def diagonal(self) -> np.ndarray:
        alone = (slice(item, item + 1) for item in range(self.layout.items))
        return np.array([self._between(item, item)[0, 0] for item in alone])


class SpectraGram(_StrandsGram):
    """Strings, by looking up the windows of one in a table made from the other; see `spectra`."""

    method = "by the spectra of windows"

    @staticmethod
    def seconds_for(task: Task, profile: windows.Profile, strands: windows.Strands) -> float:
        """Return the estimated time of one pair, which is infinite if the spectra are too large."""
        shape = spectra.weights_of(profile, strands), profile.length, len(task.moves.kind) - 1
        max_bytes = min(task.memory or np.inf, _MAX_SPECTRA_BYTES)
        if not len(strands.symbol) or spectra.bytes_per_batch(*shape) > max_bytes:
            return np.inf
        layout = task.layout
        rows = max(layout.shape[0], 1)
        pairs = max(layout.pairs, layout.items)
        blocks = np.ceil(max(layout.columns, 1) / MAX_BLOCK[1])  # Each block of a row makes the spectra anew.
        row_strands = len(strands.weight) / layout.items * rows
        windows_met = len(strands.symbol) / layout.items * pairs / rows
        return 3e-9 + blocks * spectra.seconds(*shape, row_strands, windows_met / blocks) / pairs

    def __init__(self, task: Task, profile: windows.Profile, strands: windows.Strands) -> None:
        super().__init__(task)
        weights = spectra.weights_of(profile, strands)
        symbols = len(task.moves.kind) - 1
        codes = spectra.codes_of(strands, profile.length, symbols)
        self._bytes = spectra.bytes_per_batch(weights, profile.length, symbols)
        self._loop = partial(spectra.values, strands, codes, weights, profile.length, symbols)
        self.seconds = self.seconds_for(task, profile, strands)
        height, _ = grain_for(self.layout, self.seconds, least=(spectra.lanes_for(weights), 1))
        self.grain = height, MAX_BLOCK[1]

    def _between(self, rows: slice, columns: slice) -> np.ndarray:
        with scratch.reserved(self._bytes, self.task.memory):
            return self._loop(rows, columns)

    def diagonal(self) -> np.ndarray:
        items = self.layout.items
        runs = [slice(first, min(first + 64, items)) for first in range(0, items, 64)]
        return np.concatenate(
            list(in_threads(lambda run: self._between(run, run).diagonal(), runs, self.task.jobs))
        )


def _by_windows(task: Task) -> GridGram | None:
    """The faster Gram for a transducer that compares windows, or None if it or the items have another form."""
    if task.tropical or task.as_cost or len(task.moves.kind) > windows.MAX_SYMBOLS:
        return None
    profile = windows.profile_of(as_weights(task.moves))
    strands = windows.strands_of(task.graphs) if profile else None
    if not (profile and strands):
        return None
    sliding = WindowsGram(task, profile, strands)
    is_faster = SpectraGram.seconds_for(task, profile, strands) < sliding.seconds
    return SpectraGram(task, profile, strands) if is_faster else sliding
