"""The pairwise engine on any transducer, and its loops for strings."""

import itertools
import math
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from rapidfuzz import distance, process

import rationalkernels as rk
from rationalkernels.automata.fst import FstArrays
from rationalkernels.engines import planner
from rationalkernels.engines.gram import EngineOptions, fill
from rationalkernels.engines.pairwise import pairs as pairwise
from rationalkernels.grammar.machine import Machine
from rationalkernels.grammar.semirings import Semiring
from tests.enumeration import sentences, sketches, string_sketch

NAMED = ("a", "b")
SIDES = {"": [0], "a": [3], "b": [4], "?": [1, 2]}
"""? is any other symbol; an arc from ? to = copies it, and one from ? to ? changes it."""


@st.composite
def transducers(draw):
    states = draw(st.integers(1, 3))
    labels = [pair for pair in itertools.product(SIDES, SIDES) if any(pair)] + [("?", "=")]
    state, cost = st.integers(0, states - 1), st.sampled_from([0.0, 1.0, 2.0, 0.3, -0.5])
    arcs = []
    for source, target, weight in draw(st.lists(st.tuples(state, state, cost), min_size=1, max_size=6)):
        whole_kinds = st.sampled_from(
            [labels, [pair for pair in labels if not pair[0]], [pair for pair in labels if all(pair)]]
        )
        arcs += [
            (source, *pair, weight, target)
            for pair in draw(whole_kinds | st.lists(st.sampled_from(labels), max_size=4))
        ]
    return arcs, draw(st.lists(cost | st.just(math.inf), min_size=states, max_size=states))


def compiled(transducer, semiring):
    rows = []
    for source, left, right, cost, target in transducer[0]:
        for ilabel, olabel in itertools.product(SIDES[left], SIDES["?" if right == "=" else right]):
            if (left, right) not in (("?", "="), ("?", "?")) or (ilabel == olabel) == (right == "="):
                rows.append((source, ilabel, olabel, cost, target))
    source, ilabel, olabel, cost, target = np.array(rows).reshape(-1, 5).T
    arcs = FstArrays(
        0,
        *(c.astype(int) for c in (source, ilabel, olabel)),
        cost,
        target.astype(int),
        np.array(transducer[1]),
    )
    return Machine.compiled(arcs, NAMED, False, semiring)


def cost_between(transducer, x, y, tropical):
    """Equation 1, by recursion over the two strings."""
    arcs, final = transducer

    def fits(side, words):
        return not side or (bool(words) and (words[0] == side if side in NAMED else words[0] not in NAMED))

    @cache
    def rest(state, x, y):
        costs = [math.inf if x or y else final[state]]
        for source, left, right, cost, target in arcs:
            if source != state or not fits(left, x) or not fits(right, y):
                continue
            if left != "?" or right not in ("?", "=") or (x[0] == y[0]) == (right == "="):
                costs.append(cost + rest(target, x[bool(left) :], y[bool(right) :]))
        return plus(costs, tropical)

    return rest(0, x, y)


def plus(costs, tropical):
    return min(costs) if tropical else -np.logaddexp.reduce(-np.array(costs))


def check(transducer, items, semiring, engine, tolerance):
    def cost(x, y):
        pairs = itertools.product(x.paths(), y.paths())
        return plus(
            [a + cost_between(transducer, u, v, semiring.tropical) + b for (u, a), (v, b) in pairs],
            semiring.tropical,
        )

    wanted = np.array([[cost(x, y) for y in items] for x in items])
    problem = rk.edit_distance(1, 2, 3).problem(
        [sketch.fst() for sketch in items], None, EngineOptions(engine)
    )
    values = fill(planner.gram_of(compiled(transducer, semiring), problem))
    if semiring.is_linear:
        assert_allclose(values, np.exp(-wanted), rtol=tolerance)
    else:
        assert_allclose(values, wanted, rtol=tolerance, atol=tolerance)


SEMIRINGS = st.sampled_from([Semiring(), Semiring("log", "identity"), Semiring("tropical", "identity")])


@given(transducers(), st.lists(sketches(most_states=4), min_size=1, max_size=2), SEMIRINGS)
def test_any_transducer_on_lattices(transducer, items, semiring):
    check(transducer, items, semiring, "pairwise", 1e-9)
    check(transducer, items, semiring, "openfst", 1e-6)


@pytest.fixture
def lanes(monkeypatch):
    """Small inputs take the loops for strings too."""
    monkeypatch.setattr(pairwise, "_WORTH_COMPILING", 0)


