"""The two halves of `read`: `load` gets the items out of their sources, and `apply_options` checks and weighs them."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

from rationalkernels.automata.corpus import Corpus, concatenate
from rationalkernels.formats import checks, steps
from rationalkernels.formats.detection import detect
from rationalkernels.formats.document import Document
from rationalkernels.formats.format import Format
from rationalkernels.formats.naming import with_table, without_filler
from rationalkernels.formats.options import Options
from rationalkernels.formats.registry import format_named, format_names
from rationalkernels.formats.sources import Source, sources_of
from rationalkernels.support.errors import (
    InputError,
    RationalKernelsError,
    first_few,
    one_warning_of_each_kind,
    warn,
)
from rationalkernels.support.source import name_of

_SMALL_FILE_BYTES = 200_000
_BATCH_FILES = 200
_SCORE_SCALES = {"acoustic_scale", "lm_scale", "word_penalty"}


@dataclass
class LoadReport:
    """What was learned about the files while they were read."""

    formats: Counter[str] = field(default_factory=Counter)
    """The number of files in each format."""
    skipped: list[tuple[str, str]] = field(default_factory=list)
    """The key of each broken item, and its fault."""
    fillers: set[str] = field(default_factory=set)
    """The fillers that were dropped."""
    notes: dict[str, Counter[str]] = field(default_factory=dict)
    """Under each title, what the readers noted, and of how many files."""
    dropped: list[float] = field(default_factory=list)
    """For each item that its reader pruned, the share of its probability that is gone."""
    rescorings: list[Any] = field(default_factory=list)
    """What a domain gave, if there is one."""
    has_two_scores: bool = False
    lm_scale: float = 1.0
    last_number: int = 0
    """The last number that was made a key."""

    def warn_of_skipped(self) -> None:
        if self.skipped:
            keys = [key for key, _ in self.skipped]
            count = f"{len(keys):,} broken item{'s' * (len(keys) > 1)}"
            warn(f"skipped {count}: {first_few(keys, len(keys))}. The first: {self.skipped[0][1]}")


def load(given: Any, options: Options, as_written: bool = False) -> tuple[Corpus, LoadReport]:
    """The items of all sources, with their costs as stored but for the acoustic and LM scales, and a report.

    With `as_written`, the formats of plain strings give characters, from which their texts can be put together again.
    """
    corpus, report = gather(sources_of(given, options), options, as_written)
    report.warn_of_skipped()
    return corpus, report


def gather(sources: list[Source], options: Options, as_written: bool = False) -> tuple[Corpus, LoadReport]:
    """`load`, with no warning of what is skipped."""
    options = options.for_readers()
    report = LoadReport()
    parts = []
    stems = []
    examples: dict[bool, str] = {}
    with one_warning_of_each_kind() if len(sources) > 1 else nullcontext():
        read = list(_parts(_documents(sources, options, report, as_written), report))
    for documents, part in read:
        kind = format_named(documents[0].format)
        examples.setdefault(kind.has_lattices, documents[0].name)
        if len(examples) == 2 and not options.format:
            _refuse_mixed_folder(sources, examples)
        label = documents[0].label
        parts.append(part if label is None else replace(part, labels=(label,) * len(part)))
        may_rename = kind.file_names_as_keys and len(part) == len(documents)
        stems += [each.stem if may_rename else "" for each in documents]
    if any(part.options["tokens"] == "chars" for part in parts):  # Such as CTC output, beside texts.
        parts = [steps.apply(part, {"tokens": "chars"}) for part in parts]
    corpus = concatenate(parts)
    first = name_of(sources[0].path)
    if len(sources) > 1:
        others = name_of(sources[1].path) if len(sources) == 2 else f"{len(sources) - 1:,} more files"
        corpus = replace(corpus, source=f"{first} and {others}")
    if len(stems) > 1 and all(stems) and len(set(corpus.keys)) < len(corpus):
        corpus = replace(corpus, keys=tuple(stems))
    if not len(corpus):
        raise InputError(report.skipped[0][1] if report.skipped else f"{first}: holds no items.")
    return corpus, report


def _refuse_mixed_folder(sources: list[Source], examples: dict[bool, str]) -> None:
    """A folder of lattices often holds their symbol table and transcripts too, which are no items."""
    folders = {source.path: source.within for source in sources}
    if (folder := folders.get(examples[True])) and folder == folders.get(examples[False]):
        raise InputError(
            f"{folder}: holds both lattices ({examples[True]}) and text ({examples[False]}). "
            "Name the files to read with a pattern, such as 'lat.*.gz'."
        )


@contextmanager
def _skipping(document: Document, report: LoadReport) -> Iterator[None]:
    """Under `skip_bad`, a broken file among several is left out. A missing one never is."""
    try:
        yield
    except RationalKernelsError as error:
        is_missing = document.is_on_disk and not os.path.exists(document.path)
        if document.title is None or not document.options.skip_bad or is_missing:
            raise
        report.skipped.append((document.stem, str(error)))


def _documents(
    sources: list[Source], options: Options, report: LoadReport, as_written: bool
) -> Iterator[Document]:
    """Each input with its bytes and its format."""
    has_classes = (
        options.documents and len({_folder_of(each.path) for each in sources if each.data is None}) > 1
    )
    for source, title in zip(sources, _titles(sources), strict=True):
        document = Document(source.path, b"", options, title)
        document.is_on_disk = source.data is None
        document.gap = source.gap
        with _skipping(document, report):
            document.data = source.contents(options.limits.bytes)
            document.format = source.folder_format or document.format or _detected(document)
            if as_written and not format_named(document.format).has_lattices:
                document.options = replace(options, tokens="chars")
                document.as_written = True
            is_in_class = has_classes and document.format == "document"
            document.label = source.label or (_folder_of(source.path) if is_in_class else None)
            yield document


def _detected(document: Document) -> str:
    """Prose can look like anything, so under `documents` only a signature or an ending speaks for another format."""
    if document.options.documents and document.ending not in (".csv", ".tsv"):
        readable = map(format_named, format_names())
        if not any(each.signature(document) or document.ending in each.endings for each in readable):
            return "document"
    return detect(document).name


def _folder_of(path: str) -> str:
    return os.path.basename(os.path.dirname(os.path.abspath(path)))


def _titles(sources: list[Source]) -> list[str | None]:
    """What tells the sources apart: their names, or else their paths. One alone needs none."""
    if len(sources) == 1:
        return [None]
    names: list[str | None] = [os.path.basename(source.path) for source in sources]
    return names if len(set(names)) == len(names) else [source.path for source in sources]


def _batches(documents: Iterable[Document]) -> Iterator[list[Document]]:
    """Each document alone, or with the small ones next to it if their format can read them together."""
    batch: list[Document] = []
    for document in documents:
        joins = format_named(document.format).read_together and len(document.data) < _SMALL_FILE_BYTES
        is_alike = batch and (document.format, document.label) == (batch[0].format, batch[0].label)
        if batch and not (joins and is_alike and len(batch) < _BATCH_FILES):
            yield batch
            batch = []
        if joins:
            batch.append(document)
        else:
            yield [document]
    if batch:
        yield batch


def _parts(documents: Iterable[Document], report: LoadReport) -> Iterator[tuple[list[Document], Corpus]]:
    """The items of each file or batch, beside the documents that they come from."""
    for batch in _batches(documents):
        kind = format_named(batch[0].format)
        corpus = kind.read_together(batch) if kind.read_together and len(batch) > 1 else None
        if corpus is not None:
            yield batch, _with_symbols(corpus, batch, report)
            continue
        for document in batch:
            with _skipping(document, report):
                yield [document], _with_symbols(kind.read(document), [document], report)


def _defaults(kind: Format) -> dict[str, Any]:
    return {
        "tokens": kind.tokens,
        "fillers": "drop" if kind.drops_fillers else None,
        "uppercase": kind.is_uppercase or None,
    }


def _with_symbols(corpus: Corpus, documents: list[Document], report: LoadReport) -> Corpus:
    """Names the symbols, runs the steps that change them, and adds the files to the report."""
    document = documents[0]
    kind = format_named(document.format)
    corpus = with_table(corpus, document.options.symbols)
    rule = document.options.fillers or ("drop" if kind.drops_fillers else "keep")
    if rule != "keep" and not corpus.symbols.numbered:
        report.fillers.update(name for name in corpus.symbols.names[1:] if not without_filler(name, rule))
    corpus = steps.from_reader(corpus, document.options, _defaults(kind), is_split=not kind.has_lattices)
    for each in documents:
        each.release()
        for title, note in each.notes.items():
            report.notes.setdefault(title, Counter())[note] += 1
    report.formats[document.format] += len(documents)
    report.skipped += document.skipped
    report.dropped += document.dropped
    report.has_two_scores |= document.has_two_scores
    report.lm_scale = document.lm_scale
    report.last_number = document.last_number
    return corpus


def apply_options(corpus: Corpus, report: LoadReport, options: Options) -> Corpus:
    """Warns of what looks wrong, runs the steps that change weights, and records the reading."""
    kinds = [format_named(name) for name in report.formats]
    checks.warn_of_idle_options(corpus, options, kinds, report.has_two_scores)
    checks.warn_of_unknown_bases(corpus)
    checks.note_unspaced(corpus)
    checks.warn_of_weights(corpus, options, report.has_two_scores, report.lm_scale)
    corpus = steps.weighed(corpus, options, "posterior", report.rescorings)
    asked = options.shaping()
    defaulted = corpus.defaulted | (_SCORE_SCALES - asked.keys() if report.has_two_scores else set())
    recorded = {**asked, **corpus.options}
    if not options.best_path and not any(kind.has_lattices for kind in kinds):
        recorded.pop("best_path", None)
    return replace(corpus, options=recorded, defaulted=defaulted)
