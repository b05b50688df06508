"""Lays a counter out for the features engine, as tables from (state, input label) to arcs.

`obstacle` says why a grammar has no features, `too_large` whether its tables would not fit, and `rules_of` builds
them. A *rule* is an arc of the counter, and it is *silent* if it writes nothing.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.graphs import offsets, unique
from rationalkernels.grammar.machine import ANOTHER, FIRST_NAMED, OTHER, Machine
from rationalkernels.grammar.simplify import reached

MAX_TABLE = 50_000_000
SILENT = 0
COPY = OTHER
NEVER = np.iinfo(np.uint32).max
RULE = np.dtype([("writes", "u4"), ("target", "u4"), ("ending", "u4"), ("needs", "u4"), ("weight", "f8")])
"""`writes` is SILENT, COPY or a named label. `ending` is the target's column among the states that can finish
without writing more, or NEVER; `needs` is NEVER if the target can write no more, and otherwise a lower bound on
the symbols that it must read to finish."""
MOST_NEEDED = 32


class RuleTable(NamedTuple):
    """`rule[first[k]:first[k+1]]` are the arcs that leave state q on label a, where k = q × labels + a."""

    labels: int
    first: np.ndarray
    rule: np.ndarray


class Rules(NamedTuple):
    """A counter's arcs, split into those that produce a feature and those that finish a path after it."""

    writing: RuleTable
    """The arcs that write, and the silent ones on the way to them."""
    finishing: RuleTable
    """The silent arcs on the way to a final state, from and to the columns of `ending`."""
    final: np.ndarray
    """The final weight of each such column."""
    start_ending: int
    """The start state's column, or NEVER."""
    fan: int
    """The most arcs that leave one state on one label."""
    never_merges: bool
    """On a string or a tree, two partial paths with the same output never meet after their first symbol."""


def obstacle(machine: Machine) -> str | None:
    """Return the reason why this grammar has no features, to follow "because", or None if it has them."""
    if not machine.is_counter:
        return "the grammar is a transducer, not a counter"
    if not machine.semiring.is_linear:
        return (
            f"the {machine.semiring.name} semiring with psi={machine.semiring.psi!r} gives no inner product"
        )
    if _has_input_epsilon_cycle(machine):
        return "the counter can write without end while it reads nothing"
    return None


def too_large(machine: Machine) -> bool:
    """Return whether the counter's tables would have more than `MAX_TABLE` cells."""
    return machine.states * (FIRST_NAMED + len(machine.names)) > MAX_TABLE


@lru_cache(maxsize=32)
def _has_input_epsilon_cycle(machine: Machine) -> bool:
    """Whether the arcs that read nothing form a cycle, so that some remain after all dead ends are removed."""
    reads_nothing = machine.arcs.ilabel == 0
    source = machine.arcs.source[reads_nothing]
    target = machine.arcs.target[reads_nothing]
    while not (leads_on := np.isin(target, source)).all():
        source = source[leads_on]
        target = target[leads_on]
    return len(source) > 0


def _symbols_needed(machine: Machine) -> np.ndarray:
    """A lower bound on the symbols that each state reads before it finishes. Each round raises it by 1 at most."""
    arcs = machine.arcs
    needed = np.zeros(machine.states, np.int64)
    for _ in range(MOST_NEEDED):
        raised = np.where(arcs.final < np.inf, 0, MOST_NEEDED)
        np.minimum.at(raised, arcs.source, needed[arcs.target] + (arcs.ilabel > 0))
        if np.array_equal(raised, needed):
            break
        needed = raised
    return needed


@lru_cache(maxsize=32)
def rules_of(machine: Machine, as_logs: bool = False) -> Rules:
    """Return the tables of a counter for which `obstacle` gives None, with its weights or their logarithms."""
    arcs = machine.arcs
    with np.errstate(over="ignore"):
        weight = -arcs.cost if as_logs else np.exp(-arcs.cost)
        final = -arcs.final if as_logs else np.exp(-arcs.final)
    states = machine.states
    labels = FIRST_NAMED + len(machine.names)
    usable = arcs.ilabel != ANOTHER
    silent = arcs.olabel == 0
    goes_on = np.zeros(states, bool)
    goes_on[reached(unique(arcs.source[~silent]), arcs.target, arcs.source, states)] = True
    ends = reached(np.flatnonzero(arcs.final < np.inf), arcs.target[silent], arcs.source[silent], states)
    ending = np.full(states, NEVER, np.int64)
    ending[ends] = np.arange(len(ends))
    needs = np.where(goes_on, _symbols_needed(machine), NEVER)

    def table(chosen: np.ndarray, source: np.ndarray, sources: int) -> RuleTable:
        key = source[chosen] * labels + arcs.ilabel[chosen]
        chosen = np.flatnonzero(chosen)[np.argsort(key, kind="stable")]
        rule = np.empty(len(chosen), RULE)
        target = arcs.target[chosen]
        rule["writes"] = arcs.olabel[chosen]
        rule["weight"] = weight[chosen]
        rule["target"] = target
        rule["ending"] = ending[target]
        rule["needs"] = needs[target]
        first = offsets(np.bincount(key, minlength=sources * labels))
        return RuleTable(labels, first.astype(np.uint32), rule)

    after_output = np.zeros(states, bool)
    after_output[reached(unique(arcs.target[~silent]), arcs.source, arcs.target, states)] = True
    onward = after_output[arcs.source] & goes_on[arcs.target]
    choices = np.stack([arcs.source, arcs.ilabel, arcs.olabel])[:, onward]
    writing = table(usable & (~silent | goes_on[arcs.target]), arcs.source, states)
    return Rules(
        writing=writing,
        finishing=table(usable & silent & (ending[arcs.target] != NEVER), ending[arcs.source], len(ends)),
        final=final[ends],
        start_ending=int(ending[0]),
        fan=int(np.diff(writing.first).max()),
        never_merges=bool(choices[1:].all() and unique(choices, axis=1).shape == choices.shape),
    )
