"""The format `ctc`: CTC output as .npy, .npz, JSON or text. This module recognizes it, and `reader` reads it."""

from rationalkernels.automata.corpus import Corpus
from rationalkernels.formats.document import Document
from rationalkernels.formats.format import Format
from rationalkernels.formats.recognizers.ctc.records import starts_as_matrix
from rationalkernels.formats.recognizers.ctc.texts import is_text_matrix
from rationalkernels.support.text import marked_encoding

_HEAD = 10_000


def _kind(document: Document) -> str | None:
    """Which of npy, npz and json the bytes show the file to be."""
    data = document.data
    if data.startswith(b"\x93NUMPY"):
        return "npy"
    if data.startswith(b"PK\x03\x04"):
        name_length = int.from_bytes(data[26:28], "little")
        return "npz" if data[30 : 30 + name_length].endswith(b".npy") else None
    head = data[:_HEAD].decode(marked_encoding(data) or "latin-1", "ignore")
    has_vocabulary = document.options.symbols is not None or document.format == "ctc"
    return "json" if starts_as_matrix(head, has_vocabulary) else None


def _read(document: Document) -> Corpus:
    from rationalkernels.formats.recognizers.ctc.reader import read

    return read(document, _kind(document) or "text")


FORMATS = [
    Format(
        name="ctc",
        title="CTC output",
        read=_read,
        signature=lambda document: _kind(document) is not None,
        content=is_text_matrix,
        options=("symbols", "blank", "token_floor", "frame_rate"),
        tokens="chars",
        has_lattices=True,
        drops_fillers=True,
        file_names_as_keys=True,
    )
]
