"""Each built-in grammar against its definition, by brute force."""

import inspect
import itertools
import math
from collections import Counter
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rationalkernels as rk
from rationalkernels.grammar.loading.script import Script, builtins
from rationalkernels.support.errors import GrammarError, InputError, LimitError
from tests.grammar.helpers import ANY_WARNING, counted, dot, ngrams

pytestmark = ANY_WARNING
few = settings(max_examples=max(settings().max_examples // 3, 1))
DNA = st.text("ACGT", max_size=7)
SHORT = st.text("abcd", max_size=4)


@few
@given(DNA, st.integers(1, 3), st.integers(0, 2))
def test_ngram(text, least, more):
    expected = sum((ngrams(text, n) for n in range(least, least + more + 1)), Counter())
    assert counted(rk.ngram(n=least + more, min_n=least), text) == pytest.approx(dict(expected))


@few
@given(DNA, st.integers(1, 3), st.integers(0, 1), st.sampled_from([0.3, 1]), st.sampled_from([None, 0, 2]))
def test_gappy(text, least, more, decay, max_gap):
    expected = Counter()
    for n in range(least, least + more + 1):
        for places in itertools.combinations(range(len(text)), n):
            gaps = [after - before - 1 for before, after in itertools.pairwise(places)]
            if max_gap is None or max(gaps, default=0) <= max_gap:
                expected[tuple(text[k] for k in places)] += decay ** sum(gaps)
    assert counted(rk.gappy(least + more, decay, least, max_gap), text) == pytest.approx(
        dict(expected), 1e-12
    )


@few
@given(DNA, st.integers(1, 4), st.integers(0, 4))
def test_mismatch(text, k, m):
    m, expected = min(m, k), Counter()
    for window, count in ngrams(text, k).items():
        for other in itertools.product("ACGT", repeat=k):
            if sum(a != b for a, b in zip(window, other, strict=True)) <= m:
                expected[other] += count
    assert counted(rk.mismatch(k, m, "ACGT"), text) == pytest.approx(dict(expected))


def masked(text, length, gaps):
    counts = Counter()
    for window, count in ngrams(text, length).items():
        for places in itertools.combinations(range(length), gaps):
            counts[tuple(None if k in places else name for k, name in enumerate(window))] += count
    return counts


@few
@given(st.text("AC_", max_size=7), st.text("AC_", max_size=7), st.integers(1, 5), st.integers(0, 4))
def test_gapped_kmer_whose_mask_is_no_symbol_of_an_item(x, y, length, gaps):
    gaps = min(gaps, length - 1)
    expected = dot(masked(x, length, gaps), masked(y, length, gaps))
    assert rk.gapped_kmer(length, gaps)([list(x)], [list(y)]) == pytest.approx(expected)


def other_strand(text):
    return text[::-1].translate(str.maketrans("ACGT", "TGCA"))


@few
@given(DNA)
def test_reverse_complement_counts_both_strands(text):
    expected = ngrams(text, 2) + ngrams(other_strand(text), 2)
    assert counted(rk.ngram(n=2, reverse_complement=True), text) == pytest.approx(dict(expected))


def test_reverse_complement_takes_the_nearer_strand_of_a_distance():
    assert rk.edit_distance(reverse_complement=True)([list("AACG")], [list("CGTA")]) == 1


COSTS = st.sampled_from([0, 0.5, 1, 2.25, math.inf])
EDITS = st.tuples(*[st.sampled_from(["", "a", "b"])] * 2).filter(any)


@few
@given(SHORT, SHORT, COSTS, COSTS, COSTS, st.dictionaries(EDITS, COSTS, max_size=4))
def test_edit_distance(x, y, substitute, delete, insert, table):
    def cost(a, b):
        return table.get((a, b), insert if not a else delete if not b else substitute if a != b else 0)

    @cache
    def least(x, y):
        steps = [(i, j) for i, j in ((1, 0), (0, 1), (1, 1)) if i <= len(x) and j <= len(y)]
        return min((cost(x[:i], y[:j]) + least(x[i:], y[j:]) for i, j in steps), default=0)

    kernel = rk.edit_distance(substitute, delete, insert, table)
    assert kernel([list(x)], [list(y)], engine="openfst") == pytest.approx(least(x, y))


def test_edit_costs_come_from_a_file_too(tmp_path):
    (tmp_path / "costs.txt").write_text("      <eps> a  b\n<eps> 0 5 5\na 0.25 0 0.5\nb 5 5 0\n")
    values = rk.edit_distance(costs=tmp_path / "costs.txt")(["a a", "b"], ["b", "c"])
    assert values.tolist() == [[0.75, 1.25], [0, 1]]


def alignment_scores(x, y, score, gap_open, gap_extend):
    """An alignment is a choice of equally many places in each string."""
    for size in range(min(len(x), len(y)) + 1):
        for left, right in itertools.product(*(itertools.combinations(range(len(s)), size) for s in (x, y))):
            gaps = [
                after - before - 1 for side in (left, right) for before, after in itertools.pairwise(side)
            ]
            lost = sum(gap_open + (gap - 1) * gap_extend for gap in gaps if gap)
            yield sum(score(x[i], y[j]) for i, j in zip(left, right, strict=True)) - lost


@few
@given(
    st.text("abcd", max_size=5),
    st.text("abcd", max_size=5),
    st.sampled_from([0, 1.5]),
    st.sampled_from([0, 0.25]),
)
def test_alignment(x, y, gap_open, gap_extend):
    matrix = {("a", "a"): 4, ("a", "b"): 1, ("b", "a"): -3}

    def score(a, b):
        return matrix.get((a, b), 2 if a == b else -1)

    scores = list(alignment_scores(x, y, score, gap_open, gap_extend))
    options = {"matrix": matrix, "gap_open": gap_open, "gap_extend": gap_extend, "beta": 0.7}
    total, best = rk.alignment(**options), rk.alignment(**options, semiring="tropical", psi="negate")
    assert total([list(x)], [list(y)], engine="openfst") == pytest.approx(
        sum(math.exp(0.7 * s) for s in scores)
    )
    assert best([list(x)], [list(y)], engine="openfst") == pytest.approx(0.7 * max(scores), abs=1e-9)


@pytest.mark.parametrize(
    ("text", "states", "arcs"),
    [
        ("ngram(3)", 4, 10),
        ("gappy(2)", 3, 10),
        ('mismatch(5, 1, "ACGT")', 10, 104),
        ("gapped_kmer(10, 4)", 35, 120),
        ("edit_distance()", 1, 8),
        ("alignment()", 7, 46),
    ],
)
def test_the_machines_stay_small_since_speed_depends_on_it(text, states, arcs):
    machine = rk.parse(text).compiled
    assert machine.states <= states
    assert len(machine.arcs.cost) <= arcs


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("ngram()", "missing a required argument: 'n'"),
        ("ngram(n=0)", "n must be 1 or more, not 0"),
        ("ngram(n=2.5)", "n must be a whole number, not 2.5"),
        ("ngram(n=True)", "n must be a whole number"),
        ("ngram(n=2, min_n=3)", "min_n must be from 1 to n"),
        ("ngram(1, 1, 1)", "too many arguments"),
        ("gappy(decai=0.5)", "Did you mean 'decay'"),
        ("gappy(decay=1.5)", "at most 1"),
        ("gappy(max_gap=-1)", "0 or more"),
        ('mismatch(2, 3, "AC")', "m must be from 0 to k"),
        ('mismatch(2, 1, "")', "alphabet is empty"),
        ("mismatch(2, 1, 4)", "4 is not an alphabet"),
        ("gapped_kmer(3, 3)", "gaps must be"),
        ("gapped_kmer(1000, 500)", "length must be from 1 to 100"),
        ("edit_distance(delete=-1)", "cost of delete must be 0 or more"),
        ("alignment(beta=0)", "beta must be above 0"),
        ("alignment(match=inf)", "NaN or infinite"),
        ("pattern(3)", "text must be a string"),
    ],
)
def test_a_bad_parameter_is_named(text, cause):
    with pytest.raises(GrammarError, match=f"^{text.partition('(')[0]}: .*{cause}"):
        rk.parse(text)