@settings(max_examples=100)
@given(transducers(), st.lists(sentences(longest=4).map(string_sketch), min_size=1, max_size=3), SEMIRINGS)
def test_the_written_loop_for_any_transducer(lanes, monkeypatch, transducer, items, semiring):
    def uncompiled(source, name):
        exec(source, namespace := {})
        return namespace[name]

    monkeypatch.setattr("rationalkernels.engines.pairwise.lanes.compiled", uncompiled)
    check(transducer, items, semiring, "pairwise", 1e-9)


@settings(max_examples=40)
@given(transducers(), st.lists(sentences(longest=4).map(string_sketch), min_size=1, max_size=3), SEMIRINGS)
def test_the_loop_with_wide_exponents_for_any_transducer(lanes, monkeypatch, transducer, items, semiring):
    """The first loop is made to fail on every pair."""

    def uncompiled(source, name):
        exec(source.replace("@inline", ""), namespace := {})
        fails = "add, multiply, load, store" in source
        return (lambda *arguments: arguments[-2].fill(np.nan)) if fails else namespace[name]

    monkeypatch.setattr("rationalkernels.engines.pairwise.lanes.compiled", uncompiled)
    monkeypatch.setattr("rationalkernels.engines.pairwise.lanes._WORTH_WIDE_LOOP", 0)
    check(transducer, items, semiring, "pairwise", 1e-9)


def random_strings(count, longest, alphabet="ACDE"):
    random = np.random.default_rng(count)
    return ["".join(random.choice(list(alphabet), random.integers(0, longest + 1))) for _ in range(count)]


@pytest.mark.parametrize(
    ("costs", "unit", "method"),
    [
        ((1, 1, 1), 1, "RapidFuzz"),
        ((2, 2, 2), 0.3, "RapidFuzz"),
        ((1, 2, 3), 1, "side by side"),
        ((3, 2, 5), 0.25, "side by side"),
        ((7, 2, 3), 0.1, "side by side"),
    ],
)
def test_edit_distance_equals_rapidfuzz(lanes, caplog, costs, unit, method):
    X, Y = random_strings(70, 40), random_strings(37, 25, "CDEF")
    substitute, delete, insert = costs
    kernel = rk.edit_distance(*(cost * unit for cost in costs))
    caplog.set_level("DEBUG", "rationalkernels")
    for rows, columns in ((X, X), (X, Y)):
        weights = {"weights": (insert, delete, substitute)}
        wanted = process.cdist(rows, columns, scorer=distance.Levenshtein.distance, scorer_kwargs=weights)
        values = kernel(
            rk.corpus(rows, tokens="chars"), None if columns is X else rk.corpus(columns, tokens="chars")
        )
        assert_allclose(values, wanted * unit, rtol=1e-12)
    assert method in caplog.text


def test_costs_too_large_for_narrow_lanes(lanes):
    X = rk.corpus(["a" * 900, "b"], tokens="chars")
    assert_array_equal(rk.edit_distance(10, 20, 30)(X), [[0, 17990], [26980, 0]])


@pytest.mark.parametrize("engine", ["features", "pairwise"])
def test_gappy_counts_equal_strkernels(lanes, engine):
    strkernels = pytest.importorskip("strkernels")
    strings = np.array([text + "A" for text in random_strings(40, 30)])
    peer = strkernels.SubsequenceStringKernel(normalizer=None, maxlen=2, ssk_lambda=0.7)(strings, strings)
    ours = 0.7**2 * rk.gappy(n=1, decay=0.7) + 0.7**4 * rk.gappy(n=2, decay=0.7)
    assert_allclose(ours(rk.corpus(strings, tokens="chars"), engine=engine), peer, rtol=1e-10)


def test_sums_beyond_the_range_of_a_float_are_redone_on_costs(lanes):
    X = rk.corpus(["ACDE" * 20, "ACDEA" * 15, "EEEE"], tokens="chars")
    kernel = rk.alignment(match=30, psi="log")
    values = kernel(X)
    assert values[0, 0] > 1200
    assert_allclose(values, kernel(X, engine="openfst"), rtol=1e-9)
    with pytest.raises(rk.RationalKernelsError, match=r"overflows.*psi"):
        rk.alignment(match=30)(X)


def test_sums_that_underflow_are_redone_on_costs(lanes):
    X, Y = (rk.corpus(["a" + filler * 200 + "b"], tokens="chars") for filler in "xy")
    assert_allclose(rk.gappy(n=2, decay=0.01, psi="log")(X, Y), [[400 * math.log(0.01)]], rtol=1e-12)
