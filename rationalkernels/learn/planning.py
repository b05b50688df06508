"""Cost estimates: `choose_solver`, `matrix_fits` and `counts_fit` for training, and `inverted` for prediction.

They judge by the features of a sample, counted within a budget, so that a kernel with too many costs little.
"""

import logging
import math
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.graphs import state_counts
from rationalkernels.engines.budget import TooManyFeatures
from rationalkernels.engines.gram import EngineOptions
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.index import InvertedIndex
from rationalkernels.learn.similarity import sample_indices
from rationalkernels.support.errors import LimitError, size_text
from rationalkernels.support.memory import free_memory

log = logging.getLogger("rationalkernels")

SOLVERS = ("auto", "libsvm", "liblinear", "descent")
_SAMPLE = 48
_BYTES_PER_COUNT = 64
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


def _estimate(kernel: Kernel, items: Corpus, max_counts: float) -> _Estimate | None:
    """Estimate from a sample. The result is None if the kernel has no features, or too many."""
    if not kernel.has_features:
        return None
    live = np.flatnonzero(state_counts(items.graphs))
    sample = items[live[sample_indices(len(live), _SAMPLE)]]
    if not (size := len(sample)):
        return _Estimate(0, 0)
    options = EngineOptions(jobs=1, memory=int(1e6 + _BYTES_PER_COUNT * max_counts * size / len(live)))
    try:
        counts = kernel.counts(kernel.row_problem(sample, options, expect=False))
    except TooManyFeatures:
        return None
    frequencies = np.concatenate([np.diff(part.first) for part in counts.parts]).astype(float)
    found = _Estimate(
        frequencies.sum() * len(live) / size, frequencies @ (frequencies - 1) / max(size * (size - 1), 1)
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


def counts_fit(kernel: Kernel, items: Corpus, most: float = math.inf) -> bool:
    """Whether the kernel has features, and the items' nonzero counts are at most `most` and fit in memory."""
    return _estimate(kernel, items, min(most, free_memory() / _BYTES_PER_COUNT)) is not None


def matrix_size(items: int, has_folds: bool) -> float:
    """The bytes that training on the Gram matrix takes. A fold takes its own copy of its part."""
    return 8 * items**2 * (1.8 if has_folds else 1)


def matrix_fits(items: int, has_folds: bool) -> bool:
    """Whether the Gram matrix is small enough to be used unasked."""
    return (
        matrix_size(items, False) <= _LARGE_MATRIX_BYTES
        and matrix_size(items, has_folds) < 0.8 * free_memory()
    )


def require_room_for_matrix(items: int) -> None:
    """Raise LimitError if the Gram matrix does not fit in memory."""
    if (size := matrix_size(items, False)) > 1e8 and size > (free := free_memory()):
        raise LimitError(
            f"training on {items:,} items takes {size_text(size)} for the matrix, and {size_text(free)} of "
            "memory is free. Use --landmarks 3000, or --solver auto."
        )


def choose_solver(kernel: Kernel, items: Corpus, problems: int, has_folds: bool, on_matrix: str) -> str:
    """Choose the solver `on_matrix` or "liblinear" to train `problems` SVMs, or raise LimitError if neither fits."""
    solver, reason = _cheaper_solver(kernel, items, problems, has_folds, on_matrix)
    log.debug("solver: %s, because %s", solver, reason)
    return solver


def _cheaper_solver(
    kernel: Kernel, items: Corpus, problems: int, has_folds: bool, on_matrix: str
) -> tuple[str, str]:
    size = matrix_size(len(items), has_folds)
    free = free_memory()
    fits = size < 0.8 * free
    if fits and size < _SMALL_MATRIX_BYTES:
        return on_matrix, "the matrix is small"
    estimate = _estimate(kernel, items, free / _BYTES_PER_COUNT)
    if estimate is None:
        reason = f"the kernel has {'too many' if kernel.has_features else 'no'} features"
        if not fits:
            raise LimitError(
                f"training on {len(items):,} items takes {size_text(size)} for the matrix, {size_text(free)} of "
                f"memory is free, and {reason}. Use --landmarks 3000, --prune, or a counter such as ngram(n=2)."
            )
        return on_matrix, reason
    if size > min(_LARGE_MATRIX_BYTES, free / 2):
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
