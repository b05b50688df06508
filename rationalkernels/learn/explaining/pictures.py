"""`colored_dot`: an item colored by contribution, as Graphviz's DOT text.

A lattice is drawn as a graph, cut down to the paths that matter. A sequence is drawn as lines of text.
"""

import html
import math
from collections.abc import Callable

import numpy as np

from rationalkernels.automata import drawing
from rationalkernels.automata.corpus import Corpus, place
from rationalkernels.automata.graphs import Graphs, are_chains, owners
from rationalkernels.automata.weights import unit_weight
from rationalkernels.learn.explaining.naming import NamedFeatures
from rationalkernels.support.errors import InputError

MAX_FEATURES = 5000
MAX_ARCS = 24
_LINE_LENGTH = 50
_FOR = np.array([5, 90, 200])
_AGAINST = np.array([200, 40, 20])
_GREY = np.array([130, 130, 130])
_WHITE = np.array([255, 255, 255])


def colored_dot(item: Corpus, names: NamedFeatures, parts: np.ndarray, title: str) -> str:
    """Draw one item. `parts` are the contributions of the features `names`, the largest first."""
    if item.graphs.cyclic[0]:
        raise InputError(f"{place(item, 0)} is cyclic. Draw it with --best-path.")
    if not len(item.graphs.final):
        raise InputError(f"{place(item, 0)} has no path to draw.")
    is_sequence = are_chains(item.graphs)
    shown = slice(None if is_sequence else MAX_FEATURES)
    credits = names[shown].arc_contributions(item, parts[shown])
    caption = [title, "blue speaks for the class, and red against it"]
    if len(parts[shown]) < len(parts):
        caption[1] += f"; the {MAX_FEATURES:,} largest of {len(parts):,} contributions are shown"
    largest = np.abs(credits).max(initial=0) or 1
    if is_sequence:
        return _sequence_dot(item, credits / largest, caption, _scale(largest, _shade))
    graph = _lattice_dot(item, credits, credits / largest, caption).rstrip().removesuffix("}")
    return f"{graph}  scale [shape=plain, label=<{_scale(largest, _stroke)}>];\n}}\n"


def _scale(largest: float, color: Callable[[float], str]) -> str:
    """The colors from the most negative contribution to the most positive, as a table."""
    cells = "".join(f'<td width="9" bgcolor="{color(step / 5)}"></td>' for step in range(-5, 6))
    low, high = (
        f'<td><font face="Helvetica" point-size="10">{end:+.2g}</font></td>' for end in (-largest, largest)
    )
    return f'<table border="0" cellspacing="0"><tr>{low}{cells}{high}</tr></table>'


def _shade(strength: float) -> str:
    """The background of a symbol, which stays readable on it."""
    return _color(0.65 * strength, _WHITE)


def _stroke(strength: float) -> str:
    return _color(math.copysign(math.sqrt(abs(strength)), strength), _GREY)


def _color(strength: float, neutral: np.ndarray) -> str:
    mixed = neutral + abs(strength) * ((_FOR if strength > 0 else _AGAINST) - neutral)
    return "#" + bytes(mixed.round().astype(np.uint8)).hex()


def _escaped(text: str) -> str:
    text = "".join(sign if sign.isprintable() else repr(sign)[1:-1] for sign in drawing.shortened(text))
    return html.escape(text).replace("\\", "\\\\")


def _sequence_dot(item: Corpus, strengths: np.ndarray, caption: list[str], scale: str) -> str:
    lines: list[str] = []
    used = _LINE_LENGTH
    arcs = np.flatnonzero(item.graphs.label)
    for position, arc in enumerate(arcs, 1):
        symbol = item.symbols[item.graphs.label[arc]]
        if used + len(symbol) > _LINE_LENGTH:
            lines.append(f'<td width="40" align="right"><font color="#828282">{position} </font></td>')
            used = 0
        lines[-1] += f'<td bgcolor="{_shade(strengths[arc])}">{_escaped(symbol)}</td>'
        used += len(symbol)
    tables = [f'<table border="0" cellspacing="0" cellpadding="3"><tr>{line}</tr></table>' for line in lines]
    words = [f'<font face="Helvetica" point-size="11">{_escaped(line)}</font>' for line in caption]
    rows = "".join(f'<tr><td align="left">{cell}</td></tr>\n' for cell in [*tables, *words, scale])
    return (
        "digraph sequence {\n"
        f'  item [shape=plain, fontname=Courier, label=<<table border="0" cellspacing="0">\n{rows}</table>>];\n'
        "}\n"
    )


class _BestPaths:
    """The cheapest path through any arc of an acyclic lattice."""

    def __init__(self, graph: Graphs) -> None:
        states = len(graph.final)
        cost = graph.cost.tolist()
        self.source = owners(graph.first_arc).tolist()
        self.target = graph.target.tolist()
        self.into = [-1] * states  # The last arc of the cheapest path to each state.
        self.onward = [-1] * states  # The first arc of the cheapest path from each state.
        before = [0.0] + [math.inf] * (states - 1)
        after = graph.final.tolist()
        arcs = list(enumerate(zip(self.source, self.target, strict=True)))
        for arc, (source, target) in arcs:
            if before[source] + cost[arc] < before[target]:
                before[target] = before[source] + cost[arc]
                self.into[target] = arc
        for arc, (source, target) in reversed(arcs):
            if cost[arc] + after[target] < after[source]:
                after[source] = cost[arc] + after[target]
                self.onward[source] = arc

    def from_state(self, state: int) -> set[int]:
        arcs = set()
        while (arc := self.onward[state]) >= 0:
            arcs.add(arc)
            state = self.target[arc]
        return arcs

    def through(self, arc: int) -> set[int]:
        arcs = self.from_state(self.target[arc])
        while arc >= 0:
            arcs.add(arc)
            arc = self.into[self.source[arc]]
        return arcs


def _lattice_dot(item: Corpus, credits: np.ndarray, strengths: np.ndarray, caption: list[str]) -> str:
    """The best path, and then the best path through each arc in order of its contribution, while there is room."""
    graph = unit_weight(item.graphs)[0]
    paths = _BestPaths(graph)
    best = paths.from_state(0)
    shown = set(best)
    for arc in np.argsort(-np.abs(credits), kind="stable").tolist():
        if len(shown) >= len(best) + MAX_ARCS:
            break
        if arc not in best:
            shown |= paths.through(arc)
    drawing.check_size(len(shown), place(item, 0), "Explain it without a picture.")
    states = sorted({0, *(paths.target[arc] for arc in shown)})
    number = {state: position for position, state in enumerate(states)}
    edges = []
    for arc in sorted(shown):
        symbol = drawing.shortened(item.symbols[graph.label[arc]], 40) if graph.label[arc] else "ε"
        lines = [symbol + drawing.weight_text(graph.cost[arc])]
        if abs(credits[arc]) >= 0.005:
            lines.append(f"{credits[arc]:+.2f}")
        ends = number[paths.source[arc]], number[paths.target[arc]]
        edges.append(drawing.Edge(*ends, lines, _stroke(strengths[arc]), 3 if arc in best else 1))
    extent = f"; {len(shown):,} of {len(credits):,} arcs are drawn" if len(shown) < len(credits) else ""
    figure = drawing.Figure(graph.final[states].tolist(), edges, [*caption, f"the best path is bold{extent}"])
    return drawing.automata_dot([figure])
