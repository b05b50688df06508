"""`note_other_texts`: tells which column is read, where references stand beside a recognizer's output."""

from collections.abc import Mapping
from typing import Any

from rationalkernels.formats.document import Document
from rationalkernels.formats.transcripts.building import notice
from rationalkernels.formats.transcripts.replies import find_replies, matches
from rationalkernels.formats.transcripts.segments import is_scored_list
from rationalkernels.support.errors import first_few

_TEXT = r"(text|transcript|transcription|sentence|str|output)"
_OUTPUT = (
    rf"predtext.*|(asr|stt|ocr|whisper){_TEXT}?|(pred|predicted|recognized|decoded){_TEXT}"
    r"|(asr)?(hyps?|hyptext|hypothesis|hypotheses|nbests?(list)?)|beams"
)
_REFERENCE = rf"{_TEXT}|(ref|reference){_TEXT}?"


def note_other_texts(document: Document, chosen: str, row: Mapping[str, Any]) -> None:
    """Gives a notice if the column that was `chosen` unasked, or another of the row's, is a recognizer's output."""
    if document.options.asked("text_column") is not None:
        return
    others = [name for name, cell in row.items() if name != chosen and _is_output(document, name, cell)]
    if matches(_OUTPUT, chosen) or is_scored_list(row.get(chosen)):
        others[:0] = [
            name for name, cell in row.items() if matches(_REFERENCE, name) and isinstance(cell, str)
        ]
    if others:
        rest = f". It also has {first_few(others[1:])}" if others[1:] else ""
        notice(
            document,
            "texts",
            f"the items are its {chosen}; --text-column {others[0]} reads that column{rest}",
        )


def _is_output(document: Document, name: str, cell: Any) -> bool:
    if isinstance(cell, str):
        return matches(_OUTPUT, name)
    replies = find_replies(document, {name: cell})
    return any(reply.dialect and reply.is_certain for reply in replies)
