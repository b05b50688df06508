"""Cost estimates: `choose_solver`, `fits` and `room_for_rows` for training, and `inverted` for prediction.

They judge by the features of a sample, counted within a budget, so that a kernel with too many costs little. The
kernel and the solver's problem follow from the items alone. Memory decides only whether all values are held at once.
"""

import logging
import time
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.graphs import state_counts
from rationalkernels.engines.budget import TooManyFeatures
from rationalkernels.engines.gram import EngineOptions
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.index import InvertedIndex
from rationalkernels.kernels.operation import index_of
from rationalkernels.learn.rows import Tiles
from rationalkernels.learn.similarity import sample_indices
from rationalkernels.support.errors import LimitError, size_text
from rationalkernels.support.memory import free_memory, give_back
from rationalkernels.support.threads import Progress

log = logging.getLogger("rationalkernels")

SOLVERS = ("auto", "libsvm", "liblinear", "descent")
_SAMPLE = 48
_BYTES_PER_COUNT = 64
_BYTES_PER_ENTRY = 32  # In the engines, for a nonzero count or a distinct feature.
_BYTES_PER_COEFFICIENT = 40
_ARCS_SURELY_FITTING = 1e-4  # For each free byte.
_MOST_COUNTS_PER_ITEM = 1e5
_MOST_COUNTS_FOR_LIBLINEAR = 3e8
_TILE_SHARE = 0.25
_TILE_MARGIN = 1.75  # While it counts, an engine briefly holds more than it keeps.
_LEAST_TILE_BYTES = 2e7
_SECONDS_TO_JUDGE = 15
_LONG_MINUTES = 10
_MAX_INDEXED_COUNTS = 5e7
_SMALL_MATRIX_BYTES = 5e7
_LARGE_MATRIX_BYTES = 4e9

# Seconds of one core, measured on word lattices. The solvers' times are for one binary problem.
_SECONDS_PER_PAIR = 2e-8
_SECONDS_PER_SHARED_FEATURE = 1e-9
_SOLVING_SECONDS_PER_PAIR = {"libsvm": 2.4e-9, "descent": 3e-10}
_LIBLINEAR_SECONDS_PER_COUNT = 1.2e-7


class _Estimate(NamedTuple):
    counts: float
    """The nonzero counts of all items."""
    shared: float
    """The features that two items have in common."""
    distinct: float
    """The features of the sample."""


def _estimate(kernel: Kernel, items: Corpus, max_counts: float) -> _Estimate | None:
    """Estimate from a sample. The result is None if the kernel has no features, or too many."""
    if not kernel.has_features:
        return None
    live = np.flatnonzero(state_counts(items.graphs))
    sample = items[live[sample_indices(len(live), _SAMPLE)]]
    if not (size := len(sample)):
        return _Estimate(0, 0, 0)
    options = EngineOptions(jobs=1, memory=int(1e6 + _BYTES_PER_COUNT * max_counts * size / len(live)))
    try:
        counts = kernel.counts(kernel.row_problem(sample, options, expect=False))
    except TooManyFeatures:
        return None
    frequencies = np.concatenate([np.diff(part.first) for part in counts.parts]).astype(float)
    found = _Estimate(
        frequencies.sum() * len(live) / size,
        frequencies @ (frequencies - 1) / max(size * (size - 1), 1),
        len(frequencies),
    )
    return found if found.counts <= max_counts else None


def inverted(kernel: Kernel, support: Corpus) -> InvertedIndex | None:
    """The `Inverter` of models. It gives an index if the support items have features, and few enough to keep."""
    if _estimate(kernel, support, min(_MAX_INDEXED_COUNTS, free_memory() / 2 / _BYTES_PER_COUNT)) is None:
        return None
    try:
        return InvertedIndex.of(kernel, support)
    except TooManyFeatures:
        return None


def counts_fit(kernel: Kernel, items: Corpus, most: float) -> bool:
    """Whether the kernel has features, and the items' nonzero counts are at most `most`."""
    return _estimate(kernel, items, most) is not None


def _size_per_item(kernel: Kernel, items: Corpus) -> np.ndarray:
    """The nonzero counts and the distinct features of all a kernel's parts. Indexing a sample finds those parts."""
    sample = items[sample_indices(len(items), _SAMPLE)]
    sizes = [(0.0, 0.0)]

    def invert(part: Kernel, columns: Corpus) -> InvertedIndex | None:
        if (estimate := _estimate(part, columns, _MOST_COUNTS_PER_ITEM * len(columns))) is None:
            return None
        sizes.append((estimate.counts, estimate.distinct))
        return InvertedIndex.of(part, columns[:1])

    index_of(kernel, sample, invert)
    return np.sum(sizes, axis=0) / len(sample)


