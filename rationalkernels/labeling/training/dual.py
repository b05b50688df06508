"""`Dual` keeps the weight vector as a combination of training nodes (equations 8 and 9).

`Form` is what the trainers need of a weight vector. `primal.Primal` offers it too.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from rationalkernels.labeling.kernel.engine import Block, Engine
from rationalkernels.support.threads import in_threads

_BLOCKS_PER_TASK = 16


class Form(Protocol):
    """A weight vector Σ_τ ψ(τ) ⊗ β[τ], where ⟨ψ(τ), ψ(t)⟩ = M(τ, t) and β[τ] = k_y (a(τ) ∘ α[τ])."""

    def scores(self, query: Block) -> np.ndarray:
        """Σ_τ M(τ, t) β[τ] for each node t of the query."""

    def gram(self, block: Block) -> np.ndarray:
        """The matrix M between the nodes of the block."""

    def add(self, block: Block, change: np.ndarray) -> None:
        """Add `change` to the β of the block's nodes."""


class Dual:
    """The `Form` that keeps β for each node of the training blocks, and scores in `jobs` threads."""

    def __init__(self, engine: Engine, blocks: Sequence[Block], jobs: int | None) -> None:
        self.engine = engine
        self.blocks = blocks
        self.jobs = jobs
        node_count = blocks[-1].span.stop if blocks else 0
        self.beta = np.zeros((node_count, len(engine.label_kernel)))

    def scores(
        self, query: Block, slots: np.ndarray | None = None, out: np.ndarray | None = None
    ) -> np.ndarray:
        """Σ_τ M(τ, t) β[τ] for each node t of the query.

        Also writes M(τ, ·) to `out[slots[τ]]` for each training node τ whose slot is not negative.
        """
        tile = self.engine.against(query)
        zeros = np.zeros((len(query.nodes), self.beta.shape[1]))

        def partial_sum(first: int) -> np.ndarray:
            total = zeros.copy()
            for block in self.blocks[first : first + _BLOCKS_PER_TASK]:
                beta = self.beta[block.span]
                needed = beta.any(axis=1)
                if slots is not None:
                    needed |= slots[block.span] >= 0
                rows = np.flatnonzero(needed)
                if not len(rows):
                    continue
                values = tile(block, rows)
                total += values.T @ beta[rows]
                if slots is not None and out is not None:
                    places = slots[block.span][rows]
                    out[places[places >= 0]] = values[places >= 0]
            return total

        first_blocks = range(0, len(self.blocks), _BLOCKS_PER_TASK)
        return sum(in_threads(partial_sum, first_blocks, self.jobs), zeros)

    def gram(self, block: Block) -> np.ndarray:
        """The matrix M between the nodes of the block."""
        return self.engine.against(block)(block)

    def add(self, block: Block, change: np.ndarray) -> None:
        """Add `change` to the β of the block's nodes."""
        self.beta[block.span] += change
