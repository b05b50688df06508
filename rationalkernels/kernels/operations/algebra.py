"""Operations on values and on features: `Sum`, `Pointwise`, `Scaled`, `Polynomial`, `Sigmoid` and `Damped`.

`with_weights` gives each term of a sum a weight that a search can change.
"""

import copy
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from rationalkernels.engines.budget import TooManyFeatures
from rationalkernels.engines.counts import Counts
from rationalkernels.engines.gradients.tape import CountsTape, Pairs, Slopes, Tape
from rationalkernels.engines.gram import Gram, Problem
from rationalkernels.engines.importance.text import StringForm
from rationalkernels.engines.inner_products import inner_products
from rationalkernels.grammar import rational
from rationalkernels.grammar.machine import Machine
from rationalkernels.kernels import rows
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.gradients import counts_tape_of, tape_by_features
from rationalkernels.kernels.operation import (
    ATOM,
    PRODUCT,
    SUM,
    Elementwise,
    ElementwiseGram,
    Operation,
    bracketed,
    checked_kernel,
    checked_number,
    squared_distances,
)
from rationalkernels.support.errors import GrammarError


class Sum(Elementwise):
    """K₁ + K₂. Its features are those of both operands, side by side."""

    name = "sum"
    precedence = SUM
    preserves_definiteness = True

    def __init__(self, k1: Kernel, k2: Kernel) -> None:
        self.k1 = checked_kernel(k1)
        self.k2 = checked_kernel(k2)

    def combine(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.add(first, second, out=first)

    def slopes(self, first: np.ndarray, second: np.ndarray) -> list[np.ndarray | float]:
        return [1.0, 1.0]

    def combine_logarithms(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.logaddexp(first, second)

    def shares(self, values: list[np.ndarray], rests: list[np.ndarray]) -> list[np.ndarray | float]:
        return [1.0, 1.0]

    @property
    def is_distance(self) -> bool:
        return self.k1.is_distance and self.k2.is_distance

    @property
    def has_features(self) -> bool:
        return self.k1.has_features and self.k2.has_features

    @property
    def homogeneity(self) -> float | None:
        first = self.k1.homogeneity  # Asking twice would take time exponential in the terms.
        return first if first == self.k2.homogeneity else None

    def counts(self, problem: Problem) -> Counts:
        return self.k1.counts(problem).beside(self.k2.counts(problem))

    def string_forms(self) -> list[StringForm | None]:
        return self.k1.string_forms() + self.k2.string_forms()

    def row_counter(self, terms: Iterator[rows.KnownTerm]) -> rows.RowCounter:
        return rows.beside(rows.row_counter(self.k1, terms), rows.row_counter(self.k2, terms))

    def counts_tape(self, problem: Problem) -> CountsTape:
        first = counts_tape_of(self.k1, problem)
        second = counts_tape_of(self.k2, problem)
        width = sum(map(len, first.counts.tries))

        def backward(by_logs: Any, slopes: Slopes) -> None:
            first.backward(by_logs[:, :width], slopes)
            second.backward(by_logs[:, width:], slopes)

        return CountsTape(first.counts.beside(second.counts), backward)

    def counter(self) -> Machine | None:
        first = self.k1.counter()
        second = self.k2.counter()
        return first and second and rational.counter_union(first, second)

    def distance_gram(self, problem: Problem, unit: float) -> Gram:
        return ElementwiseGram(self, [squared_distances(term, problem, unit) for term in (self.k1, self.k2)])

    def machine(self) -> Machine:
        first = self.k1.machine()
        second = self.k2.machine()
        return rational.union(first, second) if first.semiring.is_linear else super().machine()

    def __repr__(self) -> str:
        return f"{bracketed(self.k1, SUM)} + {bracketed(self.k2, PRODUCT)}"


class Pointwise(Elementwise):
    """K₁ × K₂, pair by pair."""

    name = "pointwise"
    precedence = PRODUCT
    preserves_definiteness = True

    def __init__(self, k1: Kernel, k2: Kernel) -> None:
        self.k1 = checked_kernel(k1)
        self.k2 = checked_kernel(k2)

    def combine(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.where((first == 0) | (second == 0), 0, first * second)  # A distance may be infinite.

    def slopes(self, first: np.ndarray, second: np.ndarray) -> list[np.ndarray | float]:
        return [second, first]

    def combine_logarithms(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.where((first == -np.inf) | (second == -np.inf), -np.inf, first + second)

    def is_explained_by_features(self, operands: list[bool]) -> bool:
        return any(operands)  # A factor with no features takes no share, and only weighs the other.

    def shares(self, values: list[np.ndarray], rests: list[np.ndarray]) -> list[np.ndarray | float]:
        """The two features of a pair take half of its contribution each."""
        return [(values[other] + rests[other]) / 2 for other in (1, 0)]

    @property
    def homogeneity(self) -> float | None:
        first = self.k1.homogeneity
        second = self.k2.homogeneity
        return None if first is None or second is None else first + second

    def __repr__(self) -> str:
        return f"{bracketed(self.k1, PRODUCT)} * {bracketed(self.k2, ATOM)}"


class Scaled(Elementwise):
    """factor × K."""

    name = "scaled"
    precedence = PRODUCT
    preserves_definiteness = True

    def __init__(self, kernel: Kernel, factor: float) -> None:
        self.kernel = checked_kernel(kernel)
        self.factor = checked_number("a kernel's factor", factor, "0 or more", lambda x: x >= 0)

    def combine(self, values: np.ndarray) -> np.ndarray:
        return np.multiply(values, self.factor, out=values) if self.factor else np.zeros_like(values)

    def slopes(self, values: np.ndarray) -> list[np.ndarray | float]:
        return [self.factor]

    def combine_logarithms(self, logarithms: np.ndarray) -> np.ndarray:
        return logarithms + math.log(self.factor) if self.factor else np.full_like(logarithms, -np.inf)

    def shares(self, values: list[np.ndarray], rests: list[np.ndarray]) -> list[np.ndarray | float]:
        return [self.factor]

    @property
    def written_names(self) -> dict[str, str]:
        return {"factor": "weight", "kernel": "kernel"}

    @property
    def is_distance(self) -> bool:
        return self.kernel.is_distance

    @property
    def has_features(self) -> bool:
        return self.kernel.has_features

    @property
    def homogeneity(self) -> float | None:
        return self.kernel.homogeneity

    def counts(self, problem: Problem) -> Counts:
        return self.kernel.counts(problem).scaled(np.full(problem.layout.items, math.sqrt(self.factor)))

    def string_forms(self) -> list[StringForm | None]:
        return [form and form._replace(is_scaled=True) for form in self.kernel.string_forms()]

    def row_counter(self, terms: Iterator[rows.KnownTerm]) -> rows.RowCounter:
        return rows.changed(rows.row_counter(self.kernel, terms), factor=math.sqrt(self.factor))

    def counts_tape(self, problem: Problem) -> CountsTape:
        counts, backward = counts_tape_of(self.kernel, problem)
        return CountsTape(counts.scaled(np.full(problem.layout.items, math.sqrt(self.factor))), backward)

    def counter(self) -> Machine | None:
        counter = self.kernel.counter()
        return counter and rational.scaled_counter(counter, self.factor)

    def distance_gram(self, problem: Problem, unit: float) -> Gram:
        inner_unit = unit / self.factor if self.factor else math.inf
        return ElementwiseGram(self, [squared_distances(self.kernel, problem, inner_unit)])

    def machine(self) -> Machine:
        machine = self.kernel.machine()
        return rational.scaled(machine, self.factor) if machine.semiring.is_linear else super().machine()

    def __repr__(self) -> str:
        return f"{self.factor!r} * {bracketed(self.kernel, ATOM)}"


class Polynomial(Elementwise):
    """Make the kernel (K + offset) ^ degree.

    Parameters
    ----------
    degree : int, default=2
        1 or more.
    offset : float, default=1
        0 or more.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> rk.ngram(n=1).polynomial(degree=2, offset=1)(["a b"]).tolist()
    [[9.0]]
    """

    name = "polynomial"
    preserves_definiteness = True

    def __init__(self, kernel: Kernel, degree: int = 2, offset: float = 1) -> None:
        self.kernel = checked_kernel(kernel)
        self.degree = int(
            checked_number("degree", degree, "a whole number, 1 or more", lambda x: x >= 1 and x.is_integer())
        )
        self.offset = checked_number("offset", offset, "0 or more", lambda x: x >= 0)

    def combine(self, values: np.ndarray) -> np.ndarray:
        return (values + self.offset) ** float(self.degree)

    def slopes(self, values: np.ndarray) -> list[np.ndarray | float]:
        return [self.degree * (values + self.offset) ** float(self.degree - 1)]

    def combine_logarithms(self, logarithms: np.ndarray) -> np.ndarray:
        return self.degree * np.logaddexp(logarithms, np.log(self.offset))

    def shares(self, values: list[np.ndarray], rests: list[np.ndarray]) -> list[np.ndarray | float]:
        """With a = K + offset and b = rest + offset, the features get aᵈ − bᵈ = (a − b) Σ aᵏ bᵈ⁻¹⁻ᵏ."""
        a = values[0] + self.offset
        b = rests[0] + self.offset
        return [sum(a**k * b ** (self.degree - 1 - k) for k in range(self.degree))]

    def distance_gram(self, problem: Problem, unit: float) -> Gram | None:
        return squared_distances(self.kernel, problem, unit) if self.degree == 1 else None

    def __pow__(self, degree: int) -> Kernel:
        return Polynomial(self.kernel, degree, self.offset) if self.degree == 1 else super().__pow__(degree)

    @property
    def is_distance(self) -> bool:
        return self.kernel.is_distance

    @property
    def homogeneity(self) -> float | None:
        inner = self.kernel.homogeneity
        return None if inner is None or (self.offset and inner) else inner * self.degree


class Sigmoid(Elementwise):
    """Make the kernel tanh(scale × K + offset), which need not be positive definite.

    Parameters
    ----------
    scale : float, default=1
        Any number but 0.
    offset : float, default=0

    Examples
    --------
    >>> import rationalkernels as rk
    >>> rk.ngram(n=1).sigmoid(scale=0.5, offset=-1)(["a b"]).tolist()
    [[0.0]]
    """

    name = "sigmoid"

    def __init__(self, kernel: Kernel, scale: float = 1, offset: float = 0) -> None:
        self.kernel = checked_kernel(kernel)
        self.offset = checked_number("offset", offset)
        self.scale = checked_number("scale", scale, "a number other than 0", bool)

    def combine(self, values: np.ndarray) -> np.ndarray:
        return np.tanh(self.scale * values + self.offset)

    def slopes(self, values: np.ndarray) -> list[np.ndarray | float]:
        return [self.scale * (1 - self.combine(values) ** 2)]

    def is_explained_by_features(self, operands: list[bool]) -> bool:
        return False


class Damped(Operation):
    """Raise each feature's expected count to a power, so that unlikely words count for more.

    The kernel must have features.

    Parameters
    ----------
    power : float, default=0.5
        Above 0.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> rk.ngram(n=1).damped(power=0.5)(["a a a a"], ["a"]).tolist()
    [[2.0]]
    """

    name = "damped"
    preserves_definiteness = True

    def __init__(self, kernel: Kernel, power: float = 0.5) -> None:
        self.kernel = checked_kernel(kernel)
        self.power = checked_number("power", power, "above 0", lambda x: x > 0)
        if not kernel.has_features:
            raise GrammarError(
                f"{kernel!r} has no features to damp. Damp the counters inside it, if it has any."
            )

    @property
    def has_features(self) -> bool:
        return True

    @property
    def homogeneity(self) -> float | None:
        return None if self.kernel.homogeneity is None else self.kernel.homogeneity * self.power

    def _widened(self, problem: Problem) -> Problem:
        """A power below 1 makes counts matter that are too small for a float."""
        return (
            problem._replace(options=problem.options._replace(wide_range=True)) if self.power < 1 else problem
        )

    def counts(self, problem: Problem) -> Counts:
        return self.kernel.counts(self._widened(problem)).raised(self.power)

    def counts_tape(self, problem: Problem) -> CountsTape:
        counts, backward = counts_tape_of(self.kernel, self._widened(problem))
        return CountsTape(
            counts.raised(self.power), lambda by_logs, slopes: backward(self.power * by_logs, slopes)
        )

    def tape(self, problem: Problem, pairs: Pairs) -> Tape:
        return tape_by_features(self, problem, pairs)

    def string_forms(self) -> list[StringForm | None]:
        return [form and form._replace(power=form.power * self.power) for form in self.kernel.string_forms()]

    def row_counter(self, terms: Iterator[rows.KnownTerm]) -> rows.RowCounter:
        return rows.changed(rows.row_counter(self.kernel, terms), power=self.power)

    def gram(self, problem: Problem) -> Gram:
        try:
            counts = self.counts(problem)
        except TooManyFeatures as error:
            raise TooManyFeatures(f"{error} Or drop .damped(), which needs every feature.") from None
        return inner_products(counts, problem)


def with_weights(kernel: Kernel) -> Kernel:
    """The same kernel, with a weight of 1 before each term of a sum that has none."""
    operands = {name: with_weights(operand) for name, operand in kernel.operands.items()}
    if isinstance(kernel, Sum):
        operands = {name: term if _has_weight(term) else 1.0 * term for name, term in operands.items()}
    return copy.copy(kernel).set_params(**operands) if operands != kernel.operands else kernel


def _has_weight(term: Kernel) -> bool:
    if isinstance(term, Pointwise):
        return any(isinstance(each, Scaled | Pointwise) and _has_weight(each) for each in (term.k1, term.k2))
    return isinstance(term, Scaled | Sum)
