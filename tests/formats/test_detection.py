"""What is not one item per line is read as what it is, or refused by name; and ordinary text is not."""

import gzip
import io
import pickle
import sqlite3
import wave
import zipfile

import pytest

import rationalkernels as rk
from rationalkernels.formats.reading import read_like
from rationalkernels.support.errors import InputError
from tests.formats.samples import LATTICES, saved_as
from tests.formats.test_tables import texts

Warns = rk.RationalKernelsWarning

FOREIGN = [
    ("HTML", "<!doctype html>\n<title>Help</title>\n<p>reset the pin\n"),
    ("HTML", '<div class="a">\n  <p>reset the pin</p>\n</div>\n'),
    ("XML", '<?xml version="1.0"?>\n<turns>\n<turn>reset the pin</turn>\n</turns>\n'),
    ("XML", "<turns>\n<turn>\nreset the pin\n</turn>\n</turns>\n"),
    ("XML", '<seg id="1">reset the pin</seg>\n<seg id="2">thanks</seg>\n'),
    ("RTF", "{\\rtf1\\ansi\nreset the pin\\par\n}\n"),
    ("LaTeX", "% Draft\n\\documentclass{article}\n\\begin{document}\nHello\n"),
    ("YAML", "stories:\n- story: greet\n  examples: |\n    - hello\n    - good day\n"),
    ("YAML", "---\nname: calls\nsize: 3\n"),
    ("TOML", "[data]\npath = 'calls'\n"),
    ("Markdown", "# Notes\n\nSome words.\n\n## More\n\nOther words.\n"),
    ("BED", "chr3\t10\t90\nchr3\t200\t260\nchrX\t5\t70\n"),
    ("BED", "track name=peaks\nchr3 10 90\n"),
    ("BED", "2L\t10\t90\tpeak1\t0\t+\n2L\t200\t260\tpeak2\t0\t-\n"),
    ("BED", "1\t10500\t10900\n1\t20000\t20600\n"),
    ("VCF", "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\n1\t5\t.\n"),
    ("GFF", "# made today\n2\thavana\tgene\t10\t90\t.\t+\t.\tID=g1\n"),
    ("SAM", "r1\t0\tchr1\t7\t30\t4M\t*\t0\t0\tACGT\t*\n"),
    ("GenBank", "LOCUS       AB000001  12 bp    DNA\nORIGIN\n        1 acgtacgtac gt\n//\n"),
    ("alignment", "# STOCKHOLM 1.0\na ACGT\nb AC-T\n//\n"),
    ("STM", ";; a remark\n" * 70 + "rec1 a ann 0.50 2.25 <o,f0> reset the pin\nrec1 b bob 2.30 3.00 yes\n"),
    ("RTTM", "SPEAKER rec1 1 0.50 2.25 <NA> <NA> ann <NA> <NA>\n"),
    ("TextGrid", 'File type = "ooTextFile"\nObject class = "TextGrid"\n\nxmin = 0\n'),
    ("MLF", '#!MLF!#\n"*/a.lab"\nreset\npin\n.\n'),
    ("ARPA", "\n\\data\\\nngram 1=2\n\n\\1-grams:\n-0.3\tpin\n-0.3\treset\n\\end\\\n"),
    ("segments", "a_1 rec 0.00 1.50\na_2 rec 1.50 2.75\n"),
    ("timed labels", "0.000000\t1.500000\treset the pin\n1.500000\t2.000000\tyes\n"),
    ("CoNLL", "Ann NNP B-PER\nsleeps VBZ O\n\nSo RB O\ndo VBP O\n"),
    ("CoNLL", "Ann\tB-PER\nsleeps\tO\nwell\tO\n"),
    ("CoNLL", "The DT\ncat NN\nsat VBD\n\nIt PRP\nslept VBD\n"),
    ("Markdown", "## intent:greet\n- hello\n- good day\n"),
    ("LIBSVM", "+1 3:0.5 7:1\n-1 1:2 2:1 9:0.25\n"),
    ("symbol table", "<eps> 0\npin 1\nreset 2\n"),
    ("time stamps", "[00:01.000 --> 00:02.500]  reset the pin\n"),
    ("time stamps", "[0.00s -> 2.50s] reset the pin\n[2.50s -> 3.00s] yes\n"),
    ("time stamps", "[00:12.30]reset the pin\n[00:15.10]yes\n"),
    ("time stamps", "00:00:01 Ann: reset the pin\n00:00:04 Bob: yes\n"),
    ("time stamps", "0:01\nreset the pin\n0:04\nyes\n0:09\nthanks\n"),
    ("time stamps", "Ann Lee  0:01\nreset the pin\n\nSpeaker 2  0:04\nyes\n\nAnn Lee  0:09\nthanks\n"),
    ("time stamps", "2031-05-04T10:00:01Z reset the pin\n2031-05-04T10:00:07Z yes\n"),
    ("numbers", "0.25\n0.5\n-1e-3\n"),
    ("vectors", "pin 0.1 -0.2 0.3\ncard 0.4 0.5 -0.6\n"),
]
ORDINARY = [
    "10:30 is too early\n11:45 would suit me\n12:00 is lunch\n",
    "3 cards were lost\n20 pounds are missing\n2024 was a bad year\n",
    "1. open the app\n2. tap on cards\n3. freeze it\n4. call us\n",
    "1st try failed\n2nd try failed too\n3rd time lucky\n",
    "2.5 percent is a lot\n3.75 is more\n",
    "2031-05-04 was the day\n2031-05-06 was not\n",
    "B12 is a vitamin\nCO2 is a gas\nH2O is water\nMP3 is a format\nR2D2 is a robot\n",
    "COVID-19 cases rise\nGPT-4 writes poems\n",
    "<s> reset the pin </s>\n<s> yes </s>\n",
    "<unk> reset the pin\n<noise> yes <unk>\n",
    "<user> <url> so true\n<user> <hashtag> no </hashtag>\n",
    "a < b and b > c\n<3 you all\n",
    "Fine film.<br /><br />See it.\n<i>Dull</i> and long.\n",
    "she left (again)\nhe stayed (sadly)\n",
    "Alien (1979)\nHeat (1995)\nUp (2009)\n",
    "it was shown (Lee2019)\nit was doubted (Kim2021)\n",
    "@ann_1 thanks so much!\n@bob22 me too #win\n#tbt last summer https://t.co/x1\n",
    "101 2023 2003 102\n101 7592 102\n101 2748 2748 999 102\n",
    "reset\npin\ncard\nO\n",
    "A: hello there\nB: good day\nA: bye\n",
    "Note: bring a card\nQuestion: which one\nAnswer: any\n",
    "[laughter] well yes\n[noise] no\n",
    "- milk\n- eggs\n- tea\n",
    "chr is short for chromosome\nSPEAKER of the house\nID3 tags hold titles\n",
    "The_DT cat_NN sat_VBD\nIt_PRP slept_VBD\n",
    "RIFF is a container\nBMW makes cars\n",
    "我的卡丢了\n请重置密码\n",
    "بطاقتي ضاعت\n٣ بطاقات\n",
    "3月に届いた カード\n4月に届いた カード\n",
]


