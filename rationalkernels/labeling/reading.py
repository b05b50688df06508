"""Reads CoNLL, CoNLL-U, bracketed trees and files of spans, and finds the format from the content.

`read` returns a file's structures. `read_file` also returns what is needed to write predictions back into it.
`with_vectors` gives their words vectors from a file.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from rationalkernels.formats.annotations.reading import examples_of, open_annotations, report_skipped
from rationalkernels.formats.annotations.table import Annotations
from rationalkernels.formats.document import Document
from rationalkernels.formats.options import Options
from rationalkernels.formats.text.word_vectors import read_word_vectors
from rationalkernels.formats.treebanks import brackets, conll, conllu
from rationalkernels.formats.treebanks.structure import Cells, LabeledFile, Structure
from rationalkernels.labeling.structures import STRUCTURES
from rationalkernels.support.errors import InputError, require_choice
from rationalkernels.support.files import PathLike
from rationalkernels.support.source import name_of

log = logging.getLogger("rationalkernels")
FORMATS = ("conll", "conllu", "brackets", "spans")


def read(
    path: PathLike,
    *,
    format: str | None = None,
    encoding: str | None = None,
    structure: str = "tree",
    word: int | str | None = None,
    label: int | str | None = None,
    features: Sequence[int | str] = (),
    labeled: bool = True,
    break_cycles: bool = False,
    vectors: PathLike | None = None,
    skip_bad: bool = False,
) -> list[Structure]:
    """Read the sentences, trees or graphs of a file.

    Parameters
    ----------
    path : str or path-like
        A file, gzipped or not, or "-" for standard input; or a folder of seq.in and seq.out. A file of spans
        gives sentences with BIO labels.
    format : {"conll", "conllu", "brackets", "spans"}, optional
        By default it is found from the content.
    encoding : str, optional
        By default UTF-8, UTF-16 or Windows-1252, whichever the file has.
    structure : {"sequence", "gappy", "tree", "dag"}, default="tree"
        Which links of CoNLL-U to read: HEAD for "tree", DEPS for "dag", and otherwise none.
    word, label : int or str, optional
        A column: its name, or its number from 1, or from -1 at the end; in CoNLL-U also a key of MISC.
        By default those that a header names, or else the first and the last, and in CoNLL-U FORM and UPOS.
        In a file of spans, the names of the fields that hold the text and the spans or tags.
    features : sequence of int or str, default=()
        More columns that describe each token.
    labeled : bool, default=True
        False to read a file that has no labels.
    break_cycles : bool, default=False
        Whether to drop the edges that close a cycle in DEPS. Their number is logged.
    vectors : str or path-like, optional
        A file of word vectors: word2vec, fastText or GloVe text, or .npz. Each word gets its own vector, or else
        that of its lowercase form, or none.
    skip_bad : bool, default=False
        In a file of spans, whether to leave out a broken example, such as one whose spans overlap, with a warning.

    Returns
    -------
    list of Structure

    Examples
    --------
    >>> from pathlib import Path
    >>> from rationalkernels.labeling import read
    >>> _ = Path("train.conll").write_text("Ana B-PER\\nvive O\\n\\nen O\\nLugo B-LOC\\n")
    >>> sentences = read("train.conll")
    >>> list(sentences[1].tokens), list(sentences[1].labels)
    (['en', 'Lugo'], ['O', 'B-LOC'])
    """
    options = {"word": word, "label": label, "features": features, "break_cycles": break_cycles}
    _, file = read_file(
        path, format, encoding, structure=structure, labeled=labeled, skip_bad=skip_bad, **options
    )
    return file.structures if vectors is None else with_vectors(file.structures, vectors)


def read_file(
    path: PathLike,
    format: str | None,
    encoding: str | None,
    *,
    structure: str,
    labeled: bool,
    word: Any = None,
    label: Any = None,
    features: Any = (),
    break_cycles: Any = False,
    headers: Any = (),
    skip_bad: bool = False,
) -> tuple[str, LabeledFile]:
    """The name of the file's format, and its contents. The arguments are those of `read`.

    `headers` are those to assume for a CoNLL file of the same width that has none.
    """
    require_choice("structure", structure, STRUCTURES)
    text_column = word if isinstance(word, str) else None
    document = open_annotations(path, Options(encoding=encoding, skip_bad=skip_bad, text_column=text_column))
    name = document.name
    if format is None:
        format = "spans" if document.format else _format_of(document.text)
    require_choice("format", format, FORMATS)
    log.debug("%s: read as %s", name, format)
    features = [features] if isinstance(features, str | int) else list(features)
    if format == "spans":
        if features:
            raise InputError(
                f"{name}: is a file of spans, which has no column {features[0]}. Leave --features out."
            )
        return format, _read_spans(document, label if labeled and isinstance(label, str) else None, labeled)
    text = document.text
    if not labeled:
        label = None
    elif label is None and format == "conllu":
        label = "UPOS"
    if format == "brackets":
        named = [column for column in (word, label, *features) if column is not None]
        if named:
            raise InputError(f"{name}: holds bracketed trees, which have no column {named[0]}. Name none.")
        return format, brackets.parse(text, name, labeled=labeled)
    if format == "conllu":
        return format, conllu.parse(
            text,
            name,
            word="FORM" if word is None else word,
            label=label,
            features=features,
            links=structure if structure in ("tree", "dag") else None,
            break_cycles=break_cycles,
        )
    return format, conll.parse(
        text,
        name,
        word_column=word,
        label_column=label,
        feature_columns=features,
        labeled=labeled,
        known_headers=headers,
    )


def _read_spans(document: Document, span_field: str | None, labeled: bool) -> LabeledFile:
    """Predictions are written as CoNLL columns: the token, its label if it has one, and what is added."""
    annotations = Annotations(document, span_field)
    examples = [example for example in examples_of(annotations, labeled) if example.offsets]
    report_skipped(document, len(examples))
    structures = [
        Structure(
            example.tokens(),
            labels=example.labels() if labeled else None,
            source=example.place,
            example=example,
        )
        for example in examples
    ]

    def with_predictions(predicted: Cells, confidences: Cells | None = None) -> str:
        columns = [[each.tokens for each in structures], predicted, *([confidences] if confidences else [])]
        if labeled:
            columns.insert(1, [each.labels or () for each in structures])
        sentences = (zip(*cells, strict=True) for cells in zip(*columns, strict=True))
        return "\n".join("".join("\t".join(row) + "\n" for row in rows) for rows in sentences)

    return LabeledFile(structures, with_predictions)


def with_vectors(structures: Sequence[Structure], path: PathLike) -> list[Structure]:
    """The structures, each word with its vector in the file, or else that of its lowercase form, or None."""
    words = [word for structure in structures for word in structure.tokens]
    found = dict(zip(*read_word_vectors(path, only={*words, *map(str.lower, words)}), strict=True))
    vectors = {word: found.get(word, found.get(word.lower())) for word in set(words)}
    if words:
        coverage = sum(vectors[word] is not None for word in words) / len(words)
        log.info("%s: has vectors for %.0f%% of the tokens", name_of(path), 100 * coverage)
    return [replace(each, vectors=[vectors[word] for word in each.tokens]) for each in structures]


def _format_of(text: str) -> str:
    if conllu.recognizes(text):
        return "conllu"
    if brackets.recognizes(text):
        return "brackets"
    return "conll"
