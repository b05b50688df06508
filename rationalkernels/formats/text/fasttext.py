"""The format `fasttext`: one item per line, in which each word that begins with `__label__` is a label."""

import re

from rationalkernels.automata.corpus import Corpus
from rationalkernels.formats.cuts import LINES
from rationalkernels.formats.document import Document
from rationalkernels.formats.format import Format
from rationalkernels.formats.sniffing import first_lines
from rationalkernels.formats.text.plain import from_lines

_PREFIX = "__label__"
_LABEL = re.compile(rf"(?<!\S){_PREFIX}(\S+)\s*")
_IN_CELL = re.compile(rf'(?:^|[,;])"?{_PREFIX}[^\s,;"]+"?(?:[,;]|$)')
_QUOTED = re.compile(r'"((?:[^"]|"")*+)"')


def read(document: Document) -> Corpus:
    """Labels may come anywhere in the line. Several are joined by `;`, and keys are line numbers."""
    is_csv = _is_csv(document)
    numbers = []
    texts = []
    labels = []
    for number, line in enumerate(document.text.split("\n"), 1):
        if line := line.strip():
            pieces = _LABEL.split(_without_csv(line, is_csv))
            numbers.append(number)
            texts.append("".join(pieces[::2]))
            labels.append(";".join(dict.fromkeys(label.rstrip(",") for label in pieces[1::2])))
    graphs, symbols = from_lines(document, "".join(text + "\n" for text in texts).encode())
    return Corpus(document.numbered_keys(numbers), graphs, symbols, document.name, tuple(labels))


def _is_csv(document: Document) -> bool:
    """Whether a comma or a semicolon parts the label from the text in each of the first lines."""
    lines = first_lines(document)
    return all(_IN_CELL.search(line) and _IN_CELL.sub("", line) for line in lines)


def _without_csv(line: str, is_csv: bool) -> str:
    """These files are often written by a CSV writer, which quotes a line or a cell that holds a comma."""
    if is_csv and (cell := _IN_CELL.search(line)):
        text = (line[: cell.start()] + " " + line[cell.end() :]).strip()
        return cell[0].strip(',;"') + " " + _unquoted(text)
    return _unquoted(line)


def _unquoted(text: str) -> str:
    quoted = text.startswith('"') and _QUOTED.fullmatch(text)
    return quoted[1].replace('""', '"') if quoted else text


def _is_fasttext(document: Document) -> bool:
    """A table with a header is left to its reader."""
    lines = first_lines(document)
    if _PREFIX not in lines[0] or lines[0][0] in "{[" or document.options.asked("text_column") is not None:
        return False
    return 2 * sum(_PREFIX in line for line in lines) > len(lines)


FORMATS = [
    Format(
        name="fasttext",
        title="fastText's labeled text",
        read=read,
        content=_is_fasttext,
        cuts=lambda _: LINES,
    )
]
