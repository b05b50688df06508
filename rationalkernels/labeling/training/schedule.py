"""`Schedule` decides the order in which a trainer sees the data, and when it stops."""

from collections.abc import Iterator, Sequence

import numpy as np

from rationalkernels.labeling.kernel.engine import Block
from rationalkernels.support.threads import Progress


class Schedule:
    """The blocks, epoch by epoch. It ends early after an epoch in which the trainer never set `unsettled`.

    The first epoch keeps the blocks' order, so that the dual form meets weights in the earlier blocks only.
    """

    def __init__(
        self, blocks: Sequence[Block], epochs: int, shuffler: np.random.RandomState | None, progress: Progress
    ) -> None:
        self._blocks = blocks
        self._max_epochs = epochs
        self._shuffler = shuffler
        self._progress = progress
        self.epochs = 0
        self.unsettled = True

    def __iter__(self) -> Iterator[tuple[Block, bool]]:
        """Yield each block, and whether it is the last of its epoch."""
        order = np.arange(len(self._blocks))
        while self.unsettled and self.epochs < self._max_epochs:
            self.unsettled = False
            for done, number in enumerate(order.tolist(), start=1):
                yield self._blocks[number], done == len(order)
                self._progress(self.epochs * len(order) + done, self._max_epochs * len(order))
            self.epochs += 1
            if self._shuffler:
                self._shuffler.shuffle(order)
