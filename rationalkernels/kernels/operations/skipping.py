"""`Skipping`: a kernel that leaves out what holds an unknown symbol, such as the N of DNA.

A transducer that matches anywhere sees each item as the union of its *pieces*, the runs between unknown symbols. The
transducer stays as it is, and strings become lists of strings, so the fast loops for windows still apply. Any other
transducer needs the whole item, and is changed so that an unknown symbol matches nothing.
"""

import copy
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from rationalkernels.automata.composition import composed
from rationalkernels.automata.corpus import Corpus, compacted
from rationalkernels.automata.epsilon import without_epsilons
from rationalkernels.automata.fst import FstArrays
from rationalkernels.automata.graphs import join, owners, take
from rationalkernels.automata.symbols import normalized
from rationalkernels.engines.counts import Counts
from rationalkernels.engines.gradients.tape import CountsTape, Pairs, Tape
from rationalkernels.engines.gram import Gram, Problem
from rationalkernels.engines.importance.text import StringForm
from rationalkernels.grammar.cheapest import RuleArc, arrays_of
from rationalkernels.grammar.machine import ANOTHER, FIRST_NAMED, OTHER, Machine
from rationalkernels.grammar.simplify import select, with_arcs
from rationalkernels.kernels import rows
from rationalkernels.kernels.attribution import credits_of, passed_back, rewritten_with_origins
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.feature_matrix import Contributions, SparseRows
from rationalkernels.kernels.gradients import counts_tape_of, tape_of
from rationalkernels.kernels.operation import Operation, checked_kernel
from rationalkernels.support.errors import GrammarError

_BETWEEN, _PASSING, _KEEPING, _AFTER = range(4)
"""The states of `_cutter`: between pieces, in an earlier piece, in the one that is kept, and after that."""


class Skipping(Operation):
    """Make the kernel that skips each window which holds an unknown symbol, such as the N of DNA.

    It reaches every grammar in the kernel, inside any normalizing or damping. A grammar that is tied to positions
    or aligns whole items, as `weighted_degree`, `alignment` and `edit_distance` are, sees the symbol in its place,
    where it matches nothing, not even itself. Items with no such symbol keep their values.

    Parameters
    ----------
    unknown : str or list of str, default="N"
        One character, or a list of symbols.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> rk.ngram(n=2).skipping("N")(["A C N N G"], ["A C N N G", "C G"]).round(2).tolist()
    [[1.0, 0.0]]
    """

    name = "skipping"
    preserves_definiteness = True

    def __init__(self, kernel: Kernel, unknown: str | list[str] = "N") -> None:
        self.kernel = checked_kernel(kernel)
        self.unknown = _checked(unknown)

    @classmethod
    def apply(cls, kernel: Kernel, unknown: str | list[str] = "N") -> Kernel:
        if isinstance(kernel, Skipping):
            both = list(dict.fromkeys([*kernel.unknown, *_checked(unknown)]))
            return kernel if len(both) == len(kernel.unknown) else cls(kernel.kernel, both)
        if kernel.compiled is None and kernel.operands:
            inner = {name: cls.apply(operand, unknown) for name, operand in kernel.operands.items()}
            return copy.copy(kernel).set_params(**inner)
        return kernel if kernel.compares_vectors else cls(kernel, unknown)

    @property
    def is_distance(self) -> bool:
        return self.kernel.is_distance

    @property
    def has_features(self) -> bool:
        return self.kernel.has_features

    @property
    def homogeneity(self) -> float | None:
        return self.kernel.homogeneity

    @cached_property
    def _on_whole_items(self) -> Kernel | None:
        """The operand with unknown symbols that match nothing, or None if it is to see the pieces."""
        machine = self.kernel.compiled
        if machine is None or _matches_anywhere(machine):
            return None
        changed = copy.copy(self.kernel)
        changed.compiled = _never_matching(machine, list(self.unknown))
        return changed

    def _labels(self, items: Corpus) -> list[int]:
        return [items.symbols.labels[name] for name in self.unknown if name in items.symbols]

    def _handed_on(self, problem: Problem) -> tuple[Kernel, Problem]:
        """The kernel that does the work, and its problem."""
        if not (labels := self._labels(problem.items)):
            return self.kernel, problem
        if self._on_whole_items:
            return self._on_whole_items, problem
        tropical = self.kernel.compiled is not None and self.kernel.compiled.semiring.tropical
        return self.kernel, problem._replace(items=_in_pieces(problem.items, labels, tropical))

    def gram(self, problem: Problem) -> Gram:
        kernel, problem = self._handed_on(problem)
        return kernel.gram(problem)

    def counts(self, problem: Problem) -> Counts:
        kernel, problem = self._handed_on(problem)
        return kernel.counts(problem)

    def row_counter(self, terms: Iterator[rows.KnownTerm]) -> rows.RowCounter:
        inner = rows.row_counter(self.kernel, terms)

        def counted(items: Corpus) -> SparseRows:
            if self._labels(items):
                raise rows.Unusual
            return inner(items)

        return counted

    def _on_own_arcs(self, problem: Problem) -> Problem:
        """The operand's problem, unless another transducer must take its place."""
        kernel, problem = self._handed_on(problem)
        if kernel is not self.kernel:
            raise GrammarError(
                f"{self!r} has no gradient on items with an unknown symbol, because it runs a changed transducer on "
                "them. Leave those items out."
            )
        return problem

    def tape(self, problem: Problem, pairs: Pairs) -> Tape:
        return tape_of(self.kernel, self._on_own_arcs(problem), pairs)

    def counts_tape(self, problem: Problem) -> CountsTape:
        return counts_tape_of(self.kernel, self._on_own_arcs(problem))

    def string_forms(self) -> list[StringForm | None]:
        if self._on_whole_items:
            return self._on_whole_items.string_forms()
        return [form and form._replace(unknown=tuple(self.unknown)) for form in self.kernel.string_forms()]

    def credit_arcs(self, item: Corpus, by_term: list[Contributions]) -> np.ndarray:
        if self._on_whole_items:
            return credits_of(self._on_whole_items, item, by_term)
        pieces, origin = rewritten_with_origins(item, _cutter(item, self._labels(item)), item.symbols)
        return passed_back(credits_of(self.kernel, pieces, by_term), origin, item)


