"""`figure_of` draws a machine as a paper would, with all arcs between two states folded into a few lines.

σ is any symbol, and after the colon the same one again; τ is any other than σ. `[a b]` is one of these, and
`[^a b]` any but these. A large machine is drawn in summary: the states nearest its start, and a box for the rest.
`figure_of_words` draws a rewrite of single words by a few examples.
"""

import math
import re
import textwrap
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from rationalkernels.automata.drawing import Edge, Figure, shortened, weight_text
from rationalkernels.automata.fst import FstArrays
from rationalkernels.grammar.machine import ANOTHER, MARKER, OTHER, Machine
from rationalkernels.grammar.simplify import select
from rationalkernels.grammar.words import WordRewrite

_MAX_ARROWS = 200  # in a picture of the whole machine
_SUMMARY_ARROWS = 30
_SUMMARY_STATES = 12
_MAX_LINES = 8  # on one edge
_MAX_WIDTH = 32  # of a line, in characters
_MAX_NAMES = 6  # in one class of symbols
_Arc = tuple[int, int, str]  # its two labels, and its weight as text


class _Labeler:
    """Writes the labels of one machine's edges."""

    def __init__(self, machine: Machine) -> None:
        self.names = ("ε", "σ", "τ", *map(self._shown, machine.names))
        listed = machine.alphabet or [name for name in machine.names if not name.startswith(MARKER)]
        self.all = {machine.labels.get(name, OTHER) for name in listed}
        if not machine.alphabet:
            self.all.add(OTHER)
        # The number of arcs that replace every symbol by every other.
        self.changes = len(self.all) * (len(self.all) - 1) + (machine.alphabet is None)

    @staticmethod
    def _shown(name: str) -> str:
        if name.startswith(MARKER):
            return f"⟨{shortened(name[1:], 20)}⟩"
        return repr(shortened(name, 20)) if re.search(r"[\s:/\[\]^⟨]|^[εστ]$", name) else shortened(name, 20)

    def _class(self, labels: set[int], everything: str = "σ") -> str:
        """Write a set of labels as one symbol, `[a b]`, `[^a b]`, or `everything` if it is the whole alphabet."""
        if len(labels) == 1 and OTHER not in labels:
            return self.names[min(labels)]
        if labels == self.all:
            return everything
        is_most = labels < self.all and len(labels) > max(_MAX_NAMES, len(self.all) / 2)
        is_negated = OTHER in labels if OTHER in self.all else is_most
        listed = sorted(self.all - labels if is_negated else labels)
        words = [self.names[label] for label in listed[:_MAX_NAMES]]
        if len(listed) > _MAX_NAMES:
            words.append(f"… {len(listed):,} in all")
        opening = "[^" if is_negated else "["
        return opening + " ".join(words) + "]"

    def _copies(self, arcs: list[_Arc]) -> tuple[list[str], list[_Arc]]:
        """The lines for the copies of several symbols, and the arcs that remain."""
        copied = defaultdict(set)
        for read, written, weight in arcs:
            if read == written:
                copied[weight].add(read)
        many = {weight: labels for weight, labels in copied.items() if len(labels) > 1 or OTHER in labels}
        lines = [f"{self._class(labels)}:σ{weight}" for weight, labels in many.items()]
        return lines, [arc for arc in arcs if arc[0] != arc[1] or arc[2] not in many]

    def _changes(self, arcs: list[_Arc]) -> tuple[list[str], list[_Arc]]:
        """One line for the commonest weight, if every symbol may become every other; and the remaining arcs."""
        outputs = self.all | {ANOTHER}
        is_change = [read != written and read in self.all and written in outputs for read, written, _ in arcs]
        weights = Counter(arc[2] for arc, chosen in zip(arcs, is_change, strict=True) if chosen)
        if not weights or weights.total() < self.changes:
            return [], arcs
        [(usual, _)] = weights.most_common(1)
        rest = [arc for arc, chosen in zip(arcs, is_change, strict=True) if not chosen or arc[2] != usual]
        prefix = "other " if len(weights) > 1 else ""
        return [f"{prefix}σ:τ{usual}"], rest

    def _pairs(self, arcs: list[_Arc]) -> list[str]:
        """The lines for any arcs, with the symbols that behave alike joined into classes."""
        readers = defaultdict(set)
        lines = defaultdict(set)
        for read, written, weight in arcs:
            readers[written, weight, read == 0].add(read)
        for (written, weight, _), reads in readers.items():
            apart = written if written in (0, ANOTHER) else None  # ε and τ never join a class.
            lines[frozenset(reads), weight, apart].add(written)
        return [self._pair(set(reads), writes) + weight for (reads, weight, _), writes in lines.items()]

    def _pair(self, reads: set[int], writes: set[int]) -> str:
        """Write `input:output` for two sets of labels."""
        is_single = len(reads) == 1 and OTHER not in reads
        everything = "σ" if is_single else "any"  # After a class of symbols, σ would mean the same one.
        written = "τ (unnamed)" if writes == {ANOTHER} else self._class(writes, everything)
        return f"{self._class(reads)}:{written}"

    def lines(self, arcs: list[_Arc]) -> list[str]:
        """Return the lines of text for all arcs between two states."""
        copies, arcs = self._copies(arcs)
        changes, arcs = self._changes(arcs)
        pairs = self._pairs(arcs)
        room = max(_MAX_LINES - len(copies) - len(changes), 1)
        lines = [*copies[:_MAX_LINES], *pairs[:room]]
        hidden = len(copies) + len(pairs) - len(lines)
        if hidden > 0:
            lines.append(f"… and {hidden:,} more")
        return lines + changes


