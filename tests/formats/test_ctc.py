"""CTC lattices against the enumeration of all alignments, and the files that hold matrices and vocabularies."""

import io
import itertools
import json
import math
import pickle
import warnings
import zipfile
from collections import Counter, defaultdict

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rationalkernels as rk
from rationalkernels.formats.options import Options
from rationalkernels.formats.summary import summary
from rationalkernels.support.errors import InputError, LimitError
from tests.formats.samples import paths, saved_as

FRAMES = np.array([[0.5, 0.4, 0.1], [0.25, 0.5, 0.25], [0.2, 0.2, 0.6]])
LOGS = np.log(FRAMES)
TOKENS = ["<pad>", "x", "y"]


def collapsed(frames, texts, split=list):
    """Each string, as a tuple of symbols, with the sum over its alignments. The blank's text is empty."""
    found = defaultdict(float)
    for columns in itertools.product(range(len(texts)), repeat=len(frames)):
        text = "".join(texts[column] for column, _ in itertools.groupby(columns))
        found[tuple(split(text))] += math.prod(
            row[column] for row, column in zip(frames, columns, strict=True)
        )
    return {symbols: p for symbols, p in found.items() if p}


def as_paths(strings):
    return pytest.approx({" ".join(symbols): p for symbols, p in strings.items()}, rel=1e-9)


WANTED = {" ".join(symbols): p for symbols, p in collapsed(FRAMES, ["", "x", "y"]).items()}


def npy(array, **options):
    stream = io.BytesIO()
    np.save(stream, array, **options)
    return stream.getvalue()


def npz(**arrays):
    stream = io.BytesIO()
    np.savez_compressed(stream, **arrays)
    return stream.getvalue()


def rows(matrix, mark=" ", form=repr):
    return "".join(mark.join(map(form, row)) + "\n" for row in matrix.tolist())


def test_by_hand():
    # x: x- or -x or xx, 0.6·0.3 + 0.4·0.7 + 0.6·0.7. The empty string: 0.4·0.3.
    assert paths(rk.corpus([[[0.4, 0.6], [0.3, 0.7]]], symbols=["<blk>", "x"])[0]) == pytest.approx(
        {"x": 0.88, "": 0.12}
    )


VOCABULARIES = {
    "bar": (["a", "<pad>", "|", "b", "<s>"], ["a", "", " ", "b", ""]),
    "sentencepiece": (["<blk>", "▁a", "b", "▁", "▁ab▁b▁a"], ["", " a", "b", " ", " ab b a"]),
    "wordpiece": (["[PAD]", "▁", "##b", "##a", "[SEP]"], ["", " ▁", "b", "a", ""]),
    "bytes": (["Ġa", "Ã©", "Ġ", "b", "<blank>"], [" a", "é", " ", "b", ""]),
    "ending": (["<blank>", "|", "b</w>", "a"], ["", "|", "b ", "a"]),
    "suffix": (["<blank>", "a@@", "b", "ab"], ["", "a", "b ", "ab "]),
}


@pytest.mark.parametrize("tokens", ["chars", "words"])
@given(style=st.sampled_from(list(VOCABULARIES)), length=st.integers(0, 4), seed=st.integers(0, 999))
def test_expected_counts_equal_enumeration(tokens, style, length, seed):
    names, texts = VOCABULARIES[style]
    logits = np.random.default_rng(seed).normal(0, 3, (length, len(names)))
    frames = np.exp(logits) / np.exp(logits).sum(axis=1, keepdims=True)
    strings = collapsed(frames, texts, list if tokens == "chars" else str.split)
    items = rk.corpus([np.log(frames) - 20], symbols=names, tokens=tokens, token_floor=0)
    wanted = Counter()
    for symbols, p in strings.items():
        for gram in [*zip(symbols), *itertools.pairwise(symbols)]:
            wanted[" ".join(gram)] += p
    counts = rk.ngram(n=2, min_n=1).features(items).matrix.toarray()[0]
    np.testing.assert_allclose(sorted(counts), sorted(wanted.values()), rtol=1e-9)
    assert paths(items[0]) == as_paths(strings)


@pytest.mark.parametrize("seed", range(4))
def test_wide_frames_give_each_alignment_one_path(seed):
    random = np.random.default_rng(seed)
    frames = random.random((3, 26)) * (random.random((3, 26)) < 0.8)
    frames /= frames.sum(axis=1, keepdims=True)
    texts = list("abcdefghijklmnopqrstuvwxyz")
    texts[seed * 8] = ""
    lattice = rk.corpus([frames], symbols=[text or "<blank>" for text in texts], token_floor=0)[0]
    assert paths(lattice) == as_paths(collapsed(frames, texts))
    assert lattice.num_arcs < 16 * 26


