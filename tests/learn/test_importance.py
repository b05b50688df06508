"""The symbols' importance, substitutions and k-mer tables, against enumeration and against scoring each mutant."""

import itertools
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rationalkernels as rk
from rationalkernels.engines.importance import occurrences, windows
from rationalkernels.kernels import importance
from rationalkernels.learn import defaults
from tests.learn.samples import INTENTS, TEXTS

pytestmark = pytest.mark.filterwarnings("ignore:.*not positive definite")

RANDOM = np.random.default_rng(5)
SITES = ["".join(RANDOM.choice(list("ACGTN"), 14 + k % 3, p=[0.24] * 4 + [0.04])) for k in range(16)]
SITES[::2] = [site[:4] + "GATAA" + site[9:] for site in SITES[::2]]
BOUND = ["site", "none"] * 8
GKM = "gkm(length=5, k=3, mismatches=2, reverse_complement=True)"
SCORE = 'alignment(gap_open=3, semiring="tropical", psi="negate")'
LINEAR = [
    GKM,
    f'{GKM}.skipping("N")',
    "gkm(length=4, k=2, mismatches=1)",
    "gapped_kmer(length=4, gaps=1, reverse_complement=True)",
    'weighted_degree(degree=3, shift=1).skipping("N")',
    'mismatch(k=3, m=1, alphabet="ACGTN")',
    "gappy(n=2, decay=0.4)",
    f"{GKM} + 0.5 * ngram(n=2)",
    f"{GKM} ** 2",
    f'({defaults.DNA} + {defaults.ONE_STRAND} + {defaults.POSITION}).skipping("N")',
    "alignment(gap_open=3)",
    "alignment(gap_open=3, reverse_complement=True)",
    SCORE,
]
"""Those whose whole score but the intercept belongs to symbols."""
WITH_A_REST = [
    f"{GKM}.normalized().gaussian(sigma=1)",
    "edit_distance()",
    f"{SCORE}.significance()",
    "ngram(n=2).polynomial(degree=2, offset=1)",
]
strings = st.text("ACGTN", min_size=1, max_size=18)


@cache
def trained(expression, **settings):
    return rk.RationalSVC(rk.parse(expression), tokens="chars", n_jobs=1, **settings).fit(SITES, BOUND)


def mutants(string):
    return [string[:i] + base + string[i + 1 :] for i in range(len(string)) for base in "ACGT"]


def mirrored(string):
    return string.translate(str.maketrans("ACGT", "TGCA"))[::-1]


@pytest.fixture(params=[0, np.inf], ids=["tables", "scan"])
def way(request, monkeypatch):
    monkeypatch.setattr(windows, "_PAIRS_PER_ENTRY", request.param)


@pytest.mark.parametrize("expression", LINEAR)
@settings(max_examples=4)
@given(st.lists(strings, min_size=1, max_size=3))
def test_importances_and_the_intercept_add_up_to_the_score(expression, items):
    model = trained(expression)
    items = [*items, SITES[0]]
    for found, item, score in zip(
        model.importance(items), items, model.decision_function(items), strict=True
    ):
        assert (found.symbols, len(found.values), found.label) == (list(item), len(item), "site")
        assert found.score == pytest.approx(score, abs=1e-9)
        if "alignment(gap_open=3" not in expression or item == SITES[0]:
            assert found.values.sum() + model.intercept_[0] == pytest.approx(score, abs=1e-9)
        assert found.values.sum() + found.bias == pytest.approx(score, abs=1e-9)


@pytest.mark.parametrize("expression", WITH_A_REST)
def test_the_bias_holds_what_no_symbol_has(expression):
    model = trained(expression)
    (found,) = model.importance(["CCTCGATAACTCTC"])
    assert found.values.sum() + found.bias == pytest.approx(model.decision_function(["CCTCGATAACTCTC"])[0])
    assert found.values[4:9].sum() > 0


def test_a_gaussians_rest_is_its_value_with_nothing_shared():
    model = trained(WITH_A_REST[0], normalize=False)
    rest = np.exp(-2) * model.fitted_.scorer.coefficients.sum()
    assert model.importance([SITES[3]])[0].bias == pytest.approx(model.intercept_[0] + rest)


