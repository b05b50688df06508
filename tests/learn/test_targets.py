"""Several labels, regression, and what is chosen on held-out items."""

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_val_predict
from sklearn.preprocessing import MultiLabelBinarizer
from sklearn.svm import SVR, LinearSVC, LinearSVR

import rationalkernels as rk
from rationalkernels.learn import evaluate, training
from tests.learn.samples import INTENTS, TEXTS

KERNEL = rk.ngram(n=1).normalized()
TOPICS = ["card", "fee", "pin", "rate"]


def orders(count, seed):
    """Texts in which a topic's word is usually, but not always, said; and each one's set of topics."""
    random = np.random.default_rng(seed)
    sets = [{topic for topic in TOPICS if random.random() < 0.25} for _ in range(count)]
    said = [[topic for topic in sorted(each) if random.random() < 0.85] for each in sets]
    return [" ".join([*words, *(f"w{k}" for k in random.integers(0, 40, 4))]) for words in said], sets


def ratings(count, seed):
    random = np.random.default_rng(seed)
    words = random.integers(0, 12, (count, 3))
    return [" ".join(f"w{k}" for k in row) for row in words], words.sum(axis=1) + random.normal(0, 1, count)


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
@pytest.mark.parametrize("landmarks", [None, 1000])
@pytest.mark.parametrize("C", [0.0003, 3])
def test_descent_matches_liblinear_on_each_label(loss, landmarks, C):
    texts, sets = orders(80, 0)
    weights = np.linspace(0.2, 2, 80)
    kernel = rk.ngram(n=1)
    settings = {"loss": loss, "landmarks": landmarks, "solver": "descent", "normalize": False}
    model = rk.RationalSVC(kernel, C, multilabel=True, threshold=0, **settings).fit(texts, sets, weights)
    features = kernel.features(texts).matrix
    bias = np.sqrt(0.1 * kernel.diag(texts).mean())
    peer = LinearSVC(C=C, loss=loss, tol=1e-7, max_iter=10**6, intercept_scaling=bias)
    for scores, topic in zip(model.decision_function(texts).T, TOPICS, strict=True):
        expected = peer.fit(features, [topic in each for each in sets], weights).decision_function(features)
        assert scores == pytest.approx(expected, abs=0.02 * np.abs(expected).max())


def test_descent_does_not_depend_on_the_cores():
    texts, sets = orders(600, 0)
    one, two = (
        rk.RationalSVC(KERNEL, multilabel=True, threshold=0, n_jobs=n).fit(texts, sets) for n in (1, 2)
    )
    assert np.array_equal(one.decision_function(texts), two.decision_function(texts))


def test_every_form_of_label_sets_gives_the_same_model():
    texts, sets = orders(40, 1)
    matrix = MultiLabelBinarizer(classes=TOPICS).fit_transform(sets)
    model = rk.RationalSVC(KERNEL, multilabel=True)
    scores = model.fit(texts, sets).decision_function(texts)
    assert model.predict(texts).tolist() == [[TOPICS[k] for k in np.flatnonzero(row > 0)] for row in scores]
    for y in (
        list(map(list, sets)),
        [" ; ".join(each) for each in sets],
        {str(k): s for k, s in enumerate(sets)},
    ):
        assert np.array_equal(model.fit(texts, y).decision_function(texts), scores)
    for y in (matrix, matrix.tolist(), pd.DataFrame(matrix, columns=TOPICS)):
        assert np.array_equal(model.fit(texts, y).predict(texts), scores > 0)
        assert model.score(texts, y) == metrics.accuracy_score(matrix, scores > 0)