def test_pruning_keeps_true_probabilities_and_says_what_it_drops(saved):
    pause = [0.99, 0.004, 0.006]
    frames = np.array(
        [pause, pause, [0.3, 0.695, 0.005], pause, pause, [0.001, 0.99, 0.009], [0.001, 0.99, 0.009]]
    )
    kept = collapsed(frames * (frames > 0.01), ["", "x", "y"])
    path = saved(npy(frames))
    corpus = rk.read(path, symbols=TOKENS, token_floor=0.01, weights="raw")
    assert paths(corpus[0]) == as_paths(kept)
    assert paths(rk.read(path, **corpus.options)[0]) == as_paths(kept)
    facts, _ = summary([path], Options(symbols=dict(enumerate(TOKENS)), token_floor=0.01))
    assert f"{1 - sum(kept.values()):.2%}" in facts["pruning"]


@pytest.mark.parametrize("tokens", [None, "words"])
def test_a_flat_matrix_stays_small(tokens):
    names = ["<blk>", *(f"{'▁' * (k % 2)}p{k}" for k in range(999))]
    logits = np.random.default_rng(0).normal(0, 2, (60, 1000))
    assert 0 < rk.corpus([logits], symbols=names, tokens=tokens)[0].num_arcs < 60 * 2000


def test_a_repeat_is_merged_wherever_it_falls_in_a_long_matrix():
    frames = np.eye(1000)[[1] * 40 + [0] * 40 + [1] * 40 + [2] * 40]
    corpus = rk.corpus([frames], symbols=["<blk>", *(f"p{k}" for k in range(1, 1000))])
    assert paths(corpus[0]) == {"p1 p1 p2": 1}


@pytest.mark.parametrize("header", [False, True, "tokens"])
def test_text_whose_rows_are_very_long(saved, header):
    names = ["<blk>", *(f"p{k}" for k in range(1, 2000))]
    table = pd.DataFrame(
        30 * np.eye(2000)[[7, 0, 9]] - math.pi, columns=names if header == "tokens" else None
    )
    path = saved(table.to_csv(header=bool(header), index=bool(header)))
    assert paths(rk.read(path, symbols=names)[0]) == {"p7 p9": 1}


def test_words_without_pruning_stop_at_a_limit():
    with pytest.raises(LimitError, match="--token-floor"):
        rk.corpus(
            [np.full((9, 100), 0.01)],
            symbols=["<blk>", "|", *map(str, range(98))],
            tokens="words",
            token_floor=0,
        )


def test_pieces_are_symbols_unless_asked_otherwise():
    names = ["<blk>", "▁caf", "<0xC3>", "<0xA9>", "<unk>"]
    frames = np.eye(5)[[1, 1, 0, 2, 3]]
    best = {tokens: rk.corpus([frames], symbols=names, tokens=tokens) for tokens in (None, "words")}
    assert best[None][0].best_path() == [" caf", r"\xc3", r"\xa9"]
    assert best[None].options["tokens"] == "pieces"
    assert best["words"][0].best_path() == ["café"]
    assert rk.corpus([np.eye(5)[[1, 4]]], symbols=names, tokens="chars")[0].best_path() == [*" caf", "<unk>"]


MATRICES = {
    "npy": npy(LOGS),
    "logits": npy(LOGS + np.array([[3], [-40], [700]])),
    "probabilities": npy(FRAMES),
    "base 10": npy(np.log10(FRAMES)),
    "costs": npy(-LOGS),
    "float16": npy(LOGS.astype(np.float16)),
    "big-endian by columns": npy(np.asfortranarray(LOGS.astype(">f4"))),
    "batch of one": npy(LOGS[None]),
    "frames first": npy(LOGS[:, None]),
    "npz": npz(u1=LOGS),
    "json": json.dumps(LOGS.tolist()),
    "json indented": json.dumps([FRAMES.tolist()], indent=2),
    "json by key": json.dumps({"u1": LOGS.tolist()}),
    "json record": json.dumps({"id": "u1", "text": "x y", "logits": LOGS.tolist()}),
    "savetxt": "# scores\n" + rows(LOGS, form="{:.18e}".format),
    "commas": rows(FRAMES, ", "),
    "tabs": rows(LOGS, "\t"),
    "bars": rows(LOGS, "|"),
    "decimal commas": rows(LOGS, ";").replace(".", ","),
    "pandas": pd.DataFrame(LOGS).to_csv(),
    "pandas with tokens": pd.DataFrame(LOGS[:, ::-1], columns=TOKENS[::-1]).to_csv(),
    "padded header": "<pad>, x, y,\n" + rows(LOGS, ", "),
    "printed": str(LOGS),
    "kaldi": "u1  [\n" + rows(LOGS).rstrip() + " ]\n",
    **saved_as(rows(LOGS)),
    **{f"json {name}": data for name, data in saved_as(json.dumps(LOGS.tolist(), indent=1)).items()},
}


