"""The base classes of the algebra: `Operation`, `Elementwise` for values, and `OnConverted` for items.

A subclass with a `name` registers itself. That makes it a method of every kernel, a word of KERNEL expressions
and a part of model files. `checked_kernel` and `checked_number` validate its arguments, and `index_of` and
`squared_distances` ask any kernel for its index and its distances.
"""

import copy
import inspect
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.engines.budget import TooManyFeatures
from rationalkernels.engines.counts import Counts
from rationalkernels.engines.gradients.tape import CountsTape, Pairs, Slopes, Tape
from rationalkernels.engines.gram import Gram, Problem
from rationalkernels.engines.logarithms import combined_logarithms
from rationalkernels.kernels.attribution import credits_of
from rationalkernels.kernels.base import OPERATIONS, Kernel
from rationalkernels.kernels.distances import InducedDistances, SmallDistances
from rationalkernels.kernels.feature_matrix import Contributions, SparseRows, assemble
from rationalkernels.kernels.gradients import counts_tape_of, tape_of, times
from rationalkernels.kernels.index import ColumnIndex, Inverter, Recomputed, Split, WeightedPart
from rationalkernels.kernels.literals import literal
from rationalkernels.kernels.rows import KnownTerm, RowCounter, row_counter
from rationalkernels.support.errors import DivergenceError, GrammarError, LimitError

SUM, PRODUCT, ATOM, LEAF = range(4)
"""The precedence of an expression, from the loosest to the tightest. A LEAF has no operands, and is a call."""
_STEP = 1e-6  # The width of a slope where an operand equals its rest.


class Operation(Kernel):
    """A kernel made from other kernels.

    The first parameter of `__init__` is the kernel whose method is called. The parameters annotated as `Kernel`
    are the operands, and come first. The others are the settings, which must be JSON values unless
    `saved_settings` and `restore` are overridden. The class's docstring becomes the method's.
    """

    name: ClassVar[str]
    """The operation's name as a method, in expressions and in model files."""
    precedence: ClassVar[int] = ATOM
    """An operation below ATOM is written with a sign such as `+`, and gets no method."""
    preserves_definiteness: ClassVar[bool] = False
    """Whether the result is positive definite whenever the operands are."""

    if TYPE_CHECKING:

        def __init__(self, *arguments: Any, **settings: Any) -> None: ...

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "name" in vars(cls):
            _register(cls)

    @classmethod
    def apply(cls, kernel: Kernel, *arguments: Any, **keywords: Any) -> Kernel:
        """What the method does. Override it where its parameters differ from those of `__init__`."""
        return cls(kernel, *arguments, **keywords)

    @property
    def settings(self) -> dict[str, Any]:
        """The parameters that are not kernels."""
        operands = self.operands
        return {name: value for name, value in self.get_params(deep=False).items() if name not in operands}

    def saved_settings(self) -> dict[str, Any]:
        """The settings as JSON values, for a model file."""
        return self.settings

    def identifying_settings(self) -> dict[str, Any]:
        """JSON values that change with the settings. Override this where the saved settings are large."""
        return self.saved_settings()

    @classmethod
    def restore(cls, operands: list[Kernel], settings: dict[str, Any]) -> Self:
        """Rebuild the operation from its operands and what `saved_settings` gave."""
        return cls(*operands, **settings)

    @property
    def is_symmetric(self) -> bool:
        return all(operand.is_symmetric for operand in self.operands.values())

    @property
    def is_positive_definite(self) -> bool:
        return self.preserves_definiteness and all(
            each.is_positive_definite for each in self.operands.values()
        )

    def distance_gram(self, problem: Problem, unit: float) -> Gram | None:
        """Squared distances that keep more digits than those made from the values, if it has any such."""
        return None

    def column_index(self, columns: Corpus, invert: Inverter) -> ColumnIndex | None:
        """Prepare the values against fixed columns. The result is None if no part of the kernel can be inverted."""
        return invert(self, columns)

    def explaining_index(self, columns: Corpus, invert: Inverter) -> ColumnIndex | None:
        """An index that serves only the symbols' importance, where prediction has no use for one."""
        return None

    def credit_arcs(self, item: Corpus, by_term: list[Contributions]) -> np.ndarray:
        credits = super().credit_arcs(item, by_term)
        for operand in self.operands.values():
            terms = len(operand.feature_terms())
            credits += credits_of(operand, item, by_term[:terms])
            by_term = by_term[terms:]
        return credits

    def __repr__(self) -> str:
        if not is_registered(self):
            return super().__repr__()
        first, *others = self.operands.values()
        arguments = [repr(operand) for operand in others]
        arguments += [f"{name}={literal(value)}" for name, value in self.settings.items()]
        return f"{bracketed(first, ATOM)}.{self.name}({', '.join(arguments)})"