def _checked(unknown: str | list[str]) -> str | list[str]:
    if isinstance(unknown, str) and len(unknown) == 1:
        return normalized(unknown)
    if isinstance(unknown, list | tuple) and unknown and all(isinstance(x, str) and x for x in unknown):
        return list(dict.fromkeys(map(normalized, unknown)))
    raise GrammarError(
        f'unknown must be one character or a list of symbols, as in ["N", "X"], not {unknown!r}.'
    )


def _cutter(items: Corpus, unknown: list[int]) -> FstArrays:
    """The transducer that keeps any one piece of a string, and deletes the rest."""
    arcs = []
    for label in range(1, len(items.symbols)):
        steps = [(_AFTER, 0, _AFTER)]
        if label in unknown:
            steps += [(_BETWEEN, 0, _BETWEEN), (_PASSING, 0, _BETWEEN), (_KEEPING, 0, _AFTER)]
        else:
            steps += [(_BETWEEN, 0, _PASSING), (_PASSING, 0, _PASSING)]
            steps += [(_BETWEEN, label, _KEEPING), (_KEEPING, label, _KEEPING)]
        arcs += [RuleArc(source, label, writes, 0.0, target) for source, writes, target in steps]
    return arrays_of(arcs, [np.inf, np.inf, 0, 0])


def _in_pieces(items: Corpus, unknown: list[int], tropical: bool) -> Corpus:
    """Each item as the union of its pieces. Only those that hold an unknown symbol are composed."""
    graphs = items.graphs
    holders = np.unique(owners(graphs.first_arc[graphs.first_state])[np.isin(graphs.label, unknown)])
    pieces = composed(take(graphs, holders), _cutter(items, unknown))
    # An item of unknown symbols alone has no piece, and no path.
    if not pieces.cyclic.any():
        pieces = without_epsilons(pieces, tropical)
    order = np.arange(len(items))
    order[holders] = len(items) + np.arange(len(holders))
    return compacted(replace(items, graphs=take(join([graphs, pieces]), order)))


def _matches_anywhere(machine: Machine) -> bool:
    """Whether each match may also come after skipped symbols, and before some, and none is empty."""
    arcs = machine.arcs
    is_silent = (arcs.olabel == 0) | ((arcs.ilabel == 0) & (not machine.is_counter))
    loops = arcs.source[is_silent & (arcs.source == arcs.target) & (np.abs(arcs.cost) < 1e-12)]

    def is_free(ends: np.ndarray, near: np.ndarray, far: np.ndarray) -> bool:
        """Whether the states one skip away from these ends have a loop, and all the other arcs of the ends."""
        inner = far[is_silent & np.isin(near, ends)]
        moves = np.column_stack([arcs.ilabel, arcs.olabel, far])
        own, later = (
            set(map(tuple, moves[~is_silent & np.isin(near, each)].tolist())) for each in (ends, inner)
        )
        return bool(np.isin(inner, loops).any()) and own <= later

    finals = np.flatnonzero(arcs.final < np.inf)
    is_free_before = is_free(np.array([0]), arcs.source, arcs.target)
    return 0 not in finals and is_free_before and is_free(finals, arcs.target, arcs.source)


def _never_matching(machine: Machine, unknown: list[str]) -> Machine:
    """The machine in which these symbols are never copied. Two of them weigh what two different symbols do."""
    new = [name for name in unknown if name not in machine.labels]
    names = (*machine.names, *new)
    labels = np.arange(FIRST_NAMED, FIRST_NAMED + len(names))
    unnamed = np.append([OTHER, ANOTHER], labels[len(machine.names) :])
    arcs = machine.spelt_out(labels[: len(machine.names)], unnamed, unnamed)
    barred = [FIRST_NAMED + names.index(name) for name in unknown]
    parts = [select(arcs, (arcs.ilabel != arcs.olabel) | ~np.isin(arcs.ilabel, barred))]
    changes = select(arcs, (arcs.ilabel == OTHER) & (arcs.olabel == ANOTHER))
    for label in barred:
        both = np.full(len(changes.cost), label)
        parts.append(changes._replace(ilabel=both, olabel=both))
    more = {"alphabet": machine.alphabet, "expected": machine.expected}
    return Machine.compiled(with_arcs(arcs, parts), names, machine.is_counter, machine.semiring, **more)
