"""The rational operations on kernels: `union` (equation 2), `concat` (equation 3), `closure` and `scaled`.

Each takes machines of one semiring, and returns a machine that is not a counter. `counter_union` and `scaled_counter`
give the same values as a counter.
"""

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from rationalkernels.automata.fst import FstArrays
from rationalkernels.grammar import algebra
from rationalkernels.grammar.machine import ANOTHER, FIRST_NAMED, MARKER, OTHER, Machine
from rationalkernels.support.errors import DivergenceError, GrammarError


def _combined(operation: Callable[..., FstArrays], *operands: Machine, is_counter: bool = False) -> Machine:
    """Apply an operation of `algebra` to machines: to counters as they are if `is_counter`, and otherwise to T∘T⁻¹.

    A name that only some of them know first gets its own arcs in the others, where the stand-ins covered it.
    """
    machines = [operand if is_counter else operand.transducer for operand in operands]
    semiring = machines[0].semiring
    are_linear = all(each.semiring.is_linear for each in machines)
    if not are_linear and any(each.semiring != semiring for each in machines):
        kinds = " and ".join(f"{each.semiring.name} with psi={each.semiring.psi!r}" for each in machines)
        raise GrammarError(
            f"the parts must share a semiring and ψ, but they are {kinds}. Set semiring= and psi=."
        )
    names = _merged(each.names for each in machines)
    labels = {name: label for label, name in enumerate(names, FIRST_NAMED)}
    fsts = []
    for each in machines:
        new = [labels[name] for name in names if name not in each.labels and not name.startswith(MARKER)]
        unnamed = np.array([OTHER, ANOTHER, *new])
        named = np.array([labels[name] for name in each.names], int)
        fsts.append(each.spelt_out(named, unnamed, unnamed))
    alphabet = None
    if all(each.alphabet is not None for each in machines):
        alphabet = _merged(each.alphabet or () for each in machines)
    return Machine.compiled(
        operation(*fsts),
        names,
        is_counter=is_counter,
        semiring=semiring,
        alphabet=alphabet,
        expected=_merged(each.expected for each in machines),
        numbers=_numbers(machines, names),
    )


def _merged(groups: Iterable[tuple[str, ...]]) -> tuple[str, ...]:
    """Return each name of these groups once, in order."""
    return tuple(dict.fromkeys(name for group in groups for name in group))


def _numbers(machines: list[Machine], names: tuple[str, ...]) -> tuple[int, ...] | None:
    """Return the original label of each name, or None unless all of them have one."""
    numbers: dict[str, int] = {}
    for machine in machines:
        if machine.numbers:
            numbers.update(zip(machine.names, machine.numbers, strict=True))
    if not numbers or len(numbers) != len(names):
        return None
    return tuple(numbers[name] for name in names)


def union(one: Machine, other: Machine) -> Machine:
    """Return the machine of K₁ ⊕ K₂."""
    return _combined(algebra.united, one, other)


def concat(one: Machine, other: Machine) -> Machine:
    """Return the machine of K₁ ⊗ K₂, which sums over all ways to cut both items in two."""
    return _combined(algebra.concatenated, one, other)


def scaled(machine: Machine, factor: float) -> Machine:
    """Return the machine with the weight of every path multiplied by `factor`."""
    return _combined(lambda fst: algebra.scaled(fst, factor), machine)


def counter_union(one: Machine, other: Machine) -> Machine:
    """Return a counter with the features of two. Those of the second begin with a new marker, and so stay apart."""
    markers = (f"{MARKER}[{number}]" for number in itertools.count(2))
    marker = next(name for name in markers if name not in one.labels and name not in other.labels)
    zero = np.zeros(1, int)
    label = zero + FIRST_NAMED + len(other.names)
    writing = FstArrays(0, zero, zero, label, np.zeros(1), zero + 1, np.array([np.inf, 0]))
    arcs = algebra.concatenated(writing, other.arcs)
    marked = replace(other, arcs=arcs, names=(*other.names, marker), numbers=None)
    return _combined(algebra.united, one, marked, is_counter=True)


def scaled_counter(counter: Machine, factor: float) -> Machine:
    """Return the counter whose kernel is `factor` times this one's."""
    return _combined(lambda fst: algebra.scaled(fst, math.sqrt(factor)), counter, is_counter=True)


def closure(machine: Machine) -> Machine:
    """Return the machine of Σₙ Kⁿ, where K⁰ accepts only two empty strings. It is refused if it diverges."""
    machine = machine.transducer
    try:
        return _combined(algebra.closed, machine)
    except DivergenceError:
        empty = machine.arcs.final[0]
        value = f"cost {empty:g}" if machine.semiring.tropical else f"weight {math.exp(-empty):g}"
        raise DivergenceError(
            f"the closure diverges, because the kernel accepts two empty strings with {value}, and can do so "
            "any number of times. Make it read a symbol, or scale it below 1."
        ) from None
