"""Times rationalkernels against baselines, and with --write puts the table and its chart into docs/benchmarks.md."""

import argparse
import re
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import rationalkernels as rk
from rationalkernels.support.errors import size_text
from rationalkernels.support.files import atomic_path, atomic_text
from scripts.benchmarks import comparisons, peer_openfst, program_comparisons
from scripts.benchmarks.comparisons import Result
from scripts.timing import CORES, machine

DOCS = Path(__file__).parents[2] / "docs"
BEGIN, END = "<!-- scripts/benchmark writes from here -->", "<!-- to here -->"


def lineup(
    data: Path, fastsk_python: str | None, release: Path | None, every: int
) -> dict[str, Callable[[], Result]]:
    proteins = comparisons.sequences(data / "bio/1.1.train.fasta")
    sites = comparisons.sequences(data / "bio/EP300.train.fasta")
    train, test = data / "calls/train.far", data / "calls/test.far"
    trigrams = partial(peer_openfst.determinized_counts, n=3)
    gappy2 = partial(peer_openfst.determinized_counts, n=2, decay=0.5)
    gappy3 = partial(peer_openfst.composed_counts, n=3, decay=0.5)
    chosen = {
        "subsequences": partial(comparisons.subsequences, proteins[::every]),
        "spectrum": partial(comparisons.spectrum, proteins),
        "weighted-edits": partial(comparisons.edit_distance, proteins, 1, 2, 3),
        "unit-edits": partial(comparisons.edit_distance, proteins, 1, 1, 1),
        "pyopal": partial(comparisons.smith_waterman, proteins, "pyopal"),
        "parasail": partial(comparisons.smith_waterman, proteins, "parasail"),
        "mismatches-5": partial(comparisons.mismatches, sites, 5, 1, "float64"),
        "mismatches-5-single": partial(comparisons.mismatches, sites, 5, 1, "float32"),
        "mismatches-6-single": partial(comparisons.mismatches, sites, 6, 1, "float32"),
    }
    if release:
        chosen["alignment-sums"] = partial(comparisons.alignment_sums, proteins[::every], release)
    else:
        print("The sum over alignments is left out: give --release.", file=sys.stderr)
    if fastsk_python:
        chosen["gapped-kmers"] = partial(comparisons.gapped_kmers, sites, fastsk_python)
    else:
        print("FastSK is left out: give --fastsk-python.", file=sys.stderr)
    return {
        **chosen,
        "trigrams-test": partial(comparisons.whole_command, test, "ngram(n=3)", trigrams, 30_000),
        "trigrams-train": partial(comparisons.whole_command, train, "ngram(n=3)", trigrams, 30_000),
        "gappy-train": partial(comparisons.whole_command, train, "gappy(n=2, decay=0.5)", gappy2, 10_000),
        "gappy-trigrams": partial(
            comparisons.whole_command, test, "gappy(n=3, decay=0.5)", gappy3, 200, first=200
        ),
        "lattice-edits": partial(
            comparisons.whole_command, test, "edit_distance()", peer_openfst.edit_distance, 200, first=200
        ),
        "cheap-edits": partial(comparisons.sparse_edits, test, dearest=0.8),
        "mixed-edits": partial(comparisons.sparse_edits, test, dearest=2),
    }


def _number(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"


def row(result: Result) -> str:
    ratio = f"**{_number(result.ratio)}×**"
    if result.serial_peer:
        ratio += f" ({_number(result.ratio / CORES)}×)"
    peak = f", {size_text(result.peak)}" if result.peak else ""
    times = f"{_number(result.peer_seconds)} s | {_number(result.seconds)} s{peak}"
    return f"| {result.work} | {result.peer} | {times} | {ratio} |"


def draw(results: list[Result], path: Path) -> None:
    import matplotlib
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 0.42 * len(results) + 0.9), layout="constrained")
    axes = figure.subplots()
    names = [f"{result.work}\nagainst {result.peer}".replace("`", "") for result in results]
    bars = axes.barh(names, [result.ratio - 1 for result in results], left=1, color="#2166ac", height=0.6)
    for bar, result in zip(bars, results, strict=True):
        end = max(result.ratio, 1), bar.get_center()[1]
        axes.annotate(f"{_number(result.ratio)}×", end, (4, 0), textcoords="offset points", va="center")
    ratios = [result.ratio for result in results]
    axes.set(
        xscale="log", xlim=(min(0.7, 0.8 * min(ratios)), 3 * max(ratios)), xlabel="speedup over the baseline"
    )
    axes.xaxis.set_major_formatter("{x:,g}×")
    axes.axvline(1, color="black", linewidth=0.8)
    axes.invert_yaxis()
    axes.tick_params(axis="y", labelsize=8, length=0)
    axes.spines[["top", "right", "left"]].set_visible(False)
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "rk"}), atomic_path(path) as scratch:
        figure.savefig(scratch, metadata={"Date": None, "Creator": None})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds calls/ and bio/")
    parser.add_argument("--fastsk-python", help="a Python, 3.10 or earlier, in which fastsk is installed")
    parser.add_argument("--release", type=Path, help="a checkout of release 0.1.0")
    parser.add_argument(
        "--every", type=int, default=8, help="the two slowest tasks take every Nth protein (default 8)"
    )
    program_comparisons.add_arguments(parser)
    parser.add_argument("--only", nargs="+", metavar="TASK", help="run only these tasks")
    parser.add_argument("--write", action="store_true", help="rewrite the table and the chart in docs/")
    arguments = parser.parse_args()
    if not all((arguments.data / name).is_dir() for name in ("calls", "bio")):
        parser.error(
            f"{arguments.data} does not hold calls/ and bio/. docs/benchmarks.md says what they are."
        )
    known = lineup(arguments.data, arguments.fastsk_python, arguments.release, arguments.every)
    known |= program_comparisons.lineup(arguments)
    if unknown := set(arguments.only or ()) - known.keys():
        parser.error(f"no task {min(unknown)!r}. Choose from: {', '.join(known)}.")

    lines = [
        f"Measured on {machine()}.",
        "",
        "| task | baseline | baseline's time | rationalkernels | speedup |",
        "| --- | --- | --: | --: | --: |",
    ]
    print("\n".join(lines), flush=True)
    results = []
    for name in arguments.only or known:
        results.append(known[name]())
        print(row(results[-1]), flush=True)
    if arguments.write:
        draw(results, DOCS / "images/benchmarks.svg")
        section = "\n".join([BEGIN, *lines, *map(row, results), END])
        page = (DOCS / "benchmarks.md").read_text(encoding="utf-8")
        with atomic_text(DOCS / "benchmarks.md") as stream:
            stream.write(re.sub(f"{BEGIN}.*{END}", lambda _: section, page, flags=re.DOTALL))


if __name__ == "__main__":
    try:
        main()
    except rk.RationalKernelsError as error:
        sys.exit(str(error))