@pytest.mark.parametrize(("title", "text"), FOREIGN, ids=[title for title, _ in FOREIGN])
@pytest.mark.filterwarnings("ignore:.*is empty")
def test_other_text_is_refused_by_name_unless_forced(saved, title, text):
    for data in (text, text.replace("\n", "\r\n").encode("utf-16")):
        with pytest.raises(InputError, match=f"input: looks like [^.]*{title}.*--format text"):
            rk.read(saved(data))
    lines = [" ".join(line.split()) for line in text.splitlines() if line]
    assert texts(rk.read(saved(text), format="text")) == lines


def test_an_ending_names_what_the_content_does_not(saved):
    with pytest.raises(InputError, match="looks like YAML"):
        rk.read(saved("rate: 16000\nshift: 10\n", "features.yml"))


@pytest.mark.parametrize("text", ORDINARY)
def test_ordinary_text_is_read_whole(saved, text):
    assert texts(rk.read(saved(text))) == text.splitlines()


def test_a_table_may_hold_markup_and_times(saved):
    corpus = rk.read(saved("time,text\n00:00:01,<p>yes</p>\n00:00:04,<p>no</p>\n00:00:09,<p>so</p>\n"))
    assert texts(corpus) == ["<p>yes</p>", "<p>no</p>", "<p>so</p>"]


def zipped(*names):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name in names:
            archive.writestr(name, "x")
    return buffer.getvalue()


def recording():
    buffer = io.BytesIO()
    with wave.open(buffer, "wb") as sound:
        sound.setparams((1, 2, 8000, 0, "NONE", ""))
        sound.writeframes(b"a\0" * 2000)
    return buffer.getvalue()


def database():
    connection = sqlite3.connect(":memory:")
    connection.execute("create table calls (text)")
    return connection.serialize()


