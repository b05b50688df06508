"""`read_fields`: gives items the fields that files hold, or that are columns of the items' own table.

A file of strings or lattices goes through `read`. Vectors come from .npz, .npy or a table of numbers.
"""

import fnmatch
import logging
import math
import os
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rationalkernels.automata.corpus import Corpus, concatenate, contents_text, from_vectors, vector_width
from rationalkernels.formats.converting import converted
from rationalkernels.formats.document import Document, excerpt
from rationalkernels.formats.fields import by_key
from rationalkernels.formats.options import DOMAIN_OPTIONS, Options
from rationalkernels.formats.reading import options_from, read_like
from rationalkernels.formats.sniffing import starts_as_json
from rationalkernels.formats.sources import Source, sources_of
from rationalkernels.formats.tables import rows
from rationalkernels.formats.tables.rows import Table
from rationalkernels.formats.tables.sheets import as_text
from rationalkernels.support.errors import InputError, RationalKernelsError, suggest

log = logging.getLogger("rationalkernels")

_OF_THE_ITEMS_ALONE = (
    "format",
    "text_column",
    "label_column",
    "segments",
    "json_path",
    "documents",
    *DOMAIN_OPTIONS,
)


class FieldSource(NamedTuple):
    """Where a field is: in `paths`, matched by key, or else in `columns` of the items' own table."""

    paths: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    """Names, numbers from 1, or patterns such as `x*`."""
    reading: Mapping[str, Any] | None = None
    """For a field that is known to hold strings or lattices, the arguments of `read` that it had before."""
    known: tuple[str, ...] = ()
    """The columns that the field had in training."""


def read_fields(
    items: Corpus,
    paths: Sequence[str | Source],
    sources: Mapping[str, FieldSource],
    reading: Mapping[str, Any],
) -> Corpus:
    """Add fields to the items, which were read from `paths`.

    `reading` has the arguments of `read` that the user gave. They apply to the fields too, except for the format and
    the columns of texts and labels. Raises InputError, with the field's name, if it lacks a key or cannot be read.
    """
    shared = {name: value for name, value in reading.items() if name not in _OF_THE_ITEMS_ALONE}
    fields = dict(items.fields)
    for name, source in sources.items():
        own = {**(source.reading or {}), **shared}
        try:
            if source.paths:
                fields[name] = _from_files(items, source.paths, own, source.reading is None)
            else:
                fields[name] = _from_columns(items, paths, source, options_from(**own))
        except RationalKernelsError as error:
            raise InputError(f"the field {name!r}: {error}") from None
        log.debug("the field %r holds %s", name, contents_text(vector_width(fields[name])))
    return replace(items, fields=fields)


def _from_files(
    items: Corpus, paths: Sequence[str], reading: Mapping[str, Any], may_be_numbers: bool
) -> Corpus:
    options = options_from(**reading)
    parts = [_vectors_in(path, items, options) if may_be_numbers else None for path in paths]
    vectors = [part for part in parts if part is not None]
    if len(vectors) == len(paths):
        field = concatenate(vectors)
    else:
        field = read_like(paths, {name: value for name, value in reading.items() if name != "key_column"}, {})
    try:
        return by_key(items, field)
    except InputError as error:
        raise InputError(f"{field.source}: {error}") from None


def _opened(file: Source, options: Options) -> tuple[Document, str | None]:
    """A table as text, and the mark between its cells, which is None for JSON."""
    document = as_text(Document(file.path, file.contents(options.limits.bytes), options))
    if starts_as_json(document):
        return document, None
    return document, "\t" if document.is_converted else rows.separator(document.text) or ","


def _vectors_in(path: str, items: Corpus, options: Options) -> Corpus | None:
    """The vectors in a file, or None if it holds something else."""
    if not os.path.isfile(path):
        return None
    with open(path, "rb") as stream:
        start = stream.read(6)
    if start == b"\x93NUMPY" or path.lower().endswith(".npz"):
        return _from_arrays(path, items, options)
    try:
        document, mark = _opened(Source(path), options)
    except InputError:  # It is not text, or has a fault that `read` will report.
        return None
    if mark is None:
        return None
    cells = document.text.split("\n", 2)[:2][-1].split(mark)[
        1:
    ]  # Of the second line, since the first may be a header.
    if not all(math.isfinite(rows.number(cell.strip('" '), mark)) for cell in cells):
        return None
    return _from_number_table(document, mark, items)


def _from_number_table(document: Document, mark: str, items: Corpus) -> Corpus | None:
    """A key and then numbers on each line. Lattices in text can look alike, but repeat their first cell."""
    body = list(rows.split(document, document.text, mark))
    names: list[str] = []
    has_no_key = len(body) > 1 and body[0].cells[0] not in items.keys
    if has_no_key and any(math.isnan(rows.number(cell, mark)) for cell in body[0].cells[1:]):
        names = body.pop(0).cells[1:]
    keys = [rows.normalized(row.cells[0]) for row in body]
    width = len(body[0].cells)
    is_text = width == 2 and any(
        row.cells[-1] and math.isnan(rows.number(row.cells[-1], mark)) for row in body
    )
    if is_text or width < 2 or len(set(keys)) < len(keys):
        return None
    table = Table(None, body, width)
    field = from_vectors(keys, _numbers(document, table, range(1, width), mark), document.name)
    return replace(field, column_names=tuple(names)) if len(set(names)) == width - 1 else field