@pytest.mark.parametrize("solver", ["auto", "libsvm", "liblinear"])
@pytest.mark.parametrize("labels", [["a", "a", "", ""], ["a;b", "a;b", "b", "b"], ["a", "a;c", "b", "b"]])
def test_one_label_a_label_on_every_item_and_a_label_that_a_fold_lacks(labels, solver):
    texts = ["x one", "x two three", "y", "y four"]
    model = rk.RationalSVC(KERNEL, 20, multilabel=True, solver=solver).fit(texts, labels)
    assert [";".join(each) for each in model.predict(texts)] == labels
    assert model.decision_function(texts).shape == (4, len(model.classes_))
    why = model.explain(["x"], "a")[0]
    assert (why.names[0], why.score) == ("x", pytest.approx(model.decision_function(["x"])[0, 0]))


def test_the_threshold_is_the_best_on_the_development_set():
    (texts, sets), (dev, truth) = orders(150, 2), orders(150, 3)
    truth[0] = {"never seen"}
    plain = rk.RationalSVC(KERNEL, 0.05, multilabel=True, threshold=0).fit(texts, sets).decision_function(dev)
    model = rk.RationalSVC(KERNEL, 0.05, multilabel=True).fit(texts, sets, dev=(dev, truth))
    wanted = MultiLabelBinarizer(classes=[*TOPICS, "never seen"]).fit_transform(truth)

    def figures(threshold):
        given = np.column_stack([plain > threshold, np.zeros(150)])
        return metrics.f1_score(wanted, given, average="micro"), metrics.accuracy_score(wanted, given)

    assert model.threshold_ < 0
    assert sum(figures(model.threshold_)) == pytest.approx(
        max(sum(figures(k / 10)) for k in range(-8, 9)), abs=0.02
    )
    assert model.decision_function(dev) == pytest.approx(plain - model.threshold_)
    result = evaluate(model, dev, truth)
    assert (result.micro_f1, result.exact_match) == pytest.approx(figures(model.threshold_))
    assert [model.cv_results_["micro_f1"][0], result.unseen] == [
        pytest.approx(result.micro_f1),
        ["never seen"],
    ]
    given = np.column_stack([plain > model.threshold_, np.zeros(150)])
    assert result.macro_f1 == pytest.approx(metrics.f1_score(wanted, given, average="macro"))
    assert [why.label for why in model.explain(["card pin"])] == ["card", "pin"]


def test_without_a_development_set_the_threshold_comes_from_folds():
    texts, sets = orders(150, 2)
    matrix = MultiLabelBinarizer().fit_transform(sets)
    model = rk.RationalSVC(KERNEL, 0.05, multilabel=True, cv=3, probability=True).fit(texts, sets)
    fixed = rk.RationalSVC(KERNEL, 0.05, multilabel=True, threshold=model.threshold_)
    given = cross_val_predict(fixed, texts, matrix, cv=KFold(3, shuffle=True, random_state=0))
    assert model.cv_results_["micro_f1"] == pytest.approx([metrics.f1_score(matrix, given, average="micro")])
    assert model.predict_proba(orders(300, 4)[0]).mean() == pytest.approx(0.25, abs=0.04)


def test_groups_stay_whole_and_so_reveal_what_does_not_carry_over():
    speakers = np.repeat(np.arange(6), 4)
    texts = [f"voice{speaker} hello" for speaker in speakers]
    model = rk.RationalSVC(KERNEL, [10], cv=3)
    assert model.fit(texts, speakers % 2).cv_results_["error"] == [0]
    assert model.fit(texts, speakers % 2, groups=speakers).cv_results_["error"] >= 0.5
    errors = (
        cross_val_predict(rk.RationalSVR(KERNEL, 10), texts, speakers, groups=speakers, cv=GroupKFold(3))
        - speakers
    )
    found = rk.RationalSVR(KERNEL, 10, epsilon=0.15, cv=3).fit(texts, speakers, groups=speakers).cv_results_
    assert found["mae"] == pytest.approx([np.abs(errors).mean()], abs=0.06)


