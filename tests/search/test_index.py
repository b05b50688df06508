"""The nearest items equal a sort of the full matrix, by every method."""

import pickle
import random
import tracemalloc

import numpy as np
import pynini
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rationalkernels as rk
from rationalkernels.grammar import costing
from rationalkernels.search import index as index_module
from rationalkernels.search.methods import postings, tries
from tests.conftest import ROOT
from tests.enumeration import edits, sentences, sketches

ITEMS = st.lists(sentences("abcd", 6), min_size=1, max_size=14)
QUERIES = st.lists(sentences("abde", 6), min_size=1, max_size=4)
LATTICES = st.lists(sketches(), min_size=1, max_size=4)
TOPS = st.sampled_from([1, 2, 3, 5, 20, None])
COSTS = {("a", "b"): 0.25, ("b", ""): 0.5, ("", "c"): 0.125, ("e", "d"): 0}
TROPICAL = [
    rk.edit_distance(),
    rk.edit_distance(1, 2, 3),
    rk.edit_distance(0, 1, 0),
    rk.edit_distance(costs=COSTS),
    rk.edit_distance(psi="exp"),
    rk.load_grammar(ROOT / "examples/grammars/typing.py", letters="abc", swap=0.5, double=0.25),
    rk.alignment(gap_open=2, beta=1, semiring="tropical", psi="negate"),
]
COUNTERS = [
    rk.ngram(2),
    rk.ngram(2, min_n=1).normalized(),
    rk.gappy(2),
    rk.ngram(1).distance(),
    rk.ngram(2).normalized().distance(),
    rk.ngram(1) + rk.ngram(3),
]
OTHERS = [
    rk.ngram(1).gaussian(2),
    rk.ngram(1) * rk.ngram(2),
    rk.alignment(),
    rk.edit_distance(1, 2, 3) + rk.edit_distance(),
    rk.edit_distance(semiring="log"),
]


@pytest.fixture
def no_blocks(monkeypatch):
    monkeypatch.setattr(tries, "by_blocks", None)
    monkeypatch.setattr(index_module, "by_blocks", None)


def sorted_rows(kernel, queries, items, top, within=None):
    matrix = kernel(items if queries is None else queries, items)
    sign = 1 if kernel.is_distance else -1
    return [
        [
            (j, row[j])
            for j in np.argsort(sign * row, kind="stable").tolist()
            if (queries is not None or j != i) and (within is None or sign * row[j] <= sign * within)
        ][:top]
        for i, row in enumerate(matrix)
    ]


def found_rows(kernel, queries, items, top, within=None):
    indices, values = rk.Index(kernel, items).nearest(queries, top, within=within)
    assert np.array_equal(indices < 0, np.isnan(values))
    rows = zip(indices.tolist(), values.tolist(), strict=True)
    return [[pair for pair in zip(*row, strict=True) if pair[0] >= 0] for row in rows]


def check(kernel, queries, items, top, data):
    within = data.draw(st.none() | st.sampled_from(kernel(queries or items, items).ravel().tolist()))
    assert found_rows(kernel, queries, items, top, within) == sorted_rows(kernel, queries, items, top, within)


def check_up_to_rounding(kernel, queries, items, top):
    indices, values = rk.Index(kernel, items).nearest(queries, top)
    wanted = [[value for _, value in row] for row in sorted_rows(kernel, queries, items, top)]
    np.testing.assert_allclose(values, wanted, rtol=1e-9, atol=1e-10)
    at_indices = np.take_along_axis(kernel(queries, items), indices, 1)
    np.testing.assert_allclose(values, at_indices, rtol=1e-9, atol=1e-10)
    assert all(len(set(row)) == len(row) for row in indices.tolist())


@settings(max_examples=3 * settings().max_examples)
@given(st.sampled_from(TROPICAL + COUNTERS), st.none() | QUERIES, ITEMS, TOPS, st.data())
def test_tries_and_postings_on_strings(no_blocks, kernel, queries, items, top, data):
    check(kernel, queries, items, top, data)


