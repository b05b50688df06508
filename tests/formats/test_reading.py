"""What holds for every format."""

import gzip
import io
import json
import math
import sys

import numpy as np
import pytest

import rationalkernels as rk
from rationalkernels.formats.checks import warn_if_disjoint
from rationalkernels.formats.loading import load
from rationalkernels.formats.options import Options
from rationalkernels.support.errors import InputError, LimitError
from tests.formats import samples
from tests.formats.samples import LATTICES, SLOTS, SYMBOLS, TEXTS, assert_sample, paths

Warns = rk.RationalKernelsWarning


@pytest.mark.parametrize("name", LATTICES)
def test_each_format_is_found_and_gives_the_same_paths(saved, name):
    path = saved(LATTICES[name])
    corpus = rk.read(path, symbols=SYMBOLS, weights="raw")
    assert_sample(corpus)
    assert corpus.keys == (("1", "2", "3") if name.startswith(("plf", "cn columns")) else tuple(SLOTS))
    assert list(load(path, Options())[1].formats) == name.split()[:1]
    assert_sample(rk.read(path, symbols=SYMBOLS, format=name.split()[0]))


@pytest.mark.parametrize("name", LATTICES)
def test_gzip_on_standard_input(monkeypatch, name):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(LATTICES[name]))))
    assert_sample(rk.read("-", symbols=SYMBOLS))


@pytest.mark.parametrize("name", TEXTS)
def test_lattices_as_editors_save_them(saved, name):
    for data in samples.saved_as(TEXTS[name]).values():
        assert_sample(rk.read(saved(data), symbols=SYMBOLS))


def test_folders_and_globs_are_in_natural_order(saved, tmp_path):
    for number, key in zip((2, 9, 10), SLOTS, strict=True):
        saved(gzip.compress(samples.kaldi_binary(key)), f"exp/lat.{number}.gz")
    saved("junk", "exp/.hidden")
    for source in (tmp_path / "exp", f"{tmp_path}/exp/lat.*.gz"):
        assert_sample(rk.read(source, symbols=SYMBOLS))
    saved("4\n", "exp/num_jobs")
    with pytest.raises(InputError, match=r"both lattices .* and text .*num_jobs"):
        rk.read(tmp_path / "exp")


def test_files_are_matched_by_symbol(saved):
    backwards = ["<eps>", *samples.WORDS[:0:-1]]
    files = [
        saved(samples.far({"u1": samples.fst("u1", words=backwards)}), "a"),
        saved(samples.slf("u2"), "b"),
        saved(samples.kaldi_binary("u3"), "c"),
    ]
    assert_sample(rk.read(files, symbols=SYMBOLS))
    with pytest.raises(InputError, match="--symbols"):
        rk.read(files)


def test_numbered_keys_name_their_file_when_there_are_several(saved):
    assert rk.read([saved("a\nb\n", "x.txt"), saved("c\n", "y.txt")]).keys == (
        "x.txt:1",
        "x.txt:2",
        "y.txt:1",
    )
    assert len(set(rk.read([saved("a\n", "p/x.txt"), saved("c\n", "q/x.txt")]).keys)) == 2


def test_scales_come_before_pruning_and_weights_last(saved):
    path = saved("k\n0 1 a 1,10,\n0 1 b 3,0,\n0 1 c 9,0,\n1\n\n")

    def weights(**options):
        return paths(rk.read(path, **options)[0])

    assert weights(acoustic_scale=0.1, prune=1.5, weights="raw") == pytest.approx(
        {"a": math.exp(-2), "b": math.exp(-3)}
    )
    assert weights(acoustic_scale=0.1, best_path=True) == {"a": 1}
    assert weights(best_path=True, weights="raw") == pytest.approx({"b": math.exp(-3)})
    assert weights(acoustic_scale=0, lm_scale=2, scale=0.5, weights="raw")["c"] == pytest.approx(math.exp(-9))
    assert weights(weights="ignore") == {"a": 1, "b": 1, "c": 1}


def test_options_read_other_formats_alike(saved):
    train = rk.read(saved(">1\nacgt\n>0\nAC\n"), prune=np.float32(4))
    assert json.loads(json.dumps(train.options)) == {
        "tokens": "chars",
        "weights": "posterior",
        "prune": 4,
        "uppercase": True,
    }
    assert rk.read(saved("GT\n"), **train.options)[0].best_path() == ["G", "T"]
    lattices = rk.read(saved(TEXTS["slf"]))
    assert rk.read(saved("[noise] yes\n"), **lattices.options)[0].best_path() == ["yes"]


def test_words_are_spelled_for_chars(saved):
    corpus = rk.read(saved("k\n0 1 <eps> 1,0,\n0 1 ab 1,0,\n1 2 cd\n1\n2\n\n"), tokens="chars")
    assert paths(corpus[0]) == pytest.approx({"": 0.25, "c d": 0.25, "a b": 0.25, "a b   c d": 0.25})


