"""The two halves of `read`: `load` gets the items out of files, and `shaped` applies the options to them."""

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
from rationalkernels.formats.naming import renamed, with_table, without_filler
from rationalkernels.formats.options import Options
from rationalkernels.formats.registry import format_named
from rationalkernels.formats.spelling import spelled
from rationalkernels.support.errors import InputError, RationalKernelsError, first_few, warn
from rationalkernels.support.files import PathLike
from rationalkernels.support.source import expand, name_of, read_bytes

_SMALL_FILE_BYTES = 200_000
_BATCH_FILES = 200


@dataclass
class Account:
    """What was understood on the way."""

    formats: Counter[str] = field(default_factory=Counter)
    """How many files had each."""
    skipped: list[tuple[str, str]] = field(default_factory=list)
    """The key of each broken item, and its fault."""
    fillers: set[str] = field(default_factory=set)
    """Those that were dropped."""
    notes: dict[str, Counter[str]] = field(default_factory=dict)
    """Under each title, what the readers noted, and of how many files."""
    has_two_scores: bool = False
    lm_scale: float = 1.0


def load(paths: PathLike | Iterable[PathLike], options: Options) -> tuple[Corpus, Account]:
    """The items with their costs as stored, but for the scales."""
    given = [paths] if isinstance(paths, str | bytes) or not isinstance(paths, Iterable) else list(paths)
    files, whole_folders = _expand(given, options)
    account = Account()
    folder = next((path for path in given if os.path.isdir(path)), None)
    parts, stems = [], []
    examples: dict[bool, str] = {}
    for documents, part in _parts(files, whole_folders, options, account):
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
        raise InputError(
            account.skipped[0][1] if account.skipped else f"{name_of(files[0])}: holds no items."
        )
    if account.skipped:
        keys = [key for key, _ in account.skipped]
        count = f"{len(keys):,} broken item{'s' * (len(keys) > 1)}"
        warn(f"skipped {count}: {first_few(keys, len(keys))}. The first: {account.skipped[0][1]}")
    return corpus, account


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
def _skipping(document: Document, account: Account) -> Iterator[None]:
    """Under `skip_bad`, a broken file among several is left out. A missing one never is."""
    try:
        yield
    except RationalKernelsError as error:
        if document.title is None or not document.options.skip_bad or not os.path.exists(document.path):
            raise
        account.skipped.append((document.stem, str(error)))


def _documents(
    files: list[str], whole_folders: dict[str, str], options: Options, account: Account
) -> Iterator[Document]:
    """Each input with its bytes and its format."""
    names = [os.path.basename(path) for path in files]
    titles = names if len(set(names)) == len(names) else files
    for path, title in zip(files, titles, strict=True):
        document = Document(path, b"", options, title if len(files) > 1 else None)
        with _skipping(document, account):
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
    files: list[str], whole_folders: dict[str, str], options: Options, account: Account
) -> Iterator[tuple[list[Document], Corpus]]:
    """The items of each file or batch, beside the documents that they come from."""
    for batch in _batches(_documents(files, whole_folders, options, account)):
        kind = format_named(batch[0].format)
        corpus = kind.read_together(batch) if kind.read_together and len(batch) > 1 else None
        if corpus is not None:
            yield batch, _finished(corpus, batch, account)
            continue
        for document in batch:
            with _skipping(document, account):
                yield [document], _finished(kind.read(document), [document], account)


def _finished(corpus: Corpus, documents: list[Document], account: Account) -> Corpus:
    """Names the symbols, applies the rule for fillers, and enters the files in the account."""
    document = documents[0]
    options, kind = document.options, format_named(document.format)
    corpus = with_table(corpus, options.symbols)
    rule = options.fillers or ("drop" if kind.drops_fillers else "keep")
    if rule != "keep" and not corpus.symbols.numbered:
        names = [without_filler(name, rule) for name in corpus.symbols.names[1:]]
        account.fillers.update(
            old for old, new in zip(corpus.symbols.names[1:], names, strict=True) if not new
        )
        corpus = renamed(corpus, names)
    if options.tokens == "chars" and kind.has_lattices:
        corpus = spelled(corpus)
    for each in documents:
        for title, note in each.notes.items():
            account.notes.setdefault(title, Counter())[note] += 1
    account.formats[document.format] += len(documents)
    account.skipped += document.skipped
    account.has_two_scores |= document.has_two_scores
    account.lm_scale = document.lm_scale
    return corpus


def shaped(corpus: Corpus, account: Account, options: Options) -> Corpus:
    """Scales, prunes, takes best paths and reweights, in that order."""
    checks.warn_of_weights(corpus, options, account.has_two_scores, account.lm_scale)
    if options.scale is not None:
        graphs = corpus.graphs
        final = np.multiply(graphs.final, options.scale, out=graphs.final.copy(), where=graphs.final < np.inf)
        corpus = replace(corpus, graphs=graphs._replace(cost=graphs.cost * options.scale, final=final))
    if options.prune is not None:
        corpus = corpus.pruned(options.prune)
    if options.best_path:
        corpus = corpus.best_paths()
    kinds = [format_named(name) for name in account.formats]
    usual_tokens = {kind.tokens for kind in kinds}
    resolved = replace(
        options,
        tokens=options.tokens or (usual_tokens.pop() if len(usual_tokens) == 1 else "words"),
        fillers=options.fillers or ("drop" if any(kind.drops_fillers for kind in kinds) else None),
    )
    # A string weighs 1 whatever is asked.
    weights = options.weights if any(kind.has_lattices for kind in kinds) else "raw"
    return replace(corpus.reweighted(weights), options=resolved.shaping())
