"""`records`: the examples of a file or a folder as plain fields, whatever tool wrote them.

`groups_in` finds the lists of examples within JSON.
"""

import contextlib
import os
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from rationalkernels.formats.annotations import assistants
from rationalkernels.formats.annotations.evidence import folders_of_examples
from rationalkernels.formats.annotations.example import loosely
from rationalkernels.formats.annotations.marks import SPAN_FIELDS, TOKEN_FIELDS, are_span_tags, holds_spans
from rationalkernels.formats.annotations.tools import ANSWERS, MORE_LABELS, PLAIN, Fields, Tool, tool_of
from rationalkernels.formats.document import Document
from rationalkernels.formats.tables import rows
from rationalkernels.formats.transcripts import json_values
from rationalkernels.support.errors import InputError, first_few, warn
from rationalkernels.support.source import read_bytes
from rationalkernels.support.text import marked_encoding

_JSON_LINES = re.compile(r"\s*\{.*\}[ \t]*\n\s*\{")
_FOLDER_FILES = {"tokens": "seq.in", "tags": "seq.out", "intent": "label"}
_OWN_LISTS = (*SPAN_FIELDS, "tokens", "words", "options")
"""Lists within one example whose members may have a text too."""
_PART_FIELDS = ("partition", "split")
_MOST_LEVELS = 4
_HEAD = 50


@dataclass
class Records:
    """The examples of one file."""

    unit: str
    """What `numbers` count: lines or examples."""
    numbers: list[int] = field(default_factory=list)
    fields: list[Fields] = field(default_factory=list)
    tool: Tool = PLAIN
    synonyms: dict[str, dict[str, str]] = field(default_factory=dict)
    """By type of span, or under `assistants.ANY_TYPE`."""
    description: Any = None
    """The JSON around the examples, which may name their tags."""


def records(document: Document) -> Records:
    """Reads a document whose format is `seq`, `nlu` or else JSON."""
    if document.format == "seq":
        return _from_folder(document)
    if document.format == "nlu":
        lines, synonyms = assistants.from_yaml(document)
        return Records(
            "line", [number for number, _ in lines], [each for _, each in lines], synonyms=synonyms
        )
    return _from_json(_as_written(document))


def _as_written(document: Document) -> Document:
    """Offsets count the characters that the file has, so its accents must not be composed yet."""
    if document.data.isascii():
        return document
    with contextlib.suppress(UnicodeError, LookupError):
        text = document.data.decode(marked_encoding(document.data) or document.options.encoding or "utf-8")
        if "\ufeff" in text[1:] or not unicodedata.is_normalized("NFC", text):
            document = document.converted(document.utf8, document.format)
            document.text = re.sub(r"(?m)^\ufeff", "", re.sub(r"\r\n?", "\n", text)).removesuffix("\x1a")
    return document


def _from_json(document: Document) -> Records:
    if _JSON_LINES.match(document.text) and not _has_other_layout(document):
        found = Records("line")
        members = [(line, "", value) for line, value in rows.json_records(document)]
    else:
        values = json_values.values(document)
        found = Records("example", description=values[0] if len(values) == 1 else None)
        groups = groups_in(values, document.options.text_column)
        named = ((name, value) for name, group in groups for value in group)
        members = [
            (number, name, value) for number, (name, value) in enumerate(named, 1) if value is not None
        ]
    head = (_as_object(value) for _, _, value in members[:_HEAD])
    found.tool = next((tool for each in head if each and (tool := tool_of(each)) is not PLAIN), PLAIN)
    for number, name, value in members:
        for fields in _flattened(document, found, number, name, value):
            found.numbers.append(number)
            found.fields.append(fields)
    if found.tool.title != "Snips":
        _warn_of_parts(document, [name for _, name, _ in members], found.fields)
    with contextlib.suppress(KeyError, TypeError, AttributeError):  # Most files declare none.
        found.synonyms = _synonyms(found)
    return found


def _has_other_layout(document: Document) -> bool:
    """Whether the first line holds more than one value."""
    return not json_values.first_records(document).is_table


