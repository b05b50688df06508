from dataclasses import replace

import numpy as np
import pycrfsuite

from rationalkernels.labeling import MarginalizedPerceptron, Structure, word_features
from rationalkernels.labeling.nodes import Nodes
from rationalkernels.labeling.priors import crf
from rationalkernels.labeling.priors import fitting as priors
from rationalkernels.labeling.progress import quiet
from rationalkernels.labeling.tokens import TokenTable
from tests.labeling.enumeration import random_structure


def learn(kind, train, test, labels):
    table = TokenTable()
    nodes = Nodes.of(train, "sequence", table)
    prior, cross_fitted = priors.fit(kind, nodes, np.concatenate([s.labels for s in train]), labels, 1, quiet)
    return prior.probabilities(
        Nodes.of(test, "sequence", TokenTable({name: number for number, name in enumerate(table.names)}))
    ), cross_fitted


def test_the_crf_arrays_give_crfsuites_marginals(tmp_path):
    random = np.random.default_rng(0)
    train = [random_structure(random, 6) for _ in range(20)]
    test = [Structure(["cat", "unseen", "The", "a"]), Structure(["b"])]

    def items(structure):
        words = [{"edge": 1}, *map(word_features, structure.tokens), {"edge": 1}]
        return [{"bias": 1, **{str(o): words[t + o] for o in range(3)}} for t in range(len(structure))]

    trainer, tagger = pycrfsuite.Trainer("lbfgs", crf._TRAINING, verbose=False), pycrfsuite.Tagger()
    for structure in train:
        trainer.append(items(structure), list(map(str, structure.labels)))
    trainer.train(str(tmp_path / "crf"))
    tagger.open(str(tmp_path / "crf"))
    expected = []
    for structure in test:
        tagger.set(items(structure))
        expected += [[tagger.marginal(label, t) for label in "012"] for t in range(len(structure))]
    np.testing.assert_allclose(learn("crf", train, test, 3)[0], expected, atol=1e-4)


def test_no_node_sees_a_prior_trained_on_its_own_label():
    # Each label occurs in one fold only, so a cross-fitted prior must find it the least likely.
    train = [Structure([f"w{label}"] * 4, labels=[label] * 4) for label in range(3)]
    for kind in priors.LEARNED:
        on_itself, cross_fitted = learn(kind, train, train, 3)
        assert (
            on_itself.argmax(axis=1).tolist()
            == cross_fitted.argmin(axis=1).tolist()
            == [0] * 4 + [1] * 4 + [2] * 4
        )


def test_estimated_probabilities_worked_by_hand():
    # The labels' shares, with one added to each count, are 4/6 and 2/6.
    train = [Structure(["a", "a", "a", "b"], labels=[0, 0, 1, 0])]
    table, _ = learn("estimated", train, [Structure(["new", "a"])], 2)
    np.testing.assert_allclose(table, [[2 / 3, 1 / 3], [(2 + 2 / 3) / 4, (1 + 1 / 3) / 4]])


def test_a_given_prior_may_be_rows_or_dictionaries():
    random = np.random.default_rng(1)
    rows = [random_structure(random, 5) for _ in range(6)]
    named = [replace(s, prior=[dict(reversed(list(enumerate(row)))) for row in s.prior]) for s in rows]
    scores = [MarginalizedPerceptron(prior="given").fit(X).decision_function(X) for X in (rows, named)]
    np.testing.assert_array_equal(*scores)
    assert not np.allclose(scores[0], MarginalizedPerceptron().fit(rows).decision_function(rows))
