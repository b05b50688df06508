"""From a file's offsets to checked spans: `misfits` says which unit they count in, and `checked_spans` applies it.

No file says its unit. Python counts code points, and JavaScript counts an emoji twice. A browser takes CR LF for
one character, and an editor may have decomposed the accents since. Each unit is a way to spell the text, one
character per count. Most texts are spelled alike in all.
"""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise

from rationalkernels.formats.annotations.example import Span, loosely
from rationalkernels.formats.annotations.marks import Mark
from rationalkernels.formats.annotations.tokenizer import tokenize, trimmed
from rationalkernels.formats.document import excerpt
from rationalkernels.formats.tables.rows import normalized
from rationalkernels.support.text import composed

_PAD = "\ud800"
"""Follows a character that counts twice. No text has it, since `spellings` replaces halves of surrogate pairs."""


def _in_utf16(text: str) -> str:
    return re.sub("[\U00010000-\U0010ffff]", rf"\g<0>{_PAD}", text)


def _one_line_end(text: str) -> str:
    return text.replace("\r\n", "\n")


_REWRITES: tuple[Callable[[str], str], ...] = (composed, _one_line_end, _in_utf16)
UNITS = range(2 ** len(_REWRITES))
"""Each has some of `_REWRITES`, the last in its lowest bit."""
CODE_POINTS, UTF16 = UNITS[:2]


def spellings(text: str) -> list[str]:
    """The text in each of `UNITS`."""
    if text.isascii() and "\r" not in text:
        return [text] * len(UNITS)
    texts = [text.encode(errors="replace").decode()]
    for rewrite in _REWRITES:
        texts = [each for spelling in texts for each in (spelling, rewrite(spelling))]
    return texts


def misfits(texts: Sequence[str], marks: Sequence[Mark]) -> list[int]:
    """For each of a text's `spellings`, how badly the marks fit it."""
    if len(set(texts)) == 1:
        return [0] * len(texts)
    counts = {text: _misfit(text, marks) for text in set(texts)}
    return [counts[text] for text in texts]


def _misfit(text: str, marks: Sequence[Mark]) -> int:
    """An edge of a span that is no edge of a token counts 1, and a span that would be refused counts more."""
    offsets = tokenize(text.replace(_PAD, "\ufe0f"))  # A mark, which stays with its character.
    starts = {start for start, _ in offsets}
    ends = {end for _, end in offsets}
    return sum(
        3 if _fault(text, mark) else (mark.start not in starts) + (mark.end not in ends) for mark in marks
    )


def _plain(spelling: str) -> str:
    return normalized(spelling.replace(_PAD, ""))


def _fault(text: str, mark: Mark) -> str | None:
    start, end = mark.start, mark.end
    if start is None or end is None:
        return f"the span {mark.type!r} has no position. Give it a start and an end, in characters."
    if not 0 <= start < end <= len(text):
        cause = "is empty" if start >= end else f"lies outside its text of {len(text):,} characters"
    elif not text[start:end].strip():
        cause = "covers only spaces"
    elif mark.quote and not _is_quoted(words := _plain(text[start:end]), mark.quote):
        cause = f"covers {excerpt(words)}, but says it covers {excerpt(normalized(mark.quote))}"
    else:
        return None
    return f"the span {mark.type!r} from {start} to {end} {cause}. Correct its offsets."


def _is_quoted(words: str, quote: str) -> bool:
    """Label Studio quotes a line end as a backslash and n."""
    return loosely(words.replace("\\n", " ")) == loosely(normalized(quote).replace("\\n", " "))


def checked_spans(spelling: str, marks: Sequence[Mark]) -> tuple[str, list[Span]]:
    """The text in NFC, and its spans in order. Raises ValueError, with the end of a message, for a bad span."""
    if fault := next(filter(None, (_fault(spelling, mark) for mark in marks)), None):
        raise ValueError(fault)
    text = _plain(spelling)
    spans: dict[tuple[int, int, str], Span] = {}
    for mark in marks:
        edges = (mark.start or 0, mark.end or 0)
        start, end = trimmed(
            text, *(edges if text == spelling else (len(_plain(spelling[:at])) for at in edges))
        )
        if start >= end:
            raise ValueError(
                f"the span {mark.type!r} from {mark.start} to {mark.end} covers no character. Correct its offsets."
            )
        spans.setdefault((start, end, mark.type), Span(start, end, mark.type, mark.value))
    ordered = [spans[place] for place in sorted(spans)]
    for pair in pairwise(ordered):
        if pair[1].start < pair[0].end:
            first, second = (f"{excerpt(text[span.start : span.end])} ({span.type})" for span in pair)
            raise ValueError(f"the spans {first} and {second} overlap. Keep one of them.")
    return text, ordered
