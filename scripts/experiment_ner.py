"""Named entities in CoNLL-2002 Spanish: the labeling paper's experiment, and our labeler against CRFsuite.

    python scripts/experiment_ner.py DATA paper    # the first 300 sentences, 3 folds
    python scripts/experiment_ner.py DATA slices   # disjoint slices of 300 to 1,000 sentences
    python scripts/experiment_ner.py DATA timing   # training time at growing sizes
    python scripts/experiment_ner.py DATA full     # all of esp.train: time, memory and F1
    python scripts/experiment_ner.py DATA full-crf # the same for CRFsuite

DATA holds conll2002/esp.train, esp.testa and esp.testb.
"""

import argparse
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence, Set
from functools import partial
from pathlib import Path
from statistics import mean, stdev
from typing import Any, Self

import pycrfsuite
from sklearn.base import BaseEstimator

from rationalkernels.labeling import (
    HMPerceptron,
    MarginalizedPerceptron,
    Structure,
    cross_validate,
    evaluate,
    read,
    word_features,
)

SLICES = ((0, 300), (1000, 300), (2300, 300), (3900, 300), (8000, 300), (4800, 500), (5800, 1000))
TIMED_SLICES = ((7000, 300), (2700, 1000))


def common_features(word: str, _lowercase: Set[str]) -> dict[str, float]:
    """A smaller set, of the kind that CRF tutorials use."""
    lower = word.lower()
    names = f"word={lower}", f"prefix={lower[:3]}", f"suffix2={lower[-2:]}", f"suffix3={lower[-3:]}"
    return dict.fromkeys(names, 1.0) | {
        "title": word.istitle(),
        "upper": word.isupper(),
        "digit": word.isdigit(),
    }


def our_features(word: str, lowercase: Set[str]) -> dict[str, float]:
    """All that our labelers know of a word."""
    return word_features(word) | (
        {"also lowercase": 1.5} if word[0].isupper() and word.lower() in lowercase else {}
    )


class CRFsuite(BaseEstimator):
    """L-BFGS with c1 = c2 = 0.1 and 100 iterations, on `features` of each word of a window."""

    def __init__(self, features: Callable[..., dict[str, float]] = our_features, window: int = 2) -> None:
        self.features = features
        self.window = window

    def _items(self, sentence: Structure) -> list[dict[str, Any]]:
        edge = [{"edge": 1.0}] * self.window
        words = [*edge, *(self.features(word, self.lowercase_) for word in sentence.tokens), *edge]
        offsets = range(2 * self.window + 1)
        return [{"bias": 1.0} | {str(o): words[at + o] for o in offsets} for at in range(len(sentence))]

    def fit(self, X: Sequence[Structure], y: Iterable[Any], progress: object = None) -> Self:
        self.lowercase_ = {word for sentence in X for word in sentence.tokens if word.islower()}
        settings = {"c1": 0.1, "c2": 0.1, "max_iterations": 100, "feature.possible_transitions": True}
        trainer = pycrfsuite.Trainer("lbfgs", settings, verbose=False)
        for sentence, labels in zip(X, y, strict=True):
            trainer.append(self._items(sentence), labels)
        with tempfile.TemporaryDirectory() as folder:
            trainer.train(f"{folder}/crf")
            self.tagger_ = pycrfsuite.Tagger()
            self.tagger_.open(f"{folder}/crf")
        return self

    def predict(self, X: Iterable[Structure]) -> list[list[str]]:
        return [self.tagger_.tag(self._items(sentence)) for sentence in X]


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*names: str) -> None:
    row(*names)
    row(*["---"] * len(names))


def folds_table(labelers: dict[str, Any], sentences: Sequence[Structure]) -> None:
    heading("labeler", "accuracy", "precision", "recall", "F1")
    for name, labeler in labelers.items():
        folds = [
            (scores.accuracy, scores.entities.precision, scores.entities.recall, scores.entities.f1)
            for scores in cross_validate(labeler, sentences, folds=3)
            if scores.entities
        ]
        row(
            name,
            *(f"{100 * mean(values):.1f} ({100 * stdev(values):.1f})" for values in zip(*folds, strict=True)),
        )


