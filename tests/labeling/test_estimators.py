import pickle
import subprocess
import sys
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV

import rationalkernels as rk
from rationalkernels.labeling import (
    HMPerceptron,
    MarginalizedKernel,
    MarginalizedPerceptron,
    Structure,
    cross_validate,
    evaluate,
    load,
    read,
    word_features,
)
from rationalkernels.labeling.kernel import engine
from rationalkernels.labeling.structures import STRUCTURES
from rationalkernels.labeling.training import dual
from rationalkernels.support.errors import RationalKernelsError, RationalKernelsWarning
from tests.labeling.enumeration import random_structure

K_Y = np.array([[1.0, 0.5, 0.0], [0.5, 2.0, 0.25], [0.0, 0.25, 1.0]])
WORDS = [["Ana", "vive", "en", "Lima"], ["Luis", "Paz", "vive", "en", "Quito"], ["en", "Lima", "vive", "Eva"]]
TAGS = [["B-PER", "O", "O", "B-LOC"], ["B-PER", "I-PER", "O", "O", "B-LOC"], ["O", "B-LOC", "O", "B-PER"]]


@pytest.fixture
def small_blocks(monkeypatch):
    """Several blocks and threads even for a few nodes."""
    monkeypatch.setattr(engine, "BLOCK_SIZE", 12)
    monkeypatch.setattr(dual, "_BLOCKS_PER_TASK", 2)


def sample(seed, count, as_dictionaries=False):
    random = np.random.default_rng(seed)
    made = [random_structure(random, random.integers(1, 7)) for _ in range(count)]
    if as_dictionaries:
        return [replace(s, tokens=[{"word": w, "size": random.normal()} for w in s.tokens]) for s in made]
    return made


def whole_kernel(kernel, rows, columns):
    """K[node, label, node, label] over two data sets."""
    pairs = [np.concatenate([kernel(a, b, [0, 1, 2]) for b in columns], axis=1) for a in rows]
    return np.concatenate(pairs).transpose(0, 2, 1, 3)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("kind", STRUCTURES)
@pytest.mark.parametrize("average", [False, True])
def test_the_perceptron_is_figure_3(kind, average):
    train, test = sample(1, 8), sample(2, 2)
    shared = {"c": 0.6, "window": 1, "normalize": "tokens", "label_kernel": K_Y}
    kernel, gold = MarginalizedKernel(kind, **shared), np.concatenate([s.labels for s in train])
    gram = whole_kernel(kernel, train, train)
    alpha, history = np.zeros((len(gold), 3)), []
    for _, t in product(range(2), range(len(gold))):
        guess = np.einsum("sy,syz->z", alpha, gram[:, :, t]).argmax()
        alpha[t, gold[t]] += 1
        alpha[t, guess] -= 1
        history.append(alpha.copy())
    expected = np.mean(history, axis=0) if average else alpha
    labeler = MarginalizedPerceptron(
        kind,
        **shared,
        algorithm="perceptron",
        prior="given",
        prior_weight=0,
        epochs=2,
        average=average,
        shuffle=False,
    ).fit(train)
    np.testing.assert_allclose(labeler.dual_coef_, expected, atol=1e-12)
    equation_9 = np.einsum("sy,sytz->tz", expected, whole_kernel(kernel, train, test))
    np.testing.assert_allclose(np.vstack(labeler.decision_function(test)), equation_9, atol=1e-12)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize(
    ("normalize", "cache_size"), [(True, 100), ("tokens", 100), (True, 0.0002), (True, 0)]
)
def test_the_svm_reaches_the_optimum_of_a_general_solver(normalize, cache_size):
    train = sample(3, 6)
    shared = {"c": 0.9, "window": 1, "normalize": normalize, "label_kernel": K_Y}
    gold = np.concatenate([s.labels for s in train])
    gram = whole_kernel(MarginalizedKernel(**shared), train, train).reshape(3 * len(gold), -1)
    logs = np.log(np.vstack([s.prior for s in train]) + 1e-3)
    gains = ((1 - K_Y / np.sqrt(np.outer(K_Y.diagonal(), K_Y.diagonal())))[gold] + 0.1 * logs).ravel()

    def objective(alpha):
        return alpha @ gram @ alpha / 2 + gains @ alpha, gram @ alpha + gains

    sums = np.kron(np.eye(len(gold)), np.ones(3))
    best = minimize(
        objective,
        np.zeros(len(gram)),
        jac=True,
        method="SLSQP",
        bounds=[(None, bound) for bound in 2 * np.eye(3)[gold].ravel()],
        constraints={"type": "eq", "fun": lambda alpha: sums @ alpha, "jac": lambda _: sums},
        options={"ftol": 1e-12, "maxiter": 500},
    )
    labeler = MarginalizedPerceptron(
        **shared, prior="given", prior_weight=0.1, C=2, tol=1e-5, epochs=500, cache_size=cache_size
    ).fit(train)
    assert labeler.n_iter_ < 500
    assert objective(labeler.dual_coef_.ravel())[0] == pytest.approx(best.fun, abs=1e-5)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("kind", STRUCTURES)
