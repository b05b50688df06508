"""Advice works when it is followed: a command draws a message that names a flag, and with that flag it does not.

The readers' own messages are in tests/formats/test_advice_*.py.
"""

import random
import shlex
import shutil
from pathlib import Path

import pytest

ROWS = [
    ("k1", "late fee", "fee"),
    ("k2", "low rate", "rate"),
    ("k3", "a fee", "fee"),
    ("k4", "the rate", "rate"),
]
BASES = ["".join(random.Random(seed).choices("ACGT", k=20)) for seed in range(12)]
CONLL = "Ana B-PER\nsings O\n\nrain O\nhere O\n\nBo B-PER\nruns O\n\n"
FILES = {
    "t.csv": "key,text,label\n" + "".join(f"{key},{text},{label}\n" for key, text, label in ROWS),
    "plain.txt": "".join(f"{text}\n" for _, text, _ in ROWS),
    "bare.tsv": "".join(f"{key}\t{text}\n" for key, text, _ in ROWS),
    "labels": "".join(f"{key}\t{label}\n" for key, _, label in ROWS),
    "wide": "".join(f"{key}\t{label}\tseen\n" for key, _, label in ROWS),
    "topic.csv": "text,about\n" + "".join(f"{text},{label}\n" for _, text, label in ROWS),
    "ctx": "".join(f"{key}\tasked {label}\n" for key, _, label in ROWS),
    "ctx.txt": "1\tx\n2\ty\n3\tx\n4\ty\n",
    "ctx2.txt": "1\ty\n2\ty\n3\tx\n4\tx\n",
    "sets.csv": "text,label\nlate fee,a;b\nlow rate,b\na fee,a\nthe rate,b\n",
    "gaps.csv": "text,label\nlate fee,a\nlow rate,b\na fee,\n",
    "real.csv": "text,label\nlate fee,0.5\nlow rate,1.5\na fee,2.25\n",
    "names.csv": "text,label\n" + "".join(f"fee {k},class {k}\n" for k in range(8)),
    "empty.csv": "text,said,label\n,late fee,a\n,a rate fee,b\n",
    "upper.txt": "LATE FEE\nLOW RATE\n",
    "marks.txt": "late fee. low rate! a late rate\n",
    "holes.txt": "late fee\n\nlow rate\n",
    "three": "fee\nfee\nrate\n",
    "dna.csv": "text,label\n" + "".join(f"{each},{k % 2}\n" for k, each in enumerate(BASES)),
    "dna.txt": f"{BASES[0]}\n",
    "one.att": "0 1 1 1\n1 2 2 2\n2\n",
    "table": "<eps> 0\nlate 1\nfee 2\n",
    "short": "<eps> 0\nlate 1\n",
    "flat.att": "0 1 a a\n0 1 b b\n1\n",
    "loop.att": "0 0 late late -1\n0 1 fee fee 1\n0 2 rate rate 3\n1\n2\n",
    "even.att": "0 0 late late 0\n0 1 fee fee 1\n1\n",
    "soft.att": "0 0 late late 2\n0 1 fee fee 1\n1\n",
    "heavy.att": "0 1 a a -900\n0 1 b b -899\n1\n",
    "light.att": "0 1 a a 900\n0 1 b b 899\n1\n",
    "steep.ark": "u\n0 1 late 1,10,\n0 1 rate 1,30,\n1\n\n",
    "steep.slf": "VERSION=1.0\nlmscale=10\nN=2 L=2\nI=0\nI=1\nJ=0 S=0 E=1 W=a a=-9 l=-1\nJ=1 S=0 E=1 W=b a=-15 l=-1\n",
    "ru.txt": "привет как дела\n".encode("cp1251"),
    "zh.txt": "请帮我查一下余额\n",
    "ner.conll": CONLL,
    "one.conll": CONLL.split("\n\n")[0] + "\n\n",
    "last.conll": CONLL.replace("R\n", "R x\n").replace("O\n", "O x\n"),
}
K1 = "-k 'ngram(n=1)'"
# The command, a part of its message, and the flags that cure it; or, after `=`, the whole command that does.
ADVICE = [
    ("predict m one.att", "with --symbols", "--symbols table"),
    (f"gram one.att {K1} --fold case", "Name them with --symbols", "--symbols table"),
    ("gram one.att -k 'pattern(\"late\")'", "--symbols", "--symbols table"),
    ("gram one.att -k 'ngram(n=1).through(spelling())'", "with --symbols", "--symbols table"),
    (f"gram one.att {K1} --symbols short", "(--symbols)", f"= gram one.att {K1} --symbols table"),
    ("gram dna.txt -k 'ngram(n=2, reverse_complement=True)'", "--tokens chars", "--tokens chars"),
    ("gram dna.txt -k 'mismatch(k=3, m=1, alphabet=\"ACGT\")'", "--tokens chars", "--tokens chars"),
    ("train dna.csv -o n", "--tokens chars", "--tokens chars"),
    (f"train dna.csv {K1} -o n", "--tokens chars", "--tokens chars"),
    (f"gram zh.txt {K1}", "--tokens mixed", "--tokens mixed"),
    ("predict m upper.txt", "--fold case", "--fold case"),
    ("predict m marks.txt", "--fold punctuation", "--fold punctuation"),
    (f"gram ru.txt {K1}", "--encoding, such as cp1251", "--encoding cp1251"),
    (f"gram plain.txt {K1} --limit line=3", "--limit line=N", f"= gram plain.txt {K1} --limit line=99"),
    (f"gram plain.txt {K1} --limit bytes=3", "--limit bytes=N", f"= gram plain.txt {K1} --limit bytes=99"),
    (f"gram flat.att {K1}", "--weights ignore", "--weights ignore"),
    (f"gram steep.ark {K1}", "--acoustic-scale", "--acoustic-scale 0.1"),
    (f"gram steep.slf {K1}", "--scale 0.1", "--scale 0.1"),
    (f"gram steep.slf {K1}", "--acoustic-scale 0.1 --lm-scale 1", "--acoustic-scale 0.1 --lm-scale 1"),
    (f"gram soft.att {K1} --acoustic-scale 0.5", "--scale multiplies", f"= gram soft.att {K1} --scale 0.5"),
    (f"gram even.att {K1}", "use --best-path", "--best-path"),
    (f"gram loop.att {K1}", "positive costs", f"= gram soft.att {K1}"),
    (
        f"gram heavy.att {K1} --weights raw",
        "--weights posterior",
        f"= gram heavy.att {K1} --weights posterior",
    ),
    (
        f"gram light.att {K1} --weights raw",
        "--weights posterior",
        f"= gram light.att {K1} --weights posterior",
    ),
    (f"gram soft.att {K1} --engine pairwise", "--engine auto", f"= gram soft.att {K1} --engine auto"),
    (f"features t.csv {K1} --engine pairwise", "--engine auto", f"= features t.csv {K1} --engine auto"),
    (f"gram t.csv {K1} --labels labels", "Drop --labels, or end OUT in .libsvm", "-o K.libsvm"),
    (f"gram bare.tsv {K1} -o K.libsvm", "give --labels", "--labels labels"),
    ("gram t.csv -k 'ngram(n=1).on(\"c\")'", "--field c=FILE", "--field c=ctx"),
    (
        "gram plain.txt ./plain.txt -k 'ngram(n=1).on(\"c\")' --field c=ctx.txt",
        "Give --field twice",
        "--field c=ctx2.txt",
    ),
    ("train t.csv --field label -o n", "--field-column NAME", "= train t.csv --field-column label -o n"),
    ("train bare.tsv -o n", "Give --labels FILE", "--labels labels"),
    ("train topic.csv -o n", "--label-column", "--label-column about"),
    ("train bare.tsv --labels wide -o n", "--label-column names it", "--label-column 2"),
    ("train holes.txt --labels three -o n", "--keep-empty", "--keep-empty"),
    ("train empty.csv -o n", "--text-column", "--text-column said"),
    ("train sets.csv -o n", "give --multilabel", "--multilabel"),
    ("train gaps.csv -o n", "give --multilabel", "--multilabel"),
    ("train sets.csv --threshold 0 -o n", "--multilabel", "--multilabel"),
    ("train real.csv -o n", "give --regression", "--regression"),
    ("train names.csv -o n", "give --classes", "--classes"),
    ("train real.csv --epsilon 0.1 -o n", "needs --regression", "--regression"),
    ("train t.csv --refit -o n", "items of --dev", "--dev t.csv"),
    ("train t.csv --dev-labels labels -o n", "items of --dev", "--dev bare.tsv"),
    ("train t.csv --field c=ctx --dev t.csv -o n", "--dev-field c=FILE", "--dev-field c=ctx"),
    ("train t.csv -k 'edit_distance()' --loss squared_hinge -o n", "--repair clip", "--repair clip"),
    ("train t.csv -k 'ngram(n=1).sigmoid(9, -9)' -o n", "--repair clip", "--repair clip"),
    (
        "train t.csv -k 'ngram(n=1) ** 2' --solver liblinear -o n",
        "--solver auto",
        "= train t.csv -k 'ngram(n=1) ** 2' -o n",
    ),
    ("train t.csv --solver libsvm --landmarks 2 -o n", "--solver auto", "= train t.csv --landmarks 2 -o n"),
    (
        "train t.csv --solver libsvm --loss squared_hinge -o n",
        "--solver auto",
        "= train t.csv --loss squared_hinge -o n",
    ),
    (
        "train t.csv --solver liblinear --repair square -o n",
        "--solver auto",
        "= train t.csv --repair square -o n",
    ),
    ("explain m t.csv --plot p.dot", "--key k1", "--key k1"),
    ("explain m soft.att --plot p.dot", "--best-path", "--best-path"),
    ("label train ner.conll", "Give -o MODEL", "-o n"),
    ("label train ner.conll", "--cv FOLDS", "--cv 2"),
    ("label train last.conll -o n", "--label-column", "--label-column 2"),
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    from rationalkernels import cli

    folder = tmp_path_factory.mktemp("advice")
    for name, content in FILES.items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    assert cli.run(["train", str(folder / "t.csv"), "-k", "ngram(n=1)", "-o", str(folder / "m")]) == 0
    return folder


@pytest.mark.parametrize(("command", "advice", "cure"), ADVICE)
def test_following_the_advice_ends_the_message(run, folder, command, advice, cure):
    shutil.copytree(folder, Path.cwd(), dirs_exist_ok=True)
    assert advice in run(*shlex.split(command)).err
    cured = run(*shlex.split(cure[1:] if cure.startswith("=") else f"{command} {cure}"))
    assert cured.status == 0, cured.err
    assert advice not in cured.err
    assert "warning" not in cured.err
