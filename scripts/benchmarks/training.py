"""Times the whole `rk train` on calls/ against LinearSVC's fit alone, and prediction one lattice at a time.

python -m scripts.benchmarks.training DATA [-k KERNEL]
python -m scripts.benchmarks.training DATA --copies 20 --landmarks 3000   time and memory on a repeated set
"""

import argparse
import tempfile
from pathlib import Path

from sklearn.svm import LinearSVC

import rationalkernels as rk
from rationalkernels.automata.corpus import concatenate
from rationalkernels.formats.text.labels import labels_for
from rationalkernels.learn import defaults
from scripts.timing import fastest, machine, run_rk

SINGLES = 500
EXAMPLES = Path(__file__).parents[2] / "examples" / "calls"


def train(folder: Path, model: Path, options: list[str]) -> tuple[float, int]:
    return run_rk("train", folder / "train.far", "--labels", folder / "train.labels", "-o", model, *options)


def ready(path: Path, example: rk.Corpus) -> rk.RationalSVC:
    model = rk.RationalSVC.load(path)
    model.predict(example)
    return model


def write_copies(calls: Path, copies: int, folder: Path) -> int:
    """Write the training set that many times over, and return the number of items."""
    items = rk.read(calls / "train.far")
    keys = [f"{copy:03}-{key}" for copy in range(copies) for key in items.keys]
    labels = labels_for(items, calls / "train.labels") * copies
    rk.write(rk.corpus(concatenate([items] * copies), keys=keys), folder / "train.far")
    (folder / "train.labels").write_text("".join(map("{}\t{}\n".format, keys, labels)))
    return len(keys)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds calls/")
    parser.add_argument("-k", "--kernel")
    parser.add_argument("--landmarks", metavar="N")
    parser.add_argument("--copies", type=int, help="repeat the training set, and measure `rk train` alone")
    arguments = parser.parse_args()
    calls = arguments.data / "calls"
    options = ["-k", arguments.kernel] if arguments.kernel else []
    options += ["--landmarks", arguments.landmarks] if arguments.landmarks else []
    test = rk.read(calls / "test.far")
    print(machine())

    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "model"
        train(EXAMPLES, path, options)  # warms the compile cache
        if arguments.copies:
            count = write_copies(calls, arguments.copies, Path(scratch))
            ours, peak = train(Path(scratch), path, options)
            print(f"rk train on {count:,} lattices: {ours:.0f} s, {peak / 1e9:.2f} GB")
            return
        ours, peak = train(calls, path, options)
        print(f"rk train: {ours:.1f} s, {peak / 1e9:.2f} GB, a model of {path.stat().st_size / 1e6:.1f} MB")
        loading, model = fastest(lambda: ready(path, test[:1]), 1)
        print(f"loading it, with the first prediction: {loading:.1f} s")

    batch = fastest(lambda: model.predict(test), 2)[0] / len(test)
    singles = [test[[item]] for item in range(0, len(test), max(len(test) // SINGLES, 1))]
    single = fastest(lambda: [model.predict(item) for item in singles], 2)[0] / len(singles)
    print(
        f"per lattice: {1e3 * batch:.2f} ms in a batch, {1e3 * single:.2f} ms alone, ratio {single / batch:.1f}"
    )

    items = rk.read(calls / "train.far")
    kernel = model.kernel_ if model.kernel_.has_features else defaults.counter_for(items).normalized()
    features = kernel.features(items).matrix
    labels = labels_for(items, calls / "train.labels")
    peer = fastest(lambda: LinearSVC(C=4, tol=0.01).fit(features, labels), 1)[0]
    print(f"LinearSVC on the {features.shape[1]:,} features of {kernel!r}: {peer:.1f} s")
    print(f"rk train takes {ours / peer:.2f} of that")


if __name__ == "__main__":
    main()
