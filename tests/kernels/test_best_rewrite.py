"""`through(rule, best=True)` against enumeration, and in everything that holds a kernel."""

import math
import pickle
import subprocess
import sys
from collections import Counter

import numpy as np
import pynini
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pynini.lib import pynutil

import rationalkernels as rk
from rationalkernels.automata.fst import FstArrays, from_arrays
from rationalkernels.grammar import cheapest, weighted
from rationalkernels.kernels.state import from_state, identity, to_state
from tests.enumeration import WORDS, gappy_counts, inner_products, sketches

STATES = st.integers(0, 2)
LABELS = st.integers(0, len(WORDS))
RULES = st.lists(st.tuples(STATES, LABELS, LABELS, st.sampled_from([0, 0, 0.5, 2]), STATES), max_size=10)


def chars(*texts):
    return rk.corpus(list(texts), tokens="chars")


def normalizer():
    other = pynutil.add_weight(pynini.union(*"abcdefghijklmnopqrstuvwxyz0123456789").plus, 80)
    token = other | pynutil.add_weight(pynini.string_map([("six", "6"), ("sixty six", "66")]), 1.3)
    return (token + (" " + token).star).optimize()


def written(kernel, words):
    """The one string that a best rewrite makes of a string."""
    (item,) = kernel.converted(rk.corpus([list(words)]))
    return item.best_path()


def rule_of(arcs):
    """These arcs, and a dear way to copy any word, so that every string has a rewrite."""
    copies = [(0, label, label, 2, 0) for label in range(1, len(WORDS) + 1)]
    source, reads, writes, cost, target = np.array([*arcs, *copies]).T
    columns = [column.astype(int) for column in (source, reads, writes, target)]
    table = pynini.SymbolTable()
    for name in ("<eps>", *WORDS):
        table.add_symbol(name)
    fst = from_arrays(FstArrays(0, *columns[:3], cost, columns[3], np.array([0, 0.5, np.inf])), "standard")
    return fst.set_input_symbols(table).set_output_symbols(table)


def least_cost(fst):
    return float(pynini.shortestdistance(fst, reverse=True)[fst.start()])