@pytest.mark.parametrize(
    "options",
    [
        {
            "max_length": 2,
            "degree": 2,
            "window": 0,
            "prior": "given",
            "label_kernel": K_Y,
            "normalize": False,
        },
        {"max_length": 3, "degree": 1, "window": 0, "prior": "uniform", "average": False},
        {"max_length": 1, "degree": 3, "window": (0.5, 1, 0.2), "prior": "given"},
        {"max_length": 2, "degree": 1, "window": 1, "algorithm": "svm", "C": 0.5, "tol": 1e-6, "epochs": 200},
    ],
)
def test_primal_and_dual_agree(kind, options):
    train, test = sample(5, 10, as_dictionaries=True), sample(6, 6, as_dictionaries=True)
    labeler = MarginalizedPerceptron(kind, c=0.8, algorithm="perceptron", epochs=3).set_params(**options)
    labeler.max_length = min(labeler.max_length, 2) if kind == "tree" else labeler.max_length
    forms = [clone(labeler).set_params(form=form).fit(train) for form in ("dual", "primal")]
    assert forms[0].predict(test) == forms[1].predict(test)
    scores = [np.vstack(form.decision_function(test)) for form in forms]
    assert np.abs(scores[0]).max() > 0.01
    np.testing.assert_allclose(*scores, rtol=1e-9, atol=1e-4 if labeler.algorithm == "svm" else 1e-9)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("make", [HMPerceptron, MarginalizedPerceptron])
def test_primal_and_dual_agree_on_words_whose_scores_tie(make):
    train, test = sample(7, 12), sample(8, 8)
    options = (
        {} if make is HMPerceptron else {"algorithm": "perceptron", "max_length": 2, "degree": 1, "window": 0}
    )
    dual_form, primal_form = (make(form=form, epochs=4, **options).fit(train) for form in ("dual", "primal"))
    np.testing.assert_array_equal(dual_form.dual_coef_, primal_form.dual_coef_)
    assert dual_form.predict(test) == primal_form.predict(test)


@pytest.mark.usefixtures("small_blocks")
def test_the_hm_perceptron_is_equation_2():
    train, test = sample(9, 10, as_dictionaries=True), sample(10, 6, as_dictionaries=True)

    def phi(structure, labels):
        emissions, transitions = np.zeros((3, 6)), np.zeros((4, 4))
        for token, label in zip(structure.tokens, labels, strict=True):
            emissions[label] += [1, token["size"], *(token["word"] == w for w in ("a", "b", "The", "cat"))]
        np.add.at(transitions, ((3, *labels), (*labels, 3)), 1)
        return np.concatenate([emissions.ravel(), transitions.ravel()])

    def best(structure):
        # Viterbi's ties go to the lowest labels, from the end.
        labelings = (labels[::-1] for labels in product(range(3), repeat=len(structure)))
        return list(max(labelings, key=lambda labels: round(weights @ phi(structure, labels), 9)))

    weights = np.zeros(34)
    for structure in train:
        weights += phi(structure, structure.labels) - phi(structure, best(structure))
    labeler = HMPerceptron(degree=1, window=0, epochs=1, average=False, shuffle=False).fit(train)
    assert labeler.predict(test) == [best(structure) for structure in test]


