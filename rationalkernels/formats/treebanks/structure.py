"""`Structure`: the sentence, tree or graph that the CoNLL, CoNLL-U and bracket readers return.

`LabeledFile` keeps a file's structures with its text, so that predictions can be written back into it.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

Edge = tuple[int, int]


@dataclass(frozen=True)
class Structure:
    """Tokens to label, and how they are linked. Nodes are numbered from 0, in the order of `tokens`.

    Attributes:
        tokens: Words, or feature dictionaries as sklearn-crfsuite takes them.
        parents: For a tree, each node's parent; -1 or None for a root. Siblings are ordered by number.
        edges: For a directed acyclic graph, (parent, child) pairs.
        labels: Each node's label, where known.
        attributes: For each node, features to add to those of its token, such as a part of speech.
        prior: For `prior="given"`, each node's probabilities: a row in the order of the sorted labels,
            or a dictionary from label to probability.
        source: What messages call this structure.
    """

    tokens: Sequence[Any]
    parents: Sequence[int | None] | None = None
    edges: Sequence[Edge] | None = None
    labels: Sequence[Any] | None = None
    attributes: Sequence[Mapping[str, Any]] | None = None
    prior: Any = None
    source: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        # Edges are read more than once, and zip(heads, dependents) would be empty the second time.
        edges: object = self.edges
        if isinstance(edges, Iterator):
            object.__setattr__(self, "edges", list(edges))

    def __len__(self) -> int:
        return len(self.tokens)


class LabeledFile(NamedTuple):
    structures: list[Structure]
    with_predictions: Callable[[Sequence[Sequence[str]]], str]
    """The file's text with one more label a node."""
    columns: int | None = None
    """How many columns a CoNLL file has."""


def closing_edges(size: int, edges: Iterable[Edge], roots: Iterable[int] = ()) -> list[Edge]:
    """The edges that close a cycle in a depth-first search, from `roots` first. The rest form a DAG."""
    children: list[list[int]] = [[] for _ in range(size)]
    for parent, child in edges:
        children[parent].append(child)
    unseen, open_, done = range(3)
    state, closing = [unseen] * size, []
    for root in (*roots, *range(size)):
        if state[root] != unseen:
            continue
        state[root] = open_
        path = [(root, iter(children[root]))]
        while path:
            node, rest = path[-1]
            following = next(rest, None)
            if following is None:
                state[node] = done
                path.pop()
            elif state[following] == open_:
                closing.append((node, following))
            elif state[following] == unseen:
                state[following] = open_
                path.append((following, iter(children[following])))
    return closing


def stripped(cell: str) -> str:
    """The cell without its padding. A no-break or ideographic space on its own is a token, and stays."""
    return cell.strip() or cell.strip(" ")


def ranked(values: Iterable[str]) -> dict[str, str]:
    """Feature columns are named by their rank among those chosen, which holds in any file."""
    return {str(rank): value for rank, value in enumerate(values, start=1)}
