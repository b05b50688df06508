"""The format `hocr`: OCR as HTML or XHTML. A file is an item.

Alternatives are the standard's `<span class="alternatives">`, with a cost in `nlp` or `x_cost`, or those that
Tesseract lists for each letter or time step under `lstm_choice_mode`.
"""

import re
from typing import TYPE_CHECKING

from rationalkernels.automata.corpus import Corpus
from rationalkernels.formats.document import Document
from rationalkernels.formats.format import Format
from rationalkernels.formats.sniffing import first_lines
from rationalkernels.formats.transcripts.building import Builder, finite
from rationalkernels.formats.transcripts.pages import (
    Readings,
    Word,
    joined,
    markup,
    page_corpus,
    readings,
    spellings,
)

if TYPE_CHECKING:
    from rationalkernels.formats.transcripts.hocr_tree import Node

_CLASS = re.compile(
    rb"""<\w+\s[^<>]*\bclass\s*=\s*["']?(?:[\w-]+ )*ocrx?_(?:page|carea|par|line|word|block)\b"""
)


def read(document: Document) -> Corpus:
    """One item, whose segments are the lines."""
    from rationalkernels.formats.transcripts.hocr_tree import parse

    builder = Builder(document)
    lines = [_words(builder, line.children) for line in parse(document, markup(document))]
    return page_corpus(builder, lines)


def _words(builder: Builder, children: "list[Node | str]") -> list[Word]:
    """The words of a line. Spaces part them, and so do the ends of an element that is a word."""
    words: list[list[Word]] = []
    is_open = False
    for child in children:
        if isinstance(child, str):
            pieces = [Word(text) if text.strip() else None for text in re.findall(r"\s+|\S+", child)]
        elif child.kind == "word":
            pieces = [None, *(each for word in _marked_word(builder, child) for each in (word, None))]
        elif child.kind == "alternatives":
            pieces = [_alternatives(builder, child)]
        else:
            pieces = [Word(child.text())] if child.kind == "letter" else []
        for piece in pieces:
            if piece is not None and is_open:
                words[-1].append(piece)
            elif piece is not None:
                words.append([piece])
            is_open = piece is not None
    return list(map(joined, words))


def _marked_word(builder: Builder, node: "Node") -> list[Word]:
    """An `ocrx_word`, with Tesseract's choices for its letters or time steps."""
    children = node.children
    if any(not isinstance(child, str) and child.kind == "letter" for child in children):
        children = [child for child in children if not isinstance(child, str) or child.strip()]
    words = _words(builder, children)
    groups = [child for child in children if not isinstance(child, str) and child.kind in ("letters", "step")]
    pieces = [piece for piece in map(_choices, groups) if piece]
    if not pieces:
        return words
    answer = " ".join(word.answer for word in words)
    spelled = spellings(builder, pieces, are_frames=groups[0].kind == "step")
    return [Word(answer or max(spelled, key=spelled.__getitem__), [spelled])]


def _choices(group: "Node") -> Readings:
    """Tesseract's choices for one letter or time step, without those that it rates 0."""
    weights: Readings = {}
    for choice in group.nodes("choice"):
        if (weight := _property(choice, "x_confs") or 0) > 0:
            weights[choice.text()] = weights.get(choice.text(), 0) + weight
    total = sum(weights.values())
    return {text: weight / total for text, weight in weights.items()}


def _alternatives(builder: Builder, node: "Node") -> Word:
    """The readings of `<ins>`, which is the answer, and of each `<del>`. They may hold alternatives in turn."""
    branches = node.nodes("ins") + node.nodes("del")
    if not branches:
        return Word(node.text())
    words = [_phrase(_words(builder, branch.children)) for branch in branches]
    costs = [_property(branch, "nlp|x_cost") for branch in branches]
    shares = readings(builder, list(map(str, range(len(words)))), [cost and -cost for cost in costs], True)
    mixed: Readings = {}
    for word, share in zip(words, shares.values(), strict=True):
        for text, weight in spellings(builder, word.pieces or [{word.answer: 1.0}]).items():
            mixed[text] = mixed.get(text, 0) + share * weight
    return Word(words[0].answer, [mixed])


def _phrase(words: list[Word]) -> Word:
    return joined([each for word in words for each in (Word(" "), word)][1:])


def _property(node: "Node", names: str) -> float | None:
    """The number that the element's title has under one of these names."""
    match = re.search(rf"\b(?:{names})\s+([^\s;]+)", node.title)
    return finite(match[1]) if match else None


def _is_hocr(document: Document) -> bool:
    return first_lines(document)[0].startswith("<") and bool(_CLASS.search(document.utf8, 0, 100_000))


FORMATS = [
    Format(
        name="hocr",
        title="hOCR",
        read=read,
        content=_is_hocr,
        endings=(".hocr",),
        options=("segments",),
        has_lattices=True,
    )
]
