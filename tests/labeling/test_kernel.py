import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rationalkernels.labeling import MarginalizedKernel, Structure, word_features
from rationalkernels.labeling.kernel import recurrences
from rationalkernels.labeling.nodes import Graph, Nodes
from rationalkernels.labeling.structures import STRUCTURES
from rationalkernels.labeling.tokens import TokenTable
from rationalkernels.support.errors import LimitError, RationalKernelsError
from tests.labeling import enumeration
from tests.labeling.enumeration import random_structure

LABELS = [0, 1, 2]
K_Y = np.array([[1.0, 0.5, 0.0], [0.5, 2.0, 0.25], [0.0, 0.25, 1.0]])


def same(a, b):
    return float(a == b)


def pair(seed, most=5):
    random = np.random.default_rng(seed)
    return [random_structure(random, random.integers(1, most + 1)) for _ in range(2)]


def polynomial(first, second, weights, degree):
    """k_x from the dictionaries, with one feature of its own beyond the ends."""

    def at(one, position):
        return word_features(one.tokens[position]) if 0 <= position < len(one) else {"edge": 1}

    def value(tau, t):
        offsets = enumerate(weights, start=-(len(weights) // 2))
        return sum(
            w * v * at(second, t + o).get(f, 0) for o, w in offsets for f, v in at(first, tau + o).items()
        )

    return np.array(
        [[(1 + value(tau, t)) ** degree for t in range(len(second))] for tau in range(len(first))]
    )


@pytest.mark.parametrize("kind", STRUCTURES)
@settings(max_examples=25)
@given(seed=st.integers(0, 10**6), c=st.floats(0.3, 1.5), decay=st.sampled_from([0, 0.3, 1]))
def test_equals_the_sum_over_all_labelings_and_features(kind, seed, c, decay):
    first, second = pair(seed)
    kernel = MarginalizedKernel(kind, c=c, decay=decay, normalize=False, token_kernel=same)
    k_x = np.equal.outer(first.tokens, second.tokens)
    expected = enumeration.kernel(first, second, kind, c, decay, k_x, np.eye(3))
    np.testing.assert_allclose(kernel(first, second, LABELS), expected, rtol=1e-9, atol=0)


@pytest.mark.parametrize("kind", STRUCTURES)
@pytest.mark.parametrize("max_length", [None, 1, 2, 3])
@pytest.mark.parametrize("seed", range(3))
def test_polynomial_tokens_related_labels_and_bounds(kind, max_length, seed):
    first, second = pair(seed)
    weights, degree = (0.5, 1, 0.25), 1 + seed
    kernel = MarginalizedKernel(
        kind,
        c=0.7,
        decay=0.4,
        max_length=max_length,
        degree=degree,
        window=weights,
        normalize=False,
        label_kernel=K_Y,
    )
    if (kind, max_length) == ("tree", 3):
        with pytest.raises(RationalKernelsError, match="1 or 2 nodes"):
            kernel(first, second, LABELS)
        return
    k_x = polynomial(first, second, weights, degree)
    expected = enumeration.kernel(first, second, kind, 0.7, 0.4, k_x, K_Y, max_length)
    np.testing.assert_allclose(kernel(first, second, LABELS), expected, rtol=1e-9)


@pytest.mark.parametrize("kind", STRUCTURES)
def test_normalizing_gives_the_cosine(kind):
    first, second = pair(4, most=4)

    def raw(a, b):
        norms = [polynomial(one, one, (1, 1, 1), 2).diagonal() ** 0.5 for one in (a, b)]
        return enumeration.kernel(
            a, b, kind, 0.9, 0.5, polynomial(a, b, (1, 1, 1), 2) / np.outer(*norms), K_Y
        )

    kernel = MarginalizedKernel(kind, c=0.9, window=1, label_kernel=K_Y)
    np.testing.assert_allclose(replace(kernel, normalize="tokens")(first, second, LABELS), raw(first, second))
    norms = [np.einsum("ttyy->ty", raw(one, one)) ** -0.5 for one in (first, second)]
    expected = np.einsum("styz,sy,tz->styz", raw(first, second), *norms)
    np.testing.assert_allclose(kernel(first, second, LABELS), expected, rtol=1e-9)


def test_a_value_worked_by_hand():
    # Through b run "b" and "a b": c²/4 + c⁴ · (1/4) · (2 · 1/4), with c = 2 and two equally likely labels.
    values = MarginalizedKernel(c=2, normalize=False, token_kernel=same)(["a", "b"], ["x", "a", "b"], "NV")
    assert values[1, 2].tolist() == [[3, 0], [0, 3]]
    assert not values[:, 0].any()


@pytest.mark.parametrize("kind", STRUCTURES)
@pytest.mark.parametrize("log", [False, True])
def test_a_block_of_structures_equals_its_pairs_in_both_domains(kind, log):
    random = np.random.default_rng(0)
    nodes = Nodes.of([random_structure(random, size) for size in (6, 1, 9)], kind, TokenTable())
    k = random.random((16, 16)) * (random.random((16, 16)) < 0.8)

    def contexts(k, rows, columns, log):
        extra = [0.6] if kind == "gappy" else []
        return getattr(recurrences, kind)(
            k.copy(), Graph.of(rows.links), Graph.of(columns.links), log, *extra
        )

    parts = [(span, nodes.take(np.array([number]))) for number, span in enumerate(nodes.spans())]
    expected = np.block([[contexts(k[s, t], a, b, False) for t, b in parts] for s, a in parts])
    with np.errstate(divide="ignore"):
        whole = np.exp(contexts(np.log(k), nodes, nodes, True)) if log else contexts(k, nodes, nodes, False)
    np.testing.assert_allclose(whole, expected, rtol=1e-12)


def test_a_cosine_is_exact_where_the_values_overflow():
    # Two stars of equal nodes share Σ_j C(m, j) C(n, j) = C(m + n, n) subtrees at their roots.
    m, n = 600, 590
    first, second = (Structure(["a"] * (size + 1), parents=[-1] + [0] * size) for size in (m, n))
    assert math.comb(m + n, n) > 10**308
    value = MarginalizedKernel("tree", c=1, window=0)(first, second, ["X"])[0, 0, 0, 0]
    assert value == pytest.approx(
        (math.comb(m + n, n) ** 2 / (math.comb(2 * m, m) * math.comb(2 * n, n))) ** 0.5
    )


def test_unnormalized_overflow_is_refused():
    with pytest.raises(LimitError, match="range of a float"):
        MarginalizedKernel(c=1, normalize=False)(["word"] * 300, ["word"] * 300, ["X"])


def test_an_empty_structure_has_no_values():
    assert MarginalizedKernel()([], ["a"], LABELS).shape == (0, 1, 3, 3)
