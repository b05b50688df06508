import gc
import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV, StratifiedKFold, cross_val_score
from sklearn.multiclass import OneVsRestClassifier
from sklearn.svm import SVC, LinearSVC
from sklearn.utils import estimator_checks

import rationalkernels as rk
from rationalkernels.learn import KernelTransformer, KernelVectorizer, planning, scorers, similarity
from tests.learn.samples import INTENTS, TEXTS

KERNEL = rk.ngram(n=2, min_n=1).damped(0.5)


def test_two_orthogonal_items_worked_by_hand():
    # Both multipliers are 1 and the bias is 0; "a b" has the cosine √½ with each.
    model = rk.RationalSVC(rk.ngram(n=1), C=10).fit(["a", "b"], ["x", "y"])
    assert model.decision_function(["a", "b", "a b", "b c", "c"]) == pytest.approx([-1, 1, 0, 0.5**0.5, 0])
    assert model.confidence(["a"]) == pytest.approx([1])


@pytest.mark.parametrize("kernel", [KERNEL, KERNEL.normalized().polynomial(2)], ids=repr)
@pytest.mark.parametrize("normalize", [True, False])
def test_many_classes_match_scikit_learns_one_against_the_rest(calls, kernel, normalize):
    used = kernel.normalized() if normalize else kernel
    peer = OneVsRestClassifier(SVC(kernel="precomputed", C=2)).fit(used(calls.train), calls.y)
    expected = peer.decision_function(used(calls.test, calls.train))
    model = rk.RationalSVC(kernel, C=2, normalize=normalize).fit(calls.train, calls.y)
    assert model.decision_function(calls.test) == pytest.approx(expected, abs=1e-9)
    assert model.confidence(calls.test) == pytest.approx(np.diff(np.sort(expected))[:, -1], abs=1e-9)
    assert model.score(calls.test, calls.truth) == peer.score(used(calls.test, calls.train), calls.truth)


@pytest.mark.parametrize("class_weight", [None, "balanced", {True: 3}])
def test_class_and_sample_weights_match_svc(calls, class_weight):
    y, kernel = calls.y == "pin", KERNEL.normalized()
    weights = None if class_weight == "balanced" else np.linspace(0.1, 2, len(y))
    peer = SVC(kernel="precomputed", C=0.5, class_weight=class_weight).fit(kernel(calls.train), y, weights)
    model = rk.RationalSVC(KERNEL, C=0.5, class_weight=class_weight).fit(calls.train, y, weights)
    expected = peer.decision_function(kernel(calls.test, calls.train))
    assert model.decision_function(calls.test) == pytest.approx(expected, abs=5e-3)


@pytest.mark.parametrize("solver", ["libsvm", "liblinear"])
def test_a_weight_of_zero_removes_an_item(calls, solver):
    weights = np.arange(len(calls.y)) % 3 > 0
    model = rk.RationalSVC(KERNEL, solver=solver)
    expected = model.fit(calls.train[weights], calls.y[weights]).decision_function(calls.test)
    assert model.fit(calls.train, calls.y, weights).decision_function(calls.test) == pytest.approx(expected)


@pytest.mark.parametrize("classes", [2, 6])
def test_liblinear_on_merged_features_matches_it_on_all(calls, classes):
    y, kernel = calls.y if classes == 6 else calls.y == "pin", KERNEL.normalized()
    matrix, names = kernel.features(calls.train)
    peer = LinearSVC(C=4, loss="hinge", tol=1e-6, max_iter=10**5).fit(matrix, y)
    model = rk.RationalSVC(KERNEL, C=4, solver="liblinear").fit(calls.train, y)
    expected = peer.decision_function(kernel.features(calls.test, like=names).matrix)
    assert model.decision_function(calls.test) == pytest.approx(expected, abs=0.02)


def test_liblinear_gives_the_same_scores_from_several_processes(calls, monkeypatch):
    monkeypatch.setattr("rationalkernels.learn.solvers._WORTH_PROCESSES", 0)
    one, two = (
        rk.RationalSVC(KERNEL, solver="liblinear", n_jobs=jobs).fit(calls.train, calls.y) for jobs in (1, 2)
    )
    np.testing.assert_array_equal(one.decision_function(calls.test), two.decision_function(calls.test))


