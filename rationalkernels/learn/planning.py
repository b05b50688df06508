"""Which is cheaper: `choose_solver` for training, and `worth_indexing` for prediction.

Both judge by the features of a sample, counted within a budget, so that a kernel with too many costs little.
"""

import logging
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.graphs import state_counts
from rationalkernels.engines.budget import TooManyFeatures
from rationalkernels.engines.gram import Options
from rationalkernels.kernels.base import Kernel
from rationalkernels.learn.similarity import spread
from rationalkernels.support.errors import LimitError, size_text
from rationalkernels.support.memory import free_memory

log = logging.getLogger("rationalkernels")

SOLVERS = ("auto", "libsvm", "liblinear")
_SAMPLE = 48
_BYTES_A_COUNT = 64
_MAX_INDEXED_COUNTS = 5e7
_SMALL_MATRIX, _LARGE_MATRIX = 5e7, 4e9  # bytes

# Seconds of one core, measured on word lattices.
_A_PAIR, _A_SHARED_FEATURE = 2e-8, 1e-9
_LIBSVM_A_PAIR, _LIBLINEAR_A_COUNT = 2.4e-9, 1.2e-7  # for each binary problem


class Survey(NamedTuple):
    counts: float
    """The nonzero counts of all items."""
    shared: float
    """The features that two items have in common."""


def _survey(kernel: Kernel, items: Corpus, most_counts: float) -> Survey | None:
    """None where the kernel has no features, or too many."""
    if not kernel.has_features:
        return None
    live = np.flatnonzero(state_counts(items.graphs))
    sample = items[live[spread(len(live), _SAMPLE)]]
    if not (size := len(sample)):
        return Survey(0, 0)
    options = Options(jobs=1, memory=int(1e6 + _BYTES_A_COUNT * most_counts * size / len(live)))
    try:
        counts = kernel.counts(kernel.row_problem(sample, options, expect=False))
    except TooManyFeatures:
        return None
    holders = np.concatenate([np.diff(part.first) for part in counts.parts]).astype(float)
    found = Survey(holders.sum() * len(live) / size, holders @ (holders - 1) / max(size * (size - 1), 1))
    return found if found.counts <= most_counts else None


def worth_indexing(kernel: Kernel, support: Corpus) -> bool:
    return _survey(kernel, support, min(_MAX_INDEXED_COUNTS, free_memory() / 2 / _BYTES_A_COUNT)) is not None


def choose_solver(kernel: Kernel, items: Corpus, problems: int, has_folds: bool) -> str:
    """`problems` is the number of binary SVMs to train. A fold takes its own copy of the matrix."""
    size, free = 8 * len(items) ** 2 * (1.8 if has_folds else 1), free_memory()
    fits = size < 0.8 * free
    if fits and size < _SMALL_MATRIX:
        solver, why = "libsvm", "the matrix is small"
    elif (found := _survey(kernel, items, free / _BYTES_A_COUNT)) is None:
        solver, why = "libsvm", f"the kernel has {'too many' if kernel.has_features else 'no'} features"
        if not fits:
            raise LimitError(
                f"training on {len(items):,} items takes {size_text(size)} for the matrix, {size_text(free)} of "
                f"memory is free, and {why}. Use fewer items, --prune, or a counter such as ngram(n=2)."
            )
    elif size > min(_LARGE_MATRIX, free / 2):
        solver, why = "liblinear", f"the matrix would take {size_text(size)}"
    else:
        a_pair = _A_PAIR + found.shared * _A_SHARED_FEATURE + problems * _LIBSVM_A_PAIR
        by_matrix, by_features = len(items) ** 2 / 2 * a_pair, found.counts * problems * _LIBLINEAR_A_COUNT
        solver = "libsvm" if by_matrix <= by_features else "liblinear"
        why = f"the matrix costs about {by_matrix:.2g} s of one core and the features {by_features:.2g} s"
    log.debug("solver: %s, because %s", solver, why)
    return solver
