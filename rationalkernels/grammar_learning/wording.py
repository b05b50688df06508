"""`moved_weights`: what learning has changed in a machine, in words."""

import math
from typing import NamedTuple

import numpy as np

from rationalkernels.grammar.machine import ANOTHER, FIRST_NAMED, MARKER, OTHER
from rationalkernels.grammar_learning.weights import DELETE, END, INSERT, KEEP, FreeWeights, groups_of

_LEAST_CHANGE = 1e-3
_GERUNDS = {
    "keep": "keeping",
    "skip": "skipping",
    "delete": "deleting",
    "insert": "inserting",
    "write": "writing",
    "replace": "replacing",
}


class MovedWeight(NamedTuple):
    """An arc with its weight before and after learning: in the probability semiring a factor, and otherwise a cost."""

    arc: str
    before: float
    after: float


def moved_weights(weights: FreeWeights, parameters: np.ndarray) -> list[tuple[float, MovedWeight]]:
    """Each weight that has moved, with the size of its change: the relative change in how much the arc is favored.

    An arc that has only followed the one on any symbol beside it is not listed.
    """
    change = weights.design @ parameters
    move = groups_of(weights.moves)
    rows = np.flatnonzero(weights.is_free & ~weights.is_named)
    shared = np.full(move.max() + 1, np.inf)
    shared[move[rows]] = change[rows]
    is_listed = weights.is_named & (np.abs(change - shared[move]) > _LEAST_CHANGE)
    is_listed[rows[np.unique(move[rows], return_index=True)[1]]] = True
    costs = np.array([weights.places.cost, weights.costs(parameters)])
    before, after = (np.exp(-costs) if weights.start.semiring.name == "probability" else costs).tolist()
    words = _Wording(weights)
    uses = 2 if weights.start.is_counter else 1  # A counter's arc weighs in both items.
    listed = np.flatnonzero(is_listed & (np.abs(change) > _LEAST_CHANGE)).tolist()
    return [
        (abs(math.expm1(-uses * change[k])), MovedWeight(words.of(k), before[k], after[k])) for k in listed
    ]


class _Wording:
    def __init__(self, weights: FreeWeights) -> None:
        self._places = places = weights.places
        self._action = weights.action
        self._machine = weights.start
        self._names_states = len(np.unique(groups_of([places.source, places.target])[weights.is_free])) > 1
        entering = np.flatnonzero(places.target > 0)
        is_only = np.bincount(places.target[entering])[places.target[entering]] == 1
        self._only_way_in = {int(places.target[k]): k for k in entering[is_only]}

    def of(self, place: int) -> str:
        """What an arc does, and where if the machine leaves any doubt. States are numbered as in its drawing."""
        source = int(self._places.source[place])
        target = self._places.target[place]
        if self._action[place] == END:
            return f"end in state {source}"
        words = " ".join(self._deed(place))
        if source in self._only_way_in:
            verb, rest = self._deed(self._only_way_in[source])
            words += f" after {_GERUNDS[verb]} {rest}"
        if not self._names_states:
            return words
        return f"{words} (in state {source})" if source == target else f"{words} (state {source} to {target})"

    def _deed(self, place: int) -> tuple[str, str]:
        """A verb and its object."""
        reads = self._symbol(self._places.ilabel[place])
        writes = self._symbol(self._places.olabel[place])
        is_counter = self._machine.is_counter
        if self._action[place] == KEEP:
            return "keep", reads
        if self._action[place] == DELETE:
            return "skip" if is_counter else "delete", reads
        if self._action[place] == INSERT:
            return "write" if is_counter else "insert", writes
        return "replace", f"{reads} by {'another' if reads == writes else writes}"

    def _symbol(self, label: int) -> str:
        if label < FIRST_NAMED:
            return "any other symbol" if label in (OTHER, ANOTHER) else ""
        name = self._machine.names[label - FIRST_NAMED]
        return f"the marker {name.removeprefix(MARKER)!r}" if name.startswith(MARKER) else repr(name)