BINARY = {
    "PDF": b"%PDF-1.7\n1 0 obj\n<< /Type /Catalog >>\nendobj\n",
    "WAV audio": recording(),
    "FLAC": b"fLaC\0\0\0\x22",
    "MP3": b"ID3\4\0\0\0\0",
    "PNG": b"\x89PNG\r\n\x1a\n\0\0",
    "JPEG": b"\xff\xd8\xff\xe0\0\x10JFIF",
    "Word": zipped("[Content_Types].xml", "word/document.xml"),
    "PyTorch": zipped("logits/data.pkl"),
    "zip archive": zipped("calls.txt"),
    "Office": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1\0",
    "pickle": pickle.dumps(["reset the pin"]),
    "HDF5": b"\x89HDF\r\n\x1a\n\0",
    "SQLite": database(),
    "BAM": gzip.compress(b"BAM\1\0\0\0\0"),
}


@pytest.mark.parametrize("title", BINARY)
def test_binary_files_are_refused_by_name(saved, title):
    for reader in (rk.read, rk.read_labels):
        with pytest.raises(InputError, match=f"input: is [^.]*{title}"):
            reader(saved(BINARY[title]))


@pytest.mark.parametrize(
    "keys",
    [
        ("a1", "a2", "a3"),
        ("19-198-0000", "19-198-0001", "26-495-0000"),
        ("录音_1", "录音_2", "录音_3"),
        ("boy.ab.12a", "boy.ab.oz", "girl.cd.7b"),
        ("001", "002", "003"),
        ("ann_yes", "ann_no", "bob_yes"),
        ("4k0c0301", "4kac030b", "011c020a"),
    ],
)
@pytest.mark.parametrize("form", ["{key} {text}\n", "{text} ({key})\n", "{text} ({key} -4021)\n"])
def test_a_key_at_either_end_of_each_line(saved, keys, form):
    said = ["the café (again)", "", "yes, please"]
    wanted = said if form.startswith("{key}") else ["the café again", *said[1:]]  # An optional word of trn.
    text = "".join(form.format(key=key, text=each) for key, each in zip(keys, said, strict=True))
    ways = saved_as(text) if keys[0].isascii() else {"clean": text}
    for how, data in ways.items():
        corpus = rk.read(saved(data))
        assert (corpus.keys, texts(corpus)) == (keys, wanted), how


def test_keys_that_are_words_must_be_asked_for(saved):
    path = saved("ann reset the pin\nbob yes\n")
    assert rk.read(path).keys == read_like(path, {"key_column": 1}, {}).keys == ("1", "2")
    for options in ({"key_column": 1}, {"key_column": "1", "text_column": 2}, {"format": "keyed"}):
        corpus = rk.read(path, **options)
        assert (corpus.keys, texts(corpus)) == (("ann", "bob"), ["reset the pin", "yes"])


def test_line_numbers_draw_a_warning(saved):
    with pytest.warns(Warns, match="--key-column 1"):
        rk.read(saved("1 yes\n2 no\n3 so\n4 well\n"))


@pytest.mark.parametrize("form", ["a{} yes\n", "yes (a{})\n"])
def test_a_late_line_with_no_key_is_refused(saved, form):
    with pytest.raises(InputError, match=r"line 100: .*key"):
        rk.read(saved("".join(map(form.format, range(99))) + "reset the pin\n"))


def test_alternations_of_a_reference(saved):
    with pytest.warns(Warns, match="first alternative"):
        corpus = rk.read(saved(";; remark\n{ @ / um } i { want to / wanna } go (a_1)\n"))
    assert texts(corpus) == ["i want to go"]


@pytest.mark.parametrize(
    ("content", "name", "value"),
    [
        ("a b\n", "acoustic_scale", 0.1),
        ("a b\n", "symbols", {1: "a"}),
        ("a b\n", "text_column", "said"),
        ("text,label\na,x\n", "keep_empty", True),
        (LATTICES["far"], "key_column", 1),
        (LATTICES["kaldi binary"], "fold", "case"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_option_with_no_effect_warns_unless_inherited(saved, content, name, value):
    with pytest.warns(Warns, match=f"--{name.replace('_', '-')} has no effect"):
        rk.read(saved(content), **{name: value})
    read_like(saved(content), {name: value}, {})


def test_options_of_weights_have_no_effect_on_strings(run, saved):
    outcome = run("convert", saved("a b\n"), "-", "--best-path")
    assert outcome.out == "1\ta b\n"
    assert "warning: " in outcome.err
    assert "--best-path has no effect" in outcome.err


def test_unknown_bases_draw_a_warning_whose_cure_works(saved):
    with pytest.warns(Warns, match="8 bases are N") as caught:
        corpus = rk.read(saved(">a\nGGANNNNC\n>b\nTTGnnnnA\n"))
    cure = str(caught[0].message).split("`")[-2]
    assert rk.parse(cure.replace("KERNEL", "ngram(n=3)"))(corpus).tolist() == [[1, 0], [0, 1]]
    rk.read(saved(">a\nMNNKLVWNE\n"))
