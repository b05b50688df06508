"""Rules with several rewrites of one input: the warning, and the kit's three treatments."""

import itertools
import math

import numpy as np
import pynini
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pynini.lib import pynutil

import rationalkernels as rk
from rationalkernels.automata.fst import FstArrays
from rationalkernels.grammar import all_rewrites, ambiguity, anywhere, best_rewrite, costing, shared_rewrites
from rationalkernels.support.errors import GrammarError, LimitError

TEXT = "er well er well my er well card"
TREATMENTS = {"": None, "best": best_rewrite, "shared": shared_rewrites, "all": all_rewrites}


def dropping(sigma, rule: str, treatment: str = ""):
    def rewrite(filler, mode="obl"):
        return pynini.cdrewrite(pynutil.delete(filler), "", "", sigma.star, mode=mode)

    drop = {
        "overlap": lambda: rewrite(sigma("er") | sigma("er", "well")),
        "optional": lambda: rewrite(sigma("er"), "opt"),
        "listed twice": lambda: rewrite(sigma.one_of(["er", "uh"]) | sigma.one_of(["er", "hm"])),
        "by hand": lambda: (sigma.any | pynutil.delete(sigma("er"))).star,
        "cascade": lambda: rewrite(sigma("uh")) @ rewrite(sigma("er"), "opt"),
        "weighted": lambda: pynini.cdrewrite(costing(sigma("my"), -math.log(3)), "", "", sigma.star),
        "stochastic": lambda: (
            (sigma.other_than(["er"]) | costing(sigma("er") | pynutil.delete(sigma("er")), math.log(2))).star
        ),
    }[rule]()
    if treatment:
        drop = TREATMENTS[treatment](drop)
    return drop @ anywhere(sigma, sigma.any)


def counts(**parameters):
    matrix, names = rk.load_grammar(dropping, **parameters).features([TEXT])
    return dict(zip(names, matrix.toarray()[0], strict=True))


@pytest.mark.parametrize(
    ("rule", "shown"), [("overlap", "er well"), ("optional", "er"), ("by hand", "er"), ("cascade", "er")]
)
def test_a_rule_that_multiplies_warns_with_an_input(rule, shown):
    with pytest.warns(rk.RationalKernelsWarning, match=f"rewrites '{shown}' in several ways.* sum to 2,"):
        assert counts(rule=rule)["card"] == pytest.approx(8)


@pytest.mark.parametrize(("rule", "card"), [("listed twice", 1), ("stochastic", 1), ("weighted", 3)])
def test_other_rules_do_not_warn(rule, card):
    assert counts(rule=rule)["card"] == pytest.approx(card, rel=1e-12)


def test_a_distance_takes_the_best_path_anyway():
    assert rk.load_grammar(dropping, rule="optional", semiring="tropical")([TEXT]).tolist() == [[0]]


@pytest.mark.parametrize(
    ("rule", "treatment", "wanted"),
    [
        ("overlap", "best", {"my": 1, "card": 1}),
        ("overlap", "shared", {"my": 1, "card": 1, "well": 1.5}),
        ("overlap", "all", {"my": 8, "card": 8, "well": 12}),
        ("cascade", "best", {"my": 1, "card": 1, "well": 3}),
        ("cascade", "shared", {"my": 1, "card": 1, "well": 3, "er": 1.5}),
        ("by hand", "shared", {"my": 1, "card": 1, "well": 3, "er": 1.5}),
    ],
)
def test_a_treated_rule(rule, treatment, wanted):
    assert counts(rule=rule, treatment=treatment) == pytest.approx(wanted, rel=1e-12)


def test_rk_grammar_check_warns(run, tmp_path):
    (tmp_path / "drop.py").write_text(
        "import pynini\nfrom pynini.lib import byte, pynutil\n"
        "def counter():\n"
        "    rule = pynini.cdrewrite(pynutil.delete('ab'), '', '', byte.ALPHA.star, mode='opt')\n"
        "    return rule @ (pynutil.delete(byte.ALPHA).star + byte.ALPHA)\n"
    )
    assert "drop: a rule rewrites 'ab' in several ways" in run("grammar", "check", "drop.py").err


def paths(fst, labels):
    """The output and the cost of each path that reads these labels."""
    found = []
    pending = [(fst.start, 0, (), 0.0)]
    for state, at, written, cost in pending:
        if at == len(labels) and fst.final[state] < np.inf:
            found.append((written, cost + fst.final[state]))
        for arc in np.flatnonzero(fst.source == state):
            reads = fst.ilabel[arc]
            if not reads or (at < len(labels) and reads == labels[at]):
                more = (fst.olabel[arc],) if fst.olabel[arc] else ()
                pending.append((fst.target[arc], at + bool(reads), written + more, cost + fst.cost[arc]))
    return found


def weights_by_output(found):
    total = {}
    for written, cost in found:
        total[written] = total.get(written, 0) + math.exp(-cost)
    return total


@st.composite
def rules(draw):
    """Any transducer on four states whose only cycles are loops at the start."""
    ends = st.sampled_from([(0, 0), *itertools.combinations(range(4), 2)])
    labels = st.integers(0, 2)
    arcs = draw(
        st.lists(st.tuples(ends, labels, labels, st.sampled_from([0, 0.5, 1.25])), min_size=1, max_size=9)
    )
    rows = [(a, reads if b else 1, writes, cost, b) for (a, b), reads, writes, cost in arcs]
    if sum(b == 0 for *_, b in rows):  # Only the start may read the loops' label, so the rivals stay bounded.
        rows = [(a, 2 if b and reads else reads, writes, cost, b) for a, reads, writes, cost, b in rows]
    final = draw(st.lists(st.sampled_from([0, 0.5, np.inf]), min_size=4, max_size=4))
    return FstArrays(0, *map(np.array, zip(*rows, strict=True)), np.array(final, float))


@given(rules())
def test_the_treatments_against_enumeration(rule):
    rule = rule._replace(cost=rule.cost.astype(float))
    best = ambiguity.best_only(rule)
    shared = ambiguity.shared(rule)
    found = ambiguity.multiplying_input(rule)
    for labels in itertools.chain(*(itertools.product([1, 2], repeat=n) for n in range(4))):
        every = paths(rule, labels)
        weights = weights_by_output(every)
        total = sum(weights.values())
        wanted = {written: weight / total for written, weight in weights.items()}
        assert weights_by_output(paths(shared, labels) if len(shared.final) else []) == pytest.approx(wanted)
        kept = paths(best, labels)
        assert len(kept) == min(len(every), 1)
        for written, cost in kept:
            assert cost == pytest.approx(min(cost for _, cost in every))
            assert (written, pytest.approx(cost)) in every
        if labels and len(every) > 1 and total > 1.001:
            assert found
    if found:
        assert sum(weights_by_output(paths(rule, found[0])).values()) == pytest.approx(found[1])


def test_what_no_finite_transducer_can_do_is_refused(monkeypatch):
    monkeypatch.setattr(ambiguity, "_MAX_STEPS", 2000)
    with pytest.raises(LimitError, match="unbounded"):
        shared_rewrites(pynini.accep("a").star + pynutil.delete("a").star)
    with pytest.raises(GrammarError, match="infinitely many"):
        best_rewrite(pynutil.insert("a").star)
