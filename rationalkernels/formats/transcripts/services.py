"""The format `json`: what speech services and rescoring tools write, or any JSON with the option `json_path`.

`read` finds the replies in the file, gathers the messages of a stream into one recording, and makes an item of each
recording. `dialects.py` is the table of the services.
"""

import re
from collections import Counter
from typing import Any

from rationalkernels.automata.corpus import Corpus
from rationalkernels.formats.document import Document
from rationalkernels.formats.format import Format
from rationalkernels.formats.sniffing import first_lines
from rationalkernels.formats.strings import is_token
from rationalkernels.formats.transcripts import json_paths, json_values
from rationalkernels.formats.transcripts.building import Builder
from rationalkernels.formats.transcripts.columns import note_other_texts
from rationalkernels.formats.transcripts.dialects import NO_WORDS, SILENCE, TRANSCRIPT, Dialect
from rationalkernels.formats.transcripts.json_values import is_text_name, plain_name, with_plain_names
from rationalkernels.formats.transcripts.replies import (
    Reply,
    column,
    find_replies,
    is_transcript,
    look_up,
    matches,
    recognize,
    with_columns,
)
from rationalkernels.formats.transcripts.segments import as_segments, is_only_interim, read_segments
from rationalkernels.formats.transcripts.timing import with_times
from rationalkernels.support.errors import warn

_START = re.compile(rb'\s*(?:data: ?|\x1e)?(?:(?:\[\s*)*\{\s*["}]|(?:\[\s*)+")')
_WHISPER_CPP = re.compile(rb'\s*\{\s*"systeminfo"\s*:')


def read(document: Document) -> Corpus:
    """One item per recording or utterance or, with the option `segments`, per segment."""
    if _is_whisper_cpp(document) and not document.data.isascii():
        document.data = json_values.without_partial_characters(document.data)
    try:
        recordings = _recordings(document, _replies(document))
        builder = Builder(document)
        for key, replies in zip(_keys(document, recordings), recordings, strict=True):
            _add(builder, key, replies)
    except RecursionError:
        raise json_values.too_deep(document) from None
    dialects = (reply.dialect for replies in recordings for reply in replies)
    titles = dict.fromkeys(dialect.title for dialect in dialects if dialect and dialect is not SILENCE)
    document.notes["dialect"] = ", ".join(titles or [SILENCE.title])
    if recordings:
        _note_other_texts(document, recordings[0][0])
    return builder.corpus()


def _replies(document: Document) -> list[Reply]:
    values = json_values.values(document)
    if not values:
        return []
    if document.options.json_path is not None:
        return json_paths.replies_by_path(document, document.options.json_path, values)
    whole = values[0] if len(values) == 1 else values
    if (name := document.options.asked("text_column")) is not None:
        whole = _only_column(document, whole, name)
    replies = find_replies(document, whole)
    are_known = bool(replies) and all(reply.is_known for reply in replies)
    if are_known or any(reply.is_certain for reply in replies):
        return replies
    if all(map(is_transcript, values)):
        return [with_columns(document, Reply(with_plain_names(each), TRANSCRIPT), each) for each in values]
    if not any(map(_is_live, replies)):
        raise json_paths.unknown_json(document, values[0])
    return replies


def _only_column(document: Document, whole: Any, name: str) -> Any:
    """The rows with just the column that the user named, beside their keys and labels."""
    records = whole if isinstance(whole, list) else [whole]
    if not all(isinstance(row, dict) for row in records) or not any(name in row for row in records):
        warn(f"{document.name}: has no rows with a column {name!r}, so --text-column has no effect.")
        return whole
    return [
        {
            each: cell
            for each, cell in row.items()
            if each == name or not (isinstance(cell, dict) or is_text_name(each))
        }
        for row in records
    ]


def _note_other_texts(document: Document, reply: Reply) -> None:
    """Says which field of a table's rows is read, where they have others that could be."""
    dialect = reply.dialect
    if not dialect or not (dialect is TRANSCRIPT or dialect.is_utterance) or reply.within:
        return
    records, is_table = json_values.first_records(document)
    row = next((record for record in records if isinstance(record, dict)), {})
    names = sorted((name for name in row if name and matches(dialect.fields, name)), key=_shortest_first)
    if names and (is_table or dialect is TRANSCRIPT):
        note_other_texts(document, names[0], row)


def _shortest_first(name: str) -> tuple[int, str]:
    return len(plain_name(name)), plain_name(name)


def _recordings(document: Document, replies: list[Reply]) -> list[list[Reply]]:
    """The replies of each item. Those in one list and under one key are one item, if any of them is live."""
    groups: dict[tuple[tuple[int, ...], str | None], list[Reply]] = {}
    for reply in replies:
        groups.setdefault((reply.place[:-1], reply.key), []).append(reply)
    streams = {name for name, group in groups.items() if any(map(_is_live, _telling(group)))}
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


