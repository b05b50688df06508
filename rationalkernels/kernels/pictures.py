"""A kernel's transducers as a picture: `kernel_dot`, and `notebook_picture` for `Kernel._repr_svg_`."""

from collections.abc import Iterator

from rationalkernels.automata import drawing
from rationalkernels.grammar.drawing import figure_of
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.rational import Concat, Grammar, Star

_NOTEBOOK_ARCS = 200_000


def rational_parts(kernel: Kernel) -> Iterator[Grammar | Concat | Star]:
    """The kernels within it that the engines run, each as one transducer."""
    if isinstance(kernel, Grammar | Concat | Star):
        yield kernel
    else:
        for operand in kernel._operands:
            yield from rational_parts(operand)


def kernel_dot(kernel: Kernel, composed: bool = False) -> str:
    """A figure for each transducer. A counter is drawn as T, or if `composed` as T∘T⁻¹."""
    figures = []
    for name, part in {repr(part): part for part in rational_parts(kernel)}.items():
        machine = part.compiled
        role = ("T∘T⁻¹" if composed else "counter") if machine.is_counter else "transducer"
        caption = [name, f"{role}, {machine.semiring.name} semiring"]
        figures.append(figure_of(machine.transducer if composed else machine, caption))
    is_whole = isinstance(kernel, Grammar | Concat | Star)
    return drawing.automata_dot(figures, [] if is_whole else [repr(kernel)])


def notebook_picture(kernel: Kernel) -> str | None:
    """SVG, or None where the picture would be too large or Graphviz is missing."""
    if sum(len(part.compiled.arcs.cost) for part in rational_parts(kernel)) > _NOTEBOOK_ARCS:
        return None
    return drawing.notebook_svg(lambda: kernel_dot(kernel))
