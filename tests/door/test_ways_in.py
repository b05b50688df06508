"""An item gets one score, however it comes in."""

import gzip
import io
import json
import math
import pickle
import random
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pynini
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rationalkernels as rk

WORDS = ["Pay", "pay", "bill,", "bill", "late", "fée", "<sil>", "top-up", "天气好", "refund"]
KINDS = {
    "default": lambda: rk.RationalSVC(),
    "features": lambda: rk.RationalSVC("ngram(n=2, min_n=1)", solver="liblinear"),
    "labels": lambda: rk.RationalSVC("ngram(n=1)", multilabel=True, threshold=0),
    "regression": lambda: rk.RationalSVR("gappy(n=2, min_n=1)"),
    "landmarks": lambda: rk.RationalSVC("ngram(n=1)", landmarks=5),
}
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "scale": st.sampled_from([0.1, 2.0]),
        "prune": st.sampled_from([0.55, 2.55]),
        "best_path": st.just(True),
        "weights": st.sampled_from(["raw", "ignore"]),
        "fold": st.sampled_from(["case", "case,punctuation,accents"]),
        "fillers": st.sampled_from(["keep", "late"]),
        "uppercase": st.just(True),
        "tokens": st.sampled_from(["words", "chars", "mixed"]),
    },
)


def lists_of(seed, count):
    rng = random.Random(seed)
    return [
        [
            (" ".join(["refund", *rng.choices(WORDS, k=rng.randint(1, 4))]), -rng.uniform(1, 5))
            for _ in range(3)
        ]
        for _ in range(count)
    ]


def as_moses(lists):
    lines = (f"u{k} ||| {text} ||| 0 ||| {score!r}\n" for k, each in enumerate(lists) for text, score in each)
    return "".join(lines).encode()


def scores(model, X):
    return model.predict(X) if isinstance(model, rk.RationalSVR) else model.decision_function(X)


@pytest.mark.filterwarnings("ignore:.*(differ from those of|no word occurs twice|no spaces)")
@settings(max_examples=40)
@given(seed=st.integers(0, 999), kind=st.sampled_from(sorted(KINDS)), options=OPTIONS)
def test_every_way_in_gives_one_score(tmp_path_factory, seed, kind, options):
    training = lists_of(seed, 8)
    y = {"labels": ["a;b", "b", "", "a"] * 2, "regression": range(8)}.get(kind, list("abcdabcd"))
    model = KINDS[kind]().fit(rk.read(as_moses(training), **options), list(y))
    lists = lists_of(seed + 1000, 4)
    data = as_moses(lists)
    path = tmp_path_factory.mktemp("door") / "test.nbest"
    path.write_bytes(data)
    read = rk.read(path, **model.reading_)
    expected = scores(model, read)
    rows = [
        {"id": f"u{k}", "nbest": [{"text": text, "score": score} for text, score in each]}
        for k, each in enumerate(lists)
    ]
    ways = {
        "path": path,
        "bytes": data,
        "gzip": gzip.compress(data),
        "open file": io.BytesIO(data),
        "open text": io.StringIO(data.decode()),
        "parsed JSON": rk.read(rows, **model.reading_),
        "lists": lists,
        "dicts": {f"k{k}": dict(each) for k, each in enumerate(lists)}
        if all(len(dict(e)) == 3 for e in lists)
        else lists,
        "a corpus with the options": rk.corpus(lists, **options),
        "lattices": pickle.loads(pickle.dumps(list(read))),
    }
    if options.get("weights") != "raw" and "fillers" not in options:
        ways |= {
            "read with no options": rk.read(path, best_path="best_path" in options),
            "a corpus with none": rk.corpus(lists),
        }
    for way, X in ways.items():
        assert scores(model, X) == pytest.approx(expected, rel=1e-12, abs=1e-12), way
    texts = [each[0][0] for each in lists]
    from_file = scores(model, "".join(f"t{k}\t{text}\n" for k, text in enumerate(texts)).encode())
    for X in (texts, rk.corpus(texts)) if options.get("tokens") != "chars" else (texts,):
        assert scores(model, X) == pytest.approx(from_file, rel=1e-12, abs=1e-12)
    in_memory = KINDS[kind]().fit(rk.corpus(training, **options), list(y))
    assert scores(in_memory, path) == pytest.approx(expected, rel=1e-6, abs=1e-6)


@cache
def scaled_model():
    return rk.RationalSVC("ngram(n=1)", normalize=False).fit(
        rk.corpus([[("in", -1)], [("out", -1)]], scale=0.5), [0, 1]
    )


def test_a_models_scale_gives_the_posterior_worked_by_hand():
    model = scaled_model()
    share = 1 / (1 + math.exp(-0.5 * 3))
    by_hand = share * model.decision_function(["in"]) + (1 - share) * model.decision_function(["out"])
    assert model.decision_function([[("in", -1), ("out", -4)]]) == pytest.approx(by_hand)


def test_an_option_that_is_named_overrules_the_models():
    lists = [[("in", -1), ("out", -2)]]
    model = rk.RationalSVC("ngram(n=1)").fit(rk.corpus(["In", "out"], best_path=True, fold="case"), [0, 1])
    assert model.decision_function(lists) == pytest.approx(model.decision_function(["in"]))
    assert model.decision_function(rk.corpus(lists, best_path=False)) > model.decision_function(lists) + 0.1
    with pytest.warns(rk.RationalKernelsWarning, match="--fold case"):
        assert model.decision_function(rk.corpus(["IN"], fold="none")) == pytest.approx(model.intercept_)


