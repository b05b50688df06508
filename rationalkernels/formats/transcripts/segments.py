"""`read_segments`: from what a dialect's expression or the user's gives, to the parts of a transcript.

An expression gives one segment, or a list of segments in a row.

segment      a text; a list of alternatives; or an object with `text` or `alternatives`, and perhaps with
             `scores` (one per alternative), `words`, `final` and `id` (a later segment replaces one with the same
             id). `final` is false for an interim result; null counts as false where another segment has true
alternative  a text; a pair of a text and a score; or an object with one of `TEXTS` and perhaps one of `SCORES`
word         an object with `alternatives` for one word of the answer, and perhaps with `attaches` (previous, next
             or both, for punctuation) and `ends` (true at the end of a sentence)

A value of another shape raises ValueError.
"""

import re
from collections.abc import Iterator
from difflib import SequenceMatcher
from functools import lru_cache
from typing import Any, NamedTuple

from rationalkernels.formats.document import excerpt
from rationalkernels.formats.naming import without_filler
from rationalkernels.formats.transcripts.building import WORD_OR_FILLER, Builder, Choice, Parts, finite
from rationalkernels.formats.transcripts.dialects import Dialect
from rationalkernels.formats.transcripts.json_values import plain_name
from rationalkernels.support.errors import warn

TEXTS = ("text", "transcript", "display", "lexical", "hyp", "asrhyp", "hypothesis", "content", "word")
SCORES = ("score", "confidence", "probability", "prob", "logprob", "cost")
_CLOSING = re.compile(r"[.,;:!?…。、，！？؟،।]+")
_MARKS = "\"'()¿¡«»“”.,;:!?…。、，！？؟،।"


class _Alternatives(NamedTuple):
    texts: list[str]
    scores: list[float | None]
    are_logarithms: bool


def is_scored_list(value: Any) -> bool:
    """Whether this is a list of objects with just a text and a score, which are alternatives and not segments."""
    return isinstance(value, list) and bool(value) and all(map(_is_scored_text, value))


def _is_scored_text(value: Any) -> bool:
    names = set(map(plain_name, value)) - {"rank"} if isinstance(value, dict) else set()
    return len(names) == 2 and not names.isdisjoint(TEXTS) and not names.isdisjoint(SCORES)


def as_segments(result: Any) -> list[dict[str, Any]]:
    """The result of an expression as a list of segments, each written as an object."""
    is_list = isinstance(result, list) and not is_scored_list(result)
    segments = []
    for segment in result if is_list else [result]:
        if not isinstance(segment, dict):
            segment = {"alternatives": segment if isinstance(segment, list) else [segment]}
        elif segment.keys().isdisjoint(("alternatives", "words")) or isinstance(segment.get("text"), str):
            segment = {**segment, "alternatives": segment.get("alternatives") or [segment]}
        segments.append(segment)
    return segments


def read_segments(builder: Builder, segments: list[dict[str, Any]], dialect: Dialect) -> list[Parts]:
    """The parts of each segment of one recording, without its interim results."""
    segments = _finals(builder, segments)
    reader = _Reader(builder, dialect)
    result: list[Parts] = []
    sentence: list[dict[str, Any]] = []
    for segment in _in_one_spelling(builder, segments):
        if "alternatives" in segment:
            result.append(reader.segment(segment))
            continue
        # Bare words are cut into sentences, since a stream may send a full stop apart from its word.
        for word in _objects(segment["words"]):
            sentence.append(word)
            if word.get("ends"):
                result.append(reader.segment({"alternatives": [_joined(sentence)], "words": sentence}))
                sentence = []
    if sentence:
        result.append(reader.segment({"alternatives": [_joined(sentence)], "words": sentence}))
    return result