@pytest.mark.parametrize("name", MATRICES)
def test_files(saved, name):
    (lattice,) = rk.read(saved(MATRICES[name]), symbols=TOKENS)
    assert paths(lattice) == pytest.approx(WANTED, rel=2e-3 if name == "float16" else 1e-6)
    assert lattice.key == ("u1" if name in ("npz", "json by key", "json record", "kaldi") else "input")


@pytest.mark.parametrize("name", ["npy", "npz", "json", "savetxt", "commas"])
def test_a_matrix_needs_its_vocabulary(saved, name):
    with pytest.raises(InputError, match=r"matrix of 3 × 3.*--symbols"):
        rk.read(saved(MATRICES[name]))


@pytest.mark.parametrize("padding", [0, -100, -np.inf, None])
def test_a_batch_loses_its_padding(saved, padding):
    batch = np.array([LOGS, LOGS])
    batch[1, 1:] = LOGS[1:] if padding is None else padding
    data = npz(logits=batch, lengths=[3, 1]) if padding is None else npz(logits=batch)
    corpus = rk.read(saved(data), symbols=TOKENS)
    assert corpus.keys == ("logits:1", "logits:2")
    assert list(map(paths, corpus)) == [pytest.approx(WANTED), pytest.approx({"": 0.5, "x": 0.4, "y": 0.1})]


TABLES = {
    "vocab.json": json.dumps({"y": 2, "<pad>": 0, "x": 1}),
    "by number": json.dumps({"0": "<pad>", "1": "x", "2": "y"}),
    "by language": json.dumps({"eng": {"<pad>": 0, "x": 1, "y": 2}}),
    "list": json.dumps(TOKENS),
    "alphabet": json.dumps({"labels": ["", "x", "y"], "is_bpe": False}),
    "tokenizer": json.dumps(
        {"added_tokens": [{"id": 0, "content": "[PAD]"}], "model": {"type": "BPE", "vocab": {"x": 1, "y": 2}}}
    ),
    "unigram": json.dumps({"version": "1.0", "model": {"vocab": [["<blk>", 0], ["x", -1.5], ["y", -2]]}}),
    "tokens.txt": "<blk> 0\nx 1\ny 2\n#0 3\n#1 4\n",
    "tokens.txt from 1": "x 1\ny 2\n",
    "sentencepiece": "<blk>\t0\nx\t-0\ny\t-1.25\n",
    "lines": "<blank>\nx\ny\n",
    "comments": "# The alphabet\n<blank>\nx\ny",
    **saved_as("<blank>\nx\ny\n"),
}


@pytest.mark.parametrize("name", TABLES)
def test_vocabularies(saved, name):
    assert paths(rk.corpus([LOGS], symbols=saved(TABLES[name]))[0]) == pytest.approx(WANTED)


@pytest.mark.parametrize(
    "table", [" \nx\n<blank>\n", "  0\nx 1\n<blk> 2\n", " 0\nx 1\n<blk> 2\n", "<space>\nx\n"]
)
def test_the_space_in_a_vocabulary(saved, table):
    assert rk.corpus([np.eye(3)[[1, 0, 2, 1]]], symbols=saved(table))[0].best_path() == ["x", " ", "x"]


def test_added_tokens_complete_a_vocab_json(saved):
    saved('{"y": 2}', "added_tokens.json")
    table = saved('{"[PAD]": 0, "x": 1}', "vocab.json")
    assert paths(rk.corpus([LOGS], symbols=table)[0]) == pytest.approx(WANTED)


@pytest.mark.parametrize(
    ("names", "order", "blank"),
    [
        ("xy", [1, 2, 0], None),
        ("xy", [0, 1, 2], 0),
        ("xy", [1, 2, 0], "-1"),
        ("x_y", [1, 0, 2], "_"),
        ("x_y", [1, 0, 2], "1"),
    ],
)
def test_the_blank(names, order, blank):
    assert paths(rk.corpus([LOGS[:, order]], symbols=list(names), blank=blank)[0]) == pytest.approx(WANTED)


def test_a_blank_that_is_never_likely_is_doubted():
    with pytest.warns(rk.RationalKernelsWarning, match="--blank 0"):
        rk.corpus([np.eye(3)[[0, 0, 1] * 10]], symbols=["x", "y"])


