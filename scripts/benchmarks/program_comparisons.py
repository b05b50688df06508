"""Comparisons with MKL, LS-GKM and fastText, and of first runs with an earlier release's.

`add_arguments` declares where those programs are, and `lineup` gives the comparisons that can run. Each checks
the values before it reports a time.
`python -m scripts.benchmarks.program_comparisons DATA` chooses fastText's settings.
"""

import argparse
import importlib.util
import itertools
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.testing import assert_allclose

import rationalkernels as rk
from scripts.benchmarks.comparisons import Result, sequences
from scripts.timing import CORES, fastest, in_turns, run_rk

ROOT = Path(__file__).parents[2]
FASTTEXT_SETTINGS = {"epoch": 25, "lr": 1.0, "wordNgrams": 2}
"""Those with the least error on a fifth of the training texts. The others are fastText's defaults."""
TEXT_SETTINGS = "-k", "ngram(n=2, min_n=1)", "--loss", "squared_hinge"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--lsgkm", type=Path, help="the folder that holds LS-GKM's gkmtrain and gkmpredict")
    parser.add_argument(
        "--fasttext", default=shutil.which("fasttext"), help="the program (default: on the PATH)"
    )


def lineup(arguments: argparse.Namespace) -> dict[str, Callable[[], Result]]:
    """The comparisons by name. It says which are left out, and why."""
    data = arguments.data
    chosen: dict[str, Callable[[], Result]] = {}
    if importlib.util.find_spec("sparse_dot_mkl"):
        for library in Path(sys.prefix, "lib").glob("libmkl_rt.so*"):  # The linker does not search a venv.
            os.environ.setdefault("MKL_RT", str(library))
        chosen["mkl-3-mers"] = partial(three_mers, data)
        chosen["mkl-words"] = partial(word_ngrams, data)
    else:
        print("MKL is left out: install mkl and sparse_dot_mkl.", file=sys.stderr)
    if arguments.lsgkm:
        chosen["all-10-mers"] = partial(all_ten_mers, data, arguments.lsgkm)
    else:
        print("LS-GKM is left out: give --lsgkm.", file=sys.stderr)
    if arguments.fasttext:
        chosen["fasttext-train"] = partial(texts, data, arguments.fasttext, "train")
        chosen["fasttext-predict"] = partial(texts, data, arguments.fasttext, "predict")
    else:
        print("fastText is left out: give --fasttext.", file=sys.stderr)
    if arguments.release:
        chosen["first-gram"] = partial(first_run, arguments.release, "gram")
        chosen["first-train"] = partial(first_run, arguments.release, "train")
    else:
        print("First runs are left out: give --release.", file=sys.stderr)
    return chosen


def _run(*command: object, **options: Any) -> str:
    return subprocess.run(
        list(map(str, command)), check=True, capture_output=True, text=True, **options
    ).stdout


def second_column(path: Path) -> list[str]:
    return [line.split("\t")[1] for line in path.read_text(encoding="utf-8").splitlines()]


def _against_mkl(work: str, strings: list[str], expression: str, tokens: str, **analysis: Any) -> Result:
    """Both sides go from Python strings to one triangle of a dense matrix. Only rationalkernels mirrors it."""
    from sklearn.feature_extraction.text import CountVectorizer
    from sparse_dot_mkl import gram_matrix_mkl

    def peer() -> np.ndarray:
        counts = CountVectorizer(lowercase=False, dtype=np.float64, **analysis).fit_transform(strings)
        return gram_matrix_mkl(counts, transpose=True, dense=True)

    def ours() -> np.ndarray:
        return rk.parse(expression)(rk.corpus(strings, tokens=tokens))

    assert np.array_equal(np.triu(ours()), np.triu(peer()))
    peer_seconds, seconds = in_turns([peer, ours], rounds=5, patience=20)
    return Result(work, "CountVectorizer and MKL", peer_seconds, seconds)


