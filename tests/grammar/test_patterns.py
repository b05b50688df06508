import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rationalkernels as rk
from rationalkernels.support.errors import DivergenceError, GrammarError, LimitError
from tests.grammar.helpers import ANY_WARNING, counted
from tests.grammar.matcher import patterns


@ANY_WARNING
@settings(max_examples=settings().max_examples * 3)
@given(patterns(), st.lists(st.lists(st.sampled_from("abcdeX"), max_size=5), min_size=2, max_size=2))
def test_a_pattern_counts_what_backtracking_finds(pattern, items):
    text, counts = pattern
    kernel = rk.pattern(text)
    for tokens in items:
        assert counted(kernel, tokens) == pytest.approx(counts(tokens), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("text", "sentence", "expected"),
    [
        (". . .", "a b c d", {"a b c": 1, "b c d": 1}),
        (". (_<0.5>)* .", "c a t", {"c a": 1, "a t": 1, "c t": 0.5}),
        ("[no not]:NOT (_<0.7>)* .", "no not b", {"NOT not": 1, "NOT b": 1.7}),
        ("a | a", "a", {"a": 2}),
        ("[a a]", "a", {"a": 1}),
        ("^ . | . $", "a b c", {"a": 1, "c": 1}),
        (".__.", "a b c d", {"a d": 1}),
        (r"'it\'s' it's '*' '<s>' '_' '\\'", r"it's it's * <s> _ \ ", {"it's it's * <s> _ \\": 1}),
        ("new_york e-mail _x", "new_york e-mail _x", {"new_york e-mail _x": 1}),
        ("cafe\u0301", "caf\u00e9", {"caf\u00e9": 1}),
        ("(a b):'NEW YORK' .", "a b c", {"NEW YORK c": 1}),
        ("a (b?<0.5>)*", "a b", {"a": 2, "a b": 2}),  # Σ 2⁻ⁿ, and Σ n 2⁻ⁿ
        ("a{ 1 , 2 }<1e-1>", "a a", {"a": 0.2, "a a": 0.1}),
    ],
)
def test_worked_patterns(text, sentence, expected):
    found = counted(rk.pattern(text), sentence.split())
    assert {" ".join(feature): count for feature, count in found.items()} == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "place", "cause"),
    [
        ("", 0, "a symbol should follow"),
        (". (_ .", 6, ") should follow"),
        ("[a b", 4, "] should follow"),
        ("a | | b", 4, "| is out of place"),
        ("* a", 0, "* is out of place"),
        ("a )", 2, ") is out of place"),
        ("[]", 1, "] is out of place"),
        ("a<0.5", 1, "no > after a weight"),
        ("a <s>", 2, "quote a symbol"),
        ("a<-1>", 1, "not a weight"),
        ("a<nan>", 1, "not a weight"),
        ("a{3,2}", 1, "not a count"),
        ("a{}", 1, "not a count"),
        ("a 'b", 2, "closing quote"),
        ("a:", 2, "a symbol should follow"),
    ],
)
def test_a_syntax_error_has_a_caret_under_its_place(text, place, cause):
    with pytest.raises(GrammarError) as caught:
        rk.pattern(text)
    message, shown, caret = str(caught.value).split("\n")
    assert cause in message
    assert (shown, caret) == ("    " + text, "    " + " " * place + "^")


@ANY_WARNING
@given(st.text(" ._ab[]^$()|*+?{}<>:'\\,1", max_size=10))
def test_any_text_compiles_or_is_refused(text):
    try:
        kernel = rk.pattern(text)
    except (GrammarError, LimitError, DivergenceError) as error:
        outcome = str(error)
    else:
        outcome = repr(rk.parse(repr(kernel)))
    assert outcome.startswith("pattern")


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        (".{1000000}", "limit is 500"),
        ("((.{30}){30}){30}", "limit is 500"),
        ("_" * 900, "limit is 500"),
        (". " * 501, "limit is 500"),
        ("(" * 3000 + "a" + ")?" * 3000, "50 deep"),
        ("a" + "<1>" * 3000, "50 deep"),
    ],
    ids=range(6),
)
def test_a_pattern_that_would_blow_up_is_refused(text, limit):
    with pytest.raises(LimitError, match=limit):
        rk.pattern(text)


@pytest.mark.parametrize("text", ["(a?)*", "^+ .", "(a*)*", "(a?<2>)+"])
def test_repeating_nothing_diverges(text):
    with pytest.raises(DivergenceError, match=r"pattern.*loop that reads nothing"):
        rk.pattern(text)


def test_a_word_that_no_item_holds_gets_a_warning():
    with pytest.warns(rk.RationalKernelsWarning, match="names 'Card', which no item holds"):
        rk.pattern("[Card lost]:X .")(["lost my card"])


def test_a_pattern_that_matches_nothing_gets_a_warning():
    with pytest.warns(rk.RationalKernelsWarning, match="matches nothing"):
        rk.pattern("$ .")


def test_trigrams_compile_to_the_same_machine_either_way():
    assert rk.pattern(". . .").compiled.to_state() == rk.ngram(n=3).compiled.to_state()


def test_a_grammar_of_ten_words_has_one_size_for_any_vocabulary():
    words = [f"w{k}" for k in range(500_000)]
    kernel = rk.pattern(f"[{' '.join(words[:10])}] .")
    for size in (50, 500_000):
        assert kernel([words[:size]]) == 10
        # Twelve labels on each of the two loops and on the dot, and ten on the class.
        assert (kernel.compiled.states, len(kernel.compiled.arcs.cost)) == (3, 46)
