"""Reading in batches gives what reading whole gives: the keys, the paths, the errors and what is skipped."""

import gzip
import io
import json
import random
import sys
import warnings

import pytest

import rationalkernels as rk
from rationalkernels.formats import batches
from rationalkernels.formats.reading import options_from
from tests.formats.samples import SYMBOLS, far, fst, kaldi_binary, kaldi_text, paths, plf

COUNT = 60
KEYS = [f"utt_{number:03}" for number in range(COUNT)]
DRAWS = random.Random(0)
TEXTS = [" ".join(DRAWS.choices(["red", "fox", "café", "blue", "jay"], k=DRAWS.randint(2, 5))) for _ in KEYS]


def lines(form, header=""):
    return header + "".join(form.format(key=key, text=text) for key, text in zip(KEYS, TEXTS, strict=True))


def lattices(write):
    parts = [write(f"u{1 + number % 2}") for number in range(COUNT)]
    return parts[0][:0].join(parts)


def archive(kind):
    return far({key: fst(f"u{1 + n % 2}", with_table=not n) for n, key in enumerate(KEYS)}, kind)


FILES = {
    "text": lines("{text}\n"),
    "text with gaps": lines("{text}\r\n\r\n").rstrip(),
    "keyed": lines("{key} {text}\n"),
    "keyed twice": lines("{key} {text}\n") * 2,
    "trn": lines("{text} ({key})\n"),
    "fasttext": lines("__label__x {text}\n\n"),
    "fasta": lines(">{key}\nACGT\nGG\n"),
    "fasta of classes": lines(">1\nACGT\nGG\n"),
    "tsv": lines("{key}\t{text}\n"),
    "tsv of paragraphs": lines('x\t"{text}\nand\nmore"\ny\t{text}\n', "label\ttext\n"),
    "csv": lines('{key},"{text}, too"\n', "Calls in May\nid,text\n"),
    "csv numbered": lines("{text},x\n\n", "\ufefftext,label\n"),
    "csv of paragraphs": lines('x,"{text}\nand, then\nmore"\ny,{text}\n', "label,text\n"),
    "jsonl": lines('{{"text": "{text}"}}\n'),
    "nbest": lines("{key} ||| {text} ||| 0 ||| -1\n{key} ||| red ||| 0 ||| -2\n"),
    "nbest table": lines("{key},{text},0.75\n{key},red,0.25\n", "id,text,prob\n"),
    "nbest json": lines('{{"id": "{key}", "text": "{text}", "cost": 1}}\n' * 2),
    "sausages": lines("{key} [ 1 0.5 2 0.5 ] [ 3 1 ]\n"),
    "plf": lattices(plf),
    "kaldi": lattices(kaldi_text),
    "kaldi binary": lattices(kaldi_binary),
    "far": archive("sttable"),
    "far stlist": archive("stlist"),
}
"""Each can be cut."""
WHOLE = {
    "a name comes again": FILES["fasta"] + ">utt_003\nAC\n",
    "a name comes again, far from the first": FILES["fasta"] + ">utt_030\nAC\n",
    "a list goes on later": FILES["nbest"] + "utt_030 ||| jay ||| 0 ||| -3\n",
    "a late list": lines("{key},{text},0.75\n", "id,text,prob\n") + "utt_030,jay,0.25\n",
    "late logarithms": "((('a',0.5,1),('b',0.25,1),),)\n" * COUNT + "((('a',-0.5,1),),)\n",
    "late Latin-1": ("red fox\n" * 200 + "café au lait\n").encode("latin-1"),
    "UTF-16": FILES["text"].encode("utf-16"),
    "an array": json.dumps([{"text": text} for text in TEXTS], indent=1),
}


def broken(name, fault):
    rows = FILES[name].splitlines(keepends=True)
    at = len(rows) * 2 // 3
    return "".join([*rows[:at], fault, *rows[at:]])


BROKEN = {
    "keyed": broken("keyed", "lost words\n"),
    "zero": broken("text with gaps", "a\0b\n"),
    "fasta": broken("fasta", ">empty\n"),
    "numbered fasta": broken("fasta of classes", ">1\n"),
    "csv": broken("csv numbered", "a,b,c,d\n"),
    "quote": broken("csv numbered", '"a,b\n'),
    "jsonl": broken("jsonl", '{"text": \n'),
    "nbest": broken("nbest", "other ||| red\n"),
    "plf": broken("plf", "((('a',\n"),
    "kaldi": broken("kaldi", "0 1 a b c d e f\n"),
    "kaldi binary": FILES["kaldi binary"][:-9],
    "far": FILES["far"][:-9],
    "far entry": FILES["far"].replace(b"utt_040\xd6", b"utt_040\xd7"),
    "far stlist": FILES["far stlist"][:-9],
    "gzip": gzip.compress(FILES["far"])[:-20],
}


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(batches, "HEAD_BYTES", 100)
    monkeypatch.setattr(batches, "SMALL_BYTES", 500)
    monkeypatch.setattr(batches, "BATCH_STATES", 1)


