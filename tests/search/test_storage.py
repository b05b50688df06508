"""An index's file, and the command that writes and reads it."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

import rationalkernels as rk

STORED = Path(__file__).with_name("version1.index")
"""rk.Index("edit_distance(delete=2)", rk.corpus(TOWNS, tokens="chars", fold="case")).save(STORED)"""
TOWNS = {"pt": "Porto", "no": "Oslo", "it": "Prato"}


def test_version_1_loads():
    index = rk.Index.load(STORED, "edit_distance(delete=2)")
    assert index.items.keys == tuple(TOWNS)
    assert [part.tolist() for part in index.nearest(["PORTOS"], 2)] == [[[0, 2]], [[2, 4]]]


def test_lattices_and_fields_come_back(tmp_path):
    items = rk.corpus(
        [{"a b": 0.7, "b": 0.3}, "b c", "c"], fields={"v": [[1, 0], [0, 2], [1, 1]], "w": ["x", "y", "x"]}
    )
    index = rk.Index('ngram(1).damped() + linear().on("v") + ngram(1).on("w")', items)
    index.save(tmp_path / "index")
    np.testing.assert_array_equal(rk.Index.load(tmp_path / "index").nearest(items), index.nearest(items))


def test_another_kernel_is_refused(tmp_path):
    with pytest.raises(
        rk.RationalKernelsError, match=r"made for edit_distance\(delete=2\), not for edit_distance\(\)"
    ):
        rk.Index.load(STORED, rk.edit_distance())
    grammar = tmp_path / "g.py"
    grammar.write_text("def counter(sigma):\n    return sigma.any")
    rk.Index(rk.load_grammar(grammar), ["a"]).save(tmp_path / "index")
    grammar.write_text("def counter(sigma):\n    return sigma.any + sigma.any")
    with pytest.raises(rk.RationalKernelsError, match="which has changed since"):
        rk.Index.load(tmp_path / "index", rk.load_grammar(grammar))


def test_damage_is_refused_or_harmless(tmp_path):
    data = STORED.read_bytes()
    wanted = rk.Index.load(STORED).nearest()
    refused = 0
    for place in range(0, len(data), 23):
        for damaged in (data[:place], data[:place] + bytes([data[place] ^ 0x55]) + data[place + 1 :]):
            (tmp_path / "index").write_bytes(damaged)
            try:
                np.testing.assert_array_equal(rk.Index.load(tmp_path / "index").nearest(), wanted)
            except rk.RationalKernelsError:
                refused += 1
    assert refused > len(data) / 23


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "index format 2"),
        ({"symbols": ["<eps>"]}, "the index is damaged"),
        ({"keys": ["one"]}, "the index is damaged"),
        ({"reading": {"tokens": "bytes"}}, "the index is damaged"),
    ],
)
def test_a_wrong_header_is_refused(tmp_path, change, message):
    with zipfile.ZipFile(STORED) as old, zipfile.ZipFile(tmp_path / "index", "w") as new:
        header = json.loads(old.read("header.json"))
        header["content"] |= change
        for name in old.namelist():
            new.writestr(name, json.dumps(header) if name == "header.json" else old.read(name))
    with pytest.raises(rk.RationalKernelsError, match=message):
        rk.Index.load(tmp_path / "index")


@pytest.fixture
def nearest(run):
    Path("items.tsv").write_text("".join(f"{key}\t{name}\n" for key, name in TOWNS.items()))
    Path("queries.tsv").write_text("q1\tPorta\nq2\tOsl\n")
    return lambda line: run("nearest", *line.split())


def test_the_command_lists_the_best_first(nearest):
    line = "queries.tsv items.tsv -k edit_distance() --tokens chars"
    assert nearest(f"{line} --top 2").out == "q1\tpt\t1\nq1\tit\t3\nq2\tno\t1\nq2\tpt\t5\n"
    assert (
        nearest(f"{line} --top 0 --within 1 --show-text").out
        == "q1\tpt\t1\tPorta\tPorto\nq2\tno\t1\tOsl\tOslo\n"
    )
    among = nearest("items.tsv -k ngram(2) --normalize --tokens chars --within 0.1")
    assert among.out == "pt\tit\t0.25\nit\tpt\t0.25\n"


def test_the_command_saves_and_loads(nearest, run):
    assert nearest("items.tsv -k edit_distance() --tokens chars --save saved")[:2] == (0, "")
    wanted = nearest("queries.tsv items.tsv -k edit_distance() --tokens chars").out
    assert nearest("queries.tsv saved").out == nearest("queries.tsv saved -k edit_distance(1)").out == wanted
    assert nearest("saved --top 1").out == "pt\tit\t2\nno\tpt\t4\nit\tpt\t2\n"
    assert "3 items" in run("info", "saved").out
    assert "holds an index" in run("predict", "saved", "queries.tsv").err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("queries.tsv items.tsv", "needs a kernel"),
        (f"queries.tsv {STORED} -k ngram(2)", "was made for edit_distance(delete=2), not for ngram(n=2)"),
        (f"{STORED} queries.tsv", "Give QUERIES first"),
        (f"{STORED} --tokens words", "read already"),
        (f"queries.tsv {STORED} --normalize", "--normalize needs a kernel"),
        ("items.tsv -k ngram(2) --save items.tsv", "is also an input"),
        ("items.tsv -k ngram(2) --save saved -o out", "no results"),
        ("items.tsv -k ngram(2) --within nan", "within cannot be nan"),
        ("queries.tsv absent", "absent: "),
    ],
    ids=lambda value: value.replace(str(STORED), "index"),
)
def test_the_command_refuses(nearest, line, message):
    outcome = nearest(line)
    assert (outcome.status > 0, outcome.out) == (True, "")
    assert message in outcome.err
