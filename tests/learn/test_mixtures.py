import numpy as np
import pytest
from sklearn.kernel_ridge import KernelRidge

import rationalkernels as rk
from rationalkernels.learn import mixtures
from rationalkernels.learn.mixtures import Mixture


def test_the_held_out_scores_are_those_of_fits_without_each_item():
    random = np.random.default_rng(0)
    points = random.normal(size=(12, 20))
    wanted = random.normal(size=(12, 2))
    units = points / np.linalg.norm(points, axis=1, keepdims=True)
    units = np.column_stack([units, np.ones(12)])
    center = wanted.mean(axis=0)
    expected = [
        KernelRidge(alpha=0.25)
        .fit(np.delete(units, item, 0), np.delete(wanted - center, item, 0))
        .predict(units)[item]
        for item in range(12)
    ]
    found = mixtures._held_out_scores((points @ points.T).astype("f4"), wanted.astype("f4"), C=2)
    assert found == pytest.approx(expected + center, abs=1e-4)


def test_a_mixture_of_kernels_has_the_mixture_of_their_matrices():
    items = rk.corpus(["a b", "b c", "c"], fields={"p": ["x", "x y", "y"], "q": ["u", "v", "u v"]})
    terms = [rk.ngram(n=1), rk.ngram(n=2)]
    fields = [rk.ngram(n=1).on("p"), rk.ngram(n=1).on("q")]
    one, two, p, q = (each(items) for each in terms + fields)
    kernel = Mixture((0.25, 0.75), (None, 3)).of(terms, fields)
    assert kernel(items) == pytest.approx((0.25 * one + 0.75 * two + 0.25) * (p + 1) + 3 * 2.5 * q)


def noise(random, count, words=6):
    return [" ".join(f"w{word}" for word in random.integers(0, 400, words)) for _ in range(count)]


@pytest.mark.parametrize("estimator", [rk.RationalSVC, rk.RationalSVR])
def test_a_field_that_speaks_for_itself_is_added(estimator):
    random = np.random.default_rng(1)
    y = np.arange(240) % 8
    vectors = np.eye(8, 30)[y] + random.normal(0, 0.2, (240, 30)) + y[:, None] / 20
    model = estimator().fit(rk.corpus(noise(random, 240), fields={"v": vectors}), y)
    assert "+ 3.0 * linear()" in repr(model.kernel_)


def test_a_field_that_changes_what_the_words_mean_is_multiplied():
    random = np.random.default_rng(2)
    said, asked = random.integers(0, 2, (2, 300))
    texts = [f"{['no', 'yes'][each]} {rest}" for each, rest in zip(said, noise(random, 300, 1), strict=True)]
    items = rk.corpus(texts, fields={"asked": [["keep it", "drop that"][each] for each in asked]})
    y = said ^ asked
    assert rk.RationalSVC().fit(items[:200], y[:200]).score(items[200:], y[200:]) == 1


def dna(random, count, motif_at):
    """Both classes have the motif, the first at the place that `motif_at` gives it and the second anywhere."""
    y = np.arange(count) % 2
    reads = ["".join(random.choice(list("ACGT"), 40)) for _ in y]
    places = [motif_at() if label else random.integers(0, 40) for label in y]
    return [read[:at] + "TATAAA" + read[at:] for read, at in zip(reads, places, strict=True)], y


def test_aligned_sequences_get_a_kernel_of_position():
    reads, y = dna(np.random.default_rng(3), 300, lambda: 17)
    model = rk.RationalSVC(tokens="chars").fit(reads[:200], y[:200])
    assert "weighted_degree" in repr(model.kernel_)
    assert model.score(reads[200:], y[200:]) > 0.9


def test_sites_on_either_strand_keep_one_score_for_both():
    random = np.random.default_rng(4)
    other = str.maketrans("ACGT", "TGCA")
    y = np.arange(200) % 2
    reads = ["".join(random.choice(list("ACGT"), 50)) for _ in y]
    for item, at in zip(np.flatnonzero(y), random.integers(0, 40, 100), strict=True):
        reads[item] = reads[item][:at] + random.choice(["GATTACCG", "CGGTAATC"]) + reads[item][at + 8 :]
    model = rk.RationalSVC(tokens="chars").fit(reads, y)
    turned = [read[::-1].translate(other) for read in reads[:9]]
    assert model.decision_function(turned) == pytest.approx(model.decision_function(reads[:9]), abs=1e-12)


def test_the_default_for_dna_skips_the_windows_that_hold_n():
    reads, y = dna(np.random.default_rng(5), 20, lambda: 3)
    kernel = rk.RationalSVC(tokens="chars").fit(reads, y).kernel_
    assert kernel(rk.corpus(["A" * 10 + "N" * 50, "N" * 50 + "C" * 10], tokens="chars"))[0, 1] == 0
