"""The interface of reverse mode: `Pairs` asks for values, and a `Tape` or a `CountsTape` answers.

Whatever is differentiated, L, is a function of those values. A tape's `backward` takes the derivatives of L by them,
and adds its derivatives by the machines' costs to `Slopes`.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rationalkernels.automata.corpus import Corpus, place
from rationalkernels.automata.graphs import arc_counts
from rationalkernels.engines.counts import Counts
from rationalkernels.engines.gram import Layout
from rationalkernels.grammar.machine import Machine
from rationalkernels.support.errors import InputError

if TYPE_CHECKING:
    from scipy import sparse


class Pairs(NamedTuple):
    """The items of some values, as two lists, or as a column and a row for the whole matrix of a problem."""

    xs: np.ndarray
    ys: np.ndarray

    @staticmethod
    def of(layout: Layout) -> "Pairs":
        """The whole matrix."""
        return Pairs(*np.ogrid[layout.first_row : layout.items, : layout.columns])

    @staticmethod
    def diagonal(layout: Layout) -> "Pairs":
        """Each item with itself."""
        return Pairs(np.arange(layout.items), np.arange(layout.items))

    @property
    def is_matrix(self) -> bool:
        return self.xs.ndim == 2

    def by_item(self, values: np.ndarray, items: int) -> np.ndarray:
        """Add each pair's value to both of its items."""
        first, second = (values.sum(axis=1), values.sum(axis=0)) if self.is_matrix else (values, values)
        return np.bincount(self.xs.ravel(), first, items) + np.bincount(self.ys.ravel(), second, items)


class Slopes:
    """For each machine, the derivatives by its `costs_of`, and the items that it has read.

    Of two arcs on stand-ins that mirror each other, only the sum of the derivatives has a meaning.
    """

    def __init__(self) -> None:
        self.by_cost: dict[Machine, np.ndarray] = {}
        self.items: dict[Machine, list[Corpus]] = {}

    def add(self, machine: Machine, items: Corpus, derivatives: np.ndarray) -> None:
        self.by_cost[machine] = self.by_cost.get(machine, 0) + derivatives
        self.items.setdefault(machine, []).append(items)


class Tape(NamedTuple):
    """The values of some `Pairs`, which nobody may overwrite. `backward` takes an array of the same shape."""

    values: np.ndarray
    backward: Callable[[np.ndarray, Slopes], None]


class CountsTape(NamedTuple):
    """Counts, which the caller may overwrite.

    `backward` takes the derivatives by their *logarithms*, which no scaling changes, in the shape of `matrix_of`.
    """

    counts: Counts
    backward: "Callable[[sparse.csr_array, Slopes], None]"


def costs_of(machine: Machine) -> np.ndarray:
    """Return the cost of each arc, and then the final cost of each state."""
    return np.concatenate([machine.arcs.cost, machine.arcs.final])


def folded(weights: np.ndarray, items: Corpus) -> np.ndarray:
    """Return the weights of a symmetric matrix with each pair's two added up, in the row of its larger item."""
    rank = np.argsort(np.argsort(arc_counts(items.graphs), kind="stable"))
    return np.where(rank[:, None] > rank, weights + weights.T, np.diag(weights.diagonal()))


def require_acyclic(items: Corpus) -> None:
    """Raise InputError for an item with a cycle."""
    for item in np.flatnonzero(items.graphs.cyclic):
        raise InputError(
            f"{place(items, item)} is cyclic, and gradients need acyclic items. Leave it out, or use --best-path."
        )
