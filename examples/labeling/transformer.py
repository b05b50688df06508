"""Labels entities with the frozen vectors of a transformer, beside the words' own features.

    pip install torch transformers
    python examples/labeling/transformer.py TRAIN TEST --sentences 300 --cache vectors

TRAIN and TEST are CoNLL files. The model is downloaded from Hugging Face on first use. Computing the vectors takes
far longer than training on them, so `--cache` keeps them in a folder.
"""

import argparse
import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rationalkernels import labeling

MODEL = "google-bert/bert-base-multilingual-cased"
LAYER = 8
"""Of 12. The middle layers know most about entities; the last ones are shaped by the pretraining task."""
PIECES_PER_BATCH = 1024


def embed(sentences: Sequence[Sequence[str]], precision: str) -> np.ndarray:
    """A row for each word of the sentences: the mean of its pieces' vectors at LAYER."""
    import torch
    from transformers import AutoModel, AutoTokenizer

    tokenizer = AutoTokenizer.from_pretrained(MODEL)
    model = AutoModel.from_pretrained(MODEL, num_hidden_layers=LAYER, add_pooling_layer=False)
    model = model.to(getattr(torch, precision)).eval()

    def stretches(words: list[str]) -> list[tuple[list[str], int]]:
        """The words, halved until the model can read each part at once; and each part's number of pieces."""
        size = len(tokenizer(words, is_split_into_words=True, verbose=False).word_ids())
        if size <= tokenizer.model_max_length or len(words) == 1:
            return [(words, size)]
        half = len(words) // 2
        return stretches(words[:half]) + stretches(words[half:])

    texts, sizes = zip(*(part for words in sentences for part in stretches(list(words))), strict=True)
    starts = np.cumsum([0, *map(len, texts)])
    matrix = np.empty((starts[-1], model.config.hidden_size), np.float16)
    for batch in batches(sizes):
        words = [texts[number] for number in batch]
        pieces = tokenizer(
            words, is_split_into_words=True, padding=True, truncation=True, return_tensors="pt"
        )
        with torch.inference_mode():
            states = model(**pieces).last_hidden_state.float().numpy()
        for row, number in enumerate(batch):
            owners = np.array(pieces.word_ids(row), dtype=float)  # NaN for a mark or padding.
            is_piece = np.arange(len(texts[number]))[:, None] == owners
            counts = np.maximum(is_piece.sum(axis=1, keepdims=True), 1)
            matrix[starts[number] : starts[number + 1]] = is_piece @ states[row] / counts
    return matrix


def batches(sizes: Sequence[int]) -> Iterator[list[int]]:
    """The indices of texts of these sizes, in batches of like size, so that little time goes into padding."""
    left = np.argsort(sizes, kind="stable")[::-1].tolist()
    while left:
        count = max(1, PIECES_PER_BATCH // sizes[left[0]])
        yield left[:count]
        left = left[count:]


def cache_file(folder: Path, sentences: Sequence[Sequence[str]]) -> Path:
    """Where the vectors of exactly these sentences are kept."""
    digest = hashlib.sha256(json.dumps([MODEL, LAYER, sentences]).encode()).hexdigest()
    return folder / f"{digest[:16]}.npy"


def with_vectors(
    structures: Sequence[labeling.Structure], cache: Path | None, precision: str = "float32"
) -> list[labeling.Structure]:
    """The structures, each with a matrix that has a row for each of its words."""
    sentences = [list(structure.tokens) for structure in structures]
    path = cache_file(cache, sentences) if cache else None
    if path and path.exists():
        matrix = np.load(path)
    else:
        matrix = embed(sentences, precision)
        if path:
            path.parent.mkdir(parents=True, exist_ok=True)
            np.save(path.with_suffix(".part.npy"), matrix)
            path.with_suffix(".part.npy").replace(path)
    ends = np.cumsum([len(words) for words in sentences])
    return [
        replace(each, vectors=rows)
        for each, rows in zip(structures, np.split(matrix, ends[:-1]), strict=True)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("train", type=Path)
    parser.add_argument("test", type=Path)
    parser.add_argument("--sentences", type=int, help="how many of TRAIN to use; default: all")
    parser.add_argument("--cache", type=Path, help="a folder in which to keep the vectors")
    parser.add_argument(
        "--precision",
        choices=["float32", "bfloat16"],
        default="float32",
        help="of the transformer; bfloat16 is faster on a processor that has instructions for it",
    )
    arguments = parser.parse_args()
    train = labeling.read(arguments.train)[: arguments.sentences]
    train = with_vectors(train, arguments.cache, arguments.precision)
    test = with_vectors(labeling.read(arguments.test), arguments.cache, arguments.precision)

    # These vectors describe the context already, so a window of them would only cost time.
    tagger = labeling.MarginalizedPerceptron(vector_window=0).fit(train)
    scores = labeling.evaluate([sentence.labels or () for sentence in test], tagger.predict(test))
    print(f"accuracy\t{scores.accuracy:.4f}")
    if scores.entities:
        print(f"F1\t{scores.entities.f1:.4f}")


if __name__ == "__main__":
    main()
