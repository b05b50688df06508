"""`find_replies`: the recognizers' replies within a JSON value, however they are listed or wrapped.

An object that fits no dialect is searched in turn. So a job's reply, a row with an id and a response, and an object
with a reply under each key need no dialect of their own. `is_reply` is the test for a value in memory.
"""

import json
import re
from collections.abc import Collection
from functools import lru_cache
from typing import Any, NamedTuple

from rationalkernels.formats.document import Document, excerpt
from rationalkernels.formats.options import Options
from rationalkernels.formats.tables import rows
from rationalkernels.formats.transcripts.dialects import (
    DIALECTS,
    FAILURE,
    FAILURE_FIELDS,
    LINK,
    NBEST,
    SILENCE,
    TRANSCRIPT,
    Dialect,
)
from rationalkernels.formats.transcripts.json_values import depth, plain_name, with_plain_names
from rationalkernels.formats.transcripts.segments import is_scored_list

_WRAPPING = r"\w*(meta|metadata|errors?|headers|config|options|params|parameters|settings|info|usage)|extras?"
"""The fields that stand beside a reply in the object that wraps it."""


class Reply(NamedTuple):
    """A reply, or what stands where one was expected."""

    value: Any
    dialect: Dialect | None = None
    failure: str | None = None
    """Why it has no words, as the end of a message. With neither this nor a dialect, the value is unknown."""
    place: tuple[int, ...] = ()
    """Its position, from 1, in each list around it."""
    within: tuple[str, ...] = ()
    """The names of the fields around it."""
    key: str | None = None
    label: str | None = None

    @property
    def is_known(self) -> bool:
        """Whether it is a reply of some dialect, or of a failed job."""
        return bool(self.dialect or self.failure)

    @property
    def is_certain(self) -> bool:
        """Whether it is known, and by more than a common shape."""
        return bool(self.failure or (self.dialect and not self.dialect.is_weak))


def is_reply(value: Any) -> bool:
    """Whether parsed JSON is a recognizer's reply, or holds some. The reply to a failed job counts."""
    replies = find_replies(Document("-", b"", Options()), value)
    return any(reply.is_known for reply in replies) or is_transcript(value)


def is_transcript(value: Any) -> bool:
    """Whether it is an object with a text and nothing else but metadata."""
    return isinstance(value, dict) and bool(look_up(TRANSCRIPT.test, with_plain_names(value)))


def look_up(expression: str, value: Any) -> Any:
    """The result of a dialect's test; None if the value has other types than the test expects."""
    from rationalkernels.formats.transcripts.expressions import evaluate

    try:
        result = evaluate(expression, value)
    except ValueError:
        return None
    return True if result == 0 and result is not False else result  # In JMESPath, 0 is true.


def find_replies(document: Document, value: Any, trusted: Collection[str] = ()) -> list[Reply]:
    """The replies in a value, in order. Beside them stand the unknown members of the lists that hold them.

    `trusted` names the fields that hold replies elsewhere in the file.
    """
    if isinstance(value, list):
        return _in_list(document, value, trusted)
    if not isinstance(value, dict):
        return [Reply(value)]
    dialect, plain = recognize(value)
    if dialect is None:
        found = _in_fields(document, value, trusted) or [Reply(value, failure=_failure(value))]
        return [with_columns(document, each, value) for each in found]
    reply = Reply(plain, dialect, None if dialect.is_utterance else _failure(value))
    if dialect.live and dialect.own_ids:
        # A model's `id` may well come from a table, and so does not speak for a stream.
        options = document.options
        key = options.asked("key_column") if options.key_column == "id" else options.key_column
        value = {
            name: child for name, child in value.items() if name == key or not matches(dialect.own_ids, name)
        }
    return [with_columns(document, reply, value)]


def _in_list(document: Document, members: list[Any], trusted: Collection[str]) -> list[Reply]:
    """Where other members have their replies, a silent one may stand too."""
    found = {
        number: find_replies(document, member, trusted)
        for number, member in enumerate(members, 1)
        if isinstance(member, dict | list)
    }
    holders = {name for replies in found.values() for reply in replies for name in reply.within}
    for number, replies in found.items():
        member = members[number - 1]
        if isinstance(member, dict) and not holders.isdisjoint(member) and not replies[0].is_known:
            found[number] = find_replies(document, member, holders)
    return [
        reply._replace(place=(number, *reply.place)) for number, replies in found.items() for reply in replies
    ]


def recognize(record: dict[str, Any], with_rows: bool = True) -> tuple[Dialect | None, Any]:
    """The first dialect that an object fits, if any, and the object as its expressions see it.

    Without `with_rows`, the dialects that a table's rows may have too are not tried.
    """
    if not record:
        return SILENCE, record
    candidates = [each for each in _candidates(tuple(record)) if with_rows or not each.is_also_row]
    plain = with_plain_names(record) if candidates else None
    return next((dialect for dialect in candidates if look_up(dialect.test, plain)), None), plain


@lru_cache(maxsize=256)
def _candidates(names: tuple[str, ...]) -> list[Dialect]:
    lines = "\n".join(map(plain_name, names))
    return [dialect for dialect in DIALECTS if re.search(f"(?m)^(?:{dialect.fields})$", lines)]


@lru_cache(maxsize=4096)
def matches(names: str, name: str) -> bool:
    """Whether a regular expression matches the plain name of a field."""
    return bool(re.fullmatch(names, plain_name(name)))


def _failure(record: dict[str, Any]) -> str | None:
    plain = with_plain_names({name: child for name, child in record.items() if matches(FAILURE_FIELDS, name)})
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


def _in_fields(document: Document, record: dict[str, Any], trusted: Collection[str]) -> list[Reply]:
    """The replies in the fields of an object. If several fields hold some, their names are the keys."""
    lists = [each for each in record.values() if each != []]
    if len(record) > 1 and lists and all(map(is_scored_list, lists)):
        return [Reply({"nbest": with_plain_names(each)}, NBEST, key=name) for name, each in record.items()]
    children = ((name, _unquoted(document, child)) for name, child in record.items())
    found = {
        name: find_replies(document, child, trusted)
        for name, child in children
        if isinstance(child, dict | list)
    }
    known = {name: each for name, each in found.items() if any(reply.is_known for reply in each)}
    holders = {
        name: each
        for name, each in known.items()
        if name in trusted or any(reply.is_certain for reply in each)
    }
    if holders and (len(holders) > 1 or len(known) == len(record)):
        holders = {
            name: each for name, each in known.items() if name in holders or not matches(_WRAPPING, name)
        }
    replies = []
    for name, held in holders.items():
        first = held[0]
        is_keyed = len(holders) > 1 or (first.dialect and first.dialect.is_utterance and not first.place)
        key = name if is_keyed else None
        replies += [reply._replace(key=reply.key or key, within=(name, *reply.within)) for reply in held]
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
    return reply._replace(
        key=reply.key or rows.scalar(key), label=reply.label or rows.label_text(label) or None
    )


def column(record: dict[str, Any], role: str, wanted: str | int | None) -> Any:
    """The value of the field that the user named, or else of the usual one for the role. None if there is none."""
    name = _column_name(tuple(record), role, wanted)
    return None if name is None else record[name]


@lru_cache(maxsize=256)
def _column_name(header: tuple[str, ...], role: str, wanted: str | int | None) -> str | None:
    at = rows.usual_column(role, header) if wanted is None else rows.position(wanted, header)
    return None if at is None or at >= len(header) else header[at]