def three_mers(data: Path) -> Result:
    proteins = sequences(data / "bio/1.1.train.fasta")
    work = f"3-mer spectrum, {len(proteins):,} proteins"
    return _against_mkl(work, proteins, "ngram(n=3)", "chars", analyzer="char", ngram_range=(3, 3))


def word_ngrams(data: Path) -> Result:
    said = second_column(data / "calls/train.reference")
    work = f"word 1- to 3-grams, {len(said):,} texts"
    analysis = {"tokenizer": str.split, "token_pattern": None, "ngram_range": (1, 3)}
    return _against_mkl(work, said, "ngram(n=3, min_n=1)", "words", **analysis)


def _write_fasta(path: Path, strings: list[str]) -> Path:
    path.write_text("".join(f">s{number}\n{string}\n" for number, string in enumerate(strings)))
    return path


def all_ten_mers(data: Path, programs: Path) -> Result:
    """Each side trains the same SVM, on gapped k-mers of both strands, and is timed on scoring every 10-mer.

    A 10-mer and its reverse complement have one score, so only the first of the two is listed.
    """
    sites = [site.upper() for site in sequences(data / "bio/EP300.train.fasta")]
    classes = np.array(rk.read(data / "bio/EP300.train.fasta").labels)
    complement = str.maketrans("ACGT", "TGCA")
    words = ["".join(letters) for letters in itertools.product("ACGT", repeat=10)]
    words = [word for word in words if word <= word.translate(complement)[::-1]]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        bound, unbound = (
            _write_fasta(folder / f"{label}.fa", list(itertools.compress(sites, classes == label)))
            for label in "10"
        )
        queries = _write_fasta(folder / "queries.fa", words)
        _run(
            programs / "gkmtrain",
            *["-t", "0", "-l", "10", "-k", "6", "-d", "4", "-c", "1", "-e", "1e-5"],
            bound,
            unbound,
            folder / "peer",
        )
        kernel = "gapped_kmer(10, 4, reverse_complement=True)"
        run_rk("train", unbound, bound, "--label-by-file", "-k", kernel, "-C", 1, "-o", folder / "model")
        # Its threads come in 1, 4 or 16, and processes that share the queries are faster than those.
        shares = [_write_fasta(folder / f"{core}.part", words[core::CORES]) for core in range(CORES)]

        def peer() -> None:
            command = programs / "gkmpredict", "-v", "0"
            runs = [
                subprocess.Popen([*command, part, folder / "peer.model.txt", f"{part}.out"])
                for part in shares
            ]
            assert [run.wait() for run in runs] == [0] * CORES

        peer_seconds, _ = fastest(peer, 1)
        runs = [
            run_rk("predict", folder / "model", queries, "--scores", "-o", folder / "out") for _ in range(2)
        ]
        scores = np.loadtxt(folder / "out", usecols=2)
        for core, part in enumerate(shares):  # Both solvers stop at a tolerance.
            assert_allclose(scores[core::CORES], np.loadtxt(f"{part}.out", usecols=1), atol=2e-3)
    work = f"`rk predict`, gapped k-mers, {len(words):,} 10-mers"
    return Result(work, "LS-GKM", peer_seconds, min(runs)[0], peak=runs[-1][1])


def for_fasttext(path: Path, said: list[str], labels: list[str]) -> Path:
    """Its descent needs the texts shuffled, which is not timed."""
    lines = [f"__label__{label} {text}\n" for label, text in zip(labels, said, strict=True)]
    path.write_text("".join(np.random.default_rng(0).permutation(lines)), encoding="utf-8")
    return path


def _train_fasttext(program: str, train: Path, settings: dict[str, float]) -> None:
    flags = [word for name, value in settings.items() for word in (f"-{name}", value)]
    _run(program, "supervised", "-input", train, "-output", train, "-thread", CORES, *flags)


def _fasttext_labels(program: str, train: Path, said: list[str]) -> list[str]:
    printed = _run(program, "predict", f"{train}.bin", "-", input="\n".join(said) + "\n")
    return printed.replace("__label__", "").split()


def _error(labels: list[str], truth: list[str]) -> float:
    return float(np.mean(np.array(labels) != np.array(truth)))


