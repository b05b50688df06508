"""The format `kaldi`: archives of lattices, compact or not, and of FSTs, in binary or as keyed OpenFst text."""

import re

from rationalkernels.automata.corpus import Corpus
from rationalkernels.formats.document import Document
from rationalkernels.formats.format import Format
from rationalkernels.formats.lattices.att import arc_line_form, read_lines
from rationalkernels.formats.lattices.binary import FST_MAGIC
from rationalkernels.formats.lattices.far import FstCollector, key_of

_ENTRY = re.compile(rb"\s*([^\0- ]{1,1000}) (\0B)?")


def read(document: Document) -> Corpus:
    """The lattices of a binary or a text archive."""
    if _is_binary(document):
        return _read_binary(document)
    return read_lines(document, has_keys=True)


def _read_binary(document: Document) -> Corpus:
    collector = FstCollector(document)
    data = document.data
    key = ""
    cursor = collector.cursor
    while cursor.at < len(data) and not (len(data) - cursor.at < 10 and data[cursor.at :].isspace()):
        begin = cursor.at
        if entry := _ENTRY.match(data, begin):
            key = key_of(entry[1])
            cursor.at = entry.end()
            if collector.add(key):
                continue
            begin = entry.end()
        else:
            problem = f"{document.name}: no key follows the item {key!r}. Is the file cut short, or damaged?"
            document.reject_item(f"(after {key})", problem)
        # An archive has no index, so the next item is found by the number with which each FST begins.
        if (found := data.find(FST_MAGIC, begin + 3)) < 0:
            break
        before = re.search(rb"[^\0- ]* ?(\0B)?\Z", data[max(found - 200, begin + 1) : found])
        cursor.at = found - (len(before[0]) if before else 0)
    return collector.corpus()


def _is_binary(document: Document) -> bool:
    data = document.data
    entry = re.match(rb"[^\0- ]{1,1000} (\0B)?", data)
    after = data[entry.end() : entry.end() + 4] if entry else b""
    return bool(entry and (entry[1] or (after and FST_MAGIC.startswith(after))))


FORMATS = [
    Format(
        name="kaldi",
        title="Kaldi archive",
        read=read,
        signature=_is_binary,
        content=lambda document: arc_line_form(document) == "keyed",
        endings=(".ark",),
        options=("symbols", "acoustic_scale", "lm_scale"),
        has_lattices=True,
        drops_fillers=True,
    )
]
