"""`Cuts`: where a format's bytes may be cut, so that `batches` can read a large file a part at a time.

`between_lines` makes those of a text format.
"""

import re
from collections.abc import Callable, Sequence
from mmap import mmap
from typing import NamedTuple


def joined(data: mmap, parts: Sequence[slice]) -> bytes:
    return b"".join(data[part] for part in parts)


class Cuts(NamedTuple):
    """A file's beginning up to one cut, followed by what lies between two others, must be a file of its format."""

    find: Callable[[mmap, int], int | None]
    """A place between two items, at this position or soon after it."""
    join: Callable[[mmap, Sequence[slice]], bytes] = joined
    """Makes a file of some parts, of which the first is the beginning."""
    is_text: bool = True
    numbers_lines: bool = False
    """Whether a key that is a number counts lines, and not items."""
    needs_distinct_keys: bool = False
    """Whether a key that comes again changes how the earlier items are read."""


def between_lines(above: bytes = rb"", below: bytes = rb"", **details: bool) -> Cuts:
    """Cuts at the start of a line, where the line before begins as `above` matches, and the rest as `below` does."""
    pattern = re.compile(rb"\n(?=%b)[^\n]*\n(?=%b)" % (above, below))

    def find(data: mmap, least: int) -> int | None:
        match = pattern.search(data, least)
        return match.end() if match else None

    return Cuts(find, joined, **details)


LINES = between_lines(numbers_lines=True)
"""For a format with one item on each line."""
