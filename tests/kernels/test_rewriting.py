"""`through` and `within_words` against path enumeration, and in everything that takes a kernel."""

import inspect
import itertools
import math
import pickle
from collections import Counter, defaultdict

import numpy as np
import pynini
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import rationalkernels as rk
from rationalkernels.engines.gram import EngineOptions
from rationalkernels.grammar.loading.script import Script, builtins
from rationalkernels.kernels.state import from_state, identity, to_state
from tests.enumeration import WORDS, Sketch, edits, gappy_counts, inner_products, sketches
from tests.grammar.helpers import ANY_WARNING

few = settings(max_examples=max(settings().max_examples // 3, 1))
ENGINES = ("auto", "features", "pairwise", "openfst")
READ = "read R IY D\nread R EH D\nred R EH D\n"
LATTICES = st.lists(sketches(most_states=4), min_size=1, max_size=3)
# A phone may have a word's name. A word may be missing, silent or ambiguous.
LEXICONS = st.dictionaries(
    st.sampled_from(WORDS),
    st.dictionaries(
        st.lists(st.sampled_from("PQa"), max_size=3).map(" ".join),
        st.sampled_from([0.25, 0.5, 1.0]),
        min_size=1,
        max_size=2,
    ),
)


def written(path, text):
    path.write_text(text, encoding="utf-8")
    return path


@pytest.fixture
def read(tmp_path):
    return rk.lexicon(written(tmp_path / "lexicon.txt", READ))


def lexicon_of(entries, has_probabilities, folder):
    """The rewrite, and a function from a word to its rewritings with their weights."""
    entries = entries | {"other": {"P": 1.0}}
    lines = [
        f"{word} {weight if has_probabilities else ''} {phones}\n"
        for word, choices in entries.items()
        for phones, weight in choices.items()
    ]

    def choices(word):
        found = {text: w if has_probabilities else 1 for text, w in entries.get(word, {word: 1}).items()}
        return [(text.split(), weight / sum(found.values())) for text, weight in found.items()]

    return rk.lexicon(written(folder / "lexicon.txt", "".join(lines))), choices


def rewritings(sketch, choices):
    """Each string that a path can become, with its cost."""
    for words, cost in sketch.paths():
        for picks in itertools.product(*map(choices, words)):
            yield [x for symbols, _ in picks for x in symbols], cost - sum(math.log(w) for _, w in picks)


def expected(strings, **gappy):
    total = defaultdict(float)
    for symbols, cost in strings:
        for feature, count in gappy_counts(symbols, **gappy).items():
            total[feature] += count * math.exp(-cost)
    return total


def test_values_worked_by_hand(read):
    through = rk.ngram(n=2).through(read)
    assert_allclose(through(["read", "red red"], ["red", "read", "red red"])[[0, 0, 1], [0, 1, 2]], [1, 1, 9])
    assert rk.ngram(n=2).within_words(read)(["red red"]) == 8
    assert rk.ngram(n=3).within_words(rk.spelling())(["card"], ["cart"]) == 2
    assert rk.edit_distance().through(read)(["read"], ["red"]) == pytest.approx(math.log(2))


@ANY_WARNING
@few
@given(LATTICES, LEXICONS, st.booleans())
def test_through_a_lexicon_equals_enumeration(tmp_path_factory, items, entries, has_probabilities):
    rewrite, choices = lexicon_of(entries, has_probabilities, tmp_path_factory.mktemp("lexicon"))
    fsts = [item.fst() for item in items]
    strings = [list(rewritings(item, choices)) for item in items]
    counts = [expected(each, n=2, min_n=1, decay=0.5) for each in strings]
    distances = [[min(a + edits(u, v) + b for u, a in x for v, b in y) for y in strings] for x in strings]
    counter = rk.gappy(n=2, min_n=1).through(rewrite)
    distance = rk.edit_distance().through(rewrite)
    for engine in ENGINES:
        assert_allclose(counter(fsts, engine=engine), inner_products(counts, counts), 1e-9)
        if engine != "features":
            assert_allclose(distance(fsts, engine=engine), distances, 1e-9, 1e-9)


@ANY_WARNING
@few
@given(LATTICES, LEXICONS, st.booleans())
def test_within_words_equals_enumeration(tmp_path_factory, items, entries, has_probabilities):
    rewrite, choices = lexicon_of(entries, has_probabilities, tmp_path_factory.mktemp("lexicon"))
    fsts = [item.fst() for item in items]
    counts = []
    for item in items:
        uses = [(word, cost) for words, cost in item.paths() for word in words]
        strings = [(phones, cost - math.log(w)) for word, cost in uses for phones, w in choices(word)]
        counts.append(expected(strings, n=2, min_n=1))
    kernel = rk.ngram(n=2, min_n=1).within_words(rewrite)
    for engine in ENGINES:
        assert_allclose(kernel(fsts, engine=engine), inner_products(counts, counts), 1e-9)
    matrix, names = kernel.features(fsts)
    for row, wanted in zip(matrix.toarray(), counts, strict=True):
        found = {tuple(name.split()): value for name, value in zip(names, row, strict=True) if value}
        assert found == pytest.approx(dict(wanted), rel=1e-9)


GRAMMAR = """
from rationalkernels.grammar import weighted
def transducer(sigma):
    one = sigma.string_map([("a", "x y", 0.5), ("a", "", 1.5)]) | sigma.other_than(["a"])
    mark = weighted(sigma.string_map({"": "z"}), 0.25) | weighted(sigma(), 0.5)
    return (mark + one).star
"""


@ANY_WARNING
@few
@given(LATTICES)
def test_through_a_grammar_that_inserts_and_deletes_equals_enumeration(tmp_path_factory, items):
    def choices(word):
        own = [(["x", "y"], math.exp(-0.5)), ([], math.exp(-1.5))] if word == "a" else [([word], 1)]
        return [(mark + symbols, p * w) for mark, p in ((["z"], 0.25), ([], 0.5)) for symbols, w in own]

    path = written(tmp_path_factory.mktemp("grammar") / "rule.py", GRAMMAR)
    counts = [expected(rewritings(item, choices), n=2) for item in items]
    kernel = rk.ngram(n=2).through(path)
    for engine in ENGINES:
        assert_allclose(
            kernel([item.fst() for item in items], engine=engine), inner_products(counts, counts), 1e-9
        )


@ANY_WARNING
def test_a_rewrite_adds_up_its_paths_as_the_kernel_does(tmp_path):
    text = "def transducer(sigma):\n    return sigma.string_map([('a', 'b', 1)]) | sigma.string_map([('a', 'b', 2)])"
    rule = rk.load_grammar(written(tmp_path / "twice.py", text))
    assert rk.ngram(n=1).through(rule).features(["a"]).matrix[0, 0] == pytest.approx(
        math.exp(-1) + math.exp(-2)
    )
    assert rk.edit_distance().through(rule)(["a"]) == pytest.approx(2)
    with pytest.raises(rk.RationalKernelsError, match="Give each part its own"):
        (rk.ngram(n=1) + rk.edit_distance()).through(rule)


@pytest.mark.parametrize("engine", ["auto", "openfst"])
def test_a_cyclic_item(read, engine):
    """`red` occurs n times with probability 2⁻⁽ⁿ⁺¹⁾: once on average, with half a boundary between two."""
    loop = Sketch(1, 0, [(0, "red", math.log(2), 0)], {0: math.log(2)}).fst(["red"])
    assert_allclose(rk.ngram(n=2).through(read)([loop], [loop, "red"], engine=engine), [[2.25, 2]])
    assert_allclose(rk.ngram(n=2).within_words(read)([loop], [loop, "red"], engine=engine), [[2, 2]])


def test_spelling_equals_reading_characters():
    texts = ["lost my café", "a b", "my", ""]
    kernel = rk.gappy(n=3, min_n=1)
    assert_allclose(kernel.through(rk.spelling())(texts), kernel(rk.corpus(texts, tokens="chars")))
    with pytest.raises(rk.RationalKernelsError, match=r"bare integers.*--symbols"):
        kernel.through(rk.spelling())([pynini.accep("ab")])


def test_items_that_outgrow_the_arrays_of_one_composition(monkeypatch):
    monkeypatch.setattr("rationalkernels.automata.composition._ARCS_AT_ONCE", 16)
    monkeypatch.setattr("rationalkernels.engines.rewriting.CHUNK_POSTINGS", 16)
    texts = ["unquestionably " * k + "so" for k in (0, 30, 1, 2, 90, 0)]
    kernel = rk.ngram(n=2)
    assert_allclose(kernel.through(rk.spelling())(texts), kernel(rk.corpus(texts, tokens="chars")))
    counts = [sum((gappy_counts(f" {word} ", 2) for word in text.split()), Counter()) for text in texts]
    assert_allclose(kernel.within_words(rk.spelling())(texts), inner_products(counts, counts))


def test_new_words_count_in_the_columns_of_an_earlier_call():
    kernel = rk.ngram(n=3).within_words(rk.spelling())
    names = kernel.features(["card"]).names
    row = kernel.features(["cards hard"], like=names).matrix.toarray()[0]
    assert dict(zip(names, row, strict=True)) == {"  c a": 1, "c a r": 1, "a r d": 2, "r d  ": 1}


def test_vectors_share_a_word_among_its_nearest(tmp_path):
    random = np.random.default_rng(0)
    words = [f"w{k}" for k in range(60)]
    matrix = random.normal(size=(60, 5)).astype(np.float32)
    np.savez(tmp_path / "vectors.npz", words=words, vectors=matrix)
    units = matrix / np.linalg.norm(matrix.astype(float), axis=1, keepdims=True)
    cosines = units @ units.T
    for neighbours in (0, 3, 100):
        kept = np.where((-cosines).argsort().argsort() <= neighbours, cosines.clip(0), 0)
        shares = kept / kept.sum(axis=1, keepdims=True)
        values = rk.ngram(n=1).through(rk.vectors(tmp_path / "vectors.npz", neighbours))([*words, "unlisted"])
        assert_allclose(values[:60, :60], shares @ shares.T, 1e-9)
        assert values[60].tolist() == [0] * 60 + [1]


def test_an_fst_or_a_compiled_file_is_a_rewrite(tmp_path):
    rule = pynini.cdrewrite(pynini.cross("ph", "f"), "", "", pynini.union(*"phfone").star)
    rule.write(str(tmp_path / "rule.fst"))
    with pynini.Far(str(tmp_path / "rules.far"), "w") as archive:
        archive["RULE"] = rule
    items = rk.corpus(["phone", "fone"], tokens="chars")
    for rewrite in (rule, lambda: rule, tmp_path / "rule.fst", f"{tmp_path}/rules.far:RULE"):
        assert rk.edit_distance().through(rewrite)(items).tolist() == [[0, 0], [0, 0]]
    assert rk.parse(f"ngram(n=2).through({tmp_path}/rules.far:RULE)")(items).tolist() == [[3, 3], [3, 3]]
    with pytest.raises(rk.RationalKernelsError, match="'x', which is not in the grammar's alphabet"):
        rk.ngram(n=1).through(tmp_path / "rule.fst")([["x"]])


def test_a_rewrite_over_bytes_reads_utf8():
    rule = (pynini.cross("é", "e") | pynini.union(*"cafe")).star
    assert rk.edit_distance().through(rule)(rk.corpus(["café", "cafe"], tokens="chars")).max() == 0


def test_rewritten_items_keep_to_a_limit_on_memory():
    kernel = rk.ngram(n=1).through(rk.spelling())
    with pytest.raises(rk.RationalKernelsError, match="rewritten items would have more than"):
        kernel.gram(kernel.problem(["unquestionably " * 100], None, EngineOptions(memory=50_000)))


OWN_RULE = """
def transducer(sigma):
    return (sigma.string_map({"cards": "card"}) | sigma.other_than(["cards"])).star
"""
OWN_TABLE = """
from rationalkernels.grammar import WordTable
def each_word(share: float = 0.5):
    return WordTable({"cards": {"card": share, "cards": 1 - share}})
"""


@pytest.mark.parametrize(
    "rewrite",
    [
        "spelling()",
        'lexicon("lexicon.txt", stress=False)',
        'vectors("v.txt", 2)',
        "rule.py",
        "table.py(0.25)",
    ],
)
@pytest.mark.parametrize("operation", ["through", "within_words"])
@ANY_WARNING
def test_a_stored_model_needs_no_file_and_knows_new_words(tmp_path, monkeypatch, operation, rewrite):
    monkeypatch.chdir(tmp_path)
    files = {
        "lexicon.txt": "card K AA1 R D\ncards K AA1 R D Z\npin P IH1 N\n",
        "v.txt": "card 1 0\ncards 1 0.1\npin 0 1\n",
        "rule.py": OWN_RULE,
        "table.py": OWN_TABLE,
    }
    paths = [written(tmp_path / name, text) for name, text in files.items()]
    kernel = rk.parse(f"ngram(n=2, min_n=1).{operation}({rewrite})")
    assert rk.parse(repr(kernel)) == kernel
    model = rk.RationalSVC(kernel).fit(["lost card", "new pin"], ["card", "pin"])
    model.save("model")
    stored = pickle.dumps(model)
    for path in paths:
        path.unlink()
    wanted = model.decision_function(["cards", "xx"])
    assert wanted[0] < wanted[1] - 0.1
    for loaded in (rk.RationalSVC.load("model"), pickle.loads(stored)):
        assert_allclose(loaded.decision_function(["cards", "xx"]), wanted)
    assert identity(from_state(to_state(kernel))) == identity(kernel)


def test_an_unfinished_matrix_is_told_apart_by_the_table_and_the_strands(tmp_path, read):
    changed = rk.lexicon(written(tmp_path / "lexicon.txt", READ + "reed R IY D\n"))
    moved = rk.lexicon(written(tmp_path / "moved.txt", READ))
    kernel = rk.ngram(n=1)
    assert (
        identity(kernel.through(moved)) == identity(kernel.through(read)) != identity(kernel.through(changed))
    )
    assert identity(kernel) != identity(rk.ngram(n=1, reverse_complement=True))
    rk.write_gram(kernel.within_words(read), ["red", "read"], path=tmp_path / "K.npy")
    assert_allclose(np.load(tmp_path / "K.npy"), [[3, 2.5], [2.5, 2.5]])


@pytest.mark.parametrize(
    "name", [name for name, path in builtins().items() if Script(path).kind == "each_word"]
)
def test_a_built_in_rewrite_is_an_ordinary_grammar_file(name, tmp_path):
    own = inspect.signature(getattr(rk, name)).parameters
    declared = Script(builtins()[name]).signature.parameters
    assert [(each.name, each.default) for each in own.values()] == [
        (x.name, x.default) for x in declared.values()
    ]
    arguments = [written(tmp_path / "words.txt", "a 1 0\nb 1 1\n")] if own else []
    assert rk.load_grammar(builtins()[name], *arguments) == getattr(rk, name)(*arguments)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("spelling()", r"a rewrite, not a kernel. Write it as in ngram\(n=3\).through\(spelling\(\)\)"),
        ("ngram(1) + spelling()", "kernels combine as"),
        ("ngram(1).through(3)", "3 is not a rewrite"),
        ("ngram(1).through(ngram(1).normalized())", "is not a rewrite"),
        ("ngram(1).through(edit_distance())", "infinitely many rewritings"),
        ("edit_distance().within_words(spelling())", r"no features to sum.*\.through"),
        ("ngram(1).through(lexicon())", "missing a required argument: 'path'"),
        ('ngram(1).through(lexicon("absent.txt"))', "absent.txt"),
        ("ngram(1).through(spelling(1))", "too many arguments"),
    ],
)
def test_a_mistake_is_refused(text, message):
    with pytest.raises(rk.RationalKernelsError, match=message):
        rk.parse(text)


def test_a_rewrite_that_does_not_fit_the_items_warns(tmp_path, read):
    with pytest.warns(rk.RationalKernelsWarning, match="another case"):
        rk.ngram(n=1).through(read)(["RED"])
    rule = written(tmp_path / "rule.py", "def transducer(sigma): return sigma.string_map({'a': 'b'})")
    with pytest.warns(rk.RationalKernelsWarning, match="accepts no path of '1'"):
        rk.ngram(n=1).through(rule)(["a", "a c"])
    with pytest.warns(rk.RationalKernelsWarning, match="names 'red', which no item holds"):
        rk.pattern("red").through(read)(["red"])
    assert rk.pattern("R EH").within_words(read)(["red"]) == 1