@given(st.sampled_from(OTHERS), st.none() | QUERIES, ITEMS, TOPS, st.data())
def test_blocks_on_strings(kernel, queries, items, top, data):
    check(kernel, queries, items, top, data)


@st.composite
def transducers(draw):
    """Any arcs on named and unnamed symbols, at costs of either sign. Many pairs of strings have no path."""
    least = draw(st.sampled_from([0, -6]))
    sides = st.sampled_from(["a", "b", "", "any", "copy", "change"])
    arc = st.tuples(sides, sides, st.integers(least, 8).map(lambda quarters: quarters / 4))
    words = draw(st.lists(st.lists(arc, min_size=1, max_size=2), min_size=2, max_size=7))

    def transducer(sigma):
        def step(x, y, cost):
            x = x or ("" if y else "a")
            if {x, y} & {"copy", "change"}:
                pair = sigma.any if "copy" in (x, y) else sigma.change
            else:
                reads, writes = (sigma.any if side == "any" else sigma(*side) for side in (x, y))
                pair = pynini.cross(reads, writes)
            return costing(pair, cost)

        return pynini.union(*(sum((step(*arc) for arc in word[1:]), step(*word[0])) for word in words)).star

    return rk.load_grammar(transducer, semiring="tropical")


@pytest.mark.filterwarnings("ignore:.*which no item holds")
@given(transducers(), QUERIES, ITEMS, TOPS, st.data())
def test_tries_under_any_tropical_transducer(no_blocks, kernel, queries, items, top, data):
    check(kernel, queries, items, top, data)


@given(st.sampled_from(TROPICAL + COUNTERS), LATTICES, ITEMS, TOPS)
def test_lattices_among_strings(no_blocks, kernel, queries, items, top):
    check_up_to_rounding(kernel, [each.fst() for each in queries], items, top)


@given(st.sampled_from(TROPICAL + COUNTERS + OTHERS), QUERIES, LATTICES, LATTICES, TOPS)
def test_anything_among_lattices(kernel, strings, queries, items, top):
    check_up_to_rounding(
        kernel, strings + [each.fst() for each in queries], [each.fst() for each in items], top
    )


def random_words(count, length=8):
    draws = random.Random(count)
    return [draws.choices("abcdefgh", k=draws.randint(1, length)) for _ in range(count)]


def test_edit_distances_by_hand(no_blocks):
    items, queries = random_words(300), random_words(5)
    indices, values = rk.Index("edit_distance(1, 2, 3)", items).nearest(queries, 4)
    for query, row, distances in zip(queries, indices, values, strict=True):
        wanted = sorted((edits(query, item, 1, 2, 3), j) for j, item in enumerate(items))[:4]
        assert list(zip(distances, row, strict=True)) == wanted


@pytest.mark.parametrize("kernel", [TROPICAL[0], COUNTERS[1], COUNTERS[4], OTHERS[0]], ids=repr)
def test_many_queries_in_batches_and_all_within_a_bound(kernel, monkeypatch):
    monkeypatch.setattr(postings, "_BATCH", 150)
    items = random_words(400, 3)
    within = float(np.median(kernel(items)))
    assert found_rows(kernel, None, items, None, within) == sorted_rows(kernel, None, items, None, within)


@pytest.mark.parametrize("kernel", [TROPICAL[1], TROPICAL[4]], ids=repr)
@pytest.mark.parametrize("budget", [10, 300])
def test_queries_that_run_out_of_steps_go_by_blocks(kernel, budget, monkeypatch, caplog):
    monkeypatch.setattr(tries, "_MOST_STEPS", float(budget))
    items = random_words(100)
    with caplog.at_level("DEBUG", "rationalkernels"):
        assert found_rows(kernel, None, items, 3) == sorted_rows(kernel, None, items, 3)
    assert "queries go block by block" in caplog.text


