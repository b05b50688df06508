"""`tagger.spans`, `rk label predict --spans`, and `rk label evaluate` on spans."""

import json
import math
import pickle
import shutil
import subprocess
import sys
from collections import Counter, defaultdict
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rationalkernels as rk
from rationalkernels import labeling
from rationalkernels.labeling.span_metrics import TrueSpans, score_spans
from rationalkernels.support.errors import RationalKernelsError
from tests.conftest import ROOT
from tests.domain.test_option import TOKENS, frames

LIGHTS = ROOT / "examples" / "slots" / "lights.jsonl"


@pytest.fixture(scope="module")
def tagger():
    return rk.MarginalizedPerceptron().fit(labeling.read(LIGHTS))


def values(record):
    return [(span["type"], span["value"]) for span in record["spans"]]


def quoted(record):
    return [record["text"][span["start"] : span["end"]] for span in record["spans"]]


def test_offsets_count_the_users_own_text(tagger):
    text = "  🙂 Cafe\u0301: set the  LIVING room lights to red, please!"
    first, empty = tagger.spans({"u1": text, "u2": ""})
    assert (first["key"], first["text"]) == ("u1", text)
    assert quoted(first)[-2:] == ["LIVING room", "red"]
    assert empty == {"key": "u2", "text": "", "spans": []}
    assert tagger.spans([]) == []


def test_text_is_split_as_the_training_tokens_were():
    sentences = [["to", "St.", "Ives"], ["Ana", "'s", "boat"], ["do", "n't", "go", "."]] * 3
    tags = [["O", "B-LOC", "I-LOC"], ["B-PER", "O", "O"], ["O"] * 4] * 3
    tagger = rk.MarginalizedPerceptron().fit(sentences, tags)
    tokens = tagger.phrasebook_.splitter.tokens("Ana's boat isn't in St. Ives.")
    assert [token.word for token in tokens] == ["Ana", "'s", "boat", "is", "n't", "in", "St.", "Ives", "."]
    assert list(map(quoted, tagger.spans(["Ana's boat", ["to", "St.", "Ives"]]))) == [["Ana"], ["St. Ives"]]


def test_detached_clitics_and_unknown_marks_do_not_reach_the_labeler(tagger):
    text = "let 's do n't < noise > 5% 'dim'"
    tokens = tagger.phrasebook_.splitter.tokens(text)
    assert [token.word for token in tokens] == ["let's", "don't", "noise", "5", "%", "dim"]
    assert text[tokens[0].start : tokens[0].end] == "let 's"


SLOT = st.dictionaries(
    st.sampled_from(["the", "kitchen", "lights", "red", "attic", ""]),
    st.floats(0.05, 1),
    min_size=1,
    max_size=3,
)


@settings(max_examples=25)
@given(slots=st.lists(SLOT, min_size=1, max_size=4), has_domain=st.booleans())
def test_summed_probabilities_equal_enumeration(exact, tmp_path_factory, slots, has_domain):
    tagger = exact
    logs = {"the": -0.5, "kitchen": -1.0, "lights": -0.7, "red": -1.5, "attic": -2.0}
    arpa = tmp_path_factory.mktemp("spans") / "unigrams.arpa"
    lines = "".join(f"{log} {word}\n" for word, log in logs.items())
    arpa.write_text(f"\\data\\\nngram 1=5\n\\1-grams:\n{lines}\\end\\\n")
    weights = defaultdict(float)
    for path in product(*(slot.items() for slot in slots)):
        words = [word for word, _ in path if word]
        # docs/domain.md: each word has a bonus of 1, and its probability to the power 0.7.
        domain = math.prod(math.e * 10 ** (0.7 * logs[word]) for word in words) if has_domain else 1
        weights[" ".join(words)] += math.prod(chance for _, chance in path) * domain
    of_span = defaultdict(float)
    of_set = defaultdict(float)
    for record, weight in zip(tagger.spans(list(weights)), weights.values(), strict=True):
        of_set[frozenset(Counter(values(record)).items())] += weight
        for at, (value, span) in enumerate(zip(values(record), record["spans"], strict=True)):
            of_span[value, values(record)[:at].count(value)] += (
                weight / sum(weights.values()) * span["confidence"]
            )

    (found,) = tagger.spans([slots], domain=arpa if has_domain else "none", domain_beam=math.inf, strings=100)
    fit = 1
    if has_domain:
        domain = rk.corpus([slots], domain=arpa).options["domain"]
        (fit,) = domain.apply(rk.corpus([slots]), beam=math.inf).fit
    assert of_set[frozenset(Counter(values(found)).items())] == pytest.approx(max(of_set.values()), rel=1e-9)
    for at, (value, span) in enumerate(zip(values(found), found["spans"], strict=True)):
        assert span["confidence"] == pytest.approx(
            fit * of_span[value, values(found)[:at].count(value)], rel=1e-9
        )


@pytest.fixture(scope="module")
def exact():
    """Its scores are in double precision, and so do not depend on which sentences are labeled together."""
    return rk.MarginalizedPerceptron(single_precision=False).fit(labeling.read(LIGHTS))


