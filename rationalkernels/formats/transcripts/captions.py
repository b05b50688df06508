"""The formats `srt` and `vtt`: SubRip and WebVTT captions. Each cue that has words is an item."""

import html
import itertools
import re
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.graphs import arc_counts
from rationalkernels.automata.times import ArcTimes
from rationalkernels.formats.document import Document, excerpt
from rationalkernels.formats.format import Format
from rationalkernels.formats.naming import without_filler
from rationalkernels.formats.sniffing import first_lines
from rationalkernels.formats.strings import from_strings
from rationalkernels.formats.transcripts.building import WORD_OR_FILLER, notice
from rationalkernels.support.errors import InputError

_TIME = r"-?(?:\d+:)?\d+:\d+(?:[.,:]\d+)?"
_TIMING = re.compile(rf"{_TIME}\s*-+>\s*{_TIME}(?:\s.*)?")
_BROKEN_TIMING = re.compile(r"[\d:.,]+\s*-->|\d+:\d+:\d+[.,]\d*[\s-]*$")
_CUT_TIMING = re.compile(r"\d+:[\d:.,]*[\s-]*")
_BLOCK = re.compile(r"WEBVTT\b|(?:NOTE|STYLE|REGION)(?:\s|$)")
_WORD_TIME = re.compile(rf"<{_TIME}>")
# Ruby text repeats its base as a reading aid. Braces hold the styles of SubStation, which SRT borrows.
_MARKUP = re.compile(rf"<rt\b[^<>]*>[^<]*|</?[A-Za-z][^<>]*>|<{_TIME}>|\{{\\[^{{}}]*\}}|\{{/?[biu]\}}")
_HIGHLIGHT = re.compile(r"<(u|b|font)\b[^<>]*>[^<]*</\1>")
_BREAK = re.compile(r"<br\s*/?>|\\[Nh]", re.IGNORECASE)
_ENTITY = re.compile(r"&#?\w{1,10};")
_DIRECTION_MARKS = re.compile("[\u200e\u200f\u202a-\u202e]")


class _Cue(NamedTuple):
    name: str | None
    lines: list[str]
    timing: str


def read(document: Document) -> Corpus:
    """One item per cue, keyed by its number or identifier if each has its own, and otherwise by its place."""
    cues = _cues(document)
    texts = [
        [text for text in map(_plain, _BREAK.sub(" ", "\n".join(cue.lines)).split("\n")) if text]
        for cue in cues
    ]
    if repeats := _highlighted_repeats(cues, texts):
        notice(document, "captions", "cues that only highlight the next word are left out")
        texts = [[] if index in repeats else lines for index, lines in enumerate(texts)]
    if document.options.fillers == "drop":
        texts = [[text for line in lines if (text := _without_fillers(line))] for lines in texts]
    if _is_rolling(document, texts):
        notice(document, "captions", "they roll, so lines that repeat the cue before are left out")
        texts = [now[_overlap(before, now) :] for before, now in itertools.pairwise([[], *texts])]
    names = [cue.name for cue in cues]
    if None in names or len(set(names)) < len(names):
        names = [str(number) for number in range(1, len(cues) + 1)]
    prefix = "" if document.title is None else f"{document.filename}:"
    items = {f"{prefix}{name}": " ".join(lines) for name, lines in zip(names, texts, strict=True) if lines}
    graphs, symbols = from_strings(list(items.values()), document.options.tokens or "words")
    times = None
    if document.options.times:
        seconds = np.array([_seconds(cue.timing) for cue in cues]).reshape(-1, 2)
        for index in sorted(repeats, reverse=True):
            seconds[index - 1, 1] = seconds[index, 1]
        times = ArcTimes(
            np.repeat(seconds[list(map(bool, texts))], arc_counts(graphs), axis=0), graphs.target
        )
    return Corpus(tuple(items), graphs, symbols, document.name, times=times)


def _seconds(timing: str) -> list[float]:
    """The start and the end. Some writers put a colon before the milliseconds."""
    result = []
    for time in re.findall(_TIME, timing)[:2]:
        clock = re.sub(r",|:(?=\d{3}$)|(?<=\d:\d\d:\d\d):", ".", time.lstrip("-")).split(":")
        result.append(sum(float(part) * 60**power for power, part in enumerate(reversed(clock))))
    return result


