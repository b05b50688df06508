"""Word vectors in the text format of word2vec, fastText and GloVe, or in .npz. The entry point is `read_word_vectors`.

A text file has a word and its numbers on each line, and may begin with the numbers of words and dimensions.
It is read as a stream, since the published ones take gigabytes.
"""

import gzip
import io
import logging
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Container, Iterable, Iterator
from itertools import takewhile
from typing import IO, Any, NamedTuple

import numpy as np

from rationalkernels.support.errors import InputError, first_few, warn
from rationalkernels.support.files import PathLike
from rationalkernels.support.source import name_of
from rationalkernels.support.text import decode_name, marked_encoding

log = logging.getLogger("rationalkernels")

_HEADER = re.compile(r"([0-9]{1,12})[ \t]+([0-9]{1,12})")
_SPACES = re.compile(r"[ \t]+")  # A no-break space may be part of a word.
_LINE_CURE = "Give a word and its numbers on each line, separated by spaces."
_NPZ_CURE = "Save it with numpy.savez(file, words=[...], vectors=matrix), or with one vector under each word."


class WordVectors(NamedTuple):
    """Distinct words, and a float32 matrix with a row for each."""

    words: list[str]
    matrix: np.ndarray


def read_word_vectors(path: PathLike, only: Container[str] | None = None) -> WordVectors:
    """Read a file of word vectors.

    Parameters
    ----------
    path : str or path-like
        Text, gzipped or not, or an .npz. That holds an array of words and a matrix, under any names, or one
        vector under each word. Nothing is unpickled.
    only : container of str, optional
        The words to keep. Of the other lines of a text file, only the length is checked.

    Returns
    -------
    WordVectors
        In the file's order, with composed accents (NFC). A word that is listed twice keeps its first vector.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("glove.txt").write_text("cat 1 0.5\\ndog 1 0.25\\n")
    >>> words, matrix = read_word_vectors("glove.txt")
    >>> words, matrix.tolist()
    (['cat', 'dog'], [[1.0, 0.5], [1.0, 0.25]])
    """
    name = name_of(path)
    try:
        with open(path, "rb") as stream, np.errstate(over="ignore"):
            start = stream.peek(4)
            if start.startswith(b"PK\x03\x04"):
                return _collected(_npz_entries(stream, name), only, name)
            unpacked = gzip.GzipFile(fileobj=stream) if start.startswith(b"\x1f\x8b") else stream
            return _collected(_text_entries(unpacked, only, name), only, name)
    except FileNotFoundError:
        raise InputError(f"{name}: no such file.") from None
    except (EOFError, UnicodeError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile) as error:
        raise InputError(f"{name}: is cut short or damaged ({error}).") from None
    except OSError as error:
        raise InputError(f"{name}: cannot be read: {error.strerror or error}.") from None


def _collected(
    entries: Iterable[tuple[str, np.ndarray]], only: Container[str] | None, name: str
) -> WordVectors:
    vectors: dict[str, np.ndarray] = {}
    repeated = []
    length = 0
    for word, vector in entries:
        length = len(vector)
        if word in vectors:
            repeated.append(word)
        elif only is None or word in only:
            vectors[word] = vector
    if not length:
        raise InputError(f"{name}: holds no vectors.")
    if repeated:
        log.info("%s: lists %s more than once; the first vector counts", name, first_few(repeated))
    return WordVectors(list(vectors), np.array(list(vectors.values()), np.float32).reshape(-1, length))


def _composed(word: str) -> str:
    """The word in NFC. One that is not UTF-8 is read as Latin-1."""
    if word.isascii():
        return word
    decoded = decode_name(word.encode(errors="surrogateescape"))
    return unicodedata.normalize("NFC", decoded)


def _text_entries(stream: Any, only: Container[str] | None, name: str) -> Iterator[tuple[str, np.ndarray]]:
    """The word and vector of the first line, and of each further line that may be wanted."""
    encoding = marked_encoding(stream.peek(2000)) or "utf-8"
    declared_count = None
    length = None
    count = 0
    with io.TextIOWrapper(stream, encoding, errors="surrogateescape") as lines:
        for number, padded in enumerate(lines, start=1):
            line = padded.strip(" \t\n\x1a\ufeff")
            if not line:
                continue
            if length is None and (header := _HEADER.fullmatch(line)):
                declared_count, length = map(int, header.groups())
                continue
            count += 1
            is_regular = count > 1 and line.count(" ") == length
            if is_regular and only is not None and _composed(line[: line.find(" ")]) not in only:
                continue
            word, vector = _entry(line, length, f"{name}, line {number}")
            length = len(vector)
            yield word, vector
    if count and declared_count not in (None, count):
        warn(f"{name}: the first line declares {declared_count:,} words, but {count:,} follow.")


