"""What particular decoders write. In most files `pay bill` has 75% of the weight and `pay bell` 25%."""

import contextlib
import json
import math
import struct
import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st

import rationalkernels as rk
from rationalkernels.formats.lattices.symbol_table import read_table
from rationalkernels.support.errors import InputError
from tests.formats.samples import paths, saved_as
from tests.formats.test_ctc import MATRICES, TABLES, TOKENS
from tests.formats.test_damage import damaged

WORDS = ["<eps>", "pay", "bill", "bell"]
WANTED = pytest.approx({"pay bill": 0.75, "pay bell": 0.25}, rel=1e-4)
LN3 = math.log(3)
LOG3 = math.log10(3)

K2 = f"0 1 1 0.5\n1 2 2 {LN3}\n1 2 3 0\n2 3 -1 -2\n3\n"
FAIRSEQ = (
    "2024-01-02 10:00:00 | INFO | fairseq_cli.generate | loading model(s)\nS-7\tpayer\nT-7\tpay it\n"
    "H-7\t-0.5\tpay bi@@ ll\nD-7\t-0.5\tpay bill\nP-7\t-0.5 -0.5 -0.75 -0.25\n"
    "H-7\t-1.195\tpay bell\nD-7\t-1.195\tpay bell\nP-7\t-0.5 -2.834963 -0.25\nGenerate test with beam=2: BLEU4 = 0\n"
)


def slf(header, bill, bell, nodes="I=0\nI=1\nI=2\n"):
    return f"VERSION=1.0\n{header}\n{nodes}J=0 S=0 E=1 W=pay\nJ=1 S=1 E=2 W=bill {bill}\nJ=2 S=1 E=2 W=bell {bell}\n"


def sausages(key, slots, real="f"):
    data = f"{key} \0B".encode() + struct.pack("<Bi", 4, len(slots))
    for slot in slots:
        data += struct.pack("<Bi", 4, len(slot))
        data += b"".join(struct.pack(f"<BiB{real}", 4, word, struct.calcsize(real), p) for word, p in slot)
    return data


SAUSAGE = [[(0, 1)], [(1, 1)], [(2, 0.75), (3, 0.25)]]
FILES = {
    "k2": (K2, {"symbols": WORDS}),
    "k2 transducer": (f"0 1 9 1 0\n1 2 8 2 0\n1 2 7 3 {-LN3}\n2 3 -1 -1 0\n3\n", {"symbols": WORDS}),
    "k2 ragged": (f"0 1 9 9 [ 1 2 ] 0\n0 1 9 9 [ 1 3 ] {-LN3}\n1 2 -1 -1 [ ] 0\n2\n", {"symbols": WORDS}),
    "k2 printed": (
        f'k2.Fsa: {K2}properties_str = "Valid|Nonempty".\nlm_scores: tensor([0.,\n 1.])',
        {"symbols": WORDS},
    ),
    "fairseq": (FAIRSEQ, {}),
    "fairseq pieces": ("H-0\t-1\t▁pay ▁bi ll\nP-0\t-1 -1 0 0\nH-0\t-1\t▁pay ▁bell\nP-0\t-3.584963 0 0\n", {}),
    "fairseq natural": (
        f"| loading\nH-0\t-1\tpay bill\nP-0\t-1 0 0\nH-0\t-1\tpay bell\nP-0\t-1 {-LN3} 0\n",
        {},
    ),
    "nemo": (f"pay bill\t-1.0\npay bell\t{-1 - LN3}\n", {"beam_size": 2}),
    "nbest marks": (
        f"4 ||| pay |0-0| bill |1-2| ||| d= 0 ||| {LN3}\n4 ||| pay bell |0-2,wa=0-0 1-1| ||| d= 0 ||| 0\n",
        {},
    ),
    "nbest srilm with no lm": (f"{LOG3 - 5} 0 2 pay bill\n-5 0 2 pay bell\n", {}),
    "nbest srilm positive": (f"{LOG3 + 5} -2 2 <s> pay bill </s>\n5 -2 2 <s> pay bell </s>\n", {}),
    "nbest srilm scaled": (f"-58 {LOG3 - 1} 2 pay bill\n-50 -2 2 pay bell\n", {"acoustic_scale": 0.125}),
    "cn null": ("pay 1.0\n!null 0.5 *delete* 0.5\nbill 0.75 bell 0.25\n", {"fillers": "keep"}),
    "cn mesh": (
        "numaligns 2\nalign 0 pay 1\nposterior 0 1\ntransposterior 0 0.5\nalign 1 bill 0.75 bell 0.25\n",
        {},
    ),
    "cn binary": (sausages("u1", SAUSAGE), {"symbols": WORDS}),
    "cn binary double": (sausages("u1", SAUSAGE, "d"), {"symbols": WORDS}),
    "plf features": (
        "((('pay',verb=1,1),),(('bill',0.75,info=-2.5,1=1,1),('bell', 0.25, noun=1, 1),),)\n",
        {},
    ),
    "slf ngram": (slf("ngscale=4", f"a=-4 n={LN3 / 4}", "a=0 ngram=-1"), {}),
    "slf ngram rescaled": (slf("ngscale=4", f"n={LN3 / 2}", "n=0"), {"lm_scale": 2}),
    "slf node scores": (
        f"VERSION=1.0\nI=0\nI=1 W=pay\nI=2 W=bill a={LN3} r=-1\nI=3 W=bell a=-9\nI=4\n"
        "J=0 S=0 E=1\nJ=1 S=1 E=2\nJ=2 S=1 E=3 a=-1\nJ=3 S=2 E=4\nJ=4 S=3 E=4\n",
        {},
    ),
    "kaldi chain": (
        f"u1 \n0 1 1 0,5,\n1 2 2 2,{-10 * LN3},\n1 2 3 1,10,\n2\n\n",
        {"symbols": WORDS, "acoustic_scale": 0.1},
    ),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FILES)
