"""Gapped k-mers: windows of `length` symbols, with exactly `gaps` of their positions masked.

Ghandi, Lee, Mohammad-Noori and Beer (2014), Enhanced Regulatory Sequence Prediction Using Gapped k-mer
Features (gkm-SVM); Blakely et al. (2020), FastSK.

Parameters
----------
length : int
    The length of a window, from 1 to 100.
gaps : int
    The number of masked positions, from 0 to `length` − 1.

Raises
------
GrammarError
    If a parameter is out of range.

Examples
--------
>>> import rationalkernels as rk
>>> rk.gapped_kmer(length=3, gaps=1)(["A C G"], ["A C G", "A T G"]).round(2).tolist()
[[3.0, 1.0]]
"""

import pynini

from rationalkernels.grammar import Alphabet, anywhere, repeat, require


def counter(sigma: Alphabet, length: int, gaps: int) -> pynini.Fst:
    require(1 <= length <= 100, f"length must be from 1 to 100, not {length}.")
    require(0 <= gaps < length, f"gaps must be from 0 to length − 1, not {gaps}.")
    mask = pynini.cross(sigma.any, sigma.marker("_").project("output"))
    masked = sigma.star + repeat(mask + sigma.star, gaps, gaps)
    return anywhere(sigma, repeat(sigma.any, length, length) @ masked)
