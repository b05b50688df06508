"""`detect`: a file's format, from its first lines. The name counts only where the content leaves a doubt.

Most of those lines must fit a format, not all, so that a damaged lattice file is refused by its own reader
and is not taken for plain text.
"""

import os
import re
import struct
from collections.abc import Callable, Sequence

from rationalkernels.formats.document import Document
from rationalkernels.support.errors import InputError

FST_MAGIC = struct.pack("<i", 2125659606)
TABLE_ARCHIVE, LIST_ARCHIVE = struct.pack("<i", 2125656924), struct.pack("<i", 5656924)

_REAL = r"[-+]?(?:(?:\d{1,40}(?:\.\d{0,40})?|\.\d{1,40})(?:[eE][-+]?\d{1,4})?|(?i:inf|infinity|nan))"
_WEIGHT = rf"{_REAL}(?:,{_REAL}(?:,[\d_]*)?)?"
_ARC = re.compile(rf"(\d+)\s+(\d+)\s+\S+(?:\s+\S+)?(?:\s+{_WEIGHT})?")
_FINAL = re.compile(rf"\d+(?:\s+{_WEIGHT})?")
_SLF = re.compile(r"(?:VERSION|UTTERANCE|SUBLAT|NODES|LINKS|[NLIJVU]|base|lmscale|lmname|start|end)=\S")
_USUAL_SLF = re.compile(rb"(?:#.*\n)*+VERSION=\d\.\d *\n(?:#.*\n)*+\w+=")
_SCRIPT = re.compile(r"\S+\s+(?:(?=\S*[/.])(?=\S*[A-Za-z])\S+:\d+|(?=.*(?:[/.]\w|ark:)).*\|)")
_SEQUENCE = re.compile(r"[A-Za-z*.-]+|(?:[A-Za-z*.-]{10} )+[A-Za-z*.-]+")
_SLOT = re.compile(r"(?:\S+\s+(?:[01](?:\.\d*)?|\d(?:\.\d+)?e-\d+)(?:\s+|$))+")
MESH = re.compile(r"^[ \t]*numaligns[ \t]+\d+[ \t]*$", re.MULTILINE)
SAUSAGE = re.compile(rf"^[ \t]*\S+[ \t]+\[ \S+ {_REAL} ", re.MULTILINE)

_ENDINGS = {
    "far": ".far",
    "fst": ".fst",
    "slf": ".slf .lat",
    "kaldi": ".ark",
    "scp": ".scp",
    "plf": ".plf",
    "nbest": ".nbest",
    "cn": ".cn .mesh .sau",
    "fasta": ".fasta .fa .faa .fna",
    "jsonl": ".jsonl .ndjson .json",
    "csv": ".csv",
    "tsv": ".tsv",
}
_HEAD_BYTES, _HEAD_LINES, _LINE_WIDTH = 30_000, 60, 400


def detect(document: Document) -> str:
    data = document.data
    for name, magic in (("far", TABLE_ARCHIVE), ("far", LIST_ARCHIVE), ("fst", FST_MAGIC)):
        if len(data) > 1 and magic.startswith(data[:4]):
            return name
    if is_kaldi_binary(data):
        return "kaldi"
    if _USUAL_SLF.match(document.utf8, 0, _HEAD_BYTES):  # These come in folders of thousands.
        return "slf"
    lines = _head(document)
    if not lines:
        raise InputError(f"{document.name}: holds only empty lines.")
    ending = os.path.splitext(document.filename)[1].lower()
    by_name = next((name for name, endings in _ENDINGS.items() if ending in endings.split()), None)
    return _lattices(document, lines) or _records(document, lines, by_name)


def is_kaldi_binary(data: bytes) -> bool:
    entry = re.match(rb"[^\0- ]{1,1000} (\0B)?", data)
    after = data[entry.end() : entry.end() + 4] if entry else b""
    return bool(entry and (entry[1] or (after and FST_MAGIC.startswith(after))))


def _head(document: Document) -> list[str]:
    """The first lines that are not empty, trimmed, and whole if there is more than one."""
    data = document.utf8
    begin = match.start() if (match := re.search(rb"\S", data)) else len(data)
    lines = data[begin : begin + _HEAD_BYTES].split(b"\n", 2 * _HEAD_LINES)
    if len(lines) > 1 and (len(lines) > 2 * _HEAD_LINES or len(data) > begin + _HEAD_BYTES):
        lines.pop()
    return [text for line in lines if (text := line.decode(errors="ignore").strip(" \t"))][:_HEAD_LINES]


def _mostly(lines: Sequence[str], fits: Callable[[str], object]) -> bool:
    misses = 0
    for line in lines:
        misses += not fits(line[:_LINE_WIDTH])
        if 3 * misses > len(lines):
            return False
    return bool(lines)


def _lattices(document: Document, lines: list[str]) -> str | None:
    uncommented = [line for line in lines if line[0] != "#"]
    if any(map(_SLF.match, uncommented[:12])) and _mostly(uncommented[:12], re.compile(r"\w+=").match):
        return "slf"
    if any(re.match(r"\(\s*\(\s*\(\s*(u?['\"]|\(\s*\()", line) for line in lines[:20]):
        return "plf" if _mostly(lines, lambda line: line.startswith("(")) else None
    head = "\n".join(lines)
    if MESH.search(head) or (
        SAUSAGE.search(head) and _mostly(lines, lambda line: "[ " in line or " " not in line)
    ):
        return "cn"
    if kind := _arc_lines(document, lines):
        return kind
    if _mostly(lines, _SCRIPT.fullmatch):
        return "scp"
    if nbest_form(document):
        return "nbest"
    is_weighted = any(len(line.split()) > 2 and re.search(r"\s0\.\d", line) for line in lines)
    return "cn" if is_weighted and _mostly(lines, _SLOT.fullmatch) else None


