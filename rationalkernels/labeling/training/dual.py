"""`Dual` keeps the weight vector as a combination of training nodes (equations 8 and 9).

`Form` is what the trainers need of a weight vector. `primal.Primal` offers it too.
"""

import math
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from rationalkernels.labeling.kernel.engine import Block, Engine
from rationalkernels.support.jit import jit
from rationalkernels.support.threads import in_threads

_BLOCKS_PER_TASK = 16
_ROWS_PER_TILE = 8192
"""Under a pointwise kernel. More rows share more of their tokens; fewer stay in the cache."""
_Piece = tuple[Block, np.ndarray]
"""A block, and some of its nodes by their indices in the whole data set."""


class Form(Protocol):
    """A weight vector Σ_τ ψ(τ) ⊗ β[τ], where ⟨ψ(τ), ψ(t)⟩ = M(τ, t) and β[τ] = k_y (a(τ) ∘ α[τ])."""

    def scores(self, query: Block) -> np.ndarray:
        """Σ_τ M(τ, t) β[τ] for each node t of the query."""

    def gram(self, block: Block) -> np.ndarray:
        """The matrix M between the nodes of the block."""

    def add(self, block: Block, change: np.ndarray) -> None:
        """Add `change` to the β of the block's nodes."""


class Dual:
    """The `Form` that keeps β for each node of the training blocks, and scores in `jobs` threads.

    Only support nodes, those with a nonzero β, are compared with a query. Longer features than one node need the
    rest of their blocks too. A pointwise kernel does not, and takes all the training nodes as one block.
    """

    def __init__(self, engine: Engine, blocks: Sequence[Block], jobs: int | None) -> None:
        self.engine = engine
        self.blocks = blocks
        self.jobs = jobs
        node_count = blocks[-1].span.stop if blocks else 0
        self.beta = np.zeros((node_count, len(engine.label_kernel)))
        self._has_weight = np.zeros(node_count, dtype=bool)

    def scores(
        self, query: Block, slots: np.ndarray | None = None, out: np.ndarray | None = None
    ) -> np.ndarray:
        """Σ_τ M(τ, t) β[τ] for each node t of the query.

        Also writes M(τ, ·) to `out[slots[τ]]` for each training node τ whose slot is not negative.
        """
        tile = self.engine.against(query)
        zeros = np.zeros((len(query.nodes), self.beta.shape[1]))

        def partial_sum(pieces: list[_Piece]) -> np.ndarray:
            total = zeros.copy()
            for block, nodes in pieces:
                values = tile(block, nodes - block.span.start)
                total += (self.beta[nodes].T.astype(values.dtype) @ values).T
                if slots is not None and out is not None:
                    _copy_rows(values, slots[nodes], out)
            return total

        needed = self._has_weight if slots is None else self._has_weight | (slots >= 0)
        return sum(in_threads(partial_sum, self._tasks(np.flatnonzero(needed)), self.jobs), zeros)

    def _tasks(self, nodes: np.ndarray) -> list[list[_Piece]]:
        """These training nodes, sorted, in shares for the threads. The shares do not depend on their number."""
        if not len(nodes):
            return []
        if self.engine.is_pointwise:
            (whole,) = self.blocks
            return [[(whole, some)] for some in np.array_split(nodes, math.ceil(len(nodes) / _ROWS_PER_TILE))]
        by_block = np.split(nodes, np.searchsorted(nodes, [block.span.start for block in self.blocks[1:]]))
        pieces = [(block, some) for block, some in zip(self.blocks, by_block, strict=True) if len(some)]
        return [pieces[first : first + _BLOCKS_PER_TASK] for first in range(0, len(pieces), _BLOCKS_PER_TASK)]

    def gram(self, block: Block) -> np.ndarray:
        return self.engine.against(block)(block)

    def add(self, block: Block, change: np.ndarray) -> None:
        self.assign(block.span, self.beta[block.span] + change)

    def assign(self, nodes: Any, beta: np.ndarray) -> None:
        """Set the β of these training nodes."""
        self.beta[nodes] = beta
        self._has_weight[nodes] = beta.any(axis=1)


@jit
def _copy_rows(values: np.ndarray, places: np.ndarray, out: np.ndarray) -> None:
    """out[places[i]] = values[i], except where the place is negative."""
    for row in range(len(places)):
        place = places[row]
        if place >= 0:
            for t in range(values.shape[1]):
                out[place, t] = values[row, t]
