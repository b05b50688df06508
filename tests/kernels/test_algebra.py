"""Each operation against its formula, and one set of invariants over all kernels."""

import itertools
import json
import pickle
from functools import cache

import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import rationalkernels as rk
from rationalkernels.kernels.base import OPERATIONS
from rationalkernels.kernels.state import from_state, to_state
from tests.enumeration import edits, gappy_counts, inner_products, over_paths, sketches
from tests.kernels.custom import Doubled, Length, Overlap

TEXTS = ["a b c a b", "b c", "", "c a a b d", "a"]
ONE, TWO = (inner_products(*[[gappy_counts(text.split(), n, 0.5) for text in TEXTS]] * 2) for n in (1, 2))
EDITS = np.array([[edits(x.split(), y.split(), 1, 2, 3) for y in TEXTS] for x in TEXTS])
SQUARES = np.diag(TWO)[:, None] + np.diag(TWO) - 2 * TWO
FORMULAS = {
    "ngram(n=1) + 0.5 * gappy(n=2)": ONE + 0.5 * TWO,
    "ngram(n=1) * gappy(n=2)": ONE * TWO,
    "2 * (ngram(n=1) + gappy(n=2)) * ngram(n=1)": 2 * (ONE + TWO) * ONE,
    "(gappy(n=2) + 1.5) ** 3": (TWO + 1.5) ** 3,
    "gappy(n=2).polynomial(degree=2, offset=1)": (TWO + 1) ** 2,
    "gappy(n=2).gaussian(sigma=3)": np.exp(-SQUARES / 9),
    "gappy(n=2).sigmoid(scale=0.1, offset=-1)": np.tanh(0.1 * TWO - 1),
    "(ngram(n=1) + 1).normalized()": (ONE + 1) / np.sqrt(np.outer(np.diag(ONE) + 1, np.diag(ONE) + 1)),
    "edit_distance(1, 2, 3).gaussian(sigma=4)": np.exp(-(EDITS**2) / 16),
    "ngram(n=1) + edit_distance(1, 2, 3)": ONE + EDITS,
    'edit_distance(1, 2, 3, psi="exp")': np.exp(-EDITS),
    'gappy(n=2, semiring="boolean")': TWO > 0,
}
KERNELS = [
    *FORMULAS,
    "(ngram(n=1) + 2 * gappy(n=2).normalized()).damped(0.5).normalized()",
    'ngram(n=1).concat(pattern("a _ ."))',
    "(0.5 * ngram(n=2)).star()",
    "alignment()",
    "gappy(n=2).normalized().through(spelling())",
    "(ngram(n=1) + ngram(n=2).damped()).within_words(spelling())",
    'alignment(semiring="tropical", psi="negate").significance()',
    'ngram(n=1) * gappy(n=2).on("context")',
    'ngram(n=1) + linear().on("size")',
    'gappy(n=2).skipping("b")',
    "gappy(n=2).distance()",
]
FIELDS = {"context": TEXTS[::-1], "size": np.arange(10.0).reshape(5, 2)}
SUBCLASSES = {
    "least": Overlap,
    "full": Length,
    "wrapper": lambda: Doubled(rk.gappy()),
    "algebra": lambda: ((Overlap() + 2 * Length() * rk.ngram(n=1) + 1) ** 2).normalized().sigmoid(),
    "gaussian": lambda: Length(0.3).gaussian(2),
}


@pytest.mark.parametrize("engine", ["auto", "pairwise", "openfst"])
@pytest.mark.parametrize("text", FORMULAS)
def test_formulas(text, engine):
    assert_allclose(rk.parse(text)(TEXTS, engine=engine), FORMULAS[text], rtol=1e-9)


def test_the_invariants_cover_every_operation():
    states = json.dumps([to_state(rk.parse(text)) for text in KERNELS])
    ours = {name for name, each in OPERATIONS.items() if each.__module__.startswith("rationalkernels.")}
    assert {name for name in ours if f'"operation": "{name}"' not in states} == set()


@pytest.mark.parametrize("text", [*KERNELS, *SUBCLASSES])
def test_invariants(text, tmp_path):
    kernel = SUBCLASSES[text]() if text in SUBCLASSES else rk.parse(text)
    fields = FIELDS if ".on(" in text else None
    items = rk.corpus(TEXTS, fields=fields)
    given = items if fields else TEXTS
    matrix = kernel(given)
    assert matrix.dtype == np.float64
    assert_allclose(kernel(given[:2], given[1:]), matrix[:2, 1:], rtol=1e-12)
    assert_allclose(kernel.diag(given), np.diag(matrix), rtol=1e-12)
    if not fields:
        assert_array_equal(kernel(pandas.Series([text.split() for text in TEXTS])), matrix)
    assert kernel(given[:0], given).shape == (0, 5)
    assert kernel(given, given[:0]).shape == (5, 0)
    assert_allclose(kernel.compute(items, items), matrix, rtol=1e-12)
    assert_allclose(kernel.compute_diag(items), np.diag(matrix), rtol=1e-12)
    rk.write_gram(kernel, given, path=tmp_path / "K.npy")
    assert_array_equal(np.load(tmp_path / "K.npy"), matrix)
    if kernel.is_symmetric:
        assert_allclose(kernel(given[:2], given[2:]), kernel(given[2:], given[:2]).T, rtol=1e-12)
    twins = [clone(kernel), pickle.loads(pickle.dumps(kernel))]
    twins.append(clone(kernel).set_params(**{name: kernel.get_params()[name] for name in kernel.operands}))
    if text in KERNELS:
        twins += [rk.parse(repr(kernel)), from_state(json.loads(json.dumps(to_state(kernel))))]
    for twin in twins:
        assert twin == kernel
        assert_array_equal(twin(given), matrix)
    if kernel.is_positive_definite:
        assert np.linalg.eigvalsh(matrix).min() > -1e-9
    if kernel.has_features:
        features = kernel.features(given).matrix
        assert_allclose((features @ features.T).toarray(), matrix, rtol=1e-12)
    else:
        with pytest.raises(rk.RationalKernelsError, match="no features"):
            kernel.features(given)


