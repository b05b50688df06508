"""`Structure`: the sentence, tree or graph that the CoNLL, CoNLL-U and bracket readers return.

`LabeledFile` keeps a file's structures with its text, so that predictions can be written back into it.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from rationalkernels.formats.annotations.example import Example

Edge = tuple[int, int]


@dataclass(frozen=True)
class Structure:
    """Tokens to label, and how they are linked: a sequence, a tree or a directed acyclic graph.

    Nodes are numbered from 0, in the order of `tokens`. With neither `parents` nor `edges`, they form a sequence.

    Parameters
    ----------
    tokens : sequence of str, dict or vector
        Words, feature dictionaries as sklearn-crfsuite takes them, or vectors: arrays or lists of numbers.
    parents : sequence of int or None, optional
        For a tree, each node's parent; -1 or None for a root. Siblings are ordered by number.
    edges : sequence of (int, int), optional
        For a directed acyclic graph, its (parent, child) pairs.
    labels : sequence, optional
        Each node's label, where known.
    attributes : sequence of dict, optional
        For each node, features to add to those of its token, such as a part of speech.
    prior : array or sequence of dict, optional
        For ``prior="given"``, each node's probabilities: a row in the order of the sorted labels, or a
        dictionary from label to probability.
    source : str, optional
        What messages call this structure.
    vectors : array or sequence of vector, optional
        For each node, a vector beside its other features, such as an embedding; None for a node that has none.
    example : Example, optional
        For a sentence from a file of spans: its `text`, `key` and `intent`, the `offsets` of its tokens, and its
        `spans`, each with `start`, `end`, `type` and perhaps a canonical `value`.

    Examples
    --------
    >>> from rationalkernels.labeling import Structure
    >>> tree = Structure(["cats", "chase", "mice"], parents=[1, -1, 1], labels=["NOUN", "VERB", "NOUN"])
    >>> len(tree)
    3
    """

    tokens: Sequence[Any]
    parents: Sequence[int | None] | None = None
    edges: Sequence[Edge] | None = None
    labels: Sequence[Any] | None = None
    attributes: Sequence[Mapping[str, Any]] | None = None
    prior: Any = None
    source: str = field(default="", compare=False)
    vectors: Any = field(default=None, repr=False)
    example: Example | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        # Edges are read more than once, and zip(heads, dependents) would be empty the second time.
        edges: object = self.edges
        if isinstance(edges, Iterator):
            object.__setattr__(self, "edges", list(edges))

    def __len__(self) -> int:
        return len(self.tokens)


class Line(NamedTuple):
    """A row of a CoNLL or CoNLL-U file: the index of its line, and its cells."""

    at: int
    cells: list[str]


Cells = Sequence[Sequence[str]]
"""A string for each node of each structure."""


class Writer(Protocol):
    """Returns a file's text with a predicted label for each node, and its confidence if these are given."""

    def __call__(self, predicted: Cells, confidences: Cells | None = None) -> str: ...


class LabeledFile(NamedTuple):
    """The structures of one file, and a way to write predictions back into its text."""

    structures: list[Structure]
    with_predictions: Writer
    columns: int | None = None
    """How many columns a CoNLL file has."""
    headers: Sequence[Sequence[str]] = ()
    """If a CoNLL file has a header: that, and the same without the labels' column."""


def closing_edges(size: int, edges: Iterable[Edge], roots: Iterable[int] = ()) -> list[Edge]:
    """The edges that close a cycle in a depth-first search, from `roots` first. The rest form a DAG."""
    children: list[list[int]] = [[] for _ in range(size)]
    for parent, child in edges:
        children[parent].append(child)
    unseen, open_, done = range(3)
    state = [unseen] * size
    closing = []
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


def strip_cell(cell: str) -> str:
    """The cell without its padding. A no-break or ideographic space on its own is a token, and stays."""
    return cell.strip() or cell.strip(" ")


def features_by_rank(values: Iterable[str]) -> dict[str, str]:
    """Feature columns are named by their rank among those chosen, which holds in any file."""
    return {str(rank): value for rank, value in enumerate(values, start=1)}