def test_what_a_corpus_cannot_make_up_for_draws_a_warning_whose_advice_works():
    folder = Path(__file__).parents[2] / "examples" / "formats"
    path = folder / "calls.ark"
    table = folder / "words.txt"
    model = rk.RationalSVC("ngram(n=1)").fit(rk.read(path, symbols=table, acoustic_scale=0.1), [0, 1])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        unscaled = rk.read(path, symbols=table)
    with pytest.warns(rk.RationalKernelsWarning, match="was not read with acoustic_scale=0.1"):
        model.predict(unscaled)
    assert model.predict(rk.read(path, symbols=table, acoustic_scale=0.1)).tolist() == [0, 1]
    assert model.predict(path).tolist() == [0, 1]


def test_fsts_are_weighed_as_the_training_items_were(tmp_path):
    table = pynini.SymbolTable()
    for name in ("<eps>", "in", "out"):
        table.add_symbol(name)

    def fst(**costs):
        paths = (pynini.accep(word, weight=cost, token_type=table) for word, cost in costs.items())
        return pynini.union(*paths).set_input_symbols(table).set_output_symbols(table)

    heavy = [fst(**{"in": 1, "out": 3})]
    rk.write(heavy, tmp_path / "x.far")
    for training, weights in ((["in", "out"], "posterior"), ([fst(**{"in": 2}), fst(out=2)], "raw")):
        model = rk.RationalSVC("ngram(n=1)", normalize=False).fit(training, [0, 1])
        assert model.reading_["weights"] == weights
        assert model.decision_function(heavy) == pytest.approx(model.decision_function(tmp_path / "x.far"))


def test_dna_has_one_score_in_either_case_and_on_either_strand():
    rng = random.Random(3)
    bases = ["".join(rng.choices("ACGT", k=24)) + motif for motif in ["GATTACA", "CCCGGGA"] * 8]
    model = rk.RationalSVC().fit("".join(f">n{k}\n{s}\n" for k, s in enumerate(bases)).encode(), [1, 0] * 8)
    other = bases[1][::-1].translate(str.maketrans("ACGT", "TGCA"))
    found = model.decision_function([bases[1], bases[1].lower(), other])
    assert found == pytest.approx([found[0]] * 3, abs=1e-12)
    assert rk.read(b">n\nacGT\n", uppercase=False)[0].best_path() == list("acGT")


def test_joined_corpora_have_one_reading_and_a_warning():
    folded = rk.corpus({"p": "Late FEE"}, fold="case")
    plain = rk.corpus({"q": "refund"})
    with pytest.warns(rk.RationalKernelsWarning, match="different values of 'fold'"):
        assert (folded + plain).options == (plain + folded).options == {"tokens": "words", "fold": "case"}
    assert (rk.corpus([[("a", -1), ("b", -2)]], scale=0.5) + plain).options["scale"] == 0.5


def test_lattices_of_one_corpus_combine_as_fsts_and_are_found_by_key():
    items = rk.corpus({"p": "late fee", "q": "top up"})
    assert rk.corpus([items["q"].to_fst() + items["p"].to_fst()])[0].best_path() == [
        "top",
        "up",
        "late",
        "fee",
    ]
    assert items[["q", "p"]].keys == items[np.array(["q", "p"])].keys == ("q", "p")
    with pytest.raises(rk.RationalKernelsError, match=r"has no item 'r'. Its keys are 'p', 'q'"):
        items["r"]
    with pytest.raises(rk.RationalKernelsError, match="several items have the key 'p'"):
        (items + items)["p"]


def test_sources_in_memory_are_read_as_their_files(tmp_path):
    reply = {"results": [{"alternatives": [{"transcript": "señal", "confidence": np.float32(0.5)}]}]}
    assert rk.read(reply, encoding="cp1251")[0].best_path() == ["señal"]
    model = rk.RationalSVC("ngram(n=1)").fit(["señal", "other"], ["x", "y"])
    assert model.predict([reply, "other", reply]).tolist() == ["x", "y", "x"]
    assert model.predict(reply).tolist() == ["x"]
    path = tmp_path / "reply.json"
    path.write_text(json.dumps(reply, default=float))
    with path.open() as text, path.open("rb") as binary:
        assert rk.read(text).keys == rk.read(binary).keys == rk.read(path).keys == ("reply",)
    assert rk.read([b"a b\n", b"c\n"]).keys == ("input1:1", "input2:1")


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (b"", {}, "input: is empty"),
        (b"a b c\n", {"limits": {"bytes": 3}}, "--limit bytes"),
        (io.StringIO("a b c\n"), {"limits": {"bytes": 3}}, "--limit bytes"),
        (io.TextIOWrapper(io.BytesIO(b"\x1f\x8b\xff"), "utf-8"), {}, "mode 'rb'"),
        ({"text": object()}, {}, "Expected parsed JSON, but it holds a object"),
        (3, {}, "not int"),
    ],
)
def test_a_bad_source_is_named(source, options, message):
    with pytest.raises(rk.RationalKernelsError, match=message):
        rk.read(source, **options)
