"""The call-routing experiment of Cortes, Haffner and Mohri (2002) on calls/, and what goes beyond it.

    python -m scripts.experiments.calls DATA [--plot FILE]     test errors, with two baselines
    python -m scripts.experiments.calls DATA --choose          alternatives to the default, on training data alone
    python -m scripts.experiments.calls DATA --vectors TRAIN.npz TEST.npz
                                                              test errors with a field from examples/sentence_encoder.py

The texts and intents are BANKING77's (Casanueva et al. 2020). The speech is synthetic; the recognizer is real.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.pipeline import make_pipeline, make_union
from sklearn.svm import LinearSVC

import rationalkernels as rk
from rationalkernels.formats.text.labels import labels_for
from rationalkernels.learn import Evaluation, evaluate
from rationalkernels.learn.evaluation import from_scores
from rationalkernels.learn.plots import plot_curves
from rationalkernels.learn.targets import Multiclass

Labeled = tuple[rk.Corpus, list[str]]

PAPER = {"1- to 3-grams": "ngram(n=3, min_n=1)", "trigrams": "ngram(n=3)"}
GAPPY = "gappy(n=2, min_n=1, decay=0.3, max_gap=5).damped({}).normalized()"
LETTERS = "ngram(n=5, min_n=3).within_words(spelling()).damped({}).normalized()"
CANDIDATES = (
    "ngram(n=3, min_n=1)",
    "ngram(n=3, min_n=1).damped(0.3)",
    GAPPY.format(0.3),
    f"{GAPPY.format(0.3)} + {LETTERS.format(0.3)}",
    f"{GAPPY.format(0.3)} + {LETTERS.format(0.3)} ** 2",
    f"{GAPPY.format(0.2)} + {LETTERS.format(0.2)} ** 2",
)
LANDMARKS = 3000


def labeled(folder: Path, part: str) -> Labeled:
    items = rk.read(folder / f"{part}.far")
    return items, labels_for(items, folder / f"{part}.labels")


def best_paths(data: Labeled) -> Labeled:
    """As `--best-path` reads them."""
    return data[0].best_paths().reweighted("posterior"), data[1]


def with_vectors(data: Labeled, path: Path) -> Labeled:
    with np.load(path) as archive:
        vectors = dict(zip(archive["keys"].tolist(), archive["vectors"], strict=True))
    return rk.corpus(data[0], fields={"meaning": vectors}), data[1]


def tf_idf(train: Labeled, test: Labeled) -> Evaluation:
    """What a user with no lattices would do: word and character TF-IDF of the best paths."""
    words = TfidfVectorizer(ngram_range=(1, 2), sublinear_tf=True, token_pattern=r"\S+")
    characters = TfidfVectorizer(analyzer="char_wb", ngram_range=(2, 5), sublinear_tf=True)
    model = make_pipeline(make_union(words, characters), LinearSVC(C=1, random_state=0))
    seen, unseen = ([" ".join(item.best_path()) for item in items] for items, _ in (train, test))
    model.fit(seen, train[1])
    result = from_scores(model.decision_function(unseen), Multiclass(model.classes_), test[1])
    assert isinstance(result, Evaluation)
    return result


def results(train: Labeled, test: Labeled) -> Iterator[tuple[str, Evaluation]]:
    inputs = {"best paths": (best_paths(train), best_paths(test)), "lattices": (train, test)}
    yield "best paths, TF-IDF", tf_idf(train, test)
    for name, kernel in {**PAPER, "default kernel": None}.items():
        for kind, (seen, unseen) in inputs.items():
            yield f"{kind}, {name}", evaluate(rk.RationalSVC(kernel).fit(*seen), *unseen)
    yield (
        f"lattices, {LANDMARKS:,} landmarks",
        evaluate(rk.RationalSVC(landmarks=LANDMARKS).fit(*train), *test),
    )


def choose(train: Labeled, kernels: list[str], costs: list[float]) -> None:
    print("| kernel | C | error | at 30% rejection |\n| --- | --- | --- | --- |")
    for kernel in kernels:
        table = rk.RationalSVC(kernel, C=costs, cv=3, loss="squared_hinge").fit(*train).cv_results_
        assert table is not None
        for C, error, at_30 in zip(*table.values(), strict=True):
            print(f"| `{kernel}` | {C:g} | {error:.2%} | {at_30:.2%} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds calls/")
    parser.add_argument("--plot", help="where to draw error against rejection")
    parser.add_argument("--choose", nargs="*", metavar="KERNEL", help="compare these, or the usual ones")
    parser.add_argument("-C", nargs="+", type=float, default=[4.0], help="for --choose")
    parser.add_argument("--vectors", nargs=2, type=Path, metavar=("TRAIN.npz", "TEST.npz"))
    arguments = parser.parse_args()
    train = labeled(arguments.data / "calls", "train")
    if arguments.choose is not None:
        choose(train, arguments.choose or list(CANDIDATES), arguments.C)
        return
    test = labeled(arguments.data / "calls", "test")
    found = {}
    print("| input, features | error | at 30% rejection |\n| --- | --- | --- |")
    if arguments.vectors:
        seen, unseen = map(with_vectors, (train, test), arguments.vectors)
        result = evaluate(rk.RationalSVC().fit(*seen), *unseen)
        print(f"| lattices and vectors, default kernel | {result.error:.2%} | {result.error_at(0.3):.2%} |")
        return
    for name, result in results(train, test):
        found[name] = result
        print(f"| {name} | {result.error:.2%} | {result.error_at(0.3):.2%} |", flush=True)
    for name in PAPER:
        gain = 1 - found[f"lattices, {name}"].error_at(0.3) / found[f"best paths, {name}"].error_at(0.3)
        print(f"{name}: lattices lower the error at 30% rejection by {gain:.1%}")
    if arguments.plot:
        shown = [name for name in found if "trigrams" not in name and "landmarks" not in name]
        plot_curves([(name, found[name]) for name in shown], arguments.plot)


if __name__ == "__main__":
    main()
