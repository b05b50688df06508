"""Spoken digits from a neural recognizer's CTC output: lattices against best paths, and the speed of reading.

    python -m scripts.experiments.digits DATA                   test errors, with default settings
    python -m scripts.experiments.digits DATA --speed PYTHON    reading times; PYTHON is an interpreter that has torch

The recordings are the Free Spoken Digit Dataset's (Jackson et al.), and the logits are those of
facebook/wav2vec2-base-960h. Three people's recordings train the classifier, and three others' test it.
"""

import argparse
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import rationalkernels as rk
from scripts.timing import in_turns, machine

TRAINING = ("george", "jackson", "lucas")
TEST = ("nicolas", "theo", "yweweler")
FRAMES_IN_30_SECONDS = 1500


def recordings(folder: Path, speakers: tuple[str, ...], **options: Any) -> tuple[rk.Corpus, np.ndarray]:
    """The items, and their digits. A key such as `7_theo_32` begins with its digit."""
    items = rk.read([folder / f"{name}.npz" for name in speakers], symbols=folder / "vocab.json", **options)
    return items, np.array([key.partition("_")[0] for key in items.keys])


def errors(folder: Path) -> None:
    rates = []
    for name, best_path in (("best paths", True), ("lattices", False)):
        model = rk.RationalSVC().fit(*recordings(folder, TRAINING, best_path=best_path))
        items, digits = recordings(folder, TEST, best_path=best_path)
        rates.append(np.mean(model.predict(items) != digits))
        print(f"{name}: {rates[-1]:.1%} errors on {len(items):,} recordings, with {model.kernel_!r}")
    print(f"The lattices make {1 - rates[1] / rates[0]:.1%} fewer errors.")


def pieces_output(frames: int) -> tuple[np.ndarray, list[str]]:
    """Synthetic logits of 1,000 pieces. One frame in four has a piece, and five others above the default floor."""
    random = np.random.default_rng(0)
    logits = random.normal(0, 1, (frames, 1000)).astype(np.float32)
    logits[:, 0] += 14
    for frame in range(0, frames, 4):
        logits[frame, random.choice(np.arange(1, 1000), 6, replace=False)] = 18 - np.arange(6)
    return logits, ["<blk>", *(f"{'▁' * (number % 2)}p{number}" for number in range(1, 1000))]


def growth(name: str, logits: np.ndarray, symbols: Any, tokens: str | None) -> None:
    """Reads one matrix, and the same frames ten times over."""
    with tempfile.TemporaryDirectory() as scratch:
        files = [Path(scratch, "short.npy"), Path(scratch, "long.npy")]
        np.save(files[0], logits)
        np.save(files[1], np.tile(logits, (10, 1)))
        works = [partial(rk.read, file, symbols=symbols, tokens=tokens) for file in files]
        arcs = works[0]()[0].num_arcs
        short, long = in_turns(works, rounds=2)
    print(
        f"{name}: {len(logits):,} frames give {arcs:,} arcs in {1000 * short:.1f} ms; ten times the frames take "
        f"{1000 * long:.0f} ms, {long / short:.1f} times as long"
    )


def speed(folder: Path, torch_python: str) -> None:
    print(machine())
    with np.load(folder / f"{TRAINING[0]}.npz") as archive:
        letters = np.concatenate(list(archive.values()))[:FRAMES_IN_30_SECONDS]
    growth("32 characters", letters, folder / "vocab.json", None)
    growth("32 characters, as words", letters, folder / "vocab.json", "words")
    growth("1,000 pieces", *pieces_output(FRAMES_IN_30_SECONDS), None)
    growth("1,000 pieces, as words", *pieces_output(FRAMES_IN_30_SECONDS), "words")

    code = "import sys, rationalkernels as rk; rk.read(sys.argv[1] + '/*.npz', symbols=sys.argv[1] + '/vocab.json')"
    commands = ([sys.executable, "-c", code, str(folder)], [torch_python, "-c", "import torch"])
    works = [partial(subprocess.run, command, check=True) for command in commands]
    whole, torch, alone = in_turns([*works, partial(recordings, folder, TRAINING + TEST)], rounds=3)
    print(
        f"All recordings: {alone:.2f} s to read, and {whole:.2f} s as a whole process with its imports. "
        f"A process that only imports torch: {torch:.2f} s. The ratio of the two processes is {whole / torch:.2f}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path, help="the folder that holds digits/")
    parser.add_argument(
        "--speed", metavar="PYTHON", help="compare reading with this interpreter's import of torch"
    )
    arguments = parser.parse_args()
    if arguments.speed:
        speed(arguments.data / "digits", arguments.speed)
    else:
        errors(arguments.data / "digits")


if __name__ == "__main__":
    main()
