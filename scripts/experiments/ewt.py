"""When features longer than one node help: three tasks on UD English-EWT, with each kernel.

    python -m scripts.experiments.ewt DATA

DATA holds ewt/dev.conllu and ewt/test.conllu. The first sentences of the one are trained on, its last ones choose the
mixing parameter c, and the other is scored. The entities are Universal NER's. Trees and DAGs come from the
treebank's own links, without the links' labels.
"""

import argparse
from pathlib import Path
from typing import Any

from rationalkernels.labeling import MarginalizedPerceptron, Structure, evaluate, read
from scripts.experiments.ner import CRFsuite, heading, row

TASKS = {"NER": "entities, F1", "UPOS": "parts of speech, accuracy", "DEPREL": "relations, accuracy"}
MIXINGS = (0.35, 1)
HELD_OUT = 400


def score(labeler: Any, sentences: list[Structure]) -> float:
    """Entity F1 or else accuracy, in percent."""
    scores = evaluate([sentence.labels or () for sentence in sentences], labeler.predict(sentences))
    return 100 * (scores.entities.f1 if scores.entities else scores.accuracy)


def test_score(candidates: list[Any], folder: Path, label: str, sentences: int) -> float:
    """That of the labeler which does best on the held-out sentences."""
    structure = getattr(candidates[0], "structure", "sequence")
    known, test = (
        read(folder / file, structure=structure, label=label, break_cycles=True)
        for file in ("dev.conllu", "test.conllu")
    )
    train = known[:-HELD_OUT][:sentences]
    for labeler in candidates:
        labeler.fit(train, [sentence.labels for sentence in train])
    return score(max(candidates, key=lambda labeler: score(labeler, known[-HELD_OUT:])), test[:sentences])


def longer(structure: str, **settings: Any) -> list[Any]:
    """The estimated prior tells the longer features what labels a node's neighbours are likely to have."""
    return [MarginalizedPerceptron(structure, prior="estimated", c=c, **settings) for c in MIXINGS]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--sentences", type=int, default=1000, help="how many of each file to use")
    arguments = parser.parse_args()
    labelers = {
        "one node and a window: **the default**": [MarginalizedPerceptron()],
        **{f"{structure} and a window": longer(structure) for structure in ("sequence", "tree", "dag")},
        "one node, no window": [MarginalizedPerceptron(window=0, max_length=1)],
        "sequence, no window": longer("sequence", window=0),
        "CRFsuite, same features": [CRFsuite()],
    }
    heading("labeler", *TASKS.values())
    for name, candidates in labelers.items():
        figures = [
            test_score(candidates, arguments.data / "ewt", label, arguments.sentences) for label in TASKS
        ]
        row(name, *(f"{figure:.1f}" for figure in figures))


if __name__ == "__main__":
    main()