def claimed(shape):
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": shape})
    return stream.getvalue()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (npy(LOGS), {"symbols": TOKENS[:2]}, "3 columns, but the vocabulary has 2 tokens"),
        (npy(LOGS), {"symbols": [*TOKENS, "z"]}, "3 columns, but the vocabulary has 4 tokens"),
        (npy(np.ones((3, 40))), {}, "40 columns, but the vocabulary has 3 tokens.*transpose"),
        (npy(LOGS), {"symbols": list("xyz")}, "--blank"),
        (npy(LOGS), {"blank": "_"}, "no token '_'"),
        (npy(LOGS), {"blank": 3}, "columns 0 to 2"),
        (npy(LOGS[0]), {}, r"shape \(3,\)"),
        (npy(LOGS * [[1], [np.nan], [1]]), {}, "frame 2"),
        (npy(LOGS)[:-1], {}, "71 bytes follow"),
        (claimed((10**6, 10**6)), {}, "0 bytes follow"),
        (claimed((10**9, 0, 3)), {}, "no frames"),
        (npz(a=np.zeros((10**4, 3))), {"limits": {"bytes": 10**4}}, "unpacked.*limit"),
        (npz(a=LOGS, b=LOGS[:, :2]), {}, "'b'.*2 columns"),
        (npz(a=LOGS)[:-9], {}, "cut short"),
        ("n/a,-1.5,-2.5\n" + rows(LOGS, ","), {}, "line 1: .* is not a row"),
        ("#DIV/0!,-1.5,-2.5\n" + rows(LOGS, ","), {}, "line 1: .* is not a row"),
        ("[[0.5, 0.25, 0.25], [0.5]]", {}, "all of one length"),
        ("[[0.5, 0.25, " + "[" * 10**4, {}, "nesting"),
        (rows(LOGS) + "-1.5 -2.5\n", {}, "line 4: has 2 numbers"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_refusals(saved, data, options, message):
    with pytest.raises(rk.RationalKernelsError, match=message):
        rk.read(saved(data), **{"symbols": TOKENS, **options})


def test_no_pickle_is_loaded(saved, tmp_path):
    class Writer:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    array = np.array([Writer()])
    for data in (npy(array), npz(a=array), pickle.dumps(array)):
        with pytest.raises(InputError, match="pickle"):
            rk.read(saved(data), symbols=TOKENS)
    assert not (tmp_path / "ran").exists()


def test_a_broken_member_can_be_skipped(saved):
    path = saved(npz(good=LOGS))
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("bad.npy", npy(LOGS)[:-8])
    with pytest.warns(rk.RationalKernelsWarning, match="skipped 1 broken item: 'bad'"):
        assert rk.read(path, symbols=TOKENS, skip_bad=True).keys == ("good",)


@pytest.mark.parametrize(
    "text", ["17 4 230\n5 17 9\n", "0 1 1 0.5\n1 2 2 0.25\n2\n", "-10.5 -2.5 2 7 9\n-11.5 -2.5 2 7 8\n"]
)
def test_other_rows_of_numbers_are_not_matrices(saved, text):
    with warnings.catch_warnings(action="ignore"):
        assert "token_floor" not in rk.read(saved(text)).options


@pytest.mark.parametrize("field", ["spans", "logits"])
def test_a_record_with_a_text_is_not_a_matrix(saved, field):
    record = json.dumps({field: [[0, 3], [4, 8]], "text": "pay bill"})
    assert rk.read(saved(record))[0].best_path() == ["pay", "bill"]


def test_a_model_keeps_the_vocabulary_and_the_pruning(saved, tmp_path):
    says = {"x": np.log([[0.2, 0.7, 0.1]]), "y": np.log([[0.2, 0.1, 0.7]])}
    items = rk.corpus([says["x"], says["y"]], symbols=["_", "x", "y"], blank="_", token_floor=0.15)
    rk.RationalSVC().fit(items, ["x", "y"]).save(tmp_path / "model")
    model = rk.RationalSVC.load(tmp_path / "model")
    later = rk.read(saved(npz(**says)), **model.reading_)
    assert list(map(paths, later)) == list(map(paths, items))
    assert model.predict(later).tolist() == model.predict(list(says.values())).tolist() == ["x", "y"]


def test_real_output(data):
    folder = data / "formats" / "ctc-matrix"
    for tokens, space in ((None, ""), ("words", " ")):
        lattice = rk.read(folder / "libri_logits.json", symbols=folder / "alphabet.txt", tokens=tokens)[0]
        assert space.join(lattice.best_path()).startswith(
            "i have a good deal of will you remember and what i"
        )
