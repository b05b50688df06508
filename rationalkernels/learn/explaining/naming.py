"""`NamedFeatures`: the features of one or more parts of a kernel, named for people to read."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.graphs import offsets
from rationalkernels.automata.symbols import EPSILON
from rationalkernels.kernels.attribution import arc_contributions
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.feature_matrix import FeatureNames, Term

REST = "(no feature)"
"""The name of what a polynomial's offset adds."""


class NamedFeatures(Sequence[str]):
    """A selection of features, each spelled only when it is asked for.

    A feature of a field begins with the field's name. Any other begins with the number of its term, as in
    `[2] lost card`, unless that is the first. Letters are written together, with `␣` for the end of a word.

    Parameters
    ----------
    parts : sequence of (Kernel, FeatureNames)
        Kernels with their features.
    chosen : ndarray of int
        The selection, as positions in all those features in a row. The position after the last is `REST`.
    """

    def __init__(self, parts: Sequence[tuple[Kernel, FeatureNames]], chosen: np.ndarray) -> None:
        self._parts = parts
        self._chosen = chosen
        self._first = offsets([len(names) for _, names in parts])

    def __len__(self) -> int:
        return len(self._chosen)

    @cached_property
    def _part_terms(self) -> list[list[Term]]:
        return [kernel.feature_terms() for kernel, _ in self._parts]

    def __getitem__(self, index: Any) -> Any:
        if not isinstance(index, int | np.integer):
            return NamedFeatures(self._parts, self._chosen[index])
        part = int(np.searchsorted(self._first, self._chosen[index], "right")) - 1
        if part == len(self._parts):
            return REST
        names = self._parts[part][1]
        column = int(self._chosen[index] - self._first[part])
        place, _ = names.locate(column)
        term = self._part_terms[part][place]
        number = sum(map(len, self._part_terms[:part])) + place + 1
        prefix = term.prefix or (f"[{number}] " if number > 1 else "")
        symbols = names.symbols(column)
        text = "".join(symbols).replace(" ", "␣") if term.is_spelled else " ".join(symbols)
        return prefix + (text or EPSILON)

    @property
    def is_rewritten(self) -> np.ndarray:
        """For each feature, whether it is made of other symbols than the item's words."""
        result = np.zeros(len(self), bool)
        for part, (places, names) in enumerate(self._by_part()):
            by_term = [term.is_rewritten for term in self._part_terms[part]]
            result[places] = [by_term[names.locate(column)[0]] for column in range(len(names))]
        return result

    def _by_part(self) -> list[tuple[np.ndarray, FeatureNames]]:
        """For each part, where its features stand in the selection, and their names."""
        result = []
        for (_, names), first in zip(self._parts, self._first, strict=False):
            places = np.flatnonzero((self._chosen >= first) & (self._chosen < first + len(names)))
            result.append((places, names[self._chosen[places] - first]))
        return result

    def arc_contributions(self, item: Corpus, contributions: np.ndarray) -> np.ndarray:
        """Each arc's share of `contributions`, which has a number or `Shares` for each feature."""
        result = np.zeros(len(item.graphs.label), contributions.dtype)
        for (kernel, _), (places, names) in zip(self._parts, self._by_part(), strict=True):
            result += arc_contributions(kernel, item, names, contributions[places])
        return result
