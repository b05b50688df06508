"""`Kernel`: what every kernel offers, and the protocol that a subclass implements."""

import copy
import inspect
from functools import cache
from numbers import Real
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from rationalkernels.automata.corpus import Corpus, compacted, concatenate
from rationalkernels.automata.graphs import state_counts
from rationalkernels.automata.utf8 import check_one_encoding
from rationalkernels.engines.counts import Counts
from rationalkernels.engines.gradients.tape import CountsTape, Pairs, Tape
from rationalkernels.engines.gram import ENGINES, EngineOptions, Gram, Layout, Problem, fill
from rationalkernels.engines.importance.text import StringForm
from rationalkernels.formats.items import corpus
from rationalkernels.grammar.machine import Machine
from rationalkernels.kernels.blockwise import BlockwiseGram, checked_values
from rationalkernels.kernels.feature_matrix import Contributions, FeatureNames, Features, Term, assemble
from rationalkernels.kernels.gradients import Gradient, gradient_of
from rationalkernels.kernels.literals import literal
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

OPERATIONS: dict[str, Any] = {}
"""Each operation's class by its name. `Operation` enters its subclasses here."""


class Kernel:
    """A function of two items, each a string or a lattice.

    Items are given as a Corpus, or as a list of strings, token lists or `pynini.Fst`. The `repr` of a
    built-in kernel is the KERNEL expression that `parse` and the command line read.

    To write a kernel, subclass this class and define `compute`. As in scikit-learn, `__init__` stores each of
    its arguments under the same name. The subclass may also set `is_symmetric`, `is_positive_definite` and
    `is_distance`, and define `compute_diag`.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> class SameLength(rk.Kernel):
    ...     is_symmetric = is_positive_definite = True
    ...     def compute(self, X, Y):
    ...         return [[len(x.best_path()) == len(y.best_path()) for y in Y] for x in X]
    >>> (SameLength() + rk.ngram(n=1))(["a b", "b c", "c"]).tolist()
    [[3.0, 2.0, 0.0], [2.0, 3.0, 1.0], [0.0, 1.0, 2.0]]
    """

    __array_ufunc__ = None  # A NumPy number times a kernel then calls `__rmul__`.

    # The protocol of a subclass.

    def compute(self, X: Corpus, Y: Corpus) -> Any:
        """Compute the values between two corpora, in the shape (len(X), len(Y)). A subclass defines this.

        It is called for one block of the matrix at a time, from several threads at once. Neither corpus is empty, and
        they share one symbol table. The value for a pair must not depend on the other items of the block.
        """
        if type(self).gram is Kernel.gram:
            raise NotImplementedError(f"{type(self).__name__} must define compute(self, X, Y).")
        return self(X, Y)

    def compute_diag(self, X: Corpus) -> Any:
        """Compute each item's value with itself. A subclass may define this, to save a `compute` per item."""
        if type(self).gram is not Kernel.gram:
            return self.diag(X)
        method = f"{type(self).__name__}.compute"
        singles = (X[item : item + 1] for item in range(len(X)))
        return np.array([checked_values(self.compute(x, x), method, x, x)[0, 0] for x in singles])

    @property
    def is_symmetric(self) -> bool:
        """Whether K(x, y) = K(y, x) by construction. Only half of a square matrix is then computed."""
        return False

    @property
    def is_positive_definite(self) -> bool:
        """Whether it is positive definite by construction. False means that this is not known."""
        return False

    @property
    def is_distance(self) -> bool:
        """Whether its value is a cost, which is small for items that are alike."""
        return False

    @property
    def has_features(self) -> bool:
        """Whether `features` is available."""
        return False

    # What users call.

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
        """Compute the kernel matrix.

        Parameters
        ----------
        X, Y : Corpus or list of items
            The rows and the columns. Y defaults to X.
        engine : {"auto", "openfst", "features", "pairwise"}, default="auto"
            What runs the grammars. "auto" picks the cheapest.
        jobs : int, optional
            The number of threads, by default one per core.
        factoring : {10, 11}, default=11
            The equation of Cortes, Haffner and Mohri (2002) by which the openfst engine composes a counter.
        progress : callable, optional
            Called as `progress(done, total)` after each block.
        client : dask.distributed.Client, optional
            Its workers compute the blocks.

        Returns
        -------
        ndarray of float64, of shape (len(X), len(Y))

        Raises
        ------
        RationalKernelsError
            If an item or an option is invalid, a sum diverges or overflows, or the matrix does not fit in memory.
        """
        if client is not None:
            from rationalkernels.engines.out_of_core import cluster

            cluster.check(client)
        problem = self.problem(X, Y, checked(EngineOptions(engine, jobs, factoring)))
        require_memory(*problem.layout.shape)
        gram = self.gram(problem)
        return fill(gram, jobs, progress, None if client is None else cluster.Cluster(gram, client))

    def diag(self, X: Any, *, engine: str = "auto", jobs: int | None = None) -> np.ndarray:
        """Compute each item's value with itself. `engine` and `jobs` are as when calling the kernel."""
        return self.gram(self.row_problem(X, EngineOptions(engine, jobs))).diagonal()

    def features(
        self, X: Any, *, like: FeatureNames | None = None, engine: str = "auto", jobs: int | None = None
    ) -> Features:
        """Compute the sparse matrix F, with a row per item, such that K = F Fᵀ, and the names of its columns.

        With `like`, the names from an earlier call, F has exactly those columns. Other features are left out, though
        they still count towards a normalized item's length. `engine` and `jobs` are as when calling the kernel.
        Raises RationalKernelsError if the kernel has no features, or they do not fit in memory.
        """
        problem = self.row_problem(X, EngineOptions(engine, jobs), expect=like is None)
        counts = self.counts(problem)
        counts.warn_of_lost_values(problem.items)
        return assemble(counts, like)

    def gradient(
        self, X: Any, Y: Any = None, weights: Any = None, *, engine: str = "auto", jobs: int | None = None
    ) -> Gradient:
        """Compute the matrix K, and the derivatives of Σ weights × K by the cost of each arc of its transducers.

        `weights` has the matrix's shape, and defaults to ones. The other arguments are as when calling the kernel.
        Where best paths tie in the tropical semiring, one of them counts, and a pair with no path counts nothing.
        Raises RationalKernelsError if an item is cyclic, or a part of the kernel has no gradient.
        """
        problem = self.problem(X, Y, checked(EngineOptions(engine, jobs)))
        require_memory(*problem.layout.shape)
        return gradient_of(self, problem, weights)

    # The algebra. Each named method is made from its class in operations/, and is declared here for type checkers.

    if TYPE_CHECKING:

        def normalized(self) -> "Kernel": ...
        def damped(self, power: float = 0.5) -> "Kernel": ...
        def polynomial(self, degree: int = 2, offset: float = 1) -> "Kernel": ...
        def gaussian(self, sigma: float = 1) -> "Kernel": ...
        def distance(self) -> "Kernel": ...
        def sigmoid(self, scale: float = 1, offset: float = 0) -> "Kernel": ...
        def concat(self, other: "Kernel") -> "Kernel": ...
        def star(self) -> "Kernel": ...
        def on(self, field: str) -> "Kernel": ...
        def significance(self, factor: float = 1) -> "Kernel": ...
        def through(self, rewrite: Any, best: bool | None = None) -> "Kernel": ...
        def within_words(self, rewrite: Any, best: bool | None = None) -> "Kernel": ...
        def skipping(self, unknown: str | list[str] = "N") -> "Kernel": ...

    def __add__(self, other: "Kernel | float") -> "Kernel":
        if isinstance(other, Real):
            return self.polynomial(1, float(other)) if other else self
        return OPERATIONS["sum"](self, other) if isinstance(other, Kernel) else NotImplemented

    def __mul__(self, other: "Kernel | float") -> "Kernel":
        if isinstance(other, Kernel):
            return OPERATIONS["pointwise"](self, other)
        return OPERATIONS["scaled"](self, other) if isinstance(other, Real) else NotImplemented

    __radd__ = __add__
    __rmul__ = __mul__

    def __pow__(self, degree: int) -> "Kernel":
        return self.polynomial(degree, 0)

    # scikit-learn's parameters.

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get the kernel's parameters and, if `deep`, those of the kernels inside it.

        Two operands' parameters are `k1__NAME` and `k2__NAME`. A single operand's keep their names; `kernel__NAME`
        reaches one that is shadowed.
        """
        own = {}
        kind: type = type(self)
        for name in _parameter_names(kind):
            if not hasattr(self, name):
                raise GrammarError(f"{kind.__name__}.__init__ must store {name} as self.{name}.")
            own[name] = getattr(self, name)
        if not deep:
            return own
        inner = {name: operand.get_params() for name, operand in self.operands.items()}
        nested = {f"{name}__{key}": value for name, values in inner.items() for key, value in values.items()}
        return inner.get("kernel", {}) | nested | own

    def set_params(self, **params: Any) -> Self:
        """Change parameters, by the names of `get_params`. Kernels that share an operand with it are not affected."""
        known = self.get_params()
        own = self.get_params(deep=False)
        inner: dict[str, dict[str, Any]] = {}
        for name, value in params.items():
            operand, _, key = name.partition("__")
            if name in own:
                own[name] = value
            elif operand in self.operands:
                inner.setdefault(operand, {})[key] = value
            elif name in known:
                inner.setdefault("kernel", {})[name] = value
            else:
                raise GrammarError(f"{self!r} has no parameter {name!r}. {suggest(name, known)}")
        for operand, values in inner.items():
            own[operand] = copy.copy(own[operand]).set_params(**values)
        self.__dict__ = vars(type(self)(**own))  # This also drops what was cached for the old values.
        return self

    def __sklearn_clone__(self) -> Self:
        return copy.copy(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Kernel) and repr(self) == repr(other)

    def __repr__(self) -> str:
        arguments = [f"{name}={literal(value)}" for name, value in self.get_params(deep=False).items()]
        return f"{type(self).__name__}({', '.join(arguments)})"

    def _repr_svg_(self) -> str | None:
        from rationalkernels.kernels.pictures import notebook_picture  # Only a notebook needs it.

        return notebook_picture(self)

    # The package's own interface, which grammars and operations override and the layers above call.

    compiled: Machine | None = None
    """The transducer that the engines run, if the kernel is run as one."""

    @property
    def operands(self) -> dict[str, "Kernel"]:
        """The parameters that are kernels themselves."""
        return {name: each for name, each in self.get_params(deep=False).items() if isinstance(each, Kernel)}

    @property
    def homogeneity(self) -> float | None:
        """The d such that multiplying an item's weights by c multiplies its values by c^d, if there is one."""
        return None

    @property
    def compares_vectors(self) -> bool:
        """Whether some part of it reads vectors of numbers."""
        return any(operand.compares_vectors for operand in self.operands.values())

    @property
    def only_combines(self) -> bool:
        """Whether its own work is cheap beside its operands', so that a search caches their values and not its own."""
        return False

    @property
    def unnormalized(self) -> "Kernel":
        """The kernel that this one normalizes, or else itself."""
        return self

    @property
    def distance_of(self) -> "Kernel | None":
        """The kernel whose `distance()` this one is, if it is one."""
        return None

    @property
    def written_names(self) -> dict[str, str]:
        """Its parameters in the order in which its expression writes them, each with its name in a search."""
        return {name: name for name in self.get_params(deep=False)}

    def prepared(self, items: Corpus) -> Corpus:
        """The items as the transducer `compiled` reads them."""
        return items

    def gram(self, problem: Problem) -> Gram:
        """Prepare the problem's matrix, whose blocks are then computed on demand."""
        return BlockwiseGram(type(self).__name__, self.compute, self.compute_diag, problem)

    def counts(self, problem: Problem) -> Counts:
        """Count the features of the problem's items. The arrays are new, and the caller may change them."""
        raise RationalKernelsError(
            f"{self!r} has no features. Only counters and their sums, scalings and normalizations have them."
        )

    def tape(self, problem: Problem, pairs: Pairs) -> Tape:
        """Compute some values, with the backward pass from them to its transducers' costs. Call `tape_of`."""
        raise self.no_gradient()

    def counts_tape(self, problem: Problem) -> CountsTape:
        """The same for its features. Call `counts_tape_of`."""
        raise self.no_gradient()

    def no_gradient(self) -> GrammarError:
        """The error for a kernel that does not say how its values depend on those of the transducers inside it."""
        return GrammarError(
            f"{self!r} has no gradient, because {type(self).__name__} defines none. Leave that part out of the kernel."
        )

    def with_machine(self, machine: Machine) -> "Kernel":
        """A kernel that runs this machine in place of `compiled`."""
        raise NotImplementedError

    def counter(self) -> Machine | None:
        """Build one counter with this kernel's values, if it is a sum of scaled counters."""
        return None

    def feature_terms(self) -> list[Term]:
        """Describe the term of each trie of `counts`."""
        return [term for operand in self.operands.values() for term in operand.feature_terms()] or [Term()]

    def string_forms(self) -> list[StringForm | None]:
        """For each term, the transducer that reads the items' own symbols for it, if it is just that."""
        return [None] * len(self.feature_terms())

    def credit_arcs(self, item: Corpus, by_term: list[Contributions]) -> np.ndarray:
        """Share contributions among the arcs of one acyclic item, as an array of objects. By default none gets any."""
        return np.zeros(len(item.graphs.label), object)

    def machine(self) -> Machine:
        """Build one transducer with this kernel's values, or raise GrammarError if there is none."""
        raise GrammarError(
            f"{self!r} is not one transducer. Only grammars and their sums, scalings, concat and star are."
        )

    def warn_of_absent_symbols(self, items: Corpus) -> None:
        """Warn if a grammar inside the kernel expects a symbol that none of the items contains."""
        for operand in self.operands.values():
            operand.warn_of_absent_symbols(items)

    def problem(self, X: Any, Y: Any, options: EngineOptions, expect: bool = True) -> Problem:
        """Put the rows X and the columns Y over one symbol table. `expect` turns on `warn_of_absent_symbols`."""
        if Y is None or Y is X:
            items = _as_corpus(X)
            layout = Layout(len(items), len(items), square=True, triangle=self.is_symmetric)
        else:
            columns = _as_corpus(Y)
            items = concatenate([columns, _as_corpus(X)])
            layout = Layout(len(items), len(columns), square=False)
        items = compacted(items)
        check_one_encoding(items)
        _warn_of_empty_items(items, self.is_distance)
        if expect and len(items):
            self.warn_of_absent_symbols(items)
        return Problem(items, layout, options)

    def row_problem(self, X: Any, options: EngineOptions, expect: bool = True) -> Problem:
        """Make a problem with rows and no columns, as a diagonal or features need."""
        problem = self.problem(X, None, checked(options), expect)
        return problem._replace(layout=Layout(len(problem.items), 0, square=False))