def matrix_size(items: int, has_folds: bool) -> float:
    """The bytes that training on the Gram matrix takes. A fold takes its own copy of its part."""
    return 8 * items**2 * (1.8 if has_folds else 1)


def fits(kernel: Kernel, items: Corpus, solver: str, has_folds: bool) -> bool:
    """Whether there is room for all that the solver holds at once: the features, and for most the whole matrix."""
    size = matrix_size(len(items), has_folds)
    free = free_memory()
    if size < min(_SMALL_MATRIX_BYTES, free / 10) and len(items.graphs.label) < free * _ARCS_SURELY_FITTING:
        return True
    counts, distinct = _size_per_item(kernel, items) * len(items)
    if solver == "liblinear":
        return _BYTES_PER_COUNT * counts < free
    features = _BYTES_PER_ENTRY * (counts + distinct / 2)  # Among all items, fewer are distinct.
    is_moderate = matrix_size(len(items), False) <= _LARGE_MATRIX_BYTES
    return is_moderate and features < 0.4 * free and size + features < 0.8 * free


def room_for_rows(kernel: Kernel, items: Corpus, problems: int, jobs: int | None) -> tuple[Tiles, int]:
    """Divide the free memory between the tile that is being computed, and the bytes of the cache of rows."""
    per_item = _BYTES_PER_ENTRY * sum(_size_per_item(kernel, items))
    give_back()
    free = 0.85 * free_memory() - _BYTES_PER_COEFFICIENT * problems * len(items)
    tiles = Tiles(kernel, int(max(_TILE_SHARE * free, _LEAST_TILE_BYTES)), per_item, jobs)
    return tiles, int(max(free - _TILE_MARGIN * tiles.size, _LEAST_TILE_BYTES))


def with_forecast(progress: Progress | None) -> Progress:
    """Pass progress on, and say once, early, if the work will take very long.

    The rate is taken from the first report on, since counting the features comes before that, and only once.
    """
    first: tuple[float, int] | None = None
    has_judged = False

    def report(done: int, total: int) -> None:
        nonlocal first, has_judged
        if done and not has_judged:
            now = time.monotonic()
            first = first or (now, done)
            if now - first[0] > _SECONDS_TO_JUDGE and done > first[1]:
                has_judged = True
                _say_if_long((now - first[0]) * (total - done) / (done - first[1]) / 60)
        if progress:
            progress(done, total)

    return report


def _say_if_long(minutes: float) -> None:
    if minutes > _LONG_MINUTES:
        log.warning(
            "at this rate, training takes about %s more. --landmarks 3000 (in Python, landmarks=) approximates "
            "the kernel in a time that is linear in the items",
            f"{minutes:.0f} minutes" if minutes < 120 else f"{minutes / 60:,.0f} hours",
        )


def require_room_for_matrix(items: int) -> None:
    """Raise LimitError if the Gram matrix does not fit in memory."""
    if (size := matrix_size(items, False)) > 1e8 and size > (free := free_memory()):
        raise LimitError(
            f"training on {items:,} items takes {size_text(size)} for the matrix, and {size_text(free)} of "
            "memory is free. Use --landmarks 3000 or, with a positive definite kernel and no repair, --solver auto."
        )


def choose_solver(kernel: Kernel, items: Corpus, problems: int, has_folds: bool, on_matrix: str) -> str:
    """Choose the solver `on_matrix` or "liblinear" to train `problems` SVMs."""
    solver, reason = _cheaper_solver(kernel, items, problems, has_folds, on_matrix)
    log.debug("solver: %s, because %s", solver, reason)
    return solver


def _cheaper_solver(
    kernel: Kernel, items: Corpus, problems: int, has_folds: bool, on_matrix: str
) -> tuple[str, str]:
    size = matrix_size(len(items), has_folds)
    if size < _SMALL_MATRIX_BYTES:
        return on_matrix, "the matrix is small"
    if (estimate := _estimate(kernel, items, _MOST_COUNTS_FOR_LIBLINEAR)) is None:
        return on_matrix, f"the kernel has {'too many' if kernel.has_features else 'no'} features"
    if size > _LARGE_MATRIX_BYTES:
        return "liblinear", f"the matrix would take {size_text(size)}"
    per_pair = (
        _SECONDS_PER_PAIR
        + estimate.shared * _SECONDS_PER_SHARED_FEATURE
        + problems * _SOLVING_SECONDS_PER_PAIR[on_matrix]
    )
    by_matrix = len(items) ** 2 / 2 * per_pair
    by_features = estimate.counts * problems * _LIBLINEAR_SECONDS_PER_COUNT
    reason = f"the matrix costs about {by_matrix:.2g} s of one core and the features {by_features:.2g} s"
    return (on_matrix if by_matrix <= by_features else "liblinear"), reason
