"""Pictures of automata: `lattice_dot` and `automata_dot` give Graphviz's DOT text, and `save` draws it.

As in the papers' figures, the start is a bold circle, a final state is a double one, and a weight of 1 (a cost
of 0) is left out. `notebook_svg` serves `_repr_svg_`, and `format_of` checks a path before long work.
"""

import math
import os
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

from rationalkernels.automata.graphs import Graphs, owners
from rationalkernels.automata.symbols import Symbols
from rationalkernels.support.errors import InputError, LimitError, RationalKernelsError
from rationalkernels.support.files import PathLike, atomic_bytes, check_writable

FORMATS = ("svg", "png", "pdf", "dot")
MAX_ARCS = 1000
"""With more arcs, Graphviz takes minutes, and nobody can read the result."""
MAX_SECONDS = 60
NOTEBOOK_SECONDS = 5
_LONGEST_LINE = 100
_LONGEST_ON_LOOP = 9


class DrawableLattice(Protocol):
    """What `lattice_dot` needs of a lattice."""

    key: str
    graph: Graphs
    symbols: Symbols


class Edge(NamedTuple):
    """An arrow between two states, with the lines of its label."""

    source: int
    target: int
    lines: Sequence[str]
    colour: str | None = None
    width: float = 1


class Figure(NamedTuple):
    """One automaton to draw, whose start is state 0.

    `final` has a cost for each state, inf if it is not final. `as_costs` shows these as costs, not as weights.
    """

    final: Sequence[float]
    edges: Sequence[Edge]
    caption: Sequence[str] = ()
    as_costs: bool = False
    rest: Sequence[str] = ()
    """The lines of a box that stands for all states that are left out. Edges know it as state `len(final)`."""


