"""Kernels made from the values of others, pair by pair, or from their features."""

import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any

import numpy as np

from rationalkernels.engines.counts import Counts
from rationalkernels.engines.features.product import Product
from rationalkernels.engines.gram import Gram, Problem
from rationalkernels.grammar import rational
from rationalkernels.grammar.machine import Machine
from rationalkernels.kernels.base import ATOM, PRODUCT, SUM, Kernel
from rationalkernels.support.errors import GrammarError, LimitError


def number(
    name: str, value: Any, wanted: str = "a number", fits: Callable[[float], bool] = math.isfinite
) -> Any:
    """The value as a plain int or float, which prints as it parses."""
    if isinstance(value, bool) or not (
        isinstance(value, Real) and math.isfinite(value) and fits(float(value))
    ):
        raise GrammarError(f"{name} must be {wanted}, not {value!r}.")
    return int(value) if isinstance(value, Integral) else float(value)


def operand(kernel: Any) -> Kernel:
    if not isinstance(kernel, Kernel):
        raise GrammarError(f"{kernel!r} is not a kernel. Give one, such as ngram(n=2).")
    return kernel


class _Combined(Gram):
    def __init__(self, kernel: "ByValues", parts: list[Gram]) -> None:
        self._kernel, self._parts, self.layout = kernel, parts, parts[0].layout
        self.grain = min(part.grain[0] for part in parts), min(part.grain[1] for part in parts)

    def _combine(self, values: list[np.ndarray]) -> np.ndarray:
        try:
            with np.errstate(all="ignore", over="raise"):
                return self._kernel._combine(*values)
        except FloatingPointError:
            raise LimitError(
                f"a value of {self._kernel!r} overflows a float. Normalize the kernel inside it."
            ) from None

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        return self._combine([part.block(rows, columns) for part in self._parts])

    def diagonal(self) -> np.ndarray:
        return self._combine([part.diagonal().copy() for part in self._parts])


class ByValues(Kernel):
    _combine: Callable[..., np.ndarray]
    """From the operands' values, which it may overwrite, to this kernel's."""

    def gram(self, problem: Problem) -> Gram:
        return _Combined(self, [each.gram(problem) for each in self._operands])


class Binary(Kernel):
    _operand_names = ("k1", "k2")

    def __init__(self, k1: Kernel, k2: Kernel) -> None:
        self.k1, self.k2 = operand(k1), operand(k2)


class Sum(Binary, ByValues):
    _binds = SUM

    def _combine(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.add(first, second, out=first)

    @property
    def is_distance(self) -> bool:
        return self.k1.is_distance and self.k2.is_distance

    @property
    def has_features(self) -> bool:
        return self.k1.has_features and self.k2.has_features

    @property
    def _degree(self) -> float | None:
        return self.k1._degree if self.k1._degree == self.k2._degree else None

    def _counts(self, problem: Problem) -> Counts:
        first, second = self.k1._counts(problem), self.k2._counts(problem)
        return Counts(first.items, first.parts + second.parts, first.tries + second.tries)

    def machine(self) -> Machine:
        machines = self.k1.machine(), self.k2.machine()
        return rational.union(*machines) if machines[0].semiring.is_linear else super().machine()

    def __repr__(self) -> str:
        return f"{self.k1._within(SUM)} + {self.k2._within(PRODUCT)}"


class Pointwise(Binary, ByValues):
    _binds = PRODUCT

    def _combine(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.where((first == 0) | (second == 0), 0, first * second)  # A distance may be infinite.

    @property
    def _degree(self) -> float | None:
        first, second = self.k1._degree, self.k2._degree
        return None if first is None or second is None else first + second

    def __repr__(self) -> str:
        return f"{self.k1._within(PRODUCT)} * {self.k2._within(ATOM)}"


class Scaled(ByValues):
    _operand_names, _setting_names, _binds = ("kernel",), ("factor",), PRODUCT

    def __init__(self, kernel: Kernel, factor: float) -> None:
        self.kernel, self.factor = (
            operand(kernel),
            number("a kernel's factor", factor, "0 or more", lambda x: x >= 0),
        )

    def _combine(self, values: np.ndarray) -> np.ndarray:
        return np.multiply(values, self.factor, out=values) if self.factor else np.zeros_like(values)

    @property
    def is_distance(self) -> bool:
        return self.kernel.is_distance

    @property
    def has_features(self) -> bool:
        return self.kernel.has_features

    @property
    def _degree(self) -> float | None:
        return self.kernel._degree

    def _counts(self, problem: Problem) -> Counts:
        return self.kernel._counts(problem).scaled(np.full(problem.layout.items, math.sqrt(self.factor)))

    def machine(self) -> Machine:
        machine = self.kernel.machine()
        return rational.scaled(machine, self.factor) if machine.semiring.is_linear else super().machine()

    def __repr__(self) -> str:
        return f"{self.factor!r} * {self.kernel._within(ATOM)}"


class Polynomial(ByValues):
    _operand_names, _setting_names = ("kernel",), ("degree", "offset")

    def __init__(self, kernel: Kernel, degree: int, offset: float) -> None:
        self.kernel = operand(kernel)
        self.degree = int(
            number("degree", degree, "a whole number, 1 or more", lambda x: x >= 1 and x.is_integer())
        )
        self.offset = number("offset", offset, "0 or more", lambda x: x >= 0)

    def _combine(self, values: np.ndarray) -> np.ndarray:
        return (values + self.offset) ** float(self.degree)

    def __pow__(self, degree: int) -> Kernel:
        return Polynomial(self.kernel, degree, self.offset) if self.degree == 1 else super().__pow__(degree)

    @property
    def is_distance(self) -> bool:
        return self.kernel.is_distance

    @property
    def _degree(self) -> float | None:
        inner = self.kernel._degree
        return None if inner is None or (self.offset and inner) else inner * self.degree


class Sigmoid(ByValues):
    _operand_names, _setting_names = ("kernel",), ("scale", "offset")

    def __init__(self, kernel: Kernel, scale: float, offset: float) -> None:
        self.kernel, self.offset = operand(kernel), number("offset", offset)
        self.scale = number("scale", scale, "a number other than 0", bool)

    def _combine(self, values: np.ndarray) -> np.ndarray:
        return np.tanh(self.scale * values + self.offset)

    @property
    def is_positive_definite(self) -> bool:
        return False


class Damped(Kernel):
    _operand_names, _setting_names = ("kernel",), ("power",)

    def __init__(self, kernel: Kernel, power: float) -> None:
        self.kernel, self.power = operand(kernel), number("power", power, "above 0", lambda x: x > 0)
        if not kernel.has_features:
            raise GrammarError(
                f"{kernel!r} has no features to damp. Damp the counters inside it, if it has any."
            )

    @property
    def has_features(self) -> bool:
        return True

    @property
    def _degree(self) -> float | None:
        return None if self.kernel._degree is None else self.kernel._degree * self.power

    def _counts(self, problem: Problem) -> Counts:
        counts = self.kernel._counts(problem)
        with np.errstate(over="ignore"):
            for part in counts.parts:
                np.power(part.value, self.power, out=part.value)
        if not np.isfinite(counts.squared_norms()).all():
            raise LimitError(
                f"a value of {self!r} overflows a float. Use a smaller power, or --weights posterior."
            )
        return counts

    def gram(self, problem: Problem) -> Gram:
        return Product(self._counts(problem), problem.layout, problem.options.jobs)
