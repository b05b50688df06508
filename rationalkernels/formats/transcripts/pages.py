"""What the readers of OCR share: `Word`, `page_corpus`, which makes an item of lines of words, and `markup`.

OCR has alternatives for letters as well as for words. A word is one symbol, so its likeliest spellings are listed.
"""

import heapq
import itertools
import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from rationalkernels.automata.corpus import Corpus
from rationalkernels.formats.document import Document
from rationalkernels.formats.transcripts.building import Builder, Choice, Parts, notice
from rationalkernels.support.errors import InputError
from rationalkernels.support.text import decode

SOFT_HYPHEN = "\xad"
MOST_SPELLINGS = 32
_DECLARED = re.compile(rb"""(?:encoding|charset)\s*=\s*["']?([\w-]+)""")

Readings = dict[str, float]
"""The readings of a word or of a piece of one, with their probabilities."""


@dataclass(frozen=True)
class Word:
    """A word as the engine read it, and the readings of its pieces in a row."""

    answer: str
    pieces: Sequence[Readings] = ()

    def __add__(self, other: "Word") -> "Word":
        return joined([self, other])


def joined(words: Sequence[Word]) -> Word:
    """The words with nothing between them. Those in a row that have no alternatives become one piece."""
    if len(words) == 1:
        return words[0]
    pieces: list[Readings] = []
    for has_pieces, run in itertools.groupby(words, lambda word: bool(word.pieces)):
        if has_pieces:
            pieces += (piece for word in run for piece in word.pieces)
        else:
            pieces.append({"".join(word.answer for word in run): 1.0})
    return Word("".join(word.answer for word in words), pieces)


def readings(
    builder: Builder, texts: Sequence[str], scores: Sequence[float | None], are_logarithms: bool = False
) -> Readings:
    """Alternatives, of which the first is the answer, weighed as `Builder.choose` does."""
    (choice,) = builder.choose([[text] for text in texts], scores, are_logarithms=are_logarithms)
    costs = choice.costs if isinstance(choice, Choice) else [0.0]
    result: Readings = defaultdict(float)
    for text, cost in zip(texts, costs, strict=True):
        result[text] += math.exp(-cost)
    return result


def spellings(builder: Builder, pieces: Sequence[Readings], are_frames: bool = False) -> Readings:
    """The likeliest strings that take one reading of each piece. Frames merge repeats, as in CTC."""
    if len(pieces) == 1:
        return pieces[0]
    beam = {("", ""): 1.0}
    for piece in pieces:
        longer: dict[tuple[str, str], float] = defaultdict(float)
        for (text, last), weight in beam.items():
            for reading, probability in piece.items():
                grown = text if are_frames and reading == last else text + reading
                longer[grown, reading if are_frames else ""] += weight * probability
        beam = dict(heapq.nlargest(MOST_SPELLINGS, longer.items(), key=lambda pair: pair[1]))
        if len(beam) < len(longer):
            builder.document.notes["spellings"] = f"only the {MOST_SPELLINGS} likeliest of a word are kept"
        total = sum(beam.values()) or 1.0
        beam = {state: weight / total for state, weight in beam.items()}
    result: Readings = defaultdict(float)
    for (text, _), weight in beam.items():
        result[text] += weight
    return result


def page_corpus(builder: Builder, lines: list[list[Word]]) -> Corpus:
    """The file as one item, whose segments are its lines. A word that ends in a soft hyphen is joined to the next."""
    grouped: list[list[list[Word]]] = []
    unfinished: list[Word] = []  # The parts of such a word so far.
    for line in lines:
        grouped.append([])
        for word in line:
            if not unfinished:
                grouped[-1].append(unfinished)
            unfinished.append(word)
            unfinished = unfinished if word.answer.endswith(SOFT_HYPHEN) else []
    document = builder.document
    builder.add_recording(
        document.stem, [[part for each in line for part in _parts(builder, joined(each))] for line in grouped]
    )
    if "spellings" in document.notes:
        notice(document, "spellings", f"only the {MOST_SPELLINGS} likeliest spellings of a word are kept")
    return builder.corpus()


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.replace(SOFT_HYPHEN, "").split())


def _parts(builder: Builder, word: Word) -> Parts:
    answer = _words(word.answer)
    if all(len(piece) == 1 for piece in word.pieces):
        return answer
    weights: dict[tuple[str, ...], float] = defaultdict(float, {answer: 0.0})
    for text, weight in spellings(builder, word.pieces).items():
        weights[_words(text)] += weight
    return builder.choose(list(weights), list(weights.values()))


def markup(document: Document) -> str:
    """The text of an XML or HTML file, in the encoding that it declares if it is not UTF-8. Refuses entities."""
    text = document.text
    declared = _DECLARED.search(document.data[:2000])
    if declared and document.options.encoding is None and not _is_utf8(document.data):
        try:
            text = decode(document.data, document.name, declared[1].decode())
        except InputError:  # The declaration is wrong, as when an editor has saved the file anew.
            text = document.text
    if entity := re.search("<!ENTITY", text):
        line = text.count("\n", 0, entity.start()) + 1
        raise InputError(
            f"{document.name}, line {line}: declares an entity, and entities are never expanded. Write out its text."
        )
    return text


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True
