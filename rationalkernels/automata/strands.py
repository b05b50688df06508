"""`both_strands`: each DNA item together with its reverse complement, as one lattice of two halves.

Reversal is not a finite-state operation on strings, but it is one on a lattice, so it is done to the items.
"""

from dataclasses import replace

import numpy as np

from rationalkernels.automata.building import Arcs, build, to_arcs
from rationalkernels.automata.corpus import Corpus, compacted, find_label
from rationalkernels.automata.graphs import offsets, owners
from rationalkernels.automata.symbols import EPSILON, Symbols
from rationalkernels.support.errors import InputError

_BASES = "ACGTRYKMBVDHSWN"  # IUPAC's codes
_PARTNERS = "TGCAYRMKVBHDSWN"
COMPLEMENT = dict(zip(_BASES + _BASES.lower(), _PARTNERS + _PARTNERS.lower(), strict=True))


def both_strands(items: Corpus) -> Corpus:
    """Return the union of each item and its reverse complement.

    Every symbol in the table of `items` must be in use, as after `compacted`. Raises `InputError` if one of
    them is not a DNA base.
    """
    if unknown := [label for name, label in items.symbols.labels.items() if name not in COMPLEMENT]:
        where, name = find_label(items, unknown)
        raise InputError(
            f"{where} holds the symbol {name!r}, which has no complement. reverse_complement needs DNA "
            f"({_BASES}), read with --tokens chars."
        )
    symbols = Symbols([EPSILON, *COMPLEMENT])
    forward = np.array([0, *(symbols.labels[name] for name in items.symbols.names[1:])])
    backward = np.array([0, *(symbols.labels[COMPLEMENT[name]] for name in items.symbols.names[1:])])

    # An item of n states gets 2n + 1: its own, those of its mirror image, and a new start.
    old = to_arcs(items.graphs)
    sizes = np.diff(old.first_state)
    arc_item = owners(old.first_arc)
    state_item = owners(old.first_state)
    first_state = offsets(2 * sizes + 1)
    state = np.arange(len(old.final)) - old.first_state[state_item]
    live = np.flatnonzero(sizes)  # the items that have a path
    ends = np.flatnonzero(old.final < np.inf)
    final = np.full(first_state[-1], np.inf)
    final[first_state[state_item] + state] = old.final
    final[first_state[live] + sizes[live]] = 0
    shift = sizes[arc_item]
    end_item = state_item[ends]

    # Each group of arcs has the columns item, source, target, label and cost.
    groups = [
        # The item's own arcs, and their mirror images.
        (arc_item, old.source, old.target, forward[old.label], old.cost),
        (arc_item, old.target + shift, old.source + shift, backward[old.label], old.cost),
        # ε-arcs from the new start: to the old start, and to the mirror image of each final state.
        (live, 2 * sizes[live], 0 * live, 0 * live, 0.0 * live),
        (end_item, 2 * sizes[end_item], state[ends] + sizes[end_item], 0 * ends, old.final[ends]),
    ]
    item, *columns = (np.concatenate(column) for column in zip(*groups, strict=True))
    order = np.argsort(item, kind="stable")
    source, target, label, cost = (column[order] for column in columns)
    first_arc = offsets(np.bincount(item, minlength=len(items)))
    graphs = build(Arcs(first_state, first_arc, 2 * sizes, source, target, label, cost, final))
    return compacted(replace(items, graphs=graphs, symbols=symbols))


def traced_strands(items: Corpus) -> tuple[Corpus, np.ndarray]:
    """Return `both_strands`, and for each of its arcs the one that it copies or mirrors, or −1 for an ε-arc."""
    numbers = np.arange(len(items.graphs.label), dtype=float)  # They travel as the arcs' costs.
    numbered = both_strands(replace(items, graphs=items.graphs._replace(cost=numbers))).graphs
    return both_strands(items), np.where(numbered.label > 0, numbered.cost, -1).astype(int)
