"""From any kernel to what a learner needs: a symmetric similarity, positive definite or repaired.

`as_similarity` wraps a distance, `values` computes a matrix, and `repaired` corrects its spectrum.
"""

import logging

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.engines.gram import EngineOptions, fill
from rationalkernels.kernels.base import Kernel, require_memory
from rationalkernels.support.errors import LimitError, RationalKernelsError, size_text, warn
from rationalkernels.support.memory import free_memory
from rationalkernels.support.threads import Progress

log = logging.getLogger("rationalkernels")

REPAIRS = ("clip", "flip", "square")
_LARGEST_VALUE = 1e30  # The solvers work in single precision.
_WIDTH_SAMPLE = 64
SPECTRUM_SAMPLE = 500


def sample_indices(count: int, most: int) -> np.ndarray:
    """At most `most` indices below `count`, the same on every run."""
    return np.sort(np.random.default_rng(0).permutation(count)[:most])


def values(
    kernel: Kernel, rows: Corpus, columns: Corpus | None, jobs: int | None, progress: Progress | None = None
) -> np.ndarray:
    """K(x, y), or the mean of K(x, y) and K(y, x) where the two may differ."""

    def matrix(first: Corpus, second: Corpus | None) -> np.ndarray:
        if second is None:
            return kernel(first, jobs=jobs, progress=progress)
        # One batch may well lack some of a pattern's words, so do not warn of that.
        problem = kernel.problem(first, second, EngineOptions(jobs=jobs), expect=False)
        require_memory(*problem.layout.shape)
        return fill(kernel.gram(problem), jobs, progress)

    forward = matrix(rows, columns)
    if not kernel.is_symmetric:
        forward += (forward if columns is None else matrix(columns, rows)).T
        forward /= 2
    return forward


def require_moderate(kernel: Kernel, matrix: np.ndarray, is_squared: bool = False) -> None:
    """Raise RationalKernelsError if values of the kernel, or their inner products, are too large for a solver."""
    limit = (_LARGEST_VALUE / len(matrix)) ** 0.5 if is_squared else _LARGEST_VALUE
    if not max(matrix.max(), -matrix.min()) < limit:
        raise RationalKernelsError(
            f"{kernel!r} has values that are infinite or too large to learn from. Normalize it."
        )


def rounded(number: float) -> float:
    """Three digits of a number that is taken from the data, which then reads well in a kernel's expression."""
    return float(f"{number:.3g}")


def typical_distance(distances: np.ndarray) -> float:
    """The median of the distances that are above 0 and finite, or 1 if there are none."""
    distances = distances[(distances > 0) & (distances < np.inf)]
    return rounded(np.median(distances)) if len(distances) else 1.0


def as_similarity(kernel: Kernel, items: Corpus, jobs: int | None) -> Kernel:
    """A distance d becomes exp(−d² / σ²), with σ the median distance in a sample of the items."""
    if not kernel.is_distance:
        return kernel
    distances = values(kernel, items[sample_indices(len(items), _WIDTH_SAMPLE)], None, jobs)
    similarity = kernel.gaussian(typical_distance(distances[np.triu_indices(len(distances), 1)]))
    log.info("%r is a distance, so the kernel is %r", kernel, similarity)
    return similarity


def check_repair(repair: str | None) -> None:
    """Raise RationalKernelsError unless this is the name of a repair, or None."""
    if repair is not None and repair not in REPAIRS:
        raise RationalKernelsError(f"repair cannot be {repair!r}. Give 'clip', 'flip', 'square' or None.")


def needed(repair: str | None, kernel: Kernel) -> str | None:
    """The repair, or None if it would change nothing: only squaring changes a positive definite kernel."""
    return repair if repair == "square" or not kernel.is_positive_definite else None


def warn_if_indefinite(kernel: Kernel, matrix: np.ndarray) -> None:
    """Warn unless the kernel is positive definite. A sample's negative eigenvalue proves that it is not."""
    if kernel.is_positive_definite:
        return
    sample = sample_indices(len(matrix), SPECTRUM_SAMPLE)
    block = matrix[np.ix_(sample, sample)]
    spectrum = np.linalg.eigvalsh(block) if np.isfinite(block).all() else np.zeros(1)
    if spectrum[0] < -1e-9 * abs(spectrum[-1]):
        finding = f"on {len(sample):,} items its eigenvalues run from {spectrum[0]:.3g} to {spectrum[-1]:.3g}"
        finding = f"is not positive definite: {finding}"
    else:
        finding = f"is not positive definite by construction, though {len(sample):,} items show no negative eigenvalue"
    warn(
        f"{kernel!r} {finding}. A learner may then miss its optimum. "
        'To repair the matrix, give --repair clip (in Python, repair="clip").'
    )


def repaired(matrix: np.ndarray, repair: str) -> tuple[np.ndarray, np.ndarray]:
    """Clip or flip the negative eigenvalues, or square all. Returns the new matrix and P, which repairs a row.

    With K = U Λ Uᵀ and P = U m(Λ) Uᵀ, where m is 1 on the positive eigenvalues and 0 or −1 on the others, the
    repaired matrix is K P. A test item's row k becomes k P, so training and test items are treated alike
    (Chen, Garcia, Gupta, Rahimi and Cazzanti 2009, Similarity-based Classification). Squaring has P = K, which makes
    an item's row its features.
    """
    if (size := 4 * matrix.nbytes) > 1e8 and size > free_memory():
        raise LimitError(
            f"repairing the matrix of {len(matrix):,} items takes {size_text(size)} more memory than it has "
            "already. Use --landmarks, fewer items, or a positive definite kernel."
        )
    if repair == "square":
        return matrix @ matrix.T, matrix
    from scipy import linalg

    spectrum, vectors = linalg.eigh(matrix, driver="evd")
    is_negative = spectrum < -1e-12 * np.abs(spectrum).max()
    spectrum = spectrum[is_negative]
    vectors = vectors[:, is_negative]
    removed = 1 if repair == "clip" else 2
    result = matrix - (vectors * (removed * spectrum)) @ vectors.T
    return (result + result.T) / 2, np.eye(len(matrix)) - removed * vectors @ vectors.T
