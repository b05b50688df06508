"""The planner: `gram_of` and `counts_of` run a machine on the engine that is asked for, or on the cheapest.

Each item's total weight is first divided out, and multiplied back at the end, so the engines meet only numbers
near 1 even where path costs are in the thousands.
"""

import logging
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rationalkernels.automata.corpus import Corpus, holder, place
from rationalkernels.automata.epsilon import without_epsilons
from rationalkernels.automata.graphs import arc_counts, take
from rationalkernels.automata.weights import unit_weight, unweighted
from rationalkernels.engines.budget import Budget, TooManyFeatures
from rationalkernels.engines.counts import Counts
from rationalkernels.engines.features import counting as features
from rationalkernels.engines.features import rules
from rationalkernels.engines.features.product import DENSE_SHARE, Product
from rationalkernels.engines.gram import Gram, Problem
from rationalkernels.engines.values import Values, factors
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
    from rationalkernels.engines.pairwise.pairs import Grid

log = logging.getLogger("rationalkernels")

_SAMPLE = 24
_COUNTS_A_COMPOSITION, _STEPS_AN_OPENFST_CELL = 500, 3
_HEAVY = -150.0
"""An item with a total cost below this could bring a term that underflowed back to where it matters."""
_FEW_STEPS, _SAMPLE_STEPS = 1_000_000, 30_000_000
_SECONDS_A_STEP, _SECONDS_A_TERM, _SECONDS_A_CELL = 3e-8, 2e-9, 2e-10
"""Of the walk, of the product, and the least that the pairwise engine spends on an arc and a state."""


def gram_of(machine: Machine, problem: Problem) -> Gram:
    plan = _Plan(machine, problem)
    gram, as_cost = plan.engine()
    return Values(gram, as_cost, plan.totals, plan.machine.semiring, plan.items)


def counts_of(machine: Machine, problem: Problem) -> Counts:
    plan, engine = _Plan(machine, problem), problem.options.engine
    if reason := rules.obstacle(plan.machine):
        raise RationalKernelsError(f"it has no features, because {reason}. Use the kernel's values instead.")
    if engine == "pairwise":
        raise RationalKernelsError("the pairwise engine gives no features. Use --engine auto.")
    if engine == "features" and plan.slow_features:
        raise _refusal("features", plan.slow_features)
    counts = plan.counts(by_openfst=engine == "openfst" or bool(plan.slow_features))
    return counts.scaled(factors(plan.totals, plan.items)) if plan.totals.any() else counts


def _refusal(engine: str, reason: str) -> RationalKernelsError:
    return RationalKernelsError(f"the {engine} engine cannot run it, because {reason}. Use --engine auto.")


def _check_alphabet(machine: Machine, items: Corpus) -> None:
    known = set(machine.alphabet or ())
    if not (strangers := [label for name, label in items.symbols.labels.items() if name not in known]):
        return
    where, name = holder(items, strangers)
    is_spelt = set(name) <= known or (set(name.upper()) & known and all(len(each) == 1 for each in known))
    if items.symbols.numbered:
        cure = "Give the table of the integers with --symbols."
    elif machine.numbers is not None and not name.isascii():
        cure = 'A grammar over bytes reads only ASCII. Compile it with token_type="utf8".'
    elif len(name) > 1 and is_spelt:
        cure = 'To read characters, use --tokens chars (in Python, rk.corpus(items, tokens="chars")).'
    else:
        cure = "Add it to the alphabet, or take it out of the item."
    if machine.numbers is not None and len(name) > 1 and not items.symbols.numbered:
        table = 'Its FST has no symbol table: if it reads words, give one as grammar(PATH, symbols="TABLE").'
        cure = f"{table} {cure}" if is_spelt else table
    raise InputError(
        f"{where} holds the symbol {name!r}, which is not in the grammar's alphabet "
        f"({first_few(machine.alphabet or (), 8)}). {cure}"
    )


