"""Intents on clinc/ with a sentence encoder's vectors as a field, and no -k.

    python -m scripts.experiments.encoder DATA VECTORS [--on dev]

VECTORS is a folder with clinc-PART.npz for each PART.tsv.gz, as examples/sentence_encoder.py writes it. The score is
the accuracy on queries in scope; those out of scope are left out. The data is CLINC150 (Larson et al. 2019).
"""

import argparse
from pathlib import Path

import numpy as np

import rationalkernels as rk


def in_scope(data: Path, vectors: Path, part: str) -> rk.Corpus:
    items = rk.read(data / "clinc" / f"{part}.tsv.gz")
    with np.load(vectors / f"clinc-{part}.npz") as stored:
        by_key = dict(zip(stored["keys"].tolist(), stored["vectors"], strict=True))
    return rk.corpus(items, fields={"meaning": by_key})[np.array(items.labels) != "oos"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds clinc/")
    parser.add_argument("vectors", type=Path)
    parser.add_argument("--on", choices=["dev", "test"], default="test")
    arguments = parser.parse_args()
    held_out = in_scope(arguments.data, arguments.vectors, arguments.on)
    print("| training set | accuracy | kernel |\n| --- | --: | --- |")
    for part in ("train-5", "train-10", "train"):
        model = rk.RationalSVC().fit(in_scope(arguments.data, arguments.vectors, part))
        print(f"| {part} | {model.score(held_out, held_out.labels):.2%} | `{model.kernel_!r}` |", flush=True)


if __name__ == "__main__":
    main()
