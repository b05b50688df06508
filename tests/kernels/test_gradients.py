"""Gradients against differences of enumerated values, and of the engines' values through each operation."""

from dataclasses import replace

import numpy as np
import pynini
import pytest

import rationalkernels as rk
from rationalkernels.engines.gradients.tape import Pairs, Slopes, costs_of
from rationalkernels.engines.gram import EngineOptions
from rationalkernels.kernels.gradients import machines_of, tape_of, with_machines
from scripts.experiments import gradients as experiment


@pytest.mark.parametrize("semiring", ["probability", "log", "tropical"])
@pytest.mark.parametrize("kind", ["transducer", "counter"])
def test_random_transducers_agree_with_differences_of_enumerated_values(kind, semiring):
    errors, sizes = zip(*(experiment.trial(seed, kind, semiring) for seed in range(12)), strict=True)
    assert max(errors) < 1e-6
    assert np.count_nonzero(sizes) >= 8


def shifted(machine, direction):
    cost, final = np.split(costs_of(machine) + direction, [len(machine.arcs.cost)])
    return replace(machine, arcs=machine.arcs._replace(cost=cost, final=final))


def direction_for(machine, draws):
    """A random change of each cost, which is the same for arcs that mirror each other."""
    arcs = machine.arcs
    labels = (np.where(side == 2, 1, side) for side in (arcs.ilabel, arcs.olabel))
    _, group = np.unique([arcs.source, arcs.target, arcs.ilabel == arcs.olabel, *labels], False, True, axis=1)
    return np.append(draws.normal(size=len(arcs.cost))[group.ravel()], draws.normal(size=machine.states))


KERNELS = [
    "ngram(n=2, min_n=1)",
    "gappy().normalized()",
    "(gappy().damped(0.3) + 0.5 * ngram(n=1).normalized()).normalized()",
    '(pattern("[a d]:X _* . | .") * gappy()).normalized().polynomial(3)',
    'mismatch(2, 1, "abcd").gaussian(3)',
    "gapped_kmer(3, 1).sigmoid(0.1)",
    'gappy(psi="log").significance()',
    'gappy(psi="exp") + gappy(psi="negate") + gappy(semiring="tropical", psi="exp")',
    "edit_distance(0.7, 0.9, 1.3).gaussian(2)",
    'edit_distance(semiring="log", psi="negate", costs={("a", "b"): 0.2})',
    "alignment(gap_open=1).normalized()",
    'alignment(match=300, psi="log")',
    "ngram(n=1).concat(gappy())",
    "ngram(n=2).through(spelling())",
    "gappy().within_words(spelling()).damped()",
    '(ngram(n=1) + linear().on("size")).normalized() * ngram(n=1).on("said") * linear().on("size")',
]


@pytest.mark.parametrize("expression", KERNELS)
@pytest.mark.parametrize("shape", ["square", "rectangle", "list"])
def test_each_operation_passes_its_derivatives_on(expression, shape):
    draws = np.random.default_rng(1)
    fields = {"size": draws.normal(size=(5, 2)), "said": ["a b", "b", "a a", "c a", "b c"]}
    items = rk.corpus(
        [experiment.random_lattice(draws, least_states=4).fst() for _ in range(5)], fields=fields
    )
    kernel = rk.parse(expression)
    machines = {each: shifted(each, 0.05 * direction_for(each, draws)) for each in machines_of(kernel)}
    kernel = with_machines(kernel, machines, is_named=True)  # No two best paths tie.
    machines = machines_of(kernel)
    problem = kernel.problem(
        items[2:], items[:2] if shape == "rectangle" else None, EngineOptions(), expect=False
    )
    pairs = (
        Pairs(np.array([0, 2, 1, 1]), np.array([1, 0, 1, 2])) if shape == "list" else Pairs.of(problem.layout)
    )

    def values(machines):
        return with_machines(kernel, machines)(problem.items)[pairs]

    tape = tape_of(kernel, problem, pairs)
    np.testing.assert_allclose(tape.values, values({each: each for each in machines}), rtol=1e-9)
    weights = draws.normal(size=tape.values.shape)
    slopes = Slopes()
    tape.backward(weights, slopes)
    directions = {each: direction_for(each, draws) for each in machines}
    low, high = (
        values({each: shifted(each, h * way) for each, way in directions.items()}) for h in (-1e-6, 1e-6)
    )
    with np.errstate(invalid="ignore"):
        expected = np.nansum(weights * (high - low)) / 2e-6
    assert abs(expected) > 1e-5
    assert sum(slopes.by_cost[each] @ way for each, way in directions.items()) == pytest.approx(
        expected, rel=1e-5
    )


