"""Users' structures, checked (`as_structures`) and laid end to end in arrays (`Nodes`, `Graph`)."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from rationalkernels.formats.treebanks.structure import Edge, Structure, closing_edges
from rationalkernels.labeling.tokens import EDGE, TokenTable
from rationalkernels.support.errors import InputError

STRUCTURES = ("sequence", "gappy", "tree", "dag")


def as_structure(item: Any, kind: str, name: str) -> Structure:
    """A Structure, a list of tokens, or for trees and DAGs a pair (tokens, parents or edges)."""
    if isinstance(item, str | bytes | Mapping) or not hasattr(item, "__len__"):
        raise InputError(f"{name}: is a {type(item).__name__}. Give a list of tokens, or a Structure.")
    if not isinstance(item, Structure):
        item = _from_lists(list(item), kind)
    item = replace(item, source=item.source or name)
    for part in ("parents", "attributes", "prior"):
        if (values := getattr(item, part)) is not None and len(values) != len(item):
            raise InputError(
                f"{item.source}: has {len(item)} tokens, but {len(values)} entries in `{part}`. "
                "Give one for each token."
            )
    return item


def as_structures(items: Iterable[Any], kind: str) -> list[Structure]:
    if isinstance(items, str | bytes | Structure) or not isinstance(items, Iterable):
        raise InputError(f"X is a {type(items).__name__}. Give a list with one entry for each structure.")
    return [as_structure(item, kind, f"structure {number}") for number, item in enumerate(items)]


def only_words(structures: Iterable[Structure]) -> bool:
    return all(isinstance(token, str) for structure in structures for token in structure.tokens)


def _from_lists(item: list[Any], kind: str) -> Structure:
    if len(item) == 2 and all(
        isinstance(part, Collection) and not isinstance(part, str | Mapping) for part in item
    ):
        tokens, links = list(item[0]), list(item[1])
        if links and all(link is None or isinstance(link, Real) for link in links):
            return Structure(tokens, parents=links)
        if kind in ("tree", "dag") or all(isinstance(link, list | tuple | np.ndarray) for link in links):
            return Structure(tokens, edges=links)
    return Structure(item)


def edges_of(structure: Structure, kind: str) -> list[Edge]:
    """The (parent, child) pairs that the kernel `kind` follows."""
    size, name = len(structure), structure.source
    if kind in ("sequence", "gappy") or not size:
        return [(node, node + 1) for node in range(size - 1)]
    given: Sequence[Any]
    if structure.edges is not None and (kind == "dag" or structure.parents is None):
        given = structure.edges
    elif structure.parents is not None:
        given = [(up, node) for node, up in enumerate(structure.parents) if up is not None and up != -1]
    else:
        raise InputError(
            f"{name}: has no links, which structure={kind!r} needs. Give (tokens, parents) or "
            "(tokens, edges), or a file of CoNLL-U or bracketed trees."
        )
    cure = f"Number the nodes with integers from 0 to {size - 1}, and give a root the parent -1."
    for edge in given:
        pair = hasattr(edge, "__len__") and len(edge) == 2
        if not (pair and all(isinstance(end, int | np.integer) and 0 <= end < size for end in edge)):
            raise InputError(f"{name}: the link {edge!r} (parent, child) points nowhere. {cure}")
    edges = sorted({(int(parent), int(child)) for parent, child in given})
    if kind == "tree" and len({child for _, child in edges}) < len(edges):
        raise InputError(f"{name}: a node has two parents, so this is no tree. Use structure='dag'.")
    if closing := closing_edges(size, edges):
        raise InputError(f"{name}: the link {closing[0]} (parent, child) closes a cycle. {cure}")
    return edges


class Graph(NamedTuple):
    """Node n's children are `children[starts[n]:starts[n + 1]]`; `order` puts parents before children."""

    starts: np.ndarray
    children: np.ndarray
    order: np.ndarray

    @classmethod
    def of(cls, links: sparse.csr_array) -> "Graph":
        starts, children = links.indptr.tolist(), links.indices.tolist()
        waiting = np.bincount(links.indices, minlength=links.shape[0]).tolist()
        order = [node for node, count in enumerate(waiting) if not count]
        for node in order:
            for child in children[starts[node] : starts[node + 1]]:
                waiting[child] -= 1
                if not waiting[child]:
                    order.append(child)
        return cls(*(np.array(part, dtype=np.int64) for part in (starts, children, order)))


@dataclass
class Nodes:
    """The nodes of several structures. Structure s holds the nodes `starts[s]` to `starts[s + 1]`."""

    starts: np.ndarray
    types: np.ndarray
    """Each node's row of `vectors`."""
    links: sparse.csr_array
    """1 at [parent, child]."""
    vectors: sparse.csr_array
    tokens: Sequence[Any]
    """A token of each type, for a user's own k_x."""

    @classmethod
    def of(cls, structures: Sequence[Structure], kind: str, table: TokenTable) -> "Nodes":
        starts = np.cumsum([0, *map(len, structures)])
        types = np.concatenate([np.empty(0, np.int32), *map(table.add, structures)])
        edges = [
            np.array(edges_of(structure, kind), dtype=np.int64).reshape(-1, 2) + start
            for structure, start in zip(structures, starts, strict=False)
        ]
        links = link_matrix(np.concatenate([np.empty((0, 2), np.int64), *edges]), len(types))
        return cls(starts, types, links, table.vectors(), table.tokens)

    def __len__(self) -> int:
        return len(self.types)

    def spans(self) -> Iterator[slice]:
        """The nodes of each structure."""
        return map(slice, self.starts[:-1].tolist(), self.starts[1:].tolist())

    def positions(self, structures: np.ndarray) -> np.ndarray:
        """The nodes of these structures, in their order."""
        lengths = self.starts[structures + 1] - self.starts[structures]
        shifts = self.starts[structures] - (np.cumsum(lengths) - lengths)
        return np.arange(lengths.sum()) + np.repeat(shifts, lengths)

    def take(self, structures: np.ndarray) -> "Nodes":
        kept = self.positions(structures)
        starts = np.cumsum([0, *(self.starts[structures + 1] - self.starts[structures])])
        consecutive = len(kept) and (np.diff(structures) == 1).all()
        at = slice(kept[0], kept[-1] + 1) if consecutive else kept
        links = self.links[at][:, at]
        links.sort_indices()
        return replace(self, starts=starts, types=self.types[at], links=links)

    def padded(self, window: int) -> tuple[np.ndarray, np.ndarray]:
        """The types with `window` EDGEs around each structure, and where each node's window begins there."""
        lengths = np.diff(self.starts)
        begins = np.arange(len(self)) + window * np.repeat(np.arange(len(lengths)), lengths)
        types = np.full(len(self) + window * (len(lengths) + 1), EDGE, dtype=np.int32)
        types[begins + window] = self.types
        return types, begins

    def windows(self, window: int) -> np.ndarray:
        """For each node, the types from `window` nodes before it to `window` nodes after."""
        types, begins = self.padded(window)
        return types[begins[:, None] + np.arange(2 * window + 1)]


def link_matrix(edges: np.ndarray, size: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(edges)), (edges[:, 0], edges[:, 1])), shape=(size, size))
