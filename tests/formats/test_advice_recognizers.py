"""Each message of the recognizers' readers that names a flag: it is provoked, and its advice is followed."""

import json
import shlex
from typing import NamedTuple

import numpy as np
import pynini
import pytest

from tests.formats.replies import GOOGLE, lines, pretty
from tests.formats.test_ctc import npy


class Case(NamedTuple):
    content: str | bytes
    said: str
    """What the message says, from its flag on."""
    wanted: list[str]
    """The best path of each item, once the advice is followed."""
    cure: str = ""
    """The flags that follow the advice, if the message does not spell them out."""
    given: str = ""
    """The flags that provoke it."""


def frames(*columns, width=3):
    return npy(np.eye(width)[list(columns)])


def fst(table):
    machine = pynini.accep("[1]")
    if table:
        symbols = pynini.SymbolTable()
        for name in ("<eps>", "no"):
            symbols.add_symbol(name)
        machine.set_input_symbols(symbols).set_output_symbols(symbols)
    return machine.write_to_string()


FILES = {
    "no.txt": "n\no\n",
    "blank.txt": "<blk>\nn\no\n",
    "star.txt": "*\nn\no\n",
    "words.txt": "<eps> 0\npay 1\nno 2\n",
}
NO = frames(1, 0, 2)
ROWS = {"rows": [{"said": "pay a bill", "intent": "x"}, {"said": "no", "intent": "y"}]}
TURNS = {"the turns": [{"data": {"said": "pay a bill"}}, {"data": {"said": "no"}}]}
BOTH = ["pay a bill", "no"]
MANIFEST = lines(*({"text": text, "pred_text": "x"} for text in BOTH))
BEAMS = "pay a bill\t-1.5\npay a bell\t-2.5\nno\t-0.5\nnow\t-3.5\n"
EACH_BEAM = ["pay a bill", "pay a bell", "no", "now"]
KEYED = "".join(f"call_{k} no\n" for k in range(9))
SRT = "1\n00:00:01,000 --> 00:00:02,000\nno\n\n2\n00:00:03,000 -->\npay\n"
WIDE = ["<blk>", *map(chr, range(0x4E00, 0x4E00 + 399))]
FILES["wide.json"] = json.dumps(WIDE)
FLAT = npy(np.tile([0.202, *[0.002] * 399], (3, 1))[:, np.roll(np.arange(400), 1)])
PIECES = "--symbols wide.json --tokens words"

