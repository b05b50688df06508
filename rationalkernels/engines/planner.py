"""Chooses an engine for a compiled grammar and a corpus, and runs it.

`gram_of` returns a Gram matrix and `counts_of` the features. Unless an engine is named, the planner counts the
features of a small sample, and compares their estimated time with that of the pairwise engine. It falls back on
openfst where neither applies.

Each item's total weight is first divided out, and multiplied back at the end, so the engines meet only numbers
near 1 even where path costs are in the thousands.
"""

import logging
import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rationalkernels.automata.corpus import Corpus, find_label, place
from rationalkernels.automata.epsilon import without_epsilons
from rationalkernels.automata.graphs import Graphs, arc_counts, are_chains, take
from rationalkernels.automata.weights import unit_weight, unweighted
from rationalkernels.engines.budget import Budget, TooManyFeatures
from rationalkernels.engines.counts import SMALLEST, Counts
from rationalkernels.engines.features import counting as features
from rationalkernels.engines.features import rules
from rationalkernels.engines.features.product import DENSE_SHARE, Product
from rationalkernels.engines.gram import Gram, Problem
from rationalkernels.engines.inner_products import inner_products
from rationalkernels.engines.rescaling import RescaledGram
from rationalkernels.grammar.machine import Machine
from rationalkernels.support.errors import (
    DivergenceError,
    InputError,
    LimitError,
    RationalKernelsError,
    first_few,
    size_text,
    warn,
)

if TYPE_CHECKING:
    from rationalkernels.engines.pairwise.pairs import GridGram

log = logging.getLogger("rationalkernels")

_SAMPLE_ITEMS = 24
_FEW_STEPS = 1_000_000
"""A sample that is counted within this many steps plainly has few features."""
_MAX_SAMPLE_STEPS = 30_000_000
_LONG_SAMPLE = 200_000
"""A sample with more arcs than this is not worth counting apart from the rest."""
_MODEST = 20.0
"""A total cost within this of 0 takes no count out of the range of a float."""
_HEAVY = -150.0
"""An item with a total cost below this could bring a term that underflowed back to where it matters."""

# The cost model.
_COUNTS_PER_COMPOSITION = 500  # features that openfst lists in the time of one composition
_STEPS_PER_OPENFST_CELL = 3  # steps of the features engine, in the time of one pair of arcs in one state
_SECONDS_PER_STEP = 3e-8  # of the features engine's walk
_SECONDS_PER_TERM = 2e-9  # of the product of features
_SECONDS_PER_CELL = 2e-10  # the least that the pairwise engine spends on an arc and a state
_FEW_SYMBOLS = 8


class _Choice(NamedTuple):
    """An engine's Gram matrix of the items with unit weight, and whether it holds costs rather than weights."""

    gram: Gram
    as_cost: bool


def gram_of(machine: Machine, problem: Problem) -> Gram:
    """Prepare the Gram matrix of a compiled grammar on the problem's items.

    It refuses an engine that cannot run the grammar, and an item with a symbol outside the grammar's alphabet.
    """
    plan = _Plan(machine, problem)
    gram, as_cost = plan.choose()
    return RescaledGram(gram, as_cost, plan.totals, plan.machine, problem._replace(items=plan.items), gram_of)


def counts_of(machine: Machine, problem: Problem) -> Counts:
    """Count the features that a compiled counter finds in the problem's items.

    It refuses what `gram_of` does, and a grammar with no features. Raises `TooManyFeatures` if they exceed memory.
    """
    plan = _Plan(machine, problem)
    engine = problem.options.engine
    if reason := rules.obstacle(plan.machine):
        raise RationalKernelsError(f"it has no features, because {reason}. Use the kernel's values instead.")
    if engine == "pairwise":
        raise RationalKernelsError("the pairwise engine gives no features. Use --engine auto.")
    if engine == "features" and plan.slow_features:
        raise _refusal("features", plan.slow_features)
    counts = plan.counts(by_openfst=engine == "openfst" or bool(plan.slow_features))
    largest = np.abs(plan.totals).max(initial=0)
    if counts.logs or (largest > _MODEST and not counts.lie_within(SMALLEST * math.exp(min(largest, 700)))):
        return counts.scaled_by_logs(-plan.totals)
    return counts.scaled(np.exp(-plan.totals)) if largest else counts


