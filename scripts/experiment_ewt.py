"""When features longer than one node help: three tasks on UD English-EWT, with each kernel.

    python scripts/experiment_ewt.py DATA

DATA holds ewt/dev.conllu, which is trained on, and ewt/test.conllu, which is scored. The entities are Universal
NER's. Trees and DAGs come from the treebank's own links, without the links' labels.
"""

import argparse
import time
from pathlib import Path
from typing import Any

from experiment_ner import CRFsuite, heading, row

from rationalkernels.labeling import MarginalizedPerceptron, evaluate, read

TASKS = {"NER": "entities, F1", "UPOS": "parts of speech, accuracy", "DEPREL": "relations, accuracy"}


def score(labeler: Any, folder: Path, label: str, sentences: int) -> float:
    """Entity F1 or else accuracy, in percent."""
    structure = getattr(labeler, "structure", "sequence")
    train, test = (
        read(folder / file, structure=structure, label=label, break_cycles=True)[:sentences]
        for file in ("dev.conllu", "test.conllu")
    )
    labeler.fit(train, [sentence.labels for sentence in train])
    scores = evaluate([sentence.labels or () for sentence in test], labeler.predict(test))
    return 100 * (scores.entities.f1 if scores.entities else scores.accuracy)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--sentences", type=int, default=1000, help="how many of each file to use")
    arguments = parser.parse_args()

    # The estimated prior tells the longer features what labels a node's neighbours are likely to have.
    longer: dict[str, Any] = {"prior": "estimated", "c": 1}
    labelers: dict[str, Any] = {
        "one node and a window: **the default**": MarginalizedPerceptron(),
        "one node, no window": MarginalizedPerceptron(window=0, max_length=1),
        "sequence and a window": MarginalizedPerceptron(**longer),
        **{
            f"{structure}, no window": MarginalizedPerceptron(structure, window=0, **longer)
            for structure in ("sequence", "gappy", "tree", "dag")
        },
        "tree and a window": MarginalizedPerceptron("tree", **longer),
        "dag and a window": MarginalizedPerceptron("dag", **longer),
        "CRFsuite, our features": CRFsuite(),
    }
    heading("labeler", *TASKS.values(), "processor time for all three, s")
    for name, labeler in labelers.items():
        started = time.process_time()
        figures = [score(labeler, arguments.data / "ewt", label, arguments.sentences) for label in TASKS]
        row(name, *(f"{figure:.1f}" for figure in figures), f"{time.process_time() - started:.0f}")


if __name__ == "__main__":
    main()
