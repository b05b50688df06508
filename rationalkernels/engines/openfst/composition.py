"""Kernel values by their definition: `pynini.compose`, then `pynini.shortestdistance`.

`OpenFstGram` is the entry point, and costs one composition per pair. A counter T is composed as in the paper's
equation 10, X∘(T∘T⁻¹)∘Y, or as in equation 11, (X∘T)∘(T⁻¹∘Y). Every delta is 0, since OpenFst's defaults drop small
terms. Where a composition has cycles, OpenFst's iteration might never end, so the sum is found by solving a linear
system instead (`automata.distance`).

Nothing can interrupt a call of OpenFst, or bound its memory. So if a pair may take long, child processes do the work.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pynini

from rationalkernels.automata.building import Arcs, build
from rationalkernels.automata.corpus import Corpus, place
from rationalkernels.automata.distance import totals
from rationalkernels.automata.fst import FstArrays, from_arrays, to_arrays
from rationalkernels.automata.graphs import Graphs, arc_counts, offsets, view
from rationalkernels.automata.lattice import acceptor
from rationalkernels.engines.gram import EngineOptions, Gram, Layout, grain_for
from rationalkernels.grammar.machine import OTHER, Machine
from rationalkernels.grammar.simplify import select
from rationalkernels.support.errors import DivergenceError
from rationalkernels.support.memory import free_memory
from rationalkernels.support.threads import raise_if_stopped, thread_count

_SECONDS_PER_CELL = 1e-6  # for two arcs and a state
_MAX_SECONDS = 0.3


class Composer:
    """Makes FSTs of a grammar and of items, over shared labels: the corpus's symbols, then the grammar's others."""

    def __init__(self, machine: Machine, items: Corpus) -> None:
        self.machine = machine
        self.items = items
        labels = dict(items.symbols.labels)
        self._named = np.array([labels.setdefault(name, len(labels) + 1) for name in machine.names], int)
        self._is_unnamed = machine.labels_of(items.symbols) == OTHER
        self.names = ["", *labels]

    def item(self, item: int) -> pynini.Fst:
        """Return the item with this index as an acceptor."""
        return from_arrays(acceptor(view(self.items.graphs, item, item + 1)))

    def _unnamed(self, item: int) -> np.ndarray:
        """The item's labels that the grammar does not name."""
        labels = np.unique(view(self.items.graphs, item, item + 1).label)
        return labels[self._is_unnamed[labels]]

    def _holds(self, item: int) -> np.ndarray:
        """For each label, whether it is ε or the item has it."""
        holds = np.arange(len(self.names)) == 0
        holds[view(self.items.graphs, item, item + 1).label] = True
        return holds

    def transduced(self, x: int, y: int) -> pynini.Fst:
        """Return X∘T for item `x`, ready to be composed with item `y`.

        The grammar's stand-ins for unnamed symbols are expanded over the symbols of these two items alone, so that no
        FST ever has an arc for each pair of words in the vocabulary. A counter keeps all its outputs.
        """
        arcs = self.machine.spelt_out(self._named, self._unnamed(x), self._unnamed(y))
        is_needed = self._holds(x)[arcs.ilabel]
        if not self.machine.is_counter:
            is_needed &= self._holds(y)[arcs.olabel]
        arcs = select(arcs, is_needed)
        return pynini.compose(self.item(x), from_arrays(arcs).arcsort("ilabel"))


def graph_of(arcs: FstArrays) -> Graphs:
    """Return the output projection of an FST, as `Graphs` with one item."""
    first_state = offsets([len(arcs.final)])
    first_arc = offsets([len(arcs.cost)])
    start = np.array([arcs.start])
    return build(
        Arcs(first_state, first_arc, start, arcs.source, arcs.target, arcs.olabel, arcs.cost, arcs.final)
    )


def _is_acyclic(fst: pynini.Fst) -> bool:
    return bool(fst.properties(pynini.ACYCLIC, True) == pynini.ACYCLIC)


