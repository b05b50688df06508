"""`Lattice`: one item of a Corpus. A string is a lattice with one path.

`acceptor` gives an item's arrays in the form that pynini is handed, and `divergence_error` words the error for an
item whose sum has no value.
"""

from collections.abc import Mapping
from functools import lru_cache
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from rationalkernels.automata import drawing
from rationalkernels.automata.distance import to_final
from rationalkernels.automata.fst import WEIGHT_TYPES, FstArrays, from_arrays
from rationalkernels.automata.graphs import Graphs, owners
from rationalkernels.automata.symbols import Symbols
from rationalkernels.automata.weights import best_paths
from rationalkernels.support.errors import DivergenceError, require_choice
from rationalkernels.support.files import PathLike
from rationalkernels.support.packages import require_pynini

if TYPE_CHECKING:
    import pynini


def acceptor(graph: Graphs) -> FstArrays:
    """Return the one item of `graph` as a transducer that copies its input."""
    start = 0 if len(graph.final) else -1
    return FstArrays(
        start, owners(graph.first_arc), graph.label, graph.label, graph.cost, graph.target, graph.final
    )


def divergence_error(place: str, tropical: bool) -> DivergenceError:
    """Return the error for the item at `place`, whose shortest distance has no finite value."""
    if tropical:
        return DivergenceError(
            f"{place}: a cycle has a negative cost, so no path is best. Correct its weights."
        )
    return DivergenceError(
        f"{place}: the sum over its paths diverges, because its cycles weigh 1 or more. "
        "Give the cycles positive costs (−ln p), or use --best-path."
    )


@lru_cache(maxsize=2)
def _openfst_table(symbols: Symbols) -> Any:
    import pywrapfst

    epsilon = symbols[0]
    while epsilon in symbols:
        epsilon = f"<{epsilon}>"
    table = pywrapfst.SymbolTable()
    for label, name in enumerate([epsilon, *symbols.names[1:]]):
        table.add_symbol(name, label)
    return table


class Lattice:
    """A weighted acceptor with its key and its symbols. Get one by indexing a `Corpus`.

    Every state lies on a successful path. In a notebook, a lattice is shown as a picture.

    Parameters
    ----------
    key : str
        The item's name.
    graph : Graphs
        Its states and arcs, as the only item of these arrays. Weights are costs, −ln p.
    symbols : Symbols
        The name of each arc label.
    options, defaulted : optional
        Those of its Corpus, so that a model does not read it a second time.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> lattice = rk.corpus({"call": "lost card"})[0]
    >>> lattice
    <Lattice 'call': 3 states, 2 arcs>
    >>> lattice.best_path()
    ['lost', 'card']
    >>> fst = lattice.to_fst("standard")
    >>> fst.string(fst.input_symbols())
    'lost card'
    >>> lattice.draw("-")  # doctest: +ELLIPSIS
    digraph automaton {
    ...
      0 -> 1 [label="lost"];
      1 -> 2 [label="card"];
    }
    """

    options: Mapping[str, Any] = MappingProxyType({})
    defaulted: frozenset[str] = frozenset()

    def __init__(
        self,
        key: str,
        graph: Graphs,
        symbols: Symbols,
        options: Mapping[str, Any] | None = None,
        defaulted: frozenset[str] = frozenset(),
    ) -> None:
        self.key = key
        self.graph = graph
        self.symbols = symbols
        if options is not None:
            self.options = options
            self.defaulted = defaulted

    @property
    def num_states(self) -> int:
        """The number of states, which is 0 if the lattice has no path."""
        return len(self.graph.final)

    @property
    def num_arcs(self) -> int:
        """The number of arcs, ε-arcs included."""
        return len(self.graph.label)

    def best_path(self) -> list[str]:
        """The symbols of the cheapest path, without ε. The list is empty if the lattice has no path."""
        best = to_final(self.graph, tropical=True)
        if np.isneginf(best).any():
            raise divergence_error(f"item {self.key!r}", tropical=True)
        return [self.symbols[label] for label in best_paths(self.graph, best).label if label]

    def to_fst(self, arc_type: str = "log64") -> "pynini.Fst":
        """Copy the lattice into pynini, as an acceptor with its corpus's symbol table, so that two can be combined.

        `arc_type` is "log64", "log" or "standard"; only the first keeps the costs in double precision. A lattice that
        was read as bare integers gets those integers as its labels, and no table.
        """
        require_pynini()
        require_choice("arc_type", arc_type, WEIGHT_TYPES)
        if self.symbols.numbered:
            numbers = np.array([int(self.symbols[k]) if k else 0 for k in self.graph.label], np.int32)
            return from_arrays(acceptor(self.graph._replace(label=numbers)), arc_type)
        table = _openfst_table(self.symbols)
        fst = from_arrays(acceptor(self.graph), arc_type)
        return fst.set_input_symbols(table).set_output_symbols(table)

    def draw(self, path: PathLike) -> None:
        """Write a picture with each arc's symbol and probability, for a lattice of up to 1,000 arcs.

        The file ends in .svg, .png, .pdf or .dot. All but .dot need Graphviz. "-" prints the DOT text.
        """
        drawing.save(drawing.lattice_dot(self), path)

    def _repr_svg_(self) -> str | None:
        return drawing.notebook_svg(lambda: drawing.lattice_dot(self))

    def __repr__(self) -> str:
        return f"<Lattice {self.key!r}: {self.num_states:,} states, {self.num_arcs:,} arcs>"
