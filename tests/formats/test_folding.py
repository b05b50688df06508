"""`fold`: case, punctuation and accents."""

from collections import Counter

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import rationalkernels as rk
from rationalkernels.formats.checks import warn_if_unfolded
from rationalkernels.formats.folding import folded
from rationalkernels.formats.reading import items_like
from tests.formats.samples import paths

ALL = "case,punctuation,accents"
LINE = "“Don’t” top-up the CAFÉ , Straße <UNK> £5!"


@pytest.mark.parametrize(
    ("fold", "expected"),
    [
        ("case", "“don’t” top-up the café , strasse <unk> £5!"),
        ("punctuation", "Dont top up the CAFÉ Straße <UNK> £5"),
        (["accents"], "“Don’t” top-up the CAFE , Straße <UNK> £5!"),
        ("accents, case,punctuation", "dont top up the cafe strasse <unk> £5"),
        ("none", LINE),
    ],
)
def test_words_and_characters(saved, fold, expected):
    assert rk.read(saved(LINE), fold=fold)[0].best_path() == expected.split()
    assert rk.read(saved(LINE), fold=fold, tokens="chars")[0].best_path() == list(expected)


def test_marks_that_are_spelling_stay(saved):
    words = ["किताब", "がっこう", "한국"]
    assert rk.read(saved(" ".join([*words, "Łódź"])), fold=ALL)[0].best_path() == [*words, "lodz"]


def test_the_option_is_checked_and_kept(saved):
    assert rk.read(saved("a"), fold=("accents", "case")).options["fold"] == "case,accents"
    with pytest.raises(rk.RationalKernelsError, match="Did you mean 'accents'"):
        rk.read(saved("a"), fold="accent")


WORDS = {"A": "a", "a": "a", "é.": "e", ",": "", "a-B": "a b", "b/a-é": "b a e"}


@given(
    st.lists(
        st.lists(st.lists(st.sampled_from(list(WORDS)), max_size=3), min_size=1, max_size=3),
        min_size=1,
        max_size=3,
    )
)
def test_each_path_is_folded_and_keeps_its_weight(saved, items):
    lines = (
        f"k{k} ||| {' '.join(words)} ||| {-rank}\n"
        for k, item in enumerate(items)
        for rank, words in enumerate(item)
    )
    corpus = rk.read(saved("".join(lines)), format="nbest")
    for before, after in zip(corpus, folded(corpus, ALL), strict=True):
        expected = Counter()
        for text, weight in paths(before).items():
            expected[" ".join(" ".join(map(WORDS.get, text.split())).split())] += weight
        assert paths(after) == pytest.approx(expected)


@given(st.lists(st.text("aB ,-", max_size=6), min_size=1, max_size=4))
@example([" a  a"])
def test_characters_keep_one_space_between_words(texts):
    expected = [" ".join(text.lower().replace(",", "").replace("-", " ").split()) for text in texts]
    corpus = folded(rk.corpus(texts, tokens="chars"), ALL)
    assert ["".join(item.best_path()) for item in corpus] == expected


def test_a_warning_where_one_side_alone_has_the_marks():
    plain = rk.corpus(["reset my pin please", "the cafe took my card"])
    written = rk.corpus(["Reset my PIN, please.", "The card"])
    for items, training in ((written, plain), (plain, written)):
        with pytest.warns(rk.RationalKernelsWarning, match="--fold case,punctuation "):
            warn_if_unfolded(items, training.symbols)
    with pytest.warns(rk.RationalKernelsWarning, match="'café'.*--fold accents "):
        warn_if_unfolded(rk.corpus(["the café"]), plain.symbols)
    warn_if_unfolded(rk.corpus(["my brand new words"]), plain.symbols)
    warn_if_unfolded(rk.corpus(["Reset my PIN, please. The card my Card"]), written.symbols)
    assert items_like(written, {"fold": ALL})[1].best_path() == ["the", "card"]