def texts(data: Path, program: str, command: str) -> Result:
    """Whole commands on what the callers said. The error must be no higher than the baseline's."""
    calls = data / "calls"
    said, truth = (second_column(calls / f"test.{ending}") for ending in ("reference", "labels"))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        columns = (second_column(calls / f"train.{ending}") for ending in ("reference", "labels"))
        train = for_fasttext(folder / "train", *columns)
        model = folder / "model"
        labeled = calls / "train.reference", "--labels", calls / "train.labels"
        sides: dict[str, list[Callable[[], Any]]] = {
            "train": [
                partial(_train_fasttext, program, train, FASTTEXT_SETTINGS),
                partial(run_rk, "train", *labeled, *TEXT_SETTINGS, "-o", model),
            ],
            "predict": [
                partial(_fasttext_labels, program, train, said),
                partial(run_rk, "predict", model, calls / "test.reference", "-o", folder / "out"),
            ],
        }
        results = [side() for pair in sides.values() for side in pair]
        peer_error = _error(results[2], truth)
        error = _error(second_column(folder / "out"), truth)
        assert error <= peer_error, (error, peer_error)
        peer_seconds, seconds = in_turns(sides[command], rounds=3, patience=20)
    work = f"`rk {command}`, the calls' texts, {error:.1%} error"
    return Result(work, f"fastText, {peer_error:.1%} error", peer_seconds, seconds)


def first_run(release: Path, command: str) -> Result:
    """One command on examples/calls with an empty compile cache, here and in another checkout."""
    calls = ROOT / "examples/calls"
    kernel = "gappy(n=2, min_n=1, decay=0.3, max_gap=5).damped(0.3)"
    flags: dict[str, list[object]] = {
        "gram": ["-k", "ngram(n=3)", "-o", "out.npy"],
        "train": ["--labels", calls / "train.labels", "-k", kernel, "-C", 2, "-o", "out.model"],
    }
    results = {}

    def run(checkout: Path) -> float:
        with tempfile.TemporaryDirectory() as folder:
            environment = os.environ | {"PYTHONPATH": str(checkout.resolve()), "NUMBA_CACHE_DIR": folder}
            line = sys.executable, "-m", "rationalkernels", command, calls / "train.far", *flags[command]
            seconds, _ = fastest(lambda: _run(*line, cwd=folder, env=environment), 1)
            if command == "gram":
                results[checkout] = np.load(f"{folder}/out.npy")
            else:
                model = rk.RationalSVC.load(f"{folder}/out.model")
                results[checkout] = model.decision_function(rk.read(calls / "test.far"))
        return seconds

    peer_seconds, seconds = np.min([(run(release), run(ROOT)) for _ in range(2)], axis=0)
    assert_allclose(results[ROOT], results[release], rtol=1e-9, atol=0 if command == "gram" else 0.01)
    return Result(f"`rk {command}`, examples/calls, nothing compiled", "release 0.1.0", peer_seconds, seconds)


def choose_fasttext_settings(data: Path, program: str) -> None:
    """Print the error of several settings on every fifth training text, after training on the others."""
    said, labels = (second_column(data / f"calls/train.{ending}") for ending in ("reference", "labels"))
    held_out = said[::5], labels[::5]
    del said[::5], labels[::5]
    with tempfile.TemporaryDirectory() as folder:
        train = for_fasttext(Path(folder, "train"), said, labels)
        for epochs, rate, order in itertools.product((10, 25, 50), (0.5, 1.0), (1, 2)):
            settings = {"epoch": epochs, "lr": rate, "wordNgrams": order}
            _train_fasttext(program, train, settings)
            print(
                settings,
                f"{_error(_fasttext_labels(program, train, held_out[0]), held_out[1]):.2%}",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Chooses fastText's settings on the training texts.")
    parser.add_argument("data", type=Path, help="the folder that holds calls/")
    add_arguments(parser)
    given = parser.parse_args()
    choose_fasttext_settings(given.data, given.fasttext)
