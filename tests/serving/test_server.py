"""`rk serve`, as a process of its own on 127.0.0.1."""

import gzip
import http.client
import json
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

import rationalkernels as rk
from rationalkernels import labeling
from rationalkernels.serving.predictor import Predictor, PredictorSettings
from tests.conftest import ROOT
from tests.formats.samples import LATTICES

pytest.importorskip("fastapi")
pytest.importorskip("uvicorn")

HOST = "127.0.0.1"
TEXTS = ["my card broke", "my card is lost", "block it", "lock the café", "new pin", "reset my pin"]
LIMIT = 20_000


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("private")
    rk.RationalSVC("ngram(n=2, min_n=1)", C=1).fit(TEXTS, ["card"] * 2 + ["lock"] * 2 + ["pin"] * 2).save(
        folder / "m"
    )
    (folder / "lat.ark").write_bytes(LATTICES["kaldi"])
    return folder


@contextmanager
def started(folder, *arguments):
    command = [sys.executable, "-m", "rationalkernels", "serve", "m", "--port", "0", *arguments]
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    with subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.PIPE, text=True) as process:
        try:
            line = process.stderr.readline()
            assert line.startswith(f"rk: ready on http://{HOST}:"), line
            process.port = int(line.rpartition(":")[2])
            yield process
        finally:
            process.terminate()


@pytest.fixture(scope="module")
def server(folder):
    with started(folder, "--limit", f"bytes={LIMIT}", "--max-items", "100", "--workers", "2") as process:
        yield process


def ask(server, body=None, path="/predict", headers=None):
    connection = http.client.HTTPConnection(HOST, server.port, timeout=60)
    connection.request("GET" if body is None else "POST", path, body, headers or {})
    response = connection.getresponse()
    value = json.load(response)
    connection.close()
    return response.status, value


BODIES = {
    "text": b"my card\nnew pin\n",
    "json": b'{"id": "c7", "text": "lock it"}',
    "reply": b'{"results": [{"alternatives": [{"transcript": "new pin", "confidence": 0.8}]}]}',
    "gzip": gzip.compress(LATTICES["slf"]),
    **{name: LATTICES[name] for name in ("far", "kaldi", "nbest moses", "cn mesh")},
}


@pytest.mark.parametrize("name", BODIES)
def test_a_body_gets_the_records_of_classify(server, folder, name):
    assert ask(server, BODIES[name], "/predict?top=2") == (
        200,
        rk.RationalSVC.load(folder / "m").classify(BODIES[name], top=2),
    )


def test_clients_at_once_each_get_their_own_answer(server, folder):
    expected = [(200, rk.RationalSVC.load(folder / "m").classify(text.encode())) for text in TEXTS] * 10
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(lambda text: ask(server, text.encode()), TEXTS * 10)) == expected


@pytest.mark.parametrize(
    ("body", "path", "status", "words"),
    [
        (b"", "/predict", 400, "input: is empty."),
        (b'{"text": "a"}\n{"text": ', "/predict", 400, "input, line 2: ends in the middle"),
        (LATTICES["far"][:-5], "/predict", 400, "Is the file cut short?"),
        (b"u1 lat.ark:3\n", "/predict", 400, "none is opened"),
        (b"a", "/predict?format=espnet", 400, "none is opened"),
        (b"a", "/predict?symbols=lat.ark", 400, "A parameter cannot be 'symbols'"),
        (b"a", "/predict?top=-1", 400, "top cannot be"),
        (b"a", "/predict?format=txt", 400, "Did you mean 'text'?"),
        (b"a" * (LIMIT + 1), "/predict", 413, "20 kB"),
        ([b"a" * LIMIT, b"a"], "/predict", 413, "20 kB"),  # This is sent in chunks, with no length.
        (gzip.compress(b"a" * (LIMIT + 1)), "/predict", 413, "20 kB unpacked"),
        (b"a\n" * 101, "/predict", 413, "101 items"),
        (None, "/predict", 405, "Method"),
        (None, "/docs", 404, "Not Found"),
    ],
)
def test_a_refusal_holds_our_message(server, folder, body, path, status, words):
    answered, value = ask(server, body, path)
    assert (answered, list(value)) == (status, ["error"])
    assert words in value["error"]
    assert folder.name not in value["error"]