def test_files(saved, name):
    content, options = FILES[name]
    for data in [content] if isinstance(content, bytes) else [content, content.replace("\n", "\r\n")]:
        assert list(map(paths, rk.read(saved(data), **options))) == [WANTED]


@pytest.mark.parametrize("name", ["k2", "fairseq", "nemo"])
def test_files_as_editors_save_them(saved, name):
    content, options = FILES[name]
    for data in saved_as(content).values():
        assert list(map(paths, rk.read(saved(data), **options))) == [WANTED]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f"a\t{300 + LN3}\tpay bill\na\t300\tpay bell\n", "read as the logprob"),
        (f"id,confidence,text\na,{300 + LN3},pay bill\na,300,pay bell\n", "natural logarithms"),
        (f"id,confidence,text\na,{-9 + LN3},pay bill\na,-9,pay bell\n", "natural logarithms"),
        ("id,confidence,text\na,75,pay bill\na,25,pay bell\n", "percentages"),
        (f"-5 {LOG3 - 2} 2 pay bill\n-4 -3 2 pay bell\n", "--acoustic-scale 0.125"),
        (slf("", f"a={LN3 - 9} p=1", "a=-9 p=1").replace("W=pay", "W=pay p=1"), "every link has p=1"),
        (slf("x1scale=2", f"a={LN3} x1=0", "a=0 x1=0"), "x1scale"),
        ("H-0\t-1\tpay bill\nH-0\t-1.528321\tpay bell\n", "no P- lines"),
    ],
    ids=lambda value: value if len(value) < 25 else "",
)
def test_doubtful_scores_are_read_with_a_warning(saved, content, message):
    with pytest.warns(rk.RationalKernelsWarning, match=message):
        assert paths(rk.read(saved(content))[0]) == WANTED


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("-9 -1 1 a\n-9 -1 2 a b\n", {"word_penalty": -8 * LOG3, "acoustic_scale": 0.125}),
        (
            "VERSION=1.0\nwdpenalty=5\nN=3\nJ=0 S=0 E=1 W=a\nJ=1 S=1 E=2 W=b\nJ=2 S=1 E=2 W=!NULL\n",
            {"word_penalty": -LN3},
        ),
        ("u \n0 1 a 1,1,\n1 2 b 1,1,\n1 2 <eps> 1,1,\n2\n\n", {"word_penalty": LN3}),
    ],
    ids=["srilm", "slf", "kaldi"],
)
def test_the_word_penalty_is_the_decoders_own(saved, content, options):
    assert paths(rk.read(saved(content), **options)[0]) == pytest.approx({"a": 0.75, "a b": 0.25})


def test_k2_vectors_and_missing_scores(saved):
    text = "k2.FsaVec: \nFsaVec[0]: 0 1 9 1\n1 2 -1 -1\n2\nFsaVec[1]: FsaVec[2]: 0 1 2\n1 2 -1\n2\n"
    corpus = rk.read(saved(text), symbols=WORDS)
    assert (corpus.keys, list(map(paths, corpus))) == (("1", "2", "3"), [{"pay": 1}, {}, {"bill": 1}])


def test_k2_scores_that_look_like_costs_get_a_warning(saved):
    with pytest.warns(rk.RationalKernelsWarning, match="openfst=True"):
        rk.read(saved("0 1 5 0.1\n0 1 6 2.3\n1 2 -1 0\n2\n"))


def espnet(tmp_path, job, key, scores=("tensor(-2., device='cuda:0')", -2 - LN3), name="text"):
    for rank, (text, score) in enumerate(
        zip(["▁pay ▁bi ll" if name == "token" else "pay bill", "pay bell"], scores, strict=True), 1
    ):
        folder = tmp_path / job / f"{rank}best_recog"
        folder.mkdir(parents=True)
        (folder / name).write_text(f"{key} {text}\n", "utf-8")
        (folder / "score").write_text(f"{key} {score}\n")
    return tmp_path / job


