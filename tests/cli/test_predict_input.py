"""`rk predict` on input that does not come all at once: in batches, and line by line."""

import io
import json
import sys
from pathlib import Path

import pytest

from rationalkernels import cli
from rationalkernels.formats import batches

ROWS = ["red fox,wood,1,a", "red hen,farm,2,a", "blue jay,wood,8,b", "blue tit,town,9,b", "old owl,barn,5,c"]


@pytest.fixture
def rk(run):
    Path("d.csv").write_text("\n".join(["text,place,size,label", *ROWS * 30]))
    assert run("train", "d.csv", "-k", "ngram(1)", "-C", 1, "-o", "m").status == 0
    return lambda line: run(*line.split())


@pytest.fixture
def with_fields(rk):
    Path("sizes").write_text("".join(f"{key}\t{key % 5}\t1\n" for key in range(1, 151)))
    assert rk("train d.csv --field-column place -C 1 -o columns").status == 0
    assert rk("train d.csv --field size=sizes -C 1 -o file").status == 0
    return rk


@pytest.mark.parametrize(
    "line",
    [
        "m d.csv",
        "m d.csv --reject 30%",
        "m d.csv --json --top 2",
        "columns d.csv",
        "file d.csv --field size=sizes",
    ],
)
def test_batches_change_no_line(with_fields, monkeypatch, line):
    whole = with_fields(f"predict {line}")
    monkeypatch.setattr(batches, "HEAD_BYTES", 200)
    monkeypatch.setattr(batches, "SMALL_BYTES", 1400)
    monkeypatch.setattr(batches, "BATCH_STATES", 1)
    assert with_fields(f"predict {line}") == whole
    assert "is read whole" not in with_fields(f"predict {line} -v").err
    assert whole.out.count("\n") == 150


def test_a_late_fault_leaves_no_output(rk, monkeypatch):
    monkeypatch.setattr(batches, "HEAD_BYTES", 200)
    monkeypatch.setattr(batches, "SMALL_BYTES", 1400)
    monkeypatch.setattr(batches, "BATCH_STATES", 1)
    Path("bad.csv").write_text(Path("d.csv").read_text() + "\na,b,c,d,e\n")
    Path("out").write_text("older")
    assert "bad.csv, line 152: has 5 cells" in rk("predict m bad.csv -o out").err
    assert Path("out").read_text() == "older"
    assert rk("predict m bad.csv").out == ""


def piped(monkeypatch, data):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))


def test_a_stream_gives_what_a_file_gives(rk, monkeypatch):
    lines = b"red fox\n0 1 blue jay\n[noise] old, owl\r\n\nblue"
    Path("x").write_bytes(lines)
    piped(monkeypatch, lines)
    assert rk("predict m - --stream").out == rk("predict m x --keep-empty --format text").out


def test_a_line_is_answered_before_the_next_is_read(rk, monkeypatch):
    flushed = []

    class Lines(io.BytesIO):
        def readline(self, size):
            flushed.append(written.getvalue().count(b"\n"))
            return super().readline(size)

    written = io.BytesIO()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(Lines(b"red fox\nblue jay\n")))
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written))
    assert cli.run(["predict", "m", "-", "--stream"]) == 0
    assert flushed == [0, 1, 2]


@pytest.mark.parametrize(("flag", "status"), [("", 1), ("--skip-bad", 0)])
def test_a_bad_line_is_answered_and_the_stream_goes_on(rk, monkeypatch, flag, status):
    reply = {"results": [{"alternatives": [{"transcript": "blue jay", "confidence": 0.9}]}]}
    lines = [
        '{"id": "k", "text": "red fox"}',
        '{"text": ',
        "x" * 999,
        json.dumps(reply),
        "{oops",
        '{"text": "old owl"}',
    ]
    piped(monkeypatch, "\n".join(lines).encode())
    outcome = rk(f"predict m - --stream --json --limit line=200 {flag}")
    records = list(map(json.loads, outcome.out.splitlines()))
    assert [each["key"] for each in records] == ["k", "2", "3", "4", "5", "6"]
    assert [each["labels"][0]["label"] for each in records if "error" not in each] == ["a", "b", "c"]
    assert records[2]["error"].startswith("standard input, line 3: has 999 bytes in one line")
    assert "error: standard input, line 2: ends in the middle of a JSON value" in outcome.err
    assert outcome.status == status


def test_a_line_brings_its_own_fields(with_fields, monkeypatch):
    piped(monkeypatch, b'{"text": "red fox", "size": [1, 1]}\n{"text": "red fox"}\n')
    first, second = with_fields("predict file - --stream").out.splitlines()
    assert first == with_fields("predict file d.csv --field size=sizes").out.splitlines()[0]
    assert second == "2\t<error>\t"


@pytest.mark.parametrize("flags", ["d.csv", "-o out", "--reject 5%"])
def test_what_a_stream_cannot_do_is_refused(rk, flags):
    assert rk(f"predict m - --stream {flags}").status == 2
