"""What a pynini author writes is either right, or refused with its cure."""

import math
import sys

import pynini
import pytest

import rationalkernels as rk
from rationalkernels.support.errors import DivergenceError, GrammarError, InputError, LimitError
from tests.grammar.helpers import counted, ngrams, one_liner, written

A, B, C = (f'sigma("{name}")' for name in "abc")
WHOLE = 'weighted(sigma("a"), 0.3) + weighted(sigma.other_than(["a"]), 1.7).star'


@pytest.mark.parametrize(
    ("expression", "sentence", "expected"),
    [
        (f"anywhere(sigma, ({A} | {A}).optimize())", "a", {"a": 2}),
        (f"anywhere(sigma, unweighted({A} | weighted({A}, 0.5)))", "a", {"a": 1}),
        (f"({WHOLE}).optimize()", "a x y", {"a x y": 0.3 * 1.7**2}),
        (f"pynini.optimize({WHOLE})", "a x y", {"a x y": 0.3 * 1.7**2}),
        (f"({WHOLE}).rmepsilon().minimize()", "a x y", {"a x y": 0.3 * 1.7**2}),
        (f"anywhere(sigma, pynini.cross(sigma.any, {C}))", "a x c", {"c": 3}),
        ("anywhere(sigma, pynutil.add_weight(sigma.any, 0.5))", "x", {"x": math.exp(-0.5)}),
        (f"anywhere(sigma, pynutil.delete({A}, weight=2) + pynutil.insert({B}))", "a", {"b": math.exp(-2)}),
        (f"pynutil.join(sigma.other_than(['a']), pynutil.delete({A}))", "x a y", {"x y": 1}),
        (f"anywhere(sigma, sigma.any - ({A} | {B}))", "a b c", {"c": 1}),
        (f"sigma.star - unweighted(sigma.star + {A} + sigma.star)", "x y", {"x y": 1}),
        (f"sigma.star - unweighted(sigma.star + {A} + sigma.star)", "x a a", {}),
        ("anywhere(sigma, sigma.any ** 2)", "a b c", {"a b": 1, "b c": 1}),
        (
            "anywhere(sigma, sigma.string_map(['a', ('a', 'a'), ('b c', '', 1)]))",
            "a b c",
            {"a": 1, "": 1 / math.e},
        ),
        (f"anywhere(sigma, {A} + sigma.marker('a') | {A} + pynutil.insert({A}) + {B})", "a", {"a a": 1}),
        ("anywhere(sigma, sigma.one_of('xy'))", "x z", {"x": 1}),
    ],
)
def test_what_pynini_builds_is_counted_exactly(tmp_path, expression, sentence, expected):
    found = counted(one_liner(tmp_path, expression), sentence.split())
    assert {" ".join(feature): count for feature, count in found.items()} == pytest.approx(
        expected, rel=1e-12
    )


@pytest.mark.parametrize("use", ["{}.optimize()", "{}.rmepsilon()", "pynutil.delete({})"])
def test_a_tropical_grammar_takes_the_least_of_parallel_paths(tmp_path, use):
    twice = f"((costing(sigma(), 1) | costing(sigma(), 2)) + {A})"
    kernel = one_liner(tmp_path, use.format(twice), "transducer", semiring="tropical")
    assert kernel([["a"]], [["a"], []]).min() == 1


