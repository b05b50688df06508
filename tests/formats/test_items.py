import math

import numpy as np
import pandas as pd
import pynini
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rationalkernels as rk
from rationalkernels.support.errors import InputError
from tests.formats.samples import SLOTS, SYMBOLS, assert_sample, fst, paths


@pytest.mark.parametrize("container", [list, tuple, iter, np.array, pd.Series])
def test_containers(container):
    corpus = rk.corpus(container(["a b", "", "b"]))
    assert (corpus.keys, list(map(paths, corpus))) == (("0", "1", "2"), [{"a b": 1}, {"": 1}, {"b": 1}])
    assert rk.corpus(corpus) is corpus


@given(st.lists(st.text("ab \t\0é😀")))
def test_strings_split_as_python_splits_them(texts):
    for tokens, split in (("words", str.split), ("chars", list)):
        assert [lattice.best_path() for lattice in rk.corpus(texts, tokens=tokens)] == list(map(split, texts))


def test_accents_are_composed():
    for tokens in ("words", "chars"):
        assert rk.corpus(["e\u0301", "é", ["e\u0301"]], tokens=tokens).symbols.names[1:] == ("é",)


def test_kinds_mix_and_keep_their_order():
    lattice = rk.corpus({"own": "x y"})[0]
    corpus = rk.corpus([["new york", 7], fst("u3"), "card", lattice, "<eps>"])
    assert corpus.keys == ("0", "1", "2", "own", "4")
    assert [each.best_path() for each in corpus] == [
        ["new york", "7"],
        ["card"],
        ["card"],
        ["x", "y"],
        ["<eps>"],
    ]


def test_an_fst_keeps_its_weights():
    assert paths(rk.corpus([pynini.accep("a", 2000 / 1024)])[0]) == pytest.approx(
        {"97": math.exp(-2000 / 1024)}
    )


def test_the_first_table_serves_the_rest():
    assert_sample(rk.corpus([fst(key, with_table=key == "u1") for key in SLOTS]))
    assert_sample(rk.corpus([fst(key, with_table=False) for key in SLOTS], symbols=SYMBOLS))


def test_lattices_of_one_corpus_keep_its_table():
    corpus = rk.corpus(["a", "b c"])
    assert rk.corpus(corpus.lattices[::-1]).symbols is corpus.symbols


@pytest.mark.parametrize(
    ("items", "message"),
    [
        ("train.far", "rk.read"),
        (b"a b", "bytes"),
        (None, "missing value"),
        (7, "the int"),
        (pynini.accep("a"), "Put it in a list"),
        (pd.DataFrame({"text": ["a"]}), "one column"),
        (np.array([["a b"], ["c"]]), "one column"),
        (np.eye(2), "Item 0 holds the float"),
        (["a", None], "Item 1 is a missing value"),
        (pd.Series(["a", None]), "Item 1 is a missing value"),
        (["a", b"b"], "Item 1 is bytes"),
        ([["a"], ["b", ["c"]]], "Item 1 holds the list"),
        (["a", pynini.accep("a")], "--symbols"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_item(items, message):
    with pytest.raises(InputError, match=message):
        rk.corpus(items)


class Tensor:
    """As much of a torch tensor as is used. One that needs a gradient refuses `numpy` until it is detached."""

    def __init__(self, values, is_detached=False):
        self.values, self.is_detached = np.array(values), is_detached

    def detach(self):
        return Tensor(self.values, is_detached=True)

    def cpu(self):
        return self

    def is_floating_point(self):
        return self.values.dtype.kind == "f"

    def element_size(self):
        return self.values.itemsize

    def numpy(self):
        assert self.is_detached
        return self.values


@pytest.mark.parametrize(
    "item",
    [
        [("a b", 0.75), ("a", 0.25)],
        [["a b", 0.3], ["a", 0.05], ["a", 0.05]],
        [(["a", "b"], math.log(3) - 9), (["a"], np.float32(-9))],
        {"a b": 0.75, "a": 0.25},
        [{"text": "a b", "confidence": 0.75}, {"text": "a", "confidence": 0.25}],
        [{"text": "a b", "cost": 0}, {"text": "a", "cost": math.log(3)}],
        [[("a", 1)], [("b", 0.75), (None, 0.25)]],
        [{"a": 1}, {"b": 0.75, "<eps>": 0.125, "": 0.125}],
        [[0.0, 1, 0], [0.25, 0, 0.75]],
        np.array([[0, 1, 0], [0.25, 0, 0.75]], np.float16),
        Tensor([[[0, 1, 0], [0.25, 0, 0.75]]]),
    ],
    ids=range(11),
)
def test_recognizers_output_in_memory(item):
    corpus = rk.corpus(["c", item], symbols=["<blank>", "a", "b"])
    assert list(map(paths, corpus)) == [{"c": 1}, pytest.approx({"a b": 0.75, "a": 0.25})]


def test_a_kernel_takes_lists_and_networks():
    items = [[("a b", 0.75), ("a c", 0.25)], [[("a", 0.5), ("d", 0.5)], [("b", 0.75), ("c", 0.25)]]]
    np.testing.assert_allclose(rk.ngram(n=1)(items), [[1.625, 1.125], [1.125, 1.125]])
    assert [each.best_path() for each in rk.corpus([{"ab c": 1}, [{"ab": 1}, {"c": 1}]], tokens="chars")] == [
        [*"ab c"]
    ] * 2


def test_a_batch_of_matrices():
    batch = Tensor([[[0, 1.0], [1, 0], [0, 1]], [[0, 1], [0, 0], [0, 0]]])
    assert list(map(paths, rk.corpus(batch, symbols=["<blank>", "a"]))) == [{"a a": 1}, {"a": 1}]


def test_columns_of_polars():
    pl = pytest.importorskip("polars")
    hypotheses = [[{"text": "a", "score": 0.75}, {"text": "b", "score": 0.25}]]
    table = pl.DataFrame({"text": ["a b"], "tokens": [["a b", "c"]], "nbest": hypotheses})
    assert rk.corpus(table["text"])[0].best_path() == ["a", "b"]
    assert (
        rk.corpus(table["tokens"])[0].best_path()
        == rk.corpus(list(table["tokens"]))[0].best_path()
        == ["a b", "c"]
    )
    assert paths(rk.corpus(table["nbest"])[0]) == pytest.approx({"a": 0.75, "b": 0.25})
    with pytest.raises(InputError, match="one column"):
        rk.corpus(table)


@pytest.mark.parametrize(
    ("item", "message"),
    [
        ([("a", 0.5), "b"], "Item 0 holds"),
        ([("a", math.nan)], "Item 0 holds"),
        ([[("a", 1)], []], "where alternatives"),
        ([[(1.5, 1), ("a", 1)]], "Item 0"),
        (np.eye(2), "symbols="),
    ],
    ids=range(5),
)
def test_what_is_no_list_or_network(item, message):
    with pytest.raises(InputError, match=message):
        rk.corpus([item])


def test_folding():
    assert rk.corpus(["Café!"], fold="case,punctuation,accents")[0].best_path() == ["cafe"]
