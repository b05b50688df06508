"""Local alignment: the sum of exp(beta × score) over all local alignments, the empty one included.

A pair of symbols scores as `matrix` says, or else `match` or `mismatch`. A gap of n symbols loses
gap_open + (n − 1) × gap_extend. The sum is huge on long strings: psi="log" gives its logarithm, and
semiring="tropical", psi="negate" gives beta times the Smith-Waterman score.
Haussler (1999), Convolution Kernels on Discrete Structures; Watkins (1999), Dynamic Alignment Kernels;
in this form Saigo, Vert, Ueda and Akutsu (2004), Protein Homology Detection Using String Alignment Kernels.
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