def _wrapped(line: str) -> list[str]:
    return textwrap.wrap(line, _MAX_WIDTH, break_long_words=False, break_on_hyphens=False)


def _arrows(arcs: FstArrays) -> int:
    return len(np.unique(arcs.source * (len(arcs.final) + 1) + arcs.target))


def _summarized(machine: Machine) -> tuple[FstArrays, list[str]]:
    """The arcs to draw, and the text of the box that stands for the other states, if there are too many.

    A machine's states are numbered breadth first, so the first ones are those nearest the start.
    """
    arcs = machine.arcs
    if _arrows(arcs) <= _MAX_ARROWS:
        return arcs, []
    for states in range(min(_SUMMARY_STATES, machine.states - 1), 0, -1):
        part = select(arcs, arcs.source < states)
        part = part._replace(target=np.minimum(part.target, states), final=arcs.final[:states])
        if _arrows(part) <= _SUMMARY_ARROWS:
            break
    return part, [
        f"{machine.states - states:,} more states,",
        f"{np.isfinite(arcs.final[states:]).sum():,} of them final,",
        f"with {len(arcs.cost) - len(part.cost):,} arcs",
    ]


def figure_of(machine: Machine, caption: Sequence[str] = ()) -> Figure:
    """Return the picture of a machine. Weights are shown as its semiring has them: probabilities, or costs."""
    arcs, rest = _summarized(machine)
    as_costs = machine.semiring.name != "probability"
    # The mirror image of an arc on a stand-in says nothing new.
    arcs = select(arcs, (arcs.ilabel != ANOTHER) & ((arcs.olabel != ANOTHER) | (arcs.ilabel == OTHER)))
    weights = {cost: weight_text(cost, as_costs) for cost in np.unique(arcs.cost).tolist()}
    between = defaultdict(list)
    columns = [column.tolist() for column in (arcs.source, arcs.ilabel, arcs.olabel, arcs.cost, arcs.target)]
    for source, read, written, cost, target in zip(*columns, strict=True):
        between[source, target].append((read, written, weights[cost]))
    labeler = _Labeler(machine)
    edges = []
    for (source, target), each in between.items():
        lines = labeler.lines(each)
        if target == len(arcs.final) and len(lines) > 2:
            lines = [*lines[:2], f"… {len(each):,} arcs in all"]
        edges.append(Edge(source, target, [part for line in lines for part in _wrapped(line)]))
    return Figure(arcs.final.tolist(), edges, caption, as_costs, rest)


def figure_of_words(rewrite: WordRewrite, caption: Sequence[str] = ()) -> Figure:
    """Return the picture of a rewrite of single words: one state, whose loop shows what a few words become."""
    text, words = rewrite.summary()
    lines = [
        f"{shortened(word, 20)}:{shortened(' '.join(written), 30) or 'ε'}{weight_text(-math.log(weight))}"
        for word, choices in zip(words, rewrite.choices(words), strict=True)
        for written, weight in choices
    ]
    return Figure([0.0], [Edge(0, 0, [*lines[:_MAX_LINES], "…"])], [*caption, text])
