"""Tables in Excel, Parquet and Markdown."""

import io
import sys
import zipfile

import openpyxl
import pytest

import rationalkernels as rk
from rationalkernels.support.errors import InputError, LimitError
from tests.formats.samples import markdown, parquet, paths, saved_as, workbook
from tests.formats.test_tables import texts

ROWS = [["id", "text", "label"], ["u1", "my café, please", "x"], ["u2", '"a" | b;', "y"], ["u3", "", "x"]]
WRITERS = pytest.mark.parametrize("write", [workbook, parquet, markdown])


@WRITERS
def test_items_and_labels(saved, write):
    corpus = rk.read(saved(write(ROWS)))
    assert list(zip(corpus.keys, texts(corpus), corpus.labels, strict=True)) == list(map(tuple, ROWS[1:]))
    assert rk.read_labels(saved(write(ROWS))) == {"u1": "x", "u2": "y", "u3": "x"}


@WRITERS
def test_named_columns_and_numbers(saved, write):
    path = saved(write([["Call", "Said", "Grade"], [7, "a b", 1], [8, "c", 0]]))
    corpus = rk.read(path, text_column="said", key_column=1, label_column="Grade")
    assert (corpus.keys, texts(corpus), corpus.labels) == (("7", "8"), ["a b", "c"], ("1", "0"))
    with pytest.raises(InputError, match="--text-column"):
        rk.read(path)


@WRITERS
def test_scored_rows_are_hypotheses(saved, write):
    corpus = rk.read(saved(write([["id", "text", "prob"], ["u", "a", 0.75], ["u", "b", 0.25]])))
    assert paths(corpus[0]) == pytest.approx({"a": 0.75, "b": 0.25})


@pytest.mark.parametrize("write", [workbook, parquet])
def test_the_limit_is_on_the_unpacked_size(saved, write):
    data = write([["text"], *[["word " * 2000]] * 50])
    assert len(data) < 50_000
    with pytest.raises(LimitError, match="--limit bytes"):
        rk.read(saved(data), limits={"bytes": 100_000})


@pytest.mark.parametrize(("write", "package"), [(workbook, "openpyxl"), (parquet, "pyarrow")])
def test_a_missing_package_is_named(saved, monkeypatch, write, package):
    path = saved(write(ROWS))
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(rk.RationalKernelsError, match="pip install"):
        rk.read(path)


def test_a_sheet_as_people_fill_it(saved):
    rows = [["Calls of May"], [], [None, "ID", "Text"], [None, 1.0, "two\nlines"], [], [None, 2, "yes"]]
    corpus = rk.read(saved(workbook(rows)))
    assert (corpus.keys, texts(corpus)) == (("1", "2"), ["two lines", "yes"])
    assert texts(rk.read(saved(workbook([["yes, please"], ["no, thanks"]])))) == ["yes, please", "no, thanks"]
    with pytest.raises(InputError, match="line 7: has no key"):
        rk.read(saved(workbook([*rows, [None, None, "no"]])))


def test_other_sheets_are_named(tmp_path):
    book = openpyxl.Workbook()
    book.create_sheet("About").append(["Exported on Monday"])
    for title, text in (("May", "yes"), ("June", "no")):
        sheet = book.create_sheet(title)
        sheet.append(["text"])
        sheet.append([text])
    book.save(tmp_path / "calls.xlsx")
    with pytest.warns(rk.RationalKernelsWarning, match="only the sheet 'May' is read, not 'June', 'About'"):
        assert texts(rk.read(tmp_path / "calls.xlsx")) == ["yes"]


def test_a_workbook_expands_no_entity(saved):
    changed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook(ROWS))) as source, zipfile.ZipFile(changed, "w") as target:
        for name in source.namelist():
            declared = b'<!DOCTYPE worksheet [<!ENTITY a "b">]><worksheet '
            target.writestr(name, source.read(name).replace(b"<worksheet ", declared))
    with pytest.raises(InputError, match="declares a document type"):
        rk.read(saved(changed.getvalue()))


def test_parquet_with_token_lists_and_audio(saved):
    corpus = rk.read(saved(parquet([["audio", "tokens"], [{"bytes": b"\xff"}, ["new york", "bank"]]])))
    assert corpus[0].best_path() == ["new york", "bank"]


def test_markdown_as_people_write_it(saved):
    text = "# Calls\n\nid | text\n:--|--:\nu1 | my café\nu2 | yes\n\nThat is all.\n"
    for data in saved_as(text).values():
        assert texts(rk.read(saved(data))) == ["my café", "yes"]
    with pytest.raises(InputError, match="line 6: has 3 cells"):
        rk.read(saved(text.replace("yes", "yes | no")))
    with pytest.warns(rk.RationalKernelsWarning, match="only its first table"):
        assert len(rk.read(saved(text + text))) == 2
