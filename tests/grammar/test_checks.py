import math

import pynini
import pytest

import rationalkernels as rk
from rationalkernels.grammar.checks import convergence
from rationalkernels.support.errors import DivergenceError
from tests.grammar.helpers import one_liner


@pytest.mark.parametrize(
    ("expression", "semiring", "acyclic", "cyclic"),
    [
        ("anywhere(sigma, sigma.any + sigma.skip.star + sigma.any)", "probability", "yes", "yes"),
        ("weighted(sigma.any, 2).star", "probability", "yes", "only if"),
        ("(sigma.any | sigma.skip).star", "probability", "yes", "only if"),
        ("sigma.any + weighted(sigma.marker('M'), 0.9).star", "probability", "yes", "yes"),
        ("sigma.any + sigma.marker('M').star", "probability", "no", "no"),
        (
            "weighted(sigma.marker('M') | sigma.marker('N'), 0.7).star",
            "probability",
            "yes",
            "yes",
        ),  # 2 × 0.7²
        ("weighted(sigma.marker('M') | sigma.marker('N'), 0.71).star", "probability", "no", "no"),
        ("sigma.any + sigma.marker('M').star", "tropical", "yes", "yes"),
        ("costing(sigma.marker('M'), -1).star", "tropical", "no", "no"),
        ("costing(sigma.any, -1).star", "tropical", "yes", "only if"),
        ("costing(sigma.marker('M'), -1).star", "boolean", "yes", "yes"),
    ],
)
def test_the_verdicts(tmp_path, expression, semiring, acyclic, cyclic):
    sums = convergence(one_liner(tmp_path, expression, semiring=semiring).compiled)
    assert sums.acyclic.startswith(acyclic)
    assert sums.cyclic.startswith(cyclic)
    assert sums.diverges == (acyclic == "no")


def test_the_verdicts_on_cycles_are_borne_out(tmp_path):
    """The item is aⁿ with weight 0.9ⁿ, which sums to 10, and holds Σ n 0.9ⁿ = 90 symbols."""
    item = pynini.accep("a", weight=-math.log(0.9), arc_type="log64").star
    assert rk.ngram(n=1)([item]) == pytest.approx(90**2, rel=1e-6)
    with pytest.raises(DivergenceError):
        one_liner(tmp_path, "weighted(sigma.any, 2).star")([item])
