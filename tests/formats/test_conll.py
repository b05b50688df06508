import gzip
import unicodedata
from itertools import permutations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rationalkernels.formats.treebanks import conll
from rationalkernels.labeling import read
from rationalkernels.support.errors import InputError, RationalKernelsWarning

ROWS = [
    ["José", "NP", "B-PER"],
    [",", "Fc", "O"],
    ['"', "Fe", "O"],
    [],
    ["#", "Fz", "O"],
    ["Cádiz", "NP", "B-LOC"],
]
EXPECTED = [(["José", ",", '"'], ["B-PER", "O", "O"]), (["#", "Cádiz"], ["O", "B-LOC"])]


def joined(separator):
    return "".join(separator.join(row) + "\n" for row in ROWS)


def sheet(separator):
    quoted = {",": '","', '"': '""""'}
    return "".join(separator.join(quoted.get(cell, cell) for cell in row or [""] * 3) + "\n" for row in ROWS)


CLEAN = joined(" ")
SAVED = {
    "clean": CLEAN.encode(),
    "tabs": joined("\t").encode(),
    "padded tabs": joined(" \t ").replace("\n", "\t\n").encode(),
    "aligned": joined("   ").replace("\n", " \n  ").encode(),
    "mark and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "decomposed": unicodedata.normalize("NFD", CLEAN).encode(),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "empty rows": ("\n\n" + CLEAN.replace("\n\n", "\n \n\n") + "\n\n").encode(),
    "no last line end": CLEAN.rstrip().encode(),
    "documents": ("-DOCSTART- -X- -X- O\n\n" + CLEAN.replace("\n\n", "\n-DOCSTART-\n")).encode(),
    "comments": ("# id = 1\n" + CLEAN.replace("\n\n", "\n\n# the second of two\n")).encode(),
    "header": ("Word POS Tag\n" + CLEAN).encode(),
    "title and header": ("My corpus\n\ntoken\tpos\tner_tags\n" + joined("\t")).encode(),
    **{f"spreadsheet {mark!r}": sheet(mark).encode() for mark in ",;\t"},
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it(form, tmp_path):
    (tmp_path / "x").write_bytes(SAVED[form])
    assert [(s.tokens, s.labels) for s in read(tmp_path / "x")] == EXPECTED


def test_columns_are_chosen_from_either_end():
    first = conll.parse("1 NN cat A\n", "x", word_column=-2, label_column=2, feature_columns=[4]).structures[
        0
    ]
    assert (first.tokens, first.labels, first.attributes) == (["cat"], ["NN"], [{"1": "A"}])


def test_between_tabs_a_word_may_hold_a_space():
    assert conll.parse("New York\tB-LOC\nis\tO\n", "x").structures[0].tokens == ["New York", "is"]


@pytest.mark.parametrize("separator", " \t")
@pytest.mark.parametrize("space", "\u00a0\u3000")
def test_a_no_break_or_ideographic_space_is_a_token(separator, space):
    text = f"a O\n{space} O\n{space}b O{space}\n".replace(" ", separator)
    assert conll.parse(text, "x").structures[0].tokens == ["a", space, "b"]


def test_one_line_of_running_text_is_noticed():
    with pytest.warns(RationalKernelsWarning, match="one token with 5 columns"):
        conll.parse("Ana vive en Lugo .\n", "x", labeled=False)


def test_a_first_row_like_a_header_is_kept_if_its_label_recurs():
    assert conll.parse("word POS\n's POS\n", "x").structures[0].tokens == ["word", "'s"]


def test_predictions_become_one_more_column():
    file = conll.parse("-DOCSTART-\tO\n\n# id = 1\na\tO \n=b\tO\n\nc\tO\n", "x")
    assert (
        file.with_predictions([["1", "2"], ["3"]])
        == "-DOCSTART-\tO\tO\n\n# id = 1\na\tO\t1\n=b\tO\t2\n\nc\tO\t3\n"
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "a O\n", "x, line 7, sentence 2: has 2 columns, but most rows have 3"),
        ("A title of mine\n" + CLEAN, "x, line 1, sentence 1: has 4 columns.*title"),
        ("Three word title\n\n" + CLEAN, "x, line 1, sentence 1: the label 'title' is not an entity tag"),
        (CLEAN + "a DT 0\n", "x, line 7, sentence 2: the label '0'"),
        (joined("\t") + "\tNP\tO\n", "line 7, sentence 2: column 1 is empty"),
        ("B-PER Ana\nO vive\n", "first column holds entity tags"),
        ("".join(f"{n};w;O\n" for n in range(1, 6)), "first column holds running numbers"),
        ("1 Ana N\n1 vive V\n1 hoy R\n\n2 Eva N\n2 lee V\n", "first column holds running numbers"),
        ('{"tokens": ["a"], "tags": ["O"]}\n{"tokens": ["b"], "tags": ["O"]}\n', "x, line 1: holds JSON"),
        ("It rains\nAna lives here\nSo does Eva Paz\nThey like it a lot\n", "x, line 1: .* running text"),
        ("a\nb\n", "both input and label"),
        ("\n\n", "has no tokens"),
        ("word tag\n", "has a header but no tokens"),
    ],
)
def test_faults_are_named(text, message):
    with pytest.raises(InputError, match=message):
        conll.parse(text, "x")


