"""The base classes of the algebra: `Operation`, `Elementwise` for values, and `OnConverted` for items.

A subclass with a `name` registers itself. That makes it a method of every kernel, a word of KERNEL expressions
and a part of model files. `checked_kernel` and `checked_number` validate its arguments.
"""

import inspect
import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.engines.counts import Counts
from rationalkernels.engines.gram import Gram, Problem
from rationalkernels.engines.logarithms import combined_logarithms
from rationalkernels.kernels.base import OPERATIONS, Kernel
from rationalkernels.kernels.literals import literal
from rationalkernels.support.errors import GrammarError, LimitError

SUM, PRODUCT, ATOM, LEAF = range(4)
"""The precedence of an expression, from the loosest to the tightest. A LEAF has no operands, and is a call."""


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

    def gram(self, problem: Problem) -> Gram:
        return _ElementwiseGram(self, [operand.gram(problem) for operand in self.operands.values()])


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
    def term_prefix(self) -> str:
        """What an explanation writes before each of the operand's features."""
        return ""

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

    def warn_of_absent_symbols(self, items: Corpus) -> None:
        self.kernel.warn_of_absent_symbols(self.converted(items))


class _ElementwiseGram(Gram):
    def __init__(self, kernel: Elementwise, parts: list[Gram]) -> None:
        self.layout = parts[0].layout
        self.grain = (min(part.grain[0] for part in parts), min(part.grain[1] for part in parts))
        self._kernel = kernel
        self._parts = parts

    def _combine(self, values: list[np.ndarray]) -> np.ndarray:
        try:
            with np.errstate(all="ignore", over="raise"):
                return self._kernel.combine(*values)
        except FloatingPointError:
            raise LimitError(
                f"a value of {self._kernel!r} overflows a float. Normalize the kernel inside it."
            ) from None

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        return self._combine([part.block(rows, columns) for part in self._parts])

    def diagonal(self) -> np.ndarray:
        return self._combine([part.diagonal().copy() for part in self._parts])

    def logarithms(self) -> Gram | None:
        combine = self._kernel.combine_logarithms
        return None if combine is None else combined_logarithms(combine, self._parts)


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
