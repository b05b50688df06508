"""The sentences of a treebank, in CoNLL-U or in brackets, as strings of their words."""

from dataclasses import replace

from rationalkernels.automata.corpus import Corpus
from rationalkernels.formats import items
from rationalkernels.formats.document import Document
from rationalkernels.formats.treebanks import brackets, conllu


def read(document: Document) -> Corpus:
    if document.format == "conllu":
        found = conllu.parse(document.text, document.name, label=None, links=None)
    else:
        found = brackets.parse(document.text, document.name, labeled=False)
    texts = [" ".join(filter(None, structure.tokens)) for structure in found.structures]
    keys = document.numbered_keys(range(1, len(texts) + 1))
    corpus = items.corpus(texts, tokens=document.options.tokens or "words", keys=keys)
    return replace(corpus, source=document.name)
