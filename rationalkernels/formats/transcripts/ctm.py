"""The format `ctm`, NIST's time-marked words: `recording channel start duration word [confidence]` on each line.

Each channel of a recording is an item. Alternatives stand between `<ALT_BEGIN>`, `<ALT>` and `<ALT_END>`.
"""

import math
import re
from collections import Counter
from typing import NamedTuple

from rationalkernels.automata.corpus import Corpus
from rationalkernels.formats.document import Document
from rationalkernels.formats.format import Format
from rationalkernels.formats.sniffing import REAL, first_lines, mostly
from rationalkernels.formats.transcripts.building import LEAST_CONFIDENCE, Builder, Parts, TimedWord, finite
from rationalkernels.support.errors import InputError

_TIME = r"(?:-?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|\*)"
# After the confidence, NIST's later evaluations have the word's type and its speaker.
_LINE = re.compile(
    rf"(\S+)\s+(\S+)\s+({_TIME})\s+({_TIME})\s+(\S+)(?:\s+({REAL}|NA|<NA>|\*)(?:\s+\S+){{0,2}})?\s*"
)
OPTIONAL_WORD = re.compile(r"(?<!\S)\(([^\s()]+)\)(?!\S)")
"""In NIST's formats, brackets mark a word that scoring may skip."""
_NO_WORD = ("@", "<eps>")


class _Word(NamedTuple):
    line: int
    start: float | None
    text: str
    confidence: float | None


def read(document: Document) -> Corpus:
    """One item per channel, keyed by the recording, and by the channel too if the recording has several."""
    channels: dict[tuple[str, ...], list[_Word]] = {}
    faults: dict[tuple[str, ...], str] = {}
    for number, line in enumerate(document.text.split("\n"), 1):
        line = line.strip()
        if match := None if _is_comment(line) else _LINE.fullmatch(line):
            recording, channel, start, duration, text, confidence = match.groups()
            if text[0] == "(":
                text = OPTIONAL_WORD.sub(r"\1", text)
            text = text.replace("\\;", ";")
            begin = finite(start)
            if document.options.times and begin is not None:
                text = TimedWord.at(text, (begin, begin + (finite(duration) or 0)))
            word = _Word(number, begin, text, finite(confidence))
            channels.setdefault((recording, channel), []).append(word)
        elif line and not _is_comment(line):
            faults.setdefault(
                tuple(line.split()[:2]),
                f"{document.name}, line {number}: is not `recording channel start duration word`, with or without "
                "a confidence. Fix the line, or give --skip-bad.",
            )
    counts = Counter(name[0] for name in channels)
    keys = {name: "-".join(name) if counts[name[0]] > 1 else name[0] for name in [*channels, *faults]}
    for name, fault in faults.items():
        document.reject_item(keys[name], fault)
    builder = Builder(document)
    for name, words in channels.items():
        try:
            if name not in faults:
                builder.add(keys[name], _parts(builder, words))
        except InputError as error:
            document.reject_item(keys[name], error)
    return builder.corpus()


def _is_comment(line: str) -> bool:
    return line.startswith(";;")


def _parts(builder: Builder, words: list[_Word]) -> Parts:
    """The words and choices of one channel, in order of time."""
    timed: list[tuple[float, Parts]] = []
    branches: list[list[_Word]] | None = None
    time = -math.inf
    for word in words:
        mark = word.text.upper()
        if mark in ("<ALT_BEGIN>", "<ALT>", "<ALT_END>") and (mark == "<ALT_BEGIN>") != (branches is None):
            raise InputError(
                f"{builder.document.name}, line {word.line}: {mark} is out of place. Write <ALT_BEGIN>, the "
                "alternatives with <ALT> between them, and <ALT_END>."
            )
        if mark == "<ALT_BEGIN>":
            branches = [[]]
        elif branches is None:
            time = time if word.start is None else word.start
            timed.append((time, _texts([word])))
        elif mark == "<ALT>":
            branches.append([])
        elif mark == "<ALT_END>":
            starts = [each.start for branch in branches for each in branch if each.start is not None]
            time = min(starts, default=time)
            timed.append((time, _choice(builder, branches)))
            branches = None
        else:
            branches[-1].append(word)
    if branches is not None:
        raise InputError(
            f"{builder.document.name}, line {words[-1].line}: <ALT_END> is missing. Is it cut short?"
        )
    timed.sort(key=lambda pair: pair[0])
    return [part for _, parts in timed for part in parts]


def _texts(words: list[_Word]) -> list[str]:
    return [word.text for word in words if word.text not in _NO_WORD]


def _choice(builder: Builder, branches: list[list[_Word]]) -> Parts:
    """Weighs each alternative by the product of its confidences. If one lacks them, all weigh the same."""
    confidences = [[word.confidence for word in branch if word.confidence is not None] for branch in branches]
    scores = [0.0] * len(branches)
    if all(known and len(known) == len(branch) for known, branch in zip(confidences, branches, strict=True)):
        if all(0 <= each <= 1 for known in confidences for each in known):
            confidences = [[math.log(max(each, LEAST_CONFIDENCE)) for each in known] for known in confidences]
        scores = [sum(known) for known in confidences]
    return builder.choose(list(map(_texts, branches)), scores, are_logarithms=True, first_is_answer=False)


def _is_ctm(document: Document) -> bool:
    lines = [line for line in first_lines(document) if not _is_comment(line)]
    if not (mostly(lines, _LINE.fullmatch) and _LINE.fullmatch(lines[0])):
        return False
    # Columns of numbers, and a table's rows, have no fractions in both times or no word after them.
    rows = [line.split() for line in lines if _LINE.fullmatch(line)]
    has_times = any("." in row[2] and "." in row[3] for row in rows)
    has_words = any(finite(row[4]) is None for row in rows) or finite(rows[0][0]) is None
    has_channels = len({row[1] for row in rows}) <= 2 or all(len(row[1]) == 1 for row in rows)
    return document.ending == ".ctm" or (has_times and has_words and has_channels)


FORMATS = [
    Format(
        name="ctm",
        title="CTM",
        read=read,
        content=_is_ctm,
        endings=(".ctm",),
        has_lattices=True,
        drops_fillers=True,
    )
]
