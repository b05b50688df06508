"""Reading a table column by column gives what reading it row by row does, or gives way to it."""

import csv
import io
import json
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rationalkernels as rk
from rationalkernels.formats.tables import columns
from rationalkernels.formats.text import delimited

CELLS = st.text(" ab\"',;\t\n\\=é\u0301{}[:", max_size=6)
VALUES = CELLS | st.integers(-2, 2) | st.sampled_from([None, True, 0.5, ["a", "b"], {"a": [1, "}"]}])
DAMAGE = st.none() | st.tuples(st.integers(0, 200), st.integers(0, 2), st.sampled_from(["", *'",\n }\\']))


def outcome(path, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            items = rk.read(path, **options)
        except rk.RationalKernelsError as error:
            return str(error)
    return items.keys, items.labels, [item.best_path() for item in items], [str(w.message) for w in caught]


def check(saved, text, damage, **options):
    if damage:
        at, cut, put = damage
        text = text[: at % len(text)] + put + text[at % len(text) + cut :]
    path = saved(text)
    by_columns = outcome(path, **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "_read_regular", lambda *_: None)
        assert by_columns == outcome(path, **options)


@settings(max_examples=300)
@given(
    st.lists(st.tuples(CELLS, CELLS, CELLS), min_size=1, max_size=3),
    st.sampled_from(",;\t"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(["words", "chars"]),
    DAMAGE,
)
def test_delimited(saved, rows, mark, quoting, tokens, damage):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=mark, quoting=quoting, lineterminator="\n")
    writer.writerows(
        [("id", "text", "note", "label"), *((k, a + "w", b, c) for k, (a, b, c) in enumerate(rows))]
    )
    check(saved, text.getvalue(), damage, format="csv", tokens=tokens)


@settings(max_examples=300)
@given(
    st.lists(st.tuples(CELLS, VALUES, VALUES), min_size=1, max_size=3),
    st.booleans(),
    st.sampled_from(["words", "chars"]),
    DAMAGE,
)
def test_json_lines(saved, rows, escaped, tokens, damage):
    records = ({"id": k, "text": a + "w", "note": b, "label": c} for k, (a, b, c) in enumerate(rows))
    text = "".join(json.dumps(record, ensure_ascii=escaped) + "\n" for record in records)
    check(saved, text, damage, format="jsonl", tokens=tokens)


@pytest.mark.parametrize("cell", ["a b", " a", "a\u00a0", "\u3000a", "'=a", "a'", "", "text", "a\nb", "é"])
@pytest.mark.parametrize("column", range(3))
@pytest.mark.parametrize("tokens", ["words", "chars"])
def test_one_odd_cell_among_plain_ones(saved, cell, column, tokens):
    for place in range(1, 4):
        rows = [["id", "text", "label"], ["1", "u v", "x"], ["2", "w", "z"], ["3", "v", "x"]]
        rows[place][column] = f'"{cell}"'
        check(saved, "".join(",".join(row) + "\n" for row in rows), None, format="csv", tokens=tokens)


def test_quotes_and_nested_values_need_no_rows():
    found = columns.of_delimited(b'a,"b, ""c""\nd",e\n,f"g,""\n', ",", 3, [1, 2], has_header=False)
    assert [column.cells() for column in found] == [['b, "c"\nd', 'f"g'], ["e", ""]]
    lines = b'{"a": [1, {"b": "]"}], "c": "\\"x"}\n{"a": 2, "c": 3}'
    assert columns.of_json_lines(lines, 3, 2, [1]) == [['"x', 3]]
    assert columns.of_json_lines(lines, 2, 2, [1]) is None
