"""Label files and symbol tables."""

import pytest

import rationalkernels as rk
from rationalkernels.formats.lattices.symbol_table import read_table
from rationalkernels.formats.text.labels import labels_for, read_labels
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