def _finals(builder: Builder, segments: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The segments that are neither interim nor replaced by a later one."""
    finals: dict[object, dict[str, Any]] = {}
    pending = None
    has_finals = any(segment.get("final") for segment in segments)
    for number, segment in enumerate(segments):
        final = segment.get("final", True)
        if final is False or (final is None and has_finals):  # Google leaves out false.
            pending = segment
        else:
            is_named = "final" in segment and segment.get("id") is not None
            finals[str(segment["id"]) if is_named else number] = segment
            pending = None
    if not has_finals and 0 < len(finals) < sum(segment.get("final") is not False for segment in segments):
        warn(
            f"{builder.document.name}: no result is marked as final, so the last of each segment is read. "
            "If each line is a recording of its own, give --format jsonl."
        )
    if pending and _has_words(pending):
        warn(
            f"{builder.document.name}: ends with an interim result, which is left out. If the stream was cut short, "
            "its last words are lost."
        )
    return list(finals.values())


def is_only_interim(segments: list[dict[str, Any]]) -> bool:
    """Whether these are words on their way to a result, and not silence."""
    return (
        bool(segments) and all(each.get("final") is False for each in segments) and _has_words(segments[-1])
    )


def _has_words(segment: dict[str, Any]) -> bool:
    return bool(segment.get("words") or any(_alternatives(segment.get("alternatives")).texts))


def _in_one_spelling(builder: Builder, segments: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Azure formats only its first alternative for display. So a recording with choices is read as `lexical`."""
    if not any(_has_lexical(segment) and len(segment["alternatives"]) > 1 for segment in segments):
        return segments
    builder.document.notes["spelling"] = "Lexical, since only the first alternative is formatted for display"
    return [
        segment | {"alternatives": [each | {"text": each["lexical"]} for each in segment["alternatives"]]}
        if _has_lexical(segment)
        else segment
        for segment in segments
    ]


def _has_lexical(segment: dict[str, Any]) -> bool:
    listed = segment.get("alternatives")
    return isinstance(listed, list) and all(isinstance(each, dict) and "lexical" in each for each in listed)


def _objects(value: Any) -> list[dict[str, Any]]:
    if value is None or (isinstance(value, list) and all(isinstance(each, dict) for each in value)):
        return value or []
    raise ValueError(f"expected a list of words, found {excerpt(str(value))}")


def _alternatives(listed: Any, scores: Any = None) -> _Alternatives:
    """The texts and scores of a list of alternatives. Scores are logarithms unless all are from 0 to 1."""
    if not isinstance(listed or [], list):
        raise ValueError(f"expected a list of alternatives, found {excerpt(str(listed))}")
    triples = [_alternative(each) for each in listed or []]
    texts = [text for text, _, _ in triples]
    numbers = [_score(score) for _, _, score in triples]
    kinds = {kind for _, kind, _ in triples}
    if isinstance(scores, list):
        if len(scores) != len(texts):
            raise ValueError(f"there are {len(scores)} scores for {len(texts)} alternatives")
        numbers = list(map(_score, scores))
    if "cost" in kinds:
        numbers = [number and -number for number in numbers]
    if kinds & {"cost", "logprob"} or any(number and not 0 <= number <= 1.001 for number in numbers):
        return _Alternatives(texts, numbers, True)
    # Protocol buffers write 0 for a field that is not set.
    if "confidence" in kinds and not any(numbers[1:]):
        numbers[1:] = [None] * len(numbers[1:])
    return _Alternatives(texts, numbers, False)


def _alternative(value: Any) -> tuple[str, str, Any]:
    """The text, the name of the score, and the score."""
    if isinstance(value, str):
        return value, "", None
    if isinstance(value, list) and len(value) == 2 and isinstance(value[0], str):
        return value[0], "", value[1]
    if isinstance(value, dict):
        texts = [value[name] for name in TEXTS if value.get(name) is not None]
        kind = next((name for name in SCORES if value.get(name) is not None), "")
        # An alternative with no words may lack its text too, as the last one of Google's diarization does.
        is_wordless = value.keys() <= {"confidence", "words"}
        if all(isinstance(text, str) for text in texts) and (texts or is_wordless):
            return next(filter(None, texts), ""), kind, value.get(kind)
    raise ValueError(f"expected a text, found {excerpt(str(value))}")


def _score(value: Any) -> float | None:
    if value is not None and finite(value) is None:
        raise ValueError(f"the score {excerpt(str(value))} is not a finite number")
    return finite(value)


def _joined(words: list[dict[str, Any]]) -> str:
    """The first alternative of each word, with punctuation attached."""
    pieces = []
    joins_next = False
    for word in words:
        text = "".join(_alternatives(word.get("alternatives")).texts[:1])
        attaches = word.get("attaches") or ("previous" if _CLOSING.fullmatch(text) else "none")
        pieces.append(text if joins_next or attaches in ("previous", "both") else " " + text)
        joins_next = attaches in ("next", "both")
    return "".join(pieces)


def _bare(word: str) -> str:
    return word.strip().strip(_MARKS).casefold()


class _Reader:
    """Reads the segments of one dialect."""

    def __init__(self, builder: Builder, dialect: Dialect) -> None:
        self.builder = builder
        self.first_is_answer = not dialect.is_utterance
        rule = builder.document.options.fillers
        self.drops_fillers = rule == "drop" or (rule is None and dialect.drops_fillers)

    def segment(self, segment: dict[str, Any]) -> Parts:
        """A choice among phrases, the first of which has the choices among words."""
        phrases = _alternatives(segment["alternatives"], segment.get("scores"))
        parts: list[Parts] = [self._words(text) for text in phrases.texts]
        slots = [word.get("alternatives") for word in _objects(segment.get("words"))]
        if parts and any(isinstance(slot, list) and len(slot) > 1 for slot in slots):
            parts[0] = self._with_slots(
                phrases.texts[0].split(), [_alternatives(slot) for slot in slots if slot]
            )
        return self.builder.choose(
            parts, phrases.scores, are_logarithms=phrases.are_logarithms, first_is_answer=self.first_is_answer
        )

    def _words(self, text: str) -> list[str]:
        pieces = WORD_OR_FILLER.findall(text) if self.drops_fillers and "[" in text else text.split()
        words = [word for word in pieces if word != "<eps>"]
        kept = [word for word in words if not (self.drops_fillers and _is_filler(word))]
        if len(kept) < len(words):
            self.builder.document.notes["fillers"] = "dropped; --fillers keep keeps them"
        return kept

    def _with_slots(self, answer: list[str], slots: list[_Alternatives]) -> Parts:
        """The answer, with each slot's alternatives beside the word that it belongs to."""
        parts: list[str | Choice] = []
        for word, slot in _aligned(answer, slots):
            if slot is None:
                parts += self._words(word)
                continue
            texts = ["" if text == "<eps>" else text for text in slot.texts]
            scores = list(slot.scores)
            own = next((at for at, text in enumerate(texts) if _bare(text) == _bare(word)), None)
            if own is None:
                score = None if slot.are_logarithms else max(1 - sum(filter(None, scores)), 0)
            else:
                del texts[own]
                score = scores.pop(own)
            before = word[: len(word) - len(word.lstrip(_MARKS))]
            after = word[len(word.rstrip(_MARKS)) :]
            others = [self._words(text and before + text + after) for text in texts]
            parts += self.builder.choose(
                [self._words(word), *others], [score, *scores], are_logarithms=slot.are_logarithms
            )
        return parts


@lru_cache(maxsize=1 << 16)
def _is_filler(word: str) -> bool:
    return word == "%HESITATION" or without_filler(word, "drop") is None


def _aligned(answer: list[str], slots: list[_Alternatives]) -> Iterator[tuple[str, _Alternatives | None]]:
    """Each word of the answer with its slot, if it has one, and each slot between two words with an empty word.

    The two differ where a service leaves out unsure slots, or rewrites words such as numbers. The slots of rewritten
    words are left out.
    """
    firsts = [_bare(slot.texts[0]) for slot in slots]
    matcher = SequenceMatcher(None, list(map(_bare, answer)), firsts)
    for kind, begin, end, first, last in matcher.get_opcodes():
        if kind == "equal":
            yield from zip(answer[begin:end], slots[first:last], strict=True)
            continue
        unmatched = False
        for word in answer[begin:end]:
            at = next((at for at in range(first, last) if _bare(word) in map(_bare, slots[at].texts)), None)
            if at is None:
                unmatched = True
                yield word, None
                continue
            yield from (("", slot) for slot in slots[first:at] if not unmatched)
            yield word, slots[at]
            first = at + 1
            unmatched = False
        yield from (("", slot) for slot in slots[first:last] if not unmatched)
