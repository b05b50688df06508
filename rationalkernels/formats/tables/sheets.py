"""Tables in Excel, Parquet and Markdown, which are turned into TSV or JSON Lines for the one table reader.

`SHEETS` lists them, and `as_text` converts a document if it is one. Row n becomes line n, so that messages name
the place that the user sees.
"""

import contextlib
import datetime
import io
import itertools
import json
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from rationalkernels.formats.document import Document
from rationalkernels.formats.sniffing import first_lines
from rationalkernels.formats.tables.rows import is_header
from rationalkernels.support.errors import InputError, RationalKernelsError, first_few, warn
from rationalkernels.support.packages import require_package
from rationalkernels.support.text import cell

_MOST_EXCEL_ROWS = 1 << 20
_CHUNK = 1 << 20
_RULE = re.compile(r"(?=.*\|)\|? *:?-+:? *(\| *:?-+:? *)*\|?")


def _joined(document: Document, lines: Iterable[bytes]) -> bytes:
    """The lines, within the limit on bytes: a small file can repeat one long cell many times."""
    gathered = io.BytesIO()
    for line in lines:
        gathered.write(line + b"\n")
        _require_within_limit(document, gathered.tell())
    return gathered.getvalue()


def _require_within_limit(document: Document, size: int) -> None:
    if size > document.limits.bytes:
        raise document.limits.exceeded("bytes", f"{document.name}, unpacked", size)


@contextlib.contextmanager
def _faults_named(document: Document, title: str) -> Iterator[None]:
    """The libraries raise errors of many kinds for a damaged file."""
    try:
        yield
    except (RationalKernelsError, MemoryError, Warning):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{document.name}: cannot be read as {title} ({cause!r}). Is it damaged?") from None


def _is_excel(document: Document) -> bool:
    return document.data.startswith(b"PK\3\4") and b"xl/workbook.xml" in document.data


def _from_excel(document: Document) -> Document:
    """The first visible sheet that has a header, or else any cells. A formula gives its saved value."""
    require_package("openpyxl", f"{document.name}: Excel files need openpyxl")
    import openpyxl

    with _faults_named(document, "an Excel workbook"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # Of styles and extensions, which are not read.
        _check_members(document)
        book = openpyxl.load_workbook(
            io.BytesIO(document.data), read_only=True, data_only=True, keep_links=False
        )
        sheets = [
            sheet
            for sheet in book.worksheets
            if sheet.sheet_state == "visible" and any(line.strip() for line in _sheet_lines(sheet))
        ]
        if not sheets:
            raise InputError(f"{document.name}: has no visible sheet with any cells.")
        sheets.sort(key=lambda sheet: not _has_header(document, sheet))
        data = _joined(document, _sheet_lines(sheets[0]))
    if len(sheets) > 1:
        warn(
            f"{document.name}: only the sheet {sheets[0].title!r} is read, not "
            f"{first_few([sheet.title for sheet in sheets[1:]])}. To read another, save it as a file of its own."
        )
    return document.converted(data, "tsv")


def _check_members(document: Document) -> None:
    """Refuses a workbook that unpacks beyond the limit, or whose XML could declare entities."""
    import zipfile

    with zipfile.ZipFile(io.BytesIO(document.data)) as archive:
        # zipfile unpacks no more of a member than its entry claims.
        _require_within_limit(document, sum(member.file_size for member in archive.infolist()))
        for member in archive.infolist():
            with archive.open(member) as stream:
                head = stream.read(_CHUNK).replace(b"\0", b"")
            # A declaration can only stand before the first element.
            prolog = re.match(rb"(?s)(?:[^<]|<\?.*?\?>|<!--.*?-->)*+", head)
            assert prolog
            is_hidden = prolog.end() == len(head) >= _CHUNK // 4
            is_declared = head.startswith((b"<!", b"<?"), prolog.end())
            if member.filename.endswith((".xml", ".rels")) and (is_declared or is_hidden):
                raise InputError(
                    f"{document.name}: its part {member.filename!r} declares a document type, which is never "
                    "expanded. Save it again from a spreadsheet."
                )


def _has_header(document: Document, sheet: Any) -> bool:
    wanted = [document.options.text_column, document.options.label_column]
    lines = itertools.islice(_sheet_lines(sheet), 10)
    return any(is_header(line.decode().split("\t"), wanted) for line in lines)


def _sheet_lines(sheet: Any) -> Iterator[bytes]:
    sheet.reset_dimensions()  # Some writers state them wrongly.
    width = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        if number > _MOST_EXCEL_ROWS:
            raise ValueError("more rows than a sheet can have")
        line = "\t".join(map(_excel_cell, row)).rstrip("\t")
        width = max(width, line.count("\t"))
        yield (line + "\t" * (width - line.count("\t"))).encode(errors="replace")


def _excel_cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:.15g}"  # As many digits as a spreadsheet keeps.
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, bool):
        return str(value).upper()
    return cell(re.sub(r"(_x000D_)?[\t\r\n]", " ", str(value)))


