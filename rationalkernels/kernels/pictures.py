"""A kernel's transducers as a picture: `kernel_dot`, and `notebook_picture` for `Kernel._repr_svg_`."""

from collections.abc import Mapping
from typing import Protocol

from rationalkernels.automata import drawing
from rationalkernels.grammar.drawing import figure_of
from rationalkernels.grammar.machine import Machine

_MAX_NOTEBOOK_ARCS = 200_000


class KernelTree(Protocol):
    """What a picture needs of a kernel."""

    compiled: Machine | None

    @property
    def operands(self) -> Mapping[str, "KernelTree"]: ...


def machines_in(kernel: KernelTree) -> dict[str, Machine]:
    """The transducers that the engines run for a kernel, each under the expression that it stands for."""
    if kernel.compiled is not None:
        return {repr(kernel): kernel.compiled}
    machines: dict[str, Machine] = {}
    for operand in kernel.operands.values():
        machines |= machines_in(operand)
    return machines


def kernel_dot(kernel: KernelTree, composed: bool = False) -> str:
    """Graphviz text with a figure for each transducer. A counter is drawn as T, or as T∘T⁻¹ if `composed`."""
    counter_role = "T∘T⁻¹" if composed else "counter"
    figures = []
    for name, machine in machines_in(kernel).items():
        role = counter_role if machine.is_counter else "transducer"
        caption = [name, f"{role}, {machine.semiring.name} semiring"]
        figures.append(figure_of(machine.transducer if composed else machine, caption))
    return drawing.automata_dot(figures, [repr(kernel)] if kernel.compiled is None else [])


def notebook_picture(kernel: KernelTree) -> str | None:
    """SVG text, or None if the kernel has no transducer, the picture is too large or Graphviz is missing."""
    machines = machines_in(kernel).values()
    if not machines or sum(len(machine.arcs.cost) for machine in machines) > _MAX_NOTEBOOK_ARCS:
        return None
    return drawing.notebook_svg(lambda: kernel_dot(kernel))
