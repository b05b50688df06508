"""Typing errors: an edit distance over characters in which a swap, or a letter typed once for twice, is one edit.

The first item is what was typed, and the second what was meant. The costs are only a start for `rk grammar learn`,
which gives each letter and each pair of letters its own.
"""

import string

import pynini
from pynini.lib import pynutil

from rationalkernels.grammar import Alphabet, costing

SEMIRING = "tropical"


def transducer(
    sigma: Alphabet, swap: float = 0.8, double: float = 0.6, letters: str = string.ascii_lowercase
) -> pynini.Fst:
    edits = [sigma.pairs({}, same=0, different=1, delete=1, insert=1)]
    # These edits must remember a letter, so each letter has its own states.
    for letter in map(sigma, letters):
        extra = pynutil.delete(letter)
        missing = pynutil.insert(letter)
        # A cost of 0 would not be learned, so both letters of a swap bear a part of its cost.
        edits.append(costing(extra, swap / 2) + costing(sigma.any, swap / 2) + missing)
        edits.append(letter + costing(extra | missing, double))
    return pynini.union(*edits).star
