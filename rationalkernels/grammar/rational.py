"""The rational operations on kernels: `union` (equation 2), `concat` (equation 3), `closure` and `scaled`.

Each takes machines of one semiring, and returns a machine that is not a counter.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np
import pynini

from rationalkernels.automata.fst import from_arrays, to_arrays
from rationalkernels.grammar.kit import weighted
from rationalkernels.grammar.machine import ANOTHER, FIRST_NAMED, MARKER, OTHER, Machine
from rationalkernels.support.errors import DivergenceError, GrammarError


def _combined(operation: Callable[..., pynini.Fst], *operands: Machine) -> Machine:
    """Apply a pynini operation to machines.

    A name that only some of them know first gets its own arcs in the others, where the stand-ins covered it.
    """
    machines = [operand.transducer for operand in operands]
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
        fsts.append(from_arrays(each.spelt_out(named, unnamed, unnamed)))
    alphabet = None
    if all(each.alphabet is not None for each in machines):
        alphabet = _merged(each.alphabet or () for each in machines)
    return Machine.compiled(
        to_arrays(operation(*fsts)),
        names,
        is_counter=False,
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
    return _combined(pynini.union, one, other)


def concat(one: Machine, other: Machine) -> Machine:
    """Return the machine of K₁ ⊗ K₂, which sums over all ways to cut both items in two."""
    return _combined(pynini.concat, one, other)


def scaled(machine: Machine, factor: float) -> Machine:
    """Return the machine with the weight of every path multiplied by `factor`."""
    return _combined(lambda fst: weighted(fst, factor), machine)


def closure(machine: Machine) -> Machine:
    """Return the machine of Σₙ Kⁿ, where K⁰ accepts only two empty strings. It is refused if it diverges."""
    machine = machine.transducer
    try:
        return _combined(pynini.closure, machine)
    except DivergenceError:
        empty = machine.arcs.final[0]
        value = f"cost {empty:g}" if machine.semiring.tropical else f"weight {math.exp(-empty):g}"
        raise DivergenceError(
            f"the closure diverges, because the kernel accepts two empty strings with {value}, and can do so "
            "any number of times. Make it read a symbol, or scale it below 1."
        ) from None
