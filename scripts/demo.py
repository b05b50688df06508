"""Trains on the bundled call lattices, and prints the accuracy from lattices and from best paths.

The lattices are synthetic: scripts/make_demo_data.py generates them.
"""

import logging
from pathlib import Path

import rationalkernels as rk
from rationalkernels.learn import Explanation, evaluate

CALLS = Path(__file__).resolve().parent.parent / "examples" / "calls"


def missed_by_best_path(why: Explanation) -> tuple[float, str]:
    """The largest contribution of a feature that the best path lacks, and that feature."""
    assert why.on_best_path is not None
    parts = zip(why.contributions.tolist(), why.names, why.on_best_path, strict=True)
    return max(
        ((part, name) for part, name, is_on_best_path in parts if not is_on_best_path), default=(0, "")
    )


def main() -> None:
    logging.basicConfig(format="%(message)s")
    logging.getLogger("rationalkernels").setLevel(logging.INFO)  # A first run says that it is compiling.
    train, test = rk.read(CALLS / "train.far"), rk.read(CALLS / "test.far")
    labels = rk.read_labels(CALLS / "train.labels") | rk.read_labels(CALLS / "test.labels")

    model = rk.RationalSVC().fit(train, labels)
    lattices = evaluate(model, test, labels)
    best_paths = evaluate(rk.RationalSVC().fit(train.best_paths(), labels), test.best_paths(), labels)

    print(
        f"Synthetic calls to a bank: {len(train)} to train on, {len(test)} to test, {len(model.classes_)} intents."
    )
    print(f"Kernel: {model.kernel_!r}\n")
    print(f"{'':12}{'accuracy':>10}{'at 30% rejection':>19}")
    for name, result in (("best paths", best_paths), ("lattices", lattices)):
        print(f"{name:12}{1 - result.error:>10.1%}{1 - result.error_at(0.3):>19.1%}")

    answers = zip(lattices.labels, lattices.predicted, best_paths.predicted, strict=True)
    rescued = [item for item, (truth, right, wrong) in enumerate(answers) if truth == right != wrong]
    cases = [
        (*missed_by_best_path(why), item)
        for item, why in zip(rescued, model.explain(test[rescued]), strict=True)
    ]
    if cases:
        _, feature, item = max(cases)
        print(f'\nThe best path of {test.keys[item]} is "{" ".join(test[item].best_path())}".')
        print(f"From that alone, the intent seems to be {best_paths.predicted[item]}.")
        print(f'The lattice also holds "{feature}", and gives the right one, {lattices.predicted[item]}.')


if __name__ == "__main__":
    main()
