"""The operations on arrays against OpenFst's, by the weight that each gives to pairs of strings."""

import itertools

import numpy as np
import pynini
import pytest

from rationalkernels.automata.fst import FstArrays, from_arrays, to_arrays
from rationalkernels.grammar import algebra


def random_fst(seed):
    """Acyclic, with ε on either side of an arc but not on both, and not accepting the empty pair."""
    draws = np.random.default_rng(seed)
    source = draws.integers(0, 3, 9)
    ilabel, olabel = np.divmod(draws.integers(1, 9, 9), 3)
    final = np.array([np.inf, np.inf, 0.5, 0.25])
    return FstArrays(0, source, ilabel, olabel, draws.random(9), draws.integers(source + 1, 4), final)


def weights(fst):
    """The total weight of each pair of strings of up to three symbols, by following every path."""
    totals = {}
    paths = [(fst.start, (), (), 0.0)] * (fst.start >= 0)
    while paths:
        state, read, written, cost = paths.pop()
        if fst.final[state] < np.inf:
            totals[read, written] = totals.get((read, written), 0) + np.exp(-cost - fst.final[state])
        for arc in np.flatnonzero(fst.source == state):
            sides = [
                (*side, *filter(None, [label[arc]]))
                for side, label in ((read, fst.ilabel), (written, fst.olabel))
            ]
            if max(map(len, sides)) <= 3:
                paths.append((fst.target[arc], *sides, cost + fst.cost[arc]))
    return totals


@pytest.mark.parametrize(
    ("ours", "openfsts", "operands"),
    [
        (algebra.composed, pynini.compose, 2),
        (algebra.united, pynini.union, 2),
        (algebra.concatenated, pynini.concat, 2),
        (algebra.closed, pynini.closure, 1),
    ],
)
def test_it_weighs_pairs_as_openfst_does(ours, openfsts, operands):
    pairs = 0
    for seeds in itertools.islice(itertools.permutations(range(20), operands), 20):
        fsts = list(map(random_fst, seeds))
        wanted = weights(to_arrays(openfsts(*map(from_arrays, fsts))))
        assert weights(ours(*fsts)) == pytest.approx(wanted)
        pairs += len(wanted)
    assert pairs > 50
