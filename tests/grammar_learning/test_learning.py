"""Learning a grammar's weights, in Python and by the command."""

import itertools
import logging
import pickle
from pathlib import Path

import numpy as np
import pynini
import pytest

import rationalkernels as rk
from rationalkernels.formats.text.pairs import read_pairs
from rationalkernels.grammar_learning import weights
from rationalkernels.learn.alignment import alignment, class_matrix
from scripts.experiments.learned_weights import TYPING, WORDS, heaviest, planted

SYLLABLES = ["".join(letters) for letters in itertools.product("bdfgm", "aeu", "nst")]
SCANNED = [(word.replace("u", "v").replace("s", "5"), word) for word in SYLLABLES]


def chars(*texts):
    return rk.corpus(texts, tokens="chars")


def test_alignment_and_its_derivative():
    classes = np.array([0, 0, 1, 2, 1])
    target = class_matrix(classes)
    assert alignment(3.0 * (classes[:, None] == classes) + 7, target)[0] == pytest.approx(1)
    assert alignment(np.ones((5, 5)), target)[0] == 0
    matrix, way = np.random.default_rng(0).normal(size=(2, 5, 5))
    low, high = (alignment(matrix + step * way, target)[0] for step in (-1e-6, 1e-6))
    assert np.vdot(alignment(matrix, target)[1], way) == pytest.approx((high - low) / 2e-6)


def test_the_planted_words_come_out_on_top():
    texts, classes, words = planted(seed=11)
    learned = rk.learn_grammar(rk.ngram(n=1), texts, classes)
    assert heaviest(learned.kernel) == words
    assert {weight.arc for weight in learned.moved[:8]} < {f"keep {word!r}" for word in words}
    assert learned.kernel.is_positive_definite
    assert learned.kernel.diag(["unseen unseen"]) == pytest.approx(4 * learned.kernel.diag(["new"]))
    assert pickle.loads(pickle.dumps(learned)).kernel == learned.kernel


def test_a_sum_of_counters_is_saved_as_one_counter(tmp_path):
    texts, classes, words = planted(seed=12, count=200)
    terms = [rk.pattern(f"[{' '.join(WORDS[start::3])}]") for start in range(3)]
    learned = rk.learn_grammar(sum(terms[1:], 0.5 * terms[0]).damped(0.9), texts, classes)
    saved = learned.save(tmp_path / "sum.fst")
    assert repr(saved) == f'grammar("{tmp_path}/sum.fst").damped(power=0.9)'
    np.testing.assert_allclose(saved(texts[:5]), learned.kernel(texts[:5]))
    assert len(heaviest(saved) & words) >= 8


@pytest.mark.parametrize("kernel", ["edit_distance()", "alignment(gap_open=3)"])
def test_a_symmetric_transducer_stays_symmetric(kernel):
    draws = np.random.default_rng(0)
    texts = ["".join(draws.permutation([key, *draws.choice(list("abcd"), 4)])) for key in "xy" * 30]
    learned = rk.learn_grammar(kernel, texts, list("xy" * 30), tokens="chars")
    assert learned.helped
    assert learned.kernel.is_symmetric
    assert learned.after > 0.9


def test_what_does_not_help_is_not_kept():
    texts, _, _ = planted(seed=0, count=150)
    with pytest.warns(
        rk.RationalKernelsWarning, match="did not help beyond chance on the 30 held-out examples"
    ):
        learned = rk.learn_grammar(rk.ngram(n=1), texts, np.random.default_rng(0).integers(2, size=150))
    assert (learned.kernel, learned.helped, learned.moved) == (rk.ngram(n=1), False, [])


@pytest.mark.parametrize(
    "kernel", ["edit_distance()", 'edit_distance(semiring="log")', "alignment().normalized()"]
)
def test_pairs_teach_which_symbols_are_confused(kernel):
    learned = rk.learn_grammar(kernel, pairs=SCANNED, tokens="chars")
    assert learned.after == 1 > learned.before
    assert {weight.arc.partition(" (")[0] for weight in learned.moved} >= {
        "replace 'v' by 'u'",
        "replace '5' by 's'",
    }
    found, _ = rk.Index(learned.kernel, chars("kan", "kas", "kun", "kus")).nearest(["kv5"], top=1)
    assert found.tolist() == [[3]]


def test_unseen_symbols_keep_the_shared_cost_and_copies_stay_free():
    learned = rk.learn_grammar(rk.edit_distance(), pairs=SCANNED, tokens="chars")
    shared = {weight.arc: weight.after for weight in learned.moved}["replace any other symbol by another"]
    values = learned.kernel(chars("x", "v", "bxv"), chars("y", "u", "bxv"))
    assert [values[0, 0], values[0, 1], values[1, 0]] == pytest.approx([shared] * 3)
    assert values[1, 1] < shared
    assert values[2, 2] == 0


def test_lattices_can_be_queries_and_a_dev_set_can_be_given():
    pairs = [([(typed, 0.7), (typed[:2] + "t", 0.3)], word) for typed, word in SCANNED]
    learned = rk.learn_grammar(
        "edit_distance()", pairs=pairs[::2], dev=pairs[1::2], among=["bin"], tokens="chars"
    )
    assert learned.held_out == 22
    assert learned.after > learned.before