@settings(max_examples=max(settings().max_examples // 2, 1))
@given(RULES, st.lists(sketches(most_states=4), min_size=1, max_size=2))
def test_a_lattice_is_its_strings_each_with_a_cheapest_rewrite(arcs, items):
    rule = rule_of(arcs)
    kernel = rk.ngram(n=2, min_n=1).through(rule, best=True)
    counts = [Counter() for _ in items]
    for own, sketch in zip(counts, items, strict=True):
        for words, cost in sketch.paths():
            result = written(kernel, words)
            x, y = (pynini.accep(" ".join(each), token_type=rule.input_symbols()) for each in (words, result))
            assert least_cost(x @ rule @ y) == least_cost(x @ rule)
            for gram, count in gappy_counts(list(result), 2, min_n=1).items():
                own[gram] += count * math.exp(-cost)
    for engine in ("features", "pairwise", "openfst"):
        values = kernel([sketch.fst() for sketch in items], engine=engine)
        assert_allclose(values, inner_products(counts, counts), rtol=1e-6, atol=1e-12)


def test_costs_are_priorities():
    items = chars("room six", "room 6", "sixty six")
    tropical = rk.load_grammar(normalizer(), semiring="tropical")
    for kernel in (rk.ngram(1).through(normalizer(), best=True), rk.ngram(1).through(tropical)):
        assert kernel(items).tolist() == [[8, 8, 2], [8, 8, 2], [2, 2, 4]]
        assert_allclose(kernel.normalized()(chars(" ".join(["room"] * 12))), 1)
    assert rk.edit_distance().through(tropical, best=True)(items)[0].tolist() == [0, 0, 5]
    assert rk.ngram(1).through(tropical, best=False)(items)[0, 0] < 1e-60
    assert_allclose(rk.ngram(1).through(tropical, best=False).normalized()(chars(" ".join(["room"] * 12))), 1)


def test_priorities_get_a_warning_and_probabilities_none():
    slight = pynini.union("a", pynutil.add_weight(pynini.cross("a", "b"), -0.1)).star
    for kernel, rule in [
        (rk.ngram(1), normalizer()),
        (rk.edit_distance(), normalizer()),
        (rk.ngram(1), slight),
    ]:
        with pytest.warns(rk.RationalKernelsWarning, match="look like priorities.*best=True"):
            kernel.through(rule)
    rk.edit_distance().through(slight)
    rk.ngram(1).through(lambda sigma: (weighted(sigma.any, 0.9) | weighted(sigma.skip, 0.1)).star)


def test_a_tie_goes_to_the_rewrite_that_changes_more_and_unnamed_symbols_are_copied():
    kernel = rk.ngram(1).through(lambda sigma: (sigma.any | sigma.string_map({"colour": "color"})).star, True)
    assert list(written(kernel, ["red", "colour", "tint"])) == ["red", "color", "tint"]


def test_loops_that_read_nothing():
    spaces = pynutil.delete(" ").star.star  # The sum of its paths diverges.
    rule = (pynini.union("a", "b") + spaces + pynutil.insert("x", weight=1).star).star
    assert list(written(rk.ngram(1).through(rule, best=True), "a  b")) == ["a", "b"]
    with pytest.raises(rk.RationalKernelsError, match="negative cost"):
        rk.ngram(1).through("a" + pynutil.insert("x", weight=-1).star, best=True)(["a"])


def test_a_lexicon_gives_the_likeliest_pronunciation(tmp_path):
    (tmp_path / "lexicon.txt").write_text("live 0.3 L AY V\nlive 0.7 L IH V\n")
    for operation in (rk.ngram(3).through, rk.ngram(3).within_words):
        matrix, names = operation(rk.lexicon(tmp_path / "lexicon.txt"), best=True).features(["live"])
        assert (list(names), matrix.data.tolist()) == (["L IH V"], [1])


def test_it_is_kept_by_expressions_models_and_pickles(tmp_path):
    normalizer().write(str(tmp_path / "rule.fst"))
    kernel = rk.parse(f"ngram(n=2).through({tmp_path}/rule.fst, best=True)")
    assert repr(kernel).endswith("best=True)")
    assert identity(kernel) != identity(rk.ngram(n=2).through(tmp_path / "rule.fst", best=False))
    copies = rk.parse(repr(kernel)), pickle.loads(pickle.dumps(kernel)), from_state(to_state(kernel))
    for copy in copies:
        assert copy == kernel
        assert copy.set_params(n=1)(chars("six"), chars("66")).tolist() == [[2]]
    rk.RationalSVC(kernel).fit(chars("at 66", "at home"), ["number", "place"]).save(tmp_path / "model")
    (tmp_path / "rule.fst").unlink()
    (why,) = rk.RationalSVC.load(tmp_path / "model").explain(chars("sixty six"))
    assert (why.label, why.names[0]) == ("number", "6 6")
    assert why.sources()[0]


@pytest.mark.parametrize("is_cyclic", [False, True])
def test_the_advice_for_a_refused_lattice_works(run, monkeypatch, is_cyclic):
    monkeypatch.setattr(cheapest, "_MAX_LATTICE_STEPS", 2000)
    letters = "abcdefghijklmnop"
    # Two readings compete over the whole item, and every string gives them another difference.
    upper = pynini.union(*(pynini.accep(x, weight=math.sqrt(k + 2) % 1) for k, x in enumerate(letters))).star
    hidden = pynutil.add_weight(pynini.cross(pynini.union(*letters), "x"), 0.5).star
    (upper | hidden).write("rule.fst")
    slots = [letters[:2]] if is_cyclic else [letters[k : k + 2] for k in range(14)]
    lines = [
        f"{k} {k + 1} {x} {x} {cost}"
        for k, slot in enumerate(slots)
        for x, cost in zip(slot, (0.3, 2), strict=True)
    ]
    lines += ["1 1 c c 2", "1 1 d d 2"] * is_cyclic
    with open("item.att", "w") as file:
        file.write("\n".join([*lines, f"{len(slots)}\n"]))
    command = "gram", "item.att", "-k", "ngram(n=1).through(rule.fst, best=True)", "-o", "out.npy"
    refused = run(*command)
    assert refused.status
    assert "--best-path" in refused.err
    assert ("--prune" in refused.err) != is_cyclic
    assert not run(*command, "--best-path").status
    assert is_cyclic or not run(*command, "--prune", "1").status


def test_check_and_draw_show_the_rewrites(run):
    normalizer().write("rule.fst")
    kernel = "ngram(n=2).through(rule.fst, best=True).through(spelling())"
    report = run("grammar", "check", kernel).out
    assert (
        report.index("becomes its characters")
        < report.index("the cheapest path")
        < report.index("a counter of")
    )
    picture = run("grammar", "draw", kernel).out
    assert all(
        text in picture for text in ("word:w o r d", "the cheapest path", ":6", "counter, probability")
    )


def test_prediction_needs_no_pynini(tmp_path):
    kernel = rk.ngram(n=2).skipping("x").through(normalizer(), best=True)
    rk.RationalSVC(kernel).fit(chars("at 66", "at home"), ["number", "place"]).save(tmp_path / "model")
    program = """
import sys
sys.modules["pynini"] = sys.modules["pywrapfst"] = None
import rationalkernels as rk
print(*rk.RationalSVC.load("model").predict(["sixty six", "home x"]))
"""
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert done.stdout == "number place\n", done.stderr
