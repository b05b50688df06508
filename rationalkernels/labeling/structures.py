"""Checks the structures that users give, and takes their parts out.

`as_structures` turns the accepted forms into `Structure` objects. `edges_of`, `labels_of` and `given_prior` return
their links, labels and prior, or raise an error that names the structure at fault.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from rationalkernels.formats.treebanks.structure import Edge, Structure, closing_edges
from rationalkernels.labeling.dense import is_vector
from rationalkernels.support.errors import InputError, RationalKernelsError, first_few

STRUCTURES = ("sequence", "gappy", "tree", "dag")
"""The kinds of structure; each has its own kernel."""


def as_structures(items: Iterable[Any], kind: str) -> list[Structure]:
    """Each item as a checked `Structure` that has a name for messages; see `as_structure`."""
    if isinstance(items, str | bytes | Structure) or not isinstance(items, Iterable):
        raise InputError(f"X is a {type(items).__name__}. Give a list with one entry for each structure.")
    return [as_structure(item, kind, f"structure {number}") for number, item in enumerate(items)]


def as_structure(item: Any, kind: str, name: str) -> Structure:
    """A checked `Structure`, from one, from a list of tokens, or from a pair (tokens, parents or edges).

    `kind` is one of `STRUCTURES`. Messages call the structure `name`, unless it has a `source` of its own.
    """
    if isinstance(item, str | bytes | Mapping) or not hasattr(item, "__len__"):
        raise InputError(f"{name}: is a {type(item).__name__}. Give a list of tokens, or a Structure.")
    if not isinstance(item, Structure):
        item = Structure(list(item)) if _is_two_vectors(item, kind) else _from_lists(list(item), kind)
    item = replace(item, source=item.source or name)
    for part in ("parents", "attributes", "prior", "vectors"):
        values = getattr(item, part)
        if values is not None and len(values) != len(item):
            raise InputError(
                f"{item.source}: has {len(item)} tokens, but {len(values)} entries in `{part}`. "
                "Give one for each token."
            )
    return item


def _is_two_vectors(item: Any, kind: str) -> bool:
    """Whether the item is a sequence of two vectors, and not a pair of numeric tokens and their parents."""
    if kind in ("tree", "dag") or len(item) != 2 or not all(map(is_vector, item)):
        return False
    return not (isinstance(item, tuple) and any(parent in (None, -1) for parent in item[1]))


def _from_lists(item: list[Any], kind: str) -> Structure:
    """Tell a pair (tokens, links) from a list of tokens."""
    is_pair = len(item) == 2 and all(
        isinstance(part, Collection) and not isinstance(part, str | Mapping) for part in item
    )
    if is_pair:
        tokens = list(item[0])
        links = list(item[1])
        if links and all(link is None or isinstance(link, Real) for link in links):
            return Structure(tokens, parents=links)
        if kind in ("tree", "dag") or all(isinstance(link, list | tuple | np.ndarray) for link in links):
            return Structure(tokens, edges=links)
    return Structure(item)


def only_words(structures: Iterable[Structure]) -> bool:
    """Whether every token is a string."""
    return all(isinstance(token, str) for structure in structures for token in structure.tokens)


def edges_of(structure: Structure, kind: str) -> list[Edge]:
    """The sorted (parent, child) pairs that the kernel `kind` follows. Refuses links that it cannot."""
    size = len(structure)
    name = structure.source
    if kind in ("sequence", "gappy") or not size:
        return [(node, node + 1) for node in range(size - 1)]
    given: Sequence[Any]
    if structure.edges is not None and (kind == "dag" or structure.parents is None):
        given = structure.edges
    elif structure.parents is not None:
        given = [(parent, node) for node, parent in enumerate(structure.parents) if parent not in (None, -1)]
    else:
        raise InputError(
            f"{name}: has no links, which structure={kind!r} needs. Give (tokens, parents) or "
            "(tokens, edges), or a file of CoNLL-U or bracketed trees."
        )
    cure = f"Number the nodes with integers from 0 to {size - 1}, and give a root the parent -1."
    for edge in given:
        is_pair = hasattr(edge, "__len__") and len(edge) == 2
        if not (is_pair and all(isinstance(end, int | np.integer) and 0 <= end < size for end in edge)):
            raise InputError(f"{name}: the link {edge!r} (parent, child) points nowhere. {cure}")
    edges = sorted({(int(parent), int(child)) for parent, child in given})
    if kind == "tree" and len({child for _, child in edges}) < len(edges):
        raise InputError(f"{name}: a node has two parents, so this is not a tree. Use structure='dag'.")
    if closing := closing_edges(size, edges):
        raise InputError(f"{name}: the link {closing[0]} (parent, child) closes a cycle. {cure}")
    return edges


def labels_of(structures: Sequence[Structure], y: Iterable[Any] | None) -> list[list[Any]]:
    """A list of labels for each structure: those of `y`, or without `y` the structures' own."""
    if y is None:
        for structure in structures:
            if structure.labels is None:
                raise InputError(
                    f"{structure.source}: has no labels. Give y, with a list of labels for each structure."
                )
        y = [structure.labels for structure in structures]
    label_lists = list(y)
    check_aligned(structures, label_lists)
    return [
        [label.item() if isinstance(label, np.generic) else label for label in labels]
        for labels in label_lists
    ]


def check_aligned(structures: Sequence[Any], label_lists: Sequence[Any]) -> None:
    """Raise InputError unless there is one list of labels per structure, and one label per token."""
    if len(structures) != len(label_lists):
        raise InputError(
            f"there are {len(structures):,} structures but {len(label_lists):,} lists of labels. "
            "Give one list per structure."
        )
    for number, (structure, labels) in enumerate(zip(structures, label_lists, strict=True)):
        name = getattr(structure, "source", "") or f"structure {number}"
        if isinstance(labels, str) or not hasattr(labels, "__len__"):
            raise InputError(f"{name}: its labels are {labels!r}. Give a list with a label for each token.")
        if len(labels) != len(structure):
            raise InputError(
                f"{name}: has {len(structure)} tokens, but {len(labels)} labels. Give one label per token."
            )


def uniform_prior(node_count: int, label_count: int) -> np.ndarray:
    """Equal probabilities, with a row for each node and a column for each label."""
    return np.full((node_count, label_count), 1 / label_count)


def given_prior(structures: Sequence[Structure], labels: Sequence[Any]) -> np.ndarray:
    """The structures' own priors, checked, with a row for each node and a column for each label."""
    rows = []
    for structure in structures:
        if structure.prior is None:
            raise RationalKernelsError(
                f"{structure.source}: has no prior, which prior='given' needs. Give Structure(…, prior=…)."
            )
        for position, row in enumerate(structure.prior):
            rows.append(_distribution(row, labels, structure.source, position))
    return np.array(rows).reshape(-1, len(labels))


def _distribution(row: Any, labels: Sequence[Any], source: str, position: int) -> np.ndarray:
    """One token's probabilities in the order of `labels`, from a list or a dictionary."""
    if isinstance(row, Mapping):
        unknown = [label for label, probability in row.items() if probability and label not in labels]
        if unknown:
            raise InputError(
                f"{source}: the prior names {first_few(unknown)}, but the training labels do not."
            )
        row = [row.get(label, 0.0) for label in labels]
    try:
        values = np.asarray(row, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (len(labels),) or not (values.min() >= 0 and abs(values.sum() - 1) < 1e-3):
        raise InputError(
            f"{source}: the prior of token {position} is not a distribution. Give {len(labels)} "
            f"probabilities that sum to 1, for {first_few(labels)}."
        )
    return values
