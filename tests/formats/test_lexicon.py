"""Pronouncing dictionaries, as each edition writes them."""

import pytest

import rationalkernels as rk
from rationalkernels.formats.text.lexicon import read_lexicon

EQUAL = {"R IY1 D": 1, "R EH1 D": 1}
UNEQUAL = {"R IY1 D": 1, "R EH1 D": 0.25}


def saved(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "words.dict"
    path.write_bytes(text.encode(encoding))
    return path


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        (";;; # a title\n;;;\nREAD  R IY1 D\nREAD(1)  R EH1 D\n", {"READ": EQUAL}),
        ("## a title\n##\nREAD  R IY1 D\r\nREAD(2)  R EH1 D\r\n\r\n", {"READ": EQUAL}),
        ("read R IY1 D # a verb, 1.5\nread(2) R EH1 D #past", {"read": EQUAL}),
        ("read\tR IY1 D\nread\tR EH1 D #1\nread\tR IY1 D\n", {"read": EQUAL}),
        ("read 1.0\tR IY1 D\nread 2.5e-1\tR EH1 D\n", {"read": UNEQUAL}),
        ("read 1 R IY1 D\nread 0.25 R EH1 D\n", {"read": UNEQUAL}),
        ("read 1 0.2 1 0.9 R IY1 D\nread 0.25 0.3 1.1 1.0 R EH1 D\n", {"read": UNEQUAL}),
        ("#HASH  HH\n;SEMI  S\n(1)  W\n", {"#HASH": {"HH": 1}, ";SEMI": {"S": 1}, "(1)": {"W": 1}}),
        ("um\nuh <eps>\noh OW\n", {"um": {"": 1}, "uh": {"": 1}, "oh": {"OW": 1}}),
        ("eux 2\nneuf n 9 f\n", {"eux": {"2": 1}, "neuf": {"n 9 f": 1}}),
    ],
)
def test_each_edition(tmp_path, text, wanted):
    assert read_lexicon(saved(tmp_path, text)) == wanted


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8-sig", "utf-16"])
def test_capitals_ignore_case_in_any_encoding(tmp_path, encoding):
    path = saved(tmp_path, "<unk> SPN\nDÉJÀ  D EY2 ZH AA1\n", encoding)
    kernel = rk.ngram(n=1).through(rk.lexicon(path, stress=False))
    assert sorted(kernel.features(["déjà Vu <unk>"]).names) == ["AA", "D", "EY", "SPN", "Vu", "ZH"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a 1.0 AH\nb 0.5 B\nc K\n", "line 3: has 'K' after its word"),
        ("a 1.0 AH\n\nb -0.5 B\n", "line 3: has '-0.5'"),
        ("a 1.0 AH\nb 0,5 B\n", "line 2: has '0,5'"),
        ("a 1.0 AH\nb nan B\n", "line 2: has 'nan'"),
        ("a 1.0 AH\nb 1.5 B\n", "line 2: has '1.5'"),
        ("a 1.0 AH\nb\n", "line 2: has nothing"),
        (";;; title\na AH\nb 0.5 B\nc K\n", "line 3: has the number 0.5 among its phones"),
        ("a 1.0 AH b 0.5 B\n", "line 1: has the number 0.5"),
        ("a,AH\nb,B\n", "line 1: has no phones"),
        (";;; title\n", "has no entries"),
    ],
)
def test_a_broken_line_is_named(tmp_path, text, message):
    with pytest.raises(rk.RationalKernelsError, match=rf"words\.dict[,:] {message}"):
        rk.lexicon(saved(tmp_path, text))
