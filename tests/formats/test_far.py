"""OpenFst's binary formats, as OpenFst itself writes them."""

import math

import pynini
import pytest
import pywrapfst

import rationalkernels as rk
from rationalkernels.formats.lattices.transducers import read_transducers
from rationalkernels.support.errors import InputError
from tests.formats.samples import SLOTS, SYMBOLS, WORDS, assert_sample, far, fst, paths, table

ARC_TYPES = ["standard", "log", "log64"]


@pytest.mark.parametrize("arc_type", ARC_TYPES)
@pytest.mark.parametrize("fst_type", ["vector", "const", "compact_acceptor", "edit"])
@pytest.mark.parametrize("far_type", ["sttable", "stlist"])
def test_weighted_types(saved, arc_type, fst_type, far_type):
    fsts = {key: pywrapfst.convert(fst(key, arc_type), fst_type) for key in SLOTS}
    assert_sample(rk.read(saved(far(fsts, far_type)), weights="raw"))


@pytest.mark.parametrize("arc_type", ["standard", "log"])
@pytest.mark.parametrize("kind", ["string", "weighted_string", "unweighted", "unweighted_acceptor"])
def test_string_types(saved, arc_type, kind):
    cost = 1.5 * (kind == "weighted_string")
    fsts = {text or "-": pynini.accep(text, cost, arc_type) for text in ("", "ab", "b")}
    archive = far({key: pywrapfst.convert(each, f"compact_{kind}") for key, each in fsts.items()})
    expected = [pytest.approx({text: math.exp(-cost)}) for text in ("", "97 98", "98")]
    assert [paths(lattice) for lattice in rk.read(saved(archive), weights="raw")] == expected


def test_types_may_differ_within_an_archive(saved):
    kinds = ("const", "vector", "compact_acceptor")
    assert_sample(
        rk.read(
            saved(far({key: pywrapfst.convert(fst(key), k) for key, k in zip(SLOTS, kinds, strict=True)}))
        )
    )


def test_an_edit_fst_with_edits(saved):
    edited = pywrapfst.Fst.read(
        str(saved(pywrapfst.convert(fst("u3", "standard"), "edit").write_to_string()))
    )
    new = edited.add_state()
    edited.add_arc(0, pywrapfst.Arc(3, 3, 2, new)).set_final(new, 1).set_final(1, 0.5)
    expected = {"card": 0.55 * math.exp(-0.5), "my": 0.45 * math.exp(-0.5), "cart": math.exp(-3)}
    assert edited.fst_type() == "edit"
    assert paths(rk.read(saved(edited.write_to_string()), weights="raw")[0]) == pytest.approx(expected)


def test_each_fst_may_have_its_own_table(saved):
    orders = (WORDS, ["<eps>", *WORDS[:0:-1]], ["<eps>", "card", "my"])
    assert_sample(rk.read(saved(far({key: fst(key, words=w) for key, w in zip(SLOTS, orders, strict=True)}))))


def test_bare_integers_and_their_table(saved):
    path = saved(far({key: fst(key, with_table=False) for key in SLOTS}))
    bare = rk.read(path)
    assert bare.symbols.numbered
    assert bare[0].best_path() == ["1", "2", "4"]
    table().write(str(saved("", "binary.syms")))
    table().write_text(str(saved("", "text.syms")))
    for symbols in (path.with_name("binary.syms"), path.with_name("text.syms"), table(), SYMBOLS):
        assert_sample(rk.read(path, symbols=symbols))
    with pytest.raises(InputError, match="no entry for the label '8'"):
        rk.read(path, symbols=table(WORDS[:-1]))


def test_a_single_transducer_gives_its_output_side(saved):
    corpus = rk.read(saved(pynini.cross("ab", "c").write_to_string(), "call.fst"))
    assert (corpus.keys, corpus[0].best_path()) == (("call",), ["99"])


def test_an_item_with_no_path_stays(saved):
    corpus = rk.read(
        saved(far({"a": pynini.Fst("log"), "b": fst("u3").set_final(1, "Infinity"), "c": fst("u3")}))
    )
    assert [lattice.num_states for lattice in corpus] == [0, 0, 2]


def test_nan_is_refused_by_key(saved):
    data = far({"u1": fst("u1"), "u3": fst("u3").set_final(1, 1.25)}).replace(
        b"\0\0\xa0\x3f", b"\0\0\xc0\x7f"
    )
    with pytest.raises(InputError, match="item 'u3': has a weight of NaN"):
        rk.read(saved(data))


def test_an_unknown_arc_type_is_refused_by_name(saved):
    with pytest.raises(InputError, match="arc type 'gallical'"):
        rk.read(saved(fst("u1", "standard").write_to_string().replace(b"standard", b"gallical")))


def test_transducers_keep_both_sides(saved):
    original = pynini.cross("\1\2", pynini.accep("\3", 0.5)).set_output_symbols(table())
    for kind in ("vector", "const"):
        copy = read_transducers(saved(far({"rule": pywrapfst.convert(original, kind)})))["rule"]
        assert pynini.equal(copy, original)
        assert (copy.input_symbols(), copy.output_symbols().find(3)) == (None, "cart")


def test_a_word_with_label_0_is_not_dropped_in_silence(saved):
    with pytest.warns(rk.RationalKernelsWarning, match="its symbol 'card' is dropped"):
        rk.read(saved(fst("u3", words=["card", "my"]).write_to_string()))