def _quoted(*lines: str) -> str:
    """Return a DOT string that shows these lines literally. Graphviz would interpret `\\N` and `&amp;`."""
    shown = []
    for line in lines:
        line = "".join(char if char.isprintable() else repr(char)[1:-1] for char in shortened(line))
        shown.append(line.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;"))
    return '"' + "\\n".join(shown) + '"'


def shortened(text: str, longest: int = _LONGEST_LINE) -> str:
    """Return the text, cut to `longest` characters with an ellipsis if it is longer."""
    return text if len(text) <= longest else text[: longest - 1] + "…"


def weight_text(cost: float, as_cost: bool = False) -> str:
    """Return the suffix of a label, such as `/0.5`: the weight exp(−cost), or the cost. It is empty for cost 0."""
    if abs(cost) < 1e-9:
        return ""
    if as_cost:
        return f"/{cost:.4g}"
    return f"/{math.exp(-cost):.3g}" if abs(cost) < 700 else f"/exp({-cost:.4g})"


def check_size(arcs: int, what: str, cure: str) -> None:
    """Raise `LimitError` if `arcs` is more than `MAX_ARCS`. The message names `what` and ends with `cure`."""
    if arcs > MAX_ARCS:
        raise LimitError(f"{what} has {arcs:,} arcs to draw, and the limit is {MAX_ARCS:,}. {cure}")


def _wide_loop(state: str, lines: Sequence[str]) -> Iterator[str]:
    """Graphviz leaves no room for the width of a loop's label. So the label is a node, and the loop goes through it."""
    loop = f"loop_{state}"
    yield f"{loop} [label={_quoted(*lines)}, shape=box, style=rounded, color=gray80, margin=0.06, height=0];"
    yield f"{{rank=same; {loop} -> {state}; {loop} -> {state} [dir=none];}}"


def _statements(figure: Figure, prefix: str) -> Iterator[str]:
    """Yield a DOT statement for each state and edge. `prefix` keeps the states of several figures apart."""
    for state, cost in enumerate(figure.final):
        label = str(state)
        style = ""
        if cost < math.inf:
            label += weight_text(cost, figure.as_costs)
            style += ", shape=doublecircle"
        if state == 0:
            style += ", style=bold"
        yield f"{prefix}{state} [label={_quoted(label)}{style}];"
    if figure.rest:
        yield f"{prefix}{len(figure.final)} [label={_quoted(*figure.rest)}, shape=box, style=dashed, margin=0.1];"
    for edge in figure.edges:
        if edge.source == edge.target and (len(edge.lines) > 1 or len(edge.lines[0]) > _LONGEST_ON_LOOP):
            yield from _wide_loop(f"{prefix}{edge.source}", edge.lines)
            continue
        style = ""
        if edge.colour:
            style += f", color={_quoted(edge.colour)}, fontcolor={_quoted(edge.colour)}"
        if edge.width != 1:
            style += f", penwidth={edge.width:.3g}"
        yield f"{prefix}{edge.source} -> {prefix}{edge.target} [label={_quoted(*edge.lines)}{style}];"


def automata_dot(figures: Sequence[Figure], caption: Sequence[str] = ()) -> str:
    """Return the DOT text of the figures, one under another, with the lines of `caption` under them all."""
    if len(figures) == 1:
        caption = [*figures[0].caption, *caption]
        body = list(_statements(figures[0], ""))
    else:
        body = []
        for k, figure in reversed(list(enumerate(figures))):  # Graphviz stacks them from the bottom.
            inner = [
                f"label={_quoted(*figure.caption)};",
                "color=gray80; margin=24;",
                *_statements(figure, f"f{k}_"),
            ]
            body += [f"subgraph cluster_{k} {{", *(f"  {line}" for line in inner), "}"]
    font = "fontname=Helvetica, fontsize=11"
    head = [
        f"graph [rankdir=LR, ranksep=0.3, nodesep=0.25, pad=0.1, {font}, label={_quoted(*caption)}];",
        f"node [shape=circle, width=0.35, margin=0.02, {font}];",
        f"edge [arrowsize=0.7, {font}];",
    ]
    return "\n".join(["digraph automaton {", *(f"  {line}" for line in head + body), "}", ""])


def lattice_dot(
    lattice: DrawableLattice,
    *,
    caption: Sequence[str] | None = None,
    colours: Sequence[str | None] | None = None,
    notes: Sequence[str] | None = None,
    widths: Sequence[float] | None = None,
) -> str:
    """Return the DOT text of a lattice. Each arc shows its symbol, and its weight as a probability.

    `caption` has the lines under the picture, by default the item's key. The other sequences follow the order of
    `lattice.graph.label`, and give each arc a colour such as "#b2182b", a second line of text, and a line width,
    normally 1. Raises `LimitError` beyond `MAX_ARCS` arcs.
    """
    graph = lattice.graph
    check_size(len(graph.label), f"item {lattice.key!r}", "Prune it first, with --prune or Corpus.pruned.")
    edges = []
    for arc, source in enumerate(owners(graph.first_arc).tolist()):
        symbol = shortened(lattice.symbols[graph.label[arc]], 40) if graph.label[arc] else "ε"
        lines = [symbol + weight_text(graph.cost[arc])]
        if notes is not None and notes[arc]:
            lines.append(notes[arc])
        colour = None if colours is None else colours[arc]
        width = 1 if widths is None else float(widths[arc])
        edges.append(Edge(source, int(graph.target[arc]), lines, colour, width))
    if caption is None:
        caption = [lattice.key if len(graph.final) else f"{lattice.key} (no path)"]
    return automata_dot([Figure(graph.final.tolist(), edges, caption)])


def _graphviz() -> str:
    """Return the path of Graphviz's program `dot`."""
    if (program := shutil.which("dot")) is None:
        raise RationalKernelsError(
            "drawing needs Graphviz, whose program `dot` is not on the PATH. Install it (apt install graphviz, "
            "brew install graphviz or conda install graphviz), or write a .dot file."
        )
    return program


def render(dot: str, format: str = "svg", seconds: float = MAX_SECONDS) -> bytes:
    """Return the picture of DOT text in one of `FORMATS`. Raise `LimitError` if it takes over `seconds`."""
    import subprocess

    if format == "dot":
        return dot.encode()
    command = [_graphviz(), f"-T{format}"]
    if format == "png":
        command.append("-Gdpi=144")
    try:
        done = subprocess.run(command, input=dot.encode(), capture_output=True, timeout=seconds, check=False)
    except subprocess.TimeoutExpired:
        raise LimitError(
            f"Graphviz found no layout within {seconds:g} s. Draw something smaller, or write a .dot file."
        ) from None
    if done.returncode or not done.stdout:
        reason = shortened(" ".join(done.stderr.decode(errors="replace").split()), 200)
        raise RationalKernelsError(
            f"Graphviz failed: {reason or 'no reason given'}. Try a .svg or .dot file."
        )
    return done.stdout


def format_of(path: PathLike) -> str:
    """Return the format that a path's ending asks for. It refuses what `save` would: call it before long work."""
    if path == "-":
        return "dot"
    format = os.path.splitext(path)[1][1:].lower()
    if format not in FORMATS:
        raise InputError(f"{path}: is not the name of a picture. End it in .svg, .png, .pdf or .dot.")
    check_writable(path)
    if format != "dot":
        _graphviz()
    return format


def save(dot: str, path: PathLike) -> None:
    """Draw DOT text to a file, in the format of its ending. The path `-` prints the text itself."""
    picture = render(dot, format_of(path))
    if path == "-":
        sys.stdout.write(dot)
        return
    with atomic_bytes(path) as stream:
        stream.write(picture)


def notebook_svg(make_dot: Callable[[], str]) -> str | None:
    """Return the SVG of `make_dot()`, or None if it cannot be drawn. A notebook then shows the `repr`."""
    try:
        return render(make_dot(), "svg", NOTEBOOK_SECONDS).decode()
    except RationalKernelsError:
        return None
