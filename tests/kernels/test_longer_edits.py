"""Edits of several symbols in `edit_distance(costs=...)`, against the recurrence."""

import math
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import rationalkernels as rk
from rationalkernels.engines.pairwise import pairs
from rationalkernels.engines.pairwise.moves import moves_of
from rationalkernels.grammar import pair_table

SIDES = st.text("ab ", max_size=3)
TABLES = st.dictionaries(
    st.tuples(SIDES, SIDES).filter(any), st.sampled_from([0, 0.25, 1.5, math.inf]), max_size=4
)


def chars(*texts):
    return rk.corpus([list(text) for text in texts])


def distance(x, y, table):
    @cache
    def rest(x, y):
        edits = {(x[:1], ""): 1, ("", y[:1]): 1, (x[:1], y[:1]): int(x[:1] != y[:1])} | table
        fitting = [(a, b) for a, b in edits if (a or b) and x.startswith(a) and y.startswith(b)]
        return min((edits[a, b] + rest(x[len(a) :], y[len(b) :]) for a, b in fitting), default=0)

    return rest(x, y)


@settings(max_examples=max(settings().max_examples // 2, 1))
@given(TABLES, st.lists(st.text("abc ", max_size=5), min_size=1, max_size=3))
def test_any_table(table, texts):
    kernel = rk.edit_distance(costs=table, tokens="chars")
    for engine in ("pairwise", "openfst"):
        expected = [[distance(x, y, table) for y in texts] for x in texts]
        assert_allclose(kernel(chars(*texts), engine=engine), expected, atol=1e-6)


def test_strings_side_by_side(monkeypatch):
    monkeypatch.setattr(pairs, "_WORTH_COMPILING", 0)
    table = {("cl", "d"): 0.25, ("w", "vv"): 0.5, ("", "ly"): 0.75}
    texts = ["clog", "dog", "wet", "vvetly", "cl", ""]
    expected = [[distance(x, y, table) for y in texts] for x in texts]
    assert_allclose(rk.edit_distance(costs=table)(chars(*texts)), expected)


def test_one_table_serves_characters_and_words():
    table = {("cl", "d"): 0.3, ("ice cream", "icecream"): 0.1, ("you know", ""): 0.2}
    kernel = rk.edit_distance(costs=table)
    assert_allclose(kernel(chars("clog"), chars("dog")), 0.3)
    assert_allclose(kernel(["cl you know ice cream"], ["d icecream"]), 0.6)
    assert_allclose(rk.edit_distance(costs=table, tokens="words")(["c l"], ["d"]), 2)


def test_the_spelling_of_a_table_costs_words_no_state():
    machine = rk.edit_distance(costs={("tram", "train"): 0.5}).compiled
    assert len(moves_of(machine, machine.labels_of(rk.corpus(["a tram"]).symbols)).final) == 1


@pytest.mark.parametrize(
    "text",
    [
        "cl\td\t0.3\nice cream\ticecream\t0.1\nyou know\t\t0.2\n \t<eps>\t0.5\n",
        'from,to,cost\ncl,d,0.3\nice cream,icecream,0.1\n"you know",,0.2\n" ",,0.5\n',
    ],
)
def test_a_file_has_phrases_and_empty_sides(tmp_path, text):
    (tmp_path / "costs").write_text(text)
    expected = {("cl", "d"): 0.3, ("ice cream", "icecream"): 0.1, ("you know", ""): 0.2, (" ", ""): 0.5}
    assert pair_table(tmp_path / "costs") == expected


def test_an_entry_that_is_taken_for_a_comment_gets_a_warning(tmp_path):
    (tmp_path / "costs").write_text('#\tH\t0.5\n"#"\ttt\t0.25\n')
    with pytest.warns(rk.RationalKernelsWarning, match="line 1: begins with #"):
        assert pair_table(tmp_path / "costs") == {("#", "tt"): 0.25}


def test_a_table_in_both_directions_is_symmetric():
    table = {(word, word[::-1] + "e"): 0.5 for word in ("stop", "drawer", "lived", "smart", "keep", "loot")}
    assert not rk.edit_distance(costs=table).is_symmetric
    assert rk.edit_distance(costs=table | {(b, a): 0.5 for a, b in table}).is_symmetric


def test_a_large_table_needs_to_be_told_of_characters():
    table = {(str(number), "n"): 0.5 for number in range(100, 301)}
    items = rk.corpus(["123", "n"], tokens="chars")
    with pytest.warns(rk.RationalKernelsWarning, match='tokens="chars"'):
        rk.edit_distance(costs=table)(items)
    assert rk.edit_distance(costs=table, tokens="chars")(items)[0, 1] == 0.5