def paper(train: list[Structure], _test: list[Structure]) -> None:
    plain: dict[str, Any] = {"average": False, "bio": False, "shuffle": False}
    published: dict[str, Any] = {"algorithm": "perceptron", "c": 1, "window": 0, "prior": "uniform", **plain}
    published["label_kernel"] = "identity"
    labelers = {
        "HM-perceptron, the paper's settings": HMPerceptron(**plain),
        "marginalized, the paper's settings": MarginalizedPerceptron(**published, normalize=False),
        "marginalized, the same with k_x normalized": MarginalizedPerceptron(**published, normalize="tokens"),
        "HM-perceptron, our defaults": HMPerceptron(),
        "marginalized perceptron, our other defaults": MarginalizedPerceptron(algorithm="perceptron"),
        "marginalized SVM: **the default**": MarginalizedPerceptron(),
        "the default with features of one node only": MarginalizedPerceptron(max_length=1),
        "the default with a window of ±2": MarginalizedPerceptron(window=(0.4, 0.7, 1, 0.45, 0.22)),
        "the default with the uniform prior": MarginalizedPerceptron(prior="uniform"),
        "CRFsuite, our word features, ±2": CRFsuite(),
        "CRFsuite, common word features, ±2": CRFsuite(common_features),
    }
    folds_table(labelers, train[:300])
    tags = [tag for sentence in train[:300] for tag in sentence.labels or ()]
    print(f"\nLabeling every token O has an accuracy of {tags.count('O') / len(tags):.1%}.")


def measure(labeler: Any, train: Sequence[Structure], test: Sequence[Structure]) -> tuple[float, ...]:
    """Entity F1 in percent, and seconds of training, of processor time in training, and of labeling."""
    started = time.perf_counter()
    processor = time.process_time()
    labeler.fit(train, [sentence.labels for sentence in train])
    trained = time.perf_counter()
    processor = time.process_time() - processor
    print(f"trained in {trained - started:.0f} s", file=sys.stderr)
    entities = evaluate([sentence.labels or () for sentence in test], labeler.predict(test)).entities
    return 100 * entities.f1 if entities else 0, trained - started, processor, time.perf_counter() - trained


def slices(train: list[Structure], test: list[Structure]) -> None:
    labelers = {
        "default": MarginalizedPerceptron(),
        "default, uniform prior": MarginalizedPerceptron(prior="uniform"),
        "CRFsuite, our features": CRFsuite(),
        "CRFsuite, common features": CRFsuite(common_features),
    }
    heading("sentences of esp.train", *labelers)
    for first, size in SLICES:
        scores = (measure(labeler, train[first : first + size], test)[0] for labeler in labelers.values())
        row(f"{first + 1:,} to {first + size:,}", *(f"{f1:.1f}" for f1 in scores))


def timing(train: list[Structure], test: list[Structure]) -> None:
    MarginalizedPerceptron().fit(train[:20]).predict(test[:1])  # Compiles or loads the inner loops.
    heading(
        "sentences of esp.train",
        "training, s",
        "CRFsuite's, s",
        "ratio",
        "labeling, s",
        "F1",
        "CRFsuite's F1",
    )
    for first, size in TIMED_SLICES:
        ours, theirs = (
            measure(m, train[first : first + size], test) for m in (MarginalizedPerceptron(), CRFsuite())
        )
        figures = ours[1], theirs[1], ours[1] / theirs[1], ours[3], ours[0], theirs[0]
        row(f"{first + 1:,} to {first + size:,}", *(f"{figure:.1f}" for figure in figures))


def full(labelers: dict[str, Any], train: list[Structure], test: list[Structure]) -> None:
    heading("labeler", "F1", "training, s", "processor time, s", "labeling, s", "peak memory so far, GB")
    for name, labeler in labelers.items():
        figures = measure(labeler, train, test)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
        row(name, *(f"{figure:.1f}" for figure in (*figures, peak)))


def main() -> None:
    peers = {"CRFsuite, our features": CRFsuite(), "CRFsuite, common features": CRFsuite(common_features)}
    experiments: dict[str, Callable[..., None]] = {"paper": paper, "slices": slices, "timing": timing}
    experiments |= {
        "full": partial(full, {"default": MarginalizedPerceptron()}),
        "full-crf": partial(full, peers),
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("experiment", choices=experiments)
    parser.add_argument("--test", default="esp.testb", help="esp.testa is the file to choose settings on")
    arguments = parser.parse_args()
    folder = arguments.data / "conll2002"
    train, test = (read(folder / name, encoding="latin-1") for name in ("esp.train", arguments.test))
    experiments[arguments.experiment](train, test)


if __name__ == "__main__":
    main()
