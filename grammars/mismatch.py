"""Mismatches: each k-mer counts for all k-mers over `alphabet` within `m` substitutions of it.

Leslie, Eskin, Weston and Noble (2002), Mismatch String Kernels for SVM Protein Classification.

Parameters
----------
k : int
    The length of a k-mer, from 1 to 100.
m : int
    The most substitutions, from 0 to `k`.
alphabet : str or list of str
    The symbols, such as "ACGT". Any other symbol in an item is an error.

Raises
------
GrammarError
    If a parameter is out of range.

Examples
--------
>>> import rationalkernels as rk
>>> rk.mismatch(k=2, m=1, alphabet="ACGT")(["A C"], ["A C", "A G"]).round(2).tolist()
[[7.0, 4.0]]
"""

from collections.abc import Sequence

import pynini

from rationalkernels.grammar import Alphabet, anywhere, check_size, repeat, require


def counter(sigma: Alphabet, k: int, m: int, alphabet: Sequence[str]) -> pynini.Fst:
    require(1 <= k <= 100, f"k must be from 1 to 100, not {k}.")
    require(0 <= m <= k, f"m must be from 0 to k, not {m}.")
    sigma.declare(alphabet)
    change = sigma.change if m else sigma()
    check_size(k * m * change.num_arcs(change.start()))
    few_changes = sigma.star + repeat(change + sigma.star, 0, m)
    return anywhere(sigma, repeat(sigma.any, k, k) @ few_changes)
