import pytest

import rationalkernels as rk
from rationalkernels.grammar import pair_table
from rationalkernels.grammar.tables import read_string_map
from rationalkernels.support.errors import GrammarError, InputError

PAIRS = {("A", "A"): 2, ("A", "é"): -1.5, ("é", "A"): 0, ("é", "é"): 3}


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("# scores\n   A  é\nA  2 -1.5\né  0  3\n", "utf-8"),
        ("\tA\té\r\n\r\nA\t2\t-1.5\r\né\t0\t3", "utf-16"),
        (",A,é\nA,2,-1.5\né,0,3\n,,\n", "utf-8-sig"),
        ('"from";"A";"é"\n"A";2;-1.5\n"é";0;3\n', "cp1252"),
        (" , A, é\nA, 2, -1.5\né, 0, 3\n", "utf-8"),
    ],
)
def test_a_matrix_is_read_as_people_save_it(tmp_path, text, encoding):
    (tmp_path / "m.txt").write_bytes(text.encode(encoding))
    assert pair_table(tmp_path / "m.txt") == PAIRS


def test_a_matrix_may_hold_epsilon_and_punctuation(tmp_path):
    (tmp_path / "m.txt").write_text("<eps> ,\n<eps> 0 2\n, 3 0\n")
    assert pair_table(tmp_path / "m.txt") == {("", ","): 2, (",", ""): 3, (",", ","): 0}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# only this\n", "has no rows"),
        ("A C\n", "has no rows"),
        ("A C\nA 1 2\nC 1\n", "line 3"),
        ("A C\nA 1 x\n", "line 2"),
        ("A C\nA 1 nan\n", "line 2"),
        ("A C\nA 1 2\nA 1 2\n", "line 3"),
        ("A C G\nA 1 2\nC 1 2\n", "line 2"),
        ("A A\nA 1 2\n", "line 2"),
        (";A;C\nA;1,5;2\n", "line 2"),
    ],
)
def test_a_broken_matrix_is_refused_at_its_line(tmp_path, text, cause):
    (tmp_path / "m.txt").write_text(text)
    with pytest.raises(InputError, match=f"m.txt.*{cause}"):
        pair_table(tmp_path / "m.txt")


def test_a_mapping_may_be_flat_or_nested():
    assert pair_table(PAIRS) == pair_table({"A": {"A": 2, "é": -1.5}, "é": {"A": 0, "é": 3}}) == PAIRS


@pytest.mark.parametrize(
    "table", [3, {"ab": 1}, {("a", "b"): "1"}, {("", ""): 1}, {("a", "b"): float("nan")}]
)
def test_a_broken_mapping_is_refused(table):
    with pytest.raises(GrammarError, match=r"\('a', 'b'\): 0.5"):
        pair_table(table)


@pytest.mark.parametrize("line", ["a\tb\tc", "a\tb\t1\t2", "a\tb\tnan"])
def test_a_broken_string_map_is_refused_at_its_line(tmp_path, line):
    (tmp_path / "m.tsv").write_text(f"x\ty\n{line}\n")
    with pytest.raises(InputError, match=r"m\.tsv, line 2"):
        read_string_map(str(tmp_path / "m.tsv"))


def test_a_string_map_may_have_a_spreadsheets_quotes(tmp_path):
    (tmp_path / "m.tsv").write_text('"swiss francs"\t"CHF"\t"2"\n"\tQUOTE\n')
    assert read_string_map(str(tmp_path / "m.tsv")) == [("swiss francs", "CHF", 2), ('"', "QUOTE", 0)]


def test_a_string_map_without_tabs_gets_a_warning(tmp_path):
    (tmp_path / "m.tsv").write_text("cards card\nfees fee\n")
    with pytest.warns(rk.RationalKernelsWarning, match="has no tab"):
        read_string_map(str(tmp_path / "m.tsv"))


LISTED = {("card", "cards"): 0.25, ("é", ""): 2, ("1,000", "2"): -1}


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("# edits\ncard cards 0.25\né <eps> 2\n1,000 2 -1\n", "utf-8"),
        ("from\tto\tCost\r\ncard\tcards\t0.25\r\né\t<eps>\t2\r\n1,000\t2\t−1", "utf-16"),
        ('a,b,score\ncard,cards,.25\né,<eps>,2\n"1,000",2,-1\n,,\n', "utf-8-sig"),
        ("1,000;2;-1\ncard;cards;0.25\né;<eps>;2\ncard;cards;0.25\n", "cp1252"),
    ],
)
def test_a_list_of_pairs_is_read_as_people_save_it(tmp_path, text, encoding):
    (tmp_path / "m.txt").write_bytes(text.encode(encoding))
    assert pair_table(tmp_path / "m.txt") == LISTED


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("1 2 0.5\n", {("1", "2"): 0.5}),
        ("1 2 3\n4 5 6\n", {("1", "2"): 3, ("4", "5"): 6}),
        ("x 0 1\n0 5 6\n1 7 8\n", {("0", "0"): 5, ("0", "1"): 6, ("1", "0"): 7, ("1", "1"): 8}),
        ("1 2 3\n1 7 8 9\n", {("1", "1"): 7, ("1", "2"): 8, ("1", "3"): 9}),
    ],
)
def test_numbers_as_symbols_in_a_list_and_in_a_matrix(tmp_path, text, wanted):
    (tmp_path / "m.txt").write_text(text)
    assert pair_table(tmp_path / "m.txt") == wanted


@pytest.mark.parametrize("place", [0, 1, 3])
@pytest.mark.parametrize("line", ["x y", "x y z", "x y 1 2", "x y nan", "<eps> <eps> 1", "x"])
def test_a_broken_list_is_refused_at_its_line(tmp_path, line, place):
    lines = ["a b 1", "c d 2", "e f 3"]
    lines.insert(place, line)
    (tmp_path / "m.txt").write_text("\n".join(lines))
    with pytest.raises(InputError, match=f"m.txt, line {place + 1}: expected two symbols and a number"):
        pair_table(tmp_path / "m.txt")


def test_a_pair_with_two_numbers_is_refused(tmp_path):
    (tmp_path / "m.txt").write_text("a b 1\nb a 2\na b 3\n")
    with pytest.raises(InputError, match=r"line 3.*an earlier line gave 1"):
        pair_table(tmp_path / "m.txt")


def test_a_standard_matrix_is_known_by_name_unless_a_file_has_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scores = pair_table("blosum62")
    assert [scores[pair] for pair in (("W", "W"), ("A", "A"), ("I", "V"), ("W", "D"))] == [11, 4, 3, -4]
    (tmp_path / "PAM250").write_text("A C 7\n")
    assert pair_table("PAM250") == {("A", "C"): 7}
    with pytest.raises(InputError, match="BLOSUM63"):
        pair_table("BLOSUM63")
