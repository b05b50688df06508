import math
from collections import defaultdict

import pynini
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rationalkernels as rk
from rationalkernels.automata import nbest

SYMBOLS = {1: "a", 2: "b"}
ARCS = st.tuples(st.integers(0, 4), st.integers(1, 3), st.integers(0, 2), st.sampled_from([0, 0.5, 1.25, 3]))


def acceptor(arcs, finals):
    fst = pynini.Fst()
    fst.add_states(1 + max([*finals, *(target for _, target, _, _ in arcs)]))
    fst.set_start(0)
    for source, target, label, cost in arcs:
        fst.add_arc(source, pynini.Arc(label, label, cost, target))
    for state in finals:
        fst.set_final(state)
    return fst


def enumerated(arcs, finals):
    weights = defaultdict(float)
    paths = [(0, (), 1.0)]
    while paths:
        state, words, weight = paths.pop()
        if state in finals:
            weights[" ".join(words)] += weight
        for source, target, label, cost in arcs:
            if source == state:
                paths.append((target, (*words, SYMBOLS[label]) if label else words, weight * math.exp(-cost)))
    return {text: weight / sum(weights.values()) for text, weight in weights.items()}


@given(st.lists(ARCS, max_size=14), st.sets(st.integers(0, 5), min_size=1), st.integers(1, 6))
def test_the_strings_and_their_sums_match_enumeration(steps, finals, n):
    arcs = [(source, source + length, label, cost) for source, length, label, cost in steps]
    expected = enumerated(arcs, finals)
    (found,) = rk.corpus([acceptor(arcs, finals)], symbols=SYMBOLS).nbest(n)
    assert [chance for _, chance in found] == pytest.approx(sorted(expected.values(), reverse=True)[:n])
    assert dict(found) == pytest.approx({text: expected[text] for text, _ in found})
    assert len(dict(found)) == len(found)


def test_a_long_network_of_even_choices_ends_at_once():
    arcs = [(state, state + 1, label, 1) for state in range(1200) for label in SYMBOLS]
    (found,) = rk.corpus([acceptor(arcs, [1200])], symbols=SYMBOLS).nbest(3)
    assert [len(text.split()) for text in dict(found)] == [1200] * 3


def test_characters_are_joined_without_spaces():
    assert rk.corpus(["a b", ""], tokens="chars").nbest(2) == [[("a b", 1.0)], [("", 1.0)]]


def test_what_has_no_exact_answer_is_refused(monkeypatch):
    with pytest.raises(rk.RationalKernelsError, match="item '0': is cyclic"):
        rk.corpus([acceptor([(0, 0, 1, 1)], [0])]).nbest(2)
    with pytest.raises(rk.RationalKernelsError, match="n cannot be 0"):
        rk.corpus(["a"]).nbest(0)
    monkeypatch.setattr(nbest, "_MAX_PREFIXES_PER_STRING", 1)
    arcs = [(state, state + 1, label, state * label % 7 / 8) for state in range(30) for label in (0, 1, 2)]
    with pytest.raises(rk.RationalKernelsError, match="too many strings"):
        rk.corpus([acceptor(arcs, [30])], symbols=SYMBOLS).nbest(1)


def test_the_work_on_many_uncertain_stretches_is_linear(monkeypatch):
    """In each stretch, `a` has two paths, and the bound overrates the prefix that ends between them."""
    arcs = []
    for at in range(0, 900, 3):
        arcs += [(at, at + 1, 1, 0.5), (at, at + 2, 1, 0.5), (at, at + 3, 2, 1.25)]
        arcs += [(at + 1, at + 3, 1, 0), (at + 2, at + 3, 2, 0.25)]
    monkeypatch.setattr(nbest, "_MAX_PREFIXES_PER_STRING", 0)
    (found,) = rk.corpus([acceptor(arcs, [900])], symbols=SYMBOLS).nbest(3)
    assert [text.count("b") for text, _ in found] == [0, 1, 1]
    assert found[1][1] / found[0][1] == pytest.approx(math.exp(-0.25))
