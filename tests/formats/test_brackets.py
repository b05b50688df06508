import pytest
from hypothesis import given
from hypothesis import strategies as st

from rationalkernels.formats.treebanks import brackets
from rationalkernels.labeling import read
from rationalkernels.support.errors import InputError

TEXT = "# two trees\n( (S (NP (DT The) (NN cat))\n     (VP (VBD sat))) )\n\n(NP (# #) (CD 5))\n"


def test_each_bracket_is_a_node():
    first, second = brackets.parse(TEXT, "x").structures
    assert first.labels == ["S", "NP", "DT", "NN", "VP", "VBD"]
    assert (first.tokens, first.parents) == (["", "", "The", "cat", "", "sat"], [-1, 0, 1, 1, 0, 4])
    assert first.attributes[1] == {"first": "the", "last": "cat", "children": "2", "words": "2"}
    assert (second.tokens, second.source) == (["", "#", "5"], "x, line 5, tree 2")


def test_predictions_replace_the_labels():
    written = brackets.parse(TEXT, "x").with_predictions([list("abcdef"), ["g", "h", "( )"]])
    assert written == "# two trees\n( (a (b (c The) (d cat))\n     (e (f sat))) )\n\n(g (h #) (___ 5))\n"


def test_conll_rows_of_brackets_are_no_trees():
    assert brackets.recognizes(TEXT)
    assert not brackets.recognizes("( Fpa O\nEFE NC B-ORG\n) Fpt O\n( Fpa O\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT + "(S (A b)\n", "x, line 6, tree 3: a bracket of this tree never closes"),
        (TEXT + ")", "x, line 6, tree 3: '\\)' is outside"),
        ("Title\n" + TEXT, "line 1, tree 1: 'Title' is outside"),
        ("(S\n(A))", "line 2, tree 1: \\(A\\) holds nothing"),
        ("(S a (B c))", "the word 'a' is next to brackets"),
        ("(S (A b)\n( (S (C d))))", "an inner bracket has no label"),
        ("# nothing\n", "has no trees"),
    ],
)
def test_faults_are_named(text, message):
    with pytest.raises(InputError, match=message):
        brackets.parse(text, "x")


def test_depth_is_no_limit():
    tree = brackets.parse("(X " * 5000 + "w" + ")" * 5000, "x").structures[0]
    assert tree.parents == list(range(-1, 4999))


@given(st.integers(0, len(TEXT)), st.sampled_from([0, 1, 3, 999]), st.text("()# \na", max_size=3))
def test_a_damaged_file_is_read_or_refused(at, length, junk):
    text = TEXT[:at] + junk + TEXT[at + length :]
    try:
        file = brackets.parse(text, "x")
    except InputError as error:
        file = str(error)
    if isinstance(file, str):
        assert file.startswith(("x, line", "x: "))
    else:
        assert file.with_predictions([tree.labels for tree in file.structures]) == text


def test_the_gum_trees(data):
    path = data / "formats" / "ptb" / "GUM_news_nasa.ptb"
    assert sum(map(len, read(path))) == path.read_text(encoding="utf-8").count("(")
