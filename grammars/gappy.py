"""Gappy n-grams: `min_n` to `n` symbols in order, each skipped symbol costing a factor `decay`.

Cortes, Haffner and Mohri (2002), Rational Kernels, figure 3b. On strings, this is the subsequence kernel of
Lodhi et al. (2000) without its factor decay²ⁿ.

Parameters
----------
n : int, default=2
    The most symbols in a feature.
decay : float, default=0.5
    Each skipped symbol multiplies a count by this. It is above 0 and at most 1.
min_n : int, optional
    The fewest symbols in a feature, from 1 to `n`. The default is `n`.
max_gap : int, optional
    The most symbols that one gap may skip. By default there is no limit.

Raises
------
GrammarError
    If a parameter is out of range.

Examples
--------
>>> import rationalkernels as rk
>>> rk.gappy(n=2, decay=0.5)(["lost my card"], ["lost card"]).round(2).tolist()
[[0.5]]
"""

import pynini

from rationalkernels.grammar import Alphabet, anywhere, repeat, require, weighted


def counter(
    sigma: Alphabet, n: int = 2, decay: float = 0.5, min_n: int | None = None, max_gap: int | None = None
) -> pynini.Fst:
    min_n = n if min_n is None else min_n
    require(n >= 1, f"n must be 1 or more, not {n}.")
    require(1 <= min_n <= n, f"min_n must be from 1 to n, not {min_n}.")
    require(0 < decay <= 1, f"decay must be above 0 and at most 1, not {decay}.")
    require(max_gap is None or max_gap >= 0, f"max_gap must be 0 or more, not {max_gap}.")
    gap = repeat(weighted(sigma.skip, decay), 0, max_gap)
    return anywhere(sigma, sigma.any + repeat(gap + sigma.any, min_n - 1, n - 1))
