"""`GramCache`: it gives the kernel's values, computes each once, and stays within its room."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rationalkernels as rk
from rationalkernels.learn import similarity
from rationalkernels.learn.cache import GramCache
from tests.kernels.custom import Length
from tests.learn.samples import TEXTS

ITEMS = rk.corpus(TEXTS, fields={"size": np.arange(len(TEXTS))[:, None] % 3})


@pytest.fixture
def decays(monkeypatch):
    """The decay of each `Length` that computes a block."""
    found, compute = [], Length.compute
    monkeypatch.setattr(Length, "compute", lambda self, X, Y: found.append(self.decay) or compute(self, X, Y))
    return found


@pytest.mark.parametrize("expression", ['ngram(1) * linear().on("size")', "edit_distance(insert=3)"])
@given(st.lists(st.lists(st.integers(0, len(TEXTS) - 1), min_size=1, max_size=5), min_size=2, max_size=3))
def test_any_selection_of_items_gets_its_values(expression, selections):
    kernel = rk.parse(expression)
    wanted = similarity.values(kernel, ITEMS, None, 1)
    cache = GramCache()
    for chosen in selections:
        assert cache.square(kernel, ITEMS[chosen], 1) == pytest.approx(wanted[np.ix_(chosen, chosen)])
    first, second = selections[:2]
    assert cache.block(kernel, ITEMS[first], ITEMS[second]) == pytest.approx(wanted[np.ix_(first, second)])


def test_an_item_is_known_by_its_content_and_its_fields():
    kernel = rk.ngram(n=1)
    cache = GramCache()
    cache.square(kernel, known := rk.corpus(["red fox", "fox"]), 1)
    assert cache.block(kernel, rk.corpus(["fox"]), known).tolist() == [[1, 1]]
    assert cache.block(kernel, rk.corpus(["red"]), known) is None
    assert cache.block(kernel, rk.corpus(["fox"], fields={"size": [[1]]}), known) is None
    assert cache.block(rk.ngram(n=2), known, known) is None


def test_the_oldest_kernel_gives_way():
    cache = GramCache(room=6 * len(ITEMS) ** 2)
    for n in (1, 2):
        cache.square(rk.ngram(n), ITEMS, 1)
    assert [cache.block(rk.ngram(n), ITEMS, ITEMS) is None for n in (1, 2)] == [True, False]


def test_a_trial_computes_only_the_part_that_it_changes(decays):
    cache = GramCache()
    start = Length(0.5) + Length(0.25)
    for kernel in (start, 3 * Length(0.5) + Length(0.25) ** 2, Length(0.5) * Length(0.75)):
        cache.wrapped(kernel).normalized()(ITEMS)
    assert decays == [0.5, 0.25, 0.75]
    cache.keep_only(start)
    cache.wrapped(Length(0.25) + Length(0.75))(ITEMS)
    assert decays[3:] == [0.75]


def test_a_part_beyond_the_range_of_a_float_is_normalized_all_the_same():
    items = rk.corpus(["AC" * 200, "AC" * 190 + "G", "CA" * 5], tokens="chars")
    cache = GramCache()
    for kernel in (rk.alignment(beta=1), 2 * rk.alignment(beta=1)):
        for _ in range(2):
            found = cache.wrapped(kernel).normalized()(items)
            np.testing.assert_allclose(found, kernel.normalized()(items), rtol=1e-12)