def _flattened(document: Document, found: Records, number: int, name: str, value: Any) -> list[Fields]:
    fields = _as_object(value)
    cause = "is not a JSON object"
    try:
        if fields is not None:
            return found.tool.flatten(fields, name)
    except (LookupError, TypeError, AttributeError, ValueError, StopIteration):
        cause = f"is not an example of {found.tool.title}"
    place = f"{found.unit} {number}"
    document.reject_item(
        place, f"{document.name}, {place}: {cause}, as the others are. Correct it, or give --skip-bad."
    )
    return []


def _as_object(value: Any) -> Fields | None:
    """An object as it is. A row of cells, or spaCy's pair of a text and its annotations, becomes one."""
    match value:
        case dict():
            return value
        case [str() as text, dict() as annotations]:
            return {"text": text, **annotations}
        case [str() | int(), str() | int() | float(), *_]:
            return {str(number): cell for number, cell in enumerate(value, 1)}
    return None


def _warn_of_parts(document: Document, names: list[str], examples: list[Fields]) -> None:
    """Training and test examples in one file would be trained on together."""
    if len(set(names)) == 1 and examples:
        column = next((name for name in _PART_FIELDS if name in examples[0]), None)
        names = [str(fields.get(column)) for fields in examples] if column else []
    if len(parts := list(dict.fromkeys(names))) > 1:
        warn(
            f"{document.name}: all of its parts are read: {first_few(parts)}. To use one, save it as a file of its own."
        )


def _synonyms(found: Records) -> dict[str, dict[str, str]]:
    """Those of Rasa's JSON, or of Snips's, whose entities each serve some slots."""

    def by_words(entries: list[Fields]) -> dict[str, str]:
        return {
            loosely(words): each["value"]
            for each in entries
            for words in (each["value"], *each.get("synonyms", ()))
        }

    if "rasa_nlu_data" in found.description:
        return {assistants.ANY_TYPE: by_words(found.description["rasa_nlu_data"]["entity_synonyms"])}
    entities = found.description["entities"]
    values = {name: by_words(each["data"]) for name, each in entities.items() if each.get("use_synonyms")}
    pieces = (piece for fields in found.fields for piece in fields["data"] if piece.get("entity") in values)
    return {piece.get("slot_name", piece["entity"]): values[piece["entity"]] for piece in pieces}


def _cell(fields: Fields, role: str, wanted: str | int | None = None) -> Any:
    header = list(fields)
    at = rows.usual_column(role, header) if wanted is None else rows.position(wanted, header)
    return fields[header[at]] if at is not None and at < len(header) else None


def is_example(value: Any, text_column: str | int | None) -> bool:
    """Whether a JSON value has a text, or the shape of one of the tools."""
    fields = _as_object(value) or {}
    text = _cell(fields, "text", text_column)
    is_text = isinstance(text, str) or (isinstance(text, list) and bool(text) and isinstance(text[0], str))
    return is_text or tool_of(fields).flatten is not PLAIN.flatten or "slots" in fields


def is_plain_row(value: Any, text_column: str | int | None) -> bool:
    """Whether a JSON value has its text and its label, if any, where a table has them."""
    return (
        isinstance(value, dict)
        and tool_of(value).flatten is PLAIN.flatten
        and value.keys().isdisjoint((*MORE_LABELS, *_PART_FIELDS))
        and isinstance(_cell(value, "text", text_column), str)
        and not isinstance(_cell(value, "label"), list | dict)
    )


def has_label(value: Any) -> bool:
    """Whether a JSON value has a field with a usual name of labels."""
    return rows.usual_column("label", list(_as_object(value) or ())) is not None


def is_annotated(value: Any) -> bool:
    """Whether a JSON value has more than a table's row: spans, tags, categories, a verdict or a tool's own shape."""
    fields = _as_object(value) or {}
    if tool_of(fields) is not PLAIN or fields.get("answer") in ANSWERS:
        return True
    lists = {name: each for name, each in fields.items() if isinstance(each, list | dict)}
    has_tokens = any(isinstance(lists.get(name), list) for name in TOKEN_FIELDS)
    return any(
        name in MORE_LABELS
        or holds_spans(name, each)
        or (
            has_tokens
            and name not in TOKEN_FIELDS
            and (name.endswith("_tags") or are_span_tags(map(str, each)))
        )
        for name, each in lists.items()
    )


