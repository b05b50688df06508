"""The two halves of `read`: `load` gets the items out of files, and `apply_options` scales and prunes them."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from rationalkernels.automata.corpus import Corpus, concatenate
from rationalkernels.formats import checks
from rationalkernels.formats.detection import detect, detect_folder
from rationalkernels.formats.document import Document
from rationalkernels.formats.folding import folded
from rationalkernels.formats.naming import rename_labels, with_table, without_filler
from rationalkernels.formats.options import Options
from rationalkernels.formats.registry import format_named
from rationalkernels.formats.spelling import spell_out
from rationalkernels.support.errors import InputError, RationalKernelsError, first_few, warn
from rationalkernels.support.files import PathLike
from rationalkernels.support.source import expand, name_of, read_bytes

_SMALL_FILE_BYTES = 200_000
_BATCH_FILES = 200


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
    has_two_scores: bool = False
    lm_scale: float = 1.0


def load(paths: PathLike | Iterable[PathLike], options: Options) -> tuple[Corpus, LoadReport]:
    """The items of all files, with their costs as stored but for the acoustic and LM scales, and a report."""
    given = [paths] if isinstance(paths, str | bytes) or not isinstance(paths, Iterable) else list(paths)
    files, whole_folders = _expand(given, options)
    report = LoadReport()
    folder = next((path for path in given if os.path.isdir(path)), None)
    parts = []
    stems = []
    examples: dict[bool, str] = {}
    for documents, part in _parts(files, whole_folders, options, report):
        document = documents[0]
        kind = format_named(document.format)
        examples.setdefault(kind.has_lattices, document.name)
        if folder and len(examples) == 2 and not options.format:
            raise InputError(
                f"{folder}: holds both lattices ({examples[True]}) and text ({examples[False]}). "
                "Name the files to read with a pattern, such as 'lat.*.gz'."
            )
        parts.append(part)
        may_rename = kind.file_names_as_keys and len(part) == len(documents)
        stems += [each.stem if may_rename else "" for each in documents]
    corpus = concatenate(parts)
    if len(files) > 2:
        corpus = replace(corpus, source=f"{name_of(files[0])} and {len(files) - 1:,} more files")
    elif len(files) == 2:
        corpus = replace(corpus, source=" and ".join(map(name_of, files)))
    if len(stems) > 1 and all(stems) and len(set(corpus.keys)) < len(corpus):
        corpus = replace(corpus, keys=tuple(stems))
    if not len(corpus):
        raise InputError(report.skipped[0][1] if report.skipped else f"{name_of(files[0])}: holds no items.")
    if report.skipped:
        keys = [key for key, _ in report.skipped]
        count = f"{len(keys):,} broken item{'s' * (len(keys) > 1)}"
        warn(f"skipped {count}: {first_few(keys, len(keys))}. The first: {report.skipped[0][1]}")
    return corpus, report


def _expand(given: list[PathLike], options: Options) -> tuple[list[str], dict[str, str]]:
    """The paths to read, and the format of each that is a folder to be read whole."""
    paths = []
    whole_folders = {}
    for path in given:
        is_folder = isinstance(path, str | os.PathLike) and os.path.isdir(path)
        if is_folder and (kind := detect_folder(os.fspath(path), options.format)):
            paths.append(os.path.normpath(path))
            whole_folders[paths[-1]] = kind.name
        else:
            paths += expand([path])
    if not paths:
        raise InputError("No file is given. Name at least one.")
    return paths, whole_folders


@contextmanager
def _skipping(document: Document, report: LoadReport) -> Iterator[None]:
    """Under `skip_bad`, a broken file among several is left out. A missing one never is."""
    try:
        yield
    except RationalKernelsError as error:
        if document.title is None or not document.options.skip_bad or not os.path.exists(document.path):
            raise
        report.skipped.append((document.stem, str(error)))


def _documents(
    files: list[str], whole_folders: dict[str, str], options: Options, report: LoadReport
) -> Iterator[Document]:
    """Each input with its bytes and its format."""
    names = [os.path.basename(path) for path in files]
    titles = names if len(set(names)) == len(names) else files
    for path, title in zip(files, titles, strict=True):
        document = Document(path, b"", options, title if len(files) > 1 else None)
        with _skipping(document, report):
            if path in whole_folders:
                document.format = whole_folders[path]
            else:
                document.data = read_bytes(path, options.limits.bytes)
                document.format = document.format or detect(document).name
            yield document


def _batches(documents: Iterable[Document]) -> Iterator[list[Document]]:
    """Each document alone, or with the small ones next to it if their format can read them together."""
    batch: list[Document] = []
    for document in documents:
        joins = format_named(document.format).read_together and len(document.data) < _SMALL_FILE_BYTES
        if batch and not (joins and document.format == batch[0].format and len(batch) < _BATCH_FILES):
            yield batch
            batch = []
        if joins:
            batch.append(document)
        else:
            yield [document]
    if batch:
        yield batch


def _parts(
    files: list[str], whole_folders: dict[str, str], options: Options, report: LoadReport
) -> Iterator[tuple[list[Document], Corpus]]:
    """The items of each file or batch, beside the documents that they come from."""
    for batch in _batches(_documents(files, whole_folders, options, report)):
        kind = format_named(batch[0].format)
        corpus = kind.read_together(batch) if kind.read_together and len(batch) > 1 else None
        if corpus is not None:
            yield batch, _finish(corpus, batch, report)
            continue
        for document in batch:
            with _skipping(document, report):
                yield [document], _finish(kind.read(document), [document], report)


def _finish(corpus: Corpus, documents: list[Document], report: LoadReport) -> Corpus:
    """Names the symbols, applies the rule for fillers, folds, and adds the files to the report."""
    document = documents[0]
    options = document.options
    kind = format_named(document.format)
    corpus = with_table(corpus, options.symbols)
    rule = options.fillers or ("drop" if kind.drops_fillers else "keep")
    if rule != "keep" and not corpus.symbols.numbered:
        names = [without_filler(name, rule) for name in corpus.symbols.names[1:]]
        report.fillers.update(
            old for old, new in zip(corpus.symbols.names[1:], names, strict=True) if not new
        )
        corpus = rename_labels(corpus, names)
    corpus = folded(corpus, options.fold, options.tokens or kind.tokens)
    if options.tokens == "chars" and kind.has_lattices:
        corpus = spell_out(corpus)
    for each in documents:
        for title, note in each.notes.items():
            report.notes.setdefault(title, Counter())[note] += 1
    report.formats[document.format] += len(documents)
    report.skipped += document.skipped
    report.dropped += document.dropped
    report.has_two_scores |= document.has_two_scores
    report.lm_scale = document.lm_scale
    return corpus


def apply_options(corpus: Corpus, report: LoadReport, options: Options) -> Corpus:
    """Scales, prunes, takes best paths and reweights, in that order."""
    kinds = [format_named(name) for name in report.formats]
    checks.warn_of_idle_options(corpus, options, kinds, report.has_two_scores)
    checks.warn_of_unknown_bases(corpus)
    checks.warn_of_weights(corpus, options, report.has_two_scores, report.lm_scale)
    if options.scale is not None:
        graphs = corpus.graphs
        final = np.multiply(graphs.final, options.scale, out=graphs.final.copy(), where=graphs.final < np.inf)
        corpus = replace(corpus, graphs=graphs._replace(cost=graphs.cost * options.scale, final=final))
    if options.prune is not None:
        corpus = corpus.pruned(options.prune)
    if options.best_path:
        corpus = corpus.best_paths()
    usual_tokens = {kind.tokens for kind in kinds}
    resolved = replace(
        options,
        tokens=options.tokens
        or corpus.options.get("tokens")
        or (usual_tokens.pop() if len(usual_tokens) == 1 else "words"),
        fillers=options.fillers or ("drop" if any(kind.drops_fillers for kind in kinds) else None),
    )
    # A string weighs 1 whatever is asked.
    weights = options.weights if any(kind.has_lattices for kind in kinds) else "raw"
    return replace(corpus.reweighted(weights), options={**corpus.options, **resolved.shaping()})
