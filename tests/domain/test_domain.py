"""A domain as its users meet it: CTC output of each kind, unknown words, grammars, storage and bad input."""

import json
import math
import pickle

import numpy as np
import pytest

import rationalkernels as rk
from rationalkernels.automata.symbols import Symbols
from rationalkernels.domain import rescoring
from rationalkernels.domain.arpa import is_arpa
from rationalkernels.domain.domain import Domain
from tests.domain.test_enumeration import graph_of

CITIES = ["Lisbon", "Oslo", "New York", "Zürich"]
FRAMES = ["Book a flight to {} , please", "I'd like a ticket to {}", "a non-stop flight to {} ."]
ARPA = """Made by hand.
\\data\\
ngram 1=4
ngram 2=2

\\1-grams:
-99 <s> -0.5
-0.7 </s>
-0.4 red -0.2
-0.6 read

\\2-grams:
-0.1 <s> read
-0.3 red </s>

\\end\\
"""


@pytest.fixture(scope="module")
def flights():
    sentences, spans = [], []
    for frame in FRAMES:
        for city in CITIES:
            start = frame.split().index("{}")
            sentences.append(frame.format(city).split())
            spans.append([(start, start + len(city.split()), "city")])
    return Domain.from_sentences(sentences, spans)


def best(domain, items, **options):
    return [strings[0][0] for strings in domain.apply(items, **options).corpus.nbest(1)]


def letters(*texts):
    return rk.corpus(list(texts), tokens="chars")


def ctc(tokens, others=()):
    """CTC output that says each token, or each of a list equally, and then a blank."""
    slots = [[each] if isinstance(each, str) else each for each in tokens]
    vocabulary = ["<pad>", *dict.fromkeys([*(token for slot in slots for token in slot), *others])]
    matrix = np.zeros((2 * len(slots), len(vocabulary)))
    matrix[1::2, 0] = 1
    for frame, slot in enumerate(slots):
        matrix[2 * frame, list(map(vocabulary.index, slot))] = 1 / len(slot)
    return rk.corpus([matrix], symbols=vocabulary)


@pytest.mark.parametrize(
    "tokens",
    [
        "|A|TICKIT||TO|ZÜRICH|",
        ["▁A", "▁tick", "it", "▁to", "▁Z", "ür", "ich", "."],
        ["▁A", "▁tick", "it", "▁to", "▁Z", "<0xC3>", "<0xBC>", "rich"],
        ["a", "tick", "##it", "to", "zür", "##ich", "!"],
        ["A", "Ġtick", "it", "Ġto", "ĠZ", "Ã", "¼", "rich"],
    ],
)
def test_letters_and_pieces_become_the_words_of_the_domain(flights, tokens):
    assert best(flights, ctc(tokens)) == ["a ticket to Zürich"]


def test_an_unknown_word_is_joined_from_its_bytes(flights):
    items = ctc(["A", "Ġticket", "Ġto", "ĠMalm", "Ã", "¶"])
    assert best(flights, items) == ["a ticket to malmö"]


def test_a_clear_unknown_word_survives_and_a_garbled_one_does_not(flights):
    assert best(flights, ctc("A|TICKET|TO|BOSTON")) == ["a ticket to boston"]
    garbled = [*"A|TICKET|TO|", list("BD"), list("OA"), "S", list("TP"), "O", "N"]
    assert best(flights, ctc(garbled)) == ["a ticket to Lisbon"]


def test_a_type_whose_values_recur_is_nearly_closed():
    def heard_after(tools):
        sentences = [["fetch", "a", tool] for tool in tools]
        domain = Domain.from_sentences(sentences, [[(2, 3, "tool")]] * len(tools))
        return dict(domain.apply(letters("fetch a spanker")).corpus.nbest(5)[0])["fetch a spanker"]

    once = [first + second for first in "bcdfg" for second in ("ix", "ux", "ox", "ax")]
    assert heard_after(["spanner", "saw"] * 20) < heard_after(["spanner"] * 20 + once) / 10


def test_a_listed_value_is_recognized(flights):
    heard = letters("a ticket to bwenos aires")
    assert best(flights, heard) == ["a ticket to bwenos aires"]
    assert best(flights.with_values({"city": [["Buenos", "Aires"]]}), heard) == ["a ticket to Buenos Aires"]


