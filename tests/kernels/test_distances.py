"""A Gaussian's distances keep their digits, wherever the vectors lie."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rationalkernels as rk

TEXTS = ["tea", "tea", "green tea", "tea tea"]
WORD_SQUARES = np.array([[0, 0, 1, 1], [0, 0, 1, 1], [1, 1, 0, 2], [1, 1, 2, 0]])


def exact_squares(vectors, units=(1, 1)):
    """In rational arithmetic."""
    rows = [[Fraction(x) / Fraction(unit) for x, unit in zip(row, units, strict=True)] for row in vectors]
    return np.array(
        [[float(sum((a - b) ** 2 for a, b in zip(x, y, strict=True))) for y in rows] for x in rows]
    )


def at(vectors, texts=TEXTS):
    return rk.corpus(texts, fields={"v": vectors})


@pytest.mark.parametrize(
    ("expression", "units", "factor", "words"),
    [
        ('linear().gaussian(3).on("v")', (1, 1), 1, 0),
        ('linear(units=[0.7, 3]).on("v").gaussian(3)', (0.7, 3), 1, 0),
        ('(0.3 * linear() + 2).on("v").gaussian(3)', (1, 1), 0.3, 0),
        ('(2 * ngram(1) + linear().on("v")).gaussian(3)', (1, 1), 1, 2),
    ],
)
@given(
    near=st.lists(st.floats(-4, 4), min_size=8, max_size=8),
    offsets=st.lists(st.sampled_from([0, 900, 1.6e9, -3e14, 1e100]), min_size=2, max_size=2),
)
def test_two_clusters_at_any_offsets(expression, units, factor, words, near, offsets):
    vectors = np.reshape(near, (4, 2)) + np.repeat(offsets, 2)[:, None]
    wanted = np.exp(-(factor * exact_squares(vectors, units) + words * WORD_SQUARES) / 9)
    kernel = rk.parse(expression)
    items = at(vectors)
    np.testing.assert_allclose(kernel(items), wanted, rtol=1e-12, atol=1e-14)
    np.testing.assert_allclose(kernel(items[2:3], items), wanted[2:3], rtol=1e-12, atol=1e-14)


def test_every_block_of_a_large_matrix():
    times = 1.5e9 + np.random.default_rng(0).choice([0, 4e7], 600) + np.arange(600) / 50
    items = at(times[:, None], ["tea"] * 600)
    wanted = np.exp(-(np.subtract.outer(times, times) ** 2) / 25)
    kernel = rk.linear().gaussian(5).on("v")
    np.testing.assert_allclose(kernel(items), wanted, rtol=1e-12)
    np.testing.assert_allclose(kernel(items[100:], items[:300]), wanted[100:, :300], rtol=1e-12)


@pytest.mark.parametrize("settings", [{}, {"landmarks": 20}], ids=str)
def test_a_default_model_does_not_notice_an_offset(settings):
    """One item alone is scored through the index, and all of them through a matrix."""
    times = np.arange(40)[:, None] / 4
    labels = np.arange(40) // 2 % 3
    near, far = (at(times + offset, TEXTS * 10) for offset in (0, 2**31))
    first, second = (rk.RationalSVC(**settings).fit(items, labels) for items in (near, far))
    assert first.kernel_ == second.kernel_
    wanted = first.decision_function(near)
    np.testing.assert_allclose(second.decision_function(far), wanted, atol=1e-9)
    np.testing.assert_allclose(second.decision_function(far[7:8]), wanted[7:8], atol=1e-9)
    (why,) = second.explain(far[7:8], 0)
    assert why.bias + why.contributions.sum() == pytest.approx(wanted[7, 0])


def test_distances_that_rounding_blurs_are_warned_of_and_never_negative():
    items = at(1.6e9 + np.array([[0.3], [0.9], [2.1], [2.2]]))
    with pytest.warns(UserWarning, match="rounding may blur distances below about"):
        values = (rk.linear() ** 2).gaussian(3).on("v")(items)
    assert values.max() == 1