def _is_number(field: str) -> bool:
    try:
        float(field)
    except ValueError:
        return False
    return True


def _entry(line: str, length: int | None, place: str) -> tuple[str, np.ndarray]:
    """A line's word, which may hold spaces, and its vector of `length` numbers, if the length is known."""
    fields = line.split(" ")
    if "\t" in line or "" in fields:
        fields = _SPACES.split(line)
    if not length or len(fields) - 1 != length:
        found = len(list(takewhile(_is_number, reversed(fields[1:]))))
        if not found or length not in (None, found):
            raise _line_error(line, fields, found, length, place)
        length = found
    try:
        vector = np.array(fields[-length:], np.float32)
    except ValueError:
        raise _line_error(line, fields, 0, length, place) from None
    word = _composed(" ".join(fields[:-length]))
    _check_finite(vector, word, place)
    return word, vector


def _line_error(line: str, fields: list[str], found: int, length: int | None, place: str) -> InputError:
    """Why a line that ends in `found` numbers is not a word and `length` numbers."""
    if re.search("[\0-\x08\x0e-\x19]", line):
        return InputError(f"{place}: is binary, not text. Unpack the file, or save the vectors as text.")
    if found < len(fields) - 1:
        odd = next(field for field in reversed(fields) if not _is_number(field))
        return InputError(f"{place}: {odd[:40]!r} is not a number. {_LINE_CURE}")
    expected = f", but the lines above give {length}" if length else ""
    return InputError(f"{place}: {fields[0][:40]!r} has {found} number(s){expected}. {_LINE_CURE}")


def _check_finite(vector: np.ndarray, word: str, place: str) -> None:
    if not np.isfinite(vector).all():
        raise InputError(f"{place}: the vector of {word!r} holds NaN or infinity. Correct it, or delete it.")


def _npz_entries(stream: IO[bytes], name: str) -> Iterator[tuple[str, np.ndarray]]:
    try:
        with np.load(stream, allow_pickle=False) as archive:
            arrays = {key: archive[key] for key in archive.files}
    except ValueError as error:
        raise InputError(f"{name}: holds Python objects or a damaged array ({error}). {_NPZ_CURE}") from None
    if not all(isinstance(array, np.ndarray) for array in arrays.values()):
        raise InputError(f"{name}: is a zip archive of other files than arrays. Unpack it.")
    words, vectors = _words_and_vectors(arrays, name)
    for word, given in zip(words, vectors, strict=True):
        vector = given.astype(np.float32)
        if len(vector) != len(vectors[0]):
            raise InputError(
                f"{name}: {word!r} has {len(vector)} number(s), but {words[0]!r} has {len(vectors[0])}. "
                "Give all vectors the same length."
            )
        _check_finite(vector, word, name)
        yield _composed(word), vector


def _words_and_vectors(arrays: dict[str, np.ndarray], name: str) -> tuple[list[str], Any]:
    """The words of an .npz, and a sequence of as many vectors."""
    numeric = [array for array in arrays.values() if array.dtype.kind in "fiu"]
    if len(numeric) == len(arrays) and all(array.ndim == 1 for array in numeric):
        return list(arrays), numeric
    lists = [array for array in arrays.values() if array.dtype.kind in "US" and array.ndim == 1]
    matrices = [array for array in numeric if array.ndim == 2]
    if len(lists) != 1 or len(matrices) != 1:
        raise InputError(
            f"{name}: holds {len(lists)} list(s) of words and {len(matrices)} matrices, not one of each. {_NPZ_CURE}"
        )
    words = [decode_name(word) if isinstance(word, bytes) else word for word in lists[0].tolist()]
    if len(words) != len(matrices[0]):
        raise InputError(
            f"{name}: has {len(words):,} words but {len(matrices[0]):,} vectors. Give a row for each word."
        )
    return words, matrices[0]
