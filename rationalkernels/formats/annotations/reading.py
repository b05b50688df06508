"""`read_examples` gives the texts and checked spans of a file, and `read_truth` its types and values alone.

`open_annotations` tells a file of spans from others, and `examples_of` reads one that is open.
"""

import os
import re
import warnings
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from rationalkernels.formats.annotations import marks, offsets
from rationalkernels.formats.annotations.assistants import ANY_TYPE
from rationalkernels.formats.annotations.evidence import is_folder, is_yaml
from rationalkernels.formats.annotations.example import Example, Offsets, Span, TrueValues, loosely
from rationalkernels.formats.annotations.marks import Mark
from rationalkernels.formats.annotations.table import Annotated, Annotations
from rationalkernels.formats.annotations.tokenizer import tokenize
from rationalkernels.formats.annotations.tools import UNFINISHED
from rationalkernels.formats.document import Document
from rationalkernels.formats.options import Options
from rationalkernels.formats.tables import rows, sheets
from rationalkernels.support.errors import InputError, first_few, warn
from rationalkernels.support.files import PathLike
from rationalkernels.support.source import read_bytes

_JSON = re.compile(rb'(?:(?:```|//).*\n)*+[\s\[]*(\{\s*"[^"\n]*"\s*:|"(?:[^"\\\n]|\\.)*+"\s*,\s*\{)')


class _Unchecked(NamedTuple):
    entry: Annotated
    text: str
    marks: list[Mark]
    offsets: list[Offsets] | None = None
    """Those of the tokens, where the file gives tokens."""
    tags: list[str] | None = None


def _tagged(annotations: Annotations, entry: Annotated, labeled: bool) -> _Unchecked:
    """Tokens stay as the file has them, with a space between two."""
    tokens = entry.fields.get(annotations.token_field or "")
    if not isinstance(tokens, list):
        raise ValueError(f"has no list of tokens in {annotations.token_field!r}.")
    tags = annotations.tags(entry) if labeled else ["O"] * len(tokens)
    if len(tags) != len(tokens):
        raise ValueError(f"has {len(tokens)} tokens, but {len(tags)} tags. Give one tag per token.")
    words = [rows.scalar(token) or "" for token in tokens]
    places = []
    start = 0
    for word in filter(None, words):
        places.append((start, start + len(word)))
        start += len(word) + 1
    tags = [tag for tag, word in zip(tags, words, strict=True) if word]
    return _Unchecked(entry, " ".join(filter(None, words)), marks.of_tags(tags, places), places, tags)


def _unchecked(annotations: Annotations, entry: Annotated, labeled: bool) -> _Unchecked:
    text = entry.fields.get(annotations.text_field)
    if annotations.has_tags or (isinstance(text, list) and not labeled):
        return _tagged(annotations, entry, labeled)
    if not isinstance(text, str):
        raise ValueError(
            f"has no string in {annotations.text_field!r}, whose characters its spans would count."
        )
    return _Unchecked(
        entry, text, marks.of_list(entry.fields.get(annotations.span_field or "")) if labeled else []
    )


def _finished(annotations: Annotations) -> list[Annotated]:
    """An example that nobody has looked at says nothing of its spans."""
    if annotations.span_field is None:
        raise InputError(
            f"{annotations.document.name}: has no spans or tags in its fields {first_few(annotations.header, 8)}. "
            'Give each example a list "spans" of {"start", "end", "label"}, or "tokens" and "tags".'
        )
    if waiting := [entry for entry in annotations.entries if entry.fields.get(UNFINISHED)]:
        warn(
            f"{annotations.place(waiting[0])}: is not annotated, so it is left out. "
            f"In all, {len(waiting):,} of {len(annotations.entries):,} are."
        )
    return [entry for entry in annotations.entries if not entry.fields.get(UNFINISHED)]


def examples_of(annotations: Annotations, labeled: bool = True) -> list[Example]:
    """The examples, without any spans unless `labeled`."""
    unchecked = []
    for entry in _finished(annotations) if labeled else annotations.entries:
        try:
            unchecked.append(_unchecked(annotations, entry, labeled))
        except InputError:  # A fault of the whole file.
            raise
        except ValueError as error:
            annotations.reject(entry, error)
    if marks.are_span_tags({tag for each in unchecked for tag in each.tags or ()}):
        unchecked = [each._replace(tags=None) for each in unchecked]
    else:
        unchecked = [each._replace(marks=[]) if each.tags else each for each in unchecked]
    types = {mark.type for each in unchecked for mark in each.marks}
    declared = annotations.records.synonyms
    synonyms = {
        kind: known for kind in sorted(types) if (known := declared.get(kind, declared.get(ANY_TYPE)))
    }
    examples = []
    for each, spelling in zip(unchecked, _spellings(annotations, unchecked), strict=True):
        try:
            text, spans = offsets.checked_spans(spelling, each.marks)
        except ValueError as error:
            annotations.reject(each.entry, error)
            continue
        spans = [_with_value(span, text, synonyms) for span in spans]
        tokens = each.offsets or tokenize(text, [edge for span in spans for edge in span[:2]])
        examples.append(
            Example(
                each.entry.key,
                text,
                annotations.intent(each.entry),
                spans,
                tokens,
                annotations.place(each.entry),
                synonyms,
                each.tags,
            )
        )
    return examples


