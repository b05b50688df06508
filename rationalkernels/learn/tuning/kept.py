"""`Store`: keeps the values of a kernel's parts from one trial to the next.

A *part* is a largest piece of the kernel that has to read the items. The operations above the parts, such as sums,
products and powers, only combine values. `Store.wrapped` gives a kernel whose parts answer from memory where they
can. All else runs as in training, so a trial's figures are those of `rk train`.
"""

import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from rationalkernels.automata.corpus import field_contents
from rationalkernels.engines.counts import Counts
from rationalkernels.engines.gram import MAX_BLOCK, Gram, Layout, Problem
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.operation import Elementwise, Operation
from rationalkernels.kernels.operations.fields import On
from rationalkernels.kernels.operations.geometry import Normalized
from rationalkernels.kernels.operations.significance import Significance
from rationalkernels.kernels.state import digest, identity

_BAND = MAX_BLOCK[0]
"""The rows that are stored together. No block lies in two bands."""


def combines_values(kernel: Kernel) -> bool:
    """Whether the kernel stands above the parts. One that has no numbers joins the part below it."""
    if isinstance(kernel, Normalized | On):
        return combines_values(kernel.kernel)
    return isinstance(kernel, Elementwise | Significance)


def _parts(kernel: Kernel) -> Iterator[Kernel]:
    if not combines_values(kernel):
        yield kernel
        return
    for operand in kernel.operands.values():
        yield from _parts(operand)


def _problem_digest(problem: Problem) -> str:
    items = problem.items
    fields, arrays = field_contents(items)
    own = items.graphs if items.vectors is None else [items.vectors]
    return digest([problem.layout, list(items.symbols.names), fields], (*own, *arrays))


class Store:
    """The matrices of parts, within `room` bytes. A matrix that does not fit is computed anew each time."""

    def __init__(self, room: float) -> None:
        self._room = room
        self._grams: dict[tuple[str, str], _KeptGram] = {}

    def wrapped(self, kernel: Kernel) -> Kernel:
        """A kernel with the same values, whose parts use this store."""
        if not combines_values(kernel):
            return _Kept(kernel, self)
        operands = {name: self.wrapped(operand) for name, operand in kernel.operands.items()}
        return type(kernel)(**kernel.get_params(deep=False) | operands)

    def keep_only(self, kernel: Kernel) -> None:
        """Forget all but the parts of this kernel, and what the engines prepared to compute them."""
        wanted = {digest(identity(part)) for part in _parts(kernel)}
        self._grams = {key: gram for key, gram in self._grams.items() if key[0] in wanted}
        for gram in self._grams.values():
            gram.release()

    def gram(self, part: Kernel, problem: Problem) -> Gram:
        """What `part.gram(problem)` gives."""
        key = digest(identity(part)), _problem_digest(problem)
        if key not in self._grams:
            pairs = problem.layout.pairs + sum(gram.layout.pairs for gram in self._grams.values())
            if 8 * pairs > self._room:
                return part.gram(problem)
            self._grams[key] = _KeptGram(lambda: part.gram(problem))
        return self._grams[key]


class _Kept(Operation):
    """A part, with its matrices in a store."""

    preserves_definiteness = True

    def __init__(self, kernel: Kernel, store: Store) -> None:
        self.kernel = kernel
        self.store = store

    @property
    def is_distance(self) -> bool:
        return self.kernel.is_distance

    @property
    def has_features(self) -> bool:
        return self.kernel.has_features

    @property
    def homogeneity(self) -> float | None:
        return self.kernel.homogeneity

    def normalized(self) -> Kernel:
        return self if isinstance(self.kernel, Normalized) else super().normalized()

    def gram(self, problem: Problem) -> Gram:
        return self.store.gram(self.kernel, problem)

    def counts(self, problem: Problem) -> Counts:
        return self.kernel.counts(problem)

    def __repr__(self) -> str:
        return repr(self.kernel)


class _KeptGram(Gram):
    """Records what another Gram answers. `make` prepares that one, and is called again only for what is missing."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._make = make
        self._inner: Gram | None = make()
        self.layout: Layout = self._inner.layout
        self.grain = self._inner.grain
        self._lock = threading.Lock()
        self._bands: dict[int, np.ndarray] = {}
        self._recorded: set[tuple[int, int]] = set()
        self._missing = self.layout.pairs
        self._diagonal: np.ndarray | None = None
        self._logarithms: _KeptGram | None = None
        self._knows_logarithms = False

    def release(self) -> None:
        """Free the other Gram, whose features may be larger than the matrix. An unfinished record starts again."""
        self._inner = None
        if self._missing:
            self._bands = {}
            self._recorded = set()
            self._missing = self.layout.pairs
        if self._logarithms:
            self._logarithms.release()

    def _source(self) -> Gram:
        with self._lock:
            self._inner = self._inner or self._make()
            return self._inner

    def _place(self, rows: slice, columns: slice) -> np.ndarray:
        """Where a block is stored. A band of a triangle ends at the diagonal."""
        top = rows.start - rows.start % _BAND
        if top not in self._bands:
            bottom = min(top + _BAND, self.layout.shape[0])
            width = bottom if self.layout.triangle else self.layout.columns
            self._bands[top] = np.zeros((bottom - top, width))
        return self._bands[top][rows.start - top : rows.stop - top, columns]

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        corner = rows.start, columns.start
        if not self._missing or corner in self._recorded:  # A part may stand twice in one kernel.
            return self._place(rows, columns).copy()
        values = self._source().block(rows, columns)
        with self._lock:
            self._place(rows, columns)[:] = values
            self._recorded.add(corner)
            self._missing -= _pairs_in(self.layout, rows, columns)
            if not self._missing:
                self._inner = None
        return values

    def diagonal(self) -> np.ndarray:
        if self._diagonal is None:
            self._diagonal = self._source().diagonal()
        return self._diagonal.copy()

    def logarithms(self) -> Gram | None:
        if not self._knows_logarithms:
            if found := self._source().logarithms():
                first = [found]
                self._logarithms = _KeptGram(lambda: first.pop() if first else self._source().logarithms())
            self._knows_logarithms = True
        return self._logarithms


def _pairs_in(layout: Layout, rows: slice, columns: slice) -> int:
    """How many of the layout's pairs lie in a block."""
    ends = np.full(rows.stop - rows.start, columns.stop)
    if layout.triangle:
        ends = np.minimum(ends, np.arange(rows.start, rows.stop) + 1)
    return int(np.maximum(ends - columns.start, 0).sum())