@pytest.mark.parametrize("settings", [{}, {"solver": "liblinear"}, {"landmarks": 40}], ids=str)
def test_c_is_chosen_on_the_development_set_which_is_not_trained_on(calls, settings):
    Cs = [0.001, 4]
    model = rk.RationalSVC(KERNEL, Cs, **settings).fit(calls.train, calls.y, dev=(calls.test, calls.truth))
    alone = [rk.RationalSVC(KERNEL, C, **settings).fit(calls.train, calls.y) for C in Cs]
    assert model.cv_results_["error"] == pytest.approx(
        [1 - each.score(calls.test, calls.truth) for each in alone]
    )
    assert np.array_equal(model.decision_function(calls.test), alone[1].decision_function(calls.test))
    examples, dev = model.examples(calls.train, calls.y, dev=(calls.test, calls.truth))
    found = training.assess(examples, dev, model.settings)
    assert (found.C, found.judgement.figures["error"]) == (4, model.cv_results_["error"][1])


@pytest.mark.parametrize("settings", [{}, {"solver": "liblinear"}, {"landmarks": 40}], ids=str)
def test_refitting_trains_on_both_sets_with_what_was_chosen_on_one(settings, tmp_path):
    (texts, sets), (dev, truth) = orders(80, 2), orders(60, 3)
    dev.append("a loan")
    truth.append({"loan"})
    model = rk.RationalSVC(KERNEL, [0.05, 2], multilabel=True, **settings).fit(texts, sets, dev=(dev, truth))
    both = rk.RationalSVC(KERNEL, model.C_, multilabel=True, threshold=model.threshold_, **settings)
    both.fit(texts + dev, sets + truth)
    model.set_params(refit=True).fit(texts, sets, dev=(dev, truth)).save(tmp_path / "model")
    loaded = rk.RationalSVC.load(tmp_path / "model")
    assert loaded.refit
    assert "loan" in loaded.classes_
    assert loaded.decision_function(dev) == pytest.approx(both.decision_function(dev), abs=0.02)


def test_regression_matches_scikit_learn():
    (texts, y), (new, truth) = ratings(80, 0), ratings(30, 1)
    model = rk.RationalSVR(KERNEL, 5, epsilon=0.3).fit(texts, y)
    expected = SVR(kernel="precomputed", C=5, epsilon=0.3).fit(KERNEL(texts), y).predict(KERNEL(new, texts))
    assert model.predict(new) == pytest.approx(expected, abs=1e-9)
    result = evaluate(model, new, truth)
    assert result.r2 == pytest.approx(metrics.r2_score(truth, expected)) == model.score(new, truth)
    assert result.mae == pytest.approx(metrics.mean_absolute_error(truth, expected))
    (why,) = model.explain(new[:1])
    assert why.bias + why.contributions.sum() == pytest.approx(expected[0])
    assert model.strongest_features(top=1)[0][0] in ("w10", "w11")


@pytest.mark.parametrize(
    ("settings", "bias"),
    [({"solver": "descent"}, 0.1), ({"landmarks": 99}, 0.1), ({"solver": "liblinear"}, 1)],
)
def test_the_other_solvers_of_regression_match_liblinear(settings, bias):
    texts, y = ratings(80, 0)
    features = KERNEL.features(texts).matrix
    peer = LinearSVR(C=5, epsilon=0.3, tol=1e-8, max_iter=10**6, intercept_scaling=bias**0.5)
    expected = peer.fit(features, y - y.mean()).predict(features) + y.mean()
    model = rk.RationalSVR(KERNEL, 5, epsilon=0.3, **settings)
    assert model.fit(texts, y).predict(texts) == pytest.approx(expected, abs=0.15)


@pytest.mark.parametrize("unit", [1e-5, 1e5])
def test_regression_does_not_depend_on_the_labels_unit(unit):
    texts, y = ratings(60, 0)
    expected = rk.RationalSVR(KERNEL, "search").fit(texts, y).predict(texts)
    found = rk.RationalSVR(KERNEL, "search").fit(texts, unit * (y + 100)).predict(texts)
    assert found / unit - 100 == pytest.approx(expected, abs=0.05)


def test_a_column_that_holds_the_labels_gets_a_warning():
    table = pd.DataFrame({"text": TEXTS, "intent": INTENTS})
    with pytest.warns(rk.RationalKernelsWarning, match="'intent' of X holds the labels"):
        rk.RationalSVC().fit(table, table.intent)


