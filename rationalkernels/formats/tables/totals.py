"""`warn_of_totals`: a spreadsheet's last rows may sum the others up, and are no items."""

import math
import re
from collections.abc import Sequence

from rationalkernels.formats.document import Document, excerpt
from rationalkernels.formats.tables import rows
from rationalkernels.support.errors import warn

_LAST_ROWS = 3
_TAIL_BYTES = 2000
_TITLE = re.compile(
    r"\W*((grand|sub|overall)[ -]?)?(totals?|sum|average|avg|mean|median|count|gesamt\w*|summe|mittelwert|somme"
    r"|moyenne|suma|promedio|totale|totaal|итого|合计|总计|合計)\W*",
    re.IGNORECASE,
)


def warn_of_totals(document: Document, mark: str, labels: Sequence[str]) -> None:
    """`mark` is the table's separator, and `labels` are those of its items."""
    data = document.utf8
    lines = data[-_TAIL_BYTES:].decode(errors="ignore").split("\n")
    filled = [(at, line) for at, line in enumerate(lines) if line.strip(f" {mark}")]
    for at, line in filled[1:][-_LAST_ROWS:]:
        if _is_total([cell.strip(' "') for cell in line.split(mark)], mark, labels):
            number = data.count(b"\n") + 2 - len(lines) + at
            warn(
                f"{document.name}, line {number}: {excerpt(line)} looks like a row of totals, but is read as an "
                "item. If it is one, delete the row."
            )
            return


def _is_total(cells: list[str], mark: str, labels: Sequence[str]) -> bool:
    """Numbers after a word such as Total, or after empty cells. A number that is another item's label is no sum."""
    filled = list(filter(None, cells))
    is_titled = bool(filled and _TITLE.fullmatch(filled[0]))
    numbers = filled[is_titled:]
    if not (numbers and all(math.isfinite(rows.number(cell.strip("$€£% "), ";")) for cell in numbers)):
        return False
    if is_titled and len(filled) < len(cells):
        return True
    return (is_titled or not cells[0]) and any(labels.count(cell) == 1 for cell in numbers)
