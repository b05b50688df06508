"""Advice works when it is followed: each message of the text readers that names a flag is provoked, and obeyed."""

import json

import pytest

import rationalkernels as rk
from rationalkernels import labeling
from tests.formats.test_spans import lines
from tests.formats.test_tables import texts

pytestmark = pytest.mark.filterwarnings("error::rationalkernels.support.errors.RationalKernelsWarning")

SPOILED = lines([{"text": "a b", "label": [[0, 1, "x"]]}, {"text": None, "label": [[0, 9, "x"]]}])
JUDGED = lines(
    {"text": text, "label": "x", "answer": answer} for text, answer in (("a b", "accept"), ("c", "reject"))
)
CYCLE = "1\ta\t_\tX\t_\t_\t0\tr\t0:r|2:s\t_\n2\tb\t_\tY\t_\t_\t1\ts\t1:s\t_\n"
NUMBERED = "1 a\n2 b\n3 c\n4 d\n"
ROWS = [{"said": "a b", "topic": "x"}, {"said": "c", "topic": "y"}]


def items(path, **options):
    return texts(rk.read(path, **options))


def keys(path, **options):
    return list(rk.read(path, **options).keys)


def labels(path, **options):
    return list(rk.read(path, **options).labels)


def sentences(path, text_column=None, label_column=None, **options):
    found = labeling.read(path, word=text_column, label=label_column, **options)
    return [" ".join(map("/".join, zip(each.tokens, each.labels, strict=True))) for each in found]


def graphs(path, **options):
    return [each.edges for each in labeling.read(path, structure="dag", **options)]


# How the file is read, the file, the options that its message must name, and what they then give.
ADVICE = [
    (items, "text\na b\nc d\n", {"format": "tsv"}, ["a b", "c d"]),
    (items, "a\n\nb\n", {"keep_empty": True}, ["a", "", "b"]),
    (items, NUMBERED, {"key_column": 1}, list("abcd")),
    (items, NUMBERED, {"format": "text"}, NUMBERED.splitlines()),
    (items, "[data]\npath = x\n", {"format": "text"}, ["[data]", "path = x"]),
    (items, ">p\nAC\n>q\n>r\nG\n", {"skip_bad": True}, ["A C", "G"]),
    (items, "a\tb\tc\nd\te\tf\n", {"text_column": 3}, ["c", "f"]),
    (labels, "x\ta\nx\tb\n", {"text_column": 2, "label_column": 1}, ["x", "x"]),
    (keys, "a b\tu1\nc d\tu2\ne f\tu3\n", {"text_column": 1, "key_column": 2}, ["u1", "u2", "u3"]),
    (items, "x\ta\nx\tb\n", {"format": "text"}, ["x a", "x b"]),
    (keys, "name,ref,text\njo,r1,a\njo,r2,b\n", {"key_column": "ref"}, ["r1", "r2"]),
    (items, lines({**row, "by": "jo"} for row in ROWS), {"text_column": "said"}, ["a b", "c"]),
    (labels, JUDGED, {"label_column": "answer"}, ["accept", "reject"]),
    (items, SPOILED, {"skip_bad": True}, ["a b"]),
    (items, lines([{"annot_utt": "a [x : b]"}, {"id": 2}]), {"skip_bad": True}, ["a b"]),
    (sentences, SPOILED, {"skip_bad": True}, ["a/B-x b/O"]),
    (
        sentences,
        json.dumps({"rows": [{"said": "a b", "spans": [[0, 1, "x"]]}]}),
        {"text_column": "said"},
        ["a/B-x b/O"],
    ),
    (
        sentences,
        "1 a B-x\n2 b O\n3 c O\n4 d O\n",
        {"text_column": 2, "label_column": 3},
        ["a/B-x b/O c/O d/O"],
    ),
    (sentences, "a B-x N\nb O V\n", {"label_column": 2}, ["a/B-x b/O"]),
    (graphs, CYCLE, {"break_cycles": True}, [[(0, 1)]]),
]


@pytest.mark.parametrize(("read", "text", "options", "expected"), ADVICE)
def test_following_the_advice_gives_the_items(saved, read, text, options, expected):
    path = saved(text)
    with pytest.raises((rk.RationalKernelsError, rk.RationalKernelsWarning)) as raised:
        read(path)
    for name, value in options.items():
        assert "--" + name.replace("_", "-") + f" {value}" * (name == "format") in str(raised.value)
    if "skip_bad" in options:
        with pytest.warns(rk.RationalKernelsWarning, match="skipped 1 broken"):
            assert read(path, **options) == expected
    else:
        assert read(path, **options) == expected


def test_the_advice_of_the_summary_and_of_a_symbol_table(run, saved):
    table = saved("<eps> 0\n<sil> 1\ngull 2\n", "words")
    path = saved("0 1 1 1\n1 2 2 2\n2\n")
    assert "Give it as --symbols" in run("info", table).err
    assert "--symbols names them" in run("info", path).out
    assert "--fillers drop removes them" in run("info", path, "--symbols", table).out
    assert items(path, symbols=table, fillers="drop") == ["gull"]


def test_a_file_of_spans_has_no_features(saved):
    path = saved(SPOILED.splitlines()[0])
    with pytest.raises(rk.RationalKernelsError, match="Leave --features out"):
        sentences(path, features=[2])
    assert sentences(path) == ["a/B-x b/O"]
