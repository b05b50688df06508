"""The effect of --fold on a model that is trained on a recognizer's output, and tested on written text.

    python -m scripts.experiments.folding DATA

The items are the best paths of calls/ (BANKING77's texts, Casanueva et al. 2020; synthetic speech). The test
items get capitals and punctuation by a fixed rule, so that the words are the same in each row.
"""

import argparse
import re
import warnings
from pathlib import Path

import numpy as np

import rationalkernels as rk
from rationalkernels.formats.text.labels import labels_for

QUESTION = re.compile(r"(how|what|why|when|where|which|who|can|could|do|does|is|are|will|would)\b")


def as_written(text: str) -> str:
    """With a capital at the start and in `I`, a comma before some conjunctions, and a final mark."""
    mark = "?" if QUESTION.match(text) else "."
    text = re.sub(r" (?=(but|so|please)\b)", ", ", re.sub(r"\bi\b", "I", text))
    return text[:1].upper() + text[1:] + mark


def best_paths(folder: Path, part: str) -> tuple[list[str], list[str]]:
    items = rk.read(folder / f"{part}.far", best_path=True)
    return [" ".join(item.best_path()) for item in items], labels_for(items, folder / f"{part}.labels")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds calls/")
    folder = parser.parse_args().data / "calls"
    train, labels = best_paths(folder, "train")
    test, truth = best_paths(folder, "test")
    print("| --fold | test texts | error | warned |\n| --- | --- | --- | --- |")
    for fold in ("none", "case,punctuation"):
        model = rk.RationalSVC().fit(rk.corpus(train, fold=fold), labels)
        for style, texts in (("as recognized", test), ("as written", list(map(as_written, test)))):
            with warnings.catch_warnings(record=True, action="always") as caught:
                error = np.mean(model.predict(texts) != np.array(truth))
            is_warned = any("--fold" in str(each.message) for each in caught or ())
            print(f"| {fold} | {style} | {error:.1%} | {'yes' if is_warned else 'no'} |", flush=True)


if __name__ == "__main__":
    main()