CASES = {
    "labeled rows": Case(pretty(ROWS), "--json-path 'rows[].{text: said, label: intent}'", BOTH),
    "pairs": Case(
        pretty({"dev": [[t, "x"] for t in BOTH]}), "--json-path 'dev[*].{text: [0], label: [1]}'", BOTH
    ),
    "rows": Case(pretty(TURNS), "--json-path '\"the turns\"[].{text: data.said, key: `null`}'", BOTH),
    "segments": Case(pretty(TURNS), "--json-path '\"the turns\"[].data.said'", ["pay a bill no"]),
    "idle path": Case(pretty({"a": {"b": "no"}}), "--json-path a.b", ["no"], given="--json-path c"),
    "wrong path": Case(pretty({"a": {"b": "no"}}), "--json-path a.b", ["no"], given="--json-path c["),
    "misfit": Case(pretty({"nbest": [{"w": "no"}]}), "with --json-path", ["no"], "--json-path nbest[0].w"),
    "odd reply": Case(lines({"results": GOOGLE[2:]}, {"a": [{"b": 1}]}), "--skip-bad", ["lock it"]),
    "references": Case(MANIFEST, "--text-column text", BOTH),
    "output": Case("text,asr\nx,pay a bill\nx,no\n", "--text-column asr", BOTH),
    "one output": Case(pretty({"text": "x", "asr": "no"}), "--text-column asr", ["no"]),
    "no final": Case(
        lines(*({"text": t, "segment": 0, "is_final": False} for t in BOTH)), "--format jsonl", BOTH
    ),
    "fillers": Case(pretty({"nbest": ["<s> no"]}), "--fillers keep", ["<s> no"]),
    "cue": Case(SRT, "--skip-bad", ["no"]),
    "ctm": Case("a 1 0.1 0.2 no\na 1 0.3 0.2 way\nb 1 0.5\n", "--skip-bad", ["no way"]),
    "guessed keys": Case(KEYED, "--format text", KEYED.splitlines()),
    "a line without a key": Case(KEYED + "pay no\n", "--format keyed", ["no"] * 10),
    "trn": Case("no (a_1)\nno (a_2)\nno\n", "--format text", ["no (a_1)", "no (a_2)", "no"]),
    "beams": Case(BEAMS, "--beam-size", BOTH, "--beam-size 2"),
    "no beams": Case(BEAMS, "--text-column 1", EACH_BEAM),
    "odd beams": Case(BEAMS, "--beam-size 3", BOTH, "--beam-size 2", "--beam-size 3"),
    "rising beams": Case(BEAMS, "Check --beam-size", BOTH, "--beam-size 2", "--beam-size 4"),
    "srilm": Case("-10 -3 1 pay\n-14 -1 1 no\n", "--acoustic-scale 0.125", ["no"]),
    "scored rows": Case("id,text,score\na,pay a bill,0.6\na,no,0.4\n", "--format csv", BOTH),
    "labels differ": Case(
        "id,text,cost,label\na,pay a bill,1,x\na,no,2,y\n", "--format csv", BOTH, given="--format nbest"
    ),
    "acceptor": Case("0 1 1 2\n1 2 2 1\n2\n", "--format acceptor", ["1 2"]),
    "not an archive": Case("pay a bill\nno\n", "Is --format right", BOTH, "--format text", "--format far"),
    "no table": Case(
        b"a " + fst(False) + b"b " + fst(True), "with --symbols", ["pay", "no"], "--symbols words.txt"
    ),
    "no vocabulary": Case(NO, "with --symbols", ["no"], "--symbols blank.txt"),
    "another vocabulary": Case(NO, "Give --symbols", ["no"], "--symbols blank.txt", "--symbols wide.json"),
    "no blank": Case(NO, "with --blank", ["no"], "--blank *", "--symbols star.txt"),
    "blank too high": Case(NO, "0 to 2, so --blank", ["no"], "--blank 0", "--symbols star.txt --blank 3"),
    "unknown blank": Case(NO, "Give --blank a token", ["no"], "--blank *", "--symbols star.txt --blank x"),
    "unlisted blank": Case(frames(1, 3, 2, width=4), "--blank 3", ["no"], given="--symbols blank.txt"),
    "unlisted space": Case(
        frames(1, 2, 3, 1, width=4), "--blank 0", ["no n"], given="--symbols no.txt --tokens words"
    ),
    "first blank": Case(frames(1, *[0] * 8, 2), "--blank 0", ["no"], given="--symbols no.txt"),
    "last blank": Case(frames(*[0] * 8, 1, 2), "--blank 2", ["no"], given="--symbols no.txt"),
    "unlikely blank": Case(frames(*[2] * 30, 1), "--blank 2", ["n"], given="--symbols blank.txt"),
    "too many words": Case(
        FLAT, "--token-floor", [WIDE[1]], "--token-floor 0.1", f"{PIECES} --token-floor 0"
    ),
    "cyrillic": Case(
        "нет нет\n".encode("cp1251"), "--encoding, such as cp1251", ["нет нет"], "--encoding cp1251"
    ),
    "western": Case("naïve\n".encode("mac-roman"), "--encoding names", ["naïve"], "--encoding mac-roman"),
    "mixed": Case("Ã© é\n".encode("cp1252"), "give --encoding", ["Ã© é"], "--encoding cp1252"),
    "wrong encoding": Case(
        b"caf\xe9\n", "right --encoding", ["café"], "--encoding cp1252", "--encoding utf-8"
    ),
}


def flags(text):
    """Each flag with its value, if it has one."""
    words = shlex.split(text)
    starts = [at for at, word in enumerate(words) if word.startswith("--")]
    return {words[at]: words[at:end] for at, end in zip(starts, [*starts[1:], None], strict=False)}


@pytest.mark.filterwarnings("default::rationalkernels.support.errors.RationalKernelsWarning")
@pytest.mark.parametrize("name", CASES)
def test_advice_works(run, saved, name):
    case = CASES[name]
    for file, content in FILES.items():
        saved(content, file)
    saved(case.content)
    first = run("info", "input", *shlex.split(case.given))
    assert case.said in first.out + first.err
    followed = flags(case.given) | flags(case.cure or case.said)
    second = run("convert", "input", "-", *(word for words in followed.values() for word in words))
    assert second.status == 0
    assert [line.split("\t")[-1] for line in second.out.splitlines()] == case.wanted
