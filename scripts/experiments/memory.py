"""The default model of calls/, trained within a limit on memory and with none.

    python -m scripts.experiments.memory DATA [--memory 800M] [--copies N]

With --copies, the training lattices are repeated, and only the limited run is made.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import rationalkernels as rk
from scripts.timing import machine, run_rk


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds calls/")
    parser.add_argument("--memory", default="800M")
    parser.add_argument("--copies", type=int, default=1)
    arguments = parser.parse_args()
    calls = arguments.data / "calls"
    training = [*[calls / "train.far"] * arguments.copies, "--labels", calls / "train.labels"]
    limits = [["--memory", arguments.memory]] + ([[]] if arguments.copies == 1 else [])
    test = rk.read(calls / "test.far")
    truth = np.array(list(map(rk.read_labels(calls / "test.labels").__getitem__, test.keys)))
    print(machine())
    predictions = []
    kernels = set()
    with tempfile.TemporaryDirectory() as scratch:
        for limit in limits:
            seconds, peak = run_rk("train", *training, *limit, "-o", Path(scratch, "model"))
            model = rk.RationalSVC.load(Path(scratch, "model"))
            predictions.append(model.predict(test))
            kernels.add(repr(model.kernel_))
            errors = np.mean(predictions[-1] != truth)
            print(
                f"{' '.join(limit) or 'no limit'}: {seconds:.1f} s, {peak / 1e6:,.0f} MB, {errors:.2%} errors"
            )
    if len(predictions) == 2:
        same = np.mean(predictions[0] == predictions[1])
        print(
            f"{'The same kernel' if len(kernels) == 1 else 'Different kernels'}; {same:.2%} the same predictions"
        )


if __name__ == "__main__":
    main()