@pytest.mark.parametrize("kind", ["tree", "dag"])
def test_the_links_carry_what_word_order_cannot(kind):
    random = np.random.default_rng(0)
    trees = [random_structure(random, 8, words=("red", "blue")) for _ in range(120)]
    labels = [[tree.tokens[up] if up >= 0 else "root" for up in tree.parents] for tree in trees]
    X = [(t.tokens, t.parents) for t in trees]
    if kind == "dag":
        X = [(tokens, [(up, node) for node, up in enumerate(parents) if up >= 0]) for tokens, parents in X]
    scores = [
        rk.MarginalizedPerceptron(structure=structure, c=0.8)
        .fit(X[:90], labels[:90])
        .score(X[90:], labels[90:])
        for structure in (kind, "sequence")
    ]
    assert scores[0] > 0.8 > 0.6 > scores[1]


@pytest.mark.parametrize("kind", ["sequence", "gappy"])
def test_a_sentence_of_1238_tokens(kind):
    X, y = [["uno", "Dos"] * 619], [["O", "B-X"] * 619]
    labeler = MarginalizedPerceptron(kind, c=3, decay=1, window=0, prior="uniform").fit(X, y)
    assert np.isfinite(labeler.decision_function(X)[0]).all()
    assert labeler.predict(X) == y


def test_the_papers_unnormalized_kernel_is_cut_off_aloud():
    X, y = [[f"w{i}" for i in range(400)]], [["A", "B"] * 200]
    labeler = MarginalizedPerceptron(algorithm="perceptron", c=1, window=0, normalize=False, epochs=2)
    with pytest.warns(RationalKernelsWarning, match="cut off"):
        assert np.isfinite(labeler.fit(X, y).decision_function(X)[0]).all()


def test_a_tree_5000_deep():
    small, deep = ((["a", "b"] * half, list(range(-1, 2 * half - 1))) for half in (10, 2500))
    labeler = MarginalizedPerceptron("tree", c=0.8, window=0).fit([small], [["A", "B"] * 10])
    assert labeler.predict([deep]) == [["A", "B"] * 2500]


@pytest.mark.parametrize("make", [HMPerceptron, MarginalizedPerceptron])
def test_scikit_learn_conventions(make):
    with pytest.raises(NotFittedError):
        make().predict(WORDS)
    reports = []
    labeler = clone(make(epochs=8)).fit([[], *WORDS], [[], *TAGS], progress=lambda *r: reports.append(r))
    assert labeler.classes_.tolist() == ["B-LOC", "B-PER", "I-PER", "O"]
    assert reports == sorted(reports)
    assert reports[-1][0] == reports[-1][1]
    assert pickle.loads(pickle.dumps(labeler)).predict([*WORDS, []]) == [*TAGS, []]
    assert labeler.predict([]) == []
    assert len(labeler.predict([["Zoë", "", "東京"]])[0]) == 3
    assert GridSearchCV(make(), {"degree": [1, 2]}, cv=2).fit(WORDS * 2, TAGS * 2).best_score_ > 0.8


@pytest.mark.usefixtures("small_blocks")
def test_the_seed_decides_and_the_threads_do_not():
    def alpha(**options):
        return MarginalizedPerceptron(**options).fit(sample(11, 25)).dual_coef_

    np.testing.assert_array_equal(alpha(n_jobs=1), alpha(n_jobs=3))
    assert not np.array_equal(alpha(), alpha(random_state=1))


def test_bio_decoding_gives_only_well_formed_tags():
    def begins(**options):
        labeler = MarginalizedPerceptron(window=0, **options).fit(WORDS, TAGS)
        return labeler.predict([["Paz", "vive"]])[0][0]

    assert begins(bio=False) == "I-PER"
    assert begins() == begins(bio=True) != "I-PER"


def test_iob1_is_not_forced_into_bio():
    tags = [[tag.replace("B-", "I-") for tag in own] for own in TAGS]
    assert MarginalizedPerceptron().fit(WORDS, tags).predict(WORDS) == tags
    with pytest.raises(RationalKernelsError, match="could never give 'I-LOC'"):
        MarginalizedPerceptron(bio=True).fit(WORDS, tags)


def test_dictionaries_are_read_as_by_sklearn_crfsuite():
    def scores(describe, **options):
        X = [list(map(describe, words)) for words in WORDS]
        return np.vstack(MarginalizedPerceptron(**options).fit(X, TAGS).decision_function(X))

    np.testing.assert_allclose(scores(word_features), scores(str, window=0), atol=1e-9)
    flat = scores(lambda w: {f"is {w}": 1.0, **({"title": 1} if w.istitle() else {})})
    np.testing.assert_allclose(scores(lambda w: {"word": {"is": w}, "title": w.istitle()}), flat, atol=1e-9)
    np.testing.assert_allclose(scores(lambda w: [w] + ["title"] * w.istitle()), flat, atol=1e-9)


