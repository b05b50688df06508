"""`from_matrices`: a Corpus from CTC matrices, wherever they come from. `matrices_in` takes a batch apart."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.distance import totals
from rationalkernels.automata.symbols import Symbols
from rationalkernels.formats.document import Document
from rationalkernels.formats.lattices.assembly import assemble
from rationalkernels.formats.naming import symbols_of
from rationalkernels.formats.recognizers.ctc.frames import Frames, likely_tokens, without_padding
from rationalkernels.formats.recognizers.ctc.tokens import token_arcs
from rationalkernels.formats.recognizers.ctc.vocabulary import (
    Vocabulary,
    characters,
    fitted_vocabulary,
    lists_no_blank,
    readable,
)
from rationalkernels.formats.recognizers.ctc.words import word_arcs
from rationalkernels.formats.spelling import spell_labels
from rationalkernels.support.errors import InputError, warn

TOKEN_FLOOR = 0.001
"""The default of `token_floor`."""

_FRAMES_TO_JUDGE = 30
_FRAMES_TO_CHOOSE = 8
"""Fewer frames are enough to choose between the first and the last column."""


class Matrix(NamedTuple):
    """The scores of one item: a row for each frame."""

    key: str
    place: str
    """How messages name it."""
    scores: np.ndarray


def matrices_in(
    array: np.ndarray, key: str, place: str, lengths: Sequence[int] | None = None
) -> Iterator[Matrix]:
    """An array of two dimensions as it is, or each matrix of a batch, without its padding.

    The matrices of a batch have the keys `key:1`, `key:2` and so on. `lengths` are their numbers of frames.
    """
    if array.ndim not in (2, 3) or array.dtype.kind not in "fiu" or array.shape[-1] < 2:
        raise InputError(
            f"{place}: is an array of {array.dtype.name} with the shape {array.shape}. CTC output is numbers "
            "in the shape (frames, tokens) or (items, frames, tokens)."
        )
    if array.ndim == 3:
        array = _items_first(array, place, lengths)
    if array.ndim == 2:
        array = array[np.newaxis]
    if lengths is not None and (
        len(lengths) != len(array) or not all(0 <= n <= array.shape[1] for n in lengths)
    ):
        raise InputError(
            f"{place}: its {len(lengths):,} lengths do not fit a batch of the shape {array.shape}."
        )
    if len(array) > 1 and not array.size:
        raise InputError(f"{place}: is a batch of the shape {array.shape}, which has no frames.")
    is_batched = len(array) > 1
    for index, scores in enumerate(array):
        frames = without_padding(scores, is_batched) if lengths is None else scores[: lengths[index]]
        if is_batched:
            yield Matrix(f"{key}:{index + 1}", f"{place}, matrix {index + 1}", frames)
        else:
            yield Matrix(key, place, frames)


def _items_first(batch: np.ndarray, place: str, lengths: Sequence[int] | None) -> np.ndarray:
    """The batch, transposed if it certainly has its frames first, as torch's CTC loss takes them."""
    first, second, _ = batch.shape
    items = 1 if lengths is None else len(lengths)
    if second == items and first != items:
        return batch.swapaxes(0, 1)
    if lengths is None and batch.size and first > min(second, _FRAMES_TO_JUDGE):
        # A frame is often blank in all items, but an item is seldom blank in all frames.
        winners = batch.argmax(axis=2)
        is_blank = winners == np.bincount(winners.ravel()).argmax()
        if is_blank.all(axis=1).sum() > 1 and is_blank.all(axis=1).mean() > is_blank.all(axis=0).mean():
            warn(
                f"{place}: is read as {first:,} items of {second:,} frames, and several of them are blank throughout. "
                "If its shape is (frames, items, tokens), as for torch's CTC loss, swap its first two axes, or save "
                "it with numpy.savez(path, logits=batch, lengths=frames_of_each_item)."
            )
    return batch


