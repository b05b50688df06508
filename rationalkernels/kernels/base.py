"""`Kernel`: the protocol of every kernel, with the operators of its algebra."""

import copy
from collections.abc import Iterator
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from rationalkernels.automata.corpus import Corpus, compacted, concatenate
from rationalkernels.automata.graphs import state_counts
from rationalkernels.engines.counts import Counts
from rationalkernels.engines.gram import ENGINES, Gram, Layout, Options, Problem, fill
from rationalkernels.formats.items import corpus
from rationalkernels.grammar.machine import Machine
from rationalkernels.kernels.feature_matrix import FeatureNames, Features, assemble
from rationalkernels.support.errors import (
    GrammarError,
    LimitError,
    RationalKernelsError,
    first_few,
    require_choice,
    size_text,
    suggest,
    warn,
)
from rationalkernels.support.memory import free_memory
from rationalkernels.support.threads import Progress, thread_count

if TYPE_CHECKING:
    from distributed import Client

    from rationalkernels.kernels.rational import Grammar

SUM, PRODUCT, ATOM = range(3)
"""How tightly a kernel's expression binds."""


class Kernel:
    """A function of two items, each a string or a lattice.

    Wherever items are asked for, a Corpus will do, and so will a list of strings, of token lists or of
    `pynini.Fst`. `repr` gives the KERNEL expression that `parse` and the command line read.
    """

    _operand_names: ClassVar[tuple[str, ...]] = ()
    _setting_names: ClassVar[tuple[str, ...]] = ()
    _binds: ClassVar[int] = ATOM
    __array_ufunc__ = None  # So that a NumPy number times a kernel comes to `__rmul__`.

    def __call__(
        self,
        X: Any,
        Y: Any = None,
        *,
        engine: str = "auto",
        jobs: int | None = None,
        factoring: int = 11,
        progress: Progress | None = None,
        client: "Client | None" = None,
    ) -> np.ndarray:
        """The float64 matrix with a row for each item of X, and a column for each of Y, which defaults to X.

        `engine` is "auto", "openfst", "features" or "pairwise". The openfst engine composes a counter by the
        paper's equation `factoring`, 10 or 11. `jobs` is the number of threads, by default one for each core.
        `progress(done, total)` is called as blocks are finished. `client`, a `dask.distributed.Client`, has its
        workers compute them.
        """
        if client is not None:
            from rationalkernels.engines.out_of_core import cluster

            cluster.check(client)
        problem = self.problem(X, Y, checked(Options(engine, jobs, factoring)))
        rows, columns = problem.layout.shape
        if 8 * rows * columns > 1e8 and 8 * rows * columns > (free := free_memory()):
            raise LimitError(
                f"a {rows:,} × {columns:,} matrix takes {size_text(8 * rows * columns)}, and {size_text(free)} of "
                "memory is free. Write it to disk in tiles with write_gram or `rk gram`, or use the features."
            )
        gram = self.gram(problem)
        return fill(gram, jobs, progress, None if client is None else cluster.Cluster(gram, client))

    def diag(self, X: Any, *, engine: str = "auto", jobs: int | None = None) -> np.ndarray:
        """Each item's value with itself."""
        return self.gram(self._alone(X, Options(engine, jobs))).diagonal()

    def features(
        self, X: Any, *, like: FeatureNames | None = None, engine: str = "auto", jobs: int | None = None
    ) -> Features:
        """A sparse `matrix` F with a row for each item, such that K = F Fᵀ, and the `names` of its columns.

        `like` takes the names from an earlier call: F then has just those columns. Other features are left
        out, though they still count towards a normalized item's length.
        """
        return assemble(self._counts(self._alone(X, Options(engine, jobs), expect=like is None)), like)

    # What is known of a kernel from its construction.

    @property
    def is_positive_definite(self) -> bool:
        """Whether it is so by construction. False does not say that it is not."""
        return all(operand.is_positive_definite for operand in self._operands)

    @property
    def is_symmetric(self) -> bool:
        return all(operand.is_symmetric for operand in self._operands)

    @property
    def is_distance(self) -> bool:
        """Whether its value is a cost, which is small for items that are alike."""
        return False

    @property
    def has_features(self) -> bool:
        return False

    # The algebra. Its classes build on this one, so they are imported on use.

    def __add__(self, other: "Kernel | float") -> "Kernel":
        from rationalkernels.kernels.algebra import Polynomial, Sum

        if isinstance(other, Real):
            return Polynomial(self, 1, float(other)) if other else self
        return Sum(self, other) if isinstance(other, Kernel) else NotImplemented

    def __mul__(self, other: "Kernel | float") -> "Kernel":
        from rationalkernels.kernels.algebra import Pointwise, Scaled

        if isinstance(other, Kernel):
            return Pointwise(self, other)
        return Scaled(self, other) if isinstance(other, Real) else NotImplemented

    __radd__, __rmul__ = __add__, __mul__

    def __pow__(self, degree: int) -> "Kernel":
        return self.polynomial(degree, 0)

    def normalized(self) -> "Kernel":
        """K(x, y) / √(K(x, x) K(y, y)), and 0 where an item has norm 0."""
        from rationalkernels.kernels.geometry import Normalized

        return Normalized(self)

    def damped(self, power: float = 0.5) -> "Kernel":
        """Each feature's expected count raised to `power`, so that unlikely words are heard."""
        from rationalkernels.kernels.algebra import Damped

        return Damped(self, power)

    def polynomial(self, degree: int = 2, offset: float = 1) -> "Kernel":
        """(K + offset) ^ degree."""
        from rationalkernels.kernels.algebra import Polynomial

        return Polynomial(self, degree, offset)

    def gaussian(self, sigma: float = 1) -> "Kernel":
        """exp(−d² / σ²), with d² = K(x, x) + K(y, y) − 2 K(x, y). Of a distance, d is that distance."""
        from rationalkernels.kernels.geometry import Gaussian

        return Gaussian(self, sigma)

    def sigmoid(self, scale: float = 1, offset: float = 0) -> "Kernel":
        """tanh(scale × K + offset)."""
        from rationalkernels.kernels.algebra import Sigmoid

        return Sigmoid(self, scale, offset)

    def concat(self, other: "Kernel") -> "Kernel":
        """The ⊗-product of equation 3: the sum, over all cuts of x and of y in two, of K₁(x₁, y₁) K₂(x₂, y₂)."""
        from rationalkernels.kernels.rational import Concat

        return Concat(self, other)

    def star(self) -> "Kernel":
        """The closure: the sum of all powers under `concat`."""
        from rationalkernels.kernels.rational import Star

        return Star(self)

    # scikit-learn's parameters.

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Two operands' parameters are `k1__NAME` and `k2__NAME`. One operand's keep their own names, so that
        `decay` is still `decay` in `gappy().damped().normalized()`; `kernel__NAME` reaches a hidden one."""
        own = {name: getattr(self, name) for name in (*self._operand_names, *self._setting_names)}
        if not deep:
            return own
        inner = {name: getattr(self, name).get_params() for name in self._operand_names}
        nested = {f"{name}__{key}": value for name, values in inner.items() for key, value in values.items()}
        return inner.get("kernel", {}) | nested | own

    def set_params(self, **params: Any) -> Self:
        """Changes this kernel alone: kernels that share an operand with it keep theirs."""
        known = self.get_params()
        for name in params.keys() - known.keys():
            if name.partition("__")[0] not in self._operand_names:
                raise GrammarError(f"{self!r} has no parameter {name!r}. {suggest(name, known)}")
        own = {name: params.pop(name, value) for name, value in self.get_params(deep=False).items()}
        inner: dict[str, dict[str, Any]] = {}
        for name, value in params.items():
            operand, _, key = name.partition("__")
            operand, key = (operand, key) if operand in self._operand_names else ("kernel", name)
            inner.setdefault(operand, {})[key] = value
        own |= {operand: copy.copy(own[operand]).set_params(**values) for operand, values in inner.items()}
        vars(self).update(vars(type(self)(**own)))
        return self

    def __sklearn_clone__(self) -> Self:
        return copy.copy(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Kernel) and repr(self) == repr(other)

    # For the other kernels, and for the layers above.

    @property
    def _operands(self) -> list["Kernel"]:
        return [getattr(self, name) for name in self._operand_names]

    def _grammars(self) -> Iterator["Grammar"]:
        for operand in self._operands:
            yield from operand._grammars()

    @property
    def _degree(self) -> float | None:
        """The d for which weighing an item by c multiplies its values by c^d, if there is one."""
        return None

    def gram(self, problem: Problem) -> Gram:
        raise NotImplementedError

    def _counts(self, problem: Problem) -> Counts:
        """New arrays, which the caller may change."""
        raise RationalKernelsError(
            f"{self!r} has no features. Counters have, and their sums, scalings and normalizations."
        )

    def machine(self) -> Machine:
        raise GrammarError(
            f"{self!r} is not one transducer. Grammars are, and their sums, scalings, concat and star."
        )

    def _within(self, binds: int) -> str:
        return repr(self) if self._binds >= binds else f"({self!r})"

    def __repr__(self) -> str:
        first, *others = self._operands
        arguments = [*map(repr, others), *(f"{name}={getattr(self, name)!r}" for name in self._setting_names)]
        return f"{first._within(ATOM)}.{type(self).__name__.lower()}({', '.join(arguments)})"

    def _repr_svg_(self) -> str | None:
        from rationalkernels.kernels.pictures import notebook_picture

        return notebook_picture(self)

    def problem(self, X: Any, Y: Any, options: Options, expect: bool = True) -> Problem:
        """`expect` warns of a pattern's words that no item holds."""
        if Y is None or Y is X:
            items = corpus(X)
            layout = Layout(len(items), len(items), square=True, triangle=self.is_symmetric)
        else:
            columns = corpus(Y)
            items = concatenate([columns, corpus(X)])
            layout = Layout(len(items), len(columns), square=False)
        items = compacted(items)
        self._warn_about(items, expect)
        return Problem(items, layout, options)

    def _alone(self, X: Any, options: Options, expect: bool = True) -> Problem:
        """Rows and no columns."""
        problem = self.problem(X, None, checked(options), expect)
        return problem._replace(layout=Layout(len(problem.items), 0, square=False))

    def _warn_about(self, items: Corpus, expect: bool) -> None:
        if len(empty := np.flatnonzero(state_counts(items.graphs) == 0)):
            result = "an infinite distance" if self.is_distance else "a row of zeros"
            keys = first_few(list(dict.fromkeys(items.keys[item] for item in empty)), 20)
            warn(f"no path leads through {keys}. Such an item matches nothing, and gives {result}.")
        for grammar in self._grammars() if expect and len(items) else ():
            if absent := [name for name in grammar.compiled.expected if name not in items.symbols]:
                cure = (
                    "Give --symbols."
                    if items.symbols.numbered
                    else "Check the spelling, the case and --tokens."
                )
                warn(f"{grammar!r} names {first_few(absent)}, which no item holds. {cure}")


def checked(options: Options) -> Options:
    require_choice("engine", options.engine, ENGINES)
    if options.factoring not in (10, 11):
        raise RationalKernelsError(
            f"factoring cannot be {options.factoring!r}. Give the equation's number, 10 or 11."
        )
    thread_count(options.jobs)
    return options
