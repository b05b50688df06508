"""`Significance`: an alignment score less what sequences of these lengths reach by chance."""

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.graphs import arc_counts
from rationalkernels.engines.gradients.tape import Pairs, Tape
from rationalkernels.engines.gram import Gram, Problem
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.gradients import tape_of
from rationalkernels.kernels.index import ChangedIndex, ColumnIndex, Inverter
from rationalkernels.kernels.operation import Operation, checked_kernel, checked_number, index_of


class Significance(Operation):
    """Make the kernel K(x, y) − ln(factor × |x| × |y|), which need not be positive definite.

    If K is λ times a local alignment score, this is minus the logarithm of the score's E-value (Karlin and Altschul
    1990), so long sequences lose the advantage that chance gives them. A lattice is as long as its best path, and an
    empty item counts as one symbol.

    Parameters
    ----------
    factor : float, default=1
        Karlin and Altschul's constant K, above 0.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> rk.ngram(n=1).significance(factor=0.25)(["a b"], ["a c", "a b c d"]).round(2).tolist()
    [[1.0, 1.31]]
    """

    name = "significance"

    def __init__(self, kernel: Kernel, factor: float = 1) -> None:
        self.kernel = checked_kernel(kernel)
        self.factor = checked_number("factor", factor, "above 0", lambda x: x > 0)

    @property
    def only_combines(self) -> bool:
        return True

    def _offsets(self, items: Corpus) -> np.ndarray:
        """What each item takes off its values."""
        paths = items.best_paths().graphs
        owners = np.repeat(np.arange(len(items)), arc_counts(paths))
        lengths = np.bincount(owners[paths.label > 0], minlength=len(items))
        return np.log(np.maximum(lengths, 1)) + np.log(self.factor) / 2

    def gram(self, problem: Problem) -> Gram:
        return _LessOffsets(self.kernel.gram(problem), self._offsets(problem.items))

    def explaining_index(self, columns: Corpus, invert: Inverter) -> ColumnIndex | None:
        inner = index_of(self.kernel, columns, invert)
        return inner and ChangedIndex(inner, columns, lambda items, _: self._offsets(items), np.subtract)

    def tape(self, problem: Problem, pairs: Pairs) -> Tape:
        values, backward = tape_of(self.kernel, problem, pairs)
        offsets = self._offsets(problem.items)
        return Tape(values - offsets[pairs.xs] - offsets[pairs.ys], backward)


class _LessOffsets(Gram):
    def __init__(self, inner: Gram, offsets: np.ndarray) -> None:
        self.layout = inner.layout
        self.grain = inner.grain
        self._inner = inner
        self._offsets = offsets

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        both = self._offsets[self.layout.row_items(rows), None] + self._offsets[columns]
        return self._inner.block(rows, columns) - both

    def diagonal(self) -> np.ndarray:
        return self._inner.diagonal() - 2 * self._offsets