class Elementwise(Operation):
    """An operation whose value for a pair depends only on its operands' values for that pair."""

    combine: Callable[..., np.ndarray]
    """The method that computes this kernel's values from one array per operand. It may overwrite the arrays."""
    combine_logarithms: Callable[..., np.ndarray] | None = None
    """The same from logarithms to logarithms, with no overwriting. It lets normalizing go beyond floats."""
    slopes: Callable[..., list[np.ndarray | float]] | None = None
    """The derivative of `combine` by each of its arguments, with no overwriting. It gives the kernel a gradient."""

    @property
    def only_combines(self) -> bool:
        return True

    def gram(self, problem: Problem) -> Gram:
        return ElementwiseGram(self, [operand.gram(problem) for operand in self.operands.values()])

    def tape(self, problem: Problem, pairs: Pairs) -> Tape:
        if (derivatives := self.slopes) is None:
            raise self.no_gradient()
        tapes = [tape_of(operand, problem, pairs) for operand in self.operands.values()]

        def backward(weights: np.ndarray, slopes: Slopes) -> None:
            with np.errstate(all="ignore"):
                own = derivatives(*(tape.values for tape in tapes))
            for tape, slope in zip(tapes, own, strict=True):
                tape.backward(times(weights, slope), slopes)

        return Tape(_checked_combination(self, [tape.values.copy() for tape in tapes]), backward)

    def column_index(self, columns: Corpus, invert: Inverter) -> ColumnIndex | None:
        whole = invert(self, columns)
        if whole or type(self).gram is not Elementwise.gram:  # Another `gram` may not follow `combine`.
            return whole
        operands = self.operands.values()
        parts = [index_of(operand, columns, invert) for operand in operands]
        if not any(parts):
            return None
        indexes = [
            part or Recomputed(operand, columns) for part, operand in zip(parts, operands, strict=True)
        ]
        with suppress(FloatingPointError), np.errstate(over="raise", under="raise"):
            return _ElementwiseIndex(self, indexes)
        return None  # Only the Gram matrix can take logarithms.

    def is_explained_by_features(self, operands: list[bool]) -> bool:
        """Whether features explain the values, given whether they explain each operand's."""
        return all(operands)

    def shares(self, values: list[np.ndarray], rests: list[np.ndarray]) -> list[np.ndarray | float]:
        """For each operand, the factor with which its features enter an explanation.

        Of an operand's values, its rest belongs to no feature. So the factors must satisfy
        Σ factor × (values − rest) = combine(values) − combine(rests). By default each is the slope of `combine`
        as that operand goes from its rest to its values, averaged over taking the operands from the left and from
        the right. For up to two operands, that gives each its Shapley value.
        """

        def slope(place: int, others: list[np.ndarray]) -> np.ndarray:
            low = rests[place]
            high = np.where(values[place] == low, low + _STEP, values[place])
            ends = [_combined(self, [*others[:place], end, *others[place + 1 :]]) for end in (low, high)]
            return (ends[1] - ends[0]) / (high - low)

        return [
            (slope(k, values[:k] + rests[k:]) + slope(k, rests[:k] + values[k:])) / 2
            for k in range(len(values))
        ]


class OnConverted(Operation):
    """An operation whose value is that of its operand, `kernel`, on other items: those that `converted` gives."""

    kernel: Kernel
    preserves_definiteness = True

    def converted(self, items: Corpus) -> Corpus:
        """The items that the operand sees: as many, in the same order, and `compacted`."""
        raise NotImplementedError

    def converted_problem(self, problem: Problem) -> Problem:
        """The problem that the operand sees. Override this if the conversion depends on the options."""
        return problem._replace(items=self.converted(problem.items))

    @property
    def is_distance(self) -> bool:
        return self.kernel.is_distance

    @property
    def has_features(self) -> bool:
        return self.kernel.has_features

    def gram(self, problem: Problem) -> Gram:
        return self.kernel.gram(self.converted_problem(problem))

    def counts(self, problem: Problem) -> Counts:
        return self.kernel.counts(self.converted_problem(problem))

    def row_counter(self, terms: Iterator[KnownTerm]) -> RowCounter:
        inner = row_counter(self.kernel, terms)
        return lambda items: inner(self.converted(items))

    def tape(self, problem: Problem, pairs: Pairs) -> Tape:
        return tape_of(self.kernel, self.converted_problem(problem), pairs)

    def counts_tape(self, problem: Problem) -> CountsTape:
        return counts_tape_of(self.kernel, self.converted_problem(problem))

    def distance_gram(self, problem: Problem, unit: float) -> Gram:
        return squared_distances(self.kernel, self.converted_problem(problem), unit)

    def column_index(self, columns: Corpus, invert: Inverter) -> ColumnIndex | None:
        return invert(self, columns) or ConvertedIndex(self, columns, invert)

    def credit_arcs(self, item: Corpus, by_term: list[Contributions]) -> np.ndarray:
        return Kernel.credit_arcs(self, item, by_term)  # The operand's arcs are not the item's.

    def warn_of_absent_symbols(self, items: Corpus) -> None:
        self.kernel.warn_of_absent_symbols(self.converted(items))


