"""`name_cells`: all the names of millions of features at once, ready to be written."""

import re

from rationalkernels.automata.symbols import EPSILON
from rationalkernels.grammar.machine import MARKER
from rationalkernels.kernels.feature_matrix import FeatureNames
from rationalkernels.support.text import cell

_MAY_NEED_CARE = re.compile(r"""[\t\n\r"]|^['\s]*([-+=@]|$)""")


def name_cells(names: FeatureNames) -> list[str]:
    """`[cell(name) for name in names]`, with each name made from its parent's in the trie."""
    spelt: list[str] = []
    for term, trie in enumerate(names._tries, 1):
        lead = f"[{term}] " if len(names._tries) > 1 else ""
        symbols = [name.removeprefix(MARKER) for name in trie.names]
        own = [lead + EPSILON]
        for parent, symbol in zip(trie.parent[1:].tolist(), trie.symbol[1:].tolist(), strict=True):
            own.append(f"{own[parent]} {symbols[symbol]}" if parent else lead + symbols[symbol])
        is_plain = not any(map(_MAY_NEED_CARE.search, symbols[1:]))
        spelt += own if is_plain else map(cell, own)
    return [spelt[node] for node in names._nodes.tolist()]