def test_espnet(tmp_path):
    job = espnet(tmp_path, "logdir/output.2", "a")
    espnet(tmp_path, "logdir/output.10", "b", name="token")
    (tmp_path / "text").write_text("a pay bill\nb pay bill\n")
    for folder, keys in ((tmp_path, ("a", "b")), (tmp_path / "logdir", ("a", "b")), (job, ("a",))):
        corpus = rk.read(folder)
        assert (corpus.keys, list(map(paths, corpus))) == (keys, [WANTED] * len(keys))
    (job / "2best_recog/score").write_text("")
    with pytest.raises(InputError, match="score: has no line for 'a'"):
        rk.read(tmp_path)
    with pytest.warns(rk.RationalKernelsWarning, match="skipped 1"):
        assert rk.read(tmp_path, skip_bad=True).keys == ("b",)


def test_fairseq_items_come_in_the_order_of_the_input(saved):
    corpus = rk.read(saved(FAIRSEQ.replace("-7", "-10") + FAIRSEQ + "H-0\t0\t\nD-0\t0\t\nP-0\t0\n"))
    assert (corpus.keys, paths(corpus[0])) == (("0", "7", "10"), {"": 1})


def test_nemo_needs_its_beam_size(saved):
    path = saved("pay bill\t-1.5\n\t-1.5\nstop\t-0.5\ntop\t-0.5\n")
    assert list(map(paths, rk.read(path, beam_size=2))) == [
        pytest.approx({"pay bill": 0.5, "": 0.5}),
        pytest.approx({"stop": 0.5, "top": 0.5}),
    ]
    for size, message in ((None, "NeMo.*--beam-size"), (3, "not a multiple")):
        with pytest.raises(InputError, match=message):
            rk.read(path, beam_size=size)
    with pytest.warns(rk.RationalKernelsWarning, match="do not fall"):
        rk.read(path, beam_size=4)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"u1 \0BFM \4\1\0\0\0", "matrices"),
        (b"u1 \0B" + struct.pack("<BiBiBi", 4, 2, 4, 7, 4, 7), "alignments"),
        (FAIRSEQ[: FAIRSEQ.rindex("P-")], "line 7.*cut short"),
    ],
    ids=["matrices", "alignments", "fairseq"],
)
def test_refusals(saved, data, message):
    with pytest.raises(InputError, match=message):
        rk.read(saved(data))


@pytest.mark.parametrize(
    ("name", "data", "options"),
    [
        ("k2", K2.encode()[:-1], {}),
        ("cn", sausages("u1", SAUSAGE), {}),
        *(("ctc", MATRICES[name], {"symbols": TOKENS}) for name in ("npy", "npz", "json")),
    ],
    ids=["k2", "sausages", "npy", "npz", "json"],
)
def test_every_cut_is_refused(saved, name, data, options):
    for size in range(1, len(data)):
        with pytest.raises(rk.RationalKernelsError), warnings.catch_warnings(action="ignore"):
            rk.read(saved(data[:size]), format=name, **options)


DAMAGED = {
    **{name: FILES[name] for name in ("k2", "k2 ragged", "k2 printed", "fairseq", "nemo", "cn binary")},
    **{name: FILES[name] for name in ("plf features", "slf node scores")},
    **{
        f"ctc {name}": (MATRICES[name], {"symbols": TOKENS})
        for name in ("npy", "npz", "json", "json record", "pandas with tokens", "kaldi")
    },
    "ctc words": (MATRICES["commas"], {"symbols": ["<pad>", "x", "|"], "tokens": "words"}),
}
quietly = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "ignore::rationalkernels.support.errors.RationalKernelsWarning"
)


def as_bytes(content):
    return content if isinstance(content, bytes) else content.encode()


@quietly
@pytest.mark.parametrize("name", DAMAGED)
@given(data=st.data(), is_told=st.booleans(), skip_bad=st.booleans())
def test_corruption(saved, name, data, is_told, skip_bad):
    content, options = DAMAGED[name]
    path = saved(data.draw(damaged(as_bytes(content))))
    try:
        corpus = rk.read(path, format=name.split()[0] if is_told else None, skip_bad=skip_bad, **options)
    except rk.RationalKernelsError as error:
        message = str(error)
        assert message.startswith(str(path))
        assert "\n" not in message
    else:
        assert len(corpus.keys) == len(corpus.graphs.cyclic) > 0


@quietly
@given(data=st.data(), name=st.sampled_from(["text", "score"]), skip_bad=st.booleans())
def test_corruption_of_espnet(saved, data, name, skip_bad):
    sound = {"text": b"a pay bill\nb\n", "score": b"a tensor(-1.5)\nb -2\n"}
    for each, content in sound.items():
        path = saved(data.draw(damaged(content)) if each == name else content, f"1best_recog/{each}")
    with contextlib.suppress(rk.RationalKernelsError):
        assert set(rk.read(path.parent.parent, skip_bad=skip_bad).keys) <= {"a", "b"}


@given(data=st.data(), name=st.sampled_from(list(TABLES)))
def test_corruption_of_vocabularies(saved, data, name):
    with contextlib.suppress(rk.RationalKernelsError):
        table = read_table(saved(data.draw(damaged(as_bytes(TABLES[name])))))
        assert dict(json.loads(json.dumps(list(table.items())))) == table
