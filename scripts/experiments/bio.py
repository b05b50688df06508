"""DNA and proteins on bio/: the default kernels, and gapped k-mers as FastSK has them (Blakely et al. 2020).

python -m scripts.experiments.bio DATA            test AUC of the defaults, on EP300 and seven SCOP families
python -m scripts.experiments.bio DATA --fastsk   test AUC with FastSK's settings, and the published AUC
python -m scripts.experiments.bio DATA --choose   alternatives to the defaults, on training data alone
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV, RepeatedStratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.svm import LinearSVC

import rationalkernels as rk
from rationalkernels.learn import defaults


class Task(NamedTuple):
    stem: str
    length: int
    gaps: int
    C: float
    published: float


FASTSK = {"EP300": Task("EP300", 10, 4, 1, 0.991), "SCOP 1.1": Task("1.1", 8, 4, 0.01, 0.853)}
FAMILIES = ("1.1", "2.1", "2.31", "2.41", "3.19", "3.33", "3.50")
NGRAMS = defaults.COUNTERS["characters"]
DNA_CANDIDATES = (
    defaults.DNA,
    "gapped_kmer(length=8, gaps=2, reverse_complement=True).damped(power=0.5)",
    "gapped_kmer(length=10, gaps=4, reverse_complement=True)",
    NGRAMS,
)
MOST_POSITIVES = 350
SPLITS_PER_FAMILY = 3


def read(data: Path, stem: str, part: str) -> tuple[rk.Corpus, np.ndarray]:
    (path,) = (data / "bio").glob(f"{stem}.{part}.fasta*")
    items = rk.read(path)
    return items, np.array(items.labels) == "1"


def test_area(model: Any, data: Path, stem: str) -> float:
    items, is_positive = read(data, stem, "test")
    return float(roc_auc_score(is_positive, model.fit(*read(data, stem, "train")).decision_function(items)))


def with_defaults(data: Path) -> None:
    print(f"| EP300 | {test_area(rk.RationalSVC(), data, 'EP300'):.4f} |", flush=True)
    areas = []
    for family in FAMILIES:
        areas.append(test_area(rk.RationalSVC(), data, family))
        print(f"| SCOP {family} | {areas[-1]:.4f} |", flush=True)
    print(f"| SCOP, mean | {np.mean(areas):.4f} |")


def as_fastsk(data: Path) -> None:
    """FastSK's own scripts fit a linear SVM to the rows of the normalized matrix, and its C is meant for that."""
    for name, task in FASTSK.items():
        kernel = rk.gapped_kmer(length=task.length, gaps=task.gaps).normalized()
        models = {
            "FastSK's protocol": make_pipeline(
                rk.KernelTransformer(kernel), LinearSVC(C=task.C, random_state=0)
            ),
            "RationalSVC, repair square": rk.RationalSVC(kernel, C=task.C, repair="square"),
            "RationalSVC": rk.RationalSVC(kernel, C=task.C),
        }
        print(f"| {name} | published | {task.published} |")
        for title, model in models.items():
            print(f"| {name} | {title} | {test_area(model, data, task.stem):.4f} |", flush=True)


def choose_for_dna(data: Path) -> None:
    folds = RepeatedStratifiedKFold(n_splits=5, n_repeats=2, random_state=0)
    grid = {"kernel": DNA_CANDIDATES, "C": [0.5, 2]}
    search = GridSearchCV(
        rk.RationalSVC(loss="squared_hinge"), grid, scoring="roc_auc", cv=folds, refit=False
    )
    results = search.fit(*read(data, "EP300", "train")).cv_results_
    for settings, area in zip(results["params"], results["mean_test_score"], strict=True):
        print(f"| EP300 | `{settings['kernel']}`, C={settings['C']} | {area:.4f} |", flush=True)


def remote_splits(items: rk.Corpus, is_positive: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Hold out an outlying positive and its neighbours, and train on none of their clear homologs.

    Random folds would put close relatives on both sides, and any kernel then has an AUC near 1.
    """
    random = np.random.default_rng(0)
    positives = random.permutation(np.flatnonzero(is_positive))[:600]
    negatives = random.permutation(np.flatnonzero(~is_positive))[:900]
    evidence = rk.parse(defaults.PROTEINS)(items[positives])
    is_used = np.zeros(len(positives), bool)
    count = 0
    for seed in np.argsort(np.median(evidence, axis=1)):
        near = np.argsort(-evidence[seed])[:4]
        near = near[evidence[seed, near] > 15]
        if is_used[seed] or not len(near) or count == SPLITS_PER_FAMILY:
            continue
        distant = positives[evidence[near].max(axis=0) < 6][:MOST_POSITIVES]
        if len(distant) >= 15:
            is_used |= evidence[seed] > 40
            is_out = np.arange(len(negatives)) % 3 == count
            count += 1
            yield np.append(distant, negatives[~is_out]), np.append(positives[near], negatives[is_out])


def choose_for_proteins(data: Path) -> None:
    models = {"alignments": rk.RationalSVC(), f"`{NGRAMS}`": rk.RationalSVC(NGRAMS)}
    areas: dict[str, list[float]] = {name: [] for name in models}
    for family in FAMILIES:
        items, y = read(data, family, "train")
        for train, test in remote_splits(items, y):
            for name, model in models.items():
                areas[name].append(
                    roc_auc_score(y[test], model.fit(items[train], y[train]).decision_function(items[test]))
                )
    for name, found in areas.items():
        print(f"| SCOP, {len(found)} remote splits | {name} | {np.mean(found):.4f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds bio/")
    parser.add_argument("--fastsk", action="store_true")
    parser.add_argument("--choose", action="store_true")
    arguments = parser.parse_args()
    if arguments.choose:
        choose_for_dna(arguments.data)
        choose_for_proteins(arguments.data)
    elif arguments.fastsk:
        as_fastsk(arguments.data)
    else:
        with_defaults(arguments.data)


if __name__ == "__main__":
    main()
