"""`tag_names`: the names of tags that a file gives as integers, as Hugging Face's data sets do."""

import contextlib
import io
import json
import logging
import os
from collections.abc import Iterator
from typing import Any

from rationalkernels.formats.document import Document
from rationalkernels.support.errors import InputError
from rationalkernels.support.source import read_bytes

log = logging.getLogger("rationalkernels")

_BESIDE = ("tags.txt", "dataset_info.json", "dataset_infos.json", "label.json")


def tag_names(document: Document, column: str, description: Any) -> list[str]:
    """From the `description` in the file itself, or else from one of `_BESIDE`."""
    if names := _declared(description, column):
        return names
    for path in _files_beside(document):
        text = document.referenced_file(path, read_bytes(path, document.limits.bytes)).text
        if names := _in_json(text, column) if path.endswith(".json") else text.split():
            log.info("%s: the names of its tags are those in %s", document.name, path)
            return names
    raise InputError(
        f"{document.name}: the tags in {column!r} are integers, and nothing gives their names. "
        "Write the names in the file, or list them in order, one per line, in a file tags.txt beside it."
    )


def parquet_description(data: bytes) -> Any:
    """What Hugging Face says of the columns of a Parquet file, if anything."""
    import pyarrow.parquet

    metadata = pyarrow.parquet.read_schema(io.BytesIO(data)).metadata or {}
    with contextlib.suppress(KeyError, ValueError, RecursionError):
        return json.loads(metadata[b"huggingface"])
    return None


def _files_beside(document: Document) -> Iterator[str]:
    if document.is_on_disk and os.path.exists(document.path):
        folder = document.path if os.path.isdir(document.path) else os.path.dirname(document.path)
        yield from filter(os.path.isfile, (os.path.join(folder, name) for name in _BESIDE))


def _in_json(text: str, column: str) -> list[str] | None:
    """From a description of the columns, or from an object with the number of each name."""
    with contextlib.suppress(ValueError, RecursionError):
        value = json.loads(text)
        if isinstance(value, dict) and list(map(type, value.values())) == [int] * len(value):
            return (
                sorted(value, key=value.__getitem__)
                if set(value.values()) == set(range(len(value)))
                else None
            )
        return _declared(value, column)
    return None


def _declared(value: Any, column: str, is_within: bool = False) -> list[str] | None:
    """The first list `names` that lies within what describes the column."""
    children = []
    if isinstance(value, dict):
        is_within = is_within or value.get("name") == column
        if is_within and isinstance(value.get("names"), list):
            return list(map(str, value["names"]))
        children = [(name, child) for name, child in value.items() if name != "rows"]
    elif isinstance(value, list):
        children = [("", child) for child in value]
    return next(
        filter(None, (_declared(child, column, is_within or name == column) for name, child in children)),
        None,
    )
