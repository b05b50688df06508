"""The weighted degree kernel with shifts: k-mers count at their own position, and less at those nearby.

K(x, y) = Σ β(k) δ(s) over all k-mers, k = 1 … `degree`, that x and y share at positions s ≤ `shift` apart. Here
β(k) = 2 (degree − k + 1) / (degree (degree + 1)), δ(0) = 1 and δ(s) = 1 / (2 (s + 1)).
Rätsch, Sonnenburg and Schölkopf (2005), RASE: Recognition of Alternatively Spliced Exons in C. elegans.

A feature is a k-mer behind one mark for each symbol before it. The counter also adds j more marks with a weight
g(j), where Σ g(j) g(j + s) = δ(s). So the kernel has features, and is positive definite, with shifts too.

Parameters
----------
degree : int
    The length of the longest k-mers, from 1 to 100.
shift : int, default=0
    The largest difference of positions, from 0 to 100.
weights : list of float, optional
    A weight for each position at which a k-mer may begin; later positions weigh nothing. A pair of positions
    weighs the geometric mean of its two. By default all weigh 1.

Raises
------
GrammarError
    If a parameter is out of range.

Examples
--------
>>> import rationalkernels as rk
>>> rk.weighted_degree(degree=1, shift=1)(["A C G"], ["A C G", "T A C"]).round(2).tolist()
[[3.0, 0.5]]
"""

import math
from collections.abc import Sequence
from numbers import Real

import numpy as np
import pynini

from rationalkernels.grammar import Alphabet, repeat, require, weighted


def spread(shift: int) -> np.ndarray:
    """Solve Σ g(j) g(j + s) = δ(s) by Newton's method (Wilson 1969). All g(j) come out positive."""
    delta = np.array([1, *(1 / (2 * (s + 1)) for s in range(1, shift + 1))])
    s, j = np.indices((shift + 1, shift + 1))
    g = np.eye(shift + 1)[0]
    for _ in range(12):
        padded = np.append(g, np.zeros(shift + 1))  # Indices beyond either end find these zeros.
        slope = padded[j + s] + padded[j - s]
        g = np.linalg.solve(slope, delta + slope @ g / 2)
    return g


def counter(
    sigma: Alphabet, degree: int, shift: int = 0, weights: Sequence[float] | None = None
) -> pynini.Fst:
    require(1 <= degree <= 100, f"degree must be from 1 to 100, not {degree}.")
    require(0 <= shift <= 100, f"shift must be from 0 to 100, not {shift}.")
    mark = sigma.marker("_")
    passed = pynini.cross(sigma.any, sigma.marker("_").project("output"))

    def run(step: pynini.Fst, factors: Sequence[float]) -> pynini.Fst:
        """n steps, with the weight factors[n]."""
        fst = weighted(sigma(), factors[-1])
        for factor in reversed(factors[:-1]):
            fst = weighted(sigma(), factor) | step + fst
        return fst

    if weights is None:
        before = repeat(passed, 0, None)
    else:
        are_valid = np.ndim(weights) == 1 and all(isinstance(w, Real) and 0 <= w < math.inf for w in weights)
        require(are_valid and 0 < len(weights) <= 1000, "weights must be 1 to 1,000 numbers, each 0 or more.")
        before = run(passed, np.sqrt(weights).tolist())
    beta = [2 * (degree - k + 1) / (degree * (degree + 1)) for k in range(1, degree + 1)]
    kmer = run(sigma.any, np.sqrt([0, *beta]).tolist())
    return before + run(mark, spread(shift).tolist()) + kmer + sigma.skip.star
