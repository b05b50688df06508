"""Plain text, tables and FASTA."""

import pytest

import rationalkernels as rk
from rationalkernels.support.errors import InputError
from tests.formats.samples import saved_as

KEYS, TEXTS, LABELS = ("u1", "u2", "u3"), ["my café, please", 'a "b" c', "ok; bye"], ("x", "y", "x")
CSV = 'id,text,label\nu1,"my café, please",x\nu2,"a ""b"" c",y\nu3,ok; bye,x\n'
TABLES = {
    "csv": CSV,
    "titled": "Export of Monday,,\n,,\n" + CSV.replace("\nu2", "\n\n,,\nu2"),
    "titled with a comma": "Calls, March\n" + CSV,
    "semicolons": 'sep=;\nLabel;ID;Text\nx;u1;my café, please\ny;u2;"a ""b"" c"\nx;u3;"ok; bye"\n',
    "spaced": 'id , text , label\nu1 , "my café, please" , x\nu2 , "a ""b"" c" , y\nu3 , ok; bye , x\n',
    "tsv": 'key\tsentence\tintent\nu1\tmy café, please\tx\nu2\ta "b" c\ty\nu3\tok; bye\tx\n',
    "indexed": ',id,text,label\n0,u1,"my café,\nplease",x\n1,u2,"a ""b"" c",y\n2,u3,ok; bye,x\n',
    "json": '{"id": "u1", "text": "my cafe\\u0301, please", "label": "x"}\n\n'
    '{"label": "y", "id": "u2", "text": ["a", "\\"b\\"", "c"]}\n{"id": "u3", "text": "ok; bye", "label": "x"}\n',
}


def texts(corpus):
    return [" ".join(lattice.best_path()) for lattice in corpus]


@pytest.mark.parametrize("name", TABLES)
def test_tables_as_people_save_them(saved, name):
    for how, data in {"clean": TABLES[name].encode(), **saved_as(TABLES[name])}.items():
        corpus = rk.read(saved(data))
        assert (corpus.keys, texts(corpus), corpus.labels) == (KEYS, TEXTS, LABELS), how


def test_plain_text_as_people_save_it(saved):
    for data in saved_as("\n".join(TEXTS)).values():
        corpus = rk.read(saved(data))
        assert (corpus.keys, texts(corpus)) == (("1", "2", "3"), TEXTS)
        assert rk.read(saved(data), tokens="chars")[0].best_path() == list(TEXTS[0])


@pytest.mark.parametrize(
    "text",
    [
        "yes, please\nno, thanks\n",
        "name, please\nsure, it is Jo\n",
        "1 2 3\n4 5 6\n7 8\n",
        "10 20 30 40\n7 3 5 1\n",
        "> a quoted line of mail\nand the answer to it\n",
        "(a) first\n(b) second\n",
        "meet 10:30\nleave 11:45\n",
        "text\nme\n",
        "a\tb\nc d\ne f\n",
        "12 34 main street\n56 78 high street\n",
        "x=1\ny=2\n",
        "{a} b\n",
    ],
)
def test_plain_text_is_not_taken_for_more(saved, text):
    assert texts(rk.read(saved(text))) == [" ".join(line.split()) for line in text.splitlines()]


def test_words_split_as_python_splits_them(saved):
    for line in ("a\xa0b\u2003c\x0cd\u2028e", "\x1b[1ma\x1b[0m b"):
        assert rk.read(saved(line))[0].best_path() == line.split()


def test_an_empty_line_shifts_no_key(saved):
    path = saved("a\n\nb\n")
    with pytest.warns(rk.RationalKernelsWarning, match="line 2: is empty"):
        assert rk.read(path).keys == ("1", "3")
    assert texts(rk.read(path, keep_empty=True)) == ["a", "", "b"]


@pytest.mark.parametrize("mark", "\t,;")
def test_keys_before_texts(saved, mark):
    corpus = rk.read(saved(f"u1{mark}a b{mark}\nu2{mark}\nu3{mark}c\n"))
    assert (corpus.keys, texts(corpus)) == (KEYS, ["a b", "", "c"])


def test_a_stray_quote_swallows_no_row(saved):
    assert texts(rk.read(saved('u1\t"a b\nu2\tc\nu3\td"\n'))) == ['"a b', "c", 'd"']


def test_named_and_numbered_columns(saved):
    corpus = rk.read(
        saved("Ref;Said;Dept\nr1;a b;x\n"), text_column="said", key_column="Ref", label_column="Dept"
    )
    assert (corpus.keys, texts(corpus), corpus.labels) == (("r1",), ["a b"], ("x",))
    corpus = rk.read(saved("spam\ta b\nspam\tc\n"), text_column=2, label_column="1")
    assert (corpus.keys, texts(corpus), corpus.labels) == (("1", "2"), ["a b", "c"], ("spam", "spam"))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("id,text,label\nu1,a, b,x\nu2,c,y\nu3,d,y\n", {}, "line 2: has 4 cells"),
        ("id,text,label\nu1,a,x\nu2,c", {}, "line 3: has 2 cells"),
        ('id,text\nu1,"a\nu2,b\n', {}, "line 2: a quote is not closed"),
        (CSV, {"text_column": "txet"}, "Did you mean 'text'"),
        ("a\tb\tc\nd\te\tf\n", {}, "--text-column"),
        ("a b\tu1\nc d\tu2\ne f\tu3\n", {}, "holds spaces"),
        ("u1\nu2\ta\nu3\tb\n", {}, "line 1: has 1 cell"),
        ("spam\ta\nspam\tb\n", {}, "repeats 'spam'"),
        ('{"text": "a"}\n{"text": "b', {}, "line 2: ends in the middle of a JSON value"),
        ('{"text": "a"}\n{"text": b}', {}, "line 2: is not JSON.*Correct it"),
        ('{"text": "a"}\n```', {}, "line 2: is not JSON, but Markdown"),
        ('{"text": "a"}\n{"text": null}\n', {}, "line 2: has no text"),
        (">a\nAC\n>b\n", {}, "record 2 .* no sequence"),
        ("@r1\nACGT\n+\nIIII\n", {}, "FASTQ"),
        (" \n\n", {}, "only empty lines"),
    ],
)
def test_what_is_unclear_is_refused(saved, text, options, message):
    with pytest.raises(InputError, match=message):
        rk.read(saved(text), **options)