def test_the_likeliest_set_may_not_be_the_likeliest_strings():
    tagger = rk.MarginalizedPerceptron(algorithm="perceptron").fit(labeling.read(LIGHTS))
    heard = [
        ("switch on the bedroom lights", 0.4),
        ("switch off the kitchen lights please", 0.35),
        ("turn on the lights in the kitchen", 0.25),
    ]
    (record,) = tagger.spans([heard], domain="none")
    assert record["text"] == heard[1][0]
    assert record["spans"] == [
        {"type": "room", "value": "kitchen", "start": 15, "end": 22, "confidence": pytest.approx(0.6)}
    ]
    assert values(tagger.spans([heard], domain="none", strings=1)[0]) == [("room", "bedroom")]


def test_letters_are_mended_new_values_survive_and_other_speech_is_doubted(tagger):
    said = [
        "CHANGE THE KICHEN LIGHTS TO GREAN",
        "TURN ON THE LIGHTS IN THE CONSERVATORY",
        "WHO READ THAT BOOK ABOUT KITTENS YESTERDAY",
    ]
    mended, new, other = tagger.spans([frames(text) for text in said], symbols=TOKENS)
    assert values(mended) == [("room", "kitchen"), ("color", "green")]
    assert values(new) == [("room", "conservatory")]
    assert min(span["confidence"] for span in mended["spans"] + new["spans"]) > 0.4
    assert other["text"] == said[2]
    assert max((span["confidence"] for span in other["spans"]), default=0) < 0.01


def test_listed_values_need_no_sentences(tagger):
    menu = {"room": {"second floor landing": "landing", "living": None}}
    items = [
        "change the second floor landing lights to red",
        frames("CHANGE THE SECOND FLOR LANDING LIGHTS TO RED"),
    ]
    for record in tagger.spans(items, symbols=TOKENS, domain_values=menu):
        assert values(record) == [("room", "landing"), ("color", "red")]
        assert quoted(record)[0] == "second floor landing"
    assert (
        quoted(tagger.spans(["make the living room lights red"], domain_values=menu)[0])[0] == "living room"
    )
    with pytest.raises(RationalKernelsError, match="no sentence has a span of the type 'rom'"):
        tagger.spans(items, domain_values={"rom": ["attic"]})


RASA = """nlu:
- intent: heat
  examples: |
    - warm it [a little]{"entity": "amount", "value": "low"} in the [den](room)
    - warm it [a lot]{"entity": "amount", "value": "high"} in the [study](room)
    - heat the [den](room) [a little]{"entity": "amount", "value": "low"}
- synonym: study
  examples: |
    - home office
"""


@pytest.fixture
def rk_line(run):
    shutil.copy(LIGHTS, "lights.jsonl")
    assert run("label", "train", "lights.jsonl", "-o", "m").status == 0
    return lambda line: run(*line.split())


def records(outcome):
    assert outcome.status == 0, outcome.err
    return list(map(json.loads, outcome.out.splitlines()))


def test_a_model_learns_and_keeps_canonical_values(run):
    pytest.importorskip("yaml")
    Path("nlu.yml").write_text(RASA)
    Path("menu").write_text("amount\ta smidgen\tlow\n")
    Path("x.txt").write_text("Warm it A LITTLE in the home office\nwarm it a smidgen in the den\n")
    run("label", "train", "nlu.yml", "--domain-values", "menu", "--domain", "x.txt", "-o", "m")
    Path("menu").unlink()
    found = records(run("label", "predict", "m", "x.txt", "--spans"))
    assert list(map(values, found)) == [
        [("amount", "low"), ("room", "study")],
        [("amount", "low"), ("room", "den")],
    ]
    again = pickle.loads(pickle.dumps(labeling.load("m")))
    assert again.spans(Path("x.txt")) == found
    assert again.spans([frames("A SMIGEN")], symbols=TOKENS)[0]["text"] == "a smidgen"


SAID = "turn the  kitchen lights off"
FILES = {
    "x.txt": (f" {SAID}\n", f" {SAID}"),
    "plain.jsonl": (json.dumps({"text": f"  {SAID} "}), f"  {SAID} "),
    "bare.conll": ("\n".join(SAID.split()), " ".join(SAID.split())),
    "x.csv": (f'id,text\nu1,"{SAID}"\n', SAID),
    "x.jsonl": (json.dumps({"id": "u1", "text": f" {SAID}", "spans": []}), f" {SAID}"),
    "tokens.jsonl": (json.dumps({"tokens": SAID.split()}), " ".join(SAID.split())),
    "x.conll": ("turn O\nthe O\nkitchen B-room\nlights O\noff O\n", " ".join(SAID.split())),
    "x.nbest": (
        f"u ||| turn the chicken lights off ||| 0 ||| -1\nu ||| {SAID} ||| 0 ||| -2\n",
        " ".join(SAID.split()),
    ),
    "x.ctm": (
        "".join(f"u A {at} 1 {word.upper()} 0.9\n" for at, word in enumerate(SAID.split())),
        " ".join(SAID.split()),
    ),
}


