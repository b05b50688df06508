"""`answers_by_line`, for `rk predict --stream`: each line is a small file, answered before the next is read."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import IO

from rationalkernels.cli import console
from rationalkernels.formats.sources import Source
from rationalkernels.learn.answers import Answers
from rationalkernels.learn.applying import ModelInput
from rationalkernels.support.errors import InputError, RationalKernelsError, held_warnings, warn
from rationalkernels.support.source import name_of, opened
from rationalkernels.support.text import marked_encoding

_JSON = re.compile(rb"""(\xef\xbb\xbf)?\s*(\{|\[\s*["\[{])""")
_LINE = "<line>"
"""The name of a line while it is read, and so the key of an item that is named after its file."""


def answers_by_line(path: str, reader: ModelInput) -> Iterator[tuple[str, Answers | RationalKernelsError]]:
    """For each line, its number and its answers, or what is wrong with it. Each kind of warning is issued once."""
    warned: set[object] = set()
    limits = reader.options.limits
    with opened(path) as stream, console.without_notes():
        for number, line in enumerate(_lines(stream, name_of(path), limits.line), 1):
            place = f"{name_of(path)}, line {number}"
            outcome: Answers | RationalKernelsError
            with held_warnings() as held:
                try:
                    if isinstance(line, int):
                        raise limits.exceeded("line", _LINE, line)
                    outcome = _answers(line, number, reader)
                except RationalKernelsError as error:
                    outcome = InputError(_placed(str(error), place))
            for kind in held.keys() - warned:
                warned.add(kind)
                warn(_placed(held[kind][0], place))
            yield str(number), outcome


def _lines(stream: IO[bytes], name: str, longest: int) -> Iterator[bytes | int]:
    """Each line as soon as it is whole. One that is too long is never held, and only its length is given."""
    line = stream.readline(longest + 1)
    if line.startswith(b"\x1f\x8b") or marked_encoding(line) not in (None, "utf-8"):
        raise InputError(f"{name}: is gzip, UTF-16 or binary, so it has no plain lines. Drop --stream.")
    while line:
        length = len(line)
        while length > longest and line and not line.endswith(b"\n"):
            line = stream.readline(longest + 1)
            length += len(line)
        length -= line.endswith(b"\n")
        yield line if length <= longest else length
        line = stream.readline(longest + 1)


def _answers(line: bytes, number: int, reader: ModelInput) -> Answers:
    """One line tells too little to guess a format from, so it is JSON or else text, unless the user named one."""
    source = Source(_LINE, line if line.endswith(b"\n") else line + b"\n", gap=(0, number - 1))
    if not line.strip():
        items = reader.read(source, format="text", keep_empty=True)
    elif reader.options.format or _JSON.match(line):
        items = reader.read(source if reader.options.format else _as_json(source))
    else:
        items = reader.read(source._replace(data=line.replace(b"\r", b" ")), format="text", keep_empty=True)
    keys = tuple(key.replace(_LINE, str(number)) for key in items.keys)
    return reader.model.answers(replace(items, keys=keys))


def _as_json(source: Source) -> Source:
    """With this ending, a broken line is refused by a reader of JSON, and is not taken for text."""
    return source._replace(path=f"{_LINE}.jsonl")


def _placed(message: str, place: str) -> str:
    named = re.sub(rf"{_LINE}(\.jsonl)?(, line \d+)?", lambda _: place, message)
    return named if named != message else f"{place}: {message}"
