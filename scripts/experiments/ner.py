"""Named entities in CoNLL-2002 Spanish: the labeling paper's experiment, and the labeler against CRFsuite.

    python -m scripts.experiments.ner DATA paper       # the first 300 sentences, 3 folds
    python -m scripts.experiments.ner DATA slices      # disjoint slices of 300 to 1,000 sentences
    python -m scripts.experiments.ner DATA timing      # training time at growing sizes
    python -m scripts.experiments.ner DATA confidence  # how well 300 sentences calibrate the confidences
    python -m scripts.experiments.ner DATA full        # all of esp.train: time, memory and F1, against CRFsuite

DATA holds conll2002/esp.train, esp.testa and esp.testb.
"""

import argparse
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence, Set
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise
from pathlib import Path
from statistics import mean, stdev
from typing import Any, NamedTuple, Self

import numpy as np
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
    """The word features that the labelers of rationalkernels use."""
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
        "HM-perceptron, default settings": HMPerceptron(),
        "marginalized perceptron, default settings": MarginalizedPerceptron(algorithm="perceptron"),
        "marginalized SVM: **the default**": MarginalizedPerceptron(),
        "the default with `entity_weight=0`": MarginalizedPerceptron(entity_weight=0),
        "the default with `max_length=None`, and so a CRF prior": MarginalizedPerceptron(max_length=None),
        "the same with the uniform prior": MarginalizedPerceptron(max_length=None, prior="uniform"),
        "CRFsuite, same features, ±2": CRFsuite(),
        "CRFsuite, common features, ±2": CRFsuite(common_features),
    }
    folds_table(labelers, train[:300])
    tags = [tag for sentence in train[:300] for tag in sentence.labels or ()]
    print(f"\nLabeling every token O has an accuracy of {tags.count('O') / len(tags):.1%}.")


class Measured(NamedTuple):
    """Entity F1 in percent, and seconds by the clock and of processor time."""

    f1: float
    training: float
    training_processor: float
    labeling: float
    labeling_processor: float


def clocks() -> np.ndarray:
    return np.array([time.perf_counter(), time.process_time()])


def entity_f1(sentences: Sequence[Structure], predicted: Sequence[Sequence[str]]) -> float:
    entities = evaluate([sentence.labels or () for sentence in sentences], predicted).entities
    return 100 * entities.f1 if entities else 0


def measure(labeler: Any, train: Sequence[Structure], test: Sequence[Structure]) -> Measured:
    started = clocks()
    labeler.fit(train, [sentence.labels for sentence in train])
    trained = clocks()
    print(f"trained in {(trained - started)[0]:.0f} s", file=sys.stderr)
    predicted = labeler.predict(test)
    labeled = clocks()
    return Measured(entity_f1(test, predicted), *(trained - started), *(labeled - trained))


def slices(train: list[Structure], test: list[Structure]) -> None:
    labelers = {
        "default": MarginalizedPerceptron(),
        "CRFsuite, same features": CRFsuite(),
        "CRFsuite, common features": CRFsuite(common_features),
    }
    heading("sentences of esp.train", *labelers)
    for first, size in SLICES:
        scores = (measure(labeler, train[first : first + size], test).f1 for labeler in labelers.values())
        row(f"{first + 1:,} to {first + size:,}", *(f"{f1:.1f}" for f1 in scores))


def warm_up(sentences: list[Structure]) -> None:
    """Compile or load the inner loops."""
    MarginalizedPerceptron().fit(sentences[:20]).predict(sentences[:1])


def timing(train: list[Structure], test: list[Structure]) -> None:
    warm_up(train)
    heading("sentences of esp.train", "training, s", "CRFsuite's", "labeling, s", "CRFsuite's")
    for first, size in TIMED_SLICES:
        ours = measure(MarginalizedPerceptron(), train[first : first + size], test)
        theirs = measure(CRFsuite(), train[first : first + size], test)
        figures = ours.training, theirs.training, ours.labeling, theirs.labeling
        row(f"{first + 1:,} to {first + size:,}", *(f"{figure:.1f}" for figure in figures))


def confidence_table(labeler: MarginalizedPerceptron, test: list[Structure]) -> None:
    """The accuracy at each level of confidence, and the share of errors in the least confident sentences."""
    predicted, confidences = labeler.predict_with_confidence(test)
    is_right = [np.array(own) == each.labels for own, each in zip(predicted, test, strict=True)]
    stated = np.concatenate(confidences)
    observed = np.concatenate(is_right)
    heading("confidence", "labels", "mean confidence", "accuracy")
    for low, high in pairwise((0, 0.7, 0.9, 0.99, 1)):
        if (chosen := (low < stated) & (stated <= high)).any():
            shares = stated[chosen].mean(), observed[chosen].mean()
            row(f"{low} to {high}", f"{chosen.sum():,}", *(f"{100 * share:.1f}" for share in shares))
    least_sure = np.argsort([own.min() for own in confidences])[: len(test) // 5]
    found = sum((~is_right[number]).sum() for number in least_sure) / (~observed).sum()
    print(f"\nThe least confident fifth of the sentences has {found:.0%} of the errors.\n", flush=True)


def confidence(train: list[Structure], test: list[Structure]) -> None:
    confidence_table(MarginalizedPerceptron().fit(train[:300]), test)


def measure_with_memory(
    labeler: Any, train: list[Structure], test: list[Structure]
) -> tuple[Measured, float]:
    """The figures, and this process's peak memory in GB."""
    is_ours = isinstance(labeler, MarginalizedPerceptron)
    if is_ours:
        warm_up(train)
    figures = measure(labeler, train, test)
    if is_ours:
        confidence_table(labeler, test)
    return figures, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def full(train: list[Structure], test: list[Structure]) -> None:
    results = {}
    for name, labeler in {"default": MarginalizedPerceptron(), "CRFsuite, same features": CRFsuite()}.items():
        with ProcessPoolExecutor(1) as process:  # One each, so that each has its own peak memory.
            results[name] = process.submit(measure_with_memory, labeler, train, test).result()
        print(name, *results[name], file=sys.stderr)
    heading("labeler", "F1", "training, s", "processor, s", "labeling, s", "processor, s", "peak memory, GB")
    for name, (figures, peak) in results.items():
        row(name, *(f"{figure:.1f}" for figure in (*figures, peak)))
    (ours, _), (theirs, _) = results.values()
    row("ratio", "", *(f"{ratio:.1f}" for ratio in np.divide(ours[1:], theirs[1:])), "")


def main() -> None:
    experiments = {each.__name__: each for each in (paper, slices, timing, confidence, full)}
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
