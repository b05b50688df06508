"""`Mark`: a span as a file states it. `of_list`, `of_tags` and `of_inline` read the three ways of stating spans.

They raise ValueError, with the end of a message, for what they cannot read.
"""

import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from rationalkernels.formats.document import excerpt
from rationalkernels.formats.tables.rows import scalar

SPAN_FIELDS = ("spans", "entities", "ents", "slots", "label", "labels", "annotations")
"""The usual names of a field of spans, the likeliest first. Any other is known by what it holds."""
TAG_FIELDS = (
    "ner_tags", "ner", "tags", "labels", "slots", "slot_labels", "slot_tags", "bio_tags", "label", "tag",
)  # fmt: skip
TOKEN_FIELDS = ("tokens", "words", "token", "word", "sentence", "text")

_START = ("start", "start_offset", "startOffset", "begin", "start_char", "start_idx", "start_index")
_END = ("end", "end_offset", "endOffset", "exclusive_end", "end_char", "end_idx", "end_index")
_TYPE = ("label", "labels", "slot_name", "slot", "entity", "type", "entity_type", "entity_group", "category")
_NEVER_SPANS = frozenset({*TOKEN_FIELDS, "sents", "segments", "relations"})
_PREFIXED = re.compile(r"(?P<role>[BIESLUM])(?:[-_](?P<type>.+))?", re.DOTALL)
_SUFFIXED = re.compile(r"(?P<type>.+)-(?P<role>[BIESLUM])", re.DOTALL)


class Mark(NamedTuple):
    """A span that is not yet checked. One with no position has None as its start and end."""

    start: int | None
    end: int | None
    type: str
    value: str | None = None
    quote: str | None = None
    """The words that the file says it covers."""


def _first(fields: Mapping[str, Any], names: Iterable[str]) -> Any:
    for name in names:
        if name in fields:
            return fields[name]
    return None


def holds_spans(name: str, value: Any) -> bool:
    """Whether the field begins with a span. Only under a usual name may that lack its position."""
    if isinstance(value, dict) and name in ("spans", "slots"):
        return bool(value)
    if not (isinstance(value, list) and value) or name in _NEVER_SPANS:
        return False
    first = value[0]
    if isinstance(first, dict):
        is_placed = None not in (_first(first, _START), _first(first, _END), _first(first, _TYPE))
        return is_placed or name in SPAN_FIELDS[:4]
    return (
        isinstance(first, list | Mark)
        and len(first) >= 3
        and str in map(type, first)
        and int in map(type, first)
    )


def of_list(spans: Any) -> list[Mark]:
    """From objects or `[start, end, type]` lists; from spaCy's groups of those; or from `{type: value}`."""
    if isinstance(spans, dict):
        groups = [
            each if isinstance(each, list) else [{"type": name, "value": each}]
            for name, each in spans.items()
        ]
        spans = [span for group in groups for span in group]
    if not isinstance(spans, list | None):
        raise ValueError(f"expected a list of spans, found {excerpt(json.dumps(spans))}.")
    return [mark for span in spans or () for mark in _marks(span)]


def has_positions(spans: Any) -> bool:
    """Whether this is a list of spans, one of which has a position."""
    try:
        return any(mark.start is not None for mark in of_list(spans))
    except ValueError:
        return False


def _marks(span: Any) -> list[Mark]:
    """One mark for each of a span's types. Label Studio allows several."""
    if isinstance(span, Mark):
        return [span]
    fields = span if isinstance(span, dict) else {}
    if isinstance(span, list) and len(span) >= 3:
        order = (
            ("type", "start", "end")
            if isinstance(span[0], str) and not span[0].isdecimal()
            else ("start", "end", "type")
        )
        fields = dict(zip(order, span, strict=False))
    if fields.get("answer") in ("reject", "ignore"):  # Prodigy's verdict on one span.
        return []
    start = _offset(_first(fields, _START))
    end = _offset(_first(fields, _END))
    named = _first(fields, _TYPE)
    types = list(map(scalar, named if isinstance(named, list) else [named]))
    value = scalar(_first(fields, ("value", "filler")))
    quote = fields["text"] if isinstance(fields.get("text"), str) else None
    if start is None or end is None:
        start = end = None
    if not (types and all(types)) or (start is None and not (value or quote)):
        raise ValueError(
            f"the span {excerpt(json.dumps(span, ensure_ascii=False), 80)} needs a start, an end and a label."
        )
    return [Mark(start, end, each, value, quote) for each in types if each]


def _offset(value: Any) -> int | None:
    if type(value) is int:
        return value
    number = scalar(value) or ""
    return int(number) if re.fullmatch(r"-?[0-9]{1,18}", number) else None


def of_tags(tags: Sequence[str], offsets: Sequence[tuple[int, int]]) -> list[Mark]:
    """From BIO, IOB1, BIOES or BILOU tags, or bare types. An I that continues nothing begins a span."""
    marks: list[Mark] = []
    open_type = None
    for tag, (start, end) in zip(tags, offsets, strict=True):
        match = _PREFIXED.fullmatch(tag) or _SUFFIXED.fullmatch(tag)
        role, kind = (match["role"], match["type"] or "span") if match else ("I", tag)
        if tag == "O":
            role = "E"
        elif role in "IMEL" and kind == open_type:
            marks[-1] = marks[-1]._replace(end=end)
        else:
            marks.append(Mark(start, end, kind))
        open_type = None if role in "ELSU" else kind
    return marks


def are_span_tags(tags: Iterable[str]) -> bool:
    """Whether a file's distinct tags mark spans, unlike parts of speech."""
    return any(tag == "O" or tag.startswith(("B-", "I-")) or tag.endswith("-B") for tag in tags)


Labeled = tuple[str, list[tuple[str, str | None]]]
"""Some words, and the type and canonical value of each span that covers just them."""


def of_pieces(pieces: Iterable[Labeled]) -> dict[str, Any]:
    """The fields `text` and `spans` of a record whose text is these pieces in a row."""
    text = ""
    marks = []
    for words, labels in pieces:
        marks += [Mark(len(text), len(text) + len(words), kind, value) for kind, value in labels]
        text += words
    return {"text": text, "spans": marks}


def of_inline(
    markup: str, pattern: re.Pattern[str], parse: Callable[[re.Match[str]], Labeled]
) -> dict[str, Any]:
    """`of_pieces`, for a text in which each match of `pattern` is a span."""
    pieces: list[Labeled] = []
    done = 0
    for match in pattern.finditer(markup):
        pieces += (markup[done : match.start()], []), parse(match)
        done = match.end()
    return of_pieces([*pieces, (markup[done:], [])])
