"""`columns_format`: whether a file holds a token on each line, where other formats hold a text."""

import os
from typing import Any

from rationalkernels.formats.annotations.marks import are_span_tags
from rationalkernels.formats.sniffing import HEAD_BYTES
from rationalkernels.formats.treebanks import conllu
from rationalkernels.support.errors import InputError
from rationalkernels.support.source import read_bytes
from rationalkernels.support.text import utf8


def columns_format(path: Any, encoding: str | None = None) -> str | None:
    """ "conllu"; "conll" for entity tags in the last column, or for bare words with empty lines between; or None.

    Only a regular file is looked at, since a pipe can be read but once.
    """
    if not (isinstance(path, str | os.PathLike) and os.path.isfile(path)):
        return None
    try:
        text = utf8(read_bytes(path), os.fspath(path), encoding)[:HEAD_BYTES].decode(errors="ignore")
    except InputError:  # It is binary, or its reader will name the fault.
        return None
    if conllu.recognizes(text):
        return "conllu"
    lines = text.strip().splitlines()
    rows = [line.split() for line in lines[: -1 if len(lines) > 100 else None] if not line.startswith("#")]
    widths = {len(row) for row in rows if row[:1] != ["-DOCSTART-"]}
    if widths == {0, 1} or os.fspath(path).removesuffix(".gz").endswith(".conll"):
        return "conll"
    tagged = [are_span_tags(row[-1:]) for row in rows if row]
    has_spans = any(row[-1] != "O" and are_span_tags(row[-1:]) for row in rows if row) or 0 in widths
    return "conll" if len(widths - {0}) == 1 and has_spans and 2 * sum(tagged) > len(tagged) else None
