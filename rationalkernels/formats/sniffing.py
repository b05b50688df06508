"""What formats use to recognize their text files: `first_lines`, `mostly` and the pattern `REAL`."""

import re
from collections.abc import Callable, Sequence

from rationalkernels.formats.document import Document, per_document

REAL = r"[-+]?(?:(?:\d{1,40}(?:\.\d{0,40})?|\.\d{1,40})(?:[eE][-+]?\d{1,4})?|(?i:inf|infinity|nan))"
"""A regular expression for a real number."""
HEAD_BYTES = 30_000
HEAD_LINES = 60
LINE_WIDTH = 400


@per_document
def first_lines(document: Document) -> list[str]:
    """The first lines that are not empty, trimmed. Only a very long first line is cut."""
    data = document.utf8
    begin = match.start() if (match := re.search(rb"\S", data)) else len(data)
    lines = data[begin : begin + HEAD_BYTES].split(b"\n", 2 * HEAD_LINES)
    if len(lines) > 1 and (len(lines) > 2 * HEAD_LINES or len(data) > begin + HEAD_BYTES):
        lines.pop()
    return [text for line in lines if (text := line.decode(errors="ignore").strip(" \t"))][:HEAD_LINES]


def mostly(lines: Sequence[str], fits: Callable[[str], object]) -> bool:
    """Whether at least two thirds of the lines fit.

    Not all need to, so that a damaged file is refused by its own reader and is not taken for plain text.
    """
    misses = 0
    for line in lines:
        misses += not fits(line[:LINE_WIDTH])
        if 3 * misses > len(lines):
            return False
    return bool(lines)


def starts_as_json(document: Document) -> bool:
    """Whether the text begins with a JSON object, or with an array of objects."""
    return bool(re.match(r'(\[\s*)?\{\s*"', "".join(first_lines(document)[:3])))
