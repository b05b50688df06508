"""Derivatives of any kernel by the costs of its transducers.

`gradient_of` is behind `Kernel.gradient`. An operation makes its own tape from those that `tape_of` and
`counts_tape_of` give for its operands. `transducers_in` and `with_machines` find and replace what has the costs.
"""

import copy
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rationalkernels.engines.budget import TooManyFeatures
from rationalkernels.engines.gradients.tape import CountsTape, Pairs, Slopes, Tape, costs_of
from rationalkernels.engines.gram import Layout, Problem, fill
from rationalkernels.grammar.machine import ANOTHER, OTHER, Machine
from rationalkernels.support.errors import RationalKernelsError

if TYPE_CHECKING:
    from rationalkernels.kernels.base import Kernel

_COLUMNS = [
    *((name, int) for name in ("transducer", "source", "target")),
    *((name, object) for name in ("reads", "writes")),
    *((name, float) for name in ("cost", "derivative")),
]


class Gradient(NamedTuple):
    """A kernel matrix, and the derivatives of a weighted sum of its values, as `Kernel.gradient` returns them.

    Attributes
    ----------
    values : ndarray
        The matrix.
    arcs : numpy.recarray
        A record for each arc and each final state. `transducer` counts the kernel's distinct transducers from 0, left
        to right. `source` and `target` are states, and a final cost has the target −1. `reads` and `writes` are
        symbols: "" for none, "<other>" for any that the grammar does not name, and "<another>" for a different such
        one. `derivative` is by `cost`, which is −ln of the arc's weight.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> values, arcs = rk.edit_distance().gradient(["my lost card"], ["card"])
    >>> [(arc.reads, arc.writes, float(arc.derivative)) for arc in arcs if arc.cost and arc.derivative]
    [('<other>', '', 2.0)]
    """

    values: np.ndarray
    arcs: np.recarray


def transducers_in(kernel: "Kernel") -> Iterator["Kernel"]:
    """Yield the parts of a kernel that run as one transducer, from left to right."""
    if kernel.compiled is not None:
        yield kernel
    else:
        for operand in kernel.operands.values():
            yield from transducers_in(operand)


def machines_of(kernel: "Kernel") -> list[Machine]:
    """Return the distinct machines of those parts."""
    return list(dict.fromkeys(part.compiled for part in transducers_in(kernel) if part.compiled))


def with_machines(kernel: "Kernel", machines: Mapping[Machine, Machine], is_named: bool = False) -> "Kernel":
    """Return the kernel with other machines in place of its own.

    Unless `is_named`, which takes longer, it still prints as before, and so is fit only for computing values.
    """
    if kernel.compiled is None:
        return with_operands(kernel, lambda operand: with_machines(operand, machines, is_named))
    if is_named:
        return kernel.with_machine(machines[kernel.compiled])
    result = copy.copy(kernel)
    result.compiled = machines[kernel.compiled]
    return result


def with_operands(kernel: "Kernel", change: Callable[["Kernel"], "Kernel"]) -> "Kernel":
    """Return the kernel with each operand changed that holds a transducer."""
    changed = {name: change(each) for name, each in kernel.operands.items() if machines_of(each)}
    return copy.copy(kernel).set_params(**changed) if changed else kernel


def tape_of(kernel: "Kernel", problem: Problem, pairs: Pairs) -> Tape:
    """Return the tape of a kernel's values: through its features if it has them and they fit, or else its own."""
    if not machines_of(kernel):
        return Tape(_values(kernel, problem, pairs), _ignore)
    if kernel.has_features and problem.options.engine in ("auto", "features"):
        try:
            return tape_by_features(kernel, problem, pairs)
        except TooManyFeatures:
            if problem.options.engine == "features":
                raise
    return kernel.tape(problem, pairs)


def tape_by_features(kernel: "Kernel", problem: Problem, pairs: Pairs) -> Tape:
    """Return the tape of the inner products of a kernel's features."""
    from rationalkernels.engines.gradients.by_features import products_tape

    return products_tape(kernel.counts_tape(problem), problem, pairs)


def counts_tape_of(kernel: "Kernel", problem: Problem) -> CountsTape:
    """Return the tape of a kernel's features."""
    return kernel.counts_tape(problem) if machines_of(kernel) else CountsTape(kernel.counts(problem), _ignore)


def _ignore(_derivatives: Any, _slopes: Slopes) -> None:
    """The backward pass of a kernel with no transducer."""


def _values(kernel: "Kernel", problem: Problem, pairs: Pairs) -> np.ndarray:
    if pairs.is_matrix:
        return fill(kernel.gram(problem), problem.options.jobs)
    items = problem.layout.items
    gram = kernel.gram(problem._replace(layout=Layout(items, items, square=True)))
    if np.array_equal(*pairs):
        return gram.diagonal()[pairs.xs]
    return np.array([gram.block(slice(x, x + 1), slice(y, y + 1))[0, 0] for x, y in zip(*pairs, strict=True)])


def times(weights: np.ndarray, slope: np.ndarray | float) -> np.ndarray:
    """One step of the chain rule. A pair with no path has an infinite value, and passes nothing on."""
    with np.errstate(invalid="ignore"):
        return np.where(np.isfinite(slope), weights * slope, 0)


def gradient_of(kernel: "Kernel", problem: Problem, weights: Any) -> Gradient:
    """Return the problem's matrix, and the derivatives of the sum of its values times `weights`."""
    shape = problem.layout.shape
    weights = np.ones(shape) if weights is None else np.asarray(weights, float)
    if weights.shape != shape or not np.isfinite(weights).all():
        raise RationalKernelsError(f"weights must be finite numbers in the shape of the matrix, {shape}.")
    tape = tape_of(kernel, problem, Pairs.of(problem.layout))
    slopes = Slopes()
    tape.backward(weights, slopes)
    parts = [_records(number, each, slopes.by_cost[each]) for number, each in enumerate(machines_of(kernel))]
    return Gradient(tape.values, np.concatenate([np.zeros(0, _COLUMNS), *parts]).view(np.recarray))


def _records(number: int, machine: Machine, derivatives: np.ndarray) -> np.ndarray:
    """A record for each final state, and for each arc together with its mirror image."""
    arcs = machine.arcs
    none = np.zeros(machine.states, int)
    reads = np.append(arcs.ilabel, none)
    writes = np.append(arcs.olabel, none)
    is_image = (reads == ANOTHER) | ((writes == ANOTHER) & (reads != OTHER))
    swap = np.arange(ANOTHER + 1 + len(machine.names))
    swap[[OTHER, ANOTHER]] = ANOTHER, OTHER
    ends = np.append(arcs.source, np.arange(machine.states)), np.append(arcs.target, none - 1)
    labels = (np.where(is_image, swap[side], side) for side in (reads, writes))
    (source, target, reads, writes), first, record = np.unique([*ends, *labels], True, True, axis=1)
    names = np.array(["", "<other>", "<another>", *machine.names], object)
    cost = costs_of(machine)[first]
    columns = number + 0 * source, source, target, names[reads], names[writes], cost
    return np.rec.fromarrays([*columns, np.bincount(record.ravel(), derivatives)], dtype=_COLUMNS)[
        cost < np.inf
    ]
