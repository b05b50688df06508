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
    Overrides single edits, and adds edits of several symbols: {("a", "b"): 0.5, ("a", ""): 2, ("rn", "m"): 0.2},
    or the path of a matrix or of lines like `a b 0.5`. A pair holds in one direction only.
tokens : {"chars", "words"}, optional
    What the sides in `costs` consist of. By default each is read in both ways, so the table fits either kind
    of item. A table with more than 200 different sides of several characters is by default one of words.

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

import unicodedata

import pynini

from rationalkernels.grammar import Alphabet, PairTable, pair_table, require

SEMIRING = "tropical"
MAX_SPELLED = 200


def words(side: str) -> list[str]:
    return side.split() or list(side)


def characters(side: str) -> list[str]:
    return list(unicodedata.normalize("NFC", side))


def transducer(
    sigma: Alphabet,
    substitute: float = 1,
    delete: float = 1,
    insert: float = 1,
    costs: PairTable = None,
    tokens: str | None = None,
) -> pynini.Fst:
    table = pair_table(costs)
    for edit, cost in [("substitute", substitute), ("delete", delete), ("insert", insert), *table.items()]:
        require(cost >= 0, f"the cost of {edit} must be 0 or more, not {cost}.")
    require(tokens in ("chars", "words", None), f'tokens must be "chars" or "words", not {tokens!r}.')
    is_small = len({side for pair in table for side in pair if len(side) > 1}) <= MAX_SPELLED
    splits = {"chars": [characters], "words": [words], None: [words, characters] if is_small else [words]}
    edits = [(split(a), split(b), cost) for split in splits[tokens] for (a, b), cost in table.items()]
    longer = [(a, b, cost) for a, b, cost in edits if max(len(a), len(b)) > 1]
    single = {("".join(a), "".join(b)): cost for a, b, cost in edits if max(len(a), len(b)) == 1}
    if tokens is None:
        single |= table  # A side with a space may also be one symbol.
    several = [sigma.string_map(longer)] if longer else []
    one = sigma.pairs(single, same=0, different=substitute, delete=delete, insert=insert)
    return pynini.union(one, *several).star