def shortest_distance(fst: pynini.Fst, tropical: bool) -> float:
    """Return the ⊕-sum of all paths of a trimmed log64 FST, as a cost, or −inf if the sum diverges."""
    if fst.start() < 0:
        return np.inf
    if not _is_acyclic(fst):
        return float(totals(graph_of(to_arrays(fst)), tropical)[0])
    if tropical:
        # Tropical arcs are float32. They choose the path, and its cost is then added up in full.
        arcs = to_arrays(fst)
        numbered = arcs._replace(ilabel=np.arange(1, len(arcs.cost) + 1))
        taken = to_arrays(pynini.shortestpath(from_arrays(numbered, "standard"), delta=0)).ilabel - 1
        last = np.setdiff1d([arcs.start, *arcs.target[taken]], arcs.source[taken])[0]
        return float(arcs.cost[taken].sum() + arcs.final[last])
    # pynini returns a distance with nine digits. Subtracting it and asking again gives the next nine.
    total = 0.0
    for _ in range(2):
        part = float(pynini.shortestdistance(fst, delta=0, reverse=True)[fst.start()])
        total += part
        fst = fst + pynini.accep("", weight=-part, arc_type="log64")
    return total


class _Distances:
    """Maps pairs of items to their shortest distances. `factoring` is the equation for a counter, 10 or 11."""

    def __init__(self, machine: Machine, items: Corpus, factoring: int) -> None:
        self._by_outputs = machine.is_counter and factoring == 11
        self._composer = Composer(machine if self._by_outputs else machine.transducer, items)
        self._tropical = machine.semiring.tropical

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_outputs"}

    @cached_property
    def _outputs(self) -> dict[int, pynini.Fst]:
        return {}

    def _output(self, item: int) -> pynini.Fst:
        """X∘T as an acceptor, which serves for T⁻¹∘X too."""
        if item not in self._outputs:
            fst = self._composer.transduced(item, item).project("output")
            if not self._tropical and _is_acyclic(fst):
                fst.rmepsilon(delta=0)
            self._outputs[item] = fst.arcsort("ilabel")
        return self._outputs[item]

    def _distance(self, x: int, y: int) -> float:
        if self._by_outputs:
            both = pynini.compose(self._output(x), self._output(y))
        else:
            both = pynini.compose(self._composer.transduced(x, y).arcsort("olabel"), self._composer.item(y))
        distance = shortest_distance(both, self._tropical)
        if distance == -np.inf:
            cause = "a cycle has a negative cost" if self._tropical else "its cycles weigh 1 or more"
            items = self._composer.items
            raise DivergenceError(
                f"the sum for {place(items, x)} with item {items.keys[y]!r} diverges, because {cause}. "
                "Give the cycles of the items or of the grammar smaller weights."
            )
        return distance

    def __call__(self, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
        distances = np.empty(len(xs))
        for k, (x, y) in enumerate(zip(xs.tolist(), ys.tolist(), strict=True)):
            raise_if_stopped()
            distances[k] = self._distance(x, y)
        return distances


class OpenFstGram(Gram):
    """A Gram matrix of shortest distances, which are costs."""

    def __init__(self, machine: Machine, items: Corpus, layout: Layout, options: EngineOptions) -> None:
        self.layout = layout
        self.grain = grain_for(layout, 1e-3)
        self._distances: Callable[..., np.ndarray] = _Distances(machine, items, options.factoring)
        largest = float(arc_counts(items.graphs).max(initial=0))
        if _SECONDS_PER_CELL * largest**2 * machine.states > _MAX_SECONDS:
            from rationalkernels.support.children import InChild

            threads = min(thread_count(options.jobs), max(layout.shape[0], 1))
            self._distances = InChild(self._distances, (options.memory or free_memory()) // threads)

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        xs, ys = np.mgrid[self.layout.row_items(rows), columns]
        wanted = (ys <= xs) | (not self.layout.triangle)
        values = np.zeros(xs.shape)
        values[wanted] = self._distances(xs[wanted], ys[wanted])
        return values

    def diagonal(self) -> np.ndarray:
        items = np.arange(self.layout.items)
        return self._distances(items, items)
