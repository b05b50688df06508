"""The solvers on labels at the edge of a float's range."""

import pytest

import rationalkernels as rk


def test_a_fold_whose_labels_are_too_small_to_square():
    model = rk.RationalSVR("ngram(n=1)", C=[5, 50], epsilon=0, cv=3, solver="libsvm")
    model.fit(["dust", "mote", "rock"], [3e-190, 7e-190, 4])
    assert model.predict(["dust", "rock"]) == pytest.approx([0, 4], abs=0.01)