@pytest.mark.filterwarnings("ignore:no path leads")
@pytest.mark.parametrize("kernel", [TROPICAL[0], COUNTERS[1]], ids=repr)
def test_cyclic_and_empty_queries(kernel):
    loop = next(iter(rk.corpus(["a b"]))).to_fst()
    loop.add_arc(1, pynini.Arc(1, 1, pynini.Weight("log64", 1), 1))
    queries = [loop, pynini.Fst("log64").set_output_symbols(loop.output_symbols()), "b b"]
    check_up_to_rounding(kernel, queries, ["a a a b", "b", "a b", "c"], 3)


def test_lattices_with_costs_in_the_thousands_are_normalized(no_blocks):
    items = rk.corpus([{"a b": 0.5, "a c": 0.5}, {"c d": 0.9, "a b": 0.1}])
    faint = [pynini.concat(each.to_fst(), pynini.accep("", 5000, "log64")) for each in items]
    indices, values = rk.Index(COUNTERS[1], faint).nearest(faint, 2)
    np.testing.assert_allclose(values, np.take_along_axis(COUNTERS[1](items), indices, 1))
    assert indices.tolist() == [[0, 1], [1, 0]]


def test_fields():
    kernel = rk.parse('ngram(1).normalized() + linear().on("v") + ngram(1).on("w")')
    items = rk.corpus(["a", "a b", "c"], fields={"v": [[1, 0], [-2, 1], [3, 3]], "w": ["x", "y", "x y"]})
    assert found_rows(kernel, None, items, 2) == sorted_rows(kernel, None, items, 2)
    with pytest.raises(rk.RationalKernelsError, match="lack the field"):
        rk.Index(kernel, items).nearest(["a"])


def test_queries_are_read_as_the_items_were():
    index = rk.Index("edit_distance()", rk.corpus(["Porto", "Oslo"], tokens="chars", fold="case"))
    for each in (index, pickle.loads(pickle.dumps(index))):
        for queries in (["OSLA"], rk.corpus(["OSLA"])):
            assert [part.tolist() for part in each.nearest(queries, 1)] == [[[1]], [[1]]]


def test_a_difference_of_case_is_reported():
    with pytest.warns(rk.RationalKernelsWarning, match="from those of the index only in case"):
        rk.Index("ngram(1)", ["red fox", "blue jay"]).nearest(["RED FOX", "BLUE JAY"])


def test_blocks_take_little_memory():
    index = rk.Index(OTHERS[0], random_words(5000))
    index.nearest([["a"]])
    tracemalloc.start()
    index.nearest(jobs=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 5000**2 / 3


def test_no_queries_and_no_others():
    assert rk.Index("ngram(1)", ["a", "b"]).nearest([])[0].shape == (0, 2)
    assert rk.Index("ngram(1)", ["a"]).nearest()[0].shape == (1, 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"top": 0}, "top cannot be 0"),
        ({"top": 1.5}, "top cannot be 1.5"),
        ({"within": float("nan")}, "within cannot be nan"),
        ({"jobs": 0}, "jobs cannot be 0"),
        ({"queries": "a"}, "Put it in a list"),
    ],
)
def test_bad_requests(arguments, message):
    with pytest.raises(rk.RationalKernelsError, match=message):
        rk.Index("ngram(1)", ["a", "b"]).nearest(**arguments)


def test_bad_items():
    with pytest.raises(rk.RationalKernelsError, match="no items to search"):
        rk.Index("ngram(1)", [])

    def transducer(sigma):
        sigma.declare("ab")
        return sigma.any.star

    index = rk.Index(rk.load_grammar(transducer, semiring="tropical"), ["a b"])
    with pytest.raises(rk.RationalKernelsError, match="'z', which is not in the grammar's alphabet"):
        index.nearest(["a z"])
