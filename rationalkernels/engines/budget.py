"""Limits on the memory and the work that counting features may take.

Both engines that count features charge a `Budget` as they go. It raises `TooManyFeatures` when a limit is passed,
or is forecast to be, and the caller can then compute the kernel pair by pair.
"""

import math
import threading
from collections.abc import Callable
from functools import cached_property

from rationalkernels.support.errors import LimitError, size_text
from rationalkernels.support.memory import free_memory

# These include their share of the index that the product of features adds.
BYTES_PER_POSTING = 24
BYTES_PER_NODE = 20
_SURELY_FREE = 10_000_000  # bytes
_WORTH_FORECASTING = 150_000_000  # bytes
_MARGIN = 1.25
"""A forecast must pass the limit by this factor, since it comes from a sample."""


class TooManyFeatures(LimitError):
    """The items have more features than the budget allows, or infinitely many."""


class Budget:
    """The memory and the steps that all threads together have spent, and their limits.

    `memory` is in bytes, and None means half of the free memory. `steps` are those of the counting loop. `cure` is
    the advice that ends the error's message.

    `forecast`, if it is set, estimates the bytes that will be spent in all, and may stop at the number that it is
    given. It is called once, when the memory spent is no longer small. `is_hopeless` says that a forecast has
    passed the limit, by an unknown amount.
    """

    def __init__(
        self, memory: int | None, steps: float = math.inf, cure: str = "Count shorter features."
    ) -> None:
        self.memory = 0
        self.steps = 0
        self.forecast: Callable[[float], float] | None = None
        self.is_hopeless = False
        self._cure = cure
        self._given_limit = memory
        self._step_limit = steps
        self._lock = threading.Lock()

    @cached_property
    def memory_limit(self) -> int:
        """The limit in bytes."""
        return self._given_limit or free_memory() // 2

    @property
    def is_out_of_steps(self) -> bool:
        """Whether the limit on steps has been passed."""
        return self.steps > self._step_limit

    def spend(self, memory: int, steps: int = 0, briefly: int = 0) -> None:
        """Charge `memory` bytes and `steps` steps, and raise `TooManyFeatures` if that passes a limit.

        `briefly` is a number of bytes that must fit too, but that are freed again and so are not charged.
        """
        with self._lock:
            self.memory += memory
            self.steps += steps
            if self.forecast and self.memory > _WORTH_FORECASTING:
                # Other threads wait for the lock meanwhile, so they take no more memory.
                self.check_forecast(self.forecast)
                self.forecast = None
        needed = self.memory + briefly
        # Asking the system what is free takes longer than counting one lattice's features.
        worth_checking = self._given_limit or needed > _SURELY_FREE
        if self.is_out_of_steps or (worth_checking and needed > self.memory_limit):
            raise self._error()

    def check_forecast(self, forecast: Callable[[float], float]) -> None:
        """Raise `TooManyFeatures` if the forecast is clearly above the limit on memory."""
        enough = _MARGIN * self.memory_limit
        self.is_hopeless = self.is_hopeless or forecast(enough) > enough
        if self.is_hopeless:
            raise self._error()

    def _error(self) -> TooManyFeatures:
        return TooManyFeatures(
            f"its features would take more than {size_text(self.memory_limit)}. {self._cure}"
        )
