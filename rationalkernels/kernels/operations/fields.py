"""Kernels on the items' fields: `On` picks a field, and `Linear` compares vectors. `fields_in` lists those used."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from rationalkernels.automata.corpus import Corpus, compacted, field_of
from rationalkernels.engines.counts import Counts, Postings, Trie
from rationalkernels.engines.gram import MAX_BLOCK, Gram, Layout, Problem
from rationalkernels.kernels import rows
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.distances import VectorDistances
from rationalkernels.kernels.feature_matrix import SparseRows, Term
from rationalkernels.kernels.grammar import grammars_in
from rationalkernels.kernels.index import ColumnIndex, Inverter
from rationalkernels.kernels.literals import literal
from rationalkernels.kernels.operation import (
    ATOM,
    LEAF,
    ConvertedIndex,
    OnConverted,
    Operation,
    bracketed,
    checked_kernel,
    checked_number,
)
from rationalkernels.support.errors import GrammarError, InputError, LimitError


class On(OnConverted):
    """Apply the kernel to one of the items' fields, in place of the items themselves.

    Parameters
    ----------
    field : str
        The field's name, as given to `rk.corpus(items, fields=...)` or to `--field`. All items must have it.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> turns = rk.corpus(["yes", "yes"], fields={"asked": ["cheap food", "thai food"]})
    >>> (rk.ngram(n=1) * rk.ngram(n=1).on("asked"))(turns).tolist()
    [[2.0, 1.0], [1.0, 2.0]]
    """

    name = "on"

    def __init__(self, kernel: Kernel, field: str) -> None:
        self.kernel = checked_kernel(kernel)
        if not isinstance(field, str) or not field:
            raise GrammarError(f'field cannot be {field!r}. Give a name in quotes, as in k.on("context").')
        if inner := fields_in(kernel):
            raise GrammarError(f"{kernel!r} is already on the field {inner[0]!r}, and a field has no fields.")
        self.field = field

    def converted(self, items: Corpus) -> Corpus:
        field = field_of(items, self.field)
        if field.vectors is not None and (grammar := next(grammars_in(self.kernel), None)):
            raise InputError(
                f"the field {self.field!r} holds numbers, and {grammar!r} reads strings or lattices. "
                f"Use linear().on({literal(self.field)}), or linear().gaussian(sigma=...) on it."
            )
        return compacted(field)

    def column_index(self, columns: Corpus, invert: Inverter) -> ColumnIndex:
        return ConvertedIndex(self, columns, invert)  # Only the field is then read.

    def feature_terms(self) -> list[Term]:
        return [term._replace(prefix=f"{self.field}: {term.prefix}") for term in self.kernel.feature_terms()]

    @property
    def only_combines(self) -> bool:
        return self.kernel.only_combines  # It has no numbers, so it may as well be cached with its operand.

    @property
    def homogeneity(self) -> float:
        return 0  # The items' own weights play no part.

    def __repr__(self) -> str:
        return f"{bracketed(self.kernel, ATOM)}.on({literal(self.field)})"


def fields_in(kernel: Kernel) -> list[str]:
    """The names of the fields that a kernel is applied to, from left to right."""
    if isinstance(kernel, On):
        return [kernel.field]
    return list(dict.fromkeys(name for operand in kernel.operands.values() for name in fields_in(operand)))


class Linear(Operation):
    """The inner product of vectors. Its features are their coordinates, named by number from 1."""

    name = "linear"
    precedence = LEAF
    preserves_definiteness = True

    def __init__(self, units: Sequence[float] | None = None) -> None:
        if units is not None and not isinstance(units, list | tuple | np.ndarray):
            raise GrammarError(f"units cannot be {units!r}. Give a list with a number for each coordinate.")
        self.units = units
        if units is not None:
            self.units = [checked_number("a unit", unit, "above 0", lambda x: x > 0) for unit in units]

    @property
    def has_features(self) -> bool:
        return True

    @property
    def compares_vectors(self) -> bool:
        return True

    def _given(self, items: Corpus) -> np.ndarray:
        if (vectors := items.vectors) is None:
            raise InputError(
                "linear() compares vectors, and was given strings or lattices. "
                'Apply it to a field of numbers, as in linear().on("NAME").'
            )
        if self.units is not None and len(self.units) != vectors.shape[1]:
            raise InputError(
                f"linear() has {len(self.units):,} units for vectors of length {vectors.shape[1]:,}. "
                "Give one for each coordinate."
            )
        return vectors

    def _vectors(self, items: Corpus) -> np.ndarray:
        vectors = self._given(items) if self.units is None else self._given(items) / self.units
        if not np.isfinite(np.einsum("ij,ij->i", vectors, vectors)).all():
            raise LimitError("a value of linear() overflows a float. Scale the vectors down.")
        return vectors

    def gram(self, problem: Problem) -> Gram:
        return _InnerProducts(self._vectors(problem.items), problem.layout)

    def distance_gram(self, problem: Problem, unit: float) -> Gram:
        vectors = self._given(problem.items)
        scales = np.ones(vectors.shape[1]) if self.units is None else np.array(self.units, float)
        return VectorDistances(vectors, scales, problem.layout, unit)

    def counts(self, problem: Problem) -> Counts:
        vectors = self._vectors(problem.items)
        width = vectors.shape[1]
        coordinate, item = np.nonzero(vectors.T)
        first = np.searchsorted(
            coordinate, np.arange(-1, width + 1)
        )  # The trie's root comes first, and is empty.
        postings = Postings(first.astype(np.int64), item.astype(np.uint32), vectors[item, coordinate])
        return Counts(len(vectors), [postings], [_coordinates(width)])

    def row_counter(self, terms: Iterator[rows.KnownTerm]) -> rows.RowCounter:
        term = next(terms)

        def count(items: Corpus) -> SparseRows:
            vectors = self._vectors(items)
            item, coordinate = np.nonzero(vectors)
            first = np.searchsorted(item, np.arange(len(vectors) + 1))
            columns = rows.columns_of(term, _coordinates(vectors.shape[1]))
            return rows.moderate(SparseRows(first, columns[coordinate], vectors[item, coordinate]))

        return count

    def __repr__(self) -> str:
        return "linear()" if self.units is None else f"linear(units={literal(self.units)})"


@lru_cache(maxsize=8)
def _coordinates(width: int) -> Trie:
    return rows.flat_trie([str(number).zfill(len(str(width))) for number in range(1, width + 1)])


def linear(units: Sequence[float] | None = None) -> Kernel:
    """Make the inner product of vectors, for a field of numbers.

    `linear().gaussian(sigma)` is the Gaussian kernel exp(−‖x − y‖² / σ²), and `linear().normalized()` the cosine.

    Parameters
    ----------
    units : list of float, optional
        Each coordinate is first divided by its unit, such as its standard deviation. Units are above 0.

    Returns
    -------
    Kernel

    Examples
    --------
    >>> import rationalkernels as rk
    >>> items = rk.corpus(["a", "b"], fields={"size": [[1, 2], [3, 0]]})
    >>> rk.linear().on("size")(items).tolist()
    [[5.0, 3.0], [3.0, 9.0]]
    """
    return Linear(units)


class _InnerProducts(Gram):
    def __init__(self, vectors: np.ndarray, layout: Layout) -> None:
        self.layout = layout
        self.grain = MAX_BLOCK
        self._vectors = vectors

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        return self._vectors[self.layout.row_items(rows)] @ self._vectors[columns].T

    def diagonal(self) -> np.ndarray:
        return np.einsum("ij,ij->i", self._vectors, self._vectors)