def _telling(replies: list[Reply]) -> list[Reply]:
    """The replies that show which service wrote them, or else all that have a dialect. Silence does not."""
    known = [(reply, reply.dialect) for reply in replies if reply.dialect]
    telling = [reply for reply, dialect in known if not dialect.is_weak and dialect.whole != NO_WORDS]
    return telling or [reply for reply, _ in known]


def _dialect(replies: list[Reply]) -> Dialect:
    dialect = _telling(replies)[0].dialect
    assert dialect
    return dialect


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
    is_row = reply.dialect.is_also_row and not reply.dialect.own_ids
    return reply.dialect.is_utterance or (is_row and column(reply.value, "key", None) is not None)


def _add(builder: Builder, key: str, replies: list[Reply]) -> None:
    """Adds one recording, or reports why it cannot be read."""
    document = builder.document
    place = document.name if key == document.stem else f"{document.name}, item {key!r}"
    failure = next((reply.failure for reply in replies if reply.failure), None)
    if failure or not any(reply.dialect for reply in replies):
        found = json_paths.described(replies[0].value)
        failure = failure or f"is not a reply like the others: it is {found}. Give --skip-bad."
        document.reject_item(key, f"{place}: {failure}")
        return
    dialect = _dialect(replies)
    try:
        by_reply = [_segments(document, reply) for reply in replies]
        segments = [segment for each in by_reply for segment in each]
        parts = read_segments(builder, segments, dialect)
    except ValueError as error:
        cure = "Say where its words are with --json-path."
        if document.options.json_path is not None:
            cure = "Have it give texts, lists of alternatives, or objects with text and score."
        document.reject_item(key, f"{place}: does not fit {dialect.title}: {error}. {cure}")
        return
    if key != document.stem and is_only_interim(segments):
        return
    if document.options.times:
        finals = [
            reply.value for reply, each in zip(replies, by_reply, strict=True) if not is_only_interim(each)
        ]
        parts = list(with_times(parts, finals, dialect.time_unit))
    label = next((reply.label for reply in replies if reply.label), None)
    if dialect.is_utterance and len(parts) == 1:
        builder.add(key, parts[0], label)
    else:
        builder.add_recording(key, parts, label)


def _segments(document: Document, reply: Reply) -> list[dict[str, Any]]:
    from rationalkernels.formats.transcripts.expressions import evaluate

    assert reply.dialect
    finer = document.options.segments and reply.dialect.split and evaluate(reply.dialect.split, reply.value)
    return as_segments(finer or evaluate(reply.dialect.whole, reply.value))


def _is_whisper_cpp(document: Document) -> bool:
    """Its bytes tell, since they need not all be UTF-8."""
    return bool(_WHISPER_CPP.match(document.data)) and b'"transcription"' in document.data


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
    if (name := options.asked("text_column")) is not None:
        if _has_replies_in(document, records, name):
            return True
        if has_texts:
            return False
    # These two fields hold the text of a table's row, but a job's reply has them for other things.
    others = [
        {name: each for name, each in row.items() if name not in ("message", "body")} for row in records
    ]
    is_named = has_texts and options.text_column is not None
    if is_named or any(_is_text(column(record, "text", None)) for record in others):
        return _outweighs_texts(document, records)
    replies = find_replies(document, records)
    if any(reply.dialect and reply.value for reply in replies) or (len(records) == 1 and replies[0].failure):
        return True
    return not any(records) or not (
        has_texts or options.text_column is not None or any(map(_is_flat, records))
    )


def _has_replies_in(document: Document, records: list[dict[str, Any]], name: str) -> bool:
    """Whether a column holds replies or hypotheses, and not lists of tokens."""
    cells = [{name: record[name]} for record in records if isinstance(record.get(name), dict | list)]
    replies = find_replies(document, cells)
    return any(reply.dialect and (reply.within or not reply.dialect.is_also_row) for reply in replies)


def _outweighs_texts(document: Document, records: list[dict[str, Any]]) -> bool:
    """Whether rows that have texts are replies all the same."""
    is_alone = len(records) == 1 and document.ending == ".json"
    segments = [str(record["segment"]) for record in records if "segment" in record]
    with_rows = is_alone or document.options.segments or len(set(segments)) < len(segments)
    dialects = [dialect for record in records if record and (dialect := recognize(record, with_rows)[0])]
    if is_alone and not dialects:
        has_columns = any(column(records[0], role, None) is not None for role in ("key", "label"))
        return not has_columns and is_transcript(records[0])
    # One message shows a stream, but a few rows with hypotheses do not make a table into n-best lists.
    return any(not dialect.is_utterance for dialect in dialects) or 2 * len(dialects) > len(records)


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
        signature=_is_whisper_cpp,
        content=_is_json,
        options=("segments", "json_path", "text_column", "key_column", "label_column"),
        has_lattices=True,
    )
]
