"""JSON as a sequence of values: one value, JSON Lines, or values written one after another.

`values` parses a whole file, and `first_records` only enough of it to tell what it holds.
"""

import json
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

from rationalkernels.formats.document import Document, json_error, per_document
from rationalkernels.formats.tables.rows import usual_column
from rationalkernels.support.errors import InputError, LimitError

# Logs of live streams put commas, record separators or the marks of server-sent events between values.
BETWEEN = re.compile(r"(?:[\s,\x1e]+|data:(?: *\[DONE\])?|event:.*)*")
_NEXT_RECORD = re.compile(r"\n(?=\{)|\Z")
_TOKENS = re.compile(rb'"tokens"\s*:\s*\[(?:"(?:[^"\\]++|\\.)*+"|[^"\]]++)*+')
_DECODER = json.JSONDecoder(strict=False)
_HEAD_BYTES = 50_000
_HEAD_RECORDS = 50

Path: TypeAlias = tuple[str | int, ...]
"""The names and indices that lead to a value."""


class Head(NamedTuple):
    """The first values of a file, or the first members of its array."""

    records: list[Any]
    is_table: bool
    """Whether they are laid out as rows: objects in an array, or one object per line."""


def values(document: Document) -> list[Any]:
    """All the values in the file. A broken one is reported through `reject_item`."""
    text = document.text
    found = []
    line = 1
    counted = 0
    at = _skip(text, 0)
    while at < len(text):
        line += text.count("\n", counted, at)
        counted = at
        try:
            value, at = _parse(document, at, line)
            found.append(value)
        except (InputError, LimitError) as error:
            document.reject_item(f"line {line}", error)
            at = next(_NEXT_RECORD.finditer(text, at)).end()
        at = _skip(text, at)
    return found


def _skip(text: str, at: int) -> int:
    between = BETWEEN.match(text, at)
    return between.end() if between else at


def _parse(document: Document, at: int, line: int) -> tuple[Any, int]:
    """The value that begins at this offset and line, and the offset of its end."""
    place = f"{document.name}, line {line}"
    try:
        value, end = _DECODER.raw_decode(document.text, at)
    except json.JSONDecodeError as error:
        raise json_error(document.name, error) from None
    except ValueError:
        raise InputError(f"{place}: holds a number that is too long to be read.") from None
    except RecursionError:
        raise too_deep(document) from None
    if (levels := depth(value)) > document.limits.nesting:
        raise document.limits.exceeded("nesting", place, levels)
    return value, end


def without_partial_characters(data: bytes) -> bytes:
    """JSON without the bytes of its `tokens` that are not UTF-8. whisper.cpp cuts characters there."""
    return _TOKENS.sub(lambda match: match[0].decode(errors="ignore").encode(), data)


def too_deep(document: Document) -> LimitError:
    """The error for more nesting than Python's stack can hold, whatever the limit is."""
    return LimitError(f"{document.name}: has too many levels of nesting to be read, whatever the limit.")


def depth(value: Any) -> int:
    """The levels of brackets in a value."""
    levels = 0
    level = [value]
    while level := [each for each in level if isinstance(each, dict | list)]:
        levels += 1
        level = [child for each in level for child in (each.values() if isinstance(each, dict) else each)]
    return levels


@per_document
def first_records(document: Document) -> Head:
    """The start of the file, up to its first fault."""
    head = _head(document.utf8[:_HEAD_BYTES].decode(errors="ignore"))
    if len(head.records) < 2 and len(document.utf8) > _HEAD_BYTES:
        return _head(document.text, most=2)
    return head


def _head(text: str, most: int = _HEAD_RECORDS) -> Head:
    records: list[Any] = []
    at = _skip(text, 0)
    is_array = text.startswith("[", at)
    is_table = not text[:at].strip()
    at += is_array
    while len(records) < most:
        begin = _skip(text, at)
        try:
            record, end = _DECODER.raw_decode(text, begin)
        except (ValueError, RecursionError):
            break
        has_own_line = "\n" not in text[begin:end] and (not records or "\n" in text[at:begin])
        if len(records) < 2:
            is_table &= is_array or has_own_line
        records.append(record)
        at = end
    return Head(records, is_table and any(isinstance(record, dict) for record in records))


def strings_in(value: Any, path: Path = ()) -> Iterator[tuple[Path, str]]:
    """Each string within a value, after its path."""
    if isinstance(value, str):
        yield path, value
    elif isinstance(value, dict | list):
        for step, child in value.items() if isinstance(value, dict) else enumerate(value):
            yield from strings_in(child, (*path, step))


@lru_cache(maxsize=4096)
def is_text_name(step: str | int) -> bool:
    """Whether a table would take a column of this name for its texts."""
    return usual_column("text", [str(step)]) is not None


@lru_cache(maxsize=4096)
def plain_name(name: str) -> str:
    """A field's name in lower case and without marks, so that `isFinal`, `IsFinal` and `is_final` are one."""
    return str(name).replace("_", "").replace("-", "").lower()


def with_plain_names(value: Any) -> Any:
    """A copy of a value in which every field has its `plain_name`."""
    if isinstance(value, dict):
        return {plain_name(name): with_plain_names(child) for name, child in value.items()}
    if isinstance(value, list):
        return [with_plain_names(child) for child in value]
    return value
