"""The format `json`: what speech services and rescoring tools write, or any JSON with the option `json_path`.

`read` finds the replies in the file, gathers the messages of a stream into one recording, and makes an item of each
recording. `dialects.py` is the table of the services.
"""

import re
from collections import Counter
from typing import Any

from rationalkernels.automata.corpus import Corpus
from rationalkernels.formats.document import Document, excerpt
from rationalkernels.formats.format import Format
from rationalkernels.formats.sniffing import first_lines
from rationalkernels.formats.strings import is_token
from rationalkernels.formats.tables import rows
from rationalkernels.formats.transcripts import json_values
from rationalkernels.formats.transcripts.building import Builder, notice
from rationalkernels.formats.transcripts.dialects import ALWAYS, DIALECTS, Dialect
from rationalkernels.formats.transcripts.replies import (
    Reply,
    column,
    find_replies,
    look_up,
    recognize,
    with_columns,
)
from rationalkernels.formats.transcripts.segments import as_segments, read_segments
from rationalkernels.support.errors import InputError, first_few

_START = re.compile(rb'\s*(?:data: ?|\x1e)?(?:(?:\[\s*)*\{\s*["}]|(?:\[\s*)+")')
_SILENCE = Dialect("Google", fields="", test=ALWAYS, whole="`[]`")
"""Google's reply to audio with no speech is `{}`."""


def read(document: Document) -> Corpus:
    """One item per recording or utterance or, with the option `segments`, per segment."""
    try:
        recordings = _recordings(document, _replies(document))
        builder = Builder(document)
        for key, replies in zip(_keys(document, recordings), recordings, strict=True):
            _add(builder, key, replies)
    except RecursionError:
        raise json_values.too_deep(document) from None
    dialects = dict.fromkeys(reply.dialect for replies in recordings for reply in replies if reply.dialect)
    document.notes["dialect"] = ", ".join(dict.fromkeys(dialect.title for dialect in dialects))
    for dialect in dialects:
        if dialect.notice:
            notice(document, "texts", dialect.notice)
    return builder.corpus()


def _replies(document: Document) -> list[Reply]:
    values = json_values.values(document)
    if not values:
        return []
    if document.options.json_path is not None:
        dialect = Dialect("--json-path", "", ALWAYS, document.options.json_path, is_utterance=True)
        return [
            reply
            for number, value in enumerate(values, 1)
            for reply in _by_path(document, dialect, value, number)
        ]
    if values == [{}]:
        return [Reply({}, _SILENCE)]
    replies = find_replies(document, values[0] if len(values) == 1 else values)
    if not any(reply.is_known for reply in replies):
        raise InputError(
            f"{document.name}: is JSON, but not of a recognizer that is known: it is {_described(values[0])}. "
            "Say where its words are with --json-path, such as 'results[].text'; or, for rows, with --text-column."
        )
    return replies


def _by_path(document: Document, dialect: Dialect, value: Any, number: int) -> list[Reply]:
    """What the user's expression gives for one value. Objects with a `key` are items of their own."""
    from rationalkernels.formats.transcripts.expressions import evaluate

    path = f"--json-path {excerpt(dialect.whole, 80)}"
    try:
        result = evaluate(dialect.whole, value)
    except ValueError as error:
        raise InputError(
            f"{document.name}: {path} fails ({error}). Give a JMESPath expression that fits."
        ) from None
    if result is None or result == []:
        failure = f"{path} finds nothing in it. It is {_described(value)}."
        return [Reply(value, failure=failure, place=(number,))]
    given = dialect._replace(whole="@")
    members = result if isinstance(result, list) else [result]
    if all(isinstance(member, dict) and "key" in member for member in members):
        return [
            Reply(
                json_values.with_plain_names(member),
                given,
                place=(number, at),
                key=rows.scalar(member["key"]),
                label=rows.scalar(member.get("label")),
            )
            for at, member in enumerate(members, 1)
        ]
    reply = Reply(json_values.with_plain_names(result), given, place=(number,))
    return [with_columns(document, reply, value) if isinstance(value, dict) else reply]


def _described(value: Any) -> str:
    if isinstance(value, dict) and value:
        return f"an object with {first_few([name[:40] for name in list(value)], 8)}"
    if isinstance(value, list) and value:
        return f"a list that begins with {_described(value[0])}"
    return excerpt(str(value))


def _recordings(document: Document, replies: list[Reply]) -> list[list[Reply]]:
    """The replies of each item. Those in one list and under one key are one item, if any of them is live."""
    groups: dict[tuple[tuple[int, ...], str | None], list[Reply]] = {}
    for reply in replies:
        groups.setdefault((reply.place[:-1], reply.key), []).append(reply)
    streams = {name for name, group in groups.items() if any(map(_is_live, group))}
    lists_of_streams = {place for place, _ in streams}
    recordings = []
    for reply in replies:
        name = (reply.place[:-1], reply.key)
        if name in streams:
            if group := groups.pop(name, None):
                recordings.append([each for each in group if each.is_known])
        elif _is_system_turn(reply):
            document.notes["turns"] = "only those that have hypotheses are items"
        elif reply.is_known or name[0] not in lists_of_streams:  # A stream has messages without words too.
            recordings.append([reply])
    return recordings


def _is_live(reply: Reply) -> bool:
    return bool(reply.dialect and reply.dialect.live and look_up(reply.dialect.live, reply.value))


