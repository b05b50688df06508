import pytest

from rationalkernels.grammar.loading.script import builtins
from tests.grammar.helpers import written


def test_list_gives_each_built_in_with_its_parameters(run):
    lines = run("grammar", "list").out.splitlines()
    assert [line.partition("(")[0] for line in lines[::2]] == list(builtins())
    assert "ngram(n, min_n=None)" in lines
    assert "Lodhi" in run("grammar", "list", "gappy").out
    assert "Did you mean 'gappy'" in run("grammar", "list", "gapy").err


@pytest.mark.parametrize(
    ("kernel", "verdict"),
    [
        ("gappy(n=2)", "yes, by construction: it is T∘T⁻¹"),
        ("(ngram(1) * ngram(2).star() + 1).gaussian()", "yes, by construction: each grammar"),
        ("ngram(1) + edit_distance().gaussian()", "not by construction: edit_distance() is a distance"),
        ("alignment()", "not by construction: alignment() is a transducer"),
        ("ngram(1).sigmoid()", "not by construction: sigmoid"),
        ('ngram(1, psi="log")', 'not by construction: ngram(n=1, psi="log") is T∘T⁻¹, but its ψ'),
    ],
)
def test_check_says_whether_and_why_it_is_positive_definite(run, kernel, verdict):
    status, out, _ = run("grammar", "check", kernel)
    assert status == 0
    assert f"positive definite: {verdict}" in out
    assert "converges on strings and acyclic lattices: yes" in out


def test_check_fails_on_a_sum_that_diverges(run, tmp_path):
    written(tmp_path / "g.py", "def counter(sigma): return sigma.any + sigma.marker('M').star")
    status, out, err = run("grammar", "check", "ngram(1) + g.py")
    assert status == 1
    assert "acyclic lattices: no: a loop of the counter writes without reading" in out
    assert "diverges" in err


def test_show_prints_counts_and_values(run):
    assert run("grammar", "show", "gappy(n=2)", "c a t", "c a r") == (
        0,
        "gappy(n=2) counts 5 features\n"
        "  1    1    c a\n  0    1    a r\n  1    0    a t\n  0    0.5  c r\n  0.5  0    c t\n"
        "values\n  2.25  1     c a t\n  1     2.25  c a r\n",
        "",
    )


@pytest.mark.parametrize(
    ("arguments", "printed"),
    [
        (["ngram(2)"], "  1  my card\n"),
        (['mismatch(3, 1, "ACGT")', "ACG", "--top", "2"], "  1  A A G\n  1  A C A\n  … and 8 more"),
        (['mismatch(3, 0, "ACGT")', "A C G"], "  1  A C G\n"),
        (['mismatch(8, 0, "ACGT")'], "  1  A C G T A C G T\n"),
        (["ngram(2, reverse_complement=True)", "AC"], "  1  A C\n  1  G T\n"),
        (
            ["edit_distance(1, 2, 3)", "kitten", "sitting", "--tokens", "chars"],
            "  0  5  kitten\n  4  0  sitting\n",
        ),
        (["(ngram(1) + 1) ** 2", "a a"], "  2  a\nvalue with itself: 25\n"),
        (['pattern("[no not] .")', "no a\x1bb"], "  1  no a\\x1bb\n"),
    ],
)
def test_show_takes_any_kernel(run, arguments, printed):
    status, out, err = run("grammar", "show", *arguments)
    assert (status, err) == (0, "")
    assert printed in out


def test_show_warns_of_a_missing_word_where_nothing_is_counted(run):
    _, out, err = run("grammar", "show", 'pattern("Card")', "my card")
    assert "counts 0 features" in out
    assert "names 'Card', which no item holds" in err


def test_draw_prints_dot_or_writes_a_file(run, tmp_path):
    assert run("grammar", "draw", "gappy(n=2)", "-o", "k.dot").status == 0
    assert run("grammar", "draw", "gappy(n=2)").out == (tmp_path / "k.dot").read_text(encoding="utf-8")
    assert "T∘T⁻¹" in run("grammar", "draw", "gappy(n=2)", "--composed").out


def test_a_compiled_grammar_is_a_kernel_without_its_source(run, tmp_path):
    source = written(
        tmp_path / "g.py", "def counter(sigma, n): return anywhere(sigma, repeat(sigma.any, n, n))"
    )
    assert run("grammar", "compile", "g.py(n=2)", "-o", "k.fst") == (0, "", "")
    source.unlink()
    assert "  3  a a\n  1  a b\nvalue with itself: 10" in run("grammar", "show", "k.fst", "a a a a b").out
    assert "no features" in run("grammar", "compile", "ngram(1) + ngram(2)", "-o", "k.fst").err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["check", 'pattern(". (")'], "\n    . (\n       ^"),
        (["check", "g.py"], "g.py, line 2: ZeroDivisionError: division by zero\n    1 / 0"),
        (["check", "absent.fst"], "absent.fst"),
        (["check", 'pattern(".?").star()'], "closure diverges"),
        (["show", 'mismatch(2, 1, "AC")', "A N"], "'N'"),
        (["draw", "ngram(1)", "-o", "k.gif"], "End it in .svg"),
        (["compile", "ngram(1)", "-o", "g.py"], "does not end in .fst"),
        (["compile", "ngram(1)", "-o", "absent/k.fst"], "does not exist"),
        (["compile", "ngram(1).normalized()", "-o", "k.fst"], "is not one transducer"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(run, tmp_path, arguments, cause):
    before = written(tmp_path / "g.py", "1 / 0").read_text()
    status, _, err = run("grammar", *arguments)
    assert status != 0
    assert err.startswith("rk: error: ")
    assert cause in err
    assert [path.read_text() for path in tmp_path.iterdir()] == [before]


def test_show_counts_what_a_rewrite_gives(run):
    shown = run("grammar", "show", "ngram(n=5).through(spelling()).normalized()", "my card").out
    assert "counts 3 features" in shown
    assert shown.endswith("value with itself: 1\n")
