"""OpenFst text, Kaldi's text archives, and script files."""

import math

import pytest

import rationalkernels as rk
from rationalkernels.support.errors import InputError
from tests.formats import samples
from tests.formats.samples import LATTICES, SLOTS, SYMBOLS, assert_sample, fst, paths


@pytest.mark.parametrize("acceptor", [False, True])
@pytest.mark.parametrize("with_table", [False, True])
def test_what_fstprint_writes(saved, acceptor, with_table):
    text = fst("u1", with_table=with_table).print(acceptor=acceptor)
    corpus = rk.read(saved(text, "u1.fst.txt"), symbols=SYMBOLS, weights="raw")
    assert corpus.keys == ("u1",)
    assert_sample(corpus, ["u1"])


@pytest.mark.parametrize(
    ("text", "costs"),
    [
        ("7 3 x a\n3 900000 y b\n900000 1.5\n", {"a b": 1.5}),
        ("0 1 a 2\n0 1 b 1\n1\n", {"a": 2, "b": 1}),
        ("0 1\n0 1 a a Infinity\n0 1 <eps> b 1e-1\n\n1 -2.\n", {"": 1, "b": -1.9}),
    ],
)
def test_by_hand(saved, text, costs):
    expected = {words: math.exp(-cost) for words, cost in costs.items()}
    assert paths(rk.read(saved(text), weights="raw")[0]) == pytest.approx(expected)


def test_four_integers_are_ambiguous(saved):
    path = saved("0 1 5 2\n1\n")
    with pytest.warns(rk.RationalKernelsWarning, match="--format acceptor"):
        assert paths(rk.read(path)[0]) == {"2": 1}
    assert paths(rk.read(path, format="acceptor", weights="raw")[0]) == pytest.approx({"5": math.exp(-2)})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 1 a a nan\n1\n", "line 1: .* NaN"),
        ("0 1 a a -inf\n1\n", "weight of -inf"),
        ("0 1 a a 0.5\n1 2 b b 0.5\n", "no final state"),
        ("k\n0 1 a 1,1,\n\n1 2 b 1,1,\n2\n\n", "line 4: .* is not a key"),
        ("k\n0 1 a 1,1,\n0 2 b 1,1,\n1\n", "cut short"),
    ],
)
def test_faults(saved, text, message):
    with pytest.raises(InputError, match=message):
        rk.read(saved(text))


def test_an_empty_kaldi_lattice_has_no_path(saved):
    corpus = rk.read(saved("none \n\n" + samples.kaldi_text("u3")))
    assert (corpus.keys, corpus[0].num_states) == (("none", "u3"), 0)


def test_a_script_picks_from_archives_in_its_own_order(saved):
    binary, text = LATTICES["kaldi binary"], LATTICES["kaldi"]
    saved(binary, "lat.ark"), saved(text, "lat.txt"), saved(fst("u1").write_to_string(), "one.fst")
    at = {"u3": binary.index(b"u3 ") + 3, "u2": text.index(b"u2 ") + 3}
    script = saved(f"c lat.ark:{at['u3']}\nb lat.txt:{at['u2']}\nd one.fst\na lat.ark:3\n")
    corpus = rk.read(script, symbols=SYMBOLS)
    assert corpus.keys == ("c", "b", "d", "a")
    assert_sample(corpus, ["u3", "u2", "u1", "u1"])
    with pytest.raises(InputError, match="line 1: no lattice begins at byte 5"):
        rk.read(saved("a lat.ark:5\n"))


def test_a_command_in_a_script_is_never_run(saved, tmp_path):
    saved(LATTICES["kaldi binary"], "lat.ark")
    script = saved(f"bad touch {tmp_path}/ran |\nu1 lat.ark:3\n")
    with pytest.raises(InputError, match=r"line 1: .* is a command"):
        rk.read(script)
    with pytest.warns(rk.RationalKernelsWarning, match="'bad'"):
        assert rk.read(script, skip_bad=True).keys == tuple(SLOTS)[:1]
    assert not (tmp_path / "ran").exists()