def _spellings(annotations: Annotations, unchecked: list[_Unchecked]) -> list[str]:
    """Each text in the unit that its offsets fit best; of equals, the one that fits the file best, then the tool's."""
    spellings = [offsets.spellings(each.text) for each in unchecked]
    misfits = [offsets.misfits(texts, each.marks) for texts, each in zip(spellings, unchecked, strict=True)]
    totals = [sum(counts) for counts in zip(*misfits, strict=True)]
    usual = annotations.records.tool.unit
    units = sorted(offsets.UNITS, key=lambda unit: (totals[unit], unit ^ usual)) if totals else []
    return [
        each.text if each.offsets or not each.marks else texts[min(units, key=counts.__getitem__)]
        for each, texts, counts in zip(unchecked, spellings, misfits, strict=True)
    ]


def _with_value(span: Span, text: str, synonyms: dict[str, dict[str, str]]) -> Span:
    if span.type not in synonyms:
        return span
    return span._replace(
        value=synonyms[span.type].get(loosely(span.value or text[span.start : span.end]), span.value)
    )


def _true_values(annotations: Annotations) -> list[TrueValues]:
    if annotations.has_positions:
        return [
            TrueValues(each.key, each.intent, each.values(), each.place) for each in examples_of(annotations)
        ]
    truth = []
    for entry in _finished(annotations):
        try:
            found = marks.of_list(entry.fields.get(annotations.span_field or ""))
        except ValueError as error:
            annotations.reject(entry, error)
            continue
        values = [(mark.type, mark.value or rows.scalar(mark.quote) or "") for mark in found]
        truth.append(TrueValues(entry.key, annotations.intent(entry), values, annotations.place(entry)))
    return truth


def describe_spans(documents: Iterable[Document]) -> str:
    """How many spans of each type the files have, and what a labeler would refuse. Empty if they mark none."""
    types: Counter[str] = Counter()
    faults = []
    for original in documents:
        document = Document(original.path, original.data, replace(original.options, skip_bad=True))
        document.format = original.format
        with warnings.catch_warnings(action="ignore"):  # Reading the texts has given them.
            annotations = Annotations(document)
            try:
                examples = examples_of(annotations) if annotations.span_field else []
            except InputError as error:
                faults.append(str(error))
                continue
        types.update(span.type for example in examples for span in example.spans)
        faults += [fault for _, fault in document.skipped]
    if not (types or faults):
        return ""
    commonest = ", ".join(f"{kind!r} ({count:,})" for kind, count in types.most_common(5))
    counted = f"{types.total():,}" + f": {commonest}" * bool(types) + ", ..." * (len(types) > 5)
    return (
        f"{counted}; `rk label` finds {len(faults):,} fault(s), first in {faults[0]}" if faults else counted
    )


def open_annotations(path: PathLike, options: Options) -> Document:
    """A file or a folder as a document. Its `format` is empty unless it is JSON, YAML, Parquet or a seq.in."""
    name = os.fspath(path)
    if os.path.basename(name) in ("seq.in", "seq.out") and os.path.isfile(name):
        name = os.path.dirname(name) or os.curdir
    if is_folder(name):
        document = Document(os.path.normpath(name), b"", options)
        document.format = "seq"
        return document
    document = Document(name, read_bytes(path, options.limits.bytes), options)
    if sheets.SHEETS["parquet"].is_one(document) or _JSON.match(document.utf8):
        document.format = "annotations"
    elif is_yaml(document):
        document.format = "nlu"
    return document


def report_skipped(document: Document, kept: int) -> None:
    """Warns of the examples that `skip_bad` left out, or raises the first fault if none is kept."""
    if not kept:
        raise InputError(
            document.skipped[0][1] if document.skipped else f"{document.name}: holds no annotated examples."
        )
    if skipped := dict(document.skipped):
        warn(
            f"skipped {len(skipped):,} broken example{'s' * (len(skipped) > 1)}: {first_few(list(skipped), 20)}. "
            f"The first: {document.skipped[0][1]}"
        )


def read_examples(path: PathLike, *, encoding: str | None = None, skip_bad: bool = False) -> list[Example]:
    """The examples of any file of spans."""
    document = open_annotations(path, Options(encoding=encoding, skip_bad=skip_bad))
    examples = examples_of(Annotations(document))
    report_skipped(document, len(examples))
    return examples


def read_truth(path: PathLike, *, encoding: str | None = None, skip_bad: bool = False) -> list[TrueValues]:
    """The types and values of any file of spans, or of a file that has no more than those."""
    document = open_annotations(path, Options(encoding=encoding, skip_bad=skip_bad))
    truth = _true_values(Annotations(document))
    report_skipped(document, len(truth))
    return truth
