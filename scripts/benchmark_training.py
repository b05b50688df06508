"""Times the whole `rk train` on calls/ against LinearSVC's fit alone, and prediction one lattice at a time.

python scripts/benchmark_training.py DATA [-k KERNEL]
"""

import argparse
import tempfile
from pathlib import Path

from sklearn.svm import LinearSVC
from timing import fastest, machine, run_rk

import rationalkernels as rk
from rationalkernels.formats.text.labels import labels_for

SINGLES = 500
EXAMPLES = Path(__file__).parent.parent / "examples" / "calls"


def train(folder: Path, model: Path, options: list[str]) -> tuple[float, int]:
    return run_rk("train", folder / "train.far", "--labels", folder / "train.labels", "-o", model, *options)


def ready(path: Path, example: rk.Corpus) -> rk.RationalSVC:
    model = rk.RationalSVC.load(path)
    model.predict(example)
    return model


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds calls/")
    parser.add_argument("-k", "--kernel")
    arguments = parser.parse_args()
    calls, options = arguments.data / "calls", ["-k", arguments.kernel] if arguments.kernel else []
    test = rk.read(calls / "test.far")
    print(machine())

    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "model"
        train(EXAMPLES, path, options)  # warms the compile cache
        ours, peak = train(calls, path, options)
        print(f"rk train: {ours:.1f} s, {peak / 1e9:.2f} GB, a model of {path.stat().st_size / 1e6:.1f} MB")
        loading, model = fastest(lambda: ready(path, test[:1]), 1)
        print(f"loading it, with the first prediction: {loading:.1f} s")

    batch = fastest(lambda: model.predict(test), 2)[0] / len(test)
    singles = [test[[item]] for item in range(0, len(test), max(len(test) // SINGLES, 1))]
    single = fastest(lambda: [model.predict(item) for item in singles], 2)[0] / len(singles)
    print(
        f"a lattice: {1e3 * batch:.2f} ms in a batch, {1e3 * single:.2f} ms alone, ratio {single / batch:.1f}"
    )

    items = rk.read(calls / "train.far")
    features, labels = model.kernel_.features(items).matrix, labels_for(items, calls / "train.labels")
    peer = fastest(lambda: LinearSVC(C=4, tol=0.01).fit(features, labels), 1)[0]
    print(
        f"LinearSVC on {features.shape[1]:,} features: {peer:.1f} s; rk train takes {ours / peer:.2f} of that"
    )


if __name__ == "__main__":
    main()
