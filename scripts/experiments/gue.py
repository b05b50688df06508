"""The test MCC on the tasks of gue/, by one `rk train` with --dev and no -k.

    python -m scripts.experiments.gue DATA [TASK ...] [--memory SIZE]

The tasks are seven of GUE's 28 (Zhou et al. 2023, DNABERT-2).
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from sklearn.metrics import matthews_corrcoef

import rationalkernels as rk
from scripts.timing import machine, run_rk


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds gue/")
    parser.add_argument("tasks", nargs="*", help="[default: all]")
    parser.add_argument("--memory", help="a limit for training")
    arguments = parser.parse_args()
    tasks = arguments.tasks or sorted(path.parent.name for path in arguments.data.glob("gue/*/train.csv.gz"))
    limit = ["--memory", arguments.memory] if arguments.memory else []
    print(machine())
    print("| task | dev error | test MCC | training | peak memory | one strand | position |")
    print("| --- " * 7 + "|")
    scores = []
    for task in tasks:
        train, dev, test = (
            arguments.data / "gue" / task / f"{part}.csv.gz" for part in ("train", "dev", "test")
        )
        with tempfile.TemporaryDirectory() as scratch:
            path = Path(scratch) / "model"
            seconds, peak = run_rk("train", train, "--tokens", "chars", "--dev", dev, "-o", path, *limit)
            model = rk.RationalSVC.load(path)
            items = rk.read(test, **model.reading_)
            scores.append(100 * matthews_corrcoef(items.labels, model.predict(items)))
        assert model.cv_results_ is not None
        terms = ["yes" if name in repr(model.kernel_) else "no" for name in ("length=6", "weighted_degree")]
        figures = (
            f"{model.cv_results_['error'][0]:.1%} | {scores[-1]:.1f} | {seconds:.0f} s | {peak / 1e9:.1f} GB"
        )
        print(f"| {task} | {figures} | {' | '.join(terms)} |", flush=True)
    print(f"| mean | | {np.mean(scores):.1f} | | | | |")


if __name__ == "__main__":
    main()
