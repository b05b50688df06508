import math
from pathlib import Path

import pynini
import pytest
from pynini.lib import pynutil

import rationalkernels as rk
from rationalkernels.grammar.loading.compiled import save
from rationalkernels.support.errors import GrammarError, InputError
from tests.grammar.helpers import ANY_WARNING, counted, written

VERSION_1 = Path(__file__).with_name("version1.fst")


@ANY_WARNING
@pytest.mark.parametrize(
    "text",
    [
        "gappy(n=2, decay=0.3)",
        "gapped_kmer(length=3, gaps=1)",
        'mismatch(k=2, m=1, alphabet="ACGT")',
        'edit_distance(1, 2, 3, costs={("A", "C"): 0.1})',
        'alignment(psi="log")',
        'ngram(n=1, semiring="boolean")',
        "ngram(n=1) + 0.5 * ngram(n=2)",
        "ngram(n=1).concat(ngram(n=1))",
        """pattern("['<eps>' '<other>' 'new york' é A] .")""",
        'pattern("A<0>")',
    ],
)
def test_a_compiled_kernel_loads_as_the_same_machine(tmp_path, text):
    kernel, items = rk.parse(text), ["A C G T A", "C C G A", "T"]
    save(kernel.machine(), tmp_path / "k.fst")
    loaded = rk.load_grammar(tmp_path / "k.fst")
    for field in ("names", "is_counter", "semiring", "alphabet", "expected", "states"):
        assert getattr(loaded.compiled, field) == getattr(kernel.machine(), field)
    assert loaded(items, engine="openfst") == pytest.approx(kernel(items, engine="openfst"), rel=1e-12)
    assert pynini.Fst.read(str(tmp_path / "k.fst")).verify()


def test_format_1_still_loads():
    """The file holds pattern("[no not]:NOT (_<0.5>)* .")."""
    expected = {("NOT", "not"): 1, ("NOT", "new"): 1.5}
    assert counted(rk.load_grammar(VERSION_1), ["no", "not", "new"]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [(b'"version":1', b'"version":9', "Upgrade"), (b'"semiring"', b'"semiXing"', "is damaged")],
)
def test_a_newer_or_damaged_file_is_refused(tmp_path, old, new, cause):
    (tmp_path / "k.fst").write_bytes(VERSION_1.read_bytes().replace(old, new))
    with pytest.raises(GrammarError, match=f"k.fst.*{cause}"):
        rk.load_grammar(tmp_path / "k.fst")


def test_a_file_cut_short_is_refused(tmp_path):
    data = VERSION_1.read_bytes()
    for size in range(0, len(data), 37):
        (tmp_path / "k.fst").write_bytes(data[:size])
        with pytest.raises(rk.RationalKernelsError, match=r"k\.fst"):
            rk.load_grammar(tmp_path / "k.fst")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"semiring": "tropical"}, "Compile it again"),
        ({"n": 2}, "has no parameter 'n'"),
        ({"rule": 3}, "must be a string"),
        ({"kind": "acceptor"}, "kind cannot be"),
        ({"symbols": "words.txt"}, "has its own symbols"),
    ],
)
def test_options_that_do_not_fit_a_compiled_file_are_refused(options, cause):
    with pytest.raises(rk.RationalKernelsError, match=cause):
        rk.load_grammar(VERSION_1, **options)


def table_of(names):
    table = pynini.SymbolTable()
    for label, name in names.items():
        table.add_symbol(name, label)
    return table


@pytest.mark.parametrize("save_symbols", [False, True])
def test_a_rule_of_a_thrax_archive_counts_characters_and_generated_symbols(tmp_path, save_symbols):
    number = 0xF0F00
    symbol = pynini.union("a", " ", pynini.cross("1", f"[{number}]"))
    rule = pynutil.delete(symbol.copy().project("input")).star + symbol + symbol
    if save_symbols:
        table = table_of({0: "<epsilon>", 32: "<SPACE>", 49: "1", 97: "a", number: "NUM"})
        rule.set_input_symbols(table).set_output_symbols(table)
    with pynini.Far(str(tmp_path / "my rules.far"), "w") as far:
        far["*StringFstSymbolTable"] = pynini.Fst().set_input_symbols(
            table_of({0: "<epsilon>", number: "NUM"})
        )
        far["LAST_TWO"] = rule
        far["OTHER"] = pynini.accep("a")
    assert counted(rk.parse(f"{tmp_path}/my rules.far:LAST_TWO"), "aa 1") == {(" ", "NUM"): 1}
    with pytest.raises(GrammarError, match="holds 2 rules: 'LAST_TWO', 'OTHER'"):
        rk.load_grammar(tmp_path / "my rules.far")
    with pytest.raises(GrammarError, match="Did you mean 'OTHER'"):
        rk.load_grammar(tmp_path / "my rules.far", rule="OTHERS")


@pytest.fixture
def bare(tmp_path):
    """Reads label 1 and writes label 2, at a cost of 0.5."""
    pynutil.add_weight(pynini.cross("[1]", "[2]"), 0.5).write(str(tmp_path / "t.fst"))
    return tmp_path / "t.fst"


@pytest.mark.parametrize("word", ["cards", "cafés"])
def test_words_meeting_an_fst_with_no_table_ask_for_the_table(bare, word):
    """Thrax drops a grammar's table unless it is given --save_symbols."""
    with pytest.raises(rk.RationalKernelsError, match=f"'{word}'.*no symbol table.*symbols="):
        rk.load_grammar(bare)([word])


def test_symbols_come_from_the_file_or_from_a_table(tmp_path, bare):
    (tmp_path / "words.txt").write_text("<eps> 0\ncards 1\ncard 2\n")
    table = table_of({0: "<eps>", 1: "cards", 2: "card"})
    pynini.Fst.read(str(bare)).set_input_symbols(table).set_output_symbols(table).write(
        str(tmp_path / "own.fst")
    )
    for kernel in (
        rk.load_grammar(bare, symbols=tmp_path / "words.txt"),
        rk.load_grammar(tmp_path / "own.fst"),
    ):
        assert counted(kernel, ["cards"]) == pytest.approx({("card",): math.exp(-0.5)})
        with pytest.raises(InputError, match=r"item '1' holds the symbol 'fee'.*Add it to the alphabet"):
            kernel(["cards", "fee"])


def test_a_table_that_lacks_a_label_is_refused(tmp_path, bare):
    (tmp_path / "words.txt").write_text("<eps> 0\ncards 1\n")
    with pytest.raises(GrammarError, match="lacks the labels '2'"):
        rk.load_grammar(bare, symbols=tmp_path / "words.txt")


def test_bare_integers_match_bare_integers_also_after_compiling(tmp_path, bare):
    with pynini.Far(str(tmp_path / "items.far"), "w") as far:
        far["x"], far["y"] = pynini.accep("[1]"), pynini.accep("[2]")
    kernel = rk.load_grammar(bare, kind="transducer", semiring="tropical")
    save(kernel.machine(), tmp_path / "again.fst")
    for each in (kernel, rk.load_grammar(tmp_path / "again.fst")):
        assert each(rk.read(tmp_path / "items.far")).tolist() == [[math.inf, 0.5], [math.inf, math.inf]]


@pytest.mark.parametrize(("name", "cure"), [("g.grm", "thraxcompiler"), ("g.txt", "g.txt")])
def test_text_that_is_not_python_is_refused(tmp_path, name, cure):
    with pytest.raises(rk.RationalKernelsError, match=cure):
        rk.load_grammar(written(tmp_path / name, "export RULE = 'a';"))
