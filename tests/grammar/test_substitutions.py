"""Tables of costs over large alphabets, whose default substitutions go through relay states."""

import itertools
import math
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import rationalkernels as rk
from rationalkernels.engines.pairwise import pairs as pairwise
from rationalkernels.grammar import alphabet
from rationalkernels.grammar.loading.compiled import save
from rationalkernels.kernels.pictures import kernel_dot
from rationalkernels.kernels.state import from_state, to_state
from tests.enumeration import sentences, sketches, string_sketch

NAMED = ("a", "b", "c", "d", "e")
WORDS = (*NAMED, "u", "v")
COSTS = st.sampled_from([0.0, 0.25, 1.0, 1.5, 3.0, math.inf])
TABLES = st.dictionaries(st.tuples(*[st.sampled_from(["", *NAMED])] * 2).filter(any), COSTS, max_size=8)
DEFAULTS = st.tuples(COSTS, st.sampled_from([0.25, 1.0]), COSTS, COSTS)
SEMIRINGS = st.sampled_from(["probability", "log", "tropical", "boolean"])
GRAMMAR = """
import pynini

def transducer(sigma, table, defaults, shape="step.star", declared=None):
    if declared:
        sigma.declare(declared)
    step = sigma.pairs(table, *defaults)
    swap = (sigma.string_map({"a": "b", "b": "a"}) | sigma.other_than("ab")).star
    return eval(shape)
"""


@pytest.fixture(scope="module")
def grammar(tmp_path_factory):
    path = tmp_path_factory.mktemp("grammars") / "edits.py"
    path.write_text(GRAMMAR)
    return path


@pytest.fixture
def relays(monkeypatch):
    """Small alphabets get relay states too."""
    monkeypatch.setattr(alphabet, "MAX_DENSE_SYMBOLS", 0)
    monkeypatch.setattr(alphabet, "_MAX_DENSE_FACTOR", 0)


def total(costs, semiring):
    costs = [math.inf, *costs]
    return min(costs) if semiring in ("tropical", "boolean") else -np.logaddexp.reduce(-np.array(costs))


def edit_cost(x, y, table, defaults, semiring):
    """The sum over all sequences of edits, by the textbook's recurrence."""
    same, different, delete, insert = defaults
    cell = {(0, 0): 0.0}
    for i, j in list(itertools.product(range(len(x) + 1), range(len(y) + 1)))[1:]:
        terms = [cell[i - 1, j] + table.get((x[i - 1], ""), delete)] if i else []
        if j:
            terms.append(cell[i, j - 1] + table.get(("", y[j - 1]), insert))
        if i and j:
            default = same if x[i - 1] == y[j - 1] else different
            terms.append(cell[i - 1, j - 1] + table.get((x[i - 1], y[j - 1]), default))
        cell[i, j] = total(terms, semiring)
    return cell[len(x), len(y)]


def enumerated(items, cost, semiring):
    def value(x, y):
        return total([a + cost(u, v) + b for u, a in x.paths() for v, b in y.paths()], semiring)

    costs = np.array([[value(x, y) for y in items] for x in items])
    return {"tropical": costs, "boolean": np.isfinite(costs)}.get(semiring, np.exp(-costs))


@settings(max_examples=50)
@given(
    TABLES,
    DEFAULTS,
    SEMIRINGS,
    st.booleans(),
    st.lists(sketches(WORDS, most_states=4), min_size=1, max_size=3),
)
def test_any_table_on_lattices(relays, grammar, table, defaults, semiring, is_declared, items):
    declared = WORDS if is_declared else None
    kernel = rk.load_grammar(grammar, table=table, defaults=defaults, declared=declared, semiring=semiring)
    wanted = enumerated(items, lambda x, y: edit_cost(x, y, table, defaults, semiring), semiring)
    fsts = [sketch.fst(WORDS) for sketch in items]
    assert_allclose(kernel(fsts, engine="pairwise"), wanted, rtol=1e-9, atol=1e-9 * (semiring == "tropical"))
    assert_allclose(kernel(fsts, engine="openfst"), wanted, rtol=1e-6, atol=1e-6 * (semiring == "tropical"))


@settings(max_examples=30)
@given(TABLES, DEFAULTS, SEMIRINGS, st.lists(sentences(WORDS, 4), min_size=1, max_size=4))
def test_any_table_on_strings_side_by_side(relays, grammar, monkeypatch, table, defaults, semiring, strings):
    def uncompiled(source, name):
        exec(source, namespace := {})
        return namespace[name]

    monkeypatch.setattr(pairwise, "_WORTH_COMPILING", 0)
    monkeypatch.setattr("rationalkernels.engines.pairwise.lanes.compiled", uncompiled)
    items = [string_sketch(words) for words in strings]
    kernel = rk.load_grammar(grammar, table=table, defaults=defaults, semiring=semiring)
    wanted = enumerated(items, lambda x, y: edit_cost(x, y, table, defaults, semiring), semiring)
    assert_allclose(kernel([sketch.fst(WORDS) for sketch in items], engine="pairwise"), wanted, rtol=1e-9)