@pytest.mark.parametrize(("separator", "written"), [(",", "x, y"), (" ", "x,_y"), ("\t", "x, y")])
def test_a_label_that_holds_the_separator_stays_one_cell(separator, written):
    text = conll.parse(f"a{separator}O\n" * 3, "x").with_predictions([["x, y"] * 3])
    assert conll.parse(text, "x").structures[0].labels == [written] * 3


def test_entity_tags_before_the_last_column_are_noticed():
    with pytest.warns(RationalKernelsWarning, match="column 2 has entity tags"):
        conll.parse("Ana B-PER checked\nvive O checked\n", "x")


def test_an_empty_line_inside_an_entity_is_noticed(caplog):
    with caplog.at_level("INFO", "rationalkernels"):
        conll.parse("Ana B-PER\n\nPaz I-PER\n", "x")
    assert "x, line 2: an empty line" in caplog.text


def test_a_double_spaced_file_is_noticed():
    with pytest.warns(RationalKernelsWarning, match="one token"):
        conll.parse("a O\n\n" * 12, "x")


@given(st.sampled_from(list(SAVED.values())), st.integers(0, 200), st.integers(0, 200), st.binary(max_size=3))
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, data, at, length, junk):
    path = tmp_path_factory.getbasetemp() / "damaged.conll"
    path.write_bytes(data[: at % len(data)] + junk + data[at % len(data) + length :])
    try:
        outcome = read(path, label=-1, word=1)
    except InputError as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert outcome.startswith(str(path))
    else:
        assert all(len(s.tokens) == len(s.labels) and all(s.tokens) and all(s.labels) for s in outcome)


def test_the_spanish_corpus(data):
    sentences = read(data / "conll2002" / "esp.train")
    assert (len(sentences), sum(map(len, sentences)), max(map(len, sentences))) == (8323, 264715, 1238)


@pytest.mark.parametrize("order", list(permutations(["Token", "POS", "NER_tags", "id"])))
def test_a_header_names_the_columns_in_any_order(order):
    rows = [{"Token": "Ana", "POS": "N", "NER_tags": "B-PER"}, {"Token": "lee", "POS": "V", "NER_tags": "O"}]
    lines = [order, *([row.get(name, str(at)) for name in order] for at, row in enumerate(rows))]
    text = "".join("\t".join(line) + "\n" for line in lines)
    (sentence,) = conll.parse(text, "x", feature_columns=["pos"]).structures
    assert (sentence.tokens, sentence.labels) == (["Ana", "lee"], ["B-PER", "O"])
    assert sentence.attributes == [{"1": "N"}, {"1": "V"}]


def test_any_headings_serve_if_they_are_asked_for():
    text = "clase palabra\nN sol\nV sale\n"
    (sentence,) = conll.parse(text, "x", word_column="palabra", label_column="clase").structures
    assert (sentence.tokens, sentence.labels) == (["sol", "sale"], ["N", "V"])
    with pytest.raises(InputError, match="Did you mean 'tag'"):
        conll.parse("word tag\na N\n", "x", label_column="tags")


def test_predictions_under_a_header_are_not_taken_for_the_labels():
    text = conll.parse("word pos\na N\n", "x").with_predictions([["V"]], [["0.5"]])
    assert text == "word pos predicted confidence\na N V 0.5\n"
    assert conll.parse(text, "x").structures[0].labels == ["N"]


@pytest.mark.parametrize("separator", ",;")
def test_a_spreadsheet_runs_no_token_or_label(separator):
    text = conll.parse("a,N\n=2*3,N\n-1,N\n".replace(",", separator), "x").with_predictions(
        [["=A1", "N", "N"]]
    )
    assert text == "a,N,'=A1\n'=2*3,N,N\n-1,N,N\n".replace(",", separator)
    (sentence,) = conll.parse(text, "x").structures
    assert (sentence.tokens, sentence.labels) == (["a", "=2*3", "-1"], ["=A1", "N", "N"])


def test_a_stray_letter_is_refused_only_among_many_tags():
    assert conll.parse("a B-X\nb E-X\nc W-X\n", "x").structures[0].labels[-1] == "W-X"
    with pytest.raises(InputError, match="line 41, sentence 1: the label 'X-V'"):
        conll.parse("a X-B\nb X-I\n" * 20 + "c X-V\n", "x")
