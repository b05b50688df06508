"""Local alignments side by side, against Gotoh's recurrence, and the types in which the loop computes them."""

import math
import random

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rationalkernels as rk
from rationalkernels.engines.pairwise import lanes, lanes_source
from rationalkernels.engines.pairwise import pairs as pairwise
from rationalkernels.engines.pairwise.moves import moves_of
from rationalkernels.engines.pairwise.steps import program_of
from rationalkernels.grammar import pair_table

BLOSUM62 = pair_table("BLOSUM62")


@pytest.fixture(autouse=True)
def small_inputs_too(monkeypatch, caplog):
    monkeypatch.setattr(pairwise, "_WORTH_COMPILING", 0)
    caplog.set_level("DEBUG", "rationalkernels")


def gotoh(x, y, plus, beta=1.0):
    """`plus` over the scores of all local alignments, with gaps of 11 and 1. U is not in the matrix."""
    none = -math.inf
    total = 0
    above = [(none, none, none)] * (len(y) + 1)
    for a in x:
        row = [(none, none, none)]
        for j, b in enumerate(y):
            score = BLOSUM62.get((a, b), 2 if a == b else -1)
            paired = beta * score + plus(plus(0, above[j][0]), plus(*above[j][1:]))
            deleted = plus(above[j + 1][0] - 11 * beta, above[j + 1][1] - beta)
            inserted = plus(plus(*row[j][:2]) - 11 * beta, row[j][2] - beta)
            row.append((paired, deleted, inserted))
            total = plus(total, paired)
        above = row
    return total


def proteins(count):
    """Some are relatives, so that gaps matter."""
    chooser = random.Random(count)
    base = chooser.choices("ACDEFGHIKLMNPQRSTVWYU", k=30)
    return [
        "".join(each for each in base if chooser.random() < chooser.choice([0.3, 1, 1, 1]))[:k]
        for k in range(count)
    ]


def chars(strings):
    return rk.corpus(strings, tokens="chars")


def smith_waterman(beta=1):
    return rk.alignment(matrix="BLOSUM62", beta=beta, semiring="tropical", psi="negate")


@pytest.mark.parametrize("beta", [1, 0.5, 0.267])
def test_smith_waterman_in_16_bits(caplog, beta):
    X = proteins(40)
    wanted = beta * np.array([[gotoh(x, y, max) for y in X] for x in X[-6:]])
    kernel = smith_waterman(beta)
    assert_allclose(kernel(chars(X))[-6:], wanted, rtol=1e-14 if beta == 0.267 else 0)
    assert "32 strings side by side" in caplog.text
    assert_array_equal(kernel.diag(chars(X)), kernel(chars(X)).diagonal())


def test_scores_beyond_16_bits_among_small_ones():
    values = smith_waterman()(chars(["W" * 3100, "WWAW", "W" * 900]))
    assert values.tolist() == [[34100, 30, 9900], [30, 37, 30], [9900, 30, 9900]]


def test_an_infinite_cost_stays_infinite_in_16_bits(tmp_path, caplog):
    (tmp_path / "gains.py").write_text(
        "def transducer(sigma):\n    return sigma.pairs({}, same=-9, different=5).star\n"
    )
    values = rk.load_grammar(tmp_path / "gains.py", semiring="tropical")(
        chars(["a" * 1100, "a" * 1099 + "b", "a" * 1099])
    )
    assert "32 strings side by side" in caplog.text
    assert values.tolist() == [
        [-9900, -9886, math.inf],
        [-9886, -9900, math.inf],
        [math.inf, math.inf, -9891],
    ]


def test_the_sum_over_alignments_in_strips_and_groups_of_rows(monkeypatch):
    monkeypatch.setattr(lanes_source, "PROFILE_VECTORS", 100)
    monkeypatch.setattr(lanes, "_ROW_SYMBOLS", 50)
    X = proteins(34)[::3] * 6
    wanted = [[gotoh(x, y, np.logaddexp, 0.5) for y in X[:12]] for x in X[:12]]
    assert_allclose(rk.alignment(matrix="BLOSUM62", psi="log")(chars(X)), np.tile(wanted, (6, 6)), rtol=1e-12)


@pytest.mark.parametrize(
    ("expression", "starts_anywhere", "ends_anywhere"),
    [
        ("alignment()", True, True),
        ("gappy(n=3, min_n=1)", True, True),
        ('pattern("^ . (_<0.5>)* .")', False, True),
        ('pattern(". (_<0.5>)* . $")', True, False),
        ('pattern("^ (_<0.9>)* . . (_<0.9>)* $")', False, False),
    ],
)
def test_free_flanks_are_found_from_the_transducer(monkeypatch, expression, starts_anywhere, ends_anywhere):
    kernel = rk.parse(expression)
    X = rk.corpus(["a b c a", "", "b c", "c a b b a"])
    machine = kernel.compiled.transducer
    program = program_of(moves_of(machine, machine.labels_of(X.symbols)))
    assert (program.starts_anywhere, bool(program.final_anywhere)) == (starts_anywhere, ends_anywhere)
    monkeypatch.setattr(lanes, "compiled", uncompiled)
    assert_allclose(kernel(X, engine="pairwise"), kernel(X, engine="openfst"), rtol=1e-7)


def uncompiled(source, name):
    exec(source, namespace := {})
    return namespace[name]