def _is_parquet(document: Document) -> bool:
    return document.data.startswith(b"PAR1\x15")


def _from_parquet(document: Document) -> Document:
    """The columns of plain values and lists of them. Others, such as audio, are not unpacked."""
    require_package("pyarrow", f"{document.name}: Parquet files need pyarrow")
    import orjson
    import pyarrow
    import pyarrow.parquet

    with _faults_named(document, "Parquet"):
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(document.data))
        names = [
            field.name for field in file.schema_arrow if not re.search("struct|binary|map", str(field.type))
        ]
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        chunks = [group.column(column) for group in groups for column in range(group.num_columns)]
        chunks = [
            chunk for chunk in chunks if {chunk.path_in_schema, chunk.path_in_schema.split(".")[0]} & {*names}
        ]
        sizes = [chunk.total_uncompressed_size for chunk in chunks]
        _require_within_limit(document, max(sum(sizes), 4 * sum(chunk.num_values for chunk in chunks)))
        # No cell is larger than its chunk, so a batch of this many rows cannot go far past the limit.
        rows = min(max(document.limits.bytes // max([1, *sizes]), 1), 10_000)
        batches = file.iter_batches(rows, columns=names, use_threads=False)
        data = _joined(
            document, (orjson.dumps(row, default=str) for each in batches for row in each.to_pylist())
        )
    return document.converted(data, "jsonl")


def _is_markdown(document: Document) -> bool:
    lines = first_lines(document)[:5]
    return any(itertools.starmap(_is_header_and_rule, itertools.pairwise(lines)))


def _is_header_and_rule(above: str, line: str) -> bool:
    is_rule = "|" in above and "-" in line and _RULE.fullmatch(line)
    return bool(is_rule) and len(_markdown_cells(above)) == len(_markdown_cells(line))


def _from_markdown(document: Document) -> Document:
    """The first table: a header, a rule of dashes, and the rows up to a line that has no bar."""
    lines = [line.strip() for line in document.text.split("\n")]
    rules = [at for at in range(1, len(lines)) if _is_header_and_rule(lines[at - 1], lines[at])]
    if not rules:
        raise InputError(f"{document.name}: has no rule such as `| --- | --- |` under a header.")
    header = _markdown_cells(lines[rules[0] - 1])
    records = [b""] * (rules[0] + 1)
    for line in lines[rules[0] + 1 : rules[1] - 1 if len(rules) > 1 else None]:
        if line and "|" not in line:
            break
        cells = _markdown_cells(line)
        records.append(b"")
        if len(cells) == len(header) and any(cells):
            records[-1] = json.dumps(dict(zip(header, cells, strict=True))).encode()
        elif any(cells):
            document.reject_item(
                f"line {len(records)}",
                f"{document.name}, line {len(records)}: has {len(cells)} cells, but the table has "
                f"{len(header)}. Write a bar within a cell as \\|.",
            )
    if any("|" in line for line in lines[len(records) :]):
        warn(f"{document.name}: only its first table is read, which ends at line {len(records)}.")
    return document.converted(_joined(document, records), "jsonl")


def _markdown_cells(line: str) -> list[str]:
    cells = re.split(r"(?<!\\)\|", re.sub(r"^\||(?<!\\)\|$", "", line))
    return [each.strip().replace("\\|", "|") for each in cells]


class Sheet(NamedTuple):
    """A kind of table, and how to recognize and convert it."""

    is_one: Callable[[Document], bool]
    convert: Callable[[Document], Document]


SHEETS = {
    "xlsx": Sheet(_is_excel, _from_excel),
    "parquet": Sheet(_is_parquet, _from_parquet),
    "markdown": Sheet(_is_markdown, _from_markdown),
}
"""By the name of the format. The binary ones come first, since looking for Markdown decodes the file."""


def as_text(document: Document) -> Document:
    """The document as TSV or JSON Lines if it is one of `SHEETS`, and otherwise itself."""
    return next((sheet.convert(document) for sheet in SHEETS.values() if sheet.is_one(document)), document)
