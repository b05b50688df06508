"""`--domain` as a reading option: each kind of file, each way in, and what a model keeps."""

import json
import math
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pynini
import pytest

import rationalkernels as rk
from rationalkernels.support.errors import RationalKernelsError

TOKENS = ["<blank>", "|", "'", *"ABCDEFGHIJKLMNOPQRSTUVWXYZ"]
SENTENCES = ["ferry to Oban, please", "ferry to Mallaig", "I'd like a cabin", "is the cabin quiet"]
INTENTS = ["travel", "travel", "cabin", "cabin"]


def frames(text, doubts=None):
    """A CTC matrix that spells the text. `doubts` gives a letter's place a rival with 40%."""
    rows = []
    for place, letter in enumerate(text.replace(" ", "|")):
        row = np.zeros(len(TOKENS))
        rival = (doubts or {}).get(place)
        row[TOKENS.index(letter)] = 0.6 if rival else 1
        if rival:
            row[TOKENS.index(rival)] = 0.4
        rows += [row, np.eye(len(TOKENS))[0]]
    return np.array(rows, np.float32)


HEARD = frames("FERY TO OBEN", {10: "A"})


def best(corpus):
    return [" ".join(item.best_path()) for item in corpus]


ARPA = "\\data\\\nngram 1=4\n\n\\1-grams:\n-0.6 ferry\n-0.6 to\n-0.6 Oban\n-0.6 </s>\n\n\\end\\\n"
FILES = {
    "plain.txt": "\n".join(SENTENCES),
    "keyed.tsv": "".join(f"u{k}\t{text}\n" for k, text in enumerate(SENTENCES)),
    "table.csv": "text,label\nferry to Oban,a\nferry to Mull,b\n",
    "rows.jsonl": '{"text": "ferry to Oban", "label": "a"}\n',
    "spans.jsonl": '{"text": "ferry to Oban", "spans": [{"start": 9, "end": 13, "label": "port"}]}\n',
    "tags.conll": "ferry O\nto O\nOban B-port\n\nferry O\nhome O\n",
    "model.arpa": ARPA,
    "words.py": 'def counter(sigma):\n    return sigma("ferry") + sigma("to") + (sigma("Oban") | sigma.any)\n',
    "letters.py": 'import pynini\ndef counter():\n    return "ferry to " + pynini.union("Oban", "Tromsø")\n',
}


@pytest.mark.parametrize("name", FILES)
def test_each_kind_of_file_turns_letters_into_its_words(tmp_path, name):
    (tmp_path / name).write_text(FILES[name])
    assert best(rk.corpus([HEARD], symbols=TOKENS, domain=tmp_path / name)) == ["ferry to Oban"]
    assert best(rk.corpus([HEARD], symbols=TOKENS, domain=tmp_path / name, fold="case")) == ["ferry to oban"]


def test_an_acceptor_of_bytes_gives_characters(tmp_path):
    fst = "ferry to " + pynini.union("Oban", "Tromsø")
    fst.write(str(tmp_path / "ports"))
    for source in (fst, tmp_path / "ports", rk.load_grammar(fst)):
        assert best(rk.corpus([frames("FERRY TO TROMSO")], symbols=TOKENS, domain=source)) == [
            "ferry to Tromsø"
        ]
    with pytest.raises(RationalKernelsError, match="is a transducer"):
        rk.corpus(["a"], domain=pynini.cross("a", "b"))


def test_the_weights_of_a_rescored_list_are_those_worked_by_hand(tmp_path):
    (tmp_path / "lm").write_text("\\data\\\nngram 1=3\n\\1-grams:\n-1 sail\n-2 sale\n-1 </s>\n\\end\\\n")
    heard = [[("sale", 0.8), ("sail", 0.2)]]
    options = {"domain": tmp_path / "lm", "domain_weight": 1, "domain_beam": math.inf}
    assert dict(rk.corpus(heard, **options).nbest(2)[0]) == pytest.approx({"sail": 5 / 7, "sale": 2 / 7})
    scaled = rk.corpus(
        heard, scale=0.5, **options
    )  # The recognizer's odds of 4 become 2; the domain's stay 10.
    assert dict(scaled.nbest(2)[0]) == pytest.approx({"sail": 5 / 6, "sale": 1 / 6})
    assert rk.corpus(heard, best_path=True, **options).nbest(2) == [[("sail", 1.0)]]