def _from_arrays(path: str, items: Corpus, options: Options) -> Corpus | None:
    """A vector under each key; or one matrix, whose rows belong to an array of keys or else to the items in order."""
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                size = sum(member.file_size for member in archive.infolist())
            if size > options.limits.bytes:
                raise options.limits.exceeded("bytes", path, size)
            with np.load(path, allow_pickle=False) as stored:
                arrays = {name: np.asarray(stored[name]) for name in stored.files}
        else:
            arrays = {"": np.load(path, allow_pickle=False)}
    except RationalKernelsError:
        raise
    except (ValueError, OSError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path}: is damaged, or holds more than numbers and text ({error}).") from None
    numeric = {name: array for name, array in arrays.items() if array.dtype.kind in "biuf"}
    key_arrays = [array for name, array in arrays.items() if name not in numeric]
    if len(numeric) == 1 and len(key_arrays) <= 1 and not numeric.keys() & set(items.keys):
        (matrix,) = numeric.values()
        keys = key_arrays[0].astype(str).ravel().tolist() if key_arrays else items.keys
        if matrix.ndim not in (1, 2) or len(matrix) != len(keys) or not matrix.size:
            raise InputError(
                f"{path}: has an array of shape {matrix.shape} for {len(keys):,} keys. Give a row for each."
            )
        return from_vectors(keys, matrix.reshape(len(keys), -1), path)
    if any(sum(side > 1 for side in array.shape) > 1 for array in numeric.values()):
        return None  # Such as a CTC matrix under each key.
    lengths = {array.size for array in numeric.values()}
    if key_arrays or len(lengths) != 1 or 0 in lengths:
        raise InputError(f"{path}: must hold a vector under each key, all of one length, and nothing else.")
    return from_vectors(list(numeric), np.stack([array.ravel() for array in numeric.values()]), path)


def _from_columns(
    items: Corpus, paths: Sequence[str | Source], source: FieldSource, options: Options
) -> Corpus:
    columns = source.columns
    cells: list[tuple[Document, Table, list[int], str | None]] = []
    for file in sources_of(paths, options):
        if file.data is None and file.stream is None and not os.path.isfile(file.path):
            raise InputError(
                f"its column is read from {file.path} a second time, so that must be a file, not a pipe."
            )
        document, mark = _opened(file, options)
        table = rows.table(document, mark, columns) if mark else rows.json_table(document)
        positions = _positions(document, table, columns)
        cells.append((document, table, positions, mark))
        if table.header and len({table.header[at] for at in positions} - {""}) == len(positions):
            columns = tuple(table.header[at] for at in positions)  # The other files follow the first.
    if (count := sum(len(table.rows) for _, table, _, _ in cells)) != len(items):
        raise InputError(
            f"{items.source}: has {count:,} rows and {len(items):,} items, so its columns cannot be matched to "
            "them. Put the field in a file of its own, with keys."
        )
    if source.reading is None and all(_holds_numbers(table, at, mark) for _, table, at, mark in cells):
        field = concatenate(from_vectors([""] * len(part[1].rows), _numbers(*part)) for part in cells)
    else:
        texts = [_text(row.cells, at) for _, table, at, _ in cells for row in table.rows]
        field = converted(texts, options.shaping())
    # Columns that the user has listed in place of all of training's stand for those, in order.
    are_replacements = columns == source.columns and set(source.known).isdisjoint(columns)
    if source.columns == source.known or (are_replacements and len(columns) == len(source.known)):
        columns = source.known
    return replace(field, keys=items.keys, source=items.source, column_names=columns)


def _positions(document: Document, table: Table, columns: Sequence[str]) -> list[int]:
    header = table.header or []
    positions = []
    for column in columns:
        position = rows.position(column, header)
        if position is not None and position < table.width:
            positions.append(position)
        elif matches := [at for at, name in enumerate(header) if fnmatch.fnmatchcase(name, column)]:
            positions += matches
        else:
            cure = suggest(column, header) if header else "It has no header, so give a number from 1."
            raise InputError(f"{document.name}: has no column {column!r}. {cure}")
    return positions


def _values(cells: list[Any], positions: Sequence[int]) -> list[Any]:
    """The values in some cells of a row. A JSON list gives each of its own."""
    chosen = [cells[at] if at < len(cells) else None for at in positions]
    return [value for cell in chosen for value in (cell if isinstance(cell, list) else [cell])]


def _holds_numbers(table: Table, positions: Sequence[int], mark: str | None) -> bool:
    """Whether most values are numbers. The others are then faults, not words."""
    values = [
        value
        for row in table.rows[:200]
        for value in _values(row.cells, positions)
        if value not in ("", None)
    ]
    return sum(math.isfinite(rows.number(value, mark)) for value in values) > 0.9 * len(values)


def _numbers(document: Document, table: Table, positions: Sequence[int], mark: str | None) -> np.ndarray:
    vectors: list[list[float]] = []
    for row in table.rows:
        place = f"{document.name}, line {row.line}"
        if problem := rows.width_problem(document, row, table.width, 0):
            raise InputError(problem)
        values = _values(row.cells, positions)
        vectors.append([rows.number(value, mark) for value in values])
        for value, number in zip(values, vectors[-1], strict=True):
            if not math.isfinite(number):
                found = "nothing" if value in ("", None) else excerpt(str(value))
                raise InputError(
                    f"{place}: has {found} where the other rows have a number. Fill in a number."
                )
        if len(values) != len(vectors[0]):
            raise InputError(f"{place}: has {len(values):,} numbers, and the first row {len(vectors[0]):,}.")
    return np.array(vectors)


def _text(cells: list[Any], positions: Sequence[int]) -> str:
    return " ".join(filter(None, map(rows.scalar, _values(cells, positions))))
