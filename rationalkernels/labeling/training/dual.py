"""`Dual` keeps the weight vector as a combination of training nodes (equations 8 and 9).

`Form` is what the trainers need of a weight vector. `primal.Primal` offers it too.
"""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from rationalkernels.labeling.kernel.engine import Block, Engine
from rationalkernels.labeling.kernel.tiles import Coefficients, Sink
from rationalkernels.support.threads import in_threads

_BLOCKS_PER_TASK = 16
_ROWS_PER_TILE = 8192
"""Under a pointwise kernel. More rows share more of their tokens; fewer stay in the cache."""
_Piece = tuple[Block, np.ndarray]
"""A block, and some of its nodes by their indices in the whole data set."""


class Form(Protocol):
    """A weight vector Σ_τ ψ(τ) ⊗ γ[τ], where ⟨ψ(τ), ψ(t)⟩ = M(τ, t) and γ[τ] = a(τ) ∘ α[τ].

    A node's γ is zero for all but a few labels, however many there are. So k_y is applied to the sums, by the caller.
    """

    def scores(self, query: Block) -> np.ndarray:
        """Σ_τ M(τ, t) γ[τ] for each node t of the query."""

    def gram(self, block: Block) -> np.ndarray:
        """The matrix M between the nodes of the block."""

    def add(self, block: Block, change: np.ndarray) -> None:
        """Add `change` to the γ of the block's nodes."""


class Dual:
    """The `Form` that keeps γ for each node of the training blocks, and scores in `jobs` threads.

    Only support nodes, those with a nonzero γ, are compared with a query. Longer features than one node need the
    rest of their blocks too. A pointwise kernel does not, and takes all the training nodes as one block.
    """

    def __init__(self, engine: Engine, blocks: Sequence[Block], jobs: int | None) -> None:
        self.engine = engine
        self.blocks = blocks
        self.jobs = jobs
        self.label_count = len(engine.label_kernel)
        self.coefficients = Coefficients.zeros(blocks[-1].span.stop if blocks else 0)

    def scores(
        self,
        query: Block,
        columns: np.ndarray | None = None,
        slots: np.ndarray | None = None,
        out: np.ndarray | None = None,
    ) -> np.ndarray:
        """Σ_τ M(τ, t) γ[τ] for each node t of the query, or for its `columns` as in `Engine.summing`.

        Also writes M(τ, ·) to `out[slots[τ]]` for each training node τ whose slot is not negative.
        """
        sums = self.engine.summing(query, columns)
        zeros = np.zeros((self.label_count, len(query.nodes if columns is None else columns)))
        kept = np.empty((0, 0), np.float32) if out is None else out

        def partial_sum(pieces: list[_Piece]) -> np.ndarray:
            total = zeros.copy()
            for block, nodes in pieces:
                places = np.full(len(nodes), -1) if slots is None else slots[nodes]
                sink = Sink(nodes, self.coefficients, self.label_count, places, kept)
                total += sums(block, nodes - block.span.start, sink)
            return total

        has_weight = self.coefficients.counts > 0
        needed = has_weight if slots is None else has_weight | (slots >= 0)
        return sum(in_threads(partial_sum, self._tasks(np.flatnonzero(needed)), self.jobs), zeros).T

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
        changed = np.flatnonzero(change.any(axis=1))
        nodes = block.span.start + changed
        counts, labels, values = self.coefficients
        rows, places = np.nonzero(np.arange(labels.shape[1]) < counts[nodes, None])
        gamma = change[changed]
        gamma[rows, labels[nodes[rows], places]] += values[nodes[rows], places]
        self.assign(nodes, gamma)

    def assign(self, nodes: np.ndarray, gamma: np.ndarray) -> None:
        """Set the γ of these training nodes."""
        self.coefficients = self.coefficients.with_rows(nodes, gamma)