@pytest.mark.parametrize(
    ("expression", "cure"),
    [
        ('sigma.any - "um"', 'Write sigma\\("word"\\)'),
        ('sigma.star @ "a"', 'Write sigma\\("word"\\)'),
        ('pynini.union("um", "uh")', "sigma.one_of"),
        ('pynini.string_map([("cards", "card")]) @ sigma.star', "sigma.string_map"),
        ('pynini.cdrewrite(sigma("a"), "b", "", sigma.star)', 'Write sigma\\("word"\\)'),
        ('pynini.cdrewrite(byte.DIGIT, "", "", sigma.star)', "holds bytes"),
        ("byte.DIGIT + sigma.any", "arcs are log64"),
        ('pynini.accep("") | sigma.any', "sigma\\(\\) for the empty string"),
        (f"sigma.star - (sigma.star + {A} + sigma.star)", "unweighted"),
        ('sigma.one_of("um uh")', "Give a list"),
        ('sigma.string_map([("a", 1)])', "not an entry of a string map"),
        ('sigma(["a"])', "not a symbol"),
        ("weighted(sigma.any, -1)", "0 or more"),
        ("sigma.any + sigma.declare('ab')", "Call it first"),
        ("open('words.txt')", "with_name"),
        ("sigma.string_file('words.txt')", "words.txt"),
        ("sigma.anything", "AttributeError"),
        ("1 / 0", "ZeroDivisionError"),
        ("__import__('sys').exit(3)", "SystemExit"),
        ("sigma.any +", "SyntaxError"),
    ],
)
def test_a_fault_shows_its_line_and_its_cure(tmp_path, expression, cure):
    with pytest.raises(GrammarError, match=f"g.py, line 3: .*{cure}") as caught:
        one_liner(tmp_path, expression)
    assert str(caught.value).endswith(f"\n    return {expression}")


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("x = 1", "must define one function"),
        ("def counter(sigma): pass\ndef transducer(sigma): pass", "must define one function"),
        ("def counter(sigma): pass", "returned NoneType"),
        ("import no_such_module", "line 2: ModuleNotFoundError"),
        ("def counter(sigma): return sigma.any + '[EOS]'", "only in the context of a rule"),
        ("def counter(sigma): return sigma.change", "neither copies nor names"),
        ("def counter(sigma): return pynutil.insert(sigma.any)", "neither copies nor names"),
        ("def counter(sigma, n): return sigma.any", "missing a required argument: 'n'"),
        ("def counter(sigma, psi=1): return sigma.any", "Rename it"),
        (
            "import os\ndef counter(sigma): return sigma.any + sigma(os.urandom(9).hex())",
            "other symbols each time",
        ),
        ("SEMIRING = 'real'\ndef counter(sigma): return sigma.any", "semiring cannot be 'real'"),
    ],
)
def test_a_file_that_is_no_grammar_is_refused(tmp_path, source, cause):
    with pytest.raises(rk.RationalKernelsError, match=f"g.py.*{cause}"):
        rk.load_grammar(written(tmp_path / "g.py", source))


def test_a_grammar_that_matches_nothing_gets_a_warning(tmp_path):
    with pytest.warns(rk.RationalKernelsWarning, match="matches nothing"):
        one_liner(tmp_path, f"{A} @ {B}")


def test_two_words_in_one_symbol_get_a_warning(tmp_path):
    with pytest.warns(rk.RationalKernelsWarning, match="'credit card', which no item holds"):
        one_liner(tmp_path, 'anywhere(sigma, sigma("credit card"))')(["my credit card"])


@pytest.mark.parametrize(
    "expression",
    [
        "repeat(sigma.any, 0, 10**6)",
        "repeat(repeat(sigma.any, 0, 1000), 0, 1000)",
        "repeat(sigma.one_of(map(str, range(5000))), 0, 1000)",
    ],
)
def test_a_grammar_that_would_blow_up_is_refused(tmp_path, expression):
    with pytest.raises(LimitError, match=r"line 3.*the limit is"):
        one_liner(tmp_path, expression)


def test_a_sparse_table_of_pairs_may_name_thousands_of_symbols(tmp_path):
    kernel = one_liner(
        tmp_path, "sigma.pairs({(str(k), str(k + 1)): 2 for k in range(9000)}, same=0)", "transducer"
    )
    assert kernel(["7"], ["7", "8", "9"])[0] == pytest.approx([1, math.exp(-2), 0])


def test_a_counter_may_write_without_reading_if_the_sum_converges(tmp_path):
    kernel = one_liner(tmp_path, "sigma.any + weighted(sigma.marker('M'), 0.5).star")
    assert kernel(["a"]) == pytest.approx(1 / (1 - 0.25))


@pytest.mark.parametrize("engine", ["auto", "openfst", "pairwise"])
def test_a_counter_that_writes_for_ever_is_refused_by_name(tmp_path, engine):
    with pytest.raises(DivergenceError, match=r"(g\.py|item '0').*diverges"):
        one_liner(tmp_path, "sigma.any + sigma.marker('M').star")(["a"], engine=engine)


