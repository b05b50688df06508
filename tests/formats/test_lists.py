"""PLF, n-best lists and confusion networks, beyond what all formats share."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rationalkernels as rk
from rationalkernels.formats.document import Document
from rationalkernels.formats.options import Options
from rationalkernels.formats.scanning.spans import Text
from rationalkernels.support.errors import InputError
from tests.formats.samples import paths


def test_plf_distances_escapes_and_empty_lattices(saved):
    text = (
        r"""((('a',-1,-.5,1),("it's",-2,2),),((u'caf\xc3\xa9\'',0,1),('*EPS*',-1,1)))"""
        + "\n()\n\n((('b',0,1),),)\n"
    )
    first, *others = map(paths, rk.read(saved(text), weights="raw"))
    assert first == pytest.approx({"a café'": math.exp(-1.5), "a": math.exp(-2.5), "it's": math.exp(-2)})
    assert others == [{"": 1}, {"": 1}, {"b": 1}]


@pytest.mark.parametrize(
    "line",
    [
        "((('a', open('{}', 'w'), 1),),)",
        "((('a', 1+1, 1),),)",
        "((('a', 0, 0),),)",
        "((('a', 0, 2),),)",
        "(" * 10**5,
    ],
    ids=["call", "sum", "no distance", "past the end", "deep"],
)
def test_plf_is_never_evaluated(saved, tmp_path, line):
    with pytest.raises(InputError, match=r"line 1, byte \d+|item '1'"):
        rk.read(saved(line.format(tmp_path / "ran")))
    assert not (tmp_path / "ran").exists()


def test_srilm_lists(saved):
    corpus = rk.read(saved("-10 -1 2 a b\n-20 -0.5 0\n", "u4.score"), acoustic_scale=0.1, weights="raw")
    assert (corpus.keys, paths(corpus[0])) == (("u4",), pytest.approx({"a b": 1e-2, "": 10**-2.5}))
    corpus = rk.read(saved("NBestList1.0\n(-10) a\n(-20) b\n"), weights="raw")
    assert paths(corpus[0]) == pytest.approx({"a": 1.0001**-10240, "b": 1.0001**-20480})


def test_falling_scores_without_a_name_are_not_taken_for_costs(saved):
    with pytest.warns(rk.RationalKernelsWarning, match="read as the probability"):
        assert paths(rk.read(saved("k\t0.7\ta\nk\t0.3\tb\n"))[0]) == pytest.approx({"a": 0.7, "b": 0.3})


def test_hypotheses_of_one_key_need_not_be_together(saved):
    corpus = rk.read(saved("0|||a b|||f=1|||-1\n1|||c|||f=1|||0\n0||||||f=1|||-1\n"))
    assert list(map(paths, corpus)) == [pytest.approx({"a b": 0.5, "": 0.5}), {"c": 1}]


def test_a_mesh_with_deletions_and_other_lines(saved):
    text = (
        "numaligns 2\nposterior 1\nalign 0 a 0.9 *DELETE* 0.1 b 0\ninfo 0 a 0 1 -2 -3 : :\nalign 1 </s> 1\n"
    )
    assert paths(rk.read(saved(text))[0]) == pytest.approx({"a": 0.9, "": 0.1})


def scanned(words):
    text = Text(Document("x", " ".join(words).encode(), Options()))
    return text, text.fields().span


@given(st.lists(st.floats(-1e200, 1e200) | st.sampled_from([math.inf, -math.inf]), min_size=1))
def test_numbers_agree_with_python(numbers):
    for form in ("{!r}", "{:.3E}", "{:f}"):
        words = [form.format(number) for number in numbers]
        text, spans = scanned(words)
        assert text.reals(spans) == pytest.approx(list(map(float, words)), rel=1e-15, abs=1e-300)


def test_what_is_no_number():
    text, spans = scanned(["-", ".", "1e", "1.2.3", "e5", "1,5", "nan", "in", "infinite", "0x1"])
    assert np.isnan(text.reals(spans)).all()


@given(st.lists(st.text("aé", min_size=1, max_size=12), min_size=1))
def test_words_of_any_length_are_told_apart(endings):
    words = [*endings, *("abcdefgh" + ending for ending in endings), endings[0]]
    for some in (words, words[:1]):
        text, spans = scanned(some)
        names, index = text.distinct(spans)
        assert (names, [names[k] for k in index]) == (list(dict.fromkeys(some)), some)
        for word in (words[0], words[-2]):
            assert text.equals(spans, word.encode()).tolist() == [each == word for each in some]


def test_many_distinct_words():
    words = [f"w{k % 40_000}" for k in range(50_000)]
    text, spans = scanned(words)
    names, index = text.distinct(spans)
    assert (len(names), [names[k] for k in index]) == (40_000, words)