def test_features_carry_a_set_whose_matrix_would_not_fit(monkeypatch):
    texts, labels = TEXTS * 300, INTENTS * 300
    monkeypatch.setattr(planning, "free_memory", lambda: 8 * len(texts) ** 2 // 2)
    monkeypatch.setattr(planning, "_LARGE_MATRIX_BYTES", 1e8)
    model = rk.RationalSVC(KERNEL).fit(texts, labels)
    assert (model.solver_, model.score(TEXTS, INTENTS)) == ("liblinear", 1)
    with pytest.raises(rk.RationalKernelsError, match=r"3,600 items takes 104 MB.*--solver auto"):
        rk.RationalSVC(KERNEL.polynomial(2), solver="libsvm").fit(texts, labels)
    assert rk.RationalSVC(KERNEL.polynomial(2)).fit(texts, labels).score(TEXTS, INTENTS) == 1


@pytest.mark.parametrize("solver", ["libsvm", "liblinear"])
def test_scores_depend_neither_on_the_batch_nor_on_the_cores(calls, solver, monkeypatch):
    model = rk.RationalSVC(solver=solver, n_jobs=2).fit(calls.train, calls.y)
    expected = model.decision_function(calls.test)
    assert model.decision_function([calls.test[7]]) == pytest.approx(expected[[7]], abs=1e-12)
    monkeypatch.setattr(scorers, "_BATCH", 25)
    alone = rk.RationalSVC(solver=solver, n_jobs=1).fit(calls.train, calls.y)
    assert alone.decision_function(calls.test) == pytest.approx(expected, abs=1e-12)
    assert model.decision_function([]).shape == (0, 6)


def test_a_support_too_large_to_index_gives_the_same_scores(calls, monkeypatch):
    expected = rk.RationalSVC().fit(calls.train, calls.y).decision_function(calls.test)
    monkeypatch.setattr(planning, "_MAX_INDEXED_COUNTS", 10)
    model = rk.RationalSVC().fit(calls.train, calls.y)
    assert model.decision_function(calls.test) == pytest.approx(expected, abs=1e-12)
    assert model.explain(calls.test[:1])[0].on_best_path is None


@pytest.mark.parametrize(
    "classes", [(3, -1, 7), (1.0, 2.0, 0.0), ("é", "", "a b"), (1, "1", 2), ((1, "a"), (1, "b"), (0, "a"))]
)
def test_any_labels_come_back_as_they_were(classes, tmp_path):
    labels = [classes[item // 4] for item in range(12)]
    rk.RationalSVC().fit(pd.Series(TEXTS), pd.Series(labels)).save(tmp_path / "model")
    predicted = rk.RationalSVC.load(tmp_path / "model").predict(TEXTS).tolist()
    assert [(type(label), label) for label in predicted] == [(type(label), label) for label in labels]


def test_strings_are_split_as_the_training_items_were():
    reads = ["ACGTAC", "ACGTTT", "GGCCGG", "GGCCAA"]
    for model in (
        rk.RationalSVC(tokens="chars").fit(reads, [0, 0, 1, 1]),
        rk.RationalSVC().fit(rk.corpus(reads, tokens="chars"), [0, 0, 1, 1]),
    ):
        assert model.predict(["TACGT", "AGGCC"]).tolist() == [0, 1]


def test_items_with_nothing_in_common_give_a_warning():
    with pytest.warns(rk.RationalKernelsWarning, match="--tokens chars"):
        rk.RationalSVC().fit([f"ACGT{k}" for k in range(12)], INTENTS)


def test_unknown_words_and_empty_items_score_the_bias():
    model = rk.RationalSVC().fit([*TEXTS, ""], [*INTENTS, "pin"])
    assert model.decision_function(["xyzzy", ""]) == pytest.approx(np.tile(model.intercept_, (2, 1)))


@pytest.mark.parametrize("classes", [2, 6])
def test_probabilities_are_calibrated(calls, classes):
    y, truth = (labels if classes == 6 else labels == "pin" for labels in (calls.y, calls.truth))
    model = rk.RationalSVC(C=0.3, probability=True).fit(calls.train.best_paths(), y)
    chances = model.predict_proba(calls.test.best_paths())
    assert chances.sum(axis=1) == pytest.approx(1)
    is_right = model.classes_[chances.argmax(axis=1)] == truth
    assert chances.max(axis=1).mean() == pytest.approx(is_right.mean(), abs=0.1)
    assert log_loss(truth, chances) < 0.8 * log_loss(truth, np.tile(chances.mean(axis=0), (len(truth), 1)))
    assert not hasattr(rk.RationalSVC(), "predict_proba")


@pytest.fixture
def pairs(monkeypatch):
    """The sizes of the matrices that are computed."""
    sizes, values = [], similarity.values

    def counted(*arguments):
        sizes.append((matrix := values(*arguments)).size)
        return matrix

    monkeypatch.setattr(similarity, "values", counted)
    return sizes


@pytest.mark.parametrize("solver", ["libsvm", "liblinear"])
def test_a_list_of_c_matches_separate_fits_and_computes_the_kernel_once(calls, pairs, solver):
    Cs, folds = [0.01, 4], StratifiedKFold(3, shuffle=True, random_state=0)
    model = rk.RationalSVC(KERNEL, C=Cs, cv=3, solver=solver).fit(calls.train, calls.y)
    assert pairs == ([len(calls.y) ** 2] if solver == "libsvm" else [])
    errors = [
        1 - cross_val_score(rk.RationalSVC(KERNEL, C, solver=solver), calls.train, calls.y, cv=folds).mean()
        for C in Cs
    ]
    assert model.cv_results_["error"] == pytest.approx(errors, abs=0.01)
    assert Cs[np.argmin(errors)] == model.C_


def test_grid_search_over_c_computes_each_value_once_and_then_lets_go(calls, pairs):
    Cs = [0.01, 0.3, 4]
    search = GridSearchCV(rk.RationalSVC(KERNEL), {"C": Cs}, cv=3).fit(calls.train, calls.y)
    assert 0 < sum(pairs) <= len(calls.y) ** 2
    scores = [cross_val_score(rk.RationalSVC(KERNEL, C), calls.train, calls.y, cv=3).mean() for C in Cs]
    assert search.cv_results_["mean_test_score"] == pytest.approx(scores)
    gc.collect()
    assert search.best_estimator_._share.cache is None


def test_grid_search_in_processes_over_a_grammars_parameters(calls):
    grid = {"kernel__decay": [0.1, 1.0], "kernel__power": [0.3, 2], "C": [4]}
    model = rk.RationalSVC(rk.gappy(n=2).damped(), n_jobs=1)
    search = GridSearchCV(model, grid, cv=2, n_jobs=2).fit(calls.train, calls.y)
    scores = [
        cross_val_score(clone(model).set_params(**params), calls.train, calls.y, cv=2).mean()
        for params in search.cv_results_["params"]
    ]
    assert search.cv_results_["mean_test_score"] == pytest.approx(scores)
    assert len(set(scores)) > 1
    assert model.kernel == rk.gappy(n=2).damped()


@pytest.mark.parametrize("solver", ["libsvm", "liblinear"])
def test_pickling_keeps_the_scores(calls, solver):
    model = clone(rk.RationalSVC(solver=solver)).fit(calls.train, calls.y)
    expected = model.decision_function(calls.test)
    assert np.array_equal(pickle.loads(pickle.dumps(model)).decision_function(calls.test), expected)


@pytest.mark.parametrize("kind", [rk.RationalSVC, KernelVectorizer, KernelTransformer])
@pytest.mark.parametrize(
    "check",
    [
        "check_estimator_cloneable",
        "check_estimator_repr",
        "check_estimator_tags_renamed",
        "check_valid_tag_types",
        "check_no_attributes_set_in_init",
        "check_do_not_raise_errors_in_init_or_set_params",
        "check_parameters_default_constructible",
        "check_get_params_invariance",
        "check_set_params",
        "check_mixin_order",
        "check_estimators_unfitted",
    ],
)
def test_the_estimator_checks_that_need_no_numeric_input(kind, check):
    getattr(estimator_checks, check)(kind.__name__, kind())


def test_fit_leaves_the_parameters_alone_and_comes_first():
    model = rk.RationalSVC(rk.gappy(n=2, min_n=1), C=[1, 2], cv=2)
    before = repr(model)
    with pytest.raises(NotFittedError):
        model.predict(TEXTS)
    expected = model.fit(TEXTS, INTENTS).decision_function(TEXTS)
    assert repr(model) == before
    assert np.array_equal(model.set_params(kernel__decay=0.1).decision_function(TEXTS), expected)


@pytest.mark.parametrize(
    ("settings", "y", "message"),
    [
        ({}, ["a"] * 12, "only one class, 'a'"),
        ({}, INTENTS[1:], "11 labels for 12 items"),
        ({}, None, "requires y"),
        ({}, [None, *INTENTS[1:]], "item '0' is missing"),
        ({}, np.linspace(0, 1, 12), "continuous"),
        ({}, np.eye(12), "one label for each item"),
        ({}, {"0": "a"}, "no label for 11 of the keys: '1'"),
        ({"C": 0}, INTENTS, "C cannot be 0"),
        ({"C": [1, 2]}, INTENTS, r"5 folds need 5 .* 3 classes have fewer \('balance', .*--cv 4"),
        ({"probability": True, "cv": 1}, INTENTS, "cv cannot be 1"),
        ({"class_weight": {"crad": 2}}, INTENTS, "'crad', which no item has"),
        ({"class_weight": "even"}, INTENTS, "class_weight cannot be"),
        ({"solver": "libsmv"}, INTENTS, "Did you mean 'libsvm'"),
        ({"repair": "yes"}, INTENTS, "repair cannot be"),
        ({"kernel": 3}, INTENTS, "kernel cannot be 3"),
        ({"kernel": "ngram(n=1).polynomial()", "solver": "liblinear"}, INTENTS, "no features"),
        ({"kernel": "ngram(n=1).polynomial(60)", "normalize": False}, INTENTS, "too large"),
    ],
)
def test_bad_input_is_named(settings, y, message):
    with pytest.raises(rk.RationalKernelsError, match=message):
        rk.RationalSVC(**settings).fit(TEXTS, y)