def _is_system_turn(reply: Reply) -> bool:
    """Whether it is a turn of a dialogue that was written and not recognized."""
    return not reply.is_known and isinstance(reply.value, dict) and reply.value.keys() >= {"speaker", "text"}


def _keys(document: Document, recordings: list[list[Reply]]) -> list[str]:
    """The file's name for its only recording; otherwise the key of each, or else its place."""
    firsts = [replies[0] for replies in recordings]
    if len(firsts) == 1 and not (firsts[0].key and _names_its_key(document, firsts[0])):
        return [document.stem]
    counts = Counter(reply.key for reply in firsts)
    seen: Counter[str | None] = Counter()
    keys = []
    for number, reply in enumerate(firsts, 1):
        seen[reply.key] += 1
        if reply.key:
            keys.append(reply.key if counts[reply.key] == 1 else f"{reply.key}-{seen[reply.key]}")
        elif len(reply.place) == 2 and reply.dialect and reply.dialect.is_utterance:
            keys.append(f"{document.numbered_key(reply.place[0])}-{reply.place[1]}")
        else:
            keys.append(document.numbered_key(number))
    return keys


def _names_its_key(document: Document, reply: Reply) -> bool:
    """Whether the key of a file's only recording is the user's, and not the id of a job."""
    if document.options.key_column is not None or document.ending in (".jsonl", ".ndjson"):
        return True
    if reply.dialect is None:
        return False
    is_row = reply.dialect.is_also_row and not reply.dialect.has_own_id
    return reply.dialect.is_utterance or (is_row and column(reply.value, "key", None) is not None)


def _add(builder: Builder, key: str, replies: list[Reply]) -> None:
    """Adds one recording, or reports why it cannot be read."""
    document = builder.document
    place = document.name if key == document.stem else f"{document.name}, item {key!r}"
    dialects = [reply.dialect for reply in replies if reply.dialect]
    failure = next((reply.failure for reply in replies if reply.failure), None)
    if failure or not dialects:
        unknown = f"is not a reply like the others: it is {_described(replies[0].value)}. Give --skip-bad."
        document.reject_item(key, f"{place}: {failure or unknown}")
        return
    try:
        segments = [segment for reply in replies for segment in _segments(document, reply)]
        parts = read_segments(builder, _marking_interim(segments), dialects[0])
    except ValueError as error:
        cure = "Say where its words are with --json-path."
        if document.options.json_path is not None:
            cure = "Have it give texts, lists of alternatives, or objects with text and score."
        document.reject_item(key, f"{place}: does not fit {dialects[0].title}: {error}. {cure}")
        return
    label = next((reply.label for reply in replies if reply.label), None)
    if dialects[0].is_utterance and len(parts) == 1:
        builder.add(key, parts[0], label)
    else:
        builder.add_recording(key, parts, label)


def _segments(document: Document, reply: Reply) -> list[dict[str, Any]]:
    from rationalkernels.formats.transcripts.expressions import evaluate

    assert reply.dialect
    finer = document.options.segments and reply.dialect.split and evaluate(reply.dialect.split, reply.value)
    return as_segments(finer or evaluate(reply.dialect.whole, reply.value))


def _marking_interim(segments: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Where some segments say that they are final, one whose `final` is null is not. Google leaves out false."""
    if not any(segment.get("final") for segment in segments):
        return segments
    return [{**each, "final": False} if each.get("final", True) is None else each for each in segments]


def _is_json(document: Document) -> bool:
    """Whether the file is JSON, and not a table whose rows each have a text."""
    if not _START.match(document.utf8):
        return False
    if document.options.json_path is not None:
        return True
    records, is_table = json_values.first_records(document)
    if not records:
        return first_lines(document)[0] == "{"
    if not is_table or json_values.depth(records) > document.limits.nesting + 1:
        return not is_table and (isinstance(records[0], dict | list) or document.ending == ".json")
    return _holds_replies(document, [record for record in records if isinstance(record, dict)])


def _holds_replies(document: Document, records: list[dict[str, Any]]) -> bool:
    """Whether the first rows of a table are better read as replies, or refused as unknown JSON."""
    options = document.options
    has_texts = any(_is_text(column(record, "text", options.text_column)) for record in records)
    if has_texts and options.asked("text_column") is not None:
        return False
    # These two fields hold the text of a table's row, but a job's reply has them for other things.
    others = [
        {name: each for name, each in row.items() if name not in ("message", "body")} for row in records
    ]
    is_named = has_texts and options.text_column is not None
    if is_named or any(_is_text(column(record, "text", None)) for record in others):
        is_alone = len(records) == 1 and document.ending == ".json"
        among = [each for each in DIALECTS if is_alone or options.segments or not each.is_also_row]
        return any(recognize(record, among)[0] for record in records)
    replies = find_replies(document, records)
    if any(reply.dialect or (reply.failure and len(records) == 1) for reply in replies):
        return True
    return records == [{}] or not (
        has_texts or options.text_column is not None or any(map(_is_flat, records))
    )


def _is_text(value: Any) -> bool:
    return isinstance(value, str) or (isinstance(value, list) and bool(value) and all(map(is_token, value)))


def _is_flat(record: dict[str, Any]) -> bool:
    """Whether a row could be read once its column is named: it holds nothing deeper than lists of tokens."""
    return json_values.depth(record) <= 2 and not any(isinstance(value, dict) for value in record.values())


FORMATS = [
    Format(
        name="json",
        title="recognizer's JSON",
        read=read,
        content=_is_json,
        options=("segments", "json_path", "key_column", "label_column"),
        has_lattices=True,
    )
]
