"""`find` against path enumeration and Python's regular expressions."""

import itertools
import json
import math
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pynini
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rationalkernels as rk
from rationalkernels.search.patterns import finding, places, subsets
from tests.enumeration import sketches, string_sketch

pytestmark = pytest.mark.filterwarnings("ignore:.*no item has")
WORDS = ("ab", "b", "abb")
WORD = "(?:[ab]+ )"
ATOMS = [
    *((word, f"(?:{word} )") for word in WORDS),
    (".", WORD),
    ("__", f"(?:{WORD}{WORD})"),
    ("[ab b]", "(?:ab |b )"),
    ("[^abb]", f"(?:(?!abb ){WORD})"),
]


def _larger(parts):
    signs = st.sampled_from([("*", "*"), ("+", "+"), ("?", "?"), ("{,2}", "{0,2}"), (":x", "")])
    return st.one_of(
        st.builds(lambda a, sign: (f"({a[0]}){sign[0]}", f"(?:{a[1]}){sign[1]}"), parts, signs),
        st.builds(lambda a, b: (f"{a[0]} {b[0]}", a[1] + b[1]), parts, parts),
        st.builds(lambda a, b: (f"({a[0]} | {b[0]})", f"(?:{a[1]}|{b[1]})"), parts, parts),
    )


@st.composite
def patterns(draw):
    """A pattern, and the same as a regular expression on words that each end in a space."""
    text, expression = draw(st.recursive(st.sampled_from(ATOMS), _larger, max_leaves=4))
    if re.fullmatch(expression, "") or "ab" not in text:
        text, expression = f"{text} ab", f"{expression}ab "
    begin, end = draw(st.sampled_from([("", ""), ("", ""), ("^", ""), ("", "$"), ("^", "$")]))
    return f"{begin} {text} {end}", f"{begin}(?<![ab]){expression}{end}"


def strings_of(sketch):
    paths = list(sketch.paths())
    least = min(cost for _, cost in paths)
    total = sum(math.exp(least - cost) for _, cost in paths)
    return [("".join(f"{word} " for word in words), math.exp(least - cost) / total) for words, cost in paths]


def chances(hits):
    return {hit.item: hit.probability for hit in hits}


def enumerated(expression, lattices):
    sums = (sum(chance for text, chance in strings if re.search(expression, text)) for strings in lattices)
    return pytest.approx({item: total for item, total in enumerate(sums) if total}, abs=1e-9)


@given(
    st.lists(sketches(WORDS), min_size=1, max_size=3),
    patterns(),
    st.sampled_from(["words", "chars", "rewrite"]),
)
def test_probability_equals_enumeration(lattices, pattern, way):
    lattices = [*lattices, string_sketch(["ab", "b"])]  # Lattices of single letters would not be spelled out.
    items = rk.corpus([each.fst(WORDS) for each in lattices], tokens="chars" if way == "chars" else "words")
    through = rk.spelling() if way == "rewrite" else None
    hits = rk.find(pattern[0], items, through=through)
    strings = list(map(strings_of, lattices))
    assert chances(hits) == enumerated(pattern[1], strings)
    assert all(a.probability > b.probability - 1e-9 for a, b in itertools.pairwise(hits))
    everywhere = rk.find(pattern[0], items, through=through, each=True)
    for hit in hits:
        own = [each for each in everywhere if each.item == hit.item]
        assert own[0].probability - 1e-9 <= hit.probability <= sum(each.probability for each in own) + 1e-9
        assert hit[2:5] in [each[2:5] for each in own if each.probability > own[0].probability - 1e-9]
        for each in own:
            assert re.fullmatch(pattern[1], each.words + " ")
            texts = (text for text, _ in strings[hit.item])
            said = (
                t[each.start : each.end] if way == "chars" else " ".join(t.split()[each.start : each.end])
                for t in texts
            )
            assert each.words in said


@given(sketches(WORDS), st.sampled_from(["ab", "b ab", "abb b", "new"]))
def test_through_a_lexicon_equals_enumeration(tmp_path_factory, lattice, phrase):
    sounds = {"ab": ["X Y", "X"], "b": ["Y"], "abb": ["Y X", "X X Y"], "new": ["Y Y", "X X"]}
    path = tmp_path_factory.getbasetemp() / "sounds.txt"
    path.write_text("".join(f"{word} {each}\n" for word in sounds for each in sounds[word]))
    strings = []
    for text, chance in strings_of(lattice):
        ways = list(itertools.product(*map(sounds.get, text.split())))
        strings += [(" ".join(way), chance / len(ways)) for way in ways]
    expression = " ".join(f"(?:{'|'.join(sounds[word])})" for word in phrase.split())
    assert chances(rk.find(phrase, [lattice.fst(WORDS)], through=rk.lexicon(path))) == enumerated(
        expression, [strings]
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("pattern", "expression"),
    [("ab", r"\bAB\b"), ("a ab", r"\bA +AB\b"), ("^ ba", r"^ *BA\b"), ("a b", "AB")],
)
def test_ctc_letters_equal_all_alignments(seed, pattern, expression):
    frames = np.random.default_rng(seed).dirichlet(np.ones(4), 6)
    strings = Counter()
    for tokens in itertools.product(range(4), repeat=6):
        text = "".join(["", " ", "A", "B"][token] for token, _ in itertools.groupby(tokens))
        strings[text] += frames[range(6), tokens].prod()
    items = rk.corpus([frames], symbols=["<pad>", "|", "A", "B"], token_floor=0)
    assert chances(rk.find(pattern, items)) == enumerated(expression, [strings.items()])