def test_values_alone_make_a_domain():
    domain = Domain.from_sentences([], values={"city": [["Reykjavik"], ["Oslo"]]})
    assert best(domain, ctc([*"REYK", list("JY"), *"AVI", list("CG")])) == ["Reykjavik"]


@pytest.mark.parametrize("tokens", ["words", "chars"])
def test_speech_from_elsewhere_keeps_its_words_and_fits_badly(flights, tokens):
    texts = [
        "book a flight to oslo please",
        "book a flight to madrid please",
        "switch the kitchen lights off",
    ]
    result = flights.apply(rk.corpus(texts, tokens=tokens))
    assert [" ".join(item.best_path()).lower() for item in result.corpus] == texts
    assert result.fit[:2].min() > 0.99
    assert result.fit[2] < 0.001


def test_words_match_without_case_and_punctuation(flights):
    heard = rk.corpus(["ID LIKE A NON STOP FLIGHT — TO NEW-YORK, X-RAY!"])
    assert best(flights, heard) == ["I'd like a non-stop flight to New York x-ray!"]


def test_items_keep_their_keys_and_may_be_empty(flights):
    for tokens in ("words", "chars"):
        result = flights.apply(rk.corpus({"silent": "", "dots": "...", "city": "oslo"}, tokens=tokens))
        assert result.corpus.keys == ("silent", "dots", "city")
        assert [item.best_path() for item in result.corpus] == [[], [], ["Oslo"]]
        assert len(flights.apply(rk.corpus(["a"], tokens=tokens)[:0]).corpus) == 0


def test_an_item_without_a_path_stays_so(flights):
    items = rk.Corpus(("none",), graph_of(2, [(0, "a", 0, 1)], {}, ["", "a"]), Symbols(["", "a"]))
    result = flights.apply(items)
    assert (result.corpus.nbest(1), result.fit[0], result.dropped[0]) == ([[]], 0, 0)


def test_a_long_item_outgrows_the_first_trellis(flights, monkeypatch):
    monkeypatch.setattr(rescoring, "_FIRST_ROOM", 64)
    assert best(flights, letters("a tickit to oslo " * 60)) == [" ".join(["a ticket to Oslo"] * 60)]


def test_a_narrow_beam_still_reaches_the_end(flights):
    result = flights.apply(letters("a ticket to new", "xq zzk"), beam=0.5)
    assert all(result.corpus.nbest(1))
    assert (result.dropped > 0).all()


def test_an_arpa_model_rescores_by_its_probabilities():
    names = ["", "red", "read", "reed"]
    items = rk.Corpus(
        ("x",), graph_of(2, [(0, word, 0, 1) for word in names[1:]], {1: 0}, names), Symbols(names)
    )
    result = Domain.from_arpa(ARPA.replace("\n", "\r\n")).apply(items, weight=1, unknown=0)
    weights = {"read": 10 ** (-0.1 - 0.7), "red": 10 ** (-0.5 - 0.4 - 0.3), "reed": 10 ** (-0.5 - 0.6 - 0.7)}
    total = sum(weights.values())
    assert dict(result.corpus.nbest(3)[0]) == pytest.approx({w: p / total for w, p in weights.items()})
    assert is_arpa(ARPA)
    assert not is_arpa("the \\data\\ folder\n")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\\data\\", "", "has no line .data"),
        ("\\end\\", "", "cut short"),
        ("ngram 2=2", "ngram 2=3", "has 2 2-grams, but its header declares 3"),
        ("ngram 2=2", "bigrams 2", "line 4: expected `ngram N=COUNT`"),
        ("-0.6 read", "0.6 read", "line 10: 0.6 is above 0"),
        ("-0.6 read", "nan read", "line 10: expected the logarithm"),
        ("-0.6 read", "-0.6 red", "line 10: lists 'red' again"),
        ("<s> read", "<s> rode", "line 13: the word 'rode' is not among the 1-grams"),
        ("<s> read", "read", "line 13: has 2 fields"),
    ],
)
def test_a_faulty_arpa_model_is_refused(old, new, message):
    with pytest.raises(rk.RationalKernelsError, match=f"^my.arpa.*{message}"):
        Domain.from_arpa(ARPA.replace(old, new), "my.arpa")


