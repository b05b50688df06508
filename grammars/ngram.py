"""N-grams: the expected counts of all runs of `min_n` to `n` symbols.

Cortes, Haffner and Mohri (2002), Rational Kernels, figure 3a.

Parameters
----------
n : int
    The most symbols in a feature.
min_n : int, optional
    The fewest symbols in a feature, from 1 to `n`. The default is `n`.

Raises
------
GrammarError
    If a parameter is out of range.

Examples
--------
>>> import rationalkernels as rk
>>> rk.ngram(n=2)(["lost my card", "my card"]).round(2).tolist()
[[2.0, 1.0], [1.0, 1.0]]
"""

import pynini

from rationalkernels.grammar import Alphabet, anywhere, repeat, require


def counter(sigma: Alphabet, n: int, min_n: int | None = None) -> pynini.Fst:
    min_n = n if min_n is None else min_n
    require(n >= 1, f"n must be 1 or more, not {n}.")
    require(1 <= min_n <= n, f"min_n must be from 1 to n, not {min_n}.")
    return anywhere(sigma, repeat(sigma.any, min_n, n))
