import numpy as np
import pytest

import rationalkernels as rk
from rationalkernels.learn import folds
from rationalkernels.learn.estimator import PlainSVM


def talk(sizes, seed):
    """Texts of 3 words of their topic's 12, and 4 that all topics share. The topic "other" has endless words."""
    rng = np.random.default_rng(seed)
    texts, labels = [], []
    for topic, size in sizes.items():
        for _ in range(size):
            own = rng.integers(10**6 if topic == "other" else 12, size=3)
            texts.append(
                " ".join([*(f"{topic}{n}" for n in own), *(f"w{n}" for n in rng.integers(15, size=4))])
            )
            labels.append(topic)
    return texts, np.array(labels)


USUAL = dict.fromkeys("abcd", 40)
WORDS = "ngram(n=2, min_n=1)"


@pytest.mark.parametrize("settings", [{}, {"solver": "liblinear"}, {"landmarks": 200}, {"C": [1, 2]}])
def test_a_small_class_is_recalled_more_at_no_lower_accuracy(settings):
    train = talk(USUAL | {"e": 5, "f": 5}, 0)
    texts, truth = talk(dict.fromkeys("abcdef", 50), 1)
    plain, raised = (
        rk.RationalSVC(WORDS, rebalance=flag, **settings).fit(*train).predict(texts) == truth
        for flag in (False, True)
    )
    assert raised[200:].mean() > plain[200:].mean() + 0.1
    assert raised.mean() > plain.mean()


def test_classes_of_like_size_are_left_alone():
    train = talk(USUAL | {"e": 15}, 0)
    plain, raised = (rk.RationalSVC(WORDS, rebalance=flag).fit(*train) for flag in (False, True))
    assert np.array_equal(plain.decision_function(train[0]), raised.decision_function(train[0]))


@pytest.mark.parametrize("groups", [None, np.arange(24) // 2])
def test_the_only_item_of_a_class_is_in_every_training_fold(groups):
    examples, _ = PlainSVM().examples(*talk({"a": 10, "b": 10, "c": 3, "d": 1}, 0), groups=groups)
    with pytest.warns(rk.RationalKernelsWarning, match="1 class has one item \\('d'\\)"):
        found = folds.folds_of(examples, 5)
    assert folds.tested(found).tolist() == list(range(23))
    assert all(sorted([*train, *test]) == list(range(24)) for train, test in found)


@pytest.mark.parametrize(
    "flags",
    [("train", "--probability"), ("train", "--cv", 5), ("train", "-C", "search"), ("tune", "--trials", 1)],
)
def test_a_class_of_one_item_blocks_no_command(run, tmp_path, flags):
    rows = zip(*talk({"a": 6, "b": 6, "c": 1}, 0), strict=True)
    (tmp_path / "x.tsv").write_text("text\tlabel\n" + "".join(f"{text}\t{label}\n" for text, label in rows))
    outcome = run(*flags, "x.tsv", "-k", WORDS, "-o", "model")
    assert (outcome.status, outcome.err.count("stays in every training fold")) == (0, 1)
    assert rk.RationalSVC.load("model").classes_.tolist() == ["a", "b", "c"]


def test_after_a_tiny_C_the_label_follows_the_probability():
    model = rk.RationalSVC(WORDS, C=1e-4, probability=True).fit(*talk({"a": 60, "b": 30}, 0))
    texts, truth = talk({"a": 40, "b": 40}, 1)
    assert model.score(texts, truth) > 0.8
    assert np.array_equal(model.classes_[model.predict_proba(texts).argmax(axis=1)], model.predict(texts))


@pytest.mark.parametrize("settings", [{}, {"solver": "liblinear"}, {"probability": True}])
@pytest.mark.parametrize("topics", ["ab", "abcd"])
def test_out_of_scope_is_the_answer_below_the_threshold(tmp_path, topics, settings):
    sizes = dict.fromkeys(topics, 40) | {"other": 30}
    rk.RationalSVC(WORDS, out_of_scope="other", **settings).fit(*talk(sizes, 0)).save(tmp_path / "model")
    model = rk.RationalSVC.load(tmp_path / "model")
    texts, truth = talk(sizes, 1)
    scores = model.decision_function(texts)
    assert np.ptp(scores[:, -1]) == 0
    assert np.array_equal(model.predict(texts) == "other", scores[:, :-1].max(axis=1) < scores[0, -1])
    assert model.score(texts, truth) > 0.9
    assert [why.label for why in model.explain(texts[-1:])] == model.predict(texts[-1:]).tolist()


def test_a_share_needs_no_examples_and_is_given_up_on_held_out_items():
    dev = talk(dict.fromkeys("abcd", 50), 1)
    model = rk.RationalSVC(WORDS, out_of_scope="other=10%").fit(*talk(USUAL, 0), dev=dev)
    assert (model.predict(dev[0]) == "other").sum() == 20
    assert (model.predict(talk({"other": 50}, 2)[0]) == "other").mean() > 0.9
    model.set_params(refit=True).fit(*talk(USUAL, 0), dev=dev)
    assert model.classes_.tolist() == [*"abcd", "other"]


def test_an_item_with_no_known_feature_is_out_of_scope_whatever_the_bias():
    texts, labels = talk({"a": 100, "b": 8}, 0)
    model = rk.RationalSVC(WORDS, out_of_scope="-1=0%").fit(texts, (labels == "a").astype(int))
    assert model.predict(["qqj", "", texts[0]]).tolist() == [-1, -1, 1]


@pytest.mark.parametrize(
    ("settings", "sizes", "message"),
    [
        ({"out_of_scope": "othr"}, {"a": 6, "b": 6, "other": 6}, "Did you mean 'other'.*othr=5%"),
        ({"out_of_scope": "other=120%"}, {"a": 6, "b": 6}, "share below 100%"),
        ({"out_of_scope": "other"}, {"a": 6, "other": 6}, "two classes besides"),
        ({"out_of_scope": "other", "multilabel": True}, {"a": 6, "other": 6}, "give such items no label"),
    ],
)
def test_a_scope_that_cannot_be_learned_is_refused(settings, sizes, message):
    with pytest.raises(rk.RationalKernelsError, match=message):
        rk.RationalSVC(WORDS, **settings).fit(*talk(sizes, 0))