def _arc_lines(document: Document, lines: list[str]) -> str | None:
    """`att`, or `kaldi` if a key comes first. Lines of integers may just as well be plain text."""
    lines = [re.sub(r",[\d_]{50,}", ",", line)[:_LINE_WIDTH] for line in lines]
    arcs = [arc for line in lines if (arc := _ARC.fullmatch(line))]
    if not arcs:
        is_empty_path = len(lines) > 1 and re.fullmatch(rf"0\s+{_REAL},{_REAL},[\d_]*", lines[1])
        return "kaldi" if is_empty_path else None
    has_pairs = any(re.search(rf"\s{_REAL},{_REAL}(,[\d_]*)?$", arc[0]) for arc in arcs)
    has_key = not _ARC.fullmatch(lines[0]) and not (
        _FINAL.fullmatch(lines[0]) and lines[0].split()[0] == arcs[0][1] and not has_pairs
    )
    finals = [line.split()[0] for line in lines[has_key:] if _FINAL.fullmatch(line)]
    # Each lattice of an archive has a key, and at least as many final lines.
    if 3 * (len(arcs) + 2 * len(finals) + has_key) < 2 * len(lines):
        return None
    if not (has_pairs or _look_like_arcs(document, arcs, finals, is_long=len(lines) == _HEAD_LINES)):
        return None
    return "kaldi" if has_key else "att"


def _look_like_arcs(document: Document, arcs: list[re.Match[str]], finals: list[str], is_long: bool) -> bool:
    """Unlike other lines that begin with two numbers, arcs start at 0, or lead from one to the next."""
    if any(re.fullmatch(r"\S+\t\S+( \S+)+", arc[0]) for arc in arcs):  # `key<TAB>best path`
        return False
    sources, targets = ({arc[k] for arc in arcs} for k in (1, 2))
    has_words = any(re.search(r"[^\d\s]", arc[0]) for arc in arcs)
    if arcs[0][1] == "0" and (has_words or all("\t" in arc[0] for arc in arcs)):
        return True
    if not is_long:
        return 2 * len(targets & {*sources, *finals}) > len(targets) and bool(finals or has_words)
    last_lines = rf"\n[ \t]*\d+(?:[ \t]+{_REAL})?[ \t]*(\n|$)".encode()
    is_connected = 2 * len(sources & targets) >= len(sources) or 2 * len(sources) <= len(arcs)
    return is_connected and (has_words or bool(re.search(last_lines, document.utf8)))


def nbest_form(document: Document) -> str | None:
    """Which of the forms that have no header this n-best list has."""
    lines = _head(document)
    if lines[:1] == ["NBestList2.0"]:
        raise InputError(f"{document.name}: is NBestList2.0. Convert it with SRILM's nbest2-to-nbest1.")
    if lines[:1] == ["NBestList1.0"]:
        return "decipher"
    if _mostly(lines, re.compile(r"\S+?\s*\|\|\|").match):
        return "moses"
    is_told = document.format == "nbest"
    if _mostly(lines, re.compile(rf"{_REAL}\s+{_REAL}\s+\d+(\s|$)").match) and (
        is_told or _mostly(lines, lambda line: re.match(r"-\S+\s+-", line))
    ):
        return "srilm"
    scored = re.compile(rf"\S+\s+{_REAL}(\s|$)" if is_told else rf"\S+ *\t *{_REAL} *(\t[^\t]*)?$")
    if scored.match(lines[0] if lines else "") and _mostly(lines, scored.match):
        has_fraction = any(re.match(r"\S+\s+\S*[-.]", line) for line in lines)
        repeats = len({line.split()[0] for line in lines}) < len(lines)
        is_named = document.options.text_column is not None
        if is_told or (
            (has_fraction or repeats) and not is_named and any(line.count("\t") == 2 for line in lines)
        ):
            return "tabbed"
    return None


def _records(document: Document, lines: list[str], by_name: str | None) -> str:
    """The formats that hold strings."""
    from rationalkernels.formats.text import rows, table_kinds

    significant = [line for line in lines if line[0] not in ";#"]
    if any(line[0] == ">" for line in significant[:3]):
        body = [line for line in significant if line[0] != ">"]
        if _mostly(body, _SEQUENCE.fullmatch) or (len(significant) == 1 and " " not in significant[0]):
            return "fasta"
    if len(lines) > 3 and lines[0][0] == "@" and lines[2][0] == "+" and len(lines[1]) == len(lines[3]):
        raise InputError(f"{document.name}: is FASTQ. Convert it to FASTA, for example with `seqtk seq -a`.")
    if re.match(r'(\[\s*)?\{\s*"', "".join(lines[:3])):
        return "nbest" if table_kinds.is_nbest(document, rows.sample(document, None), None) else "jsonl"
    if re.match(r"\(\s*(\(\s*)?[A-Z]+\s*\(", " ".join(lines[:3])):
        return "brackets"
    if _mostly([line for line in lines if line[0] != "#"], re.compile(r"[\d.-]+(\t[^\t]+){8}\t").match):
        return "conllu"
    if by_name not in (None, "csv", "tsv"):
        return by_name
    mark = table_kinds.separator_of(document)
    if mark and table_kinds.is_table(document, mark, by_name is not None):
        is_nbest = table_kinds.is_nbest(document, rows.sample(document, mark), mark)
        return "nbest" if is_nbest else "tsv" if mark == "\t" else "csv"
    return by_name if by_name and (mark or by_name == "csv" or rows.is_header(lines[:1], ())) else "text"