def test_searches_over_a_table_tell_equal_texts_apart_by_their_fields():
    table = pd.DataFrame(
        {"asked": ["card", "pin"] * 12, "text": ["yes", "yes", "no", "no"] * 6, "age": range(24)}
    )
    y = (table.text == "yes") ^ (table.asked == "pin")
    search = GridSearchCV(rk.RationalSVC(), {"kernel": [None, "ngram(n=1)"], "C": [30]}, cv=2).fit(table, y)
    assert search.cv_results_["mean_test_score"].tolist() == [1, 0.5]
    assert search.predict(table[["age", "text", "asked"]]).tolist() == y.tolist()
    with pytest.raises(rk.RationalKernelsError, match="lack the field 'asked'"):
        search.predict(table[["text", "age"]])
    assert search.predict(table.assign(a_height=1)).tolist() == y.tolist()
    wider = rk.corpus(table.text, fields={"asked": table.asked, "numbers": np.ones((24, 2))})
    with pytest.raises(rk.RationalKernelsError, match="'numbers' holds vectors of length 2, and in training"):
        search.predict(wider)
    texts, sets = orders(60, 0)
    assert GridSearchCV(rk.RationalSVC(KERNEL, multilabel=True), {"C": [1e-3, 4]}).fit(
        texts, sets
    ).best_params_ == {"C": 4}


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ([f"{k}.5" for k in range(12)], "real numbers. To learn numbers"),
        (range(12), "12 different labels .* RationalSVR"),
        (["a;b", *INTENTS[1:]], "'a;b', is taken for one class"),
    ],
)
def test_doubtful_classes_get_a_warning(y, message):
    with pytest.warns(rk.RationalKernelsWarning, match=message):
        rk.RationalSVC(KERNEL).fit(TEXTS, y)


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (rk.RationalSVR(), {"y": INTENTS}, "'card' for a label. Regression needs a finite number"),
        (rk.RationalSVR(), {"y": ["1,200"] * 12}, "could mean two things"),
        (rk.RationalSVR(epsilon=-1), {"y": range(12)}, "epsilon cannot be -1"),
        (rk.RationalSVC(), {"y": [{"a"}] * 12}, "multilabel=True"),
        (rk.RationalSVC(threshold=0), {}, "--multilabel only"),
        (rk.RationalSVC(multilabel=True), {"y": [""] * 12}, "No training item has a label"),
        (rk.RationalSVC(multilabel=True), {"y": np.full((12, 2), 2)}, "only 0 and 1"),
        (rk.RationalSVC(multilabel=True, class_weight="balanced"), {}, "one class for each item"),
        (rk.RationalSVC("edit_distance()", loss="squared_hinge"), {}, "need a positive definite kernel"),
        (rk.RationalSVC(loss="squared_hinge", solver="libsvm"), {}, "no squared hinge"),
        (rk.RationalSVC(landmarks=0), {}, "landmarks cannot be 0"),
        (rk.RationalSVC(), {"groups": [1] * 12}, "in one group"),
        (rk.RationalSVC(), {"groups": [1, 2]}, "2 groups for 12 items"),
        (rk.RationalSVC(), {"dev": (["a"], ["loan"])}, "none of its labels is a class of the training data"),
        (rk.RationalSVC(refit=True), {}, "development set too, and there is none"),
        (rk.RationalSVC(refit=True), {"dev": (["a", "b"], ["pin", "loan"])}, "has the class 'loan'"),
        (rk.RationalSVC(), {"dev": TEXTS}, "dev must be a pair"),
        (rk.RationalSVC(), {"dev": (TEXTS, ["pin"])}, "the development set: There are 1 labels"),
    ],
)
def test_bad_input_is_named(model, arguments, message):
    with pytest.raises(rk.RationalKernelsError, match=message):
        model.fit(TEXTS, **{"y": INTENTS, **arguments})