def test_json_is_never_read_as_text(server):
    as_json = {"Content-Type": "application/json"}
    assert ask(server, b'["my card", "new pin"]') == ask(server, b"my card\nnew pin")
    assert ask(server, b'"new pin"', headers=as_json) == ask(server, b'{"text": "new pin"}')
    assert ask(server, b"{text: 'new pin'}", headers=as_json)[0] == 400


def test_a_form_is_not_read_as_text(server):
    assert ask(server, b"--x\r\n", headers={"Content-Type": "multipart/form-data; boundary=x"})[0] == 415


def test_a_warning_goes_to_the_client(server):
    connection = http.client.HTTPConnection(HOST, server.port, timeout=60)
    connection.request("POST", "/predict", b"my card\n\nnew pin\n")
    assert json.loads(connection.getresponse().getheader("RK-Warning")).startswith("input, line 2: is empty")
    connection.close()


def test_a_port_in_use_is_one_line(server, folder, run):
    outcome = run("serve", folder / "m", "--port", server.port)
    assert (outcome.status, outcome.err.count("\n")) == (1, 1)
    assert "Give another --host or --port" in outcome.err


def test_a_missing_extra_is_one_line(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    assert run("serve", "m").err == (
        "rk: error: rk serve needs uvicorn, which is not installed. Install it with: pip install fastapi uvicorn\n"
    )


def test_a_dead_worker_is_replaced_and_sigterm_waits_for_a_request(folder):
    with started(folder) as process:
        status, health = ask(process, path="/health")
        assert (status, health["status"]) == (200, "ok")
        os.kill(health["worker"], signal.SIGKILL)
        assert "is replaced" in process.stderr.readline()
        assert ask(process, path="/health")[1]["worker"] != health["worker"]
        with socket.create_connection((HOST, process.port), 60) as slow:
            slow.sendall(
                b"POST /predict HTTP/1.1\r\nHost: x\r\nContent-Length: 7\r\nExpect: 100-continue\r\n\r\n"
            )
            assert b"100 Continue" in slow.recv(100)
            process.terminate()
            time.sleep(1)  # Longer than any other command is given.
            slow.sendall(b"new pin")
            reply = slow.makefile("rb").read()
        assert json.loads(reply.partition(b"\r\n\r\n")[2])[0]["labels"][0]["label"] == "pin"
        assert (process.wait(), process.stderr.read()) == (0, "")


def test_a_labeler_adds_its_spans(folder, run):
    rows = [
        {"text": f"{verb} my {thing}", "label": [[len(verb) + 4, len(verb) + 4 + len(thing), "thing"]]}
        for verb in ("lock", "reset", "find")
        for thing in ("card", "pin", "café")
    ]
    (folder / "spans.jsonl").write_text("\n".join(map(json.dumps, rows)))
    assert run("label", "train", folder / "spans.jsonl", "-o", folder / "slots").status == 0
    both = predictor(folder / "m", folder / "slots")
    for body in (b"reset my pin\nlock my card", LATTICES["kaldi"]):
        labels = rk.RationalSVC.load(folder / "m").classify(body)
        spans = labeling.load(folder / "slots").spans(body)
        assert both.records(body) == [first | second for first, second in zip(labels, spans, strict=True)]
        assert predictor(folder / "slots").records(body) == spans
    assert both.records(b"find my pin")[0]["spans"][0]["value"] == "pin"
    with pytest.raises(rk.RationalKernelsError, match="would both give an item's labels"):
        predictor(folder / "m", folder / "m")


def predictor(*paths):
    return Predictor(list(map(str, paths)), {}, PredictorSettings({}, None, 1, 100))


def test_a_row_brings_its_fields(run):
    Path("d.csv").write_text("text,asked,label\n" + "yes,block it,block\nyes,send it,send\n" * 3)
    assert run("train", "d.csv", "--field-column", "asked", "-C", 1, "-o", "m").status == 0
    models = predictor("m")
    assert models.records(b'{"asked": "send it", "text": "yes"}')[0]["labels"][0]["label"] == "send"
    with pytest.raises(rk.RationalKernelsError, match="the field 'asked': input: has no column 'asked'"):
        models.records(b'{"text": "yes"}')
    assert "bring their own fields" in run("serve", "m", "--check", "--field", "asked=d.csv").err
    assert run("serve", "m", "--check").status == 0