class ElementwiseGram(Gram):
    """Applies the kernel's `combine` to a matrix for each operand."""

    def __init__(self, kernel: Elementwise, parts: list[Gram]) -> None:
        self.layout = parts[0].layout
        self.grain = (min(part.grain[0] for part in parts), min(part.grain[1] for part in parts))
        self._kernel = kernel
        self._parts = parts

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        return _checked_combination(self._kernel, [part.block(rows, columns) for part in self._parts])

    def diagonal(self) -> np.ndarray:
        return _checked_combination(self._kernel, [part.diagonal().copy() for part in self._parts])

    def logarithms(self) -> Gram | None:
        combine = self._kernel.combine_logarithms
        return None if combine is None else combined_logarithms(combine, self._parts)


def _checked_combination(kernel: Elementwise, values: list[np.ndarray]) -> np.ndarray:
    try:
        with np.errstate(all="ignore", over="raise"):
            return kernel.combine(*values)
    except FloatingPointError:
        raise LimitError(
            f"a value of {kernel!r} overflows a float. Normalize the kernel inside it."
        ) from None


def _combined(kernel: Elementwise, operands: Iterable[np.ndarray]) -> np.ndarray:
    return kernel.combine(*(each.copy() for each in operands))


class _ElementwiseIndex(ColumnIndex):
    def __init__(self, kernel: Elementwise, parts: list[ColumnIndex]) -> None:
        self.diagonal = _combined(kernel, (part.diagonal for part in parts))
        self.has_features = kernel.is_explained_by_features([part.has_features for part in parts])
        self.recomputes = any(part.recomputes for part in parts)
        self._kernel = kernel
        self._parts = parts

    def values(self, items: Corpus) -> tuple[np.ndarray, np.ndarray]:
        rows, squares = zip(*(part.values(items) for part in self._parts), strict=True)
        return self._kernel.combine(*rows), self._kernel.combine(*squares)

    def split(self, items: Corpus) -> Split:
        if not self.has_features:
            return super().split(items)
        rows, squares, rests, parts = zip(*(part.split(items) for part in self._parts), strict=True)
        values = _combined(self._kernel, rows)
        with np.errstate(all="ignore"):
            rest = _combined(self._kernel, rests)
            shares = self._kernel.shares(list(rows), list(rests))
            is_split = np.isfinite(sum(shares, rest))  # A logarithm, say, has no value without its features.

        def weighted(weights: np.ndarray) -> list[WeightedPart]:
            pairs = zip(parts, shares, strict=True)
            return [part for own, share in pairs for part in own(weights * np.where(is_split, share, 0))]

        return Split(values, _combined(self._kernel, squares), np.where(is_split, rest, values), weighted)


class ConvertedIndex(ColumnIndex):
    """The index of an `OnConverted`: its operand's, on columns that are converted once."""

    def __init__(self, kernel: OnConverted, columns: Corpus, invert: Inverter) -> None:
        converted = kernel.converted(columns)
        self._kernel = kernel
        self._inner = index_of(kernel.kernel, converted, invert) or Recomputed(kernel.kernel, converted)
        self.diagonal = self._inner.diagonal
        self.has_features = self._inner.has_features
        self.recomputes = self._inner.recomputes

    def values(self, items: Corpus) -> tuple[np.ndarray, np.ndarray]:
        return self._inner.values(self._kernel.converted(items))

    def split(self, items: Corpus) -> Split:
        inner = self._inner.split(self._kernel.converted(items))
        return inner._replace(parts=lambda weights: list(map(self._before_conversion, inner.parts(weights))))

    def _before_conversion(self, part: WeightedPart) -> WeightedPart:
        outer = copy.copy(self._kernel)
        outer.kernel = part.kernel
        return part._replace(kernel=outer)


