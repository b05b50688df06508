"""The format `document`: a whole file of text is one item."""

from rationalkernels.automata.corpus import Corpus
from rationalkernels.formats.document import Document
from rationalkernels.formats.format import Format
from rationalkernels.formats.strings import from_strings


def read(document: Document) -> Corpus:
    """The file's text, with each run of spaces and line ends as one space. Its key is the file's name."""
    text = " ".join(document.text.split())
    return Corpus((document.stem,), *from_strings([text], document.options.tokens or "words"), document.name)


FORMATS = [Format(name="document", title="documents", read=read)]