def _refusal(engine: str, reason: str) -> RationalKernelsError:
    return RationalKernelsError(f"the {engine} engine cannot run it, because {reason}. Use --engine auto.")


def check_alphabet(machine: Machine, items: Corpus) -> None:
    """Raise `InputError`, with the likeliest cure, if an item has a symbol outside the grammar's alphabet."""
    known = set(machine.alphabet or ())
    unknown = [label for name, label in items.symbols.labels.items() if name not in known]
    if not unknown:
        return
    where, name = find_label(items, unknown)
    is_spelled = set(name) <= known or (set(name.upper()) & known and all(len(each) == 1 for each in known))
    if items.symbols.numbered:
        cure = "Give the table of the integers with --symbols."
    elif len(name) > 1 and is_spelled:
        cure = 'To read characters, use --tokens chars (in Python, rk.corpus(items, tokens="chars")).'
    else:
        cure = "Add it to the alphabet, or take it out of the item."
    if machine.numbers is not None and len(name) > 1 and not items.symbols.numbered:
        table = 'Its FST has no symbol table: if it reads words, give one as grammar(PATH, symbols="TABLE").'
        cure = f"{table} {cure}" if is_spelled else table
    raise InputError(
        f"{where} holds the symbol {name!r}, which is not in the grammar's alphabet "
        f"({first_few(machine.alphabet or (), 8)}). {cure}"
    )