def test_the_typing_grammar_has_single_edits_for_swaps_and_doubles():
    values = rk.load_grammar(TYPING)(chars("fomr", "tol", "forrm"), chars("form", "toll"))
    assert [values[0, 0], values[1, 1], values[2, 0]] == pytest.approx([0.8, 0.6, 0.6])


def test_only_the_commonest_symbols_get_arcs_where_there_is_no_room(monkeypatch, caplog):
    monkeypatch.setattr(weights, "_MAX_NEW_ARCS", 15)
    with caplog.at_level(logging.INFO, "rationalkernels"):
        free = weights.FreeWeights(
            rk.edit_distance().compiled, [chars("abcde", "bde")], stays_symmetric=False
        )
    assert free.start.names == ("b", "d", "e")
    assert "the commonest 3 of 5 symbols" in caplog.text


@pytest.mark.parametrize(
    ("kernel", "arguments", "message"),
    [
        (
            "ngram(n=1)",
            {"X": [pynini.accep("a")] * 11 + [pynini.accep("a").star], "y": [0, 1] * 6},
            "item '11' is cyclic",
        ),
        ("edit_distance()", {"pairs": [(pynini.accep("a").star, "a")] * 12}, "is cyclic"),
        ('pattern("_ _")', {"X": ["a b", "c"] * 6, "y": [0, 1] * 6}, "nothing to learn: its arcs only skip"),
        ('edit_distance(semiring="boolean")', {"pairs": SCANNED}, "nothing to learn in the boolean semiring"),
        ('linear().on("size")', {"pairs": SCANNED}, "it holds no grammar"),
        ("ngram(n=1)", {"X": ["a", "b"], "y": [0, 1]}, "2 items are too few"),
        ("edit_distance()", {"pairs": SCANNED[:4]}, "4 pairs are too few"),
        ("edit_distance()", {"pairs": [(word, "a") for word in SYLLABLES]}, "nothing to rank"),
        ("edit_distance()", {"pairs": ["ab"]}, "expected a list of pairs"),
        ("edit_distance()", {}, "give either X"),
    ],
)
def test_bad_input_is_refused(kernel, arguments, message):
    with pytest.raises(rk.RationalKernelsError, match=message):
        rk.learn_grammar(kernel, **arguments)


@pytest.fixture
def learn(run, tmp_path):
    (tmp_path / "pairs").write_text("".join(f"{typed}\t{word}\n" for typed, word in SCANNED))
    return lambda *words: run("grammar", "learn", *words)


def test_the_command_learns_from_pairs(learn):
    outcome = learn("edit_distance()", "--pairs", "pairs", "--tokens", "chars", "-o", "out.fst", "--top", "0")
    assert outcome.status == 0
    header, *rows = (line.split("\t") for line in outcome.out.splitlines())
    assert header == ["before", "after", "arc"]
    costs = {row[2]: float(row[1]) for row in rows}
    assert (
        costs["replace 'v' by 'u'"]
        < costs["replace any other symbol by another"]
        < costs["replace 'v' by 'a'"]
    )
    assert "the match ranks first for 100.0% of 9 held-out examples" in outcome.err
    listed = costs["replace 'v' by 'u'"]
    assert rk.parse("out.fst")(chars("v"), chars("u"))[0, 0] == pytest.approx(listed, abs=1e-3)


def test_the_command_learns_a_product_from_classes(learn):
    texts, classes, _ = planted(seed=1, count=150)
    Path("x.txt").write_text("".join(f"{text}\n" for text in texts))
    Path("y").write_text("".join(f"{key}\t{'ab'[label]}\n" for key, label in enumerate(classes, 1)))
    outcome = learn("ngram(n=1) * ngram(n=1)", "x.txt", "--labels", "y", "-o", "out.fst")
    assert 'The whole kernel is grammar("out.fst") * grammar("out-2.fst")' in outcome.err
    assert rk.parse("out-2.fst").has_features


def test_pairs_that_cannot_be_aligned_are_named(learn):
    Path("pairs").write_text(Path("pairs").read_text() + "bb\tban\n")
    words = "--pairs", "pairs", "--tokens", "chars", "-o", "out.fst"
    outcome = learn("edit_distance(delete=inf, insert=inf)", *words)
    assert outcome.status == 0
    assert "cannot align 1 of the 46 pairs, such as pairs, item 'line 46'" in outcome.err
    outcome = learn("ngram(n=3)", *words)
    assert outcome.status == 1
    assert "cannot align 26 of the 46 pairs" in outcome.err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a\tb\nc d\n", "line 2: has no tab"),
        ("a\tb\tc\n", "line 1: has 3 columns"),
        ("\tb\n", "line 1: has no query"),
        ("\n", "has no pairs"),
    ],
)
def test_a_broken_file_of_pairs_is_refused(learn, text, message):
    Path("pairs").write_text(text)
    outcome = learn("edit_distance()", "--pairs", "pairs", "-o", "out.fst")
    assert (outcome.status, Path("out.fst").exists()) == (1, False)
    assert message in outcome.err


def test_a_spreadsheets_quotes_are_no_part_of_a_pair(tmp_path):
    (tmp_path / "pairs").write_text('"a ""b"""\t"c"\r\n\r\n"d" e\tf\r\n')
    queries, matches = read_pairs(str(tmp_path / "pairs"))
    assert (queries, matches) == ({"line 1": 'a "b"', "line 3": '"d" e'}, {"line 1": "c", "line 3": "f"})