def test_an_edit_distance_counts_its_edits():
    values, arcs = rk.edit_distance().gradient(["a b c d", "a"], ["a x", "a"], weights=[[1, 0], [10, 100]])
    assert values.tolist() == [[3, 3], [1, 0]]
    found = {(arc.reads, arc.writes): arc.derivative for arc in arcs if arc.cost}
    assert found == {("<other>", ""): 2, ("<other>", "<another>"): 1, ("", "<other>"): 10}


def test_a_skipped_symbol_counts_for_nothing():
    _, arcs = rk.ngram(n=1).skipping("N").gradient(["a N a"], ["N a"])
    assert arcs.derivative[arcs.writes != ""].tolist() == pytest.approx([-4])
    with pytest.raises(rk.RationalKernelsError, match="no gradient on items with an unknown symbol"):
        rk.edit_distance().skipping("N").gradient(["a N"])


def test_a_long_sum_has_a_gradient():
    kernel = sum((rk.ngram(n=1) for _ in range(39)), rk.ngram(n=1))
    assert kernel.normalized().gradient(["a b", "a"]).values[0, 1] == pytest.approx(0.5**0.5)


def test_sums_beyond_a_float_are_swept_on_costs():
    texts = [" ".join("ab" * 40), *"cdefghij"]
    values, arcs = rk.alignment(match=20, mismatch=-50, gap_open=80, psi="log").gradient(texts)
    assert values[0, 0] == pytest.approx(800)
    assert -arcs.derivative[arcs.cost == -10].sum() == pytest.approx(80 + 8, abs=0.01)


def test_both_engines_agree_on_many_items_with_common_and_rare_features():
    draws = np.random.default_rng(0)
    texts = [" ".join(map(str, draws.zipf(1.5, 8))) for _ in range(60)] + [" ".join(map(str, range(400)))]
    weights = draws.normal(size=(61, 61))
    kernel = rk.gappy(min_n=1).normalized()
    first, second = (
        kernel.gradient(texts, weights=weights, engine=each) for each in ("features", "pairwise")
    )
    np.testing.assert_allclose(first.arcs.derivative, second.arcs.derivative, atol=1e-8)


@pytest.mark.parametrize("semiring", ["probability", "log", "tropical"])
@pytest.mark.parametrize("seed", range(4))
def test_strings_side_by_side_agree_with_single_pairs(seed, semiring):
    draws = np.random.default_rng(seed)
    items = [draws.choice(list("abcde"), draws.integers(6)).tolist() for _ in range(19)]
    shapes = [
        rk.alignment(gap_open=1),
        rk.gappy(),
        rk.edit_distance(costs={("a", "b"): 0.3}),
        rk.gapped_kmer(3, 1),
    ]
    for kernel in (
        shapes[seed].set_params(semiring=semiring),
        experiment.random_grammar(seed, "counter", semiring),
    ):
        machine = shifted(kernel.compiled, 0.05 * direction_for(kernel.compiled, draws))
        kernel = kernel.with_machine(machine)
        direction = direction_for(kernel.compiled, draws)
        problem = kernel.problem(items[:9], items, EngineOptions("pairwise"))
        matrix = Pairs.of(problem.layout)
        weights = draws.normal(size=(9, 19))
        found = []
        for pairs in (matrix, Pairs(*(side.ravel() for side in np.broadcast_arrays(*matrix)))):
            tape = tape_of(kernel, problem, pairs)
            tape.backward(weights.reshape(tape.values.shape), slopes := Slopes())
            found.append(slopes.by_cost[kernel.compiled] @ direction)
        assert found[0] == pytest.approx(found[1], rel=1e-9)


class Wrapped(rk.Kernel):
    def __init__(self, kernel):
        self.kernel = kernel

    def compute(self, X, Y):
        return self.kernel(X, Y)


@pytest.mark.parametrize(
    ("kernel", "items", "weights", "message"),
    [
        (rk.ngram(n=1), [pynini.accep("a").star], None, "is cyclic, and gradients need acyclic items"),
        (rk.edit_distance(), [pynini.accep("a").star], None, "is cyclic"),
        (rk.ngram(n=1, semiring="boolean"), ["a"], None, "the boolean semiring has no weights"),
        (Wrapped(rk.ngram(n=1)), ["a"], None, "Wrapped defines none"),
        (rk.ngram(n=1), ["a"], [1, 2], r"shape of the matrix, \(1, 1\)"),
    ],
)
def test_what_has_no_gradient_is_refused(kernel, items, weights, message):
    with pytest.raises(rk.RationalKernelsError, match=message):
        kernel.gradient(items, weights=weights)


def test_a_sum_of_counters_is_one_counter():
    kernel = rk.ngram(n=1) + 0.5 * (rk.pattern("a .") + rk.gappy()) + rk.ngram(n=1)
    counter = rk.ngram(n=1).with_machine(kernel.counter())
    assert counter.has_features
    np.testing.assert_allclose(counter(["a b a", "b a c"]), kernel(["a b a", "b a c"]))