class _Plan:
    """A grammar and its items scaled to unit weight, with what is known about the engines that can run them.

    `heavy`, `cycles` and `slow_features` are each None, or a reason that completes "because ...".
    """

    def __init__(self, machine: Machine, problem: Problem) -> None:
        items, self.layout, self.options = problem
        self.machine = machine.facing(items.symbols)
        if self.machine.alphabet is not None:
            check_alphabet(self.machine, items)
        self.semiring = self.machine.semiring
        graphs = unweighted(items.graphs) if self.semiring.name == "boolean" else items.graphs
        graphs, self.totals = unit_weight(graphs, self.semiring.tropical, self.options.jobs)
        self.items = replace(items, graphs=graphs)
        self.budget = self._budget()
        self.heavy = None
        heavy = np.flatnonzero(self.totals < _HEAVY)
        if len(heavy):
            self.heavy = f"{place(items, heavy[0])} has a cost of {self.totals[heavy[0]]:,.0f}"
        cyclic = np.flatnonzero(graphs.cyclic)
        self.cycles = f"{place(items, cyclic[0])} is cyclic" if len(cyclic) else None
        self.slow_features = self.cycles
        if not self.cycles and rules.too_large(self.machine):
            self.slow_features = "the counter's table is too large"

    def _budget(self, steps: float = np.inf) -> Budget:
        """A budget whose advice names only what could help with these items."""
        cures = ["Count shorter features"]
        if len(self.items) > 1:
            cures.append("use fewer items")
        if not are_chains(self.items.graphs):
            cures.append("use --prune")
        return Budget(self.options.memory, steps, ", or ".join(cures) + ".")

    def counts(self, by_openfst: bool, steps: float = np.inf) -> Counts:
        """Count the features of the scaled items. `steps` limits the work of the openfst engine."""
        graphs = self.items.graphs
        wide_range = self.options.wide_range or bool(self.heavy)
        if not by_openfst:
            return features.count(
                self.machine, graphs, self.items.symbols, self.budget, self.options.jobs, wide_range
            )
        from rationalkernels.engines.openfst import counting as openfst_features

        if not rules.too_large(self.machine) and not graphs.cyclic.all():
            # OpenFst lists features so slowly that it would take minutes to reach the limit.
            acyclic = take(graphs, np.flatnonzero(~graphs.cyclic))
            features.check_size(self.machine, acyclic, self.items.symbols, self._budget())
        return openfst_features.count(self.machine, self.items, self._budget(steps), wide_range)

    def choose(self) -> _Choice:
        """Prepare the engine that the options name, or else the cheapest."""
        asked = self.options.engine
        if asked == "openfst":
            return self._use_openfst("as asked")
        if asked == "features":
            if reason := rules.obstacle(self.machine) or self.slow_features:
                raise _refusal(asked, reason)
            if self.heavy:
                warn(f"{self.heavy}, so the features engine may lose its rarest paths. Use --engine auto.")
            try:
                return self._use_features("as asked")
            except TooManyFeatures as error:
                raise TooManyFeatures(f"{error} Or use --engine auto, which can do without them.") from None
        if asked == "pairwise":
            if isinstance(self._pairwise, str):
                raise _refusal(asked, self._pairwise)
            return self._use_pairwise("as asked")
        return self._cheapest()

    def _cheapest(self) -> _Choice:
        """Try features first, then the pairwise engine, and then openfst."""
        no_features = rules.obstacle(self.machine) or self.heavy
        why = no_features or self.slow_features
        try:
            if not why and len(self._sample.label) > _LONG_SAMPLE:
                return self._race()
            if not why:
                is_cheaper, why = self._compare()
                if is_cheaper:
                    return self._use_features(f"because {why}")
            elif not no_features:
                # A language model can have far more features than it is worth listing for a few pairs.
                steps = _COUNTS_PER_COMPOSITION * (self.layout.pairs + self.layout.items)
                counts = self.counts(by_openfst=True, steps=steps)
                log.debug("engine: openfst, for each item's features, because %s", why)
                return self._use_counts(counts)
        except TooManyFeatures:
            if self.budget.is_out_of_steps:
                why = "the items have too many features"
            elif not self.cycles:
                why = self._short_of_memory()
        except DivergenceError:
            pass  # The sum of an item's counts diverges, but their inner product with another's may converge.
        if isinstance(self._pairwise, str):
            return self._use_openfst(f"because {self._pairwise}")
        return self._use_pairwise(f"because {why}")

    def _race(self) -> _Choice:
        """Count the features of long items at once, and give up when that has taken as long as their pairs would.

        The first try is held to a lower bound on the pairs' time, since even preparing them takes much memory.
        """
        why = "because the items are long, and pairs cost the square of their length"
        self.budget = self._budget(self._least_seconds_by_cells / _SECONDS_PER_STEP)
        try:
            return self._use_features(why)
        except TooManyFeatures:
            if not self.budget.is_out_of_steps:
                raise
        seconds = np.inf if isinstance(self._pairwise, str) else self._pairs * self._pairwise.seconds
        self.budget = self._budget(seconds / _SECONDS_PER_STEP)
        return self._use_features(why)

    @property
    def _pairs(self) -> int:
        """The pairs of the matrix, and of the diagonal that normalizing may ask for."""
        return self.layout.pairs + (0 if self.layout.square else max(self.layout.items, 1))

    def _use_openfst(self, why: str) -> _Choice:
        from rationalkernels.engines.openfst.composition import OpenFstGram

        equation = self.options.factoring if self.machine.is_counter else 5
        log.debug("engine: openfst, by equation %d, %s", equation, why)
        gram = OpenFstGram(self.machine, self.items, self.layout, self.options)
        return _Choice(gram, as_cost=True)

    def _use_features(self, why: str) -> _Choice:
        counts = self.counts(by_openfst=False)
        log.debug("engine: features, %s", why)
        return self._use_counts(counts)

    def _use_counts(self, counts: Counts) -> _Choice:
        if self.heavy:  # Counts that are tiny beside an item's total may not be so in the end.
            return _Choice(Product(counts, self.layout, self.options.jobs), as_cost=False)
        return _Choice(inner_products(counts, Problem(self.items, self.layout, self.options)), as_cost=False)

    def _use_pairwise(self, why: str) -> _Choice:
        assert not isinstance(self._pairwise, str)
        log.debug("engine: pairwise, %s, %s", self._pairwise.method, why)
        return _Choice(self._pairwise, self._pairwise.task.as_cost)

    @cached_property
    def _pairwise(self) -> "GridGram | str":
        """The pairwise engine, or the reason why it cannot run this problem."""
        from rationalkernels.engines.pairwise import moves
        from rationalkernels.engines.pairwise import pairs as pairwise

        if self.cycles:
            return self.cycles
        try:
            table = moves.moves_of(self.machine.transducer, self.machine.labels_of(self.items.symbols))
        except LimitError:
            return "the transducer is too large for a table of moves"
        tropical = self.semiring.tropical
        try:
            graphs = without_epsilons(self.items.graphs, tropical)
        except LimitError:
            return "the items have too many ε-arcs to remove"
        as_cost = not self.semiring.is_linear or bool(self.heavy)
        task = pairwise.Task(
            graphs, table, tropical, as_cost, self.layout, self.options.jobs, self.options.memory
        )
        return pairwise.best_for(task)

    @cached_property
    def _sample(self) -> Graphs:
        """A few items, evenly spread from the smallest to the largest."""
        items = max(self.layout.items, 1)
        by_size = np.argsort(arc_counts(self.items.graphs), kind="stable")
        size = min(len(by_size), _SAMPLE_ITEMS, 4 + items // 16)
        ranks = ((np.arange(size) + 0.5) * items / max(size, 1)).astype(int)
        return self.items.graphs if size == items else take(self.items.graphs, by_size[ranks])

    def _try_counting(self, sample: Graphs, steps: float) -> tuple[Counts, Budget] | None:
        """The sample's features and what they cost, or None if they take more than `steps` or too much memory."""
        budget = Budget(self.options.memory, min(steps, _MAX_SAMPLE_STEPS))
        with suppress(TooManyFeatures):
            return features.count(self.machine, sample, self.items.symbols, budget, jobs=1), budget
        return None

    @property
    def _least_seconds_by_cells(self) -> float:
        """A lower bound on the time of the pairwise engine's quadratic loops, which needs no T∘T⁻¹."""
        graphs = self.items.graphs
        cells = len(graphs.label) * len(graphs.final) / max(self.layout.items, 1) ** 2
        speedup = 5 if len(self.items.symbols) < 256 else 1  # Bytes fill more SIMD lanes.
        return self._pairs * (2e-8 + _SECONDS_PER_CELL / speedup * cells)

    @property
    def _least_seconds_by_pairs(self) -> float:
        """The same for all its loops. Over few symbols, a pair may take just one look-up for each window."""
        if len(self.items.symbols) > _FEW_SYMBOLS:
            return self._least_seconds_by_cells
        arcs = len(self.items.graphs.label) / max(self.layout.items, 1)
        return self._pairs * (3e-9 + _SECONDS_PER_CELL / 3 * arcs)

    def _compare(self) -> tuple[bool, str]:
        """Whether features are cheaper than pairs, judged by counting the features of a sample, and why."""
        items = max(self.layout.items, 1)
        arcs = len(self.items.graphs.label)
        pairs = self._pairs
        sample = self._sample
        size = len(sample.cyclic)
        share = (len(sample.label) + 1) / (arcs + 1)

        # T∘T⁻¹ is built only if the features are not plainly few. The sample may then take as long as its
        # share of the pairs would.
        outcome = self._try_counting(sample, _FEW_STEPS)
        if not outcome:
            if isinstance(self._pairwise, str):
                # The features may then cost what OpenFst would, which visits each pair of arcs in each state.
                cells = pairs * (arcs / items) ** 2 * self.machine.states
                self.budget = self._budget(_MAX_SAMPLE_STEPS + _STEPS_PER_OPENFST_CELL * cells)
                return True, self._pairwise
            outcome = self._try_counting(sample, pairs * self._pairwise.seconds * share / _SECONDS_PER_STEP)
        if not outcome:
            return False, "a sample of the items has too many features"

        counts, budget = outcome
        items_per_feature = np.concatenate([np.diff(part.first) for part in counts.parts])
        pairs_sharing = items_per_feature * (items_per_feature - 1) / max(size * (size - 1), 1)
        terms = np.minimum(pairs_sharing, 4 * DENSE_SHARE).sum()
        seconds = budget.steps / share * _SECONDS_PER_STEP + pairs * terms * _SECONDS_PER_TERM
        found = f"an item has about {items_per_feature.sum() / share / items:,.0f} features"
        if seconds < max(self._least_seconds_by_pairs, 0.02) or isinstance(self._pairwise, str):
            return True, f"{found}, which cost about {seconds:.2g} s of one core"
        other = pairs * self._pairwise.seconds
        if seconds <= other and budget.memory / share > 2 * self.budget.memory_limit:
            return False, self._short_of_memory()
        costs = f"about {seconds:.2g} s of one core against {other:.2g} s by pairs"
        return seconds <= other, f"{found}, which cost {costs}"

    def _short_of_memory(self) -> str:
        """Return the reason, and log it at INFO, since pairs may take far longer than the user expects."""
        why = f"the features would take more than {size_text(self.budget.memory_limit)}"
        cure = "Shorter features" if self.budget.is_hopeless else "More memory"
        log.info("%s, so the values are computed pair by pair. %s or --prune would be faster.", why, cure)
        return why