@pytest.mark.parametrize("semiring", ["probability", "tropical"])
@pytest.mark.parametrize(
    "shape",
    ["step.invert().star", "swap @ step.star @ swap", "step + step.star + step", "pynini.reverse(step.star)"],
)
def test_operations_give_what_they_give_on_a_full_table(grammar, request, shape, semiring):
    table = {("a", "b"): 0.25, ("b", "c"): 3.0, ("c", "a"): math.inf, ("d", ""): 0.5, ("e", "e"): 2.0}
    parameters = {"table": table, "defaults": (0.1, 1.0, 2.0, 1.5), "shape": shape, "semiring": semiring}
    full = rk.load_grammar(grammar, **parameters)
    request.getfixturevalue("relays")
    sparse = rk.load_grammar(grammar, **parameters)
    assert sparse.compiled.states > full.compiled.states
    X = ["a b c", "b c a u", "e d v", "u u e a"]
    other = rk.pattern("u", semiring=semiring)
    for engine in ("pairwise", "openfst"):
        assert_allclose(sparse(X, engine=engine), full(X), rtol=1e-7)
    assert_allclose(sparse.concat(other).star()(X), full.concat(other).star()(X), rtol=1e-9)


def test_a_counter_with_relays_has_the_same_features(request):
    X = rk.corpus(["ACGTA", "GGAT"], tokens="chars")
    full = rk.mismatch(k=3, m=1, alphabet="ACGT")
    request.getfixturevalue("relays")
    sparse = rk.mismatch(k=3, m=1, alphabet="ACGT")
    assert sparse.compiled.states > full.compiled.states
    for engine in ("features", "pairwise", "openfst"):
        assert_allclose(sparse(X, engine=engine), full(X), rtol=1e-7)


def large_table(words, pairs, costs):
    chooser = random.Random(0)
    vocabulary = [f"w{k}" for k in range(words)]
    table = {}
    for _ in range(pairs // 2):
        a, b = chooser.sample(vocabulary, 2)
        table[a, b] = table[b, a] = chooser.choice(costs)
    return table


@pytest.mark.parametrize(
    ("words", "pairs", "costs", "most_arcs"),
    [(10_000, 50_000, [0.25, 0.5], 120_000), (1000, 1000, [0.25, 1.5, math.inf], 25_000)],
)
def test_a_large_table_loads_and_is_stored_and_drawn(tmp_path, words, pairs, costs, most_arcs):
    table = large_table(words, pairs, costs)
    (tmp_path / "costs.txt").write_text("".join(f"{a} {b} {cost}\n" for (a, b), cost in table.items()))
    kernel = rk.edit_distance(costs=tmp_path / "costs.txt")
    assert len(kernel.compiled.arcs.cost) < most_arcs
    assert kernel.is_symmetric
    listed = list(table)[:24:2]
    X = [[a for a, _ in listed], [b for _, b in listed], ["new", *listed[3], "words"]]
    wanted = [[edit_cost(x, y, table, (0, 1, 1, 1), "tropical") for y in X] for x in X]
    save(kernel.compiled, tmp_path / "edits.fst")
    for each in (kernel, from_state(to_state(kernel)), rk.load_grammar(tmp_path / "edits.fst")):
        assert each(X).tolist() == wanted
    assert kernel(X, engine="openfst").tolist() == wanted
    if max(costs) < 1:
        assert "σ:ε" in kernel_dot(kernel)


def test_plurals_are_cheap_in_a_whole_vocabulary():
    costs = {
        pair: 0.25
        for word in ["card", *map(str, range(700))]
        for pair in [(word, word + "s"), (word + "s", word)]
    }
    assert rk.edit_distance(costs=costs)(["my card is lost"], ["my cards are lost"]).tolist() == [[1.25]]


@pytest.mark.parametrize(
    ("expression", "is_symmetric"),
    [
        ("alignment()", True),
        ("gkm()", True),
        ("gkm(length=3, k=2, mismatches=1).concat(edit_distance(delete=2, semiring='probability'))", False),
        ('alignment(matrix="BLOSUM62", semiring="tropical")', True),
        ('alignment(matrix={("a", "b"): 3})', False),
        ("edit_distance(delete=2)", False),
        ('edit_distance(costs={("a", "b"): 3, ("b", "a"): 3, ("c", "d"): 0.5, ("d", "c"): 0.5})', True),
        ('edit_distance(costs={("a", "b"): 1.5, ("b", "a"): 1.5000001})', False),
        ('edit_distance(costs={("a", "b"): 0.5, ("b", "c"): 0.5, ("c", "a"): 0.5})', False),
    ],
)
def test_symmetry_is_found_whatever_the_order_of_the_arcs(relays, expression, is_symmetric):
    kernel = rk.parse(expression)
    assert kernel.is_symmetric == is_symmetric
    X = ["a a b", "b a", "c d a b", "a", "b", "b a a b c"]
    values = kernel(X, list(X))
    assert np.allclose(values, values.T, rtol=1e-12, atol=0) == is_symmetric