def test_tokens_and_folding_apply_to_the_domains_words():
    read = rk.corpus(
        [frames("ID LIKE A CABIN")], symbols=TOKENS, domain=SENTENCES, tokens="chars", uppercase=True
    )
    assert "".join(read[0].best_path()) == "I'D LIKE A CABIN"
    assert best(rk.corpus([[("去上海", 0.4), ("去伤害", 0.6)]], domain=["去上海", "去北京"])) == ["去 上 海"]


@pytest.fixture
def files(run):
    Path("said.txt").write_text("\n".join(SENTENCES))
    Path("train.tsv").write_text(
        "text\tlabel\n" + "".join(f"{a}\t{b}\n" for a, b in zip(SENTENCES, INTENTS, strict=True))
    )
    Path("vocab.json").write_text(json.dumps({token: column for column, token in enumerate(TOKENS)}))
    np.savez("heard.npz", one=HEARD, two=frames("A KABIN", {2: "C"}))
    return lambda line: run(*line.split())


def test_a_model_keeps_the_domain_itself(files):
    assert files("train train.tsv --domain said.txt --domain-beam inf -o m").status == 0
    Path("said.txt").unlink()
    assert "Domain: 12 words" in files("info m").out
    assert files("predict m heard.npz --symbols vocab.json --domain-beam 15").out.split()[1::3] == [
        "travel",
        "cabin",
    ]
    model = pickle.loads(pickle.dumps(rk.RationalSVC.load("m")))
    assert model.reading_["domain_beam"] == math.inf
    letters = rk.read("heard.npz", symbols="vocab.json")[1:]
    words = rk.read("heard.npz", symbols="vocab.json", **model.reading_)[1:]
    assert best(words) == ["a cabin"]
    assert model.decision_function(letters) == pytest.approx(model.decision_function(words), abs=1e-12)


def test_a_domain_can_be_given_or_taken_away_at_prediction(files):
    files("train train.tsv -k ngram(1) -o plain")
    files("train train.tsv -k ngram(1) --domain said.txt -o kept")
    line = "heard.npz --symbols vocab.json"
    assert files(f"predict plain {line} --domain said.txt").out.split()[1::3] == ["travel", "cabin"]
    assert "share almost no symbols" in files(f"predict kept {line} --domain none").err


def test_a_model_file_cannot_name_a_grammar_to_run(files):
    files("train train.tsv --domain none -o m")
    Path("g.py").write_text("open('ran', 'w')")
    with zipfile.ZipFile("m") as old, zipfile.ZipFile("changed", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'"domain": "none"', b'"domain": "g.py"'))
    assert "damaged" in files("predict changed said.txt").err
    assert not Path("ran").exists()


def test_info_reports_the_fit_and_the_pruning(files):
    line = "info heard.npz --symbols vocab.json --domain said.txt"
    assert "100% of the items fit it; --domain-beam drops 0.00%" in files(line).out
    assert "beam drops 0.00%" not in files(f"{line} --domain-beam 1").out


@pytest.mark.parametrize(
    ("name", "text", "flag"),
    [
        ("v.tsv", "port\tPort Ellen\n", "v.tsv"),
        ("v.txt", "Port Ellen\n", "port=v.txt"),
        ("v.txt", "Port Ellen\n", "v.txt"),
        ("v.json", '{"port": ["Port Ellen"]}', "v.json"),
    ],
)
def test_a_list_adds_values(files, name, text, flag):
    Path(name).write_text(text)
    Path("spans.jsonl").write_text(FILES["spans.jsonl"])
    np.save("x.npy", frames("FERRY TO PORT ELEN"))
    line = "convert x.npy - --symbols vocab.json --best-path --domain spans.jsonl"
    assert "Ellen" not in files(line).out
    assert files(f"{line} --domain-values {flag}").out == "x\tferry to Port Ellen\n"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--domain missing.txt", "missing.txt"),
        ("--domain missing.py", "missing.py: cannot be read"),
        ("--domain-values v.tsv", "there is no domain"),
        ("--domain model.arpa --domain-values v.tsv", "has no types"),
        ("--domain spans.jsonl --domain-values v.tsv", "no sentence has a span of the type 'prot'"),
        ("--domain said.txt --domain-values wide.tsv", "wide.tsv, line 1: expected"),
        ("--domain said.txt --domain-beam 0", "beam cannot be 0"),
    ],
)
def test_bad_input_is_refused(files, flags, message):
    for name, text in (FILES | {"v.tsv": "prot\tMull\n", "wide.tsv": "a\tb\tc\td\n"}).items():
        Path(name).write_text(text)
    outcome = files(f"info said.txt {flags}")
    assert outcome.status == 1
    assert message in outcome.err
