"""Structures laid end to end in arrays, as the kernels and priors read them.

`Nodes.of` builds them from checked structures. `Graph` holds their links in the form that compiled loops take.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from rationalkernels.formats.treebanks.structure import Structure
from rationalkernels.labeling.dense import Dense
from rationalkernels.labeling.structures import edges_of
from rationalkernels.labeling.tokens import EDGE, TokenTable


class Graph(NamedTuple):
    """Node n's children are `children[starts[n]:starts[n + 1]]`; `order` puts parents before children."""

    starts: np.ndarray
    children: np.ndarray
    order: np.ndarray

    @classmethod
    def of(cls, links: sparse.csr_array) -> "Graph":
        """The graph of a matrix with 1 at [parent, child]. `order` lacks the nodes on or after a cycle."""
        starts = links.indptr.tolist()
        children = links.indices.tolist()
        parents_left = np.bincount(links.indices, minlength=links.shape[0]).tolist()
        order = [node for node, count in enumerate(parents_left) if not count]
        for node in order:
            for child in children[starts[node] : starts[node + 1]]:
                parents_left[child] -= 1
                if not parents_left[child]:
                    order.append(child)
        return cls(*(np.array(part, dtype=np.int64) for part in (starts, children, order)))


@dataclass
class Nodes:
    """The nodes of several structures. Structure s holds the nodes `starts[s]` to `starts[s + 1]`."""

    starts: np.ndarray
    types: np.ndarray
    """Each node's token type: its row of `vectors`."""
    links: sparse.csr_array
    """1 at [parent, child]."""
    vectors: sparse.csr_array
    """A row of features for each token type."""
    tokens: Sequence[Any]
    """A token of each type, for a user's own k_x."""
    dense: Dense | None = None
    """The nodes' vectors, if they have any."""

    @classmethod
    def of(cls, structures: Sequence[Structure], kind: str, table: TokenTable) -> "Nodes":
        """The nodes of the structures, linked as the kernel `kind` needs. Adds their tokens to `table`."""
        starts = np.cumsum([0, *map(len, structures)])
        entered = [np.array(table.add(structure), np.int32) for structure in structures]
        types, rows = np.hstack([np.empty((2, 0), np.int32), *entered])
        edges = [
            np.array(edges_of(structure, kind), dtype=np.int64).reshape(-1, 2) + start
            for structure, start in zip(structures, starts, strict=False)
        ]
        links = link_matrix(np.concatenate([np.empty((0, 2), np.int64), *edges]), len(types))
        dense = Dense(rows, table.dense.matrix()) if table.dense.length else None
        return cls(starts, types, links, table.vectors(), table.tokens, dense)

    def __len__(self) -> int:
        return len(self.types)

    def spans(self) -> Iterator[slice]:
        """For each structure, the slice of its nodes."""
        return map(slice, self.starts[:-1].tolist(), self.starts[1:].tolist())

    def positions(self, structures: np.ndarray) -> np.ndarray:
        """The indices of the nodes of the structures with these indices, in the order given."""
        lengths = self.starts[structures + 1] - self.starts[structures]
        shifts = self.starts[structures] - (np.cumsum(lengths) - lengths)
        return np.arange(lengths.sum()) + np.repeat(shifts, lengths)

    def take(self, structures: np.ndarray) -> "Nodes":
        """The structures with these indices, in the order given."""
        kept = self.positions(structures)
        starts = np.cumsum([0, *(self.starts[structures + 1] - self.starts[structures])])
        consecutive = len(kept) and (np.diff(structures) == 1).all()
        selection = slice(kept[0], kept[-1] + 1) if consecutive else kept
        links = self.links[selection][:, selection]
        links.sort_indices()
        dense = None if self.dense is None else Dense(self.dense.rows[selection], self.dense.matrix)
        return replace(self, starts=starts, types=self.types[selection], links=links, dense=dense)

    def padded(self, window: int, types: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The types with `window` EDGE tokens around each structure, and where each node's window begins.

        `types` gives other numbers to use for the nodes, such as their rows of `dense`.
        """
        lengths = np.diff(self.starts)
        begins = np.arange(len(self)) + window * np.repeat(np.arange(len(lengths)), lengths)
        padded = np.full(len(self) + window * (len(lengths) + 1), EDGE, dtype=np.int32)
        padded[begins + window] = self.types if types is None else types
        return padded, begins

    def windows(self, window: int, types: np.ndarray | None = None) -> np.ndarray:
        """For each node, the types from `window` nodes before it to `window` nodes after; see `padded`."""
        padded, begins = self.padded(window, types)
        return padded[begins[:, None] + np.arange(2 * window + 1)]


def link_matrix(edges: np.ndarray, size: int) -> sparse.csr_array:
    """The `size` × `size` matrix with 1 at each (parent, child) row of `edges`."""
    return sparse.csr_array((np.ones(len(edges)), (edges[:, 0], edges[:, 1])), shape=(size, size))
