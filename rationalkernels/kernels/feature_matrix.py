"""The result of `Kernel.features`: `Features` with its `FeatureNames`, which `assemble` builds."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, overload

import numpy as np

from rationalkernels.automata.graphs import offsets
from rationalkernels.automata.symbols import EPSILON
from rationalkernels.engines.counts import Counts, Postings, Trie
from rationalkernels.grammar.machine import MARKER
from rationalkernels.support.errors import RationalKernelsError
from rationalkernels.support.jit import hot

if TYPE_CHECKING:
    from scipy import sparse


Contributions = dict[tuple[str, ...], Any]
"""By each feature's symbols, what it adds to a score: a number, or `attribution.Shares`."""


class Term(NamedTuple):
    """How an explanation writes the features of one term of a kernel."""

    prefix: str = ""
    is_rewritten: bool = False
    """Whether they are made of a rewrite's symbols, and not of the item's own."""
    is_spelled: bool = False
    """Whether those symbols are the letters of words."""


class FeatureNames(Sequence[str]):
    """The names of features, each spelled only when it is asked for.

    A name is the feature's symbols joined by spaces. In a sum of kernels it begins with the number of its term,
    as in `[2] lost card`. Indexing by a slice, a mask or an array gives the names of those columns.
    """

    def __init__(self, tries: Sequence[Trie], nodes: np.ndarray) -> None:
        self._tries = tries
        self._nodes = nodes
        self._first = offsets([len(trie) for trie in tries])

    @property
    def tries(self) -> Sequence[Trie]:
        """A trie of features for each term of the kernel."""
        return self._tries

    @property
    def nodes(self) -> np.ndarray:
        """Each column's node. The nodes of all tries are numbered consecutively."""
        return self._nodes

    def __len__(self) -> int:
        return len(self._nodes)

    def symbols(self, column: int) -> list[str]:
        """The symbols of a column's feature."""
        term, node = self.locate(column)
        return [name.removeprefix(MARKER) for name in self._tries[term].spell(node)]

    def locate(self, column: int) -> tuple[int, int]:
        """The term that a column belongs to, and its node in that term's trie."""
        node = self._nodes[column]
        term = 0 if len(self._tries) == 1 else int(np.searchsorted(self._first, node, "right")) - 1
        return term, int(node - self._first[term])

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice | Sequence[int] | np.ndarray) -> "FeatureNames": ...
    def __getitem__(self, index: Any) -> "str | FeatureNames":
        if not isinstance(index, int | np.integer):
            return FeatureNames(self._tries, self._nodes[index])
        term = f"[{self.locate(int(index))[0] + 1}] " if len(self._tries) > 1 else ""
        return term + (" ".join(self.symbols(int(index))) or EPSILON)

    def __repr__(self) -> str:
        return f"<FeatureNames: {len(self):,}>"

    @cached_property
    def _columns(self) -> np.ndarray:
        """Each node's column, or −1. One more −1 at the end answers the index −1."""
        columns = np.full(self._first[-1] + 1, -1, np.int32)
        columns[self._nodes] = np.arange(len(self), dtype=np.int32)
        return columns

    def columns_in(self, term: int) -> np.ndarray:
        """For each node of a term's trie, its column or −1."""
        return self._columns[self._first[term] : self._first[term + 1]]

    def columns_of(self, tries: Sequence[Trie]) -> np.ndarray:
        """For each node of other tries, the column with the same name, or −1."""
        if len(tries) != len(self._tries):
            raise RationalKernelsError(
                "like= has the names of another kernel's features. Give this kernel's own."
            )
        found = [own.find(other) for own, other in zip(self._tries, tries, strict=True)]
        return np.concatenate(
            [
                self._columns[np.where(nodes < 0, -1, nodes + first)]
                for nodes, first in zip(found, self._first, strict=False)
            ]
        )

    def to_state(self) -> tuple[list[list[str]], dict[str, np.ndarray]]:
        """Each term's symbols, and arrays for a model file. Nodes that no name needs are dropped."""
        nodes = np.empty(len(self), np.int32)
        tries: list[Trie] = []
        for trie, first in zip(self._tries, self._first, strict=False):
            own = (self._nodes >= first) & (self._nodes < first + len(trie))
            restricted, numbers = trie.restricted(self._nodes[own] - first)
            nodes[own] = numbers + sum(map(len, tries))
            tries.append(restricted)
        arrays = {"nodes": np.diff(nodes, prepend=np.int32(0))}  # Differences compress to almost nothing.
        for term, trie in enumerate(tries):
            arrays |= {
                f"parent{term}": np.diff(trie.parent, prepend=np.int32(0)),
                f"symbol{term}": trie.symbol,
            }
        return [list(trie.names) for trie in tries], arrays

    @staticmethod
    def from_state(symbols: list[list[str]], arrays: Mapping[str, np.ndarray]) -> "FeatureNames":
        """Rebuild the names. Arrays that `to_state` cannot have given raise ValueError."""
        summed = {
            name: part if name.startswith("symbol") else np.cumsum(part) for name, part in arrays.items()
        }
        return FeatureNames.from_arrays(symbols, summed)

    def as_arrays(self) -> tuple[list[list[str]], dict[str, np.ndarray]]:
        """Each term's symbols, and the arrays as they are in memory."""
        arrays = {"nodes": self._nodes.astype(np.int32)}
        for term, trie in enumerate(self._tries):
            arrays |= {f"parent{term}": trie.parent, f"symbol{term}": trie.symbol}
        return [list(trie.names) for trie in self._tries], arrays

    @staticmethod
    def from_arrays(symbols: list[list[str]], arrays: Mapping[str, np.ndarray]) -> "FeatureNames":
        """Rebuild the names. Arrays that `as_arrays` cannot have given raise ValueError."""
        tries = [Trie(arrays[f"parent{k}"], arrays[f"symbol{k}"], names) for k, names in enumerate(symbols)]
        if not (_in_range(arrays["nodes"], sum(map(len, tries))) and all(map(_is_valid, tries))):
            raise ValueError("a feature's name is out of range")
        return FeatureNames(tries, arrays["nodes"])