@pytest.mark.parametrize(
    ("fillers", "kept"),
    [
        (None, "a <unk> [oov] um"),
        ("keep", "<s> a(2) <sil> [noise] <unk> [oov] ++UH++ um </s>"),
        ("um|<.*>", "a [noise] [oov] ++UH++"),
    ],
)
def test_fillers(saved, fillers, kept):
    line = "<s> a(2) <sil> [noise] <unk> [oov] ++UH++ um </s>"
    lattice = saved(f"k ||| !NULL {line} ||| -1\n")
    assert rk.read(lattice, fillers=fillers)[0].best_path() == kept.split()
    assert rk.read(saved(line), fillers=fillers)[0].best_path() == (kept if fillers else line).split()


def test_warns_of_useless_weights(saved):
    with pytest.warns(Warns, match="many paths and no weights"):
        rk.read(saved("k \n0\t1\t3\t3\n0\t1\t4\t4\n1\n\n"))
    steep = saved("k\n0 1 a 1,400,\n0 1 b 2,410,\n1\n\n")
    with pytest.warns(Warns, match="collapsed.*--acoustic-scale"):
        rk.read(steep)
    assert paths(rk.read(steep, acoustic_scale=0.1)[0])["a"] == pytest.approx(1 / (1 + math.exp(-2)))
    with pytest.warns(Warns, match="change nothing"):
        rk.read(saved(LATTICES["far"]), acoustic_scale=0.1)


def test_warns_of_disjoint_symbols(saved):
    train = rk.corpus(["my card", "my cart"])
    warn_if_disjoint(rk.corpus(["my new words"]), train)
    with pytest.warns(Warns, match="share almost no symbols.*upper and lower"):
        warn_if_disjoint(rk.corpus(["MY CARD"]), ["my", "card"])
    with pytest.raises(InputError, match="--symbols"):
        warn_if_disjoint(rk.read(saved(LATTICES["kaldi binary"])), train.symbols)


@pytest.mark.parametrize(
    ("name", "sound", "broken"),
    [
        ("kaldi", b"0 1 block", b"0 x block"),
        ("kaldi binary", b"u2 \xd6\xfd\xb2\x7e\x06", b"u2 \xd6\xfd\xb2\x7e\x07"),
        ("far", b"u2\xd6", b"u2\x00"),
        ("slf", b"N=3 L=3", b"N=3 L=4"),
        ("plf", b"'block',", b"block,"),
        ("cn mesh", b"block 0.8", b"block"),
        ("cn sausages", b"7 0.2 ]", b"7 0.2"),
        (
            "nbest moses",
            b"u2 ||| lock it's ||| lm= -1.5 tm= 2 ||| ",
            b"u2 ||| lock it's ||| lm= -1.5 tm= 2 ||| x",
        ),
    ],
)
def test_skip_bad_goes_on_and_lists_the_key(saved, name, sound, broken):
    path = saved(LATTICES[name].replace(sound, broken))
    with pytest.raises(InputError, match=r"input, (line \d+|item 'u2')"):
        rk.read(path, symbols=SYMBOLS)
    with pytest.warns(Warns, match="skipped 1 broken item: 'u?2'"):
        assert_sample(rk.read(path, symbols=SYMBOLS, skip_bad=True), ["u1", "u3"])


def test_skip_bad_goes_past_a_file_but_not_a_missing_one(saved, tmp_path):
    files = [saved(samples.slf("u1"), "a"), saved(gzip.compress(TEXTS["slf"].encode())[:50], "b.slf.gz")]
    with pytest.warns(Warns, match="skipped 1 broken item: 'b'"):
        assert_sample(rk.read(files, skip_bad=True), ["u1"])
    with pytest.raises(InputError, match="no such file"):
        rk.read([*files, tmp_path / "absent"], skip_bad=True)


@pytest.mark.parametrize("name", LATTICES)
@pytest.mark.parametrize("limit", ["states", "arcs", "bytes"])
def test_limits(saved, name, limit):
    with pytest.raises(LimitError, match=f"--limit {limit}=N"):
        rk.read(saved(LATTICES[name]), limits={limit: 3})


@pytest.mark.parametrize(
    ("content", "limit"),
    [
        ("VERSION=1.0\nN=999999999999 L=1\nI=0\n", "states"),
        ("VERSION=1.0\nN=1 L=1e15\nI=0\n", "arcs"),
        ("k\n0 4000000000 a 1,1,\n4000000000\n\n", "states"),
        (
            LATTICES["kaldi binary"][:61] + (2**60).to_bytes(8, "little") + LATTICES["kaldi binary"][69:],
            "states",
        ),
        ("a\n" + "b" * 10_000_001, "line"),
        ('{"text": ' + "[" * 100_000, "nesting"),
    ],
    ids=lambda value: value if len(value) < 10 else "",
)
def test_default_limits_refuse_what_a_file_only_claims(saved, content, limit):
    with pytest.raises(LimitError, match=f"--limit {limit}=N"):
        rk.read(saved(content))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"format": "kaldy"}, "Did you mean 'kaldi'"),
        ({"tokens": "char"}, "Did you mean 'chars'"),
        ({"prune": -1}, "0 or more"),
        ({"acoustic_scale": math.nan}, "finite"),
        ({"fillers": "("}, "regular expression"),
        ({"limits": {"state": 5}}, "Did you mean 'states'"),
        ({"symbols": 7}, "name number"),
        ({"encoding": "klingon"}, "no text encoding"),
    ],
)
def test_bad_options(saved, options, message):
    with pytest.raises(rk.RationalKernelsError, match=message):
        rk.read(saved("a\n"), **options)