def _cues(document: Document) -> list[_Cue]:
    """The cues. Only a timing begins one, since files have empty lines within cues and lack them in between."""
    is_vtt = document.format == "vtt"
    lines = [line.strip() for line in document.text.split("\n")]
    cues: list[_Cue] = []
    text: list[str] = []  # The lines of the current cue; outside one, a list that is not kept.
    name = None
    for number, (before, line, after) in enumerate(
        zip(["", *lines], lines, [*lines[1:], ""], strict=False), 1
    ):
        is_name = not before if is_vtt else line.isdecimal()
        may_be_cut = number == len(lines) and (not before or before.isdecimal())
        if _TIMING.fullmatch(line):
            text = []
            cues.append(_Cue(name, text, line))
            name = None
        elif _BROKEN_TIMING.match(line) or (may_be_cut and _CUT_TIMING.fullmatch(line)):
            text = []
            name = None
            problem = (
                f"{document.name}, line {number}: {excerpt(line)} is not a whole timing, `start --> end`."
            )
            document.reject_item(f"line {number}", f"{problem} Fix the line, or give --skip-bad.")
        elif is_vtt and not before and _BLOCK.match(line):
            text = []
        elif line and is_name and _is_timing(after):
            name = line
        elif not is_vtt and not before and line.isdecimal() and text:
            problem = f"{document.name}, line {number}: cue {line[:20]} has no timing. Is the file cut short?"
            text = []
            document.reject_item(f"line {number}", problem)
        elif line:
            text.append(line)
    if not cues and not document.skipped:
        raise InputError(f"{document.name}: holds no cues.")
    return cues


def _is_timing(line: str) -> bool:
    return bool(_TIMING.fullmatch(line) or _BROKEN_TIMING.match(line))


def _plain(line: str) -> str:
    """A line of a cue without its markup."""
    line = _ENTITY.sub(lambda match: html.unescape(match[0]), _MARKUP.sub("", line))
    return " ".join(_DIRECTION_MARKS.sub("", line).split())


def _without_fillers(line: str) -> str:
    return " ".join(word for word in WORD_OR_FILLER.findall(line) if without_filler(word, "drop"))


def _highlighted_repeats(cues: list[_Cue], texts: list[list[str]]) -> set[int]:
    """The cues that show the text before them again, with the highlight moved on, or with none during a pause."""
    repeats: set[int] = set()
    kept = 0  # The last cue that began a text or moved its highlight.
    position = None
    for index in range(len(cues)):
        is_same = index > 0 and texts[index] == texts[index - 1]
        if not is_same and texts[index + 1 : index + 2] != [texts[index]]:
            continue
        found = _highlight(cues[index])
        if is_same and found is None:
            continue
        if is_same and found is not None and (position is None or found > position):
            repeats.update(range(kept + 1, index + 1))
        kept = index
        position = found
    return repeats


def _highlight(cue: _Cue) -> int | None:
    """How many characters stand before the highlighted word. None if none is, or the whole cue is."""
    text = " ".join(cue.lines)
    match = _HIGHLIGHT.search(text)
    if not match or _plain(match[0]) == _plain(text):
        return None
    return len(_plain(text[: match.start()]))


def _overlap(before: list[str], now: list[str]) -> int:
    """How many lines at the start of a cue are the last lines of the cue before. A screen holds four at most."""
    return next((count for count in range(min(len(now), 4), 0, -1) if before[-count:] == now[:count]), 0)


def _is_rolling(document: Document, texts: list[list[str]]) -> bool:
    """Whether lines scroll up from cue to cue, as in YouTube's automatic captions.

    A cue that only repeats the one before proves nothing, since people repeat themselves.
    """
    repeats = [(before, now) for before, now in itertools.pairwise(texts) if _overlap(before, now)]
    if not any(before != now for before, now in repeats):
        return bool(repeats and _WORD_TIME.search(document.text) and "<c>" in document.text)
    return 2 * len(repeats) >= len(texts) - 1 or bool(_WORD_TIME.search(document.text))


def _is_vtt(document: Document) -> bool:
    return bool(re.match(r"WEBVTT(\s|$)", first_lines(document)[0]))


def _is_srt(document: Document) -> bool:
    first, second, *_ = [*first_lines(document), ""]
    return bool(_TIMING.fullmatch(first) or (first.isdecimal() and _is_timing(second)))


FORMATS = [
    Format(name="vtt", title="WebVTT captions", read=read, content=_is_vtt, endings=(".vtt",)),
    Format(name="srt", title="SRT captions", read=read, content=_is_srt, endings=(".srt",)),
]
