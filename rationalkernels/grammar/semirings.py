"""`Semiring`: one of the four semirings, with a choice of ψ (equation 4). `plus` adds two costs.

Whatever the semiring, arcs hold costs, as OpenFst's do. The probability semiring is the log semiring seen
through exp(−x), and the Boolean one is the tropical semiring with every cost 0.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rationalkernels.support.errors import require_choice

DEFAULT_PSI = {"probability": "identity", "log": "exp", "tropical": "identity", "boolean": "identity"}
PSI: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "identity": lambda value: value,
    "exp": lambda value: np.exp(-value),
    "negate": lambda value: 0 - value,
    "log": np.log,
}


@dataclass(frozen=True)
class Semiring:
    """How the weights of paths are added up (`name`), and the function applied to the sum (`psi`)."""

    name: str = "probability"
    psi: str = "identity"

    @staticmethod
    def called(name: str, psi: str | None = None) -> "Semiring":
        """Return the semiring of this name, with its default ψ unless `psi` is given. Unknown names are refused."""
        require_choice("semiring", name, DEFAULT_PSI)
        psi = DEFAULT_PSI[name] if psi is None else psi
        require_choice("psi", psi, PSI)
        return Semiring(name, psi)

    @property
    def tropical(self) -> bool:
        """Whether ⊕ takes the least cost."""
        return self.name in ("tropical", "boolean")

    @property
    def is_linear(self) -> bool:
        """Whether the kernel is the plain sum of its paths' weights, that is, ψ is a morphism into (ℝ, +, ×)."""
        return (self.name, self.psi) in (("probability", "identity"), ("log", "exp"))

    @property
    def is_distance(self) -> bool:
        """Whether the kernel is a cost, which is small for items that are alike."""
        return self.name in ("log", "tropical") and self.psi == "identity"

    def value(self, cost: np.ndarray) -> np.ndarray:
        """Return the kernel's values for these shortest distances, by applying ψ."""
        with np.errstate(all="ignore"):
            if self.name == "boolean":
                return PSI[self.psi](np.isfinite(cost).astype(float))
            if self.name == "probability":
                return 0 - cost if self.psi == "log" else PSI[self.psi](np.exp(-cost))
            return PSI[self.psi](cost)

    def slope(self, value: np.ndarray) -> np.ndarray:
        """Return the derivative of each of the kernel's values by its shortest distance. Not for the boolean."""
        with np.errstate(all="ignore"):
            if self.name == "probability":
                if self.psi == "exp":
                    return -value * np.log(value)
                return np.full_like(value, -1) if self.psi == "log" else -value
            if self.psi in ("identity", "negate"):
                return np.full_like(value, 1 if self.psi == "identity" else -1)
            return -value if self.psi == "exp" else np.exp(-value)


def plus(a: float, b: float, tropical: bool) -> float:
    """Return a ⊕ b for two costs: the lesser one if `tropical`, and otherwise −ln(exp(−a) + exp(−b))."""
    least = min(a, b)
    most = max(a, b)
    if tropical or most == math.inf:
        return least
    return least - math.log1p(math.exp(least - most))