def checked(options: EngineOptions) -> EngineOptions:
    """Return the options, or raise RationalKernelsError if one of them is invalid."""
    require_choice("engine", options.engine, ENGINES)
    if options.factoring not in (10, 11):
        raise RationalKernelsError(
            f"factoring cannot be {options.factoring!r}. Give the equation's number, 10 or 11."
        )
    thread_count(options.jobs)
    return options


@cache
def _parameter_names(kind: type) -> list[str]:
    parameters = inspect.signature(kind).parameters.values()
    return [each.name for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]


def _as_corpus(items: Any) -> Corpus:
    return items if isinstance(items, Corpus) else corpus(items)


def require_memory(rows: int, columns: int) -> None:
    """Raise LimitError if a matrix of this shape does not fit in memory."""
    size = 8 * rows * columns
    if size > 1e8 and size > (free := free_memory()):
        raise LimitError(
            f"a {rows:,} × {columns:,} matrix takes {size_text(size)}, and {size_text(free)} of "
            "memory is free. Write it to disk in tiles with write_gram or `rk gram`, or use the features."
        )


def _warn_of_empty_items(items: Corpus, is_distance: bool) -> None:
    empty = np.flatnonzero(state_counts(items.graphs) == 0)
    if len(empty):
        result = "an infinite distance" if is_distance else "a row of zeros"
        keys = first_few(list(dict.fromkeys(items.keys[item] for item in empty)), 20)
        warn(f"no path leads through {keys}. Such an item matches nothing, and gives {result}.")
