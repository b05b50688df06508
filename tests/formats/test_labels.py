"""Label files and symbol tables."""

import pytest

import rationalkernels as rk
from rationalkernels.formats.lattices.symbol_table import read_table
from rationalkernels.formats.text.labels import labels_for, read_labels, spelled_like
from rationalkernels.support.errors import InputError
from tests.formats.samples import saved_as

LABELS = ["café", "card lost", "café"]
PLAIN = "u3\tcafé\nu1\tcafé\nu2\tcard lost\n"
FILES = {
    "tabs": PLAIN,
    "commas": PLAIN.replace("\t", ","),
    "semicolons": PLAIN.replace("\t", " ; "),
    "spaces": PLAIN.replace("\t", " "),
    "header": "key\tlabel\n" + PLAIN,
    "unusual header": "Anruf\tAbteilung\n" + PLAIN,
    "title": "Labels of March\n\n" + PLAIN.replace("\nu1", "\n\t\nu1"),
    "title and header": "Labels, 2024\nid,class\n" + PLAIN.replace("\t", ","),
    "swapped": 'label,note,id\ncafé,,u3\ncafé,"a, b",u1\n"card lost",,u2\n',
    "json": '{"id": "u3", "label": "café"}\n{"id": "u1", "label": "café"}\n{"id": "u2", "label": "card lost"}\n',
    "no keys": "café\ncard lost\ncafé\n",
    "no keys under a header": "label\ncafé\ncard lost\ncafé\n",
}


@pytest.fixture
def corpus():
    return rk.corpus({"u1": "a", "u2": "b", "u3": "c"})


@pytest.mark.parametrize("name", FILES)
def test_labels_as_people_save_them(saved, corpus, name):
    for how, data in {"clean": FILES[name].encode(), **saved_as(FILES[name])}.items():
        assert labels_for(corpus, saved(data)) == LABELS, how


def test_read_labels(saved):
    assert read_labels(saved("key,label\n007,+1\n8,-1\n")) == {"007": "+1", "8": "-1"}
    assert read_labels(saved("a,b,c\n1,2,3\n"), key_column="c", label_column="a") == {"3": "1"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("u1\tx\nU2\tx\n", r"no label for 2 items \('u2', 'u3'\).* 1 unknown key \('U2'\)"),
        (PLAIN + "u1\tother\n", r"1 repeated key \('u1'\)"),
        ("u1\tx\nu2\t\nu3\tx\n", "line 2: has no label for 'u2'"),
        ("u1,x\nu2,x,y\nu3,x\n", "line 2: has 3 cells"),
        ("u1\nu2\nu3\n", "keys and no labels"),
        ("x\ny\n", "2 labels and no keys, for 3 items"),
        ("u1\ta\tx\nu2\tb\tx\nu3\tc\tx\n", "--label-column"),
    ],
)
def test_mismatches_are_counted_and_named(saved, corpus, text, message):
    with pytest.raises(InputError, match=message):
        labels_for(corpus, saved(text))


def test_unknown_keys_are_a_warning(saved, corpus):
    with pytest.warns(rk.RationalKernelsWarning, match=r"1 unknown key \('u9'\)"):
        assert labels_for(corpus, saved("u9\trare\n" + PLAIN)) == LABELS


@pytest.mark.filterwarnings("ignore:.*is empty")
def test_no_row_shifts_against_its_label(saved):
    items = rk.read(saved("a\n\nb\nc\n", "text"))
    assert labels_for(items, saved("x\n\ny\nz\n")) == ["x", "y", "z"]
    for labels in ("x\nw\ny\nz\n", "x\nw\n\nz\n", "1\tx\n2\ty\n3\tz\n"):
        with pytest.raises(InputError):
            labels_for(items, saved(labels))