def test_two_matches_are_not_counted_twice():
    slots = [{"no": 0.5, "so": 0.5}, {"no": 0.8, "go": 0.2}]
    assert [hit[1:5] for hit in rk.find("no", [slots])] == [(pytest.approx(0.9), "no", 1, 2)]
    assert [hit[1:5] for hit in rk.find("no", [slots], each=True)] == [
        (pytest.approx(0.8), "no", 1, 2),
        (pytest.approx(0.5), "no", 0, 1),
    ]


def test_readings_of_one_place_are_one():
    heard = [("my pin", 0.5), ("oh my pin", 0.3), ("my pen", 0.2)]
    assert [hit[1:5] for hit in rk.find("pin", [heard], each=True)] == [(pytest.approx(0.8), "pin", 1, 2)]


def test_places_in_strings():
    def found(pattern, text, **options):
        return [hit[2:5] for hit in rk.find(pattern, rk.corpus([text], **options), each=True)]

    assert found("ATA", "GATATAC", tokens="chars") == [("ATA", 1, 4), ("ATA", 3, 6)]
    assert found("[1 2]+", "pin 1 2 1 or 2") == [("1 2 1", 1, 4), ("2", 5, 6)]
    assert found("E-Mail", "my e mail", fold="case,punctuation") == [("e mail", 1, 3)]
    assert found("手机", "买手机 吗", tokens="mixed") == [("手 机", 1, 3)]
    assert found("card", "discard a card", tokens="chars") == [("card", 10, 14)]


def test_empty_items_and_items_with_no_path():
    items = rk.corpus([pynini.Fst("log")]) + rk.corpus(["", "a b"])
    assert [hit.item for hit in rk.find(["b", ". $"], items)] == [2, 2]
    assert rk.find("b", items[:2]) == rk.find("b", []) == rk.find([], items) == []
    assert rk.windows(items, 1).places == [(0, 0), (0, 0), (0, 1), (1, 2)]
    assert rk.windows(items[:1], 1).places == [(0, 0)]
    assert rk.windows([], 1).places == []


def test_words_that_are_left_out_are_rewritten_too():
    assert [
        hit.item for hit in rk.find("my [^card]", ["my card", "my car", "my cards"], through=rk.spelling())
    ] == [1, 2]
    with pytest.raises(rk.RationalKernelsError, match="stands for one symbol"):
        rk.find("A [^TG]", rk.corpus(["ATG"], tokens="chars"))


def test_a_long_gap_takes_few_states():
    texts = ["a a " + "x " * gap + "b" for gap in (0, 40, 41)]
    assert [hit.item for hit in rk.find("a _{,40} b", texts)] == [0, 1]


def test_pruned_subsets_and_small_arrays_change_nothing(monkeypatch):
    draws = np.random.default_rng(0)
    slots = [[dict(zip("abc", draws.dirichlet(np.ones(3)), strict=True)) for _ in range(9)] for _ in range(7)]
    texts = ["a _{,3} b", "(a b)+ c $", "^ .? [^a] _ c"]
    wanted = rk.find(texts, slots, each=True)
    monkeypatch.setattr(subsets, "_STATES_BEFORE_PRUNING", 0)
    monkeypatch.setattr(places, "_FIRST_ROOM", 8)
    monkeypatch.setattr(finding, "_ARCS_AT_ONCE", 60)
    monkeypatch.setattr(finding, "_ITEMS_AT_ONCE", 3)
    found = rk.find(texts, slots, each=True)
    assert [hit.probability for hit in found] == pytest.approx([hit.probability for hit in wanted])
    assert [hit[2:] for hit in found] == [hit[2:] for hit in wanted]


def test_an_unknown_word_is_found_by_its_sound(run):
    Path("x.ctm").write_text("u 1 0.5 0.25 pay\nu 1 1.0 0.25 then\nu 1 1.25 0.5 mow\n")
    Path("sounds").write_text("pay P EY\nthen V EH N\nmow M OW\nvenmo V EH N M OW\n")
    outcome = run("find", "venmo", "x.ctm")
    assert (outcome.status, outcome.out) == (0, "")
    for pattern in ("venmo", "V EH N M OW"):
        assert (
            run("find", pattern, "x.ctm", "--through", 'lexicon("sounds")').out
            == "u\t1\tthen mow\t1.0\t1.75\n"
        )


def test_many_patterns(run):
    Path("x").write_text("a red fox\na red hen\n")
    Path("list").write_text("red .\n\nbird\then | jay\n")
    assert (
        run("find", "-f", "list", "x", "--top", 1).out
        == "1\t1\tred fox\t1\t3\tred .\n2\t1\then\t2\t3\tbird\n"
    )
    assert json.loads(run("find", "fox", "x", "--json").out)["start"] == 2


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize(
    ("pattern", "status", "message"),
    [
        ("fox*", 1, "matches the empty string"),
        ("^ red? $", 1, "matches the empty string"),
        ("fox<0.5>", 1, "has no weight"),
        ("(fox", 1, "should follow"),
        ("red _{20} fox", 1, "states to be deterministic"),
        ("red wolf", 0, "no item has 'wolf'"),
        ("red", 0, "misses 'Red,'"),
    ],
)
def test_messages(run, monkeypatch, pattern, status, message):
    monkeypatch.setattr(subsets, "MAX_STATES", 500)
    Path("x").write_text("a red fox\nRed, he said\n")
    outcome = run("find", pattern, "x")
    assert outcome.status == status
    assert message in outcome.err


def test_a_cyclic_item_is_refused(run):
    Path("x.att").write_text("0 0 a a 1\n0\n")
    assert "is cyclic" in run("find", "a", "x.att").err