def test_capitals_are_told_apart_by_their_lowercase_use_in_training():
    X = [["ab", "cd", "ef", "gh"], ["Ab"], ["Cd"], ["Ef"], ["Ij"], ["Kl"], ["Mn"]]
    y = [["word"] * 4, *[["common"]] * 3, *[["name"]] * 3]
    assert MarginalizedPerceptron().fit(X, y).predict([["Gh"], ["Op"]]) == [["common"], ["name"]]


def test_tokens_of_any_kind_under_a_users_kernel():
    labeler = MarginalizedPerceptron(token_kernel=lambda a, b: np.exp(-np.sum((a - b) ** 2)))
    labeler.fit([list(np.array([[0.0, 0], [5, 5], [0, 1]]))], [[7, 9, 7]])
    assert labeler.predict([list(np.array([[5.0, 4.5], [0.2, 0.3], [5, 5]]))]) == [[9, 7, 9]]


def test_tokens_described_otherwise_than_in_training_are_noticed():
    labeler = MarginalizedPerceptron().fit(WORDS, TAGS)
    with pytest.warns(RationalKernelsWarning, match="share no feature"):
        labeler.predict([[{"w": "Ana"}] * 30])


@pytest.mark.parametrize(
    ("options", "X", "y", "message"),
    [
        ({}, ["a b"], [["A", "B"]], "structure 0: is a str"),
        ({}, [["a", "b"]], [["A"]], "2 tokens, but 1 labels"),
        ({}, [["a"]], [], "1 structures but 0 lists"),
        ({}, [["a"]], ["A"], "a label for each token"),
        ({}, [["a"]], None, "has no labels"),
        ({}, [], [], "no tokens"),
        ({}, [["a", "b"]], [["A", None]], "all strings"),
        ({}, [[{"f": float("nan")}]], [["A"]], "structure 0: the feature 'f' is nan"),
        ({}, [[3.5]], [["A"]], "neither a word"),
        ({"structure": "tree"}, [["a"]], [["A"]], "has no links"),
        ({"structure": "tree"}, [(["a", "b"], [-1, 2])], [["A", "B"]], "points nowhere"),
        ({"structure": "tree"}, [(["a", "b"], [1, 0])], [["A", "B"]], "closes a cycle"),
        ({"structure": "tree"}, [(["a", "b"], [-1])], [["A", "B"]], "1 entries in `parents`"),
        ({"structure": "tree"}, [(list("abc"), [(0, 2), (1, 2)])], [list("ABC")], "two parents"),
        ({"structure": "dag"}, [(["a"], [(0, 0)])], [["A"]], "closes a cycle"),
        ({"structure": "trees"}, WORDS, TAGS, "Did you mean 'tree'"),
        ({"c": 0}, WORDS, TAGS, "c cannot be 0"),
        ({"decay": float("nan")}, WORDS, TAGS, "decay cannot be nan"),
        ({"window": (1, 1)}, WORDS, TAGS, "odd number"),
        ({"epochs": 0}, WORDS, TAGS, "epochs cannot be 0"),
        ({"form": "primal"}, WORDS, TAGS, "needs bounded features"),
        ({"form": "primal", "max_length": 2}, WORDS, TAGS, "Use the dual form"),
        ({"label_kernel": -np.eye(4)}, WORDS, TAGS, "positive semidefinite"),
        ({"bio": True}, [["a"]], [["NOUN"]], "not 'NOUN'"),
        ({"prior": "given"}, WORDS, TAGS, "has no prior"),
        ({"prior": "given"}, [Structure(["a"], prior=[[0.5]])], [["A"]], "not a distribution"),
        ({"prior": "given"}, [Structure(["a"], prior=[["high"]])], [["A"]], "not a distribution"),
        ({}, [Structure(["a"], attributes=["NN"])], [["A"]], "structure 0: the attributes 'NN'"),
        ({"label_kernel": {"A": 1}}, [["a"]], [["A"]], "not give a matrix of numbers"),
        ({"structure": "tree"}, [(["a", "b"], [1.0, -1.0])], [["A", "B"]], "with integers"),
    ],
)
def test_bad_input_is_named(options, X, y, message):
    with pytest.raises(RationalKernelsError, match=message):
        MarginalizedPerceptron(**options).fit(X, y)