def contents(items, _progress=None):
    return [(key, paths(item)) for key, item in zip(items.keys, items, strict=True)]


def in_batches(path, **reading):
    work = batches.BatchWork(contents, lambda items, _: items, lambda *_: None)
    with batches.map_batches([str(path)], options_from(**reading), work) as results:
        return list(results)


def outcome(read):
    """The items or the error, and the warning of what was skipped."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = read()
        except rk.RationalKernelsError as error:
            return type(error), str(error)
    return result, [str(each.message) for each in caught if str(each.message).startswith("skipped")]


def assert_alike(path, **reading):
    parts = []
    whole = outcome(lambda: contents(rk.read(path, **reading)))
    assert (
        outcome(lambda: parts.extend(in_batches(path, **reading)) or [x for part in parts for x in part])
        == whole
    )
    return whole, len(parts)


@pytest.mark.parametrize("name", FILES)
def test_batches_give_the_items_of_the_whole(saved, name):
    (items, _), count = assert_alike(saved(FILES[name]), symbols=SYMBOLS)
    assert len(items) >= COUNT
    assert count > 2


@pytest.mark.parametrize("name", WHOLE)
def test_a_file_is_read_whole_if_its_end_changes_its_beginning(saved, name):
    (items, _), count = assert_alike(saved(WHOLE[name]))
    assert len(items) >= COUNT
    assert count == 1


@pytest.mark.parametrize("skip_bad", [False, True])
@pytest.mark.parametrize("name", BROKEN)
def test_a_fault_has_its_place_in_the_whole_file(saved, name, skip_bad):
    (result, skipped), _ = assert_alike(saved(BROKEN[name]), symbols=SYMBOLS, skip_bad=skip_bad)
    assert skipped if skip_bad else issubclass(result, rk.RationalKernelsError)


@pytest.mark.parametrize("data", [FILES["fasta"], WHOLE["a name comes again"]], ids=["cut", "whole"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_pipe_and_gzip(monkeypatch, data, pack):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(pack(data.encode()))))
    parts = in_batches("-")
    assert [item for part in parts for item in part] == contents(rk.read(data.encode()))
    assert (len(parts) > 1) == (data == FILES["fasta"])


def test_the_limit_on_bytes_is_that_of_the_whole_file(saved):
    (kind, message), _ = assert_alike(saved(gzip.compress(FILES["far"])), limits={"bytes": 3000})
    assert issubclass(kind, rk.RationalKernelsError)
    assert "3 kB" in message


def test_a_warning_comes_once_with_its_line(saved):
    with pytest.warns(rk.RationalKernelsWarning, match="line 201: is empty.*later parts have more") as caught:
        in_batches(saved("red fox\n" * 200 + "\nblue jay\n" * 200))
    assert len(caught) == 1


SLF = "VERSION=1.0\nUTTERANCE={}\nN=2 L=1\nI=0\nI=1\nJ=0 S=0 E=1 W={}\n"
FOLDERS = {
    "texts": ([f"{text}\nred hen\n" for text in TEXTS], True),
    "named lattices": (
        [SLF.format(key, text.split()[0]) for key, text in zip(KEYS, TEXTS, strict=True)],
        True,
    ),
    "one name": ([SLF.format("x", text.split()[0]) for text in TEXTS], True),
    "a name comes again": ([SLF.format(key, "red") for key in [*KEYS, KEYS[30]]], False),
    "an empty file": ([*TEXTS[:40], "", *TEXTS[40:]], True),
}


@pytest.mark.parametrize("name", FOLDERS)
def test_many_files_are_cut_between_them(saved, name):
    texts, is_cut = FOLDERS[name]
    folder = [saved(text, f"in/{number}.txt") for number, text in enumerate(texts)].pop().parent
    assert_alike(folder)
    (items, _), count = assert_alike(folder, skip_bad=True)
    assert len(items) >= COUNT
    assert (count > 1) == is_cut
