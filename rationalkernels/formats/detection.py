"""`detect` finds the format of a file, and `detect_folder` that of a folder which is one input.

The strongest kind of evidence decides: a signature, then the content, then the file's ending, then a guess.
Among formats with the same kind of evidence, the first in `registry.ENTRIES` wins.
"""

from collections.abc import Iterator

from rationalkernels.formats.document import Document
from rationalkernels.formats.format import Format
from rationalkernels.formats.registry import all_formats
from rationalkernels.formats.sniffing import first_lines
from rationalkernels.support.errors import InputError


def detect(document: Document) -> Format:
    """The format of a file. Raises InputError if no format recognizes it."""
    for candidate in _candidates(document):
        return candidate
    raise InputError(f"{document.name}: its format is not recognized. Name it with --format.")


def _candidates(document: Document) -> Iterator[Format]:
    yield from (each for each in all_formats() if each.signature(document))
    if not first_lines(document):
        raise InputError(f"{document.name}: holds only empty lines.")
    yield from (each for each in all_formats() if each.content(document))
    yield from (each for each in all_formats() if document.ending in each.endings)
    yield from (each for each in all_formats() if each.guess(document))


def detect_folder(path: str, wanted: str | None) -> Format | None:
    """The format that reads this folder whole, if there is one. `wanted` is the one that the user named."""
    return next((each for each in all_formats() if wanted in (None, each.name) and each.folder(path)), None)