def from_matrices(document: Document, matrices: Iterable[Matrix], table: Mapping[int, str] | None) -> Corpus:
    """The lattice of each matrix's collapsed strings, with `table` as the vocabulary.

    A string's weight is the sum over those of its alignments that are not pruned. The matrices are pruned one at a
    time, so they need not all be in memory. The corpus's options keep the vocabulary and the pruning.
    """
    options = document.options
    floor = TOKEN_FLOOR if options.token_floor is None else float(options.token_floor)
    vocabulary = None
    keys = []
    places = []
    items: list[Frames] = []
    for key, place, scores in matrices:
        if vocabulary is None:
            vocabulary = _vocabulary(document, table, scores, place)
        try:
            if scores.shape[1] != len(vocabulary.names):
                raise InputError(
                    f"{place}: has {scores.shape[1]:,} columns, but the items before it have "
                    f"{len(vocabulary.names):,}. Read the output of one model at a time."
                )
            items.append(likely_tokens(scores, floor, place))
        except InputError as error:
            document.reject_item(key, error)
            continue
        keys.append(key)
        places.append(place)
    if vocabulary is None or not items:
        raise InputError(document.skipped[0][1] if document.skipped else f"{document.name}: holds no matrix.")
    blank = options.blank
    wins = np.bincount(np.concatenate([item.winners for item in items]), minlength=len(vocabulary.names))
    if blank is None and table and _blank_is_first(document, table, wins):
        blank = 0
        vocabulary = fitted_vocabulary(table, len(wins), blank, options.fillers or "drop", document.name)
    elif blank is None:
        _warn_of_wrong_blank(document, vocabulary, wins)

    are_letters = vocabulary.are_letters
    tokens = options.tokens or ("chars" if are_letters else "pieces")
    rate = None if options.times is False else options.frame_rate
    if tokens == "words":
        if not any(" " in text for text in vocabulary.texts):
            warn(f"{document.name}: no token separates words, as | or ▁ does, so each item is one word.")
        arcs, symbols, seconds = word_arcs(items, places, vocabulary.texts, floor, rate)
        corpus = assemble(document, keys, arcs, symbols, seconds=seconds)
    else:
        corpus = _of_tokens(
            document, keys, items, vocabulary, rate, spells_out=tokens == "chars" and not are_letters
        )
    if floor:
        document.dropped += np.maximum(-np.expm1(-totals(corpus.graphs)), 0).tolist()
    kept: dict[str, Any] = {"tokens": tokens, "symbols": dict(table or {}), "token_floor": floor}
    if blank is not None:
        kept["blank"] = blank
    return replace(corpus, options=kept)


def _vocabulary(
    document: Document, table: Mapping[int, str] | None, scores: np.ndarray, place: str
) -> Vocabulary:
    frames, columns = scores.shape
    if table is None:
        raise InputError(
            f"{place}: is a matrix of {frames:,} × {columns:,} numbers. If it is CTC output, give the model's "
            "vocabulary with --symbols (in Python, symbols= of rk.read or rk.corpus)."
        )
    options = document.options
    try:
        return fitted_vocabulary(table, columns, options.blank, options.fillers or "drop", place)
    except InputError as error:
        if frames - len(table) not in (0, 1) or columns - len(table) in (0, 1):
            raise
        raise InputError(f"{error} It has {frames:,} rows: if those are the tokens, transpose it.") from None


def _of_tokens(
    document: Document,
    keys: list[str],
    items: list[Frames],
    vocabulary: Vocabulary,
    rate: float | None,
    spells_out: bool,
) -> Corpus:
    """The lattices of the model's tokens or, with `spells_out`, of their characters."""
    names = [readable(text) or None for text in vocabulary.texts]
    symbols, label_of = symbols_of(names)
    arcs, seconds = token_arcs(items, label_of, rate)
    corpus = assemble(document, keys, arcs, symbols, seconds=seconds)
    return spell_labels(corpus, _spellings(symbols, vocabulary)) if spells_out else corpus


def _spellings(symbols: Symbols, vocabulary: Vocabulary) -> list[list[str]]:
    """The characters of each symbol but ε."""
    text_of = {readable(text): text for text in vocabulary.texts}
    return [list(map(readable, characters(text_of[name]))) for name in symbols.names[1:]]


def _blank_is_first(document: Document, table: Mapping[int, str], wins: np.ndarray) -> bool:
    """Whether a blank that the table leaves out is in the first column, as in PaddleOCR, and not in the last.

    The blank is the likeliest token in most frames of a CTC model. `wins` counts those frames for each column.
    """
    if len(table) != len(wins) - 1 or wins.sum() < _FRAMES_TO_CHOOSE or not lists_no_blank(table):
        return False
    if wins[0] <= max(0.4 * wins.sum(), 3 * wins[-1]):
        return False
    warn(
        f"{document.name if document.title is None else 'in some files'}: the vocabulary lists no blank. Column 0 "
        "is taken for it, since it is the likeliest in many frames. Give --blank 0 to confirm that, or "
        f"--blank {len(table)} for the last column."
    )
    return True


def _warn_of_wrong_blank(document: Document, vocabulary: Vocabulary, wins: np.ndarray) -> None:
    if wins.sum() < _FRAMES_TO_JUDGE:
        return
    shares = wins / wins.sum()
    commonest = int(shares.argmax())
    if shares[vocabulary.blank] < 0.02 and shares[commonest] > 0.4:
        warn(
            f"{document.name}: column {vocabulary.blank} is taken for the blank, but is hardly ever the likeliest, "
            f"while column {commonest} is in {shares[commonest]:.0%} of the frames. If that is the blank, give "
            f"--blank {commonest}."
        )