def test_x_has_any_format(rk_line):
    for name, (content, text) in FILES.items():
        Path(name).write_text(content)
        (record,) = records(rk_line(f"label predict m {name} --spans"))
        assert (record["text"], quoted(record)) == (text, ["kitchen"]), name
    outcome = rk_line("label predict m x.nbest --spans --strings 1 --domain none")
    assert records(outcome)[0]["text"] == "turn the chicken lights off"
    assert f"--strings drops {1 / (1 + math.e):.2%}" in outcome.err


def test_a_labeler_of_the_first_release_finds_spans():
    tagger = labeling.load(Path(__file__).with_name("version-1.rkm"))
    tokens = ["Ana", "vive", "en", "Lugo"]
    expected = [token for token, tag in zip(tokens, tagger.predict([tokens])[0], strict=True) if tag != "O"]
    assert expected
    assert list(map(quoted, tagger.spans([" ".join(tokens), [(" ".join(tokens), 1.0)]]))) == [expected] * 2


def test_the_figures_are_those_worked_by_hand():
    def record(*spans):
        return {"text": "", "spans": [{"type": a, "value": b, "start": 0, "end": 0} for a, b in spans]}

    truth = [
        TrueSpans([("t", "nine am")]),
        TrueSpans([("d", "Monday")]),
        TrueSpans([("d", "may")]),
        TrueSpans([]),
    ]
    scores = score_spans(
        truth, [record(("t", "nine pm")), record(("d", "monday"), ("t", "six")), record(), record()]
    )
    assert (scores.exact_match, scores.accepted, scores.spans) == (0.25, 0.5, (3, 3, 1))
    wrong = 2 * (1 / 2 + 1 / 7) + 2 + 2  # The distances, then a false span and a missed one under both.
    assert scores.slu_f1 == pytest.approx(8 / (8 + wrong))


def test_evaluate_takes_places_or_values(rk_line):
    def figures(line):
        report = json.loads(rk_line(f"label evaluate m {line} --json").out)
        return report["items"], report["f1"], report["exact_match"]

    assert figures("lights.jsonl") == (10, 1, 1)
    slots = [{"type": "room", "value": "kitchen"}, {"type": "color", "value": "red"}]
    Path("values.jsonl").write_text(json.dumps({"key": "u", "text": SAID, "slots": slots}))
    for name in ("x.nbest", "x.conll", "x.csv"):
        Path(name).write_text(FILES[name][0])
    assert figures("values.jsonl") == figures("x.nbest --truth values.jsonl") == (1, pytest.approx(2 / 3), 0)
    assert figures("x.conll --spans") == (1, 1, 1)
    assert "lacks 1 of the items' 1 keys: 'u1'" in rk_line("label evaluate m x.csv --truth values.jsonl").err


def test_folders_and_broken_examples(rk_line):
    Path("atis").mkdir()
    for name, text in {
        "seq.in": "to cork\nto bray\n",
        "seq.out": "O B-city\nO B-city\n",
        "label": "a\nb\n",
    }.items():
        Path("atis", name).write_text(text)
    assert rk_line("label train atis --format spans -o folder").status == 0
    assert list(map(quoted, records(rk_line("label predict folder atis --spans")))) == [["cork"], ["bray"]]
    assert "exact match\t1.0000" in rk_line("label evaluate folder atis").out
    rows = [{"text": "to cork", "spans": [{"start": 3, "end": end, "label": "city"}]} for end in (7, 70)]
    Path("bad.jsonl").write_text("\n".join(map(json.dumps, rows)))
    for line in ("train bad.jsonl -o bad", "evaluate folder bad.jsonl"):
        assert "bad.jsonl, line 2" in rk_line(f"label {line}").err
        assert (rk_line(f"label {line}").status, rk_line(f"label {line} --skip-bad").status) == (1, 0)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("predict m lights.jsonl --domain none", "--domain applies only to finding spans. Give --spans."),
        ("predict m lights.jsonl lights.jsonl", "more than one X"),
        ("predict pos lights.jsonl --spans", "mark no spans"),
        ("train pos.conll --domain lights.jsonl -o other", "these labels mark none"),
        ("evaluate m lights.jsonl --truth lights.jsonl --cv 2", "Leave --truth and --spans out"),
    ],
)
def test_what_cannot_be_done_is_refused(rk_line, line, message):
    Path("pos.conll").write_text("dogs N\nbark V\n")
    rk_line("label train pos.conll -o pos")
    outcome = rk_line(f"label {line}")
    assert outcome.status
    assert message in " ".join(outcome.err.split())


def test_spans_of_speech_need_no_pynini(tagger, tmp_path):
    tagger.save(tmp_path / "m")
    np.save(tmp_path / "x.npy", frames("THE KICHEN LIGHTS"))
    code = (
        "import sys, pathlib; sys.modules['pynini'] = sys.modules['pywrapfst'] = None\n"
        "from rationalkernels.labeling import load\n"
        f"print(load('m').spans(pathlib.Path('x.npy'), symbols={TOKENS})[0]['text'])"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "the kitchen lights\n", done.stderr
