"""`read_pairs`: lines of `query<TAB>its match`."""

import re

from rationalkernels.support.errors import InputError
from rationalkernels.support.source import name_of, read_bytes
from rationalkernels.support.text import decode

_QUOTED = re.compile(r'"((?:[^"]|"")*)"')


def _unquoted(cell: str) -> str:
    """Remove the quotes that a spreadsheet puts around a whole cell."""
    return found[1].replace('""', '"') if (found := _QUOTED.fullmatch(cell)) else cell


def read_pairs(path: str, encoding: str | None = None) -> tuple[dict[str, str], dict[str, str]]:
    """Return the queries and their matches, each by the key `line N`. Blank lines are skipped."""
    name = name_of(path)
    queries = {}
    matches = {}
    for number, line in enumerate(decode(read_bytes(path), name, encoding).split("\n"), 1):
        cells = [_unquoted(cell.strip()) for cell in line.rstrip().split("\t")]
        if not any(cells):
            continue
        if len(cells) != 2 or not all(cells):
            found = {1: "has no tab between two texts", 2: "has no query"}.get(
                len(cells), f"has {len(cells)} columns"
            )
            raise InputError(
                f"{name}, line {number}: {found}. Write each line as a query, a tab, and its match."
            )
        queries[f"line {number}"], matches[f"line {number}"] = cells
    if not queries:
        raise InputError(f"{name}: has no pairs. Write each line as a query, a tab, and its match.")
    return queries, matches