@pytest.mark.parametrize(
    ("headers", "options", "keys", "labels"),
    [
        (("1", "0", "1"), {}, ("1", "2", "3"), ("1", "0", "1")),
        (("u1 x", "u2 y", "u3 x"), {}, KEYS, LABELS),
        (("u1 len=4 label=x", "u2 label=y", "u3 label=x"), {}, KEYS, LABELS),
        (("u1 x|7", "u2 y|8", "u3 x|9"), {"label_column": 2}, KEYS, LABELS),
        (("u1 one protein", "u2 another", "u3 a third"), {}, KEYS, None),
    ],
)
def test_fasta(saved, headers, options, keys, labels):
    for data in saved_as(";comment\n>{}\nACg\ntN\n\n>{}\nA\n>{}\ncc".format(*headers)).values():
        corpus = rk.read(saved(data), **options)
        assert (corpus.keys, corpus.labels, texts(corpus)) == (keys, labels, ["A C G T N", "A", "C C"])


def test_trees_are_read_as_their_words(saved):
    assert texts(rk.read(saved("(S (NP (NN rain)) (VP (VBZ falls)))\n"))) == ["rain falls"]


REVIEWS = "name,review,score,label\nann,good film,5,pos\nbob,bad film,1,neg\nann,dull plot,2,{}\n"


@pytest.mark.parametrize(
    ("label", "options", "labels"),
    [("neg", {}, ("pos", "neg", "neg")), ("pos", {"label_column": "score"}, ("5", "1", "2"))],
)
def test_rows_with_their_own_labels_are_no_hypotheses(saved, label, options, labels):
    with pytest.warns(rk.RationalKernelsWarning, match="several rows have the key 'ann'"):
        corpus = rk.read(saved(REVIEWS.format(label)), **options)
    assert (texts(corpus), corpus.labels) == (["good film", "bad film", "dull plot"], labels)


def test_scored_hypotheses_keep_their_label_and_get_a_notice(saved, caplog):
    caplog.set_level("INFO", "rationalkernels")
    corpus = rk.read(saved(REVIEWS.format("pos")))
    assert (corpus.keys, corpus.labels) == (("ann", "bob"), ("pos", "neg"))
    assert "--format csv" in caplog.text
    with pytest.raises(InputError, match=r"line 4.*differ in their label"):
        rk.read(saved(REVIEWS.format("neg")), format="nbest")


def test_the_first_key_with_several_hypotheses_may_come_late(saved):
    single = "".join(f"u{k},some words to fill the line,1\n" for k in range(2000))
    corpus = rk.read(saved(f"id,text,probability\n{single}z,a b,0.9\nz,a c,0.1\n"))
    assert len(corpus) == 2001
    assert rk.ngram(n=2).diag(corpus[-1:]) == pytest.approx([0.82])


@pytest.mark.parametrize(("header", "options"), [("text", {}), ("Headline", {"text_column": "Headline"})])
@pytest.mark.parametrize("mark", [";", " |", ","])
def test_one_column_keeps_its_punctuation(saved, header, options, mark):
    lines = [f"good{mark} cheap", f"bad{mark} dear", f"fine{mark} late"]
    assert texts(rk.read(saved("\n".join([header, *lines]), "in.csv"), **options)) == lines


def test_a_header_that_rests_on_one_name(saved, caplog):
    caplog.set_level("INFO", "rationalkernels")
    assert rk.read_labels(saved("alice\ty\nbob\tn\ncy\ty\n")) == {"alice": "y", "bob": "n", "cy": "y"}
    assert not caplog.text
    assert texts(rk.read(saved("review\tsource\ngood film\tweb\n"))) == ["good film"]
    assert "line 1: 'review', 'source' is taken for a header" in caplog.text


def test_json_numbers_as_pandas_writes_them(saved):
    lines = "".join(f'{{"text": "a", "label": {label}}}\n' for label in ("1", "1.0", "NaN", "0.5"))
    assert rk.read(saved(lines)).labels == ("1", "1", "", "0.5")


def test_a_misspelt_label_column(saved):
    with pytest.warns(rk.RationalKernelsWarning, match="no column 'lable'.*'label'"):
        assert rk.read(saved(CSV), label_column="lable").labels is None


@pytest.mark.parametrize("text", ["text,x1,asked,x2\na b,0.5,yes,-1\n", "text,label2\na b,pin\n"])
def test_a_header_with_numbered_columns(saved, text):
    assert texts(rk.read(saved(text))) == ["a b"]
    assert rk.read(saved("call1\tmessage\ncall2\tyes\n")).keys == ("call1", "call2")
