"""Texts and their classes, as other classifiers and annotation tools keep them."""

import json

import pytest

import rationalkernels as rk
from rationalkernels import labeling
from rationalkernels.labeling.reading import read_file
from rationalkernels.support.errors import InputError
from tests.formats.test_spans import lines
from tests.formats.test_tables import texts

Warns = rk.RationalKernelsWarning

TEXTS = ["my roses have spots", "the hull leaks, badly", "when to prune pears"]
LABELS = ("garden", "boats", "garden")
PAIRS = list(zip(TEXTS, LABELS, strict=True))
ROWS = [{"text": text, "intent": label} for text, label in PAIRS]


def spelled(form):
    return "".join(form.format(text=text, label=label) + "\n" for text, label in PAIRS)


FILES = {
    "fastText": spelled("__label__{label} {text}"),
    "fastText, label last": spelled("{text}\t__label__{label}"),
    "fastText, quoted": spelled('"__label__{label} {text}"'),
    "fastText as CSV": spelled('__label__{label},"{text}"'),
    "cats": lines({"text": text, "cats": {"garden": 0.0, "boats": 0.0, label: 1.0}} for text, label in PAIRS),
    "accept": lines({"text": text, "accept": [label], "answer": "accept"} for text, label in PAIRS),
    "under a key": json.dumps({"name": "help", "authors": [{"name": "x"}], "sentences": ROWS}, indent=1),
    "under two keys, on one line": json.dumps({"data": {"items": ROWS}}),
    "under data": json.dumps({"data": ROWS}),
    "each under its key": json.dumps(dict(enumerate(ROWS, 1)), indent=1),
    "objects in a row": " ".join(json.dumps(row, indent=1) for row in ROWS),
    "objects on one line": "".join(map(json.dumps, ROWS)),
    "columns": json.dumps({"text": TEXTS, "label": LABELS}, indent=1),
    "columns of pandas": json.dumps({"text": dict(enumerate(TEXTS)), "label": dict(enumerate(LABELS))}),
    "text then label": spelled("{text}\t{label}"),
}


@pytest.mark.parametrize("name", FILES)
def test_each_file_gives_the_same_items(saved, name):
    for data in (FILES[name], FILES[name].replace("\n", "\r\n").encode("utf-8-sig")):
        corpus = rk.read(saved(data))
        assert (corpus.keys, texts(corpus), corpus.labels) == (("1", "2", "3"), TEXTS, LABELS)


def test_several_labels_or_none(saved):
    fasttext = "__label__soil __label__pests ants dig\nno idea\n" + "far " * 200 + "__label__soil\n"
    assert rk.read(saved(fasttext)).labels == ("soil;pests", "", "soil")
    cats = lines(
        {"text": "a", "cats": {"soil": soil, "pests": pests}} for soil, pests in ((1, 0.9), (0, 0.1))
    )
    assert rk.read(saved(cats), label_column="cats").labels == ("soil;pests", "")


def test_only_accepted_rows_have_their_label(saved):
    answers = ("accept", "reject", "accept", "ignore")
    path = saved(
        lines({**row, "answer": answer} for row, answer in zip([*ROWS, ROWS[1]], answers, strict=True))
    )
    with pytest.warns(Warns, match="line 2: its `answer` is not accept.*2 of 4"):
        corpus = rk.read(path)
    assert (corpus.keys, corpus.labels) == (("1", "3"), ("garden", "garden"))


def test_another_answer_is_an_ordinary_column(saved):
    assert rk.read(saved(lines({**row, "answer": "spray them"} for row in ROWS))).labels == LABELS


@pytest.mark.parametrize(
    ("text", "column"),
    [
        (json.dumps({"asked": [{"said": text} for text in TEXTS]}, indent=1), "said"),
        (" ".join(json.dumps({"words": text.split()}, indent=1) for text in TEXTS), "words"),
        (json.dumps({"train": PAIRS}), 1),
    ],
)
def test_a_named_text_is_found_in_any_layout(saved, text, column):
    assert texts(rk.read(saved(text), text_column=column)) == TEXTS


def test_parts_are_not_mixed_in_silence(saved):
    by_field = lines(
        {**row, "partition": part, "cats": []}
        for row, part in zip(ROWS, ("train", "train", "test"), strict=True)
    )
    for text in (json.dumps({"train": ROWS[:2], "test": ROWS[2:]}), by_field):
        with pytest.warns(Warns, match="all of its parts are read: 'train', 'test'"):
            assert rk.read(saved(text)).labels == LABELS


