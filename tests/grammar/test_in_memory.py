"""Grammars that are functions or FSTs in memory, and text as bytes."""

import functools
import pickle

import numpy as np
import pynini
import pytest
from pynini import cdrewrite
from pynini.lib import byte, pynutil
from sklearn.model_selection import GridSearchCV

import rationalkernels as rk
from rationalkernels.grammar import Alphabet, anywhere, repeat
from rationalkernels.support.errors import GrammarError, InputError


def chars(*texts):
    return rk.corpus(texts, tokens="chars")


def runs(sigma, n: int = 1):
    return anywhere(sigma, repeat(sigma.any, n, n))


def a_to_b(sigma):
    """With pynini's own cdrewrite and optimize, this rule multiplies counts by 10¹² and more."""
    return cdrewrite(pynini.cross(sigma("a"), sigma("b")), "", "", sigma.star).optimize()


def byte_runs(n):
    skip = pynutil.delete(byte.BYTE).star
    return skip + byte.BYTE**n + skip


def test_a_function_with_parameters():
    assert rk.load_grammar(runs)(chars("xxy")).tolist() == [[5]]
    assert rk.load_grammar(runs, 2)(chars("xxxy")).tolist() == [[5]]
    assert rk.load_grammar(functools.partial(runs, n=3))(chars("xxxy")).tolist() == [[2]]


def test_a_function_and_its_helpers_get_the_exact_pynini():
    cached = functools.cache(a_to_b)

    class Rules:
        def counter(self, sigma):
            return a_to_b(sigma) @ runs(sigma)

    for function in (Rules().counter, lambda sigma: cached(sigma) @ runs(sigma)):
        assert rk.load_grammar(function)(chars("abc"))[0, 0] == pytest.approx(5, rel=1e-12)
    assert cdrewrite is pynini.cdrewrite


def test_a_function_is_a_counter_unless_it_is_named_or_declared_otherwise():
    def transducer(sigma):
        return sigma.pairs({}, same=0, different=1).star

    for kernel in (
        rk.load_grammar(transducer, semiring="tropical"),
        rk.load_grammar(lambda sigma: transducer(sigma), kind="transducer").set_params(semiring="tropical"),
    ):
        assert kernel(chars("abc"), chars("axx")).tolist() == [[2]]


def test_a_mistake_in_a_function_shows_its_line():
    def counter(sigma):
        return anywhere(sigma, sigma.any - "um")

    with pytest.raises(GrammarError, match=r'(?s)counter, line \d+: .*Python string.*sigma.any - "um"'):
        rk.load_grammar(counter)


def test_a_function_with_no_source():
    names = {"pynini": pynini, "runs": runs}
    rule = 'pynini.cdrewrite(pynini.cross(sigma("a"), sigma("b")), "", "", sigma.star)'
    assert rk.load_grammar(eval(f"lambda sigma: {rule} @ runs(sigma)", names))(chars("abc")).tolist() == [[5]]
    with pytest.raises(GrammarError, match="calls optimize"):
        rk.load_grammar(eval("lambda sigma: runs(sigma).optimize()", names))


def test_two_functions_of_one_name_are_different_kernels():
    one, two = (rk.load_grammar(lambda sigma, n=n: runs(sigma, n)) for n in (1, 2))
    assert one != two
    assert one == rk.load_grammar(lambda sigma: runs(sigma, 1))


def test_it_survives_pickles_searches_and_model_files(tmp_path):
    kernel = pickle.loads(pickle.dumps(rk.load_grammar(lambda sigma, n=1: runs(sigma, n))))
    texts = ["a b", "b a", "a b c", "c b a", "c a b", "b a c"]
    search = GridSearchCV(rk.RationalSVC(kernel), {"kernel__n": [1, 2]}, cv=3).fit(texts, ["ab", "ba"] * 3)
    assert search.best_params_ == {"kernel__n": 2}
    search.best_estimator_.save(tmp_path / "model")
    model = rk.RationalSVC.load(tmp_path / "model")
    np.testing.assert_allclose(model.decision_function(texts), search.decision_function(texts))
    with pytest.raises(GrammarError, match="stored without its function"):
        model.kernel_.set_params(n=3)


def test_an_fst_is_copied():
    fst = byte_runs(1)
    kernel = rk.load_grammar(fst)
    fst.delete_states()
    assert kernel(chars("xxy")).tolist() == [[5]]
    assert kernel.set_params(psi="log")(chars("xxy"))[0, 0] == pytest.approx(np.log(5))


@pytest.mark.parametrize(
    ("source", "message"),
    [(3, "not a grammar"), (len, "not a Python function"), (Alphabet().any, "Give the function")],
)
def test_what_is_no_grammar(source, message):
    with pytest.raises(GrammarError, match=message):
        rk.load_grammar(source)


@pytest.mark.parametrize("engine", ["openfst", "features"])
def test_a_grammar_over_bytes_reads_utf8(engine):
    texts = ["naïve", "éè", "日本", "", "a"]
    pairs = [[text.encode()[at : at + 2] for at in range(len(text.encode()) - 1)] for text in texts]
    wanted = np.array([[sum(a == b for a in x for b in y) for y in pairs] for x in pairs])
    kernel = rk.load_grammar(byte_runs(2))
    np.testing.assert_allclose(kernel(chars(*texts), engine=engine), wanted, rtol=1e-6)
    table = {ord(char): char for text in texts for char in text}
    either = rk.corpus(
        [pynini.union(*(pynini.accep(text, token_type="utf8") for text in texts))], symbols=table
    )
    np.testing.assert_allclose(kernel(either, chars(*texts), engine=engine)[0], wanted.sum(axis=0), rtol=1e-6)


def test_bytes_do_not_meet_characters_in_silence():
    in_bytes = pynini.accep("naïve")
    kernel = rk.ngram(n=1)
    assert kernel([in_bytes], [in_bytes]).tolist() == [[6]]
    with pytest.raises(InputError, match="spells 'ï' as UTF-8 bytes"):
        kernel([in_bytes], [pynini.accep("naïve", token_type="utf8")])
    named = rk.corpus([in_bytes], symbols={label: chr(label) for label in range(1, 256)})
    with pytest.warns(rk.RationalKernelsWarning, match="spells 'ï' as UTF-8 bytes"):
        kernel(named, chars("naïve"))
    assert kernel([[195, 175, 3]], [[239, 3]]).tolist() == [[1]]  # Numbers of words are not text.
