import gzip
import unicodedata
import zipfile

import numpy as np
import pytest

from rationalkernels.formats.text.word_vectors import read_word_vectors
from rationalkernels.support.errors import InputError, RationalKernelsWarning

WORDS = ["1990", "Cádiz", ". . .", "a\u00a0b", "#"]
MATRIX = [[1, -2], [0.5, 0.25], [0, 1000], [3, 4], [5, 6]]
GLOVE = "1990 1 -2\nCádiz 0.5 .25\n. . . 0 1e3\na\u00a0b 3 4\n# 5 6\n"
SAVED = {
    "GloVe": GLOVE.encode(),
    "word2vec and fastText": ("5 2\n" + GLOVE.replace("\n", " \n")).encode(),
    "gzip": gzip.compress(GLOVE.encode()),
    "mark and CRLF": ("5 2\n" + GLOVE).replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": GLOVE.encode("utf-16"),
    "Latin-1": GLOVE.encode("latin-1"),
    "decomposed": unicodedata.normalize("NFD", GLOVE).encode(),
    "tabs and empty lines": ("\n" + GLOVE.replace(" ", "\t").replace("\n", "\n\n")).encode(),
    "aligned": GLOVE.replace(" ", "   ").rstrip().encode(),
    "a word twice": (GLOVE + "Cádiz 9 9\n").encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_text_as_people_save_it(form, tmp_path):
    (tmp_path / "x").write_bytes(SAVED[form])
    words, matrix = read_word_vectors(tmp_path / "x")
    assert (words, matrix.tolist()) == (WORDS, MATRIX)
    words, matrix = read_word_vectors(tmp_path / "x", only={"Cádiz", ". . .", "absent"})
    assert (words, matrix.tolist()) == (WORDS[1:3], MATRIX[1:3])
    assert read_word_vectors(tmp_path / "x", only=()).matrix.shape == (0, 2)


@pytest.mark.parametrize(
    "arrays",
    [
        {"words": WORDS, "vectors": MATRIX},
        {"embeddings": np.float16(MATRIX), "vocab": [word.encode() for word in WORDS]},
        dict(zip(WORDS, MATRIX, strict=True)),
    ],
)
def test_npz(arrays, tmp_path):
    np.savez_compressed(tmp_path / "x.npz", **arrays)
    words, matrix = read_word_vectors(tmp_path / "x.npz")
    assert (words, matrix.tolist()) == (WORDS, MATRIX)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"a 1 2\nb 1\n", "x, line 2: 'b' has 1 number.*give 2"),
        (b"a 1 2\nb 1 2 3\n", "x, line 2: 'b' has 3 number"),
        (b"1 3\na 1 2\n", "x, line 2: 'a' has 2 number.*give 3"),
        (b"a 1 2\nb 1,5 2\n", "x, line 2: '1,5' is not a number"),
        (b"a 1 2\n\nb nan 2\n", "x, line 3: the vector of 'b' holds NaN"),
        (b"a 1 1e99\n", "x, line 1: the vector of 'a' holds NaN or infinity"),
        (b"My vectors\na 1 2\n", "x, line 1: 'vectors' is not a number"),
        (b"1 2\nthe " + np.float32([1, 0.3]).tobytes(), "x, line 2: is binary"),
        (gzip.compress(GLOVE.encode())[:-12], "x: is cut short"),
        (b"PK\x03\x04 and no more", "x: is cut short"),
        (b"5 2\n", "x: holds no vectors"),
        (b"", "x: holds no vectors"),
    ],
)
def test_faults_in_text_are_named(data, message, tmp_path):
    (tmp_path / "x").write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_word_vectors(tmp_path / "x")


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"words": np.array(WORDS, dtype=object), "vectors": MATRIX}, "Python objects"),
        ({"words": WORDS[1:], "vectors": MATRIX}, "4 words but 5 vectors"),
        ({"vectors": MATRIX}, "0 list"),
        ({"a": [1, 2], "b": [1]}, "'b' has 1 number"),
        ({"a": [1, np.nan]}, "'a' holds NaN"),
    ],
)
def test_faults_in_npz_are_named(arrays, message, tmp_path):
    np.savez(tmp_path / "x.npz", **arrays)
    with pytest.raises(InputError, match=message):
        read_word_vectors(tmp_path / "x.npz")


def test_a_zip_of_text_is_not_taken_for_npz(tmp_path):
    with zipfile.ZipFile(tmp_path / "glove.zip", "w") as archive:
        archive.writestr("glove.txt", GLOVE)
    with pytest.raises(InputError, match="Unpack it"):
        read_word_vectors(tmp_path / "glove.zip")


def test_the_head_of_a_file_is_read_with_a_warning(tmp_path):
    (tmp_path / "x").write_text("2000 2\na 1 2\n")
    with pytest.warns(RationalKernelsWarning, match="declares 2,000 words, but 1 follow"):
        assert read_word_vectors(tmp_path / "x").words == ["a"]