def groups_in(values: list[Any], text_column: str | int | None) -> list[tuple[str, list[Any]]]:
    """The lists of examples among a file's values, each after the name that it is listed under."""
    if len(values) != 1:
        return [("", [member for value in values for member in (value if _is_list(value) else [value])])]
    if _is_list(values[0]):
        return [("", values[0])]
    if not isinstance(values[0], dict):
        return [("", values)]
    if transposed := _from_columns(values[0], text_column):
        return [("", transposed)]
    groups = list(_groups_under(values[0], "", text_column, _MOST_LEVELS))
    is_one = is_example(values[0], text_column) and all(
        len(group) < 2 or name in _OWN_LISTS for name, group in groups
    )
    return [("", values)] if is_one else groups


def _is_list(value: Any) -> bool:
    return isinstance(value, list) and _as_object(value) is None


def _groups_under(
    parent: Fields, parent_name: str, text_column: str | int | None, levels: int
) -> Iterator[tuple[str, list[Any]]]:
    texts = (isinstance(value, dict) and _cell(value, "text", text_column) for value in parent.values())
    if len(parent) > 1 and all(isinstance(text, str) for text in texts):
        yield parent_name, [{"key": key, **value} for key, value in parent.items()]
        return
    for name, value in parent.items():
        if isinstance(value, list) and any(is_example(member, text_column) for member in value[:3]):
            yield parent_name if name == "utterances" and parent_name else name, value
        elif isinstance(value, dict) and levels:
            yield from _groups_under(value, name, text_column, levels - 1)


def _from_columns(columns: Fields, text_column: str | int | None) -> list[Fields] | None:
    """The rows of an object of columns, as pandas and Hugging Face write it. A list of words is no column."""
    cells = [list(column.values()) if isinstance(column, dict) else column for column in columns.values()]
    if len(cells) < 2 or not all(
        isinstance(column, list) and len(column) == len(cells[0]) > 1 for column in cells
    ):
        return None
    transposed = [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]
    are_words = all(
        not isinstance(cell, list) and " " not in str(cell) for column in cells for cell in column
    )
    return transposed if is_example(transposed[0], text_column) and not are_words else None


def _from_folder(document: Document) -> Records:
    """seq.in has the words of an example on each line, seq.out their tags, and label its intent."""
    document.require_on_disk("a folder with a seq.in")
    paths = {name: os.path.join(document.path, file) for name, file in _FOLDER_FILES.items()}
    if not os.path.isfile(paths["tokens"]):
        inner = sorted(folders_of_examples(document.path))
        cure = f"Name one of its folders: {first_few(inner)}." if inner else "Name the folder that has it."
        raise InputError(f"{document.name}: has no file seq.in. {cure}")
    columns = {name: _lines(document, path) for name, path in paths.items() if os.path.isfile(path)}
    for name, lines in columns.items():
        if len(lines) != len(columns["tokens"]):
            raise InputError(
                f"{paths[name]}: has {len(lines):,} lines, but seq.in has {len(columns['tokens']):,}. "
                "Give each file a line for each example."
            )
    found = Records("line")
    for number, cells in enumerate(zip(*columns.values(), strict=True), 1):
        if any(cell.strip() for cell in cells):
            found.numbers.append(number)
            found.fields.append(
                {
                    name: cell if name == "intent" else _words(cell)
                    for name, cell in zip(columns, cells, strict=True)
                }
            )
    return found


def _words(line: str) -> list[str]:
    return re.findall(r"[^ \t]+", line)


def _lines(document: Document, path: str) -> list[str]:
    return document.referenced_file(path, read_bytes(path, document.limits.bytes)).text.rstrip().split("\n")
