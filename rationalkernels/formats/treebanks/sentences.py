"""The formats `conllu` and `brackets` of `rk.read`: the sentences of a treebank, as strings of their words.

They stand apart from the parsers, which the labeling package imports without the automata.
"""

import re

from rationalkernels.automata.corpus import Corpus
from rationalkernels.formats.document import Document
from rationalkernels.formats.format import Format
from rationalkernels.formats.sniffing import first_lines, mostly
from rationalkernels.formats.strings import from_strings
from rationalkernels.formats.treebanks import brackets, conllu
from rationalkernels.formats.treebanks.structure import LabeledFile


def _read_conllu(document: Document) -> Corpus:
    return _as_strings(document, conllu.parse(document.text, document.name, label=None, links=None))


def _read_brackets(document: Document) -> Corpus:
    return _as_strings(document, brackets.parse(document.text, document.name, labeled=False))


def _as_strings(document: Document, treebank: LabeledFile) -> Corpus:
    texts = [" ".join(filter(None, structure.tokens)) for structure in treebank.structures]
    keys = document.numbered_keys(range(1, len(texts) + 1))
    tokens = document.options.tokens or "words"
    return Corpus(keys, *from_strings(texts, tokens), source=document.name)


def _is_conllu(document: Document) -> bool:
    # A line end that spaCy took for a token breaks its row after the ID, and before SPACE.
    lines = [
        line for line in first_lines(document) if not (line.startswith(("#", "SPACE\t")) or line.isdecimal())
    ]
    return mostly(lines, re.compile(r"[\d.-]+(\t[^\t]+){8}\t").match)


def _is_brackets(document: Document) -> bool:
    return bool(re.match(r"\(\s*(\(\s*)?[A-Z]+\s*\(", " ".join(first_lines(document)[:3])))


FORMATS = [
    Format(name="conllu", title="CoNLL-U", read=_read_conllu, content=_is_conllu),
    Format(name="brackets", title="bracketed trees", read=_read_brackets, content=_is_brackets),
]
