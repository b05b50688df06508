"""FASTQ, which is recognized so that its quality lines are not read as plain text."""

from rationalkernels.formats.document import Document
from rationalkernels.formats.format import refused
from rationalkernels.formats.sniffing import first_lines


def _is_fastq(document: Document) -> bool:
    lines = first_lines(document)
    return len(lines) > 3 and lines[0][0] == "@" and lines[2][0] == "+" and len(lines[1]) == len(lines[3])


FORMATS = [
    refused(
        name="fastq",
        title="FASTQ",
        cure="Convert it to FASTA, for example with `seqtk seq -a`.",
        content=_is_fastq,
    )
]
