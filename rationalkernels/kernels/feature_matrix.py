"""`Features`: what `Kernel.features` returns, and `FeatureNames`, which spells names only when asked."""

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


class FeatureNames(Sequence[str]):
    """A feature's name is its symbols joined by spaces. In a sum of kernels, its term's number stands before
    it, as in `[2] lost card`. A slice, a mask or an array of indices gives the names of those columns."""

    def __init__(self, tries: Sequence[Trie], nodes: np.ndarray) -> None:
        self._tries, self._nodes = tries, nodes  # The nodes of all tries are numbered in a row.
        self._first = offsets([len(trie) for trie in tries])

    def __len__(self) -> int:
        return len(self._nodes)

    def symbols(self, column: int) -> list[str]:
        term, node = self._locate(column)
        return [name.removeprefix(MARKER) for name in self._tries[term].spell(node)]

    def _locate(self, column: int) -> tuple[int, int]:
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
        term = f"[{self._locate(int(index))[0] + 1}] " if len(self._tries) > 1 else ""
        return term + (" ".join(self.symbols(int(index))) or EPSILON)

    def __repr__(self) -> str:
        return f"<FeatureNames: {len(self):,}>"

    @cached_property
    def _columns(self) -> np.ndarray:
        """For each node its column or −1, and then one more −1, for the index −1."""
        columns = np.full(self._first[-1] + 1, -1, np.int32)
        columns[self._nodes] = np.arange(len(self))
        return columns

    def _columns_of(self, tries: Sequence[Trie]) -> np.ndarray:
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

    def _to_state(self) -> tuple[list[list[str]], dict[str, np.ndarray]]:
        """Each term's symbols, and arrays. Only what these names need is kept."""
        nodes, tries = np.empty(len(self), np.int32), list[Trie]()
        for trie, first in zip(self._tries, self._first, strict=False):
            own = (self._nodes >= first) & (self._nodes < first + len(trie))
            least, numbers = trie.restricted(self._nodes[own] - first)
            nodes[own] = numbers + sum(map(len, tries))
            tries.append(least)
        arrays = {"nodes": np.diff(nodes, prepend=np.int32(0))}  # Differences compress to almost nothing.
        for term, trie in enumerate(tries):
            arrays |= {
                f"parent{term}": np.diff(trie.parent, prepend=np.int32(0)),
                f"symbol{term}": trie.symbol,
            }
        return [list(trie.names) for trie in tries], arrays

    @staticmethod
    def _from_state(symbols: list[list[str]], arrays: Mapping[str, np.ndarray]) -> "FeatureNames":
        """Raises ValueError for arrays that `_to_state` cannot have given."""
        tries = [
            Trie(np.cumsum(arrays[f"parent{k}"]), arrays[f"symbol{k}"], names)
            for k, names in enumerate(symbols)
        ]
        names = FeatureNames(tries, np.cumsum(arrays["nodes"]))
        in_range = [(names._nodes, names._first[-1])]
        for trie in tries:
            in_range += [
                (trie.parent, np.maximum(np.arange(len(trie.symbol)), 1)),
                (trie.symbol, len(trie.names)),
            ]
        if any(len(trie) != len(trie.symbol) or not len(trie) for trie in tries) or not all(
            ((values >= 0) & (values < limit)).all() for values, limit in in_range
        ):
            raise ValueError("a feature's name is out of range")
        return names


class Features(NamedTuple):
    matrix: "sparse.csr_matrix"
    names: FeatureNames


def assemble(counts: Counts, like: FeatureNames | None) -> Features:
    from scipy import sparse

    if like is None:
        occurs = np.concatenate([np.diff(part.first) > 0 for part in counts.parts])
        names, columns = (
            FeatureNames(counts.tries, np.flatnonzero(occurs)),
            np.cumsum(occurs, dtype=np.int32) - 1,
        )
    else:
        names, columns = like, like._columns_of(counts.tries)
    first = np.zeros(counts.items + 2, np.int64)
    ends = offsets([len(part.first) - 1 for part in counts.parts])
    rows = _Rows(first, np.zeros(0, np.int32), np.zeros(0))
    for is_counting in (True, False):
        for part, begin in zip(counts.parts, ends, strict=False):
            _by_rows(part, columns[begin:], is_counting, rows)
        if is_counting:
            np.cumsum(first, out=first)
            rows = _Rows(first, np.empty(first[-1], np.int32), np.empty(first[-1]))
    matrix = sparse.csr_matrix((rows.value, rows.column, first[:-1]), shape=(counts.items, len(names)))
    matrix.sort_indices()
    return Features(matrix, names)


class _Rows(NamedTuple):
    first: np.ndarray
    column: np.ndarray
    value: np.ndarray


@hot
def _by_rows(part: Postings, columns: np.ndarray, is_counting: bool, rows: _Rows) -> None:
    """The two passes of a counting sort by item."""
    for feature in range(len(part.first) - 1):
        for k in range(part.first[feature], part.first[feature + 1] if columns[feature] >= 0 else 0):
            if is_counting:
                rows.first[part.item[k] + 2] += 1
            else:
                place = rows.first[part.item[k] + 1]
                rows.column[place], rows.value[place] = columns[feature], part.value[k]
                rows.first[part.item[k] + 1] += 1