WORDS = [f"w{k}" for k in range(5000)]


@pytest.mark.parametrize(
    "make",
    [
        lambda: rk.ngram(n=10**6),
        lambda: rk.gappy(n=1000, max_gap=1000),
        lambda: rk.mismatch(50, 10, WORDS),
        lambda: rk.mismatch(100, 50, WORDS[:100]),
    ],
)
def test_a_size_that_would_blow_up_is_refused(make):
    with pytest.raises(LimitError, match="the limit is"):
        make()


def test_a_symbol_outside_the_alphabet_is_named_with_its_item_and_the_cure():
    kernel = rk.mismatch(2, 1, "ACGT")
    with pytest.raises(InputError, match=r"item 'second' holds the symbol 'N'.*Add it to the alphabet"):
        kernel(rk.corpus({"first": "ACGT", "second": "ACNT"}, tokens="chars"))
    with pytest.raises(InputError, match="--tokens chars"):
        kernel(["ACGT"])


@pytest.mark.parametrize(
    "name", [name for name, path in builtins().items() if Script(path).kind != "each_word"]
)
def test_a_built_in_is_an_ordinary_grammar_file(name):
    given = {"n": 2, "k": 2, "m": 1, "alphabet": "AC", "length": 2, "gaps": 1, "text": ". ."}
    given |= {"degree": 2, "mismatches": 1}
    arguments = {key: given[key] for key in inspect.signature(getattr(rk, name)).parameters if key in given}
    as_file = rk.load_grammar(builtins()[name], **arguments)
    assert as_file.compiled.to_state() == getattr(rk, name)(**arguments).compiled.to_state()
