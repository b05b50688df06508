"""`Dual`: the weight vector as a combination of training nodes (equations 8 and 9).

`Form` is what the trainers need of it, and what `primal.Primal` offers too.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from rationalkernels.labeling.kernel.engine import Block, Engine
from rationalkernels.support.threads import in_threads

_BLOCKS_A_TASK = 16


class Form(Protocol):
    """A weight vector Σ_τ ψ(τ) ⊗ β[τ], where ⟨ψ(τ), ψ(t)⟩ = M(τ, t) and β[τ] = k_y (a(τ) ∘ α[τ])."""

    def scores(self, query: Block) -> np.ndarray:
        """Σ_τ M(τ, t) β[τ] for each node t of the query."""

    def gram(self, block: Block) -> np.ndarray:
        """M within the block."""

    def add(self, block: Block, change: np.ndarray) -> None:
        """Adds to the β of the block's nodes."""


class Dual:
    def __init__(self, engine: Engine, blocks: Sequence[Block], jobs: int | None) -> None:
        self.engine, self.blocks, self.jobs = engine, blocks, jobs
        self.beta = np.zeros((blocks[-1].span.stop if blocks else 0, len(engine.label_kernel)))

    def scores(
        self, query: Block, slots: np.ndarray | None = None, out: np.ndarray | None = None
    ) -> np.ndarray:
        """Also writes M(τ, ·) to `out[slots[τ]]` for each training node τ whose slot is not negative."""
        tile = self.engine.against(query)
        zeros = np.zeros((len(query.nodes), self.beta.shape[1]))

        def partial_sum(first: int) -> np.ndarray:
            total = zeros.copy()
            for block in self.blocks[first : first + _BLOCKS_A_TASK]:
                beta = self.beta[block.span]
                needed = beta.any(axis=1)
                if slots is not None:
                    needed |= slots[block.span] >= 0
                if not len(rows := np.flatnonzero(needed)):
                    continue
                values = tile(block, rows)
                total += values.T @ beta[rows]
                if slots is not None and out is not None:
                    places = slots[block.span][rows]
                    out[places[places >= 0]] = values[places >= 0]
            return total

        return sum(in_threads(partial_sum, range(0, len(self.blocks), _BLOCKS_A_TASK), self.jobs), zeros)

    def gram(self, block: Block) -> np.ndarray:
        return self.engine.against(block)(block)

    def add(self, block: Block, change: np.ndarray) -> None:
        self.beta[block.span] += change