def test_a_reply_with_entities_stays_a_reply(saved):
    reply = {
        "audio_url": "x",
        "status": "completed",
        "text": "to Oban",
        "words": [],
        "entities": [{"entity_type": "place", "text": "Oban", "start": 900, "end": 1400}],
    }
    assert rk.read(saved(json.dumps(reply, indent=1), "call.json")).keys == ("call",)


def test_sentences_are_never_keys(saved):
    with pytest.raises(InputError, match="holds spaces"):
        rk.read(saved("my roses have spots\tgarden pests\nthe hull leaks badly\tboats\n"))


@pytest.mark.parametrize(
    ("header", "column", "labels"),
    [
        ("Toy OS={} OX=7", "OS", ("Vibrio unus", "Vibrio duo")),
        ("Toy OX=7 OS={}", "os", ("[Vibrio] unus (strain K, 12)", "Vibrio duo")),
        ("[organism={}] [strain=K]", "organism", ("Vibrio unus", "Vibrio duo")),
        ("len=4,class={}|x", None, ("heat shock", "heat stable")),
    ],
)
def test_a_field_of_a_fasta_header_may_hold_spaces(saved, header, column, labels):
    text = "".join(f">p{number} {header.format(label)}\nMKV\n" for number, label in enumerate(labels))
    assert rk.read(saved(text), label_column=column).labels == labels


def test_a_description_after_a_fasta_label_is_no_part_of_it(saved):
    text = "".join(f">p{number} label={label} {text}\nMKV\n" for number, (text, label) in enumerate(PAIRS))
    assert rk.read(saved(text)).labels == LABELS


@pytest.mark.parametrize(
    "text",
    [
        "id,text,label\na,red hull,2.5\nb,old mast,4\nTotal,,6.5\n",
        "text;label\nred hull;2,5\nold mast;4\nGrand total:;6,5\n;\n",
        "text\tlabel\nred hull\t2.5\nold mast\t4\n\t6.5",
    ],
)
def test_a_row_of_totals_is_named(saved, text):
    with pytest.warns(Warns, match="line 4: .* looks like a row of totals"):
        rk.read(saved(text))


@pytest.mark.filterwarnings("error")
def test_the_word_total_may_be_an_item(saved):
    assert len(rk.read(saved("text,label\nred hull,1\nold mast,0\ntotal,1\n"))) == 3


@pytest.mark.parametrize("space", [" ", "\n", "\n\n", "\t"])
def test_spacy_writes_tokens_of_white_space(saved, space):
    rows = [
        "1\tGulls\tgull\tNOUN\tNNS\t_\t3\tnsubj\t_\t_",
        f"2\t{space}\t{space}\tSPACE\t_SP\t_\t1\t\t_\t_",
        "3\tcry\tcry\tVERB\tVBP\t_\t0\tROOT\t_\t_",
    ]
    text = "\n".join(rows) + "\n\n1\tRun\trun\tVERB\tVB\t_\t0\tROOT\t_\t_\n"
    _, file = read_file(saved(text), None, None, structure="tree", labeled=True)
    first, second = file.structures
    assert (first.labels, first.parents) == (["NOUN", "SPACE", "VERB"], [2, 0, -1])
    assert f"line {text.count(chr(10))}," in second.source
    assert texts(rk.read(saved(text))) == ["Gulls cry", "Run"]
    assert labeling.read(saved(file.with_predictions([list("abc"), ["d"]])), label="Predicted")[
        0
    ].labels == list("abc")


@pytest.mark.parametrize("comment", ["#\tlog\t[May]", "#\tlog\t[May]\tnoon"])
def test_a_comment_may_begin_with_a_tab(saved, comment):
    sentences = labeling.read(saved(f"{comment}\n1\tOban\tB-LOC\tO\n2\truft\tO\tO\n\n" * 2), word=2, label=3)
    assert [(each.tokens, each.labels) for each in sentences] == [(["Oban", "ruft"], ["B-LOC", "O"])] * 2


@pytest.mark.parametrize("spare", [0, 6])
def test_conllu_plus_names_its_columns(saved, spare):
    rows = ["1-2\tdu\t_", "1\tde\tO", "2\tle\tO", "3\tHavre\tB-LOC"]
    text = f"# global.columns = ID FORM OURS:NE{' X' * spare} MISC\n# newdoc a b\n"
    text += "".join(row + "\t_" * (spare + 1) + "\n" for row in rows)
    _, file = read_file(saved(text), None, None, structure="sequence", labeled=True)
    assert [(each.tokens, each.labels) for each in file.structures] == [
        (["de", "le", "Havre"], ["O", "O", "B-LOC"])
    ]
    assert labeling.read(saved(file.with_predictions([list("abc")])), label="predicted")[0].labels == list(
        "abc"
    )
