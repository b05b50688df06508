"""Cut and corrupted files give a reading or a clear error: nothing else is raised, and nothing hangs."""

import contextlib
import gzip
import io
import re
import zipfile

import pytest
import pywrapfst
from hypothesis import given
from hypothesis import strategies as st

import rationalkernels as rk
from rationalkernels.formats.lattices.symbol_table import read_table
from rationalkernels.formats.loading import load
from rationalkernels.formats.options import Options
from rationalkernels.formats.registry import format_names
from rationalkernels.formats.text.labels import read_labels
from tests.formats.samples import (
    LATTICES,
    SLOTS,
    SYMBOLS,
    far,
    fst,
    markdown,
    parquet,
    paths,
    strings,
    table,
    workbook,
)
from tests.formats.test_tables import TABLES

pytestmark = [
    pytest.mark.filterwarnings("ignore::rationalkernels.support.errors.RationalKernelsWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]

PACKED = {
    f"far {kind}": far({key: pywrapfst.convert(fst(key, with_table=False), kind) for key in SLOTS})
    for kind in ("const", "compact_acceptor", "edit")
}
ROWS = [["id", "text", "label"], ["u1", "a b", 1], ["u2", "café", 0]]
FILES = {
    **LATTICES,
    **PACKED,
    "fst": fst("u1").write_to_string(),
    "att": str(fst("u1")).encode(),
    "slf posteriors": b"start=0 end=1\nN=2 L=2\nI=0 W=x\nI=1\nJ=0 S=0 E=1 W=a p=0.5\nJ=1 S=0 E=1 W=\\142 p=0.5\n",
    "nbest srilm": b"-10.5 -1 2 a b\n-11 -0.5 1 c\n",
    "scp": b"u1 lat.ark:3\nu2 lat.txt:3\n",
    "fasta": b">1\nACGT\nac\n>0\nGG\n",
    "text": "a b\ncafé\n".encode("utf-16"),
    "csv": TABLES["titled"].encode(),
    "tsv": TABLES["tsv"].encode(),
    "jsonl": TABLES["json"].encode(),
    "kaldi packed": gzip.compress(LATTICES["kaldi"], mtime=0),
    "acceptor": b"0 1 a 0.5\n0 1 b 1.5\n1\n",
    "keyed": b"u1 a b\nu2 c\n",
    "trn": b"a { b / c } (u1)\nc (u2)\n",
    "markdown": markdown(ROWS),
    "xlsx": workbook(ROWS),
    "parquet": parquet(ROWS),
    "brackets": b"(S (NP (N rain)) (VP (V falls)))\n",
    "conllu": b"1\train\t_\tN\t_\t_\t2\ts\t_\t_\n2\tfalls\t_\tV\t_\t_\t0\troot\t_\t_\n\n",
    "json": b'{"results": [{"alternatives": [{"transcript": "a b", "confidence": 0.8}, {"transcript": "c"}]}]}',
    "ctm": b"u1 A 0.1 0.2 a 0.9\nu1 A 0.3 0.2 b 0.8\n",
    "srt": b"1\n00:00:01,000 --> 00:00:02,000\na b\n\n2\n00:00:02,000 --> 00:00:03,000\nc\n",
    "vtt": b"WEBVTT\n\n00:01.000 --> 00:02.000\n<v Ann>a b\n",
    "hocr": b"<html><body><div class='ocr_page'><span class='ocrx_word'>a</span></div></body></html>",
    "alto": b'<alto><Layout><Page><TextLine><String CONTENT="a"/></TextLine></Page></Layout></alto>',
    "k2": b"0 1 3 -0.5\n1 2 -1 0\n2\n",
    "fasttext": b"__label__x a b\n__label__y __label__x c\n",
    "annotations": b'{"text": "a b", "label": [[0, 1, "x"]]}\n{"text": "c", "label": []}\n',
    "annotations snips": b'{"intents": {"on": {"utterances": [{"data": [{"text": "a", "slot_name": "x"}]}]}}}',
    "nlu": b'nlu:\n- intent: x\n  examples: |\n    - a [b](y)\n    - [c]{"entity": "y"}\n',
    "fairseq": b"S-0\tx\nH-0\t-0.5\ta\nP-0\t-0.5 -0.5\n",
}
NEED_MORE = {"ctc", "nemo", "espnet", "seq", "document"}
"""They need a vocabulary, a beam size or a folder, and test_decoders.py or test_spans.py damages them."""
PIECES = st.binary(min_size=1, max_size=4) | st.sampled_from(
    [b"", b"\n", b" ", b"\t", b"\n\n", b'"', b"'", b"\\", b"-", b"0", b",", b"(", b"]", b"=", b"9" * 25, b"e99", b"inf",
     b"\xff" * 4, b"\xff\xff\xff\x7f", b"\0" * 4, b"\0\0\x80\xff", b"\2", b"\xff" * 8]
)  # fmt: skip


@st.composite
def damaged(draw, data):
    for _ in range(draw(st.integers(1, 3))):
        at, piece = draw(st.sampled_from(range(len(data) + 1))), draw(PIECES)
        removed = draw(st.sampled_from([len(piece), len(piece), 0, 1, 9, len(data)]))
        data = data[:at] + piece + data[at + removed :]
    return data


def test_each_format_has_a_sound_sample(saved):
    assert {name.split()[0] for name in FILES} | NEED_MORE == set(format_names())
    saved(LATTICES["kaldi binary"], "lat.ark")
    saved(LATTICES["kaldi"], "lat.txt")
    for name in FILES.keys() - {"acceptor"}:
        assert list(load(saved(FILES[name]), Options(symbols=SYMBOLS))[1].formats) == name.split()[:1]


@given(data=st.data())
def test_corruption_within_a_workbook(saved, data):
    changed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(FILES["xlsx"])) as source, zipfile.ZipFile(changed, "w") as target:
        chosen = data.draw(st.sampled_from(["xl/workbook.xml", "xl/worksheets/sheet1.xml"]))
        for name in source.namelist():
            target.writestr(
                name, data.draw(damaged(source.read(name))) if name == chosen else source.read(name)
            )
    with contextlib.suppress(rk.RationalKernelsError):
        assert len(rk.read(saved(changed.getvalue())))


@pytest.mark.parametrize("name", FILES)
@given(data=st.data(), is_told=st.booleans(), skip_bad=st.booleans())
def test_corruption(saved, name, data, is_told, skip_bad):
    if name == "scp":
        saved(LATTICES["kaldi binary"], "lat.ark"), saved(LATTICES["kaldi"], "lat.txt")
    path = saved(data.draw(damaged(FILES[name])))
    try:
        corpus = rk.read(path, format=name.split()[0] if is_told else None, skip_bad=skip_bad)
    except rk.RationalKernelsError as error:
        message = str(error)
        assert re.match(r"\S*(input|lat\.)", message)
        assert "\n" not in message
    else:
        assert len(corpus.keys) == len(corpus.graphs.cyclic) > 0
        assert all(0 <= label < len(corpus.symbols) for label in corpus.graphs.label)


@given(data=st.data())
def test_corruption_of_labels_and_symbols(saved, data):
    table().write(str(saved("")))
    for reader, sound in (
        (read_labels, FILES["csv"]),
        (read_labels, FILES["jsonl"]),
        (read_labels, b"u1 x\nu2 y\n"),
        (read_table, saved(b"", "unused").with_name("input").read_bytes()),
        (read_table, b"<eps> 0\na 1\n"),
    ):
        with contextlib.suppress(rk.RationalKernelsError):
            assert all(
                isinstance(value, str) for value in reader(saved(data.draw(damaged(sound)), "cut")).values()
            )


@pytest.mark.parametrize("name", ["far", "far stlist", "fst", "kaldi packed", *PACKED])
def test_every_cut_of_an_archive_with_an_end_is_refused(saved, name):
    for size in range(2, len(FILES[name])):
        with pytest.raises(rk.RationalKernelsError):
            rk.read(saved(FILES[name][:size]))


@pytest.mark.parametrize(
    "name", ["kaldi", "kaldi binary", "kaldi not compact", "plf", "cn mesh", "cn sausages"]
)
def test_a_cut_within_an_item_is_refused(saved, name):
    """These formats do not mark their end, so a cut exactly between two items cannot be seen."""
    whole, readable = [pytest.approx(strings(slots), rel=1e-5) for slots in SLOTS.values()], 0
    for size in range(1, len(FILES[name])):
        with contextlib.suppress(rk.RationalKernelsError):
            corpus = rk.read(saved(FILES[name][:size]), symbols=SYMBOLS, format=name.split()[0])
            assert list(map(paths, corpus)) == whole[: len(corpus)], size
            readable += 1
    assert readable <= 3 * len(SLOTS)  # Around each item's last line end, and where `1.0` is cut to `1`.