def index_of(kernel: Kernel, columns: Corpus, invert: Inverter) -> ColumnIndex | None:
    """The kernel's index on these columns, or None if it is not symmetric or nothing in it can be prepared."""
    if not kernel.is_symmetric:
        return None
    return kernel.column_index(columns, invert) if isinstance(kernel, Operation) else invert(kernel, columns)


def squared_distances(kernel: Kernel, problem: Problem, unit: float) -> Gram:
    """The matrix of K(x, x) + K(y, y) − 2 K(x, y). Errors that are tiny beside `unit` do not matter.

    Only vectors have an offset that says nothing of their distances, so only a kernel on them is taken apart.
    """
    if (
        isinstance(kernel, Operation)
        and kernel.compares_vectors
        and (own := kernel.distance_gram(problem, unit))
    ):
        return own
    if not unit:
        return SmallDistances(
            kernel.gram(problem), kernel.is_positive_definite, _feature_rows(kernel, problem)
        )
    induced = InducedDistances(kernel.gram(problem), kernel.is_positive_definite)
    induced.warn_if_coarse(repr(kernel), unit)
    return induced


def _feature_rows(kernel: Kernel, problem: Problem) -> SparseRows | None:
    """The items' features, if the kernel has any, they fit in memory, and the engine that was asked for counts them."""
    if not kernel.has_features or problem.options.engine == "pairwise":
        return None
    try:
        return SparseRows.of(assemble(kernel.counts(problem), None).matrix)
    except (TooManyFeatures, DivergenceError):
        return None


def is_registered(kernel: Kernel) -> bool:
    """Whether the kernel is an operation that its name stands for. A subclass that inherits a name is not."""
    return isinstance(kernel, Operation) and "name" in vars(type(kernel))


def method_names() -> list[str]:
    """The names of the operations that are methods of `Kernel`."""
    return [name for name, operation in OPERATIONS.items() if operation.precedence == ATOM]


def leaf_names() -> list[str]:
    """The names of the operations that have no operands."""
    return [name for name, operation in OPERATIONS.items() if operation.precedence == LEAF]


def bracketed(kernel: Kernel, precedence: int) -> str:
    """The kernel's expression, in parentheses if it binds less tightly than `precedence`."""
    is_loose = isinstance(kernel, Operation) and kernel.precedence < precedence
    return f"({kernel!r})" if is_loose else repr(kernel)


def checked_kernel(kernel: Any) -> Kernel:
    """Return the kernel, or raise GrammarError if it is something else."""
    if not isinstance(kernel, Kernel):
        raise GrammarError(f"{kernel!r} is not a kernel. Give one, such as ngram(n=2).")
    return kernel


def checked_number(
    name: str, value: Any, wanted: str = "a number", accepts: Callable[[float], bool] = math.isfinite
) -> Any:
    """Return a finite number as a plain int or float. Unless `accepts` holds, say that it must be `wanted`."""
    is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not (is_number and accepts(float(value))):
        raise GrammarError(f"{name} must be {wanted}, not {value!r}.")
    return int(value) if isinstance(value, Integral) else float(value)


def _register(operation: type[Operation]) -> None:
    name = operation.name
    if name in OPERATIONS:
        is_taken = repr(OPERATIONS[name]) != repr(operation)  # A notebook may define the same class again.
    else:
        is_taken = hasattr(Operation, name) or name == "grammar"
    if is_taken:
        raise TypeError(
            f"{operation.__name__} cannot have the name {name!r}, which is in use. Choose another."
        )
    OPERATIONS[name] = operation
    if operation.precedence == ATOM:
        setattr(Kernel, name, _as_method(operation))


def _as_method(operation: type[Operation]) -> Callable[..., Kernel]:
    def method(self: Kernel, *arguments: Any, **keywords: Any) -> Kernel:
        return operation.apply(self, *arguments, **keywords)

    signature = inspect.signature(operation.apply if "apply" in vars(operation) else operation)
    first, *others = signature.parameters.values()
    parameters = [first.replace(name="self"), *others]
    vars(method)["__signature__"] = signature.replace(parameters=parameters, return_annotation=Kernel)
    method.__name__ = operation.name
    method.__qualname__ = f"Kernel.{operation.name}"
    method.__doc__ = operation.__doc__
    return method