def test_a_grammar_of_letters_weighs_the_words_that_it_spells():
    names = ["", " ", *"gonup"]
    spelled = [(0, "g", 0.5, 1), (1, "o", 0, 2), (2, " ", 0.3, 3), (3, "o", 1, 4), (4, "n", 0, 2)]
    spelled += [(3, "u", 2, 5), (5, "p", 0, 2)]
    by_letter = Domain.from_acceptor(graph_of(6, spelled, {2: 0.1}, names), Symbols(names), letters=True)
    words = ["", "go", "on", "up"]
    slots = [(0, "go", 0, 1), (1, "on", 0, 2), (1, "up", 0, 2), (2, "up", 0, 3)]
    items = rk.Corpus(("x",), graph_of(4, slots, {2: 0, 3: 0}, words), Symbols(words))
    result = by_letter.apply(items, weight=1, bonus=0, unknown=100)
    costs = {"go on": 1.3, "go up": 2.3, "go on up": 3.6, "go up up": 4.6}
    total = sum(math.exp(-cost) for cost in costs.values())
    assert dict(result.corpus.nbest(4)[0]) == pytest.approx(
        {s: math.exp(-c) / total for s, c in costs.items()},
        rel=1e-4,  # Stopping early adds e^−10.
    )


@pytest.mark.parametrize(
    ("arcs", "are_letters", "message"),
    [
        ([(0, "a", 0, 1), (1, "", 0, 1)], False, "cycle of ε-arcs"),
        ([(0, "a", 0, 1), (1, "", -1, 1)], False, "cycle of ε-arcs"),
        ([(0, "a", 0, 1), (1, "a", 1, 1)], True, "endlessly many words"),
        ([(0, "a", 900, 1)], False, "cost of size 900"),
        ([(0, "", 0, 1)], False, "accepts no word"),
    ],
)
def test_an_unusable_grammar_is_refused(arcs, are_letters, message):
    with pytest.raises(rk.RationalKernelsError, match=f"^my.fst: .*{message}"):
        Domain.from_acceptor(graph_of(2, arcs, {1: 0}, ["", "a"]), Symbols(["", "a"]), are_letters, "my.fst")


def test_a_stored_or_pickled_domain_gives_the_same_lattices(flights):
    heard = letters("a tickit to lisbun")
    for domain in (flights, Domain.from_arpa(ARPA), Domain.from_sentences([["a"]], order=1)):
        content, arrays = domain.to_stored()
        for copy in (
            Domain.from_stored(json.loads(json.dumps(content)), arrays),
            pickle.loads(pickle.dumps(domain)),
        ):
            assert copy.apply(heard).corpus.nbest(5) == domain.apply(heard).corpus.nbest(5)
            assert copy.types == domain.types


@pytest.mark.parametrize("name", ["first", "token", "target", "backoff", "cost"])
def test_a_damaged_domain_is_refused(flights, name):
    content, arrays = flights.to_stored()
    damaged = arrays[name][1:] if name == "cost" else arrays[name] + 1000
    with pytest.raises(rk.RationalKernelsError, match="damaged"):
        Domain.from_stored(content, arrays | {name: damaged})


def test_bad_input_is_refused(flights):
    loop = graph_of(1, [(0, "a", 1, 0)], {0: 0}, ["", "a"])
    for message, call in {
        "has no words": lambda: Domain.from_sentences([["?"], []]),
        "sentence 1: the span 'y'": lambda: Domain.from_sentences([["a", "b"]], [[(0, 2, "x"), (1, 2, "y")]]),
        "sentence 1: the span 'x'": lambda: Domain.from_sentences([["a"]], [[(0, 2, "x")]]),
        "no type 'town'.*Its types are 'city'": lambda: flights.with_values({"town": [["Bath"]]}),
        "beam cannot be 0": lambda: flights.apply(letters("a"), beam=0),
        "item 'x': is cyclic": lambda: flights.apply(rk.Corpus(("x",), loop, Symbols(["", "a"]))),
        "bare integers": lambda: flights.apply(rk.Corpus(("x",), loop, Symbols(["", "7"], numbered=True))),
    }.items():
        with pytest.raises(rk.RationalKernelsError, match=message):
            call()


def test_spoken_digits_do_not_fit_a_domain_of_flights(flights, data):
    digits = rk.read(data / "digits/lucas.npz", symbols=data / "digits/vocab.json")[::10]
    assert flights.apply(digits).fit.max() < 0.1