class _Plan:
    def __init__(self, machine: Machine, problem: Problem) -> None:
        items, self.layout, self.options = problem
        self.machine = machine.facing(items.symbols)
        if self.machine.alphabet is not None:
            _check_alphabet(self.machine, items)
        self.budget = Budget(self.options.memory)
        self.semiring = self.machine.semiring
        graphs = unweighted(items.graphs) if self.semiring.name == "boolean" else items.graphs
        graphs, self.totals = unit_weight(graphs, self.semiring.tropical, self.options.jobs)
        self.items = replace(items, graphs=graphs)
        heavy = np.flatnonzero(self.totals < _HEAVY)
        self.heavy = (
            f"{place(items, heavy[0])} has a cost of {self.totals[heavy[0]]:,.0f}" if len(heavy) else None
        )
        cyclic = np.flatnonzero(graphs.cyclic)
        self.cycles = f"{place(items, cyclic[0])} is cyclic" if len(cyclic) else None
        self.slow_features = self.cycles or (
            "the counter's table is too large" if rules.too_large(self.machine) else None
        )

    def counts(self, by_openfst: bool, steps: float = np.inf) -> Counts:
        if by_openfst:
            from rationalkernels.engines.openfst import counting as openfst_features

            return openfst_features.count(self.machine, self.items, Budget(self.options.memory, steps))
        return features.count(
            self.machine, self.items.graphs, self.items.symbols, self.budget, self.options.jobs
        )

    def engine(self) -> tuple[Gram, bool]:
        """The Gram matrix of the items with unit weight, and whether it holds costs rather than weights."""
        asked, no_features = self.options.engine, rules.obstacle(self.machine)
        if asked == "openfst":
            return self._openfst("as asked")
        if asked == "features":
            if reason := no_features or self.slow_features:
                raise _refusal(asked, reason)
            if self.heavy:
                warn(f"{self.heavy}, so the features engine may lose its rarest paths. Use --engine auto.")
            return self._features("as asked")
        if asked == "pairwise":
            if isinstance(self._pairwise, str):
                raise _refusal(asked, self._pairwise)
            return self._by_pairs("as asked")
        no_features = no_features or self.heavy
        why = no_features or self.slow_features
        try:
            if not why:
                is_cheaper, why = self._compare()
                if is_cheaper:
                    return self._features(why)
            elif not no_features:
                # A language model can have far more features than it is worth listing for a few pairs.
                counts = self.counts(
                    by_openfst=True, steps=_COUNTS_A_COMPOSITION * (self.layout.pairs + self.layout.items)
                )
                log.debug("engine: openfst, for each item's features, because %s", why)
                return Product(counts, self.layout, self.options.jobs), False
        except TooManyFeatures:
            why = why if self.cycles or self.budget.is_out_of_steps else self._short_of_memory()
        except DivergenceError:
            pass  # An item's counts add up to no end, but their products with another's may.
        if isinstance(self._pairwise, str):
            return self._openfst(f"because {self._pairwise}")
        return self._by_pairs(f"because {why}")

    def _openfst(self, why: str) -> tuple[Gram, bool]:
        from rationalkernels.engines.openfst.composition import OpenFst

        equation = self.options.factoring if self.machine.is_counter else 5
        log.debug("engine: openfst, by equation %d, %s", equation, why)
        return OpenFst(self.machine, self.items, self.layout, self.options.factoring), True

    def _features(self, why: str) -> tuple[Gram, bool]:
        counts = self.counts(by_openfst=False)
        log.debug("engine: features, %s", why if why == "as asked" else f"because {why}")
        return Product(counts, self.layout, self.options.jobs), False

    def _by_pairs(self, why: str) -> tuple[Gram, bool]:
        assert not isinstance(self._pairwise, str)
        log.debug("engine: pairwise, %s, %s", self._pairwise.method, why)
        return self._pairwise, self._pairwise.task.as_cost

    @cached_property
    def _pairwise(self) -> "Grid | str":
        """The pairwise engine, or why it cannot be had."""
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
        return pairwise.best_for(
            pairwise.Task(graphs, table, tropical, as_cost, self.layout, self.options.jobs)
        )

    def _compare(self) -> tuple[bool, str]:
        """Whether features are cheaper than pairs, judged by counting the features of a sample, and why."""
        items, graphs = max(self.layout.items, 1), self.items.graphs
        pairs = self.layout.pairs + (0 if self.layout.square else items)
        cell = _SECONDS_A_CELL / (
            5 if len(self.items.symbols) < 256 else 1
        )  # Symbols in bytes fill more lanes.
        least = pairs * (2e-8 + cell * len(graphs.label) * len(graphs.final) / items**2)
        by_size = np.argsort(arc_counts(graphs), kind="stable")
        size = min(len(by_size), _SAMPLE, 4 + items // 16)
        sample = take(graphs, by_size[((np.arange(size) + 0.5) * items / max(size, 1)).astype(int)])
        share = (len(sample.label) + 1) / (len(graphs.label) + 1)

        def tried(steps: float) -> tuple[Counts, Budget] | None:
            budget = Budget(self.options.memory, min(steps, _SAMPLE_STEPS))
            with suppress(TooManyFeatures):
                return features.count(self.machine, sample, self.items.symbols, budget, jobs=1), budget
            return None

        # T∘T⁻¹ is built only once the features prove not to be plainly few. Then the sample may cost what
        # its share of the pairs would, but no more.
        if not (outcome := tried(_FEW_STEPS)):
            if isinstance(self._pairwise, str):
                # The features may then cost what OpenFst would, which visits each pair of arcs in each state.
                cells = pairs * (len(graphs.label) / items) ** 2 * self.machine.states
                self.budget = Budget(self.options.memory, _SAMPLE_STEPS + _STEPS_AN_OPENFST_CELL * cells)
                return True, self._pairwise
            if not (outcome := tried(pairs * self._pairwise.seconds * share / _SECONDS_A_STEP)):
                return False, "a sample of the items has too many features"
        counts, budget = outcome
        holders = np.concatenate([np.diff(part.first) for part in counts.parts])
        terms = np.minimum(holders * (holders - 1) / max(size * (size - 1), 1), 4 * DENSE_SHARE).sum()
        seconds = budget.steps / share * _SECONDS_A_STEP + pairs * terms * _SECONDS_A_TERM
        found = f"an item has about {holders.sum() / share / items:,.0f} features"
        if seconds < max(least, 0.02) or isinstance(self._pairwise, str):
            return True, f"{found}, which cost about {seconds:.2g} s of one core"
        other = pairs * self._pairwise.seconds
        if seconds <= other and budget.memory / share > 2 * self.budget.memory_limit:
            return False, self._short_of_memory()
        costs = f"about {seconds:.2g} s of one core against {other:.2g} s by pairs"
        return seconds <= other, f"{found}, which cost {costs}"

    def _short_of_memory(self) -> str:
        """This is said aloud, since pairs may then take far longer than the user expects."""
        why = f"the features would take more than {size_text(self.budget.memory_limit)}"
        log.info("%s, so the values are computed pair by pair. More memory or --prune would be faster.", why)
        return why
