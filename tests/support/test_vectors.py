"""Each compiled vector operation gives what its plain twin gives."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from rationalkernels.support import vectors
from rationalkernels.support.jit import hot
from rationalkernels.support.vectors import add, load, minimum, spread, store, where_equal, where_less


def for_any_number(rows, results):
    a = load(rows, 0)
    b = load(rows, 1)
    store(results, 0, add(a, b))
    store(results, 1, minimum(a, b))
    store(results, 2, where_equal(a, b, spread(rows, 1), b))
    store(results, 3, where_less(a, b, b, spread(rows, 2)))


def for_exponents(rows, results):
    store(results, 0, vectors.mantissa_of(load(rows, 0)))
    store(results, 1, vectors.exponent_of(load(rows, 0)))
    store(results, 2, vectors.ratio_of_powers(load(rows, 1), load(rows, 2)))
    store(results, 3, vectors.multiply(load(rows, 0), load(rows, 0)))


def both_ways(function, rows):
    plain, compiled = np.empty((2, 4, rows.shape[1]), rows.dtype)
    function(rows, plain)
    hot(function)(rows, compiled)
    assert_array_equal(compiled, plain)
    return plain


@pytest.mark.parametrize(("number", "sums"), [(np.int16, [32767, -32768]), (np.float32, [60000, -60000])])
def test_integers_saturate_and_floats_do_not(number, sums):
    rows = np.random.default_rng(0).integers(-3, 3, (2, vectors.BYTES // number().itemsize)).astype(number)
    rows[:, :2] = 30000, -30000
    assert both_ways(for_any_number, rows)[0, :2].tolist() == sums


def test_mantissas_and_exponents():
    numbers = [0, 1, 1.5, 12, 0.75, 1e300, 2.0**-1022, 1e-100]
    low = [0, -1, -1022, -1023, -np.inf, -np.inf, 4997, -9000]
    high = [0, 0, 0, 0, 0, -np.inf, 5000, 3]
    mantissas, exponents, ratios, _ = both_ways(for_exponents, np.array([numbers, low, high]))
    assert (mantissas * 2**exponents).tolist() == numbers
    assert ratios.tolist() == [1, 0.5, 2.0**-1022, 0, 0, 0, 0.125, 0]
