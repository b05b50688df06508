"""Out of scope on clinc/, and small classes and wrong labels on calls/.

    python -m scripts.experiments.confidence DATA scope     thresholds chosen on dev, scored on test
    python -m scripts.experiments.confidence DATA small     17 classes of 5 lattices beside 60 of 40, scored on test
    python -m scripts.experiments.confidence DATA labels    5% of the training labels replaced, and found by review
    python -m scripts.experiments.confidence DATA next      200 more labels, chosen in three ways; training data only

clinc/ is CLINC150 (Larson et al. 2019). The calls' texts and intents are BANKING77's (Casanueva et al. 2020); their
speech is synthetic, and the recognizer is real.
"""

import argparse
import time
from pathlib import Path

import numpy as np

import rationalkernels as rk
from rationalkernels.learn import evaluate, review
from scripts.experiments.calls import labeled

SEEDS = range(3)


def calls(data: Path, part: str) -> tuple[rk.Corpus, np.ndarray]:
    items, labels = labeled(data / "calls", part)
    return items, np.array(labels)


def scope(data: Path) -> None:
    train, dev, test = (rk.read(data / "clinc" / f"{part}.tsv.gz") for part in ("train", "dev", "test"))
    print("| `--out-of-scope` | accuracy in scope | recall of `oos` |\n| --- | --- | --- |")
    for setting in ("oos", "oos=5%"):
        report = evaluate(rk.RationalSVC(out_of_scope=setting).fit(train, dev=dev), test).report()
        print(f"| `{setting}` | {report['in_scope_accuracy']:.1%} | {report['out_of_scope_recall']:.1%} |")


def small(data: Path) -> None:
    items, labels = calls(data, "train")
    test, truth = calls(data, "test")
    classes = np.unique(labels)
    print("| seed | rebalance | recall of new classes | of the others | accuracy | processor time to train |")
    print("| --- | --- | --- | --- | --- | --- |")
    for seed in SEEDS:
        random = np.random.default_rng(seed)
        new = random.permutation(classes)[:17]
        parts = [
            random.permutation(np.flatnonzero(labels == each))[: 5 if each in new else 40] for each in classes
        ]
        chosen = np.concatenate(parts)
        is_new = np.isin(truth, new)
        for rebalance in (False, True):
            start = time.process_time()
            model = rk.RationalSVC(rebalance=rebalance).fit(items[chosen], labels[chosen])
            seconds = time.process_time() - start
            is_right = model.predict(test) == truth
            figures = " | ".join(
                f"{each.mean():.1%}" for each in (is_right[is_new], is_right[~is_new], is_right)
            )
            print(f"| {seed} | {rebalance} | {figures} | {seconds:.1f} s |", flush=True)


def wrong_labels(data: Path) -> None:
    items, labels = calls(data, "train")
    random = np.random.default_rng(0)
    classes, numbers = np.unique(labels, return_inverse=True)
    replaced = random.permutation(len(items))[: len(items) // 20]
    numbers[replaced] += random.integers(1, len(classes), len(replaced))
    noisy = classes[numbers % len(classes)]
    listed = review(rk.RationalSVC().fit(items, noisy), items, noisy, top=len(replaced))
    found = {row["key"] for row in listed} & {items.keys[item] for item in replaced}
    print(f"{len(found)} of the {len(replaced)} replaced labels are in the top {len(replaced)}")


def next_labels(data: Path) -> None:
    items, labels = calls(data, "train")
    position = {key: item for item, key in enumerate(items.keys)}
    accuracies: dict[str, list[float]] = {}
    for seed in SEEDS:
        first, pool, held, _ = np.split(
            np.random.default_rng(seed).permutation(len(items)), [500, 3500, 5500]
        )
        model = rk.RationalSVC().fit(items[first], labels[first])
        choices = {
            "at random": pool[:200],
            "least margin": pool[np.argsort(model.confidence(items[pool]))[:200]],
            "`rk review`": np.array([position[row["key"]] for row in review(model, items[pool], top=200)]),
        }
        for name, more in choices.items():
            chosen = np.append(first, more)
            better = rk.RationalSVC().fit(items[chosen], labels[chosen])
            accuracies.setdefault(name, []).append(better.score(items[held], labels[held]))
    print("| 200 items added to 500 | accuracy |\n| --- | --- |")
    for name, found in accuracies.items():
        print(f"| {name} | {np.mean(found):.1%} |")


def main() -> None:
    experiments = {"scope": scope, "small": small, "labels": wrong_labels, "next": next_labels}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds clinc/ and calls/")
    parser.add_argument("experiment", choices=experiments)
    arguments = parser.parse_args()
    experiments[arguments.experiment](arguments.data)


if __name__ == "__main__":
    main()
