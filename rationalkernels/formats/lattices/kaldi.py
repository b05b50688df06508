"""The format `kaldi`: archives of lattices, compact or not, and of FSTs, in binary or as keyed OpenFst text."""

import re
from dataclasses import replace

from rationalkernels.automata.corpus import Corpus
from rationalkernels.formats.cuts import Cuts, between_lines
from rationalkernels.formats.document import Document
from rationalkernels.formats.format import Format
from rationalkernels.formats.lattices.att import arc_line_form, read_lines
from rationalkernels.formats.lattices.binary import FST_MAGIC
from rationalkernels.formats.lattices.far import FstCollector, after_an_fst, key_of
from rationalkernels.formats.lattices.posteriors import is_binary_posteriors
from rationalkernels.support.errors import InputError

_ENTRY = re.compile(rb"\s*([^\0- ]{1,1000}) (\0B)?")


def read(document: Document) -> Corpus:
    """The lattices of a binary or a text archive."""
    corpus = _read_binary(document) if _is_binary(document) else read_lines(document, has_keys=True)
    if penalty := document.options.word_penalty:  # A cost on each word, as lattice-add-penalty adds it.
        graphs = corpus.graphs
        corpus = replace(corpus, graphs=graphs._replace(cost=graphs.cost + penalty * (graphs.label > 0)))
    return corpus


def _read_binary(document: Document) -> Corpus:
    if re.match(rb"[^\0- ]{1,1000} \0B(FM|DM|CM[23]?) ", document.data):
        raise InputError(
            f"{document.name}: is a Kaldi archive of matrices, not of lattices. If they are CTC output, write "
            "them as text with `copy-matrix ark:FILE ark,t:-`."
        )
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
    if is_binary_posteriors(document):
        return False
    return bool(entry and (entry[1] or (after and FST_MAGIC.startswith(after))))


def _cuts(document: Document) -> Cuts:
    return Cuts(after_an_fst, is_text=False) if _is_binary(document) else between_lines(above=rb"\r?\n")


FORMATS = [
    Format(
        name="kaldi",
        title="Kaldi archive",
        read=read,
        signature=_is_binary,
        content=lambda document: arc_line_form(document) == "keyed",
        endings=(".ark",),
        options=("symbols", "acoustic_scale", "lm_scale", "word_penalty"),
        has_lattices=True,
        drops_fillers=True,
        cuts=_cuts,
    )
]
