import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics.pairwise import rbf_kernel

import rationalkernels as rk
from rationalkernels.kernels.state import from_state, to_state

TEXTS = {"t1": "yes", "t2": "yes please", "t3": "no"}
ASKED = ["cheap food", "thai food", "cheap cheap"]
VECTORS = np.array([[1.0, -2], [0, 0.5], [3, 4]])
WORDS = rk.ngram(n=1)


@pytest.fixture
def turns():
    return rk.corpus(TEXTS, fields={"asked": ASKED, "place": VECTORS})


def test_a_kernel_on_a_field_worked_by_hand(turns):
    assert WORDS.on("asked")(turns).tolist() == [[2, 1, 2], [1, 2, 0], [2, 0, 4]]
    assert (WORDS * (1 + WORDS.on("asked")))(turns[:1], turns[1:]).tolist() == [[2, 0]]


def test_kernels_on_vectors_match_numpy_and_scikit_learn(turns):
    assert rk.linear().on("place")(turns[1:], turns) == pytest.approx(VECTORS[1:] @ VECTORS.T)
    expected = rbf_kernel(VECTORS / [2, 4], gamma=1 / 9)
    assert rk.linear(units=[2, 4]).gaussian(3).on("place")(turns) == pytest.approx(expected)
    assert rk.linear(units=[2, 4]).on("place").gaussian(3)(turns) == pytest.approx(expected)


def test_features_expressions_and_states_cover_fields(turns):
    kernel = (WORDS + 2 * WORDS.on("asked") + rk.linear().on("place")).normalized()
    matrix, _ = kernel.features(turns)
    assert (matrix @ matrix.T).toarray() == pytest.approx(kernel(turns))
    assert rk.parse(repr(kernel)) == from_state(to_state(kernel)) == kernel


@pytest.mark.parametrize(
    "index", [slice(1, 3), slice(None, None, -1), [2, 0, 2], np.array([True, False, True])]
)
def test_selecting_joining_and_pickling_keep_the_fields(turns, index):
    kernel = WORDS.on("asked") + rk.linear().on("place")
    order = np.append(np.arange(3)[index], [0, 1, 2])
    joined = pickle.loads(pickle.dumps(turns[index] + turns)).best_paths()
    assert kernel(joined) == pytest.approx(kernel(turns)[np.ix_(order, order)])


@pytest.mark.parametrize(
    "fields",
    [
        {"asked": {"t3": ASKED[2], "t9": "spare", "t1": ASKED[0], "t2": ASKED[1]}},
        {"asked": rk.corpus(ASKED[::-1], keys=["t3", "t2", "t1"])},
        {"asked": rk.corpus(ASKED)},
        {"asked": [text.split() for text in ASKED]},
        pd.DataFrame({"asked": ASKED}, index=[7, 8, 9]),
    ],
    ids=["dict", "keyed corpus", "plain corpus", "tokens", "table"],
)
def test_a_field_is_matched_by_key_or_else_in_order(turns, fields):
    assert np.array_equal(WORDS.on("asked")(rk.corpus(TEXTS, fields=fields)), WORDS.on("asked")(turns))


def test_a_tables_numeric_columns_make_one_vector():
    table = pd.DataFrame({"y": VECTORS[:, 1], "x": VECTORS[:, 0], "whole": list(VECTORS)})
    fields = rk.corpus(TEXTS, fields=table).fields
    assert fields["numbers"].vectors.tolist() == fields["whole"].vectors.tolist() == VECTORS.tolist()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"t1": "a", "t3": "b"}, "no value for 1 of the 3 keys: 't2'"),
        (["a", "b"], "2 values for 3 items"),
        ([[1, 2], [3], [4, 5]], "differ in length"),
        ([1, np.nan, 2], "item 't2': has a number that is missing"),
        (["a", None, "b"], "missing value"),
    ],
)
def test_a_bad_field_is_refused_by_name(values, message):
    with pytest.raises(rk.RationalKernelsError, match=f"the field 'extra': .*{message}"):
        rk.corpus(TEXTS, fields={"extra": values})


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ('ngram(n=1).on("askd")', "lack the field 'askd'. They have 'asked', 'place'"),
        ('ngram(n=1).on("place")', "'place' holds numbers"),
        ('linear().on("asked")', "compares vectors"),
        ("linear()", "compares vectors"),
        ('linear(units=[1]).on("place")', "1 units for vectors of length 2"),
        ('ngram(n=1).on("asked").on("place")', "a field has no fields"),
    ],
)
def test_a_kernel_that_does_not_suit_the_fields_is_refused(turns, expression, message):
    with pytest.raises(rk.RationalKernelsError, match=message):
        rk.parse(expression)(turns)


def test_corpora_with_other_fields_do_not_join(turns):
    with pytest.raises(rk.RationalKernelsError, match="only one of the two corpora has the field 'asked'"):
        turns + rk.corpus(["a"], fields={"place": [[1, 2]]})
    with pytest.raises(
        rk.RationalKernelsError, match="'place': some items have vectors of length 2 and others"
    ):
        turns + rk.corpus(["a"], fields={"place": [1], "asked": ["b"]})


def test_an_unfinished_matrix_is_not_resumed_with_other_fields(tmp_path):
    def stop(done, total):
        raise KeyboardInterrupt

    kernel = rk.linear().on("place")
    with pytest.raises(KeyboardInterrupt):
        rk.write_gram(
            kernel, rk.corpus(TEXTS, fields={"place": VECTORS}), path=tmp_path / "a.npy", progress=stop
        )
    with pytest.warns(rk.RationalKernelsWarning, match="the items changed"):
        rk.write_gram(kernel, rk.corpus(TEXTS, fields={"place": 2 * VECTORS}), path=tmp_path / "a.npy")
    assert np.load(tmp_path / "a.npy") == pytest.approx(4 * VECTORS @ VECTORS.T)


def test_significance_takes_off_the_lengths():
    items = rk.corpus(["AB", "ABBA", ""], tokens="chars")
    expected = WORDS(items) - np.log(0.1 * np.outer([2, 4, 1], [2, 4, 1]))
    assert WORDS.significance(0.1)(items) == pytest.approx(expected)
    assert WORDS.significance(0.1).diag(items) == pytest.approx(expected.diagonal())
    assert WORDS.significance(0.1)(items[:1], items[1:]) == pytest.approx(expected[:1, 1:])
