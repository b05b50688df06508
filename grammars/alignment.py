"""Local alignment: the sum of exp(beta × score) over all local alignments, the empty one included.

The sum is huge on long strings: psi="log" gives its logarithm, and semiring="tropical", psi="negate" gives
beta times the Smith-Waterman score.
Haussler (1999), Convolution Kernels on Discrete Structures; Watkins (1999), Dynamic Alignment Kernels;
in this form Saigo, Vert, Ueda and Akutsu (2004), Protein Homology Detection Using String Alignment Kernels.

Parameters
----------
matrix : mapping, str or path, optional
    The scores of single pairs: {("A", "G"): 1}, the name of a standard matrix such as "BLOSUM62" (Henikoff
    and Henikoff 1992) or "PAM250", or the path of a matrix or of lines like `A G 1`.
match : float, default=2
    The score of two equal symbols that `matrix` does not list.
mismatch : float, default=-1
    The score of two different symbols that `matrix` does not list.
gap_open : float, default=11
    What the first symbol of a gap subtracts from the score.
gap_extend : float, default=1
    What each further symbol of a gap subtracts.
beta : float, default=0.5
    The scale of the scores, above 0. The larger it is, the more the best alignment dominates.

Raises
------
GrammarError
    If a parameter is out of range.

Examples
--------
>>> import rationalkernels as rk
>>> rk.alignment(match=2, beta=0.5)(["A"]).round(2).tolist()
[[3.72]]
"""

import math

import pynini

from rationalkernels.grammar import Alphabet, PairTable, costing, pair_table, require


def transducer(
    sigma: Alphabet,
    matrix: PairTable = None,
    match: float = 2,
    mismatch: float = -1,
    gap_open: float = 11,
    gap_extend: float = 1,
    beta: float = 0.5,
) -> pynini.Fst:
    require(0 < beta < math.inf, f"beta must be above 0, not {beta}.")
    require(
        gap_open >= 0 and gap_extend >= 0, f"gap costs must be 0 or more, not {gap_open} and {gap_extend}."
    )
    costs = {pair: -beta * score for pair, score in pair_table(matrix).items()}
    pair = sigma.pairs(costs, same=-beta * match, different=-beta * mismatch)
    delete, insert = sigma.skip, sigma.skip.invert()

    def gap(step: pynini.Fst) -> pynini.Fst:
        return (costing(step, beta * gap_open) + costing(step, beta * gap_extend).star).ques

    # Deletions always come before insertions, so that an alignment has one path.
    flank = delete.star + insert.star
    return flank + (pair + (gap(delete) + gap(insert) + pair).star + flank).ques