@pytest.mark.parametrize("skips", [False, True])
def test_windows_share_their_weight_among_the_places_that_agree(way, skips):
    plain = "gkm(length=4, k=2, mismatches=1, filter=None, reverse_complement=True)"
    model = trained(plain + '.skipping("N")' * skips, normalize=False)
    scorer = model.fitted_.scorer

    def by_enumeration(item, place):
        total = 0
        for support, (weight,) in zip(scorer.support, scorer.coefficients, strict=True):
            text = "".join(support.best_path())
            others = [strand[j : j + 4] for strand in (text, mirrored(text)) for j in range(len(text) - 3)]
            for start, other in itertools.product(
                range(max(place - 3, 0), min(place + 1, len(item) - 3)), others
            ):
                window = item[start : start + 4]
                same = sum(a == b for a, b in zip(window, other, strict=True))
                if other[place - start] == item[place] and not (skips and "N" in window + other):
                    total += 2 * weight * {4: 6, 3: 3}.get(same, 0) / same
        return total

    item = "TGATAACNGTCA"
    (found,) = model.importance([item], hypothetical=True)
    assert found.values == pytest.approx([by_enumeration(item, i) for i in range(12)], abs=1e-10)
    expected = np.reshape([by_enumeration(each, k // 4) for k, each in enumerate(mutants(item))], (12, 4))
    expected[7] *= not skips
    assert found.hypothetical == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("solver", ["libsvm", "liblinear"])
@pytest.mark.parametrize("expression", [LINEAR[3], LINEAR[4], "ngram(n=2).through(spelling())"])
def test_a_hypothetical_score_is_the_mutants_importance_at_that_place(expression, solver):
    model = trained(expression, normalize=False, solver=solver)
    (found,) = model.importance(["TGATANCAT"], hypothetical=True)
    expected = [each.values[k // 4] for k, each in enumerate(model.importance(mutants("TGATANCAT")))]
    assert found.hypothetical.ravel() == pytest.approx(expected, abs=1e-10)
    assert found.one_hot.argmax(axis=1)[:4].tolist() == [3, 2, 0, 3]


def test_a_damped_substitute_counts_as_one_more_occurrence():
    model = trained("ngram(n=1).damped(power=0.5)", normalize=False)
    found, more = model.importance(["AACG", "AAAG"], hypothetical=True)
    assert found.hypothetical[2, 0] == pytest.approx(more.values[2])


@pytest.mark.parametrize("expression", [LINEAR[5], LINEAR[9]])
def test_listing_summing_and_cutting_the_support_agree(expression, monkeypatch):
    model = trained(expression)
    (listed,) = model.importance(["TGATAACNGTCATTGACA"])
    monkeypatch.setattr(occurrences, "_in_piece", lambda *_: None)
    assert model.importance(["TGATAACNGTCATTGACA"])[0].values == pytest.approx(listed.values, abs=1e-10)
    monkeypatch.undo()
    mixed = trained(f"{GKM} + {expression}")
    (whole,) = mixed.importance([SITES[0]])
    monkeypatch.setattr(importance, "_ARCS_PER_INDEX", 70)
    assert mixed.importance([SITES[0]])[0].values == pytest.approx(whole.values, abs=1e-10)


def test_each_residue_gets_its_own_score_in_the_best_alignment():
    kernel = rk.alignment(match=4, mismatch=-2, gap_open=3, beta=1, semiring="tropical", psi="negate")
    model = rk.RationalSVC(kernel, tokens="chars", normalize=False).fit(["HEAGWKL", "PPP"], [1, 0])
    weight = model.fitted_.scorer.coefficients.max()
    assert model.importance(["YHEMGWSKLY"])[0].values / weight == pytest.approx(
        [0, 4, 4, -2, 4, 4, -3, 4, 4, 0]
    )


def test_words_of_several_classes_and_lattices():
    model = rk.RationalSVC().fit(TEXTS, INTENTS)
    items = [*TEXTS[::5], [("lost card", 0.7), ("new pin please", 0.3)], ""]
    for label in (None, "pin"):
        for found, why in zip(model.importance(items, label), model.explain(items, label), strict=True):
            assert found.label == why.label
            assert found.values.sum() + why.bias == pytest.approx(why.score, abs=1e-9)
    assert model.importance([]) == model.variants([]) == []


def test_several_labels_and_numbers():
    labels = [[intent, "any"][: 1 + k % 2] for k, intent in enumerate(INTENTS)]
    model = rk.RationalSVC(multilabel=True).fit(TEXTS, labels)
    (found,) = model.importance(TEXTS[:1], "any")
    assert found.values.sum() + model.explain(TEXTS[:1], "any")[0].bias == pytest.approx(
        found.score, abs=1e-9
    )
    model = rk.RationalSVR(rk.parse(GKM), tokens="chars").fit(SITES, np.arange(16.0))
    (found,) = model.importance(SITES[:1])
    assert found.values.sum() + model.intercept_[0] == pytest.approx(model.predict(SITES[:1])[0], abs=1e-9)


@pytest.mark.parametrize("normalize", [True, False])
@pytest.mark.parametrize("expression", [*LINEAR[:4], *LINEAR[7:10]])
def test_variants_are_the_changes_of_the_mutants_scores(way, expression, normalize, monkeypatch):
    monkeypatch.setattr(importance, "_ARCS_PER_INDEX", 150)
    model = trained(expression, normalize=normalize)
    items = ["TTGATAACNGTCATATG", "ACGTA", "AC", ""]
    for item, found in zip(items, model.variants(items, "none"), strict=True):
        expected = model.decision_function([item]) - model.decision_function([item, *mutants(item)])[1:]
        assert found.changes.ravel() == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("expression", "count"), [(GKM, 512), (LINEAR[2], 1024), (LINEAR[3], 512)])
def test_kmers_have_their_own_scores(way, expression, count):
    table = trained(expression).kmer_scores(5)
    assert len(table) == count
    assert len({*table, *map(mirrored, table)}) == 1024
    assert list(table.values()) == pytest.approx(trained(expression).decision_function(list(table)), abs=1e-9)


def test_what_cannot_be_shared_is_refused():
    with pytest.raises(rk.RationalKernelsError, match="cannot be shared among symbols"):
        trained("ngram(n=2).sigmoid()").importance(["ACGT"])
    with pytest.raises(rk.RationalKernelsError, match="has no complement"):
        trained(GKM).importance(["ACGTAC", "ACGXAC"])
    with pytest.raises(rk.RationalKernelsError, match="is not one string"):
        trained(GKM).importance([[("ACGTAC", 0.5), ("ACGTTT", 0.5)]])
    with pytest.raises(rk.RationalKernelsError, match="from 1 to 13"):
        trained(GKM).kmer_scores(14)


def test_the_commands_write_arrays_tables_and_a_logo(run, tmp_path):
    trained(GKM).save("model")
    items = {"bias": "TGATAACG", "bias_": "CCGATAAGGA", "file": "ACGTAC", "file.npy": "TTTTTT"}
    (tmp_path / "x.fa").write_text("".join(f">{key}\n{text}\n" for key, text in items.items()))
    outputs = "--per-symbol", "s.npz", "--one-hot", "o.npz", "--hypothetical", "h.npz"
    _, out, err = run("explain", "model", "x.fa", *outputs)
    assert "under 'bias__'" in err
    scores = trained(GKM).decision_function(list(items.values()))
    arrays, one_hot, hypothetical = (dict(np.load(f"{name}.npz")) for name in "soh")
    sums = [arrays[name].sum() for name in ("bias__", "bias_", "file", "file.npy_")]
    assert sums + arrays["bias"] == pytest.approx(scores, abs=1e-9)
    assert [float(line.split()[2]) for line in out.splitlines()] == pytest.approx(scores)
    assert one_hot["arr_0"].shape == (4, 4, 10)
    assert (one_hot["arr_0"] * hypothetical["arr_0"]).sum(axis=1)[0, 1:9] == pytest.approx(arrays["bias__"])

    _, first, *others = run("variants", "model", "x.fa", "--key", "bias").out.splitlines()
    assert (first.split("\t")[:5], len(others)) == (["bias", "site", "1", "T", "A"], 23)
    assert float(first.split()[5]) == pytest.approx(
        trained(GKM).decision_function(["AGATAACG"])[0] - scores[0]
    )
    assert run("variants", "model", "--kmers", 5).out.startswith("AAAAA\t")
    assert "or else --kmers" in run("variants", "model").err

    assert "Choose it: --key bias" in run("explain", "model", "x.fa", "--logo", "l.svg").err
    assert run("explain", "model", "x.fa", "--key", "file", "--logo", "l.svg").status == 0
    assert "file, class site: score" in (tmp_path / "l.svg").read_text()


def test_a_picture_has_a_scale_that_ends_at_the_largest_importance(tmp_path):
    model = trained(LINEAR[9])
    model.explain(SITES[:1], "site")[0].draw(tmp_path / "why.dot")
    assert (
        f">{np.abs(model.importance(SITES[:1])[0].values).max():+.2g}<" in (tmp_path / "why.dot").read_text()
    )
