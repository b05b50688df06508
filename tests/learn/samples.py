from pathlib import Path
from typing import NamedTuple

import numpy as np

import rationalkernels as rk
from rationalkernels.formats.text.labels import labels_for

CALLS = Path(__file__).parent.parent.parent / "examples" / "calls"
TEXTS = ["i lost my card", "my card is lost", "card was stolen", "stolen card help"]
TEXTS += ["what is my balance", "check balance", "my balance please", "how much money"]
TEXTS += ["i forgot my pin", "reset pin", "my pin is wrong", "new pin please"]
INTENTS = ["card"] * 4 + ["balance"] * 4 + ["pin"] * 4


class Calls(NamedTuple):
    train: rk.Corpus
    y: np.ndarray
    test: rk.Corpus
    truth: np.ndarray


def calls(train=120, test=60):
    parts = []
    for name, count in (("train", train), ("test", test)):
        items = rk.read(CALLS / f"{name}.far")
        parts += [items[:count], np.array(labels_for(items, CALLS / f"{name}.labels")[:count])]
    return Calls(*parts)


def write_texts(folder):
    (folder / "texts.tsv").write_text("".join(f"t{k}\t{text}\n" for k, text in enumerate(TEXTS)))
    (folder / "texts.labels").write_text("".join(f"t{k}\t{label}\n" for k, label in enumerate(INTENTS)))
