"""`Schedule`: the order in which a trainer sees the data, and when it stops."""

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
        self._blocks, self._most, self._shuffler, self._progress = blocks, epochs, shuffler, progress
        self.epochs, self.unsettled = 0, True

    def __iter__(self) -> Iterator[tuple[Block, bool]]:
        """Each block, and whether it is its epoch's last."""
        order = np.arange(len(self._blocks))
        while self.unsettled and self.epochs < self._most:
            self.unsettled = False
            for done, number in enumerate(order.tolist(), start=1):
                yield self._blocks[number], done == len(order)
                self._progress(self.epochs * len(order) + done, self._most * len(order))
            self.epochs += 1
            if self._shuffler:
                self._shuffler.shuffle(order)


def quiet(done: int, total: int) -> None:
    """Progress that is shown nowhere."""


def part(progress: Progress, start: float, stop: float) -> Progress:
    """Reports one stage as the part of the whole from `start` to `stop`."""
    return lambda done, total: progress(round(10_000 * (start + (stop - start) * done / total)), 10_000)
