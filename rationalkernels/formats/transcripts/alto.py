"""The format `alto`: OCR in the XML of the Library of Congress, in any version. A file is an item.

A `String` has alternatives as `ALTERNATIVE`, or has them for its letters as the `Variant`s of each `Glyph`.
"""

import re
from typing import TYPE_CHECKING

from rationalkernels.automata.corpus import Corpus
from rationalkernels.formats.document import Document
from rationalkernels.formats.format import Format
from rationalkernels.formats.sniffing import first_lines
from rationalkernels.formats.transcripts.building import Builder, finite
from rationalkernels.formats.transcripts.pages import (
    SOFT_HYPHEN,
    Readings,
    Word,
    markup,
    page_corpus,
    readings,
)
from rationalkernels.support.errors import InputError

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_ROOT = re.compile(rb"<(\w+:)?alto[\s>]")


def read(document: Document) -> Corpus:
    """One item, whose segments are the lines."""
    from xml.etree import ElementTree  # It fetches nothing, and `markup` has refused any entity.

    try:
        root = ElementTree.fromstring(markup(document).lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"{document.name}: is not well-formed XML ({error}). Is it cut short?") from None
    if root.find(".//{*}Layout") is None:
        raise InputError(
            f"{document.name}: has no <Layout>, as ALTO does. Give the file that holds the text."
        )
    builder = Builder(document)
    return page_corpus(builder, _lines(builder, _in_reading_order(root)))


def _in_reading_order(root: "Element") -> "list[Element]":
    """The lines that `<ReadingOrder>` names, by themselves, their block or a word, and then the others.

    Where a file has several orders, the first holds.
    """
    lines = root.findall(".//{*}TextLine")
    references = root.findall("{*}ReadingOrder//{*}ElementRef")
    if not references:
        return lines
    elements = {element.get("ID"): element for element in root.iter()}
    elements |= {word.get("ID"): line for line in lines for word in line}
    named = [
        elements[name] for each in references for name in each.get("REF", "").split() if name in elements
    ]
    ordered = [line for element in named for line in element.iter() if line.tag.endswith("TextLine")]
    return list(dict.fromkeys([*ordered, *lines]))


def _lines(builder: Builder, elements: "list[Element]") -> list[list[Word]]:
    """The words of each line. The second half of a hyphenated word is joined to the first."""
    lines: list[list[Word]] = []
    # Where a hyphenated word begins, and its whole spelling.
    begun: tuple[list[Word], int, str] | None = None
    follows_half = False
    for element in elements:
        line: list[Word] = []
        lines.append(line)
        for child in element:
            tag = child.tag.rpartition("}")[2]
            if tag == "HYP" and line and not follows_half:
                line[-1] += Word(SOFT_HYPHEN)
            if tag != "String":
                continue
            word = _word(builder, child)
            if begun and _is_second_half(child, begun[0][begun[1]], begun[2], follows_half):
                words, at, whole = begun
                words[at] = _whole_word(words[at], word, whole)
                begun = None
            else:
                line.append(word)
            follows_half = child.get("SUBS_TYPE") == "HypPart1"
            if follows_half and line:
                begun = (line, len(line) - 1, child.get("SUBS_CONTENT", ""))
    return lines


def _is_second_half(string: "Element", first: Word, whole: str, is_next: bool) -> bool:
    """Whether it says so, or else comes next and completes the word. Some files mark only the first half."""
    if string.get("SUBS_TYPE") == "HypPart2":
        return is_next or whole in ("", string.get("SUBS_CONTENT", whole))
    return is_next and whole in ("", first.answer.rstrip("-¬") + string.get("CONTENT", ""))


def _word(builder: Builder, string: "Element") -> Word:
    answer = string.get("CONTENT")
    if answer is None:
        raise InputError(f"{builder.document.name}: a <String> has no CONTENT, which ALTO requires. Add it.")
    others = [each.text for each in string.iterfind("{*}ALTERNATIVE") if each.text and each.text != answer]
    if others:
        scores = [_confidence(string, "WC"), *[None] * len(others)]
        return Word(answer, [readings(builder, [answer, *others], scores)])
    return Word(answer, [_glyph(builder, glyph) for glyph in string.iterfind("{*}Glyph")])


def _glyph(builder: Builder, glyph: "Element") -> Readings:
    scores = {glyph.get("CONTENT", ""): _confidence(glyph, "GC")}
    for variant in glyph.iterfind("{*}Variant"):
        text = variant.get("CONTENT", variant.text or "")
        if scores.get(text) is None:
            scores[text] = _confidence(variant, "VC")
    return readings(builder, list(scores), list(scores.values()))


def _confidence(element: "Element", name: str) -> float | None:
    """It is from 0 to 1 by the standard, and a percentage in some files."""
    value = finite(element.get(name))
    return value / 100 if value and value > 1 else value


def _whole_word(first: Word, second: Word, whole: str) -> Word:
    """A word from its halves. Their alternatives are of use only if the halves spell it."""
    word = first + second
    if whole in ("", word.answer):
        return word
    return Word(whole)


def _is_alto(document: Document) -> bool:
    return first_lines(document)[0].startswith("<") and bool(_ROOT.search(document.utf8, 0, 30_000))


FORMATS = [
    Format(
        name="alto",
        title="ALTO",
        read=read,
        content=_is_alto,
        endings=(".alto",),
        options=("segments",),
        has_lattices=True,
    )
]
