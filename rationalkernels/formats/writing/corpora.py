"""`write` stores a Corpus as an OpenFst archive or as its best paths, which `best_path_lines` gives as text."""

import gzip
import itertools
import os
import struct
from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.fst import to_bytes
from rationalkernels.automata.graphs import view
from rationalkernels.automata.lattice import acceptor
from rationalkernels.automata.symbols import EPSILON, Symbols
from rationalkernels.formats.converting import converted
from rationalkernels.formats.lattices.binary import (
    HAS_INPUT_TABLE,
    HAS_OUTPUT_TABLE,
    LIST_ARCHIVE,
    TABLE_ARCHIVE,
    TABLE_MAGIC,
)
from rationalkernels.support.errors import InputError
from rationalkernels.support.files import PathLike, atomic_bytes
from rationalkernels.support.text import cell

_FLAGS_AT = 4 + (4 + len("vector")) + (4 + len("log64")) + 4
_HEADER_SIZE = _FLAGS_AT + 4 + 4 * 8


def write(corpus: Any, path: PathLike) -> None:
    """Write items as an OpenFst archive (FAR), or as their best paths.

    The FAR has log64 arcs, so that no digit is lost, and the symbol table is on its first FST. It is an
    sttable if the keys are in string order, and otherwise an stlist.

    Parameters
    ----------
    corpus : Corpus, or anything that `rk.corpus` takes
        The items.
    path : path
        If it ends in ``.txt`` or ``.tsv``, it gets one ``key<TAB>best path`` line per item, and otherwise a
        FAR. A further ``.gz`` compresses either.

    Raises
    ------
    RationalKernelsError
        If the file cannot be written, or if an item of a FAR has an empty key.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import rationalkernels as rk
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "calls.far")
    ...     rk.write({"c1": "my card broke"}, path)
    ...     rk.read(path)[0].best_path()
    ['my', 'card', 'broke']
    """
    corpus = corpus if isinstance(corpus, Corpus) else converted(corpus, {})
    name = os.fspath(path).lower()
    is_text = name.removesuffix(".gz").endswith((".txt", ".tsv"))
    pieces = (line.encode(errors="replace") for line in best_path_lines(corpus)) if is_text else _far(corpus)
    is_packed = name.endswith(".gz")
    with (
        atomic_bytes(path) as file,
        gzip.GzipFile("", "wb", 6, file, mtime=0) if is_packed else nullcontext(file) as stream,
    ):
        stream.writelines(pieces)


def best_path_lines(corpus: Corpus) -> Iterator[str]:
    """A `key<TAB>best path` line for each item."""
    names = corpus.symbols.names
    # Characters among which is a space would not be told apart if spaces joined them.
    are_letters = " " in corpus.symbols and all(len(name) == 1 for name in names[1:])
    are_ctc_tokens = "token_floor" in corpus.options and corpus.options.get("tokens") != "words"
    joiner = "" if are_letters or are_ctc_tokens else " "
    graphs = corpus.best_paths().graphs
    first = graphs.first_arc[graphs.first_state].tolist()
    for key, begin, end in zip(corpus.keys, first, first[1:], strict=False):
        path = joiner.join(names[label] for label in graphs.label[begin:end].tolist() if label)
        path = path.strip(" ") if are_ctc_tokens else path
        yield f"{cell(key)}\t{cell(path)}\n"


def _far(corpus: Corpus) -> Iterator[bytes]:
    """An sttable archive must be sorted by key. Other corpora keep their order in an stlist."""
    keys = [key.encode(errors="replace") for key in corpus.keys]
    if not all(keys):
        raise InputError(f"Item {keys.index(b'')} has an empty key, which a FAR cannot hold. Give it one.")
    graphs = corpus.graphs
    symbols = corpus.symbols
    if symbols.numbered:
        graphs = graphs._replace(label=np.array([0, *map(int, symbols.names[1:])], np.int32)[graphs.label])
    is_sorted = all(before < after for before, after in itertools.pairwise(keys))
    yield (TABLE_ARCHIVE if is_sorted else LIST_ARCHIVE) + struct.pack("<i", 1)
    positions = [8]
    for item, key in enumerate(keys):
        fst = to_bytes(acceptor(view(graphs, item, item + 1)), "log64")
        if item == 0 and not symbols.numbered:
            flags = struct.pack("<i", HAS_INPUT_TABLE | HAS_OUTPUT_TABLE)
            header = fst[:_FLAGS_AT] + flags + fst[_FLAGS_AT + 4 : _HEADER_SIZE]
            fst = header + 2 * _table(symbols) + fst[_HEADER_SIZE:]
        entry = _string(key) + fst
        positions.append(positions[-1] + len(entry))
        yield entry
    yield np.array([len(keys), *positions[:-1], len(keys)], "<i8").tobytes() if is_sorted else _string(b"")


def _string(text: bytes) -> bytes:
    return struct.pack("<i", len(text)) + text


def _table(symbols: Symbols) -> bytes:
    epsilon = EPSILON
    while epsilon in symbols:
        epsilon = f"<{epsilon}>"
    names = [name.encode(errors="replace") for name in (epsilon, *symbols.names[1:])]
    entries = b"".join(_string(name) + struct.pack("<q", label) for label, name in enumerate(names))
    return TABLE_MAGIC + _string(b"symbols") + struct.pack("<qq", len(names), len(names)) + entries