def test_pynini_is_left_as_it_was(tmp_path):
    before = dict(vars(pynini)), list(sys.path)
    with pytest.raises(GrammarError):
        one_liner(tmp_path, "1 / 0")
    assert (vars(pynini), sys.path) == before
    assert pynini.accep("ab").string() == "ab"


def test_siblings_and_tables_are_found_beside_each_grammar(tmp_path):
    source = """
        from pathlib import Path
        import words

        def counter(sigma):
            return anywhere(sigma, words.first(sigma) + sigma.string_file(Path(__file__).with_name("map.tsv")))
    """
    for word in ("x", "y"):
        (folder := tmp_path / word).mkdir()
        written(
            folder / "words.py", f"def first(sigma): return weighted(sigma('{word}').plus, 0.3).optimize()"
        )
        (folder / "map.tsv").write_bytes("\ufeff# forms\r\ncafés\tcafé\t2\r\n\r\nsame\r\num\t\r\n".encode())
        kernel = rk.load_grammar(written(folder / "g.py", source))
        expected = {(word, "café"): 0.3 * math.exp(-2), (word, "same"): 0.3, (word,): 0.3}
        assert counted(kernel, f"{word} cafés {word} same {word} um".split()) == pytest.approx(
            expected, 1e-12
        )
        assert sorted(path.name for path in folder.iterdir()) == ["g.py", "map.tsv", "words.py"]


def test_a_fault_in_a_sibling_shows_both_lines(tmp_path):
    written(tmp_path / "words.py", "def first():\n    return 1 / 0")
    with pytest.raises(
        GrammarError, match=r"(?s)line 3: ZeroDivision.*words.first.*words.py, line 3:.*1 / 0"
    ):
        rk.load_grammar(written(tmp_path / "g.py", "import words\ndef counter(sigma): return words.first()"))


BYTES = """
    def counter():
        any_byte = pynini.union(byte.BYTE, "[NUM]").optimize()
        rules = pynini.cdrewrite(pynini.string_map([("ph", "f"), ("1", "[NUM]")]), "", "", any_byte.star)
        skip = pynutil.delete(any_byte).star
        return (rules @ (skip + any_byte + any_byte + skip)).optimize()
"""


def test_a_grammar_over_bytes_needs_no_sigma(tmp_path):
    kernel = rk.load_grammar(written(tmp_path / "g.py", BYTES))
    assert counted(kernel, "a phph1p") == ngrams([*"a ff", "NUM", "p"], 2)
    with pytest.raises(InputError, match=r"item '0' holds the symbol 'phone'"):
        kernel(["phone"])
    assert counted(kernel, "café") == ngrams(
        [*"caf", "<195>", "<169>"], 2
    )  # Two bytes, and not the byte 233.


@pytest.mark.parametrize("letters", ["aé", "aж"])
def test_a_grammar_over_code_points_reads_characters(tmp_path, letters):
    source = f"def counter(): return pynini.string_map(list({letters!r}), *['standard', 'utf8', 'utf8']).star"
    assert counted(rk.load_grammar(written(tmp_path / "g.py", source)), letters) == {tuple(letters): 1}


def test_merging_paths_on_standard_arcs_gets_a_warning(tmp_path):
    path = written(
        tmp_path / "g.py", "def counter(): return pynini.union('ab', 'a' + pynini.union('b', 'c')).optimize()"
    )
    with pytest.warns(rk.RationalKernelsWarning, match="merges paths with the same labels"):
        rk.load_grammar(path)
    assert rk.load_grammar(path, semiring="tropical")([list("ab")]) == 0


def test_a_grammar_may_bring_its_own_symbol_table(tmp_path):
    source = """
        def counter():
            table = pynini.SymbolTable()
            for word in ("<eps>", "lost", "card"):
                table.add_symbol(word)
            fst = pynini.string_map([("lost card", "lost")], input_token_type=table, output_token_type=table)
            return fst.set_input_symbols(table).set_output_symbols(table)
    """
    assert counted(rk.load_grammar(written(tmp_path / "g.py", source)), ["lost", "card"]) == {("lost",): 1}
