"""`find_replies`: the recognizers' replies within a JSON value, however they are listed or wrapped.

An object that fits no dialect is searched in turn. So a job's reply, a row with an id and a response, and an object
with a reply under each key need no dialect of their own.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from rationalkernels.formats.document import Document, excerpt
from rationalkernels.formats.tables import rows
from rationalkernels.formats.transcripts.dialects import (
    BARE_TEXT,
    DIALECTS,
    FAILURE,
    FAILURE_FIELDS,
    LINK,
    NBEST,
    Dialect,
)
from rationalkernels.formats.transcripts.json_values import depth, plain_name, with_plain_names
from rationalkernels.formats.transcripts.segments import is_scored_list


@dataclass(frozen=True)
class Reply:
    """A reply, or what stands where one was expected."""

    value: Any
    dialect: Dialect | None = None
    failure: str | None = None
    """Why it has no words, as the end of a message. With neither this nor a dialect, the value is unknown."""
    place: tuple[int, ...] = ()
    """Its position, from 1, in each list around it."""
    key: str | None = None
    label: str | None = None

    @property
    def is_known(self) -> bool:
        """Whether it is a reply of some dialect, or of a failed job."""
        return bool(self.dialect or self.failure)


def look_up(expression: str, value: Any) -> Any:
    """The result of a dialect's test; None if the value has other types than the test expects."""
    from rationalkernels.formats.transcripts.expressions import evaluate

    try:
        result = evaluate(expression, value)
    except ValueError:
        return None
    return True if result == 0 and result is not False else result  # In JMESPath, 0 is true.


def find_replies(document: Document, value: Any) -> list[Reply]:
    """The replies in a value, in order. Beside them stand the unknown members of the lists that hold them."""
    if isinstance(value, list):
        return [
            replace(reply, place=(number, *reply.place))
            for number, member in enumerate(value, 1)
            if isinstance(member, dict | list)
            for reply in find_replies(document, member)
        ]
    if not isinstance(value, dict):
        return [Reply(value)]
    dialect, plain = recognize(value, DIALECTS)
    if dialect is None:
        found = _inside(document, value) or [Reply(value, failure=_failure(value))]
        return [with_columns(document, each, value) for each in found]
    reply = Reply(plain, dialect, None if dialect.is_utterance else _failure(value))
    if dialect.live and dialect.has_own_id:  # Each message has another id.
        value = {name: child for name, child in value.items() if plain_name(name) != "id"}
    return [with_columns(document, reply, value)]


def recognize(record: dict[str, Any], among: Iterable[Dialect]) -> tuple[Dialect | None, Any]:
    """The first of these dialects that an object fits, if any, and the object as its expressions see it."""
    names = set(map(plain_name, record))
    candidates = [dialect for dialect in among if not names.isdisjoint(_names(dialect.fields))]
    plain = with_plain_names(record) if candidates else None
    return next((dialect for dialect in candidates if look_up(dialect.test, plain)), None), plain


@cache
def _names(fields: str) -> frozenset[str]:
    return frozenset(fields.split())


def _failure(record: dict[str, Any]) -> str | None:
    wanted = _names(FAILURE_FIELDS)
    plain = with_plain_names({name: child for name, child in record.items() if plain_name(name) in wanted})
    if not plain:
        return None
    if reason := look_up(FAILURE, plain):
        return (
            f"is the reply to a job that has no result ({excerpt(str(reason), 200)}). Run or fetch it again."
        )
    if look_up(LINK, plain):
        return (
            "is the reply to a job, and holds only the address of the transcript. Download that, and read it."
        )
    return None


def _inside(document: Document, record: dict[str, Any]) -> list[Reply]:
    """The replies in the fields of an object. If several fields hold some, their names are the keys."""
    if len(record) > 1 and all(map(is_scored_list, record.values())):
        return [Reply({"nbest": with_plain_names(each)}, NBEST, key=name) for name, each in record.items()]
    holders = {}
    for name, child in record.items():
        child = _unquoted(document, child)
        if isinstance(child, dict | list):
            found = find_replies(document, child)
            if any(reply.is_known and reply.dialect is not BARE_TEXT for reply in found):
                holders[name] = found
    replies = []
    for name, found in holders.items():
        first = found[0]
        is_keyed = len(holders) > 1 or (first.dialect and first.dialect.is_utterance and not first.place)
        replies += [replace(reply, key=reply.key or name) if is_keyed else reply for reply in found]
    return replies


def _unquoted(document: Document, value: Any) -> Any:
    """The object that a string spells, as in a log or in the body of a response. Other values are unchanged."""
    if isinstance(value, str) and value.startswith("{") and value.rstrip().endswith("}"):
        try:
            inner = json.loads(value)
        except (ValueError, RecursionError):
            return value
        return inner if depth(inner) <= document.limits.nesting else value
    return value


def with_columns(document: Document, reply: Reply, record: dict[str, Any]) -> Reply:
    """The reply with the key and the label of a record that holds it, found as in a table, unless it has its own."""
    options = document.options
    key = column(record, "key", options.key_column)
    label = column(record, "label", options.label_column)
    return replace(reply, key=reply.key or rows.scalar(key), label=reply.label or rows.scalar(label))


def column(record: dict[str, Any], role: str, wanted: str | int | None) -> Any:
    """The value of the field that the user named, or else of the usual one for the role. None if there is none."""
    header = list(record)
    at = rows.usual_column(role, header) if wanted is None else rows.position(wanted, header)
    return None if at is None or at >= len(header) else record[header[at]]
