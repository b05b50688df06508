"""LS-GKM's kernel: gapped k-mers, summed over the pairs of windows that differ in at most `mismatches` places.

A pair of windows with m mismatches weighs h(m). With filter=None, h(m) is the number of gapped k-mers that the two
share (LS-GKM's -t 0). With "truncated", its default (-t 2), each window stands for its robust estimate of the counts
of all windows of DNA. LS-GKM's values are those of gkm(reverse_complement=True).normalized().
Ghandi, Lee, Mohammad-Noori and Beer (2014), Enhanced Regulatory Sequence Prediction Using Gapped k-mer
Features; Lee (2016), LS-GKM: a New gkm-SVM for Large-Scale Datasets.

Parameters
----------
length : int, default=11
    The length of a window, from 1 to 30.
k : int, default=7
    The number of positions that are not masked, from 1 to `length`.
mismatches : int, default=3
    Pairs with more mismatches are left out. The kernel is then not positive definite by construction.
filter : {"truncated", None}, default="truncated"
    How a pair is weighted.

Raises
------
GrammarError
    If a parameter is out of range.

Examples
--------
>>> import rationalkernels as rk
>>> rk.gkm(length=3, k=1, mismatches=1, filter=None)(["A C G"], ["A C G", "A T G", "A T T"]).round(2).tolist()
[[3.0, 2.0, 0.0]]
"""

from itertools import takewhile
from math import comb

import pynini

from rationalkernels.grammar import Alphabet, repeat, require, weighted

BASES = 4


def truncated_filter(length: int, k: int) -> list[float]:
    """h(m) for each m. Functions of the Hamming distance convolve as their Krawtchouk transforms multiply."""
    sizes = range(length + 1)

    def krawtchouk(n: int, m: int) -> int:
        terms = (
            (-1) ** j * (BASES - 1) ** (n - j) * comb(m, j) * comb(length - m, n - j) for j in range(n + 1)
        )
        return sum(terms)

    # Least squares estimate a window's count from its gapped k-mers by keeping the terms of degree k or less.
    full = (sum(krawtchouk(n, m) for n in range(k + 1)) for m in sizes)
    kept = list(takewhile(lambda value: value > 0, full))
    transform = [sum(value * krawtchouk(m, n) for m, value in enumerate(kept)) for n in sizes]
    return [sum(transform[n] ** 2 * krawtchouk(n, m) for n in sizes) / BASES ** (3 * length) for m in sizes]


def transducer(
    sigma: Alphabet, length: int = 11, k: int = 7, mismatches: int = 3, filter: str | None = "truncated"
) -> pynini.Fst:
    require(1 <= k <= length <= 30, f"k and length must satisfy 1 ≤ k ≤ length ≤ 30, not {k} and {length}.")
    require(0 <= mismatches <= length, f"mismatches must be from 0 to length, not {mismatches}.")
    require(filter in ("truncated", None), f'filter must be "truncated" or None, not {filter!r}.')
    h = truncated_filter(length, k) if filter else [comb(length - m, k) for m in range(length + 1)]
    # After n rounds, rest[m] is the last n places of a window that has had m mismatches before them.
    rest = [weighted(sigma(), h[m]) for m in range(mismatches + 1)]
    for _ in range(length):
        changed = [sigma.change + fst for fst in rest[1:]] + [weighted(sigma(), 0)]
        rest = [(sigma.any + fst | other).optimize() for fst, other in zip(rest, changed, strict=True)]
    flank = repeat(sigma.skip, 0, None) + repeat(sigma.skip.invert(), 0, None)
    return flank + rest[0] + flank
