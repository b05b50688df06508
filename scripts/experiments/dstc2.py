"""Spoken language understanding on dstc2/: one `rk train` with the context, a development set and default settings.

    python -m scripts.experiments.dstc2 DATA            test scores from confusion networks and from best paths
    python -m scripts.experiments.dstc2 DATA --tune     the same for what `rk tune` finds, with and without --refit
    python -m scripts.experiments.dstc2 DATA --time     the time of that `rk train`, compared with that on calls/
    python -m scripts.experiments.dstc2 DATA --choose   alternatives to the default, on the development set

The speech, the recognizer's output and the labels are those of the second Dialog State Tracking Challenge (Henderson,
Thomson and Williams 2014).
"""

import argparse
import tempfile
from pathlib import Path

import rationalkernels as rk
from rationalkernels.learn import defaults
from scripts.timing import machine, run_rk

CONTEXT = f'({defaults.FIELD_OF_WORDS}.normalized().on("context") + 1)'
CANDIDATES = (
    f"({defaults.WORDS}) * {CONTEXT}",
    f"{defaults.COUNTERS['words']}.normalized() * {CONTEXT}",
    defaults.WORDS,
)
LETTERS = "ngram(n=5, min_n=3).within_words(spelling()).damped(0.2)"
START = (
    f"(0.05 * gappy(n=2, min_n=1, decay=0.3, max_gap=5).damped(0.2) + 0.01 * {LETTERS} "
    f'+ {LETTERS}.normalized() ** 2 + 2) * ({defaults.FIELD_OF_WORDS}.normalized().on("context") + 2)'
)
"""Where tuning starts. Two terms are not normalized, so that a label's words count in full in a long turn."""
TUNING = "-k", START, "--no-normalize", "-C", "0.5", "--fix", "n,min_n,max_gap,degree", "--refit"


def labeled(folder: Path, part: str) -> list[str]:
    stem = folder / part
    return [f"{stem}.mesh.gz", "--labels", f"{stem}.labels", "--field", f"context={stem}.context"]


def train(folder: Path, model: Path, *options: str, command: str = "train") -> tuple[float, int]:
    stem = folder / "dev"
    dev = [
        "--dev",
        f"{stem}.mesh.gz",
        "--dev-labels",
        f"{stem}.labels",
        "--dev-field",
        f"context={stem}.context",
    ]
    return run_rk(command, *labeled(folder, "train"), "--multilabel", *dev, "-o", model, *options)


def on_dev(model: Path) -> str:
    """What `rk train` found on the development set."""
    table = rk.RationalSVC.load(model).cv_results_
    assert table is not None
    return f"{100 * table['micro_f1'][0]:.2f} | {table['exact_match'][0]:.2%}"


def label_sets(path: Path) -> dict[str, set[str]]:
    """Each turn's labels, from a label file or from the output of `rk predict`."""
    rows = (line.split("\t") for line in path.read_text(encoding="utf-8").splitlines())
    return {key: set(labels.split(";")) - {""} for key, labels, *_ in rows}


def scores(turns: list[tuple[set[str], set[str]]]) -> str:
    """Micro F1 and exact match, of pairs of true and predicted labels."""
    correct = sum(len(truth & predicted) for truth, predicted in turns)
    total = sum(len(truth) + len(predicted) for truth, predicted in turns)
    exact = sum(truth == predicted for truth, predicted in turns)
    return f"{200 * correct / total:.2f} | {exact / len(turns):.2%}"


def on_test(folder: Path, model: Path) -> str:
    """The scores on all test turns, and on those with a label, which the N-Best ASR Transformer is scored on."""
    output = model.with_suffix(".tsv")
    context = f"context={folder / 'test.context'}"
    run_rk("predict", model, folder / "test.mesh.gz", "--field", context, "-o", output)
    predictions = label_sets(output)
    turns = [(truth, predictions[key]) for key, truth in label_sets(folder / "test.labels").items()]
    labeled_turns = [(truth, predicted) for truth, predicted in turns if truth]
    return f"{scores(turns)} | {scores(labeled_turns)}"


def compare_times(data: Path, model: Path) -> None:
    examples = Path(__file__).parents[2] / "examples" / "calls"
    for folder in (examples, data / "calls"):  # The first warms the compile cache.
        calls, _ = run_rk("train", folder / "train.far", "--labels", folder / "train.labels", "-o", model)
    seconds, peak = train(data / "dstc2", model)
    print(machine())
    print(
        f"dstc2: {seconds:.1f} s and {peak / 1e9:.1f} GB; calls: {calls:.1f} s; ratio {seconds / calls:.2f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds dstc2/")
    parser.add_argument("--tune", nargs="?", const="60", metavar="TRIALS", help="[default: 60]")
    parser.add_argument("--time", action="store_true")
    parser.add_argument("--choose", nargs="*", metavar="KERNEL", help="compare these, or the usual ones")
    arguments = parser.parse_args()
    folder = arguments.data / "dstc2"
    with tempfile.TemporaryDirectory() as scratch:
        model = Path(scratch) / "model"
        if arguments.time:
            compare_times(arguments.data, model)
            return
        if arguments.choose is not None:
            print("| kernel | dev F1 | exact match |\n| --- | --- | --- |")
            for kernel in arguments.choose or CANDIDATES:
                train(folder, model, "-k", kernel, "-C", "4")
                print(f"| `{kernel}` | {on_dev(model)} |", flush=True)
            return
        print("| input | dev F1 | exact match | test F1 | exact match | labeled turns: F1 | exact match |")
        print("| --- " * 7 + "|")
        for name, options in {"confusion networks": [], "best paths": ["--best-path"]}.items():
            if arguments.tune:
                train(folder, model, *options, *TUNING, "--trials", arguments.tune, command="tune")
                print(f"| {name}, refitted | {on_dev(model)} | {on_test(folder, model)} |", flush=True)
                tuned = rk.RationalSVC.load(model)
                options += ["-k", repr(tuned.kernel_), "--no-normalize", "-C", repr(tuned.C_)]
            train(folder, model, *options)
            print(f"| {name} | {on_dev(model)} | {on_test(folder, model)} |", flush=True)


if __name__ == "__main__":
    main()
