"""A kernel's transducers as a picture: `kernel_dot`, and `notebook_picture` for `Kernel._repr_svg_`."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from rationalkernels.automata import drawing
from rationalkernels.grammar.drawing import figure_of, figure_of_words
from rationalkernels.grammar.machine import Machine
from rationalkernels.grammar.words import WordRewrite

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


class ShownRewrite(NamedTuple):
    """A rewrite in a kernel, as pictures and reports show it. `role` says to what it is applied, and how."""

    expression: str
    definition: Machine | WordRewrite
    role: str


def rewrites_in(kernel: KernelTree) -> list[ShownRewrite]:
    """The distinct rewrites in a kernel, in the order in which an item passes through them."""
    own = [shown] if (shown := getattr(kernel, "shown_rewrite", None)) else []
    inner = [each for operand in kernel.operands.values() for each in rewrites_in(operand)]
    return list({(each.expression, each.role): each for each in own + inner}.values())


def kernel_dot(kernel: KernelTree, composed: bool = False) -> str:
    """Graphviz text for each rewrite and transducer. A counter is drawn as T, or as T∘T⁻¹ if `composed`."""
    counter_role = "T∘T⁻¹" if composed else "counter"
    figures = [
        figure_of(definition, [name, role])
        if isinstance(definition, Machine)
        else figure_of_words(definition, [name, role])
        for name, definition, role in rewrites_in(kernel)
    ]
    for name, machine in machines_in(kernel).items():
        role = counter_role if machine.is_counter else "transducer"
        caption = [name, f"{role}, {machine.semiring.name} semiring"]
        figures.append(figure_of(machine.transducer if composed else machine, caption))
    return drawing.automata_dot(figures, [repr(kernel)] if kernel.compiled is None else [])


def notebook_picture(kernel: KernelTree) -> str | None:
    """SVG text, or None if the kernel has no transducer, the picture is too large or Graphviz is missing."""
    rules = [each.definition for each in rewrites_in(kernel) if isinstance(each.definition, Machine)]
    machines = [*machines_in(kernel).values(), *rules]
    if not machines or sum(len(machine.arcs.cost) for machine in machines) > _MAX_NOTEBOOK_ARCS:
        return None
    return drawing.notebook_svg(lambda: kernel_dot(kernel))
