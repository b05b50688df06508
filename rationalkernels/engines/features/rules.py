"""`rules_of`: a counter laid out for the features engine, as tables from (state, symbol) to arcs."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.graphs import offsets
from rationalkernels.grammar.machine import ANOTHER, FIRST_NAMED, OTHER, Machine
from rationalkernels.grammar.simplify import reached

MAX_TABLE = 50_000_000
SILENT, COPY = 0, OTHER
NEVER = np.iinfo(np.uint32).max
RULE = np.dtype([("writes", "u4"), ("target", "u4"), ("ending", "u4"), ("goes_on", "u4"), ("weight", "f8")])
"""`writes` is SILENT, COPY or a named label. `ending` is the target's column among the states that can finish
without writing more, or NEVER; `goes_on` says whether the target can write more."""


class Table(NamedTuple):
    """`rule[first[k]:first[k+1]]` leave state q on the label a, where k = q × labels + a."""

    labels: int
    first: np.ndarray
    rule: np.ndarray


class Rules(NamedTuple):
    writing: Table
    """The arcs that write, and the silent ones on the way to them."""
    finishing: Table
    """The silent arcs on the way to a final state, from and to the columns of `ending`."""
    final: np.ndarray
    """The final weight of each such column."""
    start_ending: int
    fan: int
    """The most arcs that leave one state on one label."""
    never_merges: bool
    """On a string or a tree, no two partial paths that have written the same can meet after their first output."""


def obstacle(machine: Machine) -> str | None:
    """Why the features engine cannot run this machine, if it cannot."""
    if not machine.is_counter:
        return "the grammar is a transducer, not a counter"
    if not machine.semiring.is_linear:
        return (
            f"the {machine.semiring.name} semiring with psi={machine.semiring.psi!r} gives no inner product"
        )
    if _writes_for_ever(machine):
        return "the counter can write without end while it reads nothing"
    return None


def too_large(machine: Machine) -> bool:
    return machine.states * (FIRST_NAMED + len(machine.names)) > MAX_TABLE


@lru_cache(maxsize=32)
def _writes_for_ever(machine: Machine) -> bool:
    """Whether the arcs that read nothing hold a cycle: peeling off those that lead nowhere leaves some."""
    source, target = (end[machine.arcs.ilabel == 0] for end in (machine.arcs.source, machine.arcs.target))
    while not (leads_on := np.isin(target, source)).all():
        source, target = source[leads_on], target[leads_on]
    return len(source) > 0


@lru_cache(maxsize=32)
def rules_of(machine: Machine) -> Rules:
    arcs, states = machine.arcs, machine.states
    labels = FIRST_NAMED + len(machine.names)
    kept, silent = arcs.ilabel != ANOTHER, arcs.olabel == 0
    goes_on = np.zeros(states, bool)
    goes_on[reached(np.unique(arcs.source[~silent]), arcs.target, arcs.source, states)] = True
    ends = reached(np.flatnonzero(arcs.final < np.inf), arcs.target[silent], arcs.source[silent], states)
    ending = np.full(states, NEVER, np.int64)
    ending[ends] = np.arange(len(ends))

    def table(chosen: np.ndarray, source: np.ndarray, sources: int) -> Table:
        key = source[chosen] * labels + arcs.ilabel[chosen]
        chosen = np.flatnonzero(chosen)[np.argsort(key, kind="stable")]
        rule, target = np.empty(len(chosen), RULE), arcs.target[chosen]
        rule["writes"], rule["weight"] = arcs.olabel[chosen], np.exp(-arcs.cost[chosen])
        rule["target"], rule["ending"], rule["goes_on"] = target, ending[target], goes_on[target]
        return Table(labels, offsets(np.bincount(key, minlength=sources * labels)).astype(np.uint32), rule)

    later = np.zeros(states, bool)
    later[reached(np.unique(arcs.target[~silent]), arcs.source, arcs.target, states)] = True
    onward = later[arcs.source] & goes_on[arcs.target]
    choices = np.stack([arcs.source, arcs.ilabel, arcs.olabel])[:, onward]
    writing = table(kept & (~silent | goes_on[arcs.target]), arcs.source, states)
    return Rules(
        writing=writing,
        finishing=table(kept & silent & (ending[arcs.target] != NEVER), ending[arcs.source], len(ends)),
        final=np.exp(-arcs.final[ends]),
        start_ending=int(ending[0]),
        fan=int(np.diff(writing.first).max()),
        never_merges=bool(choices[1:].all() and np.unique(choices, axis=1).shape == choices.shape),
    )
