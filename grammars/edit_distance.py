"""Edit distance: the least cost of turning the first item into the second.

On lattices it is the least path cost + edit cost + path cost.
Cortes, Haffner and Mohri (2002), Rational Kernels, figure 2a.

Parameters
----------
substitute : float, default=1
    The cost of replacing a symbol by a different one.
delete : float, default=1
    The cost of deleting a symbol of the first item.
insert : float, default=1
    The cost of inserting a symbol of the second item.
costs : mapping or path, optional
    Overrides single edits: {("a", "b"): 0.5, ("a", ""): 2, ("", "b"): 3}, or the path of a matrix or
    of lines like `a b 0.5`. A pair holds in one direction only.

Raises
------
GrammarError
    If a cost is negative.

Examples
--------
>>> import rationalkernels as rk
>>> rk.edit_distance(delete=2)(["lost my card"], ["lost cards"]).round(2).tolist()
[[3.0]]
"""

import pynini

from rationalkernels.grammar import Alphabet, PairTable, pair_table, require

SEMIRING = "tropical"


def transducer(
    sigma: Alphabet, substitute: float = 1, delete: float = 1, insert: float = 1, costs: PairTable = None
) -> pynini.Fst:
    table = pair_table(costs)
    for edit, cost in [("substitute", substitute), ("delete", delete), ("insert", insert), *table.items()]:
        require(cost >= 0, f"the cost of {edit} must be 0 or more, not {cost}.")
    return sigma.pairs(table, same=0, different=substitute, delete=delete, insert=insert).star
