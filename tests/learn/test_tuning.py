"""`rk.tune`: which numbers it finds, and that a trial's figures are those of ordinary training."""

import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rationalkernels as rk
from rationalkernels.kernels.operations.algebra import with_weights
from rationalkernels.learn.cache import GramCache
from rationalkernels.learn.tuning import space
from rationalkernels.support.threads import in_threads, run_within

pytest.importorskip("optuna")


def noisy(count, seed):
    """Texts of random words. The class is whether `a` stands just before `b`, and a tenth of the labels are wrong."""
    random = np.random.default_rng(seed)
    texts = [" ".join(random.choice(list("abcd"), 9)) for _ in range(count)]
    return texts, [int(("a b" in text) != (random.random() < 0.1)) for text in texts]


def ranges(expression, **choice):
    numbers = space.numbers_of(with_weights(rk.parse(expression)), None, **choice)
    return {number.name: (number.low, number.high) for number in numbers}


def test_ranges_end_where_the_kernel_refuses():
    assert ranges("ngram(n=1) + gappy(n=2, decay=0.5)") == {
        "weight.1": (0.1, 10),
        "n.1": (1, 3),
        "weight.2": (0.1, 10),
        "n.2": (1, 4),
        "decay": (0.125, 1),
    }


def test_numbers_can_be_fixed_chosen_and_given_a_range():
    expression = "ngram(n=1) + gappy(n=2, decay=0.5)"
    assert ranges(expression, fix=["n"])["n.2"] == (2, 2)
    chosen = ranges(expression, only=["n.2"], ranges={"decay": (0.2, 0.3)})
    assert {name for name, (low, high) in chosen.items() if low < high} == {"n.2", "decay"}
    assert chosen["decay"] == (0.2, 0.3)


def test_a_patterns_weights_change_and_its_quoted_words_do_not():
    kernel = rk.pattern("'<2>' (_<0.5>)* . <3>")
    numbers = space.numbers_of(kernel, None)
    assert [number.start for number in numbers] == [0.5, 3]
    assert space.with_values(kernel, {numbers[0]: 0.25}) == rk.pattern("'<2>' (_<0.25>)* . <3>")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fix": "decya"}, "no number called 'decya'.*decay"),
        ({"ranges": {"decay": (0.9, 0.1)}}, "the lower one first"),
        ({"ranges": {"n": (1.5, 3)}}, "whole number"),
        ({"ranges": {"C": (0, 3)}}, "above 0"),
        ({"ranges": {"n": (1, 3)}, "fix": "n"}, "both fixed and given a range"),
        ({"time": "soon"}, "90s, 10m or 2h"),
        ({"trials": 0}, "1 or more"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(rk.RationalKernelsError, match=message):
        rk.tune(rk.RationalSVC("gappy(n=2, decay=0.5)"), *noisy(30, 0), **arguments)


@pytest.mark.parametrize("kernel", ["gappy(n=2, decay=0.9).damped(0.5) + ngram(n=1) ** 2", "edit_distance()"])
def test_each_trial_has_the_error_of_a_model_trained_afresh(kernel):
    train, dev = noisy(80, 0), noisy(60, 1)
    estimator = rk.RationalSVC(kernel, repair="clip")
    best = rk.tune(estimator, *train, dev=dev, trials=6)
    assert len({(trial["kernel"], trial["C"]) for trial in best.trials}) == 6
    for trial in best.trials:
        model = rk.RationalSVC(trial["kernel"], C=trial["C"], repair="clip").fit(*train)
        assert trial["error"] == pytest.approx(1 - model.score(*dev))
    assert best.figures["error"] == min(trial["error"] for trial in best.trials)
    assert best.figures["error"] == pytest.approx(1 - best.model.fit(*train).score(*dev))
    assert estimator.kernel == kernel


def test_it_learns_that_a_grammars_gaps_do_harm():
    start = rk.RationalSVC(rk.pattern(". (_<0.9>)* ."))
    train, test = noisy(200, 0), noisy(400, 1)
    best = rk.tune(start, *train, trials=12, fix="C", ranges={"text": (0.01, 0.9)})
    assert best.model.fit(*train).score(*test) > start.fit(*train).score(*test) + 0.05


def test_the_start_from_no_kernel_is_the_default_model():
    train, test = noisy(60, 0), noisy(20, 1)
    scores = rk.tune(rk.RationalSVC(), *train, trials=1).model.fit(*train).decision_function(test[0])
    np.testing.assert_allclose(scores, rk.RationalSVC().fit(*train).decision_function(test[0]), atol=1e-9)


def test_a_seed_repeats_a_search_of_a_regression():
    texts, _ = noisy(60, 0)
    counts = [text.count("a b") for text in texts]
    first, second = (rk.tune(rk.RationalSVR("gappy(n=2)"), texts, counts, trials=5, seed=3) for _ in range(2))
    assert first.trials == second.trials
    assert first.figures["rmse"] < first.trials[0]["rmse"]


@given(st.lists(st.text("abc", min_size=1, max_size=6), min_size=1, max_size=5), st.sampled_from([0, 1e9]))
def test_kept_parts_give_the_same_values(texts, room):
    items = rk.corpus(texts, tokens="chars")
    kernel = ((rk.ngram(n=1) + 2 * rk.gappy(n=2)) * rk.ngram(n=1).normalized()).normalized()
    kept = GramCache(room).wrapped(kernel)
    for _ in range(2):
        np.testing.assert_allclose(kept(items), kernel(items), rtol=1e-12)
        np.testing.assert_allclose(kept(items[:2], items), kernel(items[:2], items), rtol=1e-12)


def test_work_past_its_limit_is_stopped():
    done = []
    with pytest.raises(TimeoutError):
        run_within(lambda: done.extend(in_threads(threading.Event().wait, [0.01] * 10_000, 1)), 0.05)
    assert len(done) < 10_000
    assert run_within(lambda: 7, float("inf")) == 7
