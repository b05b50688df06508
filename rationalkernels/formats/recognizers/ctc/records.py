"""Matrices as JSON: `starts_as_matrix` recognizes them, and `json_arrays` reads them."""

import itertools
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from rationalkernels.formats.document import Document, json_error
from rationalkernels.support.errors import InputError
from rationalkernels.support.text import decode

LENGTHS = r"(\w+_)?(lengths?|lens)"
"""The names under which a file holds the number of frames of each matrix of a batch."""

_SCORES = ("logits", "log_probs", "logprobs", "probs", "emissions", "emission", "posteriors")
_KEYS = ("key", "id", "utt_id", "name", "file", "audio_filepath")
_ROWS = r"(?:\[\s*){2,3}(?:-?\d[-+.\deE]*|-?Infinity|NaN)\s*,"
"""NumPy prints a matrix with the same brackets, but with no commas."""


def starts_as_matrix(head: str, has_vocabulary: bool) -> bool:
    """Whether text begins as a matrix, an object of matrices, or a record that has one under a usual name.

    A record that also has a text is the row of a table, unless the user gave a vocabulary.
    """
    head = head.lstrip("\ufeff \t\r\n")
    if not head.startswith(("[", "{")) or not re.search(_ROWS, head):
        return False
    has_text = bool(set(re.findall(r'"(\w+)"\s*:[\s\[]*"', head)) - set(_KEYS))
    if re.match(rf'(?:\[\s*)?\{{[^{{}}]*"(?:{"|".join(_SCORES)})"\s*:\s*{_ROWS}', head):
        return has_vocabulary or not has_text
    return bool(re.match(rf'(?:\{{\s*"[^"]*"\s*:\s*)?{_ROWS}', head)) and not has_text


def json_arrays(document: Document) -> Iterator[tuple[str | None, np.ndarray]]:
    """A matrix, a list of them, an object of them, or records with one in a field; or one of those per line."""
    values = list(_json_values(document))
    if len(values) == 1 and isinstance(values[0], list) and not _is_matrix(values[0]):
        values = values[0]
        if all(map(_is_matrix, values)) and len({len(value) for value in values}) == 1 and len(values[0]) > 1:
            values = [values]  # A batch, which may be padded.
    for number, value in enumerate(values, 1):
        key = None if len(values) == 1 else document.numbered_key(number)
        named: dict[str | None, Any] = {key: value}
        if isinstance(value, dict):
            field = next((name for name in _SCORES if name in value), None)
            key = next((str(value[name]) for name in _KEYS if name in value), key)
            named = {key: value[field]} if field else value
            if field and len(values) == 1:
                named |= {name: each for name, each in value.items() if re.fullmatch(LENGTHS, name)}
        for name, rows in named.items():
            try:
                array = np.array(rows, np.float64)
            except (ValueError, TypeError, OverflowError):
                place = document.name if name is None else f"{document.name}, item {name!r}"
                document.reject_item(
                    name or document.stem, f"{place}: is not rows of numbers, all of one length."
                )
            else:
                yield name, array


def _is_matrix(value: Any) -> bool:
    """Whether this is a list whose first element is a list of numbers."""
    first_row = value[0] if isinstance(value, list) and value else None
    return isinstance(first_row, list) and bool(first_row) and not isinstance(first_row[0], list | dict)


def _json_values(document: Document) -> Iterator[Any]:
    """The values that follow each other in the file. A matrix is one line, so `line` does not limit it."""
    text = decode(document.data, document.name, document.options.encoding)
    brackets = re.findall(r"[][{}]", re.sub(r'"(?:[^"\\]|\\.)*+"?', "", text))
    depth = max(itertools.accumulate(1 if mark in "[{" else -1 for mark in brackets), default=0)
    if depth > document.limits.nesting:
        raise document.limits.exceeded("nesting", document.name, depth)
    opening = re.compile(r"\S")
    at = 0
    while found := opening.search(text, at):
        try:
            value, at = json.JSONDecoder().raw_decode(text, found.start())
        except json.JSONDecodeError as error:
            raise json_error(document.name, error) from None
        except (ValueError, RecursionError):
            raise InputError(f"{document.name}: holds a number too long, or brackets too deep.") from None
        yield value
