"""The kernels of position against their papers' definitions, written out as plain loops."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rationalkernels as rk
from rationalkernels.support.errors import GrammarError

bases = st.text("ACGT", max_size=9)


def chars(texts):
    return rk.corpus(texts, tokens="chars")


def weighted_degree(x, y, degree, shift, weights=None):
    """Rätsch et al. (2005): the sum of β(k) γ(i) δ(s) μ(k, i, s)."""

    def same(a, i, b, j, k):
        return i + k <= len(a) and a[i : i + k] == b[j : j + k]

    total = 0
    for k, i, s in itertools.product(range(1, degree + 1), range(len(x + y)), range(shift + 1)):
        gamma = 1 if weights is None else math.sqrt(math.prod((weights + [0] * 40)[at] for at in (i, i + s)))
        beta = 2 * (degree - k + 1) / (degree * (degree + 1))
        total += beta * gamma / (2 * (s + 1)) * (same(x, i + s, y, i, k) + same(x, i, y, i + s, k))
    return total


@settings(max_examples=20)
@given(
    st.lists(bases, min_size=1, max_size=4),
    st.integers(1, 4),
    st.integers(0, 4),
    st.none() | st.lists(st.sampled_from([0.5, 1.0, 3.0, 0.0]), min_size=1, max_size=6).filter(any),
)
def test_weighted_degree(texts, degree, shift, weights):
    wanted = [[weighted_degree(x, y, degree, shift, weights) for y in texts] for x in texts]
    kernel = rk.weighted_degree(degree, shift, weights)
    assert kernel.is_positive_definite
    np.testing.assert_allclose(kernel(chars(texts), engine="features"), wanted, rtol=1e-9)


@pytest.mark.parametrize("shift", [20, 100])
def test_weighted_degree_with_a_wide_shift(shift):
    texts = ["".join(row) for row in np.random.default_rng(0).choice(list("ACGT"), (2, 120))]
    wanted = [[weighted_degree(x, y, 2, shift) for y in texts] for x in texts]
    np.testing.assert_allclose(rk.weighted_degree(2, shift)(chars(texts)), wanted, rtol=1e-9)


def window_weights(length, k, filter):
    """A matrix over all windows, from Ghandi et al. (2014): A says which gapped k-mers each window has."""
    windows = ["".join(each) for each in itertools.product("ACGT", repeat=length)]
    gapped = [
        (places, letters)
        for places in itertools.combinations(range(length), k)
        for letters in itertools.product("ACGT", repeat=k)
    ]
    A = np.array(
        [[tuple(w[at] for at in places) == letters for w in windows] for places, letters in gapped], float
    )
    distance = np.array([[sum(map(str.__ne__, v, w)) for w in windows] for v in windows])
    if filter is None:
        return windows, distance, A.T @ A
    estimate = np.linalg.pinv(A) @ A
    estimate[distance >= distance[estimate < 1e-12].min()] = 0
    return windows, distance, estimate @ estimate


@pytest.mark.parametrize("filter", ["truncated", None])
@pytest.mark.parametrize(("length", "k", "mismatches"), [(4, 2, 1), (4, 3, 2), (3, 1, 3), (4, 2, 0)])
def test_gkm(length, k, mismatches, filter):
    windows, distance, weight = window_weights(length, k, filter)
    texts = ["".join(row) for row in np.random.default_rng(1).choice(list("ACGT"), (4, 14))] + ["AC"]
    counts = np.array([[sum(x.startswith(w, at) for at in range(len(x))) for w in windows] for x in texts])
    wanted = counts @ (weight * (distance <= mismatches)) @ counts.T
    np.testing.assert_allclose(rk.gkm(length, k, mismatches, filter)(chars(texts)), wanted, rtol=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        "weighted_degree(0)",
        "weighted_degree(2, weights=[-1])",
        "weighted_degree(2, weights='ab')",
        "gkm(k=12)",
        "gkm(filter='full')",
    ],
)
def test_parameters_out_of_range(text):
    with pytest.raises(GrammarError, match="must"):
        rk.parse(text)