def test_labels_from_the_items_own_file(saved, corpus):
    assert labels_for(rk.read(saved("text,label\na,x\n")), None) == ["x"]
    with pytest.raises(InputError, match="--labels"):
        labels_for(corpus, None)
    with pytest.raises(InputError, match=r"no label for 1 item \('2'\)"):
        labels_for(rk.read(saved("text,label\na,x\nb,\n")), None)


@pytest.mark.parametrize(
    "text",
    [
        '<eps> 0\ncafé\t1\n\n, 2\n" 3\n',
        'symbol,id\n<eps>,0\ncafé , 1\n,\n",",2\n"""",3\n',
        'Words of run 7\n\n<eps>;0\ncafé;1\n,;2\n"""";3\n',
        'Words of run 7\n<eps> 0\ncafé 1\n, 2\n" 3\n',
    ],
)
def test_symbol_tables_as_people_save_them(saved, text):
    for data in saved_as(text).values():
        assert read_table(saved(data)) == {0: "<eps>", 1: "café", 2: ",", 3: '"'}


@pytest.mark.parametrize(
    ("text", "message"), [("a 1\nb\n", "line 2: 'b' is not a symbol and"), ("a 1\nb 1\n", "both 'a' and 'b'")]
)
def test_bad_symbol_tables(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_table(saved(text))


def test_labels_spelt_in_two_ways_are_pointed_out(saved, corpus):
    with pytest.warns(rk.RationalKernelsWarning, match="'Lost', 'lost.' differ only"):
        assert labels_for(corpus, saved("Lost\nlost.\nfound\n")) == ["Lost", "lost.", "found"]


def test_invisible_characters_make_no_class(saved, corpus):
    assert labels_for(corpus, saved("u1\tx\u200b\nu2\t\u200ex\nu3\tx\n")) == ["x", "x", "x"]


@pytest.mark.parametrize("mark", ["NA", "#N/A", "nan", "NULL"])
def test_a_label_that_looks_missing_is_pointed_out(saved, corpus, mark):
    with pytest.warns(rk.RationalKernelsWarning, match=r"1 item \('u2'\) looks like a missing value"):
        labels_for(corpus, saved(f"u1,x\nu2,{mark}\nu3,y\n"))


@pytest.mark.parametrize(
    "text", ["7\tx\n10\ty\n", "10.0,y\n7.0,x\n", "7 x\n10 y\n", "id;label\n7,00;x\n10,00;y\n"]
)
def test_keys_after_a_spreadsheet(saved, text):
    with pytest.warns(rk.RationalKernelsWarning, match="are one number"):
        assert labels_for(rk.corpus({"007": "a", "010": "b"}), saved(text)) == ["x", "y"]


def test_keys_that_a_spreadsheet_merged_are_not_matched(saved):
    with pytest.raises(InputError, match="no label for 2 items"):
        labels_for(rk.corpus({"07": "a", "007": "b"}), saved("7\tx\n8\ty\n"))
    with pytest.raises(InputError, match="rounds long numbers"):
        labels_for(rk.corpus({"123456789012345": "a"}), saved("1.23457E+14\tx\n"))


def test_labels_are_spelled_like_the_classes():
    assert spelled_like(["1.0", "0", "TRUE", "2.0"], ["0", "1", "True"]) == ["1", "0", "True", "2.0"]


@pytest.mark.parametrize(
    "text",
    [
        "u1\ta;b;c\nu2\t\nu3\ta;b\n",
        "u1\ta;b;c\nu2\nu3\ta;b\n",
        "u1,a;b;c\nu2,\nu3,a;b\n",
        "u1 a;b;c\nu2\nu3 a;b\n",
        'u1;"a;b;c"\nu2;\nu3;"a;b"\n',
        "a;b;c\n\na;b\n",
        '{"id":"u1","label":["a","b","c"]}\n{"id":"u2","label":[]}\n{"id":"u3","label":"a;b"}\n',
    ],
)
def test_several_labels_or_none(saved, corpus, text):
    assert labels_for(corpus, saved(text), multilabel=True) == ["a;b;c", "", "a;b"]