def _in_range(values: np.ndarray, limit: int) -> bool:
    is_list = values.ndim == 1 and values.dtype.kind in "iu"
    return is_list and (not len(values) or 0 <= values.min() <= values.max() < limit)


def _is_valid(trie: Trie) -> bool:
    """Whether each node has a known symbol, and comes after its parent."""
    if not len(trie) or len(trie) != len(trie.symbol) or not _in_range(trie.parent, len(trie)):
        return False
    are_ordered = trie.parent[0] == 0 and (trie.parent[1:] < np.arange(1, len(trie), dtype=np.int32)).all()
    return bool(are_ordered) and _in_range(trie.symbol, len(trie.names))


class Features(NamedTuple):
    """The features of some items, as `Kernel.features` returns them.

    Attributes
    ----------
    matrix : scipy.sparse.csr_matrix
        F, with a row per item, such that K = F Fᵀ.
    names : sequence of str
        The name of each column.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> features = rk.ngram(n=2).features(["lost my card"])
    >>> features.matrix.shape, sorted(features.names)
    ((1, 2), ['lost my', 'my card'])
    """

    matrix: "sparse.csr_matrix"
    names: FeatureNames


class SparseRows(NamedTuple):
    """A sparse matrix for a compiled loop. Row r has the entries `first[r]:first[r+1]`."""

    first: np.ndarray
    column: np.ndarray
    value: np.ndarray

    @staticmethod
    def of(matrix: "sparse.csr_matrix") -> "SparseRows":
        """A view of the matrix. Unsigned indices spare the loop a test for negative ones."""
        first, column = (part.view(f"u{part.itemsize}") for part in (matrix.indptr, matrix.indices))
        return SparseRows(first, column, matrix.data)

    def matrix(self, columns: int) -> "sparse.csr_matrix":
        """A matrix with this many columns, which shares the arrays where it can."""
        from scipy import sparse

        wide = self.column.astype(np.int32) if self.column.itemsize < 4 else self.column
        first, column = (part.view(f"i{part.itemsize}") for part in (self.first, wide))
        return sparse.csr_matrix((self.value, column, first), shape=(len(first) - 1, columns))

    def has_shape(self, rows: int, columns: int) -> bool:
        """Whether a loop over a matrix of this shape stays within the arrays."""
        first, column, value = self
        return (
            first.dtype in (np.uint32, np.uint64)
            and column.dtype in (np.uint16, np.uint32)
            and value.dtype == np.float64
            and first.shape == (rows + 1,)
            and column.shape == value.shape == (first[-1],)
            and bool((first[:-1] <= first[1:]).all())
            and (not len(column) or column.max() < columns)
        )


def assemble(counts: Counts, like: FeatureNames | None) -> Features:
    """Turn counts into a matrix, with the columns of `like` or else with every feature that occurs."""
    if like is None:
        occurs = np.concatenate([np.diff(part.first) > 0 for part in counts.parts])
        names = FeatureNames(counts.tries, np.flatnonzero(occurs))
        columns = np.cumsum(occurs, dtype=np.int32) - 1
    else:
        names = like
        columns = like.columns_of(counts.tries)
    matrix = by_rows(counts, columns).matrix(len(names))
    matrix.sort_indices()
    return Features(matrix, names)


def by_rows(counts: Counts, columns: np.ndarray) -> SparseRows:
    """The counts with a row for each item. `columns` has each node's, or −1 to leave it out."""
    first = np.zeros(counts.items + 2, np.int64)
    ends = offsets([len(part.first) - 1 for part in counts.parts])
    rows = SparseRows(first, np.zeros(0, np.int32), np.zeros(0))
    for is_counting in (True, False):
        for part, begin in zip(counts.parts, ends, strict=False):
            _by_rows(part, columns[begin:], is_counting, rows)
        if is_counting:
            np.cumsum(first, out=first)
            rows = SparseRows(first, np.empty(first[-1], np.int32), np.empty(first[-1]))
    return rows._replace(first=first[:-1])


@hot
def _by_rows(part: Postings, columns: np.ndarray, is_counting: bool, rows: SparseRows) -> None:
    """One pass of a counting sort by item: the first counts each row's entries, and the second places them."""
    for feature in range(len(part.first) - 1):
        for k in range(part.first[feature], part.first[feature + 1] if columns[feature] >= 0 else 0):
            if is_counting:
                rows.first[part.item[k] + 2] += 1
            else:
                place = rows.first[part.item[k] + 1]
                rows.column[place] = columns[feature]
                rows.value[place] = part.value[k]
                rows.first[part.item[k] + 1] += 1
