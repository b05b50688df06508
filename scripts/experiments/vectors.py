"""The labeler, CRFsuite and logistic regression on the same frozen transformer vectors, in CoNLL-2002 Spanish.

    python -m scripts.experiments.vectors DATA CACHE

It trains on the first 300 sentences of esp.train, and takes the vectors from examples/labeling/transformer.py,
which needs torch and transformers unless they are in the folder CACHE. Each baseline gets the standardized vectors,
with and without the word features. Its regularization, and whether to use the decoder's credits, are chosen on the
first 600 sentences of esp.testa.
"""

import argparse
import runpy
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pycrfsuite
from scipy import sparse
from sklearn.feature_extraction import DictVectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import StandardScaler

from rationalkernels.labeling import MarginalizedPerceptron, Structure, read
from rationalkernels.labeling.decoding import viterbi
from rationalkernels.labeling.tags import bio_transitions, whole_entity_credits
from scripts.experiments.ner import entity_f1, heading, our_features, row

EXAMPLE = Path(__file__).parents[2] / "examples" / "labeling" / "transformer.py"
CREDIT_SCALES = (0, 2, 4, 8)
"""How many units of log probability one SVM margin is taken to be worth."""
Scorer = Callable[[Sequence[Structure]], list[np.ndarray]]
"""Gives each sentence a row of log probabilities for each token, over the sorted labels."""


class Inputs:
    """A token's features: its vector, scaled as the labeler does, and optionally the features of ±2 words."""

    def __init__(self, train: Sequence[Structure], with_words: bool) -> None:
        self.with_words = with_words
        self.lowercase = {word for sentence in train for word in sentence.tokens if word.islower()}
        self.scaler = StandardScaler().fit(np.vstack([sentence.vectors for sentence in train], dtype=float))
        self.gold = [label for sentence in train for label in sentence.labels or ()]
        self.labels = sorted(set(self.gold))

    def vectors(self, sentence: Structure) -> np.ndarray:
        vectors = self.scaler.transform(sentence.vectors.astype(float))
        return vectors * np.sqrt(50 / vectors.shape[1])

    def features(self, sentence: Structure) -> Iterator[dict[str, float]]:
        edge = [{"edge": 1.0}] * 2
        words = [*edge, *(our_features(word, self.lowercase) for word in sentence.tokens), *edge]
        for at in range(len(sentence)):
            offsets = range(5 if self.with_words else 0)
            yield {"bias": 1.0} | {
                f"{o}:{name}": value for o in offsets for name, value in words[at + o].items()
            }


def logistic(train: Sequence[Structure], inputs: Inputs, C: float) -> Scorer:
    vectorizer = DictVectorizer().fit(token for sentence in train for token in inputs.features(sentence))

    def matrices(sentences: Sequence[Structure]) -> tuple[np.ndarray, Any]:
        features = vectorizer.transform(token for each in sentences for token in inputs.features(each))
        return np.vstack([inputs.vectors(sentence) for sentence in sentences]), features

    vectors, features = matrices(train)
    model = LogisticRegression(C=C, max_iter=1000).fit(sparse.hstack([vectors, features], "csr"), inputs.gold)
    dense_weights, sparse_weights = np.split(model.coef_.T, [vectors.shape[1]])

    def scores(sentences: Sequence[Structure]) -> list[np.ndarray]:
        vectors, features = matrices(sentences)
        logits = vectors @ dense_weights + features @ sparse_weights + model.intercept_
        return np.split(logits, np.cumsum([len(sentence) for sentence in sentences])[:-1])

    return scores


def crfsuite(train: Sequence[Structure], inputs: Inputs, C: float) -> Scorer:
    def items(sentence: Structure) -> list[dict[str, float]]:
        vectors = inputs.vectors(sentence)
        names = [f"v{dimension}" for dimension in range(vectors.shape[1])]
        pairs = zip(inputs.features(sentence), vectors.tolist(), strict=True)
        return [features | dict(zip(names, vector, strict=True)) for features, vector in pairs]

    # By default CRFsuite drops a feature whose values add up to less than 0, as half of a vector's would.
    settings = {
        "c2": 0.5 / C,
        "max_iterations": 100,
        "feature.minfreq": -1e9,
        "feature.possible_transitions": True,
    }
    trainer = pycrfsuite.Trainer("lbfgs", settings, verbose=False)
    for sentence in train:
        trainer.append(items(sentence), sentence.labels)
    tagger = pycrfsuite.Tagger()
    with tempfile.TemporaryDirectory() as folder:
        trainer.train(f"{folder}/crf")
        tagger.open(f"{folder}/crf")

    def log_marginals(sentence: Structure) -> np.ndarray:
        tagger.set(items(sentence))
        marginals = [[tagger.marginal(label, at) for label in inputs.labels] for at in range(len(sentence))]
        return np.log(np.maximum(marginals, 1e-300))

    return lambda sentences: list(map(log_marginals, sentences))


def decoded_f1(
    scores: Sequence[np.ndarray], sentences: Sequence[Structure], labels: list[str], scale: float
) -> float:
    """F1 with the labeler's decoder: the best well-formed sequence, with its credits times `scale`."""
    credits = scale * whole_entity_credits(labels)
    transitions = bio_transitions(labels)
    return entity_f1(
        sentences, [[labels[y] for y in viterbi(each + credits, transitions)] for each in scores]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("cache", type=Path)
    arguments = parser.parse_args()
    with_vectors = runpy.run_path(str(EXAMPLE))["with_vectors"]
    train, development, test = (
        with_vectors(read(arguments.data / "conll2002" / name)[:count], arguments.cache)
        for name, count in (("esp.train", 300), ("esp.testa", 600), ("esp.testb", None))
    )
    heading("labeler", "vectors alone", "vectors and word features")
    alone = [[list(sentence.vectors) for sentence in part] for part in (train, test)]
    labels = [sentence.labels for sentence in train]
    ours = [
        entity_f1(test, MarginalizedPerceptron(vector_window=0, max_length=1).fit(X, labels).predict(queries))
        for X, queries in (alone, (train, test))
    ]
    row("default", *(f"{f1:.1f}" for f1 in ours))
    for name, peer in {"logistic regression": logistic, "CRFsuite": crfsuite}.items():
        cells = []
        for with_words in (False, True):
            inputs = Inputs(train, with_words)
            trials = []
            for C in (0.1, 1, 10):
                scorer = peer(train, inputs, C)
                scores = scorer(development)
                trials += [
                    (decoded_f1(scores, development, inputs.labels, s), C, s, scorer) for s in CREDIT_SCALES
                ]
            _, C, scale, scorer = max(trials, key=lambda trial: trial[0])
            cells.append(
                f"{decoded_f1(scorer(test), test, inputs.labels, scale):.1f} (C = {C}, credits × {scale})"
            )
        row(name, *cells)


if __name__ == "__main__":
    main()
