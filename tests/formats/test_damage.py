"""Cut and corrupted files give a reading or a clear error: nothing else is raised, and nothing hangs."""

import contextlib
import gzip
import re

import pytest
import pywrapfst
from hypothesis import given
from hypothesis import strategies as st

import rationalkernels as rk
from rationalkernels.formats.lattices.symbol_table import read_table
from rationalkernels.formats.text.labels import read_labels
from tests.formats.samples import LATTICES, SLOTS, SYMBOLS, far, fst, paths, strings, table
from tests.formats.test_tables import TABLES

pytestmark = [
    pytest.mark.filterwarnings("ignore::rationalkernels.support.errors.RationalKernelsWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]

PACKED = {
    f"far {kind}": far({key: pywrapfst.convert(fst(key, with_table=False), kind) for key in SLOTS})
    for kind in ("const", "compact_acceptor", "edit")
}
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
}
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
