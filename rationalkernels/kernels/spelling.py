"""`name_cells`: the names of millions of features at once, escaped as cells of a table."""

import re

from rationalkernels.automata.symbols import EPSILON
from rationalkernels.grammar.machine import MARKER
from rationalkernels.kernels.feature_matrix import FeatureNames
from rationalkernels.support.text import cell

_MAY_NEED_ESCAPING = re.compile(r"""[\t\n\r"]|^['\s]*([-+=@]|$)""")


def name_cells(names: FeatureNames) -> list[str]:
    """Compute `[cell(name) for name in names]` quickly, building each name from its parent's in the trie."""
    cells: list[str] = []
    for term, trie in enumerate(names.tries, 1):
        prefix = f"[{term}] " if len(names.tries) > 1 else ""
        symbols = [name.removeprefix(MARKER) for name in trie.names]
        node_names = [prefix + EPSILON]
        for parent, symbol in zip(trie.parent[1:].tolist(), trie.symbol[1:].tolist(), strict=True):
            node_names.append(
                f"{node_names[parent]} {symbols[symbol]}" if parent else prefix + symbols[symbol]
            )
        is_plain = not any(map(_MAY_NEED_ESCAPING.search, symbols[1:]))
        cells += node_names if is_plain else map(cell, node_names)
    return [cells[node] for node in names.nodes.tolist()]