def test_cross_validation_holds_out_consecutive_folds():
    train = sample(12, 7)
    held_out = cross_validate(MarginalizedPerceptron(), train, folds=2)[1]
    predicted = MarginalizedPerceptron().fit(train[:4]).predict(train[4:])
    assert held_out == evaluate([s.labels for s in train[4:]], predicted)


def test_one_structure_cannot_be_cross_validated():
    with pytest.raises(RationalKernelsError, match="two structures or more"):
        cross_validate(MarginalizedPerceptron(), WORDS[:1], TAGS[:1], folds=2)


def test_structures_are_not_taken_for_their_labels():
    with pytest.raises(RationalKernelsError, match="takes lists of labels"):
        evaluate([Structure(["a"], labels=["A"])], [["A"]])


@pytest.mark.parametrize(
    "graph",
    [
        Structure(["a", "b"], edges=zip([0], [1], strict=True)),
        (["a", "b"], {(0, 1)}),
        (["a", "b"], range(-1, 1)),
    ],
)
def test_links_need_not_be_lists(graph):
    kernel = MarginalizedKernel("dag", c=1, normalize=False, token_kernel=lambda a, b: a == b)
    # Two paths pass through each node: the node alone, and a → b.
    assert kernel(graph, graph, ["A"])[:, :, 0, 0].tolist() == [[2, 0], [0, 2]]


def test_pynini_is_never_imported():
    code = "import sys, rationalkernels.labeling; sys.exit(bool({'pynini', 'pywrapfst'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_default_beats_crfsuite_on_a_few_sentences(data):
    from scripts.experiments.ner import CRFsuite, common_features, measure

    sentences = read(data / "conll2002" / "esp.train")
    train, test = sentences[:100], sentences[100:300]
    ours, theirs = (measure(m, train, test).f1 for m in (MarginalizedPerceptron(), CRFsuite(common_features)))
    assert ours > theirs > 25


def test_support_nodes_alone_give_equation_9_within_the_stated_tolerance(monkeypatch):
    monkeypatch.setattr(dual, "_ROWS_PER_TILE", 7)
    train, test = sample(13, 15), sample(14, 3)
    gram = whole_kernel(MarginalizedKernel(max_length=1), *([s.tokens for s in x] for x in (train, test)))
    for single_precision, tolerance in ((True, 1e-4), (False, 1e-12)):
        labeler = MarginalizedPerceptron(single_precision=single_precision).fit(train)
        equation_9 = np.einsum("sy,sytz->tz", labeler.dual_coef_, gram)
        np.testing.assert_allclose(np.vstack(labeler.decision_function(test)), equation_9, 0, tolerance)


@pytest.mark.usefixtures("small_blocks")
def test_a_second_epoch_is_made_only_if_the_support_outgrows_the_cache():
    train = sample(15, 20)
    assert [MarginalizedPerceptron(cache_size=size).fit(train).n_iter_ for size in (1, 0.001)] == [1, 2]


@pytest.mark.parametrize(
    ("options", "max_length", "prior"),
    [
        ({}, 1, "uniform"),
        ({"max_length": None}, None, "crf"),
        ({"c": 0.5}, None, "crf"),
        ({"window": 0}, None, "crf"),
        ({"structure": "gappy"}, None, "crf"),
        ({"prior": "estimated"}, None, "estimated"),
    ],
)
def test_longer_features_are_paid_for_only_on_request(options, max_length, prior):
    model = MarginalizedPerceptron(**options).fit(WORDS, TAGS).model_
    assert (model.engine.settings.max_length, model.prior) == (max_length, prior)


@pytest.mark.parametrize("types", [2, 3])
def test_an_entitys_type_is_told_by_words_beyond_the_window(types, tmp_path):
    cues = {"club": "ORG", "rain": "LOC", "born": "PER"}
    cases = list(product(list(cues)[:types], range(5, 9)))
    X = [[cue, *["and"] * gap, "Real", "Lugo"] for cue, gap in cases]
    y = [["O", *["O"] * gap, f"B-{cues[cue]}", f"I-{cues[cue]}"] for cue, gap in cases]
    MarginalizedPerceptron().fit(X, y).save(tmp_path / "model")
    assert load(tmp_path / "model").predict([*X, ["and"]]) == [*y, ["O"]]
    assert MarginalizedPerceptron(entity_weight=0).fit(X, y).predict(X) != y
