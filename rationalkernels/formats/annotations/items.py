"""The formats `annotations`, `nlu` and `seq` of `rk.read`: the texts and classes of annotated examples."""

from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, cast

from rationalkernels.automata.corpus import Corpus
from rationalkernels.formats.annotations import evidence
from rationalkernels.formats.converting import converted
from rationalkernels.formats.document import Document
from rationalkernels.formats.format import Format
from rationalkernels.formats.tables import kinds, roles, rows
from rationalkernels.formats.text import delimited

_FIRST_EXAMPLES = 50


def read(document: Document) -> Corpus:
    """One item per example. Faults in its spans do not matter here, and only `summary` counts them."""
    document.notes["spans"] = cast(
        Any, copy(document)
    )  # The document itself lets go of its bytes once it is read.
    if document.format == "annotations" and _is_plain_table(document):
        return delimited.read(document.converted(document.utf8, "jsonl"))
    return _read_examples(document)


def _is_plain_table(document: Document) -> bool:
    """Whether the spans are all that sets the file apart from a table, whose reader is several times faster."""
    from rationalkernels.formats.annotations import sources
    from rationalkernels.formats.transcripts import json_values

    values, is_table = json_values.first_records(document)
    is_plain = is_table and all(sources.is_plain_row(value, document.options.text_column) for value in values)
    return is_plain and b'"answer"' not in document.utf8


def _read_examples(document: Document) -> Corpus:
    from rationalkernels.formats.annotations.table import Annotations

    annotations = Annotations(document)
    field = annotations.text_field
    kept = []
    texts = []
    for entry in annotations.entries:
        if (text := rows.item_text(entry.fields.get(field), document.as_written)) is None:
            annotations.reject(entry, f"has no text in {field!r}.")
        else:
            kept.append(entry)
            texts.append(text)
    keys = [entry.key for entry in kept]
    labels = tuple(annotations.intent(entry) or "" for entry in kept) if annotations.label_field else None
    annotations.warn_of_absent_columns()
    roles.warn_of_repeated_keys(document, keys)
    if annotations.records.tool.title:
        document.notes["tool"] = annotations.records.tool.title
    corpus = converted(texts, {"tokens": document.options.tokens or "words"})
    return replace(corpus, keys=tuple(keys), source=document.name, labels=labels)


def _is_json(document: Document) -> bool:
    """Whether the file holds examples that the readers of tables would misread or miss, and no recognizer's reply."""
    if not evidence.may_be_json(document):
        return False
    from rationalkernels.formats.annotations import sources
    from rationalkernels.formats.transcripts import json_values, replies

    values, is_table = json_values.first_records(document)
    text_column = document.options.text_column
    try:
        groups = sources.groups_in(values, text_column)
        first = [value for _, group in groups for value in group[:_FIRST_EXAMPLES]]
        is_table = is_table and first[:1] == values[:1]
        if not any(map(sources.is_annotated, first)):
            has_texts = any(sources.is_example(value, text_column) for value in first)
            is_wanted = text_column is not None or any(map(sources.has_label, first))
            if is_table or not (has_texts and is_wanted):
                return False
        if is_table and document.options.asked("text_column") is not None:
            return True
        return not any(reply.dialect for reply in replies.find_replies(document, values[:3]))
    except RecursionError:
        return False


_format = partial(Format, read=read, options=kinds.COLUMN_OPTIONS)
FORMATS = [
    _format(name="annotations", title="examples in JSON", content=_is_json),
    _format(name="nlu", title="Rasa's or Snips's YAML", content=evidence.is_yaml),
    _format(name="seq", title="folder of seq.in, seq.out and label", folder=evidence.is_folder),
]
