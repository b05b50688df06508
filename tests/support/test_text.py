import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rationalkernels.support.errors import InputError
from rationalkernels.support.text import cell, decode, unescape_formula, utf8

TEXT = "El niño pagó 5 € por “café”\nadiós\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(encoding, line_end):
    data = TEXT.replace("\n", line_end).encode(encoding)
    assert decode(data, "x") == utf8(data, "x").decode() == TEXT


def test_accents_are_composed_and_inner_marks_dropped():
    assert decode("e\u0301\n\ufeffb".encode(), "x") == "é\nb"


def test_another_code_page_must_be_named():
    data = "ok\nпривет мир\n".encode("cp1251")
    with pytest.raises(InputError, match=r"x, line 2: .*--encoding"):
        decode(data, "x")
    assert decode(data, "x", "cp1251") == "ok\nпривет мир\n"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("café\n".encode() + "café\n".encode("cp1252"), "line 2: is not UTF-8, though other parts"),
        ("a\nbc".encode("utf-16")[:-1], "line 2: is not valid utf-16"),
        (b"some text\nand\0more", "line 2: holds a zero byte"),
    ],
)
def test_what_is_not_one_text(data, message):
    with pytest.raises(InputError, match=message):
        decode(data, "x")


@pytest.mark.parametrize("text", ["=1+1", " =A1", "@SUM(A1)", "-2+cmd|' /C calc'!A0", "+HYPERLINK(x)"])
def test_formulas_are_guarded(text):
    assert cell(text) == "'" + text


@pytest.mark.parametrize("text", ["+1", "-1", "-LRB-", "@user", "'cause", "a = b", ""])
def test_other_text_is_left_alone(text):
    assert cell(text) == text


@given(st.lists(st.text("='\"\t\n\r +a("), min_size=2))
def test_a_csv_reader_gets_the_cells_back(cells):
    (row,) = csv.reader(io.StringIO("\t".join(map(cell, cells)), newline=""), delimiter="\t")
    assert list(map(unescape_formula, row)) == cells
    assert not any(text.startswith("=") for text in row)
