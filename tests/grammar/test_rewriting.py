"""Rewrite rules before a counter, against rewriting in plain Python."""

import itertools
import math
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rationalkernels as rk
from rationalkernels.grammar import anywhere, repeat
from rationalkernels.support.errors import GrammarError
from tests.grammar.helpers import ANY_WARNING, EXAMPLES, counted, dot, ngrams, one_liner, written

SOURCE = """
def counter(sigma, entries, left, right, direction, mode):
    star = sigma.star  # before any symbol is named

    def context(symbols):
        fst = sigma()
        for name in symbols:
            fst += sigma.any if name == "." else name if name.startswith("[") else sigma(name)
        return fst

    rule = pynini.cdrewrite(sigma.string_map(entries), context(left), context(right), star, direction, mode)
    return rule @ anywhere(sigma, repeat(sigma.any, 1, 2))
"""


def fits(context, symbols):
    return len(symbols) == len(context) and all(
        wanted == symbol or (wanted == "." and not symbol.startswith("["))
        for wanted, symbol in zip(context, symbols, strict=True)
    )


def rewritten(tokens, entries, left, right, direction, mode):
    """Each way to rewrite, as (output, cost). From left to right, the left context sees what was written."""
    if direction == "rtl":
        mirror = [(old[::-1], new[::-1], cost) for old, new, cost in entries]
        swapped = [
            [{"[BOS]": "[EOS]", "[EOS]": "[BOS]"}.get(s, s) for s in side[::-1]] for side in (right, left)
        ]
        return [(out[::-1], cost) for out, cost in rewritten(tokens[::-1], mirror, *swapped, "ltr", mode)]

    def ways(at, out, cost):
        before = ["[BOS]", *(out if direction == "ltr" else tokens[:at])]
        found = [
            (old.split(), new.split(), price)
            for old, new, price in entries
            if tokens[at : (end := at + len(old.split()))] == old.split()
            and fits(left, before[max(len(before) - len(left), 0) :])
            and fits(right, [*tokens[end:], "[EOS]"][: len(right)])
        ]
        for old, new, price in found + [([], [], 0)] * (mode == "opt" or not found):
            if old:
                yield from ways(at + len(old), out + new, cost + price)
            elif at < len(tokens):
                yield from ways(at + 1, [*out, *new, tokens[at]], cost + price)
            else:
                yield out + new, cost + price

    return list(ways(0, [], 0))


def expected_counts(tokens, rule):
    counts = Counter()
    for out, cost in rewritten(tokens, **rule):
        for feature, count in (ngrams(out, 1) + ngrams(out, 2)).items():
            counts[feature] += count * math.exp(-cost)
    return dict(counts)


@st.composite
def rules(draw):
    sides = [
        [("a", "b")],
        [("a", "")],
        [("a b", "X")],
        [("a a", "b")],
        [("a", "X a")],
        [("", "X")],
        [("a", "X"), ("a", "Y")],
        [("a", "b"), ("b", "a")],
        [("a", "X"), ("a b", "Y")],
    ]
    contexts = [[], [], ["a"], ["b"], ["."], ["b", "."]]
    return {
        "entries": [
            (*pair, draw(st.sampled_from([0, 0, 0.3, 1.7]))) for pair in draw(st.sampled_from(sides))
        ],
        "left": draw(st.sampled_from([*contexts, ["[BOS]"], ["[BOS]", "b"]])),
        "right": draw(st.sampled_from([*contexts, ["[EOS]"], ["b", "[EOS]"]])),
        "direction": draw(st.sampled_from(["ltr", "rtl", "sim"])),
        "mode": draw(st.sampled_from(["obl", "opt"])),
    }


@pytest.fixture(scope="module")
def grammar(tmp_path_factory):
    return written(tmp_path_factory.mktemp("rules") / "rule.py", SOURCE)


SENTENCES = st.lists(st.lists(st.sampled_from("aabbcd"), max_size=5), min_size=3, max_size=3)


@ANY_WARNING
@settings(max_examples=settings().max_examples * 2)
@given(rules(), SENTENCES)
def test_a_rule_before_a_counter_counts_the_rewritten_sentence(grammar, rule, items):
    kernel = rk.load_grammar(grammar, **rule)
    for tokens in items:
        assert counted(kernel, tokens) == pytest.approx(expected_counts(tokens, rule), rel=1e-9)


@ANY_WARNING
@settings(max_examples=max(settings().max_examples // 6, 1))
@given(rules(), SENTENCES)
def test_every_engine_runs_a_rule(grammar, rule, items):
    kernel, counts = rk.load_grammar(grammar, **rule), [expected_counts(tokens, rule) for tokens in items]
    expected = [dot(x, y) for x in counts for y in counts]
    for engine, factoring in [("features", 11), ("pairwise", 11), ("openfst", 10), ("openfst", 11)]:
        assert kernel(items, engine=engine, factoring=factoring).ravel() == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "sentence", "result"),
    [
        ("fillers", "um my uh you know card you er", "my card you"),
        ("stems", "lost cards are blocking cars", "lose card are block cars"),
        ("classes", "ten swiss francs on friday at ten", "AMOUNT CURRENCY on DAY at ten"),
    ],
)
def test_the_examples_count_the_rewritten_sentence(name, sentence, result):
    kernel = rk.load_grammar(EXAMPLES / f"{name}.py")
    assert counted(kernel, sentence.split()) == pytest.approx(dict(ngrams(result.split(), 2)), rel=1e-12)


def test_the_example_strips_suffixes_from_any_word():
    found = counted(rk.load_grammar(EXAMPLES / "suffixes.py"), "cards is sing card opening")
    assert {"".join(stem): count for stem, count in found.items()} == {
        "card": 2,
        "is": 1,
        "sing": 1,
        "open": 1,
    }


@pytest.mark.parametrize(
    "rule",
    [
        'pynini.cdrewrite(pynutil.delete(sigma("a")) + sigma.marker("M"), "", "", sigma.star)',
        'sigma.declare("ab") or pynini.cdrewrite(sigma.string_map({"a": "X"}), "", "", sigma.star)',
    ],
)
def test_a_rule_that_writes_beyond_its_alphabet_is_refused(tmp_path, rule):
    with pytest.raises(GrammarError, match="line 3: a rule writes a symbol that its last argument lacks"):
        one_liner(tmp_path, rule)


def test_a_whole_vocabulary_can_be_spelled_before_a_counter():
    words = ["".join(letters) * 2 for letters in itertools.product("abcdefghijkl", repeat=3)]

    def counter(sigma):
        spell = sigma.string_map({word: " ".join(word + "_") for word in words})
        return spell.star @ anywhere(sigma, repeat(sigma.any, 2, 9))

    wanted = sum((ngrams(list("abcabc_lkjlkj_"), n) for n in range(2, 10)), Counter())
    assert counted(rk.load_grammar(counter), ["abcabc", "lkjlkj"]) == pytest.approx(wanted)
