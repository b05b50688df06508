"""The list of all formats, in order of precedence: `ENTRIES`. `format_named` and `all_formats` load them.

A format's module is imported only when the format is asked for, so `format_names` costs nothing.
"""

from collections.abc import Iterator
from functools import cache
from importlib import import_module
from typing import NamedTuple

from rationalkernels.formats.format import Format


class Entry(NamedTuple):
    """Where to find a format."""

    name: str
    module: str
    """The module that has it among its `FORMATS`. A leading dot stands for this package."""
    is_refused: bool = False
    """If so, `--format` does not offer it."""


# Of two formats with the same kind of evidence for a file, the earlier wins. So a strict syntax comes
# before a loose one that its files would also fit.
ENTRIES = [
    # Binary files.
    Entry("far", ".lattices.far"),
    Entry("fst", ".lattices.far"),
    Entry("xlsx", ".text.delimited"),
    Entry("parquet", ".text.delimited"),
    # Annotated examples. They take only the JSON that is plainly theirs.
    Entry("annotations", ".annotations.items"),
    Entry("nlu", ".annotations.items"),
    Entry("seq", ".annotations.items"),
    # Transcripts. JSON comes before nbest and jsonl, and leaves them the tables that are theirs.
    Entry("json", ".transcripts.services"),
    Entry("vtt", ".transcripts.captions"),
    Entry("srt", ".transcripts.captions"),
    Entry("alto", ".transcripts.alto"),
    Entry("hocr", ".transcripts.hocr"),
    Entry("ctm", ".transcripts.ctm"),
    # Lattices and lists of hypotheses. Their lines would also pass for a table or for plain text.
    Entry("slf", ".lattices.slf"),
    Entry("plf", ".lattices.plf"),
    Entry("ctc", ".recognizers.ctc.files"),
    Entry("k2", ".lattices.k2"),
    Entry("kaldi", ".lattices.kaldi"),
    Entry("att", ".lattices.att"),
    Entry("acceptor", ".lattices.att"),
    Entry("scp", ".lattices.scp"),
    Entry("espnet", ".recognizers.beams"),
    Entry("fairseq", ".recognizers.beams"),
    Entry("nemo", ".recognizers.beams"),
    Entry("fasttext", ".text.fasttext"),
    Entry("markdown", ".text.delimited"),
    # Markup and the field's other formats. A reader of any of them goes above this line.
    Entry("unsupported", ".text.foreign", is_refused=True),
    Entry("nbest", ".recognizers.nbest"),  # Before cn and the tables: its rows fit both.
    Entry("cn", ".lattices.confusion"),
    # Strings, with a syntax of their own.
    Entry("fasta", ".text.fasta"),
    Entry("fastq", ".text.fastq", is_refused=True),
    Entry("jsonl", ".text.delimited"),
    Entry("brackets", ".treebanks.sentences"),
    Entry("conllu", ".treebanks.sentences"),
    # Strings that can only be guessed.
    Entry("tsv", ".text.delimited"),
    Entry("csv", ".text.delimited"),
    Entry("not-text", ".text.foreign", is_refused=True),
    Entry("trn", ".text.keyed"),
    Entry("keyed", ".text.keyed"),
    Entry("text", ".text.plain"),
    Entry("document", ".text.documents"),  # Only --documents chooses it.
]


def format_names() -> list[str]:
    """The names that `--format` takes."""
    return [entry.name for entry in ENTRIES if not entry.is_refused]


def format_named(name: str) -> Format:
    return _load(next(entry for entry in ENTRIES if entry.name == name))


def all_formats() -> Iterator[Format]:
    """The formats in order of precedence. Each is imported when it is reached."""
    return map(_load, ENTRIES)


@cache
def _load(entry: Entry) -> Format:
    module = import_module(entry.module, __package__)
    return {each.name: each for each in module.FORMATS}[entry.name]