def shared(x, y, n=1, only=None):
    counts = [
        {key: value for key, value in gappy_counts(each, n).items() if only in (None, key)} for each in (x, y)
    ]
    return inner_products(counts[:1], counts[1:])[0, 0]


def cuts(x, y):
    return [
        ((x[:i], y[:j]), (x[i:], y[j:])) for i, j in itertools.product(range(len(x) + 1), range(len(y) + 1))
    ]


def concatenated(x, y):
    return sum(
        (shared(*head) + 2 * shared(*head, 2)) * shared(*tail, only=("a",)) for head, tail in cuts(x, y)
    )


@cache
def closed(x, y):
    return (not x and not y) + sum(
        0.5 * shared(*head) * closed(*tail) for head, tail in cuts(x, y) if all(head)
    )


@pytest.mark.filterwarnings("ignore:.*which no item holds")
@given(st.lists(sketches(most_states=5), min_size=2, max_size=2), st.sampled_from(["pairwise", "openfst"]))
def test_equation_3_and_the_closure_on_lattices(items, engine):
    X, Y = ([sketch.fst()] for sketch in items)
    product = (rk.ngram(n=1) + 2 * rk.ngram(n=2)).concat(rk.pattern("a"))
    assert_allclose(product(X, Y, engine=engine), [[over_paths(*items, concatenated)]], rtol=1e-9)
    assert_allclose(
        (0.5 * rk.ngram(n=1)).star()(X, Y, engine=engine), [[over_paths(*items, closed)]], rtol=1e-9
    )


def test_a_closure_that_accepts_the_empty_pair():
    with pytest.raises(rk.RationalKernelsError, match=r"star\(\): the closure diverges"):
        rk.pattern(".?").star()
    assert_allclose((0.25 * rk.pattern(".?")).star()([""]), [[1 / (1 - 0.25)]])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda k: -1 * k, "0 or more"),
        (lambda k: k * float("nan"), "0 or more"),
        (lambda k: k**1.5, "whole number"),
        (lambda k: k.damped(0), "above 0"),
        (lambda k: k.gaussian(0), "above 0"),
        (lambda k: (k * k).damped(), "no features"),
        (lambda k: k.normalized().star(), "not one transducer"),
        (lambda k: k.concat(rk.edit_distance()), "share a semiring"),
        (lambda k: rk.edit_distance().normalized(), "is a distance"),
        (lambda k: ((1e200 * k) ** 2)(["a"]), "overflows"),
        (lambda k: k(["a"], engine="feature"), "Did you mean 'features'"),
        (lambda k: k(["a"], jobs=0), "jobs cannot be 0"),
        (lambda k: k(["a"], factoring=9), "10 or 11"),
        (lambda k: k([""] * 400_000), r"400,000 × 400,000 matrix takes 1\.3 TB"),
        (lambda k: k.damped().set_params(powr=1), "Did you mean 'power'"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(rk.RationalKernelsError, match=message):
        make(rk.ngram(n=1))


def test_parameters_reach_through_the_algebra_and_change_one_kernel_alone():
    inner = rk.gappy(n=2)
    kernel = (rk.ngram(n=1) + 0.5 * inner).damped().normalized()
    assert {
        "power": 0.5,
        "k1__n": 1,
        "k2__decay": 0.5,
        "k2__factor": 0.5,
    }.items() <= kernel.get_params().items()
    changed = clone(kernel).set_params(power=0.3, k2__decay=np.float64(0.2), k2__factor=2)
    assert repr(changed) == "(ngram(n=1) + 2 * gappy(n=2, decay=0.2)).damped(power=0.3).normalized()"
    assert repr(kernel) == "(ngram(n=1) + 0.5 * gappy(n=2)).damped(power=0.5).normalized()"
    assert inner.get_params()["decay"] == 0.5


def test_numpy_numbers_and_sum_make_kernels():
    kernel = sum(weight * rk.ngram(n=n) for n, weight in zip((1, 2), np.array([1.0, 0.5]), strict=True))
    assert repr(kernel) == "1.0 * ngram(n=1) + 0.5 * ngram(n=2)"
