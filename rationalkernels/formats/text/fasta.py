"""The format `fasta`: a `>` header, then a sequence on any number of lines. Letters are read as capitals."""

import logging
import re
from collections.abc import Sequence
from itertools import compress

from rationalkernels.automata.corpus import Corpus
from rationalkernels.formats.cuts import between_lines
from rationalkernels.formats.document import Document, excerpt
from rationalkernels.formats.format import Format
from rationalkernels.formats.sniffing import first_lines, mostly
from rationalkernels.formats.strings import from_strings
from rationalkernels.support.errors import InputError

log = logging.getLogger("rationalkernels")

_SEQUENCE = re.compile(r"[A-Za-z*.-]+|(?:[A-Za-z*.-]{10} )+[A-Za-z*.-]+")
_USUAL_FIELDS = ("label", "class")


def read(document: Document) -> Corpus:
    """One item per record, with a label if the headers have one."""
    as_words = document.options.tokens == "words"
    headers, sequences = _records(document, as_words)
    keys, labels = _keys_and_labels(document, headers)
    is_kept = [True] * len(keys)
    for index, sequence in enumerate(sequences):
        if ">" in sequence:
            fault = "has a `>` in its sequence. Begin each header on a new line."
        elif sequence.strip():
            continue
        elif index == len(sequences) - 1:
            fault = "has no sequence. Is the file cut short?"
        else:
            fault = "has no sequence. Remove it, or give --skip-bad."
        place = f"{document.name}, record {index + 1} ({excerpt('>' + headers[index])})"
        document.reject_item(keys[index], f"{place}: {fault}")
        is_kept[index] = False
    return Corpus(
        tuple(compress(keys, is_kept)),
        *from_strings(list(compress(sequences, is_kept)), "words" if as_words else "chars"),
        source=document.name,
        labels=None if labels is None else tuple(compress(labels, is_kept)),
    )


def _records(document: Document, as_words: bool) -> tuple[list[str], list[str]]:
    """The headers and the sequences. They are cut out apart, so that the sequences' memory can be given back."""
    text = "\n" + document.text
    if ";" in text or "#" in text:
        text = re.sub(r"\n[;#].*", "\n", text)
    if " >" in text or "\t>" in text:
        text = re.sub(r"\n[ \t]+>", "\n>", text)
    headers = [header.strip() for header in re.findall(r"\n>(.*)", text)]
    sequences = re.split(r"\n>.*", text)
    preamble = sequences.pop(0)
    if not headers or re.fullmatch(r"[A-Za-z]{20,}", "".join(preamble.split("\n"))):
        raise InputError(f"{document.name}: does not begin with a `>` header, as FASTA does.")
    for index, body in enumerate(sequences):
        sequences[index] = body if as_words else "".join(body.split())
    return headers, sequences


def _keys_and_labels(document: Document, headers: Sequence[str]) -> tuple[list[str], list[str] | None]:
    """A header's first word is its key, unless some repeat: then the records are numbered."""
    firsts = [header.split(None, 1)[0] if header else "" for header in headers]
    are_keys = all(firsts) and len(set(firsts)) == len(firsts)
    keys = firsts if are_keys else list(document.numbered_keys(range(1, len(headers) + 1)))
    wanted = str(document.options.label_column or "")
    if wanted.isdecimal() and int(wanted):
        fields = [re.split(r"[\s|]+", header)[int(wanted) - 1 : int(wanted)] for header in headers]
        return keys, ["".join(field) for field in fields] if any(fields) else None
    if any("=" in header for header in headers):
        for name in [wanted.lower()] if wanted else _USUAL_FIELDS:
            if any(values := _field(document, headers, name)):
                return keys, values
    if are_keys or len(set(headers)) > len(headers) / 2:
        # What follows the name is a class if it repeats, and a description if it does not.
        rests = [
            header[len(first) :].strip() or first.partition("|")[2].rpartition("|")[2]
            for header, first in zip(headers, firsts, strict=True)
        ]
        if all(rests):
            return keys, rests if len(set(rests)) < len(rests) else None
    return keys, list(headers)


def _field(document: Document, headers: Sequence[str], name: str) -> list[str]:
    """Each header's value of `name=`: up to its closing bracket or quote, or else to `|`, `;` or the next field."""
    name = re.escape(name)
    pattern = re.compile(rf'(?i)\[{name}=([^]]*)|\b{name}=(?:"([^"]*)"|((?:(?![\s,]+\[?\w+=)[^|;\t])*))')
    values = [match[match.lastindex or 0].strip() if match else "" for match in map(pattern.search, headers)]
    # In `label=x a free description`, the values would hardly repeat.
    firsts = [re.split(r"[\s,]", value, maxsplit=1)[0] for value in values]
    are_distinct = len(set(firsts)) < len(set(values)) > max(2, len(values) / 2)
    are_numbers = firsts != values and all(map(str.isdecimal, filter(None, firsts)))
    if are_numbers or (are_distinct and name in _USUAL_FIELDS):
        log.info("%s: only the first word after %s= is taken for the label", document.name, name)
        return firsts
    return values


def _is_fasta(document: Document) -> bool:
    lines = [line for line in first_lines(document) if line[0] not in ";#"]
    if not any(line[0] == ">" for line in lines[:3]):
        return False
    is_lone_header = len(lines) == 1 and " " not in lines[0]
    return is_lone_header or mostly([line for line in lines if line[0] != ">"], _SEQUENCE.fullmatch)


FORMATS = [
    Format(
        name="fasta",
        title="FASTA",
        read=read,
        content=_is_fasta,
        endings=(".fasta", ".fa", ".faa", ".fna"),
        options=("label_column",),
        tokens="chars",
        is_uppercase=True,
        cuts=lambda _: between_lines(above=rb"(?!>)", below=rb">", needs_distinct_keys=True),
    )
]
